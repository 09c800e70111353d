//! The numbers of a record as users see them. One table drives the exports, the OPC UA nodes, the page and the report.

use super::{Record, Sum, Sums};
use crate::units::{Dimension, Dimension::*, Unit, UnitSystem};

/// Assumed for a heating value, at k = 2.
const HEATING_VALUE_UNCERTAINTY: f64 = 0.005;
/// Of the ratio of water to condensate: a test measures each to 6 % by default.
const SPLIT_UNCERTAINTY: f64 = 0.06 * std::f64::consts::SQRT_2;

struct Definition {
    name: &'static str,
    dimension: Dimension,
    /// In SI.
    value: fn(&Sums) -> Option<f64>,
}

const fn column(
    name: &'static str,
    dimension: Dimension,
    value: fn(&Sums) -> Option<f64>,
) -> Definition {
    Definition {
        name,
        dimension,
        value,
    }
}

enum_table! {
    /// In the order of an export. A new one goes at the end.
    Column => Definition {
        GasMass => column("gas_mass", Mass, |s| s.get(Sum::GasMass)),
        GasStandardVolume => column("gas_standard_volume", StandardVolume, |s| volume(s, Sum::GasStandard)),
        LiquidMass => column("liquid_mass", Mass, |s| s.get(Sum::LiquidMass)),
        ApparentGasMass => column("apparent_gas_mass", Mass, |s| s.get(Sum::ApparentMass)),
        ApparentGasStandardVolume => column("apparent_gas_standard_volume", StandardVolume, |s| volume(s, Sum::ApparentStandard)),
        FlowTime => column("flow_time", Time, |s| s.get(Sum::FlowTime)),
        UncertainTime => column("uncertain_time", Time, |s| s.get(Sum::UncertainTime)),
        GapTime => column("gap_time", Time, |s| s.get(Sum::GapTime)),
        Dp => column("dp", DifferentialPressure, |s| s.average(Sum::Dp, Sum::FlowTime)),
        Pressure => column("pressure", Pressure, |s| s.average(Sum::Pressure, Sum::FlowTime)),
        Temperature => column("temperature", Temperature, |s| s.average(Sum::Temperature, Sum::TemperatureTime)),
        LockhartMartinelli => column("lockhart_martinelli", Ratio, |s| s.average(Sum::Loading, Sum::LoadingTime)),
        CondensateMass => column("condensate_mass", Mass, |s| s.get(Sum::CondensateMass)),
        WaterMass => column("water_mass", Mass, |s| s.get(Sum::WaterMass)),
        GasEnergy => column("gas_energy", Energy, energy),
        IntegralValue => column("integral_value", IntegralValue, |s| s.get(Sum::IntegralValue)),
        GasUncertainty => column("gas_uncertainty", Ratio, gas_uncertainty),
        EnergyUncertainty => column("energy_uncertainty", Ratio, energy_uncertainty),
        LiquidUncertainty => column("liquid_uncertainty", Ratio, liquid_uncertainty),
        CondensateUncertainty => column("condensate_uncertainty", Ratio, |s| part_uncertainty(s, Sum::CondensateMass, Sum::WaterMass)),
        WaterUncertainty => column("water_uncertainty", Ratio, |s| part_uncertainty(s, Sum::WaterMass, Sum::CondensateMass)),
        FilledTime => column("filled_time", Time, |s| Some(s[Sum::FilledTime])),
        EstimatedTime => column("estimated_time", Time, |s| Some(s[Sum::EstimatedTime])),
    }
}

/// There is none for gas that had no standard density.
fn volume(sums: &Sums, volume: Sum) -> Option<f64> {
    (sums[volume] > 0.0 || sums[Sum::GasMass] == 0.0).then_some(sums[volume])
}

/// There is none unless all of the gas had a heating value.
fn energy(sums: &Sums) -> Option<f64> {
    let is_whole = sums[Sum::GasWithoutHeatingValue] == 0.0;
    sums.get(Sum::GasEnergy).filter(|_| is_whole)
}

fn gas_uncertainty(sums: &Sums) -> Option<f64> {
    sums.get(Sum::GasUncertainty)?;
    sums.average(Sum::GasUncertainty, Sum::GasMass)
}

fn liquid_uncertainty(sums: &Sums) -> Option<f64> {
    sums.get(Sum::LiquidUncertainty)?;
    sums.average(Sum::LiquidUncertainty, Sum::LiquidMass)
}

fn energy_uncertainty(sums: &Sums) -> Option<f64> {
    energy(sums)?;
    Some(gas_uncertainty(sums)?.hypot(HEATING_VALUE_UNCERTAINTY))
}

/// An error of the split moves a part by the other part's share.
fn part_uncertainty(sums: &Sums, own: Sum, other: Sum) -> Option<f64> {
    let own = sums.get(own).filter(|mass| *mass > 0.0)?;
    let other = sums.get(other)?;
    Some(liquid_uncertainty(sums)?.hypot(SPLIT_UNCERTAINTY * other / (own + other)))
}

impl Column {
    pub(crate) fn name(self) -> &'static str {
        self.row().name
    }

    pub(crate) fn dimension(self) -> Dimension {
        self.row().dimension
    }

    /// In SI.
    pub(crate) fn value(self, record: &Record) -> Option<f64> {
        (self.row().value)(&record.sums)
    }

    pub(crate) fn unit(self, units: UnitSystem) -> Unit {
        match Unit::find("%", Ratio) {
            Some(percent) if self.name().ends_with("_uncertainty") => percent,
            _ => units.unit(self.dimension()),
        }
    }

    pub(crate) fn header(self, units: UnitSystem) -> String {
        self.unit(units).heading(self.name())
    }

    /// In the system's unit.
    pub(crate) fn shown(self, record: &Record, units: UnitSystem) -> Option<f64> {
        Some(self.unit(units).express(self.value(record)?, 0.0))
    }
}
