//! HistoryRead of raw values. Times are in milliseconds, as they are stored.

use super::series::{Sample, ticks};
use super::source::{OPEN_END, Reader};
use crate::server::values::{self, millis_around};
use opcua::types::{DateTime, ReadRawModifiedDetails, StatusCode};

/// With no end time, a missing bound is dated this long past the last value.
const PAST_THE_LAST: i64 = 1000;

/// What is left of a read. It runs from `near` to `far`, both included.
#[derive(Clone, Copy, Debug)]
pub(super) struct Cursor {
    backward: bool,
    near: i64,
    far: i64,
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
    search_from: i64,
}

/// The nearest whole milliseconds to a time, in the direction of the read. They are equal if it is whole.
struct Around {
    behind: i64,
    ahead: i64,
}

impl Around {
    fn new(time: DateTime, backward: bool) -> Around {
        let (earlier, later) = millis_around(time);
        if backward {
            Around {
                behind: later,
                ahead: earlier,
            }
        } else {
            Around {
                behind: earlier,
                ahead: later,
            }
        }
    }
}

/// One millisecond in the direction of the read.
fn onward(backward: bool) -> i64 {
    if backward { -1 } else { 1 }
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
        let step = onward(backward);
        let start = Around::new(from, backward);
        let far = match to {
            Some(to) if to == from => start.behind,
            Some(to) => Around::new(to, backward).ahead - step,
            None => step * OPEN_END,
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
            page.push(row.sample);
            self.near = row.millis + onward(self.backward);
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
            return Ok(row.sample);
        }
        let step = onward(self.backward);
        let last = self.near - step;
        let time = match bound.asked {
            Some(asked) => ticks(asked),
            None => values::ticks(last + PAST_THE_LAST * step),
        };
        Ok(Sample {
            time,
            value: None,
            status: StatusCode::BadBoundNotFound,
        })
    }
}
