//! The primary element and its geometry.

pub use super::element_kind::ElementKind;

use super::dual_restriction::DualRestriction;
use std::f64::consts::FRAC_PI_4;

/// Where an orifice's DP is taken.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Taps {
    /// At the plate's faces.
    Corner,
    /// One inch from each face.
    Flange,
    /// D upstream and D/2 downstream.
    DAndHalfD,
}

impl Taps {
    /// Each kind, by its name in the config.
    pub const NAMED: &[(&str, Taps)] = &[
        ("corner", Taps::Corner),
        ("flange", Taps::Flange),
        ("d-d2", Taps::DAndHalfD),
    ];
}

/// A primary element, as measured at its reference temperature.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Element {
    /// What it is.
    pub kind: ElementKind,
    /// Only an orifice's matter.
    pub taps: Taps,
    /// Inside, m.
    pub pipe_diameter: f64,
    /// The bore, the throat, or the cone's diameter.
    pub restriction: f64,
    /// Its diameter, m; zero for none.
    pub drain_hole: f64,
    /// At which the sizes were measured, K.
    pub reference_temperature: f64,
    /// The pipe's linear expansion coefficient, per K.
    pub pipe_expansion: f64,
    /// The same, of the plate or the cone.
    pub restriction_expansion: f64,
    /// The static pressure is read at the downstream tap.
    pub pressure_downstream: bool,
    /// The coefficients of a `dual-restriction`.
    pub dual: Option<Box<DualRestriction>>,
}

/// An element at flowing temperature.
#[derive(Clone, Copy, Debug)]
pub struct Geometry {
    /// Inside, m.
    pub pipe_diameter: f64,
    /// The diameter ratio β.
    pub beta: f64,
}

impl Element {
    /// An element with flange taps, no drain hole and no thermal expansion.
    pub fn new(kind: ElementKind, pipe_diameter: f64, restriction: f64) -> Element {
        Element {
            kind,
            taps: Taps::Flange,
            pipe_diameter,
            restriction,
            drain_hole: 0.0,
            reference_temperature: 293.15,
            pipe_expansion: 0.0,
            restriction_expansion: 0.0,
            pressure_downstream: false,
            dual: None,
        }
    }

    /// The element of a given β.
    pub fn with_beta(kind: ElementKind, pipe_diameter: f64, beta: f64) -> Element {
        let share = if kind == ElementKind::Cone {
            (1.0 - beta * beta).sqrt()
        } else {
            beta
        };
        Element::new(kind, pipe_diameter, share * pipe_diameter)
    }

    /// Whether its sizes depend on the temperature.
    pub fn expands(&self) -> bool {
        self.pipe_expansion != 0.0 || self.restriction_expansion != 0.0
    }

    /// The geometry at a temperature, or at the reference temperature.
    pub fn geometry(&self, temperature: Option<f64>) -> Geometry {
        self.scaled_geometry(temperature, 1.0, 1.0)
    }

    /// The same, with the pipe and the restriction each larger by a factor.
    pub(super) fn scaled_geometry(
        &self,
        temperature: Option<f64>,
        pipe: f64,
        restriction: f64,
    ) -> Geometry {
        let warming = temperature.map_or(0.0, |kelvin| kelvin - self.reference_temperature);
        let pipe_diameter = pipe * self.pipe_diameter * (1.0 + self.pipe_expansion * warming);
        let measured =
            restriction * self.restriction * (1.0 + self.restriction_expansion * warming);
        let share = measured * (1.0 + 0.55 * self.drain_share()) / pipe_diameter;
        let beta = if self.kind == ElementKind::Cone {
            (1.0 - share * share).sqrt()
        } else {
            share
        };
        Geometry {
            pipe_diameter,
            beta,
        }
    }

    /// The drain hole's area over the bore's.
    pub fn drain_share(&self) -> f64 {
        if self.drain_hole > 0.0 {
            (self.drain_hole / self.restriction).powi(2)
        } else {
            0.0
        }
    }
}

impl Geometry {
    /// m².
    pub fn pipe_area(&self) -> f64 {
        FRAC_PI_4 * self.pipe_diameter * self.pipe_diameter
    }

    /// The mass flow with C = 1 and ε = 1: (π/4)·(βD)²·√(2·ρ·dp)/√(1 − β⁴).
    pub fn ideal_flow(&self, density: f64, dp: f64) -> f64 {
        self.pipe_area()
            * self.beta
            * self.beta
            * (2.0 * density * dp / (1.0 - self.beta.powi(4))).sqrt()
    }
}
