//! Takes a meter's tests in order, and decides which of them to accept.

use super::gas::GasComparison;
use super::measured::MeasuredTest;
use super::separator_test::Masses;
use super::test_calibration::{Doubt, OnCurve};
use super::{Decision, InputsDuringTest, Review, SeparatorTest, TestCalibration, Verdict};
use crate::meter::Meter;
use crate::meter::overrides::{Rate, WellTest};
use crate::meter::spec::MeterSpec;
use crate::physics::flags::{Finding, Flags};
use crate::physics::learned::{Calibration, Estimate, Fitter, Trend};
use std::sync::Arc;

/// A test is suspect beyond this many standard deviations from what was expected.
const MOST_DEVIATIONS: f64 = 3.5;
/// And beyond this factor from both the tap and the last test, however unsure they are.
const MOST_FACTOR: f64 = 3.0;
/// Added to two ratios before they are compared, so that a trace of liquid is no surprise.
const TRACE: f64 = 0.02;
/// The tap's ratio depends a little on the ratio that its gas flow was worked out with.
const EXPECTATION_ROUNDS: usize = 4;

/// What the tests in use have shown.
#[derive(Clone, Debug)]
struct Fit {
    fitter: Fitter,
    trend: Trend,
    gas: GasComparison,
    latest: Option<MeasuredTest>,
    water_cut: Option<f64>,
    has_current_test: bool,
}

/// The knowledge with one more test, and any reason not to take it up.
struct Trial {
    after: Fit,
    /// How many standard deviations its liquid lay from what was expected.
    surprise: f64,
    doubt: Option<Doubt>,
}

fn is_far(ratio: f64, other: f64) -> bool {
    ((ratio + TRACE) / (other + TRACE)).ln().abs() > MOST_FACTOR.ln()
}

impl Fit {
    fn new(untested: &Calibration) -> Fit {
        Fit {
            fitter: Fitter::new(untested.clone()),
            trend: Trend::default(),
            gas: GasComparison::default(),
            latest: None,
            water_cut: None,
            has_current_test: false,
        }
    }

    fn predict(&self, test: &MeasuredTest) -> Option<Estimate> {
        let calibration = &self.fitter.calibration;
        match &test.tap {
            Some(tap) if calibration.is_tested() || !self.has_current_test => {
                Some(calibration.predict(tap))
            }
            _ => self.trend.estimate(test.end.days()),
        }
    }

    fn has_gas_slip(&self, test: &MeasuredTest) -> bool {
        test.gas.is_some_and(|gas| self.gas.is_slip(&gas))
    }

    fn has_liquid_slip(&self, test: &MeasuredTest) -> bool {
        let last = self.latest.as_ref().map(MeasuredTest::ratio);
        let is_far_from = |ratio: Option<f64>| ratio.is_some_and(|it| is_far(test.ratio(), it));
        is_far_from(last) && is_far_from(self.predict(test).map(|expected| expected.value))
    }

    /// The test as it would be with the expected liquid, whatever liquid was typed.
    fn as_expected(
        &self,
        meter: &mut Meter,
        paired: &PairedTest,
        typed: Masses,
    ) -> Option<MeasuredTest> {
        let mut with_ratio = |ratio: f64| {
            let liquid = ratio * typed.gas;
            let masses = Masses { liquid, ..typed };
            MeasuredTest::of_masses(meter, paired.test, paired.inputs, masses, self.water_cut)
        };
        let mut test = with_ratio(self.latest.as_ref().map_or(0.0, MeasuredTest::ratio));
        for _ in 0..EXPECTATION_ROUNDS {
            test = with_ratio(self.predict(&test)?.value);
        }
        Some(test)
    }

    /// The liquid that was expected, over the test's gas. For a test that is far out, it is at the meter's gas.
    fn expected(
        &self,
        test: &MeasuredTest,
        as_expected: Option<&MeasuredTest>,
    ) -> Option<Estimate> {
        let ratio = self.predict(as_expected.unwrap_or(test))?;
        let gas = as_expected.and_then(|test| test.gas);
        Some(gas.map_or(ratio, |gas| ratio.scaled(gas.metered / gas.tested)))
    }

    fn try_test(&self, test: &MeasuredTest) -> Trial {
        let mut after = self.clone();
        let surprise = match &test.tap {
            Some(tap) => after.fitter.add(tap.clone()).unwrap_or(f64::INFINITY),
            None => {
                self.trend
                    .deviations_from_latest(test.end.days(), test.ratio(), test.deviation)
            }
        };
        if !surprise.is_finite() {
            after.fitter = self.fitter.clone();
        }
        after
            .trend
            .add(test.end.days(), test.ratio(), test.deviation);
        if let Some(difference) = test.gas {
            after.gas.add(difference);
        }
        after.water_cut = test.masses.water_cut.or(self.water_cut);
        after.has_current_test |= test.is_current;
        after.latest = Some(test.clone());
        Trial {
            after,
            surprise,
            doubt: self.doubt(test, surprise),
        }
    }

    fn doubt(&self, test: &MeasuredTest, surprise: f64) -> Option<Doubt> {
        let last = self.latest.as_ref();
        // Where the separator's line bypasses the meter, it never sees a test's flow.
        let is_bypassed = last.is_some_and(|last| last.saw_no_flow);
        if test.saw_no_flow && !is_bypassed {
            Some(Doubt::NoFlow)
        } else if self.has_gas_slip(test) {
            // The meter's gas is corrected with the test's liquid, so a wrong liquid moves it too.
            match test.gas_as_expected {
                Some(gas) if !self.gas.is_slip(&gas) => Some(Doubt::Liquid),
                _ => Some(Doubt::Gas),
            }
        } else if surprise > MOST_DEVIATIONS || self.has_liquid_slip(test) {
            Some(Doubt::Liquid)
        } else {
            None
        }
    }
}

/// A test that has been taken, and its place among the reviews.
#[derive(Clone, Debug)]
struct Candidate {
    place: usize,
    test: MeasuredTest,
    is_confirmed: bool,
}

/// A test, with what the meter measured meanwhile.
pub(crate) struct PairedTest<'a> {
    pub id: i64,
    pub test: &'a SeparatorTest,
    pub inputs: &'a InputsDuringTest,
    pub decision: Option<Decision>,
    /// The element and the models that are being calibrated, with the fluids of the test's own time.
    pub spec: Arc<MeterSpec>,
}

#[derive(Clone, Debug)]
pub(crate) struct Learner {
    untested: Calibration,
    fit: Fit,
    /// A suspect test that no later one has confirmed or disproved.
    suspect: Option<Candidate>,
    /// The tests in use since the tap last started afresh.
    accepted: Vec<Candidate>,
    reviews: Vec<Review>,
}

impl Learner {
    pub(crate) fn new(spec: &Arc<MeterSpec>) -> Learner {
        let untested = spec.chain.untested_calibration(spec.tolerances.dry_plr);
        Learner {
            fit: Fit::new(&untested),
            untested,
            suspect: None,
            accepted: Vec::new(),
            reviews: Vec::new(),
        }
    }

    /// Takes the next test. They must come in the order of their ends.
    pub(crate) fn learn(&mut self, paired: &PairedTest) {
        let PairedTest {
            id,
            test,
            inputs,
            decision,
            ..
        } = *paired;
        let mut meter = Meter::new(paired.spec.clone());
        let mut measured = MeasuredTest::new(&mut meter, test, inputs, self.fit.water_cut);
        let mut as_expected = None;
        if let Some(test) = &mut measured
            && (self.fit.has_gas_slip(test) || self.fit.has_liquid_slip(test))
        {
            as_expected = self.fit.as_expected(&mut meter, paired, test.masses);
            test.gas_as_expected = as_expected.as_ref().and_then(|test| test.gas);
        }
        let is_rejected = decision == Some(Decision::Rejected);
        let measured_ref = measured.as_ref();
        let place = self.reviews.len();
        self.reviews.push(Review {
            id,
            end: test.end,
            verdict: if is_rejected {
                Verdict::Rejected
            } else {
                Verdict::Waiting
            },
            gas: measured_ref.map_or(f64::NAN, |test| test.masses.gas),
            liquid: measured_ref.map_or(f64::NAN, |test| test.masses.liquid),
            water_cut: measured_ref.and_then(|test| test.masses.water_cut),
            deviation: measured_ref.map_or(f64::NAN, |test| test.deviation),
            expected: measured_ref.and_then(|test| self.fit.expected(test, as_expected.as_ref())),
            metered_gas: measured_ref.and_then(|test| Some(test.gas?.metered)),
            on_curve: None,
        });
        if let (Some(test), false) = (measured, is_rejected) {
            let is_confirmed = decision == Some(Decision::Confirmed);
            self.judge(Candidate {
                place,
                test,
                is_confirmed,
            });
            self.recheck_first();
        }
    }

    fn judge(&mut self, candidate: Candidate) {
        let earlier = self.suspect.take();
        let trial = self.fit.try_test(&candidate.test);
        let Some(doubt) = trial.doubt else {
            return self.accept(candidate, trial.after);
        };
        // Two suspects in a row that agree are no slip: something has changed.
        if let Some(earlier) = earlier {
            let mut both = self.clone();
            both.accept_suspect(earlier, doubt);
            let second = both.fit.try_test(&candidate.test);
            if second.doubt.is_none() {
                both.accept(candidate, second.after);
                *self = both;
                return;
            }
        }
        if candidate.is_confirmed {
            self.accept_suspect(candidate, doubt);
        } else if let Some(first) = self.first_if_worse(&candidate, doubt) {
            self.accept_suspect(candidate, doubt);
            self.mark_suspect(first, doubt);
        } else {
            self.mark_suspect(candidate, doubt);
        }
    }

    fn mark_suspect(&mut self, candidate: Candidate, doubt: Doubt) {
        self.reviews[candidate.place].verdict = Verdict::Suspect(doubt);
        self.suspect = Some(candidate);
    }

    /// Of a lone test and a second that contradicts it, the one nearer the published relation is used.
    fn first_if_worse(&self, second: &Candidate, doubt: Doubt) -> Option<Candidate> {
        let [first] = &self.accepted[..] else {
            return None;
        };
        let alone =
            |candidate: &Candidate| Fit::new(&self.untested).try_test(&candidate.test).surprise;
        let both_paired = first.test.tap.is_some() && second.test.tap.is_some();
        let is_open = doubt == Doubt::Liquid && both_paired && !first.is_confirmed;
        (is_open && alone(second) < alone(first)).then(|| first.clone())
    }

    /// Nothing could check the very first test when it came, so the next few do.
    fn recheck_first(&mut self) {
        let [first, later @ ..] = &self.accepted[..] else {
            return;
        };
        let is_whole_history = self.fit.trend.tests() == self.accepted.len();
        if !(2..=4).contains(&later.len())
            || !is_whole_history
            || first.is_confirmed
            || first.test.tap.is_none()
        {
            return;
        }
        let mut others = Fit::new(&self.untested);
        for candidate in later {
            others = others.try_test(&candidate.test).after;
        }
        let is_far_from =
            |candidate: &Candidate| is_far(first.test.ratio(), candidate.test.ratio());
        let expected = others.predict(&first.test).map(|expected| expected.value);
        if later.iter().all(is_far_from)
            && expected.is_some_and(|ratio| is_far(first.test.ratio(), ratio))
        {
            self.reviews[first.place].verdict = Verdict::Suspect(Doubt::Liquid);
            self.fit = others;
            self.accepted.remove(0);
        }
    }

    /// Takes up a suspect test, and forgets what it has disproved.
    fn accept_suspect(&mut self, candidate: Candidate, doubt: Doubt) {
        // A lone test before it may itself have been the slip.
        if doubt == Doubt::Liquid && self.fit.trend.tests() < 2 {
            self.fit.trend = Trend::default();
        }
        if let (Doubt::Liquid, Some(tap)) = (doubt, &candidate.test.tap) {
            let mut afresh = self.untested.clone();
            if Fitter::new(afresh.clone())
                .add(tap.clone())
                .is_none_or(|surprise| surprise > MOST_DEVIATIONS)
            {
                afresh.widen_baseline_prior(&tap.points[0]);
            }
            self.fit.fitter = Fitter::new(afresh);
            for earlier in self
                .accepted
                .drain(..)
                .filter(|earlier| earlier.test.tap.is_some())
            {
                self.reviews[earlier.place].verdict = Verdict::Superseded;
            }
        }
        let trial = self.fit.try_test(&candidate.test);
        self.accept(candidate, trial.after);
    }

    fn accept(&mut self, candidate: Candidate, after: Fit) {
        self.fit = after;
        self.reviews[candidate.place].verdict = match candidate.test.tap {
            Some(_) => Verdict::Paired,
            None if candidate.test.is_current => Verdict::Plain,
            None => Verdict::OldHardware,
        };
        self.accepted.push(candidate);
    }

    pub(crate) fn calibration(&self) -> TestCalibration {
        let fit = &self.fit;
        let calibration = fit.fitter.calibration.clone();
        let mut reviews = self.reviews.clone();
        for Candidate { place, test, .. } in &self.accepted {
            let Some(test) = &test.tap else { continue };
            let to_loading = test.points[0].groups.density_ratio.sqrt();
            reviews[*place].on_curve = Some(OnCurve {
                tested: test.ratio * to_loading,
                fitted: test.modelled_ratio(&calibration.relation) * to_loading,
            });
        }
        let gas_bias = fit.gas.bias();
        let mut flags = Flags::default();
        flags.raise_if(self.suspect.is_some(), Finding::WellTestSuspect);
        flags.raise_if(gas_bias.is_some(), Finding::GasBias);
        TestCalibration {
            tap: calibration,
            trend: fit.trend.clone(),
            has_current_test: fit.has_current_test,
            latest: fit.latest.as_ref().map(|test| WellTest {
                gas: Rate::Mass(test.masses.gas),
                liquid: Rate::Mass(test.masses.liquid),
                date: test.end.timestamp(),
            }),
            water_cut: fit.water_cut,
            gas_bias,
            suspect: self
                .suspect
                .as_ref()
                .map(|suspect| reviews[suspect.place].id),
            flags,
            reviews,
        }
    }
}
