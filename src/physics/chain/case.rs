//! A chain at one set of conditions: the two equations that tie the flow and X to each other.

use super::Chain;
use crate::physics::dry::Coefficient;
use crate::physics::element::Geometry;
use crate::physics::input::{Conditions, Input::*};
use crate::physics::liquid::{self, Loading, PlrModel};
use crate::physics::over_reading::{Groups, OverReading};
use crate::physics::relocation::{Loss, PipeFlow, Relocation};
use crate::physics::{GRAVITY, gas_mass_fraction, root};
use std::f64::consts::PI;

/// Everything that does not change while the flow is iterated.
/// `flow` below is the gas flow, or the total flow for a mixture model.
pub(crate) struct Case<'a> {
    pub chain: &'a Chain,
    pub at: &'a Conditions,
    pub geometry: Geometry,
    pub expansibility: f64,
    pub density_ratio: f64,
    pub liquid_factor: f64,
    coefficient: Coefficient<'a>,
    /// The gas flow with C = 1 and no liquid.
    ideal_flow: f64,
    froude_per_flow: f64,
}

/// The discharge coefficient and the over-reading that gave a flow.
#[derive(Clone, Copy)]
pub(crate) struct Factors {
    pub coefficient: f64,
    pub over_reading: Option<f64>,
}

/// The third tap's reading, brought to 6 D.
#[derive(Clone, Copy)]
pub(crate) struct TapReading {
    pub plr_6d: f64,
    pub dry_plr: f64,
    pub other_regime: bool,
}

/// Only for first guesses.
pub(crate) fn rough_over_reading(loading: f64) -> f64 {
    1.0 + 1.5 * loading.min(1e3)
}

impl<'a> Case<'a> {
    pub(crate) fn new(chain: &'a Chain, at: &'a Conditions) -> Case<'a> {
        Case::with_geometry(chain, at, chain.element.geometry(at.get(Temperature)))
    }

    pub(crate) fn with_geometry(
        chain: &'a Chain,
        at: &'a Conditions,
        geometry: Geometry,
    ) -> Case<'a> {
        let drop = at[Dp] / at[Pressure];
        let expansibility = chain.dry.model.expansibility(
            chain.element.kind,
            geometry.beta,
            drop,
            at[IsentropicExponent],
        );
        Case::assemble(
            chain,
            at,
            geometry,
            expansibility,
            chain.dry.model.coefficient(&chain.element, geometry),
        )
    }

    /// The same element, DP and pressure, with other fluids.
    pub(crate) fn with_fluids<'m>(&'m self, at: &'m Conditions) -> Case<'m> {
        Case::assemble(
            self.chain,
            at,
            self.geometry,
            self.expansibility,
            self.coefficient,
        )
    }

    fn assemble(
        chain: &'a Chain,
        at: &'a Conditions,
        geometry: Geometry,
        expansibility: f64,
        coefficient: Coefficient<'a>,
    ) -> Case<'a> {
        let (gas, liquid) = (at[GasDensity], at[LiquidDensity]);
        Case {
            chain,
            at,
            geometry,
            expansibility,
            density_ratio: gas / liquid,
            liquid_factor: chain
                .liquid_factor
                .unwrap_or(1.0 + 0.35 * at[WaterLiquidRatio]),
            coefficient,
            ideal_flow: expansibility * geometry.ideal_flow(gas, at[Dp]),
            froude_per_flow: 1.0
                / (geometry.pipe_area()
                    * (GRAVITY * geometry.pipe_diameter * gas * (liquid - gas)).sqrt()),
        }
    }

    pub(crate) fn is_mixture(&self) -> bool {
        self.chain.over_reading.model.is_mixture()
    }

    /// The gas and the liquid mass flow.
    pub(crate) fn split(&self, flow: f64, loading: f64) -> (f64, f64) {
        if loading == 0.0 {
            (flow, 0.0)
        } else if self.is_mixture() {
            let x = gas_mass_fraction(loading, self.density_ratio);
            (x * flow, (1.0 - x) * flow)
        } else {
            (flow, loading * flow / self.density_ratio.sqrt())
        }
    }

    pub(crate) fn groups(&self, gas_flow: f64, loading: f64) -> Groups {
        Groups {
            lockhart_martinelli: loading,
            density_ratio: self.density_ratio,
            gas_froude: gas_flow * self.froude_per_flow,
            beta: self.geometry.beta,
            water_liquid_ratio: self.at[WaterLiquidRatio],
            liquid_factor: self.liquid_factor,
        }
    }

    fn gas_reynolds(&self, gas_flow: f64) -> f64 {
        4.0 * gas_flow / (PI * self.geometry.pipe_diameter * self.at[GasViscosity])
    }

    /// Of the gas alone, or of the mixture for a mixture model.
    pub(crate) fn reynolds(&self, flow: f64, loading: f64) -> f64 {
        if !self.is_mixture() {
            return self.gas_reynolds(flow);
        }
        let (gas, liquid) = self.split(flow, loading);
        self.gas_reynolds(gas + liquid * self.at[GasViscosity] / self.at[LiquidViscosity])
    }

    /// The flow that the DP implies, when Re and Fr are those of `flow`.
    pub(crate) fn implied_flow(&self, flow: f64, loading: f64) -> Option<(f64, Factors)> {
        let dry_coefficient = || self.coefficient.at(self.reynolds(flow, loading));
        let multiplier = match &self.chain.over_reading.model {
            OverReading::Mixture(model) => model.multiplier(
                gas_mass_fraction(loading, self.density_ratio),
                self.density_ratio,
            )?,
            OverReading::Void(model) => model.multiplier(self.at[VoidFraction], self.density_ratio),
            model => {
                let groups = self.groups(flow, loading);
                let coefficient = model
                    .wet_coefficient()
                    .map_or_else(dry_coefficient, |wet| wet(&groups));
                let factor = model.factor(&groups)?;
                let factors = Factors {
                    coefficient,
                    over_reading: Some(factor),
                };
                return Some((coefficient * self.ideal_flow / factor, factors));
            }
        };
        let factors = Factors {
            coefficient: dry_coefficient(),
            over_reading: None,
        };
        let ideal = self
            .geometry
            .ideal_flow(self.at[LiquidDensity], self.at[Dp] / multiplier);
        Some((factors.coefficient * ideal, factors))
    }

    /// The gas flow that another correlation finds, when Re and Fr are those of `gas_flow`.
    pub(crate) fn gas_implied_by(
        &self,
        model: &OverReading,
        gas_flow: f64,
        loading: f64,
    ) -> Option<f64> {
        let groups = self.groups(gas_flow, loading);
        let dry = || self.coefficient.at(self.gas_reynolds(gas_flow));
        let coefficient = model.wet_coefficient().map_or_else(dry, |wet| wet(&groups));
        Some(coefficient * self.ideal_flow / model.factor(&groups)?)
    }

    /// The flow at a given X.
    pub(crate) fn flow_at(&self, loading: f64) -> Option<(f64, Factors)> {
        self.flow_near(self.typical_flow(), loading)
    }

    /// The same in fewer steps, if `dry_flow` is close to the flow times its [`rough_over_reading`].
    pub(crate) fn flow_near(&self, dry_flow: f64, loading: f64) -> Option<(f64, Factors)> {
        let guess = dry_flow / rough_over_reading(loading);
        root::fixed_point(guess, |flow| self.implied_flow(flow, loading))
    }

    pub(crate) fn typical_flow(&self) -> f64 {
        let coefficient = if let Coefficient::Iso(_) | Coefficient::Aga(_) = self.coefficient {
            0.605
        } else {
            0.9
        };
        coefficient * self.ideal_flow
    }

    /// What the dry equation alone gives.
    pub(crate) fn apparent_flow(&self) -> Option<f64> {
        let implied = |flow: f64| {
            Some((
                self.coefficient.at(self.gas_reynolds(flow)) * self.ideal_flow,
                (),
            ))
        };
        root::fixed_point(self.typical_flow(), implied).map(|(flow, ())| flow)
    }

    /// The loss between 6 D and the third tap.
    pub(crate) fn pipe_loss(&self, model: Relocation, gas_flow: f64, liquid_flow: f64) -> Loss {
        let tap = &self.chain.third_tap;
        let flow = PipeFlow {
            diameter: self.geometry.pipe_diameter,
            roughness: tap.roughness,
            inclination: tap.inclination,
            gas_flow,
            liquid_flow,
            gas_density: self.at[GasDensity],
            liquid_density: self.at[LiquidDensity],
            gas_viscosity: self.at[GasViscosity],
            liquid_viscosity: self.at[LiquidViscosity],
            surface_tension: self.at[SurfaceTension],
        };
        flow.loss(model, tap)
    }

    pub(crate) fn dry_plr(&self, gas_flow: f64) -> f64 {
        let coefficient = self.coefficient.at(self.gas_reynolds(gas_flow));
        self.chain
            .third_tap
            .dry_plr
            .value(self.chain.element.kind, self.geometry.beta, coefficient)
    }

    /// The measured PLR less `scale` times the pipe's loss.
    pub(crate) fn tap_reading(
        &self,
        model: Relocation,
        scale: f64,
        flow: f64,
        loading: f64,
    ) -> Option<TapReading> {
        let measured = self.at.pressure_loss_ratio?;
        let (gas, liquid) = self.split(flow, loading);
        let loss = self.pipe_loss(model, gas, liquid);
        let mut plr_6d = measured - scale * loss.pascals / self.at[Dp];
        let mut dry_plr = self.dry_plr(gas);
        if let Some(PlrModel::Learned(relation)) = self.chain.plr_model() {
            dry_plr += relation.baseline_shift(self.at[Dp]);
            if model == Relocation::None {
                plr_6d -= self.dry_pipe_loss(gas);
            }
        }
        plr_6d.is_finite().then_some(TapReading {
            plr_6d,
            dry_plr,
            other_regime: loss.other_regime,
        })
    }

    /// What the pipe to a distant tap adds to the PLR in dry gas. It needs no property of the liquid.
    pub(crate) fn dry_pipe_loss(&self, gas_flow: f64) -> f64 {
        if !self.chain.third_tap.is_distant() {
            return 0.0;
        }
        let if_dry = self.coefficient.at(self.gas_reynolds(gas_flow)) * self.ideal_flow;
        self.pipe_loss(Relocation::Friedel, if_dry, 0.0).pascals / self.at[Dp]
    }

    /// The loading that the inputs state; `None` when it must be estimated or has no value.
    pub(crate) fn stated_loading(&self) -> Option<Loading> {
        if let OverReading::Void(model) = &self.chain.over_reading.model {
            let x = model.gas_mass_fraction(self.at[VoidFraction], self.density_ratio)?;
            return Some(Loading::Ratio((1.0 - x) / x * self.density_ratio.sqrt()));
        }
        match self.chain.liquid.model.loading_input() {
            Some(input) => Some(liquid::loading(input, self.at)),
            None => self
                .chain
                .plr_model()
                .is_none()
                .then_some(Loading::Ratio(0.0)),
        }
    }
}
