//! The numbers of a record. One table drives the exports, the OPC UA nodes, the page and the report.

use crate::config::settings::Site;
use crate::meter::outputs::header;
use crate::meter::supplement::{Extra, Record};
use crate::meter::totals::Sum;
use crate::store::read::Base;
use crate::units::{Dimension, Dimension::*, Unit, UnitSystem};
use serde_json::Value;

/// Assumed for a heating value, at k = 2.
const HEATING_VALUE_UNCERTAINTY: f64 = 0.005;
/// Of the ratio of water to condensate: a test measures each to 6 % by default.
const SPLIT_UNCERTAINTY: f64 = 0.06 * std::f64::consts::SQRT_2;

pub(crate) struct Column {
    pub name: &'static str,
    pub dimension: Dimension,
    /// In SI.
    pub value: fn(&Record) -> Option<f64>,
}

const fn column(
    name: &'static str,
    dimension: Dimension,
    value: fn(&Record) -> Option<f64>,
) -> Column {
    Column {
        name,
        dimension,
        value,
    }
}

fn sum(record: &Record, sum: Sum) -> Option<f64> {
    Some(record.period.tally[sum])
}

/// There is none for gas that had no standard density.
fn volume(record: &Record, volume: Sum) -> Option<f64> {
    let tally = &record.period.tally;
    (tally[volume] > 0.0 || tally[Sum::GasMass] == 0.0).then_some(tally[volume])
}

/// There is none unless all of the gas had a heating value.
fn energy(record: &Record) -> Option<f64> {
    let is_whole = record.supplement.amount(Extra::UnratedGas) == 0.0;
    record.supplement[Extra::GasEnergy].filter(|_| is_whole)
}

fn share(part: Option<f64>, whole: f64) -> Option<f64> {
    (whole > 0.0).then_some(part? / whole)
}

fn gas_uncertainty(record: &Record) -> Option<f64> {
    share(
        record.supplement[Extra::GasSpread],
        record.period.tally[Sum::GasMass],
    )
}

fn liquid_uncertainty(record: &Record) -> Option<f64> {
    share(
        record.supplement[Extra::LiquidSpread],
        record.period.tally[Sum::LiquidMass],
    )
}

fn energy_uncertainty(record: &Record) -> Option<f64> {
    energy(record)?;
    Some(gas_uncertainty(record)?.hypot(HEATING_VALUE_UNCERTAINTY))
}

/// An error of the split moves a part by the other part's share.
fn part_uncertainty(record: &Record, own: Extra, other: Extra) -> Option<f64> {
    let own = record.supplement[own].filter(|mass| *mass > 0.0)?;
    let other = record.supplement[other]?;
    Some(liquid_uncertainty(record)?.hypot(SPLIT_UNCERTAINTY * other / (own + other)))
}

/// Between `end` and `flags`.
#[rustfmt::skip]
const FIRST: [Column; 12] = [
    column("gas_mass", Mass, |r| sum(r, Sum::GasMass)),
    column("gas_standard_volume", StandardVolume, |r| volume(r, Sum::GasStandard)),
    column("liquid_mass", Mass, |r| sum(r, Sum::LiquidMass)),
    column("apparent_gas_mass", Mass, |r| sum(r, Sum::ApparentMass)),
    column("apparent_gas_standard_volume", StandardVolume, |r| volume(r, Sum::ApparentStandard)),
    column("flow_time", Time, |r| sum(r, Sum::FlowTime)),
    column("uncertain_time", Time, |r| sum(r, Sum::UncertainTime)),
    column("gap_time", Time, |r| sum(r, Sum::GapTime)),
    column("dp", DifferentialPressure, |r| r.period.tally.average(Sum::Dp, Sum::FlowTime)),
    column("pressure", Pressure, |r| r.period.tally.average(Sum::Pressure, Sum::FlowTime)),
    column("temperature", Temperature, |r| r.period.tally.average(Sum::Temperature, Sum::TemperatureTime)),
    column("lockhart_martinelli", Ratio, |r| r.period.tally.average(Sum::Loading, Sum::LoadingTime)),
];

/// After `config`. New ones go at the end.
#[rustfmt::skip]
const LATER: [Column; 11] = [
    column("condensate_mass", Mass, |r| r.supplement[Extra::CondensateMass]),
    column("water_mass", Mass, |r| r.supplement[Extra::WaterMass]),
    column("gas_energy", Energy, energy),
    column("integral_value", IntegralValue, |r| r.supplement[Extra::IntegralValue]),
    column("gas_uncertainty", Ratio, gas_uncertainty),
    column("energy_uncertainty", Ratio, energy_uncertainty),
    column("liquid_uncertainty", Ratio, liquid_uncertainty),
    column("condensate_uncertainty", Ratio, |r| part_uncertainty(r, Extra::CondensateMass, Extra::WaterMass)),
    column("water_uncertainty", Ratio, |r| part_uncertainty(r, Extra::WaterMass, Extra::CondensateMass)),
    column("filled_time", Time, |r| Some(r.supplement.amount(Extra::FilledTime))),
    column("estimated_time", Time, |r| Some(r.supplement.amount(Extra::EstimatedTime))),
];

impl Column {
    pub(crate) fn all() -> impl Iterator<Item = &'static Column> {
        FIRST.iter().chain(&LATER)
    }

    pub(crate) fn named(name: &str) -> Option<&'static Column> {
        Column::all().find(|column| column.name == name)
    }

    pub(crate) fn unit(&self, units: UnitSystem) -> Unit {
        match Unit::find("%", Ratio) {
            Some(percent) if self.name.ends_with("_uncertainty") => percent,
            _ => units.unit(self.dimension),
        }
    }

    pub(crate) fn header(&self, units: UnitSystem) -> String {
        header(self.name, self.unit(units))
    }

    pub(crate) fn shown(&self, record: &Record, units: UnitSystem) -> Option<f64> {
        Some(self.unit(units).express((self.value)(record)?, 0.0))
    }
}

pub(crate) fn headings(units: UnitSystem) -> Vec<String> {
    let mut headings = ["meter", "start", "end"].map(String::from).to_vec();
    headings.extend(FIRST.iter().map(|column| column.header(units)));
    headings.extend(["flags", "config"].map(String::from));
    headings.extend(LATER.iter().map(|column| column.header(units)));
    headings.push(header("base_pressure", units.unit(Pressure)));
    headings.push(header("base_temperature", units.unit(Temperature)));
    headings
}

/// One for each of the headings.
pub(crate) fn cells(meter: &str, record: &Record, base: Option<Base>, site: &Site) -> Vec<Value> {
    let (period, units) = (&record.period, site.units);
    let number = |column: &Column| Value::from(column.shown(record, units));
    let mut cells = vec![meter.into()];
    cells.extend([period.start, period.end].map(|time| site.calendar.local(time).into()));
    cells.extend(FIRST.iter().map(number));
    cells.extend([
        period.tally.flags.to_string().into(),
        period.configs.as_str().into(),
    ]);
    cells.extend(LATER.iter().map(number));
    cells.push(
        base.map(|base| units.unit(Pressure).express(base.pressure, 0.0))
            .into(),
    );
    cells.push(
        base.map(|base| units.unit(Temperature).express(base.temperature, 0.0))
            .into(),
    );
    cells
}
