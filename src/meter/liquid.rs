//! Solves the chain with its liquid: from the tap, from a well test, or from what stands in for either.

use super::reading::Reading;
use super::{Meter, Now};
use crate::physics::chain::tap_evidence::TapEvidence;
use crate::physics::chain::{Chain, Solution};
use crate::physics::flags::{Finding, Flag, Flags};
use crate::physics::input::Input;
use crate::physics::learned::Trend;
use crate::physics::liquid::{Liquid, Stated};
use crate::physics::over_reading::WET_GAS;
use crate::physics::range::Quantity;
use crate::physics::uncertainty::{Budget, Tolerances};
use crate::time::{DAY, Time};
use std::time::Duration;

/// Assumed for an X that stands in for a failed third tap.
const STAND_IN_UNCERTAINTY: f64 = 0.5;

/// Of the gas flow, when nothing is known of the liquid: the over-reading at the end of wet gas.
const UNKNOWN_OVER_READING: f64 = 0.5;

/// The last X that the third tap gave.
#[derive(Clone, Copy, Debug)]
pub(super) struct LastLoading {
    loading: f64,
    time: Duration,
    budget: Budget,
}

/// Puts a chain's flows and their uncertainty into the reading.
pub(super) fn solve_into(
    chain: &Chain,
    tolerances: &Tolerances,
    reading: &mut Reading,
) -> Result<(), Flag> {
    let solution = chain.solve(&reading.conditions)?;
    set_solution(chain, solution, tolerances, reading);
    Ok(())
}

fn set_solution(chain: &Chain, solution: Solution, tolerances: &Tolerances, reading: &mut Reading) {
    reading.flags.merge(solution.flags);
    reading.budget = chain.uncertainty(&reading.conditions, &solution, tolerances);
    let is_unknown = reading.budget.is_none() && solution.gas_mass_flow > 0.0;
    reading
        .flags
        .raise_if(is_unknown, Finding::UncertaintyUnknown);
    reading.solution = Some(solution);
}

/// Lets a tap flag an X that comes from elsewhere, or widen its spread.
pub(super) fn compare_with_tap(
    evidence: &TapEvidence,
    stated: f64,
    tolerances: &mut Tolerances,
    flags: &mut Flags,
) {
    if stated <= WET_GAS.high(&Default::default()) {
        let comparison = evidence.compare(stated);
        flags.raise_if(comparison.contradicts, Finding::TapContradictsLiquid);
        tolerances.least_loading_spread = comparison.spread;
    }
}

fn check_tap(
    chain: &Chain,
    solution: &mut Solution,
    tolerances: &mut Tolerances,
    reading: &mut Reading,
) {
    let Some(evidence) = chain.tap_evidence(&reading.conditions, solution, tolerances) else {
        return;
    };
    reading
        .flags
        .raise_if(evidence.is_below_dry(), Finding::PlrBelowDry);
    if chain.liquid.model.loading_input().is_some() {
        let stated = solution.point[Quantity::LockhartMartinelli];
        compare_with_tap(&evidence, stated, tolerances, &mut reading.flags);
    } else if chain.plr_model().is_none() && !chain.over_reading.model.is_mixture() {
        tolerances.hidden_over_reading = evidence.hidden_over_reading();
        if !evidence.is_beyond_noise() {
            solution.flags.clear(Finding::WetGasSuspected);
        }
    }
}

/// Whether the transmitters' errors leave the PLR unknown.
pub(super) fn is_plr_lost_in_error(tolerances: &Tolerances, reading: &Reading) -> bool {
    let plr = reading.conditions.pressure_loss_ratio.unwrap_or(0.0);
    // A recovered DP near zero still gives a PLR near 1.
    let share = if tolerances.from_recovered {
        (1.0 / plr - 1.0).abs()
    } else {
        1.0
    };
    tolerances.dp.hypot(share * tolerances.third_tap) > 0.5
}

impl Meter {
    pub(super) fn apply_well_test(&self, now: Now, reading: &mut Reading) -> Result<(), Flag> {
        let test = self.well_test().ok_or(Finding::WellTestMissing)?;
        reading.conditions[Input::GasMassFraction] = test.gas_mass_fraction(&reading.conditions);
        let age = now.wall.duration_since(test.date);
        let is_stale = age.is_positive() && age.unsigned_abs() > self.spec.well_test_max_age;
        reading.flags.raise_if(is_stale, Finding::WellTestStale);
        Ok(())
    }

    pub(super) fn solve(
        &mut self,
        now: Now,
        tap_fault: Option<Flag>,
        mut tolerances: Tolerances,
        reading: &mut Reading,
    ) -> Result<(), Flag> {
        if self.would_invent_liquid(tap_fault, &tolerances, reading) {
            return self.solve_with_unknown_liquid(tolerances, reading);
        }
        if self.estimator.is_some() {
            return self.solve_learned(now, tap_fault, tolerances, reading);
        }
        if let Some(fault) = tap_fault {
            return self.solve_without_tap(now.monotonic, fault, &tolerances, reading);
        }
        let chain = self
            .chain_with_baseline
            .as_deref()
            .unwrap_or(&self.spec.chain);
        let mut solution = chain.solve(&reading.conditions)?;
        self.memory.tap_in_doubt |= solution.flags.contains(Finding::PlrBelowDry);
        if let Liquid::WellTest = chain.liquid.model {
            tolerances.loading_spread = self.well_test_spread(now, &solution);
        }
        if !self.memory.tap_in_doubt || chain.plr_model().is_some() {
            check_tap(chain, &mut solution, &mut tolerances, reading);
        }
        set_solution(chain, solution, &tolerances, reading);
        if chain.plr_model().is_some() {
            self.remember_loading(now.monotonic, reading);
        }
        Ok(())
    }

    /// As dry gas, with an uncertainty that allows for any wet gas.
    pub(super) fn solve_with_unknown_liquid(
        &self,
        mut tolerances: Tolerances,
        reading: &mut Reading,
    ) -> Result<(), Flag> {
        reading.flags.raise(Finding::DpNearZero);
        reading.conditions[Input::LockhartMartinelli] = 0.0;
        tolerances.hidden_over_reading = UNKNOWN_OVER_READING;
        solve_into(&self.spec.chain.with_known_loading(), &tolerances, reading)
    }

    /// Whether the chain's liquid would come from DPs that may be nothing but their transmitters' drift.
    fn would_invent_liquid(
        &self,
        tap_fault: Option<Flag>,
        tolerances: &Tolerances,
        reading: &Reading,
    ) -> bool {
        let chain = &self.spec.chain;
        let is_metered = matches!(
            chain.liquid.model,
            Liquid::None | Liquid::Known(Input::LiquidMassFlow | Input::LiquidVolumeFlow)
        );
        if is_metered || chain.over_reading.model.is_mixture() {
            return false;
        }
        let has_only_tap =
            chain.plr_model().is_some() && self.well_test().is_none() && tap_fault.is_none();
        tolerances.dp >= 1.0 || (has_only_tap && is_plr_lost_in_error(tolerances, reading))
    }

    /// The stated uncertainty of a well test's X, and what the well may have done since.
    fn well_test_spread(&self, now: Now, solution: &Solution) -> Option<f64> {
        let (stage, point) = (&self.spec.chain.liquid, &solution.point);
        let (loading, to_loading) = (
            point[Quantity::LockhartMartinelli],
            point[Quantity::DensityRatio].sqrt(),
        );
        let (Stated::OfLoading(usual) | Stated::OfGasFlow(usual)) = stage.model.uncertainty(0.0);
        let days = (Time::from(now.wall) - Time::from(self.well_test()?.date)) / DAY;
        let wandering = match &self.calibration {
            Some(calibration) => calibration.trend.drift(loading / to_loading, days),
            None => Trend::default().drift(loading / to_loading, days),
        };
        Some((stage.uncertainty.unwrap_or(usual) * loading).hypot(wandering * to_loading))
    }

    pub(super) fn remember_loading(&mut self, time: Duration, reading: &Reading) {
        self.memory.last_loading = reading.solution.as_ref().map(|solution| LastLoading {
            loading: solution.point[Quantity::LockhartMartinelli],
            time,
            budget: reading.budget.unwrap_or_default(),
        });
    }

    /// The tap's last X, while `hold` lets it stand.
    pub(super) fn held_loading(&self, now: Duration) -> Option<f64> {
        let last = self.memory.last_loading.as_ref()?;
        let hold = self.spec.tap.hold;
        (!hold.is_zero() && now.saturating_sub(last.time) <= hold).then_some(last.loading)
    }

    /// Solves on a held or a fallback X. With neither, `fault` is the cause that there is no value.
    pub(super) fn solve_without_tap(
        &self,
        now: Duration,
        fault: Flag,
        tolerances: &Tolerances,
        reading: &mut Reading,
    ) -> Result<(), Flag> {
        let (loading, finding) = match (self.held_loading(now), self.spec.tap.fallback) {
            (Some(held), _) => (held, Finding::LiquidHeld),
            (None, Some(fallback)) => (fallback, Finding::LiquidFallback),
            (None, None) => return Err(fault),
        };
        reading.conditions[Input::LockhartMartinelli] = loading;
        reading.flags.raise(fault);
        reading.flags.raise(finding);
        let mut chain = self.spec.chain.with_known_loading();
        chain.liquid.uncertainty = Some(STAND_IN_UNCERTAINTY);
        solve_into(&chain, tolerances, reading)?;
        // Losing the tap must not make the reading look surer.
        if let (Some(budget), Some(last)) = (&mut reading.budget, &self.memory.last_loading) {
            budget.widen_to(&last.budget);
        }
        Ok(())
    }
}
