//! Structure-preserving doubling: step k gives the value of a horizon of 2ᵏ steps.

use super::equation::Equation;
use crate::linalg::backend::{Lu, Matrix};
use crate::linalg::scaling::ratio;

/// A horizon of 2⁶⁰ outlasts any mode that `f64` can tell from the unit circle.
const MAX_DOUBLINGS: usize = 60;
/// Below this size, the calls of a factored step cost more than its arithmetic saves.
const FACTORED_FROM: usize = 24;

/// An approximate solution, by doubling from the terminal cost `start`, or from zero.
///
/// A positive definite start frees the method from needing an invertible R and a detectable plant.
/// It stops when the next change is predicted to fall below `tolerance`, and verifies nothing.
pub(super) fn double(equation: &Equation, start: Option<&Matrix>, tolerance: f64) -> Option<Matrix> {
    let (mut a, mut g, mut h) = standard_form(equation, start)?;
    let (start_size, mut last_change) = (start.map_or(0.0, Matrix::norm), h.norm());
    for _ in 0..MAX_DOUBLINGS {
        // W = I + GH,  H ← H + AᵀHW⁻¹A,  G ← G + AW⁻¹GAᵀ,  A ← AW⁻¹A.
        let (w, carried) = g.carry(&a, &h)?;
        let mut change = Matrix::zeros(h.rows(), h.rows());
        change.add_symmetric_product(a.t(), &h.times(&carried));
        h += &change;
        let (change, size) = (change.norm(), h.norm());
        size.is_finite().then_some(())?;
        // Convergence is quadratic: each step squares the ratio of one change to the last.
        let next_change =
            change * ratio(change, std::mem::replace(&mut last_change, change)).powi(2).min(1.0);
        if next_change <= tolerance * size.max(start_size) {
            break;
        }
        g = g.doubled(&a, &w);
        a = a.times(&carried);
    }
    if let Some(start) = start {
        h += start;
    }
    Some(h)
}

/// A, G and H of X = H + AᵀX(I + GX)⁻¹A, for X = P − start.
fn standard_form(equation: &Equation, start: Option<&Matrix>) -> Option<(Matrix, Authority, Matrix)> {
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
    Some((a, Authority::new(equation.b.clone(), r.solve(equation.b.transposed())), h))
}

/// G, which starts as BR⁻¹Bᵀ. Its rank at most doubles with each step.
enum Authority {
    /// G = FE, for a tall F and a wide E.
    Factored(Matrix, Matrix),
    Full(Matrix),
}

impl Authority {
    fn new(tall: Matrix, wide: Matrix) -> Self {
        let size = tall.rows();
        if size >= FACTORED_FROM && 2 * tall.columns() <= size {
            return Self::Factored(tall, wide);
        }
        let mut full = Matrix::zeros(size, size);
        full.add_symmetric_product(&tall, &wide);
        Self::Full(full)
    }

    /// The factorised W and W⁻¹A. With G = FE, the small I + EHF stands in for W.
    fn carry(&self, a: &Matrix, h: &Matrix) -> Option<(Lu, Matrix)> {
        let plus_identity = |mut product: Matrix| {
            product.add_to_diagonal(1.0);
            Lu::new(product)
        };
        match self {
            Self::Full(g) => {
                let w = plus_identity(g.times(h))?;
                let carried = w.solve(a.clone());
                Some((w, carried))
            }
            Self::Factored(tall, wide) => {
                // W⁻¹ = I − F (I + EHF)⁻¹ EH.
                let weighted = wide.times(h);
                let (w, mut carried) = (plus_identity(weighted.times(tall))?, a.clone());
                carried.subtract_product(tall, &w.solve(weighted.times(a)));
                Some((w, carried))
            }
        }
    }

    fn doubled(self, a: &Matrix, w: &Lu) -> Self {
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
