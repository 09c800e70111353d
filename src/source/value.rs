//! OPC UA values and node ids, as the meters need them.

use crate::config::node::{Namespace, NodeAddress};
use crate::meter::channel::Sample;
use crate::meter::reading::Quality;
use crate::meter::signal::quality_of_status;
use crate::physics::flags::Fault;
use crate::units::{Dimension, UNITS, Unit};
use async_opcua::types::{DataValue, EUInformation, NodeId, StatusCode, Variant};

/// A value as it came from a source.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Received {
    sample: Sample,
    /// False for a Boolean or a time, which only a status or a heartbeat may be.
    is_number: bool,
    pub shape_error: Option<ShapeError>,
}

/// Why a value of that shape gives no number.
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub(crate) enum ShapeError {
    #[error("It is a structure. Name one of its members, which most servers offer as tags.")]
    Structure,
    #[error("It is an array of {0} values. Choose one with `index`, counting from 0.")]
    Array(usize),
    #[error("It is an array of {0} values, and `index` counts from 0, so it is beyond the end.")]
    ShortArray(usize),
    #[error("It is an array with several dimensions, and `index` takes only one.")]
    Matrix,
    #[error("It is no array. Remove `index`.")]
    Scalar,
}

/// The value itself, or its element at `index`.
pub(crate) fn element(value: &Variant, index: Option<u32>) -> Result<&Variant, ShapeError> {
    let chosen = match (value, index) {
        (Variant::Array(array), _) if array.dimensions.iter().flatten().count() > 1 => {
            return Err(ShapeError::Matrix);
        }
        (Variant::Array(array), None) => return Err(ShapeError::Array(array.values.len())),
        (Variant::Array(array), Some(index)) => {
            let chosen = array.values.get(index as usize);
            chosen.ok_or(ShapeError::ShortArray(array.values.len()))?
        }
        (Variant::ExtensionObject(_), _) | (_, None) => value,
        (_, Some(_)) => return Err(ShapeError::Scalar),
    };
    match chosen {
        Variant::ExtensionObject(_) => Err(ShapeError::Structure),
        // An array of mixed types wraps each element.
        Variant::Variant(inner) => Ok(inner),
        plain => Ok(plain),
    }
}

/// A controller's string has a fixed size, and NULs fill the rest of it.
fn number_in(text: &str) -> Option<f64> {
    let is_padding = |letter: char| letter == '\0' || letter.is_whitespace();
    text.trim_matches(is_padding).parse().ok()
}

impl From<Sample> for Received {
    fn from(sample: Sample) -> Received {
        Received {
            sample,
            is_number: true,
            shape_error: None,
        }
    }
}

impl Received {
    pub(crate) fn new(value: &DataValue, index: Option<u32>) -> Received {
        let status = value.status();
        let variant = match &value.value {
            _ if status.bits() >> 31 == 1 => return Sample::Failed(fault(status)).into(),
            None | Some(Variant::Empty) => return Sample::Failed(Fault::Missing).into(),
            Some(variant) => element(variant, index),
        };
        let number = match variant {
            Err(_) => None,
            Ok(Variant::String(text)) => number_in(text.as_ref()),
            Ok(Variant::Boolean(flag)) => Some(f64::from(*flag)),
            Ok(Variant::DateTime(time)) => Some(time.ticks() as f64),
            Ok(other) => other.as_f64(),
        };
        let sample = match number {
            None => Sample::Failed(Fault::WrongType),
            Some(number) if quality_of_status(status.bits()) == Quality::Good => {
                Sample::Good(number)
            }
            Some(number) => Sample::Uncertain(number),
        };
        Received {
            sample,
            is_number: !matches!(variant, Ok(Variant::Boolean(_) | Variant::DateTime(_))),
            shape_error: variant.err(),
        }
    }

    /// In words, for a value that has this fault.
    pub(crate) fn explain(self, fault: Fault) -> String {
        match self.shape_error {
            Some(shape_error) => shape_error.to_string(),
            None => fault.meaning().to_owned(),
        }
    }

    pub(super) fn number(self) -> Option<f64> {
        match self.sample {
            Sample::Good(number) | Sample::Uncertain(number) => Some(number),
            Sample::Failed(_) => None,
        }
    }

    /// Whether the server has the tag, and says that its value is Bad.
    pub(super) fn is_bad(self) -> bool {
        self.sample == Sample::Failed(Fault::Bad)
    }

    pub(crate) fn as_measurement(self) -> Sample {
        if self.is_number {
            self.sample
        } else {
            Sample::Failed(Fault::WrongType)
        }
    }

    pub(crate) fn as_status(self) -> Sample {
        self.sample
    }
}

/// The code without its limit and overflow bits.
pub(super) fn bare_code(status: StatusCode) -> StatusCode {
    StatusCode::from(status.bits() & 0xffff_0000)
}

pub(super) fn fault(status: StatusCode) -> Fault {
    match bare_code(status) {
        StatusCode::BadNodeIdUnknown | StatusCode::BadNodeIdInvalid => Fault::NotFound,
        StatusCode::BadAttributeIdInvalid => Fault::WrongType,
        StatusCode::BadWaitingForInitialData => Fault::Missing,
        _ => Fault::Bad,
    }
}

/// The node for an id, given the server's namespaces.
/// `known_uri` replaces an index that may have shifted. Any other index is taken as it is, since some servers list too few.
pub(crate) fn resolve(
    node: &str,
    known_uri: Option<&str>,
    namespaces: &[String],
) -> Option<NodeId> {
    let address = NodeAddress::parse(node)?;
    // An earlier release noted a blank entry as a URI.
    let known_uri = known_uri.filter(|uri| !uri.is_empty());
    let index = match (known_uri, address.namespace) {
        (Some(uri), _) | (None, Namespace::Uri(uri)) => namespaces
            .iter()
            .position(|known| known == uri || known.replace(';', "%3B") == uri)?,
        (None, Namespace::Index(index)) => usize::from(index),
    };
    let mut id: NodeId = address.identifier.parse().ok()?;
    id.namespace = u16::try_from(index).ok()?;
    Some(id)
}

/// `None` where the server's list does not name it.
pub(crate) fn namespace_uri<'a>(node: &NodeId, namespaces: &'a [String]) -> Option<&'a String> {
    let uri = namespaces.get(usize::from(node.namespace));
    uri.filter(|uri| node.namespace != 0 && !uri.is_empty())
}

/// A node's id in the form that survives a restart of the server.
pub(crate) fn portable_id(node: &NodeId, namespaces: &[String]) -> String {
    match namespace_uri(node, namespaces) {
        Some(uri) => format!("nsu={};{}", uri.replace(';', "%3B"), node.identifier),
        None => node.to_string(),
    }
}

/// A UNECE code's ASCII bytes, big-endian; −1 for none.
pub(crate) fn unit_id(code: &str) -> i32 {
    let bytes = code.bytes().map(i32::from);
    bytes.reduce(|id, byte| id << 8 | byte).unwrap_or(-1)
}

/// A tag's own unit as text: by its UNECE code if we know that, else by its name.
pub(crate) fn unit_label(units: &EUInformation) -> String {
    let name = units.display_name.text.as_ref();
    let coded = UNITS
        .iter()
        .find(|unit| !unit.unece.is_empty() && unit_id(unit.unece) == units.unit_id)
        .map(|unit| unit.symbol);
    let label = match coded {
        _ if units.unit_id == unit_id("64") => "psig",
        _ if units.unit_id == unit_id("80") => "psia",
        // No code tells bar gauge from bar absolute, but the name may.
        Some(symbol) if Unit::find(name, Dimension::Pressure).is_none() => symbol,
        _ => name,
    };
    let description = units.description.text.as_ref().to_lowercase();
    let says = |words: &[&str]| {
        description
            .split(|c: char| !c.is_alphabetic())
            .any(|word| words.contains(&word))
    };
    match Unit::find(label, Dimension::DifferentialPressure) {
        Some(_) if says(&["gauge", "gage"]) => format!("{label}(g)"),
        Some(_) if says(&["absolute", "abs"]) => format!("{label}(a)"),
        _ => label.to_owned(),
    }
}
