//! A model as its one-step predictor, run along a recording.

use std::ops::Range;

use ndarray::{Array2, Axis, concatenate, s};

use super::first_states::ShortEpisodes;
use super::lagged::{LaggedRegression, floored_factor, log_det};
use super::signals::{Signals, Units};
use crate::error::{Error, Result};
use crate::linalg::arrays::{block_diagonal, matrix_from_fn, vector_from_fn};
use crate::linalg::dense;
use crate::linalg::rows::{Columns, FilterBank, Scatter, Vector};
use crate::linalg::squaring::decays;
use crate::linalg::{check, solve_dare_with_report, spectral_radius};
use crate::model::{LinearSystem, OutputModel, StateSpace, TimeBase};

/// Once the squared norm of Fᵗ is below this, later rows say nothing more about the first state.
const FORGOTTEN: f64 = 1e-10;
/// A process noise that is this small beside the innovations leaves the poles inside a circle where they are.
const FAINT: f64 = 1e-9;
/// Rows between two looks at that norm.
const STRETCH: usize = 32;

/// x⁺ = Fx + G[y; u; 1] and y = Hx + D[u; 1] + e, for scaled signals. The constant takes up a drift, under which
/// the means are no equilibrium.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Predictor {
    pub(super) f: Array2<f64>,
    pub(super) g: Array2<f64>,
    pub(super) h: Array2<f64>,
    pub(super) d: Array2<f64>,
    /// The lower Cholesky factor of the covariance of e.
    pub(super) noise: Array2<f64>,
}

/// One row of a run.
pub(super) struct Prediction<'a> {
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
    pub(super) fn run(
        &self,
        signals: Signals<'_>,
        episode: Range<usize>,
        mut visit: impl FnMut(Prediction<'_>),
    ) {
        let (n, l) = (self.order(), self.h.nrows());
        // One product takes [x; z; 1] to [x⁺; e].
        let mut step = Array2::zeros((n + l, n + signals.width() + 1));
        step.slice_mut(s![..n, ..]).assign(&concatenate![Axis(1), self.f, self.g]);
        step.slice_mut(s![n.., ..]).assign(&concatenate![Axis(1), -&self.h, Array2::eye(l), -&self.d]);
        let step = Columns::new(&step.columns().into_iter().collect::<Vec<_>>());
        let (mut given, mut result) = (vec![0.0; n + signals.width() + 1], Vector::zeros(n + l));
        given[n + signals.width()] = 1.0;
        let mut advance = |given: &mut [f64], row: usize, visit: &mut dyn FnMut(Prediction<'_>)| {
            signals.read(row, &mut given[n..n + signals.width()]);
            step.times([ndarray::aview1(given)], &mut result);
            let (next_state, error) = result.entries().split_at(n);
            visit(Prediction {
                row,
                z: &given[n..n + signals.width()],
                state: &given[..n],
                next_state,
                error,
            });
            given[..n].copy_from_slice(next_state);
        };

        // The errors from a zero state are those from the best one, plus HFᵗ times it.
        let whitener = self.whitener();
        let sensors = whitener.dot(&self.h);
        let mut free_response = FilterBank::new(&sensors, &self.f, &sensors);
        let first_size = free_response.norm_squared();
        let mut scatter = Scatter::new(n + 1, STRETCH * l);
        for start in episode.clone().step_by(STRETCH) {
            for row in start..episode.end.min(start + STRETCH) {
                advance(&mut given, row, &mut |prediction| {
                    for i in 0..l {
                        let target = scatter.next_row();
                        target[..n].copy_from_slice(free_response.state(i));
                        target[n] = (0..=i).map(|j| whitener[(i, j)] * prediction.error[j]).sum();
                    }
                });
                free_response.coast();
            }
            if free_response.norm_squared() <= FORGOTTEN * first_size {
                break;
            }
        }
        let sums = scatter.into_sums();
        // With a unit diagonal, so that the floor of the regression means the same for every state.
        let scales = vector_from_fn(n + 1, |i| sums[(i, i)].sqrt().max(f64::MIN_POSITIVE.sqrt()));
        let sums = matrix_from_fn((n + 1, n + 1), |(i, j)| sums[(i, j)] / scales[i] / scales[j]);
        given[..n].fill(f64::NAN);
        if dense::largest(&sums).is_finite() {
            let coefficients = LaggedRegression::new(&sums, n).coefficients();
            (0..n).for_each(|i| given[i] = coefficients[(0, i)] * scales[n] / scales[i]);
        }
        episode.for_each(|row| advance(&mut given, row, &mut visit));
    }

    /// Sets the noise to that of the errors on a recording. Returns the log determinant of their covariance, with any charge
    /// for the first states.
    pub(super) fn measure(&mut self, signals: Signals<'_>) -> Option<f64> {
        let (l, sums) = (self.h.nrows(), self.error_sums(signals)?);
        let short = ShortEpisodes::of(signals.recording);
        let rows = short
            .as_ref()
            .map_or(signals.recording.rows() as f64, |short| short.free_rows(self.order(), l).max(1.0));
        self.noise = floored_factor(&(sums / rows));
        Some(log_det(&self.noise) + short.map_or(0.0, |short| short.charge(self) / rows))
            .filter(|measure| measure.is_finite())
    }

    /// The sums of products of the errors, if they are finite.
    pub(super) fn error_sums(&self, signals: Signals<'_>) -> Option<Array2<f64>> {
        let mut sums = Array2::<f64>::zeros((self.h.nrows(), self.h.nrows()));
        for episode in signals.recording.episodes() {
            self.run(signals, episode.clone(), |Prediction { error, .. }| {
                for (i, x) in error.iter().enumerate() {
                    error.iter().enumerate().for_each(|(j, y)| sums[(i, j)] += x * y);
                }
            });
        }
        dense::largest(&sums).is_finite().then_some(sums)
    }

    /// The same with the plant's poles shrunk to within `radius`, if they are not.
    pub(super) fn stabilized(mut self, radius: f64) -> Option<Self> {
        let plant = self.simulator().f;
        let shrinking = radius / spectral_radius(&plant).ok()?;
        if shrinking < 1.0 {
            self.f.scaled_add(shrinking - 1.0, &plant);
        }
        Some(self)
    }

    /// The same behind these delays of its inputs, whose pending values are further states.
    pub(super) fn delayed(&self, dead_times: &[usize]) -> Self {
        let (n, l, pending) = (self.order(), self.h.nrows(), dead_times.iter().sum::<usize>());
        let mut delayed = Self {
            f: block_diagonal(&self.f, &Array2::zeros((pending, pending))),
            g: block_diagonal(&self.g, &Array2::zeros((pending, 0))),
            h: block_diagonal(&self.h, &Array2::zeros((0, pending))),
            ..self.clone()
        };
        let mut oldest = n;
        for (j, &samples) in dead_times.iter().enumerate().filter(|(_, samples)| **samples > 0) {
            delayed.f.slice_mut(s![..n, oldest]).assign(&self.g.column(l + j));
            delayed.h.column_mut(oldest).assign(&self.d.column(j));
            delayed.g.column_mut(l + j).fill(0.0);
            delayed.d.column_mut(j).fill(0.0);
            let newest = oldest + samples - 1;
            (oldest..newest).for_each(|state| delayed.f[(state, state + 1)] = 1.0);
            delayed.g[(newest, l + j)] = 1.0;
            oldest += samples;
        }
        delayed
    }

    /// The plant from [u; w] to y, for standard normal w.
    pub(super) fn plant(&self) -> StateSpace {
        let (plant, l) = (self.simulator(), self.h.nrows());
        StateSpace {
            b: concatenate![
                Axis(1),
                plant.g.slice(s![.., l..plant.g.ncols() - 1]),
                self.gain().dot(&self.noise)
            ],
            d: concatenate![Axis(1), self.d.slice(s![.., ..-1]), self.noise],
            a: plant.f,
            c: plant.h,
            time_base: TimeBase::Discrete(None),
        }
    }

    /// The same plant with a predictor whose poles are within `radius`. The least change of the gain L that does
    /// so mirrors the others in that circle: it is the Kalman gain for next to no process noise.
    pub(super) fn confined(mut self, radius: f64) -> Option<Self> {
        let shrunk = &self.f / radius;
        if !decays(&shrunk) {
            let (whitener, n) = (self.whitener(), self.order());
            let sensors = whitener.dot(&self.h);
            let faint = Array2::eye(n) * (FAINT / dense::norm(&sensors).powi(2));
            let dual = solve_dare_with_report(
                &shrunk.t(),
                &sensors.t(),
                &faint,
                &Array2::eye(sensors.nrows()),
                None,
            );
            let change = dual.ok()?.gain.t().dot(&whitener) * radius;
            self.f -= &change.dot(&self.h);
            self.g += &concatenate![Axis(1), change, -change.dot(&self.d)];
        }
        Some(self)
    }

    /// The gain L.
    fn gain(&self) -> Array2<f64> {
        self.g.slice(s![.., ..self.h.nrows()]).to_owned()
    }

    /// The same plant as a predictor that ignores the outputs.
    pub(super) fn simulator(&self) -> Self {
        let (gain, l) = (self.gain(), self.h.nrows());
        let b = &self.g.slice(s![.., l..]) + gain.dot(&self.d);
        let g = concatenate![Axis(1), Array2::zeros(gain.dim()), b];
        Self { f: &self.f + gain.dot(&self.h), g, noise: Array2::eye(l), ..self.clone() }
    }

    /// Moves the centre to the nearest equilibrium of the model, which leaves no constant terms.
    pub(super) fn recentre(&mut self, units: &mut Units) -> Result<()> {
        let l = self.h.nrows();
        let shift = dense::solve(&(Array2::eye(self.order()) - &self.f), &self.g).and_then(|steady| {
            let balance = concatenate![Axis(1), Array2::eye(l), -&self.d] - self.h.dot(&steady);
            let (balance, offset) = (balance.slice(s![.., ..-1]), -&balance.slice(s![.., -1..]));
            let normal = floored_factor(&balance.dot(&balance.t()));
            let weights = dense::solve_lower(&normal, true, dense::solve_lower(&normal, false, offset));
            Some(balance.t().dot(&weights).remove_axis(Axis(1)))
                .filter(|shift| dense::largest(shift).is_finite())
        });
        units.centre +=
            &(shift.ok_or(Error::IllConditioned { problem: "the operating point" })? * &units.scale);
        self.g.slice_mut(s![.., -1]).fill(0.0);
        self.d.slice_mut(s![.., -1]).fill(0.0);
        Ok(())
    }

    /// The innovation form in the caller's units. The constant terms must be zero.
    pub(super) fn model(&self, units: &Units) -> Result<OutputModel> {
        let (plant, l) = (self.simulator(), self.h.nrows());
        let (outputs, inputs) = units.scale.view().split_at(Axis(0), l);
        let outputs = outputs.insert_axis(Axis(1));
        let finite = |matrix: Array2<f64>| check::result("the model", matrix);
        let system =
            LinearSystem::new(&plant.f, &finite(&plant.g.slice(s![.., l..units.scale.len()]) / &inputs)?)?
                .with_noise(&self.gain().dot(&self.noise))?;
        OutputModel::new(&system, &(&self.h * &outputs))?
            .with_feedthrough(&finite(&self.d.slice(s![.., ..-1]) * &outputs / inputs)?)?
            .with_shared_noise(&(&self.noise * &outputs))?
            .with_operating_point(&units.centre.slice(s![..l]), &units.centre.slice(s![l..]))
    }
}
