//! One running meter: its schedule, its totals and records, and its operator's actions.

use super::clock::{Clock, on_grid};
use super::flag_log::FlagLog;
use super::wiring::Wired;
use crate::live::status::status_code;
use crate::live::{Action, Board, LiveMeter};
use crate::meter::calendar::Calendar;
use crate::meter::channel::Sample;
use crate::meter::ledger::{Books, Ledger};
use crate::meter::outputs::{HISTORY_COLUMNS, OUTPUTS};
use crate::meter::overrides::{Overrides, Refusal};
use crate::meter::reading::{Quality, Reading};
use crate::meter::totals::{Slice, Totaliser, Totals};
use crate::meter::{Meter, Now};
use crate::physics::flags::Finding;
use crate::store::batch::{AuditEntry, Batch, HistorySample, MeterState};
use crate::store::config_id;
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
    pub history_interval: Duration,
    pub storage_fault: bool,
    pub outbox: &'a mut Batch,
    pub samples: &'a mut Vec<Sample>,
}

pub(super) struct Slot {
    pub live: Arc<LiveMeter>,
    pub due: Duration,
    wired: Wired,
    meter: Meter,
    config: String,
    totaliser: Totaliser,
    ledger: Ledger,
    flag_log: FlagLog,
    quiet_until: Duration,
    last_step: Duration,
    failed_inputs: Option<usize>,
    /// The history period and the quality of the last sample.
    sampled: Option<(Duration, Quality)>,
}

impl Slot {
    pub(super) fn new(
        name: Arc<str>,
        wired: Wired,
        stored: Option<MeterState>,
        now: Duration,
        cycle: &mut Cycle,
    ) -> Slot {
        let (spec, wall) = (wired.spec.clone(), cycle.clock.wall(now));
        let fresh = || MeterState {
            totals: Totals::default(),
            ledger: Ledger::open(wall, cycle.calendar),
            overrides: None,
        };
        let MeterState {
            totals,
            ledger,
            overrides,
        } = stored.unwrap_or_else(fresh);
        let totaliser = Totaliser::resume(totals, spec.has_standard_flow());
        let mut slot = Slot {
            live: Arc::new(LiveMeter::new(name, spec.clone(), totaliser.totals, wall)),
            due: on_grid(now, spec.interval) + spec.interval,
            meter: Meter::new(spec.clone()),
            config: config_id(&spec),
            wired,
            totaliser,
            ledger,
            flag_log: FlagLog::default(),
            quiet_until: now + GRACE,
            last_step: now,
            failed_inputs: None,
            sampled: None,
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
            let overrides = std::mem::replace(&mut self.meter, Meter::new(wired.spec.clone()))
                .overrides()
                .clone();
            self.restore(overrides, cycle.clock.wall(now), cycle);
            self.due = self
                .due
                .min(on_grid(now, wired.spec.interval) + wired.spec.interval);
            (self.config, self.failed_inputs) = (config_id(&wired.spec), None);
        }
        self.wired = wired;
    }

    pub(super) fn state(&self) -> MeterState {
        let overrides = (*self.meter.overrides() != Overrides::default())
            .then(|| Box::new(self.meter.overrides().clone()));
        MeterState {
            totals: self.totaliser.totals,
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
            let slice = self.totaliser.extend(now, self.wired.spec.longest_step());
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
        self.live.publish(&self.meter, &reading, wall, instant);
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
        let sampled = Some((
            on_grid(now.monotonic, cycle.history_interval),
            reading.quality,
        ));
        if !cycle.history_interval.is_zero()
            && std::mem::replace(&mut self.sampled, sampled) != sampled
        {
            let mut values = [f64::NAN; HISTORY_COLUMNS];
            for (output, column) in OUTPUTS
                .iter()
                .filter_map(|output| Some((output, output.history?)))
            {
                values[column] = output
                    .si(&reading, Some(&self.totaliser.totals))
                    .unwrap_or(f64::NAN);
            }
            cycle.outbox.history.push_back((
                self.live.name.clone(),
                HistorySample {
                    time: wall,
                    status: status_code(&reading).bits(),
                    values,
                },
            ));
        }
    }

    fn account(&mut self, now: Duration, reading: &Reading, cycle: &mut Cycle) {
        let slice = self
            .totaliser
            .advance(now, reading, self.wired.spec.longest_step());
        self.book(slice, now, cycle);
    }

    fn book(&mut self, slice: Option<Slice>, now: Duration, cycle: &mut Cycle) {
        let mut closed = Vec::new();
        self.ledger.account(
            slice.as_ref(),
            cycle.clock.wall(now),
            &mut Books {
                calendar: cycle.calendar,
                config: &self.config,
                closed: &mut closed,
            },
        );
        cycle.outbox.records.extend(
            closed
                .into_iter()
                .map(|record| (self.live.name.clone(), record)),
        );
        self.last_step = now;
    }

    /// Counts the last reading up to the moment that the meter stops.
    pub(super) fn finish(&mut self, now: Duration, cycle: &mut Cycle) {
        self.account(now, &Reading::bad(Finding::Stalled.into()), cycle);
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
        let (meter, totaliser) = (&mut self.meter, &mut self.totaliser);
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
        let (old, mut result) = (setting(meter, totaliser.totals), None);
        match action {
            Action::EnterWellTest { gas, liquid, date } => {
                meter.enter_well_test(gas, liquid, date, now)?
            }
            Action::HoldInputs { seconds } => meter.hold_inputs(seconds, now)?,
            Action::ReleaseInputs => meter.release_inputs()?,
            Action::TakeDryBaseline => result = Some(meter.take_dry_baseline(now)?),
            Action::ResetTotals => totaliser.reset(),
        }
        self.failed_inputs = None;
        Ok((result, old, setting(meter, totaliser.totals)))
    }
}
