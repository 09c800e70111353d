//! Every output.

use super::{Kind, Output};
use crate::accounting::Sum;
use crate::meter::values::*;
use crate::physics::range::Quantity;
use crate::units::Dimension::*;
use Kind::{Measured, Total};

/// A number with no unit, no metric and no history.
const PLAIN: Output = Output {
    name: "",
    dimension: Ratio,
    top: 0.0,
    metric: "",
    history: None,
    description: "",
    kind: Kind::Flags,
    in_percent: false,
    sum: None,
};

/// New outputs go at the end: the order is that of the CSV columns and of the type's node ids.
pub static OUTPUTS: &[Output] = &[
    Output {
        name: "gas_mass_flow",
        dimension: MassFlow,
        metric: "gas_mass_flow_grams_per_second",
        history: Some(0),
        description: "Corrected gas mass flow",
        kind: Measured(gas_mass_flow),
        ..PLAIN
    },
    Output {
        name: "liquid_mass_flow",
        dimension: MassFlow,
        metric: "liquid_mass_flow_grams_per_second",
        history: Some(1),
        description: "Liquid mass flow",
        kind: Measured(liquid_mass_flow),
        ..PLAIN
    },
    Output {
        name: "total_mass_flow",
        dimension: MassFlow,
        history: Some(2),
        description: "Gas and liquid mass flow",
        kind: Measured(|r| rate(r, |s| Some(s.gas_mass_flow + s.liquid_mass_flow))),
        ..PLAIN
    },
    Output {
        name: "apparent_gas_mass_flow",
        dimension: MassFlow,
        metric: "apparent_gas_mass_flow_grams_per_second",
        history: Some(3),
        description: "Gas mass flow from the dry equation alone",
        kind: Measured(apparent_gas_mass_flow),
        ..PLAIN
    },
    Output {
        name: "gas_standard_flow",
        dimension: StandardFlow,
        metric: "gas_standard_flow_cubic_meters_per_second",
        history: Some(4),
        description: "Corrected gas flow at base conditions",
        kind: Measured(gas_standard_flow),
        ..PLAIN
    },
    Output {
        name: "gas_volume_flow",
        dimension: VolumeFlow,
        history: Some(5),
        description: "Corrected gas flow at line conditions",
        kind: Measured(|r| rate(r, |s| Some(s.gas_mass_flow / s.gas_density))),
        ..PLAIN
    },
    Output {
        name: "liquid_volume_flow",
        dimension: VolumeFlow,
        history: Some(6),
        description: "Liquid flow at line conditions",
        kind: Measured(liquid_volume_flow),
        ..PLAIN
    },
    Output {
        name: "gas_density",
        dimension: Density,
        top: 400.0,
        description: "Gas density at the upstream tap",
        kind: Measured(gas_density),
        ..PLAIN
    },
    Output {
        name: "over_reading",
        top: 2.0,
        metric: "over_reading_ratio",
        description: "The over-reading φ",
        kind: Measured(|r| r.solution.as_ref()?.over_reading),
        ..PLAIN
    },
    Output {
        name: "lockhart_martinelli",
        top: 0.5,
        metric: "lockhart_martinelli_ratio",
        history: Some(7),
        description: "The liquid loading X",
        kind: Measured(|r| quantity(r, Quantity::LockhartMartinelli)),
        ..PLAIN
    },
    Output {
        name: "gas_volume_fraction",
        top: 1.0,
        description: "The gas's share of the volume flow",
        kind: Measured(|r| quantity(r, Quantity::GasVolumeFraction)),
        ..PLAIN
    },
    Output {
        name: "gas_froude",
        top: 10.0,
        description: "Gas densiometric Froude number",
        kind: Measured(|r| quantity(r, Quantity::GasFroude)),
        ..PLAIN
    },
    Output {
        name: "density_ratio",
        top: 0.3,
        description: "Gas density over liquid density",
        kind: Measured(|r| quantity(r, Quantity::DensityRatio)),
        ..PLAIN
    },
    Output {
        name: "discharge_coefficient",
        top: 1.1,
        description: "The discharge coefficient as used",
        kind: Measured(|r| r.solution.as_ref()?.discharge_coefficient),
        ..PLAIN
    },
    Output {
        name: "expansibility",
        top: 1.0,
        description: "The expansibility ε",
        kind: Measured(|r| r.solution.as_ref()?.expansibility),
        ..PLAIN
    },
    Output {
        name: "reynolds",
        top: 1e8,
        description: "Pipe Reynolds number",
        kind: Measured(|r| quantity(r, Quantity::Reynolds)),
        ..PLAIN
    },
    Output {
        name: "pressure_loss_ratio",
        top: 3.0,
        description: "Permanent loss over DP at the third tap, averaged",
        kind: Measured(pressure_loss_ratio),
        ..PLAIN
    },
    Output {
        name: "pressure_loss_ratio_6d",
        top: 1.5,
        description: "The same at 6 D; none for a distant tap that is not relocated",
        kind: Measured(pressure_loss_ratio_6d),
        ..PLAIN
    },
    Output {
        name: "uncertainty",
        top: 0.2,
        metric: "uncertainty_ratio",
        in_percent: true,
        description: "Expanded uncertainty of the gas mass flow, k = 2",
        kind: Measured(|r| Some(r.budget.as_ref()?.total())),
        ..PLAIN
    },
    Output {
        name: "gas_mass_total",
        dimension: Mass,
        top: 1e12,
        metric: "gas_mass_grams_total",
        history: Some(8),
        sum: Some(Sum::GasMass),
        description: "Total corrected gas mass",
        kind: Total(|t| Some(t.gas_mass)),
        ..PLAIN
    },
    Output {
        name: "liquid_mass_total",
        dimension: Mass,
        top: 1e12,
        metric: "liquid_mass_grams_total",
        history: Some(9),
        sum: Some(Sum::LiquidMass),
        description: "Total liquid mass",
        kind: Total(|t| Some(t.liquid_mass)),
        ..PLAIN
    },
    Output {
        name: "gas_standard_total",
        dimension: StandardVolume,
        top: 1e12,
        metric: "gas_standard_cubic_meters_total",
        history: Some(10),
        sum: Some(Sum::GasStandard),
        description: "Total corrected gas volume at base conditions",
        kind: Total(|t| t.gas_standard),
        ..PLAIN
    },
    Output {
        name: "quality",
        description: "good, uncertain or bad",
        kind: Kind::Quality,
        ..PLAIN
    },
    Output {
        name: "flags",
        description: "Why, as names joined by |",
        kind: Kind::Flags,
        ..PLAIN
    },
    Output {
        name: "health",
        description: "NAMUR NE 107: 0 normal, 1 failure, 2 function check, 3 out of specification, 4 maintenance required",
        kind: Kind::Health,
        ..PLAIN
    },
    Output {
        name: "liquid_uncertainty",
        top: 1.0,
        metric: "liquid_uncertainty_ratio",
        in_percent: true,
        description: "Expanded uncertainty of the liquid mass flow, k = 2",
        kind: Measured(|r| r.budget.as_ref()?.liquid_total()),
        ..PLAIN
    },
    Output {
        name: "condensate_mass_flow",
        dimension: MassFlow,
        metric: "condensate_mass_flow_grams_per_second",
        sum: Some(Sum::CondensateMass),
        description: "Condensate mass flow; none while the water cut is unknown",
        kind: Measured(condensate_mass_flow),
        ..PLAIN
    },
    Output {
        name: "water_mass_flow",
        dimension: MassFlow,
        metric: "water_mass_flow_grams_per_second",
        sum: Some(Sum::WaterMass),
        description: "Water mass flow; none while the water cut is unknown",
        kind: Measured(water_mass_flow),
        ..PLAIN
    },
    Output {
        name: "condensate_mass_total",
        dimension: Mass,
        top: 1e12,
        metric: "condensate_mass_grams_total",
        sum: Some(Sum::CondensateMass),
        description: "Total condensate mass",
        kind: Kind::PartTotal,
        ..PLAIN
    },
    Output {
        name: "water_mass_total",
        dimension: Mass,
        top: 1e12,
        metric: "water_mass_grams_total",
        sum: Some(Sum::WaterMass),
        description: "Total water mass",
        kind: Kind::PartTotal,
        ..PLAIN
    },
    Output {
        name: "heating_value",
        dimension: HeatingValue,
        top: 8e7,
        metric: "heating_value_joules_per_cubic_meter",
        description: "Gross heating value, by volume at base conditions",
        kind: Measured(heating_value),
        ..PLAIN
    },
    Output {
        name: "gas_energy_flow",
        dimension: EnergyFlow,
        metric: "gas_energy_flow_joules_per_second",
        sum: Some(Sum::GasEnergy),
        description: "Corrected gas flow as energy; none without a heating value",
        kind: Measured(gas_energy_flow),
        ..PLAIN
    },
    Output {
        name: "gas_energy_total",
        dimension: Energy,
        top: 1e20,
        metric: "gas_energy_joules_total",
        sum: Some(Sum::GasEnergy),
        description: "Total corrected gas energy",
        kind: Kind::PartTotal,
        ..PLAIN
    },
];
