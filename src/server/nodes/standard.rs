//! The nodes that every OPC UA server has.

use opcua::types::{NamespaceMap, NodeId, NodeSetNamespaceMapper};
use opcua_core_namespace::CoreNamespace;
use opcua_nodes::{NodeSetImport, NodeType};
use std::collections::{HashMap, HashSet};
use std::sync::LazyLock;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(in crate::server) struct Reference {
    pub kind: NodeId,
    pub target: NodeId,
    pub is_forward: bool,
}

impl Reference {
    pub(super) fn forward(kind: impl Into<NodeId>, target: impl Into<NodeId>) -> Reference {
        Reference {
            kind: kind.into(),
            target: target.into(),
            is_forward: true,
        }
    }

    pub(super) fn inverse(kind: impl Into<NodeId>, target: impl Into<NodeId>) -> Reference {
        Reference {
            is_forward: false,
            ..Reference::forward(kind, target)
        }
    }
}

#[derive(Default)]
pub(super) struct Standard {
    pub nodes: HashMap<NodeId, NodeType>,
    pub references: HashMap<NodeId, Vec<Reference>>,
}

pub(super) static STANDARD: LazyLock<Standard> = LazyLock::new(Standard::load);

impl Standard {
    fn load() -> Standard {
        let mut namespaces = NamespaceMap::new();
        let mut mapper = NodeSetNamespaceMapper::new(&mut namespaces);
        CoreNamespace.register_namespaces(&mut mapper);
        let mut standard = Standard::default();
        for item in CoreNamespace.load(&mapper) {
            let id = item.node.as_node().node_id().clone();
            // The node set may give a reference at either of its ends, or at both.
            for reference in item.references {
                let (kind, target, is_forward) =
                    (reference.type_id, reference.target_id, reference.is_forward);
                let back = Reference {
                    kind: kind.clone(),
                    target: id.clone(),
                    is_forward: !is_forward,
                };
                standard
                    .references
                    .entry(target.clone())
                    .or_default()
                    .push(back);
                standard
                    .references
                    .entry(id.clone())
                    .or_default()
                    .push(Reference {
                        kind,
                        target,
                        is_forward,
                    });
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
