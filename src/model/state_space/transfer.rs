//! Systems from transfer functions.

use ndarray::{array, aview1};

use super::{StateSpace, TimeBase};
use crate::error::{Error, Result};
use crate::linalg::arrays::matrix_from_fn;
use crate::linalg::check;

impl StateSpace {
    /// The system `numerator`(s) / `denominator`(s). Coefficients come with the highest power first, as in MATLAB.
    ///
    /// It is the controllable canonical form, and cancels no common factor. Past order ten or so, the roots of a
    /// polynomial are very sensitive to its rounding, so connect low-order factors in [series](Self::series).
    ///
    /// # Errors
    /// The coefficients must be finite, the denominator not zero, and its degree at least that of the numerator.
    pub fn continuous_transfer(numerator: &[f64], denominator: &[f64]) -> Result<Self> {
        realize(numerator, denominator, TimeBase::Continuous)
    }

    /// The system `numerator`(z) / `denominator`(z), in powers of z and not of z⁻¹, with a sample every `period` seconds.
    ///
    /// # Errors
    /// As for [`continuous_transfer`](Self::continuous_transfer); `period` must be positive.
    pub fn discrete_transfer(numerator: &[f64], denominator: &[f64], period: f64) -> Result<Self> {
        realize(numerator, denominator, TimeBase::Discrete(Some(check::positive("period", period)?)))
    }
}

/// Without its leading zeros.
fn polynomial<'a>(argument: &'static str, coefficients: &'a [f64]) -> Result<&'a [f64]> {
    let length = check::dimension(argument, coefficients.len())?;
    check::vector(argument, &aview1(coefficients), length)?;
    Ok(&coefficients[coefficients.iter().position(|&x| x != 0.0).unwrap_or(length)..])
}

fn realize(numerator: &[f64], denominator: &[f64], time_base: TimeBase) -> Result<StateSpace> {
    let numerator = polynomial("numerator", numerator)?;
    let (&leading, rest) = polynomial("denominator", denominator)?
        .split_first()
        .ok_or_else(|| Error::invalid("denominator", "it is zero"))?;
    let n = rest.len();
    let Some(missing) = (n + 1).checked_sub(numerator.len()) else {
        let reason =
            "its degree is above that of the denominator; give a derivative a filter, such as s / (τs + 1)";
        return Err(Error::invalid("numerator", reason));
    };
    let padded = |k: usize| k.checked_sub(missing).map_or(0.0, |k| numerator[k] / leading);
    let system = StateSpace {
        a: matrix_from_fn((n, n), |(i, j)| if i == 0 { -rest[j] / leading } else { f64::from(i == j + 1) }),
        b: matrix_from_fn((n, 1), |(i, _)| f64::from(i == 0)),
        c: matrix_from_fn((1, n), |(_, j)| padded(j + 1) - padded(0) * (rest[j] / leading)),
        d: array![[padded(0)]],
        time_base,
    };
    system.checked("the transfer function")
}
