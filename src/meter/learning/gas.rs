//! The meter's gas against the tests'.

/// The bias is judged on this many of the latest tests.
const MOST_COMPARED: usize = 8;
/// In ln: under 25 % a difference may be the meter's bias, and is not taken for a slip.
const LEAST_SLIP: f64 = 0.22;
/// The same with no earlier test to go by: a factor of 2.
const LEAST_FIRST_SLIP: f64 = std::f64::consts::LN_2;

#[derive(Clone, Copy, Debug)]
pub(super) struct GasDifference {
    /// kg/s, at the test's own ratio of liquid.
    pub metered: f64,
    pub tested: f64,
    /// The test's standard deviation, as a fraction.
    pub deviation: f64,
    /// At k = 2, without the liquid's share.
    pub meter_uncertainty: f64,
}

impl GasDifference {
    fn log(&self) -> f64 {
        (self.metered / self.tested).ln()
    }
}

#[derive(Clone, Debug, Default)]
pub(super) struct GasComparison(Vec<GasDifference>);

/// The weighted mean of some differences, with its standard deviation.
struct Bias {
    log: f64,
    deviation: f64,
}

fn bias(differences: &[GasDifference]) -> Bias {
    let weight = |difference: &GasDifference| difference.deviation.powi(-2);
    let weights: f64 = differences.iter().map(weight).sum();
    let sum: f64 = differences.iter().map(|one| one.log() * weight(one)).sum();
    Bias {
        log: sum / weights,
        deviation: weights.sqrt().recip(),
    }
}

impl GasComparison {
    pub(super) fn add(&mut self, difference: GasDifference) {
        if self.0.len() == MOST_COMPARED {
            self.0.remove(0);
        }
        self.0.push(difference);
    }

    /// Whether a test's gas is so far from the meter's usual difference that it looks mistyped.
    pub(super) fn is_slip(&self, difference: &GasDifference) -> bool {
        let Some(last) = self.0.last() else {
            return difference.log().abs() > LEAST_FIRST_SLIP;
        };
        let allowed = (4.0 * difference.deviation).max(LEAST_SLIP);
        // A meter that has been put right agrees with its test, whatever it did before.
        [0.0, last.log()]
            .iter()
            .all(|usual| (difference.log() - usual).abs() > allowed)
    }

    /// The meter's gas over the tests', less 1, where the uncertainties of both cannot explain it.
    /// It counts only while the latest test shows it too.
    pub(super) fn bias(&self) -> Option<f64> {
        let latest = self.0.last()?;
        (0..self.0.len()).find_map(|first| {
            let bias = bias(&self.0[first..]);
            let deviations = if first + 1 == self.0.len() { 5.0 } else { 3.0 };
            let allowed = latest.meter_uncertainty.hypot(deviations * bias.deviation);
            let goes_on = latest.log() / bias.log > 0.5;
            (bias.log.abs() > allowed && goes_on).then(|| bias.log.exp_m1())
        })
    }
}
