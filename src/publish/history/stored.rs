//! The stored samples as a [`Series`], read through a window of bounded size.

use super::series::{Sample, Series, Step};
use super::source::Reader;
use crate::opcua::time::Ticks;
use crate::store::breaks::Breaks;
use crate::time::{Millis, Time};
use async_opcua::types::StatusCode;
use std::collections::VecDeque;
use std::time::Duration;

const ROWS_AT_ONCE: usize = 256;
/// It holds a search for usable samples in both directions.
const LARGEST_WINDOW: usize = 4096;
/// How late a sample may be, beyond two of the meter's cycles, before one counts as lost.
const SAMPLE_LATENESS: Duration = Duration::from_secs(1);

pub(super) struct StoredSeries<'a> {
    reader: Reader<'a>,
    breaks: Breaks,
    /// Consecutive samples, the oldest first.
    window: VecDeque<Sample>,
    holds_first: bool,
    holds_last: bool,
}

impl StoredSeries<'_> {
    pub(super) fn new(reader: Reader) -> Result<StoredSeries, StatusCode> {
        Ok(StoredSeries {
            breaks: reader.breaks()?,
            reader,
            window: VecDeque::new(),
            holds_first: false,
            holds_last: false,
        })
    }

    fn add_later(&mut self, after: Time, limit: usize) -> Result<(), StatusCode> {
        let rows = self.reader.rows_from(after + Millis(1), false, limit)?;
        self.holds_last = rows.len() < limit;
        self.window.extend(rows);
        while self.window.len() > LARGEST_WINDOW {
            self.window.pop_front();
            self.holds_first = false;
        }
        Ok(())
    }

    fn add_earlier(&mut self, up_to: Time, limit: usize) -> Result<(), StatusCode> {
        let rows = self.reader.rows_from(up_to, true, limit)?;
        self.holds_first = rows.len() < limit;
        for row in rows {
            self.window.push_front(row);
        }
        while self.window.len() > LARGEST_WINDOW {
            self.window.pop_back();
            self.holds_last = false;
        }
        Ok(())
    }

    /// Makes the window hold the samples on both sides of a time. A walk reads ahead, and a jump does not.
    fn cover(&mut self, time: Time) -> Result<(), StatusCode> {
        let oldest = self.window.front().map(|row| row.time.floor());
        let newest = self.window.back().map(|row| row.time.floor());
        let covers_before = self.holds_first || oldest.is_some_and(|oldest| oldest <= time);
        let covers_after = self.holds_last || newest.is_some_and(|newest| newest > time);
        if covers_before && covers_after {
            Ok(())
        } else if newest == Some(time) {
            self.add_later(time, ROWS_AT_ONCE)
        } else if oldest == Some(time + Millis(1)) {
            self.add_earlier(time, ROWS_AT_ONCE)
        } else {
            self.window.clear();
            self.add_earlier(time, 1)?;
            self.add_later(time, 1)
        }
    }

    /// Whether recording stopped after the sample at `from`, by the audit log or for want of a sample.
    fn has_gap(&self, from: Time, until: Time) -> bool {
        if let Some(end) = self.reader.records_end {
            return until >= end;
        }
        let interval = self.breaks.interval_at(from);
        let longest = interval + 2 * self.reader.source.cycle + SAMPLE_LATENESS;
        let is_overdue = until - from > longest.into();
        interval.is_zero() || is_overdue || self.breaks.has_interruption(from, until)
    }

    /// A fall shows a reset too, since the total is set back a moment after the audit log's entry.
    fn has_reset(&self, from: &Sample, to: &Sample) -> bool {
        let has_fallen = match (from.value, to.value) {
            (Some(before), Some(after)) => after < before,
            _ => false,
        };
        let is_total = self.reader.source.is_total();
        is_total && (has_fallen || self.breaks.has_reset(from.time.floor(), to.time.floor()))
    }
}

impl Series for StoredSeries<'_> {
    fn step_at(&mut self, time: Ticks) -> Result<Step, StatusCode> {
        let time = time.floor();
        self.cover(time)?;
        let place = self.window.partition_point(|row| row.time.floor() <= time);
        let from = self.window.range(..place).next_back();
        let to = self.window.get(place);
        let until = to.map_or(time, |to| to.time.floor());
        Ok(Step {
            from: from.copied(),
            to: to.copied(),
            has_gap: from.is_none_or(|from| self.has_gap(from.time.floor(), until)),
            has_reset: from
                .zip(to)
                .is_some_and(|(from, to)| self.has_reset(from, to)),
        })
    }

    fn is_stepped(&self) -> bool {
        !self.reader.source.is_total()
    }
}
