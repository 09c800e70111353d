//! From a step to the [`Summary`] that is stored, and from a summary back to conditions.

use super::Meter;
use super::channel::{Channel, Conditioned, Feed, Role};
use super::gather::{Gathered, by_input};
use super::reading::Reading;
use super::recorder::Recorder;
use super::summary::{Key, Mean, State, Summary, UsedPlr};
use super::third_tap::{measured_plr, sound_plr};
use crate::physics::analysis::PARTS;
use crate::physics::flags::{Fault, Finding, Flag, Flags};
use crate::physics::input::{Conditions, Input};
use crate::physics::uncertainty::Tolerances;

/// A summary's conditions, under the present config.
pub(super) struct Recalled {
    pub at: Conditions,
    pub tolerances: Tolerances,

    /// No required input is lacking, and the gas model has a result.
    pub is_complete: bool,
}

/// What a flag says of the inputs, if it casts doubt on them.
fn doubt(flag: Flag) -> Option<State> {
    use Finding::*;
    match flag {
        Flag::Input(Input::Ppl | Input::RecoveredDp, _) => None,
        Flag::Finding(DpSumMismatch | PplRecoveredSwapped | DpNearZero) => Some(State::TapInDoubt),
        Flag::Input(..)
        | Flag::Finding(
            FunctionCheck | DpPplSwapped | DpRecoveredSwapped | StackMismatch | LossWithoutDp
            | ReverseFlow,
        ) => Some(State::InDoubt),
        _ => None,
    }
}

/// Whether a flag says that the tap's value, though there is one, is not the pipe's.
pub(super) fn spoils_signal(flag: Flag) -> bool {
    matches!(
        flag,
        Flag::Input(
            Input::Ppl | Input::RecoveredDp,
            Fault::Saturated | Fault::BelowRange | Fault::Frozen
        )
    )
}

/// A constant is the present config's. The DPs and what was a tag are as stored.
fn stored_value(channel: &Channel, summary: &Summary) -> Option<f64> {
    let (key, dp) = (Key::of(channel), summary.root_dp.powi(2));
    match &channel.feed {
        _ if channel.input == Input::Dp => Some(dp),
        _ if key.is_share_of_dp() => Some(summary.get(key)? * dp),
        Feed::Constant(value) => Some(*value),
        Feed::Tag(_) => summary.get(key),
    }
}

impl Recorder {
    /// Takes the inputs of the step that gave `reading`.
    pub(crate) fn observe(&mut self, meter: &Meter, reading: &Reading) {
        if meter.memory.has_inputs {
            meter.scan(reading, self.standing.get_or_insert_default());
        } else {
            self.standing = None;
        }
    }
}

impl Meter {
    fn scan(&self, reading: &Reading, scan: &mut Summary) {
        let dp = reading.conditions[Input::Dp];
        scan.state = self.state_of(reading);
        scan.root_dp = dp.max(0.0).sqrt();
        scan.was_bad = reading.cause.is_some();
        scan.used_plr = reading.conditions.pressure_loss_ratio.map(|mean| UsedPlr {
            mean,
            deviation: 0.0,
        });
        scan.means.clear();
        for (channel, value) in self.spec.channels.iter().zip(&self.memory.values) {
            let (key, Some(value)) = (Key::of(channel), *value) else {
                continue;
            };
            let is_always_kept = matches!(channel.input, Input::Pressure | Input::Temperature);
            if key.is_share_of_dp() {
                if self.spec.flows_at(dp) {
                    scan.means.push(Mean {
                        key,
                        value: value / dp,
                    });
                }
            } else if channel.input != Input::Dp && (is_always_kept || channel.tag().is_some()) {
                scan.means.push(Mean { key, value });
            }
        }
    }

    fn state_of(&self, reading: &Reading) -> State {
        let doubts = || reading.flags.iter().filter_map(doubt);
        if doubts().any(|state| state == State::InDoubt) {
            State::InDoubt
        } else if !self.spec.flows_at(reading.conditions[Input::Dp]) {
            State::Idle
        } else if reading.flags.contains(Finding::LiquidHeld) {
            State::LiquidHeld
        } else if sound_plr(&self.spec, &reading.conditions).is_none() {
            State::Untapped
        } else if reading.flags.iter().any(spoils_signal) {
            State::TapSpoilt
        } else if self.memory.tap_in_doubt || doubts().next().is_some() {
            State::TapInDoubt
        } else {
            State::Tapped
        }
    }

    /// Puts a summary's inputs into a reading, as a step does with its samples.
    pub(super) fn gather_stored(&self, summary: &Summary, reading: &mut Reading) -> Gathered {
        let mut gathered = Gathered::new(&self.spec);
        for channels in by_input(&self.spec) {
            let value = stored_value(&channels[0], summary);
            let is_within = |channel: &&Channel| {
                channel
                    .range
                    .zip(value)
                    .is_none_or(|((_, top), value)| value < top)
            };
            let channel = channels
                .iter()
                .find(is_within)
                .unwrap_or(&channels[channels.len() - 1]);
            if value.is_none()
                && channel.input == Input::Composition
                && channel.role == Role::Required
            {
                gathered.amounts = Some([f64::NAN; PARTS]);
            }
            let found = Conditioned {
                channel,
                value: value.ok_or(Fault::Missing),
                flags: Flags::default(),
            };
            gathered.take(&found, reading);
        }
        gathered
    }

    /// What cannot be known from the summary and the config is left out of the conditions.
    pub(super) fn recall(&mut self, summary: &Summary, tested_cut: Option<f64>) -> Recalled {
        let mut reading = Reading::blank();
        let mut gathered = self.gather_stored(summary, &mut reading);
        let completed = self.complete(&mut gathered, tested_cut, &mut reading);
        if let Some((plr, from)) = measured_plr(&reading.conditions) {
            reading.conditions.pressure_loss_ratio = Some(plr);
            gathered.tolerances.third_tap = gathered.tap(from).tolerance;
            gathered.tolerances.from_recovered = from == Input::RecoveredDp;
        }
        Recalled {
            at: reading.conditions,
            tolerances: gathered.tolerances,

            is_complete: reading.cause.is_none() && completed.is_ok(),
        }
    }
}
