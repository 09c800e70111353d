//! The liquid model `learned`, reading by reading.

use super::TestCalibration;
use crate::meter::liquid::{compare_with_tap, is_plr_lost_in_error, solve_into};
use crate::meter::reading::Reading;
use crate::meter::spec::MeterSpec;
use crate::meter::stored_inputs::is_tap_signal_fault;
use crate::meter::{Meter, Now};
use crate::physics::chain::Chain;
use crate::physics::chain::tap_evidence::TapEvidence;
use crate::physics::flags::{Finding, Flag};
use crate::physics::input::Input;
use crate::physics::learned::{Calibration, Estimate, TapPoint, Trend};
use crate::physics::liquid::{Liquid, PlrModel};
use crate::physics::relocation::Relocation;
use crate::physics::uncertainty::{Term, Tolerances};
use crate::time::{DAY, Time};
use jiff::Timestamp;
use std::sync::Arc;

/// The next test is never said to be further off than this many days.
const HORIZON: f64 = 3650.0;
/// The date of the next test is worked out again after this many days: a minute.
const DUE_LASTS: f64 = 1.0 / 1440.0;

/// The same chain with the ratio of liquid to gas as an input.
pub(super) fn ratio_chain(chain: &Chain) -> Chain {
    let mut chain = chain.clone();
    chain.liquid.model = Liquid::Learned;
    chain.relocation = Relocation::None.into();
    chain
}

/// Where a reading's X comes from.
#[derive(Clone, Copy, Debug)]
enum Source {
    /// The third tap, on the published relation until a test has calibrated it.
    Tap(TapPoint),
    Tests,
}

/// The latest reading that had an estimate.
#[derive(Clone, Copy, Debug)]
struct Latest {
    source: Source,
    /// √DR, which turns a ratio into X.
    to_loading: f64,
    /// The spread of X at which the gas flow's uncertainty would reach its limit.
    most_spread: f64,
}

#[derive(Clone, Copy, Debug)]
struct Due {
    worked_out: f64,
    date: Timestamp,
}

/// What the page and the metrics show of a `learned` meter.
#[derive(Clone, Debug)]
pub(crate) struct LearningStatus {
    pub calibration: Arc<TestCalibration>,
    /// What the tap last read.
    pub point: Option<TapPoint>,
    /// When the gas flow's uncertainty passes its limit, if the well stays as it is.
    pub due: Option<Timestamp>,
}

#[derive(Clone, Debug)]
pub(in crate::meter) struct Estimator {
    calibration: Arc<TestCalibration>,
    /// With the learned relation; `None` with no third tap.
    tap_chain: Option<Chain>,
    ratio_chain: Chain,
    point: Option<TapPoint>,
    latest: Option<Latest>,
    due: Option<Due>,
}

impl TestCalibration {
    fn untested(tap: Calibration) -> TestCalibration {
        TestCalibration {
            tap,
            trend: Trend::default(),
            has_current_test: false,
            latest: None,
            water_cut: None,
            gas_bias: None,
            suspect: None,
            flags: Default::default(),
            reviews: Vec::new(),
        }
    }
}

/// Whether a flag says that the tap's value, though there is one, cannot be believed.
fn makes_tap_unusable(flag: Flag) -> bool {
    is_tap_signal_fault(flag)
        || matches!(
            flag,
            Flag::Finding(Finding::PlrBelowDry | Finding::DpNearZero)
        )
}

impl Estimator {
    /// `None` for another liquid model.
    pub(in crate::meter) fn untested(spec: &MeterSpec) -> Option<Estimator> {
        let chain = &spec.chain;
        chain.liquid.model.is_learned().then(|| Estimator {
            calibration: Arc::new(TestCalibration::untested(
                chain.untested_calibration(spec.tolerances.dry_plr),
            )),
            tap_chain: chain.plr_model().map(|_| chain.clone()),
            ratio_chain: ratio_chain(chain),
            point: None,
            latest: None,
            due: None,
        })
    }

    fn take(&mut self, calibration: Arc<TestCalibration>) {
        if let Some(chain) = &mut self.tap_chain {
            chain.liquid.model = Liquid::Plr(PlrModel::Learned(calibration.tap.relation));
        }
        self.calibration = calibration;
        self.latest = None;
        self.due = None;
    }

    /// X on a day.
    fn estimate(&self, source: &Source, to_loading: f64, day: f64) -> Option<Estimate> {
        let TestCalibration {
            tap: calibration,
            trend,
            ..
        } = &*self.calibration;
        let mut estimate = match source {
            Source::Tests => trend.estimate(day)?.scaled(to_loading),
            Source::Tap(point) => calibration.estimate(point, day),
        };
        if let (Source::Tap(point), true) = (source, calibration.is_tested()) {
            let test = trend.cautious_estimate(day)?.scaled(to_loading);
            estimate =
                estimate.combined_with_test(test, calibration.spread_where_tested(point, day));
        }
        let least = self.ratio_chain.liquid.uncertainty.unwrap_or(0.0);
        estimate.spread = estimate.spread.max(least * estimate.value);
        Some(estimate)
    }

    /// Solves with the tap alone, and keeps that solution in the reading for its PLR.
    fn read_tap(&mut self, reading: &mut Reading) -> Result<TapPoint, Flag> {
        let chain = self.tap_chain.as_ref().ok_or(Finding::WellTestMissing)?;
        let solution = chain.solve(&reading.conditions)?;
        for finding in [Finding::PlrBelowDry, Finding::FlowRegime] {
            reading
                .flags
                .raise_if(solution.flags.contains(finding), finding);
        }
        let point = chain
            .tap_point(&reading.conditions, &solution)
            .ok_or(Finding::NoSolution)?;
        reading.solution = Some(solution);
        self.point = Some(point);
        Ok(point)
    }

    /// What the tap that was just read can say with no more than its baseline learned.
    fn evidence(
        &self,
        day: f64,
        tolerances: &Tolerances,
        reading: &Reading,
    ) -> Option<TapEvidence> {
        let (at, calibration) = (&reading.conditions, &self.calibration.tap);
        let mut evidence =
            self.tap_chain
                .as_ref()?
                .tap_evidence(at, reading.solution.as_ref()?, tolerances)?;
        if calibration.is_tested() {
            evidence.rebase(
                calibration.relation.baseline_shift(at[Input::Dp]),
                calibration.baseline_spread(day),
            );
        }
        Some(evidence)
    }

    /// `evidence` is from a tap that can check an X from the tests.
    fn solve(
        &mut self,
        source: Source,
        evidence: Option<TapEvidence>,
        day: f64,
        limit: f64,
        mut tolerances: Tolerances,
        reading: &mut Reading,
    ) -> Result<(), Flag> {
        let by_tap = reading.solution.take();
        let at = &mut reading.conditions;
        if at[Input::LiquidDensity] <= at[Input::GasDensity] {
            return Err(Finding::LiquidLighterThanGas.into());
        }
        let to_loading = (at[Input::GasDensity] / at[Input::LiquidDensity]).sqrt();
        let estimate = self
            .estimate(&source, to_loading, day)
            .ok_or(Finding::WellTestMissing)?;
        at[Input::LiquidGasMassRatio] = estimate.value / to_loading;
        tolerances.loading_spread = Some(estimate.spread);
        match (source, evidence) {
            (Source::Tap(point), _) => {
                let calibration = &self.calibration.tap;
                let departure = calibration.change_for(&point, tolerances.plr_departure);
                let scatter = calibration.scatter_for(&point, tolerances.plr_noise);
                tolerances.loading_departure = departure.hypot(scatter);
            }
            (Source::Tests, Some(evidence)) => compare_with_tap(
                &evidence,
                estimate.value,
                &mut tolerances,
                &mut reading.flags,
            ),
            (Source::Tests, None) => {}
        }
        solve_into(&self.ratio_chain, &tolerances, reading)?;
        if let (Some(solution), Some(by_tap)) = (&mut reading.solution, by_tap) {
            solution.plr_6d = by_tap.plr_6d;
            solution.plr_is_at_6d = by_tap.plr_is_at_6d;
            solution.dry_plr = by_tap.dry_plr;
        }

        let Some(budget) = &reading.budget else {
            return Ok(());
        };
        let is_tested = matches!(source, Source::Tests) || self.calibration.tap.is_tested();
        reading.flags.raise_if(!is_tested, Finding::LiquidUntested);
        // No test helps against slugs.
        let if_steady = budget.total().powi(2) - budget.term(Term::Unsteadiness).powi(2);
        if is_tested && if_steady > limit.powi(2) {
            reading.flags.raise(Finding::WellTestDue);
        } else if is_tested && budget.total() > limit {
            reading.flags.raise(Finding::UnsteadyFlow);
        }
        let of_liquid = budget.term(Term::Liquid);
        let room = (limit.powi(2) - if_steady + of_liquid.powi(2))
            .max(0.0)
            .sqrt();
        let most_spread = if is_tested {
            estimate.spread.max(tolerances.least_loading_spread) * room / of_liquid
        } else {
            0.0
        };
        self.latest = Some(Latest {
            source,
            to_loading,
            most_spread,
        });
        Ok(())
    }

    /// The first day, from the latest test on, when the uncertainty is over its limit.
    fn day_due(&self, latest: &Latest, today: f64) -> f64 {
        let Some(tested) = self.calibration.latest.filter(|_| latest.most_spread > 0.0) else {
            return today;
        };
        let mut within = Time::from(tested.date).days();
        let mut over = within + HORIZON;
        while over - within > 0.01 {
            let middle = (within + over) / 2.0;
            match self.estimate(&latest.source, latest.to_loading, middle) {
                Some(estimate) if estimate.spread <= latest.most_spread => within = middle,
                _ => over = middle,
            }
        }
        within
    }
}

impl Meter {
    /// Runs on this calibration, from the next step on.
    pub(crate) fn set_calibration(&mut self, calibration: Arc<TestCalibration>) {
        if let Some(estimator) = &mut self.estimator {
            estimator.take(calibration.clone());
        }
        self.calibration = Some(calibration);
    }

    /// `None` for another liquid model.
    pub(crate) fn learning_status(&mut self, now: Time) -> Option<LearningStatus> {
        let estimator = self.estimator.as_mut()?;
        let today = now.days();
        let is_fresh = estimator
            .due
            .is_some_and(|due| (today - due.worked_out).abs() < DUE_LASTS);
        if !is_fresh && let Some(latest) = &estimator.latest {
            let date = (Time::EPOCH + DAY * estimator.day_due(latest, today)).timestamp();
            estimator.due = Some(Due {
                worked_out: today,
                date,
            });
        }
        Some(LearningStatus {
            calibration: estimator.calibration.clone(),
            point: estimator.point,
            due: estimator.due.map(|due| due.date),
        })
    }

    /// With a failed tap, the order is the held X, the tests, and then the fallback.
    pub(in crate::meter) fn solve_learned(
        &mut self,
        now: Now,
        tap_fault: Option<Flag>,
        tolerances: Tolerances,
        reading: &mut Reading,
    ) -> Result<(), Flag> {
        let is_held = self.held_loading(now.monotonic).is_some();
        let Some(estimator) = &mut self.estimator else {
            return Ok(());
        };
        let calibration = &estimator.calibration;
        let has_test = calibration.latest.is_some();
        let only_plain_tests = calibration.has_current_test && !calibration.tap.is_tested();
        let has_tap = estimator.tap_chain.is_some();

        let tap = tap_fault.map_or_else(|| estimator.read_tap(reading), Err);
        self.memory.tap_in_doubt |= reading.flags.contains(Finding::PlrBelowDry);
        let today = Time::from(now.wall).days();
        let evidence = estimator.evidence(today, &tolerances, reading);
        if let Some(evidence) = &evidence {
            reading
                .flags
                .raise_if(evidence.is_below_dry(), Finding::PlrBelowDry);
            reading.flags.raise_if(
                is_plr_lost_in_error(&tolerances, reading),
                Finding::DpNearZero,
            );
        }
        let is_unusable = reading.flags.iter().any(makes_tap_unusable);
        let evidence = evidence.filter(|_| !is_unusable);
        let source = match tap {
            Ok(_) if only_plain_tests || (is_unusable && has_test) => Source::Tests,
            Ok(point) => Source::Tap(point),
            Err(fault) if is_held || !has_test => {
                return self.solve_without_tap(now.monotonic, fault, &tolerances, reading);
            }
            Err(fault) => {
                reading.flags.raise_if(has_tap, fault);
                Source::Tests
            }
        };
        let follows_tests = matches!(source, Source::Tests);
        reading
            .flags
            .raise_if(follows_tests && has_tap, Finding::LiquidFromTests);
        let limit = self.spec.testing.uncertainty_limit;
        estimator.solve(source, evidence, today, limit, tolerances, reading)?;
        if !follows_tests {
            self.remember_loading(now.monotonic, reading);
        }
        Ok(())
    }
}
