//! A clock that ran ahead and was set back has closed records for times that come again.
//!
//! Stored records never change, so they are joined as they are read.

use super::long_records::is_long;
use crate::accounting::Record;
use crate::physics::flags::Finding;
use crate::time::Time;

/// Makes one record of each period from a meter's records of one kind, which come in the order of their starts.
pub(super) fn one_for_each_period(
    records: impl Iterator<Item = Record>,
) -> impl Iterator<Item = Record> {
    let mut records = records.peekable();
    std::iter::from_fn(move || {
        let mut record = records.next()?;
        while let Some(later) = records.next_if(|later| later.start < record.end) {
            join(&mut record, &later);
        }
        Some(record)
    })
}

/// The time that the wrong clock skipped was no gap. The records come in the order stored.
/// A long one is kept, since only some of its periods may be covered.
pub(super) fn without_covered_gaps(records: Vec<Record>) -> Vec<Record> {
    let mut kept = Vec::with_capacity(records.len());
    let mut next_start = Time::MAX;
    for record in records.into_iter().rev() {
        if record.sums.has_measured() || record.end <= next_start || is_long(&record) {
            next_start = next_start.min(record.start);
            kept.push(record);
        }
    }
    kept.reverse();
    kept
}

fn join(record: &mut Record, other: &Record) {
    record.note_configs(&other.configs);
    record.sums.add(&other.sums, 1.0);
    record.extend_to(record.end.max(other.end));
    record.flag(Finding::ClockStep);
}
