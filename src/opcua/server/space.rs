//! An address space that is computed on demand. A stored node costs 2 kB, and a meter has some 80.

use async_opcua::types::{
    CallMethodRequest, DataTypeId, DataValue, DateTime, ExtensionObject, NodeClass, NodeId,
    ObjectId, QualifiedName, ReferenceTypeId, StatusCode, TimestampsToReturn, VariableTypeId,
    Variant,
};
use async_trait::async_trait;

/// One node of a request.
pub(crate) struct HistoryQuery {
    pub node: NodeId,
    /// The error is that of a continuation point that is not known.
    pub continuation: Result<Option<HistoryContinuation>, StatusCode>,
}

/// The answer to a [`HistoryQuery`].
pub(crate) struct HistoryPage {
    pub status: StatusCode,
    pub values: Option<Vec<DataValue>>,
    pub continuation: Option<HistoryContinuation>,
}

impl HistoryPage {
    pub(crate) fn empty(status: StatusCode) -> HistoryPage {
        HistoryPage {
            status,
            values: None,
            continuation: None,
        }
    }
}

/// Where a read goes on. The session keeps it behind a continuation point.
#[derive(Clone, Debug)]
pub(crate) struct HistoryContinuation {
    pub node: NodeId,
    /// Only the address space that made it knows its type.
    pub position: std::sync::Arc<dyn std::any::Any + Send + Sync>,
}

/// The index of the first namespace of a [`AddressSpace`]. Before it come the standard's and the server's own.
pub(crate) const FIRST_NAMESPACE: u16 = 2;

/// A reference, as one of its two nodes sees it.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Reference {
    pub kind: NodeId,
    pub target: NodeId,
    pub is_forward: bool,
}

impl Reference {
    pub(crate) fn forward(kind: impl Into<NodeId>, target: impl Into<NodeId>) -> Reference {
        Reference {
            kind: kind.into(),
            target: target.into(),
            is_forward: true,
        }
    }

    pub(crate) fn inverse(kind: impl Into<NodeId>, target: impl Into<NodeId>) -> Reference {
        Reference {
            is_forward: false,
            ..Reference::forward(kind, target)
        }
    }
}

/// A node's attributes, other than its value.
#[derive(Clone, Debug)]
pub(crate) struct Node {
    pub class: NodeClass,
    pub name: QualifiedName,
    pub description: String,
    /// Null for a method or a type.
    pub type_definition: NodeId,
    /// The inverse reference to its parent.
    pub parent: Reference,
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
        parent: Reference,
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

    pub(crate) fn object(name: QualifiedName, kind: impl Into<NodeId>, parent: Reference) -> Node {
        Node::new(NodeClass::Object, name, kind, parent)
    }

    pub(crate) fn variable(name: QualifiedName, kind: VariableTypeId, parent: Reference) -> Node {
        Node::new(NodeClass::Variable, name, kind, parent)
    }

    /// One of the standard's properties.
    pub(crate) fn property(name: &str, data_type: DataTypeId, owner: NodeId) -> Node {
        let name = QualifiedName::new(0, name);
        let parent = Reference::inverse(ReferenceTypeId::HasProperty, owner);
        let node = Node::variable(name, VariableTypeId::PropertyType, parent);
        Node { data_type, ..node }
    }

    pub(crate) fn described(self, description: &str) -> Node {
        Node {
            description: description.to_owned(),
            ..self
        }
    }
}

/// Follows one variable for a monitored item.
pub(crate) trait Sampler: Send {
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
        async_opcua::crypto::random::bytes(&mut id);
        id
    }
}

/// What has happened in a space since it was last asked.
#[derive(Default)]
pub(crate) struct Changes {
    /// Every sampler must be made afresh.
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

/// Why a method did nothing.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct CallRefusal {
    pub status: StatusCode,
    pub cause: Option<String>,
    pub argument: Option<WrongArgument>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct WrongArgument {
    pub place: usize,
    pub status: StatusCode,
}

impl From<StatusCode> for CallRefusal {
    fn from(status: StatusCode) -> CallRefusal {
        CallRefusal {
            status,
            cause: None,
            argument: None,
        }
    }
}

impl CallRefusal {
    pub(crate) fn new(status: StatusCode, cause: impl ToString) -> CallRefusal {
        CallRefusal {
            cause: Some(cause.to_string()),
            ..status.into()
        }
    }

    /// `status` is the argument's own.
    pub(crate) fn of_argument(
        place: usize,
        status: StatusCode,
        cause: impl ToString,
    ) -> CallRefusal {
        CallRefusal {
            argument: Some(WrongArgument { place, status }),
            ..CallRefusal::new(StatusCode::BadInvalidArgument, cause)
        }
    }
}

#[async_trait]
pub(crate) trait AddressSpace: Send + Sync + 'static {
    fn namespaces(&self) -> &'static [&'static str];

    fn node(&self, id: &NodeId) -> Option<Node>;

    /// The forward references of any node that lead into this space, or from it, except to a type definition.
    /// `named` is the only browse name that the caller wants; more may be returned.
    fn targets(&self, id: &NodeId, named: Option<&str>) -> Vec<Reference>;

    fn value(&self, id: &NodeId) -> DataValue;

    /// `None` for a value that seldom changes, and so is polled.
    fn sampler(&self, id: &NodeId) -> Option<Box<dyn Sampler>>;

    /// Waits until a sampler's version may have changed. It may be cancelled.
    async fn changed(&self);

    fn take_changes(&self) -> Changes {
        Changes::default()
    }

    /// Returns the outputs.
    async fn call(
        &self,
        _caller: &Caller,
        _call: &CallMethodRequest,
    ) -> Result<Vec<Variant>, CallRefusal> {
        Err(StatusCode::BadMethodInvalid.into())
    }

    /// `None` for a space with no history.
    fn history(&self) -> Option<HistoryCapabilities> {
        None
    }

    async fn read_history(
        &self,
        _details: &ExtensionObject,
        _timestamps: TimestampsToReturn,
        _queries: Vec<HistoryQuery>,
    ) -> Result<Vec<HistoryPage>, StatusCode> {
        Err(StatusCode::BadHistoryOperationUnsupported)
    }
}

pub(crate) struct HistoryCapabilities {
    pub aggregates: Vec<ObjectId>,
    /// Of a node in one response.
    pub most_values: usize,
}
