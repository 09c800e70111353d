//! What a recalculation changes, for the terminal and for the audit log.

use crate::config::settings::Site;
use crate::meter::spec::MeterSpec;
use crate::meter::supplement::Record;
use crate::offline::output::{aligned, row};
use crate::physics::flags::Flags;
use crate::physics::range::significant;
use crate::records::columns::Column;
use crate::records::recalc::Outcome;
use crate::store::batch::AuditEntry;
use crate::store::config_id;
use crate::store::tests::Actor;
use std::collections::BTreeMap;

/// The first two are shown even if they stay the same.
const SHOWN: [&str; 10] = [
    "gas_mass",
    "liquid_mass",
    "gas_standard_volume",
    "gas_energy",
    "condensate_mass",
    "water_mass",
    "uncertain_time",
    "gap_time",
    "filled_time",
    "estimated_time",
];

/// Names the flags that some hour gains or loses. They tell why a quantity has moved more than was meant.
fn flag_changes(outcome: &Outcome) -> String {
    let line = |title: &str, with: &[Record], without: &[Record]| {
        let mut only = Flags::default();
        for (with, without) in with.iter().zip(without) {
            only.merge(with.period.tally.flags.without(without.period.tally.flags));
        }
        if only.is_empty() {
            return String::new();
        }
        format!("  {title}: {}\n", only.listed())
    };
    line("flags gained", &outcome.after, &outcome.before)
        + &line("flags lost", &outcome.before, &outcome.after)
}

pub(super) struct Summary<'a> {
    site: &'a Site,
    by: Actor<'a>,
    reason: &'a str,
    /// By the meter's place in the config.
    texts: BTreeMap<usize, String>,
    hours: usize,
    revised: usize,
    pub entries: Vec<AuditEntry>,
}

impl<'a> Summary<'a> {
    pub(super) fn new(site: &'a Site, by: Actor<'a>, reason: &'a str) -> Summary<'a> {
        Summary {
            site,
            by,
            reason,
            texts: BTreeMap::new(),
            hours: 0,
            revised: 0,
            entries: Vec::new(),
        }
    }

    fn total(&self, column: &Column, hours: &[Record]) -> Option<f64> {
        let known = hours
            .iter()
            .filter_map(|hour| column.shown(hour, self.site.units));
        known.reduce(|sum, value| sum + value)
    }

    fn changes(&self, outcome: &Outcome) -> String {
        let mut rows = vec![row!["", "before", "after", "change"]];
        for (place, column) in SHOWN.into_iter().filter_map(Column::named).enumerate() {
            let [before, after] =
                [&outcome.before, &outcome.after].map(|hours| self.total(column, hours));
            if place >= 2 && before == after {
                continue;
            }
            let change = match before.zip(after) {
                Some((before, after)) if before > 0.0 => {
                    format!("{:+.3} %", (after / before - 1.0) * 100.0)
                }
                _ => String::new(),
            };
            let [before, after] = [before, after]
                .map(|total| total.map_or("-".to_owned(), |total| significant(total, 7)));
            rows.push(row![
                format!("  {}", column.header(self.site.units)),
                before,
                after,
                change
            ]);
        }
        aligned(&rows)
    }

    fn entry(&self, spec: &MeterSpec, outcome: &Outcome) -> Option<AuditEntry> {
        let (first, last) = (outcome.revised.first()?, outcome.revised.last()?);
        let quantities = |hours: &[Record]| {
            let amounts = SHOWN[..2]
                .iter()
                .filter_map(|name| Column::named(name))
                .map(|column| {
                    let total = significant(self.total(column, hours).unwrap_or(0.0), 7);
                    format!(
                        "{} {total} {}",
                        column.name,
                        column.unit(self.site.units).symbol
                    )
                });
            amounts.collect::<Vec<_>>().join(", ")
        };
        let [from, to] =
            [first.period.start, last.period.end].map(|time| self.site.calendar.local(time));
        let new = format!(
            "{}; {} hours revised from {from} to {to}, with config {}",
            quantities(&outcome.revised),
            outcome.revised.len(),
            config_id(spec)
        );
        let is_revised = |hour: &&Record| {
            let starts = outcome
                .revised
                .binary_search_by_key(&hour.period.start, |revised| revised.period.start);
            starts.is_ok()
        };
        let before: Vec<Record> = outcome.before.iter().filter(is_revised).cloned().collect();
        let entry = AuditEntry::new(self.by.time, &spec.name, "recalculated", self.reason);
        Some(AuditEntry {
            user: self.by.user.to_owned(),
            ..entry.change(quantities(&before), new)
        })
    }

    pub(super) fn add(&mut self, place: usize, spec: &MeterSpec, outcome: &Outcome) {
        let (hours, revised) = (outcome.before.len(), outcome.revised.len());
        self.hours += hours;
        self.revised += revised;
        let mut text = format!("{}: {revised} of {hours} hours change\n", spec.name);
        if revised > 0 {
            text += &self.changes(outcome);
            text += &flag_changes(outcome);
        }
        for (reason, count) in &outcome.undone {
            text += &format!(
                "  warning: {count} hours were last revised with another config ({reason:?}); the present one replaces it\n"
            );
        }
        for skipped in &outcome.skipped {
            let [from, to] =
                [skipped.time.start, skipped.time.end].map(|time| self.site.calendar.local(time));
            text += &format!("  left alone from {from} to {to}: {}\n", skipped.obstacle);
        }
        self.texts.insert(place, text);
        self.entries.extend(self.entry(spec, outcome));
    }

    pub(super) fn text(&self, is_dry_run: bool) -> String {
        let verdict = match self.revised {
            _ if self.hours == 0 => {
                "No closed hour starts in this period. Nothing was written.".to_owned()
            }
            0 => "Nothing changes, so nothing was written.".to_owned(),
            count if is_dry_run => format!(
                "Hours that would be revised: {count}. This was a dry run, so nothing was written."
            ),
            count => format!(
                "Hours revised: {count}. `wetgas records --revised` gives them, and their days."
            ),
        };
        self.texts.values().map(String::as_str).collect::<String>() + &verdict
    }
}
