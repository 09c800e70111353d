//! How much too high a DP meter reads with liquid in the gas.

pub mod correlations;
pub mod mixture;

use super::Curve;
use super::element::{Element, ElementKind};
use super::model_info::ModelInfo;
use super::range::{Limit, OperatingPoint, Quantity};
use correlations::{CORRELATIONS, Correlation};
use mixture::{MIXTURES, Mixture, VoidModel};

/// Wet gas ends at X = 0.3.
pub const WET_GAS: Limit = Limit::at_most(Quantity::LockhartMartinelli, 0.3);

/// The uncertainty taken for a correlation whose source states none.
const ASSUMED_UNCERTAINTY: f64 = 0.05;

static NONE: ModelInfo = ModelInfo {
    note: "dry gas",
    ..ModelInfo::NONE
};
static RATIONAL: ModelInfo = ModelInfo {
    name: "rational",
    limits: &[WET_GAS],
    note: "yours",
    uncertainty: "yours; assumed 5 %",
    source: "your coefficients of (1 + aX + bFr)/(1 + cX + dFr)",
    ..ModelInfo::NONE
};
static SITE: ModelInfo = ModelInfo {
    name: "site",
    limits: &[WET_GAS],
    note: "the fit's data",
    uncertainty: "the fit's residuals; assumed 5 %",
    source: "`wetgas fit --stage over-reading`",
    ..ModelInfo::NONE
};
static BLEND: ModelInfo = ModelInfo {
    name: "blend",
    note: "both models'",
    uncertainty: "yours; else the larger of the two",
    source: "a weighted sum of two models",
    ..ModelInfo::NONE
};

pub(super) fn catalogue() -> Vec<&'static ModelInfo> {
    let published = CORRELATIONS.iter().map(|model| &model.info);
    let mixtures = MIXTURES
        .iter()
        .map(|model| &model.info)
        .chain([&mixture::ZHANG_2005]);
    [&NONE]
        .into_iter()
        .chain(published)
        .chain([&RATIONAL, &SITE, &BLEND])
        .chain(mixtures)
        .collect()
}

/// The dimensionless groups that the correlations take.
#[derive(Clone, Copy, Debug)]
pub struct Groups {
    /// X.
    pub lockhart_martinelli: f64,
    /// DR, gas over liquid.
    pub density_ratio: f64,
    /// Fr, in the pipe.
    pub gas_froude: f64,
    /// The diameter ratio β.
    pub beta: f64,
    /// Water's share of the liquid, by mass.
    pub water_liquid_ratio: f64,
    /// H of ISO/TR 11583: 1 for hydrocarbon, 1.35 for water, 0.79 for water in steam.
    pub liquid_factor: f64,
}

impl Groups {
    /// Those of a solved operating point.
    pub fn at(point: &OperatingPoint) -> Groups {
        Groups {
            lockhart_martinelli: point[Quantity::LockhartMartinelli],
            density_ratio: point[Quantity::DensityRatio],
            gas_froude: point[Quantity::GasFroude],
            beta: point[Quantity::Beta],
            water_liquid_ratio: point[Quantity::WaterLiquidRatio],
            liquid_factor: point.liquid_factor,
        }
    }

    /// Fr/β^2.5.
    pub fn throat_froude(&self) -> f64 {
        self.gas_froude / (self.beta * self.beta * self.beta.sqrt())
    }

    /// Chisholm's form: φ = √(1 + (DRⁿ + DR⁻ⁿ)·X + X²).
    pub fn chisholm_form(&self, n: f64) -> f64 {
        let (x, power) = (self.lockhart_martinelli, self.density_ratio.powf(n));
        (1.0 + (power + 1.0 / power) * x + x * x).sqrt()
    }

    /// φ = (1 + aX + bFr)/(1 + cX + dFr). NaN near the pole and past it.
    pub fn rational_form(&self, [a, b, c, d]: [f64; 4]) -> f64 {
        let denominator = 1.0 + c * self.lockhart_martinelli + d * self.gas_froude;
        if denominator < 0.02 {
            f64::NAN
        } else {
            (1.0 + a * self.lockhart_martinelli + b * self.gas_froude) / denominator
        }
    }
}

/// A model of the over-reading stage.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum OverReading {
    /// No correction.
    None,
    /// One of the catalogue's correlations.
    Published(&'static Correlation),
    /// a, b, c and d, each against the density ratio.
    Rational(Box<[Curve; 4]>),
    /// Chisholm's form with n = `exponent` + `froude_slope`·Fr.
    Site {
        /// n at Fr = 0.
        exponent: f64,
        /// The rise of n with Fr.
        froude_slope: f64,
    },
    /// Two models with weights that add up to 1.
    Blend(Box<[(f64, OverReading); 2]>),
    /// A two-phase multiplier, for any liquid fraction.
    Mixture(&'static Mixture),
    /// A multiplier that takes the measured void fraction.
    Void(&'static VoidModel),
}

impl OverReading {
    /// The models that take no parameters. `iso-11583` is one name for two elements.
    pub fn named(name: &str, element: ElementKind) -> Option<OverReading> {
        let published = CORRELATIONS.iter().filter(|model| model.info.name == name);
        let published = published
            .min_by_key(|model| !model.info.suits(element))
            .map(OverReading::Published);
        let mixture = || {
            MIXTURES
                .iter()
                .find(|model| model.info.name == name)
                .map(OverReading::Mixture)
        };
        published
            .or_else(mixture)
            .or((name == "none").then_some(OverReading::None))
    }

    /// Its entry in the catalogue.
    pub fn info(&self) -> &'static ModelInfo {
        match self {
            OverReading::None => &NONE,
            OverReading::Published(model) => &model.info,
            OverReading::Rational(_) => &RATIONAL,
            OverReading::Site { .. } => &SITE,
            OverReading::Blend(_) => &BLEND,
            OverReading::Mixture(model) => &model.info,
            OverReading::Void(_) => &mixture::ZHANG_2005,
        }
    }

    /// Whether it gives the total flow of a mixture, and not a correction to the gas flow.
    pub fn is_mixture(&self) -> bool {
        matches!(self, OverReading::Mixture(_) | OverReading::Void(_))
    }

    /// The over-reading φ; `None` where the model has no result, and for a mixture model.
    pub fn factor(&self, groups: &Groups) -> Option<f64> {
        let factor = match self {
            OverReading::None => 1.0,
            OverReading::Published(model) => (model.factor)(groups),
            OverReading::Rational(curves) => {
                groups.rational_form(curves.each_ref().map(|c| c.at(groups.density_ratio)))
            }
            OverReading::Site {
                exponent,
                froude_slope,
            } => groups.chisholm_form(exponent + froude_slope * groups.gas_froude),
            OverReading::Blend(parts) => {
                parts[0].0 * parts[0].1.factor(groups)? + parts[1].0 * parts[1].1.factor(groups)?
            }
            OverReading::Mixture(_) | OverReading::Void(_) => return None,
        };
        (factor.is_finite() && factor > 0.0).then_some(factor)
    }

    /// The wet discharge coefficient, for a model that replaces the dry one.
    pub fn wet_coefficient(&self) -> Option<fn(&Groups) -> f64> {
        if let OverReading::Published(model) = self {
            model.wet_coefficient
        } else {
            None
        }
    }

    /// Visits this model, or the two that it blends.
    pub fn each_part(&self, visit: &mut impl FnMut(&OverReading)) {
        match self {
            OverReading::Blend(parts) => parts.iter().for_each(|(_, part)| visit(part)),
            single => visit(single),
        }
    }

    /// Whether the share of water in the liquid enters the result or the range.
    pub fn uses_water_ratio(&self) -> bool {
        let mut uses = false;
        self.each_part(&mut |part| {
            uses |= matches!(part, OverReading::Published(model) if model.uses_water_ratio)
        });
        uses
    }

    /// The expanded uncertainty of the gas flow, as a fraction.
    pub fn uncertainty(&self, element: &Element, lockhart_martinelli: f64) -> f64 {
        match self {
            OverReading::None => 0.0,
            OverReading::Published(model) => (model.uncertainty)(element, lockhart_martinelli),
            OverReading::Rational(_) | OverReading::Site { .. } => ASSUMED_UNCERTAINTY,
            OverReading::Blend(parts) => parts
                .iter()
                .map(|(_, part)| part.uncertainty(element, lockhart_martinelli))
                .fold(0.0, f64::max),
            OverReading::Mixture(model) => model.uncertainty,
            OverReading::Void(_) => mixture::ASSUMED_UNCERTAINTY,
        }
    }
}
