//! The order in which methods are tried.

use ndarray::ArrayRef2;

use super::diagnosis::diagnose;
use super::doubling::{double, one_step_away};
use super::equation::{Data, Equation, Solved};
use super::newton;
use crate::error::{Error, Result};
use crate::linalg::backend::{Job, Matrix, MatrixIn, Storage, in_best_storage};
use crate::linalg::modes::Time;

/// A checked equation and a guess at its solution, in the caller's units.
#[derive(Clone, Copy)]
pub(super) struct Request<'a> {
    pub(super) data: Data<'a>,
    pub(super) guess: Option<&'a ArrayRef2<f64>>,
    /// Whether the report needs its residual, which costs a few more products.
    pub(super) with_residual: bool,
}

impl Request<'_> {
    /// A verified solution in the caller's units, where it may have overflowed.
    pub(super) fn solve(self) -> Result<Solved> {
        if let Some(solved) = in_best_storage(self) {
            return Ok(solved);
        }
        let (equation, solved) = solve_hard(self.data)?;
        Ok(equation.restore(solved, self.with_residual))
    }
}

/// Where doubling starts.
#[derive(Clone, Copy)]
enum Start {
    Guess,
    Zero,
    Identity,
}

/// The fast path.
impl Job for Request<'_> {
    type Output = Option<Solved>;

    fn size(&self) -> usize {
        self.data.b.nrows().max(self.data.b.ncols())
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn run<S: Storage>(self) -> Option<Solved> {
        let equation = self.data.scaled::<S>(None);
        let size = equation.a.rows();
        for start in [Start::Guess, Start::Zero, Start::Identity] {
            let start = match (start, self.guess) {
                (Start::Guess, None) => continue,
                (Start::Guess, Some(guess)) => Some(equation.states.weight(guess)),
                (Start::Zero, _) => None,
                (Start::Identity, _) => Some(MatrixIn::identity(size)),
            };
            if let Some(candidate) = double(&equation, start.as_ref(), one_step_away(size))
                && let Some(solved) = newton::refine(&equation, candidate)
            {
                return Some(equation.restore(solved, self.with_residual));
            }
        }
        None
    }
}

/// A verified solution, with the equation in whose units it is.
#[cold]
fn solve_hard(data: Data<'_>) -> Result<(Equation, Solved)> {
    // A diagnosis that breaks down has established nothing.
    if let Ok(Some(cause)) = diagnose(data, Time::Discrete) {
        return Err(cause);
    }
    let equation: Equation = data.scaled(None);
    let (size, identity) = (equation.a.rows(), Matrix::identity(equation.a.rows()));
    let candidate = |equation: &Equation| {
        [None, Some(&identity)].into_iter().find_map(|start| double(equation, start, one_step_away(size)))
    };
    // The first units were a guess at the diagonal of P. Even a rejected candidate knows better.
    if let Some(rough) = candidate(&equation) {
        let rescaled = data.scaled(Some(equation.states.by_value(data.a, &rough)));
        if let Some(solved) = candidate(&rescaled).and_then(|rough| newton::refine(&rescaled, rough)) {
            return Ok((rescaled, solved));
        }
    }
    if let Some(solved) = Equation::solve_extended(&equation) {
        return Ok((equation, solved));
    }
    Err(Error::IllConditioned { problem: "the Riccati equation" })
}
