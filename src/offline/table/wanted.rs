//! What is looked for in a file.

use crate::config::node::heading;
use crate::meter::channel::{Channel, Role};
use crate::meter::spec::MeterSpec;
use crate::physics::analysis::other_names;
use crate::physics::input::Input;
use crate::units::Unit;

/// A value to be found in the file.
#[derive(Clone, Debug, Default)]
pub(crate) struct Wanted {
    pub meter: String,
    /// What the user knows it as.
    pub title: String,
    /// Tried in order.
    pub names: Vec<String>,
    pub input: Option<Input>,
    /// `None` for raw counts.
    pub unit: Option<Unit>,
    /// The config states the unit, so a file that disagrees is an error. Otherwise the file's unit is converted.
    pub unit_is_configured: bool,
    /// A mass flow that the file may give as a standard volume. Its values are then in Sm³/s.
    pub may_be_standard_flow: bool,
    pub required: bool,
    /// It may be a word such as `true`.
    pub is_flag: bool,
}

/// Its `column`, its own name, its node's identifier, and for a component the names that laboratories use.
fn names(channel: &Channel) -> Vec<String> {
    let Some(tag) = channel.tag() else {
        return Vec::new();
    };
    let identifier = tag
        .node
        .as_deref()
        .and_then(|node| heading(node, tag.index));
    let component = channel.part.filter(|_| channel.input == Input::Composition);
    let others = component
        .into_iter()
        .flat_map(|part| other_names(part.into()))
        .map(str::to_owned);
    tag.column
        .clone()
        .into_iter()
        .chain([channel.name()])
        .chain(identifier)
        .chain(others)
        .collect()
}

impl Wanted {
    /// One for each channel. A constant is never found.
    pub(crate) fn of_meter(spec: &MeterSpec) -> impl Iterator<Item = Wanted> {
        let taps = spec
            .channels
            .iter()
            .filter(|channel| channel.role == Role::ThirdTap);
        let needs_tap = spec.chain.plr_model().is_some() && taps.count() == 1;
        spec.channels.iter().map(move |channel| {
            let is_needed =
                channel.role == Role::Required || (channel.role == Role::ThirdTap && needs_tap);
            Wanted {
                meter: spec.name.clone(),
                title: channel.name(),
                names: names(channel),
                input: Some(channel.input),
                unit: channel
                    .tag()
                    .filter(|tag| tag.raw.is_none())
                    .map(|tag| tag.unit),
                unit_is_configured: true,
                required: channel.tag().is_some() && is_needed,
                ..Wanted::default()
            }
        })
    }

    pub(super) fn is_component(&self) -> bool {
        self.input == Some(Input::Composition)
    }
}
