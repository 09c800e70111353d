//! Solves the chain with its liquid: from the tap, from a well test, or from what stands in for either.

use super::reading::Reading;
use super::{Meter, Now};
use crate::physics::chain::Chain;
use crate::physics::flags::{Finding, Flag};
use crate::physics::input::Input;
use crate::physics::range::Quantity;
use crate::physics::uncertainty::{Budget, Tolerances};
use std::time::Duration;

/// Assumed for an X that stands in for a failed third tap.
const STAND_IN_UNCERTAINTY: f64 = 0.5;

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
    reading.flags.merge(solution.flags);
    reading.budget = chain.uncertainty(&reading.conditions, &solution, tolerances);
    let is_unknown = reading.budget.is_none() && solution.gas_mass_flow > 0.0;
    reading
        .flags
        .raise_if(is_unknown, Finding::UncertaintyUnknown);
    reading.solution = Some(solution);
    Ok(())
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
        tolerances: Tolerances,
        reading: &mut Reading,
    ) -> Result<(), Flag> {
        if self.estimator.is_some() {
            return self.solve_learned(now, tap_fault, tolerances, reading);
        }
        if let Some(fault) = tap_fault {
            return self.stand_in(now.monotonic, fault, &tolerances, reading);
        }
        let chain = self.rebased.as_deref().unwrap_or(&self.spec.chain);
        solve_into(chain, &tolerances, reading)?;
        if chain.plr_model().is_some() {
            self.remember_loading(now.monotonic, reading);
        }
        Ok(())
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
    pub(super) fn stand_in(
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
            budget.cover(&last.budget);
        }
        Ok(())
    }
}
