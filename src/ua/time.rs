//! Between OPC UA's time and ours, which is in milliseconds since 1970.

use opcua::types::DateTime;

/// Milliseconds from 1601, where OPC UA time begins, to 1970.
const UNIX_EPOCH: i64 = 11_644_473_600_000;
pub(crate) const TICKS_PER_MILLISECOND: i64 = 10_000;

pub(crate) fn date_time(millis: i64) -> DateTime {
    DateTime::from(ticks(millis))
}

pub(crate) fn ticks(millis: i64) -> i64 {
    millis
        .saturating_add(UNIX_EPOCH)
        .saturating_mul(TICKS_PER_MILLISECOND)
}

/// Rounded down.
pub(crate) fn millis_of(time: DateTime) -> i64 {
    time.ticks() / TICKS_PER_MILLISECOND - UNIX_EPOCH
}
