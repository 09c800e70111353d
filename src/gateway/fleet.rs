//! Every meter that the gateway knows: those that run, and those that have left the config.

use super::action::{Effect, describe};
use super::context::Context;
use super::slot::Slot;
use super::teacher::Lessons;
use super::wiring::Wired;
use crate::live::Roster;
use crate::meter::ledger::Ledger;
use crate::meter::spec::MeterSpec;
use crate::physics::flags::Finding;
use crate::store::batch::AuditEntry;
use crate::store::outbox::FullState;
use crate::store::recovery::Repair;
use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::time::Duration;

/// The log names no more repaired meters than this. The audit log has them all.
const MOST_LOGGED: usize = 20;

pub(super) struct Fleet {
    pub slots: Vec<Slot>,
    /// Meters that are not in the config, kept in case they return.
    dormant: HashMap<Arc<str>, FullState>,
    /// Dormant meters whose last state may not be on disk yet.
    unsaved: HashSet<Arc<str>>,
}

impl Fleet {
    pub(super) fn new(stored: HashMap<Arc<str>, FullState>) -> Fleet {
        Fleet {
            slots: Vec::new(),
            unsaved: stored.keys().cloned().collect(),
            dormant: stored,
        }
    }

    pub(super) fn slot(&mut self, name: &str) -> Option<&mut Slot> {
        self.slots.iter_mut().find(|slot| *slot.live.name == *name)
    }

    /// Tells of the totals that a start had to put right. It comes before the first config.
    pub(super) fn report_repairs(
        &mut self,
        repairs: &[Repair],
        now: Duration,
        context: &mut Context,
    ) {
        for (count, repair) in repairs.iter().enumerate() {
            let (found, taken) = (
                repair.found.as_ref().map(describe).unwrap_or_default(),
                describe(&repair.taken),
            );
            if count < MOST_LOGGED {
                tracing::error!(meter = &*repair.meter, found, taken, "{}", repair.cause);
            }
            let entry = AuditEntry::new(
                context.clock.wall(now),
                &repair.meter,
                "totals_recovered",
                repair.cause,
            );
            context.audit(entry.change(found, taken));
            if let Some(state) = self.dormant.get_mut(&repair.meter) {
                state
                    .ledger
                    .main
                    .hour
                    .tally
                    .flags
                    .raise(Finding::TotalsRecovered);
            }
        }
    }

    /// The state that a meter goes on from: its own, or that of a former name.
    fn take_state(&mut self, spec: &MeterSpec) -> Option<FullState> {
        let mut names = [&spec.name].into_iter().chain(&spec.formerly);
        let state = names.find_map(|name| self.dormant.remove(name.as_str()));
        if let Some(left) = names.find(|name| self.dormant.contains_key(name.as_str())) {
            tracing::warn!(
                meter = spec.name,
                "it has run under both names, so the past of `{left}` stays under that name"
            );
        }
        state
    }

    /// Runs these meters from now on.
    pub(super) fn configure(&mut self, meters: Vec<Wired>, now: Duration, context: &mut Context) {
        let wanted: HashSet<&str> = meters
            .iter()
            .map(|wired| wired.spec.name.as_str())
            .collect();
        let mut kept = HashMap::new();
        for mut slot in std::mem::take(&mut self.slots) {
            let name = slot.live.name.clone();
            if wanted.contains(&*name) {
                kept.insert(name, slot);
            } else {
                slot.finish(now, context);
                self.dormant.insert(name.clone(), slot.state());
                self.unsaved.insert(name);
            }
        }
        self.slots.reserve_exact(meters.len());
        for wired in meters {
            let slot = if let Some(mut slot) = kept.remove(wired.spec.name.as_str()) {
                slot.rewire(wired, now, context);
                slot
            } else {
                let fresh = || {
                    FullState::new(Ledger::open(
                        context.clock.wall(now),
                        &context.site.calendar,
                    ))
                };
                let state = self.take_state(&wired.spec).unwrap_or_else(fresh);
                Slot::new(wired, state, now, context)
            };
            self.slots.push(slot);
        }
        self.close_dormant(now, context);
        context.board.set_roster(Roster::new(
            self.slots.iter().map(|slot| slot.live.clone()).collect(),
        ));
    }

    /// Nothing will ever end the open hour and day of a meter that has left, so they end here.
    fn close_dormant(&mut self, now: Duration, context: &mut Context) {
        self.dormant.shrink_to_fit();
        self.unsaved.retain(|name| self.dormant.contains_key(name));
        self.unsaved.shrink_to_fit();
        let wall = context.clock.wall(now);
        for (name, state) in self
            .dormant
            .iter_mut()
            .filter(|(name, _)| self.unsaved.contains(*name))
        {
            if let Some(undated) = state.undated.take() {
                context.keep_books(name, "", |books| {
                    undated.book(&mut state.ledger, wall, books)
                });
            }
            context.keep_books(name, "", |books| state.ledger.close_early(books));
        }
    }

    pub(super) fn teach(&mut self, mut lessons: Lessons) {
        for slot in &mut self.slots {
            if let Some(lesson) = lessons.remove(&*slot.live.name) {
                slot.take_lesson(lesson);
            }
        }
    }

    /// The running meters' states in their order, and then those of dormant ones that are not stored yet.
    pub(super) fn states(&mut self, has_new_roster: bool) -> Vec<(Arc<str>, FullState)> {
        // A commit that carried the last roster has carried the meters that left with it.
        if !has_new_roster {
            self.unsaved.clear();
        }
        let running = self
            .slots
            .iter()
            .map(|slot| (slot.live.name.clone(), slot.state()));
        let dormant = |name: &Arc<str>| Some((name.clone(), self.dormant.get(name)?.clone()));
        running
            .chain(self.unsaved.iter().filter_map(dormant))
            .collect()
    }

    /// The meter may have left the config while its action was being stored.
    pub(super) fn apply(&mut self, meter: &str, effect: &Effect) {
        if let Some(slot) = self.slot(meter) {
            slot.apply(effect);
        } else if let Some(state) = self.dormant.get_mut(meter) {
            effect.apply(state);
        }
    }
}
