//! One session's life: it keeps the tags' values up to date, or ends with the reason that it cannot.

use super::items::{ItemNode, Items, Origin, ReadMode, Update};
use super::link::{Link, LinkState};
use super::reads::{Kind, Outcome, Planner, ReadId, Request};
use super::requests::{Requests, ServerStatus, namespaces_in};
use super::subscription::Subscriber;
use super::value::bare_code;
use anyhow::{Result, anyhow, ensure};
use async_opcua::types::{DataValue, StatusCode, VariableId};
use futures::StreamExt;
use futures::stream::FuturesUnordered;
use parking_lot::Mutex;
use std::collections::HashSet;
use std::convert::Infallible;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};
use tokio::time::{sleep, sleep_until, timeout};

const CHECK_INTERVAL: Duration = Duration::from_secs(1);
/// A server that works on one slow Read may answer nothing else, so it gets this much beyond `timeout`.
const BUSY_ALLOWANCE: Duration = Duration::from_secs(8);
const LOG_INTERVAL: Duration = Duration::from_secs(600);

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
            && self.started.elapsed() < settings.heartbeat_timeout + CHECK_INTERVAL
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

pub(super) async fn serve(link: &Link, requests: Requests<'_>) -> Result<Infallible> {
    let items = Mutex::new(Items::default());
    let time_limit = link.settings.timeout + BUSY_ALLOWANCE;
    let no_answer = |_| lost(StatusCode::BadTimeout);
    let limits = timeout(time_limit, requests.adopt_limits()).await;
    limits.map_err(no_answer)?.map_err(lost)?;
    let asked = Instant::now();
    let server_status = timeout(time_limit, requests.server_status()).await;
    let server_status = server_status.map_err(no_answer)?.map_err(lost)?;
    let subscriber = Subscriber::new(link, requests, &items);
    let mut reader = Reader {
        link,
        requests,
        items: &items,
        planner: Planner::new(&link.settings, asked.elapsed(), Instant::now()),
        watchdog: ValueWatchdog::new(),
        last_logged: None,
    };
    reader.take_status(server_status)?;
    {
        let mut status = link.status.lock();
        status.state = LinkState::Up;
        status.connects += 1;
    }
    tokio::select! {
        biased;
        ended = reader.run(&subscriber) => ended,
        never = subscriber.run(), if !link.settings.poll => match never {},
        never = keep_checking_units(link, requests, &items) => match never {},
    }
}

struct TagValues {
    items: Vec<ItemNode>,
    sent: Instant,
    /// One for each item, and then the server's namespaces.
    values: Result<Vec<DataValue>, StatusCode>,
}

enum Answer {
    Status(Result<ServerStatus, StatusCode>),
    Tags(TagValues),
}

async fn send(requests: Requests<'_>, request: Request, sent: Instant) -> (ReadId, Answer) {
    if request.kind == Kind::Status {
        return (request.id, Answer::Status(requests.server_status().await));
    }
    let nodes = request.items.iter().map(|item| item.node.clone());
    // They are read after the values and checked before those are used, so that no value is another tag's.
    let nodes = Vec::from_iter(nodes.chain([VariableId::Server_NamespaceArray.into()]));
    let values = TagValues {
        values: requests.values_within(nodes, request.max_age).await,
        items: request.items,
        sent,
    };
    (request.id, Answer::Tags(values))
}

/// Sends a session's Reads, and watches its health.
struct Reader<'a> {
    link: &'a Link,
    requests: Requests<'a>,
    items: &'a Mutex<Items>,
    planner: Planner,
    watchdog: ValueWatchdog,
    /// Of a slow tag.
    last_logged: Option<Instant>,
}

impl Reader<'_> {
    async fn run(&mut self, subscriber: &Subscriber<'_>) -> Result<Infallible> {
        let mut tags = self.link.tags.subscribe();
        tags.mark_changed();
        let mut reads = FuturesUnordered::new();
        let mut next_check = Instant::now();
        loop {
            let due = self.planner.next_due(Instant::now());
            tokio::select! {
                biased;
                Ok(()) = tags.changed() => {
                    let (current, now) = (tags.borrow_and_update().clone(), Instant::now());
                    self.items.lock().sync(self.link, &current, now);
                    self.planner.poll_now(now);
                    subscriber.items_changed.notify_one();
                }
                Some((id, answer)) = reads.next() => self.take(id, answer)?,
                () = sleep_until(due.into()) => {}
            }
            let now = Instant::now();
            if now >= next_check {
                next_check = now + CHECK_INTERVAL;
                self.check(now)?;
            }
            while let Some(request) = self.next_request(now) {
                reads.push(send(self.requests, request, now));
            }
        }
    }

    fn last_heard(&self, now: Instant) -> Instant {
        self.link.status.lock().last_heard.unwrap_or(now)
    }

    fn next_request(&mut self, now: Instant) -> Option<Request> {
        // One place is for the namespaces.
        let batch = (self.requests.batch.get() - 1).max(1);
        let last_heard = self.last_heard(now);
        self.planner
            .next(&mut self.items.lock(), batch, last_heard, now)
    }

    fn check(&mut self, now: Instant) -> Result<()> {
        let settings = &self.link.settings;
        // A backup is better than waiting.
        let allowance = match settings.endpoints.len() {
            1 => BUSY_ALLOWANCE,
            _ => CHECK_INTERVAL,
        };
        if now > self.last_heard(now) + settings.timeout + allowance {
            return Err(lost(StatusCode::BadTimeout));
        }
        self.items.lock().mark_stale(self.link, now);
        self.log_slow_tag(now);
        self.watchdog.check(self.link)
    }

    fn log_slow_tag(&mut self, now: Instant) {
        let items = self.items.lock();
        let handle = self.planner.slow_item.take();
        if let Some(item) = handle.and_then(|handle| items.by_handle.get(&handle))
            && self
                .last_logged
                .is_none_or(|last| now > last + LOG_INTERVAL)
        {
            self.last_logged = Some(now);
            tracing::warn!(
                source = self.link.settings.name,
                node = item.tags[0].node,
                "a tag is slow to read, so it is tried by itself. Check its device, or raise `timeout`"
            );
        }
    }

    fn take(&mut self, id: ReadId, answer: Answer) -> Result<()> {
        let server_status = match answer {
            Answer::Tags(values) => return self.take_values(id, values),
            Answer::Status(server_status) => server_status,
        };
        let outcome = match server_status {
            Ok(_) => Outcome::Answered(&HashSet::new()),
            Err(_) => Outcome::Failed,
        };
        self.planner
            .finish(id, outcome, &mut self.items.lock(), Instant::now());
        match server_status {
            Ok(server_status) => self.take_status(server_status),
            // The link's silence decides that.
            Err(status) if bare_code(status) == StatusCode::BadTimeout => Ok(()),
            Err(status) => Err(lost(status)),
        }
    }

    fn take_status(&self, server_status: ServerStatus) -> Result<()> {
        server_status.require_service(&self.link.settings)?;
        self.take_namespaces(server_status.namespaces)?;
        let mut status = self.link.status.lock();
        status.last_heard = Some(Instant::now());
        status.clock_skew = server_status.clock_skew;
        Ok(())
    }

    fn take_namespaces(&self, namespaces: Vec<String>) -> Result<()> {
        let source = &self.link.settings.name;
        ensure!(
            self.items.lock().update_namespaces(source, namespaces),
            "the server's namespace indexes have changed"
        );
        Ok(())
    }

    /// A refusal may be one device's doing. If the session itself has failed, so does the next read of the status.
    fn take_values(&mut self, id: ReadId, answer: TagValues) -> Result<()> {
        let now = Instant::now();
        let mut values = match answer.values {
            Ok(values) => values,
            Err(status) => {
                tracing::debug!(source = self.link.settings.name, "a read failed ({status})");
                self.planner
                    .finish(id, Outcome::Failed, &mut self.items.lock(), now);
                return Ok(());
            }
        };
        // A server may mark all of a read Bad for one device's sake.
        if let Some(namespaces) = values.pop().filter(|value| !value.status().is_bad()) {
            self.take_namespaces(namespaces_in(namespaces.value))?;
        }
        let mut items = self.items.lock();
        let mut updates: Vec<Update> = Vec::new();
        for (item, value) in answer.items.iter().zip(&values) {
            updates.extend(items.updates(item.handle, value));
        }
        let bad = updates.iter().filter(|update| update.received.is_bad());
        let bad = bad.map(|update| update.handle).collect();
        if !self
            .planner
            .finish(id, Outcome::Answered(&bad), &mut items, now)
        {
            updates.retain(|update| update.received.number().is_none());
        }
        items.deliver(self.link, updates, Origin::Read { sent: answer.sent }, now);
        Ok(())
    }
}

async fn keep_checking_units(
    link: &Link,
    requests: Requests<'_>,
    items: &Mutex<Items>,
) -> Infallible {
    loop {
        sleep(CHECK_INTERVAL).await;
        check_units(link, requests, items).await;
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
