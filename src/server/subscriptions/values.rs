//! A monitored attribute: when it is sampled, which samples count as changes, and their queue.

use crate::server::limits;
use crate::server::nodes::Nodes;
use crate::server::nodes::read::{Target, failed};
use crate::server::space::{Caller, Probe};
use crate::server::values::with_timestamps;
use opcua::types::{
    AttributeId, DataChangeFilter, DataChangeTrigger, DataTypeId, DataValue, ExtensionObject,
    MonitoringParameters, NodeId, Range, StatusCode, StatusCodeInfoType, TimestampsToReturn,
    Variant,
};
use std::collections::VecDeque;
use std::time::Duration;
use tokio::time::Instant;

/// For what has no probe. The Server object has a clock, and the rest seldom changes.
const FASTEST_STANDARD_POLL: Duration = Duration::from_millis(100);
const FASTEST_POLL: Duration = Duration::from_secs(1);
const SLOWEST: Duration = Duration::from_secs(366 * 24 * 3600);

#[derive(Clone, Copy, Debug)]
struct Filter {
    trigger: DataChangeTrigger,
    /// In the value's unit.
    deadband: Option<f64>,
}

fn property(nodes: &Nodes, target: Target) -> Option<Variant> {
    nodes.read(&target, &Caller::default()).ok()?.value
}

fn span(nodes: &Nodes, node: &NodeId) -> Option<f64> {
    let Variant::ExtensionObject(range) =
        property(nodes, Target::value_of(nodes.child(node, "EURange")?))?
    else {
        return None;
    };
    range
        .inner_as::<Range>()
        .map(|range| range.high - range.low)
}

fn is_numeric(nodes: &Nodes, node: &NodeId) -> bool {
    let mut data_type = Target::value_of(node.clone());
    data_type.attribute = AttributeId::DataType;
    matches!(property(nodes, data_type), Some(Variant::NodeId(kind)) if nodes.is_subtype(&kind, &DataTypeId::Number.into()))
}

impl Filter {
    fn new(asked: &ExtensionObject, target: &Target, nodes: &Nodes) -> Result<Filter, StatusCode> {
        if asked.is_null() {
            return Ok(Filter {
                trigger: DataChangeTrigger::StatusValue,
                deadband: None,
            });
        }
        if target.attribute != AttributeId::Value || asked.inner_is::<opcua::types::EventFilter>() {
            return Err(StatusCode::BadFilterNotAllowed);
        }
        let asked = asked
            .inner_as::<DataChangeFilter>()
            .ok_or(StatusCode::BadMonitoredItemFilterUnsupported)?;
        let (none, absolute, percent) = (0, 1, 2);
        let (kind, size) = (asked.deadband_type, asked.deadband_value);
        let deadband = if kind == none {
            None
        } else if !is_numeric(nodes, &target.node) {
            return Err(StatusCode::BadFilterNotAllowed);
        } else if kind == absolute && size >= 0.0 {
            Some(size)
        } else if kind == percent && (0.0..=100.0).contains(&size) {
            Some(
                size / 100.0
                    * span(nodes, &target.node).ok_or(StatusCode::BadDeadbandFilterInvalid)?,
            )
        } else {
            return Err(StatusCode::BadDeadbandFilterInvalid);
        };
        Ok(Filter {
            trigger: asked.trigger,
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
        let status = value.status.unwrap_or(StatusCode::Good);
        value.status = Some(
            status
                .set_info_type(StatusCodeInfoType::DataValue)
                .set_overflow(true),
        );
    }
}

/// What a request's items share.
pub(super) struct Setting<'a> {
    pub nodes: &'a Nodes,
    pub caller: &'a Caller,
    pub timestamps: TimestampsToReturn,
    pub publishing_interval: Duration,
    pub now: Instant,
}

pub(super) struct ValueWatch {
    target: Target,
    is_operator: bool,
    probe: Option<Box<dyn Probe>>,
    /// The probe's, at the last look.
    version: Option<u64>,
    /// There may be a new value, which waits for `due`.
    is_behind: bool,
    pub interval: Duration,
    due: Instant,
    filter: Filter,
    timestamps: TimestampsToReturn,
    /// The last that passed the filter.
    last: Option<DataValue>,
    pub queue: VecDeque<DataValue>,
    pub queue_size: usize,
    discards_oldest: bool,
}

impl ValueWatch {
    pub(super) fn new(
        target: Target,
        asked: &MonitoringParameters,
        setting: &Setting,
    ) -> Result<ValueWatch, StatusCode> {
        setting.nodes.read(&target, setting.caller)?;
        let mut watch = ValueWatch {
            filter: Filter::new(&ExtensionObject::null(), &target, setting.nodes)?,
            target,
            is_operator: setting.caller.is_operator,
            probe: None,
            version: None,
            is_behind: false,
            interval: Duration::ZERO,
            due: setting.now,
            timestamps: setting.timestamps,
            last: None,
            queue: VecDeque::with_capacity(1),
            queue_size: 1,
            discards_oldest: true,
        };
        watch.attach(setting.nodes);
        watch.modify(asked, setting)?;
        Ok(watch)
    }

    pub(super) fn modify(
        &mut self,
        asked: &MonitoringParameters,
        setting: &Setting,
    ) -> Result<(), StatusCode> {
        self.filter = Filter::new(&asked.filter, &self.target, setting.nodes)?;
        let fastest = match (&self.probe, self.target.node.namespace) {
            (Some(_), _) => Duration::ZERO,
            (None, 0) => FASTEST_STANDARD_POLL,
            (None, _) => FASTEST_POLL,
        };
        self.interval = if asked.sampling_interval < 0.0 {
            setting.publishing_interval.max(fastest)
        } else {
            limits::revise(asked.sampling_interval, fastest, SLOWEST)
        };
        self.due = self.due.min(setting.now + self.interval);
        self.timestamps = setting.timestamps;
        self.queue_size = (asked.queue_size as usize).clamp(1, limits::VALUE_QUEUE);
        self.discards_oldest = asked.discard_oldest;
        self.trim();
        Ok(())
    }

    /// Finds the node afresh, as after a reload.
    pub(super) fn attach(&mut self, nodes: &Nodes) {
        let is_value = self.target.attribute == AttributeId::Value;
        self.probe = is_value
            .then(|| nodes.space.probe(&self.target.node))
            .flatten();
        self.version = None;
    }

    /// Makes the next sample count as the first.
    pub(super) fn forget(&mut self) {
        self.queue.clear();
        self.last = None;
        self.version = None;
    }

    /// Queues the last value again, unless one is waiting.
    pub(super) fn resend(&mut self) {
        if self.queue.is_empty() {
            self.queue.extend(
                self.last
                    .clone()
                    .map(|last| with_timestamps(last, self.timestamps)),
            );
        }
    }

    /// When it must be looked at even if nothing changes.
    pub(super) fn deadline(&self) -> Option<Instant> {
        (self.is_behind || self.probe.is_none()).then_some(self.due)
    }

    fn read(&self, nodes: &Nodes) -> DataValue {
        if let Some(probe) = &self.probe {
            return self.target.cut(probe.sample());
        }
        let caller = Caller {
            name: None,
            is_operator: self.is_operator,
        };
        nodes.read(&self.target, &caller).unwrap_or_else(failed)
    }

    /// Returns whether a value was queued. A change of status does not wait for the sampling interval.
    pub(super) fn sample(&mut self, nodes: &Nodes, now: Instant) -> bool {
        let version = Some(self.probe.as_ref().map_or(0, |probe| probe.version()));
        let is_due = now >= self.due;
        if version == self.version && !(is_due && self.deadline().is_some()) {
            return false;
        }
        self.version = version;
        let value = self.read(nodes);
        let is_urgent = self
            .last
            .as_ref()
            .is_none_or(|last| last.status != value.status);
        let is_change = self
            .last
            .as_ref()
            .is_none_or(|last| self.filter.passes(last, &value));
        self.is_behind = is_change && !is_due && !is_urgent;
        if is_due && (is_change || self.probe.is_none()) {
            // A late sample shortens the next wait a little, or a source of the same period would lose one now and then.
            let period = if self.probe.is_some() {
                self.interval
            } else {
                self.interval.max(FASTEST_STANDARD_POLL)
            };
            self.due = (self.due + period).max(now + period.mul_f64(0.9));
        }
        if !is_change || self.is_behind {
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
