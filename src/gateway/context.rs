//! What every meter's step shares.

use super::clock::{Clock, ClockEvent};
use super::storage::Storage;
use crate::accounting::{CLOCK_SLIP, EARLIEST};
use crate::config::settings::{HistorySettings, Site};
use crate::live::SharedState;
use crate::meter::channel::Sample;
use crate::store::audit::AuditEntry;
use crate::store::clock_log::ClockEntry;
use crate::store::recovery::Resumed;
use crate::time::{Millis, SECOND, Time};
use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

/// A smaller change of a source's skew is not stored.
const SKEW_RESOLUTION: Millis = SECOND.times(5);

/// A start from which our time has run on without a date.
pub(super) struct UndatedStart {
    last_stored: Time,
    /// Where the records stop.
    undated_since: Time,
}

pub(super) struct Context {
    pub clock: Clock,
    pub shared: Arc<SharedState>,
    pub site: Site,
    pub history: HistorySettings,
    pub storage: Storage,
    /// Of the meter that is being stepped.
    pub samples: Vec<Sample>,
    /// By source: its clock less ours, as last sent to be stored.
    pub skews: HashMap<String, Millis>,
    pub undated_start: Option<UndatedStart>,
}

impl Context {
    pub(super) fn audit(&mut self, entry: AuditEntry) {
        self.storage.outbox.audit.push_back(entry);
    }

    /// Monotonic time, with the system clock looked at.
    pub(super) fn now(&mut self) -> Duration {
        let tick = self.clock.tick();
        if let Some(event) = tick.event {
            self.report(event, tick.now);
        }
        tick.now
    }

    /// Sends the skews that have changed to be stored.
    pub(super) fn log_skews(&mut self, now: Duration) {
        if !self.clock.is_trusted() {
            return;
        }
        for link in self.shared.links.read().iter() {
            let (source, Some(seconds)) = (&link.settings.name, link.status().clock_skew) else {
                continue;
            };
            let skew = SECOND * seconds;
            let has_changed = |last: &Millis| (skew + -*last).abs() >= SKEW_RESOLUTION;
            if self.skews.get(source).is_none_or(has_changed) {
                self.skews.insert(source.clone(), skew);
                self.storage.outbox.clock_log.push_back(ClockEntry::Skew {
                    source: source.clone(),
                    time: self.clock.wall(now),
                    skew,
                });
            }
        }
    }

    /// It comes before the clock is first looked at.
    pub(super) fn log_start(&mut self, resumed: &Resumed) {
        let Some(last_stored) = resumed.last_time.filter(|last| *last >= EARLIEST) else {
            return;
        };
        let entry = ClockEntry::Start { last_stored };
        self.storage.outbox.clock_log.push_back(entry);
        let undated = resumed.states.values().filter(|it| it.undated.is_some());
        let undated_since = undated.map(|it| it.ledger.accounted_until).min();
        let start = UndatedStart {
            last_stored,
            undated_since: undated_since.unwrap_or(last_stored),
        };
        if !self.clock.is_trusted() {
            self.undated_start = Some(start);
        } else if undated_since.is_some() {
            self.log_date(start, last_stored, self.clock.wall(self.clock.elapsed()));
        }
    }

    fn log_date(&mut self, start: UndatedStart, before: Time, after: Time) {
        self.storage.outbox.clock_log.push_back(ClockEntry::Dated {
            undated_since: start.undated_since,
            last_stored: start.last_stored,
            before,
            after,
        });
    }

    fn log_step(&mut self, event: ClockEvent, now: Duration) {
        let after = self.clock.wall(now);
        let (step, last_stored) = match event {
            ClockEvent::SetAfterOutage { step, last_stored } => (step, Some(last_stored)),
            ClockEvent::Stepped(step) => (step, None),
            ClockEvent::Trusted(step) => {
                let start = self.undated_start.take();
                // A clock that has only caught up with the last stored time repeats none.
                if step >= -CLOCK_SLIP || self.clock.is_on_saved_time() {
                    if let Some(start) = start {
                        self.log_date(start, after - step, after);
                    }
                    return;
                }
                (step, None)
            }
            ClockEvent::Distrusted(_) => return,
        };
        self.storage.outbox.clock_log.push_back(ClockEntry::Step {
            before: after - step,
            after,
            last_stored,
        });
    }

    pub(super) fn report(&mut self, event: ClockEvent, now: Duration) {
        self.log_step(event, now);
        let entry = |event, subject| AuditEntry::at(self.clock.wall(now), "", event, subject);
        let entry = match event {
            ClockEvent::Stepped(step) => {
                let seconds = step.seconds();
                tracing::warn!(
                    seconds,
                    "the system clock has stepped; totals run on monotonic time and are not affected"
                );
                entry("clock_step", "seconds").change("", seconds)
            }
            ClockEvent::SetAfterOutage { step, .. } => {
                let seconds = step.seconds();
                tracing::warn!(
                    seconds,
                    "the system clock has stepped soon after a start on the last stored time, so the box is taken to have been off for that long"
                );
                entry("clock_step", "seconds").change("", seconds)
            }
            ClockEvent::Distrusted(system) => {
                tracing::error!(
                    "the system clock reads {system:.0}, which is not believed. Metering goes on, and nothing is booked or deleted by it. Set the clock"
                );
                entry("clock_untrusted", "system clock").change("", format!("{system:.0}"))
            }
            ClockEvent::Trusted(step) => {
                let seconds = step.seconds();
                tracing::info!(seconds, "the system clock is believed again");
                entry("clock_trusted", "seconds").change("", seconds)
            }
        };
        self.audit(entry);
        self.shared.process.lock().clock_untrusted = !self.clock.is_trusted();
    }
}
