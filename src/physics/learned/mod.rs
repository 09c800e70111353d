//! The liquid model `learned`: what separator tests show of a third tap, and of the well.
//!
//! The method is our own, and every figure in it is an assumption that the tests can outweigh.
//! Times are days from any fixed moment, and a ratio is the liquid's mass over the gas's.

mod calibration;
mod matrix;
mod relation;
mod trend;

pub(crate) use calibration::{Calibration, Fitter, TapPoint, TapTest};
pub use relation::Relation;
pub(crate) use trend::Trend;

/// Of the logarithm of a tap's slope, before any test.
const MOST_SLOPE_DEVIATION: f64 = 0.7;

/// A value, with its expanded uncertainty (k = 2) in the same unit.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Estimate {
    pub value: f64,
    pub spread: f64,
}

impl Estimate {
    pub(crate) fn scaled(self, factor: f64) -> Estimate {
        Estimate {
            value: self.value * factor,
            spread: self.spread * factor,
        }
    }

    /// Weighs the tap's estimate against the last test's, each by its variance.
    ///
    /// Whether the well has moved is judged by `tested_spread`, the tap's spread where it was last
    /// tested: far from there it is unsure how much X has changed, but not that it has. A difference
    /// that the variances cannot explain is put down to the well, and the test then counts for less.
    pub(crate) fn combined_with_test(self, test: Estimate, tested_spread: f64) -> Estimate {
        let tap_variance = (self.spread.min(tested_spread) / 2.0).powi(2);
        let difference = test.value - self.value;
        let test_variance = (test.spread / 2.0)
            .powi(2)
            .max(difference.powi(2) - tap_variance);
        let test_weight = tap_variance / (tap_variance + test_variance);
        Estimate {
            value: self.value + test_weight * difference,
            spread: ((1.0 - test_weight) * self.spread_after(difference.abs(), tested_spread))
                .hypot(2.0 * test_weight * test_variance.sqrt()),
        }
    }

    /// The size of a clear `change` is known only as well as the tap's slope, whose error is a factor.
    fn spread_after(self, change: f64, tested_spread: f64) -> f64 {
        let clearness = (change / tested_spread - 1.0).clamp(0.0, 1.0);
        if clearness == 0.0 || self.spread <= tested_spread {
            return self.spread;
        }
        let of_slope = (self.spread.powi(2) - tested_spread.powi(2)).sqrt();
        let widening = skew((of_slope / (2.0 * change)).min(MOST_SLOPE_DEVIATION)) - 1.0;
        tested_spread.hypot(of_slope * (1.0 + clearness * widening))
    }
}

/// Widens two standard deviations to their upper side, for an error that is a factor.
/// `log_deviation` is the standard deviation of that factor's logarithm.
fn skew(log_deviation: f64) -> f64 {
    let twice = (2.0 * log_deviation).clamp(1e-9, 3.0);
    twice.exp_m1() / twice
}

#[cfg(test)]
mod tests {
    use super::Estimate;

    #[test]
    fn a_test_steadies_a_weak_tap_and_hardly_holds_back_one_that_has_jumped() {
        let test = Estimate {
            value: 0.1,
            spread: 0.03,
        };
        let weak = Estimate {
            value: 0.11,
            spread: 0.03,
        };
        let steadied = weak.combined_with_test(test, 0.03);
        assert!((steadied.value - 0.105).abs() < 1e-12);
        assert!((steadied.spread - 0.03 / 2_f64.sqrt()).abs() < 1e-12);
        let jumped = Estimate {
            value: 0.3,
            spread: 0.5,
        };
        let followed = jumped.combined_with_test(test, 0.03);
        assert!(followed.value > 0.298 && followed.spread > 0.49);
    }
}
