//! A clock that ran ahead and was set back has closed records for times that come again.
//!
//! Stored records never change, so they are joined as they are read.

use crate::meter::supplement::Record;
use crate::meter::totals::Sum;
use crate::physics::flags::Finding;

/// Makes one record of each period from a meter's records of one kind, which come in the order stored.
pub(super) fn one_for_each_period(records: Vec<Record>) -> Vec<Record> {
    if records.is_sorted_by(|earlier, later| earlier.period.end <= later.period.start) {
        return records;
    }
    let mut kept = without_covered_gaps(records);
    kept.sort_by_key(|record| record.period.start);
    kept.dedup_by(|later, earlier| {
        let overlaps = later.period.start < earlier.period.end;
        if overlaps {
            join(earlier, later);
        }
        overlaps
    });
    kept
}

/// The time that the wrong clock skipped was no gap.
fn without_covered_gaps(records: Vec<Record>) -> Vec<Record> {
    let mut kept = Vec::with_capacity(records.len());
    let mut next_start = i64::MAX;
    for record in records.into_iter().rev() {
        let period = &record.period;
        if period.tally[Sum::MeasuredTime] > 0.0 || period.end <= next_start {
            next_start = next_start.min(period.start);
            kept.push(record);
        }
    }
    kept.reverse();
    kept
}

fn join(record: &mut Record, other: &Record) {
    record.supplement.add(&other.supplement, 1.0);
    let period = &mut record.period;
    period.end = period.end.max(other.period.end);
    period.note_configs(&other.period.configs);
    period.tally.add(&other.period.tally, 1.0);
    period.tally[Sum::GapTime] = period.unmeasured_time();
    period.tally.flags.raise(Finding::ClockStep);
}
