//! One signal into a meter: scaling, range, hold, fallback and stacking.

use super::correction::Correction;
use crate::physics::analysis::part_name;
use crate::physics::flags::{Fault, Finding, Flag, Flags};
use crate::physics::input::Input;
use crate::units::Unit;
use std::time::Duration;

/// A transmitter counts as saturated from this share of its span.
const SATURATED: f64 = 0.999;
/// A stack returns to a lower transmitter under this share of that one's span.
const SWITCH_DOWN: f64 = 0.9;
/// A flowing line does not fall from this many atmospheres to exactly one between two scans.
const PRESSURISED: f64 = 3.0;

/// A tag's value as its source gives it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Sample {
    /// A value that the source trusts.
    Good(f64),
    /// A value that the source doubts.
    Uncertain(f64),
    /// No value, and why.
    Failed(Fault),
}

/// What a channel's failure does to the reading.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// It is Bad.
    Required,
    /// It degrades as `[meter.third_tap]` says; in a chain with no PLR model it only gains a flag.
    ThirdTap,
    /// The chain does not read it.
    Unused,
}

/// A tag, or a column of a file.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Tag {
    /// The name of its `[[source]]`.
    pub source: Option<String>,
    /// Its node id there.
    pub node: Option<String>,
    /// Of its element, if the node is an array.
    pub(crate) index: Option<u32>,
    /// Its column in a file.
    pub column: Option<String>,
    /// Of its values, unless they are `raw`.
    pub unit: Unit,
    /// The tag's values at the two ends of the range, when it is in counts or square-root extracted.
    pub raw: Option<(f64, f64)>,
    /// It carries the square root of the DP.
    pub square_root: bool,
    /// How long its last value stands in after a failure.
    pub hold: Duration,
    /// What stands in after that, in SI.
    pub fallback: Option<f64>,
    /// How long it may stay still while gas flows.
    pub frozen_after: Option<Duration>,
    /// The values that its card gives in place of a reading.
    pub(crate) fault_values: Vec<f64>,
    pub(crate) status: Option<Box<StatusTag>>,
    pub(crate) correction: Correction,
    /// Used in place of its value, in SI. Its own value is still stored.
    pub(crate) substitute: Option<f64>,
}

/// Where a channel's value comes from.
#[derive(Clone, Debug)]
pub enum Feed {
    /// In SI.
    Constant(f64),
    /// From a source or a file.
    Tag(Box<Tag>),
}

/// An expanded uncertainty: three parts, added.
#[derive(Clone, Copy, Debug, Default)]
pub struct Accuracy {
    /// A fraction of the value.
    pub of_reading: f64,
    /// A fraction of the transmitter's span.
    pub of_span: f64,
    /// In SI.
    pub absolute: f64,
}

/// One transmitter or constant of a meter.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Channel {
    /// What it measures.
    pub input: Input,
    /// The component of a composition, or the place in a stack.
    pub part: Option<u8>,
    /// What its failure does.
    pub role: Role,
    /// Where its value comes from.
    pub feed: Feed,
    /// In SI.
    pub range: Option<(f64, f64)>,
    /// `None` for the input's default.
    pub accuracy: Option<Accuracy>,
}

/// A second tag that says whether an input is sound.
#[derive(Clone, Debug)]
pub(crate) struct StatusTag {
    pub node: Option<String>,
    pub index: Option<u32>,
    pub column: Option<String>,
    /// Its values that mean sound. True is 1, and false is 0.
    pub good: Vec<f64>,
}

impl Channel {
    /// `dp`; `dp_2` in a stack; `methane` in a composition.
    pub fn name(&self) -> String {
        match (self.input, self.part) {
            (Input::Composition, Some(part)) => part_name(usize::from(part)).to_owned(),
            (input, Some(part)) => format!("{}_{}", input.name(), part + 1),
            (input, None) => input.name().to_owned(),
        }
    }

    /// `None` for a constant.
    pub fn tag(&self) -> Option<&Tag> {
        if let Feed::Tag(tag) = &self.feed {
            Some(tag)
        } else {
            None
        }
    }

    /// A tag's value in SI.
    pub fn to_si(&self, value: f64, atmosphere: f64) -> f64 {
        match (self.tag(), self.range) {
            (
                Some(Tag {
                    raw: Some((zero, full)),
                    square_root,
                    ..
                }),
                Some((low, high)),
            ) => {
                let share = (value - zero) / (full - zero);
                low + (high - low)
                    * if *square_root {
                        share * share.abs()
                    } else {
                        share
                    }
            }
            (tag, _) => tag.map_or(value, |tag| tag.unit.to_si(value, atmosphere)),
        }
    }

    /// Whether the two take their values from one tag, in the same way.
    pub(super) fn reads_like(&self, other: &Channel) -> bool {
        let reading = |channel: &Channel| {
            let tag = channel.tag()?;
            Some((
                tag.node.clone(),
                tag.index,
                tag.unit.label(),
                tag.raw,
                channel.range,
            ))
        };
        reading(self) == reading(other)
    }

    fn accuracy_or_default(&self) -> Accuracy {
        let of_reading = |of_reading| Accuracy {
            of_reading,
            ..Accuracy::default()
        };
        self.accuracy.unwrap_or(match self.input {
            Input::Temperature => Accuracy {
                absolute: 0.5,
                ..Accuracy::default()
            },
            Input::LiquidDensity | Input::WaterDensity | Input::CondensateDensity => {
                of_reading(0.02)
            }
            Input::GasDensity => of_reading(0.005),
            _ if self.range.is_some() => Accuracy {
                of_reading: 0.001,
                of_span: 0.0005,
                absolute: 0.0,
            },
            _ => of_reading(0.005),
        })
    }

    /// The part of its uncertainty that is left at zero, in SI.
    pub(crate) fn zero_error(&self) -> f64 {
        let accuracy = self.accuracy_or_default();
        let span = self.range.map_or(0.0, |(low, high)| high - low);
        accuracy.of_span * span + accuracy.absolute
    }

    /// The expanded uncertainty at a value, as a fraction of it.
    pub fn tolerance(&self, value: f64) -> f64 {
        self.accuracy_or_default().of_reading + self.zero_error() / value.abs().max(1e-12)
    }

    pub(super) fn share_of_span(&self, value: f64) -> f64 {
        self.range
            .map_or(0.0, |(low, high)| (value - low) / (high - low))
    }
}

/// What a meter remembers of one channel.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct ChannelState {
    last_good: Option<(f64, Duration)>,
    unchanged_since: Duration,
    in_use: bool,
    /// Of a pressure: its last value that was not exactly zero gauge.
    last_nonzero: Option<f64>,
}

/// The channels of one input, with their samples and their memory.
pub(super) struct Group<'a> {
    pub channels: &'a [Channel],
    pub samples: &'a [Sample],
    pub states: &'a mut [ChannelState],
    pub atmosphere: f64,
    /// This scan's DP shows flow.
    pub dp_shows_flow: bool,
}

/// An input's value, and the channel that it came from.
pub(super) struct InputValue<'a> {
    pub channel: &'a Channel,
    pub value: Result<f64, Fault>,
    pub flags: Flags,
}

impl InputValue<'_> {
    /// With the tag's substitute, if it has one.
    pub(super) fn substituted(mut self) -> Self {
        if let Some(value) = self.channel.tag().and_then(|tag| tag.substitute) {
            self.value = Ok(value);
            self.flags = Flags::from_iter([Flag::Input(self.channel.input, Fault::Substituted)]);
        }
        self
    }
}

impl<'a> Group<'a> {
    fn current_value(&self, index: usize) -> Result<f64, Fault> {
        let channel = &self.channels[index];
        let value = match (&channel.feed, self.samples.get(index)) {
            (Feed::Constant(value), _) => *value,
            (_, Some(Sample::Good(raw) | Sample::Uncertain(raw))) => {
                let has_higher_range = index + 1 < self.channels.len();
                let value = channel.checked_value(*raw, self.atmosphere, has_higher_range)?;
                if self.has_dropped_out(index, value) {
                    return Err(Fault::Invalid);
                }
                value
            }
            (_, Some(Sample::Failed(fault))) => return Err(*fault),
            (_, None) => return Err(Fault::Missing),
        };
        if channel.input.is_possible(value) {
            Ok(value)
        } else {
            Err(Fault::Invalid)
        }
    }

    fn is_zero_gauge(&self, value: f64) -> bool {
        (value - self.atmosphere).abs() < 1e-6
    }

    /// Many controllers write 0 for a lost input, and 0 gauge is a pressure that a line can have.
    fn has_dropped_out(&self, index: usize, value: f64) -> bool {
        let channel = &self.channels[index];
        if channel.input != Input::Pressure || !self.dp_shows_flow || !self.is_zero_gauge(value) {
            return false;
        }
        let top_of_range = channel.range.map(|(_, high)| high);
        let usual = self.states[index].last_nonzero.or(top_of_range);
        usual.is_some_and(|usual| usual > PRESSURISED * self.atmosphere)
    }

    /// The lowest range that is not saturated, with hysteresis; else the highest that works.
    fn choose(&mut self, flags: &mut Flags) -> usize {
        let count = self.channels.len();
        let current = self.states.iter().position(|state| state.in_use);
        let working =
            || (0..count).filter_map(|index| Some((index, self.current_value(index).ok()?)));
        let fits = |&(index, value): &(usize, f64)| {
            self.channels[index].share_of_span(value)
                < if Some(index) < current {
                    SWITCH_DOWN
                } else {
                    SATURATED
                }
        };
        let Some((chosen, value)) = working().find(fits).or(working().next_back()) else {
            return current.unwrap_or(0);
        };
        flags.raise_if(working().count() < count, Finding::SpareInputFailed);
        if let Some((higher, other)) = working().find(|(index, _)| *index > chosen) {
            let share = |value| self.channels[higher].share_of_span(value);
            flags.raise_if(
                (share(other) - share(value)).abs() > 0.01 + 0.05 * share(value).abs(),
                Finding::StackMismatch,
            );
        }
        self.states
            .iter_mut()
            .enumerate()
            .for_each(|(index, state)| state.in_use = index == chosen);
        chosen
    }

    /// `flowing` is false while the meter is shut in, when a still signal is no fault.
    pub(super) fn resolve(&mut self, now: Duration, flowing: bool) -> InputValue<'a> {
        let mut flags = Flags::default();
        if let [
            channel @ Channel {
                feed: Feed::Constant(value),
                range: None,
                ..
            },
        ] = self.channels
            && channel.input.is_possible(*value)
        {
            return InputValue {
                channel,
                value: Ok(*value),
                flags,
            };
        }
        let index = if self.channels.len() > 1 {
            self.choose(&mut flags)
        } else {
            0
        };
        let (channel, current_value) = (&self.channels[index], self.current_value(index));
        let mut raise_if =
            |condition, fault| flags.raise_if(condition, Flag::Input(channel.input, fault));
        let value = match (current_value, channel.tag()) {
            (Ok(value), tag) => {
                raise_if(channel.share_of_span(value) >= SATURATED, Fault::Saturated);
                raise_if(channel.share_of_span(value) < -0.0125, Fault::BelowRange);
                raise_if(
                    tag.is_some() && matches!(self.samples.get(index), Some(Sample::Uncertain(_))),
                    Fault::Uncertain,
                );
                if channel.input == Input::Pressure && !self.is_zero_gauge(value) {
                    self.states[index].last_nonzero = Some(value);
                }
                let state = &mut self.states[index];
                if !flowing || state.last_good.is_none_or(|(last, _)| last != value) {
                    state.unchanged_since = now;
                }
                state.last_good = Some((value, now));
                let still_for = now.saturating_sub(state.unchanged_since);
                raise_if(
                    tag.and_then(|tag| tag.frozen_after)
                        .is_some_and(|limit| still_for > limit),
                    Fault::Frozen,
                );
                channel.corrected(value, self.atmosphere)
            }
            (Err(fault), tag) => {
                raise_if(true, fault);
                let hold = tag.map_or(Duration::ZERO, |tag| tag.hold);
                let held = self.states[index]
                    .last_good
                    .filter(|(_, at)| !hold.is_zero() && now.saturating_sub(*at) <= hold);
                let fallback = tag.and_then(|tag| tag.fallback);
                raise_if(held.is_some(), Fault::Held);
                raise_if(held.is_none() && fallback.is_some(), Fault::Substituted);
                match held {
                    Some((value, _)) => channel.corrected(value, self.atmosphere),
                    None => fallback.ok_or(fault),
                }
            }
        };
        InputValue {
            channel,
            value,
            flags,
        }
    }
}
