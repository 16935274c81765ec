//! The Cholesky factor of a Gramian, without forming it: Smith iteration on the factor.

use ndarray::{Array2, ArrayRef2, Axis, concatenate};

use super::extended::{DOUBLINGS, has_vanished};
use crate::error::{Error, Result};
use crate::linalg::backend::Expansion;
use crate::linalg::backend::dense::{self, norm};
use crate::linalg::continuous::{bilinear, pivot};
use crate::linalg::modes::Time;
use crate::linalg::precision::Arithmetic;

/// The relative error up to which the factor must give the verified Gramian.
const AGREEMENT: f64 = 1e-12;

/// The upper triangular R, with no negative diagonal entry, for which RᵀR is the `gramian` of (A, `output`).
///
/// Each level stacks R on R · A^(2ᵏ) and takes the triangle of that, so small singular values keep twice the digits
/// that a factor of the Gramian would leave them. The powers are kept in double-double.
pub(crate) fn gramian_factor(
    a: &ArrayRef2<f64>,
    output: &ArrayRef2<f64>,
    time: Time,
    gramian: &Array2<f64>,
) -> Result<Array2<f64>> {
    let n = a.nrows();
    let sum = || {
        let (mut power, mut first) = (Expansion::<2>::exact(a), output.to_owned());
        if time == Time::Continuous {
            let shift = pivot(a)?;
            let (inverse, transform) = bilinear(&power, n, shift)?;
            (power, first) =
                (transform, Expansion::exact(output).times(&inverse).rounded() * (2.0 * shift).sqrt());
        }
        let mut factor = dense::qr_triangle(&concatenate![Axis(0), first, Array2::zeros((n, n))]).ok()?;
        for _ in 0..DOUBLINGS {
            if has_vanished(&power)? {
                return Some(factor);
            }
            let later = Expansion::exact(&factor).times(&power).rounded();
            factor = dense::qr_triangle(&concatenate![Axis(0), factor, later]).ok()?;
            power = power.times(&power);
        }
        None
    };
    let agrees =
        |factor: &Array2<f64>| norm(&(factor.t().dot(factor) - gramian)) <= AGREEMENT * norm(gramian);
    let factor = sum().filter(agrees).ok_or(Error::IllConditioned { problem: "the Gramian's factor" })?;
    Ok(&factor * &factor.diag().mapv(|x| if x < 0.0 { -1.0 } else { 1.0 }).insert_axis(Axis(1)))
}
