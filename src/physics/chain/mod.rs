//! The four stages, solved together.

pub(super) mod case;
mod envelope;
mod inverse;
mod solve;
pub(crate) mod tap_evidence;
mod tap_point;

pub use inverse::Signals;

use super::dry::Dry;
use super::element::{Element, ElementKind, Geometry};
use super::flags::Flags;
use super::input::Input;
use super::liquid::{Liquid, PlrModel};
use super::over_reading::OverReading;
use super::range::{Limit, OperatingPoint};
use super::relocation::{Relocation, ThirdTap};

/// A model, with what the site adds to it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Stage<M> {
    /// The stage's equation.
    pub model: M,
    /// Limits beside the model's own, such as the range of a fit's data.
    pub limits: Vec<Limit>,
    /// Replaces the model's stated uncertainty.
    pub uncertainty: Option<f64>,
}

impl<M> From<M> for Stage<M> {
    fn from(model: M) -> Self {
        Stage {
            model,
            limits: Vec::new(),
            uncertainty: None,
        }
    }
}

/// One meter's correction chain.
///
/// ```
/// use wetgas::physics::{chain::Chain, element::{Element, ElementKind}, input::{Conditions, Input::*}};
/// let chain = Chain::dry(Element::new(ElementKind::Orifice, 0.0524, 0.02628));
/// let at = Conditions::default()
///     .with(Dp, 25e3).with(Pressure, 4e5).with(GasDensity, 4.66)
///     .with(IsentropicExponent, 1.3).with(GasViscosity, 1.2e-5);
/// assert!((chain.solve(&at).unwrap().gas_mass_flow - 0.160995).abs() < 1e-6);
/// ```
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Chain {
    /// The hardware.
    pub element: Element,
    /// Gives C and ε.
    pub dry: Stage<Dry>,
    /// Gives φ.
    pub over_reading: Stage<OverReading>,
    /// Gives X.
    pub liquid: Stage<Liquid>,
    /// Brings the third tap's loss to 6 D.
    pub relocation: Stage<Relocation>,
    /// Where the loss is measured.
    pub third_tap: ThirdTap,
    /// H of ISO/TR 11583; by default 1 + 0.35·WLR.
    pub liquid_factor: Option<f64>,
}

/// The flows at one point, and every value on the way. What does not apply is `None`.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Solution {
    /// kg/s.
    pub gas_mass_flow: f64,
    /// kg/s.
    pub liquid_mass_flow: f64,
    /// What the dry equation alone gives.
    pub apparent_gas_mass_flow: Option<f64>,
    /// At the upstream tap, kg/m³.
    pub gas_density: f64,
    /// φ.
    pub over_reading: Option<f64>,
    /// C, as used.
    pub discharge_coefficient: Option<f64>,
    /// ε.
    pub expansibility: Option<f64>,
    /// The PLR brought to 6 D; the measured one when it is not relocated.
    pub plr_6d: Option<f64>,
    /// False for a distant tap that is not relocated.
    pub plr_is_at_6d: bool,
    /// The baseline that the PLR was compared with.
    pub dry_plr: Option<f64>,
    /// At flowing temperature.
    pub geometry: Geometry,
    /// X, Fr, DR, Re and the rest.
    pub point: OperatingPoint,
    /// The limits that this point breaks, and other findings.
    pub flags: Flags,
}

impl Chain {
    /// A chain with the `iso-5167` dry equation and no other stage.
    pub fn dry(element: Element) -> Chain {
        Chain {
            element,
            dry: Dry::Iso5167.into(),
            over_reading: OverReading::None.into(),
            liquid: Liquid::None.into(),
            relocation: Relocation::None.into(),
            third_tap: ThirdTap::default(),
            liquid_factor: None,
        }
    }

    /// The same element and dry stage, and no other stage.
    pub fn dry_only(&self) -> Chain {
        Chain {
            dry: self.dry.clone(),
            ..Chain::dry(self.element.clone())
        }
    }

    /// The same chain with X as an input.
    pub fn with_known_loading(&self) -> Chain {
        let liquid = Liquid::Known(Input::LockhartMartinelli).into();
        Chain {
            liquid,
            relocation: Relocation::None.into(),
            ..self.clone()
        }
    }

    /// The liquid model, if it estimates X from the third tap.
    pub fn plr_model(&self) -> Option<&PlrModel> {
        if let Liquid::Plr(model) = &self.liquid.model {
            Some(model)
        } else {
            None
        }
    }

    /// Whether the chain deals with liquid at all.
    pub fn is_wet(&self) -> bool {
        !matches!(
            (&self.liquid.model, &self.over_reading.model),
            (Liquid::None, OverReading::None)
        ) || self.element.dual.is_some()
    }

    /// Calls `need` with each value that [`Chain::solve`] reads, the PLR aside.
    pub fn each_need(&self, mut need: impl FnMut(Input)) {
        use Input::*;
        [Dp, Pressure, GasDensity].into_iter().for_each(&mut need);
        if self.is_wet() {
            need(LiquidDensity);
        }
        if self.element.kind == ElementKind::DualRestriction {
            return [DownstreamPressure, DownstreamDp]
                .into_iter()
                .for_each(need);
        }
        let mixture = self.over_reading.model.is_mixture();
        let relocates = self.relocation.model != Relocation::None;
        let uses_water = self.over_reading.model.uses_water_ratio()
            || self.plr_model() == Some(&PlrModel::IsoVenturi);
        let factor_is_enough =
            self.liquid_factor.is_some() && self.element.kind == ElementKind::Venturi;
        let needs = [
            (true, IsentropicExponent),
            (true, GasViscosity),
            (self.element.expands(), Temperature),
            (
                mixture || (relocates && self.plr_model().is_some()),
                LiquidViscosity,
            ),
            (relocates && self.plr_model().is_some(), SurfaceTension),
            (uses_water && !factor_is_enough, WaterLiquidRatio),
            (
                matches!(self.over_reading.model, OverReading::Void(_)),
                VoidFraction,
            ),
            (
                matches!(self.liquid.model, Liquid::Known(LiquidGasRatio)),
                StandardDensity,
            ),
        ];
        needs
            .into_iter()
            .filter(|(needed, _)| *needed)
            .for_each(|(_, input)| need(input));
        self.liquid.model.loading_input().into_iter().for_each(need);
    }

    /// What [`Chain::each_need`] visits, as a list.
    pub fn needs(&self) -> Vec<Input> {
        let mut needs = Vec::new();
        self.each_need(|input| needs.push(input));
        needs
    }
}
