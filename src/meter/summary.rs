//! A meter's inputs, averaged so that its flow can be computed again from the averages.
//!
//! Flow goes as √dp, so the DP is kept as its mean root. A loss is kept as Σloss/Σdp. What describes
//! the fluid is weighted by √dp, which is to say by the flow.

use super::channel::Channel;
use crate::physics::flags::Flags;
use crate::physics::input::Input;
use serde::{Deserialize, Serialize};

/// In milliseconds.
pub(crate) const MINUTE: i64 = 60_000;
/// The key of a composition's first component. An input's key is its place in [`Input::ALL`].
const FIRST_COMPONENT: u8 = 128;

/// Less than these moves the gas flow by under 0.01 %.
const LEAST_PLR_OFFSET: f64 = 1e-5;
pub(super) const LEAST_PLR_DEVIATION: f64 = 5e-4;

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
    /// Flowing, with the last X of a third tap that has failed.
    LiquidHeld = 5,
    /// Flowing, and the third tap's value is saturated or frozen.
    TapSpoilt = 6,
}

impl State {
    pub(crate) const ALL: [State; 7] = [
        State::Idle,
        State::Untapped,
        State::Tapped,
        State::TapInDoubt,
        State::InDoubt,
        State::LiquidHeld,
        State::TapSpoilt,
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

/// The PLR that the chain was given, after averaging. It is weighted by √dp.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct UsedPlr {
    pub mean: f64,
    pub deviation: f64,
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
    /// `None` where the plain ratio stands for it.
    #[serde(skip)]
    pub used_plr: Option<UsedPlr>,
    /// The chain had no value for these inputs, so the record has a gap.
    #[serde(skip)]
    pub was_bad: bool,
}

impl Default for Summary {
    fn default() -> Summary {
        Summary {
            state: State::Idle,
            seconds: 0.0,
            root_dp: 0.0,
            scatter: 0.0,
            means: Vec::new(),
            used_plr: None,
            was_bad: false,
        }
    }
}

impl Summary {
    pub(crate) fn get(&self, key: impl Into<Key>) -> Option<f64> {
        let key = key.into();
        Some(self.means.iter().find(|mean| mean.key == key)?.value)
    }

    /// Σppl/Σdp, or the same from the recovered DP.
    pub(crate) fn plain_plr(&self) -> Option<f64> {
        let from_recovered = || Some(1.0 - self.get(Input::RecoveredDp)?);
        self.get(Input::Ppl).or_else(from_recovered)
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
    pub(super) fn rounded(mut self) -> Summary {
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
pub(crate) struct Sums {
    seconds: f64,
    root_dp: f64,
    dp: f64,
    values: Vec<Weighted>,
    /// Of the used PLR: its weight, and the weighted sums of it and of its square.
    plr_moments: [f64; 3],
}

impl Sums {
    /// How unlike these sums a scan is. Up to 1, the chain is near enough to a parabola between them.
    pub(super) fn distance(&self, scan: &Summary) -> f64 {
        const NEAR_ROOT_DP: f64 = 0.15;
        const NEAR_PLR: f64 = 0.01;
        if scan.state == State::Idle {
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

    pub(crate) fn add(&mut self, summary: &Summary, seconds: f64) {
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
            used_plr: self.used_plr(),
            was_bad: false,
        })
    }
}

/// Like scans within a minute. No time without inputs lies between its first and its last.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Part {
    /// Its first and its last moment, in milliseconds of the minute.
    pub from: u16,
    pub to: u16,
    pub summary: Summary,
    /// It comes from the source's history, or from a file.
    pub is_filled: bool,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Minute {
    /// Minutes since 1970.
    pub index: i64,
    pub parts: Vec<Part>,
    /// The faults of its filled time, which its averages cannot show. Those of other time are in the record.
    pub faults: Flags,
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
