//! A transmitter's gain and offset, for live values and for stored ones.
//!
//! Stored inputs are as the meter used them, and say which corrections they have had. So a correction
//! that is entered or withdrawn later can be applied to them exactly.

use super::channel::{Channel, Feed, Role};
use super::gather::by_input;
use super::spec::MeterSpec;
use super::stored_inputs::DPS;
use super::summary::{FlowState, InputSummary, Key, Mean, Origin, UsedPlr};
use crate::physics::flags::{Fault, Flag, Flags};
use crate::physics::input::Input;

/// true = gain × reading + offset.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Correction {
    pub gain: f64,
    /// In SI.
    pub offset: f64,
}

impl Correction {
    const NONE: Correction = Correction {
        gain: 1.0,
        offset: 0.0,
    };

    /// `value` is in SI, and so is `zero`, which is where the transmitter's unit reads 0.
    pub(crate) fn apply(self, value: f64, zero: f64) -> f64 {
        if self == Correction::NONE {
            return value;
        }
        zero + self.gain * (value - zero) + self.offset
    }
}

impl Channel {
    /// Its tag's value in SI, with the gain and the offset.
    pub(super) fn corrected(&self, value: f64, atmosphere: f64) -> Result<f64, Fault> {
        let Some(tag) = self.tag().filter(|tag| tag.correction != Correction::NONE) else {
            return Ok(value);
        };
        let value = tag.correction.apply(value, tag.unit.to_si(0.0, atmosphere));
        self.input
            .is_possible(value)
            .then_some(value)
            .ok_or(Fault::Invalid)
    }

    /// Notes in a summary which transmitter this is, and what has been applied to its value.
    pub(super) fn note_correction(&self, spec: &MeterSpec, summary: &mut InputSummary) {
        let Some(tag) = self.tag() else { return };
        if let Some(place) = self.part.filter(|_| self.input != Input::Composition) {
            summary.set(Key::stack_place_of(self.input), f64::from(place) + 1.0);
        }
        if tag.correction.gain != 1.0 {
            summary.set(Key::gain_of(self.input), tag.correction.gain);
        }
        if tag.correction.offset != 0.0 {
            summary.set(Key::offset_of(self.input), tag.correction.offset);
        }
        if tag.unit.gauge && spec.basis.atmosphere != spec.file_atmosphere {
            summary.set(Key::ATMOSPHERE, spec.basis.atmosphere);
        }
    }
}

impl MeterSpec {
    /// Whether inputs are stored with any correction, or used with a substitute.
    pub(crate) fn corrects_inputs(&self) -> bool {
        let mut tags = self.channels.iter().filter_map(Channel::tag);
        self.basis.atmosphere != self.file_atmosphere
            || tags.any(|tag| tag.correction != Correction::NONE || tag.substitute.is_some())
    }

    /// The inputs that are used with a substitute.
    pub(super) fn substituted_inputs(&self) -> impl Iterator<Item = Input> {
        let is_substituted = |channel: &&Channel| {
            channel.role != Role::Unused && channel.tag().is_some_and(|it| it.substitute.is_some())
        };
        let channels = self.channels.iter().filter(is_substituted);
        channels.map(|channel| channel.input)
    }

    /// Whether the two would store the same minutes from the same samples, for all that a recalculation can tell.
    pub(crate) fn stores_inputs_like(&self, other: &MeterSpec) -> bool {
        let bears = |line: &&str| {
            [
                "inputs.",
                "third_tap.",
                "element.",
                "low_flow_cutoff",
                "site.atmospheric_pressure",
            ]
            .iter()
            .any(|start| line.starts_with(start))
        };
        let [ours, theirs] = [self, other].map(|spec| spec.settings.lines().filter(bears));
        ours.eq(theirs) && self.file_atmosphere == other.file_atmosphere
    }

    /// For another instrument's values, which have none of our transmitters' errors.
    pub(crate) fn without_corrections(&self) -> MeterSpec {
        let mut spec = self.clone();
        for channel in &mut spec.channels {
            if let Feed::Tag(tag) = &mut channel.feed {
                tag.correction = Correction::NONE;
                tag.substitute = None;
            }
        }
        spec
    }
}

/// Takes a stored value from the correction that it has had to another: scale × value + shift.
#[derive(Clone, Copy)]
struct Conversion {
    scale: f64,
    shift: f64,
}

impl Conversion {
    fn new(
        channel: &Channel,
        spec: &MeterSpec,
        stored: &InputSummary,
        origin: Origin,
    ) -> Option<Conversion> {
        let tag = channel.tag()?;
        let is_own = origin != Origin::Replacement;
        if let Some(shift) = tag.substitute.filter(|_| is_own) {
            return Some(Conversion { scale: 0.0, shift });
        }
        let wanted = if is_own {
            tag.correction
        } else {
            Correction::NONE
        };
        let had_gain = stored.get(Key::gain_of(channel.input)).unwrap_or(1.0);
        let had_offset = stored.get(Key::offset_of(channel.input)).unwrap_or(0.0);
        let had_atmosphere = stored.get(Key::ATMOSPHERE).unwrap_or(spec.file_atmosphere);
        let [had_zero, zero] = [had_atmosphere, spec.basis.atmosphere]
            .map(|atmosphere| tag.unit.to_si(0.0, atmosphere));
        // What is stored has fewer digits.
        let is_same = |had: f64, wanted: f64| had as f32 == wanted as f32;
        if is_same(had_gain, wanted.gain)
            && is_same(had_offset, wanted.offset)
            && is_same(had_zero, zero)
        {
            return None;
        }
        let scale = wanted.gain / had_gain;
        Some(Conversion {
            scale,
            shift: zero + wanted.offset - scale * (had_zero + had_offset),
        })
    }

    fn is_substitute(self) -> bool {
        self.scale == 0.0
    }

    fn of(self, value: f64) -> f64 {
        self.scale * value + self.shift
    }
}

/// Stored inputs as a meter with some settings would have used them.
pub(crate) struct CorrectedInputs {
    pub summary: InputSummary,
    /// Of the inputs that have a substitute.
    pub flags: Flags,
    /// How far the corrections have moved its PLR. `None` if it has none, or a constant is in it.
    plr_shift: Option<f64>,
}

impl CorrectedInputs {
    /// The chain was given a sliding mean of the PLR, which moves as the scans in its window do, and not as these do.
    pub(crate) fn shift_used_plr_by(&mut self, shift_of_window: f64) {
        let (Some(own), Some(plain)) = (self.plr_shift, self.summary.plain_plr()) else {
            return;
        };
        let used = self.summary.used_plr.get_or_insert(UsedPlr {
            mean: plain,
            deviation: 0.0,
        });
        used.mean += shift_of_window - own;
    }
}

impl InputSummary {
    /// The transmitter of a stack that was in use, or the only one.
    pub(super) fn channel_in_use<'a>(&self, stack: &'a [Channel]) -> &'a Channel {
        if let [only] = stack {
            return only;
        }
        let place = self.get(Key::stack_place_of(stack[0].input));
        let is_named = |channel: &&Channel| {
            let own = channel.part.map(|part| f64::from(part) + 1.0);
            place.is_some_and(|place| own == Some(place.round()))
        };
        if let Some(named) = stack.iter().find(is_named) {
            return named;
        }
        // Earlier formats do not say, so the range must tell.
        let value = self.value_of(&stack[0]);
        let is_within = |channel: &&Channel| {
            channel
                .range
                .zip(value)
                .is_none_or(|((_, top), value)| value < top)
        };
        stack
            .iter()
            .find(is_within)
            .unwrap_or(&stack[stack.len() - 1])
    }

    /// In SI.
    pub(crate) fn value_of(&self, channel: &Channel) -> Option<f64> {
        let (key, dp) = (Key::of(channel), self.root_dp.powi(2));
        match channel.input {
            Input::Dp => self.get(Key::NO_DP).is_none().then_some(dp),
            _ if key.is_share_of_dp() => Some(self.get(key)? * dp),
            _ => self.get(key),
        }
    }

    /// The losses stay as they are in pascals.
    fn convert_dp(&mut self, conversion: Conversion) {
        let before = self.mean_dp();
        // Two points with the mean and the scatter of √dp.
        let root = |side: f64| {
            let dp = (self.root_dp * (1.0 + side * self.scatter)).powi(2);
            conversion.of(dp).max(0.0).sqrt()
        };
        let [low, high] = [-1.0, 1.0].map(root);
        self.root_dp = low.midpoint(high);
        self.scatter = if self.root_dp > 0.0 {
            (high - low).abs() / (high + low)
        } else {
            0.0
        };
        let after = self.mean_dp();
        self.means
            .retain(|mean| after > 0.0 || !mean.key.is_share_of_dp());
        for mean in self.means.iter_mut().filter(|it| it.key.is_share_of_dp()) {
            mean.value *= before / after;
        }
    }

    fn convert(&mut self, channel: &Channel, conversion: Conversion) {
        let key = Key::of(channel);
        if channel.input == Input::Dp {
            self.means
                .retain(|mean| mean.key != Key::NO_DP || !conversion.is_substitute());
            if self.get(Key::NO_DP).is_none() {
                self.convert_dp(conversion);
            }
            return;
        }
        let unit = if key.is_share_of_dp() {
            self.mean_dp()
        } else {
            1.0
        };
        let stored = self.get(key).or(conversion.is_substitute().then_some(0.0));
        if let Some(stored) = stored.filter(|_| unit > 0.0) {
            self.set(key, conversion.of(stored * unit) / unit);
        }
    }

    /// The mean of how far the corrections move the PLR of each scan. That of a low DP moves furthest.
    pub(crate) fn plr_shift_of_scans(&self, spec: &MeterSpec, origin: Origin) -> Option<f64> {
        let shift = |side: f64| {
            let scan = InputSummary {
                root_dp: self.root_dp * (1.0 + side * self.scatter),
                scatter: 0.0,
                ..self.clone()
            };
            scan.corrected(spec, origin).plr_shift
        };
        Some(shift(-1.0)?.midpoint(shift(1.0)?))
    }

    /// With the gains, offsets, substitutes and atmosphere of `spec`, in place of those that it was stored with.
    pub(crate) fn corrected(&self, spec: &MeterSpec, origin: Origin) -> CorrectedInputs {
        let (mut summary, mut flags) = (self.clone(), Flags::default());
        summary.state = self.state_of_tags().unwrap_or(self.state);
        let is_corrected = |mean: &Mean| mean.key.is_correction();
        let may_differ = spec.corrects_inputs() || self.means.iter().any(is_corrected);
        // The DP comes first, since the losses are shares of it.
        for stack in by_input(spec).take_while(|_| may_differ) {
            let channel = self.channel_in_use(stack);
            let Some(conversion) = Conversion::new(channel, spec, self, origin) else {
                continue;
            };
            summary.convert(channel, conversion);
            if conversion.is_substitute() && channel.role != Role::Unused {
                flags.raise(Flag::Input(channel.input, Fault::Substituted));
                summary.state = match (channel.role, summary.state) {
                    (_, FlowState::Incomplete) => FlowState::Incomplete,
                    (Role::Required, _) | (_, FlowState::InDoubt) => FlowState::InDoubt,
                    (_, FlowState::Idle) => FlowState::Idle,
                    _ => FlowState::TapInDoubt,
                };
            }
        }
        let plrs = self.plain_plr().zip(summary.plain_plr());
        let plr_shift = plrs.map(|(before, after)| after - before);
        if let (Some(shift), Some(used)) = (plr_shift, &mut summary.used_plr) {
            used.mean += shift;
        }
        summary.means.retain(|mean| !mean.key.is_correction());
        let has_constant = |input| flags.contains(Flag::Input(input, Fault::Substituted));
        CorrectedInputs {
            summary,
            flags,
            plr_shift: plr_shift.filter(|_| !DPS.into_iter().any(has_constant)),
        }
    }
}
