//! One session's subscriptions, and the publish requests that wait for them.

use super::items::SamplingPass;
use super::subscription::Subscription;
use crate::opcua::server::limits;
use crate::opcua::server::reply::{Reply, status_of};
use async_opcua::types::{NotificationMessage, PublishRequest, PublishResponse, StatusCode};
use std::cmp::Reverse;
use std::collections::VecDeque;
use std::time::Duration;
use tokio::time::Instant;

/// Who may take over a subscription.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Owner {
    User(String),
    /// An anonymous client that has proved its URI.
    Application(String),
    /// An anonymous client that has proved nothing, and so can hand over nothing.
    Unknown,
}

struct QueuedPublish {
    reply: Reply,
    /// Of its acknowledgements.
    results: Vec<StatusCode>,
    /// When the client gives up on it.
    deadline: Option<Instant>,
}

/// What one publish response carries.
struct Delivery {
    subscription_id: u32,
    message: NotificationMessage,
    available: Vec<u32>,
    has_more: bool,
}

pub(super) struct Subscriber {
    pub owner: Owner,
    pub subscriptions: Vec<Subscription>,
    waiting: VecDeque<QueuedPublish>,
    /// To be sent, for subscriptions that have expired or been transferred.
    status_changes: VecDeque<Delivery>,
}

impl Subscriber {
    pub(super) fn new(owner: Owner) -> Subscriber {
        Subscriber {
            owner,
            subscriptions: Vec::new(),
            waiting: VecDeque::new(),
            status_changes: VecDeque::new(),
        }
    }

    /// Any use of a subscription keeps it alive.
    pub(super) fn get(&mut self, id: u32) -> Result<&mut Subscription, StatusCode> {
        let mut all = self.subscriptions.iter_mut();
        let found = all
            .find(|subscription| subscription.id == id)
            .ok_or(StatusCode::BadSubscriptionIdInvalid)?;
        found.touch();
        Ok(found)
    }

    pub(super) fn remove(&mut self, id: u32) -> Option<Subscription> {
        let place = self.subscriptions.iter().position(|one| one.id == id)?;
        Some(self.subscriptions.remove(place))
    }

    /// Removes a subscription that the client did not delete, and tells it so.
    pub(super) fn remove_and_notify(
        &mut self,
        id: u32,
        status: StatusCode,
    ) -> Option<Subscription> {
        let subscription = self.remove(id)?;
        if self.status_changes.len() == limits::SUBSCRIPTIONS_PER_SESSION {
            self.status_changes.pop_front();
        }
        self.status_changes.push_back(Delivery {
            subscription_id: id,
            message: subscription.status_change(status),
            available: Vec::new(),
            has_more: false,
        });
        Some(subscription)
    }

    pub(super) fn take_request(&mut self, request: PublishRequest, reply: Reply, now: Instant) {
        let acknowledgements = request.subscription_acknowledgements.unwrap_or_default();
        if acknowledgements.len() > limits::ITEMS_PER_CALL {
            return reply.fail(StatusCode::BadTooManyOperations);
        }
        let mut results = Vec::new();
        for acknowledged in acknowledgements {
            let subscription = self.get(acknowledged.subscription_id);
            results.push(status_of(
                subscription.and_then(|found| found.acknowledge(acknowledged.sequence_number)),
            ));
        }
        let timeout_hint = Duration::from_millis(request.request_header.timeout_hint.into());
        let deadline = (!timeout_hint.is_zero()).then(|| now + timeout_hint);
        self.waiting.push_back(QueuedPublish {
            reply,
            results,
            deadline,
        });
        if self.waiting.len() > limits::PUBLISH_REQUESTS
            && let Some(oldest) = self.waiting.pop_front()
        {
            oldest.reply.fail(StatusCode::BadTooManyPublishRequests);
        }
        self.answer(now);
    }

    /// Answers the waiting requests that a test picks, and returns how many.
    fn refuse_if(
        &mut self,
        status: StatusCode,
        is_picked: impl Fn(&QueuedPublish) -> bool,
    ) -> usize {
        let before = self.waiting.len();
        self.waiting.retain(|waiting| {
            if is_picked(waiting) {
                waiting.reply.fail(status);
            }
            !is_picked(waiting)
        });
        before - self.waiting.len()
    }

    pub(super) fn refuse_all(&mut self, status: StatusCode) {
        self.refuse_if(status, |_| true);
    }

    pub(super) fn cancel(&mut self, handle: u32) -> usize {
        self.refuse_if(StatusCode::BadRequestCancelledByClient, |waiting| {
            waiting.reply.handle == handle
        })
    }

    pub(super) fn tick(&mut self, pass: &SamplingPass) {
        for subscription in &mut self.subscriptions {
            subscription.items.sample(pass);
            subscription.cycle(pass.now);
        }
        self.answer(pass.now);
        let expired = self.subscriptions.iter().filter(|one| one.has_expired());
        for id in expired.map(|one| one.id).collect::<Vec<_>>() {
            self.remove_and_notify(id, StatusCode::BadTimeout);
        }
    }

    /// Uses the waiting requests for whatever is due.
    pub(super) fn answer(&mut self, now: Instant) {
        // A message must not be spent on a request whose answer no one would take.
        self.refuse_if(StatusCode::BadTimeout, |waiting| {
            waiting.reply.is_closed() || waiting.deadline.is_some_and(|deadline| now >= deadline)
        });
        if !self.waiting.is_empty() {
            self.subscriptions.iter_mut().for_each(Subscription::touch);
        }
        while let Some(waiting) = self.waiting.pop_front() {
            // The other half is for the last notification, and for the headers.
            let Some(delivery) = self.next_delivery(waiting.reply.most_bytes / 2, now) else {
                self.waiting.push_front(waiting);
                break;
            };
            waiting.reply.send(PublishResponse {
                response_header: waiting.reply.header(),
                subscription_id: delivery.subscription_id,
                available_sequence_numbers: Some(delivery.available),
                more_notifications: delivery.has_more,
                notification_message: delivery.message,
                results: Some(waiting.results),
                diagnostic_infos: None,
            });
        }
        if self.subscriptions.is_empty() {
            self.refuse_all(StatusCode::BadNoSubscription);
        }
    }

    /// The highest priority goes first, and then the one that has waited longest.
    fn next_delivery(&mut self, bytes: usize, now: Instant) -> Option<Delivery> {
        if let Some(status_change) = self.status_changes.pop_front() {
            return Some(status_change);
        }
        let all = self.subscriptions.iter_mut();
        let due = all.filter(|one| one.due_since.is_some());
        let next = due.min_by_key(|one| (Reverse(one.parameters.priority), one.due_since))?;
        Some(Delivery {
            subscription_id: next.id,
            message: next.publish(bytes, now),
            available: next.available(),
            has_more: next.has_notifications(),
        })
    }
}
