//! The subscription and monitored-item services.

use super::subscriber::{Owner, Subscriber};
use super::subscription::{RequestedParameters, RevisedParameters, Subscription};
use super::values::ItemContext;
use super::{Orphan, Subscriptions};
use crate::opcua::server::limits::{self, batch};
use crate::opcua::server::nodes::Nodes;
use crate::opcua::server::reply::{Reply, Response, batch_response, check_timestamps, status_of};
use crate::opcua::server::space::CallRefusal;
use crate::opcua::server::space::Caller;
use async_opcua::core::RequestMessage as Request;
use async_opcua::types::*;
use tokio::time::Instant;

/// The session that made a request, and when.
pub(crate) struct ServiceContext<'a> {
    pub session: u32,
    pub caller: &'a Caller,
    pub nodes: &'a Nodes,
    pub reply: &'a Reply,
    pub now: Instant,
}

impl ServiceContext<'_> {
    fn item_context(
        &self,
        timestamps: TimestampsToReturn,
        subscription: &Subscription,
    ) -> Result<ItemContext<'_>, StatusCode> {
        Ok(ItemContext {
            nodes: self.nodes,
            caller: self.caller,
            timestamps: check_timestamps(timestamps)?,
            publishing_interval: subscription.parameters.interval,
            now: self.now,
        })
    }
}

fn each_id(
    ids: Option<Vec<u32>>,
    act: impl FnMut(u32) -> Result<(), StatusCode>,
) -> Result<Vec<StatusCode>, StatusCode> {
    let ids = batch(ids, limits::ITEMS_PER_CALL)?;
    Ok(ids.into_iter().map(act).map(status_of).collect())
}

impl Subscriptions {
    /// Answers any request of these services, now or, for Publish, later.
    pub(crate) fn serve(&mut self, request: Request, cx: &ServiceContext) {
        let answer = match request {
            Request::Publish(request) => match self.subscriber(cx.session) {
                Ok(subscriber) => {
                    return subscriber.take_request(*request, cx.reply.clone(), cx.now);
                }
                Err(status) => Err(status),
            },
            Request::Republish(request) => self.republish(&request, cx),
            Request::Cancel(request) => self.cancel(&request, cx),
            Request::CreateSubscription(request) => self.create(&request, cx),
            Request::ModifySubscription(request) => self.modify(&request, cx),
            Request::SetPublishingMode(request) => self.set_publishing(*request, cx),
            Request::DeleteSubscriptions(request) => self.delete(*request, cx),
            Request::TransferSubscriptions(request) => self.transfer(*request, cx),
            Request::CreateMonitoredItems(request) => self.create_items(*request, cx),
            Request::ModifyMonitoredItems(request) => self.modify_items(*request, cx),
            Request::SetMonitoringMode(request) => self.set_monitoring(*request, cx),
            Request::SetTriggering(request) => self.set_triggering(*request, cx),
            Request::DeleteMonitoredItems(request) => self.delete_items(*request, cx),
            _ => Err(StatusCode::BadServiceUnsupported),
        };
        cx.reply.answer(answer);
        if let Ok(subscriber) = self.subscriber(cx.session) {
            subscriber.answer(cx.now);
        }
    }

    /// The Server object's GetMonitoredItems and ResendData.
    pub(crate) fn call(
        &mut self,
        session: u32,
        call: &CallMethodRequest,
    ) -> Result<Vec<Variant>, CallRefusal> {
        let resends = call.method_id == NodeId::from(MethodId::Server_ResendData);
        if !resends && call.method_id != NodeId::from(MethodId::Server_GetMonitoredItems) {
            return Err(StatusCode::BadMethodInvalid.into());
        }
        let subscription = match call.input_arguments.as_deref().unwrap_or_default() {
            [Variant::UInt32(id)] => self.subscriber(session)?.get(*id)?,
            [] => return Err(StatusCode::BadArgumentsMissing.into()),
            [_] => {
                let cause = "SubscriptionId must be a UInt32";
                return Err(CallRefusal::of_argument(
                    0,
                    StatusCode::BadTypeMismatch,
                    cause,
                ));
            }
            _ => return Err(StatusCode::BadTooManyArguments.into()),
        };
        if resends {
            subscription.items.resend();
            return Ok(Vec::new());
        }
        Ok(subscription.items.handles().map(Variant::from).into())
    }

    fn subscriber(&mut self, session: u32) -> Result<&mut Subscriber, StatusCode> {
        self.subscribers
            .get_mut(&session)
            .ok_or(StatusCode::BadSessionIdInvalid)
    }

    fn find(&mut self, id: u32, cx: &ServiceContext) -> Result<&mut Subscription, StatusCode> {
        self.subscriber(cx.session)?.get(id)
    }

    fn with_room(&mut self, cx: &ServiceContext) -> Result<&mut Subscriber, StatusCode> {
        let subscriber = self.subscriber(cx.session)?;
        if subscriber.subscriptions.len() >= limits::SUBSCRIPTIONS_PER_SESSION {
            return Err(StatusCode::BadTooManySubscriptions);
        }
        Ok(subscriber)
    }

    fn create(&mut self, request: &CreateSubscriptionRequest, cx: &ServiceContext) -> Response {
        let parameters = RevisedParameters::from(RequestedParameters {
            interval_millis: request.requested_publishing_interval,
            keep_alive_count: request.requested_max_keep_alive_count,
            lifetime_count: request.requested_lifetime_count,
            notifications: request.max_notifications_per_publish,
            priority: request.priority,
        });
        self.last_id = self.last_id.checked_add(1).unwrap_or(1);
        let subscription =
            Subscription::new(self.last_id, parameters, request.publishing_enabled, cx.now);
        self.with_room(cx)?.subscriptions.push(subscription);
        Ok(CreateSubscriptionResponse {
            response_header: cx.reply.header(),
            subscription_id: self.last_id,
            revised_publishing_interval: parameters.interval.as_millis() as f64,
            revised_lifetime_count: parameters.lifetime_count,
            revised_max_keep_alive_count: parameters.keep_alive_count,
        }
        .into())
    }

    fn modify(&mut self, request: &ModifySubscriptionRequest, cx: &ServiceContext) -> Response {
        let parameters = RevisedParameters::from(RequestedParameters {
            interval_millis: request.requested_publishing_interval,
            keep_alive_count: request.requested_max_keep_alive_count,
            lifetime_count: request.requested_lifetime_count,
            notifications: request.max_notifications_per_publish,
            priority: request.priority,
        });
        self.find(request.subscription_id, cx)?
            .modify(parameters, cx.now);
        Ok(ModifySubscriptionResponse {
            response_header: cx.reply.header(),
            revised_publishing_interval: parameters.interval.as_millis() as f64,
            revised_lifetime_count: parameters.lifetime_count,
            revised_max_keep_alive_count: parameters.keep_alive_count,
        }
        .into())
    }

    fn set_publishing(
        &mut self,
        request: SetPublishingModeRequest,
        cx: &ServiceContext,
    ) -> Response {
        let results = each_id(request.subscription_ids, |id| {
            self.find(id, cx)?.is_publishing = request.publishing_enabled;
            Ok(())
        })?;
        batch_response!(SetPublishingModeResponse, cx.reply, results)
    }

    fn delete(&mut self, request: DeleteSubscriptionsRequest, cx: &ServiceContext) -> Response {
        let subscriber = self.subscriber(cx.session)?;
        let unknown = StatusCode::BadSubscriptionIdInvalid;
        let remove = |id| subscriber.remove(id).map(drop).ok_or(unknown);
        let results = each_id(request.subscription_ids, remove)?;
        batch_response!(DeleteSubscriptionsResponse, cx.reply, results)
    }

    fn republish(&mut self, request: &RepublishRequest, cx: &ServiceContext) -> Response {
        let subscription = self.find(request.subscription_id, cx)?;
        let notification_message = subscription.republish(request.retransmit_sequence_number)?;
        Ok(RepublishResponse {
            response_header: cx.reply.header(),
            notification_message,
        }
        .into())
    }

    fn cancel(&mut self, request: &CancelRequest, cx: &ServiceContext) -> Response {
        let subscriber = self.subscriber(cx.session)?;
        let cancel_count = subscriber.cancel(request.request_handle) as u32;
        Ok(CancelResponse {
            response_header: cx.reply.header(),
            cancel_count,
        }
        .into())
    }

    fn transfer(&mut self, request: TransferSubscriptionsRequest, cx: &ServiceContext) -> Response {
        let mut results = Vec::new();
        for id in batch(request.subscription_ids, limits::NODES_PER_BROWSE)? {
            let taken = self.transfer_one(id, cx).map(|subscription| {
                if request.send_initial_values {
                    subscription.items.resend();
                }
                subscription.available()
            });
            results.push(TransferResult {
                available_sequence_numbers: taken.clone().ok(),
                status_code: status_of(taken),
            });
        }
        batch_response!(TransferSubscriptionsResponse, cx.reply, results)
    }

    fn transfer_one(
        &mut self,
        id: u32,
        cx: &ServiceContext,
    ) -> Result<&mut Subscription, StatusCode> {
        if self.find(id, cx).is_err() {
            let new_owner = self.with_room(cx)?.owner.clone();
            let subscription = self.detach(id, &new_owner, cx.now)?;
            self.subscriber(cx.session)?
                .subscriptions
                .push(subscription);
        }
        self.find(id, cx)
    }

    fn detach(
        &mut self,
        id: u32,
        new_owner: &Owner,
        now: Instant,
    ) -> Result<Subscription, StatusCode> {
        let unknown = StatusCode::BadSubscriptionIdInvalid;
        let check = |owner: &Owner| {
            let may_transfer = owner == new_owner && *owner != Owner::Unknown;
            may_transfer
                .then_some(())
                .ok_or(StatusCode::BadUserAccessDenied)
        };
        let is_it = |orphan: &Orphan| orphan.subscription.id == id;
        if let Some(place) = self.orphans.iter().position(is_it) {
            check(&self.orphans[place].owner)?;
            return Ok(self.orphans.remove(place).ok_or(unknown)?.subscription);
        }
        let has_it =
            |holder: &&mut Subscriber| holder.subscriptions.iter().any(|held| held.id == id);
        let holder = self.subscribers.values_mut().find(has_it).ok_or(unknown)?;
        check(&holder.owner)?;
        let subscription = holder.remove_and_notify(id, StatusCode::GoodSubscriptionTransferred);
        holder.answer(now);
        subscription.ok_or(unknown)
    }

    fn create_items(
        &mut self,
        request: CreateMonitoredItemsRequest,
        cx: &ServiceContext,
    ) -> Response {
        let items = batch(request.items_to_create, limits::ITEMS_PER_CALL)?;
        let room = self.room_for_items(items.len());
        let subscription = self.find(request.subscription_id, cx)?;
        let item_context = cx.item_context(request.timestamps_to_return, subscription)?;
        let mut results = Vec::new();
        for item in items {
            let outcome = if results.len() < room {
                subscription.items.create(item, &item_context)
            } else {
                Err(StatusCode::BadTooManyMonitoredItems)
            };
            let revised = outcome.unwrap_or_default();
            results.push(MonitoredItemCreateResult {
                status_code: status_of(outcome),
                monitored_item_id: revised.id,
                revised_sampling_interval: revised.sampling_millis,
                revised_queue_size: revised.queue_size,
                filter_result: ExtensionObject::null(),
            });
        }
        batch_response!(CreateMonitoredItemsResponse, cx.reply, results)
    }

    fn modify_items(
        &mut self,
        request: ModifyMonitoredItemsRequest,
        cx: &ServiceContext,
    ) -> Response {
        let subscription = self.find(request.subscription_id, cx)?;
        let item_context = cx.item_context(request.timestamps_to_return, subscription)?;
        let mut results = Vec::new();
        for item in batch(request.items_to_modify, limits::ITEMS_PER_CALL)? {
            let outcome = subscription.items.modify(&item, &item_context);
            let revised = outcome.unwrap_or_default();
            results.push(MonitoredItemModifyResult {
                status_code: status_of(outcome),
                revised_sampling_interval: revised.sampling_millis,
                revised_queue_size: revised.queue_size,
                filter_result: ExtensionObject::null(),
            });
        }
        batch_response!(ModifyMonitoredItemsResponse, cx.reply, results)
    }

    fn set_monitoring(
        &mut self,
        request: SetMonitoringModeRequest,
        cx: &ServiceContext,
    ) -> Response {
        let items = &mut self.find(request.subscription_id, cx)?.items;
        let set = |id| items.set_mode(id, request.monitoring_mode, cx.nodes, cx.now);
        let results = each_id(request.monitored_item_ids, set)?;
        items.prune();
        batch_response!(SetMonitoringModeResponse, cx.reply, results)
    }

    fn delete_items(
        &mut self,
        request: DeleteMonitoredItemsRequest,
        cx: &ServiceContext,
    ) -> Response {
        let items = &mut self.find(request.subscription_id, cx)?.items;
        let results = each_id(request.monitored_item_ids, |id| items.delete(id))?;
        items.prune();
        batch_response!(DeleteMonitoredItemsResponse, cx.reply, results)
    }

    fn set_triggering(&mut self, request: SetTriggeringRequest, cx: &ServiceContext) -> Response {
        let items = &mut self.find(request.subscription_id, cx)?.items;
        let trigger = request.triggering_item_id;
        items.check(trigger)?;
        let added = request.links_to_add.unwrap_or_default();
        let removed = request.links_to_remove.unwrap_or_default();
        let all = [&added[..], &removed].concat();
        batch(Some(all), limits::ITEMS_PER_CALL)?;
        let unlink = |id| status_of(items.unlink(trigger, id));
        let remove_results = removed.into_iter().map(unlink).collect();
        let link = |id| status_of(items.link(trigger, id));
        let add_results = added.into_iter().map(link).collect();
        Ok(SetTriggeringResponse {
            response_header: cx.reply.header(),
            add_results: Some(add_results),
            add_diagnostic_infos: None,
            remove_results: Some(remove_results),
            remove_diagnostic_infos: None,
        }
        .into())
    }
}
