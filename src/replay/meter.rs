//! One meter in a replay.

use super::separator_tests::{ReplayTest, ReplayTests};
use super::settings::ReplaySettings;
use crate::accounting::{MeterState, Moment, Record, Runner, Scan};
use crate::import::table::Table;
use crate::meter::Meter;
use crate::meter::channel::{Feed, Sample};
use crate::meter::reading::Reading;
use crate::meter::spec::MeterSpec;
use crate::physics::flags::Flags;
use crate::time::{Calendar, Millis, Time};
use crate::units::Dimension;
use jiff::Timestamp;
use std::sync::Arc;
use std::time::Duration;

/// What a row gives one meter.
#[derive(Clone, Copy)]
pub(crate) struct MeterRow<'a> {
    pub time: Option<Timestamp>,
    pub samples: &'a [Sample],
    pub flow_time: Option<Duration>,
}

/// What a replay knows of a meter, apart from its rows.
pub(crate) struct ReplayPlan {
    pub settings: ReplaySettings,
    pub tests: Vec<ReplayTest>,
}

impl ReplayPlan {
    /// With no changes and no tests.
    pub(crate) fn of_file(file: &Arc<MeterSpec>) -> ReplayPlan {
        ReplayPlan {
            settings: ReplaySettings::of_file(file),
            tests: Vec::new(),
        }
    }
}

/// The last row, which is calculated again if the settings change while it stands.
struct LastRow {
    moment: Moment,
    samples: Vec<Sample>,
    flow_time: Option<Duration>,
}

impl LastRow {
    fn scan_at(&self, time: Time) -> Scan<'_> {
        let since = (time - self.moment.wall).duration();
        Scan {
            flow_time: self.flow_time.map(|whole| whole.saturating_sub(since)),
            ..Scan::new(self.moment.later_by(since), &self.samples)
        }
    }
}

/// A copy of a meter that remembers nothing, so it can calculate rows in any order.
#[derive(Clone)]
pub(super) struct IndependentMeter {
    runner: Runner,
    today: Timestamp,
}

impl IndependentMeter {
    pub(super) fn calculate(&mut self, row: MeterRow) -> Reading {
        let samples = self.runner.arranged(row.samples);
        let meter = &mut self.runner.meter;
        match row.time {
            Some(time) => meter.step(Moment::of_stored(time).to_now(), &samples),
            None => meter.point(self.today, &samples),
        }
    }
}

pub(crate) struct ReplayedMeter {
    pub(super) runner: Runner,
    pub(super) settings: ReplaySettings,
    /// How many of their specs have been taken up.
    specs_taken: usize,
    /// It is kept only while a change is to come.
    last_row: Option<LastRow>,
    pub(super) tests: Option<Box<ReplayTests>>,
    /// For its records, which begin at its first row. It goes to the runner then.
    calendar: Option<Calendar>,
    /// Dates rows without times, which only a test's age needs.
    today: Timestamp,
    /// How many had each quality.
    pub(super) rows: [u64; 3],
    pub(super) flags: Flags,
}

/// Without the check for a frozen DP where the file has none, since that check needs each row before the next.
fn skip_frozen_check(spec: &MeterSpec, table: &Table) -> MeterSpec {
    let mut spec = spec.clone();
    for channel in &mut spec.channels {
        if let Feed::Tag(tag) = &mut channel.feed
            && channel.input.dimension() == Dimension::DifferentialPressure
            && tag.status.is_none()
        {
            tag.frozen_after
                .take_if(|limit| *limit > table.timing.longest_unchanged);
        }
    }
    spec
}

impl ReplayedMeter {
    /// With a calendar, it keeps records.
    pub(crate) fn new(
        plan: ReplayPlan,
        table: &Table,
        calendar: Option<&Calendar>,
    ) -> ReplayedMeter {
        let ReplayPlan { settings, tests } = plan;
        let file = settings.timeline.file();
        let mut runner = Runner::new(file.clone(), table.timing.max_gap);
        runner.set_spec(settings.specs[0].spec.clone(), file);
        let tests = (!tests.is_empty()).then(|| {
            Box::new(ReplayTests::new(
                tests,
                settings.timeline.clone(),
                &mut runner,
            ))
        });
        ReplayedMeter {
            runner,
            settings,
            specs_taken: 1,
            last_row: None,
            tests,
            calendar: calendar.cloned(),
            today: Timestamp::now(),
            rows: [0; 3],
            flags: Flags::default(),
        }
    }

    /// There is none if a row depends on those before it.
    pub(super) fn independent_copy(&self, table: &Table) -> Option<IndependentMeter> {
        let spec = skip_frozen_check(self.runner.spec(), table);
        let remembers = self.tests.is_some() || (table.has_times() && spec.remembers());
        if remembers || self.next_change().is_some() {
            return None;
        }
        let mut runner = self.runner.clone();
        runner.meter = Meter::new(Arc::new(spec));
        Some(IndependentMeter {
            runner,
            today: self.today,
        })
    }

    fn scan<'a>(&mut self, row: MeterRow<'a>) -> Scan<'a> {
        let moment = Moment::of_stored(row.time.unwrap_or(self.today));
        if let Some(calendar) = self.calendar.take() {
            self.runner
                .set_state(MeterState::new(moment.wall, &calendar));
            self.runner.calendar = Some(calendar);
        }
        Scan {
            flow_time: row.flow_time,
            ..Scan::new(moment, row.samples)
        }
    }

    fn next_change(&self) -> Option<Time> {
        self.settings
            .specs
            .get(self.specs_taken)
            .map(|next| next.since)
    }

    /// Counts the last reading up to a scan, with the tests that have ended by then, and takes up the next settings.
    fn take_next_spec(&mut self, scan: &Scan) {
        if let Some(tests) = &mut self.tests {
            tests.apply_due(&mut self.runner, scan);
        }
        self.runner.advance(scan.moment);
        let spec = self.settings.specs[self.specs_taken].spec.clone();
        self.runner.set_spec(spec, self.settings.timeline.file());
        self.specs_taken += 1;
        if let Some(tests) = &mut self.tests {
            tests.learn_again(&mut self.runner);
        }
    }

    /// Takes up each change up to a scan at its own time, unless that is in a gap.
    fn apply_changes(&mut self, scan: &Scan) {
        let max_gap = self.runner.max_gap;
        let stands =
            |last: &LastRow| scan.moment.monotonic.saturating_sub(last.moment.monotonic) <= max_gap;
        let last = self.last_row.take().filter(stands);
        while let Some(time) = self.next_change().filter(|time| *time <= scan.moment.wall) {
            let Some(last) = last.as_ref().filter(|_| time < scan.moment.wall) else {
                self.take_next_spec(scan);
                continue;
            };
            let again = last.scan_at(time);
            self.take_next_spec(&again);
            let reading = self.runner.step(&again);
            self.flags.merge(reading.flags);
        }
        self.last_row = self.next_change().map(|_| LastRow {
            moment: scan.moment,
            samples: scan.samples.to_vec(),
            flow_time: scan.flow_time,
        });
    }

    pub(crate) fn step(&mut self, row: MeterRow) -> Reading {
        let scan = self.scan(row);
        self.apply_changes(&scan);
        if let Some(tests) = &mut self.tests {
            tests.apply_due(&mut self.runner, &scan);
        }
        let reading = match row.time {
            Some(_) => self.runner.step(&scan),
            None => {
                let samples = self.runner.arranged(row.samples);
                self.runner.meter.point(self.today, &samples)
            }
        };
        self.note(&reading);
        reading
    }

    /// The same, for a reading that a copy has calculated.
    pub(super) fn step_with(&mut self, row: MeterRow, reading: &Reading) {
        if row.time.is_some() {
            let scan = self.scan(row);
            self.runner.step_with(&scan, reading);
        }
        self.note(reading);
    }

    fn note(&mut self, reading: &Reading) {
        self.rows[reading.quality as usize] += 1;
        self.flags.merge(reading.flags);
    }

    /// The last hour and day end at the last row.
    pub(super) fn take_records(&mut self) -> Vec<Record> {
        let mut records = self.runner.take_records();
        if let Some(calendar) = &self.runner.calendar {
            let mut state = self.runner.state();
            records.extend(state.close_records(state.ledger.accounted_until, calendar));
        }
        records.retain(|record| record.end - record.start > Millis(1));
        records
    }
}
