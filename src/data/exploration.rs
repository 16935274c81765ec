//! Running a plant under a noisy policy.

use std::f64::consts::PI;

use ndarray::{Array1, Array2, ArrayRef1, ArrayRef2, ArrayView1, aview1};

use super::waveform::{Source, Waveform};
use super::{MAX_MAGNITUDE, Plant, Transitions};
use crate::error::{Error, Result};
use crate::linalg::check;
use crate::linalg::dense::largest;
use crate::linalg::rows::{Columns, Vector};
use crate::simulation::random::derived_seed;

/// The most sinusoids on one input.
const MAX_SINUSOIDS: usize = 1000;

/// The policy u = −Kx + v that collects data. v is independent normal noise, unless it is set to another signal.
///
/// Each collection starts v afresh from the seed, so take the next from [`for_episode`](Self::for_episode).
/// It is independent of a [`Simulator`](crate::Simulator)'s noise, even for the same seed.
///
/// ```
/// use lqr_pi::{Exploration, ndarray::array};
///
/// // For a rig: a valve that moves by ±5 and a heater by ±40, each held for 20 samples.
/// let exploration = Exploration::new(&array![[0.0], [0.0]], 1.0, 7)?.with_std_devs(&array![5.0, 40.0])?.binary(20)?;
/// assert_eq!(exploration.signal(600)?.row(0).abs(), array![5.0, 40.0]);
/// # Ok::<(), lqr_pi::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct Exploration {
    gain: Array2<f64>,
    std_devs: Array1<f64>,
    waveform: Waveform,
    seed: u64,
}

fn check_size(argument: &'static str, std_dev: f64) -> Result<f64> {
    check::number(argument, std_dev, (0.0..=1e90).contains(&std_dev), "from 0 to 1e90")
}

impl Exploration {
    /// A policy with this m × n gain, which should stabilize the plant, and this standard deviation
    /// on every input.
    ///
    /// # Errors
    /// The gain must be finite and not empty, and `std_dev` finite and not negative.
    pub fn new(gain: &ArrayRef2<f64>, std_dev: f64, seed: u64) -> Result<Self> {
        check::matrix("gain", gain, gain.dim())?;
        let std_devs = Array1::from_elem(gain.nrows(), check_size("std_dev", std_dev)?);
        Ok(Self { gain: gain.to_owned(), std_devs, waveform: Waveform::White, seed })
    }

    /// Gives each input a standard deviation of its own.
    ///
    /// # Errors
    /// There must be one for each input, finite and not negative.
    pub fn with_std_devs(self, std_devs: &ArrayRef1<f64>) -> Result<Self> {
        check::vector("std_devs", std_devs, self.std_devs.len())?;
        std_devs.iter().try_for_each(|&size| check_size("std_devs", size).map(drop))?;
        Ok(Self { std_devs: std_devs.to_owned(), ..self })
    }

    /// Makes v a sum of so many sinusoids on each input, with random phases. Their frequencies are spread evenly on a log
    /// scale from `lowest` to `highest`, in radians a sample, and no two inputs share one.
    ///
    /// # Errors
    /// `count` must be from 1 to 1,000, and 0 < `lowest` < `highest` ≤ π.
    #[doc(alias = "multisine")]
    pub fn sinusoids(self, count: usize, lowest: f64, highest: f64) -> Result<Self> {
        check::count("count", count, MAX_SINUSOIDS)?;
        check::positive("lowest", lowest)?;
        check::number(
            "highest",
            highest,
            highest > lowest && highest <= PI,
            "above the lowest, and at most π",
        )?;
        Ok(Self { waveform: Waveform::Sinusoids { count, lowest, highest }, ..self })
    }

    /// Makes each entry of v plus or minus its standard deviation, drawn anew every `hold` samples.
    ///
    /// It suits [`identify`](crate::identify). [`Moments`](crate::Moments) need more than two levels, which feedback gives.
    ///
    /// # Errors
    /// `hold` must not be zero.
    #[doc(alias = "prbs")]
    pub fn binary(self, hold: usize) -> Result<Self> {
        Ok(Self { waveform: Waveform::Binary { hold: check::count("hold", hold, usize::MAX)? }, ..self })
    }

    /// The same policy, with a v of its own for each `episode`.
    #[must_use]
    pub fn for_episode(&self, episode: u64) -> Self {
        Self { seed: derived_seed(self.seed, episode), ..self.clone() }
    }

    /// v for so many samples, one to a row.
    ///
    /// # Errors
    /// They must be at least one, and fit [`MAX_ENTRIES`](crate::linalg::MAX_ENTRIES).
    pub fn signal(&self, samples: usize) -> Result<Array2<f64>> {
        check::entries("the signal", check::count("samples", samples, usize::MAX)?, self.std_devs.len())?;
        let (mut source, mut signal) = (self.source(), Array2::zeros((samples, self.std_devs.len())));
        for mut row in signal.rows_mut() {
            row.assign(&aview1(source.next_row()));
        }
        Ok(signal * &self.std_devs)
    }

    fn source(&self) -> Source {
        Source::new(self.waveform, self.std_devs.len(), self.seed)
    }

    /// The gain K.
    pub fn gain(&self) -> &Array2<f64> {
        &self.gain
    }

    /// The standard deviation of each entry of v, or the largest if they differ.
    pub fn std_dev(&self) -> f64 {
        largest(&self.std_devs)
    }
}

/// A collection in progress.
pub(super) struct Rollout<'a, P: ?Sized> {
    pub(super) plant: &'a mut P,
    /// [σI −K], which takes [v; x] to u.
    policy: Columns,
    noise: Source,
    pub(super) state_dim: usize,
    pub(super) input_dim: usize,
    steps: usize,
}

impl<'a, P: Plant + ?Sized> Rollout<'a, P> {
    pub(super) fn new(plant: &'a mut P, exploration: &Exploration) -> Result<Self> {
        let (input_dim, state_dim) = (plant.input_dim(), plant.state().len());
        check::shape("the exploration's gain", exploration.gain.dim(), (input_dim, state_dim))?;
        let (spread, feedback) = (Array2::from_diag(&exploration.std_devs), -&exploration.gain);
        let policy =
            Columns::new(&spread.columns().into_iter().chain(feedback.columns()).collect::<Vec<_>>());
        let noise = exploration.source();
        Ok(Self { plant, policy, noise, state_dim, input_dim, steps: 0 })
    }

    /// The next `count` transitions.
    pub(super) fn advance(&mut self, count: usize) -> Result<Transitions> {
        let (n, m) = (self.state_dim, self.input_dim);
        let (mut states, mut inputs) = (vec![0.0; (count + 1) * n], vec![0.0; count * m]);
        let mut input = Vector::zeros(m);
        for (state_row, input_row) in states.chunks_exact_mut(n).zip(inputs.chunks_exact_mut(m)) {
            // A step waits for the one before, so neither the state nor the input goes through the
            // log on its way: each trip through memory would add to the wait.
            let state = observe(self.plant, state_row, self.steps)?;
            self.policy.times([aview1(self.noise.next_row()), state], &mut input);
            record(input_row, input.entries().iter().copied(), self.steps)?;
            self.plant.step(&aview1(input.entries()))?;
            self.steps += 1;
        }
        observe(self.plant, &mut states[count * n..], self.steps)?;
        let table =
            |rows, columns, entries| Array2::from_shape_vec((rows, columns), entries).expect("whole rows");
        Ok(Transitions::along(table(count + 1, n, states), table(count, m, inputs)))
    }
}

/// Records the plant's state, and passes it on.
#[inline(always)]
fn observe<'a, P: Plant + ?Sized>(
    plant: &'a P,
    target: &mut [f64],
    step: usize,
) -> Result<ArrayView1<'a, f64>> {
    let state = plant.state();
    check::shape("the plant's state", (state.len(), 1), (target.len(), 1))?;
    record(target, (0..state.len()).map(|i| state[i]), step)?;
    Ok(state)
}

/// Copies the values of one step, while they are in range.
#[inline(always)]
fn record(target: &mut [f64], values: impl Iterator<Item = f64>, step: usize) -> Result<()> {
    for (column, (slot, value)) in target.iter_mut().zip(values).enumerate() {
        if value.abs() <= MAX_MAGNITUDE {
            *slot = value;
        } else if value.is_nan() {
            return Err(Error::NotFinite { argument: "the plant's trajectory", row: step, column });
        } else {
            return Err(Error::RolloutDiverged { step });
        }
    }
    Ok(())
}
