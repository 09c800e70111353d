//! A meter in the gateway: when its [`Runner`] steps, and where the results go.

use super::action::{self, Effect, Proposal};
use super::clock::on_grid;
use super::context::Context;
use super::flag_log::FlagLog;
use super::wiring::MeterTags;
use crate::accounting::{MeterState, Moment, Runner, Scan, Schedule};
use crate::live::status::status_code;
use crate::live::{Action, LiveMeter};
use crate::meter::channel::Sample;
use crate::meter::overrides::{Baseline, Refusal};
use crate::meter::reading::{Quality, Reading};
use crate::physics::flags::{Finding, Flags};
use crate::store::audit::AuditEntry;
use crate::store::outbox::Outbox;
use crate::store::samples::HistorySample;
use crate::time::Time;
use std::collections::HashSet;
use std::sync::Arc;
use std::time::{Duration, Instant};

/// A new meter's flags are not logged until it has a value or this has passed, so that a start is quiet.
const QUIET_START: Duration = Duration::from_secs(15);
/// A meter with a longer interval is also calculated as soon as an input fails or returns.
const SLOW_INTERVAL: Duration = Duration::from_secs(2);
/// How long readings say that the totals had to be recovered.
const RECOVERY_SHOWN: Duration = Duration::from_secs(24 * 3600);

/// History takes a sample in each period, and at each change of quality.
#[derive(Clone, Copy, PartialEq)]
struct LastSample {
    period: Duration,
    quality: Quality,
}

/// Every `Duration` here is a moment of monotonic time.
pub(super) struct RunningMeter {
    pub live: Arc<LiveMeter>,
    pub due: Duration,
    tags: MeterTags,
    runner: Runner,
    schedule: Schedule,
    flag_log: FlagLog,
    logs_flags_from: Duration,
    shows_recovery_until: Duration,
    counted_until: Duration,
    /// At the last look. `None` makes a slow meter step at once.
    failed_inputs: Option<usize>,
    last_sample: Option<LastSample>,
}

fn next_cycle(now: Duration, interval: Duration) -> Duration {
    on_grid(now, interval) + interval
}

impl RunningMeter {
    pub(super) fn new(
        tags: MeterTags,
        schedule: Option<Schedule>,
        state: MeterState,
        now: Duration,
        context: &mut Context,
    ) -> RunningMeter {
        let schedule = schedule.unwrap_or_else(|| Schedule::new(tags.spec.clone(), Vec::new()));
        let spec = schedule.at(context.clock.wall(now)).spec.clone();
        let baseline = state.overrides.as_ref().and_then(|it| it.baseline.clone());
        let mut runner = Runner::new(spec.clone(), spec.longest_step());
        runner.set_state(state);
        let live = LiveMeter::new(spec.clone(), runner.totals(), context.clock.wall(now));
        let mut meter = RunningMeter {
            live: Arc::new(live),
            due: next_cycle(now, spec.interval),
            tags,
            runner,
            schedule,
            flag_log: FlagLog::default(),
            logs_flags_from: now + QUIET_START,
            shows_recovery_until: Duration::ZERO,
            counted_until: now,
            failed_inputs: None,
            last_sample: None,
        };
        meter.live.set_file_spec(meter.tags.spec.clone());
        meter.take_site_settings(context);
        meter.audit_if_dropped(baseline, now, context);
        meter.follow_schedule(now, context);
        meter
    }

    fn take_site_settings(&mut self, context: &Context) {
        self.runner.calendar = Some(context.site.calendar.clone());
        let stores_inputs = !context.history.inputs_max_age.is_zero();
        self.runner
            .record_inputs(stores_inputs.then_some(Time::ALWAYS));
    }

    /// Flags its readings if it is among the repaired meters, under any of its names.
    pub(super) fn show_recovery(&mut self, repaired: &HashSet<&str>, now: Duration) {
        let spec = &self.tags.spec;
        let mut names = [&spec.name].into_iter().chain(&spec.formerly);
        if names.any(|name| repaired.contains(name.as_str())) {
            self.shows_recovery_until = now + RECOVERY_SHOWN;
        }
    }

    /// `baseline` is the one that the meter had before it took up its settings.
    fn audit_if_dropped(&self, baseline: Option<Baseline>, now: Duration, context: &mut Context) {
        if let (Some(baseline), None) = (baseline, &self.runner.meter.overrides().baseline) {
            let (wall, name) = (context.clock.wall(now), &self.live.name);
            let entry = AuditEntry::at(wall, name, "baseline_dropped", "the config has changed");
            context.audit(entry.change(baseline.plr, ""));
        }
    }

    /// Takes a reloaded config. With the same settings, nothing about the meter is disturbed.
    pub(super) fn reconfigure(
        &mut self,
        mut tags: MeterTags,
        schedule: Option<Schedule>,
        now: Duration,
        context: &mut Context,
    ) {
        if tags.spec.has_same_settings_and_sources(&self.tags.spec) {
            tags.spec = self.tags.spec.clone();
        } else {
            let file = tags.spec.clone();
            self.due = self.due.min(next_cycle(now, file.interval));
            self.live.set_file_spec(file.clone());
            self.schedule = schedule.unwrap_or_else(|| Schedule::new(file.clone(), Vec::new()));
            // The audit log has the file's own changes from the store.
            self.take_settings(now, context);
            self.runner.max_gap = file.longest_step();
        }
        self.tags = tags;
        self.take_site_settings(context);
    }

    pub(super) fn set_schedule(&mut self, schedule: Schedule) {
        self.schedule = schedule;
    }

    fn take_settings(&mut self, now: Duration, context: &mut Context) {
        let baseline = self.runner.meter.overrides().baseline.clone();
        let settings_before = self.runner.spec().clone();
        self.schedule.apply(&mut self.runner, context.clock.at(now));
        let spec = self.runner.spec();
        if spec.settings != settings_before.settings {
            self.counted_until = now;
        }
        if spec.settings != self.schedule.file().settings {
            context.storage.outbox.dated_specs.push_back(spec.clone());
        }
        self.audit_if_dropped(baseline, now, context);
        self.queue_closed(&mut context.storage.outbox);
        self.failed_inputs = None;
    }

    /// Takes up new tests, and dated changes whose time has come.
    fn follow_schedule(&mut self, now: Duration, context: &mut Context) {
        let wall = context.clock.wall(now);
        if !self.schedule.is_due(wall) {
            return;
        }
        let before = self.runner.spec().clone();
        self.take_settings(now, context);
        let after = self.runner.spec();
        if after.settings != before.settings {
            tracing::info!(
                meter = after.name,
                config = after.config_id(),
                "a dated change takes effect"
            );
            let entry = AuditEntry::at(wall, &after.name, "change_in_force", "config");
            context.audit(entry.change(before.config_id(), after.config_id()));
            context
                .storage
                .outbox
                .audit
                .extend(AuditEntry::of_new_hardware(wall, &before, after));
        }
    }

    /// Sends the open minute's inputs to be stored.
    pub(super) fn store_inputs(&mut self, outbox: &mut Outbox) {
        self.runner.close_minute();
        self.queue_closed(outbox);
    }

    fn queue_closed(&mut self, outbox: &mut Outbox) {
        outbox.take_closed(&self.live.name, &mut self.runner);
    }

    pub(super) fn state(&self) -> MeterState {
        self.runner.state()
    }

    /// Steps the meter if it is time. Returns how many cycles were skipped, or `None` if it was not time.
    pub(super) fn run(&mut self, now: Duration, context: &mut Context) -> Option<u64> {
        self.follow_schedule(now, context);
        let (interval, is_due) = (self.tags.spec.interval, now >= self.due);
        if !is_due && interval <= SLOW_INTERVAL {
            return None;
        }
        let sampled_at = Instant::now();
        self.tags.sample(sampled_at, &mut context.samples);
        let failures_changed = self.count_failures(&context.samples);
        if !is_due && !failures_changed {
            // So that a crash loses no more of a slow meter than of a fast one.
            self.count_until(now, context);
            return None;
        }
        let time = if is_due {
            on_grid(now, interval).max(self.counted_until)
        } else {
            now
        };
        let skipped = (time.saturating_sub(self.due).as_millis() / interval.as_millis()) as u64;
        self.due = next_cycle(now, interval);
        self.step(context.clock.at(time), sampled_at, context);
        Some(skipped)
    }

    fn count_until(&mut self, now: Duration, context: &mut Context) {
        self.runner.advance(context.clock.at(now));
        self.counted_until = now;
        self.queue_closed(&mut context.storage.outbox);
    }

    /// Returns whether the count differs from the last.
    fn count_failures(&mut self, samples: &[Sample]) -> bool {
        let has_failed = |sample: &&Sample| matches!(sample, Sample::Failed(_));
        let failed = samples.iter().filter(has_failed).count();
        self.failed_inputs.replace(failed) != Some(failed)
    }

    /// What a reading must say of the gateway itself.
    fn extra_flags(&self, now: Duration, context: &Context) -> Flags {
        let mut flags = Flags::default();
        let settings = self.schedule.at(context.clock.wall(now));
        flags.raise_if(settings.is_in_conflict, Finding::SettingsConflict);
        flags.raise_if(context.storage.fault.is_some(), Finding::StorageFault);
        flags.raise_if(!context.clock.is_trusted(), Finding::ClockUntrusted);
        flags.raise_if(now < self.shows_recovery_until, Finding::TotalsRecovered);
        flags
    }

    fn step(&mut self, moment: Moment, sampled_at: Instant, context: &mut Context) {
        let mut scan = Scan::new(moment, &context.samples);
        scan.extra_flags = self.extra_flags(moment.monotonic, context);
        let reading = self.runner.step(&scan);
        self.counted_until = moment.monotonic;
        let outbox = &mut context.storage.outbox;
        self.queue_closed(outbox);

        let learning_status = self.runner.meter.learning_status(moment.wall);
        self.live.publish(
            &self.runner.meter,
            &reading,
            learning_status,
            moment.wall,
            sampled_at,
        );
        if reading.quality != Quality::Bad || moment.monotonic >= self.logs_flags_from {
            self.logs_flags_from = Duration::ZERO;
            let name = &self.live.name;
            self.flag_log.follow(
                name,
                reading.flags,
                moment,
                &context.shared,
                &mut outbox.audit,
            );
        }
        self.sample_history(moment, &reading, context);
    }

    fn sample_history(&mut self, moment: Moment, reading: &Reading, context: &mut Context) {
        let sampled = LastSample {
            period: on_grid(moment.monotonic, context.history.interval),
            quality: reading.quality,
        };
        let is_kept = !context.history.interval.is_zero() && moment.is_dated;
        if !is_kept || self.last_sample == Some(sampled) {
            return;
        }
        self.last_sample = Some(sampled);
        let status = status_code(reading).bits();
        let sample = HistorySample::new(moment.wall, status, reading, &self.runner.totals());
        let history = &mut context.storage.outbox.history;
        history.push_back((self.live.name.clone(), sample));
    }

    /// Counts the last reading up to the moment that the meter stops.
    pub(super) fn finish(&mut self, now: Duration, context: &mut Context) {
        self.count_until(now, context);
        let outbox = &mut context.storage.outbox;
        self.store_inputs(outbox);
        self.flag_log
            .catch_up(&self.live.name, context.clock.wall(now), &mut outbox.audit);
    }

    pub(super) fn propose(&self, action: Action, moment: Moment) -> Result<Proposal, Refusal> {
        action::propose(
            action,
            &self.runner.meter,
            self.runner.totals(),
            moment.to_now(),
        )
    }

    /// Takes up what has been stored.
    pub(super) fn apply(&mut self, effect: &Effect) {
        let mut state = self.state();
        effect.apply(&mut state);
        self.runner.set_state(state);
        self.failed_inputs = None;
    }
}
