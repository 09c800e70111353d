//! Pairs a meter's stored tests with its stored inputs, each under the settings of its own time.

use super::TestStatus;
use crate::meter::learning::{
    InputsDuringTest, Learner, PairedTest, SeparatorTest, TestCalibration,
};
use crate::meter::spec::MeterSpec;
use crate::meter::summary::{Minute, Origin, Part, join_minutes, minutes_within};
use crate::store::separator_tests::{self as tests, Pairing, StoredTest};
use crate::store::{MeterId, inputs, meters, timeline};
use crate::time::{MINUTE, Millis, Time, overlap};
use crate::timeline::{Period, Provenance, Timeline};
use rusqlite::{Connection, Result};
use std::ops::Range;
use std::sync::Arc;

/// Only the latest tests are learned from, so that a start stays quick after many years.
const MOST_TESTS: usize = 120;

/// What a recalculation is about to do to a meter's stored inputs.
#[derive(Clone, Default)]
pub(crate) struct NewInputs<'a> {
    /// Oldest first.
    pub filled: &'a [Minute],
    /// The time whose earlier fills are discarded.
    pub discarded: Option<Range<Time>>,
}

impl NewInputs<'_> {
    fn bear_on(&self, span: &Range<Time>) -> bool {
        let discarded = self.discarded.as_ref().map(|it| overlap(it, span));
        discarded.is_some_and(|it| !it.is_empty()) || !minutes_within(self.filled, span).is_empty()
    }

    /// The minutes of a span as they will be, oldest first.
    pub(crate) fn minutes(
        &self,
        connection: &Connection,
        meter: MeterId,
        span: &Range<Time>,
    ) -> Result<Vec<Minute>> {
        let mut minutes = inputs::minutes(connection, meter, span)?;
        timeline::name_misdated_files(connection, meter, span, &mut minutes)?;
        for minute in &mut minutes {
            if self
                .discarded
                .as_ref()
                .is_some_and(|it| it.contains(&minute.start))
            {
                minute.parts.retain(|part| part.origin == Origin::Live);
                minute.flags = Default::default();
            }
        }
        minutes.extend_from_slice(minutes_within(self.filled, span));
        join_minutes(&mut minutes);
        Ok(minutes)
    }
}

/// Where a minute's last pass begins among its parts. The live parts of one pass are stored in the order of their starts.
fn last_pass(minute: &Minute) -> usize {
    let parts = minute.parts.iter().enumerate();
    let live: Vec<_> = parts
        .filter(|(_, part)| part.origin == Origin::Live)
        .collect();
    let pairs = live.iter().zip(live.iter().skip(1));
    let goes_back = pairs.filter(|((_, earlier), (_, later))| later.from <= earlier.from);
    goes_back
        .map(|(_, (place, _))| *place)
        .next_back()
        .unwrap_or(0)
}

/// Where the clock was set back, it is taken to be right from then on. So the first pass of the repeated time was over
/// before a test that begins in that time. A test that began earlier ran through both passes, and keeps them.
fn leave_out_earlier_passes(minutes: &mut [Minute]) {
    for minute in minutes {
        let first_kept = last_pass(minute);
        if first_kept == 0 {
            return;
        }
        minute.parts.drain(..first_kept);
    }
}

/// The settings during a test.
struct TestSettings {
    /// Those with the element and the tap that it ended on, oldest first.
    periods: Vec<(Range<Time>, Arc<MeterSpec>)>,
    hardware: String,
    /// It changes with anything that the pairing depends on.
    corrections: String,
}

impl TestSettings {
    fn of(test: &SeparatorTest, timeline: &Timeline) -> TestSettings {
        let valid = |period: Period| Some((period.span, period.spec.ok()?));
        let all = timeline.periods_of_inputs(test.span());
        let count = all.len();
        let mut periods: Vec<_> = all.into_iter().filter_map(valid).collect();
        let hardware = periods
            .last()
            .map(|(_, spec)| spec.hardware())
            .unwrap_or_default();
        periods.retain(|(_, spec)| spec.hardware() == hardware);
        let mut corrections = String::new();
        let is_all_own = timeline.own_time(&test.span()) == [test.span()];
        if periods.len() < count || periods.iter().any(|(_, spec)| spec.corrects_inputs()) {
            let name = |(span, spec): &(Range<Time>, Arc<MeterSpec>)| {
                format!("{} {};", span.start.0, spec.config_id())
            };
            corrections = periods.iter().map(name).collect();
        }
        if !is_all_own {
            corrections.push_str("own time");
        }
        TestSettings {
            periods,
            hardware,
            corrections,
        }
    }

    /// The parts that count, as they should have been measured.
    fn corrected(&self, minute: &Minute, timeline: &Timeline) -> Minute {
        let correct = |part: &Part| {
            let span = part.span(minute.start);
            let middle = span.start.midpoint(span.end);
            let distance = |span: &Range<Time>| (span.start - middle).max(middle - span.end);
            let (span, spec) = self.periods.iter().min_by_key(|(span, _)| distance(span))?;
            // Just outside the test, a part still counts for its time within it.
            if distance(span) > Millis::ZERO && !self.corrections.is_empty() {
                return None;
            }
            let spec = match part.file {
                Some(_) => timeline
                    .period_as_measured(middle, Provenance::of(part, minute.start))
                    .spec
                    .ok()?,
                None => spec.clone(),
            };
            if part.file.is_some() && spec.hardware() != self.hardware {
                return None;
            }
            let mut summary = part.summary.corrected(&spec, part.origin).summary;
            summary.seconds *= 1.0 - minute.share_replaced(part);
            (summary.seconds > 0.0).then_some(Part { summary, ..*part })
        };
        Minute {
            parts: minute.parts.iter().filter_map(correct).collect(),
            ..*minute
        }
    }
}

/// A meter's tests, by their ends. Those that count have their `test_inputs`.
pub(crate) struct PairedTests<'a> {
    timeline: &'a Timeline,
    pub tests: Vec<StoredTest>,
    /// How many, from the first, are too old to count.
    too_old: usize,
    /// The ids of those that were paired just now.
    newly_paired: Vec<i64>,
}

impl<'a> PairedTests<'a> {
    /// With the latest tests.
    pub(crate) fn read(connection: &Connection, timeline: &'a Timeline) -> Result<PairedTests<'a>> {
        PairedTests::since(connection, timeline, Time::MAX, &NewInputs::default())
    }

    /// With the latest tests, and all that bear on the time from `from` on.
    pub(crate) fn since(
        connection: &Connection,
        timeline: &'a Timeline,
        from: Time,
        new: &NewInputs,
    ) -> Result<PairedTests<'a>> {
        let tests = tests::of_spec(connection, timeline.file())?;
        let earlier = tests.partition_point(|stored| stored.test.end < from);
        let too_old = tests
            .len()
            .saturating_sub(MOST_TESTS)
            .min(earlier.saturating_sub(1));
        let mut paired = PairedTests {
            timeline,
            tests,
            too_old,
            newly_paired: Vec::new(),
        };
        if let Some(meter) = meters::of_spec(connection, timeline.file())? {
            paired.pair(connection, meter, new)?;
        }
        Ok(paired)
    }

    fn pair(&mut self, connection: &Connection, meter: MeterId, new: &NewInputs) -> Result<()> {
        for stored in &mut self.tests[self.too_old..] {
            let span = stored.test.span();
            let settings = TestSettings::of(&stored.test, self.timeline);
            let is_out_of_date = match &stored.test_inputs {
                None => true,
                Some(_) if new.bear_on(&span) => true,
                // A pairing outlasts the inputs that it was made from, and can then be made no better.
                Some(inputs) if inputs.corrections != settings.corrections => {
                    let first_run = self
                        .timeline
                        .configured()
                        .first()
                        .map_or(Time::MIN, |it| it.start);
                    let oldest = inputs::oldest_minute(connection)?.unwrap_or(Time::MAX);
                    oldest <= span.start.max(first_run) + MINUTE
                }
                Some(_) => false,
            };
            if is_out_of_date {
                let mut minutes = new.minutes(connection, meter, &span)?;
                leave_out_earlier_passes(&mut minutes);
                for minute in &mut minutes {
                    self.timeline.keep_own_fills(minute, &span);
                    *minute = settings.corrected(minute, self.timeline);
                }
                let mut inputs = InputsDuringTest::during(&stored.test, &minutes, String::new());
                inputs.corrections = settings.corrections;
                if inputs.summaries.is_empty() {
                    inputs.nearby = inputs::latest(connection, meter)?;
                }
                stored.test_inputs = Some(inputs);
                self.newly_paired.push(stored.id);
            }
            if let Some(inputs) = &mut stored.test_inputs {
                inputs.hardware = if self.timeline.is_blank() {
                    stored.hardware.clone()
                } else {
                    settings.hardware
                };
            }
        }
        Ok(())
    }

    /// Those that count, as a meter with this spec learns from them.
    pub(super) fn for_spec(&self, spec: &Arc<MeterSpec>) -> impl Iterator<Item = PairedTest<'_>> {
        self.tests[self.too_old..].iter().filter_map(move |stored| {
            Some(PairedTest {
                id: stored.id,
                test: &stored.test,
                inputs: stored.test_inputs.as_ref()?,
                decision: stored.decision,
                spec: self
                    .timeline
                    .with_fluids_of(stored.test.end - Millis(1), spec),
            })
        })
    }

    /// What they show of a meter with this spec.
    pub(crate) fn calibration(&self, spec: &Arc<MeterSpec>) -> TestCalibration {
        let mut learner = Learner::new(spec);
        self.for_spec(spec).for_each(|test| learner.learn(&test));
        learner.calibration()
    }

    /// The new pairings that cannot change any more, given that all inputs before `stored_until` are stored.
    pub(crate) fn final_pairings(&self, stored_until: Time) -> impl Iterator<Item = Pairing> {
        self.tests.iter().filter_map(move |stored| {
            let test_inputs = stored.test_inputs.as_ref()?;
            let has_inputs = !test_inputs.summaries.is_empty() || test_inputs.nearby.is_some();
            let is_final = stored.test.end <= stored_until && has_inputs;
            (is_final && self.newly_paired.contains(&stored.id)).then(|| Pairing {
                test: stored.id,
                test_inputs: test_inputs.clone(),
            })
        })
    }
}

/// A meter's tests, and what they show of it as it is now.
pub(crate) struct TestResults {
    /// With the dated changes in force.
    pub spec: Arc<MeterSpec>,
    pub tests: Vec<StoredTest>,
    pub calibration: TestCalibration,
    pub final_pairings: Vec<Pairing>,
}

impl TestResults {
    /// `file` is the config file's spec.
    pub(crate) fn read(connection: &Connection, file: &Arc<MeterSpec>) -> Result<TestResults> {
        let now = Time::now();
        let timeline = crate::store::timeline::read(connection, file, now)?;
        // The gateway too runs on the file alone while the changes do not fit it.
        let spec = timeline.spec_at(now).unwrap_or_else(|_| file.clone());
        let paired = PairedTests::read(connection, &timeline)?;
        let mut stored_until = Time::MIN;
        if !paired.newly_paired.is_empty() {
            stored_until = inputs::latest_minute(connection)?.unwrap_or(Time::MIN);
        }
        Ok(TestResults {
            calibration: paired.calibration(&spec),
            final_pairings: paired.final_pairings(stored_until).collect(),
            tests: paired.tests,
            spec,
        })
    }

    pub(crate) fn status<'a>(&'a self, stored: &'a StoredTest) -> TestStatus<'a> {
        let mut reviews = self.calibration.reviews.iter();
        TestStatus {
            spec: Some(&self.spec),
            test: &stored.test,
            decision: stored.decision,
            test_inputs: stored.test_inputs.as_ref(),
            review: reviews.find(|review| review.id == stored.id),
        }
    }
}
