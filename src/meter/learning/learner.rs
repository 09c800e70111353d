//! Takes a meter's tests in order, and decides which of them to believe.

use super::gas::GasComparison;
use super::lesson::{Doubt, OnCurve};
use super::measured::Measured;
use super::{Decision, Lesson, Review, Seen, SeparatorTest, Verdict, day};
use crate::meter::Meter;
use crate::meter::calendar::timestamp;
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

/// What the tests in use have shown.
#[derive(Clone, Debug)]
struct Knowledge {
    fitter: Fitter,
    trend: Trend,
    gas: GasComparison,
    latest: Option<Measured>,
    water_cut: Option<f64>,
    has_current_test: bool,
}

/// The knowledge with one more test, and any reason not to take it up.
struct Trial {
    after: Knowledge,
    /// How many standard deviations its liquid lay from what was expected.
    surprise: f64,
    doubt: Option<Doubt>,
}

fn is_far(ratio: f64, other: f64) -> bool {
    ((ratio + TRACE) / (other + TRACE)).ln().abs() > MOST_FACTOR.ln()
}

impl Knowledge {
    fn new(untested: &Calibration) -> Knowledge {
        Knowledge {
            fitter: Fitter::new(untested.clone()),
            trend: Trend::default(),
            gas: GasComparison::default(),
            latest: None,
            water_cut: None,
            has_current_test: false,
        }
    }

    fn expect(&self, test: &Measured) -> Option<Estimate> {
        let calibration = &self.fitter.calibration;
        match &test.tap {
            Some(tap) if calibration.is_tested() || !self.has_current_test => {
                Some(calibration.expect(tap))
            }
            _ => self.trend.estimate(day(test.end)),
        }
    }

    fn try_test(&self, test: &Measured) -> Trial {
        let mut after = self.clone();
        let surprise = match &test.tap {
            Some(tap) => after.fitter.add(tap.clone()).unwrap_or(f64::INFINITY),
            None => self
                .trend
                .surprise(day(test.end), test.ratio(), test.deviation),
        };
        if !surprise.is_finite() {
            after.fitter = self.fitter.clone();
        }
        after.trend.add(day(test.end), test.ratio(), test.deviation);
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

    fn doubt(&self, test: &Measured, surprise: f64) -> Option<Doubt> {
        let last = self.latest.as_ref();
        let far_from_last = last.is_some_and(|last| is_far(test.ratio(), last.ratio()));
        let far_from_tap = self
            .expect(test)
            .is_some_and(|expected| is_far(test.ratio(), expected.value));
        // Where the separator's line bypasses the meter, it never sees a test's flow.
        let is_bypassed = last.is_some_and(|last| last.saw_no_flow);
        if test.saw_no_flow && !is_bypassed {
            Some(Doubt::NoFlow)
        } else if test.gas.is_some_and(|gas| self.gas.is_slip(&gas)) {
            Some(Doubt::Gas)
        } else if surprise > MOST_DEVIATIONS || (far_from_last && far_from_tap) {
            Some(Doubt::Liquid)
        } else {
            None
        }
    }
}

/// A test that has been taken, and its place among the reviews.
#[derive(Clone, Debug)]
struct Taken {
    place: usize,
    test: Measured,
    is_confirmed: bool,
}

#[derive(Clone, Debug)]
pub(crate) struct Learner {
    /// Only to compute with.
    meter: Meter,
    untested: Calibration,
    known: Knowledge,
    /// A suspect test that no later one has settled.
    suspect: Option<Taken>,
    /// The tests in use since the tap last started afresh.
    believed: Vec<Taken>,
    reviews: Vec<Review>,
}

impl Learner {
    pub(crate) fn new(spec: &Arc<MeterSpec>) -> Learner {
        let untested = spec.chain.untested_calibration(spec.tolerances.dry_plr);
        Learner {
            meter: Meter::new(spec.clone()),
            known: Knowledge::new(&untested),
            untested,
            suspect: None,
            believed: Vec::new(),
            reviews: Vec::new(),
        }
    }

    /// Takes the next test. They must come in the order of their ends.
    pub(crate) fn learn(
        &mut self,
        id: i64,
        test: &SeparatorTest,
        seen: &Seen,
        decision: Option<Decision>,
    ) {
        let measured = Measured::new(&mut self.meter, test, seen, self.known.water_cut);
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
            expected: measured_ref.and_then(|test| self.known.expect(test)),
            metered_gas: measured_ref.and_then(|test| Some(test.gas?.metered)),
            on_curve: None,
        });
        if let (Some(test), false) = (measured, is_rejected) {
            let is_confirmed = decision == Some(Decision::Confirmed);
            self.judge(Taken {
                place,
                test,
                is_confirmed,
            });
            self.look_back();
        }
    }

    fn judge(&mut self, taken: Taken) {
        let earlier = self.suspect.take();
        let trial = self.known.try_test(&taken.test);
        let Some(doubt) = trial.doubt else {
            return self.take_up(taken, trial.after);
        };
        // Two suspects in a row that agree are no slip: something has changed.
        if let Some(earlier) = earlier {
            let mut both = self.clone();
            both.believe(earlier, doubt);
            let second = both.known.try_test(&taken.test);
            if second.doubt.is_none() {
                both.take_up(taken, second.after);
                *self = both;
                return;
            }
        }
        if taken.is_confirmed {
            self.believe(taken, doubt);
        } else if let Some(first) = self.outdone_first(&taken, doubt) {
            self.believe(taken, doubt);
            self.hold_out(first, doubt);
        } else {
            self.hold_out(taken, doubt);
        }
    }

    fn hold_out(&mut self, taken: Taken, doubt: Doubt) {
        self.reviews[taken.place].verdict = Verdict::Suspect(doubt);
        self.suspect = Some(taken);
    }

    /// Of a lone test and a second that contradicts it, the one nearer the published relation is used.
    fn outdone_first(&self, second: &Taken, doubt: Doubt) -> Option<Taken> {
        let [first] = &self.believed[..] else {
            return None;
        };
        let alone = |taken: &Taken| {
            Knowledge::new(&self.untested)
                .try_test(&taken.test)
                .surprise
        };
        let both_paired = first.test.tap.is_some() && second.test.tap.is_some();
        let is_open = doubt == Doubt::Liquid && both_paired && !first.is_confirmed;
        (is_open && alone(second) < alone(first)).then(|| first.clone())
    }

    /// Nothing could check the very first test when it came, so the next few do.
    fn look_back(&mut self) {
        let [first, later @ ..] = &self.believed[..] else {
            return;
        };
        let is_whole_history = self.known.trend.tests() == self.believed.len();
        if !(2..=4).contains(&later.len())
            || !is_whole_history
            || first.is_confirmed
            || first.test.tap.is_none()
        {
            return;
        }
        let mut others = Knowledge::new(&self.untested);
        for taken in later {
            others = others.try_test(&taken.test).after;
        }
        let is_far_from = |taken: &Taken| is_far(first.test.ratio(), taken.test.ratio());
        let expected = others.expect(&first.test).map(|expected| expected.value);
        if later.iter().all(is_far_from)
            && expected.is_some_and(|ratio| is_far(first.test.ratio(), ratio))
        {
            self.reviews[first.place].verdict = Verdict::Suspect(Doubt::Liquid);
            self.known = others;
            self.believed.remove(0);
        }
    }

    /// Takes up a suspect test, and forgets what it has disproved.
    fn believe(&mut self, taken: Taken, doubt: Doubt) {
        // A lone test before it may itself have been the slip.
        if doubt == Doubt::Liquid && self.known.trend.tests() < 2 {
            self.known.trend = Trend::default();
        }
        if let (Doubt::Liquid, Some(tap)) = (doubt, &taken.test.tap) {
            let mut afresh = self.untested.clone();
            if Fitter::new(afresh.clone())
                .add(tap.clone())
                .is_none_or(|surprise| surprise > MOST_DEVIATIONS)
            {
                afresh.doubt_baseline(&tap.points[0]);
            }
            self.known.fitter = Fitter::new(afresh);
            for earlier in self
                .believed
                .drain(..)
                .filter(|earlier| earlier.test.tap.is_some())
            {
                self.reviews[earlier.place].verdict = Verdict::Superseded;
            }
        }
        let trial = self.known.try_test(&taken.test);
        self.take_up(taken, trial.after);
    }

    fn take_up(&mut self, taken: Taken, after: Knowledge) {
        self.known = after;
        self.reviews[taken.place].verdict = match taken.test.tap {
            Some(_) => Verdict::Paired,
            None if taken.test.is_current => Verdict::Plain,
            None => Verdict::OldHardware,
        };
        self.believed.push(taken);
    }

    pub(crate) fn lesson(&self) -> Lesson {
        let known = &self.known;
        let calibration = known.fitter.calibration.clone();
        let mut reviews = self.reviews.clone();
        for Taken { place, test, .. } in &self.believed {
            let Some(test) = &test.tap else { continue };
            let to_loading = test.points[0].groups.density_ratio.sqrt();
            reviews[*place].on_curve = Some(OnCurve {
                tested: test.ratio * to_loading,
                fitted: test.modelled_ratio(&calibration.relation) * to_loading,
            });
        }
        let gas_bias = known.gas.bias();
        let mut flags = Flags::default();
        flags.raise_if(self.suspect.is_some(), Finding::WellTestSuspect);
        flags.raise_if(gas_bias.is_some(), Finding::GasBias);
        Lesson {
            calibration,
            trend: known.trend.clone(),
            has_current_test: known.has_current_test,
            latest: known.latest.as_ref().map(|test| WellTest {
                gas: Rate::Mass(test.masses.gas),
                liquid: Rate::Mass(test.masses.liquid),
                date: timestamp(test.end),
            }),
            water_cut: known.water_cut,
            gas_bias,
            flags,
            reviews,
        }
    }
}
