//! OPC UA values and node ids, as the meters need them.

use crate::config::node::{Namespace, NodeAddress};
use crate::meter::channel::Sample;
use crate::physics::flags::Fault;
use crate::units::{Dimension, UNITS, Unit};
use opcua::types::{DataValue, EUInformation, NodeId, StatusCode, Variant};

/// A status is judged by its two severity bits alone.
pub(crate) fn sample(value: &DataValue) -> Sample {
    let status = value.status();
    let number = match &value.value {
        _ if status.bits() >> 31 == 1 => return Sample::Failed(fault(status)),
        None | Some(Variant::Empty) => return Sample::Failed(Fault::Missing),
        Some(Variant::String(text)) => text.as_ref().trim().parse().ok(),
        Some(Variant::Boolean(_)) => None,
        Some(other) => other.as_f64(),
    };
    match number {
        None => Sample::Failed(Fault::WrongType),
        Some(number) if status.bits() >> 30 == 1 => Sample::Uncertain(number),
        Some(number) => Sample::Good(number),
    }
}

/// The code without its limit and overflow bits.
pub(super) fn code(status: StatusCode) -> StatusCode {
    StatusCode::from(status.bits() & 0xffff_0000)
}

pub(super) fn fault(status: StatusCode) -> Fault {
    match code(status) {
        StatusCode::BadNodeIdUnknown | StatusCode::BadNodeIdInvalid => Fault::NotFound,
        StatusCode::BadAttributeIdInvalid => Fault::WrongType,
        StatusCode::BadWaitingForInitialData => Fault::Missing,
        _ => Fault::Bad,
    }
}

/// The node for an id, given the server's namespaces, and the URI that it lies in.
/// `known_uri` replaces an index that may have shifted.
pub(crate) fn resolve<'a>(
    node: &str,
    known_uri: Option<&str>,
    namespaces: &'a [String],
) -> Option<(NodeId, &'a str)> {
    let address = NodeAddress::parse(node)?;
    let index = match (known_uri, address.namespace) {
        (Some(uri), _) | (None, Namespace::Uri(uri)) => namespaces
            .iter()
            .position(|known| known == uri || known.replace(';', "%3B") == uri)?,
        (None, Namespace::Index(index)) => usize::from(index),
    };
    let uri = namespaces.get(index)?;
    let mut id: NodeId = address.identifier.parse().ok()?;
    id.namespace = u16::try_from(index).ok()?;
    Some((id, uri))
}

/// A node's id in the form that survives a restart of the server.
pub(crate) fn portable(node: &NodeId, namespaces: &[String]) -> String {
    match namespaces.get(usize::from(node.namespace)) {
        Some(uri) if node.namespace != 0 => {
            format!("nsu={};{}", uri.replace(';', "%3B"), node.identifier)
        }
        _ => node.to_string(),
    }
}

/// A UNECE code's ASCII bytes, big-endian; −1 for none.
pub(crate) fn unit_id(code: &str) -> i32 {
    if code.is_empty() {
        -1
    } else {
        code.bytes().fold(0, |id, byte| id << 8 | i32::from(byte))
    }
}

/// A tag's own unit as text: by its UNECE code if we know that, else by its name.
pub(crate) fn unit_label(units: &EUInformation) -> String {
    let name = units.display_name.text.as_ref();
    let coded = UNITS
        .iter()
        .find(|unit| !unit.unece.is_empty() && unit_id(unit.unece) == units.unit_id)
        .map(|unit| unit.symbol);
    match coded {
        _ if units.unit_id == unit_id("64") => "psig",
        // No code tells bar gauge from bar absolute, but the name may.
        Some(symbol) if Unit::find(name, Dimension::Pressure).is_none() => symbol,
        _ => name,
    }
    .to_owned()
}
