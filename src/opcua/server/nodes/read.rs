//! Reading attributes.

use super::Nodes;
use crate::opcua::channel::codec::INVALID_INDEX_RANGE;
use crate::opcua::data_value::stamped;
use crate::opcua::server::space::{Caller, FIRST_NAMESPACE, Node};
use async_opcua::types::{
    AttributeId, DataEncoding, DataValue, DateTime, LocalizedText, MethodId, NodeClass, NodeId,
    NumericRange, ReadValueId, ReferenceTypeId, StatusCode, TimestampsToReturn, Variant,
};
use opcua_nodes::NodeType;

const CURRENT_READ: u8 = 1;
const HISTORY_READ: u8 = 4;

/// Nothing can be written.
pub(crate) fn access_level(node: &Node) -> u8 {
    if node.has_history {
        CURRENT_READ | HISTORY_READ
    } else {
        CURRENT_READ
    }
}

/// An attribute of a node, or a part of it.
#[derive(Clone, Debug)]
pub(crate) struct AttributeAddress {
    pub node: NodeId,
    pub attribute: AttributeId,
    /// The first and the last element.
    part: Option<[u32; 2]>,
}

impl AttributeAddress {
    pub(crate) fn new(requested: ReadValueId) -> Result<AttributeAddress, StatusCode> {
        let attribute = AttributeId::from_u32(requested.attribute_id)
            .map_err(|_| StatusCode::BadAttributeIdInvalid)?;
        match requested.data_encoding.name.as_ref() {
            "" => {}
            _ if attribute != AttributeId::Value => return Err(StatusCode::BadDataEncodingInvalid),
            "Default Binary" => {}
            _ => return Err(StatusCode::BadDataEncodingUnsupported),
        }
        let part = match requested.index_range {
            NumericRange::None => None,
            NumericRange::Index(index) => Some([index, index]),
            NumericRange::Range(first, last) => Some([first, last]),
            range if range.to_string() == INVALID_INDEX_RANGE => {
                return Err(StatusCode::BadIndexRangeInvalid);
            }
            NumericRange::MultipleRanges(_) => return Err(StatusCode::BadIndexRangeNoData),
        };
        Ok(AttributeAddress {
            node: requested.node_id,
            attribute,
            part,
        })
    }

    pub(crate) fn value_of(node: NodeId) -> AttributeAddress {
        AttributeAddress {
            node,
            attribute: AttributeId::Value,
            part: None,
        }
    }

    /// The library's own method panics when a range ends inside a UTF-8 character.
    pub(crate) fn apply_index_range(&self, mut value: DataValue) -> DataValue {
        let (Some([first, last]), Some(whole)) = (self.part, &value.value) else {
            return value;
        };
        let skipped = first as usize;
        let count = (last.saturating_sub(first) as usize).saturating_add(1);
        value.value = match whole {
            Variant::Array(array) if skipped < array.values.len() => {
                let part = array.values.iter().skip(skipped).take(count);
                Some((array.value_type, part.cloned().collect::<Vec<_>>()).into())
            }
            Variant::String(text) if skipped < text.as_ref().chars().count() => {
                let part = text.as_ref().chars().skip(skipped).take(count);
                Some(part.collect::<String>().into())
            }
            _ => None,
        };
        if value.value.is_none() {
            value.status = Some(StatusCode::BadIndexRangeNoData);
        }
        value
    }
}

pub(crate) fn failed(status: StatusCode) -> DataValue {
    DataValue {
        status: Some(status),
        server_timestamp: Some(DateTime::now()),
        ..DataValue::null()
    }
}

/// The two that the Server object offers.
fn is_offered(method: &NodeId) -> bool {
    use MethodId::{Server_GetMonitoredItems, Server_ResendData};
    matches!(
        method.as_method_id(),
        Ok(Server_GetMonitoredItems | Server_ResendData)
    )
}

impl Nodes {
    /// An error says that there is no such attribute.
    pub(crate) fn read(
        &self,
        target: &AttributeAddress,
        caller: &Caller,
    ) -> Result<DataValue, StatusCode> {
        let (id, attribute) = (&target.node, target.attribute);
        let own = self.own(id);
        let is_variable = own
            .as_ref()
            .is_some_and(|node| node.class == NodeClass::Variable);
        if is_variable && attribute == AttributeId::Value && id.namespace >= FIRST_NAMESPACE {
            return Ok(target.apply_index_range(self.space.value(id)));
        }
        let stated = self.server_object.value(id);
        let stated = stated.filter(|_| attribute == AttributeId::Value);
        let value = match (stated, own) {
            (Some(value), _) => value,
            (None, Some(node)) => own_attribute(id, node, attribute, caller)?,
            (None, None) => self.standard_attribute(id, attribute)?,
        };
        if attribute == AttributeId::Value && value.is_empty() && self.is_unfilled(id) {
            return Ok(failed(StatusCode::BadNotReadable));
        }
        let mut value = stamped(Some(value), StatusCode::Good, DateTime::now());
        if attribute != AttributeId::Value {
            value.source_timestamp = None;
        }
        Ok(target.apply_index_range(value))
    }

    /// Whether a standard variable with no value should have one. A type, and what it declares, need none.
    fn is_unfilled(&self, id: &NodeId) -> bool {
        let rule = ReferenceTypeId::HasModellingRule.into();
        let is_variable = |node: &NodeType| node.as_node().node_class() == NodeClass::Variable;
        self.standard.nodes.get(id).is_some_and(is_variable)
            && self.standard.follow(id, &rule, true).is_none()
    }

    fn standard_attribute(
        &self,
        id: &NodeId,
        attribute: AttributeId,
    ) -> Result<Variant, StatusCode> {
        use {AttributeId as A, NodeClass as C};
        let node = self.standard.nodes.get(id);
        let node = node.ok_or(StatusCode::BadNodeIdUnknown)?.as_node();
        let found = node.get_attribute(
            TimestampsToReturn::Neither,
            attribute,
            &NumericRange::None,
            &DataEncoding::Binary,
        );
        Ok(match (attribute, node.node_class(), found) {
            (A::WriteMask | A::UserWriteMask, ..) => 0_u32.into(),
            (A::AccessLevel | A::UserAccessLevel, C::Variable, _) => CURRENT_READ.into(),
            (A::Executable | A::UserExecutable, C::Method, _) => is_offered(id).into(),
            (.., Some(found)) => found.value.unwrap_or_default(),
            (A::Description, ..) => LocalizedText::null().into(),
            (A::ArrayDimensions | A::Value, C::Variable | C::VariableType, None) => Variant::Empty,
            (.., None) => return Err(StatusCode::BadAttributeIdInvalid),
        })
    }
}

fn own_attribute(
    id: &NodeId,
    node: Node,
    attribute: AttributeId,
    caller: &Caller,
) -> Result<Variant, StatusCode> {
    use {AttributeId as A, NodeClass as C};
    Ok(match (attribute, node.class) {
        (A::NodeId, _) => id.clone().into(),
        (A::NodeClass, class) => (class as i32).into(),
        (A::BrowseName, _) => node.name.into(),
        (A::DisplayName, _) => LocalizedText::from(node.name.name.as_ref()).into(),
        (A::Description, _) => LocalizedText::from(node.description.as_str()).into(),
        (A::WriteMask | A::UserWriteMask, _) => 0_u32.into(),
        (A::EventNotifier, C::Object) => u8::from(node.has_events).into(),
        (A::IsAbstract, C::ObjectType) => false.into(),
        (A::Executable, C::Method) => true.into(),
        (A::UserExecutable, C::Method) => caller.is_operator.into(),
        (A::DataType, C::Variable) => NodeId::from(node.data_type).into(),
        (A::ValueRank, C::Variable) => if node.is_array { 1 } else { -1 }.into(),
        (A::ArrayDimensions, C::Variable) if node.is_array => vec![0_u32].into(),
        (A::ArrayDimensions, C::Variable) => Variant::Empty,
        (A::AccessLevel | A::UserAccessLevel, C::Variable) => access_level(&node).into(),
        (A::MinimumSamplingInterval, C::Variable) => 0.0.into(),
        (A::Historizing, C::Variable) => node.has_history.into(),
        _ => return Err(StatusCode::BadAttributeIdInvalid),
    })
}
