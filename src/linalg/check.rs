//! Checks of arguments and results. Sizes are checked before any entry is read.

use ndarray::{Array, Array2, ArrayRef, ArrayRef1, ArrayRef2, Axis, Dimension};

use super::backend::dense::{self, largest};
use super::symmetric::symmetrized;
use crate::error::{Error, Result};
use crate::linalg::arrays::{Mapped, matrix_from_fn};

/// The most states, and the most inputs, that a solver or a model accepts: 4,096, or 1,024 on a 32-bit platform.
pub const MAX_DIMENSION: usize = if usize::BITS < 64 { 1024 } else { 4096 };

/// The most entries of any one result, such as a Kronecker product or a log: 2 GiB of `f64`, or 256 MiB on a 32-bit
/// platform.
pub const MAX_ENTRIES: usize = if usize::BITS < 64 { 1 << 25 } else { 1 << 28 };

/// The asymmetry or negativity, relative to the diagonal, that counts as accumulated rounding.
const ROUNDING: f64 = 1e-10;

#[inline]
pub(crate) fn at_most(argument: &'static str, size: usize, limit: usize) -> Result<()> {
    if size <= limit { Ok(()) } else { Err(Error::TooLarge { argument, size, limit }) }
}

pub(crate) fn entries(argument: &'static str, rows: usize, columns: usize) -> Result<()> {
    at_most(argument, rows.saturating_mul(columns), MAX_ENTRIES)
}

#[inline]
pub(crate) fn dimension(argument: &'static str, size: usize) -> Result<usize> {
    if size == 0 {
        return Err(Error::Empty { argument });
    }
    at_most(argument, size, MAX_DIMENSION).map(|()| size)
}

#[inline]
pub(crate) fn shape(argument: &'static str, found: (usize, usize), expected: (usize, usize)) -> Result<()> {
    if found == expected { Ok(()) } else { Err(Error::Shape { argument, expected, found }) }
}

#[inline]
fn all_finite<D: Dimension>(array: &ArrayRef<f64, D>) -> bool {
    // With no early exit, so that it runs on vectors. For one or two states, setting that up would take longer.
    match array.as_slice() {
        Some(&[a]) => a.is_finite(),
        Some(&[a, b]) => a.is_finite() & b.is_finite(),
        Some(&[a, b, c, d]) => a.is_finite() & b.is_finite() & c.is_finite() & d.is_finite(),
        // Only an exponent of all ones carries into the sign bit.
        Some(entries) => {
            let carry = |x: &f64| (x.to_bits() & f64::INFINITY.to_bits()) + f64::MIN_POSITIVE.to_bits();
            entries.iter().fold(0, |any, x| any | carry(x)).cast_signed() >= 0
        }
        None => array.fold(true, |all, x| all & x.is_finite()),
    }
}

#[inline]
pub(crate) fn finite(argument: &'static str, matrix: &ArrayRef2<f64>) -> Result<()> {
    if all_finite(matrix) { Ok(()) } else { Err(first_not_finite(argument, matrix)) }
}

#[cold]
fn first_not_finite(argument: &'static str, matrix: &ArrayRef2<f64>) -> Error {
    let first = matrix.indexed_iter().find(|(_, x)| !x.is_finite());
    let (row, column) = first.map_or((0, 0), |(at, _)| at);
    Error::NotFinite { argument, row, column }
}

/// A finite matrix of a known shape.
#[inline]
pub(crate) fn matrix(
    argument: &'static str,
    matrix: &ArrayRef2<f64>,
    expected: (usize, usize),
) -> Result<()> {
    dimension(argument, matrix.nrows())?;
    dimension(argument, matrix.ncols())?;
    shape(argument, matrix.dim(), expected)?;
    finite(argument, matrix)
}

/// A finite vector of a known length.
pub(crate) fn vector(argument: &'static str, vector: &ArrayRef1<f64>, length: usize) -> Result<()> {
    shape(argument, (vector.len(), 1), (length, 1))?;
    finite(argument, &vector.view().insert_axis(Axis(1)))
}

/// A finite square matrix. Returns its size.
#[inline]
pub(crate) fn square(argument: &'static str, square: &ArrayRef2<f64>) -> Result<usize> {
    let size = square.nrows();
    matrix(argument, square, (size, size)).map(|()| size)
}

/// A finite pair (A, B). Returns the numbers of states and inputs.
#[inline]
pub(crate) fn pair(a: &ArrayRef2<f64>, b: &ArrayRef2<f64>) -> Result<(usize, usize)> {
    let shape = (square("A", a)?, b.ncols());
    matrix("B", b, shape).map(|()| shape)
}

/// A finite matrix that is symmetric up to rounding.
#[inline]
pub(crate) fn symmetric(argument: &'static str, weight: &ArrayRef2<f64>, size: usize) -> Result<()> {
    matrix(argument, weight, (size, size))?;
    let is_exact = weight.as_slice().is_some_and(|entries| {
        (1..size).all(|i| {
            let mirrored = entries[i * size..][..i].iter().enumerate();
            mirrored.fold(0, |any, (j, x)| any | (x.to_bits() ^ entries[j * size + i].to_bits())) == 0
        })
    });
    if is_exact { Ok(()) } else { nearly_symmetric(argument, weight) }
}

fn nearly_symmetric(argument: &'static str, weight: &ArrayRef2<f64>) -> Result<()> {
    let (size, floor) = (weight.nrows(), rounding_floor(weight));
    for row in 0..size {
        for column in row + 1..size {
            let (upper, lower) = (weight[(row, column)], weight[(column, row)]);
            if upper == lower {
                continue;
            }
            let diagonal = weight[(row, row)].abs().sqrt() * weight[(column, column)].abs().sqrt();
            if (upper - lower).abs() > ROUNDING * diagonal.max(upper.abs()) + floor {
                return Err(Error::NotSymmetric { argument, row, column });
            }
        }
    }
    Ok(())
}

/// What a product that should give zero may leave in an entry.
fn rounding_floor(matrix: &ArrayRef2<f64>) -> f64 {
    8.0 * matrix.nrows() as f64 * f64::EPSILON * largest(matrix)
}

/// A matrix that is symmetric and positive semidefinite up to rounding. Returns its symmetric part.
pub(crate) fn semidefinite(
    argument: &'static str,
    weight: &ArrayRef2<f64>,
    size: usize,
) -> Result<Array2<f64>> {
    symmetric(argument, weight, size)?;
    let weight = symmetrized(weight);
    let floor = rounding_floor(&weight).max(f64::MIN_POSITIVE);
    let scales = weight.diag().mapped(|x| (x.abs() * ROUNDING + floor).sqrt());
    // In units of the slack allowed on each diagonal entry, adding the slack adds the identity.
    let shifted =
        matrix_from_fn(weight.dim(), |(i, j)| weight[(i, j)] / scales[i] / scales[j] + f64::from(i == j));
    dense::cholesky(&shifted, 0.0).map(|_| weight).ok_or(Error::NotSemidefinite { argument })
}

/// A number for which `holds` is true. NaN and infinity never pass.
pub(crate) fn number(argument: &'static str, value: f64, holds: bool, expected: &'static str) -> Result<f64> {
    if holds && value.is_finite() { Ok(value) } else { Err(Error::OutOfRange { argument, value, expected }) }
}

pub(crate) fn positive(argument: &'static str, value: f64) -> Result<f64> {
    number(argument, value, value > 0.0, "positive and finite")
}

pub(crate) fn non_negative(argument: &'static str, value: f64) -> Result<f64> {
    number(argument, value, value >= 0.0, "finite and not negative")
}

pub(crate) fn fraction(argument: &'static str, value: f64) -> Result<f64> {
    number(argument, value, value > 0.0 && value <= 1.0, "above 0 and at most 1")
}

/// A count from 1 to `limit`.
pub(crate) fn count(argument: &'static str, value: usize, limit: usize) -> Result<usize> {
    number(argument, value as f64, value > 0, "at least 1")?;
    at_most(argument, value, limit).map(|()| value)
}

/// Each index must be below `count`, and come once.
pub(crate) fn indices(argument: &'static str, indices: &[usize], count: usize) -> Result<()> {
    at_most(argument, indices.len(), count)?;
    match indices.iter().enumerate().find(|&(k, index)| *index >= count || indices[..k].contains(index)) {
        Some((_, index)) => {
            Err(Error::invalid(argument, format!("{index} comes twice, or is not below {count}")))
        }
        None => Ok(()),
    }
}

/// Passes a result on if it is finite.
pub(crate) fn result<D: Dimension>(quantity: &'static str, array: Array<f64, D>) -> Result<Array<f64, D>> {
    if all_finite(&array) { Ok(array) } else { Err(Error::Overflow { quantity }) }
}

/// Passes a result on if it is finite.
pub(crate) fn scalar_result(quantity: &'static str, value: f64) -> Result<f64> {
    if value.is_finite() { Ok(value) } else { Err(Error::Overflow { quantity }) }
}
