//! From flows back to what the transmitters would read, for sizing and simulation.

use super::Chain;
use super::case::Case;
use crate::physics::input::{Conditions, Input};
use crate::physics::relocation::Relocation;
use crate::physics::{gas_mass_fraction, root};

/// What a meter's DP transmitters read.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Signals {
    /// Across the element, Pa.
    pub dp: f64,
    /// The permanent loss at the third tap, when the chain has a PLR model that can give this X.
    pub ppl: Option<f64>,
}

impl Chain {
    /// The DPs that a gas flow with loading X makes. `None` when the line pressure cannot drive it.
    pub fn signals(&self, at: &Conditions, gas_flow: f64, loading: f64) -> Option<Signals> {
        let x = gas_mass_fraction(loading, at[Input::GasDensity] / at[Input::LiquidDensity]);
        let flow = if self.over_reading.model.is_mixture() {
            gas_flow / x
        } else {
            gas_flow
        };
        let excess = |ln_dp: f64| {
            let at = at.with(Input::Dp, ln_dp.exp());
            Some((Case::new(self, &at).implied_flow(flow, loading)?.0 / flow).ln())
        };
        let dp = root::within(
            1e-6_f64.ln(),
            (0.4 * at[Input::Pressure]).ln(),
            1e-14,
            excess,
        )?
        .exp();

        let at = at.with(Input::Dp, dp);
        let case = Case::new(self, &at);
        let ppl = self.plr_model().and_then(|model| {
            let (dry_plr, groups) = (case.dry_plr(gas_flow), case.groups(gas_flow, loading));
            let miss = |plr: f64| Some(model.estimate(plr, dry_plr, &groups).min(10.0) - loading);
            let plr_6d =
                root::within(if loading > 0.0 { 0.0 } else { dry_plr }, 20.0, 1e-15, miss)?;
            let liquid_flow = case.split(flow, loading).1;
            let mut pipe_loss = case
                .pipe_loss(self.relocation.model, gas_flow, liquid_flow)
                .pascals;
            if self.liquid.model.is_learned() && self.relocation.model == Relocation::None {
                pipe_loss = case.dry_pipe_loss(gas_flow) * dp;
            }
            Some(plr_6d * dp + pipe_loss)
        });
        Some(Signals { dp, ppl })
    }
}

impl Chain {
    /// The measured PLR as the liquid stage would see it if the gas were dry, and the baseline that the chain expects.
    pub fn as_dry_gas(&self, at: &Conditions) -> Option<(f64, f64)> {
        let case = Case::new(self, at);
        let model = if self.is_wet() {
            self.relocation.model
        } else {
            Relocation::Friedel
        };
        let tap = case.tap_reading(model, 1.0, case.apparent_flow()?, 0.0)?;
        Some((tap.plr_6d, tap.dry_plr))
    }

    /// The PLR that the liquid stage would see, and its baseline, when X is known.
    pub fn tap_at_loading(&self, at: &Conditions, loading: f64) -> Option<(f64, f64)> {
        let case = Case::new(self, at);
        let tap = case.tap_reading(
            self.relocation.model,
            1.0,
            case.flow_at(loading)?.0,
            loading,
        )?;
        Some((tap.plr_6d, tap.dry_plr))
    }
}
