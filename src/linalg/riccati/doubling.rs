//! Structure-preserving doubling: step k gives the value of a horizon of 2ᵏ steps.

use super::equation::Equation;
use crate::linalg::backend::{Lu, Matrix};
use crate::linalg::scaling::ratio;

/// A horizon of 2⁶⁰ outlasts any mode that `f64` can tell from the unit circle.
const MAX_DOUBLINGS: usize = 60;

/// An approximate solution, by doubling from the terminal cost `start`, or from zero.
///
/// A positive definite start frees the method from needing an invertible R and a detectable plant.
/// It stops when the next change is predicted to fall below `tolerance`, and verifies nothing.
pub(super) fn double(equation: &Equation, start: Option<&Matrix>, tolerance: f64) -> Option<Matrix> {
    let (mut a, mut g, mut h) = standard_form(equation, start)?;
    let (start_size, mut last_change) = (start.map_or(0.0, Matrix::norm), h.norm());
    for _ in 0..MAX_DOUBLINGS {
        // W = I + GH,  H ← H + AᵀHW⁻¹A,  G ← G + AW⁻¹GAᵀ,  A ← AW⁻¹A.
        let mut w = g.times(&h);
        w.add_to_diagonal(1.0);
        let w = Lu::new(w)?;
        let carried = w.solve(a.clone());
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
        let spread = w.solve(g.times(&a.transposed()));
        g.add_symmetric_product(&a, &spread);
        a = a.times(&carried);
    }
    if let Some(start) = start {
        h += start;
    }
    Some(h)
}

/// A, G and H of X = H + AᵀX(I + GX)⁻¹A, for X = P − start.
fn standard_form(equation: &Equation, start: Option<&Matrix>) -> Option<(Matrix, Matrix, Matrix)> {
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
    let mut g = Matrix::zeros(h.rows(), h.rows());
    g.add_symmetric_product(&equation.b, &r.solve(equation.b.transposed()));
    Some((a, g, h))
}
