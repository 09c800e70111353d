//! How sure a chain's own models are at an operating point.

use crate::physics::chain::case::Case;
use crate::physics::chain::{Chain, Solution};
use crate::physics::dry::{Dry, VENTURI_PRESSURE};
use crate::physics::element::ElementKind;
use crate::physics::input::{Conditions, Input};
use crate::physics::over_reading::{OverReading, WET_GAS};
use crate::physics::range::Quantity;

/// The correlations with the most independent data behind them, the first choice first.
fn best_supported(element: ElementKind) -> &'static [&'static str] {
    match element {
        ElementKind::Orifice => &["steven-2011", "iso-11583"],
        ElementKind::Venturi => &["iso-11583"],
        ElementKind::Cone => &["cone-steven-2009"],
        ElementKind::DualRestriction => &[],
    }
}

/// The uncertainty that covers a better figure, which is `difference` away and has its own `uncertainty`.
pub(crate) fn covering(difference: f64, uncertainty: f64) -> f64 {
    difference + uncertainty.min(difference)
}

impl Chain {
    /// Of the dry discharge coefficient.
    pub(crate) fn coefficient_uncertainty(&self, solution: &Solution) -> f64 {
        let (kind, point) = (self.element.kind, &solution.point);
        let is_iso_venturi = kind == ElementKind::Venturi && matches!(self.dry.model, Dry::Iso5167);
        self.dry.uncertainty.unwrap_or_else(|| {
            if is_iso_venturi && VENTURI_PRESSURE.check(point).is_some() {
                0.03
            } else {
                self.dry
                    .model
                    .uncertainty(kind, solution.geometry.beta, point[Quantity::Reynolds])
            }
        })
    }

    /// Of the gas flow, from the over-reading model.
    pub(super) fn over_reading_uncertainty(&self, at: &Conditions, solution: &Solution) -> f64 {
        let stage = &self.over_reading;
        let loading = solution.point[Quantity::LockhartMartinelli];
        let stated = stage
            .uncertainty
            .unwrap_or_else(|| stage.model.uncertainty(&self.element, loading));
        match stage.model {
            // With no correction, the whole over-reading is error. Murdock's slope sizes it.
            OverReading::None => stated.max(1.26 * loading),
            // The meter's own calibration outranks any correlation.
            OverReading::Site { .. } | OverReading::Rational(_) | OverReading::Blend(_)
                if stage.uncertainty.is_some() =>
            {
                stated
            }
            _ => stated.max(
                self.uncertainty_from_best_model(at, solution)
                    .unwrap_or(0.0),
            ),
        }
    }

    /// `None` when the model is itself the best, or the flow is beyond wet gas.
    fn uncertainty_from_best_model(&self, at: &Conditions, solution: &Solution) -> Option<f64> {
        let (kind, point) = (self.element.kind, &solution.point);
        let own = self.over_reading.model.info();
        if own.suits(kind) && best_supported(kind).first() == Some(&own.name) {
            return None;
        }
        let is_in_range = |model: &OverReading| {
            model
                .info()
                .limits
                .iter()
                .all(|limit| limit.check(point).is_none())
        };
        let mut candidates = best_supported(kind)
            .iter()
            .filter_map(|name| OverReading::named(name, kind));
        // Leaving the better model's range must not make a reading look surer.
        let first = candidates
            .clone()
            .next()
            .filter(|_| WET_GAS.check(point).is_none());
        let best = candidates.find(is_in_range).or(first)?;
        let at = at.with(
            Input::WaterLiquidRatio,
            at.get(Input::WaterLiquidRatio).unwrap_or(0.0),
        );
        let (gas, loading) = (solution.gas_mass_flow, point[Quantity::LockhartMartinelli]);
        let ratio = Case::new(self, &at).gas_implied_by(&best, gas, loading)? / gas;
        Some(covering(
            ratio.max(ratio.recip()) - 1.0,
            best.uncertainty(&self.element, loading),
        ))
    }
}
