//! The pressure lost in the pipe between 6 D and a distant third tap.

mod friedel;
mod petalas_aziz;

pub use friedel::friedel;
pub use petalas_aziz::{Regime, petalas_aziz};

use super::GRAVITY;
use super::liquid::DryPlr;
use super::model_info::ModelInfo;
use super::range::{Limit, Quantity};
use std::f64::consts::{FRAC_PI_4, LN_10};

/// Where the PLR models want the tap, in pipe diameters.
pub const STANDARD_TAP: f64 = 6.0;

const SHORT_STRAIGHT_RUN: &[Limit] = &[
    Limit::at_most(Quantity::TapDistance, 30.0),
    Limit::at_most(Quantity::Fittings, 0.0),
];

static NONE: ModelInfo = ModelInfo {
    note: "the PLR is used as measured",
    ..ModelInfo::NONE
};
static FRIEDEL: ModelInfo = ModelInfo {
    name: "friedel",
    limits: SHORT_STRAIGHT_RUN,
    uncertainty: "assumed 30 % of the loss that it removes",
    source: "Friedel 1979",
    ..ModelInfo::NONE
};
static PETALAS_AZIZ: ModelInfo = ModelInfo {
    name: "petalas-aziz",
    limits: SHORT_STRAIGHT_RUN,
    note: "stratified or annular-mist flow",
    uncertainty: "assumed 50 % of the loss that it removes",
    source: "Petalas and Aziz 1998",
    ..ModelInfo::NONE
};

pub(super) static CATALOGUE: &[&ModelInfo] = &[&NONE, &FRIEDEL, &PETALAS_AZIZ];

/// A model of the friction between 6 D and the tap.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Relocation {
    /// The PLR is used as measured.
    None,
    /// Friedel (1979).
    Friedel,
    /// Petalas and Aziz (1998).
    PetalasAziz,
}

impl Relocation {
    /// Every model.
    pub const ALL: &[Relocation] = &[
        Relocation::None,
        Relocation::Friedel,
        Relocation::PetalasAziz,
    ];

    /// Its entry in the catalogue.
    pub fn info(self) -> &'static ModelInfo {
        CATALOGUE[self as usize]
    }

    /// The expanded uncertainty of the loss, as a fraction of it.
    pub fn uncertainty(self) -> f64 {
        [0.0, 0.3, 0.5][self as usize]
    }
}

/// The third tap, and the pipe that leads to it.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct ThirdTap {
    /// In pipe diameters.
    pub distance: f64,
    /// Of the pipe's wall, m.
    pub roughness: f64,
    /// The sum of the loss coefficients K of the fittings.
    pub fittings: f64,
    /// In radians; positive uphill.
    pub inclination: f64,
    /// The PLR of dry gas.
    pub dry_plr: DryPlr,
}

impl ThirdTap {
    /// Whether it is too far for a model made for 6 D, which allows up to 7 D.
    pub fn is_distant(&self) -> bool {
        self.distance > 7.0
    }
}

impl Default for ThirdTap {
    fn default() -> Self {
        ThirdTap {
            distance: STANDARD_TAP,
            roughness: 45e-6,
            fittings: 0.0,
            inclination: 0.0,
            dry_plr: DryPlr::Iso5167,
        }
    }
}

/// Gas and liquid in a pipe.
#[derive(Clone, Copy, Debug)]
pub struct PipeFlow {
    /// Inside, m.
    pub diameter: f64,
    /// Of the wall, m.
    pub roughness: f64,
    /// In radians; positive uphill.
    pub inclination: f64,
    /// kg/s.
    pub gas_flow: f64,
    /// kg/s.
    pub liquid_flow: f64,
    /// kg/m³.
    pub gas_density: f64,
    /// kg/m³.
    pub liquid_density: f64,
    /// Pa·s.
    pub gas_viscosity: f64,
    /// Pa·s.
    pub liquid_viscosity: f64,
    /// N/m.
    pub surface_tension: f64,
}

/// The loss between 6 D and the tap.
#[derive(Clone, Copy, Debug)]
pub struct Loss {
    /// Friction, fittings and head together.
    pub pascals: f64,
    /// `petalas-aziz` did not apply, and `friedel` gave the gradient.
    pub other_regime: bool,
}

impl PipeFlow {
    fn area(&self) -> f64 {
        FRAC_PI_4 * self.diameter * self.diameter
    }

    fn homogeneous_density(&self) -> f64 {
        let liquid_volume = if self.liquid_flow > 0.0 {
            self.liquid_flow / self.liquid_density
        } else {
            0.0
        };
        (self.gas_flow + self.liquid_flow) / (self.gas_flow / self.gas_density + liquid_volume)
    }

    /// The friction gradient of the gas alone, Pa/m.
    pub fn gas_gradient(&self) -> f64 {
        let flux = self.gas_flow / self.area();
        let friction = fanning(
            flux * self.diameter / self.gas_viscosity,
            self.roughness / self.diameter,
        );
        2.0 * friction * flux * flux / (self.gas_density * self.diameter)
    }

    /// Friction, fittings and head, from 6 D to the tap.
    pub fn loss(&self, model: Relocation, tap: &ThirdTap) -> Loss {
        let homogeneous = self.homogeneous_density();
        let (gradient, density, other_regime) = match model {
            Relocation::None => {
                return Loss {
                    pascals: 0.0,
                    other_regime: false,
                };
            }
            Relocation::Friedel => (friedel(self), homogeneous, false),
            Relocation::PetalasAziz => match petalas_aziz(self) {
                Some(found) => (found.gradient, found.density, false),
                None => (friedel(self), homogeneous, true),
            },
        };
        let length = (tap.distance - STANDARD_TAP) * self.diameter;
        let flux = (self.gas_flow + self.liquid_flow) / self.area();
        let head = density * GRAVITY * self.inclination.sin();
        Loss {
            pascals: (gradient + head) * length + tap.fittings * flux * flux / (2.0 * homogeneous),
            other_regime,
        }
    }
}

/// The Fanning friction factor: the larger of 16/Re and a quarter of Colebrook's.
pub fn fanning(reynolds: f64, relative_roughness: f64) -> f64 {
    // Halley's method on y = 1/√f. The equation has no root once the roughness fills the pipe.
    const SLOPE: f64 = 2.0 / LN_10;
    let (rough, viscous) = (relative_roughness.min(1.0) / 3.7, 2.51 / reynolds);
    let mut y = 7.0_f64.min(0.5 * (1.0 - rough) / viscous);
    for _ in 0..20 {
        let inside = rough + viscous * y;
        let (residual, rate) = (y + SLOPE * inside.ln(), viscous / inside);
        let slope = 1.0 + SLOPE * rate;
        let step =
            residual / (slope + 0.5 * residual * SLOPE * rate * rate / slope).max(0.5 * slope);
        y = (y - step).max(0.1 * y);
        // Convergence is cubic, so what is left is under rounding.
        if step.abs() < 1e-5 * y {
            break;
        }
    }
    (16.0 / reynolds).max(0.25 / (y * y))
}
