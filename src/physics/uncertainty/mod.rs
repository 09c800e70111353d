//! The expanded uncertainty (k = 2) of the two mass flows, carried through the whole chain as in the GUM.

mod linear;
mod models;

use super::chain::{Chain, Solution};
use super::dual_restriction::DualRestriction;
use super::element::ElementKind;
use super::input::{Conditions, Input};
use super::liquid::{DryPlr, Stated};
use super::over_reading::OverReading;
use super::range::Quantity;
use linear::{Linearised, Response};
pub(crate) use models::covering;

/// A slug's departure from the mean is a known error. It is enlarged, so that the total still covers the random ones.
pub(crate) const SLUG_MARGIN: f64 = 1.25;

macro_rules! terms {
    ($($variant:ident $name:literal,)*) => {
        /// One line of the budget.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        #[non_exhaustive]
        pub enum Term { $(#[doc = concat!("`", $name, "`.")] $variant,)* }

        impl Term {
            /// Every term.
            pub const ALL: &[Term] = &[$(Term::$variant,)*];

            /// As the budget names it.
            pub fn name(self) -> &'static str {
                match self { $(Term::$variant => $name,)* }
            }
        }
    };
}

terms! {
    DischargeCoefficient "discharge_coefficient",
    Expansibility "expansibility",
    PipeDiameter "pipe_diameter",
    Bore "bore",
    Dp "dp",
    Pressure "pressure",
    Temperature "temperature",
    GasDensity "gas_density",
    LiquidDensity "liquid_density",
    OverReading "over_reading",
    Liquid "liquid",
    ThirdTap "third_tap",
    DryPlr "dry_plr",
    Relocation "relocation",
    Unsteadiness "unsteadiness",
}

/// Each term's share of the gas flow as a fraction, and the uncertainty of the liquid flow.
#[derive(Clone, Copy, Debug, Default)]
pub struct Budget {
    gas: [f64; Term::ALL.len()],
    /// The sum of the squares of the terms' shares of the liquid flow.
    liquid_squares: f64,
    /// The part of that sum that is `Unsteadiness`.
    unsteady_liquid_squares: f64,
}

impl Budget {
    /// One term's share.
    pub fn term(&self, term: Term) -> f64 {
        self.gas[term as usize]
    }

    /// The terms added in quadrature.
    pub fn total(&self) -> f64 {
        self.gas.iter().map(|term| term * term).sum::<f64>().sqrt()
    }

    /// The same for the liquid mass flow. `None` with no liquid, of which nothing is a fraction.
    pub fn liquid_total(&self) -> Option<f64> {
        let total = self.liquid_squares.sqrt();
        (total > 0.0 && total.is_finite()).then_some(total)
    }

    /// What is left of `total` in a sum over an hour. Only a moment's departure from the mean cancels.
    pub(crate) fn systematic(&self) -> f64 {
        let unsteady = self.term(Term::Unsteadiness);
        (self.total().powi(2) - unsteady.powi(2)).max(0.0).sqrt()
    }

    /// The same for the liquid.
    pub(crate) fn systematic_liquid(&self) -> Option<f64> {
        self.liquid_total()?;
        Some(
            (self.liquid_squares - self.unsteady_liquid_squares)
                .max(0.0)
                .sqrt(),
        )
    }

    /// Widens the liquid term until the total is at least `total`.
    pub fn raise_to(&mut self, total: f64) {
        let lacking = (total * total - self.total().powi(2)).max(0.0);
        self.gas[Term::Liquid as usize] = self.term(Term::Liquid).hypot(lacking.sqrt());
    }

    /// Widens both totals to at least those of another budget.
    pub(crate) fn widen_to(&mut self, other: &Budget) {
        self.raise_to(other.total());
        self.liquid_squares = self.liquid_squares.max(other.liquid_squares);
    }

    fn set(&mut self, term: Term, response: Response) {
        self.gas[term as usize] = response.gas.abs();
        self.liquid_squares += response.liquid * response.liquid;
        if term == Term::Unsteadiness {
            self.unsteady_liquid_squares += response.liquid * response.liquid;
        }
    }
}

/// The expanded uncertainty of what goes in, each as a fraction of its value.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Tolerances {
    /// Of the pipe's inside diameter.
    pub pipe_diameter: f64,
    /// Of the bore or the cone's diameter.
    pub bore: f64,
    /// By default a tenth of the correction, 1 − ε.
    pub expansibility: Option<f64>,
    /// Of the primary DP.
    pub dp: f64,
    /// Of the absolute pressure.
    pub pressure: f64,
    /// Of the absolute temperature.
    pub temperature: f64,
    /// Of the density input, or of the equation of state and its composition.
    pub gas_density: f64,
    /// ∂ln ρ/∂ln p and ∂ln ρ/∂ln T; zero when the density is an input.
    pub density_slopes: (f64, f64),
    /// Of the liquid's density.
    pub liquid_density: f64,
    /// Of the input that states the loading. By default the liquid model's figure is used.
    pub loading: Option<f64>,
    /// Of `ppl`, or of `recovered_dp` when `from_recovered`.
    pub third_tap: f64,
    /// The PLR comes from `recovered_dp`.
    pub from_recovered: bool,
    /// By default 3 % for an orifice's equations and 0.5 % for a measured one.
    pub dry_plr: Option<f64>,
    /// Of X itself, and not a fraction, from a liquid model that works out its own.
    pub(crate) loading_spread: Option<f64>,
    /// The least that the spread of X can be.
    pub(crate) least_loading_spread: f64,
    /// How far this moment's X may be from the one that an averaged PLR gives.
    pub(crate) loading_departure: f64,
    /// This scan's PLR less the averaged one, beyond its noise.
    pub(crate) plr_departure: f64,
    /// What is left of the noise in the averaged PLR.
    pub(crate) plr_noise: f64,
    /// The noise in one scan's PLR.
    pub(crate) plr_scan_noise: f64,
    /// Of the gas flow, for a chain that takes the gas as dry.
    pub(crate) hidden_over_reading: f64,
}

impl Chain {
    /// The budget at a solution of this chain.
    pub fn uncertainty(
        &self,
        at: &Conditions,
        solution: &Solution,
        given: &Tolerances,
    ) -> Option<Budget> {
        let budget = match &self.element.dual {
            Some(device) => dual_budget(device, solution),
            None => self.propagate(at, solution, given)?,
        };
        budget.total().is_finite().then_some(budget)
    }

    fn propagate(
        &self,
        at: &Conditions,
        solution: &Solution,
        given: &Tolerances,
    ) -> Option<Budget> {
        let linear = Linearised::new(self, at, solution)?;
        let mut budget = Budget::default();

        // A wet coefficient replaces the dry one, and the correlation's figure covers it.
        if self.over_reading.model.wet_coefficient().is_none() {
            let coefficient =
                self.coefficient_uncertainty(solution) + 0.55 * self.element.drain_share();
            budget.set(
                Term::DischargeCoefficient,
                linear.to_flow_factor() * coefficient,
            );
        }
        let expansibility = given
            .expansibility
            .unwrap_or(0.1 * (1.0 - solution.expansibility?));
        budget.set(Term::Expansibility, linear.to_flow_factor() * expansibility);
        budget.set(
            Term::PipeDiameter,
            linear.to_size(1.0, 0.0)? * given.pipe_diameter,
        );
        budget.set(Term::Bore, linear.to_size(0.0, 1.0)? * given.bore);

        let to_density = linear.to_input(Input::GasDensity)?;
        let through_expansibility = linear.expansibility_slope();
        let mut to_dp = linear.to_flow_factor() * (0.5 - through_expansibility);
        let to_pressure =
            linear.to_flow_factor() * through_expansibility + to_density * given.density_slopes.0;
        budget.set(Term::GasDensity, to_density * given.gas_density);
        budget.set(Term::Pressure, to_pressure * given.pressure);
        budget.set(
            Term::Temperature,
            to_density * given.density_slopes.1 * given.temperature,
        );

        if let (Some(_), Some(plr), Some(plr_6d), Some(dry_plr)) = (
            self.plr_model(),
            at.pressure_loss_ratio,
            solution.plr_6d,
            solution.dry_plr,
        ) {
            // Four things shift the PLR's excess. The primary DP also moves the flow, so its two effects add.
            let measured = if given.from_recovered { plr - 1.0 } else { plr };
            let baseline = dry_plr
                * given
                    .dry_plr
                    .unwrap_or(match (self.third_tap.dry_plr, self.element.kind) {
                        (DryPlr::Measured(_), _) => 0.005,
                        (_, ElementKind::Venturi) => 0.0,
                        _ => 0.03,
                    });
            let relocation = (plr - plr_6d)
                * self
                    .relocation
                    .uncertainty
                    .unwrap_or(self.relocation.model.uncertainty());
            let spread =
                (measured * given.dp.hypot(given.third_tap)).hypot(baseline.hypot(relocation));
            let to_plr = linear.to_plr(spread)?;
            to_dp = to_dp + to_plr * (plr - plr_6d - measured);
            let signal = (measured * given.third_tap).hypot(given.plr_noise);
            budget.set(Term::ThirdTap, to_plr * signal);
            budget.set(Term::DryPlr, to_plr * baseline);
            budget.set(Term::Relocation, to_plr * relocation);
            if given.plr_departure != 0.0 {
                let departure = linear.loading_change(given.plr_departure)?;
                budget.set(
                    Term::Unsteadiness,
                    linear.to_loading_shift(SLUG_MARGIN * departure)?,
                );
            }
        }
        budget.set(Term::Dp, to_dp * given.dp);
        if given.loading_departure > 0.0 {
            let departure = SLUG_MARGIN * given.loading_departure;
            budget.set(Term::Unsteadiness, linear.to_loading_shift(departure)?);
        }

        if self.is_wet() {
            budget.set(
                Term::LiquidDensity,
                linear.to_input(Input::LiquidDensity)? * given.liquid_density,
            );
            let of_model = self.over_reading_uncertainty(at, solution);
            budget.set(Term::OverReading, linear.to_flow_factor() * of_model);
            let stated = self.liquid_term(&linear, solution, given)?;
            let least = linear.to_loading_shift(given.least_loading_spread)?;
            let is_under = least.gas.abs() > stated.gas.abs();
            budget.set(Term::Liquid, if is_under { least } else { stated });
        }
        if given.hidden_over_reading > 0.0 {
            budget.gas[Term::Liquid as usize] = given.hidden_over_reading;
        }
        Some(budget)
    }

    fn liquid_term(
        &self,
        linear: &Linearised,
        solution: &Solution,
        given: &Tolerances,
    ) -> Option<Response> {
        if let Some(spread) = given.loading_spread {
            return linear.to_loading_shift(spread);
        }
        let by_void = matches!(self.over_reading.model, OverReading::Void(_));
        let stated_by = if by_void {
            Some(Input::VoidFraction)
        } else {
            self.liquid.model.loading_input()
        };
        if let (Some(input), Some(tolerance)) = (stated_by, given.loading) {
            return Some(linear.to_input(input)? * tolerance);
        }
        let stated = self
            .liquid
            .model
            .uncertainty(solution.point[Quantity::LossSaturation]);
        match self.liquid.uncertainty.map_or(stated, Stated::OfLoading) {
            Stated::OfGasFlow(share) => Some(linear.to_gas_error(share)),
            Stated::OfLoading(share) => {
                // Under a model's range, the figure stays at that of the range's edge.
                let published = self.liquid.model.info().limits;
                let limits = published.iter().chain(&self.liquid.limits);
                let edge = limits
                    .filter(|limit| limit.quantity == Quantity::LockhartMartinelli)
                    .map(|limit| limit.low);
                linear.to_loading_shift(share * edge.fold(linear.loading(), f64::max))
            }
        }
    }
}

/// The device's own figures dwarf those of its transmitters.
fn dual_budget(device: &DualRestriction, solution: &Solution) -> Budget {
    let (point, mut budget) = (&solution.point, Budget::default());
    let void = point[Quantity::GasVolumeFraction];
    let ratio = point[Quantity::DensityRatio];
    let flow = device
        .limits
        .iter()
        .filter(|limit| limit.quantity == Quantity::TotalMassFlow)
        .map(|limit| limit.high(point));
    let of_total = device.flow_uncertainty / flow.fold(point[Quantity::TotalMassFlow], f64::min);
    let of_gas = device.void_uncertainty / (void * (1.0 - void + void * ratio));
    // What the void's error adds to the gas, it takes from the liquid.
    let of_liquid = of_gas * solution.gas_mass_flow / solution.liquid_mass_flow;
    let response = |gas, liquid| Response { gas, liquid };
    budget.set(Term::DischargeCoefficient, response(of_total, of_total));
    budget.set(Term::Liquid, response(of_gas, of_liquid));
    budget
}
