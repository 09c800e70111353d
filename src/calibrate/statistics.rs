//! Error statistics, least squares, and the two uncertainties of a calibration.

use crate::student::student_t;
use std::ops::Range;

/// Relative errors, summed up.
#[derive(Clone, Copy, Debug, serde::Serialize)]
pub(crate) struct Errors {
    pub count: usize,
    pub bias: f64,
    pub rms: f64,
    /// The largest in size, with its sign.
    pub worst: f64,
}

impl Errors {
    pub(crate) fn of(errors: &[f64]) -> Option<Errors> {
        let worst = errors
            .iter()
            .copied()
            .max_by(|a, b| a.abs().total_cmp(&b.abs()))?;
        Some(Errors {
            count: errors.len(),
            bias: mean(errors.iter().copied()),
            rms: mean(errors.iter().map(|error| error * error)).sqrt(),
            worst,
        })
    }

    pub(crate) fn deviation(&self) -> f64 {
        ((self.rms.powi(2) - self.bias.powi(2)).max(0.0) * self.count as f64
            / (self.count as f64 - 1.0))
            .sqrt()
    }
}

pub(crate) fn mean(values: impl ExactSizeIterator<Item = f64>) -> f64 {
    let count = values.len() as f64;
    values.sum::<f64>() / count
}

pub(crate) fn span(values: impl IntoIterator<Item = f64>) -> (f64, f64) {
    values
        .into_iter()
        .fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), value| {
            (low.min(value), high.max(value))
        })
}

pub(crate) fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

/// The coefficients that best give each row's target from its terms. `None` when the rows cannot tell the terms apart.
///
/// It is modified Gram-Schmidt, with the targets as the last column.
pub(crate) fn least_squares(rows: &[(Vec<f64>, f64)]) -> Option<Vec<f64>> {
    let count = rows.first()?.0.len();
    let column = |place: usize| {
        rows.iter()
            .map(|(terms, target)| *terms.get(place).unwrap_or(target))
            .collect()
    };
    let mut columns: Vec<Vec<f64>> = (0..=count).map(column).collect();
    let sizes: Vec<f64> = columns.iter().map(|column| dot(column, column)).collect();
    // How much of each later column lies along each earlier one.
    let mut shares = vec![vec![0.0; count + 1]; count];
    for place in 0..count {
        let (done, later) = columns.split_at_mut(place + 1);
        let own = &done[place];
        let square = dot(own, own);
        if !(sizes[place].is_normal() && square > 2e-14 * sizes[place]) {
            return None;
        }
        for (other, share) in later.iter_mut().zip(&mut shares[place][place + 1..]) {
            *share = dot(own, other) / square;
            other
                .iter_mut()
                .zip(own)
                .for_each(|(other, own)| *other -= *share * own);
        }
    }
    let mut coefficients = vec![0.0; count];
    for place in (0..count).rev() {
        coefficients[place] = shares[place][count] - dot(&shares[place], &coefficients);
    }
    coefficients
        .iter()
        .all(|coefficient| coefficient.is_finite())
        .then_some(coefficients)
}

/// Gauss-Newton with step halving, for a few parameters of order one that may not fall below `floor`.
pub(crate) fn minimise(
    start: &[f64],
    floor: f64,
    residuals: impl Fn(&[f64]) -> Option<Vec<f64>>,
) -> Option<Vec<f64>> {
    const STEP: f64 = 1e-6;
    let cost = |residuals: &[f64]| dot(residuals, residuals);
    let (mut best, mut now) = (start.to_vec(), residuals(start)?);
    for _ in 0..50 {
        let nudged = |index: usize| {
            let mut moved = best.clone();
            moved[index] += STEP;
            residuals(&moved)
        };
        let slopes: Vec<Vec<f64>> = (0..best.len()).map(nudged).collect::<Option<_>>()?;
        let row = |(row, residual): (usize, &f64)| {
            let terms = slopes.iter().map(|moved| (moved[row] - residual) / STEP);
            (terms.collect(), -residual)
        };
        let direction = least_squares(&Vec::from_iter(now.iter().enumerate().map(row)))?;
        let better = (0..12).find_map(|halvings| {
            let trial: Vec<f64> = best
                .iter()
                .zip(&direction)
                .map(|(value, step)| (value + step / f64::from(1 << halvings)).max(floor))
                .collect();
            residuals(&trial)
                .filter(|then| cost(then) < cost(&now) * (1.0 - 1e-10))
                .map(|then| (trial, then))
        });
        let Some(better) = better else { break };
        (best, now) = better;
    }
    Some(best)
}

/// Divides sorted values into about `count` bins of two or more, and never divides a set point.
pub(crate) fn bins(sorted: &[f64], count: usize) -> Vec<Range<usize>> {
    // Repeats of a set point lie within 1 % of their neighbours, and within 4 % in all.
    let mut cuts = Vec::new();
    let mut start = 0;
    for run in sorted.chunk_by(|a, b| b - a <= 0.01 * b.abs()) {
        cuts.push(start);
        if run[run.len() - 1] - run[0] > 0.04 * run[0].abs() {
            let rises = (1..run.len()).filter(|place| run[*place] > run[place - 1]);
            cuts.extend(rises.map(|place| start + place));
        }
        start += run.len();
    }
    let (mut bins, mut from) = (Vec::new(), 0);
    for bin in 1..count {
        let even = bin * sorted.len() / count;
        let nearest = *cuts
            .iter()
            .min_by_key(|cut| cut.abs_diff(even))
            .unwrap_or(&0);
        if nearest >= from + 2 && nearest + 2 <= sorted.len() {
            bins.push(from..nearest);
            from = nearest;
        }
    }
    bins.extend((sorted.len() >= from + 2).then_some(from..sorted.len()));
    bins
}

/// How far the true flow may lie above and below the corrected one, from the errors' mean and deviation.
pub(crate) fn bounds(mean: f64, deviation: f64, count: usize) -> (f64, f64) {
    let spread = student_t(count - 1) * deviation;
    (
        1.0 / (1.0 + mean - spread).max(0.0) - 1.0,
        1.0 / (1.0 + mean + spread) - 1.0,
    )
}

/// The variance of reference flows about a quadratic in the corrected flows.
pub(crate) fn fit_variance(corrected_and_reference: &[(f64, f64)]) -> Option<f64> {
    let centre = mean(corrected_and_reference.iter().map(|pair| pair.0));
    let terms = |flow: f64| vec![1.0, flow - centre, (flow - centre).powi(2)];
    let row = |&(flow, reference)| (terms(flow), reference);
    let rows: Vec<_> = corrected_and_reference.iter().map(row).collect();
    let k = least_squares(&rows).filter(|_| rows.len() > 3)?;
    let squares = rows
        .iter()
        .map(|(terms, reference)| (reference - k[0] - k[1] * terms[1] - k[2] * terms[2]).powi(2));
    Some(squares.sum::<f64>() / (rows.len() - 1) as f64)
}

/// The expanded uncertainty, as a fraction of `flow`, of a meter corrected by that quadratic. The reference's is at k = 2.
pub(crate) fn fitted_uncertainty(
    flow: f64,
    fit_variance: f64,
    reference_uncertainty: f64,
    count: usize,
) -> f64 {
    student_t(count - 1) * ((flow * reference_uncertainty / 2.0).powi(2) + fit_variance).sqrt()
        / flow
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_set_point_stays_in_one_bin() {
        let set_points = [
            0.0, 0.0, 0.0, 0.0, 0.0, 9.97, 10.0, 10.02, 10.05, 20.0, 20.0, 20.0,
        ];
        assert_eq!(bins(&set_points, 4), [0..5, 5..9, 9..12]);
        let sweep: Vec<f64> = (1000..1400).map(f64::from).collect();
        assert_eq!(bins(&sweep, 2), [0..200, 200..400]);
    }

    #[test]
    fn bounds_match_the_worked_figures() {
        for (mean, deviation, count, above, below) in [
            (-0.51, 0.91, 31, 2.46, -1.37),
            (4.01, 4.00, 22, 4.72, -11.13),
        ] {
            let (up, down) = bounds(mean / 100.0, deviation / 100.0, count);
            // The published mean and deviation are rounded to two decimals.
            assert!(
                (up * 100.0 - above).abs() < 0.02 && (down * 100.0 - below).abs() < 0.02,
                "{up} {down}"
            );
        }
    }

    #[test]
    fn fitted_uncertainty_matches_the_worked_figure() {
        assert!((fitted_uncertainty(200.0, 3.31, 0.005, 31) * 100.0 - 1.97).abs() < 0.005);
    }

    #[test]
    fn fit_variance_leaves_what_a_quadratic_cannot_explain() {
        // (-1, 2, 0, -2, 1) is orthogonal to every quadratic on five even steps, and its squares add up to 10.
        let pairs: Vec<_> = (0..5)
            .map(f64::from)
            .zip([-1.0, 2.0, 0.0, -2.0, 1.0])
            .map(|(x, noise)| (x, 3.0 + x * x + noise))
            .collect();
        assert!((fit_variance(&pairs).unwrap() - 2.5).abs() < 1e-9);
    }
}
