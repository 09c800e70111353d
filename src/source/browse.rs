//! Walking a server's address space.

use super::requests::Requests;
use opcua::types::{
    BrowseDescription, BrowseDirection, BrowseNextRequest, BrowseRequest, BrowseResultMask,
    NodeClass, NodeId, ObjectId, ReferenceDescription, ReferenceTypeId, StatusCode,
};
use std::collections::HashSet;

pub(crate) const MOST_NODES: usize = 200_000;
const MOST_PAGES: usize = MOST_NODES;

/// A variable, and the browse names that lead to it.
pub(crate) struct Found {
    pub node: NodeId,
    pub path: String,
}

async fn children(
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
    let mut answer = requests
        .session
        .call(request)
        .await
        .map(|response| response.results);
    // A server may hand out continuation points for ever.
    for _ in 0..MOST_PAGES {
        let result = answer
            .map_err(|error| error.status)?
            .unwrap_or_default()
            .pop()
            .ok_or(StatusCode::BadUnknownResponse)?;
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
        answer = requests
            .session
            .call(request)
            .await
            .map(|response| response.results);
    }
    Err(StatusCode::BadUnknownResponse)
}

/// The variables under a node, without properties and the Server object, and whether the walk was complete.
pub(crate) async fn variables(
    requests: Requests<'_>,
    root: NodeId,
    depth: usize,
) -> Result<(Vec<Found>, bool), StatusCode> {
    let mut seen = HashSet::from([root.clone(), ObjectId::Server.into()]);
    let (mut found, mut to_visit) = (Vec::new(), vec![(root, String::new(), 0)]);
    while let Some((node, path, level)) = to_visit.pop() {
        let references = match children(requests, node).await {
            Err(StatusCode::BadNodeIdUnknown) if level > 0 => continue,
            references => references?,
        };
        for reference in references
            .into_iter()
            .filter(|reference| reference.reference_type_id != ReferenceTypeId::HasProperty)
        {
            let node = reference.node_id.node_id;
            if seen.len() > MOST_NODES {
                return Ok((found, false));
            }
            if !seen.insert(node.clone()) {
                continue;
            }
            let path = format!(
                "{path}{}{}",
                if level == 0 { "" } else { "/" },
                reference.browse_name.name.as_ref()
            );
            found.extend(
                (reference.node_class == NodeClass::Variable).then(|| Found {
                    node: node.clone(),
                    path: path.clone(),
                }),
            );
            to_visit.extend((level + 1 < depth).then_some((node, path, level + 1)));
        }
    }
    Ok((found, true))
}
