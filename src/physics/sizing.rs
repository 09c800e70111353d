//! Choosing β, after Steven, Britton and Kinney (CEESI, 2012).

use super::chain::Chain;
use super::dry::Dry;
use super::element::{Element, ElementKind};
use super::input::{Conditions, Input};
use super::liquid::DryPlr;
use super::root;

/// The dry PLR that turns a DP into a permanent loss.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum LossModel {
    /// The element's dry PLR.
    Baseline(DryPlr),
    /// A cone manufacturer's 1.3 − 1.25β.
    ConeManufacturer,
}

/// What limits the element, in Pa.
#[derive(Clone, Copy, Debug)]
pub enum Ceiling {
    /// The DP across the element, Pa.
    Dp(f64),
    /// The permanent loss, Pa.
    PermanentLoss(f64),
}

/// A line to be metered.
#[derive(Clone, Debug)]
pub struct Duty {
    /// The kind to size.
    pub element: ElementKind,
    /// Inside, m.
    pub pipe_diameter: f64,
    /// Gives C and ε.
    pub dry: Dry,
    /// Gives the permanent loss.
    pub loss: LossModel,
    /// Replaces the element's own ε.
    pub expansibility: Option<f64>,
    /// Pressure, gas density, isentropic exponent and gas viscosity.
    pub at: Conditions,
}

impl Duty {
    /// The dry chain of an element of this β.
    pub fn chain(&self, beta: f64) -> Chain {
        Chain {
            dry: self.dry.clone().into(),
            ..Chain::dry(Element::with_beta(self.element, self.pipe_diameter, beta))
        }
    }

    /// The dry mass flow at a DP.
    pub fn flow(&self, beta: f64, dp: f64) -> Option<f64> {
        let solution = self.chain(beta).solve(&self.at.with(Input::Dp, dp)).ok()?;
        Some(
            solution.gas_mass_flow
                * self
                    .expansibility
                    .map_or(Some(1.0), |given| Some(given / solution.expansibility?))?,
        )
    }

    /// The dry DP at a mass flow.
    pub fn dp(&self, beta: f64, flow: f64) -> Option<f64> {
        let excess = |ln_dp: f64| Some((self.flow(beta, ln_dp.exp())? / flow).ln());
        root::within(
            0.01_f64.ln(),
            (0.4 * self.at[Input::Pressure]).ln(),
            1e-12,
            excess,
        )
        .map(f64::exp)
    }

    /// The PLR in dry gas at this β and mass flow.
    pub fn dry_plr(&self, beta: f64, flow: f64) -> f64 {
        let element = Element::with_beta(self.element, self.pipe_diameter, beta);
        let reynolds =
            4.0 * flow / (std::f64::consts::PI * self.pipe_diameter * self.at[Input::GasViscosity]);
        match self.loss {
            LossModel::ConeManufacturer => 1.3 - 1.25 * beta,
            LossModel::Baseline(baseline) => baseline.value(
                self.element,
                beta,
                self.dry
                    .discharge_coefficient(&element, element.geometry(None), reynolds),
            ),
        }
    }

    /// The β, from 0.05 to 0.95, at which a mass flow just reaches the ceiling.
    pub fn beta(&self, flow: f64, ceiling: Ceiling) -> Option<f64> {
        let excess = |beta: f64| {
            let dp = match ceiling {
                Ceiling::Dp(dp) => dp,
                Ceiling::PermanentLoss(ppl) => ppl / self.dry_plr(beta, flow),
            };
            Some((self.flow(beta, dp.min(0.25 * self.at[Input::Pressure]))? / flow).ln())
        };
        root::within(0.05, 0.95, 1e-12, excess)
    }

    /// The flow at which (p − dp)/p falls to 0.75, where the expansibility equations end.
    pub fn surge_capacity(&self, beta: f64) -> Option<f64> {
        self.flow(beta, 0.25 * self.at[Input::Pressure])
    }
}

/// Rounds up to two decimals, so that the DP stays under its ceiling.
pub fn round_up(beta: f64) -> f64 {
    (beta * 100.0 - 1e-9).ceil() / 100.0
}

/// The flow turndown between two DPs.
pub fn turndown(highest_dp: f64, lowest_dp: f64) -> f64 {
    (highest_dp / lowest_dp).sqrt()
}

/// The share of a `wide`:1 meter's range that a `narrow`:1 meter covers.
pub fn coverage(wide: f64, narrow: f64) -> f64 {
    wide * (narrow - 1.0) / (narrow * (wide - 1.0))
}
