//! Rising precision: the same computation in ever more digits, until two runs agree.
//!
//! This is the last resort of the solvers, and the whole method of the designs that have no residual to check. Write
//! the computation once, as a closure on [`Precise`] matrices, and pass it to [`settle`].
//!
//! Rounding errors shrink with the precision. So once a run agrees with the one before it to six or more digits, it has
//! more than `f64` can hold. Every sum is disturbed in its last place, as in Vignes' CESTAC method
//! (Mathematics and Computers in Simulation 35, 1993). Otherwise two runs could lose the same small term beside a
//! large one, cancel the large one exactly, and agree on a wrong answer. No two precisions have the same noise, since
//! noise that swamps a term can decide a result by its ratios alone.

mod agreement;
mod arithmetic;
mod big_float;
mod formula;
mod matrix;
mod results;
#[cfg(test)]
mod tests;
mod underflow;

pub(crate) use self::agreement::{Run, settle};
pub(crate) use self::formula::{Factors, Loop};
pub(crate) use self::matrix::{Precise, Precision};
pub(crate) use self::results::{Breakdown, InBothUnits, Quantity, Results};

/// A value that cancels to below this fraction of its terms counts as zero.
pub(crate) const CANCELLED: f64 = 1e-15;
/// Below this, `f64` and its expansions lose digits to underflow.
pub(crate) const UNDERFLOW: f64 = f64::MIN_POSITIVE / f64::EPSILON;
