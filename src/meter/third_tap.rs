//! The pressure loss ratio: where it comes from, and the checks between three DPs.

use super::Meter;
use super::channel::Role;
use super::gather::Gathered;
use super::overrides::Steadiness;
use super::reading::Reading;
use super::spec::MeterSpec;
use super::tap_average::DpPair;
use crate::physics::element::ElementKind;
use crate::physics::flags::{Fault, Finding, Flag};
use crate::physics::input::{Conditions, Input};
use std::time::Duration;

/// The PLR from `ppl`, else from `recovered_dp`, and the input that gave it. Above 1 is real; zero or less is not.
pub(super) fn measured_plr(at: &Conditions) -> Option<(f64, Input)> {
    let dp = at[Input::Dp];
    let both = [
        (at[Input::Ppl] / dp, Input::Ppl),
        (1.0 - at[Input::RecoveredDp] / dp, Input::RecoveredDp),
    ];
    both.into_iter()
        .find(|(plr, _)| *plr > 0.0 && plr.is_finite())
}

/// The same, if the chain can use it. Close to the element some pressure always recovers, so a PLR
/// of 1 there is a fault of the tap, which `learned` must not take for its calibration.
pub(super) fn sound_plr(spec: &MeterSpec, at: &Conditions) -> Option<(f64, Input)> {
    let chain = &spec.chain;
    let must_recover = chain.liquid.model.is_learned() && !chain.third_tap.is_distant();
    measured_plr(at).filter(|(plr, _)| !must_recover || *plr < 0.99)
}

/// Checks dp = ppl + recovered_dp, and names the swap that would explain a miss.
fn check_three_dps(
    at: &Conditions,
    tolerance: f64,
    element: ElementKind,
    dry_plr: f64,
) -> Option<Finding> {
    let (dp, ppl, recovered) = (
        at[Input::Dp],
        at.get(Input::Ppl)?,
        at.get(Input::RecoveredDp)?,
    );
    let adds_up = |whole: f64, a: f64, b: f64| (whole - a - b).abs() <= tolerance * whole.abs();
    if adds_up(dp, ppl, recovered) {
        // The sum cannot see this swap, but a loss that no flow could give does.
        let swapped = match element {
            ElementKind::Venturi => ppl > 0.75 * dp,
            _ => ppl < 0.8 * dry_plr * dp && recovered > 0.9 * dry_plr * dp,
        };
        swapped.then_some(Finding::PplRecoveredSwapped)
    } else if adds_up(ppl, dp, recovered) {
        Some(Finding::DpPplSwapped)
    } else if adds_up(recovered, dp, ppl) {
        Some(Finding::DpRecoveredSwapped)
    } else {
        Some(Finding::DpSumMismatch)
    }
}

impl Meter {
    /// Sets the averaged PLR. Returns the fault when the chain needs one and there is none.
    pub(super) fn read_third_tap(
        &mut self,
        now: Duration,
        gathered: &mut Gathered,
        steady: Option<Steadiness>,
        reading: &mut Reading,
    ) -> Option<Flag> {
        let spec = &*self.spec;
        let main = [Input::Ppl, Input::RecoveredDp]
            .into_iter()
            .find(|input| spec.has(*input))?;
        let estimates = spec.chain.plr_model().is_some();
        let Some((plr, from)) = sound_plr(spec, &reading.conditions) else {
            self.memory.average.clear();
            return self.tap_failure(main, gathered, reading);
        };
        let signal = *gathered.tap(from);
        if estimates {
            reading.flags.merge(signal.flags);
        } else {
            reading
                .flags
                .raise_if(!signal.flags.is_empty(), Finding::SpareInputFailed);
        }
        self.check_spare(from, reading);

        let at = &mut reading.conditions;
        let scan = DpPair {
            dp: at[Input::Dp],
            plr,
        };
        let averaged = self
            .memory
            .average
            .push(now, scan, spec.tap.averaging, spec.interval);
        at.pressure_loss_ratio = Some(averaged.plr);
        reading
            .flags
            .raise_if(estimates && averaged.is_out_of_step, Finding::DpsOutOfStep);
        let tolerances = &mut gathered.tolerances;
        tolerances.third_tap = signal.tolerance;
        tolerances.from_recovered = from == Input::RecoveredDp;
        tolerances.plr_departure = averaged.departure;
        tolerances.plr_noise = averaged.noise;
        tolerances.plr_scan_noise = averaged.scan_noise;

        // Held or doubtful values are steady for the wrong reason.
        let is_doubtful = |flag| {
            matches!(
                flag,
                Flag::Input(..) | Flag::Finding(Finding::FunctionCheck | Finding::DpLow)
            )
        };
        if !reading
            .flags
            .iter()
            .chain(signal.flags.iter())
            .any(is_doubtful)
        {
            self.memory.steady = Some(Steadiness::follow(steady, now, at[Input::Dp], plr));
            **self.memory.last_flowing.get_or_insert_default() = *at;
        }
        None
    }

    /// Flags a tap that gives no PLR. `main` is its first input.
    fn tap_failure(&self, main: Input, gathered: &Gathered, reading: &mut Reading) -> Option<Flag> {
        let chain = &self.spec.chain;
        if chain.plr_model().is_none() {
            let checks = self
                .spec
                .channels
                .iter()
                .any(|channel| channel.role == Role::ThirdTap);
            reading.flags.raise_if(checks, Finding::SpareInputFailed);
            return None;
        }
        let flags = gathered.tap_flags();
        reading.flags.merge(flags);
        match (reading.conditions.get(main), flags.iter().next()) {
            (None, Some(fault)) => Some(fault),
            _ => Some(Flag::Input(main, Fault::Invalid)),
        }
    }

    /// Where the meter has both `ppl` and `recovered_dp`, the one that is not `used` checks the other.
    fn check_spare(&self, used: Input, reading: &mut Reading) {
        let spare = if used == Input::Ppl {
            Input::RecoveredDp
        } else {
            Input::Ppl
        };
        let (element, tap) = (&self.spec.chain.element, &self.spec.chain.third_tap);
        if reading.conditions.get(spare).is_none() {
            reading
                .flags
                .raise_if(self.spec.has(spare), Finding::SpareInputFailed);
        } else if element.dual.is_none() {
            let dry_plr = tap
                .dry_plr
                .value(element.kind, element.geometry(None).beta, 0.6);
            let tolerance = self.spec.tap.sum_tolerance;
            if let Some(finding) =
                check_three_dps(&reading.conditions, tolerance, element.kind, dry_plr)
            {
                reading.flags.raise(finding);
            }
        }
    }
}
