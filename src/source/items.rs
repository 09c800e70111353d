//! The tags of one session: how each is read, and where its values go.

use super::link::{Link, LiveTag, Pace, Purpose};
use super::value::{self, Received};
use crate::meter::channel::Sample;
use crate::physics::flags::Fault;
use async_opcua::types::{DataValue, NodeId};
use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;
use std::time::{Duration, Instant};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum ReadMode {
    /// Not yet, or to be tried again.
    Pending,
    Monitored(MonitoredId),
    Polled,
}

/// One node that is watched.
pub(super) struct Item {
    /// Never empty. The elements of an array share an item, so that it is sent once.
    pub tags: Vec<Arc<LiveTag>>,
    /// `None` while the server lacks its namespace.
    pub node: Option<NodeId>,
    pub mode: ReadMode,
    /// Whether the present subscription has given it a value.
    pub is_notified: bool,
    /// When its last notification came, or its last answered read was sent.
    pub as_of: Instant,
    /// When its value came.
    confirmed: Instant,
    /// When a read of it was last planned.
    pub last_read: Option<Instant>,
    /// Since when it has been asked for, with no answer and no notification.
    pub unanswered_since: Option<Instant>,
}

/// The items that fail together if one device does, as far as the config tells.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Group {
    Meter(usize),
    /// By handle. Several meters read it, or none.
    Alone(u32),
}

impl Item {
    pub(super) fn pace(&self) -> Pace {
        *self.tags[0].pace.lock()
    }

    /// Every meter needs the heartbeat, so it never waits its turn among the slow.
    pub(super) fn set_pace(&self, pace: Pace) {
        let is_heartbeat = self
            .tags
            .iter()
            .any(|tag| tag.purpose == Purpose::Heartbeat);
        *self.tags[0].pace.lock() = match pace {
            Pace::Slow if is_heartbeat => Pace::Quick,
            pace => pace,
        };
    }

    pub(super) fn group(&self, handle: u32) -> Group {
        let mut meters = self.tags.iter().map(|tag| *tag.meter.lock());
        match meters.next().flatten() {
            Some(meter) if meters.all(|other| other == Some(meter)) => Group::Meter(meter),
            _ => Group::Alone(handle),
        }
    }
}

/// A value for one tag of an item.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Update {
    pub handle: u32,
    pub place: usize,
    pub received: Received,
}

/// Where values came from.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Origin {
    Notification,
    Read { sent: Instant },
}

/// A monitored item, as the server knows it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct MonitoredId {
    pub subscription: u32,
    pub id: u32,
}

/// An item that is chosen for a request.
#[derive(Clone)]
pub(super) struct ItemNode {
    pub handle: u32,
    pub node: NodeId,
}

/// The tags of each item.
fn grouped(tags: &[Arc<LiveTag>]) -> Vec<Vec<Arc<LiveTag>>> {
    let mut groups = Vec::new();
    let mut arrays = BTreeMap::<&str, Vec<Arc<LiveTag>>>::new();
    for tag in tags {
        match tag.index {
            Some(_) => arrays.entry(&tag.node).or_default().push(tag.clone()),
            None => groups.push(vec![tag.clone()]),
        }
    }
    groups.extend(arrays.into_values());
    groups
}

fn group_key(tags: &[Arc<LiveTag>]) -> Vec<usize> {
    tags.iter().map(|tag| Arc::as_ptr(tag).addr()).collect()
}

/// By client handle. A handle is never used twice, so a late notification cannot reach another tag.
#[derive(Default)]
pub(super) struct Items {
    pub by_handle: BTreeMap<u32, Item>,
    next_handle: u32,
    /// To be deleted at the server.
    pub abandoned: Vec<MonitoredId>,
    namespaces: Vec<String>,
    /// Until when each subscription vouches for the values that it has given.
    vouched_until: BTreeMap<u32, Instant>,
    /// A subscription has failed, so an item is polled until the next one gives it a value.
    polls_until_notified: bool,
}

impl Items {
    /// Follows the link's list of tags.
    pub(super) fn sync(&mut self, link: &Link, tags: &[Arc<LiveTag>], now: Instant) {
        let source = &link.settings.name;
        let groups = grouped(tags);
        let mut missing: HashSet<_> = groups.iter().map(|tags| group_key(tags)).collect();
        self.by_handle.retain(|_, item| {
            let stays = missing.remove(&group_key(&item.tags));
            if let (false, ReadMode::Monitored(monitor)) = (stays, item.mode) {
                self.abandoned.push(monitor);
            }
            stays
        });
        for tags in groups {
            if !missing.contains(&group_key(&tags)) {
                continue;
            }
            self.next_handle += 1;
            let item = Item {
                node: locate_all(source, &tags, &self.namespaces),
                tags,
                mode: match link.settings.poll {
                    true => ReadMode::Polled,
                    false => ReadMode::Pending,
                },
                is_notified: false,
                as_of: now,
                confirmed: now,
                last_read: None,
                unanswered_since: None,
            };
            self.by_handle.insert(self.next_handle, item);
        }
    }

    /// Takes the server's namespaces. Returns false if one that is in use has moved.
    pub(super) fn update_namespaces(&mut self, source: &str, namespaces: Vec<String>) -> bool {
        if namespaces == self.namespaces {
            return true;
        }
        self.namespaces = namespaces;
        self.by_handle.values_mut().all(|item| {
            let node = locate_all(source, &item.tags, &self.namespaces);
            let before = std::mem::replace(&mut item.node, node);
            before.is_none() || before == item.node
        })
    }

    /// The items that have a node and pass a test.
    pub(super) fn select(&self, mut test: impl FnMut(u32, &Item) -> bool) -> Vec<ItemNode> {
        let mut chosen = Vec::new();
        for (&handle, item) in &self.by_handle {
            if item.node.is_some() && test(handle, item) {
                chosen.extend(item.node.clone().map(|node| ItemNode { handle, node }));
            }
        }
        chosen
    }

    pub(super) fn set_mode(&mut self, handle: u32, mode: ReadMode) {
        if let Some(item) = self.by_handle.get_mut(&handle) {
            item.mode = mode;
        }
    }

    pub(super) fn is_polled(&self, item: &Item) -> bool {
        item.mode == ReadMode::Polled || (self.polls_until_notified && !item.is_notified)
    }

    /// A subscription has been heard, and none of its messages before that is missing.
    pub(super) fn vouch(&mut self, subscription: u32, until: Instant) {
        self.vouched_until.insert(subscription, until);
    }

    /// All the subscriptions have gone.
    pub(super) fn unsubscribe(&mut self, link: &Link) {
        let life = value_life(link);
        for item in self.by_handle.values_mut() {
            let vouched = vouched_until(item, &self.vouched_until);
            let as_if_confirmed = vouched.and_then(|until| until.checked_sub(life));
            item.confirmed = item
                .confirmed
                .max(as_if_confirmed.unwrap_or(item.confirmed));
            item.mode = ReadMode::Pending;
            item.is_notified = false;
        }
        self.abandoned.clear();
        self.vouched_until.clear();
        self.polls_until_notified = true;
    }

    /// The link may be well while some of its values are no longer confirmed.
    pub(super) fn mark_stale(&self, link: &Link, now: Instant) {
        let life = value_life(link);
        for item in self.by_handle.values() {
            // A server may stay silent about a dead device, and only its Reads hang.
            let hangs = item
                .unanswered_since
                .is_some_and(|since| now > since + 2 * life);
            let vouched = vouched_until(item, &self.vouched_until).filter(|_| !hangs);
            let is_stale = now > item.confirmed + life && vouched.is_none_or(|until| now > until);
            item.tags.iter().for_each(|tag| tag.set_stale(is_stale));
        }
    }

    /// What a node's value means for each tag of its item.
    pub(super) fn updates<'a>(
        &'a self,
        handle: u32,
        value: &'a DataValue,
    ) -> impl Iterator<Item = Update> + 'a {
        let item = self.by_handle.get(&handle);
        let tags = item.map_or(&[][..], |item| &item.tags);
        tags.iter().enumerate().map(move |(place, tag)| Update {
            handle,
            place,
            received: Received::new(value, tag.index),
        })
    }

    /// Passes values on. One that was read gives way to any that is newer than its request.
    pub(super) fn deliver(
        &mut self,
        link: &Link,
        updates: Vec<Update>,
        origin: Origin,
        now: Instant,
    ) {
        link.apply(updates.into_iter().filter_map(|update| {
            let item = self.by_handle.get_mut(&update.handle)?;
            match origin {
                Origin::Read { sent } if sent < item.as_of => return None,
                Origin::Read { sent } => item.as_of = sent,
                Origin::Notification => {
                    item.as_of = now;
                    item.is_notified = true;
                    item.unanswered_since = None;
                    // Its device may be dead, and then reading it would hold up the others.
                    if update.received.is_bad() {
                        item.set_pace(Pace::Slow);
                    }
                }
            }
            item.confirmed = now;
            let tag = item.tags.get(update.place)?;
            let sample = match tag.purpose {
                Purpose::Measurement => update.received.as_measurement(),
                Purpose::Status | Purpose::Heartbeat => update.received.as_status(),
            };
            if let (Sample::Failed(Fault::NotFound), ReadMode::Monitored(monitor)) =
                (sample, item.mode)
            {
                self.abandoned.push(monitor);
                item.mode = ReadMode::Pending;
                item.is_notified = false;
            }
            warn_if_unreadable(&link.settings.name, tag, sample, update.received);
            Some((tag.clone(), sample))
        }));
    }
}

/// How long a value stands when nothing confirms it.
fn value_life(link: &Link) -> Duration {
    link.settings.interval + link.silence_limit()
}

fn vouched_until(item: &Item, subscriptions: &BTreeMap<u32, Instant>) -> Option<Instant> {
    match item.mode {
        ReadMode::Monitored(monitor) if item.is_notified => {
            subscriptions.get(&monitor.subscription).copied()
        }
        _ => None,
    }
}

fn warn_if_unreadable(source: &str, tag: &LiveTag, sample: Sample, received: Received) {
    if let Sample::Failed(fault @ (Fault::NotFound | Fault::WrongType)) = sample
        && tag.sample() != sample
    {
        tracing::warn!(
            source,
            node = tag.node,
            index = tag.index,
            "{} It is tried again",
            received.explain(fault)
        );
    }
}

/// The one node that all these tags are in.
fn locate_all(source: &str, tags: &[Arc<LiveTag>], namespaces: &[String]) -> Option<NodeId> {
    let known = tags.iter().find_map(|tag| tag.namespace.get());
    let mut node = None;
    for tag in tags {
        // A new element must lie in the namespace that its array was first found in.
        if let Some(uri) = known {
            tag.namespace.get_or_init(|| uri.clone());
        }
        node = locate(source, tag, namespaces);
    }
    node
}

fn locate(source: &str, tag: &LiveTag, namespaces: &[String]) -> Option<NodeId> {
    let known_uri = tag.namespace.get().map(String::as_str);
    let Some(node) = value::resolve(&tag.node, known_uri, namespaces) else {
        let missing = Sample::Failed(Fault::NotFound);
        match known_uri {
            Some(uri) if tag.sample() != missing => tracing::warn!(
                source,
                node = tag.node,
                "the server no longer lists {uri}, which this tag's index meant. It is tried again"
            ),
            _ => warn_if_unreadable(source, tag, missing, missing.into()),
        }
        tag.set(missing);
        return None;
    };
    if tag.node.starts_with("ns=")
        && let Some(uri) = value::namespace_uri(&node, namespaces)
        && tag.namespace.set(uri.to_owned()).is_ok()
    {
        tracing::warn!(
            source,
            "`{}` names its namespace by an index, which can shift: write `{}`",
            tag.node,
            value::portable_id(&node, namespaces)
        );
    }
    Some(node)
}
