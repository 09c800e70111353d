//! What became of a test, for people to read.

use super::typed::{Phase, shown_rate};
use crate::meter::learning::{Decision, InputsDuringTest, Review, SeparatorTest, Verdict};
use crate::meter::overrides::Rate;
use crate::meter::spec::MeterSpec;
use crate::meter::summary::FlowState;
use crate::units::{Dimension, UnitSystem};
use serde_json::{Value, json};

/// A test that the meter saw less of than this gets a warning.
const ENOUGH_SEEN: f64 = 0.9;

/// Rates are in the system's unit of mass flow.
pub(crate) fn review_json(review: &Review, system: UnitSystem) -> Value {
    let flow = |si: f64| system.unit(Dimension::MassFlow).express(si, 0.0);
    json!({
        "id": review.id,
        "end": review.end.timestamp().to_string(),
        "status": review.verdict.name(),
        "meaning": review.verdict.meaning(),
        "gas_flow": flow(review.gas),
        "liquid_flow": flow(review.liquid),
        "expected_liquid_flow": review.expected.map(|ratio| flow(ratio.value * review.gas)),
        "expected_liquid_spread": review.expected.map(|ratio| flow(ratio.spread * review.gas)),
        "meter_gas_flow": review.metered_gas.map(flow),
        "meter_gas_difference": review.metered_gas.map(|metered| 100.0 * (metered / review.gas - 1.0)),
    })
}

/// A test, with all that is known of its use.
pub(crate) struct TestStatus<'a> {
    /// `None` for a meter that has left the config.
    pub spec: Option<&'a MeterSpec>,
    pub test: &'a SeparatorTest,
    pub decision: Option<Decision>,
    pub test_inputs: Option<&'a InputsDuringTest>,
    pub review: Option<&'a Review>,
}

impl TestStatus<'_> {
    fn review_in_use(&self) -> Option<&Review> {
        self.review
            .filter(|_| self.spec.is_some_and(MeterSpec::uses_tests))
    }

    pub(crate) fn status(&self) -> &'static str {
        match self.review_in_use() {
            Some(review) => review.verdict.name(),
            None if self.decision == Some(Decision::Rejected) => Verdict::Rejected.name(),
            None => "unused",
        }
    }

    pub(crate) fn meaning(&self) -> &'static str {
        match (self.review_in_use(), self.spec) {
            (Some(review), _) => review.verdict.meaning(),
            _ if self.decision == Some(Decision::Rejected) => Verdict::Rejected.meaning(),
            (None, None) => "its meter is not in the config",
            (None, Some(spec)) if spec.uses_tests() => "it is too old to count",
            (None, Some(_)) => {
                "it is kept, but not used: the meter's `liquid` is neither `learned` nor `well-test`"
            }
        }
    }

    /// What the person who entered it should know.
    pub(crate) fn warnings(&self) -> Vec<String> {
        let (Some(spec), Some(review), Some(test_inputs)) =
            (self.spec, self.review_in_use(), self.test_inputs)
        else {
            return vec![self.meaning().to_owned()];
        };
        let mut warnings = Vec::new();
        let tapped = test_inputs.share(&[FlowState::Tapped, FlowState::Idle]);
        let has_tap = spec.chain.plr_model().is_some();
        match review.verdict {
            Verdict::Rejected => return warnings,
            Verdict::Plain if test_inputs.summaries.is_empty() => {
                warnings.push(
                    "there are no stored inputs for its time, so it counts as a plain ratio"
                        .to_owned(),
                );
            }
            Verdict::Plain if has_tap => {
                warnings.push(
                    "the third tap gave nothing sound in its time, so it counts as a plain ratio"
                        .to_owned(),
                );
            }
            Verdict::Paired if tapped < ENOUGH_SEEN => {
                warnings.push(format!("the meter has sound inputs for only {:.0} % of its time, so it counts for less", 100.0 * tapped));
            }
            Verdict::Suspect(_) => warnings.push(format!(
                "it is suspect: {}. Check it, and then reject it or confirm it",
                review.verdict.meaning()
            )),
            Verdict::OldHardware | Verdict::Waiting => {
                warnings.push(review.verdict.meaning().to_owned())
            }
            Verdict::Plain | Verdict::Paired | Verdict::Superseded => {}
        }
        if self.test.assumes_fresh_water(spec) {
            warnings.push(
                "the meter has no `water_density`, so its water is taken as 1000 kg/m3".to_owned(),
            );
        }
        if self.test.assumes_no_shrinkage(spec) {
            warnings.push(
                "the meter's `liquid` has no `shrinkage`, so condensate that was gauged in a tank reads low. \
                 Set it to 1 if the volumes are at line pressure"
                    .to_owned(),
            );
        }
        warnings
    }

    pub(crate) const HEADINGS: [&'static str; 5] =
        ["gas", "liquid", "expected liquid", "meter's gas", "status"];

    /// The cells under [`TestStatus::HEADINGS`].
    pub(crate) fn cells(&self, system: UnitSystem) -> [String; 5] {
        let unit = system.unit(Dimension::MassFlow);
        let flow = |si: f64| crate::physics::range::significant(unit.express(si, 0.0), 4);
        let review = self.review.filter(|review| review.gas.is_finite());
        let gas = review.map_or(self.test.gas, |review| Rate::Mass(review.gas));
        let liquid =
            review.map(|review| shown_rate(Rate::Mass(review.liquid), Phase::Liquid, system));
        let expected = self.review_in_use().and_then(|review| {
            let rate = review.expected?.scaled(review.gas);
            Some(format!("{} ± {}", flow(rate.value), flow(rate.spread)))
        });
        let difference = review.and_then(|review| {
            Some(format!(
                "{:+.1} %",
                100.0 * (review.metered_gas? / review.gas - 1.0)
            ))
        });
        let [liquid, expected, difference] =
            [liquid, expected, difference].map(|cell| cell.unwrap_or("-".to_owned()));
        [
            shown_rate(gas, Phase::Gas, system),
            liquid,
            expected,
            difference,
            self.status().to_owned(),
        ]
    }
}
