//! Walking a server's address space.

use super::requests::Requests;
use crate::opcua::channel::Failure;
use async_opcua::types::{
    BrowseDescription, BrowseDirection, BrowseNextRequest, BrowseRequest, BrowseResultMask,
    NodeClass, NodeId, ObjectId, ReferenceDescription, ReferenceTypeId, StatusCode,
};
use std::collections::HashSet;

pub(crate) const MOST_NODES: usize = 200_000;
const MOST_PAGES: usize = MOST_NODES;

/// A variable, and the browse names that lead to it.
pub(crate) struct Variable {
    pub node: NodeId,
    pub path: String,
}

/// In smaller pages, if a page is too much for either side.
async fn children(
    requests: Requests<'_>,
    node: NodeId,
) -> Result<Vec<ReferenceDescription>, StatusCode> {
    loop {
        let page = requests.batch.get();
        match children_in_pages(requests, node.clone()).await {
            Err(status) if requests.batch.shrink(page, status) => {}
            outcome => return outcome,
        }
    }
}

async fn children_in_pages(
    requests: Requests<'_>,
    node: NodeId,
) -> Result<Vec<ReferenceDescription>, StatusCode> {
    let description = BrowseDescription {
        node_id: node,
        browse_direction: BrowseDirection::Forward,
        reference_type_id: ReferenceTypeId::HierarchicalReferences.into(),
        include_subtypes: true,
        node_class_mask: NodeClass::Object as u32 | NodeClass::Variable as u32,
        result_mask: BrowseResultMask::All as u32,
    };
    let mut found = Vec::new();
    let request = BrowseRequest {
        requested_max_references_per_node: requests.batch.get() as u32,
        nodes_to_browse: Some(vec![description]),
        ..Default::default()
    };
    let session = requests.session;
    let failed = |failure: Failure| failure.status;
    let mut results = session.call(request).await.map_err(failed)?.results;
    // A server may hand out continuation points for ever.
    for _ in 0..MOST_PAGES {
        let result = results.unwrap_or_default().pop();
        let result = result.ok_or(StatusCode::BadUnknownResponse)?;
        if result.status_code == StatusCode::BadNodeIdUnknown {
            return Err(result.status_code);
        }
        found.extend(result.references.unwrap_or_default());
        if result.continuation_point.is_null_or_empty() || found.len() > MOST_NODES {
            return Ok(found);
        }
        let request = BrowseNextRequest {
            continuation_points: Some(vec![result.continuation_point]),
            ..Default::default()
        };
        results = session.call(request).await.map_err(failed)?.results;
    }
    Err(StatusCode::BadUnknownResponse)
}

pub(crate) struct Walk {
    pub variables: Vec<Variable>,
    /// False if it stopped at [`MOST_NODES`].
    pub is_complete: bool,
}

/// The variables under a node, without properties and the Server object.
pub(crate) async fn variables(
    requests: Requests<'_>,
    root: NodeId,
    depth: usize,
) -> Result<Walk, StatusCode> {
    let mut seen = HashSet::from([root.clone(), ObjectId::Server.into()]);
    let mut walk = Walk {
        variables: Vec::new(),
        is_complete: false,
    };
    let mut to_visit = vec![(root, String::new(), 0)];
    while let Some((node, path, level)) = to_visit.pop() {
        let references = match children(requests, node).await {
            Err(StatusCode::BadNodeIdUnknown) if level > 0 => continue,
            references => references?,
        };
        for reference in references {
            if reference.reference_type_id == ReferenceTypeId::HasProperty {
                continue;
            }
            let node = reference.node_id.node_id;
            if seen.len() > MOST_NODES {
                return Ok(walk);
            }
            if !seen.insert(node.clone()) {
                continue;
            }
            let separator = if level == 0 { "" } else { "/" };
            let path = format!("{path}{separator}{}", reference.browse_name.name.as_ref());
            if level + 1 < depth {
                to_visit.push((node.clone(), path.clone(), level + 1));
            }
            if reference.node_class == NodeClass::Variable {
                walk.variables.push(Variable { node, path });
            }
        }
    }
    walk.is_complete = true;
    Ok(walk)
}
