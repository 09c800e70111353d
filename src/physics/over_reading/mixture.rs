//! Two-phase multipliers Φ, for any liquid fraction: W = C·(π/4)·(βD)²·√(2·ρl·dp/Φ)/√(1 − β⁴).

use crate::physics::element::ElementKind;
use crate::physics::model_info::ModelInfo;
use crate::physics::range::{Limit, Quantity::*};

/// Where the source states none: about that of the homogeneous model in slug flow.
pub(super) const ASSUMED_UNCERTAINTY: f64 = 0.25;

/// A multiplier, given the gas mass fraction x and r = ρl/ρg.
#[derive(Debug)]
pub struct Mixture {
    /// Its entry in the catalogue.
    pub info: ModelInfo,
    multiplier: fn(f64, f64) -> f64,
    pub(super) uncertainty: f64,
}

impl Mixture {
    /// Φ; `None` where it is not positive.
    pub fn multiplier(&self, gas_mass_fraction: f64, density_ratio: f64) -> Option<f64> {
        Some((self.multiplier)(gas_mass_fraction, 1.0 / density_ratio))
            .filter(|phi| phi.is_finite() && *phi > 0.0)
    }
}

const fn from_review(
    name: &'static str,
    source: &'static str,
    limits: &'static [Limit],
    multiplier: fn(f64, f64) -> f64,
) -> Mixture {
    let info = ModelInfo {
        name,
        elements: &[],
        limits,
        note: "",
        uncertainty: "none stated; assumed 25 %",
        source,
    };
    Mixture {
        info,
        multiplier,
        uncertainty: ASSUMED_UNCERTAINTY,
    }
}

/// Chisholm's slip ratio.
fn slip(x: f64, r: f64) -> f64 {
    let liquid_dominates = 1.0 - x >= x * r.sqrt();
    if liquid_dominates {
        (1.0 + x * (r - 1.0)).sqrt()
    } else {
        r.powf(0.25)
    }
}

// Each multiplier is the two-phase DP over that of the whole flow as liquid, from the gas's mass fraction x and r = ρl/ρg.
// The forms in y = 1/X are multiplied through by (1 − x), so that they hold at x = 1 too.
pub(super) static MIXTURES: &[Mixture] = &[
    Mixture {
        info: ModelInfo {
            name: "mixture-homogeneous",
            uncertainty: "26 %, twice its RMS error in slug flow",
            source: "the homogeneous model, through one review",
            ..ModelInfo::NONE
        },
        multiplier: |x, r| 1.0 + x * (r - 1.0),
        uncertainty: 0.26,
    },
    Mixture {
        info: ModelInfo {
            name: "paz",
            note: "tested in slug flow on a Venturi, X 0.67 to 2370",
            uncertainty: "17 %, twice its RMS error in gas flow; 5.6 % in total flow",
            source: "Paz 2010; equal to Chisholm's slip model",
            ..ModelInfo::NONE
        },
        multiplier: |x, r| {
            let s = slip(x, r);
            (x + (1.0 - x) / s) * (x * r + (1.0 - x) * s)
        },
        uncertainty: 0.17,
    },
    from_review(
        "zhang-1992",
        "Zhang 1992, through one review",
        &[Limit::at_most(GasMassFraction, 0.01)],
        |x, r| 1.0 + (r - 1.0) * x.powf(1.25 + 0.25 * x.cbrt()),
    ),
    from_review("simpson", "Simpson 1983", &[], |x, r| {
        (1.0 + x * (r.powf(1.0 / 6.0) - 1.0)) * (1.0 + x * (r.powf(5.0 / 6.0) - 1.0))
    }),
    from_review("morris", "Morris 1985, through one review", &[], |x, r| {
        let s = slip(x, r);
        (x * r + s * (1.0 - x)) * (x + (1.0 - x) / s * (1.0 + (s - 1.0).powi(2) / (r.sqrt() - 1.0)))
    }),
    from_review("watson", "Watson 1967, through one review", &[], |x, r| {
        let (liquid, gas) = (1.0 - x, x * r.sqrt());
        liquid * liquid + 4.25 * liquid * gas + gas * gas
    }),
    from_review(
        "collins-gacesa",
        "Collins and Gacesa 1971, through one review",
        &[],
        |x, r| {
            let (liquid, gas) = (1.0 - x, x * r.sqrt());
            (0.928 * liquid + 0.375 * (liquid * gas).sqrt() + 0.913 * gas).powi(2)
        },
    ),
    from_review("james", "James 1965, through one review", &[], |x, r| {
        1.0 + (r - 1.0) * x.powf(1.5)
    }),
    from_review(
        "saadawi",
        "Saadawi 1999, through one review",
        &[Limit::at_most(GasMassFraction, 0.0126)],
        |x, _| 1.0 + 184.0 * x - 7293.0 * x * x,
    ),
];

pub(super) static ZHANG_2005: ModelInfo = ModelInfo {
    name: "zhang-2005",
    elements: &[ElementKind::Venturi],
    limits: &[],
    note: "needs the input `void_fraction` and a `regime`",
    uncertainty: "none stated; assumed 25 %",
    source: "Zhang 2005, through one review",
};

/// Zhang's 2005 model for one flow regime, which works from the void fraction α.
#[derive(Debug)]
pub struct VoidModel {
    c: f64,
    n: f64,
    m: f64,
    quality_factor: f64,
    quality_exponent: f64,
}

impl VoidModel {
    /// The coefficients of each flow regime, by its name in the config.
    pub const REGIMES: &[(&str, &VoidModel)] = &[
        (
            "slug",
            &VoidModel {
                c: 0.5,
                n: 0.95,
                m: 0.02,
                quality_factor: 0.51,
                quality_exponent: 0.65,
            },
        ),
        (
            "wavy",
            &VoidModel {
                c: 1.3,
                n: 1.15,
                m: 0.08,
                quality_factor: 1.25,
                quality_exponent: 0.70,
            },
        ),
        (
            "annular",
            &VoidModel {
                c: 1.2,
                n: 0.95,
                m: 0.05,
                quality_factor: 1.21,
                quality_exponent: 0.95,
            },
        ),
    ];

    /// Φ = 1 + c·(α/(1 − α))ⁿ·rᵐ.
    pub fn multiplier(&self, void: f64, density_ratio: f64) -> f64 {
        1.0 + self.c * (void / (1.0 - void)).powf(self.n) * density_ratio.powf(-self.m)
    }

    /// x = c′·(α/(1 − α))·DR^H; `None` above 1.
    pub fn gas_mass_fraction(&self, void: f64, density_ratio: f64) -> Option<f64> {
        Some(self.quality_factor * void / (1.0 - void) * density_ratio.powf(self.quality_exponent))
            .filter(|x| *x <= 1.0)
    }
}
