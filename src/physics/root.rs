//! Root-finding with a bounded number of steps.

use roots::{Convergency, find_root_brent};

struct Tolerance(f64);

impl Convergency<f64> for Tolerance {
    fn is_root_found(&mut self, y: f64) -> bool {
        y.abs() <= self.0
    }

    fn is_converged(&mut self, a: f64, b: f64) -> bool {
        (a - b).abs() <= self.0.max(1e-15 * a.abs())
    }

    fn is_iteration_limit_reached(&mut self, iteration: usize) -> bool {
        iteration > 200
    }
}

/// Brent's method between two points (x, f(x)) of opposite sign. At a jump it returns the jump.
pub(super) fn between(
    low: (f64, f64),
    high: (f64, f64),
    tolerance: f64,
    mut f: impl FnMut(f64) -> Option<f64>,
) -> Option<f64> {
    // The library asks again for points that it has seen, and ours are costly.
    let mut seen = [low, high, low, high, low, high, low, high];
    let mut next = 2;
    let mut failed = false;
    let remembered = |x: f64| {
        if let Some(point) = seen.iter().find(|point| point.0 == x) {
            return point.1;
        }
        let y = f(x).filter(|y| y.is_finite()).unwrap_or_else(|| {
            failed = true;
            0.0
        });
        seen[next % seen.len()] = (x, y);
        next += 1;
        y
    };
    let root = find_root_brent(low.0, high.0, remembered, &mut Tolerance(tolerance)).ok()?;
    (!failed && root.is_finite()).then_some(root)
}

/// [`between`], given only the ends.
pub(super) fn within(
    low: f64,
    high: f64,
    tolerance: f64,
    mut f: impl FnMut(f64) -> Option<f64>,
) -> Option<f64> {
    between((low, f(low)?), (high, f(high)?), tolerance, f)
}

/// The positive x with `step(x).0 == x`, and what `step` returned beside it.
pub(super) fn fixed_point<T>(
    guess: f64,
    step: impl Fn(f64) -> Option<(f64, T)>,
) -> Option<(f64, T)> {
    secant(guess, &step).or_else(|| {
        // A correlation with a jump, or a very low Reynolds number, needs a bracket.
        let residual = |ln_x: f64| Some(step(ln_x.exp())?.0.ln() - ln_x).filter(|y| y.is_finite());
        let mut last = (guess.ln(), residual(guess.ln())?);
        let stride = 0.25_f64.copysign(last.1);
        for _ in 0..60 {
            let next = (last.0 + stride, residual(last.0 + stride)?);
            if next.1 * last.1 <= 0.0 {
                let x = between(last, next, 1e-13, residual)?.exp();
                return Some((x, step(x)?.1));
            }
            last = next;
        }
        None
    })
}

fn secant<T>(guess: f64, step: &impl Fn(f64) -> Option<(f64, T)>) -> Option<(f64, T)> {
    let (mut x, mut previous) = (guess, None::<(f64, f64)>);
    for _ in 0..12 {
        let (image, beside) = step(x)?;
        let residual = image - x;
        if residual.abs() <= 1e-12 * x {
            return Some((image, beside));
        }
        let next = previous.map_or(image, |(x0, r0)| x - residual * (x - x0) / (residual - r0));
        previous = Some((x, residual));
        x = Some(next).filter(|x| x.is_finite() && *x > 0.0)?;
    }
    None
}
