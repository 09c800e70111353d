//! One subscription: its publishing cycle, its lifetime, and the messages that it keeps to send again.

use super::items::{Items, Notifications};
use crate::server::limits;
use opcua::types::{
    DataChangeNotification, DateTime, EventNotificationList, ExtensionObject, NotificationMessage,
    StatusChangeNotification, StatusCode,
};
use std::collections::VecDeque;
use std::time::Duration;
use tokio::time::Instant;

const SLOWEST_PUBLISHING: Duration = Duration::from_secs(3600);
const LONGEST_SILENCE: Duration = Duration::from_secs(60);
const LONGEST_LIFE: Duration = Duration::from_secs(3600);

/// A subscription's settings as a client asks for them.
pub(super) struct Wishes {
    pub interval_millis: f64,
    pub keep_alive_count: u32,
    pub lifetime_count: u32,
    pub notifications: u32,
    pub priority: u8,
}

/// The same as granted. The counts are of intervals.
#[derive(Clone, Copy, Debug)]
pub(super) struct Terms {
    pub interval: Duration,
    pub keep_alive_count: u32,
    pub lifetime_count: u32,
    notifications: usize,
    pub priority: u8,
}

impl From<Wishes> for Terms {
    fn from(wishes: Wishes) -> Terms {
        let interval = limits::revise(
            wishes.interval_millis,
            limits::FASTEST_PUBLISHING,
            SLOWEST_PUBLISHING,
        );
        let count_in = |time: Duration| (time.as_millis() / interval.as_millis()) as u32;
        let keep_alive_count = wishes
            .keep_alive_count
            .min(count_in(LONGEST_SILENCE))
            .max(1);
        Terms {
            interval,
            keep_alive_count,
            lifetime_count: wishes
                .lifetime_count
                .min(count_in(LONGEST_LIFE))
                .max(3 * keep_alive_count),
            notifications: match wishes.notifications as usize {
                0 => limits::NOTIFICATIONS_PER_MESSAGE,
                count => count.min(limits::NOTIFICATIONS_PER_MESSAGE),
            },
            priority: wishes.priority,
        }
    }
}

struct Sent {
    message: NotificationMessage,
    notifications: usize,
}

pub(super) struct Subscription {
    pub id: u32,
    pub terms: Terms,
    pub is_publishing: bool,
    pub items: Items,
    next_cycle: Instant,
    /// Cycles until a keep-alive is due. The first cycle sends one.
    quiet_left: u32,
    /// Cycles with no sign of the client.
    neglected: u32,
    /// Since when it has had a message to send and no request to answer with it.
    pub due_since: Option<Instant>,
    next_sequence: u32,
    sent: VecDeque<Sent>,
}

impl Subscription {
    pub(super) fn new(id: u32, terms: Terms, is_publishing: bool, now: Instant) -> Subscription {
        Subscription {
            id,
            terms,
            is_publishing,
            items: Items::default(),
            next_cycle: now + terms.interval,
            quiet_left: 1,
            neglected: 0,
            due_since: None,
            next_sequence: 1,
            sent: VecDeque::new(),
        }
    }

    pub(super) fn modify(&mut self, terms: Terms, now: Instant) {
        self.terms = terms;
        self.next_cycle = self.next_cycle.min(now + terms.interval);
        self.quiet_left = self.quiet_left.min(terms.keep_alive_count);
    }

    /// The client has shown that it is there.
    pub(super) fn touch(&mut self) {
        self.neglected = 0;
    }

    pub(super) fn has_expired(&self) -> bool {
        self.neglected >= self.terms.lifetime_count
    }

    pub(super) fn deadline(&self) -> Instant {
        self.items
            .deadline
            .map_or(self.next_cycle, |sample| sample.min(self.next_cycle))
    }

    pub(super) fn has_news(&self) -> bool {
        self.is_publishing && self.items.has_news()
    }

    /// Runs the publishing cycle if it is time. One that was missed is not made up.
    pub(super) fn cycle(&mut self, now: Instant) {
        if now < self.next_cycle {
            return;
        }
        self.next_cycle += self.terms.interval;
        if self.next_cycle <= now {
            self.next_cycle = now + self.terms.interval;
        }
        self.neglected += 1;
        self.quiet_left = self.quiet_left.saturating_sub(1);
        if self.has_news() || self.quiet_left == 0 {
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
    pub(super) fn farewell(&self, status: StatusCode) -> NotificationMessage {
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
        if self.has_news() {
            let notifications = self.items.collect(self.terms.notifications, bytes);
            let count = notifications.count();
            message.notification_data = Some(wrap(notifications));
            self.next_sequence = self.next_sequence.checked_add(1).unwrap_or(1);
            self.keep(Sent {
                message: message.clone(),
                notifications: count,
            });
        }
        self.quiet_left = self.terms.keep_alive_count;
        self.due_since = self.has_news().then_some(now);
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
        self.sent
            .iter()
            .map(|sent| sent.message.sequence_number)
            .collect()
    }

    fn place_of(&self, sequence: u32) -> Option<usize> {
        self.sent
            .iter()
            .position(|sent| sent.message.sequence_number == sequence)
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
