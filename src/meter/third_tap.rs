//! The pressure loss ratio: where it comes from, its average, and the checks between three DPs.

use super::Meter;
use super::gather::Gathered;
use super::overrides::Steadiness;
use super::reading::Reading;
use super::spec::MeterSpec;
use crate::physics::element::ElementKind;
use crate::physics::flags::{Fault, Finding, Flag};
use crate::physics::input::{Conditions, Input};
use std::collections::VecDeque;
use std::time::Duration;

/// Samples are pooled, so that a long window at a fast rate needs no more memory than this many.
const POOLS: f64 = 60.0;

/// The mean over a sliding window. Each sample stands for the time since the one before it.
#[derive(Clone, Debug, Default)]
pub(super) struct Average {
    /// Seconds, and the mean over them.
    pools: VecDeque<(f64, f64)>,
    last: Option<Duration>,
}

impl Average {
    pub(super) fn clear(&mut self) {
        self.pools.clear();
        self.last = None;
    }

    /// The first sample stands for `interval`.
    pub(super) fn push(
        &mut self,
        now: Duration,
        value: f64,
        window: Duration,
        interval: Duration,
    ) -> f64 {
        let window = window.as_secs_f64();
        let length = self
            .last
            .replace(now)
            .map_or(interval, |last| now.saturating_sub(last))
            .as_secs_f64()
            .max(1e-6);
        if length >= window {
            self.pools.clear();
            self.pools.push_back((window, value));
            return value;
        }
        match self.pools.back_mut() {
            Some((seconds, mean)) if *seconds < window / POOLS => {
                *seconds += length;
                *mean += (value - *mean) * length / *seconds;
            }
            _ => self.pools.push_back((length, value)),
        }
        let mut excess = self.pools.iter().map(|pool| pool.0).sum::<f64>() - window;
        while let Some(oldest) = self.pools.front_mut().filter(|_| excess > 0.0) {
            let cut = excess.min(oldest.0);
            (oldest.0, excess) = (oldest.0 - cut, excess - cut);
            if oldest.0 <= 1e-9 {
                self.pools.pop_front();
            }
        }
        // Summed as differences, so that a steady signal averages to exactly itself.
        let (seconds, offset) = self.pools.iter().fold((0.0, 0.0), |(time, sum), pool| {
            (time + pool.0, sum + pool.0 * (pool.1 - value))
        });
        value + offset / seconds
    }
}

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
        let Some((plr, from)) = sound_plr(spec, &reading.conditions) else {
            self.memory.average.clear();
            return self.tap_failure(main, gathered, reading);
        };
        let signal = *gathered.tap(from);
        if spec.chain.plr_model().is_some() {
            reading.flags.merge(signal.flags);
        }
        self.check_spare(from, reading);
        gathered.tolerances.third_tap = signal.tolerance;
        gathered.tolerances.from_recovered = from == Input::RecoveredDp;
        let at = &mut reading.conditions;
        at.pressure_loss_ratio = Some(self.memory.average.push(
            now,
            plr,
            spec.tap.averaging,
            spec.interval,
        ));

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
            reading
                .flags
                .raise_if(!chain.is_wet(), Finding::SpareInputFailed);
            return None;
        }
        let mut flags = gathered.ppl.flags;
        flags.merge(gathered.recovered_dp.flags);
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
