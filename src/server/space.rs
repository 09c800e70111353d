//! An address space that is computed on demand. A stored node costs 2 kB, and a meter has some 80.

use async_trait::async_trait;
use opcua::server::CreateMonitoredItem;
use opcua::server::node_manager::{HistoryNode, MethodCall};
use opcua::types::{
    DataTypeId, DataValue, ExtensionObject, NodeClass, NodeId, QualifiedName, ReferenceTypeId,
    StatusCode, TimestampsToReturn,
};

/// The index of the first namespace of a [`Space`]. Before it come the standard's and the server's own.
pub(crate) const FIRST_NAMESPACE: u16 = 2;

/// A node's attributes, other than its value.
#[derive(Clone, Debug)]
pub(crate) struct Node {
    pub class: NodeClass,
    pub name: QualifiedName,
    pub description: String,
    /// Null for a method or a type.
    pub type_definition: NodeId,
    pub parent: (ReferenceTypeId, NodeId),
    pub data_type: DataTypeId,
    pub is_array: bool,
    pub has_history: bool,
    pub has_events: bool,
}

impl Node {
    pub(crate) fn new(
        class: NodeClass,
        name: QualifiedName,
        type_definition: impl Into<NodeId>,
        parent: (ReferenceTypeId, NodeId),
    ) -> Node {
        Node {
            class,
            name,
            description: String::new(),
            type_definition: type_definition.into(),
            parent,
            data_type: DataTypeId::Double,
            is_array: false,
            has_history: false,
            has_events: false,
        }
    }

    pub(crate) fn described(self, description: &str) -> Node {
        Node {
            description: description.to_owned(),
            ..self
        }
    }
}

#[async_trait]
pub(crate) trait Space: Send + Sync + 'static {
    const NAMESPACES: &'static [&'static str];

    fn owns(&self, id: &NodeId) -> bool {
        id.namespace >= FIRST_NAMESPACE
    }

    fn node(&self, id: &NodeId) -> Option<Node>;

    /// The forward references of any node that lead into this space, or from it, except to a type definition.
    /// `named` is the only browse name that the caller wants; more may be returned.
    fn targets(&self, id: &NodeId, named: Option<&str>) -> Vec<(ReferenceTypeId, NodeId)>;

    fn value(&self, id: &NodeId) -> DataValue;

    /// The types that this space adds, each with its supertype.
    fn types(&self) -> Vec<(NodeId, NodeId)> {
        Vec::new()
    }

    /// A client starts to monitor a value. Returns the first one.
    fn watch(&self, item: &CreateMonitoredItem) -> DataValue {
        self.value(&item.item_to_monitor().node_id)
    }

    fn may_call(&self, _user: &str) -> bool {
        false
    }

    async fn call(&self, _user: &str, call: &mut MethodCall) {
        call.set_status(StatusCode::BadMethodInvalid);
    }

    async fn read_history(
        &self,
        _details: &ExtensionObject,
        _timestamps: TimestampsToReturn,
        _nodes: &mut [&mut HistoryNode],
    ) -> Result<(), StatusCode> {
        Err(StatusCode::BadHistoryOperationUnsupported)
    }
}
