//! HistoryRead of an aggregate of each interval.

use super::ResponseBudget;
use super::aggregate::Aggregate;
use super::rules::AggregateRules;
use super::series::{Sample, Series};
use super::summary::{Interval, IntervalSummary};
use crate::opcua::time::{TICKS_PER_MILLISECOND, Ticks};
use async_opcua::types::{ReadProcessedDetails, StatusCode};

/// How many samples are taken in between two looks at the clock.
const SAMPLES_AT_ONCE: usize = 1000;

/// What is left of a read.
#[derive(Clone, Debug)]
pub(super) struct Cursor {
    pub aggregate: Aggregate,
    rules: AggregateRules,
    /// Where the next interval starts.
    next: Ticks,
    end: Ticks,
    length: Ticks,
    /// Of the next interval, so far. A long one can take several responses.
    summary: IntervalSummary,
}

impl Cursor {
    pub(super) fn new(
        details: &ReadProcessedDetails,
        aggregate: Aggregate,
    ) -> Result<Cursor, StatusCode> {
        let start = Ticks::of(details.start_time);
        let end = Ticks::of(details.end_time);
        let millis = details.processing_interval;
        if start == end || !millis.is_finite() || millis < 0.0 {
            return Err(StatusCode::BadInvalidArgument);
        }
        if start == Ticks(0) || end == Ticks(0) {
            return Err(StatusCode::BadInvalidTimestampArgument);
        }
        let whole = start.max(end) - start.min(end);
        let asked = Ticks((millis * TICKS_PER_MILLISECOND as f64).round() as i64);
        Ok(Cursor {
            aggregate,
            rules: AggregateRules::new(&details.aggregate_configuration)?,
            next: start,
            end,
            length: if millis == 0.0 {
                whole
            } else {
                asked.clamp(Ticks(1), whole)
            },
            summary: IntervalSummary::default(),
        })
    }

    pub(super) fn is_done(&self) -> bool {
        self.next == self.end
    }

    fn interval(&self) -> Interval {
        let backward = self.end < self.next;
        let length = self.length.min(Ticks((self.end - self.next).0.abs()));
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
        budget: ResponseBudget,
    ) -> Result<Vec<Sample>, StatusCode> {
        let mut page = Vec::new();
        while !self.is_done() {
            let interval = self.interval();
            let Cursor {
                aggregate,
                rules,
                summary,
                ..
            } = self;
            let is_ready = !aggregate.needs_summary()
                || summary.accumulate(series, rules, &interval, SAMPLES_AT_ONCE)?;
            if is_ready {
                page.push(aggregate.of(series, rules, &interval, summary)?);
                self.summary = IntervalSummary::default();
                self.next = interval.end();
            }
            if budget.is_spent(page.len()) {
                break;
            }
        }
        Ok(page)
    }
}
