//! The nodes that every OPC UA server has.

use crate::opcua::server::space::Reference;
use async_opcua::types::{NamespaceMap, NodeId, NodeSetNamespaceMapper};
use opcua_core_namespace::CoreNamespace;
use opcua_nodes::{NodeSetImport, NodeType};
use std::collections::{HashMap, HashSet};
use std::sync::LazyLock;

#[derive(Default)]
pub(super) struct StandardNodes {
    pub nodes: HashMap<NodeId, NodeType>,
    pub references: HashMap<NodeId, Vec<Reference>>,
}

pub(super) static STANDARD: LazyLock<StandardNodes> = LazyLock::new(StandardNodes::load);

impl StandardNodes {
    fn load() -> StandardNodes {
        let mut namespaces = NamespaceMap::new();
        let mut mapper = NodeSetNamespaceMapper::new(&mut namespaces);
        CoreNamespace.register_namespaces(&mut mapper);
        let mut standard = StandardNodes::default();
        for item in CoreNamespace.load(&mapper) {
            let id = item.node.as_node().node_id().clone();
            // The node set may give a reference at either of its ends, or at both.
            for reference in item.references {
                let given = Reference {
                    kind: reference.type_id,
                    target: reference.target_id,
                    is_forward: reference.is_forward,
                };
                let back = Reference {
                    kind: given.kind.clone(),
                    target: id.clone(),
                    is_forward: !given.is_forward,
                };
                let all = &mut standard.references;
                all.entry(given.target.clone()).or_default().push(back);
                all.entry(id.clone()).or_default().push(given);
            }
            standard.nodes.insert(id, item.node);
        }
        for references in standard.references.values_mut() {
            let mut seen = HashSet::new();
            references.retain(|reference| seen.insert(reference.clone()));
            references.shrink_to_fit();
        }
        standard
    }

    pub(super) fn follow(&self, id: &NodeId, kind: &NodeId, is_forward: bool) -> Option<&NodeId> {
        let mut references = self.references.get(id)?.iter();
        let found = references
            .find(|reference| reference.is_forward == is_forward && reference.kind == *kind)?;
        Some(&found.target)
    }
}
