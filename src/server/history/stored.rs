//! The stored samples as a [`Series`], read through a window of bounded size.

use super::series::{Series, Step, TICKS_PER_MILLISECOND};
use super::source::{Reader, Row};
use crate::server::values;
use crate::store::breaks::Breaks;
use opcua::types::StatusCode;
use std::collections::VecDeque;
use std::time::Duration;

const ROWS_AT_ONCE: usize = 256;
/// It holds a search for usable samples in both directions.
const LARGEST_WINDOW: usize = 4096;
/// How late a sample may be, beyond two of the meter's cycles, before one counts as lost.
const LEEWAY: Duration = Duration::from_secs(1);

pub(super) struct Stored<'a> {
    reader: Reader<'a>,
    breaks: Breaks,
    /// Consecutive samples, the oldest first.
    window: VecDeque<Row>,
    holds_first: bool,
    holds_last: bool,
}

impl Stored<'_> {
    pub(super) fn new(reader: Reader) -> Result<Stored, StatusCode> {
        Ok(Stored {
            breaks: reader.breaks()?,
            reader,
            window: VecDeque::new(),
            holds_first: false,
            holds_last: false,
        })
    }

    fn add_later(&mut self, after: i64, limit: usize) -> Result<(), StatusCode> {
        let rows = self.reader.rows_from(after + 1, false, limit)?;
        self.holds_last = rows.len() < limit;
        self.window.extend(rows);
        while self.window.len() > LARGEST_WINDOW {
            self.window.pop_front();
            self.holds_first = false;
        }
        Ok(())
    }

    fn add_earlier(&mut self, up_to: i64, limit: usize) -> Result<(), StatusCode> {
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
    fn cover(&mut self, millis: i64) -> Result<(), StatusCode> {
        let oldest = self.window.front().map(|row| row.millis);
        let newest = self.window.back().map(|row| row.millis);
        let covers_before = self.holds_first || oldest.is_some_and(|oldest| oldest <= millis);
        let covers_after = self.holds_last || newest.is_some_and(|newest| newest > millis);
        if covers_before && covers_after {
            Ok(())
        } else if newest == Some(millis) {
            self.add_later(millis, ROWS_AT_ONCE)
        } else if oldest == Some(millis + 1) {
            self.add_earlier(millis, ROWS_AT_ONCE)
        } else {
            self.window.clear();
            self.add_earlier(millis, 1)?;
            self.add_later(millis, 1)
        }
    }

    /// Whether recording stopped after the sample at `from`, by the audit log or for want of a sample.
    fn has_gap(&self, from: i64, until: i64) -> bool {
        if let Some(end) = self.reader.records_end {
            return until >= end;
        }
        let interval = self.breaks.interval_at(from);
        let longest = interval + 2 * self.reader.source.cycle + LEEWAY;
        let is_overdue = until.saturating_sub(from) > longest.as_millis() as i64;
        interval.is_zero() || is_overdue || self.breaks.has_interruption(from, until)
    }

    /// A fall shows a reset too, since the total is set back a moment after the audit log's entry.
    fn has_reset(&self, from: &Row, to: &Row) -> bool {
        let has_fallen = match (from.sample.value, to.sample.value) {
            (Some(before), Some(after)) => after < before,
            _ => false,
        };
        let is_total = self.reader.source.is_total();
        is_total && (has_fallen || self.breaks.has_reset(from.millis, to.millis))
    }
}

impl Series for Stored<'_> {
    fn step_at(&mut self, time: i64) -> Result<Step, StatusCode> {
        let millis = (time - values::ticks(0)).div_euclid(TICKS_PER_MILLISECOND);
        self.cover(millis)?;
        let place = self.window.partition_point(|row| row.millis <= millis);
        let from = place
            .checked_sub(1)
            .and_then(|place| self.window.get(place));
        let to = self.window.get(place);
        let until = to.map_or(millis, |to| to.millis);
        Ok(Step {
            from: from.map(|row| row.sample),
            to: to.map(|row| row.sample),
            has_gap: from.is_none_or(|from| self.has_gap(from.millis, until)),
            has_reset: from
                .zip(to)
                .is_some_and(|(from, to)| self.has_reset(from, to)),
        })
    }

    fn is_stepped(&self) -> bool {
        !self.reader.source.is_total()
    }
}
