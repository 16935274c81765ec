//! A short regression on the past, against which flaws stand out.

use ndarray::{Array1, Array2, s};

use crate::data::Recording;
use crate::learning::outputs::lagged::{LaggedRegression, Window};
use crate::learning::outputs::signals::{Signals, Units, rows_with_past};
use crate::linalg::arrays::{matrix_from_fn, sort_by};
use crate::linalg::rows::Scatter;

/// The most regressors, unless the fewest lags need more.
const COLUMNS: usize = 96;
const FEWEST_LAGS: usize = 2;
const ROWS_PER_REGRESSOR: usize = 10;
/// A quantile is taken from at most about this many values.
const SAMPLE: usize = 2000;
/// Rows in one matrix product.
const BLOCK: usize = 128;

/// The outputs as a function of their own row's inputs and of the past.
pub(super) struct QuickFit {
    pub(super) units: Units,
    pub(super) lags: usize,
    /// A row's errors are `filter` · [zₜ; zₜ₋₁; …] − `offset`.
    pub(super) filter: Array2<f64>,
    offset: Array1<f64>,
    /// The lower Cholesky factor of their covariance.
    pub(super) noise: Array2<f64>,
}

impl QuickFit {
    /// With at most so many lags. `None` if the rows are too few.
    pub(super) fn new(recording: &Recording, most_lags: usize) -> Option<Self> {
        let lags = affordable_lags(recording, most_lags)?;
        let units = Units::of_each(recording)?;
        let window = Window::of(Signals { recording, units: &units }, lags);
        let columns: Vec<usize> = (0..window.mean.len()).collect();
        let (outputs, regressors) = columns.split_at(recording.output_dim());
        let regression = window.regress(outputs, regressors);
        let mut filter = Array2::eye(columns.len()).slice_move(s![..outputs.len(), ..]);
        filter.slice_mut(s![.., outputs.len()..]).assign(&-regression.coefficients());
        Some(Self {
            units,
            lags,
            offset: filter.dot(&window.mean),
            filter,
            noise: regression.residual_factor(),
        })
    }

    /// The errors of a row, given the scaled value of each cell.
    pub(super) fn errors(&self, row: usize, cell: &dyn Fn(usize, usize) -> f64, errors: &mut [f64]) {
        let width = self.units.scale.len();
        errors.iter_mut().zip(&self.offset).for_each(|(error, offset)| *error = -offset);
        for lag in 0..=self.lags {
            for column in 0..width {
                let value = cell(row - lag, column);
                for (i, error) in errors.iter_mut().enumerate() {
                    *error += self.filter[(i, lag * width + column)] * value;
                }
            }
        }
    }
}

/// The most lags, up to `most`, that the rows support.
pub(super) fn affordable_lags(recording: &Recording, most: usize) -> Option<usize> {
    let width = recording.output_dim() + recording.input_dim();
    let most = most.min(COLUMNS / width).max(FEWEST_LAGS);
    (FEWEST_LAGS..=most)
        .rfind(|&lags| rows_with_past(recording, lags) >= ROWS_PER_REGRESSOR * (lags + 1) * width)
}

/// The rows that have so many `lags` before them in their episode.
pub(super) fn rows_from(recording: &Recording, lags: usize) -> impl Iterator<Item = usize> {
    recording.episodes().iter().flat_map(move |episode| episode.start + lags..episode.end)
}

/// The statistics of any features of some rows.
pub(super) struct Features {
    covariance: Array2<f64>,
    pub(super) rows: usize,
}

impl Features {
    /// `fill` writes a row's `count` features.
    pub(super) fn new(
        rows: &mut dyn Iterator<Item = usize>,
        count: usize,
        fill: &dyn Fn(usize, &mut [f64]),
    ) -> Self {
        let mut scatter = Scatter::new(count + 1, BLOCK);
        for row in rows {
            let target = scatter.next_row();
            fill(row, &mut target[..count]);
            target[count] = 1.0;
        }
        let sums = scatter.into_sums();
        let rows = sums[(count, count)].max(1.0);
        let covariance = matrix_from_fn((count, count), |(i, j)| {
            (sums[(i, j)] - sums[(i, count)] * sums[(j, count)] / rows) / rows
        });
        Self { covariance, rows: rows as usize }
    }

    /// Each row's window [zₜ; …; zₜ₋ₚ] of so many `lags`, and then `extra` features that `fill` writes.
    pub(super) fn after_window(
        signals: Signals<'_>,
        lags: usize,
        extra: usize,
        fill: &dyn Fn(usize, &mut [f64]),
    ) -> Self {
        let size = signals.width() * (lags + 1);
        Self::new(&mut rows_from(signals.recording, lags), size + extra, &|row, features| {
            let (window, rest) = features.split_at_mut(size);
            window
                .chunks_exact_mut(signals.width())
                .enumerate()
                .for_each(|(lag, z)| signals.read(row - lag, z));
            fill(row, rest);
        })
    }

    /// The first so many `targets` on these `regressors`.
    pub(super) fn regress(
        &self,
        targets: usize,
        regressors: impl Iterator<Item = usize>,
    ) -> LaggedRegression {
        let columns: Vec<usize> = regressors.chain(0..targets).collect();
        let among = matrix_from_fn((columns.len(), columns.len()), |(i, j)| {
            self.covariance[(columns[i], columns[j])]
        });
        LaggedRegression::new(&among, columns.len() - targets)
    }

    /// Twice the log likelihood that the last `added` regressors bring, less what they would by chance.
    pub(super) fn evidence(&self, regression: &LaggedRegression, added: usize) -> f64 {
        let (all, targets) = (regression.regressors, regression.factor.nrows() - regression.regressors);
        let freedom = self.rows.saturating_sub(all) as f64;
        freedom * (regression.log_det(all - added) - regression.log_det(all)) - 2.0 * (added * targets) as f64
    }
}

/// Some quantiles of about `count` values, from an even sample of them.
pub(super) fn quantiles<const N: usize>(
    rows: &mut dyn Iterator<Item = usize>,
    count: usize,
    value: &mut dyn FnMut(usize) -> f64,
    levels: [f64; N],
) -> [f64; N] {
    // An odd stride keeps out of step with the usual periods of a switching input.
    let mut sample: Vec<f64> = rows.step_by((count / SAMPLE) | 1).map(value).collect();
    sort_by(&mut sample, f64::total_cmp);
    levels.map(|level| sample.get((level * sample.len() as f64) as usize).copied().unwrap_or(0.0))
}
