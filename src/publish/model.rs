//! The members of a meter object. The type and every instance are described by the same functions.

use super::records::Field;
use super::signatures::{METHODS, Parameter};
use crate::meter::ledger::PeriodKind;
use crate::meter::spec::MeterSpec;
use crate::opcua::server::space::{FIRST_NAMESPACE, Node, Reference};
use crate::outputs::{Kind, OUTPUTS, Output, pascal_case};
use crate::physics::input::Input;
use crate::source::value::unit_id;
use crate::units::{Dimension, Unit, UnitSystem};
use async_opcua::types::{
    Argument, DataTypeId, EUInformation, Identifier, NodeClass, NodeId, ObjectId, ObjectTypeId,
    QualifiedName, Range, ReferenceTypeId, VariableTypeId,
};
use std::sync::LazyLock;

pub(super) const MODEL_URI: &str = "urn:wetgas:model";
pub(super) const METERS_URI: &str = "urn:wetgas:meters";
pub(super) const MODEL: u16 = FIRST_NAMESPACE;
pub(super) const METERS: u16 = FIRST_NAMESPACE + 1;

pub(super) fn folder() -> NodeId {
    NodeId::new(METERS, 1)
}

pub(super) fn flag_event_type() -> NodeId {
    NodeId::new(MODEL, 1100)
}

fn object_type(name: &str, supertype: ObjectTypeId) -> Node {
    let name = QualifiedName::new(MODEL, name);
    let parent = Reference::inverse(ReferenceTypeId::HasSubtype, supertype);
    Node::new(NodeClass::ObjectType, name, NodeId::null(), parent)
}

pub(super) fn flag_event_node() -> Node {
    let node = object_type("FlagEventType", ObjectTypeId::BaseEventType);
    node.described("A meter's flag was raised or cleared. The message starts with the flag's name")
}

pub(super) fn folder_node() -> Node {
    let name = QualifiedName::new(METERS, "Meters");
    let parent = Reference::inverse(ReferenceTypeId::Organizes, ObjectId::ObjectsFolder);
    Node::object(name, ObjectTypeId::FolderType, parent)
}

/// A part of a meter. The numbers index [`OUTPUTS`], [`METHODS`] and [`Method::parameters`].
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Member {
    Meter,
    Output(usize),
    Units(usize),
    Range(usize),
    Method(usize),
    Arguments(usize, usize),
    Records(PeriodKind),
    Field(PeriodKind, Field),
    FieldUnits(PeriodKind, Field),
}

/// Each member, and what follows the meter's name in its node id.
static MEMBERS: LazyLock<Vec<(Member, String)>> = LazyLock::new(|| {
    let mut members = vec![(Member::Meter, String::new())];
    let mut next = 0;
    while let Some((parent, path)) = members.get(next).cloned() {
        for child in parent.children() {
            members.push((child, format!("{path}.{}", child.name())));
        }
        next += 1;
    }
    members
});

impl Member {
    pub(super) fn all() -> impl Iterator<Item = Member> {
        MEMBERS.iter().map(|(member, _)| *member)
    }

    pub(super) fn children(self) -> Vec<Member> {
        match self {
            Member::Meter => (0..OUTPUTS.len())
                .map(Member::Output)
                .chain((0..METHODS.len()).map(Member::Method))
                .chain([PeriodKind::Hourly, PeriodKind::Daily].map(Member::Records))
                .collect(),
            Member::Records(kind) => Field::all()
                .map(|field| Member::Field(kind, field))
                .collect(),
            Member::Field(kind, field @ Field::Quantity(_)) => {
                vec![Member::FieldUnits(kind, field)]
            }
            Member::Output(output) if OUTPUTS[output].is_numeric() => {
                vec![Member::Units(output), Member::Range(output)]
            }
            Member::Method(method) => (0..2)
                .filter(|side| !METHODS[method].parameters[*side].is_empty())
                .map(|side| Member::Arguments(method, side))
                .collect(),
            _ => Vec::new(),
        }
    }

    fn name(self) -> String {
        match self {
            Member::Meter => "WetGasMeterType".to_owned(),
            Member::Output(output) => OUTPUTS[output].pascal_name(),
            Member::Records(kind) => pascal_case(kind.name()),
            Member::Field(_, field) => field.name(),
            Member::Units(_) | Member::FieldUnits(..) => "EngineeringUnits".to_owned(),
            Member::Range(_) => "EURange".to_owned(),
            Member::Method(method) => METHODS[method].name.to_owned(),
            Member::Arguments(_, side) => ["InputArguments", "OutputArguments"][side].to_owned(),
        }
    }

    fn number(self) -> u32 {
        (match self {
            Member::Meter => 1000,
            Member::Output(output) => 2000 + 10 * output,
            Member::Units(output) => 2001 + 10 * output,
            Member::Range(output) => 2002 + 10 * output,
            Member::Method(method) => 5000 + 10 * method,
            Member::Arguments(method, side) => 5001 + 10 * method + side,
            Member::Records(kind) => 6000 + 1000 * kind as usize,
            Member::Field(kind, field) => 6010 + 1000 * kind as usize + 10 * field.place(),
            Member::FieldUnits(kind, field) => 6011 + 1000 * kind as usize + 10 * field.place(),
        }) as u32
    }

    /// What follows the meter's name in its node id.
    pub(super) fn path(self) -> &'static str {
        let place = if let Member::Output(output) = self {
            MEMBERS.get(1 + output)
        } else {
            MEMBERS.iter().find(|(member, _)| *member == self)
        };
        place.map_or("", |(_, path)| path)
    }

    /// Its id in the named meter, or else in the type.
    pub(super) fn id(self, meter: Option<&str>) -> NodeId {
        meter.map_or_else(
            || NodeId::new(MODEL, self.number()),
            |meter| NodeId::new(METERS, format!("{meter}{}", self.path())),
        )
    }

    pub(super) fn in_type(id: &NodeId) -> Option<Member> {
        Member::all().find(|member| {
            id.namespace == MODEL && id.identifier == Identifier::Numeric(member.number())
        })
    }

    /// Splits an instance's id. A meter's name may hold dots, so `meter` says which names exist.
    pub(super) fn in_instance<T>(
        id: &NodeId,
        meter: impl Fn(&str) -> Option<T>,
    ) -> Option<(T, Member)> {
        let (METERS, Identifier::String(text)) = (id.namespace, &id.identifier) else {
            return None;
        };
        MEMBERS.iter().find_map(|(member, path)| {
            Some((meter(text.as_ref().strip_suffix(path.as_str())?)?, *member))
        })
    }

    /// The reference that leads to it.
    pub(super) fn reference(self) -> ReferenceTypeId {
        match self {
            Member::Meter => ReferenceTypeId::Organizes,
            Member::Output(_) | Member::Method(_) | Member::Records(_) | Member::Field(..) => {
                ReferenceTypeId::HasComponent
            }
            _ => ReferenceTypeId::HasProperty,
        }
    }

    /// Its attributes in the named meter, or else in the type.
    pub(super) fn node(self, meter: Option<&str>) -> Node {
        let under = |parent: Member| Reference::inverse(self.reference(), parent.id(meter));
        let name = QualifiedName::new(MODEL, self.name());
        let property =
            |owner: Member, data_type| Node::property(&self.name(), data_type, owner.id(meter));
        match (self, meter) {
            (Member::Meter, Some(meter)) => {
                let parent = Reference::inverse(self.reference(), folder());
                let mut node =
                    Node::object(QualifiedName::new(METERS, meter), self.id(None), parent);
                node.has_events = true;
                node
            }
            (Member::Meter, None) => object_type(&self.name(), ObjectTypeId::BaseObjectType)
                .described("A DP meter, corrected for wet gas"),
            (Member::Output(output), _) => {
                let output = &OUTPUTS[output];
                let (data_type, kind) = match output.kind {
                    Kind::Quality | Kind::Flags => {
                        (DataTypeId::String, VariableTypeId::BaseDataVariableType)
                    }
                    Kind::Health => (DataTypeId::Int32, VariableTypeId::BaseDataVariableType),
                    _ => (DataTypeId::Double, VariableTypeId::AnalogItemType),
                };
                let mut node = Node::variable(name, kind, under(Member::Meter));
                node.data_type = data_type;
                node.has_history = meter.is_some() && output.has_history();
                node.described(output.description)
            }
            (Member::Units(output), _) => {
                property(Member::Output(output), DataTypeId::EUInformation)
            }
            (Member::Records(_), _) => {
                let node = Node::object(name, ObjectTypeId::BaseObjectType, under(Member::Meter));
                node.described(
                    "The latest revision of the latest closed record, dated at its start",
                )
            }
            (Member::Field(kind, field), _) => {
                let (data_type, definition) = match field {
                    Field::Revision => (DataTypeId::UInt32, VariableTypeId::BaseDataVariableType),
                    Field::Quantity(_) => (DataTypeId::Double, VariableTypeId::AnalogUnitType),
                };
                let mut node = Node::variable(name, definition, under(Member::Records(kind)));
                node.data_type = data_type;
                node.has_history = meter.is_some();
                node
            }
            (Member::FieldUnits(kind, field), _) => {
                property(Member::Field(kind, field), DataTypeId::EUInformation)
            }
            (Member::Range(output), _) => property(Member::Output(output), DataTypeId::Range),
            (Member::Method(method), _) => {
                let parent = under(Member::Meter);
                let node = Node::new(NodeClass::Method, name, NodeId::null(), parent);
                node.described(METHODS[method].description)
            }
            (Member::Arguments(method, _), _) => Node {
                is_array: true,
                ..property(Member::Method(method), DataTypeId::Argument)
            },
        }
    }
}

pub(super) fn arguments(method: usize, side: usize) -> Vec<Argument> {
    let argument = |parameter: &Parameter| Argument {
        name: parameter.name.into(),
        data_type: parameter.data_type.into(),
        value_rank: -1,
        array_dimensions: None,
        description: parameter.description.into(),
    };
    let parameters = METHODS[method].parameters[side];
    parameters.iter().map(argument).collect()
}

pub(super) fn engineering_units(unit: Unit) -> EUInformation {
    let name = if unit.symbol.is_empty() {
        "1"
    } else {
        unit.symbol
    };
    EUInformation {
        namespace_uri: "http://www.opcfoundation.org/UA/units/un/cefact".into(),
        unit_id: unit_id(unit.unece),
        display_name: name.into(),
        description: unit.symbol.into(),
    }
}

/// A span for displays; values are never clipped to it.
pub(super) fn range(output: &Output, spec: &MeterSpec, system: UnitSystem) -> Range {
    // Without `full_scale`: a dense gas at the top of the DP range.
    let channels = spec.channels.iter().rev();
    let dp_range = channels
        .filter(|channel| channel.input == Input::Dp)
        .find_map(|channel| channel.range);
    let geometry = spec.chain.element.geometry(None);
    let estimate = geometry.ideal_flow(100.0, dp_range.map_or(250e3, |range| range.1));
    let fallback = if estimate > 0.0 { estimate } else { 0.05 };
    let full_scale = spec.full_scale.unwrap_or(fallback);
    let top = match output.dimension {
        Dimension::MassFlow => full_scale,
        Dimension::StandardFlow => full_scale / 0.7,
        Dimension::EnergyFlow => full_scale * 55e6,
        Dimension::VolumeFlow if output.name.starts_with("liquid") => full_scale / 500.0,
        Dimension::VolumeFlow => full_scale / 10.0,
        _ => output.top,
    };
    let high = output.unit(system).express(top, 0.0);
    Range {
        low: 0.0,
        high: format!("{high:.2e}").parse().unwrap_or(high),
    }
}
