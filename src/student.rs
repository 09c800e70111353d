//! Student's t, which widens an uncertainty that rests on few values.

use std::f64::consts::FRAC_PI_2;

/// The chance that |t| is under √ν·tan θ: the finite series of Abramowitz and Stegun, 26.7.3 and 26.7.4.
fn coverage(degrees_of_freedom: usize, angle: f64) -> f64 {
    let (sine, cosine) = angle.sin_cos();
    let is_odd = degrees_of_freedom % 2 == 1;
    let mut term = if is_odd { cosine } else { 1.0 };
    let mut sum = 0.0;
    for power in (usize::from(is_odd)..degrees_of_freedom - 1).step_by(2) {
        sum += term;
        term *= cosine * cosine * (power + 1) as f64 / (power + 2) as f64;
    }
    if is_odd {
        (angle + sine * sum) / FRAC_PI_2
    } else {
        sine * sum
    }
}

/// Student's t for 95.45 %, both sides.
pub(crate) fn student_t(degrees_of_freedom: usize) -> f64 {
    if degrees_of_freedom == 0 {
        return f64::NAN;
    }
    let (mut low, mut high) = (0.0, FRAC_PI_2);
    for _ in 0..52 {
        let middle = (low + high) / 2.0;
        match coverage(degrees_of_freedom, middle) < 0.9545 {
            true => low = middle,
            false => high = middle,
        }
    }
    (degrees_of_freedom as f64).sqrt() * low.tan()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn students_t_matches_table_g2_of_the_gum() {
        for (degrees, t) in [
            (1, 13.97),
            (2, 4.53),
            (3, 3.31),
            (4, 2.87),
            (5, 2.65),
            (10, 2.28),
            (20, 2.13),
            (20_000, 2.0),
        ] {
            assert!((student_t(degrees) - t).abs() < 0.005, "{degrees}");
        }
    }
}
