//! Recalculates one meter's closed hours, and says which of them change. It writes nothing.

use super::fill::{may_lack_gas, misdated};
pub(crate) use super::hour::SkipReason;
use super::hour::{Recomputed, add_spec};
use crate::accounting::Column;
use crate::accounting::LONGEST_ABSORBED_STEP;
use crate::accounting::{PeriodKind, Record, Sum};
use crate::meter::spec::MeterSpec;
use crate::meter::summary::{Minute, parts_within};
use crate::physics::flags::{Fault, Finding, Flag, Flags};
use crate::separator_tests::{BackdatedBaseline, NewInputs, PastMeters};
use crate::store::records::Search;
use crate::store::revisions::{self, Revised};
use crate::store::{MeterId, configs};
use crate::time::{Time, whole_minutes};
use crate::timeline::Timeline;
use rusqlite::{Connection, Result};
use std::collections::BTreeMap;
use std::ops::{Deref, Range};
use std::sync::Arc;

/// How far a recalculated hour may lie from the last, as fractions, and yet be the same.
struct Tolerance {
    gas: f64,
    liquid: f64,
}

/// Against an original of the same config: what averaging the inputs may cost.
const SAME_CONFIG_TOLERANCE: Tolerance = Tolerance {
    gas: 5e-4,
    liquid: 1e-2,
};
/// Where the config has changed, a small difference is likelier to be meant.
const NEW_CONFIG_TOLERANCE: Tolerance = Tolerance {
    gas: 2e-5,
    liquid: 4e-4,
};

const GAS: [Column; 4] = [
    Column::GasMass,
    Column::GasStandardVolume,
    Column::ApparentGasMass,
    Column::GasEnergy,
];
const LIQUID: [Column; 3] = [
    Column::LiquidMass,
    Column::CondensateMass,
    Column::WaterMass,
];
const TIMES: [Column; 3] = [Column::GapTime, Column::FilledTime, Column::EstimatedTime];
/// Seconds.
const TIME_TOLERANCE: f64 = 0.5;
/// Of an estimate's uncertainty.
const UNCERTAINTY_TOLERANCE: f64 = 0.01;
/// Of the gas's mass. Less liquid than this is compared as if it were so much.
const TRACE: f64 = 0.001;

fn differs(old: &Record, new: &Record, tolerance: &Tolerance) -> bool {
    let changed = |column: Column, allowed: f64| match [old, new].map(|it| column.value(it)) {
        [Some(old), Some(new)] => (new - old).abs() > allowed,
        [old, new] => old.or(new).is_some_and(|only| only > 0.0),
    };
    let before = |column: Column| column.value(old).unwrap_or(0.0);
    let trace = TRACE * old[Sum::GasMass];
    let gas_changed = |column| changed(column, tolerance.gas * before(column));
    let liquid_changed = |column| changed(column, tolerance.liquid * before(column).max(trace));
    let time_changed = |column| changed(column, TIME_TOLERANCE);
    let [old_doubt, new_doubt] = [old, new].map(|it| it[Sum::GasUncertainty]);
    let doubt_changed = (new_doubt - old_doubt).abs() > UNCERTAINTY_TOLERANCE * old_doubt;
    GAS.into_iter().any(gas_changed)
        || (new.is_estimated() && doubt_changed)
        || LIQUID.into_iter().any(liquid_changed)
        || TIMES.into_iter().any(time_changed)
}

/// The flags of the inputs that a constant stood in for.
fn substitutions(record: &Record) -> Flags {
    let is_substitution = |flag: &Flag| matches!(flag, Flag::Input(_, Fault::Substituted));
    record.sums.flags.iter().filter(is_substitution).collect()
}

/// Whether a record was measured with these settings. A version that held for a moment may be on one side only.
fn ran_on(original: &Record, specs: &[Arc<MeterSpec>]) -> bool {
    specs
        .iter()
        .all(|spec| original.configs.contains(&spec.config_id()))
}

/// An hour, worked out from those of its inputs that are the meter's own.
pub(super) struct OwnHour<'a> {
    recomputed: Recomputed<'a>,
    /// Seconds of filled inputs that are not.
    left_out: f64,
}

impl<'a> Deref for OwnHour<'a> {
    type Target = Recomputed<'a>;

    fn deref(&self) -> &Recomputed<'a> {
        &self.recomputed
    }
}

/// What to recalculate.
pub(crate) struct Recalculation<'a> {
    pub timeline: &'a Timeline,
    pub meter: MeterId,
    /// Of the hours.
    pub starts: Range<Time>,
    pub inputs: NewInputs<'a>,
    pub estimates: bool,
    /// Those that are not stored yet.
    pub baselines: &'a [BackdatedBaseline],
}

/// Hours in a row that are left alone for one cause.
pub(crate) struct Skipped {
    pub time: Range<Time>,
    pub reason: SkipReason,
}

#[derive(Default)]
pub(crate) struct Outcome {
    /// Every hour, as it was and as it is to be.
    pub before: Vec<Record>,
    pub after: Vec<Record>,
    /// Those that change.
    pub revised: Vec<Record>,
    /// Those that any hour was worked out with.
    pub specs: Vec<Arc<MeterSpec>>,
    /// Of the new inputs, those that the revised hours rest on.
    pub filled: Vec<Minute>,
    /// The revised hours whose earlier fills are discarded.
    pub unfilled: Vec<Range<Time>>,
    /// How many revised hours were last revised with some other config, by the reason given then.
    pub other_configs: BTreeMap<String, usize>,
    pub skipped: Vec<Skipped>,
}

impl Outcome {
    fn skip(&mut self, hour: &Record, reason: SkipReason) {
        match self.skipped.last_mut() {
            Some(last) if last.reason == reason && last.time.end == hour.start => {
                last.time.end = hour.end
            }
            _ => self.skipped.push(Skipped {
                time: hour.span(),
                reason,
            }),
        }
    }
}

impl<'a> Recalculation<'a> {
    pub(super) fn past_meters(&self, connection: &Connection) -> Result<PastMeters<'a>> {
        PastMeters::read(
            connection,
            self.meter,
            self.timeline,
            self.starts.start,
            &self.inputs,
        )
        .map(|meters| meters.with_baselines(self.baselines))
    }

    pub(super) fn recompute<'h>(
        &self,
        connection: &Connection,
        meters: &mut PastMeters,
        original: &'h Record,
    ) -> Result<OwnHour<'h>> {
        let mut recomputed = Recomputed::new(original);
        let mut span = original.span();
        // After a step back, the hour has gas from the minutes before its start.
        if original.sums.flags.contains(Finding::ClockStep) {
            span.start = span.start - LONGEST_ABSORBED_STEP;
        }
        let time = whole_minutes(&span);
        let mut left_out = 0.0;
        for mut minute in self.inputs.minutes(connection, self.meter, &time)? {
            left_out += self.timeline.keep_own_fills(&mut minute, &original.span());
            recomputed.take(&minute, meters);
        }
        Ok(OwnHour {
            recomputed,
            left_out,
        })
    }

    fn seconds_out_of_config(&self, hour: &Record) -> f64 {
        let own = self.timeline.own_time(&hour.span());
        let own: f64 = own.iter().map(|it| (it.end - it.start).seconds()).sum();
        (hour.end - hour.start).seconds() - own
    }

    /// Why an hour that has no value gets none.
    fn cause_of_gap(&self, recomputed: &Recomputed, hour: &Record) -> SkipReason {
        let seconds = (hour.end - hour.start).seconds();
        let out_of_config = self.seconds_out_of_config(hour);
        match recomputed.still_bad {
            Some(flag) => SkipReason::NoValue(flag),
            None if out_of_config > (seconds - TIME_TOLERANCE).max(0.0) => {
                SkipReason::NotConfigured
            }
            None => SkipReason::NoInputs,
        }
    }

    fn discards(&self, hour: &Record) -> bool {
        self.inputs
            .discarded
            .as_ref()
            .is_some_and(|it| it.contains(&hour.start))
            && hour[Sum::FilledTime] > 0.0
    }

    /// A new fill, or a constant that has come or gone, counts even if it changes only the quality.
    /// Elsewhere averaged inputs cannot tell that.
    fn changes(&self, old: &Record, new: &Record, tolerance: &Tolerance) -> bool {
        let uncertain = new[Sum::UncertainTime] - old[Sum::UncertainTime];
        let quality_changed = uncertain.abs() > TIME_TOLERANCE;
        let is_judged_anew = quality_changed || new.sums.flags != old.sums.flags;
        differs(old, new, tolerance)
            || (quality_changed && substitutions(old) != substitutions(new))
            || (self.discards(old) && is_judged_anew)
    }

    /// An hour from its inputs, with no estimate in it.
    pub(super) fn recalculated(
        &self,
        recomputed: &OwnHour,
        hour: &Revised,
    ) -> Result<Record, SkipReason> {
        let latest = hour.latest();
        let filled = |record: &Record| record[Sum::FilledTime];
        let record = recomputed.whole()?;
        // Time out of the config is given back, and not lost. What is no gap in it was filled, inputs or not.
        let unfilled = latest[Sum::GapTime] + latest[Sum::EstimatedTime];
        let surely_filled = self.seconds_out_of_config(latest) - unfilled;
        let given_back = recomputed.left_out.max(surely_filled).min(filled(latest));
        // Inputs that an earlier revision had have passed their age since.
        let had = latest[Sum::MeasuredTime] - latest[Sum::EstimatedTime] - given_back;
        let has_lost = filled(&record) < filled(latest) - given_back - 1.0;
        let has_no_inputs = record[Sum::MeasuredTime] == 0.0 && recomputed.still_bad.is_none();
        let is_emptied = had > TIME_TOLERANCE && has_no_inputs;
        if (has_lost || is_emptied) && !self.discards(latest) {
            return Err(recomputed.cause_of_loss());
        }
        Ok(record)
    }

    /// Hours with the filled time added, and all else as it was. One with an estimate waits for `recalc`.
    pub(crate) fn add_filled(&self, connection: &Connection, hours: &[Revised]) -> Result<Outcome> {
        let mut outcome = Outcome::default();
        let mut meters = self.past_meters(connection)?;
        for hour in hours.iter().filter(|hour| !hour.latest().is_estimated()) {
            let recomputed = self.recompute(connection, &mut meters, &hour.original)?;
            // Gas that was dated too early, or is not the meter's own, must also be taken out.
            let is_all_own = recomputed.left_out < TIME_TOLERANCE;
            let revised = if is_all_own && misdated(connection, &hour.original)?.is_empty() {
                recomputed.only_filled(hour.latest())
            } else {
                self.recalculated(&recomputed, hour).ok()
            };
            outcome.revised.extend(revised);
            for spec in &recomputed.specs {
                add_spec(&mut outcome.specs, spec);
            }
        }
        Ok(outcome)
    }

    /// `step` is called after each hour.
    pub(crate) fn run(&self, connection: &Connection, step: impl Fn()) -> Result<Outcome> {
        // The shares of an outage's one revision add up only as long as none of them is replaced, or all are.
        let widened = revisions::with_long_revisions(connection, self.meter, &self.starts)?;
        let hours = revisions::of_meter(
            connection,
            self.meter,
            PeriodKind::Hourly,
            &widened,
            Search::Whole,
        )?;
        let is_asked_for = |hour: &Revised| self.starts.contains(&hour.original.start);
        let own = (0..hours.len())
            .filter(|place| is_asked_for(&hours[*place]) || hours[*place].has_share());
        let mut meters = self.past_meters(connection)?;

        let mut outcome = Outcome::default();
        let mut measured: Vec<Record> = hours.iter().map(|hour| hour.latest().clone()).collect();
        let mut recalculated = BTreeMap::new();
        for place in own.clone() {
            let hour = &hours[place];
            let recomputed = self.recompute(connection, &mut meters, &hour.original)?;
            recomputed
                .specs
                .iter()
                .for_each(|spec| add_spec(&mut outcome.specs, spec));
            let is_as_run = hour.revisions.is_empty() && ran_on(&hour.original, &recomputed.specs);
            // An original is better than a guess at how wet its lost minute was.
            let of_original = Tolerance {
                gas: SAME_CONFIG_TOLERANCE.gas + 0.3 * recomputed.extrapolated_share(),
                liquid: SAME_CONFIG_TOLERANCE.liquid + 5.0 * recomputed.extrapolated_share(),
            };
            let tolerance = if is_as_run {
                &of_original
            } else {
                &NEW_CONFIG_TOLERANCE
            };
            let afresh = self.recalculated(&recomputed, hour);
            if let Ok(record) = &afresh {
                recalculated.insert(record.start, record.clone());
            }
            match afresh {
                Ok(record) if hour.has_share() => measured[place] = record,
                Ok(record)
                    if record[Sum::MeasuredTime] == 0.0
                        && hour.latest()[Sum::MeasuredTime] == 0.0
                        && !self.estimates
                        && !self.discards(hour.latest())
                        && !hour.latest().is_estimated() =>
                {
                    outcome.skip(&record, self.cause_of_gap(&recomputed, &record));
                }
                Ok(record) if self.changes(hour.latest(), &record, tolerance) => {
                    measured[place] = record
                }
                Ok(_) => {}
                Err(reason) => outcome.skip(&hour.original, reason),
            }
            step();
        }
        // An estimate stays until its gap is filled. It is added to the hour as every run works that out.
        let mut to_estimate = BTreeMap::new();
        for place in own.clone() {
            let hour = &hours[place];
            let is_wanted = (self.estimates && is_asked_for(hour)) || hour.latest().is_estimated();
            let record = recalculated.get(&hour.original.start);
            let record = record.unwrap_or(&measured[place]);
            if is_wanted && !record.is_estimated() && may_lack_gas(connection, record)? {
                to_estimate.insert(place, record);
            }
        }
        let gaps = to_estimate.values().map(|hour| hour.span());
        let gaps = gaps.reduce(|all, next| all.start..next.end);
        let estimator = gaps.map(|gaps| self.estimator(connection, gaps, &recalculated));
        let estimator = estimator.transpose()?;
        for place in own {
            let (latest, mut record) = (hours[place].latest(), measured[place].clone());
            if let (Some(estimator), Some(hour)) = (&estimator, to_estimate.get(&place)) {
                let calendar = configs::calendar(connection, self.meter, &hours[place].original)?;
                match estimator.estimate(hour, &calendar) {
                    Ok(estimate) => {
                        record = estimate;
                        if let Ok(spec) = self.timeline.spec_at(record.start) {
                            add_spec(&mut outcome.specs, &spec);
                        }
                    }
                    Err(reason) => {
                        if latest.is_estimated() && reason != SkipReason::NotConfigured {
                            record = latest.clone();
                        }
                        outcome.skip(latest, reason);
                    }
                }
            }
            if hours[place].has_share() || self.changes(latest, &record, &NEW_CONFIG_TOLERANCE) {
                let time = record.span();
                if self.discards(latest) {
                    outcome.unfilled.push(time.clone());
                }
                if let Some(last) = hours[place].revisions.last()
                    && latest.configs != record.configs
                    && latest.configs != hours[place].original.configs
                {
                    *outcome
                        .other_configs
                        .entry(last.run.reason.clone())
                        .or_default() += 1;
                }
                if record[Sum::FilledTime] > 0.0 {
                    outcome
                        .filled
                        .extend(parts_within(self.inputs.filled, &time));
                }
                outcome.revised.push(record.clone());
            }
            outcome.before.push(latest.clone());
            outcome.after.push(record);
        }
        Ok(outcome)
    }
}
