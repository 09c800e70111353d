//! The settings that a period was calculated with, and the dated changes that bear on it.

use super::Report;
use super::block::{Block, Style, Table};
use crate::changes::{bearing_on, differences_from_file, settings_in_words};
use crate::physics::range::significant;
use crate::report::output::row;
use crate::store::actions::{Actions, StoredAction};
use crate::store::revisions::Revised;
use crate::store::timeline::{Signature, StoredChange};
use crate::store::{MeterId, configs};
use crate::time::{Millis, Time, overlap};
use crate::timeline::Timeline;
use anyhow::Result;
use rusqlite::OptionalExtension;
use std::collections::BTreeMap;
use std::ops::Range;

/// A title names no more of a config's times than this.
const MOST_STRETCHES: usize = 12;

/// Hours in a row that were calculated with a config.
#[derive(PartialEq)]
struct Stretch {
    span: Range<Time>,
    /// Each of them had other configs too.
    is_shared: bool,
}

impl Stretch {
    fn is_within(&self, other: &Stretch) -> bool {
        self.is_shared == other.is_shared && overlap(&self.span, &other.span) == self.span
    }
}

#[derive(Default)]
struct ConfigInUse<'a> {
    id: &'a str,
    as_measured: Vec<Stretch>,
    as_revised: Vec<Stretch>,
}

fn add_hour(stretches: &mut Vec<Stretch>, span: Range<Time>, is_shared: bool) {
    match stretches.last_mut() {
        Some(last) if last.span.end == span.start && last.is_shared == is_shared => {
            last.span.end = span.end
        }
        _ => stretches.push(Stretch { span, is_shared }),
    }
}

/// Those of the originals and of the latest revisions, in the order of their first use.
fn configs_in_use(hours: &[Revised]) -> Vec<ConfigInUse<'_>> {
    let mut configs: Vec<ConfigInUse> = Vec::new();
    for hour in hours {
        let latest = hour.revisions.last().map(|revision| &revision.record);
        let records = [&hour.original].into_iter().chain(latest).enumerate();
        // An outage's records name the config that the gateway came back with, which measured none of it.
        for (number, record) in records.filter(|(_, record)| record.sums.has_measured()) {
            for id in record.configs.split('|').filter(|id| !id.is_empty()) {
                let place = configs.iter().rposition(|config| config.id == id);
                let place = place.unwrap_or_else(|| {
                    configs.push(ConfigInUse {
                        id,
                        ..ConfigInUse::default()
                    });
                    configs.len() - 1
                });
                let stretches = match number {
                    0 => &mut configs[place].as_measured,
                    _ => &mut configs[place].as_revised,
                };
                add_hour(stretches, record.span(), id != record.configs);
            }
        }
    }
    configs
}

impl Report<'_> {
    fn stretches_in_words(&self, stretches: &[Stretch]) -> String {
        let in_words = |Stretch { span, is_shared }: &Stretch| {
            let part = if *is_shared { "part of " } else { "" };
            format!(
                "{part}{} to {}",
                self.local(span.start),
                self.local(span.end)
            )
        };
        let mut words: Vec<String> = stretches
            .iter()
            .take(MOST_STRETCHES)
            .map(in_words)
            .collect();
        if let Some(last) = stretches.get(MOST_STRETCHES..).and_then(<[_]>::last) {
            words.push(format!(
                "at other times until {}",
                self.local(last.span.end)
            ));
        }
        words.join(" and ")
    }

    fn use_in_words(&self, config: &ConfigInUse) -> String {
        let [measured, revised] =
            [&config.as_measured, &config.as_revised].map(|it| self.stretches_in_words(it));
        let is_all_revised = match (&config.as_measured[..], &config.as_revised[..]) {
            ([measured], [revised]) => measured.is_within(revised),
            (measured, revised) => measured == revised,
        };
        match (measured.as_str(), revised.as_str()) {
            (_, "") => format!("{measured}, as measured"),
            ("", _) => format!("{revised}, as revised"),
            _ if is_all_revised => format!("{revised}, as measured and as revised"),
            _ => format!("{measured}, as measured; {revised}, as revised"),
        }
    }

    /// The first config in full, and of each other what differs from it.
    pub(super) fn settings(&self, hours: &[Revised]) -> Result<Vec<Block>> {
        let mut tables = Vec::new();
        let (mut first_id, mut first) = (None, BTreeMap::<String, String>::new());
        for config in configs_in_use(hours) {
            let stored = configs::settings(self.connection, config.id).optional()?;
            let scope = first_id.filter(|_| stored.is_some());
            let scope = scope
                .map(|id| format!(", where they differ from {id}"))
                .unwrap_or_default();
            let title = format!(
                "Settings {}{scope}: {}",
                config.id,
                self.use_in_words(&config)
            );
            let mut table = Table::new(title)
                .if_empty("They are not stored.")
                .columns(Style::NoWrap, ["Setting"])
                .columns(Style::Text, ["Value"]);
            if let Some(settings) = stored {
                for (key, value) in &settings {
                    if first.get(key) != Some(value) {
                        table.row(row![key, value]);
                    }
                }
                for key in first.keys().filter(|key| !settings.contains_key(*key)) {
                    table.row(row![key, "not set"]);
                }
                if first_id.is_none() {
                    (first_id, first) = (Some(config.id), settings);
                }
            }
            tables.push(Block::Table(table));
        }
        Ok(tables)
    }

    /// Rows for the table of changes. A baseline is no setting, so it is not on the timeline.
    fn backdated_baselines(&self, meter: MeterId) -> Result<Vec<Vec<String>>> {
        let mut rows = Vec::new();
        for dated in Actions::read(self.connection, meter)?.0 {
            if let StoredAction::BackdatedBaseline {
                start, end, plr, ..
            } = dated.action
                && !overlap(&(Time(start)..Time(end)), &self.starts).is_empty()
            {
                let value = plr.map_or("is not set".to_owned(), |plr| {
                    format!("= {}", significant(plr, 5))
                });
                let [from, to, entered] =
                    [Time(start), Time(end), dated.time].map(|it| self.local(it));
                let setting = format!("the operator's dry baseline {value}");
                rows.push(row!["backdated", from, to, setting, entered, ""]);
            }
        }
        Ok(rows)
    }

    fn changes_table(&self, changes: &[StoredChange], baselines: Vec<Vec<String>>) -> Block {
        let mut table = Table::new("Dated changes that bear on the period")
            .columns(Style::NoWrap, ["Change", "From", "To"])
            .columns(Style::Text, ["Settings", "Entered", "Withdrawn"]);
        let signed =
            |it: &Signature| format!("{}, {}: {}", self.local(it.time), it.user, it.reason);
        for StoredChange {
            id,
            change,
            entered,
            withdrawn,
            ..
        } in changes
        {
            let end = Some(change.span.end).filter(|end| *end != Time::MAX);
            let kind = if change.is_backdated {
                ", backdated"
            } else {
                ""
            };
            table.row(row![
                format!("{id}{kind}"),
                self.local(change.span.start),
                end.map(|end| self.local(end)).unwrap_or_default(),
                settings_in_words(&change.settings),
                signed(entered),
                withdrawn.as_ref().map(signed).unwrap_or_default()
            ]);
        }
        baselines.into_iter().for_each(|row| table.row(row));
        Block::Table(table)
    }

    /// At the period's end, or now if that is sooner.
    fn in_force_table(&self, timeline: &Timeline) -> Block {
        let time = Time::now().min(self.starts.end - Millis(1));
        let title = format!(
            "In force at {}, where that differs from the present config file",
            self.local(time)
        );
        let mut table = Table::new(title)
            .if_empty("Nothing differs.")
            .columns(Style::NoWrap, ["Setting"])
            .columns(Style::Text, ["In force", "In the file"]);
        match timeline.spec_at(time) {
            Ok(spec) => {
                for difference in differences_from_file(&spec, timeline.file()) {
                    table.row(row![
                        difference.key,
                        difference.in_force,
                        difference.in_file
                    ]);
                }
            }
            Err(conflict) => table.row(row!["The changes do not fit the file", conflict, ""]),
        }
        Block::Table(table)
    }

    /// Nothing, for a meter with no change in the period. `timeline` is `None` if it has left the config.
    pub(super) fn changes(
        &self,
        meter: MeterId,
        timeline: Option<&Timeline>,
        mut changes: Vec<StoredChange>,
    ) -> Result<Vec<Block>> {
        changes.retain(|stored| !overlap(&stored.change.span, &self.starts).is_empty());
        let baselines = self.backdated_baselines(meter)?;
        if changes.is_empty() && baselines.is_empty() {
            return Ok(Vec::new());
        }
        let by_start = |stored: &StoredChange| (stored.change.span.start, stored.id);
        changes.sort_by_key(by_start);
        if let Some(timeline) = timeline {
            let is_dated =
                |stored: &StoredChange| stored.withdrawn.is_none() && !stored.change.is_backdated;
            let (dated, others): (Vec<_>, Vec<_>) = changes.into_iter().partition(is_dated);
            changes = bearing_on(&self.starts, timeline, dated.into_iter(), |stored| {
                &stored.change
            });
            // One that was withdrawn before the period began has left no trace in it.
            let has_counted = |it: &StoredChange| {
                it.withdrawn
                    .as_ref()
                    .is_none_or(|it| it.time > self.starts.start)
            };
            changes.extend(others.into_iter().filter(has_counted));
            changes.sort_by_key(by_start);
        }
        let has_rows = !changes.is_empty() || !baselines.is_empty();
        let listed = has_rows.then(|| self.changes_table(&changes, baselines));
        let in_force = timeline.map(|timeline| self.in_force_table(timeline));
        Ok(listed.into_iter().chain(in_force).collect())
    }
}
