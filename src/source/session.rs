//! One session's life: it keeps the tags' values up to date, or ends with the reason that it cannot.

use super::items::{ItemNode, Items, Origin, ReadMode, Update};
use super::link::{Link, LinkState};
use super::requests::Requests;
use super::subscribe::Subscriber;

use anyhow::{Result, anyhow, ensure};
use async_opcua::types::StatusCode;
use parking_lot::Mutex;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

const STATUS_INTERVAL: Duration = Duration::from_secs(1);
const RETRY_TAGS: Duration = Duration::from_secs(3);
/// Tags that sent nothing for this long are read, which finds deleted ones and items that the server forgot.
const REREAD_AFTER: Duration = Duration::from_secs(2);
const MOST_REREAD: usize = 5000;

/// Says when a period has passed, and at once if there is no `last` time.
struct Periodic {
    period: Duration,
    last: Option<Instant>,
}

impl Periodic {
    fn new(period: Duration, last: Option<Instant>) -> Periodic {
        Periodic { period, last }
    }

    fn due(&mut self) -> bool {
        let soonest = self.period.mul_f64(0.95);
        let due = self.last.is_none_or(|last| last.elapsed() >= soonest);
        if due {
            self.last = Some(Instant::now());
        }
        due
    }
}

/// Watches a session that works, and yet gives no values.
struct ValueWatchdog {
    last_useful: Instant,
    started: Instant,
    is_reported: bool,
}

impl ValueWatchdog {
    fn new() -> ValueWatchdog {
        ValueWatchdog {
            last_useful: Instant::now(),
            started: Instant::now(),
            is_reported: false,
        }
    }

    /// Fails when it is time to try the other endpoint.
    fn check(&mut self, link: &Link) -> Result<()> {
        let settings = &link.settings;
        if link.gives_values() {
            self.last_useful = Instant::now();
            self.is_reported = false;
            return Ok(());
        }
        let has_recent_heartbeat = link.has_recent_heartbeat(&link.status(), Instant::now());
        if !has_recent_heartbeat
            && self.started.elapsed() < settings.heartbeat_timeout + STATUS_INTERVAL
        {
            return Ok(());
        }
        let cause = if has_recent_heartbeat {
            "all of its tags are Bad"
        } else {
            "its heartbeat tag is still or cannot be read, so the controller may have stopped"
        };
        let has_backup = settings.endpoints.len() > 1;
        ensure!(
            !has_backup || self.last_useful.elapsed() < settings.timeout,
            cause
        );
        if !has_recent_heartbeat && !self.is_reported {
            self.is_reported = true;
            tracing::warn!(source = settings.name, "its values are not used: {cause}");
        }
        Ok(())
    }
}

fn lost(status: StatusCode) -> anyhow::Error {
    match status {
        StatusCode::BadTimeout => anyhow!("the server has stopped answering"),
        status => anyhow!("the connection was lost ({status})"),
    }
}

pub(super) async fn serve(link: &Link, requests: Requests<'_>) -> Result<()> {
    let items = Mutex::new(Items::default());
    requests.adopt_limits().await.map_err(lost)?;
    check_server(link, requests, &items).await?;
    {
        let mut status = link.status.lock();
        status.state = LinkState::Up;
        status.connects += 1;
    }
    let subscriber = Subscriber::new(link, requests, &items);
    tokio::select! {
        biased;
        ended = maintain(link, requests, &items, &subscriber) => ended,
        ended = subscriber.publish() => ended,
    }
}

async fn check_server(link: &Link, requests: Requests<'_>, items: &Mutex<Items>) -> Result<()> {
    let server_status = requests.server_status().await.map_err(lost)?;
    server_status.require_service(&link.settings)?;
    ensure!(
        items
            .lock()
            .update_namespaces(&link.settings.name, server_status.namespaces),
        "the server's namespace indexes have changed"
    );
    let mut status = link.status.lock();
    status.last_heard = Some(Instant::now());
    status.clock_skew = server_status.clock_skew;
    Ok(())
}

/// Goes round the monitored items that have sent nothing, some at a time.
#[derive(Default)]
struct QuietItems {
    resume_after: u32,
}

impl QuietItems {
    fn next(&mut self, items: &mut Items) -> Vec<ItemNode> {
        let mut chosen = items.select(|handle, item| {
            let is_monitored = matches!(item.mode, ReadMode::Monitored(_));
            is_monitored && !std::mem::take(&mut item.notified) && handle > self.resume_after
        });
        chosen.truncate(MOST_REREAD);
        self.resume_after = chosen.get(MOST_REREAD - 1).map_or(0, |last| last.handle);
        chosen
    }
}

/// A batch at a time, since each answer may be large.
async fn read(
    requests: Requests<'_>,
    items: &Mutex<Items>,
    chosen: Vec<ItemNode>,
    max_age: Duration,
) -> Result<Vec<Update>> {
    let mut updates = Vec::new();
    for batch in chosen.chunks(requests.batch.get()) {
        let nodes = batch.iter().map(|chosen| chosen.node.clone());
        let values = requests.values_within(nodes, max_age).await.map_err(lost)?;
        let items = items.lock();
        for (chosen, value) in batch.iter().zip(&values) {
            updates.extend(items.updates(chosen.handle, value));
        }
    }
    Ok(updates)
}

async fn maintain(
    link: &Link,
    requests: Requests<'_>,
    items: &Mutex<Items>,
    subscriber: &Subscriber<'_>,
) -> Result<()> {
    let mut tags = link.tags.subscribe();
    let mut retry = Periodic::new(RETRY_TAGS, None);
    let mut poll = Periodic::new(link.settings.interval, None);
    let mut reread = Periodic::new(REREAD_AFTER, Some(Instant::now()));
    let mut tags_changed = true;
    let mut quiet = QuietItems::default();
    // The subscription itself would be no fresher, so no server need ask its device.
    let cached_age = REREAD_AFTER.max(link.settings.interval);
    let mut watchdog = ValueWatchdog::new();
    loop {
        let round = tokio::time::Instant::now();
        if tags_changed {
            let current = tags.borrow_and_update().clone();
            items.lock().sync(&link.settings.name, &current);
        }
        if retry.due() || tags_changed {
            subscriber.monitor_pending().await.map_err(lost)?;
        }
        let polled = items.lock().select(|_, item| {
            item.notified &= item.mode != ReadMode::Polled;
            item.mode == ReadMode::Polled
        });
        let any_polled = !polled.is_empty();
        let mut updates = Vec::new();
        if poll.due() {
            updates.extend(read(requests, items, polled, Duration::ZERO).await?);
        }
        if reread.due() {
            let chosen = quiet.next(&mut items.lock());
            updates.extend(read(requests, items, chosen, cached_age).await?);
        }
        // The namespaces are checked after the read and before its values are used.
        check_server(link, requests, items).await?;
        items.lock().deliver(link, updates, Origin::Read);
        ensure!(
            !subscriber.has_timed_out(),
            "the session lives, but its subscription has gone silent"
        );
        watchdog.check(link)?;
        check_units(link, requests, items).await;

        let period = if any_polled {
            link.settings.interval.min(STATUS_INTERVAL)
        } else {
            STATUS_INTERVAL
        };
        tags_changed = tokio::time::timeout_at(round + period, tags.changed())
            .await
            .is_ok();
    }
}

/// Compares some tags' own EngineeringUnits with the config, each tag once.
async fn check_units(link: &Link, requests: Requests<'_>, items: &Mutex<Items>) {
    let mut tags = Vec::new();
    let chosen = items.lock().select(|_, item| {
        let chosen = tags.len() < requests.batch.get()
            && item.mode != ReadMode::Pending
            && !item.tags[0].unit_checked.swap(true, Relaxed);
        tags.extend(chosen.then(|| item.tags[0].clone()));
        chosen
    });
    let nodes: Vec<_> = chosen.into_iter().map(|chosen| chosen.node).collect();
    for (tag, label) in tags.iter().zip(requests.units(&nodes).await) {
        if let Some((unit, label)) = tag.unit.zip(label)
            && unit.agrees_with(&label) == Some(false)
        {
            tracing::warn!(
                source = link.settings.name,
                node = tag.node,
                "the config gives the unit {}, but the tag's EngineeringUnits say {label:?}",
                unit.label()
            );
        }
    }
}
