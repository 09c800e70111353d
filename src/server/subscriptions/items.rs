//! The monitored items of one subscription, and which of them have something to report.

use super::events::{EventWatch, Reported};
use super::values::{Setting, ValueWatch};
use crate::server::limits;
use crate::server::nodes::Nodes;
use crate::server::nodes::read::Target;
use opcua::types::{
    AttributeId, BinaryEncodable, EventFieldList, MonitoredItemCreateRequest,
    MonitoredItemModifyRequest, MonitoredItemNotification, MonitoringMode, ObjectId, StatusCode,
    Variant,
};
use std::collections::{BTreeMap, BTreeSet, VecDeque};
use tokio::time::Instant;

enum Watch {
    Value(Box<ValueWatch>),
    Events(Box<EventWatch>),
}

struct Item {
    client_handle: u32,
    mode: MonitoringMode,
    watch: Watch,
    /// It stands in the line of those to report.
    is_ready: bool,
}

impl Item {
    fn is_empty(&self) -> bool {
        match &self.watch {
            Watch::Value(watch) => watch.queue.is_empty(),
            Watch::Events(watch) => watch.is_empty(),
        }
    }

    fn revised(&self, id: u32) -> Revised {
        let (sampling_millis, queue_size) = match &self.watch {
            Watch::Value(watch) => (watch.interval.as_millis() as f64, watch.queue_size),
            Watch::Events(watch) => (0.0, watch.queue_size),
        };
        Revised {
            id,
            sampling_millis,
            queue_size: queue_size as u32,
        }
    }
}

/// An item's settings as granted.
#[derive(Debug, Default)]
pub(super) struct Revised {
    pub id: u32,
    pub sampling_millis: f64,
    pub queue_size: u32,
}

/// When the first item has a change, the second reports too.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Link {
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

/// Why the items are being looked at.
pub(super) struct Sweep<'a> {
    pub nodes: &'a Nodes,
    pub now: Instant,
    pub values_changed: bool,
    pub nodes_changed: bool,
    pub events: &'a Reported,
}

#[derive(Default)]
pub(super) struct Items {
    items: BTreeMap<u32, Item>,
    last_id: u32,
    ready: VecDeque<u32>,
    links: BTreeSet<Link>,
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

    pub(super) fn has_news(&self) -> bool {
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
        asked: MonitoredItemCreateRequest,
        setting: &Setting,
    ) -> Result<Revised, StatusCode> {
        if self.len() >= limits::ITEMS_PER_SUBSCRIPTION {
            return Err(StatusCode::BadTooManyMonitoredItems);
        }
        let (target, parameters) = (
            Target::new(asked.item_to_monitor)?,
            &asked.requested_parameters,
        );
        let watch = if target.attribute == AttributeId::EventNotifier {
            self.check_notifier(&target, setting)?;
            Watch::Events(Box::new(EventWatch::new(target.node, parameters)?))
        } else {
            Watch::Value(Box::new(ValueWatch::new(target, parameters, setting)?))
        };
        self.last_id = self
            .last_id
            .checked_add(1)
            .ok_or(StatusCode::BadTooManyMonitoredItems)?;
        let id = self.last_id;
        let item = Item {
            client_handle: parameters.client_handle,
            mode: MonitoringMode::Disabled,
            watch,
            is_ready: false,
        };
        let revised = item.revised(id);
        self.items.insert(id, item);
        self.set_mode(id, asked.monitoring_mode, setting.nodes, setting.now)?;
        Ok(revised)
    }

    fn check_notifier(&self, target: &Target, setting: &Setting) -> Result<(), StatusCode> {
        let notifier = setting.nodes.read(target, setting.caller)?.value;
        if !matches!(notifier, Some(Variant::Byte(bits)) if bits & 1 == 1) {
            return Err(StatusCode::BadNotReadable);
        }
        let hears_all = |item: &&Item| matches!(&item.watch, Watch::Events(watch) if watch.node == ObjectId::Server);
        if target.node == ObjectId::Server
            && self.items.values().filter(hears_all).count()
                >= limits::SERVER_EVENT_ITEMS_PER_SUBSCRIPTION
        {
            return Err(StatusCode::BadTooManyMonitoredItems);
        }
        Ok(())
    }

    pub(super) fn modify(
        &mut self,
        asked: &MonitoredItemModifyRequest,
        setting: &Setting,
    ) -> Result<Revised, StatusCode> {
        let (id, parameters) = (asked.monitored_item_id, &asked.requested_parameters);
        self.deadline = Some(setting.now);
        let item = self.get(id)?;
        match &mut item.watch {
            Watch::Value(watch) => watch.modify(parameters, setting)?,
            Watch::Events(watch) => watch.modify(parameters)?,
        }
        item.client_handle = parameters.client_handle;
        Ok(item.revised(id))
    }

    /// An item that is enabled takes a first sample at once. Call [`Items::tidy`] after a batch.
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
        match (&mut item.watch, mode) {
            (Watch::Value(watch), MonitoringMode::Disabled) => watch.forget(),
            (Watch::Events(watch), MonitoringMode::Disabled) => watch.forget(),
            (Watch::Value(watch), _) => {
                watch.sample(nodes, now);
                let deadline = watch.deadline();
                self.deadline = earliest(self.deadline, deadline);
            }
            (Watch::Events(_), _) => {}
        }
        if mode == MonitoringMode::Reporting {
            self.make_ready(id);
        }
        Ok(())
    }

    /// Call [`Items::tidy`] after a batch.
    pub(super) fn delete(&mut self, id: u32) -> Result<(), StatusCode> {
        self.items
            .remove(&id)
            .map(drop)
            .ok_or(StatusCode::BadMonitoredItemIdInvalid)
    }

    /// Drops what refers to items that are gone or no longer report.
    pub(super) fn tidy(&mut self) {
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
        self.links.insert(Link { trigger, reporter });
        Ok(())
    }

    pub(super) fn unlink(&mut self, trigger: u32, reporter: u32) -> Result<(), StatusCode> {
        let was_linked = self.links.remove(&Link { trigger, reporter });
        was_linked
            .then_some(())
            .ok_or(StatusCode::BadMonitoredItemIdInvalid)
    }

    fn make_ready(&mut self, id: u32) {
        if let Some(item) = self
            .items
            .get_mut(&id)
            .filter(|item| !item.is_ready && !item.is_empty())
        {
            item.is_ready = true;
            self.ready.push_back(id);
        }
    }

    /// Has each reporting item send its present value, changed or not.
    pub(super) fn resend(&mut self) {
        let mut resent = Vec::new();
        for (id, item) in &mut self.items {
            if let (Watch::Value(watch), MonitoringMode::Reporting) = (&mut item.watch, item.mode) {
                watch.resend();
                resent.push(*id);
            }
        }
        for id in resent {
            self.make_ready(id);
        }
    }

    pub(super) fn sweep(&mut self, sweep: &Sweep) {
        let is_due = self.deadline.is_some_and(|deadline| sweep.now >= deadline);
        if !is_due && !sweep.values_changed && !sweep.nodes_changed && sweep.events.is_empty() {
            return;
        }
        self.deadline = None;
        let mut triggered = Vec::new();
        for (&id, item) in &mut self.items {
            if let (Watch::Value(watch), true) = (&mut item.watch, sweep.nodes_changed) {
                watch.attach(sweep.nodes);
            }
            let has_queued = match &mut item.watch {
                _ if item.mode == MonitoringMode::Disabled => false,
                Watch::Events(watch) => watch.hear(sweep.events, sweep.nodes),
                Watch::Value(watch) => {
                    let has_queued = watch.sample(sweep.nodes, sweep.now);
                    self.deadline = earliest(self.deadline, watch.deadline());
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
            let links = Link {
                trigger: id,
                reporter: 0,
            }..=Link {
                trigger: id,
                reporter: u32::MAX,
            };
            triggered.extend(self.links.range(links).map(|link| link.reporter));
        }
        for id in triggered {
            self.make_ready(id);
        }
    }

    /// Takes notifications until there are `most`, or they pass `bytes`.
    pub(super) fn collect(&mut self, most: usize, bytes: usize) -> Notifications {
        let context = crate::ua::codec::context();
        let context = context.context();
        let (mut taken, mut size) = (Notifications::default(), 0);
        while taken.count() < most && size < bytes {
            let Some(item) = self.ready.front().and_then(|id| self.items.get_mut(id)) else {
                break;
            };
            let client_handle = item.client_handle;
            match &mut item.watch {
                Watch::Value(watch) => {
                    if let Some(value) = watch.queue.pop_front() {
                        let notification = MonitoredItemNotification {
                            client_handle,
                            value,
                        };
                        size += notification.byte_len(&context);
                        taken.values.push(notification);
                    }
                }
                Watch::Events(watch) => {
                    if let event_fields @ Some(_) = watch.pop() {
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
