//! The covariance of a window of consecutive rows, and least squares on it.

use ndarray::{Array1, Array2, ArrayRef2, Axis, aview1, s};

use super::NOISE_FLOOR;
use super::signals::Signals;
use crate::data::moments::frame::ridged_factor;
use crate::linalg::arrays::matrix_from_fn;
use crate::linalg::dense;

/// Sums of products over every window [zₜ; zₜ₋₁; …; zₜ₋ₚ] that lies within an episode.
///
/// Block (i + 1, j + 1) of the sums differs from block (i, j) only by each episode's first and last window.
/// So only the top row of blocks is summed, in O(p) time a row in place of O(p²).
pub(super) struct WindowSums {
    width: usize,
    window: Vec<f64>,
    /// The rows pushed in this episode.
    filled: usize,
    top: Array2<f64>,
    edges: Array2<f64>,
    total: Array1<f64>,
    count: usize,
}

impl WindowSums {
    pub(super) fn new(width: usize, lags: usize) -> Self {
        let size = width * (lags + 1);
        let (top, edges) = (Array2::zeros((width, size)), Array2::zeros((size - width, size - width)));
        Self { width, window: vec![0.0; size], filled: 0, top, edges, total: Array1::zeros(size), count: 0 }
    }

    pub(super) fn push(&mut self, row: &[f64]) {
        let (width, size) = (self.width, self.window.len());
        self.window.copy_within(..size - width, width);
        self.window[..width].copy_from_slice(row);
        self.filled += 1;
        if self.filled * width == size {
            self.add_edge(1.0, width);
        }
        if self.filled * width >= size {
            let window = aview1(&self.window);
            self.top.rows_mut().into_iter().zip(row).for_each(|(mut sums, &x)| sums.scaled_add(x, &window));
            self.total += &window;
            self.count += 1;
        }
    }

    pub(super) fn end_episode(&mut self) {
        if std::mem::take(&mut self.filled) * self.width >= self.window.len() {
            self.add_edge(-1.0, 0);
        }
    }

    fn add_edge(&mut self, sign: f64, start: usize) {
        let part = aview1(&self.window[start..][..self.edges.nrows()]);
        self.edges
            .rows_mut()
            .into_iter()
            .zip(part)
            .for_each(|(mut sums, &x)| sums.scaled_add(sign * x, &part));
    }

    pub(super) fn finish(self) -> Window {
        let (width, size, count) = (self.width, self.window.len(), self.count.max(1) as f64);
        let (mut sums, mean) = (Array2::zeros((size, size)), self.total / count);
        sums.slice_mut(s![..width, ..]).assign(&self.top);
        for i in width..size {
            for j in i..size {
                sums[(i, j)] = sums[(i - width, j - width)] + self.edges[(i - width, j - width)];
            }
        }
        let entry = |(i, j): (usize, usize)| sums[(i.min(j), i.max(j))] / count - mean[i] * mean[j];
        Window { covariance: matrix_from_fn((size, size), entry), mean, rows: self.count, width }
    }
}

/// The mean and covariance of a window, whose column `lag` · `width` + j is signal j at that lag.
pub(super) struct Window {
    pub(super) covariance: Array2<f64>,
    pub(super) mean: Array1<f64>,
    pub(super) rows: usize,
    pub(super) width: usize,
}

impl Window {
    pub(super) fn of(signals: Signals<'_>, lags: usize) -> Self {
        let (mut sums, mut z) = (WindowSums::new(signals.width(), lags), vec![0.0; signals.width()]);
        for episode in signals.recording.episodes() {
            for row in episode.clone() {
                signals.read(row, &mut z);
                sums.push(&z);
            }
            sums.end_episode();
        }
        sums.finish()
    }

    pub(super) fn lags(&self) -> usize {
        self.mean.len() / self.width - 1
    }

    /// The columns of some signals at every lag but 0, nearest first.
    pub(super) fn past(&self, signals: std::ops::Range<usize>) -> Vec<usize> {
        (self.width..self.mean.len()).filter(|column| signals.contains(&(column % self.width))).collect()
    }

    /// The covariance of some columns.
    pub(super) fn among(&self, columns: &[usize]) -> Array2<f64> {
        matrix_from_fn((columns.len(), columns.len()), |(i, j)| self.covariance[(columns[i], columns[j])])
    }

    pub(super) fn regress(&self, targets: &[usize], regressors: &[usize]) -> LaggedRegression {
        LaggedRegression::new(&self.among(&[regressors, targets].concat()), regressors.len())
    }
}

/// Least squares of the last variables on the first, by the Cholesky factor of their covariance.
pub(super) struct LaggedRegression {
    pub(super) factor: Array2<f64>,
    pub(super) regressors: usize,
}

impl LaggedRegression {
    pub(super) fn new(covariance: &ArrayRef2<f64>, regressors: usize) -> Self {
        Self { factor: floored_factor(covariance), regressors }
    }

    /// One row for each target.
    pub(super) fn coefficients(&self) -> Array2<f64> {
        let (top, bottom) = self.factor.slice(s![.., ..self.regressors]).split_at(Axis(0), self.regressors);
        dense::solve_lower(&top, true, bottom.t().to_owned()).reversed_axes()
    }

    /// The lower Cholesky factor of the residuals' covariance.
    pub(super) fn residual_factor(&self) -> Array2<f64> {
        self.factor.slice(s![self.regressors.., self.regressors..]).to_owned()
    }

    /// The log determinant of the residuals' covariance, had only the first `used` regressors been taken.
    pub(super) fn log_det(&self, used: usize) -> f64 {
        let rest = self.factor.slice(s![self.regressors.., used..]);
        log_det(&ridged_factor(&rest.dot(&rest.t()), f64::EPSILON))
    }
}

/// The lower Cholesky factor of a covariance of scaled signals, with the floor of noise added.
pub(super) fn floored_factor(covariance: &ArrayRef2<f64>) -> Array2<f64> {
    let mut floored = covariance.to_owned();
    floored.diag_mut().mapv_inplace(|x| x + NOISE_FLOOR);
    ridged_factor(&floored, f64::EPSILON)
}

/// The log determinant of a matrix, from its Cholesky factor.
pub(super) fn log_det(factor: &ArrayRef2<f64>) -> f64 {
    2.0 * factor.diag().iter().map(|x| x.ln()).sum::<f64>()
}
