//! The order in which methods are tried.

use ndarray::{Array2, ArrayRef2};

use super::convergence::Tolerance;
use super::diagnosis::diagnose;
use super::doubling::double;
use super::equation::{Data, Equation, NOT_VERIFIED, Solved};
use super::{newton, warm_start};
use crate::error::Result;
use crate::linalg::backend::{Job, LARGEST_FIXED, Storage, in_best_storage, in_pool, stage};
use crate::linalg::structure::Time;

/// A checked equation, in the caller's units.
pub(super) struct RiccatiJob<'a> {
    /// By reference, since a copy of what was just written stalls a small solve.
    pub(super) data: &'a Data<'a>,
    pub(super) guess: Option<&'a ArrayRef2<f64>>,
    /// Whether the gain and the report are wanted. Its residual costs a few more products.
    pub(super) in_full: bool,
}

/// A finite solution in the caller's units.
pub(super) enum Answer {
    Value(Array2<f64>),
    Full(Solved),
}

impl RiccatiJob<'_> {
    #[inline]
    pub(super) fn solve(&self) -> Result<Answer> {
        in_best_storage(self).unwrap_or_else(|| self.solve_hard())
    }

    #[cold]
    fn solve_hard(&self) -> Result<Answer> {
        // A fixed size multiplies by inverses, which loses digits that a substitution keeps.
        if self.size() <= LARGEST_FIXED
            && let Some(answer) = in_pool(self)
        {
            return answer;
        }
        // A diagnosis that breaks down has established nothing.
        if let Ok(Some(cause)) = diagnose(*self.data, Time::Discrete) {
            return Err(cause);
        }
        let mut equations = std::iter::once(self.data.scaled(None))
            .chain(std::iter::once_with(|| self.data.scaled_as_chain()).flatten());
        let found = equations.find_map(|equation: Equation| {
            equation.in_extended_precision(None).map(|solved| (equation, solved))
        });
        let (equation, solved) = found.ok_or(NOT_VERIFIED)?;
        self.answer(&equation, solved)
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn answer<S: Storage>(&self, equation: &Equation<S>, mut solved: Solved<S>) -> Result<Answer> {
        if self.in_full {
            stage!(rare S, equation.report_residual(&mut solved))?;
        }
        equation.restore(&mut solved);
        solved.check_finite(self.in_full)?;
        let Solved { value, gain, report } = solved;
        Ok(match self.in_full {
            true => Answer::Full(Solved { value: value.stored(), gain: gain.stored(), report }),
            false => Answer::Value(value.to_array()),
        })
    }
}

/// Where the search starts.
#[derive(Clone, Copy, PartialEq)]
enum Start {
    Guess,
    Zero,
    Identity,
}

/// The fast path.
impl Job for RiccatiJob<'_> {
    type Output = Option<Result<Answer>>;

    #[inline]
    fn size(&self) -> usize {
        self.data.b.nrows().max(self.data.b.ncols())
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn run<S: Storage>(&self) -> Self::Output {
        let Self { data, guess, .. } = *self;
        // The units of a chain come first where the usual guess is wide. Should they fail, each start is tried again.
        let mut may_be_chain = !S::FIXED;
        // A fixed size gives a constant.
        let tolerance = Tolerance::one_step_away(if S::FIXED { S::SIDE } else { data.a.nrows() });
        loop {
            let mut was_chain = false;
            for &start in &[Start::Guess, Start::Zero, Start::Identity][usize::from(guess.is_none())..] {
                let mut equation = data.scaled::<S>(None);
                if const { !S::FIXED }
                    && may_be_chain
                    && equation.states.is_wide()
                    && let Some(chain) = data.scaled_as_chain()
                {
                    (equation, was_chain) = (chain, true);
                }
                let candidate = match guess {
                    Some(guess) if start == Start::Guess => {
                        stage!(rare S, warm_start::approach(&equation, guess, tolerance))
                    }
                    _ => double(&equation, start == Start::Identity, tolerance),
                };
                let Some(mut candidate) = candidate else { continue };
                if equation.states.is_far_off(&candidate) {
                    stage!(rare S, data.improve_units(&mut equation, &mut candidate));
                }
                if let Some(solved) = stage!(usual S, newton::refine(&equation, candidate, None)) {
                    return Some(self.answer(&equation, solved));
                }
            }
            was_chain.then_some(())?;
            may_be_chain = false;
        }
    }
}
