//! The library's services, answered from a [`Space`].

use super::space::{FIRST_NAMESPACE, Node, Space};
use super::values::with_timestamps;
use async_trait::async_trait;
use opcua::nodes::{DefaultTypeTree, ReferenceDirection, TypeTree};
use opcua::server::CreateMonitoredItem;
use opcua::server::diagnostics::NamespaceMetadata;
use opcua::server::node_manager::{
    AddReferenceResult, BrowseNode, BrowsePathItem, ExternalReference, ExternalReferenceRequest,
    HistoryNode, MethodCall, NodeManager, NodeMetadata, ParsedReadValueId, ReadNode,
    RequestContext, ServerContext, WriteNode,
};
use opcua::types::{
    AttributeId, DataValue, ExtensionObject, LocalizedText, NodeClass, NodeId, NumericRange,
    ReadAtTimeDetails, ReadProcessedDetails, ReadRawModifiedDetails, ReferenceTypeId, StatusCode,
    TimestampsToReturn, Variant,
};
use std::sync::Arc;

/// Any longer sampling interval makes the library rewrite our timestamps.
const SAMPLING_MILLISECONDS: f64 = 1.0;

pub(super) struct Manager<S>(pub Arc<S>);

/// How many references a browse has already been through.
struct BrowsedUpTo(usize);

impl<S: Space> Manager<S> {
    fn metadata(&self, id: &NodeId) -> Option<NodeMetadata> {
        let node = self.0.node(id)?;
        Some(NodeMetadata {
            node_id: id.clone().into(),
            type_definition: node.type_definition.into(),
            display_name: LocalizedText::from(node.name.name.as_ref()),
            browse_name: node.name,
            node_class: node.class,
        })
    }

    /// Type, target, and whether it is forward.
    fn references(&self, id: &NodeId, named: Option<&str>) -> Vec<(ReferenceTypeId, NodeId, bool)> {
        let mut references: Vec<_> = self
            .0
            .targets(id, named)
            .into_iter()
            .map(|(kind, target)| (kind, target, true))
            .collect();
        if let Some(node) = self.0.node(id).filter(|_| id.namespace >= FIRST_NAMESPACE) {
            references.extend((!node.type_definition.is_null()).then_some((
                ReferenceTypeId::HasTypeDefinition,
                node.type_definition,
                true,
            )));
            references.push((node.parent.0, node.parent.1, false));
        }
        references
    }

    fn attribute(
        &self,
        context: &RequestContext,
        read: &ParsedReadValueId,
        node: Node,
    ) -> Result<DataValue, StatusCode> {
        use {AttributeId as A, NodeClass as C};
        let value: Variant = match (read.attribute_id, node.class) {
            (A::Value, C::Variable) => {
                return within(self.0.value(&read.node_id), &read.index_range);
            }
            (A::NodeId, _) => read.node_id.clone().into(),
            (A::NodeClass, class) => (class as i32).into(),
            (A::BrowseName, _) => node.name.into(),
            (A::DisplayName, _) => LocalizedText::from(node.name.name.as_ref()).into(),
            (A::Description, _) => LocalizedText::from(node.description.as_str()).into(),
            (A::WriteMask | A::UserWriteMask, _) => 0_u32.into(),
            (A::EventNotifier, C::Object) => u8::from(node.has_events).into(),
            (A::IsAbstract, C::ObjectType) => false.into(),
            (A::Executable, C::Method) => true.into(),
            (A::UserExecutable, C::Method) => self.0.may_call(&context.user_token().0).into(),
            (A::DataType, C::Variable) => NodeId::from(node.data_type).into(),
            (A::ValueRank, C::Variable) => if node.is_array { 1 } else { -1 }.into(),
            (A::ArrayDimensions, C::Variable) if node.is_array => vec![0_u32].into(),
            (A::ArrayDimensions, C::Variable) => Variant::Empty,
            (A::AccessLevel | A::UserAccessLevel, C::Variable) => access_level(&node).into(),
            (A::MinimumSamplingInterval, C::Variable) => 0.0.into(),
            (A::Historizing, C::Variable) => node.has_history.into(),
            _ => return Err(StatusCode::BadAttributeIdInvalid),
        };
        Ok(DataValue {
            value: Some(value),
            status: Some(StatusCode::Good),
            ..DataValue::null()
        })
    }

    fn browse_one(&self, types: &dyn TypeTree, browsed: &mut BrowseNode) {
        let id = browsed.node_id().clone();
        if id.namespace >= FIRST_NAMESPACE && self.0.node(&id).is_some() {
            browsed.set_status(StatusCode::Good);
        }
        let resumed = browsed
            .take_continuation_point::<BrowsedUpTo>()
            .inspect(|_| browsed.set_status(StatusCode::Good));
        for (place, (kind, target, forward)) in self
            .references(&id, None)
            .into_iter()
            .enumerate()
            .skip(resumed.map_or(0, |up_to| up_to.0))
        {
            if !(if forward {
                browsed.allows_forward()
            } else {
                browsed.allows_inverse()
            }) {
                continue;
            }
            let Some(metadata) = self.metadata(&target) else {
                let direction = if forward {
                    ReferenceDirection::Forward
                } else {
                    ReferenceDirection::Inverse
                };
                browsed.push_external_reference(ExternalReference::new(
                    target.into(),
                    kind.into(),
                    direction,
                ));
                continue;
            };
            if let AddReferenceResult::Full(_) =
                browsed.add(types, metadata.into_ref_desc(forward, kind))
            {
                return browsed.set_next_continuation_point(Box::new(BrowsedUpTo(place)));
            }
        }
    }

    /// Follows a path as far as it runs through this space. The library's helper mixes up paths that share a start.
    fn follow(&self, context: &RequestContext, types: &dyn TypeTree, item: &mut BrowsePathItem) {
        if let Some(name) = item.unmatched_browse_name() {
            if self
                .0
                .node(item.node_id())
                .is_none_or(|node| node.name != *name)
            {
                return;
            }
            item.set_browse_name_matched(context.current_node_manager_index);
        }
        let (path, mut here) = (item.path().to_vec(), vec![item.node_id().clone()]);
        for (depth, step) in path.iter().enumerate() {
            let kind_fits = |kind: NodeId| {
                let wanted = &step.reference_type_id;
                wanted.is_null()
                    || kind == *wanted
                    || (step.include_subtypes && types.is_subtype_of(&kind, wanted))
            };
            let references = std::mem::take(&mut here)
                .into_iter()
                .flat_map(|id| self.references(&id, Some(step.target_name.name.as_ref())));
            for (_, target, _) in references.filter(|(kind, _, forward)| {
                *forward != step.is_inverse && kind_fits((*kind).into())
            }) {
                match self.0.node(&target) {
                    Some(node) if node.name != step.target_name || here.contains(&target) => {}
                    Some(_) if depth + 1 == path.len() => {
                        item.add_element(target, path.len(), None)
                    }
                    Some(_) => here.push(target),
                    None => item.add_element(target, depth + 1, Some(step.target_name.clone())),
                }
            }
        }
    }
}

/// CurrentRead, and HistoryRead where there is some. Nothing can be written.
pub(super) fn access_level(node: &Node) -> u8 {
    if node.has_history { 5 } else { 1 }
}

fn within(mut value: DataValue, range: &NumericRange) -> Result<DataValue, StatusCode> {
    if let (Some(whole), false) = (&value.value, matches!(range, NumericRange::None)) {
        value.value = Some(whole.range_of(range)?);
    }
    Ok(value)
}

#[async_trait]
impl<S: Space> NodeManager for Manager<S> {
    fn owns_node(&self, id: &NodeId) -> bool {
        self.0.owns(id)
    }

    fn name(&self) -> &str {
        "wetgas"
    }

    fn namespaces_for_user(&self, _: &RequestContext) -> Vec<NamespaceMetadata> {
        let metadata = |(uri, namespace_index): (&&str, u16)| NamespaceMetadata {
            namespace_uri: (*uri).to_owned(),
            namespace_index,
            ..Default::default()
        };
        S::NAMESPACES
            .iter()
            .zip(FIRST_NAMESPACE..)
            .map(metadata)
            .collect()
    }

    async fn init(&self, types: &mut DefaultTypeTree, _: ServerContext) {
        self.0
            .types()
            .iter()
            .for_each(|(id, supertype)| types.add_type_node(id, supertype, NodeClass::ObjectType));
    }

    async fn resolve_external_references(
        &self,
        _: &RequestContext,
        items: &mut [&mut ExternalReferenceRequest],
    ) {
        for item in items {
            self.metadata(item.node_id())
                .into_iter()
                .for_each(|metadata| item.set(metadata));
        }
    }

    async fn read(
        &self,
        context: &RequestContext,
        _: f64,
        timestamps: TimestampsToReturn,
        reads: &mut [&mut ReadNode],
    ) -> Result<(), StatusCode> {
        for read in reads {
            let node = self
                .0
                .node(&read.node().node_id)
                .ok_or(StatusCode::BadNodeIdUnknown);
            match node.and_then(|node| self.attribute(context, read.node(), node)) {
                Ok(value) => read.set_result(with_timestamps(value, timestamps)),
                Err(status) => read.set_error(status),
            }
        }
        Ok(())
    }

    async fn write(
        &self,
        _: &RequestContext,
        writes: &mut [&mut WriteNode],
    ) -> Result<(), StatusCode> {
        for write in writes {
            write.set_status(
                self.0
                    .node(&write.value().node_id)
                    .map_or(StatusCode::BadNodeIdUnknown, |_| StatusCode::BadNotWritable),
            );
        }
        Ok(())
    }

    async fn browse(
        &self,
        context: &RequestContext,
        nodes: &mut [BrowseNode],
    ) -> Result<(), StatusCode> {
        let types = context.type_tree().read();
        nodes
            .iter_mut()
            .for_each(|browsed| self.browse_one(&*types, browsed));
        Ok(())
    }

    async fn translate_browse_paths_to_node_ids(
        &self,
        context: &RequestContext,
        items: &mut [&mut BrowsePathItem],
    ) -> Result<(), StatusCode> {
        let types = context.type_tree().read();
        items
            .iter_mut()
            .for_each(|item| self.follow(context, &*types, item));
        Ok(())
    }

    async fn create_monitored_items(
        &self,
        context: &RequestContext,
        items: &mut [&mut CreateMonitoredItem],
    ) -> Result<(), StatusCode> {
        for item in items {
            let read = item.item_to_monitor();
            let first = self
                .0
                .node(&read.node_id)
                .ok_or(StatusCode::BadNodeIdUnknown)
                .and_then(|node| match (read.attribute_id, node.class) {
                    (AttributeId::Value, NodeClass::Variable) => Ok(Some(self.0.watch(item))),
                    (AttributeId::EventNotifier, _) if node.has_events => Ok(None),
                    (AttributeId::EventNotifier, _) => Err(StatusCode::BadNotReadable),
                    _ => self.attribute(context, read, node).map(Some),
                });
            item.set_status(
                first
                    .as_ref()
                    .map_or_else(|status| *status, |_| StatusCode::Good),
            );
            if let Ok(Some(value)) = first {
                item.revise_sampling_interval(SAMPLING_MILLISECONDS);
                item.set_initial_value(value);
            }
        }
        Ok(())
    }

    async fn history_read_raw_modified(
        &self,
        _: &RequestContext,
        details: &ReadRawModifiedDetails,
        nodes: &mut [&mut HistoryNode],
        timestamps: TimestampsToReturn,
    ) -> Result<(), StatusCode> {
        let details = ExtensionObject::new(details.clone());
        self.0.read_history(&details, timestamps, nodes).await
    }

    async fn history_read_processed(
        &self,
        _: &RequestContext,
        details: &ReadProcessedDetails,
        nodes: &mut [&mut HistoryNode],
        timestamps: TimestampsToReturn,
    ) -> Result<(), StatusCode> {
        let details = ExtensionObject::new(details.clone());
        self.0.read_history(&details, timestamps, nodes).await
    }

    async fn history_read_at_time(
        &self,
        _: &RequestContext,
        details: &ReadAtTimeDetails,
        nodes: &mut [&mut HistoryNode],
        timestamps: TimestampsToReturn,
    ) -> Result<(), StatusCode> {
        let details = ExtensionObject::new(details.clone());
        self.0.read_history(&details, timestamps, nodes).await
    }

    async fn call(
        &self,
        context: &RequestContext,
        calls: &mut [&mut MethodCall],
    ) -> Result<(), StatusCode> {
        for call in calls {
            self.0.call(&context.user_token().0, call).await;
        }
        Ok(())
    }
}
