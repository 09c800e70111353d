//! The order of day, month and year, from all the dates of a file.

use super::{DateOrder, LocalTime};
use jiff::civil::DateTime;
use jiff::tz::TimeZone;
use jiff::{SignedDuration, Timestamp};

/// How the dates run when they are read in one order.
#[derive(Clone, Copy, Default)]
struct DateSequence {
    has_no_date: bool,
    earliest: Option<DateTime>,
    latest: Option<DateTime>,
    last: Option<DateTime>,
    steps_forward: u64,
    steps_back: u64,
}

impl DateSequence {
    fn add(&mut self, time: Option<DateTime>) {
        let Some(time) = time else {
            self.has_no_date = true;
            return;
        };
        self.steps_forward += u64::from(self.last.is_some_and(|last| time.date() > last.date()));
        self.steps_back += u64::from(self.last.is_some_and(|last| time.date() < last.date()));
        self.last = Some(time);
        self.earliest = Some(self.earliest.map_or(time, |earliest| earliest.min(time)));
        self.latest = self.latest.max(Some(time));
    }

    fn days(&self) -> i64 {
        let ends = self.earliest.zip(self.latest);
        ends.map_or(0, |(earliest, latest)| {
            latest.duration_since(earliest).as_hours() / 24
        })
    }

    /// In the wrong order, the dates go back and forth, or a day's step becomes a year's.
    fn runs_better_than(&self, other: &DateSequence) -> bool {
        let turns = |dates: &DateSequence| dates.steps_forward.min(dates.steps_back);
        let is_far_shorter = other.days() > 300 && 10 * self.days() < other.days();
        is_far_shorter || (turns(self) == 0 && turns(other) > 0)
    }
}

/// What a table's rows are, which says whether their order is evidence.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Rows {
    /// Samples, which run forward or back in time.
    InTime,
    Separate,
}

#[derive(Debug)]
struct Example {
    line: u64,
    text: String,
}

/// A date that could be read in two ways.
#[derive(Debug, thiserror::Error)]
#[error("line {}: `{}` {doubt}. Say which with {options}", example.line, example.text)]
pub(crate) struct AmbiguousDate {
    example: Example,
    pub doubt: &'static str,
    pub options: String,
}

pub(crate) struct DateEvidence {
    rows: Rows,
    now: DateTime,
    /// By [`DateOrder`].
    sequences: [DateSequence; 3],
    first: Option<Example>,
    /// The first that is one date day first, and another month first.
    ambiguous: Option<Example>,
    /// Some date is later with its year first, and still in the past.
    has_recent_year_first: bool,
}

impl DateEvidence {
    pub(crate) fn new(rows: Rows) -> DateEvidence {
        DateEvidence {
            rows,
            now: TimeZone::UTC.to_datetime(Timestamp::now()),
            sequences: Default::default(),
            first: None,
            ambiguous: None,
            has_recent_year_first: false,
        }
    }

    pub(crate) fn add(&mut self, civil: &LocalTime, line: u64, text: impl Fn() -> String) {
        if !civil.leaves_a_choice() {
            return;
        }
        for (sequence, reading) in self.sequences.iter_mut().zip(civil.readings) {
            sequence.add(reading);
        }
        let example = || Example { line, text: text() };
        self.first.get_or_insert_with(example);
        let [day_first, month_first, year_first] = civil.readings;
        if day_first.zip(month_first).is_some_and(|(a, b)| a != b) {
            self.ambiguous.get_or_insert_with(example);
        }
        self.has_recent_year_first |=
            year_first <= Some(self.now) && year_first > day_first.or(month_first);
    }

    fn may_be_year_first(&self, usual: &DateSequence) -> bool {
        let year_first = &self.sequences[DateOrder::YearFirst as usize];
        if year_first.has_no_date || usual.has_no_date {
            return !year_first.has_no_date;
        }
        if self.rows == Rows::Separate {
            return self.has_recent_year_first;
        }
        let tomorrow = self.now.checked_add(SignedDuration::from_hours(24)).ok();
        let is_more_recent = year_first.latest <= tomorrow
            && (year_first.latest > usual.latest || usual.latest > tomorrow);
        year_first.runs_better_than(usual)
            || (is_more_recent && !usual.runs_better_than(year_first))
    }

    /// `None` if no date left a choice. The year is never taken as first unless the user says so.
    pub(crate) fn decide(mut self) -> Result<Option<DateOrder>, AmbiguousDate> {
        let Some(first) = self.first.take() else {
            return Ok(None);
        };
        let [day_first, month_first, year_first] = self.sequences.map(|dates| !dates.has_no_date);
        let (order, name) = match (day_first, month_first, self.ambiguous.take()) {
            (false, true, _) => (DateOrder::MonthFirst, "month-first"),
            (true, false, _) | (_, _, None) => (DateOrder::DayFirst, "day-first"),
            (_, _, Some(example)) => {
                let or_year = if year_first {
                    ", or --dates year-first"
                } else {
                    ""
                };
                return Err(AmbiguousDate {
                    example,
                    doubt: "could be day first or month first",
                    options: format!("--dates day-first or --dates month-first{or_year}"),
                });
            }
        };
        if self.may_be_year_first(&self.sequences[order as usize]) {
            return Err(AmbiguousDate {
                example: first,
                doubt: "could have its year first",
                options: format!("--dates year-first or --dates {name}"),
            });
        }
        Ok(Some(order))
    }
}
