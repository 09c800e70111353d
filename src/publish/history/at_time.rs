//! HistoryRead of the values at given times.

use super::rules::AggregateRules;
use super::series::{Sample, Series};
use super::{ResponseBudget, bounds};
use crate::opcua::time::Ticks;
use async_opcua::types::{DateTime, ReadAtTimeDetails, StatusCode};
use std::sync::Arc;

/// A request, which all its nodes share.
#[derive(Clone, Default)]
pub(super) struct RequestedTimes {
    times: Arc<[DateTime]>,
    simple_bounds: bool,
}

impl RequestedTimes {
    pub(super) fn new(details: &ReadAtTimeDetails) -> RequestedTimes {
        RequestedTimes {
            times: details.req_times.as_deref().unwrap_or_default().into(),
            simple_bounds: details.use_simple_bounds,
        }
    }

    pub(super) fn len(&self) -> usize {
        self.times.len()
    }

    /// The values that follow the first `done`: at least one, if any is left.
    pub(super) fn page(
        &self,
        series: &mut impl Series,
        done: usize,
        budget: ResponseBudget,
    ) -> Result<Vec<Sample>, StatusCode> {
        let is_stepped = series.is_stepped();
        let mut page = Vec::new();
        for time in self.times.iter().skip(done) {
            page.push(if self.simple_bounds {
                bounds::simple(series, &AggregateRules::DEFAULT, Ticks::of(*time))?
            } else {
                bounds::interpolated(
                    series,
                    &AggregateRules::DEFAULT,
                    Ticks::of(*time),
                    is_stepped,
                )?
            });
            if budget.is_spent(page.len()) {
                break;
            }
        }
        Ok(page)
    }
}
