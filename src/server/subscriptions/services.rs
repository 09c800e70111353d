//! The subscription and monitored-item services.

use super::Subscriptions;
use super::items::Revised;
use super::subscriber::{Owner, Subscriber};
use super::subscription::{Subscription, Terms, Wishes};
use super::values::Setting;
use crate::server::limits::{self, batch};
use crate::server::nodes::Nodes;
use crate::server::reply::{Answer, Reply, check_timestamps, status_of};
use crate::server::space::Caller;
use opcua::core::RequestMessage as Request;
use opcua::types::*;
use tokio::time::Instant;

/// The session that asks, and when.
pub(in crate::server) struct Asker<'a> {
    pub session: u32,
    pub caller: &'a Caller,
    pub nodes: &'a Nodes,
    pub reply: &'a Reply,
    pub now: Instant,
}

impl Asker<'_> {
    fn setting(
        &self,
        timestamps: TimestampsToReturn,
        subscription: &Subscription,
    ) -> Result<Setting<'_>, StatusCode> {
        Ok(Setting {
            nodes: self.nodes,
            caller: self.caller,
            timestamps: check_timestamps(timestamps)?,
            publishing_interval: subscription.terms.interval,
            now: self.now,
        })
    }
}

fn each_id(
    ids: Option<Vec<u32>>,
    act: impl FnMut(u32) -> Result<(), StatusCode>,
) -> Result<Option<Vec<StatusCode>>, StatusCode> {
    Ok(Some(
        batch(ids, limits::ITEMS_PER_CALL)?
            .into_iter()
            .map(act)
            .map(status_of)
            .collect(),
    ))
}

fn split(outcome: Result<Revised, StatusCode>) -> (StatusCode, Revised) {
    match outcome {
        Ok(revised) => (StatusCode::Good, revised),
        Err(status) => (status, Revised::default()),
    }
}

impl Subscriptions {
    /// Answers any request of these services, now or, for Publish, later.
    pub(in crate::server) fn serve(&mut self, request: Request, asker: &Asker) {
        let answer = match request {
            Request::Publish(request) => match self.subscriber(asker.session) {
                Ok(subscriber) => {
                    return subscriber.take_request(*request, asker.reply.clone(), asker.now);
                }
                Err(status) => Err(status),
            },
            Request::Republish(request) => self.republish(&request, asker),
            Request::Cancel(request) => self.cancel(&request, asker),
            Request::CreateSubscription(request) => self.create(&request, asker),
            Request::ModifySubscription(request) => self.modify(&request, asker),
            Request::SetPublishingMode(request) => self.set_publishing(*request, asker),
            Request::DeleteSubscriptions(request) => self.delete(*request, asker),
            Request::TransferSubscriptions(request) => self.transfer(*request, asker),
            Request::CreateMonitoredItems(request) => self.create_items(*request, asker),
            Request::ModifyMonitoredItems(request) => self.modify_items(*request, asker),
            Request::SetMonitoringMode(request) => self.set_monitoring(*request, asker),
            Request::SetTriggering(request) => self.set_triggering(*request, asker),
            Request::DeleteMonitoredItems(request) => self.delete_items(*request, asker),
            _ => Err(StatusCode::BadServiceUnsupported),
        };
        asker.reply.answer(answer);
        if let Ok(subscriber) = self.subscriber(asker.session) {
            subscriber.answer(asker.now);
        }
    }

    /// The Server object's GetMonitoredItems and ResendData.
    pub(in crate::server) fn call(
        &mut self,
        session: u32,
        call: &CallMethodRequest,
    ) -> Result<Vec<Variant>, StatusCode> {
        let resends = call.method_id == NodeId::from(MethodId::Server_ResendData);
        if !resends && call.method_id != NodeId::from(MethodId::Server_GetMonitoredItems) {
            return Err(StatusCode::BadMethodInvalid);
        }
        let subscription = match call.input_arguments.as_deref().unwrap_or_default() {
            [Variant::UInt32(id)] => self.subscriber(session)?.get(*id)?,
            [] => return Err(StatusCode::BadArgumentsMissing),
            [_] => return Err(StatusCode::BadInvalidArgument),
            _ => return Err(StatusCode::BadTooManyArguments),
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

    fn find(&mut self, id: u32, asker: &Asker) -> Result<&mut Subscription, StatusCode> {
        self.subscriber(asker.session)?.get(id)
    }

    fn with_room(&mut self, asker: &Asker) -> Result<&mut Subscriber, StatusCode> {
        let subscriber = self.subscriber(asker.session)?;
        if subscriber.subscriptions.len() >= limits::SUBSCRIPTIONS_PER_SESSION {
            return Err(StatusCode::BadTooManySubscriptions);
        }
        Ok(subscriber)
    }

    fn create(&mut self, request: &CreateSubscriptionRequest, asker: &Asker) -> Answer {
        let terms = Terms::from(Wishes {
            interval_millis: request.requested_publishing_interval,
            keep_alive_count: request.requested_max_keep_alive_count,
            lifetime_count: request.requested_lifetime_count,
            notifications: request.max_notifications_per_publish,
            priority: request.priority,
        });
        self.last_id = self.last_id.checked_add(1).unwrap_or(1);
        let subscription =
            Subscription::new(self.last_id, terms, request.publishing_enabled, asker.now);
        self.with_room(asker)?.subscriptions.push(subscription);
        Ok(CreateSubscriptionResponse {
            response_header: asker.reply.header(),
            subscription_id: self.last_id,
            revised_publishing_interval: terms.interval.as_millis() as f64,
            revised_lifetime_count: terms.lifetime_count,
            revised_max_keep_alive_count: terms.keep_alive_count,
        }
        .into())
    }

    fn modify(&mut self, request: &ModifySubscriptionRequest, asker: &Asker) -> Answer {
        let terms = Terms::from(Wishes {
            interval_millis: request.requested_publishing_interval,
            keep_alive_count: request.requested_max_keep_alive_count,
            lifetime_count: request.requested_lifetime_count,
            notifications: request.max_notifications_per_publish,
            priority: request.priority,
        });
        self.find(request.subscription_id, asker)?
            .modify(terms, asker.now);
        Ok(ModifySubscriptionResponse {
            response_header: asker.reply.header(),
            revised_publishing_interval: terms.interval.as_millis() as f64,
            revised_lifetime_count: terms.lifetime_count,
            revised_max_keep_alive_count: terms.keep_alive_count,
        }
        .into())
    }

    fn set_publishing(&mut self, request: SetPublishingModeRequest, asker: &Asker) -> Answer {
        let results = each_id(request.subscription_ids, |id| {
            self.find(id, asker)?.is_publishing = request.publishing_enabled;
            Ok(())
        })?;
        Ok(SetPublishingModeResponse {
            response_header: asker.reply.header(),
            results,
            diagnostic_infos: None,
        }
        .into())
    }

    fn delete(&mut self, request: DeleteSubscriptionsRequest, asker: &Asker) -> Answer {
        let subscriber = self.subscriber(asker.session)?;
        let remove = |id| {
            subscriber
                .remove(id)
                .map(drop)
                .ok_or(StatusCode::BadSubscriptionIdInvalid)
        };
        let results = each_id(request.subscription_ids, remove)?;
        Ok(DeleteSubscriptionsResponse {
            response_header: asker.reply.header(),
            results,
            diagnostic_infos: None,
        }
        .into())
    }

    fn republish(&mut self, request: &RepublishRequest, asker: &Asker) -> Answer {
        let subscription = self.find(request.subscription_id, asker)?;
        let notification_message = subscription.republish(request.retransmit_sequence_number)?;
        Ok(RepublishResponse {
            response_header: asker.reply.header(),
            notification_message,
        }
        .into())
    }

    fn cancel(&mut self, request: &CancelRequest, asker: &Asker) -> Answer {
        let cancel_count = self
            .subscriber(asker.session)?
            .cancel(request.request_handle) as u32;
        Ok(CancelResponse {
            response_header: asker.reply.header(),
            cancel_count,
        }
        .into())
    }

    fn transfer(&mut self, request: TransferSubscriptionsRequest, asker: &Asker) -> Answer {
        let mut results = Vec::new();
        for id in batch(request.subscription_ids, limits::NODES_PER_BROWSE)? {
            let taken = self.take_over(id, asker).map(|subscription| {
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
        Ok(TransferSubscriptionsResponse {
            response_header: asker.reply.header(),
            results: Some(results),
            diagnostic_infos: None,
        }
        .into())
    }

    fn take_over(&mut self, id: u32, asker: &Asker) -> Result<&mut Subscription, StatusCode> {
        if self.find(id, asker).is_err() {
            let heir = self.with_room(asker)?.owner.clone();
            let subscription = self.hand_over(id, &heir, asker.now)?;
            self.subscriber(asker.session)?
                .subscriptions
                .push(subscription);
        }
        self.find(id, asker)
    }

    fn hand_over(
        &mut self,
        id: u32,
        heir: &Owner,
        now: Instant,
    ) -> Result<Subscription, StatusCode> {
        let unknown = StatusCode::BadSubscriptionIdInvalid;
        let check = |owner: &Owner| {
            let may_inherit = owner == heir && *owner != Owner::Unknown;
            may_inherit
                .then_some(())
                .ok_or(StatusCode::BadUserAccessDenied)
        };
        if let Some(place) = self
            .orphans
            .iter()
            .position(|orphan| orphan.subscription.id == id)
        {
            check(&self.orphans[place].owner)?;
            return Ok(self.orphans.remove(place).ok_or(unknown)?.subscription);
        }
        let has_it =
            |holder: &&mut Subscriber| holder.subscriptions.iter().any(|held| held.id == id);
        let holder = self.subscribers.values_mut().find(has_it).ok_or(unknown)?;
        check(&holder.owner)?;
        let subscription = holder.lose(id, StatusCode::GoodSubscriptionTransferred);
        holder.answer(now);
        subscription.ok_or(unknown)
    }

    fn create_items(&mut self, request: CreateMonitoredItemsRequest, asker: &Asker) -> Answer {
        let items = batch(request.items_to_create, limits::ITEMS_PER_CALL)?;
        let room = self.room_for_items(items.len());
        let subscription = self.find(request.subscription_id, asker)?;
        let setting = asker.setting(request.timestamps_to_return, subscription)?;
        let mut results = Vec::new();
        for item in items {
            let (status_code, revised) = split(if results.len() < room {
                subscription.items.create(item, &setting)
            } else {
                Err(StatusCode::BadTooManyMonitoredItems)
            });
            results.push(MonitoredItemCreateResult {
                status_code,
                monitored_item_id: revised.id,
                revised_sampling_interval: revised.sampling_millis,
                revised_queue_size: revised.queue_size,
                filter_result: ExtensionObject::null(),
            });
        }
        Ok(CreateMonitoredItemsResponse {
            response_header: asker.reply.header(),
            results: Some(results),
            diagnostic_infos: None,
        }
        .into())
    }

    fn modify_items(&mut self, request: ModifyMonitoredItemsRequest, asker: &Asker) -> Answer {
        let subscription = self.find(request.subscription_id, asker)?;
        let setting = asker.setting(request.timestamps_to_return, subscription)?;
        let mut results = Vec::new();
        for item in batch(request.items_to_modify, limits::ITEMS_PER_CALL)? {
            let (status_code, revised) = split(subscription.items.modify(&item, &setting));
            results.push(MonitoredItemModifyResult {
                status_code,
                revised_sampling_interval: revised.sampling_millis,
                revised_queue_size: revised.queue_size,
                filter_result: ExtensionObject::null(),
            });
        }
        Ok(ModifyMonitoredItemsResponse {
            response_header: asker.reply.header(),
            results: Some(results),
            diagnostic_infos: None,
        }
        .into())
    }

    fn set_monitoring(&mut self, request: SetMonitoringModeRequest, asker: &Asker) -> Answer {
        let items = &mut self.find(request.subscription_id, asker)?.items;
        let set = |id| items.set_mode(id, request.monitoring_mode, asker.nodes, asker.now);
        let results = each_id(request.monitored_item_ids, set)?;
        items.tidy();
        Ok(SetMonitoringModeResponse {
            response_header: asker.reply.header(),
            results,
            diagnostic_infos: None,
        }
        .into())
    }

    fn delete_items(&mut self, request: DeleteMonitoredItemsRequest, asker: &Asker) -> Answer {
        let items = &mut self.find(request.subscription_id, asker)?.items;
        let results = each_id(request.monitored_item_ids, |id| items.delete(id))?;
        items.tidy();
        Ok(DeleteMonitoredItemsResponse {
            response_header: asker.reply.header(),
            results,
            diagnostic_infos: None,
        }
        .into())
    }

    fn set_triggering(&mut self, request: SetTriggeringRequest, asker: &Asker) -> Answer {
        let items = &mut self.find(request.subscription_id, asker)?.items;
        let trigger = request.triggering_item_id;
        items.check(trigger)?;
        let (added, removed) = (
            request.links_to_add.unwrap_or_default(),
            request.links_to_remove.unwrap_or_default(),
        );
        batch(
            Some([&added[..], &removed].concat()),
            limits::ITEMS_PER_CALL,
        )?;
        let remove_results = removed
            .into_iter()
            .map(|id| status_of(items.unlink(trigger, id)))
            .collect();
        let add_results = added
            .into_iter()
            .map(|id| status_of(items.link(trigger, id)))
            .collect();
        Ok(SetTriggeringResponse {
            response_header: asker.reply.header(),
            add_results: Some(add_results),
            add_diagnostic_infos: None,
            remove_results: Some(remove_results),
            remove_diagnostic_infos: None,
        }
        .into())
    }
}
