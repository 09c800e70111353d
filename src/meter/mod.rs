//! One cycle of a meter: [`Meter::step`] turns samples into a reading. No I/O, and no clock.

pub mod channel;
pub(crate) mod correction;
mod gather;
pub(crate) mod learning;
mod liquid;
pub mod overrides;
pub(crate) mod properties;
pub mod reading;
mod recalculate;
pub(crate) mod signal;
pub mod spec;
mod stored_inputs;
pub(crate) mod summary;
mod tap_average;
mod third_tap;
pub(crate) mod values;

pub use crate::compat::{calendar, ledger, outputs, totals};

use crate::physics::chain::Chain;
use crate::physics::flags::{Fault, Finding, Flag};
use crate::physics::input::{Conditions, Input};
use crate::physics::liquid::Liquid;
use channel::{ChannelState, Role, Sample};
use gather::{Gathered, TagValues};
use jiff::Timestamp;
use learning::{Estimator, TestCalibration};
use overrides::{Overrides, Steadiness};
use reading::Reading;
use spec::MeterSpec;
use std::sync::Arc;
use std::time::Duration;

/// The time of a step. Durations come from `monotonic`; `wall` only dates things.
#[derive(Clone, Copy, Debug)]
pub struct Now {
    /// Since any fixed moment. It never runs back.
    pub monotonic: Duration,
    /// The date and time, which may step.
    pub wall: Timestamp,
}

/// A configured meter, with what it remembers between steps.
#[derive(Clone, Debug)]
pub struct Meter {
    spec: Arc<MeterSpec>,
    overrides: Overrides,
    /// The chain with the operator's dry baseline.
    chain_with_baseline: Option<Box<Chain>>,
    /// From separator tests.
    calibration: Option<Arc<TestCalibration>>,
    /// For the liquid model `learned`.
    estimator: Option<Box<Estimator>>,
    gas: properties::GasCache,
    memory: Memory,
}

/// What carries over from one step to the next.
#[derive(Clone, Debug, Default)]
struct Memory {
    states: Vec<ChannelState>,
    /// The SI value that each channel gave, if it was used.
    values: Vec<Option<f64>>,
    average: tap_average::TapAverage,
    last_loading: Option<liquid::LastLoading>,
    steady: Option<Steadiness>,
    last_flowing: Option<Box<Conditions>>,
    was_flowing: bool,
    has_value: bool,
    /// Every required input had a value, even if the chain then had none.
    has_inputs: bool,
    /// The third tap had a value with a fault.
    tap_in_doubt: bool,
    /// What the tags themselves gave, if any has a substitute.
    tag_values: Option<Box<TagValues>>,
}

impl Meter {
    /// A meter that has seen no samples yet.
    pub fn new(spec: Arc<MeterSpec>) -> Meter {
        let count = spec.channels.len();
        let memory = Memory {
            states: vec![ChannelState::default(); count],
            values: vec![None; count],
            ..Memory::default()
        };
        Meter {
            estimator: Estimator::untested(&spec).map(Box::new),
            calibration: None,
            spec,
            overrides: Overrides::default(),
            chain_with_baseline: None,
            gas: Default::default(),
            memory,
        }
    }

    /// Goes on with other settings. It keeps the operator's, and what it knows of each tag that is read as before.
    pub(crate) fn set_spec(&mut self, spec: Arc<MeterSpec>) {
        if spec.calculates_like(&self.spec) {
            self.spec = spec;
            return;
        }
        let before = std::mem::replace(self, Meter::new(spec));
        for (place, channel) in self.spec.channels.iter().enumerate() {
            let same = before.spec.place_of(channel);
            if let Some(same) = same.filter(|same| before.spec.channels[*same].reads_like(channel))
            {
                self.memory.states[place] = before.memory.states[same];
            }
        }
        self.memory.was_flowing = before.memory.was_flowing;
        self.restore(before.overrides);
    }

    /// Its config.
    pub fn spec(&self) -> &Arc<MeterSpec> {
        &self.spec
    }

    /// A point on its own: nothing is held or averaged from earlier ones.
    pub fn point(&mut self, wall: Timestamp, samples: &[Sample]) -> Reading {
        self.memory.states.fill(ChannelState::default());
        self.memory.average = Default::default();
        self.memory.last_loading = None;
        self.step(
            Now {
                monotonic: Duration::ZERO,
                wall,
            },
            samples,
        )
    }

    /// `samples` has one entry for each of the spec's channels; a constant's is ignored.
    pub fn step(&mut self, now: Now, samples: &[Sample]) -> Reading {
        self.expire_hold(now);
        let mut reading = Reading::blank();
        let gathered = self.gather(now.monotonic, samples, &mut reading);
        self.memory.has_inputs = reading.cause.is_none();
        self.memory.tap_in_doubt = !gathered.tap_flags().is_empty();
        let steady = self.memory.steady.take();
        if reading.cause.is_none()
            && let Err(cause) = self.compute(now, gathered, steady, &mut reading)
        {
            reading.flags.raise(cause);
            reading.cause = Some(cause);
        }
        self.judge(&mut reading);
        self.memory.has_value = reading.cause.is_none();
        reading
    }

    fn judge(&self, reading: &mut Reading) {
        let is_unsure = reading
            .budget
            .is_some_and(|budget| budget.total() > self.spec.max_uncertainty);
        reading.flags.raise_if(is_unsure, Finding::UncertaintyHigh);
        reading.judge(self.spec.basis.out_of_range_is_good);
    }

    fn compute(
        &mut self,
        now: Now,
        mut gathered: Gathered,
        steady: Option<Steadiness>,
        reading: &mut Reading,
    ) -> Result<(), Flag> {
        let tested_cut = self
            .calibration
            .as_ref()
            .and_then(|calibration| calibration.water_cut);
        self.complete(&mut gathered, tested_cut, reading)?;
        let dp = reading.conditions[Input::Dp];
        if !self.spec.flows_at(dp) {
            self.flag_no_flow(reading);
            self.memory.average.shut_in(now.monotonic);
            return Ok(());
        }
        reading
            .flags
            .raise_if(dp < self.spec.minimum_dp, Finding::DpLow);
        if let Some(calibration) = &self.calibration {
            reading.flags.merge(calibration.flags);
        }
        if let Liquid::WellTest = self.spec.chain.liquid.model {
            self.apply_well_test(now, reading)?;
        }
        let tap_fault = self.read_third_tap(now.monotonic, &mut gathered, steady, reading);
        self.solve(now, tap_fault, gathered.tolerances, reading)
    }

    /// Adds what follows from the inputs: the upstream pressure, the water cut and the fluids' properties.
    fn complete(
        &mut self,
        gathered: &mut Gathered,
        tested_cut: Option<f64>,
        reading: &mut Reading,
    ) -> Result<(), Flag> {
        let at = &mut reading.conditions;
        let dp = at[Input::Dp];
        if self.spec.chain.element.pressure_downstream {
            at[Input::Pressure] += dp.max(0.0);
        }
        if dp >= at[Input::Pressure] {
            return Err(Finding::DpAbovePressure.into());
        }
        if -dp >= at[Input::Pressure] {
            return Err(Flag::Input(Input::Dp, Fault::Invalid));
        }
        reading.water_cut = self.spec.water_cut(at, tested_cut);
        if let Some(cut) = reading.water_cut {
            at[Input::WaterLiquidRatio] = cut;
        }
        let (amounts, tolerances) = (gathered.amounts, &mut gathered.tolerances);
        self.gas
            .complete(&self.spec, amounts, at, tolerances, &mut reading.flags)?;
        reading.heating_value = self.gas.heating_value(at);
        Ok(())
    }

    fn flag_no_flow(&self, reading: &mut Reading) {
        let spec = &self.spec;
        if reading.conditions[Input::Dp] < -spec.low_flow_cutoff {
            reading.flags.raise(Finding::ReverseFlow);
        } else {
            reading.flags.raise(Finding::LowFlowCutoff);
        }
        // A primary DP at zero while the third tap shows flow is an open equaliser, not a shut well.
        let reads_tap = spec
            .channels
            .iter()
            .any(|channel| channel.role == Role::ThirdTap);
        let clear_flow = 10.0 * spec.low_flow_cutoff.max(spec.minimum_dp).max(62.0);
        let tap_shows_flow = reads_tap && reading.conditions[Input::Ppl] > clear_flow;
        reading
            .flags
            .raise_if(tap_shows_flow, Finding::LossWithoutDp);
    }
}
