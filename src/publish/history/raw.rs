//! HistoryRead of raw values.

use super::series::Sample;
use super::source::Reader;
use crate::opcua::time::Ticks;
use crate::time::{Millis, Time};
use async_opcua::types::{DateTime, ReadRawModifiedDetails, StatusCode};

/// With no end time, a missing bound is dated this many milliseconds past the last value.
const MISSING_BOUND_OFFSET: i64 = 1000;

/// What is left of a read. It runs from `near` to `far`, both included.
#[derive(Clone, Copy, Debug)]
pub(super) struct Cursor {
    backward: bool,
    near: Time,
    far: Time,
    /// The bounds that are still to be sent.
    opening: Option<Bound>,
    closing: Option<Bound>,
    per_page: usize,
    /// Set when the client gave a count and one time: the count then ends the read.
    remaining: Option<usize>,
    is_done: bool,
}

#[derive(Clone, Copy, Debug)]
struct Bound {
    asked: Option<DateTime>,
    search_from: Time,
}

/// The nearest whole milliseconds to a time, in the direction of the read. They are equal if it is whole.
struct NearestMillis {
    behind: Time,
    ahead: Time,
}

impl NearestMillis {
    fn new(time: DateTime, backward: bool) -> NearestMillis {
        let ticks = Ticks(time.ticks());
        let (behind, ahead) = if backward {
            (ticks.ceil(), ticks.floor())
        } else {
            (ticks.floor(), ticks.ceil())
        };
        NearestMillis { behind, ahead }
    }
}

/// One millisecond in the direction of the read.
fn direction(backward: bool) -> Millis {
    Millis(if backward { -1 } else { 1 })
}

impl Cursor {
    /// The start time is included and the end time is not, whichever way the read runs.
    pub(super) fn new(details: &ReadRawModifiedDetails) -> Result<Cursor, StatusCode> {
        if details.is_read_modified {
            return Err(StatusCode::BadHistoryOperationUnsupported);
        }
        let given = |time: DateTime| (time.ticks() > 0).then_some(time);
        let count = details.num_values_per_node as usize;
        match (given(details.start_time), given(details.end_time)) {
            (Some(start), Some(end)) => Ok(Cursor::over(details, start, Some(end), end < start)),
            (Some(start), None) if count > 0 => Ok(Cursor::over(details, start, None, false)),
            (None, Some(end)) if count > 0 => Ok(Cursor::over(details, end, None, true)),
            _ => Err(StatusCode::BadInvalidTimestampArgument),
        }
    }

    fn over(
        details: &ReadRawModifiedDetails,
        from: DateTime,
        to: Option<DateTime>,
        backward: bool,
    ) -> Cursor {
        let count = details.num_values_per_node as usize;
        let step = direction(backward);
        let start = NearestMillis::new(from, backward);
        let far = match to {
            Some(to) if to == from => start.behind,
            Some(to) => NearestMillis::new(to, backward).ahead - step,
            None if backward => Time::MIN,
            None => Time::MAX,
        };
        let bounds = details.return_bounds;
        Cursor {
            backward,
            near: if bounds {
                start.behind + step
            } else {
                start.ahead
            },
            far,
            opening: bounds.then_some(Bound {
                asked: Some(from),
                search_from: start.behind,
            }),
            closing: bounds.then_some(Bound {
                asked: to,
                search_from: far + step,
            }),
            per_page: if count == 0 { usize::MAX } else { count },
            remaining: to.is_none().then_some(count),
            is_done: false,
        }
    }

    pub(super) fn is_done(&self) -> bool {
        self.is_done
    }

    /// The next values, up to `most`, which is at least one.
    pub(super) fn page(&mut self, reader: &Reader, most: usize) -> Result<Vec<Sample>, StatusCode> {
        let limit = most
            .min(self.per_page)
            .min(self.remaining.unwrap_or(usize::MAX));
        let mut page = Vec::new();
        if let Some(bound) = self.opening.take() {
            page.push(self.find(reader, bound, !self.backward)?);
        }

        // One row more than fits tells whether any follow.
        let room = limit - page.len();
        let rows = reader.rows(self.near, self.far, self.backward, room + 1)?;
        for row in rows.iter().take(room) {
            page.push(*row);
            self.near = row.time.floor() + direction(self.backward);
        }
        if page.len() < limit
            && let Some(bound) = self.closing.take()
        {
            page.push(self.find(reader, bound, self.backward)?);
        }

        self.remaining = self.remaining.map(|remaining| remaining - page.len());
        let has_more = rows.len() > room || self.closing.is_some();
        self.is_done = !has_more || self.remaining == Some(0);
        Ok(page)
    }

    fn find(&self, reader: &Reader, bound: Bound, backward: bool) -> Result<Sample, StatusCode> {
        if let Some(row) = reader.rows_from(bound.search_from, backward, 1)?.first() {
            return Ok(*row);
        }
        let step = direction(self.backward);
        let last = self.near - step;
        let time = match bound.asked {
            Some(asked) => Ticks::of(asked),
            None => Ticks::from(last + step.times(MISSING_BOUND_OFFSET)),
        };
        Ok(Sample::bad(time, StatusCode::BadBoundNotFound))
    }
}
