//! The gateway's address space: `Objects/Meters`, and the types of its meters.

use super::model::{self, METERS_URI, MODEL_URI, Member};
use super::space::{FIRST_NAMESPACE, Node, Space};
use super::{auth, history, methods, values};
use crate::live::{Board, LiveMeter};
use crate::meter::outputs::OUTPUTS;
use crate::units::Unit;
use async_trait::async_trait;
use opcua::server::node_manager::{HistoryNode, MethodCall};
use opcua::server::{ContinuationPoint, CreateMonitoredItem, MonitoredItemHandle};
use opcua::types::{
    DataTypeId, DataValue, ExtensionObject, HistoryData, NodeClass, NodeId, ObjectId, ObjectTypeId,
    QualifiedName, ReferenceTypeId, StatusCode, TimestampsToReturn, VariableId, VariableTypeId,
    Variant,
};
use parking_lot::Mutex;
use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use tokio::sync::Semaphore;

/// The library answers false here, and has no way to change that.
const HISTORY_CAPABILITY: VariableId =
    VariableId::HistoryServerCapabilities_AccessHistoryDataCapability;
const MOST_UNTIMED: usize = 1_000_000;

pub(super) struct Meters {
    pub board: Arc<Board>,
    /// Of each output.
    pub units: Vec<Unit>,
    /// Items that asked for a sampling interval of −1. The library would freeze their source timestamp, so they get none.
    pub untimed: Mutex<BTreeSet<(u32, u32)>>,
    pub history_readers: Semaphore,
}

pub(super) fn item_key(handle: &MonitoredItemHandle) -> (u32, u32) {
    (handle.subscription_id, handle.monitored_item_id)
}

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

impl Meters {
    pub(super) fn new(board: Arc<Board>) -> Meters {
        let units = OUTPUTS
            .iter()
            .map(|output| output.unit(board.units))
            .collect();
        Meters {
            board,
            units,
            untimed: Mutex::default(),
            history_readers: Semaphore::new(2),
        }
    }

    pub(super) fn instance(&self, id: &NodeId) -> Option<(Arc<LiveMeter>, Member)> {
        let roster = self.board.roster();
        Member::in_instance(id, |name| roster.get(name).cloned())
    }
}

#[async_trait]
impl Space for Meters {
    const NAMESPACES: &'static [&'static str] = &[MODEL_URI, METERS_URI];

    fn owns(&self, id: &NodeId) -> bool {
        id.namespace >= FIRST_NAMESPACE || *id == HISTORY_CAPABILITY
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
            None if *id == HISTORY_CAPABILITY => {
                let (name, parent) = (
                    QualifiedName::new(0, "AccessHistoryDataCapability"),
                    ObjectId::HistoryServerCapabilities.into(),
                );
                let node = Node::new(
                    NodeClass::Variable,
                    name,
                    VariableTypeId::PropertyType,
                    (ReferenceTypeId::HasProperty, parent),
                );
                Some(Node {
                    data_type: DataTypeId::Boolean,
                    ..node
                })
            }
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
                ExtensionObject::new(model::engineering_units(&OUTPUTS[output], self.board.units))
                    .into()
            }
            (_, Some(Member::Arguments(method, side))) => model::arguments(method, side)
                .into_iter()
                .map(ExtensionObject::new)
                .collect::<Vec<_>>()
                .into(),
            _ if *id == HISTORY_CAPABILITY => true.into(),
            _ => Variant::Empty,
        };
        values::stamped(Some(value), StatusCode::Good, opcua::types::DateTime::now())
    }

    fn types(&self) -> Vec<(NodeId, NodeId)> {
        vec![
            (Member::Meter.id(None), ObjectTypeId::BaseObjectType.into()),
            (model::flag_event_type(), ObjectTypeId::BaseEventType.into()),
        ]
    }

    fn watch(&self, item: &CreateMonitoredItem) -> DataValue {
        let id = &item.item_to_monitor().node_id;
        let Some((meter, Member::Output(output))) = self.instance(id) else {
            return self.value(id);
        };
        meter.watched.fetch_or(1 << output, Relaxed);
        if item.sampling_interval() < 0.0 {
            let mut untimed = self.untimed.lock();
            untimed.insert(item_key(&item.handle()));
            // Subscription ids rise, so the first belongs to the client that left longest ago.
            if untimed.len() > MOST_UNTIMED {
                untimed.pop_first();
            }
        }
        values::notification(&OUTPUTS[output], self.units[output], &meter.snapshot())
    }

    fn may_call(&self, user: &str) -> bool {
        auth::operator(&self.board.state_dir, user).is_some()
    }

    async fn call(&self, user: &str, call: &mut MethodCall) {
        methods::call(self, user, call).await;
    }

    async fn read_history(
        &self,
        details: &ExtensionObject,
        timestamps: TimestampsToReturn,
        nodes: &mut [&mut HistoryNode],
    ) -> Result<(), StatusCode> {
        let query = |node: &&mut HistoryNode| history::Query {
            node: node.node_id().clone(),
            resume: node
                .continuation_point()
                .and_then(|point| point.get::<history::Resume>())
                .cloned(),
        };
        let queries = nodes.iter().map(query).collect();
        let pages = history::read(self, details, timestamps, queries).await?;
        for (node, page) in nodes.iter_mut().zip(pages) {
            node.set_status(page.status);
            if page.values.is_some() {
                node.set_result(HistoryData {
                    data_values: page.values,
                });
            }
            node.set_next_continuation_point(
                page.resume
                    .map(|resume| ContinuationPoint::new(Box::new(resume))),
            );
        }
        Ok(())
    }
}
