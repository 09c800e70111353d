//! Keeps a session's tags subscribed. A subscription that fails is made again, and where that keeps failing they are polled.

mod bursts;
mod monitor;
mod publish;
mod sequence;

use super::items::{Items, ReadMode, Update};
use super::link::{Link, LiveTag};
use super::requests::Requests;
use crate::config::settings::SourceSettings;
use anyhow::{Result, anyhow, bail};
use bursts::MoreMessages;
use parking_lot::Mutex;
use publish::{PublishRequests, Receiver};
use sequence::Sequence;
use std::collections::BTreeMap;
use std::convert::Infallible;
use std::sync::Arc;
use std::time::{Duration, Instant};
use tokio::sync::Notify;
use tokio::time::{sleep, timeout};

const RETRY_TAGS: Duration = Duration::from_secs(3);
const RETRY_PAUSE: Duration = Duration::from_millis(200);
/// After so many failures in a row, the tags are polled for a while.
const MOST_FAILURES: u32 = 3;
/// A subscription that has given values for this long starts the count again.
const STABLE_AFTER: Duration = Duration::from_secs(20);
const FIRST_FALLBACK: Duration = Duration::from_secs(15);
const LONGEST_FALLBACK: Duration = Duration::from_secs(600);
const LOG_INTERVAL: Duration = Duration::from_secs(600);

/// What one message holds.
struct Content {
    updates: Vec<Update>,
    more: MoreMessages,
}

struct Subscription {
    heard: Instant,
    /// The longest that it should go without a message.
    keep_alive: Duration,
    sequence: Sequence<Content>,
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
    delivered: Notify,
    pub items_changed: Notify,
}

impl<'a> Subscriber<'a> {
    pub(super) fn new(link: &'a Link, requests: Requests<'a>, items: &'a Mutex<Items>) -> Self {
        Subscriber {
            link,
            requests,
            items,
            subscriptions: Mutex::default(),
            created: Notify::new(),
            delivered: Notify::new(),
            items_changed: Notify::new(),
        }
    }

    pub(super) async fn run(&self) -> Infallible {
        let source = &self.link.settings.name;
        let mut requests = PublishRequests::new(self.requests.session);
        let mut failures = 0;
        let mut last_logged: Option<Instant> = None;
        loop {
            let cause = tokio::select! {
                cause = self.until_failure(&mut requests) => format!("{cause:#}"),
                never = self.await_stability(&mut failures) => match never {},
            };
            self.unsubscribe().await;
            sleep(RETRY_PAUSE).await;
            // Then the subscription is not at fault, and the session's end is about to be reported.
            if self.requests.session.has_ended() {
                return std::future::pending().await;
            }
            failures += 1;
            if failures == MOST_FAILURES {
                tracing::warn!(
                    source,
                    "the subscription keeps failing ({cause}), so the tags are polled. It is tried again from time to time"
                );
            } else if failures == 1 && last_logged.is_none_or(|it| it.elapsed() > LOG_INTERVAL) {
                tracing::warn!(
                    source,
                    "the subscription failed ({cause}), and is made again"
                );
                last_logged = Some(Instant::now());
            }
            let fallbacks = failures.checked_sub(MOST_FAILURES);
            self.link.status.lock().polled_because = fallbacks.map(|_| cause);
            if let Some(count) = fallbacks {
                let pause = FIRST_FALLBACK.saturating_mul(2_u32.saturating_pow(count));
                sleep(pause.min(LONGEST_FALLBACK)).await;
            }
        }
    }

    async fn await_stability(&self, failures: &mut u32) -> Infallible {
        self.delivered.notified().await;
        sleep(STABLE_AFTER).await;
        *failures = 0;
        if self.link.status.lock().polled_because.take().is_some() {
            let source = &self.link.settings.name;
            tracing::info!(source, "the subscription works again");
        }
        std::future::pending().await
    }

    async fn until_failure(&self, requests: &mut PublishRequests<'a>) -> anyhow::Error {
        let Err(cause) = tokio::select! {
            biased;
            ended = self.keep_items_monitored() => ended,
            ended = Receiver::new(self, requests).run() => ended,
        };
        cause
    }

    async fn keep_items_monitored(&self) -> Result<Infallible> {
        loop {
            let monitored = self.monitor_pending().await;
            monitored.map_err(|status| anyhow!("it cannot be set up: {status}"))?;
            tokio::select! {
                () = self.items_changed.notified() => {}
                () = sleep(RETRY_TAGS) => {}
            }
        }
    }

    /// Waits until each item has had a value from its subscription.
    async fn await_values(&self) -> Result<()> {
        loop {
            let (lacking, refused) = {
                let items = self.items.lock();
                let lacking = items.select(|_, item| !item.is_notified).len();
                let refused = items.select(|_, item| item.mode == ReadMode::Polled).len();
                (lacking, refused)
            };
            match lacking {
                0 => return Ok(()),
                _ if lacking == refused => bail!("the server refuses it for {refused} tags"),
                _ => sleep(Duration::from_millis(20)).await,
            }
        }
    }
}

/// Subscribes to some tags as the gateway would, until each has had a value. They name their namespaces by index.
pub(crate) async fn try_subscription(
    settings: &SourceSettings,
    requests: Requests<'_>,
    tags: &[Arc<LiveTag>],
) -> Result<()> {
    let link = Link::new(settings.clone());
    let mut items = Items::default();
    items.sync(&link, tags, Instant::now());
    let items = Mutex::new(items);
    let subscriber = Subscriber::new(&link, requests, &items);
    let mut publish_requests = PublishRequests::new(requests.session);
    let time_limit = 2 * settings.interval + link.silence_limit();
    tokio::select! {
        cause = subscriber.until_failure(&mut publish_requests) => Err(cause),
        outcome = timeout(time_limit, subscriber.await_values()) => {
            outcome.unwrap_or_else(|_| Err(anyhow!("not every tag's value came in {} s", time_limit.as_secs())))
        }
    }
}
