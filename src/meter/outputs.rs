//! The table of outputs. It drives the nodes, the NodeSet, the CSV columns, the metrics and their docs.

use super::reading::{Quality, Reading};
use super::totals::Totals;
use crate::physics::chain::Solution;
use crate::physics::input::Input;
use crate::physics::range::Quantity;
use crate::units::{Dimension, Dimension::*, Unit, UnitSystem};

/// Where an output's value comes from.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Kind {
    /// In SI; `None` when it cannot be computed.
    Measured(fn(&Reading) -> Option<f64>),
    /// In SI, from the totals.
    Total(fn(&Totals) -> Option<f64>),
    /// The reading's quality, as a word.
    Quality,
    /// The reading's flags, as names.
    Flags,
    /// The NAMUR NE 107 number.
    Health,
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
}

/// How many numbers a history sample holds.
pub const HISTORY_COLUMNS: usize = 11;

/// A flow: zero under the cut-off.
fn rate(reading: &Reading, of: impl Fn(&Solution) -> Option<f64>) -> Option<f64> {
    reading
        .solution
        .as_ref()
        .map_or((reading.quality != Quality::Bad).then_some(0.0), of)
}

fn quantity(reading: &Reading, quantity: Quantity) -> Option<f64> {
    reading
        .solution
        .as_ref()
        .map(|solution| solution.point[quantity])
}

pub(super) fn gas_mass_flow(reading: &Reading) -> Option<f64> {
    rate(reading, |s| Some(s.gas_mass_flow))
}

pub(super) fn liquid_mass_flow(reading: &Reading) -> Option<f64> {
    rate(reading, |s| Some(s.liquid_mass_flow))
}

pub(super) fn apparent_gas_mass_flow(reading: &Reading) -> Option<f64> {
    rate(reading, |s| s.apparent_gas_mass_flow)
}

fn liquid_volume_flow(reading: &Reading) -> Option<f64> {
    let mass = liquid_mass_flow(reading)?;
    Some(if mass == 0.0 {
        0.0
    } else {
        mass / reading.conditions[Input::LiquidDensity]
    })
}

fn gas_density(reading: &Reading) -> Option<f64> {
    let at_rest = reading
        .conditions
        .get(Input::GasDensity)
        .filter(|_| reading.quality != Quality::Bad);
    reading.solution.as_ref().map(|s| s.gas_density).or(at_rest)
}

const fn output(
    name: &'static str,
    (dimension, top): (Dimension, f64),
    metric: &'static str,
    history: Option<usize>,
    description: &'static str,
    kind: Kind,
) -> Output {
    Output {
        name,
        dimension,
        top,
        metric,
        history,
        description,
        kind,
    }
}

use Kind::{Measured, Total};

/// New outputs go at the end: the order is that of the CSV columns and of the type's node ids.
#[rustfmt::skip]
pub static OUTPUTS: &[Output] = &[
    output("gas_mass_flow", (MassFlow, 0.0), "gas_mass_flow_grams_per_second", Some(0),
        "Corrected gas mass flow", Measured(gas_mass_flow)),
    output("liquid_mass_flow", (MassFlow, 0.0), "liquid_mass_flow_grams_per_second", Some(1),
        "Liquid mass flow", Measured(liquid_mass_flow)),
    output("total_mass_flow", (MassFlow, 0.0), "", Some(2),
        "Gas and liquid mass flow", Measured(|r| rate(r, |s| Some(s.gas_mass_flow + s.liquid_mass_flow)))),
    output("apparent_gas_mass_flow", (MassFlow, 0.0), "apparent_gas_mass_flow_grams_per_second", Some(3),
        "Gas mass flow from the dry equation alone", Measured(apparent_gas_mass_flow)),
    output("gas_standard_flow", (StandardFlow, 0.0), "gas_standard_flow_cubic_meters_per_second", Some(4),
        "Corrected gas flow at base conditions", Measured(|r| Some(gas_mass_flow(r)? / r.conditions[Input::StandardDensity]))),
    output("gas_volume_flow", (VolumeFlow, 0.0), "", Some(5),
        "Corrected gas flow at line conditions", Measured(|r| rate(r, |s| Some(s.gas_mass_flow / s.gas_density)))),
    output("liquid_volume_flow", (VolumeFlow, 0.0), "", Some(6),
        "Liquid flow at line conditions", Measured(liquid_volume_flow)),
    output("gas_density", (Density, 400.0), "", None,
        "Gas density at the upstream tap", Measured(gas_density)),
    output("over_reading", (Ratio, 2.0), "over_reading_ratio", None,
        "The over-reading φ", Measured(|r| r.solution.as_ref()?.over_reading)),
    output("lockhart_martinelli", (Ratio, 0.5), "lockhart_martinelli_ratio", Some(7),
        "The liquid loading X", Measured(|r| quantity(r, Quantity::LockhartMartinelli))),
    output("gas_volume_fraction", (Ratio, 1.0), "", None,
        "The gas's share of the volume flow", Measured(|r| quantity(r, Quantity::GasVolumeFraction))),
    output("gas_froude", (Ratio, 10.0), "", None,
        "Gas densiometric Froude number", Measured(|r| quantity(r, Quantity::GasFroude))),
    output("density_ratio", (Ratio, 0.3), "", None,
        "Gas density over liquid density", Measured(|r| quantity(r, Quantity::DensityRatio))),
    output("discharge_coefficient", (Ratio, 1.1), "", None,
        "The discharge coefficient as used", Measured(|r| r.solution.as_ref()?.discharge_coefficient)),
    output("expansibility", (Ratio, 1.0), "", None,
        "The expansibility ε", Measured(|r| r.solution.as_ref()?.expansibility)),
    output("reynolds", (Ratio, 1e8), "", None,
        "Pipe Reynolds number", Measured(|r| quantity(r, Quantity::Reynolds))),
    output("pressure_loss_ratio", (Ratio, 3.0), "", None,
        "Permanent loss over DP at the third tap, averaged", Measured(|r| r.solution.as_ref().and(r.conditions.pressure_loss_ratio))),
    output("pressure_loss_ratio_6d", (Ratio, 1.5), "", None,
        "The same at 6 D; none for a distant tap that is not relocated", Measured(|r| r.solution.as_ref().filter(|s| s.plr_is_at_6d)?.plr_6d)),
    output("uncertainty", (Ratio, 0.2), "uncertainty_ratio", None,
        "Expanded uncertainty of the gas mass flow, k = 2", Measured(|r| Some(r.budget.as_ref()?.total()))),
    output("gas_mass_total", (Mass, 1e12), "gas_mass_grams_total", Some(8),
        "Total corrected gas mass", Total(|t| Some(t.gas_mass))),
    output("liquid_mass_total", (Mass, 1e12), "liquid_mass_grams_total", Some(9),
        "Total liquid mass", Total(|t| Some(t.liquid_mass))),
    output("gas_standard_total", (StandardVolume, 1e12), "gas_standard_cubic_meters_total", Some(10),
        "Total corrected gas volume at base conditions", Total(|t| t.gas_standard)),
    output("quality", (Ratio, 0.0), "", None, "good, uncertain or bad", Kind::Quality),
    output("flags", (Ratio, 0.0), "", None, "Why, as names joined by |", Kind::Flags),
    output("health", (Ratio, 0.0), "", None,
        "NAMUR NE 107: 0 normal, 1 failure, 2 function check, 3 out of specification, 4 maintenance required", Kind::Health),
];

impl Output {
    /// The output with this CSV name.
    pub fn named(name: &str) -> Option<&'static Output> {
        OUTPUTS.iter().find(|output| output.name == name)
    }

    /// Whether it is a number with a unit.
    pub fn is_numeric(&self) -> bool {
        matches!(self.kind, Measured(_) | Total(_))
    }

    /// The SI value. It is never NaN or infinite.
    pub fn si(&self, reading: &Reading, totals: Option<&Totals>) -> Option<f64> {
        let value = match self.kind {
            Measured(of) => of(reading),
            Total(of) => totals.and_then(of),
            Kind::Quality | Kind::Flags | Kind::Health => None,
        };
        value.filter(|value| value.is_finite())
    }

    /// The unit that it is published in.
    pub fn unit(&self, system: UnitSystem) -> Unit {
        match self.name {
            "uncertainty" => Unit::find("%", Ratio).unwrap_or(Unit::ONE),
            _ => system.unit(self.dimension),
        }
    }

    /// `gas_mass_flow [kg/h]`.
    pub fn header(&self, system: UnitSystem) -> String {
        header(self.name, self.unit(system))
    }

    /// `GasMassFlow`.
    pub fn pascal_name(&self) -> String {
        self.name
            .split('_')
            .map(|word| word[..1].to_uppercase() + &word[1..])
            .collect()
    }
}

/// A column's name, with its unit in brackets if it has one.
pub fn header(name: &str, unit: Unit) -> String {
    if unit.symbol.is_empty() {
        name.to_owned()
    } else {
        format!("{name} [{}]", unit.label())
    }
}
