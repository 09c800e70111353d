//! What a recalculation changes, for the terminal and for the audit log.

use super::MeterToRevise;
use crate::accounting::Column;
use crate::accounting::Record;
use crate::changes::{describe, describe_span};
use crate::config::settings::Site;
use crate::physics::flags::Flags;
use crate::physics::range::significant;
use crate::report::output::{aligned, row};
use crate::revise::recalc::Outcome;
use crate::separator_tests::BackdatedBaseline;
use crate::store::audit::Actor;
use crate::store::audit::AuditEntry;
use crate::time::{Calendar, Time};
use crate::timeline::Backdating;
use std::collections::BTreeMap;
use std::ops::Range;

/// The first two are shown even if they stay the same.
const SHOWN: [Column; 10] = [
    Column::GasMass,
    Column::LiquidMass,
    Column::GasStandardVolume,
    Column::GasEnergy,
    Column::CondensateMass,
    Column::WaterMass,
    Column::UncertainTime,
    Column::GapTime,
    Column::FilledTime,
    Column::EstimatedTime,
];

/// Names the flags that some hour gains or loses. They tell why a quantity has moved more than was meant.
fn flag_changes(outcome: &Outcome) -> String {
    let line = |title: &str, with: &[Record], without: &[Record]| {
        let mut only = Flags::default();
        for (with, without) in with.iter().zip(without) {
            only.merge(with.sums.flags.without(without.sums.flags));
        }
        if only.is_empty() {
            return String::new();
        }
        format!("  {title}: {}\n", only.listed())
    };
    line("flags gained", &outcome.after, &outcome.before)
        + &line("flags lost", &outcome.before, &outcome.after)
}

/// The same for a baseline.
pub(super) fn describe_baseline(baseline: &BackdatedBaseline, calendar: &Calendar) -> String {
    let span = describe_span(&baseline.span, calendar);
    let plr = baseline.plr.map_or("is not set".to_owned(), |plr| {
        format!("= {}", significant(plr, 5))
    });
    format!("{span}: the operator's dry baseline {plr}")
}

fn backdating_lines(backdating: &Backdating, calendar: &Calendar) -> String {
    let changes = backdating.changes.iter();
    let mut text: String = changes
        .map(|change| format!("  backdated {}\n", describe(change, calendar)))
        .collect();
    for (keys, why) in [
        (&backdating.dated, "they have dated changes"),
        (
            &backdating.fixed,
            "they acted before the inputs were stored",
        ),
    ] {
        if !keys.is_empty() {
            let keys: Vec<&str> = keys.iter().map(String::as_str).collect();
            text += &format!("  not backdated, since {why}: {}\n", keys.join(", "));
        }
    }
    text
}

fn left_alone_lines(meter: &MeterToRevise, outcome: &Outcome, calendar: &Calendar) -> String {
    let line = |what: &str, span: &Range<Time>, why: &str| {
        let [from, to] = [span.start, span.end].map(|time| calendar.local(time));
        format!("  {what} from {from} to {to}: {why}\n")
    };
    let mut text = String::new();
    for span in &meter.repeated {
        let why =
            "the clock was set back, so that time came twice and the file has only one pass of it";
        text += &line("the file is not used", span, why);
    }
    for span in &meter.stepped_gaps {
        let why = "the clock stepped, so their gas may have been counted at another time";
        text += &line("gaps are left alone in the hours", span, why);
    }
    for skipped in &outcome.skipped {
        text += &line("left alone", &skipped.time, &skipped.reason.to_string());
    }
    text
}

pub(super) struct Summary<'a> {
    site: &'a Site,
    by: Actor<'a>,
    reason: &'a str,
    /// By the meter's place in the config.
    texts: BTreeMap<usize, String>,
    hours: usize,
    revised: usize,
    backdated: usize,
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
            backdated: 0,
            entries: Vec::new(),
        }
    }

    fn total(&self, column: Column, hours: &[Record]) -> Option<f64> {
        let known = hours
            .iter()
            .filter_map(|hour| column.shown(hour, self.site.units));
        known.reduce(|sum, value| sum + value)
    }

    fn changes(&self, outcome: &Outcome) -> String {
        let mut rows = vec![row!["", "before", "after", "change"]];
        for (place, column) in SHOWN.into_iter().enumerate() {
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

    fn entry(&self, name: &str, outcome: &Outcome) -> Option<AuditEntry> {
        let (first, last) = (outcome.revised.first()?, outcome.revised.last()?);
        let quantities = |hours: &[Record]| {
            let amounts = SHOWN[..2].iter().copied().map(|column| {
                let total = significant(self.total(column, hours).unwrap_or(0.0), 7);
                format!(
                    "{} {total} {}",
                    column.name(),
                    column.unit(self.site.units).symbol
                )
            });
            amounts.collect::<Vec<_>>().join(", ")
        };
        let [from, to] = [first.start, last.end].map(|time| self.site.calendar.local(time));
        let mut configs = first.clone();
        outcome
            .revised
            .iter()
            .for_each(|hour| configs.note_configs(&hour.configs));
        let new = format!(
            "{}; {} hours revised from {from} to {to}, with config {}",
            quantities(&outcome.revised),
            outcome.revised.len(),
            configs.configs
        );
        let is_revised = |hour: &&Record| {
            let starts = outcome
                .revised
                .binary_search_by_key(&hour.start, |revised| revised.start);
            starts.is_ok()
        };
        let before: Vec<Record> = outcome.before.iter().filter(is_revised).cloned().collect();
        let entry = self.by.entry(name, "recalculated", self.reason);
        Some(entry.change(quantities(&before), new))
    }

    pub(super) fn add(&mut self, place: usize, meter: &MeterToRevise, outcome: &Outcome) {
        let (hours, revised) = (outcome.before.len(), outcome.revised.len());
        self.hours += hours;
        self.revised += revised;
        let mut text = format!("{}: {revised} of {hours} hours change\n", meter.name());
        self.backdated += meter.backdating.changes.len() + meter.baselines.len();
        for baseline in &meter.baselines {
            text += &format!(
                "  backdated {}\n",
                describe_baseline(baseline, &self.site.calendar)
            );
        }
        text += &backdating_lines(&meter.backdating, &self.site.calendar);
        if revised > 0 {
            text += &self.changes(outcome);
            text += &flag_changes(outcome);
        }
        for (reason, count) in &outcome.other_configs {
            text += &format!(
                "  warning: {count} hours were last revised with another config ({reason:?}); the present one replaces it\n"
            );
        }
        text += &left_alone_lines(meter, outcome, &self.site.calendar);
        self.texts.insert(place, text);
        self.entries.extend(self.entry(meter.name(), outcome));
    }

    pub(super) fn text(&self, is_dry_run: bool) -> String {
        let verdict = match self.revised {
            _ if self.hours == 0 => {
                "No closed hour starts in this period. Nothing was written.".to_owned()
            }
            0 if self.backdated > 0 && !is_dry_run => {
                "No hour changes. The backdated settings are recorded.".to_owned()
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
