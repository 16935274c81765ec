//! The steady state and input that hold a set point against the loads.

use ndarray::{Array2, ArrayRef2, Axis, concatenate, s};

use super::ServoModel;
use crate::error::{Error, Result};
use crate::linalg::dense::{self, norm};
use crate::model::OutputModel;
use crate::runtime::SetPointMap;

/// A steady response below this fraction of its terms is the rounding of a zero at 1.
const CANCELLED: f64 = 1e-12;

/// How [d; v], the loads and the measured disturbances, enter x⁺ and the true values of the held outputs.
pub(super) struct Disturbances {
    pub(super) into_state: Array2<f64>,
    pub(super) into_held: Array2<f64>,
}

impl ServoModel {
    pub(super) fn disturbances(&self) -> Disturbances {
        let (n, model) = (self.states, &self.augmented);
        let mut of_loads = model.output().slice(s![.., n..]).to_owned();
        of_loads
            .columns_mut()
            .into_iter()
            .zip(&self.is_bias)
            .filter(|(_, is_bias)| **is_bias)
            .for_each(|(mut column, _)| column.fill(0.0));
        let of_measured = model.system().b().slice(s![..n, ..]).select(Axis(1), &self.measured);
        let into_outputs =
            concatenate![Axis(1), of_loads, model.feedthrough().select(Axis(1), &self.measured)];
        Disturbances {
            into_state: concatenate![Axis(1), model.system().a().slice(s![..n, n..]), of_measured],
            into_held: into_outputs.select(Axis(0), &self.held),
        }
    }

    /// The target as a map of [r; d; v], for the commanded `plant` under a stabilizing `gain`.
    ///
    /// Under u = −Kx + `basis` · w, the steady state is linear in w. Where there is a choice, it takes the shortest w.
    pub(super) fn targets(
        &self,
        plant: &OutputModel,
        gain: &ArrayRef2<f64>,
        basis: &Array2<f64>,
    ) -> Result<SetPointMap> {
        let (system, held, m) = (plant.system(), self.held.len(), plant.input_dim());
        let refuse = |cause: &str| Error::NoUniqueSolution { cause: cause.into() };
        if held > m {
            return Err(refuse("there are more outputs to hold than inputs"));
        }
        let Disturbances { into_state, into_held } = self.disturbances();
        let (output, direct) =
            (plant.output().select(Axis(0), &self.held), plant.feedthrough().select(Axis(0), &self.held));

        // The steady state, input and held outputs as maps of [w; d; v].
        let balance = Array2::eye(self.states) - system.closed_loop(gain)?;
        let state = dense::solve(&balance, &concatenate![Axis(1), system.b().dot(basis), into_state])
            .ok_or(Error::IllConditioned { problem: "the steady state of the closed loop" })?;
        let mut input = -gain.dot(&state);
        input.slice_mut(s![.., ..m]).scaled_add(1.0, basis);
        let reached = output.dot(&state) + direct.dot(&input);
        let (by_input, by_disturbances) = reached.view().split_at(Axis(1), m);

        let terms = output.abs().dot(&state.slice(s![.., ..m]).abs())
            + direct.abs().dot(&input.slice(s![.., ..m]).abs());
        let is_reached = (0..held).all(|j| norm(by_input.row(j)) > CANCELLED * norm(terms.row(j)));
        let wanted = concatenate![Axis(1), Array2::eye(held), -(into_held + by_disturbances)];
        let choice = shortest_solution(&by_input, &wanted).filter(|_| is_reached);
        let choice = choice.ok_or_else(|| {
            refuse("the plant has a zero at 1, so the inputs cannot hold some of the set points")
        })?;

        let of_target = |map: &Array2<f64>| {
            let mut total = map.slice(s![.., ..m]).dot(&choice);
            total.slice_mut(s![.., held..]).scaled_add(1.0, &map.slice(s![.., m..]));
            total
        };
        let output = Array2::zeros((choice.ncols(), self.states));
        Ok(SetPointMap { output, state: of_target(&state), input: of_target(&input) })
    }
}

/// The shortest X with `matrix` · X = `right`, unless the rows are dependent.
fn shortest_solution(matrix: &ArrayRef2<f64>, right: &Array2<f64>) -> Option<Array2<f64>> {
    if right.is_empty() {
        return Some(Array2::zeros((matrix.ncols(), right.ncols())));
    }
    let gram = matrix.dot(&matrix.t());
    let first = matrix.t().dot(&dense::solve(&gram, right)?);
    // One correction wins back the digits that squaring the matrix has lost.
    let correction = matrix.t().dot(&dense::solve(&gram, &(right - matrix.dot(&first)))?);
    Some(first + correction)
}
