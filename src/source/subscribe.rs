//! Subscriptions: creating their items, and our own publish loop.

use super::bursts::{Bursts, MoreMessages};
use super::items::{Item, ItemNode, Items, MonitoredId, Origin, ReadMode, Update};
use super::link::Link;
use super::requests::Requests;
use super::value::{self, bare_code};
use crate::opcua::channel::Failure;
use crate::physics::flags::Fault;
use anyhow::{Result, bail, ensure};
use async_opcua::types::{
    CreateMonitoredItemsRequest, CreateSubscriptionRequest, DataChangeNotification, DataValue,
    DeleteMonitoredItemsRequest, MonitoredItemCreateRequest, MonitoredItemCreateResult,
    MonitoringMode, MonitoringParameters, PublishRequest, PublishResponse,
    StatusChangeNotification, StatusCode, SubscriptionAcknowledgement, TimestampsToReturn,
};
use parking_lot::Mutex;
use std::collections::BTreeMap;
use std::time::{Duration, Instant};
use tokio::sync::Notify;
use tokio::time::timeout_at;

struct Subscription {
    heard: Instant,
    /// Longer without even a keep-alive means that it has died.
    silence_limit: Duration,
    /// `None` until it has sent data.
    sequence: Option<Sequence>,
    /// The most values in one message.
    message_limit: usize,
    full: bool,
    items: usize,
}

/// The numbers of a subscription's last messages.
#[derive(Clone, Copy)]
struct Sequence {
    data: u32,
    any: u32,
}

impl Subscription {
    /// Fails if a message before this one has not come.
    fn check_sequence(&mut self, number: u32, has_data: bool) -> Result<()> {
        self.heard = Instant::now();
        if !has_data {
            self.sequence = self.sequence.map(|last| Sequence {
                any: number,
                ..last
            });
            return Ok(());
        }
        if let Some(last) = self.sequence {
            // Servers differ on whether a keep-alive uses up a number.
            let follows = number > last.data && number <= last.any.max(last.data).saturating_add(1);
            ensure!(follows, "a notification was lost on the way");
        }
        self.sequence = Some(Sequence {
            data: number,
            any: number,
        });
        Ok(())
    }
}

/// What one message of a subscription holds.
struct Notification {
    updates: Vec<Update>,
    more: MoreMessages,
    acknowledgement: Option<SubscriptionAcknowledgement>,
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
    refusals.contains(&bare_code(status)) || bare_code(status) == S::BadTooManyMonitoredItems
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

    pub(super) fn has_timed_out(&self) -> bool {
        let is_silent = |own: &Subscription| own.heard.elapsed() > own.silence_limit;
        self.subscriptions.lock().values().any(is_silent)
    }

    /// A subscription that may have room; `None` when the server gives no more.
    async fn subscription_with_room(&self) -> Result<Option<u32>, StatusCode> {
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
        let silence_limit =
            Duration::try_from_secs_f64(period.min(3600.0)).unwrap_or_default() + settings.timeout;
        let subscription = Subscription {
            heard: Instant::now(),
            silence_limit,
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
        batch: &[ItemNode],
    ) -> Result<Vec<MonitoredItemCreateResult>, Failure> {
        let item = |ItemNode { handle, node }: &ItemNode| {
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
        let response = self.requests.session.call(request).await?;
        Ok(response.results.unwrap_or_default())
    }

    /// Deletes abandoned items, and monitors the pending ones. What cannot be monitored is polled.
    pub(super) async fn monitor_pending(&self) -> Result<(), StatusCode> {
        self.delete_abandoned().await;
        let is_pending = |_, item: &mut Item| item.mode == ReadMode::Pending;
        let mut pending = self.items.lock().select(is_pending);
        while !pending.is_empty() {
            let Some(subscription) = self.subscription_with_room().await? else {
                self.poll_instead(&pending);
                break;
            };
            let count = pending.len().min(self.requests.batch.get());
            let batch = pending.drain(..count).collect();
            let again = self.monitor(subscription, batch).await?;
            pending.splice(..0, again);
        }
        Ok(())
    }

    async fn delete_abandoned(&self) {
        let mut abandoned = std::mem::take(&mut self.items.lock().abandoned);
        abandoned.sort_unstable();
        for same in abandoned.chunk_by(|a, b| a.subscription == b.subscription) {
            let subscription_id = same[0].subscription;
            for batch in same.chunks(self.requests.batch.get()) {
                let request = DeleteMonitoredItemsRequest {
                    subscription_id,
                    monitored_item_ids: Some(batch.iter().map(|monitor| monitor.id).collect()),
                    ..Default::default()
                };
                // The server may have dropped them already.
                let _ = self.requests.session.call(request).await;
            }
            if let Some(subscription) = self.subscriptions.lock().get_mut(&subscription_id) {
                subscription.full = false;
            }
        }
    }

    fn poll_instead(&self, pending: &[ItemNode]) {
        let settings = &self.link.settings;
        if !settings.poll {
            let count = pending.len();
            tracing::warn!(
                source = settings.name,
                "the server gives no subscription for {count} tags, so they are polled"
            );
        }
        let mut items = self.items.lock();
        for chosen in pending {
            items.set_mode(chosen.handle, ReadMode::Polled);
        }
    }

    /// Returns the items to try again, in a smaller batch or in another subscription.
    async fn monitor(
        &self,
        subscription: u32,
        batch: Vec<ItemNode>,
    ) -> Result<Vec<ItemNode>, StatusCode> {
        let status = match self.create_items(subscription, &batch).await {
            Ok(results) if results.len() == batch.len() => {
                return Ok(self.record(subscription, batch, results));
            }
            Ok(_) => return Err(StatusCode::BadUnknownResponse),
            Err(failure) => failure.status,
        };
        if self.mark_if_full(subscription, status)
            || self.requests.batch.shrink(batch.len(), status)
        {
            return Ok(batch);
        }
        if !is_refusal(status) {
            return Err(status);
        }
        if let Some(refusing) = self.subscriptions.lock().get_mut(&subscription) {
            refusing.full = true;
        }
        Ok(batch)
    }

    /// Some servers refuse a whole call that would overfill a subscription. Another subscription is then better than smaller calls.
    fn mark_if_full(&self, subscription: u32, status: StatusCode) -> bool {
        let mut all = self.subscriptions.lock();
        let filled = all.get_mut(&subscription).filter(|own| {
            own.items > 0 && bare_code(status) == StatusCode::BadTooManyMonitoredItems
        });
        filled.map(|own| own.full = true).is_some()
    }

    /// Returns the items that need another subscription.
    fn record(
        &self,
        subscription: u32,
        batch: Vec<ItemNode>,
        results: Vec<MonitoredItemCreateResult>,
    ) -> Vec<ItemNode> {
        let mut items = self.items.lock();
        let mut again = Vec::new();
        let mut missing = Vec::new();
        let mut created = 0;
        for (chosen, result) in batch.into_iter().zip(results) {
            let status = result.status_code;
            if !status.is_bad() {
                let monitor = MonitoredId {
                    subscription,
                    id: result.monitored_item_id,
                };
                items.set_mode(chosen.handle, ReadMode::Monitored(monitor));
                created += 1;
            } else if bare_code(status) == StatusCode::BadTooManyMonitoredItems {
                again.push(chosen);
            } else if value::fault(status) == Fault::NotFound {
                let refusal = DataValue {
                    status: Some(status),
                    ..DataValue::null()
                };
                missing.extend(items.updates(chosen.handle, &refusal));
            } else {
                items.set_mode(chosen.handle, ReadMode::Polled);
            }
        }
        items.deliver(self.link, missing, Origin::Notification);
        if let Some(own) = self.subscriptions.lock().get_mut(&subscription) {
            own.full = !again.is_empty();
            own.items += created;
        }
        again
    }

    /// Keeps publish requests waiting at the server. It returns only when a subscription has failed.
    pub(super) async fn publish(&self) -> Result<()> {
        self.created.notified().await;
        let mut pipeline = self.requests.session.pipeline();
        let (mut depth, mut acknowledgements) = (3, Vec::new());
        let mut bursts = Bursts::default();
        let origin = Origin::Notification;
        let deliver = |updates| self.items.lock().deliver(self.link, updates, origin);
        loop {
            while pipeline.waiting < depth {
                let request = PublishRequest {
                    subscription_acknowledgements: Some(std::mem::take(&mut acknowledgements)),
                    ..Default::default()
                };
                pipeline.send(request, Duration::from_secs(600)).await?;
            }
            let answer = match bursts.next_due() {
                Some(due) => timeout_at(due.into(), pipeline.next()).await,
                None => Ok(pipeline.next().await),
            };
            let Ok(answer) = answer else {
                bursts.take_due(Instant::now()).for_each(deliver);
                continue;
            };
            match answer.map_err(|error| bare_code(error.status)) {
                Ok(response) => {
                    let id = response.subscription_id;
                    let message = self.unpack(*response)?;
                    acknowledgements.extend(message.acknowledgement);
                    if let Some(whole) =
                        bursts.add(id, message.updates, message.more, Instant::now())
                    {
                        deliver(whole);
                    }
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

    fn unpack(&self, response: PublishResponse) -> Result<Notification> {
        let subscription_id = response.subscription_id;
        let message = response.notification_message;
        let sequence_number = message.sequence_number;
        let data = message.notification_data.unwrap_or_default();
        let mut changes = Vec::new();
        for notification in &data {
            if let Some(change) = notification.inner_as::<StatusChangeNotification>() {
                bail!("the server ended the subscription ({})", change.status);
            }
            if let Some(change) = notification.inner_as::<DataChangeNotification>() {
                changes.extend(change.monitored_items.iter().flatten());
            }
        }
        let mut subscriptions = self.subscriptions.lock();
        // Its creation may not have been answered yet, and then it has no items.
        let Some(subscription) = subscriptions.get_mut(&subscription_id) else {
            return Ok(Notification {
                updates: Vec::new(),
                more: MoreMessages::None,
                acknowledgement: None,
            });
        };
        subscription.check_sequence(sequence_number, !data.is_empty())?;
        let more = if response.more_notifications {
            MoreMessages::Announced
        } else if changes.len() == subscription.message_limit {
            MoreMessages::Possible
        } else {
            MoreMessages::None
        };
        drop(subscriptions);
        // Only the latest of an item counts, which also bounds what one message can cost.
        let latest: BTreeMap<_, _> = changes
            .into_iter()
            .map(|change| (change.client_handle, &change.value))
            .collect();
        let items = self.items.lock();
        let updates = latest
            .into_iter()
            .flat_map(|(handle, value)| items.updates(handle, value));
        let acknowledgement = SubscriptionAcknowledgement {
            subscription_id,
            sequence_number,
        };
        Ok(Notification {
            updates: updates.collect(),
            more,
            acknowledgement: (!data.is_empty()).then_some(acknowledgement),
        })
    }
}
