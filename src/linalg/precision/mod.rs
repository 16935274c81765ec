//! The same computation in ever more digits, until two runs agree.
//!
//! This is the last resort of the solvers, and the whole method of the designs that have no residual to check.
//! Rounding errors shrink with the precision. So once a run agrees with the one before it to six digits, it has
//! more than `f64` can hold. Every sum is disturbed in its last place, as in Vignes' CESTAC method
//! (Mathematics and Computers in Simulation 35, 1993). Otherwise two runs could lose the same small term beside a
//! large one, cancel the large one exactly, and agree on a wrong answer.

mod big_float;
mod matrices;

use ndarray::{Array2, ArrayRef2};

use self::matrices::BigMatrix;
use super::backend::DoubleDouble;
use super::backend::dense::{largest, norm};
use super::scaling::ratio;

/// The relative difference up to which two runs agree. It is small enough for errors to be proportional to the
/// unit of rounding.
const AGREEMENT: f64 = 1e-6;
/// Each precision has a unit of rounding below 10⁻¹⁵ of the last one's. This leaves room for a lucky last run.
const GAIN: f64 = 1e-10;
/// Below this, `f64` and double-double lose digits to underflow.
const UNDERFLOW: f64 = f64::MIN_POSITIVE / f64::EPSILON;
/// The most multiplications that a run in 256, 512 and 1,024 bits may take: a few seconds' worth, and then less.
const BUDGETS: [f64; 3] = [5e8, 2e7, 2e6];

/// Matrix arithmetic in some precision.
pub(crate) trait Arithmetic: Sized {
    /// The bits of the significand.
    const BITS: i32;

    fn exact(matrix: &ArrayRef2<f64>) -> Self;
    fn rounded(&self) -> Array2<f64>;
    fn transposed(&self) -> Self;
    fn times(&self, right: &Self) -> Self;
    /// self + `sign` · other, for a sign of ±1, disturbed in its last place.
    fn combined(&self, sign: f64, other: &Self) -> Self;
    /// `None` if the matrix is singular in this precision.
    fn inverse(&self) -> Option<Self>;

    fn plus(&self, other: &Self) -> Self {
        self.combined(1.0, other)
    }

    fn minus(&self, other: &Self) -> Self {
        self.combined(-1.0, other)
    }

    /// outerᵀ · self · outer.
    fn through(&self, outer: &Self) -> Self {
        outer.transposed().times(&self.times(outer))
    }

    /// `factor` · self.
    fn scaled(&self, rows: usize, factor: f64) -> Self {
        Self::exact(&(Array2::eye(rows) * factor)).times(self)
    }

    fn identity(size: usize) -> Self {
        Self::exact(&Array2::eye(size))
    }

    /// The largest magnitude, or `None` past the range of `f64`.
    fn size(&self) -> Option<f64> {
        Some(largest(&self.rounded())).filter(|size| size.is_finite())
    }
}

/// A result on which two runs must agree, relative to its norm plus `floor`.
pub(crate) struct Figure {
    pub(crate) value: Array2<f64>,
    pub(crate) floor: f64,
}

impl From<Array2<f64>> for Figure {
    fn from(value: Array2<f64>) -> Self {
        Self { value, floor: 0.0 }
    }
}

/// A computation written once for every precision.
pub(crate) trait Computation {
    /// About how many multiplications a run takes.
    fn work(&self) -> f64;
    /// `None` if it breaks down in this precision.
    fn run<M: Arithmetic>(&self) -> Option<Vec<Figure>>;
}

/// The figures of the first run that agrees with the one before it, each with its relative error.
pub(crate) fn settle<C: Computation>(computation: &C) -> Option<Vec<(Array2<f64>, f64)>> {
    let runs = [
        C::run::<Array2<f64>>,
        C::run::<DoubleDouble>,
        C::run::<BigMatrix<4>>,
        C::run::<BigMatrix<8>>,
        C::run::<BigMatrix<16>>,
    ];
    let affordable = 2 + BUDGETS.iter().filter(|&&budget| computation.work() <= budget).count();
    let mut last: Option<Vec<Figure>> = None;
    for (rung, run) in runs[..affordable].iter().enumerate() {
        let figures = run(computation);
        if let (Some(coarse), Some(fine)) = (&last, &figures) {
            let agreed = |(coarse, fine): (&Figure, &Figure)| {
                let (size, change) = (norm(&fine.value), norm(&(&fine.value - &coarse.value)));
                // What shrinks with the rounding, below its floor or still in the last run, is rounding about zero.
                let is_last = rung + 1 == affordable && rung >= 3;
                if size < GAIN * change && (is_last || change <= AGREEMENT * fine.floor) {
                    return Some((Array2::zeros(fine.value.dim()), 0.0));
                }
                let distance = ratio(change, size + fine.floor + UNDERFLOW);
                (distance <= AGREEMENT && size.is_finite()).then(|| (fine.value.clone(), GAIN * distance))
            };
            if let Some(all) = coarse.iter().zip(fine).map(agreed).collect() {
                return Some(all);
            }
        }
        last = figures;
    }
    None
}

/// [`settle`], for a computation with a fixed number of figures.
pub(crate) fn settled<const K: usize>(computation: &impl Computation) -> Option<[(Array2<f64>, f64); K]> {
    settle(computation)?.try_into().ok()
}
