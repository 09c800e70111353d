//! Every meter that the gateway knows: those that run, and those that have left the config.

use super::action::{Effect, describe};
use super::context::Context;
use super::running_meter::RunningMeter;
use super::scheduler::Schedules;
use super::wiring::MeterTags;
use crate::accounting::MeterState;
use crate::live::LiveMeters;
use crate::meter::spec::MeterSpec;
use crate::physics::flags::Finding;
use crate::store::audit::AuditEntry;
use crate::store::outbox::Renaming;
use crate::store::recovery::Repair;
use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::time::Duration;

/// The log names no more repaired meters than this. The audit log has them all.
const MOST_LOGGED: usize = 20;

pub(super) struct Meters {
    pub running: Vec<RunningMeter>,
    /// Meters that are not in the config, kept in case they return.
    removed: HashMap<Arc<str>, MeterState>,
    /// Removed meters whose last state may not be on disk yet.
    unsaved: HashSet<Arc<str>>,
}

impl Meters {
    pub(super) fn new(stored: HashMap<Arc<str>, MeterState>) -> Meters {
        Meters {
            running: Vec::new(),
            unsaved: stored.keys().cloned().collect(),
            removed: stored,
        }
    }

    pub(super) fn find(&mut self, name: &str) -> Option<&mut RunningMeter> {
        self.running
            .iter_mut()
            .find(|meter| *meter.live.name == *name)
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
            let entry = AuditEntry::at(
                context.clock.wall(now),
                &repair.meter,
                "totals_recovered",
                repair.cause,
            );
            context.audit(entry.change(found, taken));
            if let Some(state) = self.removed.get_mut(&repair.meter) {
                state.ledger.hour.flag(Finding::TotalsRecovered);
            }
        }
    }

    /// The state that a meter goes on from: its own, or that of a former name.
    fn take_state(
        &mut self,
        spec: &MeterSpec,
        renamings: &mut Vec<Renaming>,
    ) -> Option<MeterState> {
        let mut names = spec.names();
        let (from, state) = names.find_map(|name| self.removed.remove_entry(name.as_str()))?;
        if *from != *spec.name {
            let to = spec.name.as_str().into();
            renamings.push(Renaming { from, to });
        }
        if let Some(left) = names.find(|name| self.removed.contains_key(name.as_str())) {
            tracing::warn!(
                meter = spec.name,
                "it has run under both names, so the past of `{left}` stays under that name"
            );
        }
        Some(state)
    }

    /// Runs these meters from now on.
    pub(super) fn configure(
        &mut self,
        all_tags: Vec<MeterTags>,
        mut schedules: Schedules,
        now: Duration,
        context: &mut Context,
    ) -> Vec<Renaming> {
        let mut renamings = Vec::new();
        let wanted: HashSet<&str> = all_tags
            .iter()
            .map(|tags| tags.spec.name.as_str())
            .collect();
        let mut kept = HashMap::new();
        for mut meter in std::mem::take(&mut self.running) {
            let name = meter.live.name.clone();
            if wanted.contains(&*name) {
                kept.insert(name, meter);
            } else {
                meter.finish(now, context);
                self.removed.insert(name.clone(), meter.state());
                self.unsaved.insert(name);
            }
        }
        self.running.reserve_exact(all_tags.len());
        for tags in all_tags {
            let schedule = schedules.remove(&tags.spec.name);
            let meter = if let Some(mut meter) = kept.remove(tags.spec.name.as_str()) {
                meter.reconfigure(tags, schedule, now, context);
                meter
            } else {
                let fresh = || MeterState::new(context.clock.wall(now), &context.site.calendar);
                let state = self
                    .take_state(&tags.spec, &mut renamings)
                    .unwrap_or_else(fresh);
                RunningMeter::new(tags, schedule, state, now, context)
            };
            self.running.push(meter);
        }
        self.close_removed(now, context);
        context.shared.set_live_meters(LiveMeters::new(
            self.running
                .iter()
                .map(|meter| meter.live.clone())
                .collect(),
        ));
        renamings
    }

    /// Nothing will ever end the open hour and day of a meter that has left, so they end here.
    fn close_removed(&mut self, now: Duration, context: &mut Context) {
        self.removed.shrink_to_fit();
        self.unsaved.retain(|name| self.removed.contains_key(name));
        self.unsaved.shrink_to_fit();
        let wall = context.clock.wall(now);
        for (name, state) in self
            .removed
            .iter_mut()
            .filter(|(name, _)| self.unsaved.contains(*name))
        {
            for record in state.close_records(wall, &context.site.calendar) {
                context
                    .storage
                    .outbox
                    .records
                    .push_back((name.clone(), record));
            }
        }
    }

    pub(super) fn set_schedules(&mut self, mut schedules: Schedules) {
        for meter in &mut self.running {
            if let Some(schedule) = schedules.remove(&*meter.live.name) {
                meter.set_schedule(schedule);
            }
        }
    }

    /// The running meters' states in their order, and then those of removed ones that are not stored yet.
    pub(super) fn states(&mut self, has_new_list: bool) -> Vec<(Arc<str>, MeterState)> {
        // A commit that carried the last list of meters has carried the meters that left with it.
        if !has_new_list {
            self.unsaved.clear();
        }
        let running = self
            .running
            .iter()
            .map(|meter| (meter.live.name.clone(), meter.state()));
        let removed = |name: &Arc<str>| Some((name.clone(), self.removed.get(name)?.clone()));
        running
            .chain(self.unsaved.iter().filter_map(removed))
            .collect()
    }

    /// The meter may have left the config while its action was being stored.
    pub(super) fn apply(&mut self, name: &str, effect: &Effect) {
        if let Some(meter) = self.find(name) {
            meter.apply(effect);
        } else if let Some(state) = self.removed.get_mut(name) {
            effect.apply(state);
        }
    }
}
