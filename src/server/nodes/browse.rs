//! Browsing, and following paths of browse names.

use super::standard::Reference;
use super::{Nodes, Summary};
use opcua::types::{
    BrowseDescription, BrowseDirection, BrowsePath, BrowseResultMask as Wanted, NodeClass, NodeId,
    ReferenceDescription, RelativePathElement, StatusCode,
};

const LONGEST_PATH: usize = 64;

/// A browse of one node, and how far it has come.
#[derive(Clone, Debug)]
pub(in crate::server) struct Browsing {
    description: BrowseDescription,
    per_page: usize,
    passed: usize,
    /// The last that was passed, and the next. A reload may move them between pages.
    around: Option<[Reference; 2]>,
}

impl Browsing {
    pub(in crate::server) fn new(description: BrowseDescription, per_page: usize) -> Browsing {
        Browsing {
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

pub(in crate::server) struct Browsed {
    pub references: Vec<ReferenceDescription>,
    pub rest: Option<Browsing>,
}

fn describe(reference: Reference, node: Summary, mask: u32) -> ReferenceDescription {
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

    fn check(&self, asked: &BrowseDescription) -> Result<(), StatusCode> {
        self.summary(&asked.node_id)
            .ok_or(StatusCode::BadNodeIdUnknown)?;
        let kind = &asked.reference_type_id;
        if !kind.is_null()
            && self
                .summary(kind)
                .is_none_or(|kind| kind.class != NodeClass::ReferenceType)
        {
            return Err(StatusCode::BadReferenceTypeIdInvalid);
        }
        if asked.browse_direction == BrowseDirection::Invalid {
            return Err(StatusCode::BadBrowseDirectionInvalid);
        }
        Ok(())
    }

    /// The target of a reference, if the browse wants it.
    fn wanted(&self, asked: &BrowseDescription, reference: &Reference) -> Option<Summary> {
        let unwanted = if reference.is_forward {
            BrowseDirection::Inverse
        } else {
            BrowseDirection::Forward
        };
        if asked.browse_direction == unwanted
            || !self.is_of_kind(reference, &asked.reference_type_id, asked.include_subtypes)
        {
            return None;
        }
        let classes = asked.node_class_mask;
        self.summary(&reference.target)
            .filter(|node| classes == 0 || classes & node.class as u32 != 0)
    }

    /// The next page, of at most `room` references but at least one.
    pub(in crate::server) fn browse(
        &self,
        mut browsing: Browsing,
        room: usize,
    ) -> Result<Browsed, StatusCode> {
        let asked = &browsing.description;
        self.check(asked)?;
        let all = self.references(&asked.node_id, None);
        let mut references = Vec::new();
        for (place, reference) in all.iter().enumerate().skip(browsing.place_in(&all)) {
            let Some(node) = self.wanted(asked, reference) else {
                continue;
            };
            if references.len() == browsing.per_page.min(room).max(1) {
                browsing.passed = place;
                browsing.around = Some([all[place - 1].clone(), reference.clone()]);
                return Ok(Browsed {
                    references,
                    rest: Some(browsing),
                });
            }
            references.push(describe(reference.clone(), node, asked.result_mask));
        }
        Ok(Browsed {
            references,
            rest: None,
        })
    }

    /// The nodes that a path leads to.
    pub(in crate::server) fn translate(&self, path: BrowsePath) -> Result<Vec<NodeId>, StatusCode> {
        self.summary(&path.starting_node)
            .ok_or(StatusCode::BadNodeIdUnknown)?;
        let steps = crate::server::limits::batch(path.relative_path.elements, LONGEST_PATH)?;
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
        for reference in from
            .iter()
            .flat_map(|id| self.references(id, Some(name.name.as_ref())))
        {
            let leads_there = reference.is_forward != step.is_inverse
                && self.is_of_kind(&reference, &step.reference_type_id, step.include_subtypes)
                && self
                    .summary(&reference.target)
                    .is_some_and(|node| node.name == *name);
            if leads_there && !reached.contains(&reference.target) {
                reached.push(reference.target);
            }
        }
        reached
    }
}
