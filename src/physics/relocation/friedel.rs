//! Friedel's 1979 two-phase friction correlation.

use super::{PipeFlow, fanning};
use crate::physics::GRAVITY;

/// The friction gradient in Pa/m: (E + 3.24·F·H/(Fr^0.0454·We^0.035)) times that of the whole flow as liquid.
/// With no liquid it is the gas's own gradient.
pub fn friedel(flow: &PipeFlow) -> f64 {
    if flow.liquid_flow <= 0.0 {
        return flow.gas_gradient();
    }
    let PipeFlow {
        diameter,
        gas_density,
        liquid_density,
        ..
    } = *flow;
    let total = flow.gas_flow + flow.liquid_flow;
    let flux = total / flow.area();
    let x = flow.gas_flow / total;
    let wet = flow.liquid_flow / total;
    let as_liquid = fanning(
        flux * diameter / flow.liquid_viscosity,
        flow.roughness / diameter,
    );
    let as_gas = fanning(
        flux * diameter / flow.gas_viscosity,
        flow.roughness / diameter,
    );
    let densities = liquid_density / gas_density;
    let viscosities = flow.gas_viscosity / flow.liquid_viscosity;
    let density = flow.homogeneous_density();
    let froude = flux * flux / (GRAVITY * diameter * density * density);
    let weber = flux * flux * diameter / (flow.surface_tension * density);

    let e = wet * wet + x * x * densities * as_gas / as_liquid;
    let ln_f = 0.78 * x.ln() + 0.224 * wet.ln();
    let ln_h = 0.91 * densities.ln() + 0.19 * viscosities.ln() + 0.7 * (1.0 - viscosities).ln();
    let interaction = 3.24 * (ln_f + ln_h - 0.0454 * froude.ln() - 0.035 * weber.ln()).exp();
    (e + interaction) * 2.0 * as_liquid * flux * flux / (liquid_density * diameter)
}
