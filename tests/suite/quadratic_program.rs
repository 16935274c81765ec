//! An independent reference for the regulator under limits: the inputs of a fixed horizon as the unknowns of one dense
//! quadratic program, solved by a primal–dual interior-point method.

use lqr_pi::ndarray::{Array1, Array2, Axis, concatenate, s};
use lqr_pi::{Cost, Limits, LinearSystem, dlqr};

use crate::common::{Matrix, eye, solve};

/// Each limit is a table with a row of lower limits and one of upper limits.
#[derive(Clone)]
pub struct Limited {
    pub system: LinearSystem,
    pub cost: Cost,
    pub inputs: Matrix,
    pub rates: Array1<f64>,
    pub output: Matrix,
    pub outputs: Matrix,
}

impl Limited {
    pub fn limits(&self) -> Limits {
        Limits::new().inputs(&self.inputs.row(0), &self.inputs.row(1)).rates(&self.rates).outputs(
            &self.output,
            &self.outputs.row(0),
            &self.outputs.row(1),
        )
    }

    /// The best inputs from `start`, one step to a row, if the plain gain follows them. Each row of `known` has a step's
    /// target [x; u], and then its load. Both are zero past the last row.
    pub fn best_inputs(&self, start: &Array1<f64>, steps: usize, known: &Matrix) -> Option<Matrix> {
        let (n, m) = self.system.b().dim();
        let size = steps * m;
        // Every signal is a map of the inputs and of one.
        let constant = |values: &Array1<f64>| {
            concatenate![Axis(1), Array2::zeros((values.len(), size)), values.view().insert_axis(Axis(1))]
        };
        let (mut state, mut last) = (constant(start), Array2::zeros((m, size + 1)));
        let mut weight = Matrix::zeros((size + 1, size + 1));
        let mut rows = Array2::zeros((0, size + 1));
        let mut keep = |signal: &Matrix, bounds: &Matrix| {
            for ((side, i), &bound) in bounds.indexed_iter().filter(|(_, bound)| bound.is_finite()) {
                let mut row = signal.row(i).to_owned();
                row[size] -= bound;
                rows.push_row((row * if side == 0 { 1.0 } else { -1.0 }).view()).unwrap();
            }
        };
        for k in 0..steps {
            let known = if k < known.nrows() { known.row(k).to_owned() } else { Array1::zeros(2 * n + m) };
            let input = eye(size + 1).slice_move(s![k * m..(k + 1) * m, ..]);
            let error = concatenate![Axis(0), state, input] - constant(&known.slice(s![..n + m]).to_owned());
            weight += &error.t().dot(&self.cost.weight().dot(&error));
            state = self.system.a().dot(&state)
                + self.system.b().dot(&input)
                + constant(&known.slice(s![n + m..]).to_owned());
            keep(&input, &self.inputs);
            keep(&(&input - &last), &lqr_pi::ndarray::stack![Axis(0), -&self.rates, self.rates]);
            keep(&self.output.dot(&state), &self.outputs);
            last = input;
        }
        weight += &state.t().dot(&dlqr(&self.system, &self.cost).unwrap().value().dot(&state));
        Some(minimize(&weight, &rows)?.into_shape_with_order((steps, m)).unwrap())
    }
}

/// The u that minimises [u; 1]ᵀ · `weight` · [u; 1] where `rows` · [u; 1] ≥ 0. `None` if it does not converge.
fn minimize(weight: &Matrix, rows: &Matrix) -> Option<Array1<f64>> {
    let (hessian, slope) = (weight.slice(s![..-1, ..-1]), weight.slice(s![..-1, -1]));
    let (normals, offsets) = (rows.slice(s![.., ..-1]), rows.slice(s![.., -1]));
    let mut unknowns = Array1::<f64>::zeros(slope.len());
    let (mut slacks, mut multipliers) =
        (Array1::<f64>::ones(offsets.len()), Array1::<f64>::ones(offsets.len()));
    for _ in 0..70 {
        let gap = slacks.dot(&multipliers) / offsets.len() as f64;
        let infeasibility: Array1<f64> = normals.dot(&unknowns) + offsets - &slacks;
        if gap < 1e-12 && infeasibility.iter().all(|miss| miss.abs() < 1e-10) {
            return Some(unknowns);
        }
        let (ratios, centred) = (&multipliers / &slacks, 0.15 * gap / &slacks);
        let matrix = normals.t().dot(&(&normals * &ratios.view().insert_axis(Axis(1)))) + hessian;
        let right = normals.t().dot(&(&centred - &ratios * &infeasibility)) - hessian.dot(&unknowns) - slope;
        let step = solve(&matrix, &right.insert_axis(Axis(1))).remove_axis(Axis(1));
        let slack_step: Array1<f64> = normals.dot(&step) + infeasibility;
        let multiplier_step: Array1<f64> = centred - &multipliers - &ratios * &slack_step;
        let moves = slacks.iter().zip(&slack_step).chain(multipliers.iter().zip(&multiplier_step));
        let length = moves
            .filter(|(_, step)| **step < 0.0)
            .fold(1.0, |length, (value, step)| f64::min(length, -0.99 * value / step));
        unknowns.scaled_add(length, &step);
        slacks.scaled_add(length, &slack_step);
        multipliers.scaled_add(length, &multiplier_step);
    }
    None
}
