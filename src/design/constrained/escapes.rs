//! Proofs that a state is lost.
//!
//! An unstable mode ζ⁺ = λζ + βu stays bounded only if ζ = −Σ λ^(−k−1) βuₖ. So the limits on u bound ζ in every direction
//! of the complex plane. With ζ + βu₋₁/(λ − 1) in place of ζ, the same holds for the rates of u.

use std::f64::consts::TAU;

use ndarray::{Array1, Array2, ArrayRef1, Axis, concatenate, s};
use num_complex::Complex64;

use super::loop_tables::PlainLoop;
use crate::error::Result;
use crate::linalg::arrays::{Mapped, matrix_from_fn};
use crate::linalg::dense::{self, power_of_two};
use crate::model::constrained::ConstrainedProblem;

/// Slower growth may be the rounding of repeated poles at 1.
const LEAST_GROWTH: f64 = 1e-4;
/// The directions in which a complex mode is bounded. Their polygon is within 2% of a disc.
const DIRECTIONS: u32 = 16;
/// The sum is taken term by term for so many steps, and its rest is bounded.
const TERMS: usize = 2000;

/// The kernel's `escapes`.
pub(super) fn table(problem: &ConstrainedProblem, plain: &PlainLoop) -> Result<Array2<f64>> {
    let ((n, m), rates) = (problem.system.b().dim(), problem.limited_rates());
    // In units in which each state costs about the same, A is balanced.
    let units = plain.value.diag().mapped(|cost| power_of_two(cost.abs().sqrt()));
    let transposed = matrix_from_fn((n, n), |(j, i)| problem.system.a()[(i, j)] * units[i] / units[j]);
    let (poles, modes) = dense::eig(&transposed)?;

    let limited = m + rates;
    let mut table = Array2::zeros((0, n + rates + 2 * limited));
    for (&pole, mode) in poles.iter().zip(modes.columns()) {
        if pole.norm() < 1.0 + LEAST_GROWTH || pole.im < 0.0 {
            continue;
        }
        let mode = &mode * &units.mapped(Complex64::from);
        let reach = mode.dot(&problem.system.b().mapped(Complex64::from));
        let of_last = &reach.slice(s![..rates]) / (pole - 1.0);
        let by_inputs = (
            concatenate![Axis(0), mode, Array1::zeros(rates)],
            concatenate![Axis(0), reach, Array1::zeros(rates)],
        );
        let by_rates =
            (concatenate![Axis(0), mode, of_last], concatenate![Axis(0), Array1::zeros(m), &of_last * pole]);
        let directions = if pole.im == 0.0 { 2 } else { DIRECTIONS };
        for (of_state, of_quantities) in [by_inputs, by_rates].iter().take(if rates > 0 { 2 } else { 1 }) {
            for direction in 0..directions {
                let turn = Complex64::cis(TAU * f64::from(direction) / f64::from(directions));
                let row = concatenate![
                    Axis(0),
                    of_state.mapped(|x| (turn * x).re),
                    pulls(pole, &(of_quantities * turn), &plain.scales)
                ];
                table = concatenate![Axis(0), table, row.insert_axis(Axis(0))];
            }
        }
    }
    Ok(table)
}

/// The most that a unit of room below each quantity adds to Re ζ, and then a unit of room above it.
fn pulls(pole: Complex64, reach: &ArrayRef1<Complex64>, scales: &Array1<f64>) -> Array1<f64> {
    let count = reach.len();
    let mut pulls = Array1::zeros(2 * count);
    for (i, &reach) in reach.iter().enumerate() {
        let mut term = -reach * scales[i];
        let mut add = |pull: f64| pulls[if pull < 0.0 { i } else { count + i }] += pull.abs();
        if pole.im == 0.0 && pole.re > 0.0 {
            add(term.re / (pole.re - 1.0));
            continue;
        }
        for _ in 0..TERMS {
            term /= pole;
            add(term.re);
        }
        let rest = term.norm() / (pole.norm() - 1.0);
        add(rest);
        add(-rest);
    }
    pulls
}
