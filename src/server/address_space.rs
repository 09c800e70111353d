//! The gateway's address space: `Objects/Meters`, and the types of its meters.

use super::feed::OutputProbe;
use super::history;
use super::meters::Meters;
use super::methods;
use super::model::{self, METERS_URI, MODEL_URI, Member};
use super::records::RecordProbe;
use super::space::{Caller, HistoryOffer, News, Node, Page, Probe, Query, Space};
use super::values;
use crate::live::LiveMeter;
use crate::meter::outputs::OUTPUTS;
use async_trait::async_trait;
use opcua::types::{
    CallMethodRequest, DataValue, ExtensionObject, NodeId, ObjectId, ObjectTypeId, ReferenceTypeId,
    StatusCode, TimestampsToReturn, Variant,
};
use std::sync::Arc;

/// The forward references of a member of the type.
pub(super) fn type_targets(member: Member) -> Vec<(ReferenceTypeId, NodeId)> {
    let own = match member {
        Member::Meter => (ReferenceTypeId::GeneratesEvent, model::flag_event_type()),
        _ => (
            ReferenceTypeId::HasModellingRule,
            ObjectId::ModellingRule_Mandatory.into(),
        ),
    };
    member
        .children()
        .into_iter()
        .map(|child| (child.reference(), child.id(None)))
        .chain([own])
        .collect()
}

#[async_trait]
impl Space for Meters {
    fn namespaces(&self) -> &'static [&'static str] {
        &[MODEL_URI, METERS_URI]
    }

    fn node(&self, id: &NodeId) -> Option<Node> {
        match self.instance(id) {
            Some((meter, Member::Meter)) => Some(
                Member::Meter
                    .node(Some(&meter.name))
                    .described(&meter.snapshot().spec.description),
            ),
            Some((meter, member)) => Some(member.node(Some(&meter.name))),
            None if *id == model::folder() => Some(model::folder_node()),
            None if *id == model::flag_event_type() => Some(model::flag_event_node()),
            None => Member::in_type(id).map(|member| member.node(None)),
        }
    }

    fn targets(&self, id: &NodeId, named: Option<&str>) -> Vec<(ReferenceTypeId, NodeId)> {
        let meters = |kind: ReferenceTypeId| {
            let (roster, reference) = (self.board.roster(), |meter: &Arc<LiveMeter>| {
                (kind, Member::Meter.id(Some(&meter.name)))
            });
            named.map_or_else(
                || roster.meters.iter().map(reference).collect(),
                |name| roster.get(name).map(reference).into_iter().collect(),
            )
        };
        match self.instance(id) {
            Some((meter, member)) => member
                .children()
                .into_iter()
                .map(|child| (child.reference(), child.id(Some(&meter.name))))
                .collect(),
            None if *id == model::folder() => meters(ReferenceTypeId::Organizes),
            None if *id == ObjectId::ObjectsFolder => {
                vec![(ReferenceTypeId::Organizes, model::folder())]
            }
            None if *id == ObjectTypeId::BaseObjectType => {
                vec![(ReferenceTypeId::HasSubtype, Member::Meter.id(None))]
            }
            None if *id == ObjectTypeId::BaseEventType => {
                vec![(ReferenceTypeId::HasSubtype, model::flag_event_type())]
            }
            None => Member::in_type(id).map(type_targets).unwrap_or_default(),
        }
    }

    fn value(&self, id: &NodeId) -> DataValue {
        let (meter, member) = self
            .instance(id)
            .map_or((None, Member::in_type(id)), |(meter, member)| {
                (Some(meter), Some(member))
            });
        let value = match (meter, member) {
            (Some(meter), Some(Member::Output(output))) => {
                return values::current(&OUTPUTS[output], self.units[output], &meter.snapshot());
            }
            (Some(meter), Some(Member::Range(output))) => ExtensionObject::new(model::range(
                &OUTPUTS[output],
                &meter.snapshot().spec,
                self.board.units,
            ))
            .into(),
            (Some(_), Some(Member::Units(output))) => {
                ExtensionObject::new(model::engineering_units(self.units[output])).into()
            }
            (Some(meter), Some(Member::Field(kind, field))) => {
                let units = self.board.units;
                return RecordProbe {
                    meter,
                    kind,
                    field,
                    units,
                }
                .sample();
            }
            (Some(_), Some(Member::FieldUnits(_, field))) if let Some(column) = field.column() => {
                ExtensionObject::new(model::engineering_units(column.unit(self.board.units))).into()
            }
            (_, Some(Member::Arguments(method, side))) => model::arguments(method, side)
                .into_iter()
                .map(ExtensionObject::new)
                .collect::<Vec<_>>()
                .into(),
            _ => Variant::Empty,
        };
        values::stamped(Some(value), StatusCode::Good, opcua::types::DateTime::now())
    }

    fn probe(&self, id: &NodeId) -> Option<Box<dyn Probe>> {
        match self.instance(id)? {
            (meter, Member::Output(output)) => Some(Box::new(OutputProbe {
                meter,
                output: &OUTPUTS[output],
                unit: self.units[output],
            })),
            (meter, Member::Field(kind, field)) => {
                let units = self.board.units;
                Some(Box::new(RecordProbe {
                    meter,
                    kind,
                    field,
                    units,
                }))
            }
            _ => None,
        }
    }

    async fn changed(&self) {
        self.board.changed.notified().await;
    }

    fn news(&self) -> News {
        self.feed.lock().news(&self.board)
    }

    async fn call(
        &self,
        caller: &Caller,
        call: &CallMethodRequest,
    ) -> Result<Vec<Variant>, StatusCode> {
        Ok(methods::perform(self, caller, call)
            .await?
            .into_iter()
            .collect())
    }

    fn history(&self) -> Option<HistoryOffer> {
        Some(HistoryOffer {
            aggregates: history::AGGREGATES,
            most_values: history::MOST_VALUES,
        })
    }

    async fn read_history(
        &self,
        details: &ExtensionObject,
        timestamps: TimestampsToReturn,
        queries: Vec<Query>,
    ) -> Result<Vec<Page>, StatusCode> {
        history::read(self, details, timestamps, queries).await
    }
}
