//! What every meter's step shares.

use super::clock::{Clock, ClockEvent};
use super::storage::Storage;
use crate::config::settings::{HistorySettings, Site};
use crate::live::Board;
use crate::meter::calendar::timestamp;
use crate::meter::channel::Sample;
use crate::meter::ledger::Books;
use crate::meter::supplement::Record;
use crate::store::batch::AuditEntry;
use std::sync::Arc;
use std::time::Duration;

pub(super) struct Context {
    pub clock: Clock,
    pub board: Arc<Board>,
    pub site: Site,
    pub history: HistorySettings,
    pub storage: Storage,
    /// Of the meter that is being stepped.
    pub samples: Vec<Sample>,
}

impl Context {
    pub(super) fn audit(&mut self, entry: AuditEntry) {
        self.storage.outbox.audit.push_back(entry);
    }

    /// Does some bookkeeping for a meter, and queues the records that it closes.
    pub(super) fn keep_books(
        &mut self,
        meter: &Arc<str>,
        config: &str,
        keep: impl FnOnce(&mut Books) -> Vec<Record>,
    ) {
        let mut books = Books {
            calendar: &self.site.calendar,
            config,
            closed: &mut Vec::new(),
        };
        for record in keep(&mut books) {
            self.storage
                .outbox
                .records
                .push_back((meter.clone(), record));
        }
    }

    /// Monotonic time, with the system clock looked at.
    pub(super) fn now(&mut self) -> Duration {
        let tick = self.clock.tick();
        if let Some(event) = tick.event {
            self.report(event, tick.now);
        }
        tick.now
    }

    pub(super) fn report(&mut self, event: ClockEvent, now: Duration) {
        let entry = |event, subject| AuditEntry::new(self.clock.wall(now), "", event, subject);
        let entry = match event {
            ClockEvent::Stepped(millis) => {
                let seconds = millis as f64 / 1e3;
                tracing::warn!(
                    seconds,
                    "the system clock has stepped; totals run on monotonic time and are not affected"
                );
                entry("clock_step", "seconds").change("", seconds)
            }
            ClockEvent::Doubted(system) => {
                let system = timestamp(system);
                tracing::error!(
                    "the system clock reads {system:.0}, which is not believed. Metering goes on, and nothing is booked or deleted by it. Set the clock"
                );
                entry("clock_untrusted", "system clock").change("", format!("{system:.0}"))
            }
            ClockEvent::Trusted(millis) => {
                let seconds = millis as f64 / 1e3;
                tracing::info!(seconds, "the system clock is believed again");
                entry("clock_trusted", "seconds").change("", seconds)
            }
        };
        self.audit(entry);
        self.board.vitals.lock().clock_untrusted = !self.clock.is_trusted();
    }
}
