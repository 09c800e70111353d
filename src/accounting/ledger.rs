//! A meter's open hour and day. Quantities come from monotonic time; the wall clock only says which record gets them.

use super::{Interval, PeriodKind, Record, Sum, Sums};
use crate::physics::flags::Finding;
use crate::time::{Calendar, DAY, Millis, Time, overlap};
use std::ops::Range;

/// The wall clock may slip this far against monotonic time without it being a step.
pub(crate) const CLOCK_SLIP: Millis = Millis(2000);
/// A longer outage gets one record of each kind, and not one for every hour.
const LONGEST_ITEMISED_GAP: Millis = DAY.times(7);
/// A clock set further back than this was wrong before, so the open records are closed.
pub(crate) const LONGEST_ABSORBED_STEP: Millis = DAY;

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Ledger {
    pub hour: Record,
    /// It holds its closed hours only.
    pub day: Record,
    pub accounted_until: Time,
}

/// What a ledger needs to add time to its records.
pub(crate) struct LedgerContext<'a> {
    pub calendar: &'a Calendar,
    /// The ids of the settings that the time was measured with, joined by `|`.
    pub configs: &'a str,
    /// Receives each record that closes.
    pub closed: &'a mut Vec<Record>,
}

impl Ledger {
    /// A new meter's ledger. The part of the hour and the day before `time` is a gap.
    pub(crate) fn open(time: Time, calendar: &Calendar) -> Ledger {
        let mut day = Record::empty(PeriodKind::Daily, 1, calendar.day_at(time));
        let hour = overlap(&calendar.hour_at(time), &day.span());
        let mut hour = Record::empty(PeriodKind::Hourly, 1, hour);
        day[Sum::GapTime] = (hour.start - day.start).seconds();
        hour[Sum::GapTime] = (time - hour.start).seconds();
        Ledger {
            hour,
            day,
            accounted_until: time,
        }
    }

    /// Adds the interval that ends at `end`. With none, as after a start, all the time up to `end` is a gap.
    pub(crate) fn post(
        &mut self,
        interval: Option<&Interval>,
        end: Time,
        context: &mut LedgerContext,
    ) {
        let start = interval.map_or(end, |interval| end - interval.length);
        let jump = start - self.accounted_until;
        let mut gap = Sums::gap();
        gap.flags.raise_if(interval.is_some(), Finding::ClockStep);
        if jump < -CLOCK_SLIP {
            self.hour.flag(Finding::ClockStep);
        }
        if jump > LONGEST_ITEMISED_GAP {
            self.post_long_gap(start, &gap, context);
        } else if jump > CLOCK_SLIP || (jump > Millis::ZERO && interval.is_none()) {
            self.distribute(self.accounted_until..start, &gap, context);
        } else if jump < -LONGEST_ABSORBED_STEP {
            self.reopen_at(start, context);
        }
        if let Some(interval) = interval {
            self.distribute(start..end, &interval.each_second, context);
        }
        self.accounted_until = end;
    }

    /// Whether the clock has stepped in the open hour. That hour outlasts any time that comes twice.
    pub(crate) fn has_clock_step(&self) -> bool {
        self.hour.sums.flags.contains(Finding::ClockStep)
    }

    /// Closes the open hour and day where the accounts stop, unless both are empty.
    pub(crate) fn close_early(&mut self, context: &mut LedgerContext) {
        if self.hour.sums.has_measured() || self.day.sums.has_measured() {
            self.accounted_until = self.accounted_until.max(self.hour.start + Millis(1));
            self.hour.end = self.accounted_until;
            self.day.end = self.accounted_until;
            self.close_hour(context);
        }
    }

    /// Gives each hour its part of a span. Time before the open hour goes into that hour.
    fn distribute(
        &mut self,
        mut span: Range<Time>,
        each_second: &Sums,
        context: &mut LedgerContext,
    ) {
        while !span.is_empty() {
            let until = span.end.min(self.hour.end);
            if until > span.start {
                let seconds = (until - span.start).seconds();
                self.hour.add(each_second, seconds, context.configs);
                span.start = until;
            }
            if span.start >= self.hour.end {
                self.close_hour(context);
            }
        }
    }

    /// Finishes the open day, then covers the whole days up to `end` with one record of each kind.
    fn post_long_gap(&mut self, end: Time, gap: &Sums, context: &mut LedgerContext) {
        let last_day = context.calendar.day_at(end);
        self.distribute(self.accounted_until..self.day.end, gap, context);
        if last_day.start > self.day.start {
            self.hour.end = last_day.start;
            self.day.end = last_day.start;
        }
        self.distribute(self.hour.start..end, gap, context);
    }

    /// Closes the open hour and day, and goes on from an earlier time.
    fn reopen_at(&mut self, time: Time, context: &mut LedgerContext) {
        self.day.end = self.hour.end;
        self.close_hour(context);
        let next = std::mem::replace(self, Ledger::open(time, context.calendar));
        self.hour.sequence = next.hour.sequence;
        self.day.sequence = next.day.sequence;
        self.hour.flag(Finding::ClockStep);
    }

    fn close_hour(&mut self, context: &mut LedgerContext) {
        let end = self.hour.end;
        let close = |record: &mut Record, next_end| {
            let next = Record::empty(record.kind, record.sequence + 1, end..next_end);
            std::mem::replace(record, next)
        };
        self.day.add(&self.hour.sums, 1.0, &self.hour.configs);
        let ends_day = end >= self.day.end;
        let day = ends_day.then(|| close(&mut self.day, context.calendar.day_at(end).end));
        let next_end = context.calendar.hour_at(end).end.min(self.day.end);
        context.closed.push(close(&mut self.hour, next_end));
        context.closed.extend(day);
    }
}
