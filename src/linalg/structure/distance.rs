//! How near a pair is to leaving a mode at z unreached, in O(n²) for each z and input.
//!
//! That is the smallest singular value of [A − zI, B] (Eising, Systems & Control Letters 4, 1984). It depends on
//! units, so it only ranks suspects, and proves nothing.

use ndarray::{Array1, Array2, ArrayRef2, ArrayViewMut1, Zip, s};
use num_complex::Complex64;

use crate::error::Result;
use crate::linalg::arrays::{Mapped, matrix_from_fn, vector_from_fn};
use crate::linalg::backend::dense;

/// The inputs are mixed down to this many times n over the number of points, which keeps the cost O(n³). That still
/// leaves enough for a mode that is repeated this many times more often than the average.
const MIXTURES: usize = 4;

/// An estimate of that singular value at each of `points`, from Aᵀ and B.
pub(super) fn distances(
    transposed: &ArrayRef2<f64>,
    inputs: &ArrayRef2<f64>,
    points: &[Complex64],
) -> Result<Vec<f64>> {
    let (triangle, basis) = dense::complex_schur(transposed)?;
    let (m, most) = (inputs.ncols(), MIXTURES * inputs.nrows() / points.len().max(1));
    let mixed = if m > most {
        inputs.dot(&matrix_from_fn((m, most), |(i, j)| patternless(i * most + j)))
    } else {
        inputs.to_owned()
    };
    let rows = mixed.t().dot(&basis.mapped(|z| z.re)).mapped(Complex64::from)
        + mixed.t().dot(&basis.mapped(|z| z.im)).mapped(|x| Complex64::new(0.0, x));
    let triangle = triangle.as_standard_layout();
    let at = |z: &Complex64| {
        let mut factor = triangle.to_owned();
        factor.diag_mut().mapv_inplace(|x| x - z);
        rows.rows().into_iter().for_each(|row| absorb(&mut factor, row.to_owned().view_mut()));
        smallest_singular_value(&factor)
    };
    Ok(points.iter().map(at).collect())
}

/// Fixed numbers that no model's symmetry cancels.
fn patternless(index: usize) -> f64 {
    (index as f64 + 1.0).powi(2).sin()
}

/// Makes `factor` the triangular factor of itself with `row` below, by Givens rotations.
fn absorb(factor: &mut Array2<Complex64>, mut row: ArrayViewMut1<Complex64>) {
    for i in 0..row.len() {
        let length = factor[(i, i)].norm().hypot(row[i].norm());
        if length > 0.0 {
            let (cos, sin) = (factor[(i, i)] / length, row[i] / length);
            Zip::from(factor.slice_mut(s![i, i..])).and(row.slice_mut(s![i..])).for_each(|x, y| {
                (*x, *y) = (cos.conj() * *x + sin.conj() * *y, cos * *y - sin * *x);
            });
        }
    }
}

/// From above, by one round of inverse iteration, which is close where the value stands out as small.
fn smallest_singular_value(factor: &Array2<Complex64>) -> f64 {
    let n = factor.nrows();
    let length = |x: &Array1<Complex64>| x.iter().fold(0.0, |sum: f64, z| sum.hypot(z.norm()));
    let mut x = vector_from_fn(n, |i| Complex64::from(patternless(i)));
    for i in 0..n {
        let solved = x[i] / factor[(i, i)].conj();
        x.slice_mut(s![i..]).zip_mut_with(&factor.slice(s![i, i..]), |x, r| *x -= r.conj() * solved);
        x[i] = solved;
    }
    let before = length(&x);
    for i in (0..n).rev() {
        let known = factor.slice(s![i, i + 1..]).dot(&x.slice(s![i + 1..]));
        x[i] = (x[i] - known) / factor[(i, i)];
    }
    // A singular factor overflows.
    Some(before / length(&x)).filter(|value| value.is_finite()).unwrap_or(0.0)
}

#[cfg(test)]
mod tests {
    use ndarray::{Axis, concatenate};

    use super::*;

    #[test]
    fn the_estimate_is_just_above_the_singular_value() -> Result<()> {
        let a = Array2::from_shape_fn((9, 9), |(i, j)| patternless(100 + 9 * i + j));
        let b = Array2::from_shape_fn((9, 2), |(i, j)| 1e-4 * patternless(300 + 2 * i + j));
        let points = dense::eigenvalues(&a)?.to_vec();
        let identity = Array2::from_shape_fn((9, 11), |(i, j)| f64::from(i == j));
        for (z, found) in points.iter().zip(distances(&a.t(), &b, &points)?) {
            let exact = dense::smallest_singular(&concatenate![Axis(1), a, b], *z, &identity)?.0;
            assert!((found / exact - 1.0).abs() < 1e-3, "{found} for {exact}");
        }
        Ok(())
    }
}
