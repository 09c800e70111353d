//! Sensitivities of a solved chain, by the implicit function theorem.
//!
//! The solution is a fixed point of one pass (flow, X) → (flow, X). Differencing that pass costs one
//! evaluation for each input, where solving again would cost dozens.

use crate::physics::chain::case::Case;
use crate::physics::chain::{Chain, Solution};
use crate::physics::input::{Conditions, Input};
use crate::physics::liquid::Loading;
use crate::physics::range::Quantity;
use crate::physics::relocation::Relocation;

const STEP: f64 = 1e-6;
/// Under this X some models have no finite slope, so a secant over the whole spread is used.
const NEARLY_DRY: f64 = 0.005;

/// The flow and the X that one pass gives, and the gas flow of the pair that went in.
type Pass = [f64; 3];

pub(super) struct Linearised<'a> {
    case: Case<'a>,
    flow: f64,
    loading: f64,
    /// Friedel's gradient, scaled to the solution's, stands in for one that jumps between regimes.
    relocation: (Relocation, f64),
    base: Pass,
    /// ∂ln mg/∂(ln flow out of the pass) and ∂ln mg/∂(X out of the pass).
    weights: [f64; 2],
}

impl<'a> Linearised<'a> {
    pub(super) fn new(chain: &'a Chain, at: &'a Conditions, solution: &Solution) -> Option<Self> {
        let case = Case::new(chain, at);
        let (gas, liquid) = (solution.gas_mass_flow, solution.liquid_mass_flow);
        let flow = if case.is_mixture() { gas + liquid } else { gas };
        let loading = Some(solution.point[Quantity::LockhartMartinelli])
            .filter(|loading| loading.is_finite())?;
        let relocation = match (
            chain.relocation.model,
            at.pressure_loss_ratio.zip(solution.plr_6d),
        ) {
            (Relocation::PetalasAziz, Some((plr, plr_6d))) if plr != plr_6d => (
                Relocation::Friedel,
                (plr - plr_6d) * at[Input::Dp]
                    / case.pipe_loss(Relocation::Friedel, gas, liquid).pascals,
            ),
            (model, _) => (model, 1.0),
        };
        let mut linear = Linearised {
            case,
            flow,
            loading,
            relocation,
            base: [0.0; 3],
            weights: [1.0, 0.0],
        };
        linear.base = linear.pass(&linear.case, flow, loading)?;
        let by_flow =
            linear.slope(|step| linear.pass(&linear.case, flow * (1.0 + step), loading))?;
        let scale = loading.max(0.1);
        let by_loading = match chain.is_wet() && loading > 0.0 {
            true => linear
                .slope(|step| linear.pass(&linear.case, flow, (loading + step * scale).max(0.0)))?
                .map(|slope| slope / scale),
            false => [0.0; 3],
        };
        // Solve wᵀ·(I − J) = ∂ln mg/∂(ln flow, X).
        let (a, b, c, d) = (
            1.0 - by_flow[0],
            -by_loading[0],
            -by_flow[1],
            1.0 - by_loading[1],
        );
        let determinant = a * d - b * c;
        linear.weights = [
            (by_flow[2] * d - by_loading[2] * c) / determinant,
            (by_loading[2] * a - by_flow[2] * b) / determinant,
        ];
        Some(linear)
    }

    pub(super) fn loading(&self) -> f64 {
        self.loading
    }

    fn pass(&self, case: &Case, flow: f64, loading: f64) -> Option<Pass> {
        let gas = case.split(flow, loading).0;
        let next_loading = match case.stated_loading() {
            Some(Loading::Ratio(stated)) => stated,
            Some(Loading::Rate(rate)) => rate * case.density_ratio.sqrt() / gas,
            None if loading == 0.0 => 0.0,
            None => self.estimate(case, flow, loading, |plr, _| plr)?,
        };
        Some([case.implied_flow(flow, loading)?.0, next_loading, gas])
    }

    /// The PLR model's X, with the relocated PLR changed by `shift(plr, dry_plr)`.
    fn estimate(
        &self,
        case: &Case,
        flow: f64,
        loading: f64,
        shift: impl Fn(f64, f64) -> f64,
    ) -> Option<f64> {
        let tap = case.tap_reading(self.relocation.0, self.relocation.1, flow, loading)?;
        let groups = case.groups(case.split(flow, loading).0, loading);
        Some(
            case.chain
                .plr_model()?
                .estimate(shift(tap.plr_6d, tap.dry_plr), tap.dry_plr, &groups),
        )
    }

    /// The change of (ln flow, X, ln gas flow) for each unit of step. A jump on one side is left out.
    fn slope(&self, pass: impl Fn(f64) -> Option<Pass>) -> Option<Pass> {
        let one_side = |step: f64| {
            let moved = pass(step)?;
            let slope = [
                moved[0] / self.base[0] - 1.0,
                moved[1] - self.base[1],
                moved[2] / self.base[2] - 1.0,
            ];
            Some(slope.map(|change| change / step))
                .filter(|slope| slope.iter().all(|part| part.is_finite()))
        };
        let size = |slope: &Pass| slope[0].abs().max(slope[1].abs() / self.loading.max(1.0));
        match one_side(STEP) {
            Some(forward) if size(&forward) < 20.0 => Some(forward),
            forward => forward
                .into_iter()
                .chain(one_side(-STEP))
                .min_by(|a, b| size(a).total_cmp(&size(b))),
        }
    }

    fn response(&self, slope: Pass) -> f64 {
        self.weights[0] * slope[0] + self.weights[1] * slope[1] + slope[2]
    }

    /// To a factor on the flow equation, such as C or ε.
    pub(super) fn to_flow_factor(&self) -> f64 {
        self.weights[0]
    }

    /// To the DP and to the pressure, with the density and the PLR at 6 D held. They act through √dp and ε alone.
    pub(super) fn to_dp_and_pressure(&self) -> (f64, f64) {
        let Case {
            chain,
            at,
            geometry,
            expansibility,
            ..
        } = self.case;
        let drop = at[Input::Dp] / at[Input::Pressure] * (1.0 - STEP);
        let moved = chain.dry.model.expansibility(
            chain.element.kind,
            geometry.beta,
            drop,
            at[Input::IsentropicExponent],
        );
        let by_pressure = if self.case.is_mixture() {
            0.0
        } else {
            (moved / expansibility - 1.0) / STEP
        };
        (
            self.weights[0] * (0.5 - by_pressure),
            self.weights[0] * by_pressure,
        )
    }

    /// ∂ln mg/∂ln input, for a fluid's property or the loading.
    pub(super) fn to_input(&self, input: Input) -> Option<f64> {
        let at = self.case.at;
        let slope = self.slope(|step| {
            let moved = at.with(input, at[input] * (1.0 + step));
            self.pass(&self.case.with_fluids(&moved), self.flow, self.loading)
        });
        slope.map(|slope| self.response(slope))
    }

    /// ∂ln mg/∂ln size, for the pipe (1, 0) or the restriction (0, 1).
    pub(super) fn to_size(&self, pipe: f64, restriction: f64) -> Option<f64> {
        let Case { chain, at, .. } = self.case;
        let slope = self.slope(|step| {
            let geometry = chain.element.stretched(
                at.get(Input::Temperature),
                1.0 + pipe * step,
                1.0 + restriction * step,
            );
            self.pass(
                &Case::with_geometry(chain, at, geometry),
                self.flow,
                self.loading,
            )
        });
        slope.map(|slope| self.response(slope))
    }

    /// The change of ln mg when the liquid stage's X is higher by `shift`.
    pub(super) fn to_loading_shift(&self, shift: f64) -> Option<f64> {
        if shift == 0.0 || self.loading >= NEARLY_DRY {
            return Some(self.weights[1] * shift);
        }
        let wetter = self.loading + shift.min(1.0);
        Some((self.case.split(self.case.flow_at(wetter)?.0, wetter).0 / self.base[2]).ln())
    }

    /// ∂ln mg/∂PLR. A meter that reads dry can still hide liquid within the PLR's `spread`.
    pub(super) fn to_plr(&self, spread: f64) -> Option<f64> {
        let estimate = |shift: &dyn Fn(f64, f64) -> f64| {
            self.estimate(&self.case, self.flow, self.loading, shift)
        };
        if self.loading >= NEARLY_DRY {
            return Some(self.weights[1] * (self.base[1] - estimate(&|plr, _| plr - STEP)?) / STEP);
        }
        let spread = spread.max(STEP);
        let hidden =
            estimate(&|plr, dry| plr.max(dry) + spread)? - estimate(&|plr, dry| plr.max(dry))?;
        Some(self.to_loading_shift(hidden.abs())? / spread)
    }
}
