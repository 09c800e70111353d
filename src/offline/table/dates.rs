//! The order of day, month and year, from all the dates of a file.

use crate::files::time::{Civil, DateOrder};
use anyhow::{Result, bail};
use jiff::SignedDuration;
use jiff::civil::DateTime;

/// How the dates run when they are read in one order.
#[derive(Clone, Copy, Default)]
struct Course {
    has_no_date: bool,
    earliest: Option<DateTime>,
    latest: Option<DateTime>,
    last: Option<DateTime>,
    steps_forward: u64,
    steps_back: u64,
}

impl Course {
    fn take(&mut self, time: Option<DateTime>) {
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

    /// Read wrongly, a file turns back on itself, or takes a year for each day.
    fn runs_better_than(&self, other: &Course) -> bool {
        let turns = |course: &Course| course.steps_forward.min(course.steps_back);
        let is_far_shorter = other.days() > 300 && 10 * self.days() < other.days();
        is_far_shorter || (turns(self) == 0 && turns(other) > 0)
    }
}

struct Example {
    line: u64,
    text: String,
}

#[derive(Default)]
pub(super) struct DateEvidence {
    /// By [`DateOrder`].
    courses: [Course; 3],
    first: Option<Example>,
    /// The first that is one date day first, and another month first.
    doubtful: Option<Example>,
}

impl DateEvidence {
    pub(super) fn take(&mut self, civil: &Civil, line: u64, text: impl Fn() -> String) {
        for (course, reading) in self.courses.iter_mut().zip(civil.readings) {
            course.take(reading);
        }
        let example = || Example { line, text: text() };
        self.first.get_or_insert_with(example);
        if let [Some(day_first), Some(month_first), _] = civil.readings
            && day_first != month_first
        {
            self.doubtful.get_or_insert_with(example);
        }
    }

    /// `None` if no date left a choice. The year is never taken as first unless the user says so.
    pub(super) fn verdict(&self, now: DateTime) -> Result<Option<DateOrder>> {
        let Some(Example { line, text }) = &self.first else {
            return Ok(None);
        };
        let [day_first, month_first, year_first] = &self.courses;
        let or_year = if year_first.has_no_date {
            ""
        } else {
            ", or --dates year-first"
        };
        let order = match (
            day_first.has_no_date,
            month_first.has_no_date,
            &self.doubtful,
        ) {
            (true, false, _) => DateOrder::MonthFirst,
            (false, true, _) | (_, _, None) => DateOrder::DayFirst,
            (_, _, Some(Example { line, text })) => bail!(
                "line {line}: `{text}` could be day first or month first. Say which with --dates day-first or --dates month-first{or_year}"
            ),
        };
        let usual = &self.courses[order as usize];
        let tomorrow = now.checked_add(SignedDuration::from_hours(24)).ok();
        let is_more_recent = year_first.latest <= tomorrow
            && (year_first.latest > usual.latest || usual.latest > tomorrow);
        let speaks_for_year = usual.has_no_date
            || year_first.runs_better_than(usual)
            || (is_more_recent && !usual.runs_better_than(year_first));
        if speaks_for_year && !year_first.has_no_date {
            let other = if order == DateOrder::DayFirst {
                "day"
            } else {
                "month"
            };
            bail!(
                "line {line}: `{text}` could have its year first. Say which with --dates year-first or --dates {other}-first"
            );
        }
        Ok(Some(order))
    }
}
