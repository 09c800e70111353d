//! One test beside what the meter saw, in the terms that the learning takes.

use super::estimator::ratio_chain;
use super::gas::GasDifference;
use super::separator_test::Masses;
use super::{InputsDuringTest, SeparatorTest};
use crate::meter::Meter;
use crate::meter::summary::FlowState;
use crate::physics::input::Input;
use crate::physics::learned::{TapPoint, TapTest};
use crate::time::Time;

// Standard deviations of the logarithm, over the part of a test that the meter did not see.
const UNSEEN_RATIO: f64 = 0.1;
const UNSEEN_GAS: f64 = 0.05;

#[derive(Clone, Debug)]
pub(super) struct MeasuredTest {
    pub end: Time,
    pub masses: Masses,
    /// The standard deviation of ln ratio.
    pub deviation: f64,
    /// It was made with the present element and tap.
    pub is_current: bool,
    pub tap: Option<TapTest>,
    pub gas: Option<GasDifference>,
    /// The same, had the liquid been as expected. It is worked out only for a test that is far out.
    pub gas_as_expected: Option<GasDifference>,
    /// The meter was shut in for most of it, and never flowed.
    pub saw_no_flow: bool,
}

/// What the meter gives for a test's time, at the test's own ratio.
#[derive(Default)]
struct Metered {
    gas_mass: f64,
    seconds: f64,
    /// The gas mass times its uncertainty.
    uncertain_mass: f64,
    points: Vec<TapPoint>,
    plr_deviation: f64,
}

impl Metered {
    fn during(
        meter: &mut Meter,
        test_inputs: &InputsDuringTest,
        ratio: f64,
        water_cut: Option<f64>,
    ) -> Metered {
        let spec = meter.spec().clone();
        let chain = ratio_chain(&spec.chain);
        let mut metered = Metered::default();
        for summary in test_inputs
            .summaries
            .iter()
            .filter(|summary| summary.state != FlowState::Idle)
        {
            let mut stored = meter.conditions_of(summary, water_cut);
            let at = stored.at.with(Input::LiquidGasMassRatio, ratio);
            let (true, Ok(solution)) = (stored.is_complete, chain.solve(&at)) else {
                continue;
            };
            // The test's own error is counted with the test.
            stored.tolerances.loading_spread = Some(0.0);
            let Some(budget) = chain.uncertainty(&at, &solution, &stored.tolerances) else {
                continue;
            };
            let mass = solution.gas_mass_flow * summary.seconds;
            metered.gas_mass += mass;
            metered.seconds += summary.seconds;
            metered.uncertain_mass += mass * budget.total();

            let reads_tap = summary.state == FlowState::Tapped && spec.chain.plr_model().is_some();
            if reads_tap && let Some(mut point) = spec.chain.tap_point(&at, &solution) {
                let tolerance = stored.tolerances.dp.hypot(stored.tolerances.third_tap);
                metered.plr_deviation =
                    metered.plr_deviation.max(point.plr.abs() * tolerance / 2.0);
                point.weight *= summary.seconds;
                metered.points.push(point);
            }
        }
        metered.points.sort_by(|a, b| b.weight.total_cmp(&a.weight));
        metered
    }

    /// A tester may give a rate for the whole time or for the flowing time, so the nearer is taken.
    fn rate_nearest(&self, tested: f64, idle_seconds: f64) -> f64 {
        let while_flowing = self.gas_mass / self.seconds;
        let throughout = self.gas_mass / (self.seconds + idle_seconds);
        if (while_flowing - tested).abs() < (throughout - tested).abs() {
            while_flowing
        } else {
            throughout
        }
    }
}

impl MeasuredTest {
    /// `known_cut` is that of the tests before it. `None` while the densities of its volumes are unknown.
    pub(super) fn new(
        meter: &mut Meter,
        test: &SeparatorTest,
        test_inputs: &InputsDuringTest,
        known_cut: Option<f64>,
    ) -> Option<MeasuredTest> {
        let spec = meter.spec().clone();
        let typical = test_inputs.typical();
        let mut stored = meter.conditions_of(&typical, None);
        // `liquid_density` is that of the configured mixture, so only two given densities can be mixed anew.
        if !spec.has(Input::LiquidDensity) {
            stored = meter.conditions_of(&typical, known_cut);
        }
        let masses = test.masses(&stored.at, spec.testing.shrinkage.unwrap_or(1.0))?;
        Some(MeasuredTest::of_masses(
            meter,
            test,
            test_inputs,
            masses,
            known_cut,
        ))
    }

    /// The same with other masses than the test's own.
    pub(super) fn of_masses(
        meter: &mut Meter,
        test: &SeparatorTest,
        test_inputs: &InputsDuringTest,
        masses: Masses,
        known_cut: Option<f64>,
    ) -> MeasuredTest {
        let ratio = masses.liquid / masses.gas;
        let is_current = test_inputs.hardware == meter.spec().hardware();
        let mut metered = Metered::default();
        if is_current {
            metered = Metered::during(meter, test_inputs, ratio, masses.water_cut.or(known_cut));
        }

        let idle = test_inputs.share(&[FlowState::Idle]);
        let unseen =
            1.0 - test_inputs.share(&[FlowState::Idle, FlowState::Untapped, FlowState::Tapped]);
        let gas = (metered.gas_mass > 0.0).then(|| GasDifference {
            metered: metered.rate_nearest(masses.gas, idle * test_inputs.seconds),
            tested: masses.gas,
            deviation: (test.gas_uncertainty / 2.0).hypot(UNSEEN_GAS * unseen),
            meter_uncertainty: metered.uncertain_mass / metered.gas_mass,
        });

        let deviation = test.gas_uncertainty.hypot(test.liquid_uncertainty) / 2.0;
        let untapped = 1.0 - test_inputs.share(&[FlowState::Idle, FlowState::Tapped]);
        let tap = (!metered.points.is_empty()).then(|| TapTest {
            day: test.end.days(),
            ratio,
            deviation: deviation.hypot(UNSEEN_RATIO * untapped),
            plr_deviation: metered.plr_deviation,
            points: metered.points,
        });
        MeasuredTest {
            end: test.end,
            masses,
            deviation,
            is_current,
            tap,
            gas,
            gas_as_expected: None,
            saw_no_flow: idle > 0.5
                && test_inputs.share(&[FlowState::Untapped, FlowState::Tapped]) == 0.0,
        }
    }

    pub(super) fn ratio(&self) -> f64 {
        self.masses.liquid / self.masses.gas
    }
}
