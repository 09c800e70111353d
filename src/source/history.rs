//! A source's own history, read gently, on a session of its own so that no live value waits behind it.

use super::client::Client;
use super::connect::connect;
use super::link::Link;
use super::requests::{BatchSize, Requests};
use super::value::{Received, code, resolve};
use crate::meter::channel::Sample;
use crate::security::pki::Pki;
use crate::ua::{date_time, millis_of};
use anyhow::{Result, anyhow, bail, ensure};
use opcua::types::{
    ByteString, DataValue, ExtensionObject, HistoryData, HistoryReadRequest, HistoryReadValueId,
    NodeId, ReadRawModifiedDetails, StatusCode, TimestampsToReturn,
};
use std::ops::Range;
use std::sync::Arc;
use std::time::{Duration, Instant};

const PAGE: u32 = 1000;
/// After each request we rest this many times as long as it took, and at least so long.
const REST_FACTOR: u32 = 3;
const LEAST_REST: Duration = Duration::from_millis(20);
/// Of one tag in one span.
const MOST_VALUES: usize = 200_000;
const MOST_PAGES: usize = 4000;
/// Milliseconds. A tag that is stored only when it changes may have stood for this long.
const LOOK_BACK: i64 = 31 * 86_400_000;
/// Seconds. Many servers tell their time only to the second, so a smaller skew may be none.
const LEAST_SKEW: f64 = 2.0;

/// A stored value. Its time is by our clock, in milliseconds since 1970.
#[derive(Clone, Copy)]
pub(crate) struct Stored {
    pub time: i64,
    pub value: Received,
}

pub(crate) struct Historian {
    link: Arc<Link>,
    session: Client,
    namespaces: Vec<String>,
    /// Its clock less ours, in milliseconds.
    skew: i64,
}

#[derive(Default)]
struct Page {
    values: Vec<DataValue>,
    continuation: ByteString,
}

/// Whether a refusal means that asking again will not help.
fn has_none(status: StatusCode) -> bool {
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
    .contains(&code(status))
}

impl Stored {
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
        let pulse = requests
            .pulse()
            .await
            .map_err(|status| anyhow!("the server does not give its state ({status})"))?;
        let skew = pulse
            .clock_skew
            .filter(|skew| skew.abs() >= LEAST_SKEW)
            .unwrap_or(0.0);
        Ok(Historian {
            link,
            session,
            namespaces: pulse.namespaces,
            skew: (skew * 1e3) as i64,
        })
    }

    pub(crate) async fn close(self) {
        self.session.close().await;
    }

    /// In the namespace that the live tag follows.
    fn locate(&self, node: &str) -> Option<NodeId> {
        let tags = self.link.tags.borrow();
        let live = tags.iter().find(|tag| tag.node == node)?;
        let uri = live.namespace.get().map(String::as_str);
        Some(resolve(node, uri, &self.namespaces)?.0)
    }

    /// It reads backwards if `to` is the earlier.
    async fn page(
        &self,
        node: &NodeId,
        [from, to]: [i64; 2],
        count: u32,
        continuation: ByteString,
        release: bool,
    ) -> Result<Page> {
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
        tokio::time::sleep((REST_FACTOR * started.elapsed()).max(LEAST_REST)).await;
        let result = match answer {
            Ok(response) => response
                .results
                .unwrap_or_default()
                .pop()
                .unwrap_or_default(),
            Err(failure) if has_none(failure.status) => return Ok(Page::default()),
            Err(failure) => return Err(failure.into()),
        };
        if result.status_code.is_bad() && !has_none(result.status_code) {
            bail!(
                "the server refused to read the history of {node} ({})",
                result.status_code
            );
        }
        let data = result.history_data.into_inner_as::<HistoryData>();
        Ok(Page {
            values: data.and_then(|data| data.data_values).unwrap_or_default(),
            continuation: result.continuation_point,
        })
    }

    fn stored(&self, values: Vec<DataValue>, index: Option<u32>) -> impl Iterator<Item = Stored> {
        values.into_iter().filter_map(move |value| {
            let time = millis_of(value.source_timestamp.or(value.server_timestamp)?);
            Some(Stored {
                time: time - self.skew,
                value: Received::new(&value, index),
            })
        })
    }

    /// Not every server returns bounds, so the value before is read by itself.
    async fn value_before(
        &self,
        node: &NodeId,
        index: Option<u32>,
        time: i64,
    ) -> Result<Option<Stored>> {
        let span = [time, time - LOOK_BACK];
        let page = self.page(node, span, 1, ByteString::null(), false).await?;
        if !page.continuation.is_null_or_empty() {
            let _ = self.page(node, span, 1, page.continuation, true).await;
        }
        let earlier = self
            .stored(page.values, index)
            .filter(|stored| stored.time <= time);
        Ok(earlier.max_by_key(|stored| stored.time))
    }

    /// A tag's values in a span, oldest first, after the one that stood at its start. None if it has no history.
    pub(crate) async fn read(
        &self,
        node: &str,
        index: Option<u32>,
        time: &Range<i64>,
    ) -> Result<Vec<Stored>> {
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
                self.stored(page.values, index)
                    .filter(|stored| time.contains(&stored.time)),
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
            match values.last().map(|last| last.time + 1) {
                Some(next) if is_full && next > from && next < time.end => from = next,
                _ => {
                    values.sort_by_key(|stored| stored.time);
                    return Ok(values);
                }
            }
        }
        bail!("the history of {node} has no end")
    }
}
