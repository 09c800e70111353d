//! A meter's inputs, averaged so that its flow can be computed again from the averages.
//!
//! Flow goes as √dp, so the DP is kept as its mean root. A loss is kept as Σloss/Σdp. What describes
//! the fluid is weighted by √dp, which is to say by the flow.

use super::channel::Channel;
use crate::physics::input::Input;
use serde::{Deserialize, Serialize};
use std::ops::Range;

/// In milliseconds.
pub(crate) const MINUTE: i64 = 60_000;
/// The key of a composition's first component. An input's key is its place in [`Input::ALL`].
const FIRST_COMPONENT: u8 = 128;

/// Times of different kinds are averaged apart. The numbers are stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum State {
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
}

impl State {
    pub(crate) const ALL: [State; 5] = [
        State::Idle,
        State::Untapped,
        State::Tapped,
        State::TapInDoubt,
        State::InDoubt,
    ];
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

/// The inputs over some time, or at one moment.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Summary {
    pub state: State,
    pub seconds: f64,
    /// The mean of √dp, in √Pa.
    pub root_dp: f64,
    /// The standard deviation of √dp, over its mean.
    pub scatter: f64,
    pub means: Vec<Mean>,
}

impl Default for Summary {
    fn default() -> Summary {
        Summary {
            state: State::Idle,
            seconds: 0.0,
            root_dp: 0.0,
            scatter: 0.0,
            means: Vec::new(),
        }
    }
}

impl Summary {
    pub(crate) fn get(&self, key: impl Into<Key>) -> Option<f64> {
        let key = key.into();
        Some(self.means.iter().find(|mean| mean.key == key)?.value)
    }

    fn mean_dp(&self) -> f64 {
        self.root_dp.powi(2) * (1.0 + self.scatter.powi(2))
    }

    /// How much one second of it counts in the mean of a value.
    fn weight(&self, key: Key) -> f64 {
        let is_rate = matches!(key.input(), Input::LiquidMassFlow | Input::LiquidVolumeFlow);
        if is_rate || self.root_dp == 0.0 || self.state == State::Idle {
            1.0
        } else if key.is_share_of_dp() {
            self.mean_dp()
        } else {
            self.root_dp
        }
    }

    /// To the digits that are stored, so that a replay sees just what a gateway would have kept.
    fn rounded(mut self) -> Summary {
        let round = |value: f64| f64::from(value as f32);
        self.seconds = (self.seconds * 1e3).round() / 1e3;
        self.root_dp = round(self.root_dp);
        self.scatter = (self.scatter * 1e3).round().min(65_535.0) / 1e3;
        for mean in &mut self.means {
            mean.value = round(mean.value);
        }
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
pub(crate) struct Sums {
    seconds: f64,
    root_dp: f64,
    dp: f64,
    values: Vec<Weighted>,
}

impl Sums {
    pub(crate) fn add(&mut self, summary: &Summary, seconds: f64) {
        self.seconds += seconds;
        self.root_dp += summary.root_dp * seconds;
        self.dp += summary.mean_dp() * seconds;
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
    pub(crate) fn mean(&self, state: State) -> Option<Summary> {
        let root_dp = self.root_dp / self.seconds;
        let relative_variance = self.dp / self.seconds / root_dp.powi(2) - 1.0;
        let mean = |value: &Weighted| Mean {
            key: value.key,
            value: value.sum / value.weight,
        };
        (self.seconds > 0.0).then(|| Summary {
            state,
            seconds: self.seconds,
            root_dp,
            scatter: relative_variance.max(0.0).sqrt(),
            means: self.values.iter().map(mean).collect(),
        })
    }
}

/// The time of one state within a minute.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Part {
    /// Its first and its last moment, in milliseconds of the minute.
    pub from: u16,
    pub to: u16,
    pub summary: Summary,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Minute {
    /// Minutes since 1970.
    pub index: i64,
    pub parts: Vec<Part>,
}

#[derive(Clone, Debug)]
struct OpenPart {
    state: State,
    from: u16,
    to: u16,
    sums: Sums,
}

/// Sums up a meter's inputs by clock minute.
#[derive(Clone, Debug, Default)]
pub(crate) struct Recorder {
    /// The inputs of the latest step, which stand until the next. `None` if it lacked one.
    pub(super) standing: Option<Summary>,
    minute: i64,
    parts: Vec<OpenPart>,
}

impl Recorder {
    pub(crate) fn standing(&self) -> Option<&Summary> {
        self.standing.as_ref()
    }

    /// From now on the standing inputs are those of a meter that is shut in.
    pub(crate) fn rest(&mut self) {
        if let Some(scan) = &mut self.standing {
            scan.state = State::Idle;
            scan.root_dp = 0.0;
            scan.means.retain(|mean| !mean.key.is_share_of_dp());
        }
    }

    /// Counts the standing inputs over some milliseconds, and passes on each minute that ends.
    pub(crate) fn count(&mut self, time: Range<i64>, mut ended: impl FnMut(Minute)) {
        let (mut from, to) = (time.start, time.end);
        while from < to {
            let minute = from.div_euclid(MINUTE);
            if minute != self.minute {
                if let Some(left) = self.cut() {
                    ended(left);
                }
                self.minute = minute;
            }
            let start = minute * MINUTE;
            let until = to.min(start + MINUTE);
            self.add((from - start) as u16, (until - start) as u16);
            if until == start + MINUTE
                && let Some(whole) = self.cut()
            {
                ended(whole);
            }
            from = until;
        }
    }

    fn add(&mut self, from: u16, to: u16) {
        let Some(scan) = &self.standing else { return };
        let known = self.parts.iter().position(|part| part.state == scan.state);
        let place = known.unwrap_or_else(|| {
            self.parts.reserve_exact(1);
            self.parts.push(OpenPart {
                state: scan.state,
                from,
                to,
                sums: Sums::default(),
            });
            self.parts.len() - 1
        });
        let part = &mut self.parts[place];
        part.from = part.from.min(from);
        part.to = part.to.max(to);
        part.sums.add(scan, f64::from(to - from) / 1e3);
    }

    /// Takes what there is of the open minute. The rest of it will come as more parts.
    pub(crate) fn cut(&mut self) -> Option<Minute> {
        let close = |part: OpenPart| {
            let summary = part.sums.mean(part.state)?.rounded();
            Some(Part {
                from: part.from,
                to: part.to,
                summary,
            })
        };
        let parts: Vec<Part> = self.parts.drain(..).filter_map(close).collect();
        (!parts.is_empty()).then_some(Minute {
            index: self.minute,
            parts,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn scan(dp: f64, plr: f64, pressure: f64) -> Summary {
        let mean = |input: Input, value| Mean {
            key: input.into(),
            value,
        };
        Summary {
            state: State::Tapped,
            root_dp: dp.sqrt(),
            means: vec![mean(Input::Ppl, plr), mean(Input::Pressure, pressure)],
            ..Summary::default()
        }
    }

    #[test]
    fn a_minute_holds_the_mean_root_the_ratio_of_sums_and_the_pressure_by_flow() {
        let (mut recorder, mut minutes) = (Recorder::default(), Vec::new());
        for (scan, time) in [
            (scan(100.0, 0.5, 10.0), 0..20_000),
            (Summary::default(), 20_000..40_000),
            (scan(900.0, 0.75, 30.0), 40_000..70_000),
        ] {
            recorder.standing = Some(scan);
            recorder.count(time, |minute| minutes.push(minute));
        }
        let [Minute { index: 0, parts }] = &minutes[..] else {
            panic!("{minutes:?}")
        };
        let flowing = &parts[0].summary;
        assert_eq!(
            (flowing.seconds, flowing.root_dp, flowing.scatter),
            (40.0, 20.0, 0.5)
        );
        assert_eq!(flowing.get(Input::Ppl), Some(0.725_f32.into()));
        assert_eq!(flowing.get(Input::Pressure), Some(25.0));
        assert_eq!(
            (parts[1].from, parts[1].to, parts[1].summary.state),
            (20_000, 40_000, State::Idle)
        );
        let rest = recorder.cut().unwrap();
        assert_eq!((rest.index, rest.parts[0].summary.seconds), (1, 10.0));
    }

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
