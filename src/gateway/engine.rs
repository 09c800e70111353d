//! The calculation loop, on a thread of its own. It owns the clock and every meter.

use super::action::{Order, Proposal};
use super::clock::{Clock, ClockEvent, on_grid};
use super::context::Context;
use super::fleet::Fleet;
use super::storage::{Committed, Storage, Unpublished};
use super::teacher::Lessons;
use super::wiring::Wired;
use crate::config::settings::{HistorySettings, Site};
use crate::live::{Board, Reply, Request};
use crate::meter::overrides::Refusal;
use crate::store::batch::AuditEntry;
use crate::store::recovery::Resumed;
use std::collections::HashSet;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::time::{Duration, Instant};

/// Subscribers hear of the first meters while the later ones are still being calculated.
const METERS_PER_WAKE: u32 = 500;
const BEAT: Duration = Duration::from_secs(1);
const MOST_ORDERS: usize = 1000;
const NOT_STORED: Refusal = Refusal::State("it could not be stored, and has had no effect");

/// What the config tells the engine.
pub(super) struct Plan {
    pub site: Site,
    pub history: HistorySettings,
    pub meters: Vec<Wired>,
    /// Of the meters that are new or changed.
    pub lessons: Lessons,
}

pub(super) enum Message {
    Request(Request),
    Reload(Box<Plan>, tokio::sync::oneshot::Sender<()>),
    Committed(Box<Committed>),
    Lessons(Lessons),
    Stop,
}

/// An action that is in the commit under way.
struct Storing {
    order: Order,
    proposal: Proposal,
}

pub(super) struct Engine {
    context: Context,
    fleet: Fleet,
    orders: Vec<Order>,
    storing: Vec<Storing>,
    commit_due: Duration,
}

impl Engine {
    pub(super) fn new(plan: Plan, resumed: Resumed, storage: Storage, board: Arc<Board>) -> Engine {
        let context = Context {
            clock: Clock::start(
                resumed.last_time,
                resumed.unproven,
                plan.site.trust_clock_after,
            ),
            board,
            site: plan.site.clone(),
            history: plan.history,
            storage,
            samples: Vec::new(),
        };
        let fleet = Fleet::new(resumed.states);
        let mut engine = Engine {
            context,
            fleet,
            orders: Vec::new(),
            storing: Vec::new(),
            commit_due: Duration::ZERO,
        };
        let now = engine.context.now();
        engine.audit_version(now, "start");
        if !engine.context.clock.is_trusted() {
            engine.context.report(
                ClockEvent::Doubted(jiff::Timestamp::now().as_millisecond()),
                now,
            );
        }
        if !resumed.has_database {
            engine.announce_new_database(!resumed.repairs.is_empty(), now);
        }
        engine
            .fleet
            .report_repairs(&resumed.repairs, now, &mut engine.context);
        engine.configure(plan, now);
        let repaired: HashSet<&str> = resumed
            .repairs
            .iter()
            .map(|repair| &*repair.meter)
            .collect();
        for slot in &mut engine.fleet.slots {
            slot.show_recovery(&repaired, now);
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
        self.context.audit(AuditEntry::new(
            self.context.clock.wall(now),
            "",
            "database_created",
            news,
        ));
    }

    fn audit_version(&mut self, now: Duration, event: &str) {
        let entry = AuditEntry::new(self.context.clock.wall(now), "", event, "version");
        self.context
            .audit(entry.change("", env!("CARGO_PKG_VERSION")));
    }

    fn configure(&mut self, plan: Plan, now: Duration) {
        let context = &mut self.context;
        let specs = plan.meters.iter().map(|wired| wired.spec.clone()).collect();
        context
            .storage
            .outbox
            .rosters
            .push_back((context.clock.wall(now), specs));
        context.storage.outbox.site = Some(plan.site.settings.clone());
        context.clock.set_probation(plan.site.trust_clock_after);
        context.site = plan.site;
        context.history = plan.history;
        self.fleet.configure(plan.meters, now, context);
        self.fleet.teach(plan.lessons);
        self.commit_due = now;
    }

    /// Answers once these meters' inputs so far are on disk.
    fn store_inputs(&mut self, meters: &HashSet<String>, reply: Reply) {
        let storage = &mut self.context.storage;
        if storage.fault.is_some() {
            return;
        }
        for slot in &mut self.fleet.slots {
            if meters.contains(&*slot.live.name) {
                slot.cut_inputs(&mut storage.outbox);
            }
        }
        storage.waiters.push(reply);
    }

    /// Runs until told to stop. The error says what could not be stored at the end.
    pub(super) fn run(mut self, inbox: Receiver<Message>) -> Result<(), String> {
        let (watchdog, mut fed) = (sd_notify::watchdog_enabled().is_some(), Duration::ZERO);
        loop {
            let now = self.context.now();
            let next_due = self.calculate(now);
            self.context.storage.watch(self.context.clock.wall(now));
            let is_wanted = !self.context.storage.waiters.is_empty() || !self.orders.is_empty();
            if !self.context.storage.is_busy() && (now >= self.commit_due || is_wanted) {
                self.commit(now);
            }
            self.context.board.vitals.lock().beat = Instant::now();
            let is_alive = self.context.board.vitals.lock().network_is_alive();
            if watchdog && is_alive && now >= fed + BEAT / 4 {
                fed = now;
                let _ = sd_notify::notify(&[sd_notify::NotifyState::Watchdog]);
            }
            let mut wake = next_due.min(on_grid(now, BEAT) + BEAT);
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
                    Message::Lessons(lessons) => self.fleet.teach(lessons),
                    Message::Committed(committed) => self.settle(*committed, now),
                    Message::Reload(plan, done) => {
                        self.configure(*plan, now);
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
                let order = Order {
                    meter,
                    user,
                    action,
                    reply,
                };
                if self.context.storage.fault.is_some() || self.orders.len() >= MOST_ORDERS {
                    self.refuse(order, NOT_STORED, now);
                } else {
                    self.orders.push(order);
                }
            }
            Request::Denied {
                meter,
                user,
                method,
                reply,
            } => {
                let entry = AuditEntry::new(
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

    fn refuse(&mut self, order: Order, refusal: Refusal, now: Duration) {
        self.context
            .audit(order.refuse(refusal, self.context.clock.wall(now)));
    }

    /// Steps the meters that are due, and returns when the next one is.
    fn calculate(&mut self, now: Duration) -> Duration {
        let started = Instant::now();
        let (mut stepped, mut skipped, mut next_due) = (0, 0, Duration::MAX);
        for slot in &mut self.fleet.slots {
            if let Some(missed) = slot.run(now, &mut self.context) {
                stepped += 1;
                skipped += missed;
                if stepped % METERS_PER_WAKE == 0 {
                    self.context.board.changed.notify_one();
                }
            }
            next_due = next_due.min(slot.due);
        }
        if stepped > 0 {
            let board = &self.context.board;
            board.changed.notify_one();
            board.cycle_seconds.observe(started.elapsed().as_secs_f64());
            let mut vitals = board.vitals.lock();
            vitals.cycled = true;
            vitals.overruns += skipped;
        }
        next_due
    }

    /// Works out each waiting action, but only one of a meter, since the next may depend on it.
    fn take_orders(&mut self, now: Duration) {
        for order in std::mem::take(&mut self.orders) {
            if self
                .storing
                .iter()
                .any(|storing| storing.order.meter == order.meter)
            {
                self.orders.push(order);
                continue;
            }
            let proposal = match self.fleet.slot(&order.meter) {
                // Its caller has been told that it failed.
                _ if order.reply.is_closed() => Err(NOT_STORED),
                Some(slot) => slot.propose(order.action, self.context.clock.at(now)),
                None => Err(Refusal::State("the meter has been removed")),
            };
            match proposal {
                Ok(proposal) => self.storing.push(Storing { order, proposal }),
                Err(refusal) => self.refuse(order, refusal, now),
            }
        }
    }

    fn commit(&mut self, now: Duration) {
        self.take_orders(now);
        let Context {
            clock,
            storage,
            site,
            history,
            ..
        } = &mut self.context;
        let outbox = &mut storage.outbox;
        outbox.states = self.fleet.states(!outbox.rosters.is_empty());
        outbox.unproven = clock.unproven(now);
        for Storing { order, proposal } in &self.storing {
            for (_, state) in outbox
                .states
                .iter_mut()
                .filter(|(name, _)| **name == order.meter)
            {
                proposal.effect.apply(state);
            }
            let entry = order.entry("operator_action", clock.wall(now));
            outbox
                .actions
                .push(entry.change(&proposal.old, &proposal.new));
        }
        let mut totals = Vec::with_capacity(self.fleet.slots.len());
        for (slot, (_, state)) in self.fleet.slots.iter().zip(&outbox.states) {
            // Undated gas is not in the ledger yet.
            let time = if state.undated.is_some() {
                clock.wall(now)
            } else {
                state.ledger.main.cursor
            };
            totals.push(Unpublished {
                meter: slot.live.clone(),
                totals: state.totals,
                time,
            });
        }
        storage.commit(totals, *history, clock.wall(now));
        self.commit_due = on_grid(now, site.commit_interval) + site.commit_interval;
    }

    fn settle(&mut self, committed: Committed, now: Duration) {
        let succeeded = self
            .context
            .storage
            .settle(committed, self.context.clock.wall(now));
        for Storing { order, proposal } in std::mem::take(&mut self.storing) {
            if succeeded {
                self.fleet.apply(&order.meter, &proposal.effect);
                order.confirm(proposal.result);
            } else {
                self.refuse(order, NOT_STORED, now);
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
                Ok(Message::Committed(committed)) => self.settle(*committed, now),
                Ok(_) => {}
                Err(_) => return Err("the disk does not answer".to_owned()),
            }
        }
        Ok(())
    }

    fn stop(mut self, inbox: &Receiver<Message>, now: Duration) -> Result<(), String> {
        for slot in &mut self.fleet.slots {
            slot.finish(now, &mut self.context);
        }
        self.audit_version(now, "stop");
        let deadline = Instant::now() + Duration::from_secs(20);
        self.finish_commit(inbox, now, deadline)?;
        // A file that is being replaced refuses commits for a moment.
        for _ in 0..3 {
            self.context.storage.outbox.is_thorough = true;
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
