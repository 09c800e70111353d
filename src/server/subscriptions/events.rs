//! A monitored source of events, and its queue.

use super::event_filter::Filter;
use crate::server::limits;
use crate::server::nodes::Nodes;
use crate::server::space::Event;
use opcua::types::{
    DateTime, MonitoringParameters, NodeId, ObjectId, ObjectTypeId, StatusCode, Variant,
};
use std::collections::{HashMap, VecDeque};
use std::sync::Arc;

/// New events, under each node that reports them.
#[derive(Default)]
pub(super) struct Reported(HashMap<NodeId, Vec<Arc<Event>>>);

impl Reported {
    pub(super) fn new(events: Vec<Event>) -> Reported {
        let mut reported = Reported::default();
        for event in events.into_iter().map(Arc::new) {
            for node in [event.source.clone(), ObjectId::Server.into()] {
                reported.0.entry(node).or_default().push(event.clone());
            }
        }
        reported
    }

    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

pub(super) struct EventWatch {
    pub node: NodeId,
    filter: Filter,
    queue: VecDeque<Arc<Event>>,
    pub queue_size: usize,
    discards_oldest: bool,
    /// An event that tells of a loss is owed.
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

impl EventWatch {
    pub(super) fn new(
        node: NodeId,
        asked: &MonitoringParameters,
    ) -> Result<EventWatch, StatusCode> {
        Ok(EventWatch {
            node,
            filter: Filter::new(&asked.filter)?,
            queue: VecDeque::new(),
            // 0 asks for the default and 1 for the least that the server needs.
            queue_size: match asked.queue_size as usize {
                0 | 1 => limits::EVENT_QUEUE,
                size => size.min(limits::EVENT_QUEUE),
            },
            discards_oldest: asked.discard_oldest,
            has_lost: false,
        })
    }

    pub(super) fn modify(&mut self, asked: &MonitoringParameters) -> Result<(), StatusCode> {
        let old = std::mem::replace(self, EventWatch::new(self.node.clone(), asked)?);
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
    pub(super) fn hear(&mut self, reported: &Reported, nodes: &Nodes) -> bool {
        let mut has_heard = false;
        for event in reported.0.get(&self.node).into_iter().flatten() {
            if self.filter.passes(event, nodes) {
                self.push(event.clone());
                has_heard = true;
            }
        }
        has_heard
    }

    pub(super) fn is_empty(&self) -> bool {
        self.queue.is_empty() && !self.has_lost
    }

    pub(super) fn forget(&mut self) {
        self.queue = VecDeque::new();
        self.has_lost = false;
    }

    /// The next event's fields. The one that tells of a loss stands where the loss was.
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
