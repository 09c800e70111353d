//! The tags of one session: how each is watched, and what came of it.

use super::link::{Link, LiveTag, Purpose};
use super::value::{self, Received};
use crate::meter::channel::Sample;
use crate::physics::flags::Fault;
use opcua::types::NodeId;
use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Watch {
    /// Not yet, or to be tried again.
    Pending,
    Monitored {
        subscription: u32,
        id: u32,
    },
    Polled,
}

pub(super) struct Item {
    pub tag: Arc<LiveTag>,
    /// `None` while the server lacks its namespace.
    pub node: Option<NodeId>,
    pub watch: Watch,
    /// Whether a notification came since it was last chosen for a read.
    pub notified: bool,
}

/// By client handle. A handle is never used twice, so a late notification cannot reach another tag.
#[derive(Default)]
pub(super) struct Items {
    pub by_handle: BTreeMap<u32, Item>,
    next_handle: u32,
    /// Monitored items to delete: subscription and id.
    pub abandoned: Vec<(u32, u32)>,
    namespaces: Vec<String>,
}

impl Items {
    /// Follows the link's list of tags.
    pub(super) fn sync(&mut self, source: &str, tags: &[Arc<LiveTag>]) {
        let wanted: HashSet<usize> = tags.iter().map(|tag| Arc::as_ptr(tag).addr()).collect();
        let mut present = HashSet::new();
        self.by_handle.retain(|_, item| {
            let stays = wanted.contains(&Arc::as_ptr(&item.tag).addr());
            if let (false, Watch::Monitored { subscription, id }) = (stays, item.watch) {
                self.abandoned.push((subscription, id));
            }
            present.insert(Arc::as_ptr(&item.tag).addr());
            stays
        });
        for tag in tags
            .iter()
            .filter(|tag| !present.contains(&Arc::as_ptr(tag).addr()))
        {
            self.next_handle += 1;
            let node = locate(source, tag, &self.namespaces);
            self.by_handle.insert(
                self.next_handle,
                Item {
                    tag: tag.clone(),
                    node,
                    watch: Watch::Pending,
                    notified: false,
                },
            );
        }
    }

    /// Takes the server's namespaces. Returns false if one that is in use has moved.
    pub(super) fn follow(&mut self, source: &str, namespaces: Vec<String>) -> bool {
        if namespaces == self.namespaces {
            return true;
        }
        self.namespaces = namespaces;
        self.by_handle.values_mut().all(|item| {
            let before =
                std::mem::replace(&mut item.node, locate(source, &item.tag, &self.namespaces));
            before.is_none() || before == item.node
        })
    }

    /// The items that have a node and pass a test.
    pub(super) fn select(
        &mut self,
        mut chosen: impl FnMut(u32, &mut Item) -> bool,
    ) -> Vec<(u32, NodeId)> {
        let pick = |(handle, item): (&u32, &mut Item)| {
            if item.node.is_some() && chosen(*handle, item) {
                Some((*handle, item.node.clone()?))
            } else {
                None
            }
        };
        self.by_handle.iter_mut().filter_map(pick).collect()
    }

    /// Passes values on. One that was read gives way to a notification that came meanwhile.
    pub(super) fn deliver(
        &mut self,
        link: &Link,
        values: impl Iterator<Item = (u32, Received)>,
        notified: bool,
    ) {
        link.apply(values.filter_map(|(handle, received)| {
            let item = self
                .by_handle
                .get_mut(&handle)
                .filter(|item| notified || !item.notified)?;
            item.notified = notified;
            let sample = match item.tag.purpose {
                Purpose::Measurement => received.as_measurement(),
                Purpose::Status | Purpose::Heartbeat => received.as_status(),
            };
            if let (Sample::Failed(Fault::NotFound), Watch::Monitored { subscription, id }) =
                (sample, item.watch)
            {
                self.abandoned.push((subscription, id));
                item.watch = Watch::Pending;
            }
            report(&link.settings.name, &item.tag, sample);
            Some((item.tag.clone(), sample))
        }));
    }
}

fn report(source: &str, tag: &LiveTag, sample: Sample) {
    if let Sample::Failed(fault @ (Fault::NotFound | Fault::WrongType)) = sample
        && tag.sample() != sample
    {
        tracing::warn!(
            source,
            node = tag.node,
            "{} It is tried again",
            fault.meaning()
        );
    }
}

fn locate(source: &str, tag: &LiveTag, namespaces: &[String]) -> Option<NodeId> {
    let Some((node, uri)) = value::resolve(
        &tag.node,
        tag.namespace.get().map(String::as_str),
        namespaces,
    ) else {
        report(source, tag, Sample::Failed(Fault::NotFound));
        tag.set(Sample::Failed(Fault::NotFound));
        return None;
    };
    if tag.node.starts_with("ns=")
        && node.namespace != 0
        && tag.namespace.set(uri.to_owned()).is_ok()
    {
        tracing::warn!(
            source,
            "`{}` names its namespace by an index, which can shift: write `{}`",
            tag.node,
            value::portable(&node, namespaces)
        );
    }
    Some(node)
}
