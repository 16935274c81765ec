//! Structure-preserving doubling (Chu, Fan, Lin and Wang, International Journal of Control 77, 2004):
//! step k gives the value of a horizon of 2ᵏ steps.

use super::convergence::{MAX_DOUBLINGS, next_change};
use super::equation::Equation;
use super::reduction::{coordinates, reduce};
use crate::linalg::backend::{Lu, MatrixIn, Storage};

/// Below this size, the calls of a factored step cost more than its arithmetic saves.
const FACTORED_FROM: usize = 24;
/// Below this size, so do those of cyclic reduction.
const REDUCED_FROM: usize = 12;

/// Doubling stops where one Newton step can finish the work.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(in crate::linalg) fn one_step_away(size: usize) -> f64 {
    1e-8 / (size as f64).sqrt()
}

/// An approximate solution, by doubling from the terminal cost `start`, or from zero.
///
/// A positive definite start frees the method from needing an invertible R and a detectable plant.
/// It stops when the next change is predicted to fall below `tolerance`, and verifies nothing.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(in crate::linalg) fn double<S: Storage>(
    equation: &Equation<S>,
    start: Option<&MatrixIn<S>>,
    tolerance: f64,
) -> Option<MatrixIn<S>> {
    let (mut a, mut g, mut h) = standard_form(equation, start)?;
    let (start_size, mut last_change) = (start.map_or(0.0, MatrixIn::norm), h.norm());
    let mut may_reduce = !S::ONE_TILE && h.rows() >= REDUCED_FROM;
    for _ in 0..MAX_DOUBLINGS {
        // W = I + GH,  H ← H + AᵀHW⁻¹A,  G ← G + AW⁻¹GAᵀ,  A ← AW⁻¹A.
        let (w, carried) = g.carry(&a, &h)?;
        let change = MatrixIn::symmetric_product(a.t(), &h.times(&carried));
        h += &change;
        let (change, size) = (change.norm(), h.norm());
        size.is_finite().then_some(())?;
        if next_change(change, std::mem::replace(&mut last_change, change))
            <= tolerance * size.max(start_size)
        {
            break;
        }
        g = g.doubled(&a, &w);
        a = a.times(&carried);
        // Not before the first step, which leaves H much better conditioned than a weight may be.
        if may_reduce
            && !g.is_thin()
            && let Some(root) = coordinates(&h, tolerance)
        {
            if let Some(solution) = reduce(&a, &g.to_full(), root, tolerance) {
                h = solution;
                break;
            }
            may_reduce = false;
        }
    }
    if let Some(start) = start {
        h += start;
    }
    Some(h)
}

/// A, G and H of X = H + AᵀX(I + GX)⁻¹A, for X = P − start.
#[cfg_attr(not(debug_assertions), inline(always))]
fn standard_form<S: Storage>(
    equation: &Equation<S>,
    start: Option<&MatrixIn<S>>,
) -> Option<(MatrixIn<S>, Gramian<S>, MatrixIn<S>)> {
    let (mut a, mut h) = (equation.a.clone(), equation.q.clone());
    let (r, cross) = match start {
        None => (equation.r.clone(), equation.cross.clone()),
        Some(p) => {
            h -= p;
            h.add_symmetric_product(a.t(), &p.times(&a));
            let (curvature, slope) = equation.input_blocks(&equation.b.t().times(p));
            (curvature, Some(slope))
        }
    };
    let r = Lu::new(r)?;
    if let Some(cross) = cross {
        let gain = r.solve(cross.clone());
        a.subtract_product(&equation.b, &gain);
        h.subtract_product(cross.t(), &gain);
        h.mirror_upper();
    }
    Some((a, Gramian::new(equation.b.clone(), r.solve(equation.b.transposed())), h))
}

/// G, the controllability Gramian of the horizon so far, which starts as BR⁻¹Bᵀ. Its rank at most doubles with each step.
enum Gramian<S> {
    /// G = FE, for a tall F and a wide E.
    Factored(MatrixIn<S>, MatrixIn<S>),
    Full(MatrixIn<S>),
}

impl<S: Storage> Gramian<S> {
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn new(tall: MatrixIn<S>, wide: MatrixIn<S>) -> Self {
        let size = tall.rows();
        if !S::ONE_TILE && size >= FACTORED_FROM && 2 * tall.columns() <= size {
            return Self::Factored(tall, wide);
        }
        Self::Full(MatrixIn::symmetric_product(&tall, &wide))
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn to_full(&self) -> MatrixIn<S> {
        match self {
            Self::Full(g) => g.clone(),
            Self::Factored(tall, wide) => MatrixIn::symmetric_product(tall, wide),
        }
    }

    /// Whether the rank is so low that a factored step costs no more than one of cyclic reduction.
    fn is_thin(&self) -> bool {
        matches!(self, Self::Factored(tall, _) if 6 * tall.columns() <= tall.rows())
    }

    /// The factorised W and W⁻¹A. With G = FE, the small I + EHF stands in for W.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn carry(&self, a: &MatrixIn<S>, h: &MatrixIn<S>) -> Option<(Lu<S>, MatrixIn<S>)> {
        match self {
            Self::Full(g) => {
                let w = factor_plus_identity(g.times(h))?;
                let carried = w.solve(a.clone());
                Some((w, carried))
            }
            Self::Factored(tall, wide) => {
                // W⁻¹ = I − F (I + EHF)⁻¹ EH.
                let weighted = wide.times(h);
                let (w, mut carried) = (factor_plus_identity(weighted.times(tall))?, a.clone());
                carried.subtract_product(tall, &w.solve(weighted.times(a)));
                Some((w, carried))
            }
        }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn doubled(self, a: &MatrixIn<S>, w: &Lu<S>) -> Self {
        match self {
            Self::Full(mut g) => {
                let spread = w.solve(g.times(&a.transposed()));
                g.add_symmetric_product(a, &spread);
                Self::Full(g)
            }
            Self::Factored(tall, wide) => {
                // W⁻¹F = F (I + EHF)⁻¹, so G gains AF · (I + EHF)⁻¹ EAᵀ.
                let added = w.solve(wide.times(&a.transposed()));
                Self::new(
                    tall.beside(&a.times(&tall)),
                    wide.transposed().beside(&added.transposed()).transposed(),
                )
            }
        }
    }
}

#[cfg_attr(not(debug_assertions), inline(always))]
fn factor_plus_identity<S: Storage>(mut product: MatrixIn<S>) -> Option<Lu<S>> {
    product.add_to_diagonal(1.0);
    Lu::new(product)
}
