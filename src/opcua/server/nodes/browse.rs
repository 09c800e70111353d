//! Browsing, and following paths of browse names.

use super::{NodeSummary, Nodes};
use crate::opcua::server::limits::batch;
use crate::opcua::server::space::Reference;
use async_opcua::types::{
    BrowseDescription, BrowseDirection, BrowsePath, BrowseResultMask as Wanted, NodeClass, NodeId,
    ReferenceDescription, RelativePathElement, StatusCode,
};

const LONGEST_PATH: usize = 64;

/// A browse of one node, and how far it has come.
#[derive(Clone, Debug)]
pub(crate) struct BrowseCursor {
    description: BrowseDescription,
    per_page: usize,
    passed: usize,
    /// The last that was passed, and the next. A reload may move them between pages.
    around: Option<[Reference; 2]>,
}

impl BrowseCursor {
    pub(crate) fn new(description: BrowseDescription, per_page: usize) -> BrowseCursor {
        BrowseCursor {
            description,
            per_page,
            passed: 0,
            around: None,
        }
    }

    fn place_in(&self, references: &[Reference]) -> usize {
        let Some([last, next]) = &self.around else {
            return 0;
        };
        let place = |wanted| references.iter().position(|reference| reference == wanted);
        place(last)
            .map(|last| last + 1)
            .or_else(|| place(next))
            .unwrap_or(self.passed)
    }
}

pub(crate) struct BrowsePage {
    pub references: Vec<ReferenceDescription>,
    pub rest: Option<BrowseCursor>,
}

fn describe(reference: Reference, node: NodeSummary, mask: u32) -> ReferenceDescription {
    fn keep<T: Default>(value: T, mask: u32, wanted: Wanted) -> T {
        if mask & wanted as u32 != 0 {
            value
        } else {
            T::default()
        }
    }
    ReferenceDescription {
        node_id: reference.target.into(),
        reference_type_id: keep(reference.kind, mask, Wanted::ReferenceTypeId),
        is_forward: keep(reference.is_forward, mask, Wanted::IsForward),
        browse_name: keep(node.name, mask, Wanted::BrowseName),
        display_name: keep(node.display_name, mask, Wanted::DisplayName),
        node_class: keep(node.class, mask, Wanted::NodeClass),
        type_definition: keep(node.type_definition, mask, Wanted::TypeDefinition).into(),
    }
}

impl Nodes {
    fn is_of_kind(&self, reference: &Reference, kind: &NodeId, with_subtypes: bool) -> bool {
        kind.is_null()
            || reference.kind == *kind
            || (with_subtypes && self.is_subtype(&reference.kind, kind))
    }

    fn check(&self, requested: &BrowseDescription) -> Result<(), StatusCode> {
        self.summary(&requested.node_id)
            .ok_or(StatusCode::BadNodeIdUnknown)?;
        let kind = &requested.reference_type_id;
        let is_reference_type = |node: NodeSummary| node.class == NodeClass::ReferenceType;
        if !kind.is_null() && !self.summary(kind).is_some_and(is_reference_type) {
            return Err(StatusCode::BadReferenceTypeIdInvalid);
        }
        if requested.browse_direction == BrowseDirection::Invalid {
            return Err(StatusCode::BadBrowseDirectionInvalid);
        }
        Ok(())
    }

    /// The target of a reference, if the browse wants it.
    fn wanted(&self, requested: &BrowseDescription, reference: &Reference) -> Option<NodeSummary> {
        let unwanted = if reference.is_forward {
            BrowseDirection::Inverse
        } else {
            BrowseDirection::Forward
        };
        if requested.browse_direction == unwanted
            || !self.is_of_kind(
                reference,
                &requested.reference_type_id,
                requested.include_subtypes,
            )
        {
            return None;
        }
        let classes = requested.node_class_mask;
        self.summary(&reference.target)
            .filter(|node| classes == 0 || classes & node.class as u32 != 0)
    }

    /// The next page, of at most `room` references but at least one.
    pub(crate) fn browse(
        &self,
        mut cursor: BrowseCursor,
        room: usize,
    ) -> Result<BrowsePage, StatusCode> {
        let requested = &cursor.description;
        self.check(requested)?;
        let all = self.references(&requested.node_id, None);
        let mut references = Vec::new();
        for (place, reference) in all.iter().enumerate().skip(cursor.place_in(&all)) {
            let Some(node) = self.wanted(requested, reference) else {
                continue;
            };
            if references.len() == cursor.per_page.min(room).max(1) {
                cursor.passed = place;
                cursor.around = Some([all[place - 1].clone(), reference.clone()]);
                return Ok(BrowsePage {
                    references,
                    rest: Some(cursor),
                });
            }
            references.push(describe(reference.clone(), node, requested.result_mask));
        }
        Ok(BrowsePage {
            references,
            rest: None,
        })
    }

    /// The nodes that a path leads to.
    pub(crate) fn translate(&self, path: BrowsePath) -> Result<Vec<NodeId>, StatusCode> {
        self.summary(&path.starting_node)
            .ok_or(StatusCode::BadNodeIdUnknown)?;
        let steps = batch(path.relative_path.elements, LONGEST_PATH)?;
        if steps.iter().any(|step| step.target_name.name.is_empty()) {
            return Err(StatusCode::BadBrowseNameInvalid);
        }
        let mut here = vec![path.starting_node];
        for step in &steps {
            here = self.step(&here, step);
            if here.is_empty() {
                return Err(StatusCode::BadNoMatch);
            }
        }
        Ok(here)
    }

    fn step(&self, from: &[NodeId], step: &RelativePathElement) -> Vec<NodeId> {
        let name = &step.target_name;
        let mut reached = Vec::new();
        let references_of = |id| self.references(id, Some(name.name.as_ref()));
        let has_name = |node: NodeSummary| node.name == *name;
        for reference in from.iter().flat_map(references_of) {
            let leads_there = reference.is_forward != step.is_inverse
                && self.is_of_kind(&reference, &step.reference_type_id, step.include_subtypes)
                && self.summary(&reference.target).is_some_and(has_name);
            if leads_there && !reached.contains(&reference.target) {
                reached.push(reference.target);
            }
        }
        reached
    }
}
