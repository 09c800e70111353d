//! Wall-clock time, in the whole milliseconds that records and the database count in.
//!
//! Monotonic time is a [`Duration`] since some fixed moment. It measures gas; a [`Time`] only dates it.

mod calendar;

pub use calendar::Calendar;
pub(crate) use calendar::name_of_zone;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use std::ops::{Add, AddAssign, Div, Mul, Neg, Range, Sub};
use std::time::Duration;

pub(crate) const SECOND: Millis = Millis(1000);
pub(crate) const MINUTE: Millis = Millis(60_000);
pub(crate) const HOUR: Millis = Millis(3_600_000);
pub(crate) const DAY: Millis = Millis(86_400_000);

/// A moment: milliseconds since 1970, UTC. Sums stop at [`Time::MIN`] and [`Time::MAX`].
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
pub(crate) struct Time(pub i64);

/// A length of wall-clock time. It is negative for a step back.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Millis(pub i64);

impl Time {
    pub(crate) const MIN: Time = Time(i64::MIN);
    pub(crate) const MAX: Time = Time(i64::MAX);
    pub(crate) const EPOCH: Time = Time(0);
    pub(crate) const ALWAYS: Range<Time> = Time::MIN..Time::MAX;

    /// By the system's clock.
    pub(crate) fn now() -> Time {
        Timestamp::now().into()
    }

    /// It is limited to the years that a timestamp can hold.
    pub(crate) fn timestamp(self) -> Timestamp {
        let limit = if self.0 < 0 {
            Timestamp::MIN
        } else {
            Timestamp::MAX
        };
        Timestamp::from_millisecond(self.0).unwrap_or(limit)
    }

    /// The last multiple of `step` at or before it.
    pub(crate) fn floor(self, step: Millis) -> Time {
        self - Millis(self.0.rem_euclid(step.0))
    }

    /// The first multiple of `step` at or after it.
    pub(crate) fn ceil(self, step: Millis) -> Time {
        (self + step - Millis(1)).floor(step)
    }

    pub(crate) fn midpoint(self, other: Time) -> Time {
        Time(self.0.midpoint(other.0))
    }

    /// Days since 1970, which is how the physics counts time.
    pub(crate) fn days(self) -> f64 {
        (self - Time::EPOCH) / DAY
    }

    /// The span that holds this moment alone.
    pub(crate) fn alone(self) -> Range<Time> {
        self..self + Millis(1)
    }
}

/// The time that two spans share. It is empty if they share none.
pub(crate) fn overlap(a: &Range<Time>, b: &Range<Time>) -> Range<Time> {
    a.start.max(b.start)..a.end.min(b.end)
}

/// A span cut into pieces of this length. The last may be shorter.
pub(crate) fn pieces(span: Range<Time>, length: Millis) -> impl Iterator<Item = Range<Time>> {
    let starts = std::iter::successors(Some(span.start), move |start| Some(*start + length));
    let starts = starts.take_while(move |start| *start < span.end);
    starts.map(move |start| start..span.end.min(start + length))
}

/// The whole minutes that a span touches.
pub(crate) fn whole_minutes(span: &Range<Time>) -> Range<Time> {
    span.start.floor(MINUTE)..span.end.ceil(MINUTE)
}

impl Millis {
    pub(crate) const ZERO: Millis = Millis(0);

    pub(crate) const fn times(self, factor: i64) -> Millis {
        Millis(self.0.saturating_mul(factor))
    }

    pub(crate) fn abs(self) -> Millis {
        Millis(self.0.saturating_abs())
    }

    pub(crate) fn seconds(self) -> f64 {
        self / SECOND
    }

    /// Zero if it is negative.
    pub(crate) fn duration(self) -> Duration {
        Duration::from_millis(self.0.max(0).unsigned_abs())
    }
}

impl From<Timestamp> for Time {
    fn from(timestamp: Timestamp) -> Time {
        Time(timestamp.as_millisecond())
    }
}

impl From<Duration> for Millis {
    fn from(duration: Duration) -> Millis {
        Millis(duration.as_millis().try_into().unwrap_or(i64::MAX))
    }
}

/// In UTC, as RFC 3339.
impl std::fmt::Display for Time {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        self.timestamp().fmt(f)
    }
}

impl<Length: Into<Millis>> Add<Length> for Time {
    type Output = Time;

    fn add(self, length: Length) -> Time {
        Time(self.0.saturating_add(length.into().0))
    }
}

impl<Length: Into<Millis>> AddAssign<Length> for Time {
    fn add_assign(&mut self, length: Length) {
        *self = *self + length;
    }
}

impl<Length: Into<Millis>> Sub<Length> for Time {
    type Output = Time;

    fn sub(self, length: Length) -> Time {
        self + -length.into()
    }
}

impl Sub for Time {
    type Output = Millis;

    fn sub(self, earlier: Time) -> Millis {
        Millis(self.0.saturating_sub(earlier.0))
    }
}

impl Add for Millis {
    type Output = Millis;

    fn add(self, other: Millis) -> Millis {
        Millis(self.0.saturating_add(other.0))
    }
}

impl Neg for Millis {
    type Output = Millis;

    fn neg(self) -> Millis {
        Millis(self.0.saturating_neg())
    }
}

impl Mul<f64> for Millis {
    type Output = Millis;

    fn mul(self, factor: f64) -> Millis {
        Millis((self.0 as f64 * factor) as i64)
    }
}

impl Div for Millis {
    type Output = f64;

    fn div(self, other: Millis) -> f64 {
        self.0 as f64 / other.0 as f64
    }
}

/// Spans in order, with those that touch made one.
pub(crate) fn joined(mut spans: Vec<Range<Time>>) -> Vec<Range<Time>> {
    spans.sort_by_key(|span| span.start);
    spans.dedup_by(|later, earlier| {
        let touches = later.start <= earlier.end;
        if touches {
            earlier.end = earlier.end.max(later.end);
        }
        touches
    });
    spans
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn minutes_are_whole_on_both_sides_of_1970_and_sums_do_not_overflow() {
        let minutes = whole_minutes(&(Time(-1)..Time(60_001)));
        assert_eq!(minutes, Time(-60_000)..Time(120_000));
        assert_eq!(whole_minutes(&minutes), minutes);
        assert_eq!(Time::MAX + Duration::MAX, Time::MAX);
        assert_eq!(Time::MIN - DAY, Time::MIN);
    }
}
