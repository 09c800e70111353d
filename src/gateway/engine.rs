//! The calculation loop, on a thread of its own. It owns the clock and every meter.

use super::clock::{Clock, on_grid};
use super::slot::{Cycle, Slot};
use super::storage::{Committed, Storage};
use super::teacher::Lessons;
use super::wiring::Wired;
use crate::config::settings::{HistorySettings, Site};
use crate::live::{Action, Board, Reply, Request, Roster};
use crate::meter::channel::Sample;
use crate::meter::overrides::Refusal;
use crate::store::batch::AuditEntry;
use crate::store::outbox::FullState;
use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::time::{Duration, Instant};

/// Subscribers hear of the first meters while the later ones are still being calculated.
const METERS_PER_WAKE: u32 = 500;
const BEAT: Duration = Duration::from_secs(1);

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

pub(super) struct Engine {
    clock: Clock,
    board: Arc<Board>,
    site: Site,
    history: HistorySettings,
    storage: Storage,
    slots: Vec<Slot>,
    /// Meters that are not in the config, kept in case they return.
    dormant: HashMap<Arc<str>, FullState>,
    /// Dormant meters whose last state may not be on disk yet.
    departed: Vec<Arc<str>>,
    commit_due: Duration,
    samples: Vec<Sample>,
}

/// Borrows all that a step needs, and leaves the slots free.
macro_rules! cycle {
    ($engine:ident) => {
        &mut Cycle {
            clock: &$engine.clock,
            board: &$engine.board,
            calendar: &$engine.site.calendar,
            history: &$engine.history,
            storage_fault: $engine.storage.fault.is_some(),
            outbox: &mut $engine.storage.outbox,
            samples: &mut $engine.samples,
        }
    };
}

impl Engine {
    pub(super) fn new(
        plan: Plan,
        stored: HashMap<Arc<str>, FullState>,
        storage: Storage,
        board: Arc<Board>,
    ) -> Engine {
        let (clock, site, history) = (Clock::start(), plan.site.clone(), plan.history);
        let (slots, departed, samples) = Default::default();
        let mut engine = Engine {
            clock,
            board,
            site,
            history,
            storage,
            slots,
            dormant: stored,
            departed,
            commit_due: Duration::ZERO,
            samples,
        };
        let now = engine.now();
        engine.audit(now, "start", env!("CARGO_PKG_VERSION"));
        engine.apply(plan, now);
        engine
    }

    fn audit(&mut self, now: Duration, event: &str, version: &str) {
        self.storage.outbox.audit.push_back(
            AuditEntry::new(self.clock.wall(now), "", event, "version").change("", version),
        );
    }

    fn now(&mut self) -> Duration {
        let (now, step) = self.clock.tick();
        if let Some(seconds) = step
            .filter(|step| step.abs() > 2000)
            .map(|step| step as f64 / 1e3)
        {
            tracing::warn!(
                seconds,
                "the system clock has stepped; totals run on monotonic time and are not affected"
            );
            self.storage.outbox.audit.push_back(
                AuditEntry::new(self.clock.wall(now), "", "clock_step", "seconds")
                    .change("", seconds),
            );
        }
        now
    }

    fn apply(&mut self, plan: Plan, now: Duration) {
        (self.site, self.history) = (plan.site, plan.history);
        self.storage.outbox.rosters.push_back((
            self.clock.wall(now),
            plan.meters.iter().map(|wired| wired.spec.clone()).collect(),
        ));
        let before = std::mem::replace(&mut self.slots, Vec::with_capacity(plan.meters.len()));
        let mut before: HashMap<Arc<str>, Slot> = before
            .into_iter()
            .map(|slot| (slot.live.name.clone(), slot))
            .collect();
        for wired in plan.meters {
            let name = wired.spec.name.as_str();
            self.slots.push(match before.remove(name) {
                Some(mut slot) => {
                    slot.rewire(wired, now, cycle!(self));
                    slot
                }
                None => {
                    let (name, stored) = (Arc::from(name), self.dormant.remove(name));
                    Slot::new(name, wired, stored, now, cycle!(self))
                }
            });
        }
        for (name, mut slot) in before {
            slot.finish(now, cycle!(self));
            self.dormant.insert(name.clone(), slot.state());
            self.departed.push(name);
        }
        self.dormant.shrink_to_fit();
        self.teach(plan.lessons);
        self.board.set_roster(Roster::new(
            self.slots.iter().map(|slot| slot.live.clone()).collect(),
        ));
        self.commit_due = now;
    }

    fn teach(&mut self, mut lessons: Lessons) {
        for slot in &mut self.slots {
            if let Some(lesson) = lessons.remove(&*slot.live.name) {
                slot.take_lesson(lesson);
            }
        }
    }

    /// Answers once these meters' inputs so far are on disk.
    fn store_inputs(&mut self, meters: &HashSet<String>, reply: Reply) {
        if self.storage.fault.is_some() {
            return;
        }
        for slot in &mut self.slots {
            if meters.contains(&*slot.live.name) {
                slot.cut_inputs(&mut self.storage.outbox);
            }
        }
        self.storage.waiters.push((reply, None));
    }

    /// Runs until told to stop. The error says what could not be stored at the end.
    pub(super) fn run(mut self, inbox: Receiver<Message>) -> Result<(), String> {
        let (watchdog, mut fed) = (sd_notify::watchdog_enabled().is_some(), Duration::ZERO);
        loop {
            let now = self.now();
            let next_due = self.calculate(now);
            self.storage.watch(self.clock.wall(now));
            if !self.storage.is_busy()
                && (now >= self.commit_due || !self.storage.waiters.is_empty())
            {
                self.commit(now);
            }
            self.board.vitals.lock().beat = Instant::now();
            if watchdog && now >= fed + BEAT / 4 && self.board.vitals.lock().network_is_alive() {
                fed = now;
                let _ = sd_notify::notify(&[sd_notify::NotifyState::Watchdog]);
            }
            let wake = next_due
                .min(on_grid(now, BEAT) + BEAT)
                .min(if self.storage.is_busy() {
                    Duration::MAX
                } else {
                    self.commit_due
                });
            let first = match inbox.recv_timeout(wake.saturating_sub(self.clock.elapsed())) {
                Err(RecvTimeoutError::Timeout) => continue,
                received => received.unwrap_or(Message::Stop),
            };
            for message in [first].into_iter().chain(inbox.try_iter().take(100)) {
                let now = self.now();
                match message {
                    Message::Request(Request::Operate {
                        meter,
                        user,
                        action,
                        reply,
                    }) => self.operate(&meter, user, action, reply, now),
                    Message::Request(Request::Flush(reply)) => self.storage.flush(reply),
                    Message::Request(Request::StoreInputs { meters, reply }) => {
                        self.store_inputs(&meters, reply)
                    }
                    Message::Lessons(lessons) => self.teach(lessons),
                    Message::Committed(committed) => {
                        self.storage.settle(*committed, self.clock.wall(now))
                    }
                    Message::Reload(plan, done) => {
                        self.apply(*plan, now);
                        let _ = done.send(());
                    }
                    Message::Stop => return self.stop(&inbox, now),
                }
            }
        }
    }

    /// Steps the meters that are due, and returns when the next one is.
    fn calculate(&mut self, now: Duration) -> Duration {
        let (started, cycle) = (Instant::now(), cycle!(self));
        let (mut stepped, mut skipped, mut next_due) = (0, 0, Duration::MAX);
        for slot in &mut self.slots {
            if let Some(missed) = slot.run(now, cycle) {
                (stepped, skipped) = (stepped + 1, skipped + missed);
                if stepped % METERS_PER_WAKE == 0 {
                    self.board.changed.notify_one();
                }
            }
            next_due = next_due.min(slot.due);
        }
        if stepped > 0 {
            self.board.changed.notify_one();
            self.board
                .cycle_seconds
                .observe(started.elapsed().as_secs_f64());
            let mut vitals = self.board.vitals.lock();
            (vitals.cycled, vitals.overruns) = (true, vitals.overruns + skipped);
        }
        next_due
    }

    fn commit(&mut self, now: Duration) {
        // A commit that carried the last roster has carried the meters that left with it.
        if self.storage.outbox.rosters.is_empty() {
            self.departed.clear();
        }
        let running = self
            .slots
            .iter()
            .map(|slot| (slot.live.name.clone(), slot.state()));
        let departed = self
            .departed
            .iter()
            .filter_map(|name| Some((name.clone(), self.dormant.get(name)?.clone())));
        self.storage.outbox.states = running.chain(departed).collect();
        let totals = self
            .slots
            .iter()
            .zip(&self.storage.outbox.states)
            .map(|(slot, (_, state))| (slot.live.clone(), state.totals, state.ledger.main.cursor));
        self.storage
            .commit(totals.collect(), self.history, self.clock.wall(now));
        self.commit_due = on_grid(now, self.site.commit_interval) + self.site.commit_interval;
    }

    fn operate(&mut self, meter: &str, user: String, action: Action, reply: Reply, now: Duration) {
        let outcome = match self.slots.iter_mut().find(|slot| *slot.live.name == *meter) {
            _ if self.storage.fault.is_some() => {
                return drop(reply.send(Err(Refusal::State("it could not be stored"))));
            }
            Some(slot) => slot.operate(action, self.clock.at(now)),
            None => Err(Refusal::State("the meter has been removed")),
        };
        let entry = |event| AuditEntry {
            user: user.clone(),
            ..AuditEntry::new(self.clock.wall(now), meter, event, action.name())
        };
        match outcome {
            Ok((result, old, new)) => {
                tracing::info!(meter, user, action = action.name(), "an operator acted");
                self.storage
                    .outbox
                    .audit
                    .push_back(entry("operator_action").change(old, new));
                self.storage.waiters.push((reply, result));
            }
            Err(refusal) => {
                tracing::warn!(
                    meter,
                    user,
                    action = action.name(),
                    "an operator's action was refused: {refusal}"
                );
                self.storage
                    .outbox
                    .audit
                    .push_back(entry("operator_refused").change("", &refusal));
                let _ = reply.send(Err(refusal));
            }
        }
    }

    fn stop(mut self, inbox: &Receiver<Message>, now: Duration) -> Result<(), String> {
        let cycle = cycle!(self);
        self.slots
            .iter_mut()
            .for_each(|slot| slot.finish(now, cycle));
        self.audit(now, "stop", env!("CARGO_PKG_VERSION"));
        let deadline = Instant::now() + Duration::from_secs(20);
        let settle = |engine: &mut Engine| {
            while engine.storage.is_busy() {
                match inbox.recv_timeout(deadline.saturating_duration_since(Instant::now())) {
                    Ok(Message::Committed(committed)) => {
                        engine.storage.settle(*committed, engine.clock.wall(now))
                    }
                    Ok(_) => {}
                    Err(_) => return Err("the disk does not answer".to_owned()),
                }
            }
            Ok(())
        };
        settle(&mut self)?;
        self.commit(now);
        settle(&mut self)?;
        self.storage.close()
    }
}
