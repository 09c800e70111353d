//! The one piece of linear algebra that the fit needs.

/// The lower triangle L of a symmetric, positive matrix A = L·Lᵀ, row after row.
#[derive(Clone, Debug)]
pub(super) struct Cholesky(Vec<f64>);

pub(super) fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

fn row_start(row: usize) -> usize {
    row * (row + 1) / 2
}

impl Cholesky {
    /// `entry(row, column)` is asked for the lower triangle only. `None` if A is not positive.
    pub(super) fn of(size: usize, entry: impl Fn(usize, usize) -> f64) -> Option<Cholesky> {
        let mut lower: Vec<f64> = Vec::with_capacity(row_start(size));
        for row in 0..size {
            for column in 0..=row {
                let known = dot(&lower[row_start(row)..], &lower[row_start(column)..]);
                let rest = entry(row, column) - known;
                if column < row {
                    lower.push(rest / lower[row_start(column) + column]);
                } else if rest > 0.0 && rest.is_finite() {
                    lower.push(rest.sqrt());
                } else {
                    return None;
                }
            }
        }
        Some(Cholesky(lower))
    }

    pub(super) fn identity(size: usize) -> Cholesky {
        let row = |row: usize| (0..=row).map(move |column| f64::from(column == row));
        Cholesky((0..size).flat_map(row).collect())
    }

    /// Replaces v with L⁻¹·v, whose squares add up to vᵀ·A⁻¹·v.
    pub(super) fn whiten(&self, vector: &mut [f64]) {
        for row in 0..vector.len() {
            let entries = &self.0[row_start(row)..];
            vector[row] = (vector[row] - dot(&vector[..row], entries)) / entries[row];
        }
    }

    /// Replaces v with A⁻¹·v.
    pub(super) fn solve(&self, vector: &mut [f64]) {
        self.whiten(vector);
        for row in (0..vector.len()).rev() {
            let entries = &self.0[row_start(row)..];
            vector[row] /= entries[row];
            for earlier in 0..row {
                vector[earlier] -= entries[earlier] * vector[row];
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::Cholesky;

    #[test]
    fn it_solves_a_system_and_refuses_a_matrix_that_is_not_positive() {
        let matrix = [
            [4.0, 12.0, -16.0],
            [12.0, 37.0, -43.0],
            [-16.0, -43.0, 98.0],
        ];
        let factor = Cholesky::of(3, |row, column| matrix[row][column]).unwrap();
        // The matrix times (1, 2, 3).
        let mut vector = [-20.0, -43.0, 192.0];
        factor.solve(&mut vector);
        assert_eq!(vector, [1.0, 2.0, 3.0]);
        assert!(Cholesky::of(2, |_, _| 1.0).is_none());
    }
}
