//! Creates subscriptions and their items.

use super::sequence::Sequence;
use super::{Subscriber, Subscription};
use crate::opcua::channel::Failure;
use crate::physics::flags::Fault;
use crate::source::items::{Item, ItemNode, MonitoredId, Origin, ReadMode};
use crate::source::value::{self, bare_code};
use async_opcua::types::{
    CreateMonitoredItemsRequest, CreateSubscriptionRequest, DataValue, DeleteMonitoredItemsRequest,
    DeleteSubscriptionsRequest, MonitoredItemCreateRequest, MonitoredItemCreateResult,
    MonitoringMode, MonitoringParameters, StatusCode, TimestampsToReturn,
};
use std::time::{Duration, Instant};

/// The server is sound, but gives no more.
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

impl Subscriber<'_> {
    /// With some tags subscribed, those that are refused are polled. With none, the subscription has failed.
    fn has_items(&self) -> bool {
        self.subscriptions.lock().values().any(|own| own.items > 0)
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
        if open.is_none() && useless && !self.has_items() {
            return Err(StatusCode::BadTooManyMonitoredItems);
        }
        if open.is_some() || useless {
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
            Err(error) if is_refusal(error.status) && self.has_items() => return Ok(None),
            Err(error) => return Err(error.status),
        };
        let cycle = response.revised_publishing_interval / 1e3;
        let cycles = |count: u32| {
            Duration::try_from_secs_f64((cycle * f64::from(count)).min(3600.0)).unwrap_or_default()
        };
        let keep_alive = cycles(response.revised_max_keep_alive_count.saturating_add(2));
        let subscription = Subscription {
            heard: Instant::now(),
            keep_alive,
            sequence: Sequence::new(settings.timeout),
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
        // A server may read each item's first value before it answers.
        let response = self.requests.session.call_device(request).await?;
        Ok(response.results.unwrap_or_default())
    }

    /// Deletes abandoned items, and monitors the pending ones. What cannot be monitored is polled.
    pub(super) async fn monitor_pending(&self) -> Result<(), StatusCode> {
        self.delete_abandoned().await;
        let is_pending = |_, item: &Item| item.mode == ReadMode::Pending;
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
                if let Err(failure) = self.requests.session.call(request).await {
                    tracing::debug!("monitored items are left at the server: {failure}");
                }
            }
            if let Some(subscription) = self.subscriptions.lock().get_mut(&subscription_id) {
                subscription.full = false;
            }
        }
    }

    fn poll_instead(&self, pending: &[ItemNode]) {
        let count = pending.len();
        tracing::warn!(
            source = self.link.settings.name,
            "the server gives no subscription for {count} tags, so they are polled"
        );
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
        if !is_refusal(status) || !self.has_items() {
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
        let now = Instant::now();
        items.deliver(self.link, missing, Origin::Read { sent: now }, now);
        if let Some(own) = self.subscriptions.lock().get_mut(&subscription) {
            own.full = !again.is_empty();
            own.items += created;
        }
        again
    }

    /// Forgets every subscription, and has the server delete them.
    pub(super) async fn unsubscribe(&self) {
        self.items.lock().unsubscribe(self.link);
        let subscriptions = std::mem::take(&mut *self.subscriptions.lock());
        if subscriptions.is_empty() {
            return;
        }
        let request = DeleteSubscriptionsRequest {
            subscription_ids: Some(subscriptions.into_keys().collect()),
            ..Default::default()
        };
        if let Err(failure) = self.requests.session.call(request).await {
            tracing::debug!("a subscription is left to time out at the server: {failure}");
        }
    }
}
