//! Cyclic reduction: the steps of doubling in 6⅔ n³ flops in place of 14⅔ n³, where H is definite.
//!
//! In coordinates in which H = I, the inverse Y of the solution of X = H + AᵀX(I + GX)⁻¹A obeys
//! Y = I − Aᵀ(Y + D)⁻¹A, with D = G + AAᵀ. That needs only symmetric factorisations (Meini,
//! *Efficient computation of the extreme solutions of X + A\*X⁻¹A = Q and X − A\*X⁻¹A = Q*, 2002).

use super::doubling::{MAX_DOUBLINGS, next_change};
use crate::linalg::backend::{Cholesky, MatrixIn, Storage};

/// The estimate of rounding is generous, so it may pass the tolerance by this factor.
const SLACK: f64 = 10.0;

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
    tolerance: f64,
) -> Option<MatrixIn<S>> {
    let size = a.rows();
    let mut flipped = root.solve_transposed(root.times(a).transposed());
    // Only the upper triangles of Y and D are kept.
    let (mut y, mut d) = (MatrixIn::identity(size), root.times(&root.times(g).transposed()));
    d.add_upper_product(flipped.t(), &flipped);
    let rounding = f64::EPSILON * (0..size).fold(1.0, |most, i| d[(i, i)].max(most));
    let (mut last_volume, mut last_change) = (0.0, 0.0);
    for _ in 0..MAX_DOUBLINGS {
        // S = Y + D,  Y ← Y − AᵀS⁻¹A,  D ← D − AS⁻¹Aᵀ,  A ← AS⁻¹A.
        let mut sum = y.clone();
        sum += &d;
        let middle = Cholesky::new(&sum)?;
        let inward = middle.solve_transposed(flipped.transposed());
        y.subtract_upper_product(inward.t(), &inward);
        let inverse = Cholesky::new(&y)?;
        inverse.pivots().all(|pivot| rounding <= SLACK * tolerance * pivot).then_some(())?;
        // X only grows, so the growth of log det X bounds its relative change in every direction.
        let volume = -inverse.pivots().map(f64::ln).sum::<f64>();
        let change = (volume - last_volume).abs() / (size as f64).sqrt();
        if next_change(change, last_change) <= tolerance {
            let (half, mut x) = (inverse.solve_transposed(root.into_matrix()), MatrixIn::zeros(size, size));
            x.add_symmetric_product(half.t(), &half);
            return Some(x);
        }
        (last_volume, last_change) = (volume, change);
        let outward = middle.solve_transposed(flipped);
        d.subtract_upper_product(outward.t(), &outward);
        flipped = inward.t().times(&outward);
    }
    None
}
