//! A monitored attribute: when it is sampled, which samples count as changes, and their queue.

use crate::opcua::data_value::with_timestamps;
use crate::opcua::server::limits;
use crate::opcua::server::nodes::Nodes;
use crate::opcua::server::nodes::read::{AttributeAddress, failed};
use crate::opcua::server::space::{Caller, Sampler};
use async_opcua::types::{
    AttributeId, DataChangeFilter, DataChangeTrigger, DataTypeId, DataValue, ExtensionObject,
    MonitoringParameters, NodeId, Range, StatusCode, StatusCodeInfoType, TimestampsToReturn,
    Variant,
};
use std::collections::VecDeque;
use std::time::Duration;
use tokio::time::Instant;

/// For what has no sampler. The Server object has a clock, and the rest seldom changes.
const FASTEST_STANDARD_POLL: Duration = Duration::from_millis(100);
const FASTEST_POLL: Duration = Duration::from_secs(1);
const SLOWEST: Duration = Duration::from_secs(366 * 24 * 3600);

#[derive(Clone, Copy, Debug)]
struct ChangeFilter {
    trigger: DataChangeTrigger,
    /// In the value's unit.
    deadband: Option<f64>,
}

fn property(nodes: &Nodes, target: AttributeAddress) -> Option<Variant> {
    nodes.read(&target, &Caller::default()).ok()?.value
}

fn span(nodes: &Nodes, node: &NodeId) -> Option<f64> {
    let Variant::ExtensionObject(range) = property(
        nodes,
        AttributeAddress::value_of(nodes.child(node, "EURange")?),
    )?
    else {
        return None;
    };
    range
        .inner_as::<Range>()
        .map(|range| range.high - range.low)
}

fn is_numeric(nodes: &Nodes, node: &NodeId) -> bool {
    let mut data_type = AttributeAddress::value_of(node.clone());
    data_type.attribute = AttributeId::DataType;
    matches!(property(nodes, data_type), Some(Variant::NodeId(kind)) if nodes.is_subtype(&kind, &DataTypeId::Number.into()))
}

impl ChangeFilter {
    fn new(
        requested: &ExtensionObject,
        target: &AttributeAddress,
        nodes: &Nodes,
    ) -> Result<ChangeFilter, StatusCode> {
        if requested.is_null() {
            return Ok(ChangeFilter {
                trigger: DataChangeTrigger::StatusValue,
                deadband: None,
            });
        }
        if target.attribute != AttributeId::Value
            || requested.inner_is::<async_opcua::types::EventFilter>()
        {
            return Err(StatusCode::BadFilterNotAllowed);
        }
        let requested = requested
            .inner_as::<DataChangeFilter>()
            .ok_or(StatusCode::BadMonitoredItemFilterUnsupported)?;
        let (none, absolute, percent) = (0, 1, 2);
        let (kind, size) = (requested.deadband_type, requested.deadband_value);
        let deadband = if kind == none {
            None
        } else if !is_numeric(nodes, &target.node) {
            return Err(StatusCode::BadFilterNotAllowed);
        } else if kind == absolute && size >= 0.0 {
            Some(size)
        } else if kind == percent && (0.0..=100.0).contains(&size) {
            let span = span(nodes, &target.node).ok_or(StatusCode::BadDeadbandFilterInvalid)?;
            Some(size / 100.0 * span)
        } else {
            return Err(StatusCode::BadDeadbandFilterInvalid);
        };
        Ok(ChangeFilter {
            trigger: requested.trigger,
            deadband,
        })
    }

    fn passes(&self, last: &DataValue, new: &DataValue) -> bool {
        if last.status != new.status {
            return true;
        }
        let number = |value: &DataValue| value.value.as_ref()?.as_f64();
        match (self.trigger, self.deadband, number(last), number(new)) {
            (DataChangeTrigger::Status, ..) => false,
            (_, Some(deadband), Some(last), Some(new)) => (new - last).abs() > deadband,
            (DataChangeTrigger::StatusValue, ..) => last.value != new.value,
            _ => last.value != new.value || last.source_timestamp != new.source_timestamp,
        }
    }
}

fn mark_overflow(value: Option<&mut DataValue>) {
    if let Some(value) = value {
        let status = value.status().set_info_type(StatusCodeInfoType::DataValue);
        value.status = Some(status.set_overflow(true));
    }
}

/// What a request's items share.
pub(super) struct ItemContext<'a> {
    pub nodes: &'a Nodes,
    pub caller: &'a Caller,
    pub timestamps: TimestampsToReturn,
    pub publishing_interval: Duration,
    pub now: Instant,
}

pub(super) struct ValueMonitor {
    target: AttributeAddress,
    is_operator: bool,
    sampler: Option<Box<dyn Sampler>>,
    /// The sampler's, when it was last checked.
    version: Option<u64>,
    /// There may be a new value, which waits for `due`.
    has_deferred_change: bool,
    pub interval: Duration,
    due: Instant,
    filter: ChangeFilter,
    timestamps: TimestampsToReturn,
    /// The last that passed the filter.
    last: Option<DataValue>,
    pub queue: VecDeque<DataValue>,
    pub queue_size: usize,
    discards_oldest: bool,
}

impl ValueMonitor {
    pub(super) fn new(
        target: AttributeAddress,
        requested: &MonitoringParameters,
        shared: &ItemContext,
    ) -> Result<ValueMonitor, StatusCode> {
        shared.nodes.read(&target, shared.caller)?;
        let mut monitor = ValueMonitor {
            filter: ChangeFilter::new(&ExtensionObject::null(), &target, shared.nodes)?,
            target,
            is_operator: shared.caller.is_operator,
            sampler: None,
            version: None,
            has_deferred_change: false,
            interval: Duration::ZERO,
            due: shared.now,
            timestamps: shared.timestamps,
            last: None,
            queue: VecDeque::with_capacity(1),
            queue_size: 1,
            discards_oldest: true,
        };
        monitor.attach(shared.nodes);
        monitor.modify(requested, shared)?;
        Ok(monitor)
    }

    pub(super) fn modify(
        &mut self,
        requested: &MonitoringParameters,
        shared: &ItemContext,
    ) -> Result<(), StatusCode> {
        self.filter = ChangeFilter::new(&requested.filter, &self.target, shared.nodes)?;
        let fastest = match (&self.sampler, self.target.node.namespace) {
            (Some(_), _) => Duration::ZERO,
            (None, 0) => FASTEST_STANDARD_POLL,
            (None, _) => FASTEST_POLL,
        };
        self.interval = if requested.sampling_interval < 0.0 {
            shared.publishing_interval.max(fastest)
        } else {
            limits::revise(requested.sampling_interval, fastest, SLOWEST)
        };
        self.due = self.due.min(shared.now + self.interval);
        self.timestamps = shared.timestamps;
        self.queue_size = (requested.queue_size as usize).clamp(1, limits::VALUE_QUEUE);
        self.discards_oldest = requested.discard_oldest;
        self.trim();
        Ok(())
    }

    /// Finds the node afresh, as after a reload.
    pub(super) fn attach(&mut self, nodes: &Nodes) {
        let is_value = self.target.attribute == AttributeId::Value;
        self.sampler = is_value
            .then(|| nodes.space.sampler(&self.target.node))
            .flatten();
        self.version = None;
    }

    /// Makes the next sample count as the first.
    pub(super) fn reset(&mut self) {
        self.queue.clear();
        self.last = None;
        self.version = None;
    }

    /// Queues the last value again, unless one is waiting.
    pub(super) fn resend(&mut self) {
        if let Some(last) = self.last.clone().filter(|_| self.queue.is_empty()) {
            self.queue.push_back(with_timestamps(last, self.timestamps));
        }
    }

    /// When it must be looked at even if nothing changes.
    pub(super) fn deadline(&self) -> Option<Instant> {
        (self.has_deferred_change || self.sampler.is_none()).then_some(self.due)
    }

    fn read(&self, nodes: &Nodes) -> DataValue {
        if let Some(sampler) = &self.sampler {
            return self.target.apply_index_range(sampler.sample());
        }
        let caller = Caller {
            name: None,
            is_operator: self.is_operator,
        };
        nodes.read(&self.target, &caller).unwrap_or_else(failed)
    }

    /// Returns whether a value was queued. A change of status does not wait for the sampling interval.
    pub(super) fn sample(&mut self, nodes: &Nodes, now: Instant) -> bool {
        let version = Some(self.sampler.as_ref().map_or(0, |sampler| sampler.version()));
        let is_due = now >= self.due;
        if version == self.version && !(is_due && self.deadline().is_some()) {
            return false;
        }
        self.version = version;
        let value = self.read(nodes);
        let last = self.last.as_ref();
        let is_urgent = last.is_none_or(|last| last.status != value.status);
        let is_change = last.is_none_or(|last| self.filter.passes(last, &value));
        self.has_deferred_change = is_change && !is_due && !is_urgent;
        if is_due && (is_change || self.sampler.is_none()) {
            // A late sample shortens the next wait a little, or a source of the same period would lose one now and then.
            let period = if self.sampler.is_some() {
                self.interval
            } else {
                self.interval.max(FASTEST_STANDARD_POLL)
            };
            self.due = (self.due + period).max(now + period.mul_f64(0.9));
        }
        if !is_change || self.has_deferred_change {
            return false;
        }
        self.last = Some(value.clone());
        if self.queue_size == 1 {
            self.queue.clear();
        }
        self.queue
            .push_back(with_timestamps(value, self.timestamps));
        self.trim();
        true
    }

    /// The newest value always stays. The one that follows a loss is marked, unless the queue holds one.
    fn trim(&mut self) {
        let lost = self.queue.len().saturating_sub(self.queue_size);
        if lost == 0 {
            return;
        }
        let first_lost = if self.discards_oldest {
            0
        } else {
            self.queue_size - 1
        };
        self.queue.drain(first_lost..first_lost + lost);
        if self.queue_size > 1 {
            mark_overflow(self.queue.get_mut(first_lost));
        }
    }
}
