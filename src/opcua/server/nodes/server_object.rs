//! What the Server object says of this server.

use crate::opcua::channel::codec;
use crate::opcua::server::limits;
use crate::opcua::server::space::Reference;
use crate::opcua::server::space::{AddressSpace, FIRST_NAMESPACE, HistoryCapabilities, Node};
use async_opcua::types::{
    BuildInfo, DataTypeId, DateTime, ExtensionObject, IdType, LocalizedText, NodeId, ObjectId,
    ObjectTypeId, QualifiedName, ReferenceTypeId, ServerState, ServerStatusDataType,
    VariableId as V, Variant, VariantScalarTypeId,
};
use std::collections::HashMap;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

pub(crate) const PRODUCT_URI: &str = "urn:wetgas";
/// The server's own namespace.
const OWN: u16 = 1;

#[derive(Default)]
pub(crate) struct DiagnosticCounts {
    pub sessions: AtomicU32,
    pub subscriptions: AtomicU32,
}

pub(crate) struct ServerObject {
    pub counts: DiagnosticCounts,
    pub(super) started: DateTime,
    build: BuildInfo,
    values: HashMap<NodeId, Variant>,
    /// Each namespace's metadata.
    pub(super) nodes: HashMap<NodeId, Node>,
    /// Those that the standard nodes and the parents above lack.
    pub(super) references: HashMap<NodeId, Vec<Reference>>,
}

fn empty(of: VariantScalarTypeId) -> Variant {
    (of, Vec::<Variant>::new()).into()
}

impl ServerObject {
    pub(super) fn new(
        name: &str,
        uri: &str,
        sessions: usize,
        space: &dyn AddressSpace,
    ) -> ServerObject {
        let mut server_object = ServerObject {
            counts: DiagnosticCounts::default(),
            started: DateTime::now(),
            build: BuildInfo {
                product_uri: PRODUCT_URI.into(),
                manufacturer_name: "wetgas".into(),
                product_name: name.into(),
                software_version: env!("CARGO_PKG_VERSION").into(),
                ..BuildInfo::default()
            },
            values: HashMap::new(),
            nodes: HashMap::new(),
            references: HashMap::new(),
        };
        server_object.set_identity(uri, space.namespaces());
        server_object.set_limits(sessions);
        server_object.set_history_capabilities(space.history());
        server_object.describe_namespace(uri, OWN);
        for (uri, index) in space.namespaces().iter().zip(FIRST_NAMESPACE..) {
            server_object.describe_namespace(uri, index);
        }
        server_object
    }

    pub(super) fn value(&self, id: &NodeId) -> Option<Variant> {
        Some(match id.as_variable_id() {
            Ok(V::Server_ServerStatus_CurrentTime) => DateTime::now().into(),
            Ok(V::Server_ServerStatus) => ExtensionObject::new(ServerStatusDataType {
                start_time: self.started,
                current_time: DateTime::now(),
                state: ServerState::Running,
                build_info: self.build.clone(),
                seconds_till_shutdown: 0,
                shutdown_reason: LocalizedText::null(),
            })
            .into(),
            Ok(V::Server_ServerDiagnostics_ServerDiagnosticsSummary_CurrentSessionCount) => {
                self.counts.sessions.load(Relaxed).into()
            }
            Ok(V::Server_ServerDiagnostics_ServerDiagnosticsSummary_CurrentSubscriptionCount) => {
                self.counts.subscriptions.load(Relaxed).into()
            }
            _ => self.values.get(id)?.clone(),
        })
    }

    fn set(&mut self, id: V, value: impl Into<Variant>) {
        self.values.insert(id.into(), value.into());
    }

    #[rustfmt::skip]
    fn set_identity(&mut self, uri: &str, namespaces: &[&str]) {
        let all = [&["http://opcfoundation.org/UA/", uri], namespaces].concat();
        self.set(V::Server_NamespaceArray, all);
        self.set(V::Server_ServerArray, vec![uri]);
        self.set(V::Server_ServiceLevel, u8::MAX);
        self.set(V::Server_Auditing, false);
        self.set(V::Server_ServerDiagnostics_EnabledFlag, false);
        self.set(V::Server_ServerRedundancy_RedundancySupport, 0_i32);
        self.set(V::Server_ServerStatus_StartTime, self.started);
        self.set(V::Server_ServerStatus_State, ServerState::Running as i32);
        self.set(V::Server_ServerStatus_SecondsTillShutdown, 0_u32);
        self.set(V::Server_ServerStatus_ShutdownReason, LocalizedText::null());
        let build = self.build.clone();
        self.set(V::Server_ServerStatus_BuildInfo, ExtensionObject::new(build.clone()));
        self.set(V::Server_ServerStatus_BuildInfo_ProductUri, build.product_uri);
        self.set(V::Server_ServerStatus_BuildInfo_ManufacturerName, build.manufacturer_name);
        self.set(V::Server_ServerStatus_BuildInfo_ProductName, build.product_name);
        self.set(V::Server_ServerStatus_BuildInfo_SoftwareVersion, build.software_version);
        self.set(V::Server_ServerStatus_BuildInfo_BuildNumber, build.build_number);
        self.set(V::Server_ServerStatus_BuildInfo_BuildDate, build.build_date);
        self.set(V::Server_ServerCapabilities_LocaleIdArray, vec!["en"]);
        // No profile has been certified, so none is claimed.
        self.set(V::Server_ServerCapabilities_ServerProfileArray, empty(VariantScalarTypeId::String));
        self.set(V::Server_ServerCapabilities_ConformanceUnits, empty(VariantScalarTypeId::QualifiedName));
        self.set(V::Server_ServerCapabilities_SoftwareCertificates, empty(VariantScalarTypeId::ExtensionObject));
        // Clients read a namespace's metadata whole, so none of it may be left unfilled.
        self.set(V::OPCUANamespaceMetadata_DefaultRolePermissions, empty(VariantScalarTypeId::ExtensionObject));
        self.set(V::OPCUANamespaceMetadata_DefaultUserRolePermissions, empty(VariantScalarTypeId::ExtensionObject));
        self.set(V::OPCUANamespaceMetadata_DefaultAccessRestrictions, 0_u16);
    }

    #[rustfmt::skip]
    fn set_limits(&mut self, sessions: usize) {
        let limits = [
            (V::Server_ServerCapabilities_MaxSessions, sessions),
            (V::Server_ServerCapabilities_MaxSubscriptions, sessions * limits::SUBSCRIPTIONS_PER_SESSION),
            (V::Server_ServerCapabilities_MaxSubscriptionsPerSession, limits::SUBSCRIPTIONS_PER_SESSION),
            (V::Server_ServerCapabilities_MaxMonitoredItems, limits::ITEMS),
            (V::Server_ServerCapabilities_MaxMonitoredItemsPerSubscription, limits::ITEMS_PER_SUBSCRIPTION),
            (V::Server_ServerCapabilities_MaxMonitoredItemsQueueSize, limits::VALUE_QUEUE),
            (V::Server_ServerCapabilities_MaxSelectClauseParameters, limits::SELECT_CLAUSES),
            (V::Server_ServerCapabilities_MaxWhereClauseParameters, limits::WHERE_OPERANDS),
            (V::Server_ServerCapabilities_MaxArrayLength, codec::MOST_ARRAY_ELEMENTS),
            (V::Server_ServerCapabilities_MaxStringLength, codec::LONGEST_STRING),
            (V::Server_ServerCapabilities_MaxByteStringLength, codec::LONGEST_STRING),
            (V::Server_ServerCapabilities_OperationLimits_MaxNodesPerRead, limits::NODES_PER_READ),
            (V::Server_ServerCapabilities_OperationLimits_MaxNodesPerWrite, limits::NODES_PER_READ),
            (V::Server_ServerCapabilities_OperationLimits_MaxNodesPerRegisterNodes, limits::NODES_PER_READ),
            (V::Server_ServerCapabilities_OperationLimits_MaxNodesPerBrowse, limits::NODES_PER_BROWSE),
            (V::Server_ServerCapabilities_OperationLimits_MaxNodesPerTranslateBrowsePathsToNodeIds, limits::NODES_PER_BROWSE),
            (V::Server_ServerCapabilities_OperationLimits_MaxNodesPerMethodCall, limits::METHODS_PER_CALL),
            (V::Server_ServerCapabilities_OperationLimits_MaxMonitoredItemsPerCall, limits::ITEMS_PER_CALL),
            (V::Server_ServerCapabilities_OperationLimits_MaxNodesPerHistoryReadData, limits::NODES_PER_HISTORY_READ),
            (V::Server_ServerCapabilities_OperationLimits_MaxNodesPerHistoryReadEvents, limits::NODES_PER_HISTORY_READ),
            (V::Server_ServerCapabilities_OperationLimits_MaxNodesPerHistoryUpdateData, 0),
            (V::Server_ServerCapabilities_OperationLimits_MaxNodesPerHistoryUpdateEvents, 0),
            (V::Server_ServerCapabilities_OperationLimits_MaxNodesPerNodeManagement, 0),
        ];
        for (id, limit) in limits {
            self.set(id, limit as u32);
        }
        self.set(V::Server_ServerCapabilities_MinSupportedSampleRate, 0.0);
        self.set(V::Server_ServerCapabilities_MaxBrowseContinuationPoints, limits::CONTINUATION_POINTS as u16);
        self.set(V::Server_ServerCapabilities_MaxHistoryContinuationPoints, limits::CONTINUATION_POINTS as u16);
        self.set(V::Server_ServerCapabilities_MaxQueryContinuationPoints, 0_u16);
    }

    fn set_history_capabilities(&mut self, offer: Option<HistoryCapabilities>) {
        for lacking in [
            V::HistoryServerCapabilities_AccessHistoryEventsCapability,
            V::HistoryServerCapabilities_InsertDataCapability,
            V::HistoryServerCapabilities_ReplaceDataCapability,
            V::HistoryServerCapabilities_UpdateDataCapability,
            V::HistoryServerCapabilities_DeleteRawCapability,
            V::HistoryServerCapabilities_DeleteAtTimeCapability,
            V::HistoryServerCapabilities_InsertEventCapability,
            V::HistoryServerCapabilities_ReplaceEventCapability,
            V::HistoryServerCapabilities_UpdateEventCapability,
            V::HistoryServerCapabilities_DeleteEventCapability,
            V::HistoryServerCapabilities_InsertAnnotationCapability,
        ] {
            self.set(lacking, false);
        }
        for offered in [
            V::HistoryServerCapabilities_AccessHistoryDataCapability,
            V::HistoryServerCapabilities_ServerTimestampSupported,
        ] {
            self.set(offered, offer.is_some());
        }
        self.set(V::HistoryServerCapabilities_MaxReturnEventValues, 0_u32);
        let Some(offer) = offer else { return };
        self.set(
            V::HistoryServerCapabilities_MaxReturnDataValues,
            offer.most_values as u32,
        );
        for folder in [
            ObjectId::Server_ServerCapabilities_AggregateFunctions,
            ObjectId::HistoryServerCapabilities_AggregateFunctions,
        ] {
            for &aggregate in &offer.aggregates {
                let kind = ReferenceTypeId::Organizes;
                self.add_reference(folder.into(), Reference::forward(kind, aggregate));
                self.add_reference(aggregate.into(), Reference::inverse(kind, folder));
            }
        }
    }

    fn add_reference(&mut self, from: NodeId, reference: Reference) {
        self.references.entry(from).or_default().push(reference);
    }

    fn add(&mut self, id: NodeId, node: Node) {
        let Reference { kind, target, .. } = node.parent.clone();
        self.add_reference(target, Reference::forward(kind, id.clone()));
        self.nodes.insert(id, node);
    }

    fn describe_namespace(&mut self, uri: &str, index: u16) {
        let object = NodeId::new(OWN, uri.to_owned());
        let parent = Reference::inverse(ReferenceTypeId::HasComponent, ObjectId::Server_Namespaces);
        let name = QualifiedName::new(index, uri);
        let node = Node::object(name, ObjectTypeId::NamespaceMetadataType, parent);
        self.add(object.clone(), node);
        // Only the types, which come first, are the same on every gateway.
        let static_kinds = if index == FIRST_NAMESPACE {
            vec![IdType::Numeric as i32].into()
        } else {
            empty(VariantScalarTypeId::Int32)
        };
        let mut add = |name: &str, data_type, value: Variant| {
            let id = NodeId::new(OWN, format!("{uri}.{name}"));
            let mut node = Node::property(name, data_type, object.clone());
            node.is_array = value.is_array();
            self.add(id.clone(), node);
            self.values.insert(id, value);
        };
        let version = env!("CARGO_PKG_VERSION");
        let no_date = DateTime::null().into();
        let no_ranges = empty(VariantScalarTypeId::String);
        add("NamespaceUri", DataTypeId::String, uri.into());
        add("NamespaceVersion", DataTypeId::String, version.into());
        add("NamespacePublicationDate", DataTypeId::DateTime, no_date);
        add("IsNamespaceSubset", DataTypeId::Boolean, false.into());
        add("StaticNodeIdTypes", DataTypeId::IdType, static_kinds);
        add(
            "StaticNumericNodeIdRange",
            DataTypeId::NumericRange,
            no_ranges,
        );
        add("StaticStringNodeIdPattern", DataTypeId::String, "".into());
    }
}
