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

use super::meters::Meters;
use super::space::{Page, Query, Resume};
use super::values::with_timestamps;
use crate::live::Request;
use aggregate::Aggregate;
use opcua::types::{
    DataValue, ExtensionObject, ObjectId, ReadAnnotationDataDetails, ReadAtTimeDetails,
    ReadEventDetails, ReadProcessedDetails, ReadRawModifiedDetails, StatusCode, TimestampsToReturn,
};
use source::Source;
use std::time::{Duration, Instant};
use stored::Stored;

/// Of one node in a response. More come through a continuation point.
pub(super) const MOST_VALUES: usize = 10_000;
const MOST_VALUES_IN_ALL: usize = 100_000;
/// After this long, each node of a request does only a little more, and leaves the rest to its continuation point.
const WORKING_TIME: Duration = Duration::from_secs(3);

/// The aggregate functions on offer.
pub(super) const AGGREGATES: &[ObjectId] = &[
    ObjectId::AggregateFunction_Interpolative,
    ObjectId::AggregateFunction_Average,
    ObjectId::AggregateFunction_TimeAverage,
    ObjectId::AggregateFunction_Minimum,
    ObjectId::AggregateFunction_Maximum,
    ObjectId::AggregateFunction_Count,
    ObjectId::AggregateFunction_Start,
    ObjectId::AggregateFunction_End,
    ObjectId::AggregateFunction_Delta,
];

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
struct Budget {
    values: usize,
    deadline: Instant,
}

impl Budget {
    fn is_spent(&self, values: usize) -> bool {
        values >= self.values || Instant::now() >= self.deadline
    }
}

enum Details<'a> {
    Raw(&'a ReadRawModifiedDetails),
    AtTime(at_time::Times),
    Processed(&'a ReadProcessedDetails),
}

/// What all the nodes of a request share.
struct Asked<'a> {
    details: Details<'a>,
    nodes: usize,
    timestamps: TimestampsToReturn,
    budget: Budget,
}

/// The work on one node, which runs off the network's threads.
enum Job {
    Raw(raw::Cursor),
    AtTime { times: at_time::Times, done: usize },
    Processed(Box<processed::Cursor>),
}

struct Outcome {
    values: Vec<DataValue>,
    rest: Option<Position>,
}

/// A page for each query, in their order. An error is a fault of the whole service.
///
/// Aggregates go with queries by their place, so `queries` must hold every node of the request.
pub(super) async fn read(
    space: &Meters,
    details: &ExtensionObject,
    timestamps: TimestampsToReturn,
    queries: Vec<Query>,
) -> Result<Vec<Page>, StatusCode> {
    let details = Details::of(details)?;
    if matches!(
        timestamps,
        TimestampsToReturn::Neither | TimestampsToReturn::Invalid
    ) {
        return Err(StatusCode::BadTimestampsToReturnInvalid);
    }
    // A historian that fills its gap must also get the samples of the last few seconds.
    space
        .board
        .ask(Duration::from_secs(2), Request::Flush)
        .await;
    let nodes = queries.len();
    let budget = Budget {
        values: (MOST_VALUES_IN_ALL / nodes.max(1)).clamp(1, MOST_VALUES),
        deadline: Instant::now() + WORKING_TIME,
    };
    let asked = Asked {
        details,
        nodes,
        timestamps,
        budget,
    };
    let mut pages = Vec::new();
    for (place, query) in queries.into_iter().enumerate() {
        let page = read_node(space, &asked, place, query).await;
        pages.push(page.unwrap_or_else(|status| Page {
            status,
            values: None,
            resume: None,
        }));
    }
    Ok(pages)
}

async fn read_node(
    space: &Meters,
    asked: &Asked<'_>,
    place: usize,
    query: Query,
) -> Result<Page, StatusCode> {
    let node = query.node;
    let source = Source::of(space, &node)?;
    let job = match query.resume? {
        None => asked.first_job(place, &source)?,
        Some(resume) if resume.node == node => {
            let position = resume.position.downcast_ref::<Position>();
            asked.next_job(
                position
                    .ok_or(StatusCode::BadContinuationPointInvalid)?
                    .clone(),
            )?
        }
        Some(_) => return Err(StatusCode::BadContinuationPointInvalid),
    };
    let budget = asked.budget;
    let _turn = space.history_readers.acquire().await;
    let work = tokio::task::spawn_blocking(move || job.run(&source, budget));
    let outcome = work
        .await
        .map_err(|_| StatusCode::BadResourceUnavailable)??;

    let is_empty = outcome.values.is_empty() && outcome.rest.is_none();
    let stamp = |value| with_timestamps(value, asked.timestamps);
    Ok(Page {
        status: if is_empty {
            StatusCode::GoodNoData
        } else {
            StatusCode::Good
        },
        values: Some(outcome.values.into_iter().map(stamp).collect()),
        resume: outcome.rest.map(|position| Resume {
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
            Ok(Details::AtTime(at_time::Times::new(at_time)))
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

impl Asked<'_> {
    fn first_job(&self, place: usize, source: &Source) -> Result<Job, StatusCode> {
        match &self.details {
            Details::Raw(details) => Ok(Job::Raw(raw::Cursor::new(details)?)),
            Details::AtTime(times) => Ok(Job::AtTime {
                times: times.clone(),
                done: 0,
            }),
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
                Ok(Job::Processed(Box::new(cursor)))
            }
        }
    }

    fn next_job(&self, position: Position) -> Result<Job, StatusCode> {
        match (position, &self.details) {
            (Position::Raw(cursor), Details::Raw(_)) => Ok(Job::Raw(cursor)),
            (Position::AtTime { done }, Details::AtTime(times)) if done < times.len() => {
                Ok(Job::AtTime {
                    times: times.clone(),
                    done,
                })
            }
            (Position::Processed(cursor), Details::Processed(_)) => Ok(Job::Processed(cursor)),
            _ => Err(StatusCode::BadContinuationPointInvalid),
        }
    }
}

impl Job {
    fn run(self, source: &Source, budget: Budget) -> Result<Outcome, StatusCode> {
        let reader = source.open()?;
        let data_value = |sample| source.data_value(sample);
        match self {
            Job::Raw(mut cursor) => {
                let page = cursor.page(&reader, budget.values)?;
                Ok(Outcome {
                    values: page.into_iter().map(data_value).collect(),
                    rest: (!cursor.is_done()).then_some(Position::Raw(cursor)),
                })
            }
            Job::AtTime { times, done } => {
                let page = times.page(&mut Stored::new(reader)?, done, budget)?;
                let done = done + page.len();
                Ok(Outcome {
                    values: page.into_iter().map(data_value).collect(),
                    rest: (done < times.len()).then_some(Position::AtTime { done }),
                })
            }
            Job::Processed(mut cursor) => {
                let page = cursor.page(&mut Stored::new(reader)?, budget)?.into_iter();
                let values = match cursor.aggregate {
                    Aggregate::Count => page.map(source::count_value).collect(),
                    _ => page.map(data_value).collect(),
                };
                Ok(Outcome {
                    values,
                    rest: (!cursor.is_done()).then_some(Position::Processed(cursor)),
                })
            }
        }
    }
}
