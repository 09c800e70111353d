//! An hour or a contract day of one meter.

use super::{Sum, Sums};
use crate::physics::flags::Finding;
use crate::time::Time;
use std::ops::{Index, IndexMut, Range};

/// Seconds. A shorter gap is not worth a revision.
const SHORTEST_GAP: f64 = 1.0;

/// The length of a record.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PeriodKind {
    /// A local hour.
    Hourly,
    /// A contract day.
    Daily,
}

impl PeriodKind {
    /// As the database and `--kind` name it.
    pub fn name(self) -> &'static str {
        ["hourly", "daily"][self as usize]
    }
}

/// It is open while its time is still being counted. Once closed, it never changes.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Record {
    pub kind: PeriodKind,
    /// Counts a meter's records of this kind, so that none is lost or stored twice.
    pub sequence: i64,
    pub start: Time,
    /// The first moment after it.
    pub end: Time,
    pub sums: Sums,
    /// The ids of the configs in force, joined by `|`.
    pub configs: String,
}

impl Index<Sum> for Record {
    type Output = f64;

    fn index(&self, sum: Sum) -> &f64 {
        &self.sums[sum]
    }
}

impl IndexMut<Sum> for Record {
    fn index_mut(&mut self, sum: Sum) -> &mut f64 {
        &mut self.sums[sum]
    }
}

impl Record {
    pub(super) fn empty(kind: PeriodKind, sequence: i64, span: Range<Time>) -> Record {
        Record {
            kind,
            sequence,
            start: span.start,
            end: span.end,
            sums: Sums::default(),
            configs: String::new(),
        }
    }

    /// The same period, with nothing in it.
    pub(crate) fn blank(&self) -> Record {
        Record::empty(self.kind, self.sequence, self.span())
    }

    pub(crate) fn span(&self) -> Range<Time> {
        self.start..self.end
    }

    pub(crate) fn flag(&mut self, finding: Finding) {
        self.sums.flags.raise(finding);
    }

    /// `ids` are joined by `|`.
    pub(crate) fn note_configs(&mut self, ids: &str) {
        if self.configs == ids {
            return;
        }
        for id in ids.split('|') {
            if !self.configs.contains(id) {
                let separator = if self.configs.is_empty() { "" } else { "|" };
                self.configs.extend([separator, id]);
            }
        }
    }

    /// Adds `times` copies of some sums. A config that has measured nothing is named only if there is no other.
    pub(crate) fn add(&mut self, sums: &Sums, times: f64, configs: &str) {
        if sums.has_measured() && !self.sums.has_measured() {
            self.configs.clear();
        }
        if sums.has_measured() || self.configs.is_empty() {
            self.note_configs(configs);
        }
        self.sums.add(sums, times);
    }

    /// Makes it end at another time. All that it has not measured is then a gap.
    pub(crate) fn extend_to(&mut self, end: Time) {
        self.end = end;
        self[Sum::GapTime] = ((end - self.start).seconds() - self[Sum::MeasuredTime]).max(0.0);
    }

    pub(crate) fn has_gap(&self) -> bool {
        self[Sum::GapTime] >= SHORTEST_GAP
    }

    pub(crate) fn is_estimated(&self) -> bool {
        self[Sum::EstimatedTime] > 0.0
    }
}
