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
use std::ops::{Add, Mul};

const STEP: f64 = 1e-6;
/// Under this X some models have no finite slope, so a secant over the whole spread is used.
const NEARLY_DRY: f64 = 0.005;

/// A change of the two mass flows, each as a fraction of itself. With no liquid, `liquid` is 0.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Response {
    pub gas: f64,
    pub liquid: f64,
}

impl Add for Response {
    type Output = Response;

    fn add(self, other: Response) -> Response {
        Response {
            gas: self.gas + other.gas,
            liquid: self.liquid + other.liquid,
        }
    }
}

impl Mul<f64> for Response {
    type Output = Response;

    fn mul(self, factor: f64) -> Response {
        Response {
            gas: self.gas * factor,
            liquid: self.liquid * factor,
        }
    }
}

/// The flow and the X that one pass gives, and the mass flows of the pair that went in.
#[derive(Clone, Copy, Default)]
struct Iteration {
    flow: f64,
    loading: f64,
    gas: f64,
    liquid: f64,
}

/// How a [`Iteration`] moves for each unit of a step: X absolutely, and the flows as fractions.
#[derive(Clone, Copy, Default)]
struct Slope {
    flow: f64,
    loading: f64,
    direct: Response,
}

pub(super) struct Linearised<'a> {
    case: Case<'a>,
    flow: f64,
    loading: f64,
    /// Friedel's gradient, scaled to the solution's, stands in for one that jumps between regimes.
    relocation: Relocation,
    relocation_scale: f64,
    base: Iteration,
    /// To ln flow out of the pass.
    by_flow: Response,
    /// To X out of the pass.
    by_loading: Response,
}

impl<'a> Linearised<'a> {
    pub(super) fn new(chain: &'a Chain, at: &'a Conditions, solution: &Solution) -> Option<Self> {
        let case = Case::new(chain, at);
        let (gas, liquid) = (solution.gas_mass_flow, solution.liquid_mass_flow);
        let flow = if case.is_mixture() { gas + liquid } else { gas };
        let loading = solution.point[Quantity::LockhartMartinelli];
        if !loading.is_finite() {
            return None;
        }
        let mut linear = Linearised {
            case,
            flow,
            loading,
            relocation: chain.relocation.model,
            relocation_scale: 1.0,
            base: Iteration::default(),
            by_flow: Response::default(),
            by_loading: Response::default(),
        };
        if let (Some(plr), Some(plr_6d)) = (at.pressure_loss_ratio, solution.plr_6d)
            && chain.relocation.model == Relocation::PetalasAziz
            && plr != plr_6d
        {
            let friedel = linear.case.pipe_loss(Relocation::Friedel, gas, liquid);
            linear.relocation = Relocation::Friedel;
            linear.relocation_scale = (plr - plr_6d) * at[Input::Dp] / friedel.pascals;
        }
        linear.base = linear.iterate(&linear.case, flow, loading)?;
        linear.solve_feedback()?;
        Some(linear)
    }

    /// Solves wᵀ·(I − J) = ∂ln m/∂(ln flow, X), where J is the pass's own Jacobian.
    fn solve_feedback(&mut self) -> Option<()> {
        let (flow, loading) = (self.flow, self.loading);
        let of_flow = self.slope(|step| self.iterate(&self.case, flow * (1.0 + step), loading))?;
        let mut of_loading = Slope::default();
        if self.case.chain.is_wet() && loading > 0.0 {
            let scale = loading.max(0.1);
            let moved =
                |step: f64| self.iterate(&self.case, flow, (loading + step * scale).max(0.0));
            let slope = self.slope(moved)?;
            of_loading.flow = slope.flow / scale;
            of_loading.loading = slope.loading / scale;
            of_loading.direct = slope.direct * (1.0 / scale);
        }
        let (a, b) = (1.0 - of_flow.flow, -of_loading.flow);
        let (c, d) = (-of_flow.loading, 1.0 - of_loading.loading);
        let inverse = 1.0 / (a * d - b * c);
        self.by_flow = (of_flow.direct * d + of_loading.direct * -c) * inverse;
        self.by_loading = (of_loading.direct * a + of_flow.direct * -b) * inverse;
        Some(())
    }

    pub(super) fn loading(&self) -> f64 {
        self.loading
    }

    fn iterate(&self, case: &Case, flow: f64, loading: f64) -> Option<Iteration> {
        let (gas, liquid) = case.split(flow, loading);
        let next_loading = match case.stated_loading() {
            Some(Loading::Ratio(stated)) => stated,
            Some(Loading::Rate(rate)) => rate * case.density_ratio.sqrt() / gas,
            None if loading == 0.0 => 0.0,
            None => self.estimate(case, flow, loading, |plr, _| plr)?,
        };
        Some(Iteration {
            flow: case.implied_flow(flow, loading)?.0,
            loading: next_loading,
            gas,
            liquid,
        })
    }

    /// The PLR model's X, with the relocated PLR changed by `shift(plr, dry_plr)`.
    fn estimate(
        &self,
        case: &Case,
        flow: f64,
        loading: f64,
        shift: impl Fn(f64, f64) -> f64,
    ) -> Option<f64> {
        let tap = case.tap_reading(self.relocation, self.relocation_scale, flow, loading)?;
        let groups = case.groups(case.split(flow, loading).0, loading);
        let plr = shift(tap.plr_6d, tap.dry_plr);
        Some(case.chain.plr_model()?.estimate(plr, tap.dry_plr, &groups))
    }

    fn change_to(&self, gas: f64, liquid: f64) -> Response {
        let has_liquid = self.base.liquid > 0.0;
        Response {
            gas: gas / self.base.gas - 1.0,
            liquid: if has_liquid {
                liquid / self.base.liquid - 1.0
            } else {
                0.0
            },
        }
    }

    /// A jump on one side is left out.
    fn slope(&self, iterate: impl Fn(f64) -> Option<Iteration>) -> Option<Slope> {
        let one_side = |step: f64| {
            let moved = iterate(step)?;
            let slope = Slope {
                flow: (moved.flow / self.base.flow - 1.0) / step,
                loading: (moved.loading - self.base.loading) / step,
                direct: self.change_to(moved.gas, moved.liquid) * (1.0 / step),
            };
            (slope.flow + slope.loading + slope.direct.gas)
                .is_finite()
                .then_some(slope)
        };
        let size = |slope: &Slope| {
            slope
                .flow
                .abs()
                .max(slope.loading.abs() / self.loading.max(1.0))
        };
        match one_side(STEP) {
            Some(forward) if size(&forward) < 20.0 => Some(forward),
            forward => forward
                .into_iter()
                .chain(one_side(-STEP))
                .min_by(|a, b| size(a).total_cmp(&size(b))),
        }
    }

    fn response(&self, slope: Slope) -> Response {
        self.by_flow * slope.flow + self.by_loading * slope.loading + slope.direct
    }

    /// To a factor on the flow equation, such as C or ε.
    pub(super) fn to_flow_factor(&self) -> Response {
        self.by_flow
    }

    /// ∂ln ε/∂ln p, which is also −∂ln ε/∂ln dp.
    pub(super) fn expansibility_slope(&self) -> f64 {
        let Case {
            chain,
            at,
            geometry,
            expansibility,
            ..
        } = self.case;
        if self.case.is_mixture() {
            return 0.0;
        }
        let drop = at[Input::Dp] / at[Input::Pressure] * (1.0 - STEP);
        let moved = chain.dry.model.expansibility(
            chain.element.kind,
            geometry.beta,
            drop,
            at[Input::IsentropicExponent],
        );
        (moved / expansibility - 1.0) / STEP
    }

    /// To ln input, for a fluid's property or the loading.
    pub(super) fn to_input(&self, input: Input) -> Option<Response> {
        let at = self.case.at;
        let slope = self.slope(|step| {
            let moved = at.with(input, at[input] * (1.0 + step));
            self.iterate(&self.case.with_fluids(&moved), self.flow, self.loading)
        });
        slope.map(|slope| self.response(slope))
    }

    /// To ln size, for the pipe (1, 0) or the restriction (0, 1).
    pub(super) fn to_size(&self, pipe: f64, restriction: f64) -> Option<Response> {
        let Case { chain, at, .. } = self.case;
        let slope = self.slope(|step| {
            let geometry = chain.element.scaled_geometry(
                at.get(Input::Temperature),
                1.0 + pipe * step,
                1.0 + restriction * step,
            );
            let case = Case::with_geometry(chain, at, geometry);
            self.iterate(&case, self.flow, self.loading)
        });
        slope.map(|slope| self.response(slope))
    }

    /// To an X from the liquid stage that is higher by `shift`.
    pub(super) fn to_loading_shift(&self, shift: f64) -> Option<Response> {
        if shift == 0.0 || self.loading >= NEARLY_DRY {
            return Some(self.by_loading * shift);
        }
        let wetter = self.loading + shift.min(1.0);
        let (gas, liquid) = self.case.split(self.case.flow_at(wetter)?.0, wetter);
        let change = self.change_to(gas, liquid);
        Some(Response {
            gas: change.gas.ln_1p(),
            ..change
        })
    }

    /// How far the PLR model's X moves when the PLR does. A model with no result there has moved by 1.
    pub(super) fn loading_change(&self, plr_change: f64) -> Option<f64> {
        let moved = self.estimate(&self.case, self.flow, self.loading, |plr, _| {
            plr + plr_change
        })?;
        Some((moved.max(0.0) - self.loading).abs().min(1.0))
    }

    /// To the error in X that would move the gas flow by `share`.
    pub(super) fn to_gas_error(&self, share: f64) -> Response {
        let liquid = share * self.by_loading.liquid / self.by_loading.gas;
        Response { gas: share, liquid }
    }

    /// To the PLR. A meter that reads dry can still hide liquid within the PLR's `spread`.
    pub(super) fn to_plr(&self, spread: f64) -> Option<Response> {
        let estimate = |shift: &dyn Fn(f64, f64) -> f64| {
            self.estimate(&self.case, self.flow, self.loading, shift)
        };
        if self.loading >= NEARLY_DRY {
            let slope = (self.base.loading - estimate(&|plr, _| plr - STEP)?) / STEP;
            return Some(self.by_loading * slope);
        }
        let spread = spread.max(STEP);
        let hidden =
            estimate(&|plr, dry| plr.max(dry) + spread)? - estimate(&|plr, dry| plr.max(dry))?;
        Some(self.to_loading_shift(hidden.abs())? * (1.0 / spread))
    }
}
