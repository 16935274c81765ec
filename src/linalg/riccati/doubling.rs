//! Structure-preserving doubling (Chu, Fan, Lin and Wang, International Journal of Control 77, 2004):
//! step k gives the value of a horizon of 2ᵏ steps.

use super::convergence::{Tolerance, next_change, tightening};
use super::equation::Equation;
use super::reduction::{coordinates, reduce};
use crate::linalg::backend::{Cholesky, LARGEST_FIXED, Lu, MatrixIn, Storage, stage};

/// Below this size, the calls of a factored step cost more than its arithmetic saves.
const FACTORED_FROM: usize = 24;
/// Below this size, so do those of cyclic reduction.
const REDUCED_FROM: usize = LARGEST_FIXED + 1;
/// A change above this fraction, in the square, predicts a next one of 10⁻⁶ or more. It is not worth the division.
const SETTLING: f64 = 1e-4;

/// An approximate solution, by doubling from a terminal cost of zero, or of the identity if `shifted`.
///
/// The identity frees the method from needing an invertible R and a detectable plant.
/// It stops when the next change is predicted to be within `tolerance`, and verifies nothing.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(super) fn double<S: Storage>(
    equation: &Equation<S>,
    shifted: bool,
    tolerance: Tolerance,
) -> Option<MatrixIn<S>> {
    stage!(usual S, double_horizon(equation, shifted, tolerance))
}

#[cfg_attr(not(debug_assertions), inline(always))]
fn double_horizon<S: Storage>(
    equation: &Equation<S>,
    shifted: bool,
    tolerance: Tolerance,
) -> Option<MatrixIn<S>> {
    let (mut a, mut g, mut h) = standard_form(equation, shifted)?;
    // The sizes are squared.
    let (start_size, mut last_change) = (if shifted { h.rows() as f64 } else { 0.0 }, h.norm_squared());
    let mut may_reduce = h.rows() >= REDUCED_FROM;
    let mut size = start_size + last_change;
    let mut allowed = tolerance.change.powi(2);
    for step in 0..tolerance.doublings {
        // W = I + GH,  H ← H + AᵀHW⁻¹A,  G ← G + AW⁻¹GAᵀ,  A ← AW⁻¹A.
        let weighted = h.times(&a);
        let (w, carried) = g.carry(&a, &h, &weighted)?;
        let change = MatrixIn::symmetric_product(weighted.t(), &carried);
        h += &change;
        let change = change.norm_squared();
        allowed *= tightening(step).powi(2);
        let before = std::mem::replace(&mut last_change, change);
        // The sum is at most twice its parts in the square, so most steps need not take its norm.
        size = 2.0 * (size + change);
        (size < f64::INFINITY).then_some(())?;
        if change <= SETTLING * size && next_change(change, before) <= allowed * size {
            size = h.norm_squared() + start_size;
            if next_change(change, before) <= allowed * size {
                break;
            }
        }
        g.double(&a, &w);
        a = a.times(&carried);
        // Not before the first step, which leaves H much better conditioned than a weight may be.
        if const { !S::FIXED }
            && may_reduce
            && !g.is_thin()
            && let Some(root) = coordinates(&h, tolerance.rounding)
        {
            if let Some(solution) = reduce(&a, g.transformed(&root), root, tolerance) {
                h = solution;
                break;
            }
            may_reduce = false;
        }
    }
    if shifted {
        h.add_to_diagonal(1.0);
    }
    h.restore_symmetry();
    Some(h)
}

/// A, G and H of X = H + AᵀX(I + GX)⁻¹A, for X = P, or P − I if `shifted`.
#[cfg_attr(not(debug_assertions), inline(always))]
fn standard_form<S: Storage>(
    equation: &Equation<S>,
    shifted: bool,
) -> Option<(MatrixIn<S>, Gramian<S>, MatrixIn<S>)> {
    let (mut a, mut h) = (equation.a.clone(), equation.q.clone());
    let (r, cross) = if shifted {
        h.add_to_diagonal(-1.0);
        h.add_symmetric_product(a.t(), &a);
        let (g_uu, g_ux) = equation.input_blocks(&equation.b.transposed());
        (g_uu, Some(g_ux))
    } else {
        (equation.r.clone(), equation.cross.clone())
    };
    let r = Lu::new(r)?;
    if let Some(cross) = cross {
        let gain = r.solve(&cross);
        a.subtract_product(&equation.b, &gain);
        h.subtract_upper_product(cross.t(), &gain);
        h.fill_lower();
    }
    Some((a, Gramian::new(&equation.b, &r), h))
}

/// G, the controllability Gramian of the horizon so far, which starts as BR⁻¹Bᵀ. Its rank at most doubles with each step.
struct Gramian<S: Storage> {
    /// G itself, or the tall F of G = FMFᵀ.
    matrix: MatrixIn<S>,
    /// The small M.
    middle: Option<MatrixIn<S>>,
}

impl<S: Storage> Gramian<S> {
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn new(b: &MatrixIn<S>, r: &Lu<S>) -> Self {
        if !S::FIXED && stays_factored(b) {
            return Self { matrix: b.clone(), middle: Some(r.solve(&MatrixIn::identity(b.columns()))) };
        }
        Self { matrix: MatrixIn::symmetric_product(b, &r.solve(&b.transposed())), middle: None }
    }

    /// RGRᵀ, which is G in the coordinates of a factor R.
    fn transformed(&self, root: &Cholesky<S>) -> MatrixIn<S> {
        let tall = root.times(&self.matrix);
        self.middle.as_ref().map_or_else(|| root.times(&tall.transposed()), |middle| expanded(&tall, middle))
    }

    /// Whether the rank is so low that a factored step costs no more than one of cyclic reduction.
    fn is_thin(&self) -> bool {
        self.middle.is_some() && 6 * self.matrix.columns() <= self.matrix.rows()
    }

    /// The factorised W and W⁻¹A, given HA. With G = FMFᵀ, the small V = I + MFᵀHF stands in for W.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn carry(
        &self,
        a: &MatrixIn<S>,
        h: &MatrixIn<S>,
        weighted: &MatrixIn<S>,
    ) -> Option<(Lu<S>, MatrixIn<S>)> {
        if const { !S::FIXED }
            && let Some(middle) = &self.middle
        {
            // W⁻¹ = I − F V⁻¹M FᵀH.
            let (tall, mut carried) = (&self.matrix, a.clone());
            let w = factor_plus_identity(middle.times(&tall.t().times(h).times(tall)))?;
            carried.subtract_product(tall, &w.solve(&middle.times(&tall.t().times(weighted))));
            return Some((w, carried));
        }
        let w = factor_plus_identity(self.matrix.times(h))?;
        let carried = w.solve(a);
        Some((w, carried))
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn double(&mut self, a: &MatrixIn<S>, w: &Lu<S>) {
        if const { !S::FIXED }
            && let Some(middle) = &self.middle
        {
            // W⁻¹F = FV⁻¹, so G gains AF · V⁻¹M · (AF)ᵀ.
            let (tall, middle) =
                (self.matrix.beside(&a.times(&self.matrix)), middle.with_corner(&w.solve(middle)));
            *self = if stays_factored(&tall) {
                Self { matrix: tall, middle: Some(middle) }
            } else {
                Self { matrix: expanded(&tall, &middle), middle: None }
            };
        } else {
            let spread = w.solve(&self.matrix.times(&a.transposed()));
            self.matrix.add_symmetric_product(a, &spread);
        }
    }
}

/// Whether a step with this factor of G costs less than one with G itself.
fn stays_factored<S: Storage>(tall: &MatrixIn<S>) -> bool {
    tall.rows() >= FACTORED_FROM && 2 * tall.columns() <= tall.rows()
}

/// FMFᵀ.
fn expanded<S: Storage>(tall: &MatrixIn<S>, middle: &MatrixIn<S>) -> MatrixIn<S> {
    MatrixIn::symmetric_product(tall, &middle.times(&tall.transposed()))
}

#[cfg_attr(not(debug_assertions), inline(always))]
fn factor_plus_identity<S: Storage>(mut product: MatrixIn<S>) -> Option<Lu<S>> {
    product.add_to_diagonal(1.0);
    Lu::new(product)
}

#[cfg(test)]
mod tests {
    //! On its own, since Newton's method and the fall-backs would hide a fault.

    use ndarray::Array2;

    use super::{FACTORED_FROM, Tolerance, double};
    use crate::linalg::backend::Pooled;
    use crate::linalg::backend::dense::{norm, solve};
    use crate::linalg::lyapunov::refine::generic_matrix;
    use crate::linalg::riccati::equation::Data;
    use crate::linalg::scaling::Scaling;

    #[test]
    fn a_factored_gramian_gives_the_limit_of_value_iteration() {
        // It is handed to cyclic reduction while factored or in full, or never, since Q sees a few states only.
        let n = FACTORED_FROM + 3;
        for (m, seen) in [(1, n), (3, n), (n / 4, n), (n / 2, n), (1, 5), (3, 5)] {
            let generic = |rows, columns| generic_matrix::<Pooled>(rows, columns).to_array();
            let mut a = generic(n, n) * (0.7 / (n as f64).sqrt());
            a.slice_mut(ndarray::s![..seen, seen..]).fill(0.0);
            let (b, q) =
                (generic(n, m), Array2::from_shape_fn((n, n), |(i, j)| f64::from(i == j && i < seen)));
            let r = generic(m, m).t().dot(&generic(m, m)) + Array2::<f64>::eye(m);
            let expected = (0..300).fold(q.clone(), |p, _| {
                let (g_uu, g_ux) = (&r + b.t().dot(&p).dot(&b), b.t().dot(&p).dot(&a));
                &q + a.t().dot(&p).dot(&a) - g_ux.t().dot(&solve(&g_uu, &g_ux).expect("definite"))
            });
            let equation =
                Data { a: &a, b: &b, q: &q, r: &r, cross: None }.scaled::<Pooled>(Some(Scaling::none(n)));
            let found = double(&equation, false, Tolerance::of(1e-12)).expect("benign").to_array();
            assert!(norm(&(found - &expected)) <= 1e-12 * norm(&expected), "{m} inputs, {seen} states seen");
        }
    }
}
