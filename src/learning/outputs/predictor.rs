//! A model as its one-step predictor, run along a recording.

use std::ops::Range;

use ndarray::{Array1, Array2, Axis, concatenate, s};

use super::lagged::{Regression, floored_factor, log_det};
use super::signals::{Signals, Units};
use crate::error::{Error, Result};
use crate::linalg::backend::{Columns, Matrix, Vector, dense};
use crate::linalg::check;
use crate::model::{LinearSystem, OutputModel};

/// Once the squared norm of Fᵗ is below this, later rows say nothing more about the first state.
const FORGOTTEN: f64 = 1e-10;
/// Rows between two looks at that norm.
const STRETCH: usize = 32;

/// x⁺ = Fx + G[y; u] and y = Hx + Du + offset + e, for scaled signals.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Predictor {
    pub(super) f: Array2<f64>,
    pub(super) g: Array2<f64>,
    pub(super) h: Array2<f64>,
    pub(super) d: Array2<f64>,
    pub(super) offset: Array1<f64>,
    /// The lower Cholesky factor of the covariance of e.
    pub(super) noise: Array2<f64>,
}

/// One row of a run.
pub(super) struct Sample<'a> {
    pub(super) row: usize,
    pub(super) z: &'a [f64],
    pub(super) state: &'a [f64],
    pub(super) next_state: &'a [f64],
    pub(super) error: &'a [f64],
}

impl Predictor {
    pub(super) fn order(&self) -> usize {
        self.f.nrows()
    }

    /// The inverse of the factor of the noise.
    pub(super) fn whitener(&self) -> Array2<f64> {
        dense::solve_lower(&self.noise, false, Array2::eye(self.noise.nrows()))
    }

    /// Passes on each row of an episode, run from the first state that fits it best.
    pub(super) fn run(&self, signals: Signals<'_>, episode: Range<usize>, mut visit: impl FnMut(Sample<'_>)) {
        let (n, l) = (self.order(), self.h.nrows());
        // One product takes [x; z; 1] to [x⁺; e].
        let mut step = Array2::zeros((n + l, n + signals.width() + 1));
        step.slice_mut(s![..n, ..-1]).assign(&concatenate![Axis(1), self.f, self.g]);
        let offset = self.offset.view().insert_axis(Axis(1));
        step.slice_mut(s![n.., ..]).assign(&-concatenate![Axis(1), self.h, -Array2::eye(l), self.d, offset]);
        let step = Columns::new(&step.columns().into_iter().collect::<Vec<_>>());
        let (mut given, mut result) = (vec![0.0; n + signals.width() + 1], Vector::zeros(n + l));
        given[n + signals.width()] = 1.0;
        let mut advance = |given: &mut [f64], row: usize, visit: &mut dyn FnMut(Sample<'_>)| {
            signals.read(row, &mut given[n..n + signals.width()]);
            step.times([ndarray::aview1(given)], &mut result);
            let (next_state, error) = result.entries().split_at(n);
            visit(Sample { row, z: &given[n..n + signals.width()], state: &given[..n], next_state, error });
            given[..n].copy_from_slice(next_state);
        };

        // The errors from a zero state are those from the best one, plus HFᵗ times it.
        let (whitener, f) = (self.whitener(), Matrix::from_array(&self.f));
        let mut reach = Matrix::from_array(&whitener.dot(&self.h));
        let (first_size, mut sums) = (reach.norm_squared(), Matrix::zeros(n + 1, n + 1));
        for start in episode.clone().step_by(STRETCH) {
            let mut block = Matrix::zeros(STRETCH * l, n + 1);
            for row in start..episode.end.min(start + STRETCH) {
                advance(&mut given, row, &mut |sample| {
                    for i in 0..l {
                        let target = block.row_mut((row - start) * l + i);
                        target[..n].copy_from_slice(reach.row(i));
                        target[n] = (0..=i).map(|j| whitener[(i, j)] * sample.error[j]).sum();
                    }
                });
                reach = reach.times(&f);
            }
            sums.add_symmetric_product(block.t(), &block);
            if reach.norm_squared() <= FORGOTTEN * first_size {
                break;
            }
        }
        // With a unit diagonal, so that the floor of the regression means the same for every state.
        let scales = Array1::from_shape_fn(n + 1, |i| sums[(i, i)].sqrt().max(f64::MIN_POSITIVE.sqrt()));
        let sums = Array2::from_shape_fn((n + 1, n + 1), |(i, j)| sums[(i, j)] / scales[i] / scales[j]);
        given[..n].fill(f64::NAN);
        if dense::largest(&sums).is_finite() {
            let slopes = Regression::new(&sums, n).slopes();
            (0..n).for_each(|i| given[i] = slopes[(0, i)] * scales[n] / scales[i]);
        }
        episode.for_each(|row| advance(&mut given, row, &mut visit));
    }

    /// Sets the noise to that of the errors on a recording. Returns the log determinant of their covariance.
    pub(super) fn measure(&mut self, signals: Signals<'_>) -> Option<f64> {
        let l = self.h.nrows();
        let mut sums = Array2::<f64>::zeros((l, l));
        for episode in signals.recording.episodes() {
            self.run(signals, episode.clone(), |Sample { error, .. }| {
                for (i, x) in error.iter().enumerate() {
                    error.iter().enumerate().for_each(|(j, y)| sums[(i, j)] += x * y);
                }
            });
        }
        dense::largest(&sums).is_finite().then_some(())?;
        self.noise = floored_factor(&(sums / signals.recording.rows() as f64));
        Some(log_det(&self.noise))
    }

    /// The gain L.
    fn gain(&self) -> Array2<f64> {
        self.g.slice(s![.., ..self.h.nrows()]).to_owned()
    }

    /// The same plant as a predictor that ignores the outputs. The offset must be zero.
    pub(super) fn simulator(&self) -> Self {
        let (gain, l) = (self.gain(), self.h.nrows());
        let b = &self.g.slice(s![.., l..]) + gain.dot(&self.d);
        let g = concatenate![Axis(1), Array2::zeros(gain.dim()), b];
        Self { f: &self.f + gain.dot(&self.h), g, noise: Array2::eye(l), ..self.clone() }
    }

    /// Moves the centre to the nearest equilibrium of the model, which leaves no offset. The means are not
    /// one where the plant drifts.
    pub(super) fn recentre(&mut self, units: &mut Units) -> Result<()> {
        let l = self.h.nrows();
        let shift = dense::solve(&(Array2::eye(self.order()) - &self.f), &self.g).and_then(|steady| {
            let balance = concatenate![Axis(1), Array2::eye(l), -&self.d] - self.h.dot(&steady);
            let normal = floored_factor(&balance.dot(&balance.t()));
            let offset = self.offset.clone().insert_axis(Axis(1));
            let weights = dense::solve_lower(&normal, true, dense::solve_lower(&normal, false, offset));
            Some(balance.t().dot(&weights).remove_axis(Axis(1)))
                .filter(|shift| dense::largest(shift).is_finite())
        });
        units.centre +=
            &(shift.ok_or(Error::IllConditioned { problem: "the operating point" })? * &units.scale);
        self.offset.fill(0.0);
        Ok(())
    }

    /// The innovation form in the caller's units. The offset must be zero.
    pub(super) fn model(&self, units: &Units) -> Result<OutputModel> {
        let (plant, l) = (self.simulator(), self.h.nrows());
        let (outputs, inputs) = units.scale.view().split_at(Axis(0), l);
        let outputs = outputs.insert_axis(Axis(1));
        let finite = |matrix: Array2<f64>| check::result("the model", matrix);
        let system = LinearSystem::new(&plant.f, &finite(&plant.g.slice(s![.., l..]) / &inputs)?)?
            .with_noise(&self.gain().dot(&self.noise))?;
        OutputModel::new(&system, &(&self.h * &outputs))?
            .with_feedthrough(&finite(&self.d * &outputs / inputs)?)?
            .with_shared_noise(&(&self.noise * &outputs))?
            .with_operating_point(&units.centre.slice(s![..l]), &units.centre.slice(s![l..]))
    }
}
