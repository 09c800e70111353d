//! One closed hour, worked out again from its minutes.
//!
//! A crash loses the inputs of its open minute, though the record has that gas. The record's integral
//! value says how much gas it was, so it is neither dropped nor, once the minute is filled, counted twice.

use super::plr_shifts::PlrShifts;
use crate::accounting::{Record, Share, Sum, Sums};
use crate::meter::spec::MeterSpec;
use crate::meter::summary::{FlowState, InputSummary, Minute, Origin, Part};
use crate::physics::flags::{Fault, Finding, Flag, Flags};
use crate::separator_tests::PastMeters;
use crate::time::{MINUTE, Time};
use crate::timeline::{Conflict, Provenance};
use std::ops::Range;
use std::sync::Arc;

/// Seconds that are put down to rounding.
const SLACK: f64 = 0.05;
/// Seconds by which an hour's inputs may exceed its measured time, as the clock is slewed.
pub(super) const MOST_SURPLUS: f64 = 2.5;
/// Of an hour's measured time: so much may be made up from the rest of it.
const MOST_LACKING: f64 = 0.1;

/// Why an hour is left alone.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum SkipReason {
    Conflict(Conflict),
    NoInputs,
    SomeInputs,
    NoValue(Flag),
    NoNeighbours,
    NotConfigured,
}

impl std::fmt::Display for SkipReason {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        match self {
            SkipReason::Conflict(conflict) => {
                write!(f, "the settings of that time make no meter: {conflict}")
            }
            SkipReason::NoInputs => write!(f, "no stored inputs"),
            SkipReason::SomeInputs => write!(f, "too few stored inputs"),
            SkipReason::NoValue(flag) => write!(
                f,
                "the settings give no value for the stored inputs ({flag})"
            ),
            SkipReason::NoNeighbours => write!(f, "no measured hour on each side to estimate from"),
            SkipReason::NotConfigured => write!(f, "the meter was not in the config"),
        }
    }
}

impl Record {
    /// What has a number and had none in `before` is no gap any more.
    pub(super) fn recount_gap(&mut self, before: &Record) {
        let whole = before[Sum::GapTime] + before[Sum::MeasuredTime];
        let gap = whole - self[Sum::MeasuredTime];
        self[Sum::GapTime] = if gap < SLACK {
            0.0
        } else {
            (gap * 1e3).round() / 1e3
        };
    }

    fn mark_filled(&mut self, seconds: f64) {
        if seconds >= SLACK {
            self[Sum::FilledTime] = (seconds * 1e3).round() / 1e3;
            self.flag(Finding::Filled);
        }
    }
}

/// Whether a flag tells of what happened at the time, which no recalculation changes or can find again.
fn is_event(flag: Flag) -> bool {
    use Finding::*;
    match flag {
        Flag::Input(..) => true,
        Flag::Finding(finding) => [
            Stalled,
            ReverseFlow,
            StackMismatch,
            LossWithoutDp,
            FunctionCheck,
            StorageFault,
            ClockStep,
            DpsOutOfStep,
            UnsteadyFlow,
            ClockUntrusted,
            TotalsRecovered,
        ]
        .contains(&finding),
        _ => false,
    }
}

pub(super) fn event_flags(flags: Flags) -> Flags {
    flags.iter().filter(|flag| is_event(*flag)).collect()
}

/// The rest: those that the chain finds from the averages.
fn chain_flags(flags: Flags) -> Flags {
    flags.iter().filter(|flag| !is_event(*flag)).collect()
}

/// Unless the list has it.
pub(super) fn add_spec(specs: &mut Vec<Arc<MeterSpec>>, spec: &Arc<MeterSpec>) {
    if !specs.iter().rev().any(|known| Arc::ptr_eq(known, spec)) {
        specs.push(spec.clone());
    }
}

/// Of stored inputs, before any correction, so that they can be held against the original record.
#[derive(Clone, Copy, Default)]
struct Amount {
    seconds: f64,
    integral: f64,
}

impl Amount {
    fn add(&mut self, integral_each_second: f64, seconds: f64) {
        self.seconds += seconds;
        self.integral += integral_each_second * seconds;
    }
}

pub(super) struct Recomputed<'a> {
    original: &'a Record,
    /// Of the time that the original has a number for.
    counted: Sums,
    /// The inputs of `counted`.
    counted_inputs: Amount,
    /// The inputs that the original counted, and that another instrument's have replaced or a substitute stood for.
    replaced_inputs: Amount,
    /// Of time that had inputs and no number.
    formerly_bad: Sums,
    filled: Sums,
    /// Seconds that the original counted and that have inputs, whether the chain has a value for them now or not.
    stored_seconds: f64,
    /// Those that only a recalculation finds.
    flags: Flags,
    filled_faults: Flags,
    /// Whether any part ran on a substitute.
    had_substitute: bool,
    /// Of the faults that say a value stood in for a tag, those that its fallback may have raised.
    fallback_faults: Flags,
    failure: Option<Flag>,
    /// Why stored inputs that the original has no number for give none now either.
    pub still_bad: Option<Flag>,
    conflict: Option<Conflict>,
    /// Those that gave a value, oldest first.
    pub specs: Vec<Arc<MeterSpec>>,
    /// Of those, the ones of filled time.
    filled_specs: Vec<Arc<MeterSpec>>,
    plr_shifts: PlrShifts,
}

impl<'a> Recomputed<'a> {
    pub(super) fn new(original: &'a Record) -> Recomputed<'a> {
        Recomputed {
            original,
            counted: Sums::default(),
            counted_inputs: Amount::default(),
            replaced_inputs: Amount::default(),
            formerly_bad: Sums::default(),
            filled: Sums::default(),
            stored_seconds: 0.0,
            flags: Flags::default(),
            filled_faults: Flags::default(),
            had_substitute: false,
            fallback_faults: Flags::default(),
            failure: None,
            still_bad: None,
            conflict: None,
            specs: Vec::new(),
            filled_specs: Vec::new(),
            plr_shifts: PlrShifts::default(),
        }
    }

    /// Whether a part's gas went into this hour.
    fn owns(&self, minute: &Minute, part: &Part) -> bool {
        match part.record_minutes_later {
            // A record begins within a minute where a meter was removed and came back.
            0 => self.original.span().contains(&part.middle(minute.start)),
            later => minute.start + MINUTE.times(later.into()) == self.original.start.floor(MINUTE),
        }
    }

    /// Minutes must come in the order of time.
    pub(super) fn take(&mut self, minute: &Minute, meters: &mut PastMeters) {
        let mut parts: Vec<&Part> = minute
            .parts
            .iter()
            .filter(|part| self.owns(minute, part))
            .collect();
        parts.sort_by_key(|part| part.from);
        self.note_plr_shifts(minute, &parts, meters);
        for part in parts {
            if part.origin != Origin::Live {
                self.filled_faults.merge(minute.flags);
            }
            self.note_stand_ins(&part.summary);
            let (span, replaced) = (part.span(minute.start), minute.share_replaced(part));
            meters.set_provenance(Provenance::of(part, minute.start));
            // Settings may change within a part.
            let mut from = span.start;
            while from < span.end {
                let until = meters.period_at(from).span.end.min(span.end);
                let seconds = part.summary.seconds * ((until - from) / (span.end - span.start));
                if let Err(conflict) = self.take_part(part, from..until, seconds, replaced, meters)
                {
                    self.conflict.get_or_insert(conflict);
                }
                from = until;
            }
        }
    }

    /// A part's window reaches into the other parts of its minute, so all are noted before any is worked out.
    fn note_plr_shifts(&mut self, minute: &Minute, parts: &[&Part], meters: &mut PastMeters) {
        for part in parts {
            meters.set_provenance(Provenance::of(part, minute.start));
            // Taking the part reports a conflict.
            let Ok(spec) = &meters.period_at(part.middle(minute.start)).spec else {
                continue;
            };
            self.plr_shifts
                .forget_before(minute.start - spec.tap.averaging);
            if !spec.tap.averaging.is_zero()
                && let Some(shift) = part.summary.plr_shift_of_scans(spec, part.origin)
            {
                let seconds = part.summary.seconds * (1.0 - minute.share_replaced(part));
                self.plr_shifts.add(part.span(minute.start), seconds, shift);
            }
        }
    }

    /// The flags of what happened in the hour, and in its filled time.
    fn events(&self) -> Flags {
        let mut events = event_flags(self.original.sums.flags);
        events.merge(self.filled_faults);
        events
    }

    /// A substitute and a fallback raise the same flag.
    fn note_stand_ins(&mut self, summary: &InputSummary) {
        self.had_substitute |= summary.state_of_tags().is_some();
        if summary.state_of_tags().unwrap_or(summary.state).is_sound() {
            return;
        }
        for flag in self.events().iter() {
            if let Flag::Input(input, Fault::Substituted) = flag {
                self.fallback_faults.raise_if(summary.has(input), flag);
            }
        }
    }

    /// Without the flags of substitutes. Those that are still in force are raised again.
    fn lasting(&self, events: Flags) -> Flags {
        let is_of_substitute = |flag: Flag| {
            matches!(flag, Flag::Input(_, Fault::Substituted))
                && self.had_substitute
                && !self.fallback_faults.contains(flag)
        };
        events.iter().filter(|it| !is_of_substitute(*it)).collect()
    }

    /// Whether a part has no value because its substitute is gone, and the tag itself had failed.
    fn has_lost_substitute(&self, part: &Part, cause: Flag) -> bool {
        let Flag::Input(input, _) = cause else {
            return false;
        };
        let flags = self.original.sums.flags;
        part.summary.state_of_tags().is_some()
            && flags.contains(Flag::Input(input, Fault::Substituted))
    }

    /// So many seconds of a part, within a span. `replaced` is the share of them that other inputs stand for.
    fn take_part(
        &mut self,
        part: &Part,
        span: Range<Time>,
        seconds: f64,
        replaced: f64,
        meters: &mut PastMeters,
    ) -> Result<(), Conflict> {
        let time = span.start;
        let period = meters.period_at(time);
        let (spec, since) = (period.spec.clone()?, period.span.start);
        let was_counted = part.origin == Origin::Live && !part.summary.was_bad;
        let integral = part
            .summary
            .integral_value(spec.chain.element.pressure_downstream);
        if was_counted {
            self.stored_seconds += seconds;
            self.replaced_inputs.add(integral, seconds * replaced);
        }
        let seconds = seconds * (1.0 - replaced);
        if seconds <= 0.0 {
            return Ok(());
        }
        let mut inputs = part.summary.corrected(&spec, part.origin);
        if let Some(shift) = self.plr_shifts.in_window(&span, spec.tap.averaging) {
            inputs.shift_used_plr_by(shift);
        }
        // A meter that is told of a change in time starts its average afresh. One that was not has mixed two plates' PLRs.
        if time < since + spec.tap.averaging && meters.has_dated_change_at(since) {
            inputs.summary.used_plr = None;
        }
        let each_second = match meters
            .meter_at(time)?
            .recalculate(&inputs.summary, time.timestamp())
        {
            Ok(readings) => Sums::mean_of(&readings),
            Err(cause) => {
                // The original has the flag of what an incomplete part lacks.
                self.flags
                    .raise_if(part.summary.state != FlowState::Incomplete, cause);
                if !was_counted {
                    self.still_bad.get_or_insert(cause);
                } else if self.has_lost_substitute(part, cause) {
                    self.replaced_inputs.add(integral, seconds);
                    self.still_bad.get_or_insert(cause);
                } else {
                    self.failure.get_or_insert(cause);
                }
                return Ok(());
            }
        };
        match part.origin {
            Origin::Live if was_counted => {
                self.counted.add(&each_second, seconds);
                self.counted_inputs.add(integral, seconds);
            }
            Origin::Live => self.formerly_bad.add(&each_second, seconds),
            Origin::Filled | Origin::Replacement => self.filled.add(&each_second, seconds),
        }
        self.flags.merge(chain_flags(each_second.flags));
        self.flags.merge(inputs.flags);
        add_spec(&mut self.specs, &spec);
        if part.origin != Origin::Live {
            add_spec(&mut self.filled_specs, &spec);
        }
        Ok(())
    }

    /// Seconds that the original has a number for, and we have none.
    fn lacking(&self) -> f64 {
        let found = self.counted_inputs.seconds + self.replaced_inputs.seconds;
        let lacking = self.original[Sum::MeasuredTime] - found;
        if lacking < SLACK { 0.0 } else { lacking }
    }

    /// The share of the hour's flow that is made up from the rest of it.
    pub(super) fn extrapolated_share(&self) -> f64 {
        let integral = self.lacking_integral(self.lacking() - self.overlap());
        if integral > 0.0 {
            integral / (integral + self.counted_inputs.integral)
        } else {
            0.0
        }
    }

    fn original_integral(&self) -> f64 {
        self.original.sums.with_format_2_sums()[Sum::IntegralValue]
    }

    /// The integral value of so many of the lacking seconds.
    fn lacking_integral(&self, seconds: f64) -> f64 {
        let found = self.counted_inputs.integral + self.replaced_inputs.integral;
        let of_all = (self.original_integral() - found).max(0.0);
        if seconds > 0.0 {
            of_all * seconds / self.lacking()
        } else {
            0.0
        }
    }

    /// Filled seconds that the original may have counted, though it has no inputs for them. In doubt, it has.
    fn overlap(&self) -> f64 {
        let unstored = self.original[Sum::MeasuredTime] - self.stored_seconds;
        let unexplained = self.filled[Sum::MeasuredTime] - self.replaced_inputs.seconds;
        unstored
            .clamp(0.0, self.lacking())
            .min(unexplained.max(0.0))
    }

    fn new_filled_seconds(&self) -> f64 {
        self.filled[Sum::MeasuredTime] - self.overlap()
    }

    /// What the counted inputs must be multiplied by, to stand for just the time that the original measured.
    fn share_of_counted(&self) -> Result<Share, SkipReason> {
        let (measured, inputs) = (self.original[Sum::MeasuredTime], self.counted_inputs);
        let mut share = Share::WHOLE;
        // Before format 3, a clock that was set back left inputs in this hour whose gas went into the next.
        // No file replaces such time, so the surplus is all in the counted inputs.
        if self.stored_seconds > measured + MOST_SURPLUS {
            let replaced = self.replaced_inputs;
            let unreplaced = (self.stored_seconds - replaced.seconds).max(SLACK);
            share.of_time = (measured - replaced.seconds).max(0.0) / unreplaced;
            share.of_flow = if inputs.integral > 0.0 {
                (self.original_integral() - replaced.integral).max(0.0) / inputs.integral
            } else {
                share.of_time
            };
        }
        let rest = self.lacking() - self.overlap();
        if rest >= SLACK {
            let integral = self.lacking_integral(rest);
            let has_no_flow_to_scale = integral > 0.0 && inputs.integral == 0.0;
            // A crash loses up to a minute, however little of the hour was measured.
            let lost_in_crash = (measured - self.stored_seconds).min(MINUTE.seconds()) + SLACK;
            let most = (MOST_LACKING * measured).max(lost_in_crash);
            if rest > most || has_no_flow_to_scale || inputs.seconds == 0.0 {
                return Err(match self.failure {
                    Some(cause) => SkipReason::NoValue(cause),
                    None if self.stored_seconds == 0.0 => SkipReason::NoInputs,
                    None => SkipReason::SomeInputs,
                });
            }
            share.of_time += rest / inputs.seconds;
            if integral > 0.0 {
                share.of_flow += integral / inputs.integral;
            }
        }
        Ok(share)
    }

    /// Why the hour has less measured time than it had.
    pub(super) fn cause_of_loss(&self) -> SkipReason {
        self.still_bad
            .map_or(SkipReason::SomeInputs, SkipReason::NoValue)
    }

    /// The whole hour afresh.
    pub(super) fn whole(&self) -> Result<Record, SkipReason> {
        if let Some(conflict) = &self.conflict {
            return Err(SkipReason::Conflict(conflict.clone()));
        }
        let mut record = self.original.blank();
        record
            .sums
            .add_share(&self.counted, self.share_of_counted()?);
        record.sums.add_share(&self.formerly_bad, Share::WHOLE);
        record.sums.add_share(&self.filled, Share::WHOLE);
        record.recount_gap(self.original);
        record.sums.flags = self.flags;
        let is_all_replaced = self.replaced_inputs.seconds > 0.0
            && self.counted_inputs.seconds < SLACK
            && record[Sum::GapTime] == 0.0;
        let events = if is_all_replaced {
            self.filled_faults
        } else {
            self.events()
        };
        record.sums.flags.merge(self.lasting(events));
        for spec in &self.specs {
            record.note_configs(&spec.config_id());
        }
        if record.configs.is_empty() {
            record.configs.clone_from(&self.original.configs);
        }
        record.mark_filled(self.new_filled_seconds());
        Ok(record)
    }

    /// `latest` with only the filled time added. `None` if that adds nothing.
    pub(super) fn only_filled(&self, latest: &Record) -> Option<Record> {
        let new_seconds = self.new_filled_seconds();
        let seconds = new_seconds - latest[Sum::FilledTime];
        if seconds < SLACK {
            return None;
        }
        let counted_before = self.lacking_integral(self.overlap())
            / self.filled[Sum::IntegralValue].max(f64::MIN_POSITIVE);
        let share = Share {
            of_flow: (1.0 - counted_before).max(0.0) * seconds / new_seconds,
            of_time: seconds / self.filled[Sum::MeasuredTime],
        };
        // The rest of the hour stays as it was, so only the filled time's settings are applied.
        let mut record = latest.clone();
        record.sums = latest.sums.with_format_2_sums();
        record.sums.add_share(&self.filled, share);
        record.recount_gap(latest);
        let flags = &mut record.sums.flags;
        flags.merge(chain_flags(self.filled.flags));
        flags.merge(self.filled_faults);
        if latest[Sum::MeasuredTime] == 0.0 {
            record.configs.clear();
        }
        for spec in &self.filled_specs {
            record.note_configs(&spec.config_id());
        }
        record.mark_filled(new_seconds);
        Some(record)
    }
}
