//! Checks a chain against a third tap that has no calibration. Only a difference far beyond the tap's errors counts.

use super::case::Case;
use super::{Chain, Solution};
use crate::physics::GRAVITY;
use crate::physics::element::ElementKind;
use crate::physics::input::{Conditions, Input};
use crate::physics::learned::Relation;
use crate::physics::liquid::{DryPlr, PlrModel};
use crate::physics::over_reading::Groups;
use crate::physics::range::Quantity;
use crate::physics::relocation::{Relocation, STANDARD_TAP};
use crate::physics::uncertainty::{SLUG_MARGIN, Tolerances};

// These figures are assumptions, each at k = 2.
/// A site's tap may differ from the published relation by this factor in X.
const RELATION_FACTOR: f64 = 3.3;
/// The dry pipe's loss to a distant tap, as a share of it.
const PIPE_LOSS: f64 = 0.5;
/// What each unit of X may add to that loss, as a share of it.
const WET_PIPE_LOSS: f64 = 10.0;
/// An X under this contradicts nothing.
const NEGLIGIBLE_LOADING: f64 = 0.005;
/// A tap with no calibration widens the spread of X to this at most.
const MOST_WIDENING: f64 = 0.3;
/// A tap that could hide more of the gas flow than this is no check at all, and no more is counted
/// than it shows.
const MOST_HIDDEN: f64 = 0.2;
/// kg/m³, for a dry chain that names no liquid.
const CONDENSATE_DENSITY: f64 = 700.0;

/// How far a tap agrees with a stated X.
pub(crate) struct Comparison {
    pub contradicts: bool,
    /// The least spread of X that the difference leaves.
    pub spread: f64,
}

pub(crate) struct TapEvidence {
    element: ElementKind,
    dry_plr: f64,
    groups: Groups,
    /// The mean PLR over the dry one, without the dry pipe's loss.
    excess: f64,
    /// This scan's PLR over the mean.
    departure: f64,
    pipe_loss: f64,
    /// Of the baseline, the transmitters and their noise.
    baseline_spread: f64,
    signal_spread: f64,
    mean_noise: f64,
    scan_noise: f64,
    /// What else could lower the PLR.
    allowance: f64,
    /// The pressure has not yet recovered all that it will.
    is_too_near: bool,
}

impl Chain {
    /// The dry PLR's uncertainty, as a share of it.
    fn baseline_tolerance(&self, given: Option<f64>) -> f64 {
        let usual = match (self.third_tap.dry_plr, self.element.kind) {
            (DryPlr::Measured(_), _) => 0.005,
            (_, ElementKind::Venturi) => 0.6,
            (_, ElementKind::Cone) => 0.2,
            _ => 0.03,
        };
        // `fit` writes 0 %, since its model absorbs the baseline's error. The error is still there.
        let is_absorbed = self.plr_model().is_some_and(PlrModel::fitted_at_own_tap);
        given.map_or(
            usual,
            |given| if is_absorbed { given.max(usual) } else { given },
        )
    }

    /// `None` with no PLR.
    pub(crate) fn tap_evidence(
        &self,
        at: &Conditions,
        solution: &Solution,
        given: &Tolerances,
    ) -> Option<TapEvidence> {
        let plr = at
            .pressure_loss_ratio
            .filter(|_| self.element.dual.is_none())?;
        let liquid_density = at.get(Input::LiquidDensity).unwrap_or(CONDENSATE_DENSITY);
        let water = at.get(Input::WaterLiquidRatio).unwrap_or(0.0);
        let at = at
            .with(Input::LiquidDensity, liquid_density)
            .with(Input::WaterLiquidRatio, water);
        let (case, tap) = (Case::new(self, &at), &self.third_tap);
        let flow = solution.apparent_gas_mass_flow?;
        let (dry_plr, pipe_loss) = (case.dry_plr(flow), case.dry_pipe_loss(flow));

        let mut allowance = PIPE_LOSS * pipe_loss.abs();
        // With no relocation, a baseline may have been measured at the tap itself.
        let is_relocated = !self.is_wet()
            || self.relocation.model != Relocation::None
            || self.liquid.model.is_learned();
        if matches!(tap.dry_plr, DryPlr::Measured(_)) && !is_relocated {
            allowance += pipe_loss.abs();
        }
        if self.is_wet() {
            // Downhill, liquid that fills up to a tenth of the pipe gives pressure back.
            let drop = -(tap.distance - STANDARD_TAP).max(0.0)
                * solution.geometry.pipe_diameter
                * tap.inclination.sin();
            allowance += 0.1 * liquid_density * GRAVITY * drop.max(0.0) / at[Input::Dp];
        }
        let measured = if given.from_recovered { 1.0 - plr } else { plr };
        let evidence = TapEvidence {
            element: self.element.kind,
            dry_plr,
            groups: case.groups(
                solution.gas_mass_flow,
                solution.point[Quantity::LockhartMartinelli],
            ),
            excess: plr - pipe_loss - dry_plr,
            departure: given.plr_departure,
            pipe_loss,
            baseline_spread: dry_plr * self.baseline_tolerance(given.dry_plr),
            // One scan in forty lies beyond twice its noise, so more is allowed for that.
            signal_spread: (measured * given.dp.hypot(given.third_tap))
                .hypot(1.5 * given.plr_noise),
            mean_noise: given.plr_noise,
            scan_noise: given.plr_scan_noise,
            allowance,
            is_too_near: tap.distance < 5.0,
        };
        evidence.excess.is_finite().then_some(evidence)
    }
}

impl TapEvidence {
    /// Takes the baseline that tests have shown, as a shift of the configured one and its spread.
    pub(crate) fn rebase(&mut self, shift: f64, spread: f64) {
        self.excess -= shift;
        self.baseline_spread = spread;
    }

    fn spread(&self) -> f64 {
        self.baseline_spread.hypot(self.signal_spread)
    }

    /// Liquid only raises the PLR, so this is a fault of the tap or of the element.
    pub(crate) fn is_below_dry(&self) -> bool {
        let limit = -self.spread() - self.allowance;
        // A gross fault must not wait for the mean to follow it.
        self.excess < limit || self.excess + self.departure < limit - 1.5 * self.scan_noise
    }

    /// The published relation's X, which is negative under the baseline.
    fn loading(&self, excess: f64) -> f64 {
        Relation::published(self.element).loading(excess, self.dry_plr, &self.groups)
    }

    /// The over-reading, less 1, of the liquid that gives this excess.
    fn over_reading(&self, excess: f64) -> f64 {
        let groups = Groups {
            lockhart_martinelli: self.loading(excess),
            ..self.groups
        };
        // De Leeuw's exponent for a Venturi, and Chisholm's for the rest.
        let exponent = if self.element == ElementKind::Venturi {
            0.41
        } else {
            0.25
        };
        groups.chisholm_form(exponent) - 1.0
    }

    /// The over-reading, less 1, of the most liquid that this PLR could hide.
    pub(crate) fn hidden_over_reading(&self) -> f64 {
        let spread = self.spread().hypot(PIPE_LOSS * self.pipe_loss);
        let shown = (self.excess + self.departure).max(0.0);
        let most_counted = MOST_HIDDEN.max(SLUG_MARGIN * self.over_reading(shown));
        self.over_reading(shown + spread).min(most_counted)
    }

    /// Whether noise alone cannot have raised the PLR so far over the dry one.
    pub(crate) fn is_beyond_noise(&self) -> bool {
        self.mean_noise == 0.0 || self.excess > 1.5 * self.mean_noise
    }

    pub(crate) fn compare(&self, stated: f64) -> Comparison {
        if self.is_too_near {
            return Comparison {
                contradicts: false,
                spread: 0.0,
            };
        }
        let spread = self
            .spread()
            .hypot(self.pipe_loss * (PIPE_LOSS + WET_PIPE_LOSS * stated));
        let least = self.loading(self.excess - spread);
        let most = self.loading(self.excess + spread + self.allowance);
        // The PLR levels off as the loss nears the whole DP, and the relation then reads lower still.
        let levelling = 1.0 + 2.0 * self.excess.max(0.0) / (1.0 - self.dry_plr).max(0.05);
        let contradicts = least > RELATION_FACTOR * stated + NEGLIGIBLE_LOADING
            || most * RELATION_FACTOR * levelling < stated - NEGLIGIBLE_LOADING;

        // What the tap's own error cannot explain of the difference is put down to the stated X.
        let excess = self.excess + self.departure;
        let found = self.loading(excess).max(0.0);
        let towards = spread.copysign(stated - found);
        let deviation = ((self.loading(excess + towards) - self.loading(excess)) / 2.0)
            .hypot(stated.min(found) / 2.0);
        let difference = (found - stated).abs();
        let unexplained = (difference.powi(2) - deviation.powi(2)).max(0.0).sqrt();
        let of_level = (2.0 * unexplained).min(1.2 * difference);
        // No error of the baseline can explain a slug.
        let level = self.excess.max(0.0);
        let over_mean = self.loading(level + self.departure.max(0.0)) - self.loading(level);
        // The slugs have raised the mean as well.
        let in_mean = (self.loading(level) - stated).min(over_mean).max(0.0);
        let of_slug = SLUG_MARGIN * (over_mean + in_mean);
        Comparison {
            contradicts,
            spread: of_level.max(of_slug).min(MOST_WIDENING),
        }
    }
}
