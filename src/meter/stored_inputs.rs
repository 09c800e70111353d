//! From a step to the [`InputSummary`] that is stored, and from a summary back to conditions.

use super::Meter;
use super::channel::{Channel, Feed, InputValue, Role};
use super::gather::{Gathered, TagValues, by_input};
use super::reading::Reading;
use super::summary::{FlowState, InputSummary, Key, Mean, UsedPlr};
use super::third_tap::{measured_plr, sound_plr};
use crate::physics::analysis::PARTS;
use crate::physics::flags::{Fault, Finding, Flag, Flags};
use crate::physics::input::{Conditions, Input};
use crate::physics::uncertainty::Tolerances;

/// The inputs that the PLR comes from.
pub(super) const DPS: [Input; 3] = [Input::Dp, Input::Ppl, Input::RecoveredDp];

/// A summary's conditions, under the present config.
pub(super) struct StoredConditions {
    pub at: Conditions,
    pub tolerances: Tolerances,

    /// No required input is lacking, and the gas model has a result.
    pub is_complete: bool,
}

/// What a flag says of the inputs, if it casts doubt on them.
fn doubt(flag: Flag) -> Option<FlowState> {
    use Finding::*;
    match flag {
        Flag::Input(Input::Ppl | Input::RecoveredDp, _) => None,
        Flag::Finding(DpSumMismatch | PplRecoveredSwapped | DpNearZero) => {
            Some(FlowState::TapInDoubt)
        }
        Flag::Input(..)
        | Flag::Finding(
            FunctionCheck | DpPplSwapped | DpRecoveredSwapped | StackMismatch | LossWithoutDp
            | ReverseFlow,
        ) => Some(FlowState::InDoubt),
        _ => None,
    }
}

/// Whether a flag says that the tap's value, though there is one, is not the pipe's.
pub(super) fn is_tap_signal_fault(flag: Flag) -> bool {
    matches!(
        flag,
        Flag::Input(
            Input::Ppl | Input::RecoveredDp,
            Fault::Saturated | Fault::BelowRange | Fault::Frozen
        )
    )
}

/// A constant is the spec's, and a tag's value is as stored.
fn stored_value(channel: &Channel, summary: &InputSummary) -> Option<f64> {
    match &channel.feed {
        Feed::Constant(value) => Some(*value),
        Feed::Tag(_) => summary.value_of(channel),
    }
}

impl Meter {
    /// Puts the inputs of the step that gave `reading` into `summary`, as they were measured. It is `None` if none was.
    pub(crate) fn summarise_step(&self, reading: &Reading, summary: &mut Option<InputSummary>) {
        let channels = self.spec.channels.iter().zip(&self.memory.values);
        let measured = channels.filter_map(|(channel, value)| Some((channel, (*value)?)));
        if !self.memory.has_inputs && measured.clone().all(|(channel, _)| channel.tag().is_none()) {
            *summary = None;
            return;
        }
        let scan = summary.get_or_insert_default();
        let dp = measured
            .clone()
            .find(|(channel, _)| channel.input == Input::Dp)
            .map(|(_, dp)| dp);
        scan.state = self.state_of(reading, self.memory.tap_in_doubt);
        scan.root_dp = dp.unwrap_or(1.0).max(0.0).sqrt();
        scan.was_bad = reading.cause.is_some();
        scan.used_plr = reading.conditions.pressure_loss_ratio.map(|mean| UsedPlr {
            mean,
            deviation: 0.0,
        });
        scan.means.clear();
        if dp.is_none() {
            scan.set(Key::NO_DP, 0.0);
        }
        for (channel, value) in measured {
            let key = Key::of(channel);
            let is_always_kept = matches!(channel.input, Input::Pressure | Input::Temperature);
            if key.is_share_of_dp() {
                if dp.is_none_or(|dp| self.spec.flows_at(dp)) {
                    let value = value / dp.unwrap_or(1.0);
                    scan.means.push(Mean { key, value });
                }
            } else if channel.input != Input::Dp && (is_always_kept || channel.tag().is_some()) {
                scan.means.push(Mean { key, value });
            }
            channel.note_correction(&self.spec, scan);
        }
        if let Some(tags) = &self.memory.tag_values {
            let state = self.state_of_tags(tags, reading);
            scan.set(Key::STATE_OF_TAGS, f64::from(state as u8));
        }
        let is_substituted = |input| {
            reading
                .flags
                .contains(Flag::Input(input, Fault::Substituted))
        };
        if scan.used_plr.is_some() && DPS.into_iter().any(is_substituted) {
            scan.used_plr = None;
        }
    }

    /// The state that the step which gave `reading` would have had with no substitute.
    fn state_of_tags(&self, tags: &TagValues, reading: &Reading) -> FlowState {
        let mut own = tags.reading;
        // What was found from a substitute for a DP is not so of its tag. A recalculation checks the DPs again.
        let has_own_dps = !self.spec.substituted_inputs().any(|it| DPS.contains(&it));
        let holds = |flag: &Flag| match flag {
            Flag::Finding(finding) => has_own_dps || *finding == Finding::LiquidHeld,
            _ => false,
        };
        own.flags
            .merge(reading.flags.iter().filter(holds).collect());
        if self.spec.chain.plr_model().is_some() {
            own.flags.merge(tags.tap_flags);
        }
        if !self.spec.flows_at(own.conditions[Input::Dp]) {
            self.flag_no_flow(&mut own);
        }
        let tap_in_doubt = !tags.tap_flags.is_empty() || (has_own_dps && self.memory.tap_in_doubt);
        self.state_of(&own, tap_in_doubt)
    }

    fn state_of(&self, reading: &Reading, tap_in_doubt: bool) -> FlowState {
        let doubts = || reading.flags.iter().filter_map(doubt);
        if !self.memory.has_inputs {
            FlowState::Incomplete
        } else if doubts().any(|state| state == FlowState::InDoubt) {
            FlowState::InDoubt
        } else if !self.spec.flows_at(reading.conditions[Input::Dp]) {
            FlowState::Idle
        } else if reading.flags.contains(Finding::LiquidHeld) {
            FlowState::LiquidHeld
        } else if sound_plr(&self.spec, &reading.conditions).is_none() {
            FlowState::Untapped
        } else if reading.flags.iter().any(is_tap_signal_fault) {
            FlowState::TapFaulty
        } else if tap_in_doubt || doubts().next().is_some() {
            FlowState::TapInDoubt
        } else {
            FlowState::Tapped
        }
    }

    /// Puts a summary's inputs into a reading, as a step does with its samples.
    pub(super) fn gather_stored(&self, summary: &InputSummary, reading: &mut Reading) -> Gathered {
        let mut gathered = Gathered::new(&self.spec);
        for channels in by_input(&self.spec) {
            let channel = summary.channel_in_use(channels);
            let value = stored_value(channel, summary);
            if value.is_none()
                && channel.input == Input::Composition
                && channel.role == Role::Required
            {
                gathered.amounts = Some([f64::NAN; PARTS]);
            }
            let found = InputValue {
                channel,
                value: value.ok_or(Fault::Missing),
                flags: Flags::default(),
            };
            gathered.take(&found, reading);
        }
        gathered
    }

    /// What cannot be known from the summary and the config is left out of the conditions.
    pub(super) fn conditions_of(
        &mut self,
        summary: &InputSummary,
        tested_cut: Option<f64>,
    ) -> StoredConditions {
        let mut reading = Reading::blank();
        let mut gathered = self.gather_stored(summary, &mut reading);
        let completed = self.complete(&mut gathered, tested_cut, &mut reading);
        if let Some((plr, from)) = measured_plr(&reading.conditions) {
            reading.conditions.pressure_loss_ratio = Some(plr);
            gathered.tolerances.third_tap = gathered.tap(from).tolerance;
            gathered.tolerances.from_recovered = from == Input::RecoveredDp;
        }
        StoredConditions {
            at: reading.conditions,
            tolerances: gathered.tolerances,

            is_complete: reading.cause.is_none() && completed.is_ok(),
        }
    }
}
