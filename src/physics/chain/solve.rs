//! Finds X, then the flows.

use super::case::{Case, rough_over_reading};
use super::{Chain, Solution};
use crate::physics::dual_restriction::DualRestriction;
use crate::physics::element::ElementKind;
use crate::physics::flags::{Fault, Finding, Flag, Flags};
use crate::physics::input::{Conditions, Input};
use crate::physics::liquid::{DryPlr, Loading, PlrModel, venturi_max_excess};
use crate::physics::range::{OperatingPoint, Quantity};
use crate::physics::relocation::Relocation;
use crate::physics::root;
use std::cell::Cell;

/// An estimate of X past this is no answer: wet gas ends at 0.3.
const MAX_ESTIMATE: f64 = 3.0;

impl Chain {
    /// The flows for a positive DP, or the cause that there are none.
    /// The result depends on the conditions alone, never on an earlier call.
    pub fn solve(&self, at: &Conditions) -> Result<Solution, Flag> {
        self.check_inputs(at)?;
        let solution = match &self.element.dual {
            Some(device) => self.solve_dual(device, at),
            None => solve_case(&Case::new(self, at)),
        };
        let possible = |flow: f64| flow.is_finite() && flow >= 0.0;
        let mut solution = solution
            .filter(|s| possible(s.gas_mass_flow) && possible(s.liquid_mass_flow))
            .ok_or(Finding::NoSolution)?;
        solution.flags.merge(self.range_flags(&solution.point));
        Ok(solution)
    }

    fn check_inputs(&self, at: &Conditions) -> Result<(), Flag> {
        let mut impossible = (at[Input::Dp] <= 0.0).then_some(Input::Dp);
        self.each_need(|input| {
            impossible = impossible.or((!input.is_possible(at[input])).then_some(input))
        });
        if self.plr_model().is_some()
            && !at
                .pressure_loss_ratio
                .is_some_and(|plr| plr.is_finite() && plr > 0.0)
        {
            impossible = impossible.or(Some(Input::Ppl));
        }
        match impossible {
            Some(input) => Err(Flag::Input(input, Fault::Invalid)),
            None if at[Input::Dp] >= at[Input::Pressure] => Err(Finding::DpAbovePressure.into()),
            None if self.is_wet() && at[Input::LiquidDensity] <= at[Input::GasDensity] => {
                Err(Finding::LiquidLighterThanGas.into())
            }
            None => Ok(()),
        }
    }

    fn solve_dual(&self, device: &DualRestriction, at: &Conditions) -> Option<Solution> {
        let found = device.solve(at)?;
        let x = found.gas_mass_fraction;
        let ratio = found.gas_density / at[Input::LiquidDensity];
        let mut point = OperatingPoint::default();
        point[Quantity::TotalMassFlow] = found.total;
        point[Quantity::GasVolumeFraction] = found.void;
        point[Quantity::GasMassFraction] = x;
        point[Quantity::DensityRatio] = ratio;
        point[Quantity::Pressure] = at[Input::Pressure];
        point[Quantity::LockhartMartinelli] = (1.0 - x) / x * ratio.sqrt();
        let mut flags = Flags::default();
        flags.raise_if(
            found.disagreement > device.max_disagreement,
            Finding::SectionsDisagree,
        );
        Some(Solution {
            gas_mass_flow: x * found.total,
            liquid_mass_flow: (1.0 - x) * found.total,
            apparent_gas_mass_flow: None,
            gas_density: found.gas_density,
            over_reading: None,
            discharge_coefficient: None,
            expansibility: None,
            plr_6d: None,
            plr_is_at_6d: false,
            dry_plr: None,
            geometry: self.element.geometry(None),
            point,
            flags,
        })
    }
}

fn solve_case(case: &Case) -> Option<Solution> {
    let chain = case.chain;
    let loading = match (chain.plr_model(), case.stated_loading()) {
        (_, Some(Loading::Ratio(loading))) => loading,
        (_, Some(Loading::Rate(rate))) => loading_for_rate(case, rate)?,
        (model, None) => loading_from_plr(case, model?)?,
    };
    let (flow, factors) = case.flow_at(loading)?;
    let (gas, liquid) = case.split(flow, loading);
    let apparent = if chain.is_wet() {
        case.apparent_flow()?
    } else {
        gas
    };
    let mut point = operating_point(case, flow, loading);

    // A dry meter's distant tap is relocated too, so that its PLR can be judged.
    let relocation = if chain.is_wet() {
        chain.relocation.model
    } else {
        Relocation::Friedel
    };
    let tap = case.tap_reading(relocation, 1.0, flow, loading);
    let mut flags = Flags::default();
    if let Some(tap) = tap {
        let (kind, estimated) = (chain.element.kind, chain.plr_model().is_some());
        let far_below = tap.dry_plr
            * if kind == ElementKind::Venturi {
                0.4
            } else {
                0.8
            };
        flags.raise_if(estimated && tap.other_regime, Finding::FlowRegime);
        flags.raise_if(estimated && tap.plr_6d < far_below, Finding::PlrBelowDry);
        let wet_from = match (chain.third_tap.dry_plr, kind) {
            (DryPlr::Measured(plr), _) => plr + 0.02,
            (_, ElementKind::Venturi) => 0.2,
            (_, ElementKind::Cone) => 1.15 * tap.dry_plr,
            _ => 1.04 * tap.dry_plr,
        };
        let assumed_dry =
            !estimated && chain.liquid.model.loading_input().is_none() && loading == 0.0;
        flags.raise_if(
            assumed_dry && tap.plr_6d > wet_from,
            Finding::WetGasSuspected,
        );
        if chain.plr_model() == Some(&PlrModel::IsoVenturi) {
            point[Quantity::LossSaturation] =
                (tap.plr_6d - tap.dry_plr) / venturi_max_excess(&case.groups(gas, loading));
        }
    }
    Some(Solution {
        gas_mass_flow: gas,
        liquid_mass_flow: liquid,
        apparent_gas_mass_flow: Some(apparent),
        gas_density: case.at[Input::GasDensity],
        over_reading: factors.over_reading.or((gas > 0.0).then(|| apparent / gas)),
        discharge_coefficient: Some(factors.coefficient),
        expansibility: Some(if case.is_mixture() {
            1.0
        } else {
            case.expansibility
        }),
        plr_6d: tap.map(|tap| tap.plr_6d),
        plr_is_at_6d: relocation != Relocation::None || !chain.third_tap.is_distant(),
        dry_plr: tap.map(|tap| tap.dry_plr),
        geometry: case.geometry,
        point,
        flags,
    })
}

fn operating_point(case: &Case, flow: f64, loading: f64) -> OperatingPoint {
    use Quantity::*;
    let (gas, liquid) = case.split(flow, loading);
    let (groups, at) = (case.groups(gas, loading), case.at);
    let mut point = case.chain.fixed_point(case.geometry);
    point.liquid_factor = case.liquid_factor;
    point[Reynolds] = case.reynolds(flow, loading);
    point[ThroatReynolds] = point[Reynolds] / case.geometry.beta;
    point[PressureRatio] = 1.0 - at[Input::Dp] / at[Input::Pressure];
    point[Pressure] = at[Input::Pressure];
    point[GasDensity] = at[Input::GasDensity];
    point[DensityRatio] = case.density_ratio;
    point[LockhartMartinelli] = loading;
    point[GasMassFraction] = gas / (gas + liquid);
    point[GasVolumeFraction] = if loading == 0.0 {
        1.0
    } else {
        1.0 / (1.0 + loading * case.density_ratio.sqrt())
    };
    point[GasFroude] = groups.gas_froude;
    point[ThroatFroude] = groups.throat_froude();
    point[WaterLiquidRatio] = at[Input::WaterLiquidRatio];
    point[TotalMassFlow] = gas + liquid;
    point
}

/// The lowest X at which `residual`, positive at zero, turns negative.
fn first_crossing(
    at_zero: f64,
    first: f64,
    last: f64,
    tolerance: f64,
    residual: impl Fn(f64) -> Option<f64>,
) -> Option<f64> {
    let (mut low, mut next) = ((0.0, at_zero), first.min(last));
    for _ in 0..80 {
        match residual(next) {
            Some(value) if value <= 0.0 => {
                return root::between(low, (next, value), tolerance, residual);
            }
            Some(_) if next >= last => return None,
            Some(value) => (low, next) = ((next, value), (2.0 * next).min(last)),
            // Past a pole: the root, if any, is before it.
            None => next = (low.0 + next) / 2.0,
        }
    }
    None
}

fn loading_for_rate(case: &Case, rate: f64) -> Option<f64> {
    if rate == 0.0 {
        return Some(0.0);
    }
    if case.is_mixture() {
        // Some multipliers hold only near x = 0, so search from the liquid end: in 1/X.
        let excess = |inverse: f64| {
            Some(case.split(case.flow_at(1.0 / inverse)?.0, 1.0 / inverse).1 / rate - 1.0)
        };
        return first_crossing(
            excess(0.0).filter(|value| *value >= 0.0)?,
            1e-3,
            1e12,
            1e-13,
            excess,
        )
        .map(f64::recip);
    }
    let shortfall =
        |loading: f64| Some(1.0 - case.split(case.flow_at(loading)?.0, loading).1 / rate);
    let if_dry = rate * case.density_ratio.sqrt() / case.apparent_flow()?;
    first_crossing(1.0, 1.5 * if_dry, 1e3, 1e-13, shortfall)
}

/// An X that was tried, and how far the PLR model's own X is above it.
#[derive(Clone, Copy)]
struct TrialLoading {
    loading: f64,
    flow: f64,
    residual: f64,
}

impl TrialLoading {
    /// It starts from the flow of the trial before, which is near.
    fn new(
        case: &Case,
        model: &PlrModel,
        loading: f64,
        before: Option<TrialLoading>,
    ) -> Option<TrialLoading> {
        let dry_flow = match before {
            Some(trial) if trial.loading == loading => return before,
            Some(trial) => trial.flow * rough_over_reading(trial.loading),
            None => case.typical_flow(),
        };
        let (flow, _) = case.flow_near(dry_flow, loading)?;
        let tap = case.tap_reading(case.chain.relocation.model, 1.0, flow, loading)?;
        let (gas, _) = case.split(flow, loading);
        let estimate = model.estimate(tap.plr_6d, tap.dry_plr, &case.groups(gas, loading));
        (!estimate.is_nan()).then(|| TrialLoading {
            loading,
            flow,
            residual: estimate.min(2.0 * MAX_ESTIMATE) - loading,
        })
    }
}

fn loading_from_plr(case: &Case, model: &PlrModel) -> Option<f64> {
    let latest = Cell::new(None);
    let residual = |loading: f64| {
        latest.set(TrialLoading::new(case, model, loading, latest.get()));
        Some(latest.get()?.residual)
    };
    match residual(0.0)? {
        at_zero if at_zero <= 0.0 => Some(0.0),
        at_zero => {
            let loading = first_crossing(
                at_zero,
                (1.01 * at_zero).min(0.3),
                MAX_ESTIMATE,
                1e-11,
                residual,
            )?;
            // Without relocation nothing jumps far, so a large residual marks the edge of a model's pole.
            (case.chain.relocation.model == Relocation::PetalasAziz
                || residual(loading)?.abs() < 1e-3)
                .then_some(loading)
        }
    }
}
