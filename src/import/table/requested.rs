//! What is looked for in a file.

use crate::physics::input::Input;
use crate::units::Unit;

/// A value to be found in the file.
#[derive(Clone, Debug, Default)]
pub(crate) struct RequestedValue {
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

impl RequestedValue {
    pub(super) fn is_component(&self) -> bool {
        self.input == Some(Input::Composition)
    }
}
