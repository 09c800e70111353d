//! A reading's flows and other values, in SI.

use crate::meter::reading::{Quality, Reading};
use crate::physics::chain::Solution;
use crate::physics::input::Input;
use crate::physics::range::Quantity;

/// A flow: zero under the cut-off.
pub(crate) fn rate(reading: &Reading, of: impl Fn(&Solution) -> Option<f64>) -> Option<f64> {
    reading
        .solution
        .as_ref()
        .map_or((reading.quality != Quality::Bad).then_some(0.0), of)
}

pub(crate) fn quantity(reading: &Reading, quantity: Quantity) -> Option<f64> {
    reading
        .solution
        .as_ref()
        .map(|solution| solution.point[quantity])
}

pub(crate) fn gas_mass_flow(reading: &Reading) -> Option<f64> {
    rate(reading, |s| Some(s.gas_mass_flow))
}

pub(crate) fn liquid_mass_flow(reading: &Reading) -> Option<f64> {
    rate(reading, |s| Some(s.liquid_mass_flow))
}

pub(crate) fn apparent_gas_mass_flow(reading: &Reading) -> Option<f64> {
    rate(reading, |s| s.apparent_gas_mass_flow)
}

pub(crate) fn liquid_volume_flow(reading: &Reading) -> Option<f64> {
    let mass = liquid_mass_flow(reading)?;
    Some(if mass == 0.0 {
        0.0
    } else {
        mass / reading.conditions[Input::LiquidDensity]
    })
}

pub(crate) fn gas_density(reading: &Reading) -> Option<f64> {
    let at_rest = reading
        .conditions
        .get(Input::GasDensity)
        .filter(|_| reading.quality != Quality::Bad);
    reading.solution.as_ref().map(|s| s.gas_density).or(at_rest)
}

pub(crate) fn gas_standard_flow(reading: &Reading) -> Option<f64> {
    Some(gas_mass_flow(reading)? / reading.conditions[Input::StandardDensity])
}

pub(crate) fn pressure_loss_ratio(reading: &Reading) -> Option<f64> {
    reading.solution.as_ref()?;
    reading.conditions.pressure_loss_ratio
}

pub(crate) fn pressure_loss_ratio_6d(reading: &Reading) -> Option<f64> {
    let solution = reading.solution.as_ref()?;
    solution.plr_6d.filter(|_| solution.plr_is_at_6d)
}

pub(crate) fn water_mass_flow(reading: &Reading) -> Option<f64> {
    Some(liquid_mass_flow(reading)? * reading.water_cut?)
}

pub(crate) fn condensate_mass_flow(reading: &Reading) -> Option<f64> {
    Some(liquid_mass_flow(reading)? * (1.0 - reading.water_cut?))
}

pub(crate) fn heating_value(reading: &Reading) -> Option<f64> {
    let known = reading.heating_value?;
    (reading.quality != Quality::Bad).then_some(known.by_volume)
}

pub(crate) fn gas_energy_flow(reading: &Reading) -> Option<f64> {
    Some(gas_mass_flow(reading)? * reading.heating_value?.by_mass)
}
