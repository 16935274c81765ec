//! First models of every order, by predictor-based subspace identification: PBSID-opt (Chiuso, *The role of
//! vector autoregressive modeling in predictor-based subspace identification*, Automatica 43, 2007).

use ndarray::{Array2, Axis, concatenate, s};

use super::autoregression::Autoregression;
use super::lagged::LaggedRegression;
use super::predictor::Predictor;
use crate::error::Result;
use crate::linalg::dense;
use crate::linalg::symmetric::congruence;

/// A direction of the past is no state if its variance is below this fraction of the first one's. The eigenvalues
/// are good to about 10⁻¹⁶ of that.
const VANISHED: f64 = 1e-15;

/// The joint statistics of the candidate states, from the most to the least telling.
pub(super) struct Subspace<'a> {
    model: &'a Autoregression,
    /// Of [x; x⁺; y; u].
    covariance: Array2<f64>,
    mean: ndarray::Array1<f64>,
    pub(super) orders: usize,
}

impl<'a> Subspace<'a> {
    pub(super) fn new(model: &'a Autoregression, most: usize) -> Result<Self> {
        let (window, l) = (&model.window, model.outputs);
        let (width, lags, regression) = (window.width, window.lags(), model.regression());
        let coefficients = regression.coefficients().slice_move(s![.., model.direct().len()..]);
        let markov = dense::solve_lower(&regression.residual_factor(), false, coefficients);
        // Row block i is what the past contributes to the output i steps ahead.
        let mut ahead = Array2::zeros((l * lags, width * lags));
        for i in 0..lags {
            ahead
                .slice_mut(s![i * l..(i + 1) * l, ..width * (lags - i)])
                .assign(&markov.slice(s![.., i * width..]));
        }
        let (variances, directions) =
            dense::eigh(&congruence(&window.covariance.slice(s![width.., width..]), &ahead.t()))?;
        let floor = VANISHED * variances[l * lags - 1];
        let kept: Vec<usize> = (0..l * lags).rev().take_while(|&k| variances[k] > floor).take(most).collect();
        let states =
            (directions.select(Axis(1), &kept) / variances.select(Axis(0), &kept).sqrt()).t().dot(&ahead);

        let orders = kept.len();
        let mut map = Array2::zeros((2 * orders + width, width * (lags + 1)));
        map.slice_mut(s![..orders, width..]).assign(&states);
        map.slice_mut(s![orders..2 * orders, ..width * lags]).assign(&states);
        map.slice_mut(s![2 * orders.., ..width]).diag_mut().fill(1.0);
        Ok(Self {
            model,
            covariance: congruence(&window.covariance, &map.t()),
            mean: map.dot(&window.mean),
            orders,
        })
    }

    fn regress(&self, targets: &[usize], regressors: &[usize]) -> LaggedRegression {
        let columns = [regressors, targets].concat();
        LaggedRegression::new(
            &self.covariance.select(Axis(0), &columns).select(Axis(1), &columns),
            regressors.len(),
        )
    }

    /// The coefficients, and then the constant term.
    fn with_constant(
        &self,
        regression: &LaggedRegression,
        targets: &[usize],
        regressors: &[usize],
    ) -> Array2<f64> {
        let coefficients = regression.coefficients();
        let constant =
            self.mean.select(Axis(0), targets) - coefficients.dot(&self.mean.select(Axis(0), regressors));
        concatenate![Axis(1), coefficients, constant.insert_axis(Axis(1))]
    }

    /// The model on the first `n` states.
    pub(super) fn start(&self, n: usize) -> Predictor {
        let (l, width, first) = (self.model.outputs, self.model.window.width, 2 * self.orders);
        let range = |start: usize, count: usize| (start..start + count).collect::<Vec<_>>();
        let (state, next) = (range(0, n), range(self.orders, n));
        let (outputs, inputs) = (range(first, l), range(first + l, width - l));
        let seen = [&state[..], if self.model.feedthrough { &inputs } else { &[] }].concat();
        let sensors = self.regress(&outputs, &seen);
        let (coefficients, mut d) =
            (self.with_constant(&sensors, &outputs, &seen), Array2::zeros((l, width - l + 1)));
        d.slice_mut(s![.., width - l + n - seen.len()..]).assign(&coefficients.slice(s![.., n..]));
        let h = coefficients.slice_move(s![.., ..n]);

        let known = [state, outputs, inputs].concat();
        let coefficients = self.with_constant(&self.regress(&next, &known), &next, &known);
        let (f, g) = (coefficients.slice(s![.., ..n]).to_owned(), coefficients.slice(s![.., n..]).to_owned());
        Predictor { f, g, h, d, noise: sensors.residual_factor() }
    }
}
