//! The liquid loading X: given, or estimated from the pressure loss ratio (PLR).

use super::element::ElementKind::{self, Cone, Orifice, Venturi};
use super::input::{Conditions, Input};
pub use super::learned::Relation;
use super::model_info::ModelInfo;
use super::over_reading::Groups;
use super::range::{Limit, Quantity::*};

const AT_6D: Limit = Limit::between(TapDistance, 5.0, 7.0);

macro_rules! caliman {
    ($name:literal, $tap:expr, $uncertainty:literal) => {
        ModelInfo {
            name: $name,
            elements: &[Orifice],
            limits: &[
                $tap,
                Limit::between(Beta, 0.5, 0.684),
                Limit::between(DensityRatio, 0.0023, 0.0072),
                Limit::between(GasFroude, 0.74, 1.33),
                Limit::between(LockhartMartinelli, 0.15, 0.32),
            ],
            note: "one 2 in air-water rig",
            uncertainty: $uncertainty,
            source: "Caliman 2022",
        }
    };
}

static NONE: ModelInfo = ModelInfo {
    note: "X = 0",
    ..ModelInfo::NONE
};
static KNOWN: ModelInfo = ModelInfo {
    name: "known",
    uncertainty: "the input's; assumed 10 %",
    source: "one input that states the liquid",
    ..ModelInfo::NONE
};
static WELL_TEST: ModelInfo = ModelInfo {
    name: "well-test",
    note: "no older than `max_age`",
    uncertainty: "assumed 10 % of X",
    source: "the latest separator test",
    ..ModelInfo::NONE
};
static ISO_ORIFICE: ModelInfo = ModelInfo {
    name: "plr-iso-11583",
    elements: &[Orifice],
    limits: &[
        AT_6D,
        Limit::between(Beta, 0.5, 0.68),
        Limit::under(DensityRatio, ("0.21β − 0.09", |p| 0.21 * p[Beta] - 0.09)),
        Limit::under(
            LockhartMartinelli,
            ("0.45·DR^0.46", |p| 0.45 * p[DensityRatio].powf(0.46)),
        ),
    ],
    note: "",
    uncertainty: "assumed 25 % of X",
    source: "ISO/TR 11583",
};
static ISO_VENTURI: ModelInfo = ModelInfo {
    name: "plr-iso-11583",
    elements: &[Venturi],
    limits: &[
        Limit::at_most(TapDistance, 7.0),
        Limit::at_most(LossSaturation, 0.65),
        Limit::at_least(ThroatFroude, 4.0),
        Limit::under(GasFroude, ("5.5·H", |p| 5.5 * p.liquid_factor)),
        Limit::at_most(DensityRatio, 0.09),
    ],
    note: "",
    uncertainty: "of gas flow: 4 % for Y/Ymax under 0.6, else 6 %",
    source: "ISO/TR 11583",
};
static CALIMAN_6D: ModelInfo = caliman!("plr-caliman-6d", AT_6D, "10 % of X");
static CALIMAN_20D: ModelInfo = caliman!(
    "plr-caliman-20d",
    Limit::between(TapDistance, 19.0, 21.0),
    "10 % of X claimed; 24 % on the rig points, and used"
);
static CALIMAN_144D: ModelInfo = caliman!(
    "plr-caliman-144d",
    Limit::between(TapDistance, 137.0, 151.0),
    "15 % of X claimed; 30 % on the rig points, and used"
);
static SITE: ModelInfo = ModelInfo {
    name: "plr-site",
    note: "the fit's data and tap",
    uncertainty: "the fit's residuals; assumed 25 % of X",
    source: "`wetgas fit --stage liquid`",
    ..ModelInfo::NONE
};
static CONE_EXPANSION: ModelInfo = ModelInfo {
    name: "cone-expansion",
    elements: &[Cone],
    limits: &[
        Limit::at_most(TapDistance, 7.0),
        Limit::fitted_at_beta(0.75),
    ],
    note: "needs a measured `dry_plr`",
    uncertainty: "5 % of gas flow",
    source: "Steven, Kegel and Britton 2005, one printing",
};

static LEARNED: ModelInfo = ModelInfo {
    name: "learned",
    elements: &[Orifice, Venturi, Cone],
    limits: &[],
    note: "any tap or none; Good while the uncertainty is within `uncertainty_limit`",
    uncertainty: "what the tests have shown, growing away from them and with time",
    source: "the meter's separator tests",
};

pub(super) static CATALOGUE: &[&ModelInfo] = &[
    &NONE,
    &KNOWN,
    &WELL_TEST,
    &ISO_ORIFICE,
    &ISO_VENTURI,
    &CALIMAN_6D,
    &CALIMAN_20D,
    &CALIMAN_144D,
    &SITE,
    &CONE_EXPANSION,
    &LEARNED,
];

/// A model of the liquid stage.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Liquid {
    /// Dry gas.
    None,
    /// From one of [`Input::LOADINGS`].
    Known(Input),
    /// From the gas mass fraction of a separator test, passed as [`Input::GasMassFraction`].
    WellTest,
    /// Estimated from the third tap.
    Plr(PlrModel),
    /// From the ratio that separator tests have taught, passed as [`Input::LiquidGasMassRatio`].
    /// With a third tap, a meter finds that ratio through [`PlrModel::Learned`].
    Learned,
}

/// An estimate of X from Y, the PLR's excess over its dry value.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum PlrModel {
    /// X = 6.41·Y·DR^0.92/β^4.9.
    IsoOrifice,
    /// X = (−ln(1 − Y/Ymax)/(35·e^(−0.28Fr/H)))^(4/3).
    IsoVenturi,
    /// Caliman's polynomial for a tap at 6 D.
    Caliman6D,
    /// The same at 20 D.
    Caliman20D,
    /// The same at 144 D.
    Caliman144D,
    /// k, a, b and c of X = k·Y^a·DR^b·β^c.
    SitePower([f64; 4]),
    /// The coefficients of [`polynomial_terms`].
    SitePolynomial([f64; 7]),
    /// X = (ψ − 1)²/(4·e^(−2.74 − 22.3DR − 1.27/Fr)), with ψ² = (1 − PLRdry)/(1 − PLR).
    ConeExpansion,
    /// The element's published relation, as separator tests have changed it.
    Learned(Relation),
}

/// The PLR of dry gas, 6 D downstream.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum DryPlr {
    /// Urner's equation, for an orifice.
    Iso5167,
    /// 1.655 − 0.564·e^β, for an orifice.
    Ceesi2012,
    /// Taken on site.
    Measured(f64),
}

impl DryPlr {
    /// The baseline, given β and the dry discharge coefficient.
    pub fn value(self, element: ElementKind, beta: f64, coefficient: f64) -> f64 {
        match (self, element) {
            (DryPlr::Measured(plr), _) => plr,
            (_, Venturi) => 0.0896 + 0.48 * beta.powi(9),
            (_, Cone) => 1.09 - 0.813 * beta,
            (DryPlr::Ceesi2012, _) => 1.655 - 0.564 * beta.exp(),
            // Urner's equation.
            (DryPlr::Iso5167, _) => {
                let s = (1.0 - beta.powi(4) * (1.0 - coefficient * coefficient)).sqrt();
                (s - coefficient * beta * beta) / (s + coefficient * beta * beta)
            }
        }
    }
}

/// The terms of Caliman's polynomial: 1, β, DR, Y, DR², βY and DR·Y.
pub fn polynomial_terms(excess: f64, density_ratio: f64, beta: f64) -> [f64; 7] {
    [
        1.0,
        beta,
        density_ratio,
        excess,
        density_ratio * density_ratio,
        beta * excess,
        density_ratio * excess,
    ]
}

/// Ymax = 0.61·e^(−11·DR − 0.045·Fr/H), of the Venturi's model in ISO/TR 11583.
pub(super) fn venturi_max_excess(groups: &Groups) -> f64 {
    0.61 * (-11.0 * groups.density_ratio - 0.045 * groups.gas_froude / groups.liquid_factor).exp()
}

impl PlrModel {
    /// X, not yet limited to zero or more. Infinite where the model has no result.
    pub fn estimate(&self, plr: f64, dry_plr: f64, groups: &Groups) -> f64 {
        let (excess, ratio, beta) = (plr - dry_plr, groups.density_ratio, groups.beta);
        let polynomial = |k: &[f64; 7]| {
            polynomial_terms(excess, ratio, beta)
                .iter()
                .zip(k)
                .map(|(t, k)| t * k)
                .sum()
        };
        match self {
            PlrModel::IsoOrifice => 6.41 * excess * ratio.powf(0.92) / beta.powf(4.9),
            PlrModel::Caliman6D => {
                polynomial(&[-0.1080, -0.5498, 77.40, 6.602, -4853.0, -7.681, 168.5])
            }
            PlrModel::Caliman20D => {
                polynomial(&[0.1001, -1.0413, 80.06, 6.503, -5933.0, -7.558, 138.4])
            }
            PlrModel::Caliman144D => {
                polynomial(&[-0.9312, 0.0, 167.02, 5.365, -10442.0, -7.142, 0.0])
            }
            PlrModel::SitePolynomial(coefficients) => polynomial(coefficients),
            _ if excess <= 0.0 => 0.0,
            PlrModel::Learned(relation) => relation.loading(excess, dry_plr, groups),
            PlrModel::SitePower([k, a, b, c]) => {
                k * excess.powf(*a) * ratio.powf(*b) * beta.powf(*c)
            }
            PlrModel::IsoVenturi => {
                let saturation = (excess / venturi_max_excess(groups)).min(1.0);
                (-(-saturation).ln_1p()
                    / (35.0 * (-0.28 * groups.gas_froude / groups.liquid_factor).exp()))
                .powf(4.0 / 3.0)
            }
            PlrModel::ConeExpansion => {
                let psi = ((1.0 - dry_plr) / (1.0 - plr).max(0.0)).sqrt();
                (psi - 1.0).powi(2)
                    / (4.0 * (-2.74 - 22.3 * ratio - 1.27 / groups.gas_froude).exp())
            }
        }
    }

    /// Whether it was fitted at a distant tap, so that its PLR is not relocated by default.
    pub fn fitted_at_own_tap(&self) -> bool {
        matches!(
            self,
            Self::Caliman20D
                | Self::Caliman144D
                | Self::SitePower(_)
                | Self::SitePolynomial(_)
                | Self::Learned(_)
        )
    }
}

/// What a liquid model's stated uncertainty is a share of.
#[derive(Clone, Copy, Debug)]
pub enum Stated {
    /// A fraction of X.
    OfLoading(f64),
    /// A fraction of the gas flow.
    OfGasFlow(f64),
}

impl Liquid {
    /// The PLR models that take no parameters. `plr-iso-11583` is one name for two elements.
    pub fn plr_named(name: &str, element: ElementKind) -> Option<Liquid> {
        Some(Liquid::Plr(match name {
            "plr-iso-11583" if element == Venturi => PlrModel::IsoVenturi,
            "plr-iso-11583" => PlrModel::IsoOrifice,
            "plr-caliman-6d" => PlrModel::Caliman6D,
            "plr-caliman-20d" => PlrModel::Caliman20D,
            "plr-caliman-144d" => PlrModel::Caliman144D,
            "cone-expansion" => PlrModel::ConeExpansion,
            _ => return None,
        }))
    }

    /// Its entry in the catalogue.
    pub fn info(&self) -> &'static ModelInfo {
        match self {
            Liquid::None => &NONE,
            Liquid::Known(_) => &KNOWN,
            Liquid::WellTest => &WELL_TEST,
            Liquid::Plr(PlrModel::IsoOrifice) => &ISO_ORIFICE,
            Liquid::Plr(PlrModel::IsoVenturi) => &ISO_VENTURI,
            Liquid::Plr(PlrModel::Caliman6D) => &CALIMAN_6D,
            Liquid::Plr(PlrModel::Caliman20D) => &CALIMAN_20D,
            Liquid::Plr(PlrModel::Caliman144D) => &CALIMAN_144D,
            Liquid::Plr(PlrModel::SitePower(_) | PlrModel::SitePolynomial(_)) => &SITE,
            Liquid::Plr(PlrModel::ConeExpansion) => &CONE_EXPANSION,
            Liquid::Learned | Liquid::Plr(PlrModel::Learned(_)) => &LEARNED,
        }
    }

    /// Whether it is `learned`, with a third tap or without.
    pub fn is_learned(&self) -> bool {
        matches!(self, Liquid::Learned | Liquid::Plr(PlrModel::Learned(_)))
    }

    /// The input that states the loading, unless it is estimated.
    pub fn loading_input(&self) -> Option<Input> {
        match self {
            Liquid::Known(input) => Some(*input),
            Liquid::WellTest => Some(Input::GasMassFraction),
            Liquid::Learned => Some(Input::LiquidGasMassRatio),
            Liquid::None | Liquid::Plr(_) => None,
        }
    }

    /// The model's expanded uncertainty. `saturation` is the Venturi's Y/Ymax.
    pub fn uncertainty(&self, saturation: f64) -> Stated {
        match self {
            Liquid::None => Stated::OfLoading(0.0),
            Liquid::Known(_) | Liquid::WellTest | Liquid::Plr(PlrModel::Caliman6D) => {
                Stated::OfLoading(0.10)
            }
            Liquid::Plr(PlrModel::Caliman20D) => Stated::OfLoading(0.24),
            Liquid::Plr(PlrModel::Caliman144D) => Stated::OfLoading(0.30),
            Liquid::Plr(PlrModel::IsoVenturi) => {
                Stated::OfGasFlow(if saturation < 0.6 { 0.04 } else { 0.06 })
            }
            Liquid::Plr(PlrModel::ConeExpansion) => Stated::OfGasFlow(0.05),
            Liquid::Plr(_) | Liquid::Learned => Stated::OfLoading(0.25),
        }
    }
}

/// A loading as the physics takes it.
pub(super) enum Loading {
    /// X, which is infinite for liquid alone.
    Ratio(f64),
    /// kg/s.
    Rate(f64),
}

/// Converts one of [`Input::LOADINGS`].
pub(super) fn loading(input: Input, at: &Conditions) -> Loading {
    let (value, liquid) = (at[input], at[Input::LiquidDensity]);
    let root = (at[Input::GasDensity] / liquid).sqrt();
    match input {
        Input::GasMassFraction => Loading::Ratio((1.0 - value) / value * root),
        Input::GasVolumeFraction => Loading::Ratio((1.0 - value) / value / root),
        Input::LiquidGasMassRatio => Loading::Ratio(value * root),
        Input::LiquidGasRatio => Loading::Ratio(value * liquid / at[Input::StandardDensity] * root),
        Input::LiquidMassFlow => Loading::Rate(value),
        Input::LiquidVolumeFlow => Loading::Rate(value * liquid),
        _ => Loading::Ratio(value),
    }
}

/// The density of water and condensate together, given water's share by mass.
pub fn mixed_density(water: f64, condensate: f64, water_liquid_ratio: f64) -> f64 {
    1.0 / (water_liquid_ratio / water + (1.0 - water_liquid_ratio) / condensate)
}
