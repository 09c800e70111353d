//! Subscriptions: creating their items, and our own publish loop.

use super::bursts::Bursts;
use super::items::{Items, Watch};
use super::link::Link;
use super::requests::Requests;
use super::value::{self, Received, code};
use crate::meter::channel::Sample;
use crate::physics::flags::Fault;
use crate::ua::Failure;
use anyhow::{Result, bail};
use futures::{StreamExt, stream::FuturesUnordered};
use opcua::types::{
    CreateMonitoredItemsRequest, CreateSubscriptionRequest, DataChangeNotification,
    DeleteMonitoredItemsRequest, MonitoredItemCreateRequest, MonitoredItemCreateResult,
    MonitoringMode, MonitoringParameters, NodeId, PublishRequest, PublishResponse,
    StatusChangeNotification, StatusCode, SubscriptionAcknowledgement, TimestampsToReturn,
};
use parking_lot::Mutex;
use std::collections::BTreeMap;
use std::time::{Duration, Instant};
use tokio::sync::Notify;

struct Subscription {
    heard: Instant,
    /// Longer without even a keep-alive means that it has died.
    patience: Duration,
    /// The sequence numbers of the last data, and of the last message of any kind.
    sequence: Option<(u32, u32)>,
    /// The most values in one message.
    message_limit: usize,
    full: bool,
    items: usize,
}

pub(super) struct Subscriber<'a> {
    link: &'a Link,
    requests: Requests<'a>,
    items: &'a Mutex<Items>,
    subscriptions: Mutex<BTreeMap<u32, Subscription>>,
    created: Notify,
}

/// A refusal that polling can work around, where any other failure is a lost link.
fn is_refusal(status: StatusCode) -> bool {
    use StatusCode as S;
    let refusals = [
        S::BadServiceUnsupported,
        S::BadNotSupported,
        S::BadNotImplemented,
        S::BadTooManySubscriptions,
        S::BadUserAccessDenied,
    ];
    refusals.contains(&code(status)) || code(status) == S::BadTooManyMonitoredItems
}

impl<'a> Subscriber<'a> {
    pub(super) fn new(link: &'a Link, requests: Requests<'a>, items: &'a Mutex<Items>) -> Self {
        Subscriber {
            link,
            requests,
            items,
            subscriptions: Mutex::default(),
            created: Notify::new(),
        }
    }

    pub(super) fn has_gone_quiet(&self) -> bool {
        self.subscriptions
            .lock()
            .values()
            .any(|subscription| subscription.heard.elapsed() > subscription.patience)
    }

    /// A subscription that may have room; `None` when the server gives no more.
    async fn with_room(&self) -> Result<Option<u32>, StatusCode> {
        let (open, useless) = {
            let all = self.subscriptions.lock();
            (
                all.iter().find(|(_, own)| !own.full).map(|(id, _)| *id),
                all.values().any(|own| own.full && own.items == 0),
            )
        };
        if open.is_some() || useless || self.link.settings.poll {
            return Ok(open);
        }
        let (session, settings) = (self.requests.session, &self.link.settings);
        let keep_alive = (1000 / settings.interval.as_millis().max(1)).max(1) as u32;
        let message_limit = self.requests.batch.get();
        let request = CreateSubscriptionRequest {
            requested_publishing_interval: settings.interval.as_millis() as f64,
            requested_lifetime_count: keep_alive * 30,
            requested_max_keep_alive_count: keep_alive,
            max_notifications_per_publish: message_limit as u32,
            publishing_enabled: true,
            ..Default::default()
        };
        let response = match session.call(request).await {
            Ok(response) => response,
            Err(error) if is_refusal(error.status) => return Ok(None),
            Err(error) => return Err(error.status),
        };
        let period = response.revised_publishing_interval / 1e3
            * f64::from(response.revised_max_keep_alive_count.saturating_add(2));
        let patience =
            Duration::try_from_secs_f64(period.min(3600.0)).unwrap_or_default() + settings.timeout;
        let subscription = Subscription {
            heard: Instant::now(),
            patience,
            sequence: None,
            message_limit,
            full: false,
            items: 0,
        };
        self.subscriptions
            .lock()
            .insert(response.subscription_id, subscription);
        self.created.notify_one();
        Ok(Some(response.subscription_id))
    }

    async fn create_items(
        &self,
        subscription_id: u32,
        batch: &[(u32, NodeId)],
    ) -> Result<Vec<MonitoredItemCreateResult>, Failure> {
        let item = |(handle, node): &(u32, NodeId)| {
            let sampling_interval = self.link.settings.interval.as_millis() as f64;
            let parameters = MonitoringParameters {
                client_handle: *handle,
                sampling_interval,
                queue_size: 1,
                discard_oldest: true,
                ..Default::default()
            };
            MonitoredItemCreateRequest::new(
                node.clone().into(),
                MonitoringMode::Reporting,
                parameters,
            )
        };
        let request = CreateMonitoredItemsRequest {
            request_header: Default::default(),
            subscription_id,
            timestamps_to_return: TimestampsToReturn::Source,
            items_to_create: Some(batch.iter().map(item).collect()),
        };
        Ok(self
            .requests
            .session
            .call(request)
            .await?
            .results
            .unwrap_or_default())
    }

    /// Deletes abandoned items, and monitors the pending ones. What cannot be monitored is polled.
    pub(super) async fn monitor_pending(&self) -> Result<(), StatusCode> {
        let mut abandoned = std::mem::take(&mut self.items.lock().abandoned);
        abandoned.sort_unstable();
        let batches: Vec<_> = abandoned
            .chunk_by(|a, b| a.0 == b.0)
            .flat_map(|same| same.chunks(self.requests.batch.get()))
            .collect();
        for batch in batches {
            let request = DeleteMonitoredItemsRequest {
                subscription_id: batch[0].0,
                monitored_item_ids: Some(batch.iter().map(|item| item.1).collect()),
                ..Default::default()
            };
            // The server may have dropped them already.
            let _ = self.requests.session.call(request).await;
            self.subscriptions
                .lock()
                .entry(batch[0].0)
                .and_modify(|own| own.full = false);
        }
        let mut pending = self
            .items
            .lock()
            .select(|_, item| item.watch == Watch::Pending);
        while !pending.is_empty() {
            let batch: Vec<_> = pending
                .drain(..pending.len().min(self.requests.batch.get()))
                .collect();
            let Some(subscription) = self.with_room().await? else {
                if !self.link.settings.poll {
                    tracing::warn!(
                        source = self.link.settings.name,
                        "the server gives no subscription for {} tags, so they are polled",
                        batch.len()
                    );
                }
                self.items.lock().select(|handle, item| {
                    item.watch = if batch.binary_search_by_key(&handle, |entry| entry.0).is_ok() {
                        Watch::Polled
                    } else {
                        item.watch
                    };
                    false
                });
                continue;
            };
            let results = match self.create_items(subscription, &batch).await {
                Ok(results) if results.len() == batch.len() => results,
                Ok(_) => return Err(StatusCode::BadUnknownResponse),
                Err(error) if self.is_filled(subscription, error.status) => Vec::new(),
                Err(error) if self.requests.batch.shrink(batch.len(), error.status) => Vec::new(),
                Err(error) if is_refusal(error.status) => {
                    vec![
                        MonitoredItemCreateResult {
                            status_code: StatusCode::BadTooManyMonitoredItems,
                            ..Default::default()
                        };
                        batch.len()
                    ]
                }
                Err(error) => return Err(error.status),
            };
            let again = if results.is_empty() {
                batch
            } else {
                self.record(subscription, batch, results)
            };
            pending.splice(..0, again);
        }
        Ok(())
    }

    /// Some servers refuse a whole call that would overfill a subscription. Another subscription is then better than smaller calls.
    fn is_filled(&self, subscription: u32, status: StatusCode) -> bool {
        let mut all = self.subscriptions.lock();
        let filled = all
            .get_mut(&subscription)
            .filter(|own| own.items > 0 && code(status) == StatusCode::BadTooManyMonitoredItems);
        filled.map(|own| own.full = true).is_some()
    }

    /// Returns the items that need another subscription.
    fn record(
        &self,
        subscription: u32,
        batch: Vec<(u32, NodeId)>,
        results: Vec<MonitoredItemCreateResult>,
    ) -> Vec<(u32, NodeId)> {
        let (mut items, mut again, mut missing, mut created) =
            (self.items.lock(), Vec::new(), Vec::new(), 0);
        for ((handle, node), result) in batch.into_iter().zip(results) {
            let Some(item) = items.by_handle.get_mut(&handle) else {
                continue;
            };
            if !result.status_code.is_bad() {
                (item.watch, created) = (
                    Watch::Monitored {
                        subscription,
                        id: result.monitored_item_id,
                    },
                    created + 1,
                );
            } else if code(result.status_code) == StatusCode::BadTooManyMonitoredItems {
                again.push((handle, node));
            } else if value::fault(result.status_code) == Fault::NotFound {
                missing.push((handle, Sample::Failed(Fault::NotFound).into()));
            } else {
                item.watch = Watch::Polled;
            }
        }
        items.deliver(self.link, missing.into_iter(), true);
        self.subscriptions
            .lock()
            .entry(subscription)
            .and_modify(|own| (own.full, own.items) = (!again.is_empty(), own.items + created));
        again
    }

    /// Keeps publish requests waiting at the server. It returns only when a subscription has failed.
    pub(super) async fn publish(&self) -> Result<()> {
        self.created.notified().await;
        let session = self.requests.session;
        let (mut waiting, mut depth, mut acknowledgements) =
            (FuturesUnordered::new(), 3, Vec::new());
        let mut bursts = Bursts::default();
        let deliver = |values: Vec<(u32, Received)>| {
            self.items
                .lock()
                .deliver(self.link, values.into_iter(), true)
        };
        loop {
            while waiting.len() < depth {
                let request = PublishRequest {
                    subscription_acknowledgements: Some(std::mem::take(&mut acknowledgements)),
                    ..Default::default()
                };
                waiting.push(session.call_within(request, Duration::from_secs(600)));
            }
            let answer = match bursts.next_due() {
                Some(due) => tokio::time::timeout_at(due.into(), waiting.next())
                    .await
                    .unwrap_or_default(),
                None => waiting.next().await,
            };
            let Some(answer) = answer else {
                bursts.take_due(Instant::now()).for_each(deliver);
                continue;
            };
            match answer.map_err(|error| code(error.status)) {
                Ok(response) => {
                    let (id, says_more, mut values) = (
                        response.subscription_id,
                        response.more_notifications,
                        Vec::new(),
                    );
                    acknowledgements.extend(self.unpack(*response, &mut values)?);
                    let is_full = self
                        .subscriptions
                        .lock()
                        .get(&id)
                        .is_some_and(|own| own.message_limit == values.len());
                    bursts
                        .add(id, values, (says_more, is_full), Instant::now())
                        .into_iter()
                        .for_each(deliver);
                }
                Err(StatusCode::BadTooManyPublishRequests) if depth > 1 => depth -= 1,
                Err(StatusCode::BadTimeout) => tokio::time::sleep(Duration::from_millis(50)).await,
                Err(status) => {
                    if matches!(
                        status,
                        StatusCode::BadResponseTooLarge | StatusCode::BadEncodingLimitsExceeded
                    ) {
                        self.requests.batch.limit(self.requests.batch.get() / 2);
                    }
                    bail!("the subscription failed ({status})");
                }
            }
        }
    }

    fn unpack(
        &self,
        response: PublishResponse,
        values: &mut Vec<(u32, Received)>,
    ) -> Result<Option<SubscriptionAcknowledgement>> {
        let (subscription_id, sequence_number) = (
            response.subscription_id,
            response.notification_message.sequence_number,
        );
        let data = response
            .notification_message
            .notification_data
            .unwrap_or_default();
        for notification in &data {
            if let Some(change) = notification.inner_as::<StatusChangeNotification>() {
                bail!("the server ended the subscription ({})", change.status);
            }
            let changes = notification
                .inner_as::<DataChangeNotification>()
                .and_then(|change| change.monitored_items.as_ref());
            values.extend(
                changes
                    .into_iter()
                    .flatten()
                    .map(|item| (item.client_handle, Received::new(&item.value))),
            );
        }
        if let Some(subscription) = self.subscriptions.lock().get_mut(&subscription_id) {
            subscription.heard = Instant::now();
            // Servers differ on whether a keep-alive uses up a number.
            subscription.sequence = match (subscription.sequence, data.is_empty()) {
                (known, true) => known.map(|(last_data, _)| (last_data, sequence_number)),
                (Some((last_data, last)), false)
                    if sequence_number <= last_data
                        || sequence_number > last.max(last_data).saturating_add(1) =>
                {
                    bail!("a notification was lost on the way")
                }
                (_, false) => Some((sequence_number, sequence_number)),
            };
        }
        Ok((!data.is_empty()).then_some(SubscriptionAcknowledgement {
            subscription_id,
            sequence_number,
        }))
    }
}
