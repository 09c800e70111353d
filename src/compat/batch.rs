//! What one commit writes.

use super::ledger::{Ledger, Period};
use super::totals::Totals;
use crate::meter::overrides::Overrides;
use crate::meter::spec::MeterSpec;
use crate::outputs::HISTORY_COLUMNS;
pub use crate::store::audit::AuditEntry;
use crate::store::outbox::{
    MOST_AUDIT_ENTRIES, MOST_METER_LISTS, MOST_RECORDS, MOST_SAMPLES, keep, prepend,
};
use crate::store::samples;
use crate::time::Time;
use std::collections::VecDeque;
use std::sync::Arc;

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

impl MeterState {
    pub(crate) fn of(state: &crate::accounting::MeterState) -> MeterState {
        MeterState {
            totals: Totals::of(&state.totals),
            ledger: Ledger::of(&state.ledger),
            overrides: state.overrides.clone(),
        }
    }
}

impl AuditEntry {
    /// An entry with no user and no values.
    pub fn new(time: i64, meter: &str, event: &str, subject: impl ToString) -> AuditEntry {
        AuditEntry::at(Time(time), meter, event, subject)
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

impl HistorySample {
    pub(crate) fn of(sample: &samples::HistorySample) -> HistorySample {
        HistorySample {
            time: sample.time.0,
            status: sample.status,
            values: std::array::from_fn(|place| sample.values[place]),
        }
    }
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
        keep(&mut self.rosters, MOST_METER_LISTS)
            + keep(&mut self.records, MOST_RECORDS)
            + keep(&mut self.audit, MOST_AUDIT_ENTRIES)
            + keep(&mut self.history, MOST_SAMPLES)
    }
}
