//! The HistoryRead service.

mod raw;

use super::meters::Meters;
use super::model::Member;
use super::values::with_timestamps;
use crate::live::Request;
use opcua::types::{
    DataValue, ExtensionObject, NodeId, ObjectId, ReadRawModifiedDetails, StatusCode,
    TimestampsToReturn,
};
use std::time::Duration;

/// Of one node in a response. More come through a continuation point.
pub(super) const MOST_VALUES: usize = 10_000;
const MOST_VALUES_IN_ALL: usize = 100_000;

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

/// One node of a request.
pub(crate) struct Query {
    pub node: NodeId,
    pub resume: Option<Resume>,
}

/// The answer to a [`Query`].
pub(crate) struct Page {
    pub status: StatusCode,
    pub values: Option<Vec<DataValue>>,
    pub resume: Option<Resume>,
}

/// Where a read goes on. The session keeps it behind a continuation point.
#[derive(Clone, Debug)]
pub(crate) struct Resume(raw::Cursor);

/// A page for each query, in their order. An error is a fault of the whole service.
pub(super) async fn read(
    space: &Meters,
    details: &ExtensionObject,
    timestamps: TimestampsToReturn,
    queries: Vec<Query>,
) -> Result<Vec<Page>, StatusCode> {
    let details = details
        .inner_as::<ReadRawModifiedDetails>()
        .ok_or(StatusCode::BadHistoryOperationUnsupported)?;
    // A historian that fills its gap must also get the samples of the last few seconds.
    space
        .board
        .ask(Duration::from_secs(2), Request::Flush)
        .await;
    let room = (MOST_VALUES_IN_ALL / queries.len().max(1)).max(1);
    let mut pages = Vec::new();
    for query in queries {
        let page = read_node(space, details, timestamps, query, room).await;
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
    details: &ReadRawModifiedDetails,
    timestamps: TimestampsToReturn,
    query: Query,
    room: usize,
) -> Result<Page, StatusCode> {
    let (meter, output) = match space
        .instance(&query.node)
        .ok_or(StatusCode::BadNodeIdUnknown)?
    {
        (meter, member @ Member::Output(output)) if member.node(Some(&meter.name)).has_history => {
            (meter.name.clone(), output)
        }
        _ => return Err(StatusCode::BadHistoryOperationUnsupported),
    };
    if matches!(
        timestamps,
        TimestampsToReturn::Neither | TimestampsToReturn::Invalid
    ) {
        return Err(StatusCode::BadTimestampsToReturnInvalid);
    }
    let mut cursor = match query.resume {
        Some(resume) => resume.0,
        None => raw::Cursor::new(details)?,
    };
    let _turn = space.history_readers.acquire().await;
    let state_dir = space.board.state_dir.clone();
    let read = tokio::task::spawn_blocking(move || {
        cursor
            .page(&state_dir, &meter, room)
            .map(|page| (page, cursor))
    });
    let Ok(Ok(((page, more), cursor))) = read.await else {
        return Err(StatusCode::BadResourceUnavailable);
    };
    let status = if page.is_empty() {
        StatusCode::GoodNoData
    } else {
        StatusCode::Good
    };
    let values = page
        .into_iter()
        .map(|found| with_timestamps(raw::data_value(space, output, found), timestamps));
    Ok(Page {
        status,
        values: Some(values.collect()),
        resume: more.then_some(Resume(cursor)),
    })
}
