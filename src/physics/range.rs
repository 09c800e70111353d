//! The envelope of a model, and where an operating point lies in it.

pub use super::quantity::{Quantity, significant};

use super::flags::Flag;
use std::fmt;

/// The value of each quantity at an operating point. One that does not apply is NaN, and breaks no limit.
#[derive(Clone, Copy, Debug)]
pub struct OperatingPoint {
    values: [f64; Quantity::ALL.len()],
    /// H of ISO/TR 11583.
    pub liquid_factor: f64,
}

impl Default for OperatingPoint {
    fn default() -> Self {
        OperatingPoint {
            values: [f64::NAN; Quantity::ALL.len()],
            liquid_factor: f64::NAN,
        }
    }
}

impl std::ops::Index<Quantity> for OperatingPoint {
    type Output = f64;

    fn index(&self, quantity: Quantity) -> &f64 {
        &self.values[quantity as usize]
    }
}

impl std::ops::IndexMut<Quantity> for OperatingPoint {
    fn index_mut(&mut self, quantity: Quantity) -> &mut f64 {
        &mut self.values[quantity as usize]
    }
}

/// An upper bound that depends on the operating point, with its equation as text.
pub type Formula = (&'static str, fn(&OperatingPoint) -> f64);

/// The span of one quantity over which a model holds.
#[derive(Clone, Copy, Debug)]
pub struct Limit {
    /// What is limited.
    pub quantity: Quantity,
    /// In SI; minus infinity for none.
    pub low: f64,
    high: f64,
    formula: Option<Formula>,
}

impl Limit {
    /// Both ends are included.
    pub const fn between(quantity: Quantity, low: f64, high: f64) -> Limit {
        Limit {
            quantity,
            low,
            high,
            formula: None,
        }
    }

    /// With no upper end.
    pub const fn at_least(quantity: Quantity, low: f64) -> Limit {
        Limit::between(quantity, low, f64::INFINITY)
    }

    /// With no lower end.
    pub const fn at_most(quantity: Quantity, high: f64) -> Limit {
        Limit::between(quantity, f64::NEG_INFINITY, high)
    }

    /// For a model fitted at one β: within 0.01 of it.
    pub const fn fitted_at_beta(beta: f64) -> Limit {
        Limit::between(Quantity::Beta, beta - 0.01, beta + 0.01)
    }

    /// With an upper end that depends on the operating point.
    pub const fn under(quantity: Quantity, formula: Formula) -> Limit {
        Limit {
            formula: Some(formula),
            ..Limit::at_most(quantity, f64::INFINITY)
        }
    }

    /// The upper end at an operating point; infinity for none.
    pub fn high(&self, point: &OperatingPoint) -> f64 {
        self.formula
            .map_or(self.high, |(_, formula)| formula(point))
    }

    /// The flag that the point earns, if any. Rounding in a unit conversion earns none.
    pub fn check(&self, point: &OperatingPoint) -> Option<Flag> {
        let (value, high) = (point[self.quantity], self.high(point));
        if value < self.low - 1e-9 * self.low.abs() {
            Some(Flag::Low(self.quantity))
        } else {
            (value > high + 1e-9 * high.abs()).then_some(Flag::High(self.quantity))
        }
    }
}

impl fmt::Display for Limit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let name = self.quantity.name();
        let low = self.quantity.show(self.low);
        let high = self.quantity.show(self.high);
        match (self.formula, self.low.is_finite(), self.high.is_finite()) {
            (Some((text, _)), ..) => write!(f, "{name} ≤ {text}"),
            (None, true, true) => write!(f, "{name} {low} to {high}"),
            (None, true, false) => write!(f, "{name} ≥ {low}"),
            (None, false, _) => write!(f, "{name} ≤ {high}"),
        }
    }
}
