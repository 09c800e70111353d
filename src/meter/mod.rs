//! One meter over time: [`Meter::step`] turns samples into a reading. No I/O, and no clock.

pub mod calendar;
pub mod channel;
pub mod ledger;
pub mod outputs;
pub mod overrides;
mod properties;
pub mod reading;
pub mod spec;
mod third_tap;
pub mod totals;

use crate::physics::chain::Chain;
use crate::physics::flags::{Fault, Finding, Flag, Flags};
use crate::physics::input::{Conditions, Input};
use crate::physics::liquid::Liquid;
use crate::physics::range::Quantity;
use crate::physics::uncertainty::Tolerances;
use channel::{Channel, ChannelState, Conditioned, Group, Role, Sample};
use jiff::Timestamp;
use overrides::{Overrides, Steadiness};
use reading::{Quality, Reading};
use spec::MeterSpec;
use std::sync::Arc;
use std::time::Duration;

/// Assumed for an X that stands in for a failed third tap.
const STAND_IN_UNCERTAINTY: f64 = 0.5;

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
    rebased: Option<Box<Chain>>,
    gas: properties::GasCache,
    memory: Memory,
}

/// What carries over from one step to the next.
#[derive(Clone, Debug, Default)]
struct Memory {
    states: Vec<ChannelState>,
    /// The SI value that each channel gave, if it was used.
    values: Vec<Option<f64>>,
    average: third_tap::Average,
    /// The last X from the third tap, when, and its share of the gas flow's uncertainty.
    last_loading: Option<(f64, Duration, f64)>,
    steady: Option<Steadiness>,
    last_flowing: Option<Box<Conditions>>,
    has_value: bool,
}

/// What conditioning finds beside the values.
struct Gathered {
    amounts: Option<[f64; 21]>,
    tolerances: Tolerances,
    /// Of `ppl` and of `recovered_dp`.
    tap_flags: [Flags; 2],
    tap_tolerances: [f64; 2],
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
            spec,
            overrides: Overrides::default(),
            rebased: None,
            gas: Default::default(),
            memory,
        }
    }

    /// Its config.
    pub fn spec(&self) -> &Arc<MeterSpec> {
        &self.spec
    }

    /// A point on its own: nothing is held or averaged from earlier ones.
    pub fn point(&mut self, wall: Timestamp, samples: &[Sample]) -> Reading {
        self.memory.states.fill(ChannelState::default());
        self.memory.average.clear();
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
        let mut reading = Reading {
            quality: Quality::Bad,
            flags: Flags::default(),
            cause: None,
            conditions: Conditions::default(),
            solution: None,
            budget: None,
        };
        let gathered = self.gather(now.monotonic, samples, &mut reading);
        let steady = self.memory.steady.take();
        if reading.cause.is_none()
            && let Err(cause) = self.compute(now, gathered, steady, &mut reading)
        {
            reading.flags.raise(cause);
            reading.cause = Some(cause);
        }
        reading.judge(self.spec.basis.out_of_range_is_good);
        self.memory.has_value = reading.cause.is_none();
        reading
    }

    fn gather(&mut self, now: Duration, samples: &[Sample], reading: &mut Reading) -> Gathered {
        let (spec, memory) = (&*self.spec, &mut self.memory);
        let mut found = Gathered {
            amounts: None,
            tolerances: spec.tolerances,
            tap_flags: Default::default(),
            tap_tolerances: [0.0; 2],
        };
        let hold = self.overrides.hold.as_ref();
        reading
            .flags
            .raise_if(hold.is_some(), Finding::FunctionCheck);
        let flowing = memory
            .values
            .iter()
            .zip(&spec.channels)
            .any(|(value, channel)| {
                channel.input == Input::Dp && value.is_some_and(|dp| dp >= spec.low_flow_cutoff)
            });
        memory.values.fill(None);
        let mut start = 0;
        for channels in spec
            .channels
            .chunk_by(|a, b| a.input == b.input && a.input != Input::Composition)
        {
            let span = start..start + channels.len();
            start = span.end;
            let held = hold.and_then(|hold| {
                let value = |channel: &Channel| {
                    hold.values
                        .get(&channel.name())
                        .copied()
                        .filter(|_| channel.tag().is_some())
                };
                channels.iter().find_map(|channel| {
                    Some(Conditioned {
                        channel,
                        value: Ok(value(channel)?),
                        flags: Flags::default(),
                    })
                })
            });
            let Conditioned {
                channel,
                value,
                flags,
            } = held.unwrap_or_else(|| {
                let samples = samples.get(span.clone()).unwrap_or_default();
                Group {
                    channels,
                    samples,
                    states: &mut memory.states[span.clone()],
                    atmosphere: spec.basis.atmosphere,
                }
                .condition(now, flowing)
            });
            let tap = usize::from(channel.input == Input::RecoveredDp);
            match (channel.role, value) {
                (Role::Unused, _) => {}
                (Role::ThirdTap, _) => found.tap_flags[tap] = flags,
                (Role::Required, Ok(_)) => reading.flags.merge(flags),
                (Role::Required, Err(fault)) => {
                    reading.flags.merge(flags);
                    reading.cause = reading.cause.or(Some(Flag::Input(channel.input, fault)));
                }
            }
            let Ok(value) = value else { continue };
            let place = channels
                .iter()
                .position(|other| std::ptr::eq(other, channel))
                .unwrap_or(0);
            memory.values[span.start + place] = Some(value);
            match (channel.input, channel.part) {
                (Input::Composition, _) if channel.role == Role::Unused => {}
                (Input::Composition, Some(part)) => {
                    found.amounts.get_or_insert([0.0; 21])[usize::from(part)] = value
                }
                (input, _) => reading.conditions[input] = value,
            }
            let tolerances = &mut found.tolerances;
            match channel.input {
                Input::Dp => tolerances.dp = channel.tolerance(value),
                Input::Pressure => tolerances.pressure = channel.tolerance(value),
                Input::Temperature => tolerances.temperature = channel.tolerance(value),
                Input::GasDensity => tolerances.gas_density = channel.tolerance(value),
                Input::Ppl | Input::RecoveredDp => {
                    found.tap_tolerances[tap] = channel.tolerance(value)
                }
                Input::LiquidDensity | Input::WaterDensity | Input::CondensateDensity => {
                    tolerances.liquid_density =
                        tolerances.liquid_density.max(channel.tolerance(value));
                }
                input
                    if channel.role == Role::Required
                        && (Input::LOADINGS.contains(&input) || input == Input::VoidFraction) =>
                {
                    tolerances.loading = channel
                        .accuracy
                        .filter(|_| value > 0.0)
                        .map(|_| channel.tolerance(value));
                }
                _ => {}
            }
        }
        found
    }

    fn compute(
        &mut self,
        now: Now,
        mut gathered: Gathered,
        steady: Option<Steadiness>,
        reading: &mut Reading,
    ) -> Result<(), Flag> {
        let (spec, at, flags) = (&*self.spec, &mut reading.conditions, &mut reading.flags);
        let dp = at[Input::Dp];
        if spec.chain.element.pressure_downstream {
            at[Input::Pressure] += dp.max(0.0);
        }
        if dp.abs() >= at[Input::Pressure] {
            return Err(if dp > 0.0 {
                Finding::DpAbovePressure.into()
            } else {
                Flag::Input(Input::Dp, Fault::Invalid)
            });
        }
        self.gas
            .complete(spec, gathered.amounts, at, &mut gathered.tolerances, flags)?;
        if dp < spec.low_flow_cutoff || dp <= 0.0 {
            flags.raise(if dp < -spec.low_flow_cutoff {
                Finding::ReverseFlow
            } else {
                Finding::LowFlowCutoff
            });
            // A primary DP at zero while the third tap shows flow is an open equaliser, not a shut well.
            let loss = at.get(Input::Ppl).filter(|_| {
                spec.channels
                    .iter()
                    .any(|channel| channel.role == Role::ThirdTap)
            });
            flags.raise_if(
                loss.is_some_and(|ppl| {
                    ppl > 10.0 * spec.low_flow_cutoff.max(spec.minimum_dp).max(62.0)
                }),
                Finding::LossWithoutDp,
            );
            self.memory.average.clear();
            return Ok(());
        }
        flags.raise_if(dp < spec.minimum_dp, Finding::DpLow);
        if let Liquid::WellTest = spec.chain.liquid.model {
            let test = self.well_test().ok_or(Finding::WellTestMissing)?;
            at[Input::GasMassFraction] = test.gas_mass_fraction(at);
            let age = now.wall.duration_since(test.date);
            flags.raise_if(
                age.is_positive() && age.unsigned_abs() > spec.well_test_max_age,
                Finding::WellTestStale,
            );
        }

        let tap_fault = self.read_third_tap(now.monotonic, &mut gathered, steady, reading);
        let configured = self.rebased.as_deref().unwrap_or(&self.spec.chain);
        let stand_in = tap_fault
            .map(|fault| self.stand_in(now.monotonic, fault, reading))
            .transpose()?;
        let chain = stand_in.as_ref().unwrap_or(configured);
        let solution = chain.solve(&reading.conditions)?;
        reading.flags.merge(solution.flags);
        reading.budget = chain.uncertainty(&reading.conditions, &solution, &gathered.tolerances);
        reading.flags.raise_if(
            reading.budget.is_none() && solution.gas_mass_flow > 0.0,
            Finding::UncertaintyUnknown,
        );
        if let (Some(budget), Some((.., before)), true) = (
            &mut reading.budget,
            self.memory.last_loading,
            stand_in.is_some(),
        ) {
            budget.raise_to(before);
        }
        if chain.plr_model().is_some() {
            let total = reading.budget.map_or(0.0, |budget| budget.total());
            self.memory.last_loading = Some((
                solution.point[Quantity::LockhartMartinelli],
                now.monotonic,
                total,
            ));
        }
        reading.solution = Some(solution);
        Ok(())
    }

    /// Sets the averaged PLR. Returns the fault when the chain needs one and there is none.
    fn read_third_tap(
        &mut self,
        now: Duration,
        gathered: &mut Gathered,
        steady: Option<Steadiness>,
        reading: &mut Reading,
    ) -> Option<Flag> {
        let (spec, memory, at) = (&*self.spec, &mut self.memory, &mut reading.conditions);
        let inputs = [Input::Ppl, Input::RecoveredDp];
        let first = inputs.into_iter().find(|input| spec.has(*input))?;
        let estimates = spec.chain.plr_model().is_some();
        let Some((plr, from)) = third_tap::measured_plr(at) else {
            memory.average.clear();
            reading.flags.raise_if(
                !estimates && !spec.chain.is_wet(),
                Finding::SpareInputFailed,
            );
            let failed = gathered
                .tap_flags
                .iter()
                .flat_map(Flags::iter)
                .find(|_| at.get(first).is_none());
            gathered
                .tap_flags
                .iter()
                .filter(|_| estimates)
                .for_each(|flags| reading.flags.merge(*flags));
            return estimates.then(|| failed.unwrap_or(Flag::Input(first, Fault::Invalid)));
        };
        let used = usize::from(from == Input::RecoveredDp);
        if estimates {
            reading.flags.merge(gathered.tap_flags[used]);
        }
        reading.flags.raise_if(
            spec.has(inputs[1 - used]) && at.get(inputs[1 - used]).is_none(),
            Finding::SpareInputFailed,
        );
        if spec.chain.element.dual.is_none() && inputs.iter().all(|input| at.get(*input).is_some())
        {
            let (element, tap) = (&spec.chain.element, &spec.chain.third_tap);
            let dry_plr = tap
                .dry_plr
                .value(element.kind, element.geometry(None).beta, 0.6);
            third_tap::check_three_dps(at, spec.tap.sum_tolerance, element.kind, dry_plr)
                .into_iter()
                .for_each(|found| reading.flags.raise(found));
        }
        gathered.tolerances.third_tap = gathered.tap_tolerances[used];
        gathered.tolerances.from_recovered = used == 1;
        at.pressure_loss_ratio = Some(memory.average.push(
            now,
            plr,
            spec.tap.averaging,
            spec.interval,
        ));
        // Held or doubtful values are steady for the wrong reason.
        let trusted = |flag: Flag| {
            !matches!(
                flag,
                Flag::Input(..) | Flag::Finding(Finding::FunctionCheck | Finding::DpLow)
            )
        };
        if reading
            .flags
            .iter()
            .chain(gathered.tap_flags[used].iter())
            .all(trusted)
        {
            memory.steady = Some(Steadiness::follow(steady, now, at[Input::Dp], plr));
            **memory.last_flowing.get_or_insert_default() = *at;
        }
        None
    }

    /// The chain that runs on a held or a fallback X while the third tap is out.
    fn stand_in(&self, now: Duration, fault: Flag, reading: &mut Reading) -> Result<Chain, Flag> {
        let policy = &self.spec.tap;
        let held = self
            .memory
            .last_loading
            .filter(|(_, at, _)| !policy.hold.is_zero() && now.saturating_sub(*at) <= policy.hold);
        reading.conditions[Input::LockhartMartinelli] =
            held.map(|held| held.0).or(policy.fallback).ok_or(fault)?;
        reading.flags.raise(fault);
        reading.flags.raise(if held.is_some() {
            Finding::LiquidHeld
        } else {
            Finding::LiquidFallback
        });
        let mut chain = self.spec.chain.with_known_loading();
        chain.liquid.uncertainty = Some(STAND_IN_UNCERTAINTY);
        Ok(chain)
    }
}
