//! Matrix arithmetic in 53, 104, 147, 190 and 64 N bits.

use std::ops::Range;

use ndarray::{Array1, Array2, ArrayRef2};

use super::big_float::BigFloat;
use super::underflow;
use crate::linalg::arrays::{Mapped, matrix_from_fn};
use crate::linalg::backend::dense;
use crate::linalg::backend::{Expansion, Matrix};

/// What [`Precise`](super::Precise) needs of each precision.
pub(super) trait Arithmetic: Clone {
    /// The bits of the significand.
    const BITS: i32;

    fn exact(matrix: &ArrayRef2<f64>) -> Self;
    fn dim(&self) -> (usize, usize);
    fn rounded(&self) -> Array2<f64>;
    fn block(&self, rows: Range<usize>, columns: Range<usize>) -> Self;
    /// self + `sign` · other, for a sign of ±1.
    fn sum(&self, sign: f64, other: &Self) -> Self;
    /// The same, with noise in its last place.
    fn disturbed_sum(&self, sign: f64, other: &Self) -> Self;
    fn disturbed_product(&self, right: &Self) -> Self;
    /// The inverse and ln |det|, unless the matrix is singular in this precision.
    fn inverse_and_log_determinant(&self) -> Option<(Self, f64)>;
}

/// Bits with no pattern, from an entry, its place and its `words`: the finalizer of SplitMix64.
fn noise(bits: u64, (i, j): (usize, usize), words: usize) -> u64 {
    let place = (words as u64) << 48 | (i as u64) << 24 | j as u64;
    let mixed = bits.wrapping_add(place.wrapping_mul(0x9e37_79b9_7f4a_7c15));
    let mixed = (mixed ^ mixed >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let mixed = (mixed ^ mixed >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
    mixed ^ mixed >> 31
}

/// The factors on the rows and columns in which a matrix is inverted. Every precision must pivot in the same units, or
/// a finer run could lose more digits than the coarser one that it is compared with.
fn pivoting_units(matrix: &Array2<f64>) -> [Array1<f64>; 2] {
    let (scaled, units) = dense::equilibrated(matrix);
    let is_usable =
        dense::largest(&scaled).is_finite() && units.iter().flatten().all(|factor| factor.is_normal());
    if is_usable { units } else { units.map(|factors| Array1::ones(factors.len())) }
}

/// By an elimination in those units. `scaled` multiplies rows and columns by powers of two.
fn invert<M: Arithmetic>(
    matrix: &M,
    scaled: impl Fn(&M, &Array1<f64>, &Array1<f64>) -> M,
    eliminate: impl FnOnce(M) -> Option<(M, f64)>,
) -> Option<(M, f64)> {
    let [rows, columns] = pivoting_units(&matrix.rounded());
    let (inverse, log_determinant) = eliminate(scaled(matrix, &rows, &columns))?;
    // Within its own rounding of a singular matrix, noise would stand in for what is lost.
    let condition = dense::norm(&inverse.rounded()) * 8.0 * rows.len() as f64;
    (condition < 2_f64.powi(M::BITS.min(f64::MAX_EXP) - 1)).then_some(())?;
    let of_units: f64 = rows.iter().chain(&columns).map(|factor| factor.ln()).sum();
    Some((scaled(&inverse, &columns, &rows), log_determinant - of_units))
}

/// The fraction by which a result is disturbed: two units in its last place.
fn last_place<M: Arithmetic>() -> f64 {
    0.5_f64.powi(M::BITS - 2)
}

/// With one part, each sum and product is disturbed by a rounding of its terms. A rounding of itself takes so few values
/// that two copies of a large term would often still cancel exactly, and hide that the next precision has lost all its
/// digits there.
impl<const N: usize> Arithmetic for Expansion<N> {
    const BITS: i32 = if N == 1 { 53 } else { 104 + 43 * (N as i32 - 2) };

    fn exact(matrix: &ArrayRef2<f64>) -> Self {
        Matrix::from_array(matrix).into()
    }

    fn rounded(&self) -> Array2<f64> {
        self.total().to_array()
    }

    fn dim(&self) -> (usize, usize) {
        (self.0[0].rows(), self.0[0].columns())
    }

    fn block(&self, rows: Range<usize>, columns: Range<usize>) -> Self {
        Self(self.0.each_ref().map(|part| part.block(rows.clone(), columns.clone())))
    }

    fn sum(&self, sign: f64, other: &Self) -> Self {
        let mut sum = self.clone();
        sum.add(sign, other);
        sum
    }

    fn disturbed_product(&self, right: &Self) -> Self {
        let mut product = self.times(right);
        if N == 1 {
            product.disturb_by(&self.magnitudes().times(&right.magnitudes()), last_place::<Self>());
        }
        underflow::watch([self, right], &mut product);
        product
    }

    fn disturbed_sum(&self, sign: f64, other: &Self) -> Self {
        let mut sum = self.sum(sign, other);
        if N == 1 {
            let mut terms = self.magnitudes();
            terms += &other.magnitudes();
            sum.disturb_by(&terms, last_place::<Self>());
        } else {
            sum.disturb(last_place::<Self>());
        }
        sum
    }

    /// By elimination, as in the other precisions. Refining the inverse from `f64` would be quicker, but can leave
    /// an error as large as it found, and two runs that agree would then prove nothing.
    fn inverse_and_log_determinant(&self) -> Option<(Self, f64)> {
        let scaled = |matrix: &Self, rows: &Array1<f64>, columns: &Array1<f64>| {
            Self(matrix.0.each_ref().map(|part| {
                Matrix::from_fn(rows.len(), rows.len(), |i, j| part[(i, j)] * rows[i] * columns[j])
            }))
        };
        invert(self, scaled, |matrix| matrix.eliminated()).filter(|(inverse, _)| inverse.0[0].is_finite())
    }
}

#[derive(Clone)]
pub(super) struct BigMatrix<const N: usize>(Array2<BigFloat<N>>);

impl<const N: usize> Arithmetic for BigMatrix<N> {
    const BITS: i32 = 64 * N as i32;

    fn exact(matrix: &ArrayRef2<f64>) -> Self {
        Self(matrix_from_fn(matrix.dim(), |at| matrix[at].into()))
    }

    fn rounded(&self) -> Array2<f64> {
        self.0.mapped(BigFloat::rounded)
    }

    fn dim(&self) -> (usize, usize) {
        self.0.dim()
    }

    fn block(&self, rows: Range<usize>, columns: Range<usize>) -> Self {
        Self(self.0.slice(ndarray::s![rows, columns]).to_owned())
    }

    fn sum(&self, sign: f64, other: &Self) -> Self {
        let mut sum = self.clone();
        sum.0.iter_mut().zip(&other.0).for_each(|(x, &y)| *x = *x + if sign < 0.0 { -y } else { y });
        sum
    }

    fn disturbed_product(&self, right: &Self) -> Self {
        let depth = self.0.ncols();
        let shape = (self.0.nrows(), right.0.ncols());
        let [rows, columns]: [Vec<_>; 2] = [self.0.view(), right.0.t()].map(|x| x.iter().copied().collect());
        Self(matrix_from_fn(shape, |(i, j)| {
            BigFloat::dot(&rows[i * depth..][..depth], &columns[j * depth..][..depth])
        }))
    }

    fn disturbed_sum(&self, sign: f64, other: &Self) -> Self {
        let mut sum = self.sum(sign, other);
        for (at, entry) in sum.0.indexed_iter_mut() {
            *entry = entry.disturbed(|leading| noise(leading, at, N));
        }
        sum
    }

    fn inverse_and_log_determinant(&self) -> Option<(Self, f64)> {
        let scaled = |matrix: &Self, rows: &Array1<f64>, columns: &Array1<f64>| {
            Self(matrix_from_fn(matrix.0.dim(), |(i, j)| {
                matrix.0[(i, j)].shifted_by(rows[i]).shifted_by(columns[j])
            }))
        };
        invert(self, scaled, Self::eliminated)
    }
}

impl<const N: usize> BigMatrix<N> {
    pub(super) fn transposed(&self) -> Self {
        Self(self.0.t().to_owned())
    }

    /// The inverse and ln |det|, by Gauss–Jordan elimination in place, with row pivoting.
    fn eliminated(self) -> Option<(Self, f64)> {
        let (size, mut work) = (self.0.nrows(), self.0);
        let (mut swaps, mut log_determinant) = (Vec::with_capacity(size), 0.0);
        for k in 0..size {
            let best =
                (k..size).max_by_key(|&i| work[(i, k)].magnitude()).filter(|&i| !work[(i, k)].is_zero())?;
            log_determinant += work[(best, k)].ln_magnitude();
            swaps.push(best);
            (0..size).for_each(|j| work.swap((k, j), (best, j)));
            let reciprocal = std::mem::replace(&mut work[(k, k)], 1.0.into()).reciprocal();
            let pivot_row = work.row(k).mapped(|x| x * reciprocal);
            for mut row in work.rows_mut() {
                let factor = -std::mem::replace(&mut row[k], BigFloat::ZERO);
                row.zip_mut_with(&pivot_row, |x, &y| *x = *x + factor * y);
            }
            work.row_mut(k).assign(&pivot_row);
        }
        for (k, &swap) in swaps.iter().enumerate().rev() {
            (0..size).for_each(|i| work.swap((i, k), (i, swap)));
        }
        Some((Self(work), log_determinant))
    }
}
