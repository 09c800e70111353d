//! An address space that is computed on demand. A stored node costs 2 kB, and a meter has some 80.

use async_trait::async_trait;
use opcua::types::{
    CallMethodRequest, DataTypeId, DataValue, DateTime, ExtensionObject, NodeClass, NodeId,
    ObjectId, QualifiedName, ReferenceTypeId, StatusCode, TimestampsToReturn, Variant,
};

/// One node of a request.
pub(crate) struct Query {
    pub node: NodeId,
    /// The error is that of a continuation point that is not known.
    pub resume: Result<Option<Resume>, StatusCode>,
}

/// The answer to a [`Query`].
pub(crate) struct Page {
    pub status: StatusCode,
    pub values: Option<Vec<DataValue>>,
    pub resume: Option<Resume>,
}

/// Where a read goes on. The session keeps it behind a continuation point.
#[derive(Clone, Debug)]
pub(crate) struct Resume {
    pub node: NodeId,
    /// Only the address space that made it knows its type.
    pub position: std::sync::Arc<dyn std::any::Any + Send + Sync>,
}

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

/// Follows one variable for a monitored item.
pub(crate) trait Probe: Send {
    /// Cheap. It differs whenever the value may.
    fn version(&self) -> u64;

    fn sample(&self) -> DataValue;
}

/// The fields of `BaseEventType`.
#[derive(Debug)]
pub(crate) struct Event {
    pub id: [u8; 16],
    pub kind: NodeId,
    pub source: NodeId,
    pub source_name: String,
    pub time: DateTime,
    pub message: String,
    pub severity: u16,
}

impl Event {
    pub(crate) fn new_id() -> [u8; 16] {
        let mut id = [0; 16];
        opcua::crypto::random::bytes(&mut id);
        id
    }
}

/// What has happened in a space since it was last asked.
#[derive(Default)]
pub(crate) struct News {
    /// Every probe must be made afresh.
    pub nodes_changed: bool,
    pub events: Vec<Event>,
}

/// Who a session's user is.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Caller {
    /// `None` for an anonymous one.
    pub name: Option<String>,
    pub is_operator: bool,
}

#[async_trait]
pub(crate) trait Space: Send + Sync + 'static {
    fn namespaces(&self) -> &'static [&'static str];

    fn node(&self, id: &NodeId) -> Option<Node>;

    /// The forward references of any node that lead into this space, or from it, except to a type definition.
    /// `named` is the only browse name that the caller wants; more may be returned.
    fn targets(&self, id: &NodeId, named: Option<&str>) -> Vec<(ReferenceTypeId, NodeId)>;

    fn value(&self, id: &NodeId) -> DataValue;

    /// `None` for a value that seldom changes, and so is polled.
    fn probe(&self, id: &NodeId) -> Option<Box<dyn Probe>>;

    /// Waits until a probe's version may have changed. It may be cancelled.
    async fn changed(&self);

    fn news(&self) -> News {
        News::default()
    }

    /// Returns the outputs.
    async fn call(
        &self,
        _caller: &Caller,
        _call: &CallMethodRequest,
    ) -> Result<Vec<Variant>, StatusCode> {
        Err(StatusCode::BadMethodInvalid)
    }

    /// `None` for a space with no history.
    fn history(&self) -> Option<HistoryOffer> {
        None
    }

    async fn read_history(
        &self,
        _details: &ExtensionObject,
        _timestamps: TimestampsToReturn,
        _queries: Vec<Query>,
    ) -> Result<Vec<Page>, StatusCode> {
        Err(StatusCode::BadHistoryOperationUnsupported)
    }
}

pub(crate) struct HistoryOffer {
    pub aggregates: &'static [ObjectId],
    /// Of a node in one response.
    pub most_values: usize,
}
