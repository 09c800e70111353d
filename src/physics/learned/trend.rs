//! The ratio from the tests alone: the latest is used, and its uncertainty grows at the rate that the well has changed.
//!
//! The ratio's logarithm is taken to scatter from day to day, and to wander as a random walk.
//! One factor scales the variance of both, and is estimated from the steps between the tests.

use super::{Estimate, skew};

// Standard deviations of ln ratio on a typical well.
const DAILY_SCATTER: f64 = 0.1;
const DAILY_DRIFT: f64 = 0.03;

/// The prior standard deviation of the logarithm of a well's factor.
const VARIABILITY_PRIOR: f64 = 1.2;
/// A step counts for at most a factor of 3, so that one wrong test does not widen a year.
const LARGEST_STEP: f64 = 1.1;
/// Added to a ratio before its logarithm is taken, so that a dry well may become a wet one.
const DRY_RATIO: f64 = 0.01;
/// A drier well changes by as much as one with this ratio.
const LEAST_DRIFTING_RATIO: f64 = 0.05;
const MOST_STEPS: usize = 40;

#[derive(Clone, Copy, Debug)]
struct TestRatio {
    day: f64,
    ratio: f64,
    /// Of ln ratio.
    variance: f64,
}

/// From one test to the next.
#[derive(Clone, Copy, Debug)]
struct Step {
    /// Of ln ratio.
    change: f64,
    /// The variance that the two tests' own errors explain.
    noise: f64,
    /// The variance that a typical well would add.
    typical: f64,
}

/// Of a ratio whose logarithm has this variance.
fn spread(ratio: f64, variance: f64) -> f64 {
    let deviation = variance.sqrt();
    ratio.hypot(LEAST_DRIFTING_RATIO) * 2.0 * deviation * skew(deviation)
}

fn log_change(from: f64, to: f64) -> f64 {
    ((to + DRY_RATIO) / (from + DRY_RATIO)).ln()
}

/// The variance of a typical well's change of ln ratio over some days.
fn typical_change(days: f64) -> f64 {
    2.0 * DAILY_SCATTER.powi(2) * -(-days).exp_m1() + DAILY_DRIFT.powi(2) * days
}

#[derive(Clone, Debug)]
pub(crate) struct Trend {
    latest: Option<TestRatio>,
    steps: Vec<Step>,
    /// This well's variance over a typical one's.
    variability: f64,
}

impl Default for Trend {
    fn default() -> Trend {
        Trend {
            latest: None,
            steps: Vec::new(),
            variability: 1.0,
        }
    }
}

impl Trend {
    /// `deviation` is the standard deviation of the test's ln ratio.
    pub(crate) fn add(&mut self, day: f64, ratio: f64, deviation: f64) {
        let variance = deviation * deviation;
        let Some(before) = self.latest.replace(TestRatio {
            day,
            ratio,
            variance,
        }) else {
            return;
        };
        if self.steps.len() == MOST_STEPS {
            self.steps.remove(0);
        }
        let change = log_change(before.ratio, ratio);
        self.steps.push(Step {
            change: change.abs().min(LARGEST_STEP),
            noise: variance + before.variance,
            typical: typical_change((day - before.day).abs()),
        });
        self.variability = self.mean_factor();
    }

    /// The factor's mean over its posterior, on a grid of its logarithm.
    fn mean_factor(&self) -> f64 {
        let log_posterior = |log_factor: f64| {
            let misfit = |step: &Step| {
                let variance = step.noise + log_factor.exp() * step.typical;
                step.change.powi(2) / variance + variance.ln()
            };
            // The prior's mean is a factor of 1.
            let prior = (log_factor / VARIABILITY_PRIOR + VARIABILITY_PRIOR / 2.0).powi(2);
            -0.5 * (prior + self.steps.iter().map(misfit).sum::<f64>())
        };
        let grid: Vec<f64> = (-12..=16).map(|step| 0.5 * f64::from(step)).collect();
        let logs: Vec<f64> = grid.iter().copied().map(log_posterior).collect();
        let peak = logs.iter().copied().fold(f64::NEG_INFINITY, f64::max);
        let (mut sum, mut weights) = (0.0, 0.0);
        for (log_factor, log) in grid.iter().zip(logs) {
            sum += (log - peak + log_factor).exp();
            weights += (log - peak).exp();
        }
        sum / weights
    }

    /// The same well, as seen from another test than its latest.
    pub(crate) fn anchored_at(&self, day: f64, ratio: f64, deviation: f64) -> Trend {
        let variance = deviation * deviation;
        Trend {
            latest: Some(TestRatio {
                day,
                ratio,
                variance,
            }),
            steps: Vec::new(),
            variability: self.variability,
        }
    }

    /// How many tests it has seen, up to its limit.
    pub(crate) fn tests(&self) -> usize {
        self.steps.len() + usize::from(self.latest.is_some())
    }

    /// The ratio on a day. `None` with no test.
    pub(crate) fn estimate(&self, day: f64) -> Option<Estimate> {
        self.after(|tested| self.variability * typical_change((day - tested).abs()))
    }

    /// The same for weighing against a tap, which sees changes that fall between the tests.
    /// So the well is never taken as calmer than a typical one a day after its test.
    pub(crate) fn cautious_estimate(&self, day: f64) -> Option<Estimate> {
        self.after(|tested| self.cautious_change(day - tested))
    }

    /// How far a ratio may have moved in some days, at k = 2. A test's own error is not in it.
    pub(crate) fn drift(&self, ratio: f64, days: f64) -> f64 {
        spread(ratio, self.variability * typical_change(days.abs()))
    }

    /// How many standard deviations a new test lies from the latest. Zero if it is the first.
    pub(crate) fn deviations_from_latest(&self, day: f64, ratio: f64, deviation: f64) -> f64 {
        self.latest.map_or(0.0, |latest| {
            let wandering = self.cautious_change(day - latest.day);
            log_change(latest.ratio, ratio).abs()
                / (latest.variance + deviation.powi(2) + wandering).sqrt()
        })
    }

    fn cautious_change(&self, days: f64) -> f64 {
        self.variability.max(1.0) * typical_change(days.abs().max(1.0))
    }

    fn after(&self, change_since: impl Fn(f64) -> f64) -> Option<Estimate> {
        let latest = self.latest?;
        Some(Estimate {
            value: latest.ratio,
            spread: spread(latest.ratio, latest.variance + change_since(latest.day)),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::Trend;

    fn monthly(ratios: impl Iterator<Item = f64>) -> Trend {
        let mut trend = Trend::default();
        for (month, ratio) in ratios.enumerate() {
            trend.add(30.0 * month as f64, ratio, 0.03);
        }
        trend
    }

    #[test]
    fn the_latest_test_holds_and_a_restless_well_is_forgotten_sooner() {
        let calm = monthly([0.3; 8].into_iter());
        let restless = monthly([0.5, 0.3].into_iter().cycle().take(8));
        let spread = |trend: &Trend, days: f64| trend.estimate(210.0 + days).unwrap().spread;
        assert_eq!(restless.estimate(240.0).unwrap().value, 0.3);
        assert_eq!(spread(&calm, 0.0), spread(&restless, 0.0));
        assert!(spread(&calm, 0.0) < spread(&calm, 30.0));
        assert!(4.0 * spread(&calm, 30.0) < spread(&restless, 30.0));
        // Its next step, of 0.2, must be within the figure.
        assert!(spread(&restless, 30.0) > 0.2);
    }
}
