//! Recalculates one meter's closed hours, and says which of them change. It writes nothing.

use super::columns::Column;
use super::estimate::{REACH, estimate, is_estimated};
pub(crate) use super::hour::Obstacle;
use super::hour::Recomputed;
use super::stored::{Fills, minutes_of};
use crate::meter::calendar::HOUR;
use crate::meter::learning::Hindsight;
use crate::meter::ledger::{Period, PeriodKind};
use crate::meter::spec::MeterSpec;
use crate::meter::summary::Minute;
use crate::meter::supplement::{Extra, Record};
use crate::meter::totals::Sum;
use crate::store::read::{EnteredTests, Search};
use crate::store::revisions::{self, Revised};
use crate::store::{config_id, gaps};
use crate::well_tests::{Past, hindsight};
use rusqlite::{Connection, Result};
use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

/// How far a recalculated hour may lie from the last, as fractions, and yet be the same.
struct Tolerance {
    gas: f64,
    liquid: f64,
}

/// Against an original of the same config: what averaging the inputs may cost.
const OF_AVERAGING: Tolerance = Tolerance {
    gas: 5e-4,
    liquid: 1e-2,
};
/// Where the config has changed, a small difference is likelier to be meant.
const OF_STORING: Tolerance = Tolerance {
    gas: 2e-5,
    liquid: 4e-4,
};

const GAS: [&str; 4] = [
    "gas_mass",
    "gas_standard_volume",
    "apparent_gas_mass",
    "gas_energy",
];
const LIQUID: [&str; 3] = ["liquid_mass", "condensate_mass", "water_mass"];
/// Of the gas's mass. Less liquid than this is compared as if it were so much.
const TRACE: f64 = 0.001;

fn differs(old: &Record, new: &Record, tolerance: &Tolerance) -> bool {
    let moved = |name: &str, tolerance: f64, least: f64| {
        let value = |record| Column::named(name).and_then(|column| (column.value)(record));
        match [old, new].map(value) {
            [Some(old), Some(new)] => (new - old).abs() > tolerance * old.max(least),
            [old, new] => old.or(new).is_some_and(|only| only > 0.0),
        }
    };
    let trace = TRACE * old.period.tally[Sum::GasMass];
    GAS.iter().any(|name| moved(name, tolerance.gas, 0.0))
        || LIQUID
            .iter()
            .any(|name| moved(name, tolerance.liquid, trace))
        || ["gap_time", "filled_time", "estimated_time"]
            .iter()
            .any(|name| moved(name, 1e-4, 5000.0))
}

/// Those of some minutes, oldest first, that lie in a span.
fn within<'a>(minutes: &'a [Minute], time: &Range<i64>) -> &'a [Minute] {
    let wanted = minutes_of(time);
    let first = minutes.partition_point(|minute| minute.index < *wanted.start());
    &minutes[first..minutes.partition_point(|minute| minute.index <= *wanted.end())]
}

/// What to recalculate.
pub(crate) struct Task<'a> {
    pub spec: &'a Arc<MeterSpec>,
    pub meter: i64,
    /// Of the hours.
    pub starts: Range<i64>,
    /// Inputs for its gaps that are not stored yet, oldest first.
    pub filled: &'a [Minute],
    pub estimates: bool,
    /// The starts of the hours whose earlier fills are discarded.
    pub discarded: Option<Range<i64>>,
    pub entered: &'a EnteredTests,
}

/// Hours in a row that are left alone for one cause.
pub(crate) struct Skipped {
    pub time: Range<i64>,
    pub obstacle: Obstacle,
}

#[derive(Default)]
pub(crate) struct Outcome {
    /// Every hour, as it was and as it is to be.
    pub before: Vec<Record>,
    pub after: Vec<Record>,
    /// Those that change.
    pub revised: Vec<Record>,
    /// Of the task's inputs, those that the revised hours rest on.
    pub filled: Vec<Minute>,
    /// The revised hours whose earlier fills are discarded.
    pub unfilled: Vec<Range<i64>>,
    /// How many revised hours were last revised with some other config, by the reason given then.
    pub undone: BTreeMap<String, usize>,
    pub skipped: Vec<Skipped>,
}

impl Outcome {
    fn skip(&mut self, period: &Period, obstacle: Obstacle) {
        match self.skipped.last_mut() {
            Some(last) if last.obstacle == obstacle && last.time.end == period.start => {
                last.time.end = period.end
            }
            _ => self.skipped.push(Skipped {
                time: period.start..period.end,
                obstacle,
            }),
        }
    }
}

impl Task<'_> {
    pub(super) fn hindsight(&self, connection: &Connection) -> Result<Hindsight> {
        let past = Past {
            spec: self.spec,
            meter: self.meter,
            from: self.starts.start,
            unstored: self.filled,
            discarded: self.discarded.clone(),
            entered: self.entered.of(self.spec),
        };
        hindsight(connection, past)
    }

    pub(super) fn recompute<'a>(
        &self,
        connection: &Connection,
        hindsight: &mut Hindsight,
        original: &'a Record,
    ) -> Result<Recomputed<'a>> {
        let (mut recomputed, period) = (Recomputed::new(original), &original.period);
        // The record of a long outage may span months.
        for start in (period.start..period.end).step_by(24 * HOUR as usize) {
            let time = start..period.end.min(start + 24 * HOUR);
            let mut minutes =
                self.fills(period)
                    .stored(connection, self.meter, minutes_of(&time))?;
            minutes.extend_from_slice(within(self.filled, &time));
            minutes.sort_by_key(|minute| minute.index);
            for minute in &minutes {
                recomputed.take(minute, hindsight);
            }
        }
        Ok(recomputed)
    }

    fn fills(&self, hour: &Period) -> Fills {
        match &self.discarded {
            Some(starts) if starts.contains(&hour.start) => Fills::Discard,
            _ => Fills::Keep,
        }
    }

    fn discards(&self, hour: &Record) -> bool {
        self.fills(&hour.period) == Fills::Discard
            && hour.supplement.amount(Extra::FilledTime) > 0.0
    }

    /// A new fill counts even if it changes only the quality. Elsewhere averaged inputs cannot tell that.
    fn changes(&self, old: &Record, new: &Record, tolerance: &Tolerance) -> bool {
        let uncertain = new.seconds(Sum::UncertainTime) - old.seconds(Sum::UncertainTime);
        let is_judged_anew =
            uncertain.abs() > 0.5 || new.period.tally.flags != old.period.tally.flags;
        differs(old, new, tolerance) || (self.discards(old) && is_judged_anew)
    }

    /// An hour from its inputs, with no estimate in it.
    fn afresh(
        &self,
        recomputed: &Recomputed,
        hour: &Revised,
        config: &str,
    ) -> Result<Record, Obstacle> {
        let latest = hour.latest();
        let filled = |record: &Record| record.supplement.amount(Extra::FilledTime);
        let record = recomputed.whole(config)?;
        // Inputs that an earlier revision had have passed their age since.
        let had =
            latest.seconds(Sum::MeasuredTime) - latest.supplement.amount(Extra::EstimatedTime);
        let has_lost = filled(&record) < filled(latest) - 1.0;
        let is_emptied = had > 0.0 && record.seconds(Sum::MeasuredTime) == 0.0;
        if (has_lost || is_emptied) && !self.discards(latest) {
            return Err(Obstacle::SomeInputs);
        }
        Ok(record)
    }

    /// `step` is called after each hour.
    pub(crate) fn run(&self, connection: &Connection, step: impl Fn()) -> Result<Outcome> {
        let around = self.starts.start.saturating_sub(REACH)..self.starts.end.saturating_add(REACH);
        let hours = revisions::of_meter(
            connection,
            self.meter,
            PeriodKind::Hourly,
            &around,
            Search::Whole,
        )?;
        let place = |time| hours.partition_point(|hour| hour.original.period.start < time);
        let own = place(self.starts.start)..place(self.starts.end);
        let (mut hindsight, config) = (self.hindsight(connection)?, config_id(self.spec));

        let mut outcome = Outcome::default();
        let mut measured: Vec<Record> = hours.iter().map(|hour| hour.latest().clone()).collect();
        for place in own.clone() {
            let hour = &hours[place];
            let recomputed = self.recompute(connection, &mut hindsight, &hour.original)?;
            let is_as_run = hour.revisions.is_empty() && hour.original.period.configs == config;
            // An original is better than a guess at how wet its lost minute was.
            let of_original = Tolerance {
                gas: OF_AVERAGING.gas + 0.3 * recomputed.made_up(),
                liquid: OF_AVERAGING.liquid + 5.0 * recomputed.made_up(),
            };
            let tolerance = if is_as_run { &of_original } else { &OF_STORING };
            match self.afresh(&recomputed, hour, &config) {
                Ok(record)
                    if record.seconds(Sum::MeasuredTime) == 0.0
                        && !self.estimates
                        && !self.discards(hour.latest())
                        && !is_estimated(hour.latest()) =>
                {
                    outcome.skip(&record.period, Obstacle::NoInputs);
                }
                Ok(record) if self.changes(hour.latest(), &record, tolerance) => {
                    measured[place] = record
                }
                Ok(_) => {}
                Err(obstacle) => outcome.skip(&hour.original.period, obstacle),
            }
            step();
        }
        for place in own {
            let (latest, mut record) = (hours[place].latest(), measured[place].clone());
            // An estimate stays until its gap is filled.
            if (self.estimates || is_estimated(latest)) && gaps::has_true_gap(&record.period) {
                record = estimate(&measured, place).unwrap_or_else(|| {
                    outcome.skip(&latest.period, Obstacle::NoNeighbours);
                    if is_estimated(latest) {
                        latest.clone()
                    } else {
                        record
                    }
                });
            }
            if self.changes(latest, &record, &OF_STORING) {
                let time = record.period.start..record.period.end;
                if self.discards(latest) {
                    outcome.unfilled.push(time.clone());
                }
                if let Some(last) = hours[place].revisions.last()
                    && latest.period.configs != config
                    && latest.period.configs != hours[place].original.period.configs
                {
                    *outcome.undone.entry(last.run.reason.clone()).or_default() += 1;
                }
                if record.supplement.amount(Extra::FilledTime) > 0.0 {
                    outcome.filled.extend_from_slice(within(self.filled, &time));
                }
                outcome.revised.push(record.clone());
            }
            outcome.before.push(latest.clone());
            outcome.after.push(record);
        }
        Ok(outcome)
    }
}
