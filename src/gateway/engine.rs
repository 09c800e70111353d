//! The calculation loop, on a thread of its own. It owns the clock and every meter.

use super::action::{PendingAction, Proposal};
use super::clock::{Clock, ClockEvent, on_grid};
use super::context::Context;
use super::meters::Meters;
use super::scheduler::Schedules;
use super::storage::{Committed, Storage, Unpublished};
use super::wiring::MeterTags;
use crate::config::settings::{HistorySettings, Site};
use crate::live::{Reply, Request, SharedState};
use crate::meter::overrides::Refusal;
use crate::store::audit::AuditEntry;
use crate::store::outbox::MeterList;
use crate::store::recovery::Resumed;
use crate::time::Time;
use std::collections::HashSet;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::time::{Duration, Instant};

/// Subscribers hear of the first meters while the later ones are still being calculated.
const METERS_PER_WAKE: u32 = 500;
const LONGEST_SLEEP: Duration = Duration::from_secs(1);
const MOST_WAITING_ACTIONS: usize = 1000;
const NOT_STORED: Refusal = Refusal::State("it could not be stored, and has had no effect");

/// What the config tells the engine.
pub(super) struct EngineConfig {
    pub site: Site,
    pub history: HistorySettings,
    pub meters: Vec<MeterTags>,
    /// Of the meters that are new or changed, and have tests or dated changes.
    pub schedules: Schedules,
}

pub(super) enum Message {
    Request(Request),
    Reload(Box<EngineConfig>, tokio::sync::oneshot::Sender<()>),
    Committed(Box<Committed>),
    Schedules(Schedules),
    Stop,
}

/// An action that is in the commit under way.
struct ActionInCommit {
    action: PendingAction,
    proposal: Proposal,
}

pub(super) struct Engine {
    context: Context,
    meters: Meters,
    waiting_actions: Vec<PendingAction>,
    in_commit: Vec<ActionInCommit>,
    commit_due: Duration,
}

impl Engine {
    pub(super) fn new(
        engine_config: EngineConfig,
        resumed: Resumed,
        storage: Storage,
        shared: Arc<SharedState>,
    ) -> Engine {
        let mut context = Context {
            clock: Clock::start(
                resumed.last_time,
                resumed.pending_jump,
                engine_config.site.trust_clock_after,
            ),
            shared,
            site: engine_config.site.clone(),
            history: engine_config.history,
            storage,
            samples: Vec::new(),
            skews: Default::default(),
            undated_start: None,
        };
        context.log_start(&resumed);
        let meters = Meters::new(resumed.states);
        let mut engine = Engine {
            context,
            meters,
            waiting_actions: Vec::new(),
            in_commit: Vec::new(),
            commit_due: Duration::ZERO,
        };
        let now = engine.context.now();
        engine.audit_version(now, "start");
        if !engine.context.clock.is_trusted() {
            engine
                .context
                .report(ClockEvent::Distrusted(Time::now()), now);
        }
        if !resumed.has_database {
            engine.announce_new_database(!resumed.repairs.is_empty(), now);
        }
        engine
            .meters
            .report_repairs(&resumed.repairs, now, &mut engine.context);
        engine.configure(engine_config, now);
        let repaired: HashSet<&str> = resumed
            .repairs
            .iter()
            .map(|repair| &*repair.meter)
            .collect();
        for meter in &mut engine.meters.running {
            meter.show_recovery(&repaired, now);
        }
        engine
    }

    /// Nothing tells a first start from one whose whole `state_dir` has gone, so both are told.
    fn announce_new_database(&mut self, has_mark: bool, now: Duration) {
        let folder = self.context.site.state_dir.display();
        let news = if has_mark {
            tracing::error!(
                "the database in {folder} has gone. Totals go on from their high-water mark, but the records, tests and audit log begin at zero. To bring them back, stop the gateway and run `wetgas restore`"
            );
            "totals go on from their high-water mark, and all else begins at zero"
        } else {
            tracing::warn!(
                "there is no database in {folder}, so totals begin at zero. If this gateway has run before, stop it and run `wetgas restore`"
            );
            "totals begin at zero"
        };
        self.context.audit(AuditEntry::at(
            self.context.clock.wall(now),
            "",
            "database_created",
            news,
        ));
    }

    fn audit_version(&mut self, now: Duration, event: &str) {
        let entry = AuditEntry::at(self.context.clock.wall(now), "", event, "version");
        self.context
            .audit(entry.change("", env!("CARGO_PKG_VERSION")));
    }

    fn configure(&mut self, engine_config: EngineConfig, now: Duration) {
        let context = &mut self.context;
        let list = MeterList {
            time: context.clock.wall(now),
            meters: engine_config
                .meters
                .iter()
                .map(|tags| tags.spec.clone())
                .collect(),
        };
        context.storage.outbox.meter_lists.push_back(list);
        context.storage.outbox.site = Some(engine_config.site.settings.clone());
        context
            .clock
            .set_trust_after(engine_config.site.trust_clock_after);
        context.site = engine_config.site;
        context.history = engine_config.history;
        let renamings =
            self.meters
                .configure(engine_config.meters, engine_config.schedules, now, context);
        let in_commit = self.in_commit.iter_mut().map(|it| &mut it.action);
        for action in in_commit.chain(&mut self.waiting_actions) {
            if let Some(renaming) = renamings.iter().find(|it| *it.from == *action.meter) {
                action.meter = renaming.to.to_string();
            }
        }
        context.storage.outbox.rename(renamings);
        self.commit_due = now;
    }

    /// Answers once these meters' inputs so far are on disk.
    fn store_inputs(&mut self, meters: &HashSet<String>, reply: Reply) {
        let storage = &mut self.context.storage;
        if storage.fault.is_some() {
            return;
        }
        for meter in &mut self.meters.running {
            if meters.contains(&*meter.live.name) {
                meter.store_inputs(&mut storage.outbox);
            }
        }
        storage.waiters.push(reply);
    }

    /// Runs until told to stop. The error says what could not be stored at the end.
    pub(super) fn run(mut self, inbox: Receiver<Message>) -> Result<(), String> {
        let (watchdog, mut watchdog_told) =
            (sd_notify::watchdog_enabled().is_some(), Duration::ZERO);
        loop {
            let now = self.context.now();
            let next_due = self.calculate(now);
            self.context
                .storage
                .check_and_trim(self.context.clock.wall(now));
            let is_wanted =
                !self.context.storage.waiters.is_empty() || !self.waiting_actions.is_empty();
            if !self.context.storage.is_busy() && (now >= self.commit_due || is_wanted) {
                self.commit(now);
            }
            let mut process = self.context.shared.process.lock();
            process.calculation_ran_at = Instant::now();
            process.wall_time = self.context.clock.wall(now);
            let is_alive = process.network_is_alive();
            drop(process);

            if watchdog && is_alive && now >= watchdog_told + LONGEST_SLEEP / 4 {
                watchdog_told = now;
                if let Err(error) = sd_notify::notify(&[sd_notify::NotifyState::Watchdog]) {
                    tracing::debug!("the watchdog cannot be told: {error}");
                }
            }
            let mut wake = next_due.min(on_grid(now, LONGEST_SLEEP) + LONGEST_SLEEP);
            if !self.context.storage.is_busy() {
                wake = wake.min(self.commit_due);
            }
            let first = match inbox.recv_timeout(wake.saturating_sub(self.context.clock.elapsed()))
            {
                Err(RecvTimeoutError::Timeout) => continue,
                received => received.unwrap_or(Message::Stop),
            };
            for message in [first].into_iter().chain(inbox.try_iter().take(100)) {
                let now = self.context.now();
                match message {
                    Message::Request(request) => self.serve(request, now),
                    Message::Schedules(schedules) => self.meters.set_schedules(schedules),
                    Message::Committed(committed) => self.take_outcome(*committed, now),
                    Message::Reload(engine_config, done) => {
                        self.configure(*engine_config, now);
                        let _ = done.send(());
                    }
                    Message::Stop => return self.stop(&inbox, now),
                }
            }
        }
    }

    fn serve(&mut self, request: Request, now: Duration) {
        match request {
            Request::Operate {
                meter,
                user,
                action,
                reply,
            } => {
                let pending = PendingAction {
                    meter,
                    user,
                    kind: action,
                    reply,
                };
                if self.context.storage.fault.is_some()
                    || self.waiting_actions.len() >= MOST_WAITING_ACTIONS
                {
                    self.refuse(pending, NOT_STORED, now);
                } else {
                    self.waiting_actions.push(pending);
                }
            }
            Request::Denied {
                meter,
                user,
                method,
                reply,
            } => {
                let entry = AuditEntry::at(
                    self.context.clock.wall(now),
                    &meter,
                    "operator_refused",
                    method,
                );
                self.context.audit(AuditEntry {
                    user,
                    ..entry.change("", "the user is not an operator")
                });
                self.context.storage.waiters.push(reply);
            }
            Request::Flush(reply) => self.context.storage.flush(reply),
            Request::StoreInputs { meters, reply } => self.store_inputs(&meters, reply),
        }
    }

    fn refuse(&mut self, action: PendingAction, refusal: Refusal, now: Duration) {
        self.context
            .audit(action.refuse(refusal, self.context.clock.wall(now)));
    }

    /// Steps the meters that are due, and returns when the next one is.
    fn calculate(&mut self, now: Duration) -> Duration {
        let started = Instant::now();
        let (mut stepped, mut skipped, mut next_due) = (0, 0, Duration::MAX);
        for meter in &mut self.meters.running {
            if let Some(missed) = meter.run(now, &mut self.context) {
                stepped += 1;
                skipped += missed;
                if stepped % METERS_PER_WAKE == 0 {
                    self.context.shared.changed.notify_one();
                }
            }
            next_due = next_due.min(meter.due);
        }
        if stepped > 0 {
            let shared = &self.context.shared;
            shared.changed.notify_one();
            shared
                .cycle_seconds
                .observe(started.elapsed().as_secs_f64());
            let mut process = shared.process.lock();
            process.cycled = true;
            process.overruns += skipped;
        }
        next_due
    }

    /// Works out each waiting action, but only one of a meter, since the next may depend on it.
    fn propose_actions(&mut self, now: Duration) {
        for action in std::mem::take(&mut self.waiting_actions) {
            if self
                .in_commit
                .iter()
                .any(|in_commit| in_commit.action.meter == action.meter)
            {
                self.waiting_actions.push(action);
                continue;
            }
            let proposal = match self.meters.find(&action.meter) {
                // Its caller has been told that it failed.
                _ if action.reply.is_closed() => Err(NOT_STORED),
                Some(meter) => meter.propose(action.kind, self.context.clock.at(now)),
                None => Err(Refusal::State("the meter has been removed")),
            };
            match proposal {
                Ok(proposal) => self.in_commit.push(ActionInCommit { action, proposal }),
                Err(refusal) => self.refuse(action, refusal, now),
            }
        }
    }

    fn commit(&mut self, now: Duration) {
        self.propose_actions(now);
        self.context.log_skews(now);
        let Context {
            clock,
            storage,
            site,
            history,
            ..
        } = &mut self.context;
        let outbox = &mut storage.outbox;
        outbox.states = self.meters.states(!outbox.meter_lists.is_empty());
        outbox.pending_jump = clock.pending_jump(now);
        for ActionInCommit { action, proposal } in &self.in_commit {
            for (_, state) in outbox
                .states
                .iter_mut()
                .filter(|(name, _)| **name == action.meter)
            {
                proposal.effect.apply(state);
            }
            let entry = action.entry("operator_action", clock.wall(now));
            outbox
                .action_entries
                .push(entry.change(&proposal.old, &proposal.new));
            if let Some(stored) = proposal.stored.clone() {
                outbox.actions.push((action.meter.as_str().into(), stored));
            }
        }
        let mut totals = Vec::with_capacity(self.meters.running.len());
        for (meter, (_, state)) in self.meters.running.iter().zip(&outbox.states) {
            // Undated gas is not in the ledger yet.
            let time = if state.undated.is_some() {
                clock.wall(now)
            } else {
                state.ledger.accounted_until
            };
            totals.push(Unpublished {
                meter: meter.live.clone(),
                totals: state.totals,
                time,
            });
        }
        storage.commit(totals, *history, clock.wall(now));
        self.commit_due = on_grid(now, site.commit_interval) + site.commit_interval;
    }

    fn take_outcome(&mut self, committed: Committed, now: Duration) {
        let succeeded = self
            .context
            .storage
            .take_outcome(committed, self.context.clock.wall(now));
        for ActionInCommit { action, proposal } in std::mem::take(&mut self.in_commit) {
            if succeeded {
                self.meters.apply(&action.meter, &proposal.effect);
                action.confirm(proposal.result);
            } else {
                self.refuse(action, NOT_STORED, now);
            }
        }
    }

    /// Waits for the commit under way.
    fn finish_commit(
        &mut self,
        inbox: &Receiver<Message>,
        now: Duration,
        deadline: Instant,
    ) -> Result<(), String> {
        while self.context.storage.is_busy() {
            match inbox.recv_timeout(deadline.saturating_duration_since(Instant::now())) {
                Ok(Message::Committed(committed)) => self.take_outcome(*committed, now),
                Ok(_) => {}
                Err(_) => return Err("the disk does not answer".to_owned()),
            }
        }
        Ok(())
    }

    fn stop(mut self, inbox: &Receiver<Message>, now: Duration) -> Result<(), String> {
        for meter in &mut self.meters.running {
            meter.finish(now, &mut self.context);
        }
        self.audit_version(now, "stop");
        let deadline = Instant::now() + Duration::from_secs(20);
        self.finish_commit(inbox, now, deadline)?;
        // A file that is being replaced refuses commits for a moment.
        for _ in 0..3 {
            self.context.storage.outbox.writes_everything = true;
            self.commit(now);
            self.finish_commit(inbox, now, deadline)?;
            if self.context.storage.fault.is_none() {
                break;
            }
            std::thread::sleep(Duration::from_millis(300));
        }
        self.context.storage.close()
    }
}
