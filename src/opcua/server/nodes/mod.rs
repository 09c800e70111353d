//! The whole address space: the standard nodes, the server's own, and those of a [`AddressSpace`].

pub(super) mod browse;
pub(super) mod read;
mod server_object;
mod standard;

pub(super) use server_object::PRODUCT_URI;

use super::space::{AddressSpace, FIRST_NAMESPACE, Node, Reference};
use async_opcua::types::{LocalizedText, NodeClass, NodeId, QualifiedName, ReferenceTypeId};
use server_object::ServerObject;
use standard::{STANDARD, StandardNodes};
use std::sync::Arc;

pub(super) struct Nodes {
    pub space: Arc<dyn AddressSpace>,
    pub server_object: ServerObject,
    standard: &'static StandardNodes,
}

/// What a browse tells of a node.
pub(super) struct NodeSummary {
    pub class: NodeClass,
    name: QualifiedName,
    display_name: LocalizedText,
    type_definition: NodeId,
}

impl Nodes {
    pub(super) fn new(
        name: &str,
        uri: &str,
        sessions: usize,
        space: Arc<dyn AddressSpace>,
    ) -> Nodes {
        Nodes {
            server_object: ServerObject::new(name, uri, sessions, &*space),
            space,
            standard: &STANDARD,
        }
    }

    /// A node of our own: one that the standard does not define.
    fn own(&self, id: &NodeId) -> Option<Node> {
        if id.namespace >= FIRST_NAMESPACE {
            self.space.node(id)
        } else {
            self.server_object.nodes.get(id).cloned()
        }
    }

    pub(super) fn summary(&self, id: &NodeId) -> Option<NodeSummary> {
        if let Some(node) = self.own(id) {
            return Some(NodeSummary {
                class: node.class,
                display_name: node.name.name.as_ref().into(),
                name: node.name,
                type_definition: node.type_definition,
            });
        }
        let node = self.standard.nodes.get(id)?.as_node();
        let definition = self
            .standard
            .follow(id, &ReferenceTypeId::HasTypeDefinition.into(), true);
        Some(NodeSummary {
            class: node.node_class(),
            name: node.browse_name().clone(),
            display_name: node.display_name().clone(),
            type_definition: definition.cloned().unwrap_or_default(),
        })
    }

    /// Always in the same order. `named` is the only browse name that the caller wants; more may be returned.
    fn references(&self, id: &NodeId, named: Option<&str>) -> Vec<Reference> {
        let stored = [&self.standard.references, &self.server_object.references];
        let stored = stored.iter().filter_map(|stored| stored.get(id));
        let mut references: Vec<Reference> = stored.flatten().cloned().collect();
        references.extend(self.space.targets(id, named));
        if let Some(node) = self.own(id) {
            if !node.type_definition.is_null() {
                let kind = ReferenceTypeId::HasTypeDefinition;
                references.push(Reference::forward(kind, node.type_definition));
            }
            references.push(node.parent);
        }
        references
    }

    fn supertype(&self, id: &NodeId) -> Option<NodeId> {
        let has_subtype = NodeId::from(ReferenceTypeId::HasSubtype);
        match self.own(id) {
            Some(node) => (node.parent.kind == has_subtype).then_some(node.parent.target),
            None => self.standard.follow(id, &has_subtype, false).cloned(),
        }
    }

    /// A type counts as its own subtype.
    pub(super) fn is_subtype(&self, id: &NodeId, of: &NodeId) -> bool {
        std::iter::successors(Some(id.clone()), |id| self.supertype(id)).any(|id| id == *of)
    }

    /// A node's property or component.
    pub(super) fn child(&self, id: &NodeId, name: &str) -> Option<NodeId> {
        let is_named = |id: &NodeId| self.summary(id).is_some_and(|node| node.name.name == name);
        let references = self.references(id, Some(name)).into_iter();
        references
            .filter(|reference| reference.is_forward)
            .map(|reference| reference.target)
            .find(is_named)
    }
}
