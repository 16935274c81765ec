//! The plants that a recording leaves possible, whatever their order.
//!
//! They are VARX models, drawn from the distribution of their least-squares estimate. A prior that the
//! coefficients decay would give fewer false alarms, but misses a third of the unstable loops on short logs.

use ndarray::{Array2, Axis, concatenate, s};

use super::autoregression::Autoregression;
use crate::error::Result;
use crate::linalg::arrays::{block_diagonal, matrix_from_fn};
use crate::linalg::squaring::decays;
use crate::linalg::{dense, spectral_radius};
use crate::model::{StateSpace, TimeBase};
use crate::simulation::random::{Normals, Stream};

/// The plants that are drawn in search of a stable one.
const ATTEMPTS: usize = 20;
const JUST_STABLE: f64 = 0.999;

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
    /// The delay of each input that a law commands. Those come first.
    dead_times: Vec<usize>,
    is_stable: bool,
}

impl Posterior {
    pub(super) fn new(model: &Autoregression, dead_times: &[usize], is_stable: bool) -> Self {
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
            dead_times: dead_times.to_vec(),
            is_stable,
        }
    }

    /// The same endless series of plants each time.
    pub(super) fn plants(&self) -> impl Iterator<Item = StateSpace> {
        let mut normals = Normals::new(0, Stream::Confidence);
        std::iter::repeat_with(move || {
            let mut plant = self.draw(|| normals.draw());
            for _ in 0..ATTEMPTS {
                if !self.is_stable || decays(&plant.a) {
                    return plant;
                }
                plant = self.draw(|| normals.draw());
            }
            // The log all but contradicts the user, so the plant is made to be just stable.
            let radius = spectral_radius(&plant.a).unwrap_or(1.0);
            plant.a *= JUST_STABLE / radius.max(JUST_STABLE);
            plant
        })
    }

    pub(super) fn estimate(&self) -> StateSpace {
        self.draw(|| 0.0)
    }

    /// Whether some of the plants are stable and some are not.
    pub(super) fn leaves_stability_open(&self) -> bool {
        let stable = self.plants().take(ATTEMPTS).filter(|plant| decays(&plant.a)).count();
        0 < stable && stable < ATTEMPTS
    }

    /// The loop from w to [y; u] of a `plant` from [u; w] to y, behind the delays and without the inputs that `law` does not
    /// command.
    pub(super) fn closed(&self, plant: &StateSpace, law: &StateSpace) -> Result<StateSpace> {
        let l = self.noise.nrows();
        let kept: Vec<usize> = (0..self.dead_times.len()).chain(self.width - l..self.width).collect();
        let plant = StateSpace {
            b: plant.b.select(Axis(1), &kept),
            d: plant.d.select(Axis(1), &kept),
            ..plant.clone()
        };
        if self.dead_times.iter().all(|&samples| samples == 0) {
            return plant.closed_by(law);
        }
        let delays = self.dead_times.iter().copied().chain(vec![0; l]).map(delay);
        let all = delays.reduce(|all, next| StateSpace {
            a: block_diagonal(&all.a, &next.a),
            b: block_diagonal(&all.b, &next.b),
            c: block_diagonal(&all.c, &next.c),
            d: block_diagonal(&all.d, &next.d),
            ..all
        });
        all.expect("there is an input").series(&plant)?.closed_by(law)
    }

    /// The number of states of a drawn plant, with its delays.
    pub(super) fn states(&self) -> usize {
        self.own_states() + self.dead_times.iter().sum::<usize>()
    }

    fn own_states(&self) -> usize {
        (self.coefficients.nrows() - self.direct) / self.width * self.noise.nrows()
    }

    /// A plant from [u; w] to y in observer form, for scaled signals. `normal` gives standard normal numbers, or zeros for the
    /// estimate itself.
    fn draw(&self, mut normal: impl FnMut() -> f64) -> StateSpace {
        let (l, n) = (self.noise.nrows(), self.own_states());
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

fn delay(samples: usize) -> StateSpace {
    StateSpace {
        a: matrix_from_fn((samples, samples), |(i, j)| f64::from(j == i + 1)),
        b: matrix_from_fn((samples, 1), |(i, _)| f64::from(i + 1 == samples)),
        c: matrix_from_fn((1, samples), |(_, j)| f64::from(j == 0)),
        d: Array2::from_elem((1, 1), f64::from(samples == 0)),
        time_base: TimeBase::Discrete(None),
    }
}
