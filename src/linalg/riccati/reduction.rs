//! Cyclic reduction: the steps of doubling in 6⅔ n³ flops in place of 14⅔ n³, where H is definite.
//!
//! In coordinates in which H = I, the inverse Y of the solution of X = H + AᵀX(I + GX)⁻¹A obeys
//! Y = I − Aᵀ(Y + D)⁻¹A, with D = G + AAᵀ. Doubling that equation needs only symmetric
//! factorisations, and gives the inverses of the same iterates (Bini and Meini, Numerical Algorithms 51, 2009).

use super::convergence::{Tolerance, next_change, tightening};
use crate::linalg::backend::{Cholesky, MatrixIn, Storage};

/// The estimate of rounding is generous, so it may pass the tolerance by this factor.
const SLACK: f64 = 10.0;
/// The next change is often several times its prediction. Stopping too soon then costs a second Newton step, which
/// takes five times as long as one more step here.
const CAUTION: f64 = 4.0;

/// The factor of H, unless H is too near to singular for a solution within `tolerance`.
pub(super) fn coordinates<S: Storage>(h: &MatrixIn<S>, tolerance: f64) -> Option<Cholesky<S>> {
    Cholesky::new(h).filter(|root| {
        root.pivots().enumerate().all(|(i, pivot)| f64::EPSILON * h[(i, i)] <= tolerance * pivot)
    })
}

/// An approximate X, from the factor of H. `None` if its subtractions would lose more than `tolerance`.
pub(super) fn reduce<S: Storage>(
    a: &MatrixIn<S>,
    g: &MatrixIn<S>,
    root: Cholesky<S>,
    tolerance: Tolerance,
) -> Option<MatrixIn<S>> {
    let size = a.rows();
    let mut flipped = root.solve_transposed(root.times(a).transposed());
    // Only the upper triangles of Y and D are kept.
    let (mut y, mut d) = (MatrixIn::identity(size), root.times(&root.times(g).transposed()));
    d.add_upper_product(flipped.t(), &flipped);
    let rounding = f64::EPSILON * (0..size).fold(1.0, |most, i| d[(i, i)].max(most));
    let (mut last_volume, mut last_change) = (0.0, 0.0);
    let mut allowed = tolerance.change / CAUTION;
    // Doubling has taken the first step.
    for step in 1..tolerance.doublings {
        // S = Y + D,  Y ← Y − AᵀS⁻¹A,  D ← D − AS⁻¹Aᵀ,  A ← AS⁻¹A.
        let mut sum = y.clone();
        sum += &d;
        let middle = Cholesky::new(&sum)?;
        let inward = middle.solve_transposed(flipped.transposed());
        y.subtract_upper_product(inward.t(), &inward);
        let inverse = Cholesky::new(&y)?;
        inverse.pivots().all(|pivot| rounding <= SLACK * tolerance.rounding * pivot).then_some(())?;
        // X only grows, so the growth of log det X sums its relative changes in n directions.
        let volume = -inverse.pivots().map(f64::ln).sum::<f64>();
        let change = (volume - last_volume).abs() / (size as f64).sqrt();
        allowed *= tightening(step);
        if next_change(change, last_change) <= allowed {
            let half = inverse.solve_transposed(root.into_matrix());
            return Some(MatrixIn::symmetric_product(half.t(), &half));
        }
        (last_volume, last_change) = (volume, change);
        let outward = middle.solve_transposed(flipped);
        d.subtract_upper_product(outward.t(), &outward);
        flipped = inward.t().times(&outward);
    }
    None
}

#[cfg(test)]
mod tests {
    //! On its own, since Newton's method and the fall-backs would hide a fault.

    use ndarray::Array2;

    use super::{Tolerance, coordinates, reduce};
    use crate::linalg::backend::{Matrix, dense::norm};

    fn waves(size: usize, seed: usize) -> Array2<f64> {
        let wave = |(i, j): (usize, usize)| ((i * i * 7 + j * j * 3 + i * j * 5 + i + seed) as f64).sin();
        Array2::from_shape_fn((size, size), wave) / (size as f64).sqrt()
    }

    #[test]
    fn it_recovers_a_planted_solution() {
        for size in [1, 3, 12, 13, 50, 75] {
            // With the closed loop F and A = (I + GX)F, the equation reads X = H + AᵀXF.
            let (f, b, c) = (waves(size, 1) * 0.2, waves(size, 2) * 0.5, waves(size, 3));
            let (g, x) = (b.dot(&b.t()), c.t().dot(&c) + Array2::<f64>::eye(size));
            let a = &f + &g.dot(&x).dot(&f);
            let h = &x - &a.t().dot(&x).dot(&f);
            let [a, g, h] = [a, g, h].map(|array| Matrix::from_array(&array));
            let found = reduce(&a, &g, coordinates(&h, 1e-12).expect("definite"), Tolerance::of(1e-12))
                .expect("benign");
            assert!(norm(&(found.to_array() - &x)) <= 1e-12 * norm(&x), "size {size}");
        }
    }

    #[test]
    fn it_declines_what_its_rounding_would_spoil() {
        let identity = Matrix::identity(12);
        let nearly_singular = Matrix::from_fn(12, 12, |i, j| 1.0 + 1e-10 * f64::from(i == j));
        assert!(coordinates(&nearly_singular, 1e-9).is_none());
        let cheap_control = Matrix::from_fn(12, 12, |_, _| 1e12);
        let root = coordinates(&identity, 1e-9).expect("definite");
        assert!(
            reduce(&Matrix::from_array(&waves(12, 1)), &cheap_control, root, Tolerance::of(1e-9)).is_none()
        );
    }
}
