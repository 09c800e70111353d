//! What an operator can set on a running meter.

use super::spec::MeterSpec;
use super::{Meter, Now};
use crate::physics::chain::Chain;
use crate::physics::element::ElementKind;
use crate::physics::input::{Conditions, Input};
use crate::physics::liquid::{DryPlr, Liquid, PlrModel};
use crate::physics::relocation::Relocation;
use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use std::time::Duration;

/// An operator's hold ends by itself after this.
pub const LONGEST_HOLD: Duration = Duration::from_secs(8 * 3600);
const LEAST_STEADY_CYCLES: u32 = 10;

/// A separator test's rate.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Rate {
    /// kg/s.
    Mass(f64),
    /// Sm³/s of gas, or m³/s of liquid.
    Volume(f64),
}

/// The separator test whose ratio `well-test` holds.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct WellTest {
    /// The gas rate.
    pub gas: Rate,
    /// The liquid rate.
    pub liquid: Rate,
    /// When it was made.
    pub date: Timestamp,
}

impl WellTest {
    /// The gas's share of the mass, with volumes taken at these densities.
    pub fn gas_mass_fraction(&self, at: &Conditions) -> f64 {
        let mass = |rate, density| match rate {
            Rate::Mass(mass) => mass,
            Rate::Volume(volume) => volume * at[density],
        };
        let gas = mass(self.gas, Input::StandardDensity);
        gas / (gas + mass(self.liquid, Input::LiquidDensity))
    }
}

/// A dry PLR taken on site, and the hardware that it belongs to.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Baseline {
    /// Brought to 6 D.
    pub plr: f64,
    /// The element and the tap, as text to compare.
    pub hardware: String,
}

impl Baseline {
    /// Whether it was taken with this hardware, and the PLR model has none of its own.
    pub(crate) fn fits(&self, spec: &MeterSpec) -> bool {
        let is_fitted = spec
            .chain
            .plr_model()
            .is_some_and(PlrModel::fitted_at_own_tap);
        let is_same = self.hardware == spec.baseline_conditions()
            || self.hardware == spec.baseline_conditions_of_0_1();
        is_same && !is_fitted
    }
}

/// The last baseline that was stored for a meter.
#[derive(Clone, Debug)]
pub(crate) struct LatestBaseline {
    pub baseline: Baseline,
    /// The meter has had its hardware ever since.
    pub holds: bool,
}

/// Inputs frozen while a transmitter is calibrated.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Hold {
    /// When the hold ends.
    pub until: Timestamp,
    /// SI values by channel name.
    pub values: BTreeMap<String, f64>,
    /// The same end in monotonic time, so that a clock set back cannot prolong it.
    #[serde(skip)]
    deadline: Option<Duration>,
}

/// The operator's settings. They are stored, and outlast a restart.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Overrides {
    /// From `EnterWellTest`.
    pub well_test: Option<WellTest>,
    /// From `TakeDryBaseline`.
    pub baseline: Option<Baseline>,
    /// From `HoldInputs`.
    pub hold: Option<Hold>,
}

/// Why an operator's action was not taken.
#[derive(Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Refusal {
    /// The call itself is wrong.
    #[error("{0}")]
    Argument(&'static str),
    /// The meter cannot do it now.
    #[error("{0}")]
    State(&'static str),
}

/// How long the DP and the PLR have stayed near one value.
#[derive(Clone, Copy, Debug)]
pub(super) struct Steadiness {
    since: Duration,
    dp: f64,
    plr: f64,
    plr_sum: f64,
    cycles: u32,
}

impl Steadiness {
    pub(super) fn follow(
        previous: Option<Steadiness>,
        now: Duration,
        dp: f64,
        plr: f64,
    ) -> Steadiness {
        let near = |run: &Steadiness| {
            (dp / run.dp - 1.0).abs() <= 0.05
                && (plr / run.plr - 1.0).abs() <= 0.02
                && run.cycles < u32::MAX
        };
        let run = previous.filter(near).unwrap_or(Steadiness {
            since: now,
            dp,
            plr,
            plr_sum: 0.0,
            cycles: 0,
        });
        Steadiness {
            plr_sum: run.plr_sum + plr,
            cycles: run.cycles + 1,
            ..run
        }
    }
}

impl MeterSpec {
    /// A baseline holds while these stay the same: the hardware, and all that brings a PLR to 6 D.
    pub(crate) fn baseline_conditions(&self) -> String {
        format!("{}; {}", self.hardware(), self.baseline_conditions_of_0_1())
    }

    /// The same as version 0.1 stored them, which is without an orifice's taps.
    fn baseline_conditions_of_0_1(&self) -> String {
        let Chain {
            element,
            third_tap: tap,
            relocation,
            ..
        } = &self.chain;
        let configured = if let DryPlr::Measured(plr) = tap.dry_plr {
            plr
        } else {
            0.0
        };
        let sizes = [
            element.pipe_diameter,
            element.restriction,
            element.drain_hole,
            tap.distance,
            tap.roughness,
            tap.fittings,
            configured,
        ];
        format!(
            "{} {} {}",
            element.kind.name(),
            relocation.model.info().name,
            sizes.map(|size| format!("{size:.6e}")).join(" ")
        )
    }
}

impl Meter {
    /// The operator's settings in force.
    pub fn overrides(&self) -> &Overrides {
        &self.overrides
    }

    /// Takes up stored settings. A baseline taken with other hardware, or under a model with its own, is dropped.
    pub fn restore(&mut self, mut overrides: Overrides) {
        overrides
            .baseline
            .take_if(|baseline| !baseline.fits(&self.spec));
        if let Some(baseline) = &mut overrides.baseline {
            baseline.hardware = self.spec.baseline_conditions();
        }
        self.chain_with_baseline = overrides.baseline.as_ref().map(|baseline| {
            let mut chain = self.spec.chain.clone();
            chain.third_tap.dry_plr = DryPlr::Measured(baseline.plr);
            Box::new(chain)
        });
        self.overrides = overrides;
    }

    /// Drops the baseline, or takes it up again, where dated changes that came late or were withdrawn say so.
    pub(crate) fn follow_baseline(&mut self, latest: &LatestBaseline) {
        let own = self.overrides.baseline.as_ref();
        // Any other was taken since.
        if own.is_none_or(|own| own.plr == latest.baseline.plr) {
            self.restore(Overrides {
                baseline: latest.holds.then(|| latest.baseline.clone()),
                ..self.overrides.clone()
            });
        }
    }

    /// The latest of the configured test, the operator's and the stored ones.
    pub fn well_test(&self) -> Option<WellTest> {
        let stored = self
            .calibration
            .as_ref()
            .and_then(|calibration| calibration.latest);
        if self.spec.chain.liquid.model.is_learned() {
            return stored;
        }
        let tests = [self.spec.well_test, stored, self.overrides.well_test];
        tests.into_iter().flatten().max_by_key(|test| test.date)
    }

    /// Rates are in kg/s.
    pub fn enter_well_test(
        &mut self,
        gas: f64,
        liquid: f64,
        date: Timestamp,
        now: Now,
    ) -> Result<(), Refusal> {
        if !matches!(self.spec.chain.liquid.model, Liquid::WellTest) {
            return Err(Refusal::State(
                "the meter's liquid stage is not `well-test`",
            ));
        }
        if !(gas > 0.0
            && Input::LiquidMassFlow.is_possible(gas)
            && Input::LiquidMassFlow.is_possible(liquid))
        {
            return Err(Refusal::Argument(
                "the gas rate must be above zero, and the liquid rate zero or more",
            ));
        }
        if date.duration_since(now.wall) > SignedDuration::from_hours(1)
            || date < Timestamp::UNIX_EPOCH
        {
            return Err(Refusal::Argument(
                "the test's date is in the future, or not set",
            ));
        }
        if self.well_test().is_some_and(|latest| latest.date > date) {
            return Err(Refusal::Argument("a later test is already in use"));
        }
        self.overrides.well_test = Some(WellTest {
            gas: Rate::Mass(gas),
            liquid: Rate::Mass(liquid),
            date,
        });
        Ok(())
    }

    /// Freezes the inputs at their last values.
    pub fn hold_inputs(&mut self, seconds: f64, now: Now) -> Result<(), Refusal> {
        let length = Duration::try_from_secs_f64(seconds)
            .ok()
            .filter(|length| (Duration::from_secs(1)..=LONGEST_HOLD).contains(length));
        let length = length.ok_or(Refusal::Argument("a hold lasts from 1 s to 8 h"))?;
        if !self.memory.has_value {
            return Err(Refusal::State("the meter has no value to hold"));
        }
        let values = self
            .spec
            .channels
            .iter()
            .zip(&self.memory.values)
            .filter_map(|(channel, value)| Some((channel.name(), (*value)?)));
        let until = now.wall.checked_add(length).unwrap_or(now.wall);
        self.overrides.hold = Some(Hold {
            until,
            values: values.collect(),
            deadline: Some(now.monotonic + length),
        });
        Ok(())
    }

    /// Ends a hold early.
    pub fn release_inputs(&mut self) -> Result<(), Refusal> {
        self.overrides
            .hold
            .take()
            .map(drop)
            .ok_or(Refusal::State("the inputs are not held"))
    }

    pub(super) fn expire_hold(&mut self, now: Now) {
        self.overrides.hold.take_if(|hold| {
            let left = Duration::try_from(hold.until.duration_since(now.wall)).unwrap_or_default();
            now.monotonic
                >= *hold
                    .deadline
                    .get_or_insert(now.monotonic + left.min(LONGEST_HOLD))
        });
    }

    /// Takes the present PLR, brought to 6 D as dry gas, as the baseline, and returns it.
    pub fn take_dry_baseline(&mut self, now: Now) -> Result<f64, Refusal> {
        if self.spec.chain.liquid.model.is_learned() {
            return Err(Refusal::State(
                "`learned` takes its baseline from tests: enter a test with no liquid",
            ));
        }
        if self
            .spec
            .chain
            .plr_model()
            .is_some_and(PlrModel::fitted_at_own_tap)
        {
            return Err(Refusal::State(
                "the meter's PLR model was fitted on its present baseline, and holds with no other",
            ));
        }
        let long_enough = |run: &Steadiness| {
            run.cycles >= LEAST_STEADY_CYCLES
                && now.monotonic.saturating_sub(run.since) >= self.spec.tap.averaging
        };
        let (run, at) = self.memory.steady.filter(long_enough).zip(self.memory.last_flowing.as_deref()).ok_or(Refusal::State(
            "the flow is not steady: DP must stay within 5 % and the PLR within 2 % for the averaging time and ten cycles",
        ))?;
        let mut at = *at;
        at.pressure_loss_ratio = Some(run.plr_sum / f64::from(run.cycles));
        let (plr, expected) = self
            .spec
            .chain
            .as_dry_gas(&at)
            .ok_or(Refusal::State("the dry equation has no solution"))?;
        let at_6d = self.spec.chain.relocation.model != Relocation::None
            || !self.spec.chain.third_tap.is_distant();
        if at_6d
            && self.spec.chain.element.kind == ElementKind::Orifice
            && (plr / expected - 1.0).abs() > 0.06
        {
            return Err(Refusal::State(
                "the PLR is more than 6 % from that of dry gas, so the gas is wet or a tap is faulty",
            ));
        }
        let baseline = Some(Baseline {
            plr,
            hardware: self.spec.baseline_conditions(),
        });
        self.restore(Overrides {
            baseline,
            ..self.overrides.clone()
        });
        Ok(plr)
    }
}
