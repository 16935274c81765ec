//! The same computation in ever more digits, until two runs agree.
//!
//! This is the last resort of the solvers, and the whole method of the designs that have no residual to check.
//! Rounding errors shrink with the precision. So once a run agrees with the one before it to six to eight digits, it has
//! more than `f64` can hold. Every sum is disturbed in its last place, as in Vignes' CESTAC method
//! (Mathematics and Computers in Simulation 35, 1993). Otherwise two runs could lose the same small term beside a
//! large one, cancel the large one exactly, and agree on a wrong answer. No two precisions have the same noise, since
//! noise that swamps a term can decide a result by its ratios alone.

mod big_float;
mod matrices;
#[cfg(test)]
mod tests;
mod underflow;

use ndarray::{Array2, ArrayRef2, array};

use self::matrices::BigMatrix;
pub(crate) use super::backend::Expansion;
use super::backend::dense::{largest, norm};
use super::scaling::ratio;

/// The relative error that the finer of two runs may have. They must agree to this over their [`Rung::gain`], which
/// is six digits or more, and so enough for errors to be proportional to the unit of rounding.
const ERROR: f64 = 1e-16;
/// A problem that needs so many bits has terms on many scales. Two runs may both lose one whose whole effect is below
/// those digits, so they must agree to the second figure while a finer run is affordable.
const STRICT_FROM: i32 = 190;
const STRICT: f64 = 2e-15;
/// The floor under the logarithm of a divisor's determinant. With six digits of agreement it leaves that a percent.
const DIVISOR_FLOOR: f64 = 1e4;
/// Below this, `f64` and its expansions lose digits to underflow.
const UNDERFLOW: f64 = f64::MIN_POSITIVE / f64::EPSILON;

/// Matrix arithmetic in some precision.
pub(crate) trait Arithmetic: Clone {
    /// The bits of the significand.
    const BITS: i32;

    fn exact(matrix: &ArrayRef2<f64>) -> Self;
    fn rounded(&self) -> Array2<f64>;
    fn transposed(&self) -> Self;
    fn times(&self, right: &Self) -> Self;
    /// self + `sign` · other, for a sign of ±1, disturbed in its last place.
    fn combined(&self, sign: f64, other: &Self) -> Self;
    /// The inverse and ln |det|, unless the matrix is singular in this precision.
    fn inverse_and_volume(&self) -> Option<(Self, f64)>;

    fn inverse(&self) -> Option<Self> {
        Some(self.inverse_and_volume()?.0)
    }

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

impl Figure {
    /// From the `volume` of a matrix that is inverted.
    ///
    /// Noise that swamps a divisor can give the same quotient at any level, as when it makes one of two precise sensors
    /// seem perfect. So a divisor must have some digits of its own, as CESTAC asks too. The determinant shows that for
    /// every direction, in any units.
    pub(crate) fn of_divisor(volume: f64) -> Self {
        Self { value: array![[volume]], floor: DIVISOR_FLOOR }
    }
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

/// Figures with their relative errors.
type Agreed = Vec<(Array2<f64>, f64)>;

/// One precision.
struct Rung<C> {
    run: fn(&C) -> Option<Vec<Figure>>,
    bits: i32,
    /// The most multiplications that a run may take: a few seconds' worth.
    budget: f64,
}

impl<C: Computation> Rung<C> {
    fn of<M: Arithmetic>(budget: f64) -> Self {
        Self { run: C::run::<M>, bits: M::BITS, budget }
    }

    /// Its error over that of a coarser run. It leaves room for that one to have been lucky by a factor of 10⁵.
    fn gain(&self, coarser: &Self) -> f64 {
        (1e5 * 0.5_f64.powi(self.bits - coarser.bits)).max(1e-10)
    }
}

/// The finer figures, if each agrees with the coarser one. `is_last` says that no run in
/// more digits could tell a tiny figure from zero.
fn agreed(coarse: &[Figure], fine: &[Figure], gain: f64, is_last: bool) -> Option<Agreed> {
    let figure = |(coarse, fine): (&Figure, &Figure)| {
        let (size, change) = (norm(&fine.value), norm(&(&fine.value - &coarse.value)));
        // What shrinks with the rounding, below its floor or still in the last run, is rounding about zero.
        if size < gain * change && (is_last || gain * change <= ERROR * fine.floor) {
            return Some((Array2::zeros(fine.value.dim()), 0.0));
        }
        let error = gain * ratio(change, size + fine.floor + UNDERFLOW);
        (error <= ERROR && size.is_finite()).then(|| (fine.value.clone(), error))
    };
    coarse.iter().zip(fine).map(figure).collect()
}

/// The figures of the first run that agrees with the one before it.
pub(crate) fn settle<C: Computation>(computation: &C) -> Option<Agreed> {
    let ladder = [
        Rung::of::<Expansion<1>>(f64::INFINITY),
        Rung::of::<Expansion<2>>(f64::INFINITY),
        Rung::of::<Expansion<3>>(1e10),
        Rung::of::<Expansion<4>>(5e9),
        Rung::of::<BigMatrix<4>>(5e8),
        Rung::of::<BigMatrix<8>>(1e8),
        Rung::of::<BigMatrix<16>>(1e7),
    ];
    let work = computation.work();
    let rungs = &ladder[..ladder.partition_point(|rung| work <= rung.budget)];
    let mut last = (rungs[0].run)(computation);
    for (index, (coarser, rung)) in rungs.iter().zip(&rungs[1..]).enumerate() {
        let (figures, has_underflowed) = underflow::noticed(|| (rung.run)(computation));
        if let (Some(coarse), Some(fine)) = (&last, &figures) {
            let (gain, is_top) = (rung.gain(coarser), index + 2 == rungs.len());
            let agrees = |coarse: &[Figure]| agreed(coarse, fine, gain, is_top && rung.bits >= 512);
            let is_close = |all: &Agreed| {
                is_top || rung.bits < STRICT_FROM || all.iter().all(|(_, error)| *error <= gain * STRICT)
            };
            let survives = || agrees(&underflow::disturbed(|| (coarser.run)(computation))?);
            if let Some(all) =
                agrees(coarse).filter(is_close).filter(|_| !has_underflowed || survives().is_some())
            {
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
