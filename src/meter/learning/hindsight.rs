//! What all of a meter's tests, later ones too, say of a time in the past.
//!
//! The tap's calibration is that of all the tests, unless they showed that the tap has changed since.
//! The tests' own ratio lies on the line between the two on either side. `well-test` holds each
//! test from its start until the next begins.

use super::{Decision, Learner, Lesson, Review, Seen, SeparatorTest, Verdict, day};
use crate::meter::Meter;
use crate::meter::calendar::{HOUR, timestamp};
use crate::meter::overrides::{Overrides, Rate, WellTest};
use crate::meter::spec::MeterSpec;
use crate::physics::learned::Calibration;
use std::sync::Arc;

/// A test, with what the meter saw meanwhile.
pub(crate) struct Known<'a> {
    pub test: &'a SeparatorTest,
    pub seen: &'a Seen,
    pub decision: Option<Decision>,
}

/// A test that is believed in the end.
struct Believed {
    start: i64,
    review: Review,
}

/// A calibration that later tests have superseded.
struct Era {
    until: i64,
    calibration: Calibration,
}

/// A test of `well-test`, and when it takes over.
struct Held {
    since: i64,
    test: WellTest,
}

pub(crate) struct Hindsight {
    meter: Meter,
    /// After the last test.
    last: Lesson,
    believed: Vec<Believed>,
    eras: Vec<Era>,
    held: Vec<Held>,
    /// The meter has been taught for this time.
    taught: std::ops::Range<i64>,
}

impl Believed {
    fn as_well_test(&self) -> WellTest {
        WellTest {
            gas: Rate::Mass(self.review.gas),
            liquid: Rate::Mass(self.review.liquid),
            date: timestamp(self.review.end),
        }
    }

    fn ratio(&self) -> f64 {
        self.review.liquid / self.review.gas
    }
}

fn count_superseded(lesson: &Lesson) -> usize {
    let reviews = lesson.reviews.iter();
    reviews
        .filter(|review| review.verdict == Verdict::Superseded)
        .count()
}

impl Hindsight {
    /// `tests` come in the order of their ends. `entered` are those that operators gave to `well-test`.
    pub(crate) fn new(
        spec: &Arc<MeterSpec>,
        overrides: Overrides,
        tests: &[Known],
        entered: Vec<WellTest>,
    ) -> Hindsight {
        let mut learner = Learner::new(spec);
        let (mut last, mut eras) = (learner.lesson(), Vec::new());
        for (place, known) in tests.iter().enumerate() {
            learner.learn(place as i64, known.test, known.seen, known.decision);
            let before = std::mem::replace(&mut last, learner.lesson());
            let first_new = last
                .reviews
                .iter()
                .position(|review| review.verdict == Verdict::Paired);
            if count_superseded(&last) > count_superseded(&before) {
                eras.push(Era {
                    until: tests[first_new.unwrap_or(place)].test.start,
                    calibration: before.calibration,
                });
            }
        }
        let mut believed = Vec::new();
        for (review, known) in std::mem::take(&mut last.reviews).into_iter().zip(tests) {
            if !matches!(
                review.verdict,
                Verdict::Suspect(_) | Verdict::Rejected | Verdict::Waiting
            ) {
                let start = known.test.start;
                believed.push(Believed { start, review });
            }
        }
        let stored = believed.iter().map(|believed| Held {
            since: believed.start,
            test: believed.as_well_test(),
        });
        let dated = spec.well_test.into_iter().chain(entered).map(|test| Held {
            since: test.date.as_millisecond(),
            test,
        });
        let mut held: Vec<Held> = stored.chain(dated).collect();
        held.sort_by_key(|held| held.since);

        let mut untested = MeterSpec::clone(spec);
        untested.well_test = None;
        let mut meter = Meter::new(Arc::new(untested));
        meter.restore(overrides);
        Hindsight {
            meter,
            last,
            believed,
            eras,
            held,
            taught: 0..0,
        }
    }

    /// The meter, as it should have been at a time.
    pub(crate) fn meter_at(&mut self, time: i64) -> &mut Meter {
        if self.taught.contains(&time) || !self.meter.spec.uses_tests() {
            return &mut self.meter;
        }
        let begun = self.held.partition_point(|held| held.since <= time);
        let next = self.held.get(begun).map_or(i64::MAX, |held| held.since);
        // On the clock's grid, so that a result does not depend on where a recalculation began.
        let hour = time - time.rem_euclid(HOUR);
        let since = begun
            .checked_sub(1)
            .map_or(hour, |place| self.held[place].since.max(hour));
        self.taught = since..next.min(hour + HOUR);
        let held = self.held.get(begun.saturating_sub(1));
        self.meter.overrides.well_test = held.map(|held| held.test);
        if let Some(lesson) = self.lesson_at(self.taught.start.midpoint(self.taught.end)) {
            self.meter.take_lesson(Arc::new(lesson));
        }
        &mut self.meter
    }

    fn lesson_at(&self, time: i64) -> Option<Lesson> {
        let begun = self
            .believed
            .partition_point(|believed| believed.start <= time);
        let before = self.believed.get(begun.saturating_sub(1))?;
        let after = self.believed.get(begun).unwrap_or(before);
        let span = after.start - before.review.end;
        let is_learned = self.meter.spec.chain.liquid.model.is_learned();
        let share = if is_learned && span > 0 {
            ((time - before.review.end) as f64 / span as f64).clamp(0.0, 1.0)
        } else {
            0.0
        };
        let nearest = if share > 0.5 { after } else { before };
        let ratio = before.ratio() + share * (after.ratio() - before.ratio());
        let tested = day(time.clamp(nearest.start, nearest.review.end));

        let mut lesson = self.last.clone();
        lesson.trend = lesson
            .trend
            .seen_from(tested, ratio, nearest.review.deviation);
        lesson.latest = is_learned.then(|| nearest.as_well_test());
        let earlier = self.believed[..begun].iter().rev();
        let mut by_nearness = [nearest].into_iter().chain(earlier).chain(&self.believed);
        lesson.water_cut = by_nearness.find_map(|believed| believed.review.water_cut);
        if let Some(era) = self.eras.iter().find(|era| time < era.until) {
            lesson.calibration = era.calibration.clone();
        }
        Some(lesson)
    }
}
