//! One subscription: its publishing cycle, its lifetime, and the messages that it keeps to send again.

use super::items::{Items, Notifications};
use crate::opcua::server::limits;
use async_opcua::types::{
    DataChangeNotification, DateTime, EventNotificationList, ExtensionObject, NotificationMessage,
    StatusChangeNotification, StatusCode,
};
use std::collections::VecDeque;
use std::time::Duration;
use tokio::time::Instant;

const SLOWEST_PUBLISHING: Duration = Duration::from_secs(3600);
const LONGEST_KEEP_ALIVE: Duration = Duration::from_secs(60);
const LONGEST_LIFETIME: Duration = Duration::from_secs(3600);

/// A subscription's settings as a client asks for them.
pub(super) struct RequestedParameters {
    pub interval_millis: f64,
    pub keep_alive_count: u32,
    pub lifetime_count: u32,
    pub notifications: u32,
    pub priority: u8,
}

/// The same as granted. The counts are of intervals.
#[derive(Clone, Copy, Debug)]
pub(super) struct RevisedParameters {
    pub interval: Duration,
    pub keep_alive_count: u32,
    pub lifetime_count: u32,
    notifications: usize,
    pub priority: u8,
}

impl From<RequestedParameters> for RevisedParameters {
    fn from(requested: RequestedParameters) -> RevisedParameters {
        let interval = limits::revise(
            requested.interval_millis,
            limits::FASTEST_PUBLISHING,
            SLOWEST_PUBLISHING,
        );
        let count_in = |time: Duration| (time.as_millis() / interval.as_millis()) as u32;
        let most_keep_alive = count_in(LONGEST_KEEP_ALIVE);
        let keep_alive_count = requested.keep_alive_count.min(most_keep_alive).max(1);
        let lifetime_count = requested.lifetime_count.min(count_in(LONGEST_LIFETIME));
        RevisedParameters {
            interval,
            keep_alive_count,
            lifetime_count: lifetime_count.max(3 * keep_alive_count),
            notifications: limits::revise_count(
                requested.notifications,
                limits::NOTIFICATIONS_PER_MESSAGE,
            ),
            priority: requested.priority,
        }
    }
}

struct Sent {
    message: NotificationMessage,
    notifications: usize,
}

pub(super) struct Subscription {
    pub id: u32,
    pub parameters: RevisedParameters,
    pub is_publishing: bool,
    pub items: Items,
    next_cycle: Instant,
    /// Cycles until a keep-alive is due. The first cycle sends one.
    cycles_to_keep_alive: u32,
    /// Cycles with no sign of the client.
    idle_cycles: u32,
    /// Since when it has had a message to send and no request to answer with it.
    pub due_since: Option<Instant>,
    next_sequence: u32,
    sent: VecDeque<Sent>,
}

impl Subscription {
    pub(super) fn new(
        id: u32,
        parameters: RevisedParameters,
        is_publishing: bool,
        now: Instant,
    ) -> Subscription {
        Subscription {
            id,
            parameters,
            is_publishing,
            items: Items::default(),
            next_cycle: now + parameters.interval,
            cycles_to_keep_alive: 1,
            idle_cycles: 0,
            due_since: None,
            next_sequence: 1,
            sent: VecDeque::new(),
        }
    }

    pub(super) fn modify(&mut self, parameters: RevisedParameters, now: Instant) {
        self.parameters = parameters;
        self.next_cycle = self.next_cycle.min(now + parameters.interval);
        self.cycles_to_keep_alive = self.cycles_to_keep_alive.min(parameters.keep_alive_count);
    }

    /// The client has shown that it is there.
    pub(super) fn touch(&mut self) {
        self.idle_cycles = 0;
    }

    pub(super) fn has_expired(&self) -> bool {
        self.idle_cycles >= self.parameters.lifetime_count
    }

    pub(super) fn deadline(&self) -> Instant {
        self.items
            .deadline
            .map_or(self.next_cycle, |sample| sample.min(self.next_cycle))
    }

    pub(super) fn has_notifications(&self) -> bool {
        self.is_publishing && self.items.has_notifications()
    }

    /// Runs the publishing cycle if it is time. One that was missed is not made up.
    pub(super) fn cycle(&mut self, now: Instant) {
        if now < self.next_cycle {
            return;
        }
        self.next_cycle += self.parameters.interval;
        if self.next_cycle <= now {
            self.next_cycle = now + self.parameters.interval;
        }
        self.idle_cycles += 1;
        self.cycles_to_keep_alive = self.cycles_to_keep_alive.saturating_sub(1);
        if self.has_notifications() || self.cycles_to_keep_alive == 0 {
            self.due_since.get_or_insert(now);
        }
    }

    /// One that uses up no sequence number.
    fn keep_alive(&self) -> NotificationMessage {
        NotificationMessage {
            sequence_number: self.next_sequence,
            publish_time: DateTime::now(),
            notification_data: None,
        }
    }

    /// Tells a session that it has lost this subscription.
    pub(super) fn status_change(&self, status: StatusCode) -> NotificationMessage {
        let change = StatusChangeNotification {
            status,
            diagnostic_info: Default::default(),
        };
        NotificationMessage {
            notification_data: Some(vec![ExtensionObject::new(change)]),
            ..self.keep_alive()
        }
    }

    /// The next message, of about `bytes` at most, or a keep-alive.
    pub(super) fn publish(&mut self, bytes: usize, now: Instant) -> NotificationMessage {
        let mut message = self.keep_alive();
        if self.has_notifications() {
            let notifications = self.items.collect(self.parameters.notifications, bytes);
            let count = notifications.count();
            message.notification_data = Some(wrap(notifications));
            self.next_sequence = self.next_sequence.checked_add(1).unwrap_or(1);
            self.keep(Sent {
                message: message.clone(),
                notifications: count,
            });
        }
        self.cycles_to_keep_alive = self.parameters.keep_alive_count;
        self.due_since = self.has_notifications().then_some(now);
        message
    }

    fn keep(&mut self, sent: Sent) {
        self.sent.push_back(sent);
        let notifications =
            |all: &VecDeque<Sent>| all.iter().map(|sent| sent.notifications).sum::<usize>();
        while self.sent.len() > limits::KEPT_MESSAGES
            || notifications(&self.sent) > limits::KEPT_NOTIFICATIONS
        {
            self.sent.pop_front();
        }
    }

    pub(super) fn available(&self) -> Vec<u32> {
        let number = |sent: &Sent| sent.message.sequence_number;
        self.sent.iter().map(number).collect()
    }

    fn place_of(&self, sequence: u32) -> Option<usize> {
        let is_it = |sent: &Sent| sent.message.sequence_number == sequence;
        self.sent.iter().position(is_it)
    }

    pub(super) fn acknowledge(&mut self, sequence: u32) -> Result<(), StatusCode> {
        let place = self
            .place_of(sequence)
            .ok_or(StatusCode::BadSequenceNumberUnknown)?;
        self.sent.remove(place);
        Ok(())
    }

    pub(super) fn republish(&self, sequence: u32) -> Result<NotificationMessage, StatusCode> {
        let place = self
            .place_of(sequence)
            .ok_or(StatusCode::BadMessageNotAvailable)?;
        Ok(self.sent[place].message.clone())
    }
}

fn wrap(Notifications { values, events }: Notifications) -> Vec<ExtensionObject> {
    let mut data = Vec::new();
    if !values.is_empty() {
        data.push(ExtensionObject::new(DataChangeNotification {
            monitored_items: Some(values),
            diagnostic_infos: None,
        }));
    }
    if !events.is_empty() {
        data.push(ExtensionObject::new(EventNotificationList {
            events: Some(events),
        }));
    }
    data
}
