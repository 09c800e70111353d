//! Before format 3, a long outage was revised as one record, with all its filled gas in it.
//!
//! Such a revision is shared among its hours as it is read, by the flow in the inputs that were filled in.
//! What has no inputs, because it was estimated or they have passed their age, is spread evenly over the rest.

use super::MeterId;
use super::packing::unpack;
use super::revisions::Revision;
use crate::accounting::{Record, Share, Sum};
use crate::physics::flags::Finding;
use crate::time::{MINUTE, Time};
use rusqlite::{Connection, Result, Row, params};
use std::ops::Range;

/// Seconds that are put down to rounding.
const SLACK: f64 = 0.5;

/// Flow whose time is known.
#[derive(Clone, Copy, Default)]
struct Amount {
    seconds: f64,
    integral: f64,
}

impl Amount {
    fn measured_in(record: &Record) -> Amount {
        Amount {
            seconds: record[Sum::MeasuredTime],
            integral: record.sums.with_format_2_sums()[Sum::IntegralValue],
        }
    }

    fn plus(self, other: Amount) -> Amount {
        Amount {
            seconds: self.seconds + other.seconds,
            integral: self.integral + other.integral,
        }
    }
}

struct FilledMinute {
    start: Time,
    amount: Amount,
}

fn filled_minute(row: &Row) -> Result<FilledMinute> {
    let bytes = row.get_ref("parts")?.as_blob().unwrap_or_default();
    let parts = unpack(bytes).unwrap_or_default();
    let amounts = parts.iter().map(|part| Amount {
        seconds: part.summary.seconds,
        integral: part.summary.seconds * part.summary.integral_value(false),
    });
    Ok(FilledMinute {
        start: Time::EPOCH + MINUTE.times(row.get("minute")?),
        amount: amounts.fold(Amount::default(), Amount::plus),
    })
}

fn total(minutes: &[FilledMinute]) -> Amount {
    let amounts = minutes.iter().map(|minute| minute.amount);
    amounts.fold(Amount::default(), Amount::plus)
}

/// Zero of nothing.
fn fraction(part: f64, whole: f64) -> f64 {
    if whole > 0.0 { part / whole } else { 0.0 }
}

pub(super) struct LongRevision {
    whole: Revision,
    /// Oldest first.
    minutes: Vec<FilledMinute>,
    /// Those minutes, and what the original measured.
    dated: Amount,
    /// The rest of the revision.
    undated: Amount,
}

impl LongRevision {
    pub(super) fn read(
        connection: &Connection,
        meter: MeterId,
        original: &Record,
        whole: Revision,
    ) -> Result<LongRevision> {
        let mut select = connection.prepare_cached(
            "SELECT minute, parts FROM filled_inputs
             WHERE meter = ? AND minute >= ? / 60000 AND minute < ? / 60000 AND run <= ? ORDER BY minute",
        )?;
        let values = params![meter, original.start, original.end, whole.run.id];
        let minutes: Vec<_> = select
            .query_map(values, filled_minute)?
            .collect::<Result<_>>()?;
        let dated = total(&minutes).plus(Amount::measured_in(original));
        let all = Amount::measured_in(&whole.record);
        let mut undated = Amount::default();
        if all.seconds > dated.seconds + SLACK {
            undated.seconds = all.seconds - dated.seconds;
            undated.integral = (all.integral - dated.integral).max(0.0);
        }
        Ok(LongRevision {
            whole,
            minutes,
            dated,
            undated,
        })
    }

    pub(super) fn span(&self) -> Range<Time> {
        self.whole.record.span()
    }

    /// The part of it that falls in one of the original's hours.
    pub(super) fn share_of(&self, hour: &Record) -> Revision {
        let whole = &self.whole.record;
        let place = |time| self.minutes.partition_point(|it| it.start < time);
        let filled = total(&self.minutes[place(hour.start)..place(hour.end)]);
        let dated = filled.plus(Amount::measured_in(hour));
        let of_undated = fraction(
            ((hour.end - hour.start).seconds() - dated.seconds).max(0.0),
            (whole.end - whole.start).seconds() - self.dated.seconds,
        );
        let spread = Amount {
            seconds: self.undated.seconds * of_undated,
            integral: self.undated.integral * of_undated,
        };
        let (own, all) = (dated.plus(spread), self.dated.plus(self.undated));
        let mut share = Share::of_both(fraction(own.seconds, all.seconds));
        if all.integral > 0.0 {
            share.of_flow = own.integral / all.integral;
        }

        let mut record = hour.clone();
        if own.seconds > 0.0 {
            record = hour.blank();
            record.configs.clone_from(&whole.configs);
            record.sums.add_share(&whole.sums, share);
            record.sums.flags = whole.sums.flags;
            record.extend_to(hour.end);
            if record[Sum::GapTime] < SLACK {
                record[Sum::GapTime] = 0.0;
            }
            let estimated = whole[Sum::EstimatedTime] * of_undated;
            record[Sum::EstimatedTime] = estimated;
            record[Sum::FilledTime] = filled.seconds + (spread.seconds - estimated).max(0.0);
            // Gas that is spread evenly may belong to any of the hours.
            let in_doubt = (whole[Sum::UncertainTime] - whole[Sum::EstimatedTime]).max(0.0);
            let uncertain = in_doubt * share.of_time + spread.seconds;
            record[Sum::UncertainTime] = uncertain.min(record[Sum::MeasuredTime]);
            for (time, flag) in [
                (Sum::FilledTime, Finding::Filled),
                (Sum::EstimatedTime, Finding::Estimated),
            ] {
                if record[time] < SLACK {
                    record[time] = 0.0;
                    record.sums.flags.clear(flag);
                }
            }
        }
        Revision {
            record,
            run: self.whole.run.clone(),
            is_share: true,
        }
    }
}
