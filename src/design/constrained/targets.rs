//! The steady state of a set point, and what it costs to move away from it.

use ndarray::{Array1, Array2, Axis, concatenate, s};

use super::loop_tables::PlainLoop;
use crate::design::steady::{SteadyStates, without_rounding};
use crate::error::Result;
use crate::linalg::arrays::{Mapped, block_diagonal};
use crate::linalg::dense::{self, largest, norm};
use crate::linalg::symmetric::congruence;
use crate::model::constrained::ConstrainedProblem;

/// A steady state whose cost has less than this fraction in the states is not told apart by a set point for them.
const UNSEEN: f64 = 1e-13;
/// Moving the target costs at least this fraction of its dearest direction. Where the inputs can share the work in several
/// ways, that picks the nearest one, and moves the held outputs by as small a fraction.
const LEAST_WEIGHT: f64 = 1e-6;

/// These fields of the kernel's `Tables`.
pub(super) struct TargetTables {
    pub(super) readout: Array2<f64>,
    pub(super) map: Array2<f64>,
    pub(super) moves: Array2<f64>,
    pub(super) held_fractions: Array1<f64>,
}

impl TargetTables {
    pub(super) fn new(problem: &ConstrainedProblem, plain: &PlainLoop) -> Result<Self> {
        let (n, m) = problem.system.b().dim();
        let steady =
            SteadyStates::new(&problem.system, &plain.gain, &plain.of_corrections, &problem.into_state)?;
        let own = Array2::eye(problem.outputs.ncols()).slice_move(s![..n + m, ..]);
        let rates = Array2::zeros((problem.limited_rates(), own.ncols()));
        let quantities = concatenate![Axis(0), own.slice(s![n.., ..]), rates, problem.outputs]
            / plain.scales.view().insert_axis(Axis(1));
        let target = steady.of(&concatenate![Axis(0), own, quantities].slice(s![.., ..-1]));

        // A set point for the state stands for the few combinations of it that the steady states and Q tell apart.
        let (held, of_set_point) = match &problem.held {
            Some(held) => (held.slice(s![.., ..-1]).to_owned(), Array2::eye(held.nrows())),
            None => {
                let weighted = steady.state().slice(s![.., ..m]).t().dot(problem.cost.q());
                let (fractions, directions) =
                    dense::eigh(&congruence(problem.cost.q(), &steady.state().slice(s![.., ..m])))?;
                let seen: Vec<usize> = (0..m).filter(|&j| fractions[j] > UNSEEN).collect();
                let combinations = directions.select(Axis(1), &seen).t().dot(&weighted);
                (combinations.dot(&own.slice(s![..n, ..-1])), combinations)
            }
        };
        let choice = steady.choice(&held)?;
        let of_aim = choice.dot(&block_diagonal(&of_set_point, &Array2::eye(problem.into_state.ncols())));

        // A move of the target costs what Q charges for the steady state of the set point that it then holds.
        let held_state = steady.state().dot(&choice.slice(s![.., ..held.nrows()]));
        let moved_state = held_state.dot(&steady.of(&held).slice(s![.., ..m]));
        let (weights, directions) = dense::eigh(&congruence(problem.cost.q(), &moved_state))?;
        let least = Some(LEAST_WEIGHT * largest(&weights)).filter(|&least| least > 0.0).unwrap_or(1.0);
        let floored = weights.mapped(|weight| weight.max(least));
        let mut moves = target.slice(s![.., ..m]).dot(&(directions / floored.sqrt()));
        let longest = moves.rows().into_iter().skip(n + m).map(norm).fold(0.0, f64::max);
        moves /= if longest > 0.0 { longest } else { 1.0 };

        let held_signals = problem.held.clone().unwrap_or_else(|| own.slice(s![..n, ..]).to_owned());
        let readings = concatenate![Axis(0), quantities, held_signals];
        let [of_state, of_input, _] = problem.parts(&readings);
        Ok(Self {
            readout: concatenate![Axis(1), of_state, of_input, readings.slice(s![.., -1..])],
            map: without_rounding(target.dot(&of_aim), &target.abs().dot(&of_aim.abs())),
            moves,
            held_fractions: weights / floored,
        })
    }
}
