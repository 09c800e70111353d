//! The types as a NodeSet2 file, from the same descriptions that the server answers with.

use super::address_space::type_targets;
use super::model::{self, MODEL, MODEL_URI, Member};
use crate::opcua::server::access_level;
use crate::opcua::server::space::{Node, Reference};
use async_opcua::types::{NodeClass, NodeId, ObjectId};

/// In the file, our namespace is the first after the standard's.
fn id_text(id: &NodeId) -> String {
    if id.namespace == MODEL {
        format!("ns=1;{}", id.identifier)
    } else {
        id.to_string()
    }
}

fn reference(reference: &Reference) -> String {
    let kind = &reference.kind;
    let target = id_text(&reference.target);
    let direction = if reference.is_forward {
        ""
    } else {
        " IsForward=\"false\""
    };
    format!("      <Reference ReferenceType=\"{kind}\"{direction}>{target}</Reference>\n")
}

fn element(id: &NodeId, node: &Node, references: &str, value: &str) -> String {
    use async_opcua::types::ReferenceTypeId::HasTypeDefinition;
    let name = node.name.name.as_ref();
    let is_ours = node.name.namespace_index == MODEL;
    let prefix = if is_ours { "1:" } else { "" };
    let parent = format!(" ParentNodeId=\"{}\"", id_text(&node.parent.target));
    let (tag, attributes) = match node.class {
        NodeClass::Variable => {
            let rank = if node.is_array {
                " ValueRank=\"1\" ArrayDimensions=\"0\""
            } else {
                ""
            };
            let data_type = NodeId::from(node.data_type);
            let access = access_level(node);
            let attributes =
                format!("{parent} DataType=\"{data_type}\" AccessLevel=\"{access}\"{rank}");
            ("UAVariable", attributes)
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
        reference(&Reference::forward(
            HasTypeDefinition,
            node.type_definition.clone(),
        ))
    };
    format!(
        "  <{tag} NodeId=\"{}\" BrowseName=\"{prefix}{name}\"{attributes}>\n    <DisplayName>{name}</DisplayName>\n{description}    \
         <References>\n{}{definition}{references}    </References>\n{value}  </{tag}>\n",
        id_text(id),
        reference(&node.parent),
    )
}

fn arguments(method: usize, side: usize) -> String {
    let argument = |argument: async_opcua::types::Argument| {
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
    let arguments = model::arguments(method, side);
    let list: String = arguments.into_iter().map(argument).collect();
    format!(
        "    <Value>\n      <ListOfExtensionObject xmlns=\"http://opcfoundation.org/UA/2008/02/Types.xsd\">\n{list}      </ListOfExtensionObject>\n    </Value>\n"
    )
}

pub(crate) fn nodeset() -> String {
    let member = |member: Member| {
        let references: String = type_targets(member).iter().map(reference).collect();
        let value = match member {
            Member::Arguments(method, side) => arguments(method, side),
            _ => String::new(),
        };
        element(&member.id(None), &member.node(None), &references, &value)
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
