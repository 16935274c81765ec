//! The steady states of a loop, and the one that holds a set point.

use ndarray::{Array2, ArrayRef2, ArrayView2, Axis, concatenate, s};

use crate::error::{Error, Result};
use crate::linalg::dense::{self, norm};
use crate::model::LinearSystem;

/// A steady response below this fraction of its terms is the rounding of a zero at 1.
const CANCELLED: f64 = 1e-12;
/// An entry below this fraction of its terms is the rounding of a zero, as is the speed of a mass at rest.
const ROUNDING: f64 = 64.0 * f64::EPSILON;

/// Under u = −Kx + basis · w and constant loads d, the steady state is linear in [w; d].
pub(super) struct SteadyStates {
    /// [x; u; d] as a map of [w; d].
    map: Array2<f64>,
    states: usize,
    inputs: usize,
}

impl SteadyStates {
    /// For a stabilizing `gain`, and loads that enter x⁺ through `into_state`.
    pub(super) fn new(
        system: &LinearSystem,
        gain: &ArrayRef2<f64>,
        basis: &Array2<f64>,
        into_state: &Array2<f64>,
    ) -> Result<Self> {
        let ((n, m), loads) = (system.b().dim(), into_state.ncols());
        let balance = Array2::eye(n) - system.closed_loop(gain)?;
        let drive = concatenate![Axis(1), system.b().dot(basis), *into_state];
        let both = dense::solve(&balance, &concatenate![Axis(1), drive, Array2::eye(n)])
            .ok_or(Error::IllConditioned { problem: "the steady state of the closed loop" })?;
        let (state, inverse) = both.view().split_at(Axis(1), m + loads);
        let loop_terms = Array2::eye(n) + system.a().abs() + system.b().abs().dot(&gain.abs());
        let state_terms = inverse.abs().dot(&loop_terms.dot(&state.abs()));
        let mut input = -gain.dot(&state);
        input.slice_mut(s![.., ..m]).scaled_add(1.0, basis);

        let input = without_rounding(input, &gain.abs().dot(&state_terms));
        let state = without_rounding(state.to_owned(), &state_terms);
        let map = concatenate![Axis(0), state, input, Array2::eye(m + loads).slice(s![m.., ..])];
        Ok(Self { map, states: n, inputs: m })
    }

    pub(super) fn state(&self) -> ArrayView2<'_, f64> {
        self.map.slice(s![..self.states, ..])
    }

    pub(super) fn input(&self) -> ArrayView2<'_, f64> {
        self.map.slice(s![self.states..self.states + self.inputs, ..])
    }

    /// Some `signals`, which are a map of [x; u; d], as a map of [w; d].
    pub(super) fn of(&self, signals: &ArrayRef2<f64>) -> Array2<f64> {
        without_rounding(signals.dot(&self.map), &signals.abs().dot(&self.map.abs()))
    }

    /// [w; d] as a map of [r; d], for the shortest w that brings the `held` signals to the set point r.
    pub(super) fn choice(&self, held: &ArrayRef2<f64>) -> Result<Array2<f64>> {
        let (count, m) = (held.nrows(), self.inputs);
        let refuse = |cause: &str| Error::NoUniqueSolution { cause: cause.into() };
        if count > m {
            return Err(refuse("there are more outputs to hold than inputs"));
        }
        let reached = self.of(held);
        let (by_input, by_loads) = reached.view().split_at(Axis(1), m);
        let terms = held.abs().dot(&self.map.slice(s![.., ..m]).abs());
        let is_reached = (0..count).all(|j| norm(by_input.row(j)) > CANCELLED * norm(terms.row(j)));
        let wanted = concatenate![Axis(1), Array2::eye(count), -&by_loads];
        let pushes = shortest_solution(&by_input, &wanted).filter(|_| is_reached);
        let pushes = pushes.ok_or_else(|| {
            refuse("the plant has a zero at 1, so the inputs cannot hold some of the set points")
        })?;
        Ok(concatenate![Axis(0), pushes, Array2::eye(wanted.ncols()).slice(s![count.., ..])])
    }
}

/// Makes each entry zero that is only the rounding of its `terms`.
pub(super) fn without_rounding(mut values: Array2<f64>, terms: &Array2<f64>) -> Array2<f64> {
    values.zip_mut_with(terms, |value, terms| *value *= f64::from(value.abs() > ROUNDING * terms));
    values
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
