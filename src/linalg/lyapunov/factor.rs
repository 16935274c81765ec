//! The Cholesky factor of a Gramian: by Smith iteration on the factor, or from a Gramian of 32 digits.

use ndarray::{Array2, ArrayRef2, Axis, concatenate};

use super::extended::{powers, series, series_work};
use crate::error::{Error, Result};
use crate::linalg::arrays::Mapped;
use crate::linalg::cayley::{bilinear, shift_for};
use crate::linalg::dense::{self, norm};
use crate::linalg::precision::{Breakdown, Precise, Precision, Quantity, settle};
use crate::linalg::structure::Time;

/// The relative error up to which the factor must give the verified Gramian.
const AGREEMENT: f64 = 1e-12;
/// A pivot below this fraction of its diagonal entry is the rounding of double-double.
const LEAST_PIVOT: f64 = 1e-30;

/// The upper triangular R, with no negative diagonal entry, for which RᵀR is the `gramian` of (A, `output`). Its small
/// singular values keep twice the digits that a factor of the rounded Gramian would leave them.
pub(crate) fn gramian_factor(
    a: &ArrayRef2<f64>,
    output: &ArrayRef2<f64>,
    time: Time,
    gramian: &Array2<f64>,
) -> Result<Array2<f64>> {
    let pair = ObservedPair { a, output, time, gramian };
    let agrees =
        |factor: &Array2<f64>| norm(&(factor.t().dot(factor) - gramian)) <= AGREEMENT * norm(gramian);
    let factor = pair.by_stacking().filter(agrees).or_else(|| pair.by_elimination().filter(agrees));
    let factor = factor.ok_or(Error::IllConditioned { problem: "the Gramian's factor" })?;
    Ok(&factor * &factor.diag().mapped(|x| if x < 0.0 { -1.0 } else { 1.0 }).insert_axis(Axis(1)))
}

/// A pair (A, output) with its verified Gramian.
struct ObservedPair<'a> {
    a: &'a ArrayRef2<f64>,
    output: &'a ArrayRef2<f64>,
    time: Time,
    gramian: &'a Array2<f64>,
}

/// A discrete pair whose Gramian, times `weight`, is the one sought.
struct DiscretePair {
    a: Precise,
    output: Precise,
    weight: f64,
}

impl ObservedPair<'_> {
    fn discrete(&self, precision: Precision) -> Result<DiscretePair, Breakdown> {
        let (a, output) = (precision.exact(self.a), precision.exact(self.output));
        if self.time == Time::Discrete {
            return Ok(DiscretePair { a, output, weight: 1.0 });
        }
        let shift = shift_for(self.a).ok_or(Breakdown::Singular)?;
        let (inverse, transform) = bilinear(&a, shift)?;
        Ok(DiscretePair { a: transform, output: output * inverse, weight: 2.0 * shift })
    }

    /// Each level stacks R on R · A^(2ᵏ) and takes the triangle of that. The powers are kept in double-double.
    fn by_stacking(&self) -> Option<Array2<f64>> {
        let DiscretePair { a, output, weight } = self.discrete(Precision::DoubleDouble).ok()?;
        let first = concatenate![Axis(0), output.rounded() * weight.sqrt(), Array2::zeros(self.a.dim())];
        let mut factor = dense::qr_triangle(&first).ok()?;
        for power in powers(a) {
            let later = (Precision::DoubleDouble.exact(&factor) * power.ok()?).rounded();
            factor = dense::qr_triangle(&concatenate![Axis(0), factor, later]).ok()?;
        }
        Some(factor)
    }

    /// The Gramian to 32 digits.
    fn double_double_gramian(&self) -> Result<Precise, Breakdown> {
        let rounding_error = settle(series_work(self.a.nrows()), &|run| {
            let DiscretePair { a, output, weight } = self.discrete(run.precision())?;
            let gramian = series(a, (output.t() * &output).scaled(weight), run)?;
            Ok(Quantity::of(&(gramian - run.exact(self.gramian)))
                .with_floor(f64::EPSILON * norm(self.gramian)))
        })?;
        Ok(Precision::DoubleDouble.exact(self.gramian).plus_undisturbed(&rounding_error.value))
    }

    /// Takes one Schur complement after another from that Gramian, at its largest pivot. It serves where the powers grow
    /// so much that they magnify the rounding of R.
    fn by_elimination(&self) -> Option<Array2<f64>> {
        let n = self.a.nrows();
        let mut rest = self.double_double_gramian().ok()?;
        let diagonal = rest.rounded().into_diag();
        let mut rows = Array2::zeros((n, n));
        let mut open: Vec<usize> = (0..n).filter(|&i| diagonal[i] > 0.0).collect();
        for mut row in rows.rows_mut() {
            let rounded = rest.rounded();
            let pivot = |i: usize| rounded[(i, i)] / diagonal[i];
            open.retain(|&i| pivot(i) > LEAST_PIVOT);
            let Some(&best) = open.iter().max_by(|&&i, &&j| pivot(i).total_cmp(&pivot(j))) else { break };
            row.assign(&(&rounded.row(best) / rounded[(best, best)].sqrt()));
            let corner = rest.block(best..best + 1, best..best + 1);
            rest = &rest - corner.inverse().ok()?.congruence(&rest.block(best..best + 1, 0..n));
            open.retain(|&i| i != best);
        }
        dense::qr_triangle(&rows).ok()
    }
}
