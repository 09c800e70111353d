//! Hourly and daily records. Quantities come from monotonic time; the wall clock only says which record gets them.

use super::calendar::{Calendar, HOUR};
use super::totals::{Slice, Sum, Tally};
use crate::physics::flags::Finding;

/// The wall clock may slip against monotonic time by this many milliseconds without it being a step.
const SLIP: i64 = 2000;
/// A longer outage gets one record of each kind, and not one for every hour.
const LONGEST_ITEMISED_GAP: i64 = 7 * 24 * HOUR;
/// A clock set further back than this was wrong before, so the open records are closed.
const LONGEST_ABSORBED_STEP: i64 = 24 * HOUR;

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
    fn open(kind: PeriodKind, sequence: i64, (start, end): (i64, i64)) -> Period {
        Period {
            kind,
            sequence,
            start,
            end,
            tally: Tally::default(),
            configs: String::new(),
        }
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

    /// Seconds.
    pub(crate) fn unmeasured_time(&self) -> f64 {
        (seconds(self.end - self.start) - self.tally[Sum::MeasuredTime]).max(0.0)
    }

    /// A config that has measured nothing is named only in a record that has no other.
    pub(crate) fn add(&mut self, tally: &Tally, times: f64, configs: &str) {
        let measures = tally[Sum::MeasuredTime] > 0.0;
        if measures && self.tally[Sum::MeasuredTime] == 0.0 {
            self.configs.clear();
        }
        if measures || self.configs.is_empty() {
            self.note_configs(configs);
        }
        self.tally.add(tally, times);
    }

    fn close(&mut self, next: (i64, i64)) -> Period {
        let next = Period::open(self.kind, self.sequence + 1, next);
        std::mem::replace(self, next)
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
    /// A new meter's ledger. The part of the hour and the day before `wall` is a gap.
    pub fn open(wall: i64, calendar: &Calendar) -> Ledger {
        Ledger::numbered(wall, calendar, (1, 1))
    }

    fn numbered(wall: i64, calendar: &Calendar, (hours, days): (i64, i64)) -> Ledger {
        let mut day = Period::open(PeriodKind::Daily, days, calendar.day(wall));
        let (start, end) = calendar.hour(wall);
        let mut hour = Period::open(
            PeriodKind::Hourly,
            hours,
            (start.max(day.start), end.min(day.end)),
        );
        day.tally[Sum::GapTime] = seconds(hour.start - day.start);
        hour.tally[Sum::GapTime] = seconds(wall - hour.start);
        Ledger {
            hour,
            day,
            cursor: wall,
        }
    }

    /// Books the time up to `wall`. With no slice, as after a start, all of it is a gap.
    pub fn account(&mut self, slice: Option<&Slice>, wall: i64, books: &mut Books) {
        let start = wall - slice.map_or(0, |slice| slice.length.as_millis() as i64);
        let jump = start - self.cursor;
        let mut gap = Tally::gap();
        gap.flags.raise_if(slice.is_some(), Finding::ClockStep);
        self.hour
            .tally
            .flags
            .raise_if(jump < -SLIP, Finding::ClockStep);
        if jump > LONGEST_ITEMISED_GAP {
            self.bridge(start, &gap, books);
        } else if jump > SLIP || (jump > 0 && slice.is_none()) {
            self.spread(self.cursor, start, &gap, books);
        } else if jump < -LONGEST_ABSORBED_STEP {
            self.day.end = self.hour.end;
            self.close_hour(books);
            *self = Ledger::numbered(
                start,
                books.calendar,
                (self.hour.sequence, self.day.sequence),
            );
            self.hour.tally.flags.raise(Finding::ClockStep);
        }
        if let Some(slice) = slice {
            self.spread(start, wall, &slice.each_second, books);
        }
        self.cursor = wall;
    }

    /// Closes the open hour and day where the accounts stop, unless both are empty.
    pub(super) fn close_early(&mut self, books: &mut Books) {
        let has_time = |period: &Period| period.tally[Sum::MeasuredTime] > 0.0;
        if has_time(&self.hour) || has_time(&self.day) {
            self.cursor = self.cursor.max(self.hour.start + 1);
            self.hour.end = self.cursor;
            self.day.end = self.cursor;
            self.close_hour(books);
        }
    }

    fn spread(&mut self, mut from: i64, to: i64, each_second: &Tally, books: &mut Books) {
        while from < to {
            let until = to.min(self.hour.end);
            if until > from {
                self.hour
                    .add(each_second, seconds(until - from), books.config);
                from = until;
            }
            if from >= self.hour.end {
                self.close_hour(books);
            }
        }
    }

    /// Finishes the open day, then covers the whole days of a long outage with one record of each kind.
    fn bridge(&mut self, to: i64, gap: &Tally, books: &mut Books) {
        let resume = books.calendar.day(to).0;
        self.spread(self.cursor, self.day.end, gap, books);
        if resume > self.day.start {
            (self.hour.end, self.day.end) = (resume, resume);
        }
        self.spread(self.hour.start, to, gap, books);
    }

    fn close_hour(&mut self, books: &mut Books) {
        let end = self.hour.end;
        self.day.add(&self.hour.tally, 1.0, &self.hour.configs);
        let day = (end >= self.day.end).then(|| self.day.close((end, books.calendar.day(end).1)));
        books.closed.push(
            self.hour
                .close((end, books.calendar.hour(end).1.min(self.day.end))),
        );
        books.closed.extend(day);
    }
}

fn seconds(millis: i64) -> f64 {
    millis as f64 / 1e3
}
