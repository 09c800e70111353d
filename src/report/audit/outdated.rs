//! The hours that were worked out with other settings than those now in force for their time.

use super::Report;
use super::block::{Block, Style, Table, paragraph};
use crate::config::meter_settings::MeterSettings;
use crate::report::output::row;
use crate::store::revisions::Revised;
use crate::store::timeline::StoredChange;
use crate::store::{MeterId, configs};
use crate::time::{MINUTE, Time, overlap};
use crate::timeline::Timeline;
use crate::timeline::edits::edits;
use anyhow::Result;
use rusqlite::Connection;
use std::collections::HashMap;
use std::ops::Range;

/// What `recalc --keep-settings` would do to some hours.
#[derive(Default)]
pub(crate) struct DryRun {
    /// The starts of those that it would revise, in order.
    pub revised: Vec<Time>,
    /// Those that it would leave alone since it cannot work them out, and why.
    pub skipped: Vec<(Range<Time>, String)>,
}

/// Gives the [`DryRun`] of a meter's hours that start within a time.
pub(crate) type Recalculate<'a> = &'a dyn Fn(MeterId, &Timeline, Range<Time>) -> Result<DryRun>;

/// Hours in a row, for which the same must be done.
struct Outdated<'a> {
    span: Range<Time>,
    hours: usize,
    /// Why they cannot be recalculated.
    obstacle: Option<&'a str>,
}

/// Whether a change was entered or withdrawn only after its part of an hour had last been worked out.
fn came_late(stored: &StoredChange, hour: &Revised) -> bool {
    let part = overlap(&stored.change.span, &hour.original.span());
    // The gateway's own fills leave the measured time as it was.
    let mut runs = hour.revisions.iter().map(|revision| &revision.run);
    let recalculated = runs.rfind(|run| !run.user.is_empty());
    let worked_out = recalculated.map_or(part.start, |run| run.time.max(part.start));
    let was_entered = stored.entered.time <= worked_out;
    !part.is_empty()
        && match &stored.withdrawn {
            None => !was_entered,
            Some(withdrawn) => was_entered && withdrawn.time > worked_out,
        }
}

/// Holds the configs that hours name against a timeline.
struct Comparison<'a> {
    connection: &'a Connection,
    timeline: &'a Timeline,
    /// By the ids of the named config and of the one in force.
    known: HashMap<(String, String), bool>,
}

impl Comparison<'_> {
    /// Whether a config, or one that calculates like it, is in force at some time of a span.
    fn is_in_force(&mut self, id: &str, span: Range<Time>) -> Result<bool> {
        for spec in self.timeline.periods(span).flat_map(|period| period.spec) {
            let ids = (id.to_owned(), spec.config_id());
            if !self.known.contains_key(&ids) {
                let is_alike = |named: String| {
                    let [named, own] = [&named, &spec.settings].map(|it| MeterSettings::of(it));
                    let mut keys = edits(&named, &own).into_iter().map(|edit| edit.key);
                    keys.all(|key| key == "description" || key == "full_scale")
                };
                let named = configs::text(self.connection, id)?;
                self.known.insert(ids.clone(), named.is_some_and(is_alike));
            }
            if self.known[&ids] {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// `None` if the hour names no config that is stored.
    fn has_other_settings(
        &mut self,
        hour: &Revised,
        changes: &[StoredChange],
    ) -> Result<Option<bool>> {
        let record = hour.latest();
        let mut span = record.span();
        if record.configs.contains('|') {
            // Its first or last scan may rightly have had a neighbour's settings.
            span = span.start - MINUTE..span.end + MINUTE;
        }
        for id in record.configs.split('|') {
            if !self.is_in_force(id, span.clone())? {
                return Ok(configs::text(self.connection, id)?.map(|_| true));
            }
        }
        // The configs do not tell at which minute one took over from the other.
        let is_within = |edge: Time| span.start < edge && edge < record.end;
        Ok(Some(changes.iter().any(|stored| {
            let Range { start, end } = stored.change.span;
            (is_within(start) || is_within(end)) && came_late(stored, hour)
        })))
    }
}

/// Of the hours with other settings, those that a recalculation would change, or cannot vouch for.
fn outdated<'a>(hours: &[&Revised], dry_run: &'a DryRun) -> Vec<Outdated<'a>> {
    let mut all: Vec<Outdated> = Vec::new();
    for record in hours.iter().map(|hour| hour.latest()) {
        let mut skipped = dry_run.skipped.iter();
        let obstacle = match skipped.find(|(span, _)| span.contains(&record.start)) {
            _ if dry_run.revised.binary_search(&record.start).is_ok() => None,
            Some((_, why)) if record.sums.has_measured() => Some(why.as_str()),
            _ => continue,
        };
        match all.last_mut() {
            Some(last) if last.span.end == record.start && last.obstacle == obstacle => {
                last.span.end = record.end;
                last.hours += 1;
            }
            _ => all.push(Outdated {
                span: record.span(),
                hours: 1,
                obstacle,
            }),
        }
    }
    all
}

impl Report<'_> {
    /// Nothing, if the quantities are up to date. `timeline` is `None` for a meter that has left the config.
    pub(super) fn outdated_hours(
        &self,
        meter: MeterId,
        timeline: Option<&Timeline>,
        changes: &[StoredChange],
        hours: &[Revised],
    ) -> Result<Vec<Block>> {
        let mut comparison = timeline.map(|timeline| Comparison {
            connection: self.connection,
            timeline,
            known: HashMap::new(),
        });
        let mut suspects = Vec::new();
        for hour in hours {
            let by_configs = match &mut comparison {
                Some(comparison) => comparison.has_other_settings(hour, changes)?,
                None => None,
            };
            if by_configs.unwrap_or_else(|| changes.iter().any(|it| came_late(it, hour))) {
                suspects.push(hour);
            }
        }
        let Some((first, last)) = suspects.first().zip(suspects.last()) else {
            return Ok(Vec::new());
        };
        // A recalculation that changes nothing leaves no trace, so only another can tell.
        let span = first.original.start..last.original.end;
        let dry_run = match timeline {
            Some(timeline) => (self.recalculate)(meter, timeline, span)?,
            None => DryRun {
                revised: Vec::new(),
                skipped: vec![(span, "the meter is no longer in the config".to_owned())],
            },
        };
        let outdated = outdated(&suspects, &dry_run);
        if outdated.is_empty() {
            return Ok(Vec::new());
        }
        let title = "Warning: these hours were worked out with other settings than those now in force for their time";
        let mut table = Table::new(title)
            .columns(Style::NoWrap, ["From", "To"])
            .columns(Style::Number, ["Hours"])
            .columns(Style::Text, ["What to do"]);
        for Outdated {
            span,
            hours,
            obstacle,
        } in outdated
        {
            let advice = match obstacle {
                None => "`wetgas recalc --keep-settings` applies the settings in force".to_owned(),
                Some(why) => format!("They cannot be recalculated: {why}"),
            };
            table.row(row![
                self.local(span.start),
                self.local(span.end),
                hours,
                advice
            ]);
        }
        Ok(vec![
            Block::Table(table),
            paragraph(
                "The quantities below do not yet include the settings in force for those hours.",
            ),
        ])
    }
}
