//! The HistoryRead service: raw values, values at given times, and aggregates.

mod aggregate;
mod at_time;
mod bounds;
mod processed;
mod raw;
mod rules;
mod series;
mod source;
mod stored;
mod summary;
#[cfg(test)]
mod tests;

use super::meters::MeterSpace;
use crate::live::Request;
use crate::opcua::data_value::with_timestamps;
use crate::opcua::server::space::{
    HistoryCapabilities, HistoryContinuation, HistoryPage, HistoryQuery,
};
use aggregate::{AGGREGATES, Aggregate};
use async_opcua::types::{
    DataValue, ExtensionObject, ReadAnnotationDataDetails, ReadAtTimeDetails, ReadEventDetails,
    ReadProcessedDetails, ReadRawModifiedDetails, StatusCode, TimestampsToReturn,
};
use source::HistoryVariable;
use std::time::{Duration, Instant};
use stored::StoredSeries;

/// Of one node in a response. More come through a continuation point.
const MOST_VALUES: usize = 10_000;
const MOST_VALUES_IN_ALL: usize = 100_000;
/// After this long, each node of a request does only a little more, and leaves the rest to its continuation point.
const WORKING_TIME: Duration = Duration::from_secs(3);

pub(super) fn capabilities() -> HistoryCapabilities {
    HistoryCapabilities {
        aggregates: AGGREGATES.map(|(id, _)| id).into(),
        most_values: MOST_VALUES,
    }
}

/// How far the read of one node has come.
#[derive(Clone, Debug)]
enum Position {
    Raw(raw::Cursor),
    /// The client sends its times again, so we keep only how many it has had.
    AtTime {
        done: usize,
    },
    Processed(Box<processed::Cursor>),
}

/// What one node may take of a response.
#[derive(Clone, Copy)]
struct ResponseBudget {
    values: usize,
    deadline: Instant,
}

impl ResponseBudget {
    fn is_spent(&self, values: usize) -> bool {
        values >= self.values || Instant::now() >= self.deadline
    }
}

enum Details<'a> {
    Raw(&'a ReadRawModifiedDetails),
    AtTime(at_time::RequestedTimes),
    Processed(&'a ReadProcessedDetails),
}

/// What all the nodes of a request share.
struct HistoryRequest<'a> {
    details: Details<'a>,
    nodes: usize,
    timestamps: TimestampsToReturn,
    budget: ResponseBudget,
}

struct NodeValues {
    values: Vec<DataValue>,
    rest: Option<Position>,
}

/// A page for each query, in their order. An error is a fault of the whole service.
///
/// Aggregates go with queries by their place, so `queries` must hold every node of the request.
pub(super) async fn read(
    space: &MeterSpace,
    details: &ExtensionObject,
    timestamps: TimestampsToReturn,
    queries: Vec<HistoryQuery>,
) -> Result<Vec<HistoryPage>, StatusCode> {
    let details = Details::of(details)?;
    if let TimestampsToReturn::Neither | TimestampsToReturn::Invalid = timestamps {
        return Err(StatusCode::BadTimestampsToReturnInvalid);
    }
    // A historian that fills its gap must also get the samples of the last few seconds.
    let wait = Duration::from_secs(2);
    space.shared.ask(wait, Request::Flush).await;
    let nodes = queries.len();
    let budget = ResponseBudget {
        values: (MOST_VALUES_IN_ALL / nodes.max(1)).clamp(1, MOST_VALUES),
        deadline: Instant::now() + WORKING_TIME,
    };
    let request = HistoryRequest {
        details,
        nodes,
        timestamps,
        budget,
    };
    let mut pages = Vec::new();
    for (place, query) in queries.into_iter().enumerate() {
        let page = read_node(space, &request, place, query).await;
        pages.push(page.unwrap_or_else(HistoryPage::empty));
    }
    Ok(pages)
}

async fn read_node(
    space: &MeterSpace,
    request: &HistoryRequest<'_>,
    place: usize,
    query: HistoryQuery,
) -> Result<HistoryPage, StatusCode> {
    let node = query.node;
    let source = HistoryVariable::of(space, &node)?;
    let position = match query.continuation? {
        None => request.start(place, &source)?,
        Some(continuation) => {
            let position = continuation.position.downcast_ref::<Position>();
            let position = position
                .filter(|position| continuation.node == node && request.continues(position));
            position
                .ok_or(StatusCode::BadContinuationPointInvalid)?
                .clone()
        }
    };
    let times = match &request.details {
        Details::AtTime(times) => times.clone(),
        _ => at_time::RequestedTimes::default(),
    };
    let budget = request.budget;
    let _permit = space.history_readers.acquire().await;
    let work = tokio::task::spawn_blocking(move || read_page(&source, position, &times, budget));
    // The task fails only by a panic, which the panic hook reports.
    let outcome = work
        .await
        .map_err(|_| StatusCode::BadResourceUnavailable)??;

    let is_empty = outcome.values.is_empty() && outcome.rest.is_none();
    let stamp = |value| with_timestamps(value, request.timestamps);
    Ok(HistoryPage {
        status: if is_empty {
            StatusCode::GoodNoData
        } else {
            StatusCode::Good
        },
        values: Some(outcome.values.into_iter().map(stamp).collect()),
        continuation: outcome.rest.map(|position| HistoryContinuation {
            node,
            position: std::sync::Arc::new(position),
        }),
    })
}

impl Details<'_> {
    fn of(details: &ExtensionObject) -> Result<Details<'_>, StatusCode> {
        if let Some(raw) = details.inner_as() {
            Ok(Details::Raw(raw))
        } else if let Some(at_time) = details.inner_as::<ReadAtTimeDetails>() {
            Ok(Details::AtTime(at_time::RequestedTimes::new(at_time)))
        } else if let Some(processed) = details.inner_as() {
            Ok(Details::Processed(processed))
        } else if details.inner_is::<ReadEventDetails>()
            || details.inner_is::<ReadAnnotationDataDetails>()
        {
            Err(StatusCode::BadHistoryOperationUnsupported)
        } else {
            Err(StatusCode::BadHistoryOperationInvalid)
        }
    }
}

impl HistoryRequest<'_> {
    fn start(&self, place: usize, source: &HistoryVariable) -> Result<Position, StatusCode> {
        match &self.details {
            Details::Raw(details) => Ok(Position::Raw(raw::Cursor::new(details)?)),
            Details::AtTime(_) => Ok(Position::AtTime { done: 0 }),
            Details::Processed(details) => {
                let ids = details.aggregate_type.as_deref().unwrap_or_default();
                if ids.len() != self.nodes {
                    return Err(StatusCode::BadAggregateListMismatch);
                }
                let aggregate = ids.get(place).and_then(Aggregate::with_id);
                let aggregate = aggregate.ok_or(StatusCode::BadAggregateNotSupported)?;
                if source.is_text() && !aggregate.applies_to_text() {
                    return Err(StatusCode::BadAggregateNotSupported);
                }
                let cursor = processed::Cursor::new(details, aggregate)?;
                Ok(Position::Processed(Box::new(cursor)))
            }
        }
    }

    /// Whether a position was left by a read of this kind.
    fn continues(&self, position: &Position) -> bool {
        match (position, &self.details) {
            (Position::AtTime { done }, Details::AtTime(times)) => *done < times.len(),
            (Position::Raw(_), Details::Raw(_))
            | (Position::Processed(_), Details::Processed(_)) => true,
            _ => false,
        }
    }
}

/// It blocks on the database. `times` is empty unless the read is of given times.
fn read_page(
    source: &HistoryVariable,
    mut position: Position,
    times: &at_time::RequestedTimes,
    budget: ResponseBudget,
) -> Result<NodeValues, StatusCode> {
    let reader = source.open()?;
    let (page, is_done) = match &mut position {
        Position::Raw(cursor) => (cursor.page(&reader, budget.values)?, cursor.is_done()),
        Position::AtTime { done } => {
            let page = times.page(&mut StoredSeries::new(reader)?, *done, budget)?;
            *done += page.len();
            (page, *done >= times.len())
        }
        Position::Processed(cursor) => {
            let page = cursor.page(&mut StoredSeries::new(reader)?, budget)?;
            (page, cursor.is_done())
        }
    };
    let value = |sample| match &position {
        Position::Processed(cursor) if cursor.aggregate == Aggregate::Count => {
            source::count_value(sample)
        }
        _ => source.data_value(sample),
    };
    Ok(NodeValues {
        values: page.into_iter().map(value).collect(),
        rest: (!is_done).then_some(position),
    })
}
