//! The monitored items of one subscription, and which of them have something to report.

use super::events::{EventMonitor, EventsByNode};
use super::values::{ItemContext, ValueMonitor};
use crate::opcua::channel::codec;
use crate::opcua::server::limits;
use crate::opcua::server::nodes::Nodes;
use crate::opcua::server::nodes::read::AttributeAddress;
use async_opcua::types::{
    AttributeId, BinaryEncodable, EventFieldList, MonitoredItemCreateRequest,
    MonitoredItemModifyRequest, MonitoredItemNotification, MonitoringMode, ObjectId, StatusCode,
    Variant,
};
use std::collections::{BTreeMap, BTreeSet, VecDeque};
use tokio::time::Instant;

enum Monitor {
    Value(Box<ValueMonitor>),
    Events(Box<EventMonitor>),
}

struct Item {
    client_handle: u32,
    mode: MonitoringMode,
    monitor: Monitor,
    /// It is in the queue of items that have something to report.
    is_ready: bool,
}

impl Item {
    fn is_empty(&self) -> bool {
        match &self.monitor {
            Monitor::Value(monitor) => monitor.queue.is_empty(),
            Monitor::Events(monitor) => monitor.is_empty(),
        }
    }

    fn revised(&self, id: u32) -> RevisedItem {
        let (sampling_millis, queue_size) = match &self.monitor {
            Monitor::Value(monitor) => (monitor.interval.as_millis() as f64, monitor.queue_size),
            Monitor::Events(monitor) => (0.0, monitor.queue_size),
        };
        RevisedItem {
            id,
            sampling_millis,
            queue_size: queue_size as u32,
        }
    }
}

/// An item's settings as granted.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct RevisedItem {
    pub id: u32,
    pub sampling_millis: f64,
    pub queue_size: u32,
}

/// When the first item has a change, the second reports too.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct TriggerLink {
    trigger: u32,
    reporter: u32,
}

/// The content of one message.
#[derive(Default)]
pub(super) struct Notifications {
    pub values: Vec<MonitoredItemNotification>,
    pub events: Vec<EventFieldList>,
}

impl Notifications {
    pub(super) fn count(&self) -> usize {
        self.values.len() + self.events.len()
    }
}

/// One pass over the monitored items, and what has changed since the last.
pub(super) struct SamplingPass<'a> {
    pub nodes: &'a Nodes,
    pub now: Instant,
    pub values_changed: bool,
    pub nodes_changed: bool,
    pub events: &'a EventsByNode,
}

#[derive(Default)]
pub(super) struct Items {
    items: BTreeMap<u32, Item>,
    last_id: u32,
    ready: VecDeque<u32>,
    links: BTreeSet<TriggerLink>,
    /// When an item must be looked at even if nothing changes.
    pub deadline: Option<Instant>,
}

fn earliest(one: Option<Instant>, other: Option<Instant>) -> Option<Instant> {
    one.into_iter().chain(other).min()
}

impl Items {
    pub(super) fn len(&self) -> usize {
        self.items.len()
    }

    pub(super) fn has_notifications(&self) -> bool {
        !self.ready.is_empty()
    }

    /// The server's handles, and the client's.
    pub(super) fn handles(&self) -> [Vec<u32>; 2] {
        [
            self.items.keys().copied().collect(),
            self.items.values().map(|item| item.client_handle).collect(),
        ]
    }

    fn get(&mut self, id: u32) -> Result<&mut Item, StatusCode> {
        self.items
            .get_mut(&id)
            .ok_or(StatusCode::BadMonitoredItemIdInvalid)
    }

    pub(super) fn create(
        &mut self,
        requested: MonitoredItemCreateRequest,
        shared: &ItemContext,
    ) -> Result<RevisedItem, StatusCode> {
        if self.len() >= limits::ITEMS_PER_SUBSCRIPTION {
            return Err(StatusCode::BadTooManyMonitoredItems);
        }
        let target = AttributeAddress::new(requested.item_to_monitor)?;
        let parameters = &requested.requested_parameters;
        let monitor = if target.attribute == AttributeId::EventNotifier {
            self.check_notifier(&target, shared)?;
            Monitor::Events(Box::new(EventMonitor::new(target.node, parameters)?))
        } else {
            Monitor::Value(Box::new(ValueMonitor::new(target, parameters, shared)?))
        };
        let id = self.last_id.checked_add(1);
        let id = id.ok_or(StatusCode::BadTooManyMonitoredItems)?;
        self.last_id = id;
        let item = Item {
            client_handle: parameters.client_handle,
            mode: MonitoringMode::Disabled,
            monitor,
            is_ready: false,
        };
        let revised = item.revised(id);
        self.items.insert(id, item);
        self.set_mode(id, requested.monitoring_mode, shared.nodes, shared.now)?;
        Ok(revised)
    }

    fn check_notifier(
        &self,
        target: &AttributeAddress,
        shared: &ItemContext,
    ) -> Result<(), StatusCode> {
        let notifier = shared.nodes.read(target, shared.caller)?.value;
        if !matches!(notifier, Some(Variant::Byte(bits)) if bits & 1 == 1) {
            return Err(StatusCode::BadNotReadable);
        }
        let monitors_server = |item: &&Item| matches!(&item.monitor, Monitor::Events(monitor) if monitor.node == ObjectId::Server);
        if target.node == ObjectId::Server
            && self.items.values().filter(monitors_server).count()
                >= limits::SERVER_EVENT_ITEMS_PER_SUBSCRIPTION
        {
            return Err(StatusCode::BadTooManyMonitoredItems);
        }
        Ok(())
    }

    pub(super) fn modify(
        &mut self,
        requested: &MonitoredItemModifyRequest,
        shared: &ItemContext,
    ) -> Result<RevisedItem, StatusCode> {
        let (id, parameters) = (requested.monitored_item_id, &requested.requested_parameters);
        self.deadline = Some(shared.now);
        let item = self.get(id)?;
        match &mut item.monitor {
            Monitor::Value(monitor) => monitor.modify(parameters, shared)?,
            Monitor::Events(monitor) => monitor.modify(parameters)?,
        }
        item.client_handle = parameters.client_handle;
        Ok(item.revised(id))
    }

    /// An item that is enabled takes a first sample at once. Call [`Items::prune`] after a batch.
    pub(super) fn set_mode(
        &mut self,
        id: u32,
        mode: MonitoringMode,
        nodes: &Nodes,
        now: Instant,
    ) -> Result<(), StatusCode> {
        let item = self.get(id)?;
        item.mode = mode;
        item.is_ready &= mode == MonitoringMode::Reporting;
        match (&mut item.monitor, mode) {
            (Monitor::Value(monitor), MonitoringMode::Disabled) => monitor.reset(),
            (Monitor::Events(monitor), MonitoringMode::Disabled) => monitor.reset(),
            (Monitor::Value(monitor), _) => {
                monitor.sample(nodes, now);
                let deadline = monitor.deadline();
                self.deadline = earliest(self.deadline, deadline);
            }
            (Monitor::Events(_), _) => {}
        }
        if mode == MonitoringMode::Reporting {
            self.make_ready(id);
        }
        Ok(())
    }

    /// Call [`Items::prune`] after a batch.
    pub(super) fn delete(&mut self, id: u32) -> Result<(), StatusCode> {
        self.check(id)?;
        self.items.remove(&id);
        Ok(())
    }

    /// Drops what refers to items that are gone or no longer report.
    pub(super) fn prune(&mut self) {
        let items = &self.items;
        self.ready
            .retain(|id| items.get(id).is_some_and(|item| item.is_ready));
        self.links
            .retain(|link| items.contains_key(&link.trigger) && items.contains_key(&link.reporter));
    }

    pub(super) fn check(&mut self, id: u32) -> Result<(), StatusCode> {
        self.get(id).map(drop)
    }

    pub(super) fn link(&mut self, trigger: u32, reporter: u32) -> Result<(), StatusCode> {
        self.check(reporter)?;
        if self.links.len() >= limits::ITEMS_PER_SUBSCRIPTION {
            return Err(StatusCode::BadTooManyOperations);
        }
        self.links.insert(TriggerLink { trigger, reporter });
        Ok(())
    }

    pub(super) fn unlink(&mut self, trigger: u32, reporter: u32) -> Result<(), StatusCode> {
        let was_linked = self.links.remove(&TriggerLink { trigger, reporter });
        was_linked
            .then_some(())
            .ok_or(StatusCode::BadMonitoredItemIdInvalid)
    }

    fn make_ready(&mut self, id: u32) {
        let item = self.items.get_mut(&id);
        if let Some(item) = item.filter(|item| !item.is_ready && !item.is_empty()) {
            item.is_ready = true;
            self.ready.push_back(id);
        }
    }

    /// Has each reporting item send its present value, changed or not.
    pub(super) fn resend(&mut self) {
        let mut resent = Vec::new();
        for (id, item) in &mut self.items {
            if let (Monitor::Value(monitor), MonitoringMode::Reporting) =
                (&mut item.monitor, item.mode)
            {
                monitor.resend();
                resent.push(*id);
            }
        }
        for id in resent {
            self.make_ready(id);
        }
    }

    pub(super) fn sample(&mut self, pass: &SamplingPass) {
        let is_due = self.deadline.is_some_and(|deadline| pass.now >= deadline);
        if !is_due && !pass.values_changed && !pass.nodes_changed && pass.events.is_empty() {
            return;
        }
        self.deadline = None;
        let mut triggered = Vec::new();
        for (&id, item) in &mut self.items {
            if let (Monitor::Value(monitor), true) = (&mut item.monitor, pass.nodes_changed) {
                monitor.attach(pass.nodes);
            }
            let has_queued = match &mut item.monitor {
                _ if item.mode == MonitoringMode::Disabled => false,
                Monitor::Events(monitor) => monitor.queue_events(pass.events, pass.nodes),
                Monitor::Value(monitor) => {
                    let has_queued = monitor.sample(pass.nodes, pass.now);
                    self.deadline = earliest(self.deadline, monitor.deadline());
                    has_queued
                }
            };
            if !has_queued {
                continue;
            }
            if item.mode == MonitoringMode::Reporting && !item.is_ready {
                item.is_ready = true;
                self.ready.push_back(id);
            }
            let link = |reporter| TriggerLink {
                trigger: id,
                reporter,
            };
            let links = link(0)..=link(u32::MAX);
            triggered.extend(self.links.range(links).map(|link| link.reporter));
        }
        for id in triggered {
            self.make_ready(id);
        }
    }

    /// Takes notifications until there are `most`, or they pass `bytes`.
    pub(super) fn collect(&mut self, most: usize, bytes: usize) -> Notifications {
        let context = codec::context();
        let context = context.context();
        let (mut taken, mut size) = (Notifications::default(), 0);
        while taken.count() < most && size < bytes {
            let Some(item) = self.ready.front().and_then(|id| self.items.get_mut(id)) else {
                break;
            };
            let client_handle = item.client_handle;
            match &mut item.monitor {
                Monitor::Value(monitor) => {
                    if let Some(value) = monitor.queue.pop_front() {
                        let notification = MonitoredItemNotification {
                            client_handle,
                            value,
                        };
                        size += notification.byte_len(&context);
                        taken.values.push(notification);
                    }
                }
                Monitor::Events(monitor) => {
                    if let event_fields @ Some(_) = monitor.pop() {
                        let notification = EventFieldList {
                            client_handle,
                            event_fields,
                        };
                        size += notification.byte_len(&context);
                        taken.events.push(notification);
                    }
                }
            }
            if item.is_empty() {
                item.is_ready = false;
                self.ready.pop_front();
            }
        }
        taken
    }
}
