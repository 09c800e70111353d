//! A long outage is stored as one record of each kind, and so is time that a database has lost.
//!
//! Stored records never change, so they are split into their hours and days as they are read.

use super::{MeterId, configs};
use crate::accounting::{PeriodKind, Record, Sum, Sums};
use crate::physics::flags::Finding;
use crate::time::{Calendar, HOUR, Millis, Time};
use rusqlite::{Connection, Result, params};
use std::iter::successors;
use std::ops::Range;

/// Clocks go back by two hours at most.
pub(super) const LONGEST_DAY: Millis = HOUR.times(26);

pub(super) fn is_long(record: &Record) -> bool {
    let longest = match record.kind {
        PeriodKind::Hourly => HOUR,
        PeriodKind::Daily => LONGEST_DAY,
    };
    record.end - record.start > longest
}

/// A stored record of many periods. Whatever it measured, it measured in the first.
pub(super) struct LongRecord {
    pub stored: Record,
    calendar: Calendar,
    /// A clock that was set back went on from here, so the rest was no gap.
    gap_end: Time,
}

impl LongRecord {
    pub(super) fn read(
        connection: &Connection,
        meter: MeterId,
        stored: Record,
    ) -> Result<LongRecord> {
        let mut select = connection.prepare_cached(
            "SELECT min(start) FROM records WHERE meter = ? AND kind = ? AND sequence > ?",
        )?;
        let values = params![meter, stored.kind.name(), stored.sequence];
        let next_start: Option<Time> = select.query_row(values, |row| row.get(0))?;
        Ok(LongRecord {
            calendar: configs::calendar(connection, meter, &stored)?,
            gap_end: next_start.unwrap_or(Time::MAX),
            stored,
        })
    }

    /// The period that begins at a time, cut where the ledger would have cut it.
    fn period_from(&self, start: Time) -> Range<Time> {
        let day_end = self.calendar.day_at(start).end;
        let end = match self.stored.kind {
            PeriodKind::Hourly => self.calendar.hour_at(start).end.min(day_end),
            PeriodKind::Daily => day_end,
        };
        start..end.min(self.stored.end)
    }

    /// Its periods, from the beginning of the day that a time is in.
    fn periods_from_day_of(&self, time: Time) -> impl Iterator<Item = Range<Time>> {
        let time = time.clamp(self.stored.start, self.stored.end - Millis(1));
        let first = self.calendar.day_at(time).start.max(self.stored.start);
        successors(Some(self.period_from(first)), |last| {
            (last.end < self.stored.end).then(|| self.period_from(last.end))
        })
    }

    pub(super) fn last_start(&self) -> Time {
        let last = self.periods_from_day_of(self.stored.end).last();
        last.map_or(self.stored.start, |period| period.start)
    }

    fn record_of(&self, period: Range<Time>) -> Record {
        let mut record = self.stored.clone();
        if period.start > record.start {
            record.start = period.start;
            record.sums = Sums::default();
            // A record that was stretched over lost time has the flags of its first period alone.
            if self.stored.sums.flags.contains(Finding::TotalsRecovered) {
                record.flag(Finding::TotalsRecovered);
            } else {
                record.sums.flags = self.stored.sums.flags;
            }
        }
        record.extend_to(period.end);
        record
    }

    /// A record for each of its periods that starts within a span, oldest first.
    pub(super) fn split(&self, starts: Range<Time>) -> impl Iterator<Item = Record> {
        self.periods_from_day_of(starts.start)
            .skip_while(move |period| period.start < starts.start)
            .take_while(move |period| period.start < starts.end)
            .map(|period| self.record_of(period))
            .take_while(|record| record[Sum::MeasuredTime] > 0.0 || record.end <= self.gap_end)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use jiff::tz::TimeZone;

    fn time(text: &str) -> Time {
        text.parse::<jiff::Timestamp>().unwrap().into()
    }

    fn outage(kind: PeriodKind, zone: &str, start: &str, end: &str) -> LongRecord {
        LongRecord {
            stored: Record {
                kind,
                sequence: 2,
                start: time(start),
                end: time(end),
                sums: Sums::default(),
                configs: String::new(),
            },
            calendar: Calendar {
                zone: TimeZone::get(zone).unwrap(),
                contract_hour: 6,
            },
            gap_end: Time::MAX,
        }
    }

    fn minutes_of_gap(record: &LongRecord, starts: Range<Time>) -> Vec<f64> {
        let periods = record.split(starts);
        periods.map(|it| it[Sum::GapTime] / 60.0).collect()
    }

    #[test]
    fn a_change_of_the_clocks_by_half_an_hour_shortens_one_hour_and_one_day() {
        let (start, end) = ("2026-10-02T06:00+10:30", "2026-10-05T06:00+11:00");
        let [hours, days] = [PeriodKind::Hourly, PeriodKind::Daily]
            .map(|kind| outage(kind, "Australia/Lord_Howe", start, end));
        assert_eq!(
            minutes_of_gap(&days, Time::ALWAYS),
            [1440.0, 1410.0, 1440.0]
        );
        let night = time("2026-10-04T00:30+10:30")..time("2026-10-04T04:00+11:00");
        assert_eq!(minutes_of_gap(&hours, night), [60.0, 30.0, 60.0]);
        assert_eq!(hours.last_start(), time("2026-10-05T05:00+11:00"));
    }

    #[test]
    fn one_day_of_a_thousand_years_is_found_without_the_rest() {
        let (start, end) = ("2026-01-01T06:00+05:30", "3026-01-01T06:00+05:30");
        let hours = outage(PeriodKind::Hourly, "Asia/Kolkata", start, end);
        let day = time("3000-01-01T00:00Z")..time("3000-01-02T00:00Z");
        let starts: Vec<Time> = hours.split(day).map(|hour| hour.start).collect();
        assert_eq!((starts.len(), starts[0]), (24, time("3000-01-01T00:30Z")));
    }

    #[test]
    fn a_stretched_record_keeps_its_gas_and_its_faults_in_its_first_hour() {
        let (start, end) = ("2026-01-01T00:00Z", "2026-01-01T03:00Z");
        let mut lost = outage(PeriodKind::Hourly, "UTC", start, end);
        lost.stored[Sum::GasMass] = 5.0;
        lost.stored[Sum::MeasuredTime] = 600.0;
        lost.stored.flag(Finding::TotalsRecovered);
        lost.stored.flag(Finding::ClockStep);
        assert_eq!(minutes_of_gap(&lost, Time::ALWAYS), [50.0, 60.0, 60.0]);
        let hours: Vec<Record> = lost.split(Time::ALWAYS).collect();
        assert_eq!((hours[0][Sum::GasMass], hours[1][Sum::GasMass]), (5.0, 0.0));
        let has_step = |hour: &Record| hour.sums.flags.contains(Finding::ClockStep);
        assert!(has_step(&hours[0]) && !has_step(&hours[1]));
    }
}
