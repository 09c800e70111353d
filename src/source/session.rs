//! One session's life: it keeps the tags' values true, or ends with the reason that it cannot.

use super::items::{Chosen, Items, Route, Update, Watch};
use super::link::{Link, LinkState};
use super::requests::Requests;
use super::subscribe::Subscriber;

use anyhow::{Result, anyhow, ensure};
use opcua::types::StatusCode;
use parking_lot::Mutex;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

const PULSE: Duration = Duration::from_secs(1);
const RETRY_TAGS: Duration = Duration::from_secs(3);
/// Tags that sent nothing for this long are read, which finds deleted ones and items that the server forgot.
const READ_BACK: Duration = Duration::from_secs(2);
const MOST_READ_BACK: usize = 5000;

/// Says when a period has passed, and at once the first time.
struct Every(Duration, Option<Instant>);

impl Every {
    fn due(&mut self) -> bool {
        let due = self
            .1
            .is_none_or(|last| last.elapsed() >= self.0.mul_f64(0.95));
        if due {
            self.1 = Some(Instant::now());
        }
        due
    }
}

/// Watches a session that works, and yet gives no values.
struct Health {
    last_useful: Instant,
    started: Instant,
    is_reported: bool,
}

impl Health {
    fn new() -> Health {
        Health {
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
        let is_beating = link.is_beating(&link.status(), Instant::now());
        if !is_beating && self.started.elapsed() < settings.heartbeat_timeout + PULSE {
            return Ok(());
        }
        let cause = if is_beating {
            "all of its tags are Bad"
        } else {
            "its heartbeat tag is still or cannot be read, so the controller may have stopped"
        };
        let has_backup = settings.endpoints.len() > 1;
        ensure!(
            !has_backup || self.last_useful.elapsed() < settings.timeout,
            cause
        );
        if !is_beating && !self.is_reported {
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
    pulse(link, requests, &items).await?;
    {
        let mut status = link.status.lock();
        (status.state, status.connects) = (LinkState::Up, status.connects + 1);
    }
    let subscriber = Subscriber::new(link, requests, &items);
    tokio::select! {
        biased;
        ended = maintain(link, requests, &items, &subscriber) => ended,
        ended = subscriber.publish() => ended,
    }
}

async fn pulse(link: &Link, requests: Requests<'_>, items: &Mutex<Items>) -> Result<()> {
    let pulse = requests.pulse().await.map_err(lost)?;
    pulse.require_service(&link.settings)?;
    ensure!(
        items.lock().follow(&link.settings.name, pulse.namespaces),
        "the server's namespace indexes have changed"
    );
    let mut status = link.status.lock();
    (status.last_heard, status.clock_skew) = (Some(Instant::now()), pulse.clock_skew);
    Ok(())
}

/// Goes round the monitored items that have sent nothing, some at a time.
#[derive(Default)]
struct QuietItems {
    resume_after: u32,
}

impl QuietItems {
    fn next(&mut self, items: &mut Items) -> Vec<Chosen> {
        let mut chosen = items.select(|handle, item| {
            let is_monitored = matches!(item.watch, Watch::Monitored(_));
            is_monitored && !std::mem::take(&mut item.notified) && handle > self.resume_after
        });
        chosen.truncate(MOST_READ_BACK);
        self.resume_after = chosen.get(MOST_READ_BACK - 1).map_or(0, |last| last.handle);
        chosen
    }
}

/// A batch at a time, since each answer may be large.
async fn read(
    requests: Requests<'_>,
    items: &Mutex<Items>,
    chosen: Vec<Chosen>,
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
    let (mut retry, mut poll) = (Every(RETRY_TAGS, None), Every(link.settings.interval, None));
    let mut read_back = Every(READ_BACK, Some(Instant::now()));
    let mut tags_changed = true;
    let mut quiet = QuietItems::default();
    // The subscription itself would be no fresher, so no server need ask its device.
    let cached_age = READ_BACK.max(link.settings.interval);
    let mut health = Health::new();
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
            item.notified &= item.watch != Watch::Polled;
            item.watch == Watch::Polled
        });
        let any_polled = !polled.is_empty();
        let mut updates = Vec::new();
        if poll.due() {
            updates.extend(read(requests, items, polled, Duration::ZERO).await?);
        }
        if read_back.due() {
            let chosen = quiet.next(&mut items.lock());
            updates.extend(read(requests, items, chosen, cached_age).await?);
        }
        // The namespaces are checked after the read and before its values are used.
        pulse(link, requests, items).await?;
        items.lock().deliver(link, updates, Route::Read);
        ensure!(
            !subscriber.has_gone_quiet(),
            "the session lives, but its subscription has gone silent"
        );
        health.check(link)?;
        check_units(link, requests, items).await;

        let period = if any_polled {
            link.settings.interval.min(PULSE)
        } else {
            PULSE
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
            && item.watch != Watch::Pending
            && !item.tags[0].unit_checked.swap(true, Relaxed);
        tags.extend(chosen.then(|| item.tags[0].clone()));
        chosen
    });
    let nodes: Vec<_> = chosen.into_iter().map(|chosen| chosen.node).collect();
    for (tag, label) in tags
        .iter()
        .zip(requests.units(&nodes).await.unwrap_or_default())
    {
        if let Some((unit, label)) = tag
            .unit
            .zip(label)
            .filter(|(unit, label)| unit.agrees_with(label) == Some(false))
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
