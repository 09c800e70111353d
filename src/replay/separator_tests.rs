//! A meter's separator tests in a replay: each is paired with the rows of its time, and counts from its end on.

use crate::accounting::{Moment, Runner, Scan};
use crate::meter::channel::Sample;
use crate::meter::learning::{Decision, InputsDuringTest, Learner, PairedTest, SeparatorTest};
use crate::meter::spec::MeterSpec;
use crate::meter::summary::{FlowState, Minute};
use crate::report::output::{aligned, row};
use crate::separator_tests::TestStatus;
use crate::time::whole_minutes;
use crate::time::{MINUTE, Millis, Time};
use crate::timeline::{Period, Timeline};
use crate::units::UnitSystem;
use std::ops::Range;
use std::sync::Arc;

/// The summary lists no more tests than this, and gives no more warnings.
const MOST_LISTED: usize = 50;

#[derive(Clone)]
pub(crate) struct ReplayTest {
    /// Its id in the database, or its line in the file.
    pub label: String,
    pub test: SeparatorTest,
    pub decision: Option<Decision>,
    /// What a gateway stored for it; once it is taken, what it was paired with.
    pub test_inputs: Option<InputsDuringTest>,
}

#[derive(Clone)]
pub(crate) struct ReplayTests {
    timeline: Arc<Timeline>,
    /// For the runner's spec.
    learner: Learner,
    /// By their ends.
    tests: Vec<ReplayTest>,
    taken: usize,

    /// Those that a test still to come may need.
    minutes: Vec<Minute>,
    last_row: Option<Moment>,
}

impl ReplayTests {
    /// It has the runner record the inputs of the tests' times.
    pub(super) fn new(
        mut tests: Vec<ReplayTest>,
        timeline: Arc<Timeline>,
        runner: &mut Runner,
    ) -> ReplayTests {
        tests.sort_by_key(|entry| entry.test.end);
        let spans = tests.iter().map(|it| whole_minutes(&it.test.span()));
        let mut windows: Vec<Range<Time>> = spans.collect();
        windows.dedup_by(|later, earlier| {
            let touches = later.start <= earlier.end;
            if touches {
                earlier.end = later.end;
            }
            touches
        });
        runner.record_inputs(windows);
        ReplayTests {
            timeline,
            learner: Learner::new(runner.spec()),
            tests,
            taken: 0,
            minutes: Vec::new(),
            last_row: None,
        }
    }

    /// A file may have just one row for a test. So the row before a gap still stands for `max_gap` here, though it counts no gas.
    fn keep_row_before_gap(&mut self, runner: &mut Runner, row: Moment) {
        let until = row.later_by(runner.max_gap);
        if runner
            .next_recording()
            .is_some_and(|test| test.start < until.wall)
        {
            runner.close_minute();
            self.minutes.extend(runner.take_minutes());
            let mut copy = runner.clone();
            copy.advance(until);
            copy.close_minute();
            self.minutes.extend(copy.take_minutes());
        }
    }

    /// Gives the meter the tests that have ended by the time of its next scan.
    pub(super) fn apply_due(&mut self, runner: &mut Runner, scan: &Scan) {
        if let Some(last) = self.last_row.replace(scan.moment)
            && scan.moment.monotonic.saturating_sub(last.monotonic) > runner.max_gap
        {
            self.keep_row_before_gap(runner, last);
        }
        let ended = self
            .tests
            .partition_point(|it| it.test.end <= scan.moment.wall);
        if ended <= self.taken {
            return;
        }
        runner.advance(scan.moment);
        if scan.moment.wall < self.tests[ended - 1].test.end.ceil(MINUTE) {
            runner.close_minute();
        }
        self.minutes.extend(runner.take_minutes());
        while self.taken < ended {
            self.take_next(runner, scan.samples);
        }
        self.calibrate(runner);
    }

    fn calibrate(&self, runner: &mut Runner) {
        if self.taken > 0 && runner.spec().uses_tests() {
            let calibration = Arc::new(self.learner.calibration());
            runner.meter.set_calibration(calibration);
        }
    }

    fn learn(&mut self, place: usize, spec: &Arc<MeterSpec>) {
        let entry = &self.tests[place];
        if let Some(inputs) = &entry.test_inputs {
            self.learner.learn(&PairedTest {
                id: place as i64,
                test: &entry.test,
                inputs,
                decision: entry.decision,
                spec: self
                    .timeline
                    .with_fluids_of(entry.test.end - Millis(1), spec),
            });
        }
    }

    /// After the runner has been given other settings.
    pub(super) fn learn_again(&mut self, runner: &mut Runner) {
        self.learner = Learner::new(runner.spec());
        for place in 0..self.taken {
            self.learn(place, runner.spec());
        }
        self.calibrate(runner);
    }

    /// The rows of a test's time, as far as they had the element and the tap that it ended on.
    fn inputs_during(&self, test: &SeparatorTest) -> InputsDuringTest {
        let hardware_of = |period: &Period| period.spec.as_ref().ok().map(|spec| spec.hardware());
        let periods: Vec<Period> = self.timeline.periods(test.span()).collect();
        let hardware = periods.last().and_then(hardware_of);
        let other = periods
            .iter()
            .rfind(|period| hardware_of(period) != hardware);
        let since = other.map_or(Time::MIN, |period| period.span.end);
        let mut minutes = self.minutes.clone();
        for Minute { start, parts, .. } in &mut minutes {
            parts.retain(|part| {
                let span = part.span(*start);
                span.start.midpoint(span.end) >= since
            });
        }
        InputsDuringTest::during(test, &minutes, hardware.unwrap_or_default())
    }

    fn take_next(&mut self, runner: &Runner, samples: &[Sample]) {
        let mut test_inputs = self.inputs_during(&self.tests[self.taken].test);
        let entry = &mut self.tests[self.taken];
        match entry.test_inputs.take() {
            Some(stored)
                if !stored.summaries.is_empty()
                    || (test_inputs.summaries.is_empty() && stored.nearby.is_some()) =>
            {
                test_inputs = stored
            }
            _ if test_inputs.summaries.is_empty() => {
                let mut meter = runner.meter.clone();
                let reading = meter.point(entry.test.end.timestamp(), &runner.arranged(samples));
                meter.summarise_step(&reading, &mut test_inputs.nearby);
                let mut nearby = test_inputs.nearby.iter().chain(runner.latest_inputs());
                test_inputs.nearby = nearby.find(|it| it.state != FlowState::Incomplete).cloned();
            }
            _ => {}
        }
        entry.test_inputs = Some(test_inputs);
        let last_minute = entry.test.end.floor(MINUTE);
        self.minutes.retain(|minute| minute.start >= last_minute);
        self.learn(self.taken, runner.spec());
        self.taken += 1;
    }

    /// A table of the tests, and their warnings.
    pub(super) fn summary(&self, spec: &MeterSpec, units: UnitSystem) -> String {
        let calibration = self.learner.calibration();
        let mut rows = vec![
            [
                row!["  test", "end"],
                TestStatus::HEADINGS.map(str::to_owned).into(),
            ]
            .concat(),
        ];
        let mut notes = Vec::new();
        for (entry, review) in self.tests.iter().zip(&calibration.reviews) {
            let ReplayTest {
                label,
                test,
                decision,
                test_inputs,
            } = entry;
            let status = TestStatus {
                spec: Some(spec),
                test,
                decision: *decision,
                test_inputs: test_inputs.as_ref(),
                review: Some(review),
            };
            rows.push(
                [
                    row![format!("  {label}"), test.end],
                    status.cells(units).into(),
                ]
                .concat(),
            );
            notes.extend(
                status
                    .warnings()
                    .iter()
                    .map(|warning| format!("warning: {label}: {warning}\n")),
            );
        }
        rows.drain(1..rows.len().saturating_sub(MOST_LISTED).max(1));
        notes.drain(..notes.len().saturating_sub(MOST_LISTED));
        if self.taken > MOST_LISTED {
            notes.push(format!(
                "  these are the last {MOST_LISTED} of {} tests\n",
                self.taken
            ));
        }
        if self.taken < self.tests.len() {
            notes.push(format!(
                "  {} tests end after the last row, and are not used\n",
                self.tests.len() - self.taken
            ));
        }
        if let Some(bias) = calibration.gas_bias {
            notes.push(format!(
                "warning: the meter's gas differs from the tests' by {:+.1} %\n",
                100.0 * bias
            ));
        }
        let table = if self.taken > 0 {
            aligned(&rows)
        } else {
            String::new()
        };
        table + &notes.concat()
    }
}
