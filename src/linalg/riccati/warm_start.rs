//! A candidate from a guess, by Newton steps in working precision. It verifies nothing.

use ndarray::ArrayRef2;

use super::convergence::{Tolerance, next_change};
use super::equation::Equation;
use crate::linalg::backend::{Lu, MatrixIn, Storage};
use crate::linalg::lyapunov::smith::{self, Tail};
use crate::linalg::scaling::ratio;
use crate::linalg::squaring::Powers;

/// A residual of this fraction of the tolerance leaves room for a slow loop to magnify it.
const UNCHANGED: f64 = 1e-3;
/// A rougher step than this would make the next change a poor guide to the error.
const ROUGHEST: f64 = 1e-2;
/// Below so many states, three steps from a guess take about as long as doubling from zero. Above, only one is quicker.
const THREE_STEPS_BELOW: usize = 32;

/// Steps from a `guess` in the caller's units until one more would be within `tolerance`. It gives up as soon as it is clear that a cold
/// start would be quicker.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(super) fn approach<S: Storage>(
    equation: &Equation<S>,
    guess: &ArrayRef2<f64>,
    tolerance: Tolerance,
) -> Option<MatrixIn<S>> {
    let mut p = MatrixIn::from_array(guess);
    equation.states.scale_weight(&mut p);
    let tolerance = tolerance.change;
    let most_steps = if p.rows() < THREE_STEPS_BELOW { 3 } else { 1 };
    let mut last_change = 0.0;
    for steps_left in (1..=most_steps).rev() {
        let (g_uu, g_ux) = equation.input_blocks(&equation.b.t().times(&p));
        let gain = Lu::new(g_uu)?.solve(&g_ux);
        let residual = equation.residual(&p, &g_ux, &gain);
        let value_norm = p.norm();
        // The residual is about the least that the error can be, and each step squares the error.
        let error = ratio(residual.norm(), value_norm);
        if error <= UNCHANGED * tolerance {
            return Some(p);
        }
        (error.powi(1 << steps_left) <= tolerance).then_some(())?;
        let mut closed_loop = equation.a.clone();
        closed_loop.subtract_product(&equation.b, &gain);
        // A step need be no more exact than the error that it leaves, or than the tolerance asks.
        let tail = Tail::Predicted(error.max(tolerance / error).min(ROUGHEST) / 2.0);
        let correction = smith::solve(&mut Powers::new(), &closed_loop, residual, tail)?.sum;
        p += &correction;
        let change = ratio(correction.norm(), value_norm);
        let next = if last_change > 0.0 { next_change(change, last_change) } else { change * change };
        if next <= tolerance {
            return Some(p);
        }
        last_change = change;
    }
    None
}
