//! The types as a NodeSet2 file, from the same descriptions that the server answers with.

use super::model::{self, MODEL, MODEL_URI, Member};
use super::nodes::read::access_level;
use super::space::Node;
use opcua::types::{NodeClass, NodeId, ObjectId};

/// In the file, our namespace is the first after the standard's.
fn id_text(id: &NodeId) -> String {
    if id.namespace == MODEL {
        format!("ns=1;{}", id.identifier)
    } else {
        id.to_string()
    }
}

fn reference(kind: impl Into<NodeId>, target: &NodeId, forward: bool) -> String {
    let direction = if forward { "" } else { " IsForward=\"false\"" };
    format!(
        "      <Reference ReferenceType=\"{}\"{direction}>{}</Reference>\n",
        kind.into(),
        id_text(target)
    )
}

fn element(id: &NodeId, node: &Node, references: &str, value: &str) -> String {
    use opcua::types::ReferenceTypeId::HasTypeDefinition;
    let (name, prefix) = (
        node.name.name.as_ref(),
        if node.name.namespace_index == MODEL {
            "1:"
        } else {
            ""
        },
    );
    let parent = format!(" ParentNodeId=\"{}\"", id_text(&node.parent.1));
    let (tag, attributes) = match node.class {
        NodeClass::Variable => {
            let rank = if node.is_array {
                " ValueRank=\"1\" ArrayDimensions=\"0\""
            } else {
                ""
            };
            (
                "UAVariable",
                format!(
                    "{parent} DataType=\"{}\" AccessLevel=\"{}\"{rank}",
                    NodeId::from(node.data_type),
                    access_level(node)
                ),
            )
        }
        NodeClass::Method => ("UAMethod", parent),
        NodeClass::Object => ("UAObject", parent),
        _ => ("UAObjectType", String::new()),
    };
    let description = if node.description.is_empty() {
        String::new()
    } else {
        format!("    <Description>{}</Description>\n", node.description)
    };
    let definition = if node.type_definition.is_null() {
        String::new()
    } else {
        reference(HasTypeDefinition, &node.type_definition, true)
    };
    format!(
        "  <{tag} NodeId=\"{}\" BrowseName=\"{prefix}{name}\"{attributes}>\n    <DisplayName>{name}</DisplayName>\n{description}    \
         <References>\n{}{definition}{references}    </References>\n{value}  </{tag}>\n",
        id_text(id),
        reference(node.parent.0, &node.parent.1, false),
    )
}

fn arguments(method: usize, side: usize) -> String {
    let argument = |argument: opcua::types::Argument| {
        format!(
            "        <ExtensionObject>\n          <TypeId><Identifier>{}</Identifier></TypeId>\n          <Body><Argument><Name>{}</Name>\
             <DataType><Identifier>{}</Identifier></DataType><ValueRank>-1</ValueRank><ArrayDimensions/>\
             <Description><Text>{}</Text></Description></Argument></Body>\n        </ExtensionObject>\n",
            NodeId::from(ObjectId::Argument_Encoding_DefaultXml),
            argument.name,
            argument.data_type,
            argument.description.text,
        )
    };
    let list: String = model::arguments(method, side)
        .into_iter()
        .map(argument)
        .collect();
    format!(
        "    <Value>\n      <ListOfExtensionObject xmlns=\"http://opcfoundation.org/UA/2008/02/Types.xsd\">\n{list}      </ListOfExtensionObject>\n    </Value>\n"
    )
}

pub(crate) fn nodeset() -> String {
    let member = |member: Member| {
        let references = super::address_space::type_targets(member)
            .into_iter()
            .map(|(kind, target)| reference(kind, &target, true));
        let value = if let Member::Arguments(method, side) = member {
            arguments(method, side)
        } else {
            String::new()
        };
        element(
            &member.id(None),
            &member.node(None),
            &references.collect::<String>(),
            &value,
        )
    };
    format!(
        "<?xml version=\"1.0\" encoding=\"utf-8\"?>\n<!-- Written by `wetgas generate nodeset`. -->\n\
         <UANodeSet xmlns=\"http://opcfoundation.org/UA/2011/03/UANodeSet.xsd\">\n  <NamespaceUris>\n    <Uri>{MODEL_URI}</Uri>\n  </NamespaceUris>\n  \
         <Models>\n    <Model ModelUri=\"{MODEL_URI}\" Version=\"1.0.0\" PublicationDate=\"2026-12-21T00:00:00Z\">\n      \
         <RequiredModel ModelUri=\"http://opcfoundation.org/UA/\" Version=\"1.04\" PublicationDate=\"2017-11-22T00:00:00Z\"/>\n    </Model>\n  </Models>\n  <Aliases/>\n{}{}</UANodeSet>\n",
        element(&model::flag_event_type(), &model::flag_event_node(), "", ""),
        Member::all().map(member).collect::<String>(),
    )
}
