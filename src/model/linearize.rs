//! The Jacobians of a user's function, by extrapolated differences.

use ndarray::{Array1, Array2, ArrayRef1, Axis, concatenate, s};

use crate::error::{Error, Result};
use crate::linalg::check;

/// The first step, as a fraction of the variable or of one, whichever is larger.
const FIRST_STEP: f64 = 0.0625;
/// The ratio of one step to the next.
const SHRINK: f64 = 4.0;
/// So many steps reach down to about 10⁻¹², for a variable whose own scale is far below one.
const STEPS: usize = 19;
/// Extrapolating further than this order wins nothing in `f64`.
const MAX_ORDER: usize = 4;
/// An estimate of this relative error overrules one from longer steps that contradicts it.
const TRUSTED: f64 = 1e-5;

/// The Jacobians (∂f/∂x, ∂f/∂u) of a function at a `state` and an `input`.
///
/// For ẋ = f(x, u) or x⁺ = f(x, u) they are A and B, and for y = f(x, u) they are C and D. It extrapolates central
/// differences over steps of many lengths, and keeps for each entry the one with the least error (Ridders, Advances in
/// Engineering Software 4, 1982). A smooth function usually gets ten digits or more, and an entry that does not depend
/// on its variable is exactly zero. Steps on which f is not finite are passed over. At a kink it gives the mean slope.
///
/// # Errors
/// The point must be finite and not empty. f must be finite at and near it, and keep its length.
///
/// ```
/// use lqr_pi::{linearize, ndarray::array};
///
/// let upright = array![std::f64::consts::PI, 0.0];
/// let (a, b) = linearize(|x, u| array![x[1], u[0] - 9.81 * x[0].sin()], &upright, &array![0.0])?;
/// assert!((a[[1, 0]] - 9.81).abs() < 1e-11 && a[[0, 0]] == 0.0 && (b[[1, 0]] - 1.0).abs() < 1e-12);
/// # Ok::<(), lqr_pi::Error>(())
/// ```
#[doc(alias = "linmod", alias = "jacobian")]
pub fn linearize(
    f: impl Fn(&ArrayRef1<f64>, &ArrayRef1<f64>) -> Array1<f64>,
    state: &ArrayRef1<f64>,
    input: &ArrayRef1<f64>,
) -> Result<(Array2<f64>, Array2<f64>)> {
    let n = check::dimension("state", state.len())?;
    check::vector("state", state, n)?;
    check::vector("input", input, check::dimension("input", input.len())?)?;
    let joint = |point: &Array1<f64>| f(&point.slice(s![..n]), &point.slice(s![n..]));
    let both = jacobian(&joint, &concatenate![Axis(0), state.view(), input.view()])?;
    Ok((both.slice(s![.., ..n]).to_owned(), both.slice(s![.., n..]).to_owned()))
}

type Function<'a> = &'a dyn Fn(&Array1<f64>) -> Array1<f64>;

fn jacobian(f: Function<'_>, point: &Array1<f64>) -> Result<Array2<f64>> {
    const VALUE: &str = "the function's value";
    let value = f(point);
    let rows = check::dimension(VALUE, value.len())?;
    check::vector(VALUE, &value, rows)?;
    let mut jacobian = Array2::zeros((rows, point.len()));
    for (j, mut column) in jacobian.columns_mut().into_iter().enumerate() {
        let mut slopes = vec![Extrapolation::new(); rows];
        let mut step = FIRST_STEP * point[j].abs().max(1.0);
        for _ in 0..STEPS {
            let ends = [point[j] + step, point[j] - step];
            let [above, below] = ends.map(|end| {
                let mut moved = point.clone();
                moved[j] = end;
                f(&moved)
            });
            [&above, &below]
                .into_iter()
                .try_for_each(|values| check::shape(VALUE, (values.len(), 1), (rows, 1)))?;
            for (i, slope) in slopes.iter_mut().enumerate() {
                let width = ends[0] - ends[1];
                slope.add(
                    (above[i] - below[i]) / width,
                    f64::EPSILON * (above[i].abs() + below[i].abs()) / width,
                );
            }
            step /= SHRINK;
        }
        for (i, slope) in slopes.iter().enumerate() {
            if !slope.error.is_finite() {
                let reason =
                    format!("its entry {i} is not finite on both sides of the point, along variable {j}");
                return Err(Error::invalid("the function", reason));
            }
            column[i] = slope.best;
        }
    }
    Ok(jacobian)
}

/// Richardson's table for one derivative.
#[derive(Clone)]
struct Extrapolation {
    /// Its last row: the difference quotient, and then each higher order.
    row: Vec<f64>,
    best: f64,
    error: f64,
}

impl Extrapolation {
    fn new() -> Self {
        Self { row: Vec::new(), best: 0.0, error: f64::INFINITY }
    }

    /// Takes the quotient of the next shorter step, with the error that rounding gives it.
    fn add(&mut self, quotient: f64, rounding: f64) {
        let earlier = std::mem::take(&mut self.row);
        if !quotient.is_finite() {
            return;
        }
        self.row.push(quotient);
        let mut weight = 1.0;
        for (order, coarser) in earlier.into_iter().take(MAX_ORDER).enumerate() {
            weight *= SHRINK * SHRINK;
            let estimate = self.row[order] + (self.row[order] - coarser) / (weight - 1.0);
            let error = (estimate - coarser).abs() + rounding;
            // Long steps can pass over a narrow feature, and agree on a slope that is not the local one.
            let overrules = error <= TRUSTED * estimate.abs()
                && (estimate - self.best).abs() > TRUSTED.sqrt() * estimate.abs();
            // Steps so short that the function no longer changes say nothing against a slope.
            let has_stalled = estimate == 0.0
                && self.best != 0.0
                && rounding == 0.0
                && self.error <= TRUSTED * self.best.abs();
            if (error < self.error && !has_stalled) || overrules {
                (self.best, self.error) = (estimate, error);
            }
            self.row.push(estimate);
        }
    }
}
