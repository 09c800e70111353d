//! One running meter: its schedule, its totals and records, and its operator's actions.

use super::clock::{Clock, on_grid};
use super::flag_log::FlagLog;
use super::wiring::Wired;
use crate::config::settings::HistorySettings;
use crate::live::status::status_code;
use crate::live::{Action, Board, LiveMeter};
use crate::meter::calendar::Calendar;
use crate::meter::channel::Sample;
use crate::meter::learning::Lesson;
use crate::meter::ledger::{Books, Ledger};
use crate::meter::overrides::{Overrides, Refusal};
use crate::meter::reading::{Quality, Reading};
use crate::meter::summary::Recorder;
use crate::meter::supplement::{AllTotals, Counter, FullLedger, FullSlice};
use crate::meter::totals::Totals;
use crate::meter::{Meter, Now};
use crate::physics::flags::Finding;
use crate::store::batch::AuditEntry;
use crate::store::config_id;
use crate::store::outbox::{FullSample, FullState, Outbox};
use std::sync::Arc;
use std::time::{Duration, Instant};

/// A new meter's flags are not logged until it has a value or this has passed, so that a start is quiet.
const GRACE: Duration = Duration::from_secs(15);
/// A meter with a longer interval is also calculated as soon as an input fails or returns.
const SLOW: Duration = Duration::from_secs(2);

/// What a step needs from the engine.
pub(super) struct Cycle<'a> {
    pub clock: &'a Clock,
    pub board: &'a Board,
    pub calendar: &'a Calendar,
    pub history: &'a HistorySettings,
    pub storage_fault: bool,
    pub outbox: &'a mut Outbox,
    pub samples: &'a mut Vec<Sample>,
}

pub(super) struct Slot {
    pub live: Arc<LiveMeter>,
    pub due: Duration,
    wired: Wired,
    meter: Meter,
    config: String,
    counter: Counter,
    ledger: FullLedger,
    inputs: Recorder,
    flag_log: FlagLog,
    quiet_until: Duration,
    last_step: Duration,
    failed_inputs: Option<usize>,
    last_sample: Option<Sampled>,
}

/// History takes a sample in each period, and at each change of quality.
#[derive(Clone, Copy, PartialEq)]
struct Sampled {
    period: Duration,
    quality: Quality,
}

impl Slot {
    pub(super) fn new(
        name: Arc<str>,
        wired: Wired,
        stored: Option<FullState>,
        now: Duration,
        cycle: &mut Cycle,
    ) -> Slot {
        let (spec, wall) = (wired.spec.clone(), cycle.clock.wall(now));
        let fresh = || FullState {
            totals: AllTotals::default(),
            ledger: Ledger::open(wall, cycle.calendar).into(),
            overrides: None,
        };
        let FullState {
            totals,
            ledger,
            overrides,
        } = stored.unwrap_or_else(fresh);
        let counter = Counter::resume(totals, spec.has_standard_flow());
        let mut slot = Slot {
            live: Arc::new(LiveMeter::new(name, spec.clone(), counter.totals(), wall)),
            due: on_grid(now, spec.interval) + spec.interval,
            meter: Meter::new(spec.clone()),
            config: config_id(&spec),
            wired,
            counter,
            ledger,
            inputs: Recorder::default(),
            flag_log: FlagLog::default(),
            quiet_until: now + GRACE,
            last_step: now,
            failed_inputs: None,
            last_sample: None,
        };
        slot.restore(
            overrides.map_or_else(Overrides::default, |overrides| *overrides),
            wall,
            cycle,
        );
        slot
    }

    fn restore(&mut self, overrides: Overrides, wall: i64, cycle: &mut Cycle) {
        let baseline = overrides.baseline.as_ref().map(|baseline| baseline.plr);
        self.meter.restore(overrides);
        if let (Some(plr), None) = (baseline, &self.meter.overrides().baseline) {
            cycle.outbox.audit.push_back(
                AuditEntry::new(
                    wall,
                    &self.live.name,
                    "baseline_dropped",
                    "the config has changed",
                )
                .change(plr, ""),
            );
        }
    }

    /// Takes a reloaded config. With the same settings, nothing about the meter is disturbed.
    pub(super) fn rewire(&mut self, mut wired: Wired, now: Duration, cycle: &mut Cycle) {
        if wired.spec.settings == self.wired.spec.settings {
            wired.spec = self.wired.spec.clone();
        } else {
            self.cut_inputs(cycle.outbox);
            self.inputs = Recorder::default();
            let overrides = self.meter.overrides().clone();
            self.meter = Meter::new(wired.spec.clone());
            self.restore(overrides, cycle.clock.wall(now), cycle);
            self.due = self
                .due
                .min(on_grid(now, wired.spec.interval) + wired.spec.interval);
            self.config = config_id(&wired.spec);
            self.failed_inputs = None;
        }
        self.wired = wired;
    }

    pub(super) fn take_lesson(&mut self, lesson: Arc<Lesson>) {
        self.meter.take_lesson(lesson);
        self.failed_inputs = None;
    }

    /// Sends the open minute's inputs to be stored.
    pub(super) fn cut_inputs(&mut self, outbox: &mut Outbox) {
        if let Some(minute) = self.inputs.cut() {
            outbox.inputs.push_back((self.live.name.clone(), minute));
        }
    }

    pub(super) fn state(&self) -> FullState {
        let overrides = (*self.meter.overrides() != Overrides::default())
            .then(|| Box::new(self.meter.overrides().clone()));
        FullState {
            totals: self.counter.totals(),
            ledger: self.ledger.clone(),
            overrides,
        }
    }

    /// Steps the meter if it is time. Returns how many cycles were skipped, or `None` if it was not time.
    pub(super) fn run(&mut self, now: Duration, cycle: &mut Cycle) -> Option<u64> {
        let (interval, is_due) = (self.wired.spec.interval, now >= self.due);
        if !is_due && interval <= SLOW {
            return None;
        }
        let instant = Instant::now();
        self.wired.sample(instant, cycle.samples);
        let failed = Some(
            cycle
                .samples
                .iter()
                .filter(|sample| matches!(sample, Sample::Failed(_)))
                .count(),
        );
        if std::mem::replace(&mut self.failed_inputs, failed) == failed && !is_due {
            // Booked meanwhile, so that a crash loses no more of a slow meter than of a fast one.
            let slice = self.counter.extend(now, self.wired.spec.longest_step());
            self.book(slice, now, cycle);
            return None;
        }
        let time = if is_due {
            on_grid(now, interval).max(self.last_step)
        } else {
            now
        };
        let skipped = (time.saturating_sub(self.due).as_millis() / interval.as_millis()) as u64;
        self.due = on_grid(now, interval) + interval;
        self.step(cycle.clock.at(time), instant, cycle);
        Some(skipped)
    }

    fn step(&mut self, now: Now, instant: Instant, cycle: &mut Cycle) {
        let mut reading = self.meter.step(now, cycle.samples);
        reading
            .flags
            .raise_if(cycle.storage_fault, Finding::StorageFault);
        let wall = cycle.clock.wall(now.monotonic);
        self.account(now.monotonic, &reading, cycle);
        self.inputs.observe(&self.meter, &reading);
        let outlook = self.meter.outlook(now.wall);
        self.live
            .publish(&self.meter, &reading, outlook, wall, instant);
        if reading.quality != Quality::Bad || now.monotonic >= self.quiet_until {
            self.quiet_until = Duration::ZERO;
            self.flag_log.follow(
                &self.live.name,
                reading.flags,
                (now.monotonic, wall),
                cycle.board,
                &mut cycle.outbox.audit,
            );
        }
        self.sample_history(now.monotonic, &reading, cycle);
    }

    fn sample_history(&mut self, now: Duration, reading: &Reading, cycle: &mut Cycle) {
        let sampled = Sampled {
            period: on_grid(now, cycle.history.interval),
            quality: reading.quality,
        };
        if cycle.history.interval.is_zero() || self.last_sample == Some(sampled) {
            return;
        }
        self.last_sample = Some(sampled);
        let status = status_code(reading).bits();
        let sample = FullSample::new(
            cycle.clock.wall(now),
            status,
            reading,
            &self.counter.totals(),
        );
        cycle
            .outbox
            .history
            .push_back((self.live.name.clone(), sample));
    }

    fn account(&mut self, now: Duration, reading: &Reading, cycle: &mut Cycle) {
        let slice = self
            .counter
            .advance(now, reading, self.wired.spec.longest_step());
        self.book(slice, now, cycle);
    }

    fn book(&mut self, slice: Option<FullSlice>, now: Duration, cycle: &mut Cycle) {
        let (name, wall) = (&self.live.name, cycle.clock.wall(now));
        let mut books = Books {
            calendar: cycle.calendar,
            config: &self.config,
            closed: &mut Vec::new(),
        };
        for record in self.ledger.account(slice.as_ref(), wall, &mut books) {
            cycle.outbox.records.push_back((name.clone(), record));
        }
        let length = slice.map_or(Duration::ZERO, |slice| slice.main.length);
        if length <= self.wired.spec.longest_step() && !cycle.history.inputs_max_age.is_zero() {
            let store = |minute| cycle.outbox.inputs.push_back((name.clone(), minute));
            self.inputs
                .count(wall - length.as_millis() as i64..wall, store);
        }
        self.last_step = now;
    }

    /// Counts the last reading up to the moment that the meter stops.
    pub(super) fn finish(&mut self, now: Duration, cycle: &mut Cycle) {
        self.account(now, &Reading::bad(Finding::Stalled.into()), cycle);
        self.cut_inputs(cycle.outbox);
        self.flag_log.catch_up(
            &self.live.name,
            cycle.clock.wall(now),
            &mut cycle.outbox.audit,
        );
    }

    /// The action's result, with the old and the new value for the audit log.
    pub(super) fn operate(
        &mut self,
        action: Action,
        now: Now,
    ) -> Result<(Option<f64>, String, String), Refusal> {
        fn json(value: impl serde::Serialize) -> String {
            serde_json::to_string(&value)
                .ok()
                .filter(|text| text != "null")
                .unwrap_or_default()
        }
        let (meter, counter) = (&mut self.meter, &mut self.counter);
        let setting = |meter: &Meter, totals: Totals| match action {
            Action::EnterWellTest { .. } => json(meter.well_test()),
            Action::HoldInputs { .. } | Action::ReleaseInputs => {
                json(meter.overrides().hold.as_ref().map(|hold| hold.until)).replace('"', "")
            }
            Action::TakeDryBaseline => json(
                meter
                    .overrides()
                    .baseline
                    .as_ref()
                    .map(|baseline| baseline.plr),
            ),
            Action::ResetTotals => format!(
                "gas {} kg, liquid {} kg, gas {} Sm3",
                totals.gas_mass,
                totals.liquid_mass,
                totals.gas_standard.unwrap_or(0.0)
            ),
        };
        let (old, mut result) = (setting(meter, counter.totals().main), None);
        match action {
            Action::EnterWellTest { gas, liquid, date } => {
                meter.enter_well_test(gas, liquid, date, now)?
            }
            Action::HoldInputs { seconds } => meter.hold_inputs(seconds, now)?,
            Action::ReleaseInputs => meter.release_inputs()?,
            Action::TakeDryBaseline => result = Some(meter.take_dry_baseline(now)?),
            Action::ResetTotals => counter.reset(),
        }
        self.failed_inputs = None;
        Ok((result, old, setting(meter, counter.totals().main)))
    }
}
