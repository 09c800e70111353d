//! Running totals. Each reading counts until the next one, on monotonic time.

use super::{Sum, Sums};
use std::time::Duration;

/// The place of a totalled sum among the totals. With `Sum::COUNT`, it is how many there are.
const fn totals_before(end: usize) -> usize {
    let mut count = 0;
    let mut place = 0;
    while place < end {
        count += Sum::ALL[place].is_totalled() as usize;
        place += 1;
    }
    count
}

const COUNT: usize = totals_before(Sum::COUNT);
const TOTALLED: [Sum; COUNT] = {
    let mut totalled = [Sum::GasMass; COUNT];
    let mut place = 0;
    while place < Sum::COUNT {
        if Sum::ALL[place].is_totalled() {
            totalled[totals_before(place)] = Sum::ALL[place];
        }
        place += 1;
    }
    totalled
};

/// The amount of each totalled [`Sum`] since the last reset. It is `None` until its flow has been known.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Totals([Option<f64>; COUNT]);

impl Default for Totals {
    fn default() -> Totals {
        Totals(TOTALLED.map(|sum| matches!(sum, Sum::GasMass | Sum::LiquidMass).then_some(0.0)))
    }
}

impl Totals {
    pub(crate) const SUMS: [Sum; COUNT] = TOTALLED;

    fn place(sum: Sum) -> Option<usize> {
        TOTALLED.iter().position(|totalled| *totalled == sum)
    }

    pub(crate) fn get(&self, sum: Sum) -> Option<f64> {
        self.0[Totals::place(sum)?]
    }

    /// Zero while it is unknown.
    pub(crate) fn amount(&self, sum: Sum) -> f64 {
        self.get(sum).unwrap_or(0.0)
    }

    pub(crate) fn set(&mut self, sum: Sum, total: Option<f64>) {
        if let Some(place) = Totals::place(sum) {
            self.0[place] = total;
        }
    }

    /// Makes a total zero if it is unknown.
    pub(crate) fn start(&mut self, sum: Sum) {
        self.set(sum, Some(self.amount(sum)));
    }

    fn add(&mut self, each_second: &Sums, seconds: f64) {
        for (total, sum) in self.0.iter_mut().zip(TOTALLED) {
            let has_begun = sum.is_optional() && each_second.get(sum).is_some();
            if total.is_some() || has_begun || each_second[sum] > 0.0 {
                *total.get_or_insert(0.0) += each_second[sum] * seconds;
            }
        }
    }

    /// Takes away what had been counted at a reset.
    pub(crate) fn subtract(&mut self, earlier: &Totals) {
        for (total, earlier) in self.0.iter_mut().zip(earlier.0) {
            *total = total.map(|total| total - earlier.unwrap_or(0.0));
        }
    }
}

/// The time from one reading to the next, and what each second of it held.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Interval {
    pub length: Duration,
    pub each_second: Sums,
}

/// Adds up a meter's readings.
#[derive(Clone, Debug, Default)]
pub(crate) struct Totaliser {
    pub totals: Totals,
    /// The monotonic time that has been counted. `None` before the first reading.
    counted_until: Option<Duration>,
    /// One second of the latest reading.
    each_second: Sums,
}

impl Totaliser {
    pub(crate) fn counted_until(&self) -> Option<Duration> {
        self.counted_until
    }

    /// From `now` on, each second holds these sums.
    pub(crate) fn set_rates(&mut self, now: Duration, each_second: Sums) {
        // A total starts at zero with the first value of its flow.
        self.totals.add(&each_second, 0.0);
        self.counted_until = Some(now);
        self.each_second = each_second;
    }

    /// Counts the latest reading up to `now`. If that is more than `max_gap`, all of it is a gap.
    pub(crate) fn count(&mut self, now: Duration, max_gap: Duration) -> Option<Interval> {
        let length = now.saturating_sub(self.counted_until?);
        self.counted_until = Some(now);
        let each_second = if length > max_gap {
            Sums::gap()
        } else {
            self.each_second
        };
        self.totals.add(&each_second, length.as_secs_f64());
        Some(Interval {
            length,
            each_second,
        })
    }
}
