//! One closed hour, worked out again from its minutes.
//!
//! A crash loses the inputs of its open minute, though the record has that gas. The record's integral
//! value says how much gas it was, so it is neither dropped nor, once the minute is filled, counted twice.

use crate::meter::calendar::timestamp;
use crate::meter::learning::Hindsight;
use crate::meter::summary::{MINUTE, Minute, Part};
use crate::meter::supplement::{Extra, Record};
use crate::meter::totals::Sum;
use crate::physics::flags::{Finding, Flag, Flags};

/// Seconds that are put down to rounding.
const SLACK: f64 = 0.05;
/// Of an hour's measured time: so much may be made up from the rest of it.
const MOST_LACKING: f64 = 0.1;

/// Why an hour is left alone.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Obstacle {
    NoInputs,
    SomeInputs,
    NoValue(Flag),
    NoNeighbours,
}

impl std::fmt::Display for Obstacle {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        match self {
            Obstacle::NoInputs => write!(f, "no stored inputs"),
            Obstacle::SomeInputs => write!(f, "too few stored inputs"),
            Obstacle::NoValue(flag) => write!(
                f,
                "the present config gives no value for the stored inputs ({flag})"
            ),
            Obstacle::NoNeighbours => write!(f, "no measured hour on each side to estimate from"),
        }
    }
}

/// How much of another record to add.
#[derive(Clone, Copy)]
pub(super) struct Share {
    pub of_flow: f64,
    pub of_time: f64,
}

impl Share {
    pub(super) const fn of_both(share: f64) -> Share {
        Share {
            of_flow: share,
            of_time: share,
        }
    }
}

impl Record {
    pub(super) fn seconds(&self, time: Sum) -> f64 {
        self.period.tally[time]
    }

    fn integral(&self) -> f64 {
        self.supplement.amount(Extra::IntegralValue)
    }

    /// Adds neither flags nor gap time, nor what was filled or estimated.
    pub(super) fn add_share(&mut self, other: &Record, share: Share) {
        let sums = self
            .period
            .tally
            .sums
            .iter_mut()
            .zip(other.period.tally.sums);
        for (place, (sum, part)) in sums.enumerate() {
            if place < Sum::MeasuredTime as usize {
                *sum += part * share.of_flow;
            } else if place != Sum::GapTime as usize {
                *sum += part * share.of_time;
            }
        }
        let mut flows = other.supplement;
        flows[Extra::FilledTime] = None;
        flows[Extra::EstimatedTime] = None;
        if share.of_flow > 0.0 || share.of_time > 0.0 {
            self.supplement.add(&flows, share.of_flow);
        }
    }

    /// What has a number and had none in `before` is no gap any more.
    pub(super) fn settle_gap(&mut self, before: &Record) {
        let whole = before.seconds(Sum::GapTime) + before.seconds(Sum::MeasuredTime);
        let gap = whole - self.seconds(Sum::MeasuredTime);
        self.period.tally[Sum::GapTime] = if gap < SLACK {
            0.0
        } else {
            (gap * 1e3).round() / 1e3
        };
    }

    fn mark_filled(&mut self, seconds: f64) {
        if seconds >= SLACK {
            self.supplement[Extra::FilledTime] = Some((seconds * 1e3).round() / 1e3);
            self.period.tally.flags.raise(Finding::Filled);
        }
    }
}

/// Whether a flag tells of what happened at the time, which no recalculation changes or can find again.
fn is_of_its_time(flag: Flag) -> bool {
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

pub(super) fn of_their_time(flags: Flags) -> Flags {
    flags.iter().filter(|flag| is_of_its_time(*flag)).collect()
}

/// The rest: those that the chain finds from the averages.
fn of_the_chain(flags: Flags) -> Flags {
    flags.iter().filter(|flag| !is_of_its_time(*flag)).collect()
}

pub(super) struct Recomputed<'a> {
    original: &'a Record,
    /// Of the time that the original has a number for.
    counted: Record,
    /// Of time that had inputs and no number.
    regained: Record,
    filled: Record,
    /// Counted seconds that have inputs, whether the chain has a value for them now or not.
    stored_seconds: f64,
    flags: Flags,
    filled_faults: Flags,
    failure: Option<Flag>,
}

impl<'a> Recomputed<'a> {
    pub(super) fn new(original: &'a Record) -> Recomputed<'a> {
        Recomputed {
            original,
            counted: original.blank(),
            regained: original.blank(),
            filled: original.blank(),
            stored_seconds: 0.0,
            flags: of_their_time(original.period.tally.flags),
            filled_faults: Flags::default(),
            failure: None,
        }
    }

    /// Minutes must come in the order of time.
    pub(super) fn take(&mut self, minute: &Minute, hindsight: &mut Hindsight) {
        let mut parts: Vec<&Part> = minute.parts.iter().collect();
        parts.sort_by_key(|part| part.from);
        for Part {
            from,
            to,
            summary,
            is_filled,
        } in parts
        {
            let [from, to] = [from, to].map(|offset| minute.index * MINUTE + i64::from(*offset));
            // A record begins within a minute where a meter was removed and came back.
            let period = &self.original.period;
            if !(period.start..period.end).contains(&from.midpoint(to)) {
                continue;
            }
            let sum = if *is_filled {
                self.filled_faults.merge(minute.faults);
                &mut self.filled
            } else if summary.was_bad {
                &mut self.regained
            } else {
                self.stored_seconds += summary.seconds;
                &mut self.counted
            };
            match hindsight
                .meter_at(from)
                .recalculate(summary, timestamp(from))
            {
                Ok(second) => {
                    sum.period.tally.add(&second.tally, summary.seconds);
                    sum.supplement.add(&second.supplement, summary.seconds);
                    self.flags.merge(of_the_chain(second.tally.flags));
                }
                Err(cause) => {
                    self.flags.raise(cause);
                    self.failure = self
                        .failure
                        .or((!is_filled && !summary.was_bad).then_some(cause));
                }
            }
        }
    }

    /// Seconds that the original has a number for, and we have none.
    fn lacking(&self) -> f64 {
        let lacking =
            self.original.seconds(Sum::MeasuredTime) - self.counted.seconds(Sum::MeasuredTime);
        if lacking < SLACK { 0.0 } else { lacking }
    }

    /// The share of the hour's flow that is made up from the rest of it.
    pub(super) fn made_up(&self) -> f64 {
        let integral = self.lacking_integral(self.lacking() - self.overlap());
        if integral > 0.0 {
            integral / (integral + self.counted.integral())
        } else {
            0.0
        }
    }

    /// The integral value of so many of those seconds.
    fn lacking_integral(&self, seconds: f64) -> f64 {
        let original = self.original.clone().with_later_sums();
        let of_all = (original.integral() - self.counted.integral()).max(0.0);
        if seconds > 0.0 {
            of_all * seconds / self.lacking()
        } else {
            0.0
        }
    }

    /// Filled seconds that the original may have counted. In doubt, it has.
    fn overlap(&self) -> f64 {
        let unstored = self.original.seconds(Sum::MeasuredTime) - self.stored_seconds;
        unstored
            .clamp(0.0, self.lacking())
            .min(self.filled.seconds(Sum::MeasuredTime))
    }

    fn new_filled_seconds(&self) -> f64 {
        self.filled.seconds(Sum::MeasuredTime) - self.overlap()
    }

    /// The whole hour afresh.
    pub(super) fn whole(&self, config: &str) -> Result<Record, Obstacle> {
        let measured = self.original.seconds(Sum::MeasuredTime);
        let rest = self.lacking() - self.overlap();
        let mut share = Share::of_both(1.0);
        if rest >= SLACK {
            let integral = self.lacking_integral(rest);
            let has_no_likeness = integral > 0.0 && self.counted.integral() == 0.0;
            if rest > MOST_LACKING * measured || has_no_likeness {
                return Err(match self.failure {
                    Some(cause) => Obstacle::NoValue(cause),
                    None if self.stored_seconds == 0.0 => Obstacle::NoInputs,
                    None => Obstacle::SomeInputs,
                });
            }
            share.of_time += rest / self.counted.seconds(Sum::MeasuredTime);
            if integral > 0.0 {
                share.of_flow += integral / self.counted.integral();
            }
        }
        let mut record = self.original.blank();
        record.add_share(&self.counted, share);
        record.add_share(&self.regained, Share::of_both(1.0));
        record.add_share(&self.filled, Share::of_both(1.0));
        record.settle_gap(self.original);
        record.period.tally.flags = self.flags;
        record.period.tally.flags.merge(self.filled_faults);
        record.period.configs = config.to_owned();
        record.mark_filled(self.new_filled_seconds());
        Ok(record)
    }

    /// `latest` with only the filled time added. `None` if that adds nothing.
    pub(super) fn only_filled(&self, latest: &Record, config: &str) -> Option<Record> {
        let new_seconds = self.new_filled_seconds();
        let seconds = new_seconds - latest.supplement.amount(Extra::FilledTime);
        if seconds < SLACK {
            return None;
        }
        let counted_before =
            self.lacking_integral(self.overlap()) / self.filled.integral().max(f64::MIN_POSITIVE);
        let share = Share {
            of_flow: (1.0 - counted_before).max(0.0) * seconds / new_seconds,
            of_time: seconds / self.filled.seconds(Sum::MeasuredTime),
        };
        let mut record = latest.clone().with_later_sums();
        record.add_share(&self.filled, share);
        record.settle_gap(latest);
        let flags = &mut record.period.tally.flags;
        flags.merge(of_the_chain(self.filled.period.tally.flags));
        flags.merge(self.filled_faults);
        if latest.seconds(Sum::MeasuredTime) == 0.0 {
            record.period.configs.clear();
        }
        record.period.note_configs(config);
        record.mark_filled(new_seconds);
        Some(record)
    }
}
