//! The whole address space: the standard nodes, the server's own, and those of a [`Space`].

pub(super) mod browse;
mod facts;
pub(super) mod read;
mod standard;

pub(super) use facts::PRODUCT_URI;

use super::space::{FIRST_NAMESPACE, Node, Space};
use facts::Facts;
use opcua::types::{LocalizedText, NodeClass, NodeId, QualifiedName, ReferenceTypeId};
use standard::{Reference, STANDARD, Standard};
use std::sync::Arc;

pub(super) struct Nodes {
    pub space: Arc<dyn Space>,
    pub facts: Facts,
    standard: &'static Standard,
}

/// What a browse tells of a node.
pub(super) struct Summary {
    pub class: NodeClass,
    name: QualifiedName,
    display_name: LocalizedText,
    type_definition: NodeId,
}

impl Nodes {
    pub(super) fn new(name: &str, uri: &str, sessions: usize, space: Arc<dyn Space>) -> Nodes {
        Nodes {
            facts: Facts::new(name, uri, sessions, &*space),
            space,
            standard: &STANDARD,
        }
    }

    /// One that is not the standard's.
    fn own(&self, id: &NodeId) -> Option<Node> {
        if id.namespace >= FIRST_NAMESPACE {
            self.space.node(id)
        } else {
            self.facts.nodes.get(id).cloned()
        }
    }

    pub(super) fn summary(&self, id: &NodeId) -> Option<Summary> {
        if let Some(node) = self.own(id) {
            return Some(Summary {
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
        Some(Summary {
            class: node.node_class(),
            name: node.browse_name().clone(),
            display_name: node.display_name().clone(),
            type_definition: definition.cloned().unwrap_or_default(),
        })
    }

    /// Always in the same order. `named` is the only browse name that the caller wants; more may be returned.
    fn references(&self, id: &NodeId, named: Option<&str>) -> Vec<Reference> {
        let stored = [&self.standard.references, &self.facts.references];
        let mut references: Vec<Reference> = stored
            .iter()
            .filter_map(|stored| stored.get(id))
            .flatten()
            .cloned()
            .collect();
        for (kind, target) in self.space.targets(id, named) {
            references.push(Reference::forward(kind, target));
        }
        if let Some(node) = self.own(id) {
            if !node.type_definition.is_null() {
                references.push(Reference::forward(
                    ReferenceTypeId::HasTypeDefinition,
                    node.type_definition,
                ));
            }
            references.push(Reference::inverse(node.parent.0, node.parent.1));
        }
        references
    }

    fn supertype(&self, id: &NodeId) -> Option<NodeId> {
        match self.own(id) {
            Some(node) => (node.parent.0 == ReferenceTypeId::HasSubtype).then_some(node.parent.1),
            None => self
                .standard
                .follow(id, &ReferenceTypeId::HasSubtype.into(), false)
                .cloned(),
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
