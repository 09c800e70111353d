//! A meter's inputs, averaged so that its flow can be computed again from the averages.
//!
//! Flow goes as √dp, so the DP is kept as its mean root. A loss is kept as Σloss/Σdp. What describes
//! the fluid is weighted by √dp, which is to say by the flow.

use super::channel::Channel;
use crate::physics::flags::Flags;
use crate::physics::input::Input;
use crate::time::{Millis, Time};
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};
use std::ops::Range;

/// The key of a composition's first component. An input's key is its place in [`Input::ALL`].
const FIRST_COMPONENT: u8 = 128;

// The keys that say how the values were measured and corrected. Each is followed by one for each input.
const FIRST_GAIN: u8 = 64;
const FIRST_STACK_PLACE: u8 = 96;
const FIRST_OFFSET: u8 = 192;

/// Less than these moves the gas flow by under 0.01 %.
const LEAST_PLR_OFFSET: f64 = 1e-5;
pub(super) const LEAST_PLR_DEVIATION: f64 = 5e-4;

/// Times of different kinds are averaged apart. The numbers are stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum FlowState {
    /// Under the cut-off.
    Idle = 0,
    /// Flowing, with no third tap.
    Untapped = 1,
    /// Flowing, with a sound third tap.
    Tapped = 2,
    /// Flowing, and the third tap's value has a fault.
    TapInDoubt = 3,
    /// A required input is held, saturated or the like.
    InDoubt = 4,
    /// Flowing, with the last X of a third tap that has failed.
    LiquidHeld = 5,
    /// Flowing, and the third tap's value is saturated or frozen.
    #[serde(rename = "tap_spoilt")]
    TapFaulty = 6,
    /// A required input is lacking. The others are kept, since a constant may be given for it later.
    Incomplete = 7,
}

impl FlowState {
    pub(crate) const ALL: [FlowState; 8] = [
        FlowState::Idle,
        FlowState::Untapped,
        FlowState::Tapped,
        FlowState::TapInDoubt,
        FlowState::InDoubt,
        FlowState::LiquidHeld,
        FlowState::TapFaulty,
        FlowState::Incomplete,
    ];

    /// Whether no value that it has is in doubt.
    pub(crate) fn is_sound(self) -> bool {
        use FlowState::*;
        matches!(self, Idle | Untapped | Tapped | LiquidHeld)
    }
}

/// Names a stored value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Key(pub u8);

impl From<Input> for Key {
    fn from(input: Input) -> Key {
        Key(input as u8)
    }
}

impl Key {
    /// It is there only where the DP was lacking. The losses are then kept as shares of 1 Pa.
    pub(super) const NO_DP: Key = Key(Input::Dp as u8);
    /// What was added to a gauge pressure, where that was not the config file's atmosphere.
    pub(super) const ATMOSPHERE: Key = Key(255);
    /// It holds [`Part::record_minutes_later`].
    pub(crate) const RECORD_LATER: Key = Key(254);
    /// It holds [`Part::file`].
    pub(crate) const FILE: Key = Key(253);
    /// It holds [`InputSummary::state_of_tags`].
    pub(super) const STATE_OF_TAGS: Key = Key(252);

    pub(super) fn gain_of(input: Input) -> Key {
        Key(FIRST_GAIN + input as u8)
    }

    pub(super) fn offset_of(input: Input) -> Key {
        Key(FIRST_OFFSET + input as u8)
    }

    /// It holds which transmitter of a stack gave the input, counting from 1.
    pub(super) fn stack_place_of(input: Input) -> Key {
        Key(FIRST_STACK_PLACE + input as u8)
    }

    pub(super) fn is_correction(self) -> bool {
        (FIRST_GAIN..FIRST_COMPONENT).contains(&self.0) || self.0 >= FIRST_OFFSET
    }

    pub(super) fn of(channel: &Channel) -> Key {
        match (channel.input, channel.part) {
            (Input::Composition, Some(part)) => Key(FIRST_COMPONENT + part),
            (input, _) => input.into(),
        }
    }

    fn input(self) -> Input {
        let input = Input::ALL.get(usize::from(self.0));
        input.copied().unwrap_or(Input::Composition)
    }

    /// Whether its value is kept as a share of the DP.
    pub(super) fn is_share_of_dp(self) -> bool {
        matches!(
            self.input(),
            Input::Ppl | Input::RecoveredDp | Input::DownstreamDp
        )
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Mean {
    pub key: Key,
    /// In SI, or a share of the DP.
    pub value: f64,
}

/// The PLR that the chain was given, after averaging. It is weighted by √dp.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct UsedPlr {
    pub mean: f64,
    pub deviation: f64,
}

/// The inputs over some time, or at one moment.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct InputSummary {
    pub state: FlowState,
    pub seconds: f64,
    /// The mean of √dp, in √Pa.
    pub root_dp: f64,
    /// The standard deviation of √dp, over its mean.
    pub scatter: f64,
    pub means: Vec<Mean>,
    /// `None` where the plain ratio stands for it.
    #[serde(skip)]
    pub used_plr: Option<UsedPlr>,
    /// The chain had no value for these inputs, so the record has a gap.
    #[serde(skip)]
    pub was_bad: bool,
}

impl Default for InputSummary {
    fn default() -> InputSummary {
        InputSummary {
            state: FlowState::Idle,
            seconds: 0.0,
            root_dp: 0.0,
            scatter: 0.0,
            means: Vec::new(),
            used_plr: None,
            was_bad: false,
        }
    }
}

impl InputSummary {
    pub(crate) fn get(&self, key: impl Into<Key>) -> Option<f64> {
        let key = key.into();
        Some(self.means.iter().find(|mean| mean.key == key)?.value)
    }

    /// Where it ran on a substitute, the state that the tags' own values would have given it.
    pub(crate) fn state_of_tags(&self) -> Option<FlowState> {
        let number = self.get(Key::STATE_OF_TAGS)?.round();
        FlowState::ALL.get(number as usize).copied()
    }

    /// Whether it has a value for an input. Any composition counts.
    pub(crate) fn has(&self, input: Input) -> bool {
        match input {
            Input::Dp => self.get(Key::NO_DP).is_none(),
            Input::Composition => true,
            _ => self.get(input).is_some(),
        }
    }

    /// Σppl/Σdp, or the same from the recovered DP.
    pub(crate) fn plain_plr(&self) -> Option<f64> {
        let from_recovered = || Some(1.0 - self.get(Input::RecoveredDp)?);
        self.get(Input::Ppl).or_else(from_recovered)
    }

    /// Makes it that of a meter with no flow.
    pub(crate) fn shut_in(&mut self) {
        self.state = FlowState::Idle;
        self.root_dp = 0.0;
        self.used_plr = None;
        self.means
            .retain(|mean| !mean.key.is_share_of_dp() && mean.key != Key::STATE_OF_TAGS);
    }

    /// √(dp·p), with the pressure as it was measured.
    pub(crate) fn integral_value(&self, is_downstream: bool) -> f64 {
        let rise = if is_downstream { self.mean_dp() } else { 0.0 };
        let pressure = self.get(Input::Pressure).unwrap_or(0.0) + rise;
        if self.state == FlowState::Idle {
            0.0
        } else {
            self.root_dp * pressure.sqrt()
        }
    }

    pub(super) fn set(&mut self, key: Key, value: f64) {
        self.means.retain(|mean| mean.key != key);
        self.means.push(Mean { key, value });
    }

    /// A bit for each input that it has. Scans that lack different ones cannot be averaged.
    pub(crate) fn inputs_present(&self) -> u64 {
        let inputs = self.means.iter().filter(|mean| mean.key.0 < FIRST_GAIN);
        inputs.fold(0, |bits, mean| bits | 1 << mean.key.0)
    }

    /// Which transmitter of each stack was in use. Scans of different ones are kept apart, since each has its own gain.
    pub(crate) fn stack_places(&self) -> impl Iterator<Item = Mean> {
        let is_place = |mean: &Mean| (FIRST_STACK_PLACE..FIRST_COMPONENT).contains(&mean.key.0);
        self.means.iter().copied().filter(is_place)
    }

    pub(super) fn mean_dp(&self) -> f64 {
        self.root_dp.powi(2) * (1.0 + self.scatter.powi(2))
    }

    /// How much one second of it counts in the mean of a value.
    fn weight(&self, key: Key) -> f64 {
        let is_rate = matches!(key.input(), Input::LiquidMassFlow | Input::LiquidVolumeFlow);
        if is_rate || self.root_dp == 0.0 || self.state == FlowState::Idle {
            1.0
        } else if key.is_share_of_dp() {
            self.mean_dp()
        } else {
            self.root_dp
        }
    }

    /// To the digits that are stored, so that a replay sees just what a gateway would have kept.
    pub(crate) fn rounded(mut self) -> InputSummary {
        let round = |value: f64| f64::from(value as f32);
        self.seconds = (self.seconds * 1e3).round() / 1e3;
        self.root_dp = round(self.root_dp);
        self.scatter = (self.scatter * 1e3).round().min(65_535.0) / 1e3;
        for mean in &mut self.means {
            mean.value = round(mean.value);
        }
        let plain = self.plain_plr().unwrap_or(f64::NAN);
        self.used_plr.take_if(|used| {
            (used.mean - plain).abs() < LEAST_PLR_OFFSET && used.deviation < LEAST_PLR_DEVIATION
        });
        self
    }
}

#[derive(Clone, Copy, Debug)]
struct Weighted {
    key: Key,
    sum: f64,
    weight: f64,
}

/// Averages summaries into one.
#[derive(Clone, Debug, Default)]
pub(crate) struct Averager {
    seconds: f64,
    root_dp: f64,
    dp: f64,
    values: Vec<Weighted>,
    /// Of the used PLR: its weight, and the weighted sums of it and of its square.
    plr_moments: [f64; 3],
}

impl Averager {
    /// How unlike the mean so far a scan is. Up to 1, the chain is near enough to a parabola between them.
    pub(crate) fn distance(&self, scan: &InputSummary) -> f64 {
        const NEAR_ROOT_DP: f64 = 0.15;
        const NEAR_PLR: f64 = 0.01;
        if scan.state == FlowState::Idle {
            return 0.0;
        }
        let root_dp = self.root_dp / self.seconds;
        let of_dp = (scan.root_dp - root_dp).abs() / (NEAR_ROOT_DP * root_dp + 1e-9);
        let plrs = self.used_plr().zip(scan.used_plr);
        let of_plr = plrs.map_or(0.0, |(mean, scan)| (scan.mean - mean.mean).abs() / NEAR_PLR);
        of_dp.max(of_plr)
    }

    fn used_plr(&self) -> Option<UsedPlr> {
        let [weight, sum, squares] = self.plr_moments;
        let mean = sum / weight;
        (weight > 0.0).then(|| UsedPlr {
            mean,
            deviation: (squares / weight - mean * mean).max(0.0).sqrt(),
        })
    }

    pub(crate) fn add(&mut self, summary: &InputSummary, seconds: f64) {
        self.seconds += seconds;
        self.root_dp += summary.root_dp * seconds;
        self.dp += summary.mean_dp() * seconds;
        if let Some(UsedPlr { mean, deviation }) = summary.used_plr {
            let moments = [1.0, mean, mean * mean + deviation * deviation];
            for (sum, moment) in self.plr_moments.iter_mut().zip(moments) {
                *sum += summary.root_dp * seconds * moment;
            }
        }
        for Mean { key, value } in summary.means.iter().copied() {
            let weight = summary.weight(key) * seconds;
            match self.values.iter_mut().find(|known| known.key == key) {
                Some(known) => {
                    known.sum += value * weight;
                    known.weight += weight;
                }
                None => self.values.push(Weighted {
                    key,
                    sum: value * weight,
                    weight,
                }),
            }
        }
    }

    /// `None` if no time was added.
    pub(crate) fn mean(&self, state: FlowState) -> Option<InputSummary> {
        let root_dp = self.root_dp / self.seconds;
        let relative_variance = self.dp / self.seconds / root_dp.powi(2) - 1.0;
        let mean = |value: &Weighted| Mean {
            key: value.key,
            value: value.sum / value.weight,
        };
        (self.seconds > 0.0).then(|| InputSummary {
            state,
            seconds: self.seconds,
            root_dp,
            scatter: relative_variance.max(0.0).sqrt(),
            means: self.values.iter().map(mean).collect(),
            used_plr: self.used_plr(),
            was_bad: false,
        })
    }
}

/// Where stored inputs come from.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Origin {
    /// The meter ran on them.
    Live,
    /// The source's history or a file had them, for a time with no inputs of its own.
    Filled,
    /// Another instrument measured them, and they take the place of the live ones.
    Replacement,
}

/// Tells the versions of a meter's table in the config file apart. It has 24 bits, which a stored value holds exactly.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct FileId(pub u32);

impl FileId {
    pub(crate) fn of(settings: &str) -> FileId {
        let digest = Sha256::digest(settings);
        FileId(u32::from_be_bytes([0, digest[0], digest[1], digest[2]]))
    }
}

/// Like scans within a minute. No time without inputs lies between its first and its last.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Part {
    /// Its first and its last moment, in milliseconds of the minute.
    pub from: u16,
    pub to: u16,
    pub summary: InputSummary,
    pub origin: Origin,
    /// Zero, unless the clock was set back. Its gas then went into the record that starts so many minutes after its own minute.
    pub record_minutes_later: u16,
    /// The config file that it was measured under. It is kept only after a step of the clock, when its time may not tell.
    pub file: Option<FileId>,
}

impl Part {
    /// `minute` is the start of the one that it is in.
    pub(crate) fn span(&self, minute: Time) -> Range<Time> {
        minute + Millis(self.from.into())..minute + Millis(self.to.into())
    }

    pub(crate) fn middle(&self, minute: Time) -> Time {
        let span = self.span(minute);
        span.start.midpoint(span.end)
    }
}

/// A meter's inputs in one minute of the clock.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Minute {
    pub start: Time,
    pub parts: Vec<Part>,
    /// Those of its readings. Only the faults of filled time are stored with it; a record has the others.
    pub flags: Flags,
}

impl Minute {
    /// The share of a part's time that parts of this origin cover.
    pub(crate) fn share_covered(&self, part: &Part, by: Origin) -> f64 {
        let others = self.parts.iter().filter(|other| other.origin == by);
        let mut spans: Vec<_> = others.map(|other| other.from..other.to).collect();
        spans.sort_by_key(|span| span.start);
        let (mut covered, mut reached) = (0, part.from);
        for span in spans {
            let end = span.end.min(part.to);
            covered += end.saturating_sub(span.start.max(reached));
            reached = reached.max(end);
        }
        f64::from(covered) / f64::from(part.to - part.from)
    }

    /// The seconds by which its live inputs exceed the time that they span, as they do where that time came twice.
    pub(crate) fn live_surplus(&self) -> f64 {
        let live = self.parts.iter().filter(|part| part.origin == Origin::Live);
        let spans = live.clone().map(|part| part.span(self.start));
        let whole = spans.reduce(|a, b| a.start.min(b.start)..a.end.max(b.end));
        let seconds: f64 = live.map(|part| part.summary.seconds).sum();
        whole.map_or(0.0, |whole| seconds - (whole.end - whole.start).seconds())
    }

    /// The share of a part that later inputs have taken the place of.
    pub(crate) fn share_replaced(&self, part: &Part) -> f64 {
        let replaced = || self.share_covered(part, Origin::Replacement);
        match part.origin {
            Origin::Replacement => 0.0,
            // Its gas belongs to a time that came twice, and a fill or a replacement to the first of the two.
            Origin::Live if part.record_minutes_later > 0 => 0.0,
            // A fill covers live time only where that lacked an input, or was dated by a clock that was behind.
            Origin::Live => (self.share_covered(part, Origin::Filled) + replaced()).min(1.0),
            Origin::Filled => replaced(),
        }
    }
}

/// Puts minutes in order, with one for each start.
pub(crate) fn join_minutes(minutes: &mut Vec<Minute>) {
    minutes.sort_by_key(|minute| minute.start);
    minutes.dedup_by(|later, earlier| {
        let is_same = later.start == earlier.start;
        if is_same {
            earlier.parts.append(&mut later.parts);
            earlier.flags.merge(later.flags);
        }
        is_same
    });
}

/// Those of some minutes, oldest first, that a span touches.
pub(crate) fn minutes_within<'a>(minutes: &'a [Minute], span: &Range<Time>) -> &'a [Minute] {
    let span = crate::time::whole_minutes(span);
    let place = |time| minutes.partition_point(|minute| minute.start < time);
    &minutes[place(span.start)..place(span.end)]
}

/// The same, with only the parts of that span. Two records share a minute where a meter was removed and came back.
pub(crate) fn parts_within(minutes: &[Minute], span: &Range<Time>) -> Vec<Minute> {
    let mut minutes = minutes_within(minutes, span).to_vec();
    for Minute { start, parts, .. } in &mut minutes {
        parts.retain(|part| span.contains(&part.middle(*start)));
    }
    minutes.retain(|minute| !minute.parts.is_empty());
    minutes
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_stored_keys_never_move() {
        let names: Vec<&str> = (0..25).map(|key| Key(key).input().name()).collect();
        let stored = "dp ppl recovered_dp pressure temperature gas_density standard_density \
            isentropic_exponent gas_viscosity liquid_density water_density condensate_density \
            liquid_viscosity surface_tension water_liquid_ratio lockhart_martinelli \
            gas_mass_fraction gas_volume_fraction liquid_gas_mass_ratio liquid_mass_flow \
            liquid_volume_flow liquid_gas_ratio void_fraction downstream_pressure downstream_dp";
        assert_eq!(names.join(" "), stored);
    }
}
