//! The stratified and annular-mist parts of Petalas and Aziz's 1998 mechanistic model.

use super::{PipeFlow, fanning};
use crate::physics::{GRAVITY, root};
use std::f64::consts::{PI, TAU};

/// Under this X the model's gradient is blended into the gas's own, which it does not reach by itself.
const NEARLY_DRY: f64 = 1e-3;

/// How the gas and the liquid lie in the pipe.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Regime {
    /// Gas alone.
    Gas,
    /// Liquid along the bottom.
    Stratified,
    /// A film on the wall, and mist in the core.
    Annular,
}

/// The friction gradient in Pa/m, and the in-place density.
#[derive(Clone, Copy, Debug)]
pub struct Friction {
    pub regime: Regime,
    pub gradient: f64,
    pub density: f64,
}

/// `None` when the flow is neither stratified nor annular-mist.
pub fn petalas_aziz(flow: &PipeFlow) -> Option<Friction> {
    let dry = Friction {
        regime: Regime::Gas,
        gradient: flow.gas_gradient(),
        density: flow.gas_density,
    };
    if flow.liquid_flow <= 0.0 {
        return Some(dry);
    }
    let least = NEARLY_DRY * flow.gas_flow * (flow.liquid_density / flow.gas_density).sqrt();
    let wet = PipeFlow {
        liquid_flow: flow.liquid_flow.max(least),
        ..*flow
    };
    let found = stratified(&wet).or_else(|| annular(&wet))?;
    let share = flow.liquid_flow / wet.liquid_flow;
    // With a thin film the model can fall under the gas's own gradient, which would hide the liquid.
    let between = |dry: f64, wet: f64| dry + share * (wet - dry);
    Some(Friction {
        gradient: between(dry.gradient, found.gradient.max(dry.gradient)),
        density: between(dry.density, found.density),
        ..found
    })
}

fn shear(friction: f64, density: f64, velocity: f64) -> f64 {
    friction * density * velocity * velocity.abs() / 2.0
}

/// The superficial gas and liquid velocities, and the liquid's Reynolds number.
fn superficial(flow: &PipeFlow) -> (f64, f64, f64) {
    let (gas_flux, liquid_flux) = (flow.gas_flow / flow.area(), flow.liquid_flow / flow.area());
    (
        gas_flux / flow.gas_density,
        liquid_flux / flow.liquid_density,
        liquid_flux * flow.diameter / flow.liquid_viscosity,
    )
}

/// The lowest root between two sizes, found by stepping up geometrically.
fn lowest_root(from: f64, to: f64, balance: impl Fn(f64) -> f64) -> Option<f64> {
    let mut last = (from, balance(from));
    while last.0 < to {
        let size = (last.0 * 1.6).min(last.0 + 0.04).min(to);
        let next = (size, balance(size));
        if last.1 * next.1 <= 0.0 {
            return root::between(last, next, 1e-13, |size| Some(balance(size)));
        }
        last = next;
    }
    None
}

/// The two sides of a momentum balance on the liquid, in Pa/m.
#[derive(Clone, Copy)]
struct Balance {
    holding: f64,
    driving: f64,
}

impl Balance {
    fn excess(self) -> f64 {
        self.holding - self.driving
    }
}

/// The root of a balance that has only one. Each side is nearly a power of the size, so secants in logarithms need few steps.
/// `None` if they do not find it, which settles nothing.
fn only_root(guess: f64, largest: f64, balance: impl Fn(f64) -> Balance) -> Option<f64> {
    let imbalance = |size: f64| {
        let sides = balance(size.exp());
        (sides.holding / sides.driving).ln()
    };
    let (mut size, mut slope) = (guess.ln(), -2.0);
    let mut here = imbalance(size);
    for _ in 0..12 {
        let step = (-here / slope).clamp(-1.5, 1.5);
        size += step;
        if !(size < largest.ln() && slope < 0.0) {
            return None;
        }
        // The next step would be under 1e-11.
        if step.abs() < 1e-6 {
            return Some(size.exp());
        }
        let next = imbalance(size);
        (slope, here) = ((next - here) / step, next);
    }
    None
}

/// Above this level no layer is stable, since even the superficial gas velocity would lift its waves.
fn highest_stable_level(flow: &PipeFlow, gas_superficial: f64) -> f64 {
    let weight = (flow.liquid_density - flow.gas_density) * GRAVITY;
    let widest = weight * flow.area() / (flow.gas_density * gas_superficial.powi(2));
    let chord = widest / flow.diameter;
    if chord < 1.0 {
        (1.0 - (1.0 - chord * chord).sqrt()) / 2.0
    } else {
        0.999
    }
}

fn stratified(flow: &PipeFlow) -> Option<Friction> {
    if flow.inclination > 0.0 {
        return None;
    }
    let PipeFlow {
        diameter,
        gas_density,
        liquid_density,
        ..
    } = *flow;
    let (area, (sine, cosine)) = (flow.area(), flow.inclination.sin_cos());
    let (gas_superficial, liquid_superficial, liquid_reynolds) = superficial(flow);
    let liquid_friction = 0.452 * fanning(liquid_reynolds, flow.roughness / diameter).powf(0.731);
    let at_level = |level: f64| {
        let angle = 2.0 * (1.0 - 2.0 * level).acos();
        let holdup = (angle - angle.sin()) / TAU;
        let (wetted, interface) = (angle * diameter / 2.0, diameter * (angle / 2.0).sin());
        let (dry, gas_area) = (PI * diameter - wetted, area * (1.0 - holdup));
        let liquid = liquid_superficial / holdup;
        let gas = gas_superficial / (1.0 - holdup);
        let hydraulic = 4.0 * gas_area / (dry + interface);
        let gas_friction = fanning(
            gas_density * gas * hydraulic / flow.gas_viscosity,
            flow.roughness / hydraulic,
        );
        let waves = (liquid / (GRAVITY * level * diameter).sqrt()).powf(1.335);
        let interface_friction =
            (0.004 + 0.5e-6 * liquid_reynolds) * waves * liquid_density * diameter * GRAVITY
                / (gas_density * gas * gas);
        let liquid_drag = shear(liquid_friction, liquid_density, liquid) * wetted;
        let gas_drag = shear(gas_friction, gas_density, gas) * dry;
        let interface_drag = shear(interface_friction, gas_density, gas - liquid) * interface;
        let weight = (liquid_density - gas_density) * GRAVITY;
        let balance = Balance {
            holding: liquid_drag / (area * holdup),
            driving: interface_drag / (area * holdup) + (gas_drag + interface_drag) / gas_area
                - weight * sine,
        };
        let stable = gas
            < (1.0 - level) * (weight * gas_area * cosine / (gas_density * interface)).sqrt()
            && liquid * liquid < GRAVITY * diameter * (1.0 - level) * cosine / liquid_friction;
        let density = gas_density + holdup * (liquid_density - gas_density);
        (
            balance,
            stable.then_some(Friction {
                regime: Regime::Stratified,
                gradient: (liquid_drag + gas_drag) / area,
                density,
            }),
        )
    };
    let highest = highest_stable_level(flow, gas_superficial);
    if highest < 0.01 && at_level(highest.max(1e-4)).0.excess() > 0.0 {
        return None;
    }
    at_level(lowest_root(1e-4, highest, |level| {
        at_level(level).0.excess()
    })?)
    .1
}

fn annular(flow: &PipeFlow) -> Option<Friction> {
    let PipeFlow {
        diameter,
        gas_density,
        liquid_density,
        liquid_viscosity,
        surface_tension,
        ..
    } = *flow;
    let (area, sine) = (flow.area(), flow.inclination.sin());
    let (gas, liquid, liquid_reynolds) = superficial(flow);
    let group = (liquid_viscosity * gas / surface_tension).powi(2) * gas_density / liquid_density;
    let odds = 0.735 * group.powf(0.074) * (gas / liquid).powf(0.2);
    let entrained = odds / (1.0 + odds);
    let (film_flux, core_flux) = (liquid * (1.0 - entrained), gas + liquid * entrained);
    let mist = liquid * entrained / core_flux;
    let core_density = gas_density + mist * (liquid_density - gas_density);
    let core_viscosity = flow.gas_viscosity + mist * (liquid_viscosity - flow.gas_viscosity);
    let film_reynolds = liquid_reynolds * (1.0 - entrained);
    let film_term = 0.24 * film_reynolds.powf(0.305);
    let weight = (liquid_density - core_density) * GRAVITY * sine;
    let at_thickness = |thickness: f64| {
        let film_share = 4.0 * thickness * (1.0 - thickness);
        let core_diameter = diameter * (1.0 - 2.0 * thickness);
        let (film, core) = (film_flux / film_share, core_flux / (1.0 - film_share));
        let wall_friction = fanning(
            film_reynolds,
            (flow.roughness / (film_share * diameter)).min(0.05),
        );
        let core_friction = fanning(
            core_density * core * core_diameter / core_viscosity,
            flow.roughness / core_diameter,
        );
        let tension = (surface_tension / (core_density * core * core * core_diameter)).powf(0.085);
        let wall = shear(wall_friction, liquid_density, film);
        let interface_drag = shear(
            film_term * core_friction * tension,
            core_density,
            core - film,
        ) * PI
            * core_diameter;
        let balance = Balance {
            holding: wall * PI * diameter / (area * film_share),
            driving: interface_drag / (area * film_share * (1.0 - film_share)) - weight,
        };

        let holdup = 1.0 - gas / core;
        // This function rises over every share that the holdup allows, so the comparison places the root.
        let reversal = film_share.powi(3) * (1.0 - 1.5 * film_share) / (2.0 - 1.5 * film_share);
        let film_holds = sine <= 0.0
            || reversal
                < 2.0 * wall_friction * liquid_density * film_flux * film_flux
                    / (weight * diameter);
        let density = gas_density + holdup * (liquid_density - gas_density);
        let found = Friction {
            regime: Regime::Annular,
            gradient: 4.0 * wall / diameter,
            density,
        };
        (balance, (holdup <= 0.24 && film_holds).then_some(found))
    };
    // A film thicker than this holds more than 0.24 of the pipe.
    const THICKEST: f64 = 0.07;
    let balance = |thickness| at_thickness(thickness).0;
    // Uphill the balance can have three roots, and the thinnest film is the real one.
    let quick = (sine <= 0.0)
        .then(|| only_root(3e-3, THICKEST, balance))
        .flatten();
    let thickness =
        quick.or_else(|| lowest_root(1e-6, THICKEST, |thickness| balance(thickness).excess()));
    at_thickness(thickness?).1
}
