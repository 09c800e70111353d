//! Keeps Publish requests waiting at the server, and passes on the values that come back.

use super::bursts::{Bursts, MoreMessages};
use super::sequence::{Message, Stamp};
use super::{Content, Subscriber};
use crate::opcua::client::{Answer, Client, Pipeline, Ticket};
use crate::source::items::{Origin, Update};
use crate::source::value::bare_code;
use anyhow::{Result, anyhow, bail, ensure};
use async_opcua::types::{
    DataChangeNotification, EventNotificationList, NotificationMessage, PublishRequest,
    RepublishRequest, StatusChangeNotification, StatusCode, SubscriptionAcknowledgement,
};
use std::collections::{BTreeMap, BTreeSet};
use std::convert::Infallible;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::time::{Duration, Instant};
use tokio::time::{sleep, sleep_until};

const DEPTH: usize = 3;
const PUBLISH_HINT: Duration = Duration::from_secs(600);
/// After a refused request, so that a server that refuses them all is not hammered.
const REFUSAL_PAUSE: Duration = Duration::from_millis(50);
const CHECK_INTERVAL: Duration = Duration::from_millis(500);
/// When the whole link is silent for this long, the server is busy or gone, and no subscription is to blame.
const LINK_PAUSE: Duration = Duration::from_secs(2);

/// A session's Publish requests. They outlast a subscription, since the next one's messages answer them.
pub(super) struct PublishRequests<'a> {
    pipeline: Pipeline<'a, PublishRequest>,
    /// Those that the server is thought to hold.
    waiting: BTreeSet<Ticket>,
    depth: usize,
    acknowledgements: Vec<SubscriptionAcknowledgement>,
    /// When one was last sent or answered.
    last_moved: Instant,
}

impl<'a> PublishRequests<'a> {
    pub(super) fn new(session: &'a Client) -> PublishRequests<'a> {
        PublishRequests {
            pipeline: session.pipeline(),
            waiting: BTreeSet::new(),
            depth: DEPTH,
            acknowledgements: Vec::new(),
            last_moved: Instant::now(),
        }
    }

    /// `keep_alive` is the longest that the server should hold them all.
    async fn top_up(&mut self, keep_alive: Duration) -> Result<()> {
        // Their answers may have been lost, and then the server has none left.
        if self.last_moved.elapsed() > keep_alive {
            self.waiting.pop_first();
        }
        while self.waiting.len() < self.depth {
            let request = PublishRequest {
                subscription_acknowledgements: Some(std::mem::take(&mut self.acknowledgements)),
                ..Default::default()
            };
            let ticket = self.pipeline.send(request, PUBLISH_HINT).await?;
            self.waiting.insert(ticket);
            self.last_moved = Instant::now();
        }
        Ok(())
    }

    fn note(&mut self, answer: &Answer<PublishRequest>) {
        self.last_moved = Instant::now();
        self.waiting.remove(&answer.ticket);
        // A server takes them in turn, so it holds no earlier one.
        if answer.response.is_ok() {
            self.waiting.retain(|ticket| *ticket > answer.ticket);
        }
    }
}

/// One try at subscribing, from the side of its messages.
pub(super) struct Receiver<'r, 'a> {
    subscriber: &'r Subscriber<'a>,
    requests: &'r mut PublishRequests<'a>,
    /// A failure of this request or an earlier one is that of an earlier try.
    inherited: Ticket,
    republishing: Pipeline<'a, RepublishRequest>,
    missing: BTreeMap<Ticket, SubscriptionAcknowledgement>,
    bursts: Bursts,
}

fn digest(message: &NotificationMessage, updates: &[Update]) -> Option<u64> {
    let mut hasher = DefaultHasher::new();
    message.publish_time.ticks().hash(&mut hasher);
    for update in updates {
        update.handle.hash(&mut hasher);
        update.received.number().map(f64::to_bits).hash(&mut hasher);
    }
    (!message.publish_time.is_null()).then(|| hasher.finish())
}

impl<'r, 'a> Receiver<'r, 'a> {
    pub(super) fn new(
        subscriber: &'r Subscriber<'a>,
        requests: &'r mut PublishRequests<'a>,
    ) -> Receiver<'r, 'a> {
        requests.acknowledgements.clear();
        Receiver {
            inherited: requests.pipeline.last_ticket(),
            republishing: subscriber.requests.session.pipeline(),
            subscriber,
            requests,
            missing: BTreeMap::new(),
            bursts: Bursts::default(),
        }
    }

    /// It ends only when a subscription has failed.
    pub(super) async fn run(mut self) -> Result<Infallible> {
        loop {
            let now = Instant::now();
            self.check_silence(now)?;
            self.ask_for_missing(now).await?;
            for updates in Vec::from_iter(self.bursts.take_due(now)) {
                self.subscriber.deliver(updates);
            }
            if let Some(keep_alive) = self.subscriber.shortest_keep_alive() {
                self.requests.top_up(keep_alive).await?;
            }
            let due = self.next_due(now);
            tokio::select! {
                biased;
                answer = self.requests.pipeline.next() => self.take_published(answer?).await?,
                answer = self.republishing.next() => self.take_republished(answer?)?,
                () = self.subscriber.created.notified() => {}
                () = sleep_until(due.into()) => {}
            }
        }
    }

    fn next_due(&self, now: Instant) -> Instant {
        let subscriptions = self.subscriber.subscriptions.lock();
        let gaps = subscriptions
            .values()
            .filter_map(|own| own.sequence.next_due());
        let all = gaps.chain(self.bursts.next_due());
        all.fold(now + CHECK_INTERVAL, Instant::min)
    }

    fn check_silence(&self, now: Instant) -> Result<()> {
        let link = self.subscriber.link;
        let last_heard = link.status.lock().last_heard;
        let is_link_silent = last_heard.is_some_and(|heard| now > heard + LINK_PAUSE);
        for own in self.subscriber.subscriptions.lock().values_mut() {
            if is_link_silent {
                own.heard = now;
            }
            ensure!(
                now <= own.heard + own.keep_alive + link.settings.timeout,
                "it has gone silent"
            );
        }
        Ok(())
    }

    async fn ask_for_missing(&mut self, now: Instant) -> Result<()> {
        let mut overdue = Vec::new();
        for (&subscription_id, own) in self.subscriber.subscriptions.lock().iter_mut() {
            if let Some(sequence_number) = own.sequence.overdue(now)? {
                overdue.push(SubscriptionAcknowledgement {
                    subscription_id,
                    sequence_number,
                });
            }
        }
        for wanted in overdue {
            let request = RepublishRequest {
                subscription_id: wanted.subscription_id,
                retransmit_sequence_number: wanted.sequence_number,
                ..Default::default()
            };
            let time_limit = self.subscriber.link.settings.timeout;
            let ticket = self.republishing.send(request, time_limit).await?;
            // The answer to a request for an earlier message is of no more use.
            self.missing.retain(|_, asked| {
                asked.subscription_id != wanted.subscription_id || *asked == wanted
            });
            self.missing.insert(ticket, wanted);
        }
        Ok(())
    }

    async fn take_published(&mut self, answer: Answer<PublishRequest>) -> Result<()> {
        self.requests.note(&answer);
        let failure = match answer.response {
            Ok(response) => {
                let more = response.more_notifications;
                return self.take(
                    response.subscription_id,
                    response.notification_message,
                    more,
                );
            }
            Err(_) if answer.ticket <= self.inherited => return Ok(()),
            Err(failure) => failure,
        };
        let batch = self.subscriber.requests.batch;
        match bare_code(failure.status) {
            StatusCode::BadTooManyPublishRequests => {
                self.requests.depth = (self.requests.depth - 1).max(1);
            }
            StatusCode::BadTimeout => {}
            StatusCode::BadResponseTooLarge | StatusCode::BadEncodingLimitsExceeded => {
                batch.limit(batch.get() / 2);
                bail!(failure);
            }
            _ => bail!(failure),
        }
        sleep(REFUSAL_PAUSE).await;
        Ok(())
    }

    fn take_republished(&mut self, answer: Answer<RepublishRequest>) -> Result<()> {
        let Some(asked) = self.missing.remove(&answer.ticket) else {
            return Ok(());
        };
        let id = asked.subscription_id;
        match answer.response {
            // It does not say whether the message was one of several.
            Ok(response) if has_data(&response.notification_message) => {
                return self.take(id, response.notification_message, false);
            }
            Ok(_) => {}
            Err(failure) => tracing::debug!("a notification is not sent again: {failure}"),
        }
        if let Some(own) = self.subscriber.subscriptions.lock().get_mut(&id) {
            own.sequence
                .note_unavailable(asked.sequence_number, Instant::now());
        }
        self.pass_on(id);
        Ok(())
    }

    fn take(&mut self, id: u32, message: NotificationMessage, has_more: bool) -> Result<()> {
        self.subscriber.link.note_heard();
        let mut subscriptions = self.subscriber.subscriptions.lock();
        // It is an earlier try's, or its creation has not been answered yet and it has no items.
        let Some(subscription) = subscriptions.get_mut(&id) else {
            return Ok(());
        };
        subscription.heard = Instant::now();
        let message_limit = subscription.message_limit;
        drop(subscriptions);

        let content = self.content_of(&message, has_more, message_limit)?;
        let stamp = Stamp {
            number: message.sequence_number,
            digest: digest(&message, &content.updates),
        };
        let content = has_data(&message).then_some(content);
        if content.is_some() {
            let acknowledgement = SubscriptionAcknowledgement {
                subscription_id: id,
                sequence_number: stamp.number,
            };
            self.requests.acknowledgements.push(acknowledgement);
        }
        if let Some(own) = self.subscriber.subscriptions.lock().get_mut(&id) {
            own.sequence.add(Message { stamp, content })?;
        }
        self.pass_on(id);
        Ok(())
    }

    /// Gives the items all that has no message missing before it.
    fn pass_on(&mut self, id: u32) {
        let (now, subscriber) = (Instant::now(), self.subscriber);
        let mut subscriptions = subscriber.subscriptions.lock();
        let Some(own) = subscriptions.get_mut(&id) else {
            return;
        };
        let messages = Vec::from_iter(std::iter::from_fn(|| own.sequence.take(now)));
        let vouched_until = now + own.keep_alive + subscriber.link.settings.timeout;
        drop(subscriptions);
        for message in messages {
            subscriber.items.lock().vouch(id, vouched_until);
            if let Some(Content { updates, more }) = message.content
                && let Some(whole) = self.bursts.add(id, updates, more, now)
            {
                subscriber.deliver(whole);
            }
        }
    }

    fn content_of(
        &self,
        message: &NotificationMessage,
        has_more: bool,
        message_limit: usize,
    ) -> Result<Content> {
        let mut changes = Vec::new();
        for notification in message.notification_data.iter().flatten() {
            if let Some(change) = notification.inner_as::<StatusChangeNotification>() {
                bail!("the server ended it ({})", change.status);
            } else if let Some(change) = notification.inner_as::<DataChangeNotification>() {
                changes.extend(change.monitored_items.iter().flatten());
            } else if !notification.inner_is::<EventNotificationList>() {
                return Err(anyhow!("a notification cannot be decoded"));
            }
        }
        let more = if has_more {
            MoreMessages::Announced
        } else if changes.len() == message_limit {
            MoreMessages::Possible
        } else {
            MoreMessages::None
        };
        // Only the latest of an item counts, which also bounds what one message can cost.
        let latest: BTreeMap<_, _> = changes
            .into_iter()
            .map(|change| (change.client_handle, &change.value))
            .collect();
        let items = self.subscriber.items.lock();
        let updates = latest
            .into_iter()
            .flat_map(|(handle, value)| items.updates(handle, value));
        Ok(Content {
            updates: updates.collect(),
            more,
        })
    }
}

fn has_data(message: &NotificationMessage) -> bool {
    message.notification_data.iter().flatten().next().is_some()
}

impl Subscriber<'_> {
    fn deliver(&self, updates: Vec<Update>) {
        let (origin, now) = (Origin::Notification, Instant::now());
        self.items.lock().deliver(self.link, updates, origin, now);
        self.delivered.notify_waiters();
    }

    fn shortest_keep_alive(&self) -> Option<Duration> {
        let subscriptions = self.subscriptions.lock();
        subscriptions.values().map(|own| own.keep_alive).min()
    }
}
