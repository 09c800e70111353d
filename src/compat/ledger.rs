//! Hourly and daily records. Quantities come from monotonic time; the wall clock only says which record gets them.

use super::totals::{Slice, Tally};
pub use crate::accounting::PeriodKind;
use crate::accounting::{self, Interval, LedgerContext, Record};
use crate::time::{Calendar, Time};

/// A record, open or closed. Times are milliseconds since 1970, UTC.
#[derive(Clone, Debug, PartialEq)]
pub struct Period {
    /// An hour or a day.
    pub kind: PeriodKind,
    /// Counts a meter's records of this kind, so that none is lost or stored twice.
    pub sequence: i64,
    /// The first moment in it.
    pub start: i64,
    /// The first moment after it.
    pub end: i64,
    /// Its quantities and flags.
    pub tally: Tally,
    /// The ids of the configs in force, joined by `|`.
    pub configs: String,
}

impl Period {
    pub(crate) fn of(record: &Record) -> Period {
        Period {
            kind: record.kind,
            sequence: record.sequence,
            start: record.start.0,
            end: record.end.0,
            tally: Tally::from_sums(&record.sums),
            configs: record.configs.clone(),
        }
    }

    pub(crate) fn to_record(&self) -> Record {
        Record {
            kind: self.kind,
            sequence: self.sequence,
            start: Time(self.start),
            end: Time(self.end),
            sums: self.tally.to_sums(),
            configs: self.configs.clone(),
        }
    }
}

/// One meter's open records. The day holds its closed hours only.
#[derive(Clone, Debug, PartialEq)]
pub struct Ledger {
    /// The present hour.
    pub hour: Period,
    /// The present contract day.
    pub day: Period,
    /// The wall time that is accounted for.
    pub cursor: i64,
}

/// What accounting needs beside the ledger.
pub struct Books<'a> {
    /// Where records begin and end.
    pub calendar: &'a Calendar,
    /// The id of the meter's settings in force.
    pub config: &'a str,
    /// Receives each record that closes.
    pub closed: &'a mut Vec<Period>,
}

impl Ledger {
    pub(crate) fn of(ledger: &accounting::Ledger) -> Ledger {
        Ledger {
            hour: Period::of(&ledger.hour),
            day: Period::of(&ledger.day),
            cursor: ledger.accounted_until.0,
        }
    }

    /// A new meter's ledger. The part of the hour and the day before `wall` is a gap.
    pub fn open(wall: i64, calendar: &Calendar) -> Ledger {
        Ledger::of(&accounting::Ledger::open(Time(wall), calendar))
    }

    /// Books the time up to `wall`. With no slice, as after a start, all of it is a gap.
    pub fn account(&mut self, slice: Option<&Slice>, wall: i64, books: &mut Books) {
        let mut ledger = accounting::Ledger {
            hour: self.hour.to_record(),
            day: self.day.to_record(),
            accounted_until: Time(self.cursor),
        };
        let interval = slice.map(|slice| Interval {
            length: slice.length,
            each_second: slice.each_second.to_sums(),
        });
        let mut closed = Vec::new();
        let mut context = LedgerContext {
            calendar: books.calendar,
            configs: books.config,
            closed: &mut closed,
        };
        ledger.post(interval.as_ref(), Time(wall), &mut context);
        books.closed.extend(closed.iter().map(Period::of));
        *self = Ledger::of(&ledger);
    }
}
