//! The published wet-gas correlations. To add one, add an entry here and its values to the tests.
//!
//! All is dimensionless. φ is the apparent gas flow over the true one, X the Lockhart-Martinelli parameter, DR the gas's
//! density over the liquid's, Fr the gas's densimetric Froude number and WLR the water's share of the liquid.
//! Chisholm's form is φ = √(1 + (DRⁿ + DR⁻ⁿ)·X + X²), and the rational form is φ = (1 + aX + bFr)/(1 + cX + dFr).

use super::{ASSUMED_UNCERTAINTY, Groups, WET_GAS};
use crate::physics::element::Element;
use crate::physics::element::ElementKind::{Cone, Orifice, Venturi};
use crate::physics::gas_mass_fraction;
use crate::physics::model_info::ModelInfo;
use crate::physics::range::{Limit, Quantity::*};
use std::f64::consts::FRAC_1_SQRT_2;

/// A correlation for the over-reading φ.
///
/// ```
/// use wetgas::physics::{element::ElementKind, over_reading::{Groups, OverReading}};
/// let groups = Groups {
///     lockhart_martinelli: 0.15, density_ratio: 0.045, gas_froude: 2.0,
///     beta: 0.6, water_liquid_ratio: 0.4, liquid_factor: 1.14,
/// };
/// let model = OverReading::named("steven-2011", ElementKind::Orifice).unwrap();
/// assert!((model.factor(&groups).unwrap() - 1.18185).abs() < 1e-5);
/// ```
#[derive(Debug)]
pub struct Correlation {
    /// Its entry in the catalogue.
    pub info: ModelInfo,
    pub(super) factor: fn(&Groups) -> f64,
    pub(super) wet_coefficient: Option<fn(&Groups) -> f64>,
    /// Of gas flow, given the element and X.
    pub(super) uncertainty: fn(&Element, f64) -> f64,
    pub(super) uses_water_ratio: bool,
}

const DEFAULTS: Correlation = Correlation {
    info: ModelInfo::NONE,
    factor: |_| f64::NAN,
    wet_coefficient: None,
    uncertainty: |_, _| ASSUMED_UNCERTAINTY,
    uses_water_ratio: false,
};

/// The largest inside diameter that counts as nominal 4 in.
const NOMINAL_4_IN: f64 = 0.11;

/// Of `steven-2011`, and of the orifice's `iso-11583`, which is the same equation without water.
fn orifice_uncertainty(element: &Element, _: f64) -> f64 {
    if element.pipe_diameter > NOMINAL_4_IN {
        0.04
    } else if element.drain_hole > 0.0 {
        0.024
    } else {
        0.02
    }
}

pub(super) static CORRELATIONS: &[Correlation] = &[
    Correlation {
        info: ModelInfo {
            name: "murdock",
            elements: &[Orifice],
            limits: &[
                Limit::between(Beta, 0.26, 0.5),
                Limit::at_most(LockhartMartinelli, 0.25),
            ],
            note: "",
            uncertainty: "1.5 % claimed; 6 % seen on a cone, and used off an orifice",
            source: "Murdock 1962",
        },
        // φ = 1 + 1.26·X.
        factor: |g| 1.0 + 1.26 * g.lockhart_martinelli,
        uncertainty: |element, _| if element.kind == Orifice { 0.015 } else { 0.06 },
        ..DEFAULTS
    },
    Correlation {
        info: ModelInfo {
            name: "chisholm",
            elements: &[Orifice],
            limits: &[WET_GAS],
            note: "stratified flow (not checked)",
            uncertainty: "2 % claimed; 6 % seen on a cone, and used off an orifice",
            source: "Chisholm 1977",
        },
        // Chisholm's form, n = 1/4.
        factor: |g| g.chisholm_form(0.25),
        uncertainty: |element, _| if element.kind == Orifice { 0.02 } else { 0.06 },
        ..DEFAULTS
    },
    Correlation {
        info: ModelInfo {
            name: "homogeneous",
            elements: &[],
            limits: &[WET_GAS],
            note: "fully entrained flow (not checked)",
            uncertainty: "none stated; assumed 5 %",
            source: "Steven 2006",
        },
        // Chisholm's form, n = 1/2.
        factor: |g| g.chisholm_form(0.5),
        ..DEFAULTS
    },
    Correlation {
        info: ModelInfo {
            name: "iso-11583",
            elements: &[Orifice],
            limits: &[
                WET_GAS,
                Limit::between(Beta, 0.24, 0.73),
                Limit::at_least(GasFroude, 0.2),
                Limit::at_least(DensityRatio, 0.014),
                Limit::at_least(PipeDiameter, 0.05),
                Limit::at_most(WaterLiquidRatio, 0.0),
            ],
            note: "",
            uncertainty: "2 %; 2.4 % with a drain hole; 4 % above 4 in",
            source: "Steven and Hall 2009, in ISO/TR 11583",
        },
        // Chisholm's form, n = (1/√2 − 0.3/√Fr)², and 0.214 up to Fr = 1.5.
        factor: |g| {
            g.chisholm_form(if g.gas_froude <= 1.5 {
                0.214
            } else {
                (FRAC_1_SQRT_2 - 0.3 / g.gas_froude.sqrt()).powi(2)
            })
        },
        uncertainty: orifice_uncertainty,
        uses_water_ratio: true,
        ..DEFAULTS
    },
    Correlation {
        info: ModelInfo {
            name: "steven-2011",
            elements: &[Orifice],
            limits: &[
                WET_GAS,
                Limit::between(Beta, 0.24, 0.73),
                Limit::between(GasFroude, 0.22, 7.25),
                Limit::between(DensityRatio, 0.006, 0.11),
                Limit::between(PipeDiameter, 0.042, NOMINAL_4_IN),
            ],
            note: "the diameters stand for nominal 2 to 4 in",
            uncertainty: "2 %; 2.4 % with a drain hole; 4 % above 4 in",
            source: "Steven 2011",
        },
        // Chisholm's form, n = (1/√2 − (0.4 − 0.1·e^−WLR)/√Fr)², with Fr at least 1.5 + 0.2·WLR.
        factor: |g| {
            let froude = g.gas_froude.max(1.5 + 0.2 * g.water_liquid_ratio);
            g.chisholm_form(
                (FRAC_1_SQRT_2 - (0.4 - 0.1 * (-g.water_liquid_ratio).exp()) / froude.sqrt())
                    .powi(2),
            )
        },
        uncertainty: orifice_uncertainty,
        uses_water_ratio: true,
        ..DEFAULTS
    },
    Correlation {
        info: ModelInfo {
            name: "iso-11583",
            elements: &[Venturi],
            limits: &[
                WET_GAS,
                Limit::between(Beta, 0.4, 0.75),
                Limit::at_least(ThroatFroude, 3.0),
                Limit::at_least(DensityRatio, 0.02),
                Limit::at_least(PipeDiameter, 0.05),
            ],
            note: "one liquid; its wet C replaces the dry one",
            uncertainty: "3 % up to X 0.15, then 2.5 %",
            source: "Reader-Harris and Graham 2009, in ISO/TR 11583",
        },
        // Chisholm's form, n = max(0.583 − 0.578·e^(−0.8·Fr/H), 0.392) − 0.18·β².
        // C = 1 − 0.0463·e^(−0.05·Fr/β^2.5)·min(1, √(X/0.016)).
        factor: |g| {
            let n = (0.583 - 0.578 * (-0.8 * g.gas_froude / g.liquid_factor).exp()).max(0.392);
            g.chisholm_form(n - 0.18 * g.beta * g.beta)
        },
        wet_coefficient: Some(|g| {
            1.0 - 0.0463
                * (-0.05 * g.throat_froude()).exp()
                * (g.lockhart_martinelli / 0.016).sqrt().min(1.0)
        }),
        uncertainty: |_, x| if x <= 0.15 { 0.03 } else { 0.025 },
        uses_water_ratio: true,
    },
    Correlation {
        info: ModelInfo {
            name: "de-leeuw",
            elements: &[Venturi],
            limits: &[
                WET_GAS,
                Limit::between(GasFroude, 0.5, 4.8),
                Limit::at_least(GasDensity, 17.0),
                Limit::fitted_at_beta(0.4),
            ],
            note: "",
            uncertainty: "2 %",
            source: "de Leeuw 1997",
        },
        // Chisholm's form, n = 0.606·(1 − e^(−0.746·Fr)), and 0.41 up to Fr = 1.5.
        factor: |g| {
            g.chisholm_form(if g.gas_froude <= 1.5 {
                0.41
            } else {
                0.606 * (1.0 - (-0.746 * g.gas_froude).exp())
            })
        },
        uncertainty: |_, _| 0.02,
        ..DEFAULTS
    },
    Correlation {
        info: ModelInfo {
            name: "steven-2002",
            elements: &[Venturi],
            limits: &[
                WET_GAS,
                Limit::fitted_at_beta(0.55),
                Limit::between(Pressure, 20e5, 60e5),
            ],
            note: "not 1 at X = 0",
            uncertainty: "none stated; assumed 5 %",
            source: "Steven 2002",
        },
        // The rational form. a, b, c and d are each k₂·DR² − k₁·DR + k₀.
        factor: |g| {
            let quadratics = [
                [2454.51, 389.568, 18.146],
                [61.695, 8.349, 0.223],
                [1722.917, 272.92, 11.752],
                [57.387, 7.679, 0.195],
            ];
            g.rational_form(quadratics.map(|[square, linear, constant]| {
                (square * g.density_ratio - linear) * g.density_ratio + constant
            }))
        },
        ..DEFAULTS
    },
    Correlation {
        info: ModelInfo {
            name: "smith-leang",
            elements: &[Orifice, Venturi],
            limits: &[WET_GAS, Limit::at_least(GasMassFraction, 0.1)],
            note: "a pole near a gas mass fraction of 0.053; the limit of 0.1 is assumed",
            uncertainty: "none stated; assumed 5 %",
            source: "Smith and Leang 1975",
        },
        // 1/φ = 0.637 + 0.421·x − 0.00183/x², with x the gas's share of the mass.
        factor: |g| {
            let x = gas_mass_fraction(g.lockhart_martinelli, g.density_ratio);
            1.0 / (0.637 + 0.421 * x - 0.00183 / (x * x))
        },
        ..DEFAULTS
    },
    Correlation {
        info: ModelInfo {
            name: "cone-steven-2005",
            elements: &[Cone],
            limits: &[
                WET_GAS,
                Limit::fitted_at_beta(0.75),
                Limit::between(GasFroude, 0.4, 4.0),
            ],
            note: "no result near its pole",
            uncertainty: "2 %; 4 % seen at β 0.6, and used below β 0.74",
            source: "Steven 2005",
        },
        // The rational form with d = b. From DR = 0.027 up, a, b and c are straight lines in 1/√DR.
        factor: |g| {
            let s = 1.0 / g.density_ratio.sqrt();
            let (a, b, c) = match g.density_ratio < 0.027 {
                true => (2.431, -0.151, 1.0),
                false => (
                    -0.0013 + 0.3997 * s,
                    0.0420 - 0.0317 * s,
                    -0.7157 + 0.2819 * s,
                ),
            };
            g.rational_form([a, b, c, b])
        },
        uncertainty: |element, _| {
            if element.geometry(None).beta < 0.74 {
                0.04
            } else {
                0.02
            }
        },
        ..DEFAULTS
    },
    Correlation {
        info: ModelInfo {
            name: "cone-steven-2009",
            elements: &[Cone],
            limits: &[
                WET_GAS,
                Limit::fitted_at_beta(0.75),
                Limit::between(PipeDiameter, 0.042, 0.215),
            ],
            note: "the diameters stand for nominal 2 to 8 in",
            uncertainty: "2.6 %",
            source: "Steven 2009",
        },
        // Chisholm's form, n = (1 − 0.728·e^(−0.31·Fr))/2, and 0.19 up to Fr = 0.5.
        factor: |g| {
            g.chisholm_form(if g.gas_froude <= 0.5 {
                0.19
            } else {
                0.5 * (1.0 - 0.728 * (-0.31 * g.gas_froude).exp())
            })
        },
        uncertainty: |_, _| 0.026,
        ..DEFAULTS
    },
];
