//! A monitored source of events, and its queue.

use super::event_filter::ParsedEventFilter;
use crate::opcua::server::limits;
use crate::opcua::server::nodes::Nodes;
use crate::opcua::server::space::Event;
use async_opcua::types::{
    DateTime, MonitoringParameters, NodeId, ObjectId, ObjectTypeId, StatusCode, Variant,
};
use std::collections::{HashMap, VecDeque};
use std::sync::Arc;

/// New events, under each node that reports them.
#[derive(Default)]
pub(super) struct EventsByNode(HashMap<NodeId, Vec<Arc<Event>>>);

impl EventsByNode {
    pub(super) fn new(events: Vec<Event>) -> EventsByNode {
        let mut by_node = EventsByNode::default();
        for event in events.into_iter().map(Arc::new) {
            for node in [event.source.clone(), ObjectId::Server.into()] {
                by_node.0.entry(node).or_default().push(event.clone());
            }
        }
        by_node
    }

    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

pub(super) struct EventMonitor {
    pub node: NodeId,
    filter: ParsedEventFilter,
    queue: VecDeque<Arc<Event>>,
    pub queue_size: usize,
    discards_oldest: bool,
    /// Events were dropped, and the overflow event has not been sent yet.
    has_lost: bool,
}

fn overflow() -> Event {
    Event {
        id: Event::new_id(),
        kind: ObjectTypeId::EventQueueOverflowEventType.into(),
        source: ObjectId::Server.into(),
        source_name: "Internal/EventQueueOverflow".to_owned(),
        time: DateTime::now(),
        message: "Events were lost, since the queue was full".to_owned(),
        severity: 500,
    }
}

impl EventMonitor {
    pub(super) fn new(
        node: NodeId,
        requested: &MonitoringParameters,
    ) -> Result<EventMonitor, StatusCode> {
        Ok(EventMonitor {
            node,
            filter: ParsedEventFilter::new(&requested.filter)?,
            queue: VecDeque::new(),
            // 0 asks for the default and 1 for the least that the server needs.
            queue_size: match requested.queue_size as usize {
                0 | 1 => limits::EVENT_QUEUE,
                size => size.min(limits::EVENT_QUEUE),
            },
            discards_oldest: requested.discard_oldest,
            has_lost: false,
        })
    }

    pub(super) fn modify(&mut self, requested: &MonitoringParameters) -> Result<(), StatusCode> {
        let old = std::mem::replace(self, EventMonitor::new(self.node.clone(), requested)?);
        self.has_lost = old.has_lost;
        for event in old.queue {
            self.push(event);
        }
        Ok(())
    }

    fn push(&mut self, event: Arc<Event>) {
        if self.queue.len() == self.queue_size {
            self.has_lost = true;
            if !self.discards_oldest {
                return;
            }
            self.queue.pop_front();
        }
        self.queue.push_back(event);
    }

    /// Returns whether any was queued.
    pub(super) fn queue_events(&mut self, by_node: &EventsByNode, nodes: &Nodes) -> bool {
        let mut has_queued = false;
        for event in by_node.0.get(&self.node).into_iter().flatten() {
            if self.filter.passes(event, nodes) {
                self.push(event.clone());
                has_queued = true;
            }
        }
        has_queued
    }

    pub(super) fn is_empty(&self) -> bool {
        self.queue.is_empty() && !self.has_lost
    }

    pub(super) fn reset(&mut self) {
        self.queue = VecDeque::new();
        self.has_lost = false;
    }

    /// The next event's fields. The overflow event takes the place of those that were dropped.
    pub(super) fn pop(&mut self) -> Option<Vec<Variant>> {
        if self.has_lost && (self.discards_oldest || self.queue.is_empty()) {
            self.has_lost = false;
            return Some(self.filter.fields(&overflow()));
        }
        let event = self.queue.pop_front()?;
        if self.queue.is_empty() {
            self.queue.shrink_to(16);
        }
        Some(self.filter.fields(&event))
    }
}
