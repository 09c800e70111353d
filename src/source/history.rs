//! A source's own history, read with pauses, on a session of its own so that no live value waits behind it.

use super::connect::connect;
use super::link::Link;
use super::requests::{BatchSize, Requests};
use super::value::{Received, bare_code, resolve};
use crate::meter::channel::Sample;
use crate::opcua::client::Client;
use crate::opcua::time::{date_time, time_of};
use crate::opcua::trust::pki::Pki;
use crate::time::{DAY, Millis, Time};
use anyhow::{Result, anyhow, bail, ensure};
use async_opcua::types::{
    ByteString, DataValue, ExtensionObject, HistoryData, HistoryReadRequest, HistoryReadValueId,
    NodeId, ReadRawModifiedDetails, StatusCode, TimestampsToReturn,
};
use std::ops::Range;
use std::sync::Arc;
use std::time::{Duration, Instant};

const PAGE: u32 = 1000;
/// After each request we rest this many times as long as it took, and at least so long.
const PAUSE_FACTOR: u32 = 3;
const SHORTEST_PAUSE: Duration = Duration::from_millis(20);
/// Of one tag in one span.
const MOST_VALUES: usize = 200_000;
const MOST_PAGES: usize = 4000;
/// A tag that is stored only when it changes may have stood for this long.
const LOOK_BACK: Millis = DAY.times(31);
/// Seconds. Many servers tell their time only to the second, so a smaller skew may be none.
const LEAST_SKEW: f64 = 2.0;

/// A stored value. Its time is by our clock.
#[derive(Clone, Copy)]
pub(crate) struct HistoricalValue {
    pub time: Time,
    pub value: Received,
}

pub(crate) struct Historian {
    link: Arc<Link>,
    session: Client,
    namespaces: Vec<String>,
    /// Its clock less ours.
    skew: Millis,
    opened: Instant,
    opened_at: Time,
}

#[derive(Default)]
struct HistoryPage {
    values: Vec<DataValue>,
    continuation: ByteString,
}

/// Whether a refusal means that asking again will not help.
fn means_no_history(status: StatusCode) -> bool {
    use StatusCode as S;
    [
        S::BadServiceUnsupported,
        S::BadNotImplemented,
        S::BadNotSupported,
        S::BadHistoryOperationUnsupported,
        S::BadHistoryOperationInvalid,
        S::BadNoData,
        S::BadNodeIdUnknown,
        S::BadNotReadable,
        S::BadUserAccessDenied,
    ]
    .contains(&bare_code(status))
}

impl HistoricalValue {
    pub(crate) fn sample(&self, is_status: bool) -> Sample {
        if is_status {
            self.value.as_status()
        } else {
            self.value.as_measurement()
        }
    }
}

impl Historian {
    pub(crate) async fn open(link: Arc<Link>, pki: &Arc<Pki>) -> Result<Historian> {
        let session = connect(&link.settings, &link.status().endpoint, pki).await?;
        let requests = Requests {
            session: &session,
            batch: &BatchSize::default(),
        };
        let server_status = requests
            .server_status()
            .await
            .map_err(|status| anyhow!("the server does not give its state ({status})"))?;
        let skew = server_status
            .clock_skew
            .filter(|skew| skew.abs() >= LEAST_SKEW)
            .unwrap_or(0.0);
        Ok(Historian {
            link,
            session,
            namespaces: server_status.namespaces,
            skew: Millis((skew * 1e3) as i64),
            opened: Instant::now(),
            opened_at: Time::now(),
        })
    }

    pub(crate) fn skew(&self) -> Millis {
        self.skew
    }

    /// Whether it is of this link, and our clock has not stepped since it took the skew.
    pub(crate) fn is_current(&self, link: &Arc<Link>) -> bool {
        let step = Time::now() - (self.opened_at + self.opened.elapsed());
        Arc::ptr_eq(&self.link, link) && step.abs().seconds() < LEAST_SKEW
    }

    pub(crate) async fn close(self) {
        self.session.close().await;
    }

    /// In the namespace that the live tag follows.
    fn locate(&self, node: &str) -> Option<NodeId> {
        let tags = self.link.tags.borrow();
        let live = tags.iter().find(|tag| tag.node == node)?;
        let uri = live.namespace.get().map(String::as_str);
        resolve(node, uri, &self.namespaces)
    }

    /// It reads backwards if `to` is the earlier.
    async fn page(
        &self,
        node: &NodeId,
        [from, to]: [Time; 2],
        count: u32,
        continuation: ByteString,
        release: bool,
    ) -> Result<HistoryPage> {
        let details = ReadRawModifiedDetails {
            start_time: date_time(from + self.skew),
            end_time: date_time(to + self.skew),
            num_values_per_node: count,
            ..Default::default()
        };
        let request = HistoryReadRequest {
            history_read_details: ExtensionObject::new(details),
            timestamps_to_return: TimestampsToReturn::Source,
            release_continuation_points: release,
            nodes_to_read: Some(vec![HistoryReadValueId {
                node_id: node.clone(),
                continuation_point: continuation,
                ..Default::default()
            }]),
            ..Default::default()
        };
        let started = Instant::now();
        let answer = self.session.call(request).await;
        tokio::time::sleep((PAUSE_FACTOR * started.elapsed()).max(SHORTEST_PAUSE)).await;
        let result = match answer {
            Ok(response) => response.results.unwrap_or_default().pop(),
            Err(failure) if means_no_history(failure.status) => return Ok(HistoryPage::default()),
            Err(failure) => return Err(failure.into()),
        };
        let result = result.unwrap_or_default();
        if result.status_code.is_bad() && !means_no_history(result.status_code) {
            bail!(
                "the server refused to read the history of {node} ({})",
                result.status_code
            );
        }
        let data = result.history_data.into_inner_as::<HistoryData>();
        Ok(HistoryPage {
            values: data.and_then(|data| data.data_values).unwrap_or_default(),
            continuation: result.continuation_point,
        })
    }

    fn historical(
        &self,
        values: Vec<DataValue>,
        index: Option<u32>,
    ) -> impl Iterator<Item = HistoricalValue> {
        values.into_iter().filter_map(move |value| {
            let time = time_of(value.source_timestamp.or(value.server_timestamp)?);
            Some(HistoricalValue {
                time: time - self.skew,
                value: Received::new(&value, index),
            })
        })
    }

    /// Up to `count` values from the first time towards the second, oldest first.
    async fn nearest(
        &self,
        node: &NodeId,
        index: Option<u32>,
        span: [Time; 2],
        count: u32,
    ) -> Result<Vec<HistoricalValue>> {
        let page = self
            .page(node, span, count, ByteString::null(), false)
            .await?;
        if !page.continuation.is_null_or_empty() {
            // This only releases the continuation point, which ends with the session anyway.
            let _ = self.page(node, span, count, page.continuation, true).await;
        }
        let mut values: Vec<_> = self.historical(page.values, index).collect();
        values.sort_by_key(|historical| historical.time);
        Ok(values)
    }

    /// Not every server returns bounds, so the value before is read by itself.
    async fn value_before(
        &self,
        node: &NodeId,
        index: Option<u32>,
        time: Time,
    ) -> Result<Option<HistoricalValue>> {
        let values = self
            .nearest(node, index, [time, time - LOOK_BACK], 1)
            .await?;
        Ok(values.into_iter().rfind(|value| value.time <= time))
    }

    /// When a tag's last values up to a time were stored, oldest first. There is a page of them at most.
    pub(crate) async fn times_up_to(&self, node: &str, time: Time) -> Result<Vec<Time>> {
        let Some(node) = self.locate(node) else {
            return Ok(Vec::new());
        };
        let values = self
            .nearest(&node, None, [time, time - LOOK_BACK], PAGE)
            .await?;
        let times = values.into_iter().map(|value| value.time);
        Ok(times.filter(|stored| *stored <= time).collect())
    }

    /// When a tag was first stored within a span.
    pub(crate) async fn first_time(&self, node: &str, span: &Range<Time>) -> Result<Option<Time>> {
        let Some(node) = self.locate(node).filter(|_| !span.is_empty()) else {
            return Ok(None);
        };
        let values = self.nearest(&node, None, [span.start, span.end], 1).await?;
        let mut times = values.into_iter().map(|value| value.time);
        Ok(times.find(|stored| span.contains(stored)))
    }

    /// A tag's values in a span, oldest first, after the one that stood at its start. None if it has no history.
    pub(crate) async fn read(
        &self,
        node: &str,
        index: Option<u32>,
        time: &Range<Time>,
    ) -> Result<Vec<HistoricalValue>> {
        let Some(node) = self.locate(node) else {
            return Ok(Vec::new());
        };
        let mut values = Vec::from_iter(self.value_before(&node, index, time.start).await?);
        let (mut from, mut continuation) = (time.start, ByteString::null());
        for _ in 0..MOST_PAGES {
            let page = self
                .page(&node, [from, time.end], PAGE, continuation, false)
                .await?;
            let is_full = page.values.len() >= PAGE as usize;
            values.extend(
                self.historical(page.values, index)
                    .filter(|historical| time.contains(&historical.time)),
            );
            ensure!(
                values.len() <= MOST_VALUES,
                "{node} has over {MOST_VALUES} values in an hour"
            );
            continuation = page.continuation;
            if !continuation.is_null_or_empty() {
                continue;
            }
            // Some servers just stop at the count.
            match values.last().map(|last| last.time + Millis(1)) {
                Some(next) if is_full && next > from && next < time.end => from = next,
                _ => {
                    values.sort_by_key(|historical| historical.time);
                    return Ok(values);
                }
            }
        }
        bail!("the history of {node} has no end")
    }
}
