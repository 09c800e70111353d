//! The gateway's address space: `Objects/MeterSpace`, and the types of its meters.

use super::feed::OutputSampler;
use super::history;
use super::meters::MeterSpace;
use super::methods;
use super::model::{self, METERS_URI, MODEL_URI, Member};
use super::records::RecordSampler;
use super::values;
use crate::live::LiveMeter;
use crate::opcua::server::space::CallRefusal;
use crate::opcua::server::space::{
    AddressSpace, Caller, Changes, HistoryCapabilities, HistoryPage, HistoryQuery, Node, Reference,
    Sampler,
};
use crate::outputs::OUTPUTS;
use async_opcua::types::{
    CallMethodRequest, DataValue, DateTime, ExtensionObject, NodeId, ObjectId, ObjectTypeId,
    ReferenceTypeId, StatusCode, TimestampsToReturn, Variant,
};
use async_trait::async_trait;
use std::sync::Arc;

/// The forward references of a member of the type.
pub(super) fn type_targets(member: Member) -> Vec<Reference> {
    let mut references = child_references(member, None);
    references.push(match member {
        Member::Meter => {
            Reference::forward(ReferenceTypeId::GeneratesEvent, model::flag_event_type())
        }
        _ => Reference::forward(
            ReferenceTypeId::HasModellingRule,
            ObjectId::ModellingRule_Mandatory,
        ),
    });
    references
}

fn child_references(member: Member, meter: Option<&str>) -> Vec<Reference> {
    let reference = |child: Member| Reference::forward(child.reference(), child.id(meter));
    member.children().into_iter().map(reference).collect()
}

impl MeterSpace {
    /// `None` for a member whose value changes only at a reload.
    fn sampler_of(&self, meter: Arc<LiveMeter>, member: Member) -> Option<Box<dyn Sampler>> {
        match member {
            Member::Output(output) => Some(Box::new(OutputSampler {
                meter,
                output: &OUTPUTS[output],
                unit: self.units[output],
            })),
            Member::Field(kind, field) => Some(Box::new(RecordSampler {
                meter,
                kind,
                field,
                units: self.shared.units,
            })),
            _ => None,
        }
    }
}

#[async_trait]
impl AddressSpace for MeterSpace {
    fn namespaces(&self) -> &'static [&'static str] {
        &[MODEL_URI, METERS_URI]
    }

    fn node(&self, id: &NodeId) -> Option<Node> {
        match self.instance(id) {
            Some((meter, Member::Meter)) => {
                let node = Member::Meter.node(Some(&meter.name));
                Some(node.described(&meter.snapshot().spec.description))
            }
            Some((meter, member)) => Some(member.node(Some(&meter.name))),
            None if *id == model::folder() => Some(model::folder_node()),
            None if *id == model::flag_event_type() => Some(model::flag_event_node()),
            None => Member::in_type(id).map(|member| member.node(None)),
        }
    }

    fn targets(&self, id: &NodeId, named: Option<&str>) -> Vec<Reference> {
        let organizes = |target| Reference::forward(ReferenceTypeId::Organizes, target);
        let subtype = |target| vec![Reference::forward(ReferenceTypeId::HasSubtype, target)];
        match self.instance(id) {
            Some((meter, member)) => child_references(member, Some(&meter.name)),
            None if *id == model::folder() => {
                let live_meters = self.shared.live_meters();
                let reference =
                    |meter: &Arc<LiveMeter>| organizes(Member::Meter.id(Some(&meter.name)));
                match named {
                    None => live_meters.meters.iter().map(reference).collect(),
                    Some(name) => Vec::from_iter(live_meters.get(name).map(reference)),
                }
            }
            None if *id == ObjectId::ObjectsFolder => vec![organizes(model::folder())],
            None if *id == ObjectTypeId::BaseObjectType => subtype(Member::Meter.id(None)),
            None if *id == ObjectTypeId::BaseEventType => subtype(model::flag_event_type()),
            None => Member::in_type(id).map(type_targets).unwrap_or_default(),
        }
    }

    fn value(&self, id: &NodeId) -> DataValue {
        let (meter, member) = match self.instance(id) {
            Some((meter, member)) => (Some(meter), Some(member)),
            None => (None, Member::in_type(id)),
        };
        if let (Some(meter), Some(member)) = (&meter, member)
            && let Some(sampler) = self.sampler_of(meter.clone(), member)
        {
            return sampler.sample();
        }
        let units = self.shared.units;
        let value = match (meter, member) {
            (Some(meter), Some(Member::Range(output))) => {
                let range = model::range(&OUTPUTS[output], &meter.snapshot().spec, units);
                ExtensionObject::new(range).into()
            }
            (Some(_), Some(Member::Units(output))) => {
                ExtensionObject::new(model::engineering_units(self.units[output])).into()
            }
            (Some(_), Some(Member::FieldUnits(_, field))) if let Some(column) = field.column() => {
                ExtensionObject::new(model::engineering_units(column.unit(units))).into()
            }
            (_, Some(Member::Arguments(method, side))) => {
                let arguments = model::arguments(method, side).into_iter();
                Vec::from_iter(arguments.map(ExtensionObject::new)).into()
            }
            _ => Variant::Empty,
        };
        values::stamped(Some(value), StatusCode::Good, DateTime::now())
    }

    fn sampler(&self, id: &NodeId) -> Option<Box<dyn Sampler>> {
        let (meter, member) = self.instance(id)?;
        self.sampler_of(meter, member)
    }

    async fn changed(&self) {
        self.shared.changed.notified().await;
    }

    fn take_changes(&self) -> Changes {
        self.feed.lock().take_changes(&self.shared)
    }

    async fn call(
        &self,
        caller: &Caller,
        call: &CallMethodRequest,
    ) -> Result<Vec<Variant>, CallRefusal> {
        let output = methods::perform(self, caller, call).await?;
        Ok(Vec::from_iter(output))
    }

    fn history(&self) -> Option<HistoryCapabilities> {
        Some(history::capabilities())
    }

    async fn read_history(
        &self,
        details: &ExtensionObject,
        timestamps: TimestampsToReturn,
        queries: Vec<HistoryQuery>,
    ) -> Result<Vec<HistoryPage>, StatusCode> {
        history::read(self, details, timestamps, queries).await
    }
}
