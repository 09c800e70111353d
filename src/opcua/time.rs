//! Between OPC UA's time and ours.

use crate::time::{Millis, Time};
use async_opcua::types::DateTime;
use std::ops::{Add, Sub};

/// Milliseconds from 1601, where OPC UA time begins, to 1970.
const UNIX_EPOCH: i64 = 11_644_473_600_000;
pub(crate) const TICKS_PER_MILLISECOND: i64 = 10_000;

/// A count of 100 ns: a moment since 1601, or the time between two.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Ticks(pub i64);

impl Ticks {
    /// A peer's time, held to the years 1601 to 9999, so that no sum or difference of two overflows.
    pub(crate) fn of(time: DateTime) -> Ticks {
        Ticks(time.ticks().clamp(0, DateTime::endtimes_ticks()))
    }

    /// The whole millisecond at or before it.
    pub(crate) fn floor(self) -> Time {
        Time(self.0.div_euclid(TICKS_PER_MILLISECOND) - UNIX_EPOCH)
    }

    /// The whole millisecond at or after it.
    pub(crate) fn ceil(self) -> Time {
        self.floor() + Millis((self.0 % TICKS_PER_MILLISECOND != 0).into())
    }
}

impl Add for Ticks {
    type Output = Ticks;
    fn add(self, other: Ticks) -> Ticks {
        Ticks(self.0 + other.0)
    }
}

impl Sub for Ticks {
    type Output = Ticks;
    fn sub(self, other: Ticks) -> Ticks {
        Ticks(self.0 - other.0)
    }
}

impl From<Ticks> for DateTime {
    fn from(ticks: Ticks) -> DateTime {
        DateTime::from(ticks.0)
    }
}

impl From<Time> for Ticks {
    fn from(time: Time) -> Ticks {
        let since_1601 = time.0.saturating_add(UNIX_EPOCH);
        Ticks(since_1601.saturating_mul(TICKS_PER_MILLISECOND))
    }
}

pub(crate) fn date_time(time: Time) -> DateTime {
    Ticks::from(time).into()
}

/// Rounded down.
pub(crate) fn time_of(time: DateTime) -> Time {
    Ticks(time.ticks()).floor()
}
