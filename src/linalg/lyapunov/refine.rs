//! Iterative refinement with residuals in twice the working precision.

use super::bartels_stewart::BartelsStewart;
use crate::linalg::backend::{DoubleDouble, Matrix, MatrixIn, Storage};
use crate::linalg::scaling::ratio;
use crate::linalg::structure::MARGIN;

/// AᵀPA − P + Q, correctly rounded but for the last few bits. P may have a low part.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(super) fn exact_residual<S: Storage>(
    a: &MatrixIn<S>,
    p: &MatrixIn<S>,
    p_low: Option<&MatrixIn<S>>,
    q: &MatrixIn<S>,
) -> MatrixIn<S> {
    let (mut p_times_a, mut rest) = (DoubleDouble::product(p, a), DoubleDouble::difference(q, p));
    if let Some(low) = p_low {
        p_times_a.low_mut().add_product(low, a);
        *rest.low_mut() -= low;
    }
    let mut residual = p_times_a.upper_left_times(a.t()).rounded_sum(1.0, &rest);
    residual.fill_lower();
    residual
}

/// Decides from the relative sizes of successive corrections when a value has settled.
pub(crate) struct Settling {
    previous: f64,
}

impl Settling {
    /// The noise that corrections may show while the value is as good as `f64` can hold.
    pub(crate) const NEGLIGIBLE: f64 = 2e-15;

    /// The steps after which corrections that have not vanished are taken to be noise.
    pub(crate) const PATIENCE: usize = 8;

    /// Far from normal, even the exact residual is too noisy for the last digits. The answer is still
    /// right if that noise is well below `data_error`, which is what one rounding of the data does.
    pub(crate) fn tolerable_noise(data_error: f64) -> f64 {
        (data_error / 2.0).clamp(Self::NEGLIGIBLE, 1e-6)
    }

    pub(crate) fn new() -> Self {
        Self { previous: f64::INFINITY }
    }

    /// The error that remains, once a correction vanishes or two in a row are below `noise`.
    pub(crate) fn observe(&mut self, size: f64, noise: f64) -> Option<f64> {
        let previous = std::mem::replace(&mut self.previous, size);
        if size <= f64::EPSILON / 2.0 {
            Some(size)
        } else {
            (size <= noise && previous <= noise).then_some(size.max(previous))
        }
    }
}

/// The error in P that refinement cannot see: that due to the rounding of the exact residual
/// itself. It matters only where the condition number passes 10¹⁶.
pub(crate) fn unseen_error(schur: &BartelsStewart, a: &Matrix, p: &Matrix) -> Matrix {
    let size = a.rows();
    let magnitude = |matrix: &Matrix| Matrix::from_fn(size, size, |i, j| matrix[(i, j)].abs());
    let (a, mut terms) = (magnitude(a), magnitude(p));
    let carried = terms.times(&a);
    terms.add_symmetric_product(a.t(), &carried);
    // Rounding has no sign, but for a stable A a positive diagonal bounds the effect of any.
    let rounding = f64::EPSILON.powi(2) * (size as f64).sqrt();
    schur.solve(&Matrix::from_fn(size, size, |i, j| if i == j { rounding * terms[(i, i)] } else { 0.0 }))
}

/// The change of P when each entry of A and Q moves by about one rounding.
pub(crate) fn data_error(schur: &BartelsStewart, a: &Matrix, q: &Matrix, p: &Matrix) -> Matrix {
    let (size, generic): (_, Matrix) = (a.rows(), generic_matrix(a.rows(), a.rows()));
    let moved = |data: &Matrix| {
        Matrix::from_fn(size, size, |i, j| data[(i, j)] * generic[(i, j)] * f64::EPSILON / 2.0)
    };
    let mut change = moved(q);
    change.add_product(moved(a).t(), &p.times(a));
    change.symmetrize();
    schur.solve(&change)
}

/// Solves and corrects until `done` accepts a correction and the value that includes it.
pub(in crate::linalg) fn refine<T>(
    schur: &BartelsStewart,
    a: &Matrix,
    q: &Matrix,
    cap: usize,
    mut done: impl FnMut(&Matrix, &Matrix) -> Option<T>,
) -> Option<(Matrix, usize, T)> {
    let mut p = DoubleDouble::from(schur.solve(q));
    for step in 1..=cap {
        let correction = schur.solve(&exact_residual(a, p.high(), Some(p.low()), q));
        p.add_matrix(1.0, &correction);
        p.high().is_finite().then_some(())?;
        if let Some(verdict) = done(&correction, p.high()) {
            return Some((p.into_high(), step, verdict));
        }
    }
    None
}

/// Whether the equation is nonsingular beyond doubt, and the computed eigenvalues are on the same
/// side of the unit circle as the true ones.
///
/// A singular equation can be consistent for the caller's Q, but not for a generic one, and
/// refinement contracts only if the Schur form has each 1 − λᵢλⱼ right to a fraction of its size.
pub(crate) fn is_well_posed(schur: &BartelsStewart, a: &Matrix) -> bool {
    let mut generic = generic_matrix(a.rows(), a.rows());
    generic.symmetrize();
    let settled = |change: &Matrix, p: &Matrix| (ratio(change.norm(), p.norm()) <= 1e-5).then_some(());
    schur.critical_pair().2 > MARGIN && refine(schur, a, &generic, 8, settled).is_some()
}

/// Fixed entries with no structure, of mean zero and variance one.
pub(in crate::linalg) fn generic_matrix<S: Storage>(rows: usize, columns: usize) -> MatrixIn<S> {
    use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus};

    let (mut generator, mut matrix) = (Xoshiro256PlusPlus::seed_from_u64(0), MatrixIn::zeros(rows, columns));
    for i in 0..rows {
        matrix.row_mut(i).fill_with(|| (generator.random::<f64>() - 0.5) * 12_f64.sqrt());
    }
    matrix
}
