//! What a `learned` chain's third tap read, in the terms that the learning takes.

use super::case::Case;
use super::{Chain, Solution};
use crate::physics::element::ElementKind;
use crate::physics::input::{Conditions, Input};
use crate::physics::learned::{Calibration, TapPoint};
use crate::physics::liquid::DryPlr;
use crate::physics::range::Quantity;
use crate::physics::relocation::STANDARD_TAP;

/// The Darcy friction factor that sizes a pipe's loss before any gas flows.
const TYPICAL_FRICTION: f64 = 0.018;
/// The standard deviation of the loss to a distant tap, as a share of it.
const PIPE_LOSS_DEVIATION: f64 = 0.3;

impl Chain {
    /// The tap's reading, with the flow and X of a solution at the same conditions.
    pub(crate) fn tap_point(&self, at: &Conditions, solution: &Solution) -> Option<TapPoint> {
        let case = Case::new(self, at);
        let gas = solution.gas_mass_flow;
        let loading = solution.point[Quantity::LockhartMartinelli];
        let tap = case.tap_reading(self.relocation.model, 1.0, gas, loading)?;
        let over_reading = solution.over_reading?;
        Some(TapPoint {
            plr: tap.plr_6d,
            dry_plr: case.dry_plr(gas),
            dp: at[Input::Dp],
            groups: case.groups(gas, loading),
            weight: solution.apparent_gas_mass_flow?,
            over_reading_slope: ((over_reading - 1.0) / loading.max(1e-3)).clamp(0.0, 5.0),
        })
    }

    /// What is known of the tap with no test. `tolerance` is the dry PLR's, if the site gives one.
    pub(crate) fn untested_calibration(&self, tolerance: Option<f64>) -> Calibration {
        let (kind, tap) = (self.element.kind, &self.third_tap);
        let beta = self.element.geometry(None).beta;
        let coefficient = match kind {
            ElementKind::Venturi => 1.0,
            ElementKind::Cone => 0.82,
            _ => 0.6,
        };
        let dry_plr = tap.dry_plr.value(kind, beta, coefficient);
        // A Venturi's lies anywhere from 0.05 to 0.2.
        let tolerance = tolerance.unwrap_or(match (tap.dry_plr, kind) {
            (DryPlr::Measured(_), _) => 0.005,
            (_, ElementKind::Venturi) => 0.75,
            (_, ElementKind::Cone) => 0.15,
            _ => 0.03,
        });
        let of_element = (dry_plr * tolerance / 2.0).max(1e-4);

        let velocity_head = coefficient * coefficient * beta.powi(4) / (1.0 - beta.powi(4));
        let heads_lost = TYPICAL_FRICTION * (tap.distance - STANDARD_TAP).max(0.0) + tap.fittings;
        let of_pipe = if tap.distance < 5.0 {
            // The pressure has not yet recovered all that it will.
            (1.0 - dry_plr).abs() * (5.0 - tap.distance) / 10.0
        } else {
            PIPE_LOSS_DEVIATION * velocity_head * heads_lost
        };
        Calibration::published(kind, of_element.hypot(of_pipe))
    }
}
