//! What waits for the next commit.

use super::actions::StoredAction;
use super::audit::AuditEntry;
use super::clock_log::ClockEntry;
use super::samples::HistorySample;
use crate::accounting::Runner;
use crate::accounting::{MeterState, Record};
use crate::meter::spec::MeterSpec;
use crate::meter::summary::Minute;
use crate::time::{Millis, Time};
use std::collections::{HashMap, VecDeque};
use std::sync::Arc;
use std::time::Duration;

// What waits in memory while the disk is out. Beyond these, the oldest go.
pub(crate) const MOST_SAMPLES: usize = 200_000;
pub(crate) const MOST_AUDIT_ENTRIES: usize = 200_000;
pub(crate) const MOST_RECORDS: usize = 1_000_000;
pub(crate) const MOST_METER_LISTS: usize = 20;
const MOST_MINUTES: usize = 100_000;

/// The configured meters, from a time on.
#[derive(Debug)]
pub(crate) struct MeterList {
    pub time: Time,
    pub meters: Vec<Arc<MeterSpec>>,
}

#[derive(Clone, Debug)]
pub(crate) struct Renaming {
    pub from: Arc<str>,
    pub to: Arc<str>,
}

/// A recent jump ahead of the clock, which must not age anything away.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct PendingClockJump {
    pub size: Millis,
    /// The running time for which it must still stand.
    pub left: Duration,
}

/// Each item goes with its meter's latest name.
#[derive(Debug, Default)]
pub(crate) struct Outbox {
    /// One for each time that the meters may have changed.
    pub meter_lists: VecDeque<MeterList>,
    /// Each reload's, for the commit under way, should it come back.
    pub renamings: Vec<Vec<Renaming>>,
    pub states: Vec<(Arc<str>, MeterState)>,
    pub records: VecDeque<(Arc<str>, Record)>,
    pub audit: VecDeque<AuditEntry>,
    /// Those that meters have begun to run on by a dated change, so that the records' config ids can be looked up.
    pub dated_specs: VecDeque<Arc<MeterSpec>>,
    pub clock_log: VecDeque<ClockEntry>,
    pub history: VecDeque<(Arc<str>, HistorySample)>,
    pub inputs: VecDeque<(Arc<str>, Minute)>,
    /// The site's settings, with the latest list of meters.
    pub site: Option<String>,
    /// The operators' actions that take effect if this very commit succeeds.
    pub actions: Vec<(Arc<str>, StoredAction)>,
    /// What the audit log says of them.
    pub action_entries: Vec<AuditEntry>,
    pub pending_jump: PendingClockJump,
    /// Every state must go into the database itself, and every sample be whole.
    pub writes_everything: bool,
}

impl Outbox {
    /// Takes the records and the minutes that a meter's runner has closed.
    pub(crate) fn take_closed(&mut self, meter: &Arc<str>, runner: &mut Runner) {
        for record in runner.take_records() {
            self.records.push_back((meter.clone(), record));
        }
        for minute in runner.take_minutes() {
            self.inputs.push_back((meter.clone(), minute));
        }
    }

    /// Another meter may take an old name before what is queued has been stored.
    pub(crate) fn rename(&mut self, renamings: Vec<Renaming>) {
        if renamings.is_empty() {
            return;
        }
        let new_names: HashMap<_, _> = renamings.iter().map(|it| (&it.from, &it.to)).collect();
        let records = self.records.iter_mut().map(|(name, _)| name);
        let history = self.history.iter_mut().map(|(name, _)| name);
        let inputs = self.inputs.iter_mut().map(|(name, _)| name);
        for name in records.chain(history).chain(inputs) {
            if let Some(new) = new_names.get(name) {
                *name = Arc::clone(new);
            }
        }
        self.renamings.push(renamings);
    }

    /// Puts what could not be written back in front. States are taken afresh, and actions are refused.
    pub(crate) fn take_back(&mut self, mut earlier: Outbox) {
        for renamings in std::mem::take(&mut self.renamings) {
            earlier.rename(renamings);
        }
        prepend(&mut self.meter_lists, earlier.meter_lists);
        prepend(&mut self.records, earlier.records);
        prepend(&mut self.audit, earlier.audit);
        prepend(&mut self.dated_specs, earlier.dated_specs);
        prepend(&mut self.clock_log, earlier.clock_log);
        prepend(&mut self.history, earlier.history);
        prepend(&mut self.inputs, earlier.inputs);
        self.site = self.site.take().or(earlier.site);
    }

    /// Applies the bounds, and returns how many items went.
    pub(crate) fn trim(&mut self) -> usize {
        keep(&mut self.meter_lists, MOST_METER_LISTS)
            + keep(&mut self.records, MOST_RECORDS)
            + keep(&mut self.audit, MOST_AUDIT_ENTRIES)
            + keep(&mut self.clock_log, MOST_AUDIT_ENTRIES)
            + keep(&mut self.history, MOST_SAMPLES)
            + keep(&mut self.dated_specs, MOST_AUDIT_ENTRIES)
            + keep(&mut self.inputs, MOST_MINUTES)
    }
}

pub(crate) fn prepend<T>(later: &mut VecDeque<T>, mut earlier: VecDeque<T>) {
    earlier.append(later);
    *later = earlier;
}

/// Drops the oldest beyond `most`, and returns how many went.
pub(crate) fn keep<T>(queue: &mut VecDeque<T>, most: usize) -> usize {
    queue.drain(..queue.len().saturating_sub(most)).count()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::time::Calendar;

    #[test]
    fn records_of_a_failed_commit_follow_two_names_that_were_swapped_meanwhile() {
        let record = MeterState::new(Time::EPOCH, &Calendar::UTC).ledger.hour;
        let renaming = |from: &str, to: &str| {
            vec![Renaming {
                from: from.into(),
                to: to.into(),
            }]
        };
        let (mut failed, mut outbox) = (Outbox::default(), Outbox::default());
        failed.records.push_back(("A".into(), record.clone()));
        outbox.records.push_back(("B".into(), record));
        outbox.rename(renaming("A", "SPARE"));
        outbox.rename(renaming("B", "A"));
        outbox.rename(renaming("SPARE", "B"));
        outbox.take_back(failed);
        let names: Vec<&str> = outbox.records.iter().map(|(name, _)| &**name).collect();
        assert_eq!(names, ["B", "A"]);
    }
}
