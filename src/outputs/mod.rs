//! The table of outputs. It drives the nodes, the NodeSet, the CSV columns, the metrics and their docs.

mod table;

pub use table::OUTPUTS;

use crate::accounting::{Sum, Totals};
use crate::meter::reading::Reading;
use crate::units::{Dimension, Unit, UnitSystem};

/// Where an output's value comes from.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Kind {
    /// In SI; `None` when it cannot be computed.
    Measured(fn(&Reading) -> Option<f64>),
    /// In SI, from the totals.
    Total(fn(&crate::meter::totals::Totals) -> Option<f64>),
    /// The reading's quality, as a word.
    Quality,
    /// The reading's flags, as names.
    Flags,
    /// The NAMUR NE 107 number.
    Health,
    /// A total that [`Totals`](crate::meter::totals::Totals) does not hold.
    PartTotal,
}

/// One thing that a meter publishes.
#[derive(Debug)]
#[non_exhaustive]
pub struct Output {
    /// Its CSV column. The node's name is this in PascalCase.
    pub name: &'static str,
    /// Decides its unit.
    pub dimension: Dimension,
    /// The top of its display range, in SI; zero where that follows the meter's full scale.
    pub top: f64,
    /// Its Prometheus name after `wetgas_`, or empty.
    pub metric: &'static str,
    /// Its place in a stored history sample, which must never change.
    pub history: Option<usize>,
    /// One line for the docs and the node.
    pub description: &'static str,
    /// Where its value comes from.
    pub kind: Kind,
    in_percent: bool,
    /// For a total, the sum that it adds up. For a flow that history derives, the sum that it is the rate of.
    pub(crate) sum: Option<Sum>,
}

/// How many numbers a history sample holds.
pub const HISTORY_COLUMNS: usize = 11;

impl Output {
    /// The output with this CSV name.
    pub fn named(name: &str) -> Option<&'static Output> {
        OUTPUTS.iter().find(|output| output.name == name)
    }

    /// Whether it is a number with a unit.
    pub fn is_numeric(&self) -> bool {
        matches!(self.kind, Kind::Measured(_)) || self.is_total()
    }

    pub(crate) fn is_total(&self) -> bool {
        matches!(self.kind, Kind::Total(_) | Kind::PartTotal)
    }

    /// Whether HistoryRead can give it.
    pub(crate) fn has_history(&self) -> bool {
        let is_of_format_2 = matches!(
            self.sum,
            Some(Sum::CondensateMass | Sum::WaterMass | Sum::GasEnergy)
        );
        self.history.is_some() || is_of_format_2 || matches!(self.kind, Kind::Quality)
    }

    /// The SI value. It is never NaN or infinite.
    pub(crate) fn value(&self, reading: &Reading, totals: Option<&Totals>) -> Option<f64> {
        let value = match self.kind {
            Kind::Measured(of) => of(reading),
            Kind::Total(_) | Kind::PartTotal => totals?.get(self.sum?),
            Kind::Quality | Kind::Flags | Kind::Health => None,
        };
        value.filter(|value| value.is_finite())
    }

    /// The unit that it is published in.
    pub fn unit(&self, system: UnitSystem) -> Unit {
        if self.in_percent {
            Unit::find("%", Dimension::Ratio).unwrap_or(Unit::ONE)
        } else {
            system.unit(self.dimension)
        }
    }

    /// `gas_mass_flow [kg/h]`.
    pub fn header(&self, system: UnitSystem) -> String {
        self.unit(system).heading(self.name)
    }

    /// `GasMassFlow`.
    pub fn pascal_name(&self) -> String {
        pascal_case(self.name)
    }
}

pub(crate) fn pascal_case(name: &str) -> String {
    let words = name.split('_');
    words
        .map(|word| word[..1].to_uppercase() + &word[1..])
        .collect()
}
