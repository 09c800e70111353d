//! The equations, as pure functions. Everything is SI, and pressure is absolute.

pub(crate) mod analysis;
pub mod catalogue;
pub mod chain;
pub mod dry;
pub mod dual_restriction;
pub mod element;
mod element_kind;
pub mod flags;
pub(crate) mod flash;
pub mod gas;
pub mod gross;
pub(crate) mod heating;
pub mod input;
pub(crate) mod learned;
pub mod liquid;
mod model_info;
pub mod over_reading;
mod quantity;
pub mod range;
pub mod relocation;
mod root;
pub mod sizing;
pub mod uncertainty;

/// Standard gravity, m/s².
pub const GRAVITY: f64 = 9.80665;

/// A table of (x, y), interpolated linearly and held at its ends.
#[derive(Clone, Debug, PartialEq)]
pub struct Curve(Vec<(f64, f64)>);

impl Curve {
    /// Sorts the points and averages those that share an x. `None` when empty or not finite.
    pub fn new(mut points: Vec<(f64, f64)>) -> Option<Curve> {
        if points.is_empty() || points.iter().any(|(x, y)| !x.is_finite() || !y.is_finite()) {
            return None;
        }
        points.sort_by(|a, b| a.0.total_cmp(&b.0));
        let mean = |run: &[(f64, f64)]| {
            (
                run[0].0,
                run.iter().map(|point| point.1).sum::<f64>() / run.len() as f64,
            )
        };
        Some(Curve(
            points.chunk_by(|a, b| a.0 == b.0).map(mean).collect(),
        ))
    }

    /// The same y at every x.
    pub fn constant(y: f64) -> Curve {
        Curve(vec![(0.0, y)])
    }

    /// Sorted by x.
    pub fn points(&self) -> &[(f64, f64)] {
        &self.0
    }

    /// The y at this x.
    pub fn at(&self, x: f64) -> f64 {
        match self.0.partition_point(|point| point.0 <= x) {
            0 => self.0[0].1,
            after if after == self.0.len() => self.0[after - 1].1,
            after => {
                let ((x0, y0), (x1, y1)) = (self.0[after - 1], self.0[after]);
                y0 + (y1 - y0) * (x - x0) / (x1 - x0)
            }
        }
    }

    /// The first and last x; `None` for a constant.
    pub fn span(&self) -> Option<(f64, f64)> {
        (self.0.len() > 1).then(|| (self.0[0].0, self.0[self.0.len() - 1].0))
    }
}

/// The gas mass fraction x for a Lockhart-Martinelli parameter X and a density ratio.
pub fn gas_mass_fraction(lockhart_martinelli: f64, density_ratio: f64) -> f64 {
    if lockhart_martinelli == 0.0 {
        1.0
    } else {
        1.0 / (1.0 + lockhart_martinelli / density_ratio.sqrt())
    }
}
