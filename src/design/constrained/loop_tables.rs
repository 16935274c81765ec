//! The loop under the plain gain, as the planner predicts it.

use ndarray::{Array1, Array2, ArrayRef2, Axis, concatenate, s};

use crate::design::dlqr;
use crate::error::{Error, Result};
use crate::linalg::arrays::{matrix_from_fn, vector_from_fn};
use crate::linalg::dense::norm;
use crate::linalg::lyapunov::solve_stable;
use crate::linalg::symmetric::{CholeskyFactor, congruence, square_root, symmetrized};
use crate::model::constrained::ConstrainedProblem;
use crate::runtime::constrained::Anticipation;
use crate::runtime::kernels::vectors::{PANEL, padded};

/// No quantity's scale is below this fraction of its terms. Otherwise the rounding in one that the inputs cannot move would
/// pass for a response.
const LEAST_SCALE: f64 = 1e-6;
/// A response has unit length, so smaller entries are nothing. Kept, their products would turn subnormal, which is slow.
const FADED: f64 = 1e-18;

/// The planner's state z is x, and then the last input if rates are limited.
pub(super) struct PlainLoop {
    pub(super) gain: Array2<f64>,
    pub(super) value: Array2<f64>,
    /// (R + BᵀPB)^(−½).
    pub(super) of_corrections: Array2<f64>,
    /// The size of each quantity's unit, in the plant's units.
    pub(super) scales: Array1<f64>,
    /// [z⁺; quantities] as maps of z under the plain gain, of a further input, and of the loads.
    of_state: Array2<f64>,
    of_input: Array2<f64>,
    of_loads: Array2<f64>,
}

impl PlainLoop {
    pub(super) fn new(problem: &ConstrainedProblem) -> Result<Self> {
        let (system, best) = (&problem.system, dlqr(&problem.system, &problem.cost)?);
        let ((n, m), rates) = (system.b().dim(), problem.limited_rates());
        let g_uu = congruence(best.value(), system.b()) + problem.cost.r();
        let of_corrections =
            CholeskyFactor::new(&g_uu).ok_or(Error::IllConditioned { problem: "R + BᵀPB" })?.whitening();

        // Each result of a step as a map of [x; u; d].
        let dynamics = concatenate![Axis(1), *system.a(), *system.b(), problem.into_state];
        let input = Array2::eye(dynamics.ncols()).slice_move(s![n..n + m, ..]);
        let mut outputs = problem.outputs.slice(s![.., ..-1]).to_owned();
        for mut output in outputs.rows_mut() {
            if output.slice(s![n..n + m]).iter().all(|&direct| direct == 0.0) {
                let next = output.slice(s![..n]).dot(&dynamics);
                output.slice_mut(s![..n]).fill(0.0);
                output += &next;
            }
        }
        let last_input = input.slice(s![..rates, ..]);
        let open = concatenate![Axis(0), dynamics, last_input, input, last_input, outputs];
        let of_input = open.slice(s![.., n..n + m]).to_owned();
        let mut of_state = Array2::zeros((open.nrows(), n + rates));
        of_state.slice_mut(s![.., ..n]).assign(&(&open.slice(s![.., ..n]) - of_input.dot(best.gain())));
        of_state.slice_mut(s![n + rates + m..n + 2 * rates + m, n..]).diag_mut().fill(-1.0);

        let mut plain = Self {
            gain: best.gain().clone(),
            value: best.value().clone(),
            of_corrections,
            scales: Array1::zeros(0),
            of_state,
            of_input,
            of_loads: open.slice_move(s![.., n + m..]),
        };
        plain.scales = plain.response_lengths()?;
        for map in [&mut plain.of_state, &mut plain.of_input, &mut plain.of_loads] {
            let mut quantities = map.slice_mut(s![n + rates.., ..]);
            quantities /= &plain.scales.view().insert_axis(Axis(1));
        }
        Ok(plain)
    }

    /// The H₂ norm from the corrections to each quantity.
    fn response_lengths(&self) -> Result<Array1<f64>> {
        let (closed, outputs) = self.of_state.view().split_at(Axis(0), self.of_state.ncols());
        let of_corrections = self.of_input.dot(&self.of_corrections);
        let (drive, direct) = of_corrections.view().split_at(Axis(0), closed.nrows());
        let gramian = solve_stable(&closed.t(), &symmetrized(&drive.dot(&drive.t())))?;
        Ok(vector_from_fn(outputs.nrows(), |i| {
            let output = outputs.row(i);
            let length = norm(direct.row(i)).hypot(output.dot(&gramian.dot(&output)).max(0.0).sqrt());
            let terms = norm(&(&output * &gramian.diag().abs().sqrt()));
            Some(length.max(LEAST_SCALE * terms)).filter(|&scale| scale > 0.0).unwrap_or(1.0)
        }))
    }

    /// The tables of the kernel's `Prediction`.
    pub(super) fn prediction_tables(&self, horizon: usize) -> Result<[Vec<f64>; 4]> {
        let (closed, outputs) = self.of_state.view().split_at(Axis(0), self.of_state.ncols());
        let of_corrections = self.of_input.dot(&self.of_corrections);
        let (states, m) = (closed.nrows(), of_corrections.ncols());

        let mut responses = Array2::zeros((outputs.nrows(), horizon * m));
        let mut result = of_corrections.clone();
        for step in (0..horizon).rev() {
            let mut response = responses.slice_mut(s![.., step * m..(step + 1) * m]);
            response.zip_mut_with(&result.slice(s![states.., ..]), |slot, &x| {
                *slot = x * f64::from(x.abs() > FADED)
            });
            result = self.of_state.dot(&result.slice(s![..states, ..]));
        }

        let (mut peaks, mut tails) = (Vec::new(), Vec::new());
        for output in outputs.rows() {
            let gramian = |sign: f64| {
                let row = &output + output.dot(&closed) * sign;
                solve_stable(&closed, &matrix_from_fn((states, states), |(i, j)| row[i] * row[j]))
            };
            let (differences, sums) = (gramian(-1.0)?, gramian(1.0)?);
            peaks.extend(
                (0..states).map(|j| (differences[(j, j)].abs().sqrt() * sums[(j, j)].abs().sqrt()).sqrt()),
            );
            tails.extend(in_panels(&square_root(&differences)?.t()));
            tails.extend(in_panels(&square_root(&sums)?.t()));
        }
        let step = in_panels(&concatenate![Axis(1), self.of_state, of_corrections]);
        Ok([step, responses.into_iter().collect(), peaks, tails])
    }

    pub(super) fn anticipation(&self, problem: &ConstrainedProblem) -> Anticipation {
        let (n, root) = (self.gain.ncols(), &self.of_corrections);
        let [value, closed_transposed, push, of_input, of_loads] = [
            self.value.view(),
            self.of_state.slice(s![..n, ..n]).t(),
            (-root.dot(&problem.system.b().dot(root).t())).view(),
            self.of_input.view(),
            self.of_loads.view(),
        ]
        .map(|matrix| matrix.as_standard_layout().into_owned());
        Anticipation { value, closed_transposed, push, of_input, of_loads }
    }
}

/// The layout of the kernel's `panel_product`.
pub(super) fn in_panels(matrix: &ArrayRef2<f64>) -> Vec<f64> {
    let (rows, columns) = matrix.dim();
    let entry = |k: usize| matrix.get((k / (PANEL * columns) * PANEL + k % PANEL, k / PANEL % columns));
    (0..padded(rows) * columns).map(|k| entry(k).copied().unwrap_or(0.0)).collect()
}
