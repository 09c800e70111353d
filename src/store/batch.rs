//! What one commit writes.

use crate::meter::ledger::{Ledger, Period};
use crate::meter::outputs::HISTORY_COLUMNS;
use crate::meter::overrides::Overrides;
use crate::meter::spec::MeterSpec;
use crate::meter::totals::Totals;
use std::collections::VecDeque;
use std::sync::Arc;

/// What waits in memory while the disk is out. Beyond these, the oldest go.
pub(super) const MOST_SAMPLES: usize = 200_000;
pub(super) const MOST_AUDIT_ENTRIES: usize = 200_000;
pub(super) const MOST_RECORDS: usize = 1_000_000;
pub(super) const MOST_ROSTERS: usize = 20;

/// What a meter carries over a restart.
#[derive(Clone, Debug, PartialEq)]
pub struct MeterState {
    /// Since the last reset.
    pub totals: Totals,
    /// The open hour and day.
    pub ledger: Ledger,
    /// The operator's settings, if there are any.
    pub overrides: Option<Box<Overrides>>,
}

/// One line of the audit log.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct AuditEntry {
    /// Milliseconds since 1970.
    pub time: i64,
    /// Empty for the whole gateway.
    pub meter: String,
    /// Such as `config_changed`.
    pub event: String,
    /// Empty when no one acted.
    pub user: String,
    /// The setting, the flag or the like.
    pub subject: String,
    /// The value before.
    pub old: String,
    /// The value after.
    pub new: String,
}

impl AuditEntry {
    /// An entry with no user and no values.
    pub fn new(time: i64, meter: &str, event: &str, subject: impl ToString) -> AuditEntry {
        AuditEntry {
            time,
            meter: meter.to_owned(),
            event: event.to_owned(),
            subject: subject.to_string(),
            ..AuditEntry::default()
        }
    }

    /// The same with the values before and after.
    pub fn change(self, old: impl ToString, new: impl ToString) -> AuditEntry {
        AuditEntry {
            old: old.to_string(),
            new: new.to_string(),
            ..self
        }
    }
}

/// A meter's outputs at one time.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct HistorySample {
    /// Milliseconds since 1970.
    pub time: i64,
    /// The reading's OPC UA status code.
    pub status: u32,
    /// In SI; NaN where there is none.
    pub values: [f64; HISTORY_COLUMNS],
}

/// What one transaction stores. Each item goes with its meter's name.
#[derive(Debug, Default)]
pub struct Batch {
    /// The configured meters, each time that they may have changed.
    pub rosters: VecDeque<(i64, Vec<Arc<MeterSpec>>)>,
    /// Totals and open records.
    pub states: Vec<(Arc<str>, MeterState)>,
    /// Records that have closed.
    pub records: VecDeque<(Arc<str>, Period)>,
    /// In the order that things happened.
    pub audit: VecDeque<AuditEntry>,
    /// Samples for HistoryRead.
    pub history: VecDeque<(Arc<str>, HistorySample)>,
}

impl Batch {
    /// Puts a batch that could not be written back in front of this one. States are taken afresh.
    pub fn take_back(&mut self, earlier: Batch) {
        prepend(&mut self.rosters, earlier.rosters);
        prepend(&mut self.records, earlier.records);
        prepend(&mut self.audit, earlier.audit);
        prepend(&mut self.history, earlier.history);
    }

    /// Applies the bounds, and returns how many items went.
    pub fn trim(&mut self) -> usize {
        keep(&mut self.rosters, MOST_ROSTERS)
            + keep(&mut self.records, MOST_RECORDS)
            + keep(&mut self.audit, MOST_AUDIT_ENTRIES)
            + keep(&mut self.history, MOST_SAMPLES)
    }
}

pub(super) fn prepend<T>(later: &mut VecDeque<T>, mut earlier: VecDeque<T>) {
    earlier.append(later);
    *later = earlier;
}

/// Drops the oldest beyond `most`, and returns how many went.
pub(super) fn keep<T>(queue: &mut VecDeque<T>, most: usize) -> usize {
    queue.drain(..queue.len().saturating_sub(most)).count()
}
