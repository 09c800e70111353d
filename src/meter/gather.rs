//! From each channel's sample to the conditions of one reading, and how well each is known.

use super::Meter;
use super::channel::{Channel, Group, InputValue, Role, Sample};
use super::overrides::Hold;
use super::reading::Reading;
use super::spec::MeterSpec;
use crate::physics::analysis::PARTS;
use crate::physics::flags::{Finding, Flag, Flags};
use crate::physics::input::Input;
use crate::physics::uncertainty::Tolerances;
use std::time::Duration;

/// What is known of `ppl` or `recovered_dp` beside its value.
#[derive(Clone, Copy, Default)]
pub(super) struct TapSignal {
    pub flags: Flags,
    pub tolerance: f64,
}

/// A step's inputs as they were before any substitute took a tag's place.
#[derive(Clone, Debug)]
pub(super) struct TagValues {
    /// It has the inputs, and the flags of the required ones.
    pub reading: Reading,
    pub tap_flags: Flags,
}

/// What conditioning finds beside the values.
pub(super) struct Gathered {
    /// The composition, if the meter uses one.
    pub amounts: Option<[f64; PARTS]>,
    pub tolerances: Tolerances,
    pub ppl: TapSignal,
    pub recovered_dp: TapSignal,
}

impl Gathered {
    pub(super) fn new(spec: &MeterSpec) -> Gathered {
        Gathered {
            amounts: None,
            tolerances: spec.tolerances,
            ppl: TapSignal::default(),
            recovered_dp: TapSignal::default(),
        }
    }

    pub(super) fn tap(&mut self, input: Input) -> &mut TapSignal {
        if input == Input::RecoveredDp {
            &mut self.recovered_dp
        } else {
            &mut self.ppl
        }
    }

    /// Of both its inputs.
    pub(super) fn tap_flags(&self) -> Flags {
        let mut flags = self.ppl.flags;
        flags.merge(self.recovered_dp.flags);
        flags
    }

    /// Puts one input into the reading. The first required input that fails is the reading's cause.
    pub(super) fn take(&mut self, found: &InputValue, reading: &mut Reading) {
        let channel = found.channel;
        match channel.role {
            Role::Unused => {}
            Role::ThirdTap => self.tap(channel.input).flags = found.flags,
            Role::Required => reading.flags.merge(found.flags),
        }
        let value = match found.value {
            Ok(value) => value,
            Err(fault) if channel.role == Role::Required => {
                reading
                    .cause
                    .get_or_insert(Flag::Input(channel.input, fault));
                return;
            }
            Err(_) => return,
        };
        match (channel.input, channel.part) {
            (Input::Composition, _) if channel.role == Role::Unused => {}
            (Input::Composition, Some(part)) => {
                self.amounts.get_or_insert([0.0; PARTS])[usize::from(part)] = value;
            }
            (input, _) => reading.conditions[input] = value,
        }
        self.note_tolerance(channel, value);
    }

    fn note_tolerance(&mut self, channel: &Channel, value: f64) {
        let tolerances = &mut self.tolerances;
        match channel.input {
            Input::Dp => tolerances.dp = channel.tolerance(value),
            Input::Pressure => tolerances.pressure = channel.tolerance(value),
            Input::Temperature => tolerances.temperature = channel.tolerance(value),
            Input::GasDensity => tolerances.gas_density = channel.tolerance(value),
            Input::Ppl | Input::RecoveredDp => {
                self.tap(channel.input).tolerance = channel.tolerance(value)
            }
            Input::LiquidDensity | Input::WaterDensity | Input::CondensateDensity => {
                tolerances.liquid_density = tolerances.liquid_density.max(channel.tolerance(value));
            }
            input if Input::LOADINGS.contains(&input) || input == Input::VoidFraction => {
                let is_stated = channel.accuracy.is_some() && value > 0.0;
                if channel.role == Role::Required && is_stated {
                    tolerances.loading = Some(channel.tolerance(value));
                }
            }
            _ => {}
        }
    }
}

/// The channels of each input: one, or a stack. Each component of a composition is its own input.
pub(super) fn by_input(spec: &MeterSpec) -> impl Iterator<Item = &[Channel]> {
    spec.channels
        .chunk_by(|a, b| a.input == b.input && a.input != Input::Composition)
}

/// The value that an operator's hold gives to an input that is a tag.
fn held<'a>(hold: &Hold, channels: &'a [Channel]) -> Option<InputValue<'a>> {
    let mut tags = channels.iter().filter(|channel| channel.tag().is_some());
    tags.find_map(|channel| {
        let value = *hold.values.get(&channel.name())?;
        Some(InputValue {
            channel,
            value: Ok(value),
            flags: Flags::default(),
        })
    })
}

impl Meter {
    /// A scan with no DP says nothing of it, so the last answer stands.
    fn was_flowing(&mut self) -> bool {
        let channels = self.spec.channels.iter().zip(&self.memory.values);
        let dps = channels.filter(|(channel, _)| channel.input == Input::Dp);
        if let Some(dp) = dps.filter_map(|(_, dp)| *dp).reduce(f64::max) {
            self.memory.was_flowing = dp >= self.spec.low_flow_cutoff;
        }
        self.memory.was_flowing
    }

    pub(super) fn gather(
        &mut self,
        now: Duration,
        samples: &[Sample],
        reading: &mut Reading,
    ) -> Gathered {
        let flowing = self.was_flowing();
        let hold = self.overrides.hold.as_ref();
        reading
            .flags
            .raise_if(hold.is_some(), Finding::FunctionCheck);
        self.memory.values.fill(None);

        let mut gathered = Gathered::new(&self.spec);
        let has_substitute = self.spec.substituted_inputs().next().is_some();
        let mut of_tags = has_substitute.then(|| (Gathered::new(&self.spec), *reading));
        let mut first = 0;
        for channels in by_input(&self.spec) {
            let places = first..first + channels.len();
            first = places.end;
            let mut group = Group {
                channels,
                samples: samples.get(places.clone()).unwrap_or_default(),
                states: &mut self.memory.states[places.clone()],
                atmosphere: self.spec.basis.atmosphere,
                // The DP comes first among the inputs.
                dp_shows_flow: reading.conditions[Input::Dp] > self.spec.low_flow_cutoff,
            };
            let found = hold
                .and_then(|hold| held(hold, channels))
                .unwrap_or_else(|| group.resolve(now, flowing));

            let in_stack = channels
                .iter()
                .position(|channel| std::ptr::eq(channel, found.channel));
            self.memory.values[places.start + in_stack.unwrap_or(0)] = found.value.ok();
            if let Some((gathered, reading)) = &mut of_tags {
                gathered.take(&found, reading);
            }
            gathered.take(&found.substituted(), reading);
        }
        self.memory.tag_values = of_tags.map(|(gathered, reading)| {
            let tap_flags = gathered.tap_flags();
            Box::new(TagValues { reading, tap_flags })
        });
        gathered
    }
}
