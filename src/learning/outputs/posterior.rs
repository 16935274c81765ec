//! The plants that a recording leaves possible, whatever their order.
//!
//! They are VARX models, drawn from the distribution of their least-squares estimate. A prior that the
//! coefficients decay would give fewer false alarms, but misses a third of the unstable loops on short logs.

use ndarray::{Array2, Axis, concatenate, s};

use super::autoregression::Autoregression;
use crate::linalg::arrays::matrix_from_fn;
use crate::linalg::dense;
use crate::model::{StateSpace, TimeBase};

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Posterior {
    /// The mean coefficients, one column for each output: of the direct term, and then of each past row.
    coefficients: Array2<f64>,
    /// The lower Cholesky factor of their precision, for noise of unit variance.
    precision: Array2<f64>,
    /// That of the noise's covariance.
    noise: Array2<f64>,
    /// The degrees of freedom of the noise.
    freedom: usize,
    direct: usize,
    width: usize,
}

impl Posterior {
    pub(super) fn new(model: &Autoregression) -> Self {
        let (window, regression) = (&model.window, model.regression());
        let (rows, count) = (window.rows as f64, regression.regressors);
        let freedom = window.rows - count - 1;
        Self {
            coefficients: regression.coefficients().reversed_axes(),
            precision: &regression.factor.slice(s![..count, ..count]) * rows.sqrt(),
            noise: regression.residual_factor() * (rows / freedom as f64).sqrt(),
            freedom,
            direct: model.direct().len(),
            width: window.width,
        }
    }

    /// The number of states of a drawn plant.
    pub(super) fn states(&self) -> usize {
        (self.coefficients.nrows() - self.direct) / self.width * self.noise.nrows()
    }

    /// A plant from [u; w] to y in observer form, for scaled signals. `normal` gives standard normal numbers, or zeros for the
    /// estimate itself.
    pub(super) fn draw(&self, mut normal: impl FnMut() -> f64) -> StateSpace {
        let (l, n) = (self.noise.nrows(), self.states());
        // The noise's own uncertainty, in the large-sample form of its Wishart distribution.
        let wobble = matrix_from_fn((l, l), |(i, j)| {
            let deviation = normal() / (self.freedom as f64).sqrt();
            if i == j { (deviation / 2_f64.sqrt()).exp() } else { f64::from(i > j) * deviation }
        });
        let noise = self.noise.dot(&wobble);
        let scatter = Array2::from_shape_simple_fn(self.coefficients.dim(), normal);
        let coefficients =
            dense::solve_lower(&self.precision, true, scatter).dot(&noise.t()) + &self.coefficients;
        let (direct, past) = coefficients.view().split_at(Axis(0), self.direct);
        let stacked = |first: usize, count: usize| {
            matrix_from_fn((n, count), |(i, j)| past[(i / l * self.width + first + j, i % l)])
        };
        let (gain, m) = (stacked(0, l), self.width - l);
        let d = if self.direct > 0 { direct.t().to_owned() } else { Array2::zeros((l, m)) };
        let a = matrix_from_fn((n, n), |(i, j)| if j < l { gain[(i, j)] } else { f64::from(j == i + l) });
        let h = matrix_from_fn((l, n), |(i, j)| f64::from(i == j));
        StateSpace {
            a,
            b: concatenate![Axis(1), stacked(l, m) + gain.dot(&d), gain.dot(&noise)],
            c: h,
            d: concatenate![Axis(1), d, noise],
            time_base: TimeBase::Discrete(None),
        }
    }
}
