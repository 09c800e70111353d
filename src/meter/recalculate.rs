//! Runs the chain again on stored inputs.

use super::reading::{Quality, Reading};
use super::summary::{FlowState, InputSummary, LEAST_PLR_DEVIATION};
use super::values::liquid_mass_flow;
use super::{Meter, Now};
use crate::physics::flags::{Fault, Finding, Flag};
use crate::physics::input::Input;
use jiff::Timestamp;
use std::time::Duration;

const MIDDLE: &[f64] = &[0.0];
/// Two points with the mean and the deviation of a scatter give the mean of any parabola over it.
const BOTH_SIDES: &[f64] = &[-1.0, 1.0];
/// The mean of each tenth of a normal distribution, scaled to a deviation of 1.
const NORMAL: &[f64] = &[
    -1.792, -1.067, -0.692, -0.395, -0.129, 0.129, 0.395, 0.692, 1.067, 1.792,
];
/// Of √dp. Less does not matter, and more is no scatter about one value.
const SCATTER: std::ops::Range<f64> = 0.03..0.5;

/// Steps are timed by these two alone, since the stored state says whether the last X still stood in.
const WITHIN_ANY_HOLD: Duration = Duration::ZERO;
const AFTER_ANY_HOLD: Duration = Duration::MAX;

/// Whether the lowest and the highest PLR lie on both sides of the dry one, or nearly. The chain has a corner there.
fn is_near_dry(readings: &[Reading]) -> bool {
    let liquid = |reading: Option<&Reading>| reading.and_then(liquid_mass_flow).unwrap_or(0.0);
    3.0 * liquid(readings.first()) < liquid(readings.last())
}

impl Meter {
    /// Readings whose mean stands for each second of a summary.
    /// Summaries must come in the order of time, since a held X is that of the one before.
    /// The error is why the chain has no value.
    pub(crate) fn recalculate(
        &mut self,
        summary: &InputSummary,
        wall: Timestamp,
    ) -> Result<Vec<Reading>, Flag> {
        let deviation = summary.used_plr.map_or(0.0, |used| used.deviation);
        let of_plr = if deviation >= LEAST_PLR_DEVIATION {
            BOTH_SIDES
        } else {
            MIDDLE
        };
        let of_dp = if SCATTER.contains(&summary.scatter) && summary.state != FlowState::Idle {
            BOTH_SIDES
        } else {
            MIDDLE
        };
        let mut readings = self.sample(summary, of_plr, of_dp, wall);
        if of_plr == BOTH_SIDES && readings.as_deref().is_ok_and(is_near_dry) {
            readings = self.sample(summary, NORMAL, of_dp, wall);
        }
        readings.or_else(|_| self.sample(summary, MIDDLE, MIDDLE, wall))
    }

    /// A reading for each pair of points, which are counted in standard deviations.
    fn sample(
        &mut self,
        summary: &InputSummary,
        of_plr: &[f64],
        of_dp: &[f64],
        wall: Timestamp,
    ) -> Result<Vec<Reading>, Flag> {
        let mut readings = Vec::with_capacity(of_plr.len() * of_dp.len());
        let used = summary.used_plr.zip(summary.plain_plr());
        for plr_point in of_plr {
            let shift = used.map_or(0.0, |(used, plain)| {
                used.mean - plain + plr_point * used.deviation
            });
            for dp_point in of_dp {
                let factor = (1.0 + dp_point * summary.scatter).powi(2);
                readings.push(self.step_on_summary(summary, shift, factor, wall)?);
            }
        }
        Ok(readings)
    }

    /// One step on a summary, with its PLR moved by `shift` and its DPs multiplied by `factor`.
    fn step_on_summary(
        &mut self,
        summary: &InputSummary,
        shift: f64,
        factor: f64,
        wall: Timestamp,
    ) -> Result<Reading, Flag> {
        let mut reading = Reading::blank();
        let mut gathered = self.gather_stored(summary, &mut reading);
        if let Some(cause) = reading.cause {
            return Err(cause);
        }
        let at = &mut reading.conditions;
        // A lower cut-off or a correction may make it flow, though its third tap was not kept.
        let flows_now = self.spec.flows_at(at[Input::Dp]);
        for input in [
            Input::Dp,
            Input::Ppl,
            Input::RecoveredDp,
            Input::DownstreamDp,
        ] {
            at[input] *= factor;
        }
        at[Input::Ppl] += shift * at[Input::Dp];
        at[Input::RecoveredDp] -= shift * at[Input::Dp];
        match summary.state {
            FlowState::Idle if !flows_now => at[Input::Dp] = 0.0,
            // Which fault it had was not kept. The chain treats them all alike.
            FlowState::TapFaulty => {
                for tap in [&mut gathered.ppl, &mut gathered.recovered_dp] {
                    tap.flags.raise(Flag::Input(Input::Ppl, Fault::Frozen));
                }
            }
            _ => {}
        }
        // The stored PLR is averaged already, and the state says whether an X was being held.
        self.memory.average = Default::default();
        self.memory.tap_in_doubt =
            matches!(summary.state, FlowState::TapInDoubt | FlowState::TapFaulty);
        let is_brought_back = summary.state == FlowState::Idle && flows_now;
        let was_held =
            matches!(summary.state, FlowState::LiquidHeld | FlowState::InDoubt) && !summary.was_bad;
        let may_hold = was_held || is_brought_back;
        let is_untapped = summary.plain_plr().is_none() || summary.state == FlowState::Untapped;
        let monotonic = if is_untapped && !may_hold {
            AFTER_ANY_HOLD
        } else {
            WITHIN_ANY_HOLD
        };
        let tolerances = gathered.tolerances;
        match self.compute(Now { monotonic, wall }, gathered, None, &mut reading) {
            Err(Flag::Input(Input::Ppl | Input::RecoveredDp, _)) if is_brought_back => {
                self.solve_with_unknown_liquid(tolerances, &mut reading)?;
            }
            outcome => outcome?,
        }
        self.judge(&mut reading);

        let relies_on_tap = self.spec.chain.plr_model().is_some()
            && !reading.flags.contains(Finding::LiquidFromTests);
        let is_doubtful = matches!(summary.state, FlowState::InDoubt | FlowState::Incomplete)
            || is_brought_back
            || (summary.state == FlowState::TapInDoubt && relies_on_tap);
        if is_doubtful {
            reading.quality = Quality::Uncertain;
        }
        Ok(reading)
    }
}
