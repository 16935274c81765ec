//! Student's t distribution, for a whole number of degrees of freedom.

use std::f64::consts::FRAC_PI_2;

use crate::linalg::bisect::last_true;

/// The t for which P(|T| ≤ t) = `level`.
pub(super) fn two_sided_quantile(freedom: usize, level: f64) -> f64 {
    (freedom as f64).sqrt() * last_true(0.0, FRAC_PI_2, |angle| coverage(freedom, angle) <= level).tan()
}

/// P(|T| ≤ √ν tan θ), which is the integral of cos^(ν − 1) up to θ over the same up to π/2.
fn coverage(freedom: usize, angle: f64) -> f64 {
    let (sin, cos) = angle.sin_cos();
    let (mut fraction, mut whole, first) =
        if freedom % 2 == 1 { (angle / FRAC_PI_2, FRAC_PI_2, 2) } else { (sin, 1.0, 3) };
    // Integration by parts raises the power by two.
    for power in (first..freedom as i32).step_by(2) {
        whole *= f64::from(power - 1) / f64::from(power);
        fraction += sin * cos.powi(power - 1) / (f64::from(power) * whole);
    }
    fraction
}

#[cfg(test)]
mod tests {
    use super::two_sided_quantile;

    #[test]
    fn quantiles_match_the_tables() {
        for (freedom, level, expected) in
            [(1, 0.9, 6.314), (2, 0.95, 4.303), (19, 0.9, 1.729), (30, 0.99, 2.750)]
        {
            assert!((two_sided_quantile(freedom, level) - expected).abs() < 5e-4, "{freedom} at {level}");
        }
    }
}
