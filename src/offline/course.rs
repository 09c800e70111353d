//! A meter's separator tests in a replay: each is paired with the rows of its time, and counts from its end on.

use super::output::{aligned, row};
use crate::meter::Meter;
use crate::meter::calendar::timestamp;
use crate::meter::channel::Sample;
use crate::meter::learning::{Decision, Learner, Seen, SeparatorTest};
use crate::meter::reading::Reading;
use crate::meter::recorder::Recorder;
use crate::meter::spec::MeterSpec;
use crate::meter::summary::{MINUTE, Minute};
use crate::units::UnitSystem;
use crate::well_tests::Account;
use std::sync::Arc;
use std::time::Duration;

/// The summary lists no more tests than this, and gives no more warnings.
const MOST_LISTED: usize = 50;

#[derive(Clone)]
pub(crate) struct Scheduled {
    /// Its id in the database, or its line in the file.
    pub label: String,
    pub test: SeparatorTest,
    pub decision: Option<Decision>,
    /// What a gateway stored for it; once it is taken, what it was paired with.
    pub seen: Option<Seen>,
}

#[derive(Clone)]
pub(crate) struct Course {
    learner: Learner,
    /// By their ends.
    tests: Vec<Scheduled>,
    taken: usize,
    recorder: Recorder,
    /// Those that a test still to come may need.
    minutes: Vec<Minute>,
    last_row: Option<i64>,
    /// When its flow time ends.
    flows_until: i64,
    max_gap: i64,
}

impl Course {
    pub(crate) fn new(
        spec: &Arc<MeterSpec>,
        mut tests: Vec<Scheduled>,
        max_gap: Duration,
    ) -> Course {
        tests.sort_by_key(|scheduled| scheduled.test.end);
        Course {
            learner: Learner::new(spec),
            tests,
            taken: 0,
            recorder: Recorder::default(),
            minutes: Vec::new(),
            last_row: None,
            flows_until: i64::MAX,
            max_gap: max_gap.as_millis() as i64,
        }
    }

    /// Teaches the meter the tests that have ended by the time of its next row, which has these samples.
    pub(super) fn reach(&mut self, time: i64, meter: &mut Meter, samples: &[Sample]) {
        let taken_before = self.taken;
        let mut counted = self.last_row.replace(time);
        let stands_until = counted.map_or(time, |last| time.min(last.saturating_add(self.max_gap)));
        while let Some(test) = self.tests.get(self.taken).map(|scheduled| scheduled.test) {
            let needed = Seen::minutes_of(&test);
            if let Some(counted) = &mut counted {
                let until = stands_until.min((needed.end() + 1) * MINUTE);
                let from = (*counted).max(needed.start() * MINUTE);
                self.recorder
                    .count(from..until.min(self.flows_until), |minute| {
                        self.minutes.push(minute)
                    });
                if until > self.flows_until {
                    self.recorder.rest();
                    self.recorder
                        .count(from.max(self.flows_until)..until, |minute| {
                            self.minutes.push(minute)
                        });
                }
                *counted = until.max(*counted);
            }
            if test.end > time {
                break;
            }
            self.take_next(meter, samples);
        }
        if self.taken > taken_before {
            meter.take_lesson(Arc::new(self.learner.lesson()));
        }
    }

    fn take_next(&mut self, meter: &Meter, samples: &[Sample]) {
        let scheduled = &mut self.tests[self.taken];
        self.minutes.extend(self.recorder.cut());
        let mut seen = Seen::during(&scheduled.test, &self.minutes, meter.spec().hardware());
        match scheduled.seen.take() {
            Some(stored)
                if !stored.summaries.is_empty()
                    || (seen.summaries.is_empty() && stored.nearby.is_some()) =>
            {
                seen = stored
            }
            _ if seen.summaries.is_empty() => {
                let (mut meter, mut recorder) = (meter.clone(), Recorder::default());
                let reading = meter.point(timestamp(scheduled.test.end), samples);
                recorder.observe(&meter, &reading);
                seen.nearby = recorder.standing().or(self.recorder.standing()).cloned();
            }
            _ => {}
        }
        self.learner.learn(
            self.taken as i64,
            &scheduled.test,
            &seen,
            scheduled.decision,
        );
        scheduled.seen = Some(seen);
        let last_minute = *Seen::minutes_of(&scheduled.test).end();
        self.minutes.retain(|minute| minute.index >= last_minute);
        self.taken += 1;
    }

    /// Takes the inputs of the row that the meter has just calculated.
    pub(super) fn observe(
        &mut self,
        meter: &Meter,
        reading: &Reading,
        flow_time: Option<Duration>,
    ) {
        self.recorder.observe(meter, reading);
        let end =
            |(row, time): (i64, Duration)| row.saturating_add(time.as_millis().min(1 << 50) as i64);
        self.flows_until = self.last_row.zip(flow_time).map_or(i64::MAX, end);
    }

    /// A table of the tests, and their warnings.
    pub(super) fn summary(&self, spec: &MeterSpec, units: UnitSystem) -> String {
        let lesson = self.learner.lesson();
        let mut rows = vec![
            [
                row!["  test", "end"],
                Account::HEADINGS.map(str::to_owned).into(),
            ]
            .concat(),
        ];
        let mut notes = Vec::new();
        for (scheduled, review) in self.tests.iter().zip(&lesson.reviews) {
            let Scheduled {
                label,
                test,
                decision,
                seen,
            } = scheduled;
            let account = Account {
                spec: Some(spec),
                test,
                decision: *decision,
                seen: seen.as_ref(),
                review: Some(review),
            };
            rows.push(
                [
                    row![format!("  {label}"), timestamp(test.end)],
                    account.cells(units).into(),
                ]
                .concat(),
            );
            notes.extend(
                account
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
        if let Some(bias) = lesson.gas_bias {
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
