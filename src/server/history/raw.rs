//! HistoryRead of raw values.

use super::MOST_VALUES;
use crate::live::status;
use crate::meter::outputs::{Kind, OUTPUTS};
use crate::server::meters::Meters;
use crate::server::values::{self, millis_around};
use crate::store::outbox::FullSample;
use crate::store::{self, StoreError};
use opcua::types::{DataValue, DateTime, ReadRawModifiedDetails, StatusCode};
use std::path::Path;

const OPEN_END: i64 = i64::MAX / 2;

/// What is left of a read. It runs from `near` to `far`, both included, in milliseconds.
#[derive(Clone, Copy, Debug)]
pub(super) struct Cursor {
    backward: bool,
    near: i64,
    far: i64,
    /// A bound that is still to be sent: the time asked for, and where its search starts.
    opening: Option<(DateTime, i64)>,
    closing: Option<(Option<DateTime>, i64)>,
    per_page: usize,
    /// Set when the client gave a count and one time: the count then ends the read.
    remaining: Option<usize>,
}

pub(super) enum Found {
    Sample(FullSample),
    NoBound(DateTime),
}

impl Cursor {
    /// The start time is included and the end time is not, whichever way the read runs.
    pub(super) fn new(details: &ReadRawModifiedDetails) -> Result<Cursor, StatusCode> {
        let given = |time: DateTime| Some(time).filter(|time| time.ticks() > 0);
        let count = details.num_values_per_node as usize;
        let (from, to, backward) = match (given(details.start_time), given(details.end_time)) {
            _ if details.is_read_modified => {
                return Err(StatusCode::BadHistoryOperationUnsupported);
            }
            (Some(start), Some(end)) => (start, Some(end), end < start),
            (Some(start), None) if count > 0 => (start, None, false),
            (None, Some(end)) if count > 0 => (end, None, true),
            _ => return Err(StatusCode::BadInvalidTimestampArgument),
        };
        let step = if backward { -1 } else { 1 };
        // The nearest whole millisecond at or before a time, and at or after it, in the direction of the read.
        let around = |time| {
            if backward {
                (millis_around(time).1, millis_around(time).0)
            } else {
                millis_around(time)
            }
        };
        let (before, after) = around(from);
        let far = match to {
            Some(to) if to == from => before,
            Some(to) => around(to).1 - step,
            None => step * OPEN_END,
        };
        let bounds = details.return_bounds;
        Ok(Cursor {
            backward,
            near: if bounds { before + step } else { after },
            far,
            opening: bounds.then_some((from, before)),
            closing: bounds.then_some((to, far + step)),
            per_page: if count == 0 {
                MOST_VALUES
            } else {
                count.min(MOST_VALUES)
            },
            remaining: to.is_none().then_some(count),
        })
    }

    /// One page, and whether more follows.
    pub(super) fn page(
        &mut self,
        state_dir: &Path,
        meter: &str,
        room: usize,
    ) -> Result<(Vec<Found>, bool), StoreError> {
        let connection = match store::open_for_reading(state_dir) {
            Err(StoreError::Absent(_)) => return Ok((Vec::new(), false)),
            connection => connection?,
        };
        let fetch = |from: i64, to: i64, backward: bool, limit: usize| {
            let found = store::history::full_samples(
                &connection,
                meter,
                if backward { (to, from) } else { (from, to) },
                backward,
                limit,
            );
            found.map_err(|error| StoreError::Unusable(state_dir.to_owned(), error.to_string()))
        };
        let (step, limit) = (
            if self.backward { -1 } else { 1 },
            self.per_page
                .min(room)
                .min(self.remaining.unwrap_or(usize::MAX)),
        );
        let (mut page, mut last_time) = (Vec::new(), None);
        if let Some((asked, from)) = self.opening.take() {
            page.push(
                fetch(from, -step * OPEN_END, !self.backward, 1)?
                    .pop()
                    .map_or(Found::NoBound(asked), Found::Sample),
            );
        }
        let mut samples = fetch(self.near, self.far, self.backward, limit - page.len() + 1)?;
        let mut more = samples.len() > limit - page.len();
        samples.truncate(limit - page.len());
        if let Some(last) = samples.last() {
            (self.near, last_time) = (last.main.time + step, Some(last.main.time));
        }
        page.extend(samples.into_iter().map(Found::Sample));
        match self.closing.filter(|_| !more) {
            Some(_) if page.len() == limit => more = true,
            Some((asked, from)) => {
                // With no end time, the missing bound is dated one second past the last value.
                let date = asked.unwrap_or_else(|| {
                    values::date_time(last_time.unwrap_or(self.near - step) + 1000 * step)
                });
                page.push(
                    fetch(from, step * OPEN_END, self.backward, 1)?
                        .pop()
                        .map_or(Found::NoBound(date), Found::Sample),
                );
            }
            None => {}
        }
        self.remaining = self.remaining.map(|remaining| remaining - page.len());
        Ok((page, more && self.remaining != Some(0)))
    }
}

pub(super) fn data_value(space: &Meters, output: usize, found: Found) -> DataValue {
    let sample = match found {
        Found::Sample(sample) => sample,
        Found::NoBound(time) => return values::stamped(None, StatusCode::BadBoundNotFound, time),
    };
    let (status, time) = (
        StatusCode::from(sample.main.status),
        values::date_time(sample.main.time),
    );
    let (unit, output) = (space.units[output], &OUTPUTS[output]);
    if matches!(output.kind, Kind::Quality) {
        let quality = status::quality(status).name();
        return values::stamped(Some(quality.into()), StatusCode::Good, time);
    }
    let status = if output.is_total() {
        StatusCode::Good
    } else {
        status
    };
    values::number(sample.value(output), unit, status, time)
}
