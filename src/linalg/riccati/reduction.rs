//! Cyclic reduction: the steps of doubling in 6⅔ n³ flops in place of 14⅔ n³, where H is definite.
//!
//! In coordinates in which H = I, the inverse Y of the solution of X = H + AᵀX(I + GX)⁻¹A obeys
//! Y = I − Aᵀ(Y + D)⁻¹A, with D = G + AAᵀ. Doubling that equation needs only symmetric
//! factorisations, and gives the inverses of the same iterates (Bini and Meini, Numerical Algorithms 51, 2009).

use super::convergence::{Tolerance, next_change, tightening};
use crate::linalg::backend::{Cholesky, MatrixIn, Storage};
use crate::linalg::scaling::ratio;

/// The estimate of rounding is generous, so it may pass the tolerance by this factor.
const SLACK: f64 = 10.0;
/// The next change is often several times its prediction. Stopping too soon then costs a second Newton step, which
/// takes five times as long as one more step here.
const CAUTION: f64 = 4.0;
/// The fraction of the tolerance that the last term may drop. Its rows are cheap, and shorten the correction that follows.
const AIM: f64 = 0.01;

/// The factor of H, unless H is too near to singular for a solution within `tolerance`.
pub(super) fn coordinates<S: Storage>(h: &MatrixIn<S>, tolerance: f64) -> Option<Cholesky<S>> {
    Cholesky::new(h).filter(|root| {
        root.pivots().enumerate().all(|(i, pivot)| f64::EPSILON * h[(i, i)] <= tolerance * pivot)
    })
}

/// An approximate X, from the factor R of H and the upper triangle of RGRᵀ. `None` if its subtractions would lose more
/// than `tolerance`.
pub(super) fn reduce<S: Storage>(
    a: &MatrixIn<S>,
    g: MatrixIn<S>,
    root: Cholesky<S>,
    tolerance: Tolerance,
) -> Option<MatrixIn<S>> {
    let size = a.rows();
    let mut flipped = root.solve_transposed(root.times(a).transposed());
    // Only the upper triangles of Y and D are kept.
    let (mut y, mut d) = (MatrixIn::identity(size), g);
    d.add_upper_product(flipped.t(), &flipped);
    let rounding = f64::EPSILON * (0..size).fold(1.0, |most, i| d[(i, i)].max(most));
    let is_clear = |pivot: f64| rounding <= SLACK * tolerance.rounding * pivot;
    // No pivot of Y, now or later, is above this.
    let mut least_pivot = 1.0;
    let (mut last_fall, mut allowed) = (0.0, tolerance.change / CAUTION * (size as f64).sqrt());
    // Doubling has taken the first step.
    for step in 1..tolerance.doublings {
        // S = Y + D,  Y ← Y − AᵀS⁻¹A,  D ← D − AS⁻¹Aᵀ,  A ← AS⁻¹A.
        let middle = Cholesky::of_sum(&y, &d)?;
        let inward = middle.solve_transposed(flipped.transposed());
        // The fall of the trace of Y. Over the least pivot, it sums the relative changes of X in n directions.
        let fall = inward.norm_squared();
        let next = next_change(fall, std::mem::replace(&mut last_fall, fall));
        allowed *= tightening(step);
        // The next term leaves out the one after it, and the change of S.
        let is_near = |pivot: f64| next * ratio(next, fall).max(fall / pivot) <= allowed * pivot;
        if is_near(least_pivot) {
            let term = MatrixIn::symmetric_product(inward.t(), &inward);
            y -= &term;
            // A copy, since the steps go on from Y if its pivots turn out smaller.
            let (mut last, mut left_out, dropped) = (y.clone(), next, AIM * allowed * least_pivot);
            if dropped < next
                && let Some(rows) = next_term(&term, &middle, &inward, fall * dropped / next)
            {
                last.subtract_upper_product(rows.t(), &rows);
                left_out = dropped;
            }
            let inverse = Cholesky::new(&last)?;
            least_pivot = inverse.pivots().fold(least_pivot, f64::min);
            if is_near(least_pivot) && left_out <= allowed * least_pivot {
                let half = is_clear(least_pivot).then(|| inverse.solve_transposed(root.into_matrix()))?;
                return Some(MatrixIn::symmetric_product(half.t(), &half));
            }
        } else {
            y.subtract_upper_product(inward.t(), &inward);
        }
        least_pivot = (0..size).fold(least_pivot, |least, i| y[(i, i)].min(least));
        is_clear(least_pivot).then_some(())?;
        let outward = middle.solve_transposed(flipped);
        d.subtract_upper_product(outward.t(), &outward);
        flipped = inward.t().times(&outward);
    }
    None
}

/// A few rows whose squares are what the next step would take from Y, if S stayed as it is: (S⁻¹A)ᵀ · `term` · S⁻¹A.
///
/// By now only the slowest modes fill the term. It may lose a trace of `allowance`, and must then have at most half the
/// full rank. The rows then cost about a third of a step, and usually far less.
fn next_term<S: Storage>(
    term: &MatrixIn<S>,
    middle: &Cholesky<S>,
    inward: &MatrixIn<S>,
    allowance: f64,
) -> Option<MatrixIn<S>> {
    let rows = term.pivoted_cholesky(term.rows() / 2, allowance)?;
    Some(middle.solve_transposed(rows.transposed()).t().times(inward))
}

#[cfg(test)]
mod tests {
    //! On its own, since Newton's method and the fall-backs would hide a fault.

    use ndarray::Array2;

    use super::{Tolerance, coordinates, next_term, reduce};
    use crate::linalg::backend::{Cholesky, Matrix, dense, dense::norm};
    use crate::linalg::spectral_radius;

    fn waves(size: usize, seed: usize) -> Array2<f64> {
        let wave = |(i, j): (usize, usize)| ((i * i * 7 + j * j * 3 + i * j * 5 + i + seed) as f64).sin();
        Array2::from_shape_fn((size, size), wave) / (size as f64).sqrt()
    }

    fn definite(size: usize) -> Array2<f64> {
        waves(size, 3).t().dot(&waves(size, 3)) + Array2::<f64>::eye(size)
    }

    /// The relative error for the planted solution `x`, with G = BBᵀ and the closed loop `f`.
    fn planted_error([f, b, x]: [&Array2<f64>; 3], tolerance: f64) -> f64 {
        // With A = (I + GX)F, the equation reads X = H + AᵀXF.
        let g = b.dot(&b.t());
        let a = f + &g.dot(x).dot(f);
        let h = x - &a.t().dot(x).dot(f);
        let [a, g, h] = [a, g, h].map(|array| Matrix::from_array(&array));
        let root = coordinates(&h, tolerance).expect("definite");
        let g = root.times(&root.times(&g).transposed());
        let found = reduce(&a, g, root, Tolerance::of(tolerance)).expect("benign");
        norm(&(found.to_array() - x)) / norm(x)
    }

    #[test]
    fn it_recovers_a_planted_solution() {
        for size in [1, 3, 12, 13, 50, 75] {
            let (f, b) = (waves(size, 1) * 0.2, waves(size, 2) * 0.5);
            assert!(planted_error([&f, &b, &definite(size)], 1e-12) <= 1e-12, "size {size}");
        }
    }

    #[test]
    fn it_meets_its_tolerance_wherever_that_falls_within_a_step() {
        // The radii span a doubling of the horizon, so the last term is needed for some and not for others.
        let shape = waves(30, 1) / spectral_radius(&waves(30, 1)).expect("finite");
        for radius in (0..12).map(|k| 0.6_f64.powf(0.94_f64.powi(k))) {
            // A slow loop keeps H definite only with its own sum for X, and a weak input.
            let (f, weight) = (&shape * radius, definite(30));
            let x = (0..2000).fold(weight.clone(), |x, _| &weight + f.t().dot(&x).dot(&f));
            let error = planted_error([&f, &(waves(30, 2) * 0.05), &x], 1e-9);
            assert!(error <= 1e-9, "radius {radius}: {error:e}");
        }
    }

    #[test]
    fn the_next_term_is_that_of_a_step_with_the_same_middle() {
        let (size, rank) = (21, 5);
        let a =
            waves(size, 1).slice(ndarray::s![.., ..rank]).dot(&waves(size, 2).slice(ndarray::s![..rank, ..]));
        let s = definite(size);
        let solved = |right: &Array2<f64>| dense::solve(&s, right).expect("regular");
        let next = a.dot(&solved(&a));
        let expected = next.t().dot(&solved(&next));

        let middle = Cholesky::new(&Matrix::from_array(&s)).expect("definite");
        let inward = middle.solve_transposed(Matrix::from_array(&a));
        let rows = next_term(&inward.t().times(&inward), &middle, &inward, 1e-14).expect("low rank");
        assert!(norm(&(rows.t().times(&rows).to_array() - &expected)) <= 1e-13 * norm(&expected));
    }

    #[test]
    fn it_declines_what_its_rounding_would_spoil() {
        let identity = Matrix::identity(12);
        let nearly_singular = Matrix::from_fn(12, 12, |i, j| 1.0 + 1e-10 * f64::from(i == j));
        assert!(coordinates(&nearly_singular, 1e-9).is_none());
        let cheap_control = Matrix::from_fn(12, 12, |_, _| 1e12);
        let root = coordinates(&identity, 1e-9).expect("definite");
        assert!(
            reduce(&Matrix::from_array(&waves(12, 1)), cheap_control, root, Tolerance::of(1e-9)).is_none()
        );
    }
}
