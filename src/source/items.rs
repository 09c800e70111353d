//! The tags of one session: how each is read, and where its values go.

use super::link::{Link, LiveTag, Purpose};
use super::value::{self, Received};
use crate::meter::channel::Sample;
use crate::physics::flags::Fault;
use async_opcua::types::{DataValue, NodeId};
use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;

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
    /// Whether a notification came since it was last chosen for a read.
    pub notified: bool,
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
    Read,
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
}

impl Items {
    /// Follows the link's list of tags.
    pub(super) fn sync(&mut self, source: &str, tags: &[Arc<LiveTag>]) {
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
                mode: ReadMode::Pending,
                notified: false,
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
    pub(super) fn select(&mut self, mut test: impl FnMut(u32, &mut Item) -> bool) -> Vec<ItemNode> {
        let mut chosen = Vec::new();
        for (&handle, item) in &mut self.by_handle {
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

    /// Passes values on. One that was read gives way to a notification that came meanwhile.
    pub(super) fn deliver(&mut self, link: &Link, updates: Vec<Update>, origin: Origin) {
        let is_notified = origin == Origin::Notification;
        link.apply(updates.into_iter().filter_map(|update| {
            let item = self.by_handle.get_mut(&update.handle)?;
            if item.notified && !is_notified {
                return None;
            }
            item.notified = is_notified;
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
            }
            warn_if_unreadable(&link.settings.name, tag, sample, update.received);
            Some((tag.clone(), sample))
        }));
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
        warn_if_unreadable(source, tag, missing, missing.into());
        tag.set(missing);
        return None;
    };
    let uri = namespaces.get(usize::from(node.namespace))?;
    if tag.node.starts_with("ns=")
        && node.namespace != 0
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
