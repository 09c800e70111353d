//! What all of a meter's tests, later ones too, say of a time in the past.
//!
//! The tap's calibration is that of all the tests, unless they showed that the tap has changed since.
//! The tests' own ratio lies on the line between the two on either side. `well-test` holds each
//! test from its start until the next begins.

use super::{Learner, PairedTest, Review, TestCalibration, Verdict};
use crate::meter::Meter;
use crate::meter::overrides::{Baseline, Overrides, Rate, WellTest};
use crate::meter::spec::MeterSpec;
use crate::physics::learned::Calibration;
use crate::time::{HOUR, Millis, Time};
use std::sync::Arc;

/// A test that is believed in the end.
struct AcceptedTest {
    start: Time,
    review: Review,
}

/// A calibration that later tests have superseded.
struct SupersededCalibration {
    until: Time,
    calibration: Calibration,
}

/// A test of `well-test`, and when it takes over.
struct HeldTest {
    since: Time,
    test: WellTest,
}

pub(crate) struct PastMeter {
    meter: Meter,
    /// After the last test.
    last: TestCalibration,
    accepted: Vec<AcceptedTest>,
    superseded: Vec<SupersededCalibration>,
    held: Vec<HeldTest>,
    /// The meter has the calibration for this time.
    calibrated_for: std::ops::Range<Time>,
}

impl AcceptedTest {
    fn as_well_test(&self) -> WellTest {
        WellTest {
            gas: Rate::Mass(self.review.gas),
            liquid: Rate::Mass(self.review.liquid),
            date: self.review.end.timestamp(),
        }
    }

    fn ratio(&self) -> f64 {
        self.review.liquid / self.review.gas
    }
}

fn count_superseded(calibration: &TestCalibration) -> usize {
    let reviews = calibration.reviews.iter();
    reviews
        .filter(|review| review.verdict == Verdict::Superseded)
        .count()
}

impl PastMeter {
    /// `tests` come in the order of their ends. `entered` are those that operators gave to `well-test`.
    pub(crate) fn new(
        spec: &Arc<MeterSpec>,
        tests: &[PairedTest],
        entered: Vec<WellTest>,
    ) -> PastMeter {
        let mut learner = Learner::new(spec);
        let (mut last, mut superseded) = (learner.calibration(), Vec::new());
        for (place, known) in tests.iter().enumerate() {
            learner.learn(known);
            let before = std::mem::replace(&mut last, learner.calibration());
            let first_new = last
                .reviews
                .iter()
                .position(|review| review.verdict == Verdict::Paired);
            if count_superseded(&last) > count_superseded(&before) {
                superseded.push(SupersededCalibration {
                    until: tests[first_new.unwrap_or(place)].test.start,
                    calibration: before.tap,
                });
            }
        }
        let mut accepted = Vec::new();
        for (review, known) in std::mem::take(&mut last.reviews).into_iter().zip(tests) {
            if !matches!(
                review.verdict,
                Verdict::Suspect(_) | Verdict::Rejected | Verdict::Waiting
            ) {
                let start = known.test.start;
                accepted.push(AcceptedTest { start, review });
            }
        }
        let stored = accepted.iter().map(|accepted| HeldTest {
            since: accepted.start,
            test: accepted.as_well_test(),
        });
        let dated = spec
            .well_test
            .into_iter()
            .chain(entered)
            .map(|test| HeldTest {
                since: test.date.into(),
                test,
            });
        let mut held: Vec<HeldTest> = stored.chain(dated).collect();
        held.sort_by_key(|held| held.since);

        let mut untested = MeterSpec::clone(spec);
        untested.well_test = None;
        PastMeter {
            meter: Meter::new(Arc::new(untested)),
            last,
            accepted,
            superseded,
            held,
            calibrated_for: Time::EPOCH..Time::EPOCH,
        }
    }

    pub(crate) fn set_baseline(&mut self, baseline: Option<Baseline>) {
        self.meter.restore(Overrides {
            baseline,
            ..self.meter.overrides.clone()
        });
    }

    /// The meter, as it should have been at a time.
    pub(crate) fn meter_at(&mut self, time: Time) -> &mut Meter {
        if self.calibrated_for.contains(&time) || !self.meter.spec.uses_tests() {
            return &mut self.meter;
        }
        let begun = self.held.partition_point(|held| held.since <= time);
        let next = self.held.get(begun).map_or(Time::MAX, |held| held.since);
        // On the clock's grid, so that a result does not depend on where a recalculation began.
        let hour = time.floor(HOUR);
        let since = begun
            .checked_sub(1)
            .map_or(hour, |place| self.held[place].since.max(hour));
        self.calibrated_for = since..next.min(hour + HOUR);
        let held = self.held.get(begun.saturating_sub(1));
        self.meter.overrides.well_test = held.map(|held| held.test);
        if let Some(calibration) =
            self.calibration_at(self.calibrated_for.start.midpoint(self.calibrated_for.end))
        {
            self.meter.set_calibration(Arc::new(calibration));
        }
        &mut self.meter
    }

    fn calibration_at(&self, time: Time) -> Option<TestCalibration> {
        let begun = self
            .accepted
            .partition_point(|accepted| accepted.start <= time);
        let before = self.accepted.get(begun.saturating_sub(1))?;
        let after = self.accepted.get(begun).unwrap_or(before);
        let span = after.start - before.review.end;
        let is_learned = self.meter.spec.chain.liquid.model.is_learned();
        let share = if is_learned && span > Millis::ZERO {
            ((time - before.review.end) / span).clamp(0.0, 1.0)
        } else {
            0.0
        };
        let nearest = if share > 0.5 { after } else { before };
        let ratio = before.ratio() + share * (after.ratio() - before.ratio());
        let tested = time.clamp(nearest.start, nearest.review.end).days();

        let mut calibration = self.last.clone();
        calibration.trend = calibration
            .trend
            .anchored_at(tested, ratio, nearest.review.deviation);
        calibration.latest = is_learned.then(|| nearest.as_well_test());
        let earlier = self.accepted[..begun].iter().rev();
        let mut by_nearness = [nearest].into_iter().chain(earlier).chain(&self.accepted);
        calibration.water_cut = by_nearness.find_map(|accepted| accepted.review.water_cut);
        if let Some(superseded) = self
            .superseded
            .iter()
            .find(|superseded| time < superseded.until)
        {
            calibration.tap = superseded.calibration.clone();
        }
        Some(calibration)
    }
}
