//! One running meter: its schedule, its totals and its records.

use super::action::{self, Effect, Proposal};
use super::clock::on_grid;
use super::context::Context;
use super::flag_log::FlagLog;
use super::wiring::Wired;
use crate::live::status::status_code;
use crate::live::{Action, LiveMeter};
use crate::meter::channel::Sample;
use crate::meter::learning::Lesson;
use crate::meter::overrides::{Overrides, Refusal};
use crate::meter::reading::{Quality, Reading};
use crate::meter::recorder::Recorder;
use crate::meter::supplement::{Counter, FullLedger, FullSlice};
use crate::meter::undated::Undated;
use crate::meter::{Meter, Now};
use crate::physics::flags::Finding;
use crate::store::batch::AuditEntry;
use crate::store::config_id;
use crate::store::outbox::{FullSample, FullState, Outbox};
use std::collections::HashSet;
use std::sync::Arc;
use std::time::{Duration, Instant};

/// A new meter's flags are not logged until it has a value or this has passed, so that a start is quiet.
const GRACE: Duration = Duration::from_secs(15);
/// A meter with a longer interval is also calculated as soon as an input fails or returns.
const SLOW: Duration = Duration::from_secs(2);
/// How long readings say that the totals had to be recovered.
const RECOVERY_SHOWN: Duration = Duration::from_secs(24 * 3600);

/// History takes a sample in each period, and at each change of quality.
#[derive(Clone, Copy, PartialEq)]
struct Sampled {
    period: Duration,
    quality: Quality,
}

pub(super) struct Slot {
    pub live: Arc<LiveMeter>,
    pub due: Duration,
    wired: Wired,
    meter: Meter,
    config: String,
    counter: Counter,
    resets: u32,
    ledger: FullLedger,
    undated: Option<Box<Undated>>,
    inputs: Recorder,
    flag_log: FlagLog,
    quiet_until: Duration,
    recovered_until: Duration,
    last_step: Duration,
    /// At the last look. `None` makes a slow meter step at once.
    failed_inputs: Option<usize>,
    last_sample: Option<Sampled>,
}

impl Slot {
    pub(super) fn new(
        wired: Wired,
        state: FullState,
        now: Duration,
        context: &mut Context,
    ) -> Slot {
        let (spec, wall) = (wired.spec.clone(), context.clock.wall(now));
        let counter = Counter::resume(state.totals, spec.has_standard_flow());
        let mut slot = Slot {
            live: Arc::new(LiveMeter::new(
                spec.name.as_str().into(),
                spec.clone(),
                counter.totals(),
                wall,
            )),
            due: on_grid(now, spec.interval) + spec.interval,
            meter: Meter::new(spec.clone()),
            config: config_id(&spec),
            wired,
            counter,
            resets: state.resets,
            ledger: state.ledger,
            undated: state.undated,
            inputs: Recorder::default(),
            flag_log: FlagLog::default(),
            quiet_until: now + GRACE,
            recovered_until: Duration::ZERO,
            last_step: now,
            failed_inputs: None,
            last_sample: None,
        };
        slot.restore(*state.overrides.unwrap_or_default(), wall, context);
        slot
    }

    /// Flags its readings if it is among the repaired meters, under any of its names.
    pub(super) fn show_recovery(&mut self, repaired: &HashSet<&str>, now: Duration) {
        let spec = &self.wired.spec;
        let mut names = [&spec.name].into_iter().chain(&spec.formerly);
        if names.any(|name| repaired.contains(name.as_str())) {
            self.recovered_until = now + RECOVERY_SHOWN;
        }
    }

    fn restore(&mut self, overrides: Overrides, wall: i64, context: &mut Context) {
        let baseline = overrides.baseline.as_ref().map(|baseline| baseline.plr);
        self.meter.restore(overrides);
        if let (Some(plr), None) = (baseline, &self.meter.overrides().baseline) {
            let entry = AuditEntry::new(
                wall,
                &self.live.name,
                "baseline_dropped",
                "the config has changed",
            );
            context.audit(entry.change(plr, ""));
        }
    }

    /// Takes a reloaded config. With the same settings, nothing about the meter is disturbed.
    pub(super) fn rewire(&mut self, mut wired: Wired, now: Duration, context: &mut Context) {
        if wired.spec.settings == self.wired.spec.settings {
            wired.spec = self.wired.spec.clone();
        } else {
            self.cut_inputs(&mut context.storage.outbox);
            self.inputs = Recorder::default();
            let overrides = self.meter.overrides().clone();
            self.meter = Meter::new(wired.spec.clone());
            self.restore(overrides, context.clock.wall(now), context);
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
        let overrides = self.meter.overrides();
        FullState {
            totals: self.counter.totals(),
            ledger: self.ledger.clone(),
            overrides: (*overrides != Overrides::default()).then(|| Box::new(overrides.clone())),
            resets: self.resets,
            undated: self.undated.clone(),
        }
    }

    /// Steps the meter if it is time. Returns how many cycles were skipped, or `None` if it was not time.
    pub(super) fn run(&mut self, now: Duration, context: &mut Context) -> Option<u64> {
        let (interval, is_due) = (self.wired.spec.interval, now >= self.due);
        if !is_due && interval <= SLOW {
            return None;
        }
        let instant = Instant::now();
        self.wired.sample(instant, &mut context.samples);
        let failures_changed = self.count_failures(&context.samples);
        if !is_due && !failures_changed {
            // Booked meanwhile, so that a crash loses no more of a slow meter than of a fast one.
            let slice = self.counter.extend(now, self.wired.spec.longest_step());
            self.book(slice, now, context);
            return None;
        }
        let time = if is_due {
            on_grid(now, interval).max(self.last_step)
        } else {
            now
        };
        let skipped = (time.saturating_sub(self.due).as_millis() / interval.as_millis()) as u64;
        self.due = on_grid(now, interval) + interval;
        self.step(context.clock.at(time), instant, context);
        Some(skipped)
    }

    /// Returns whether the count differs from the last.
    fn count_failures(&mut self, samples: &[Sample]) -> bool {
        let failed = samples
            .iter()
            .filter(|sample| matches!(sample, Sample::Failed(_)))
            .count();
        self.failed_inputs.replace(failed) != Some(failed)
    }

    fn step(&mut self, now: Now, instant: Instant, context: &mut Context) {
        let mut reading = self.meter.step(now, &context.samples);
        reading
            .flags
            .raise_if(context.storage.fault.is_some(), Finding::StorageFault);
        reading
            .flags
            .raise_if(!context.clock.is_trusted(), Finding::ClockUntrusted);
        reading.flags.raise_if(
            now.monotonic < self.recovered_until,
            Finding::TotalsRecovered,
        );
        let wall = context.clock.wall(now.monotonic);
        self.account(now.monotonic, &reading, context);
        self.inputs.observe(&self.meter, &reading);
        let outlook = self.meter.outlook(now.wall);
        self.live
            .publish(&self.meter, &reading, outlook, wall, instant);
        if reading.quality != Quality::Bad || now.monotonic >= self.quiet_until {
            self.quiet_until = Duration::ZERO;
            let audit = &mut context.storage.outbox.audit;
            self.flag_log.follow(
                &self.live.name,
                reading.flags,
                (now.monotonic, wall),
                &context.board,
                audit,
            );
        }
        self.sample_history(now.monotonic, &reading, context);
    }

    fn sample_history(&mut self, now: Duration, reading: &Reading, context: &mut Context) {
        let sampled = Sampled {
            period: on_grid(now, context.history.interval),
            quality: reading.quality,
        };
        let is_kept = !context.history.interval.is_zero() && context.clock.knows_the_time();
        if !is_kept || self.last_sample == Some(sampled) {
            return;
        }
        self.last_sample = Some(sampled);
        let status = status_code(reading).bits();
        let sample = FullSample::new(
            context.clock.wall(now),
            status,
            reading,
            &self.counter.totals(),
        );
        context
            .storage
            .outbox
            .history
            .push_back((self.live.name.clone(), sample));
    }

    fn account(&mut self, now: Duration, reading: &Reading, context: &mut Context) {
        let slice = self
            .counter
            .advance(now, reading, self.wired.spec.longest_step());
        self.book(slice, now, context);
    }

    fn book(&mut self, slice: Option<FullSlice>, now: Duration, context: &mut Context) {
        self.last_step = now;
        if !context.clock.knows_the_time() {
            let undated = self.undated.get_or_insert_default();
            if let Some(slice) = &slice {
                undated.add(slice, &self.config);
            }
            return;
        }
        let (name, wall) = (&self.live.name, context.clock.wall(now));
        let length = slice
            .as_ref()
            .map_or(Duration::ZERO, |slice| slice.main.length);
        let start = wall - length.as_millis() as i64;
        if let Some(undated) = self.undated.take() {
            context.keep_books(name, &self.config, |books| {
                undated.book(&mut self.ledger, start, books)
            });
        }
        context.keep_books(name, &self.config, |books| {
            self.ledger.account(slice.as_ref(), wall, books)
        });
        if length <= self.wired.spec.longest_step() && !context.history.inputs_max_age.is_zero() {
            let outbox = &mut context.storage.outbox;
            self.inputs.count(start..wall, |minute| {
                outbox.inputs.push_back((name.clone(), minute))
            });
        }
    }

    /// Counts the last reading up to the moment that the meter stops.
    pub(super) fn finish(&mut self, now: Duration, context: &mut Context) {
        self.account(now, &Reading::bad(Finding::Stalled.into()), context);
        let outbox = &mut context.storage.outbox;
        self.cut_inputs(outbox);
        self.flag_log
            .catch_up(&self.live.name, context.clock.wall(now), &mut outbox.audit);
    }

    pub(super) fn propose(&self, action: Action, now: Now) -> Result<Proposal, Refusal> {
        action::propose(action, &self.meter, self.counter.totals(), now)
    }

    /// Takes up what has been stored.
    pub(super) fn apply(&mut self, effect: &Effect) {
        let mut state = self.state();
        effect.apply(&mut state);
        self.counter.set(state.totals);
        self.resets = state.resets;
        self.meter.restore(*state.overrides.unwrap_or_default());
        self.failed_inputs = None;
    }
}
