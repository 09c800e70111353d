//! HistoryRead of an aggregate of each interval.

use super::Budget;
use super::aggregate::Aggregate;
use super::rules::Rules;
use super::series::{Sample, Series, TICKS_PER_MILLISECOND, ticks};
use super::summary::{Interval, Summary};
use opcua::types::{ReadProcessedDetails, StatusCode};

/// How many samples are taken in between two looks at the clock.
const SAMPLES_AT_ONCE: usize = 1000;

/// What is left of a read.
#[derive(Clone, Debug)]
pub(super) struct Cursor {
    pub aggregate: Aggregate,
    rules: Rules,
    /// Where the next interval starts.
    next: i64,
    end: i64,
    length: i64,
    /// Of the next interval, so far. A long one can take several responses.
    summary: Summary,
}

impl Cursor {
    pub(super) fn new(
        details: &ReadProcessedDetails,
        aggregate: Aggregate,
    ) -> Result<Cursor, StatusCode> {
        let start = ticks(details.start_time);
        let end = ticks(details.end_time);
        let millis = details.processing_interval;
        if start == end || !millis.is_finite() || millis < 0.0 {
            return Err(StatusCode::BadInvalidArgument);
        }
        if start == 0 || end == 0 {
            return Err(StatusCode::BadInvalidTimestampArgument);
        }
        let whole = (end - start).abs();
        let asked = (millis * TICKS_PER_MILLISECOND as f64).round() as i64;
        Ok(Cursor {
            aggregate,
            rules: Rules::new(&details.aggregate_configuration)?,
            next: start,
            end,
            length: if millis == 0.0 {
                whole
            } else {
                asked.clamp(1, whole)
            },
            summary: Summary::default(),
        })
    }

    pub(super) fn is_done(&self) -> bool {
        self.next == self.end
    }

    fn interval(&self) -> Interval {
        let backward = self.end < self.next;
        let length = self.length.min((self.end - self.next).abs());
        let early = if backward {
            self.next - length
        } else {
            self.next
        };
        Interval {
            early,
            late: early + length,
            backward,
            is_short: length < self.length,
        }
    }

    /// The next results. There may be none yet, but the read always moves on.
    pub(super) fn page(
        &mut self,
        series: &mut impl Series,
        budget: Budget,
    ) -> Result<Vec<Sample>, StatusCode> {
        let mut page = Vec::new();
        while !self.is_done() {
            let interval = self.interval();
            let is_ready = !self.aggregate.needs_summary()
                || self
                    .summary
                    .gather(series, &self.rules, &interval, SAMPLES_AT_ONCE)?;
            if is_ready {
                page.push(
                    self.aggregate
                        .of(series, &self.rules, &interval, &self.summary)?,
                );
                self.summary = Summary::default();
                self.next = if interval.backward {
                    interval.early
                } else {
                    interval.late
                };
            }
            if budget.is_spent(page.len()) {
                break;
            }
        }
        Ok(page)
    }
}
