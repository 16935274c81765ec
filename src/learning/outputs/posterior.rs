//! The plants that a recording leaves possible, whatever their order.
//!
//! They are VARX models, under a prior that the coefficients of each kind of signal decay with the lag. The
//! data choose its sizes and its rate, by their marginal likelihood (Chen, Ohlsson and Ljung, *On the estimation
//! of transfer functions, regularizations and Gaussian processes*, Automatica 48, 2012). Plain least squares
//! lets the late coefficients scatter as widely as the early ones, which gives false alarms.

use ndarray::{Array1, Array2, Axis, s};

use super::autoregression::Autoregression;
use super::lagged::{Regression, log_det};
use crate::data::random::Normals;
use crate::design::feedback::OpenLoop;
use crate::linalg::backend::dense;
use crate::linalg::simplex::minimize;

/// Trials of the prior's parameters.
const TRIALS: usize = 80;

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Posterior {
    /// The mean coefficients, one column for each output: of the direct term, and then of each past row.
    slopes: Array2<f64>,
    /// The lower Cholesky factor of their precision, for noise of unit variance.
    precision: Array2<f64>,
    /// That of the noise's covariance.
    noise: Array2<f64>,
    rows: usize,
    direct: usize,
    width: usize,
}

impl Posterior {
    pub(super) fn new(model: &Autoregression) -> Self {
        let (window, l, columns) = (&model.window, model.outputs, model.regressors());
        let (covariance, rows) =
            (window.among(&[&columns[..], &model.targets()].concat()), window.rows as f64);
        // The prior's log variance at lag 1 for outputs and for inputs, and the log of its decay for each lag.
        let fit = |[outputs, inputs, decay]: [f64; 3]| {
            let log_prior = |&column: &usize| {
                let lag = (column / window.width).saturating_sub(1) as f64;
                (if column % window.width < l { outputs } else { inputs } - lag * decay.exp())
                    .clamp(-60.0, 60.0)
            };
            let (log_priors, mut shrunk): (Array1<f64>, _) =
                (columns.iter().map(log_prior).collect(), covariance.clone());
            log_priors.iter().enumerate().for_each(|(i, prior)| shrunk[(i, i)] += (-prior).exp() / rows);
            let regression = Regression::new(&shrunk, columns.len());
            let spread =
                log_det(&regression.factor.slice(s![..columns.len(), ..columns.len()])) + log_priors.sum();
            (l as f64 * spread + rows * log_det(&regression.residual_factor()), regression)
        };
        // Coefficients of about one, in units of the noise.
        let size = -log_det(&model.regression().residual_factor()) / l as f64;
        let first = [size, size - 2.0, (4.0 / window.lags() as f64).ln()];
        let regression = fit(minimize(first, 1.5, TRIALS, |point| fit(point).0).0).1;
        Self {
            slopes: regression.slopes().reversed_axes(),
            precision: &regression.factor.slice(s![..columns.len(), ..columns.len()]) * rows.sqrt(),
            noise: regression.residual_factor(),
            rows: window.rows,
            direct: model.direct().len(),
            width: window.width,
        }
    }

    /// The number of states of a drawn plant.
    pub(super) fn states(&self) -> usize {
        (self.slopes.nrows() - self.direct) / self.width * self.noise.nrows()
    }

    /// A plant in observer form, for scaled signals.
    pub(super) fn draw(&self, normals: &mut Normals) -> OpenLoop {
        let (l, n) = (self.noise.nrows(), self.states());
        // The noise's own uncertainty, in the large-sample form of its Wishart distribution.
        let wobble = Array2::from_shape_fn((l, l), |(i, j)| {
            let deviation = normals.draw() / (self.rows as f64).sqrt();
            if i == j { (deviation / 2_f64.sqrt()).exp() } else { f64::from(i > j) * deviation }
        });
        let noise = self.noise.dot(&wobble);
        let scatter = Array2::from_shape_simple_fn(self.slopes.dim(), || normals.draw());
        let slopes = dense::solve_lower(&self.precision, true, scatter).dot(&noise.t()) + &self.slopes;
        let (direct, past) = slopes.view().split_at(Axis(0), self.direct);
        let stacked = |first: usize, count: usize| {
            Array2::from_shape_fn((n, count), |(i, j)| past[(i / l * self.width + first + j, i % l)])
        };
        let (gain, m) = (stacked(0, l), self.width - l);
        let d = if self.direct > 0 { direct.t().to_owned() } else { Array2::zeros((l, m)) };
        let a =
            Array2::from_shape_fn((n, n), |(i, j)| if j < l { gain[(i, j)] } else { f64::from(j == i + l) });
        let h = Array2::from_shape_fn((l, n), |(i, j)| f64::from(i == j));
        OpenLoop {
            a,
            b: stacked(l, m) + gain.dot(&d),
            h,
            d,
            into_state: gain.dot(&noise),
            into_output: noise,
        }
    }
}
