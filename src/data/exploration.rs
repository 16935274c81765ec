//! Running a plant under a noisy policy.

use ndarray::{Array2, ArrayRef2, ArrayView1, aview1};

use super::{MAX_MAGNITUDE, Plant, Transitions};
use crate::error::{Error, Result};
use crate::linalg::check;
use crate::linalg::rows::{Columns, Vector};
use crate::simulation::random::{NoiseTape, Normals, Stream};

/// The policy u = −Kx + v that collects data, with independent normal v.
///
/// Each collection starts its noise afresh from the seed, so give further collections new seeds.
/// The noise is independent of a [`Simulator`](crate::Simulator)'s, even for the same seed.
#[derive(Clone, Debug, PartialEq)]
pub struct Exploration {
    gain: Array2<f64>,
    std_dev: f64,
    seed: u64,
}

impl Exploration {
    /// A policy with this m × n gain, which should stabilize the plant, and this standard deviation
    /// on every input.
    ///
    /// # Errors
    /// The gain must be finite and not empty, and `std_dev` finite and not negative.
    pub fn new(gain: &ArrayRef2<f64>, std_dev: f64, seed: u64) -> Result<Self> {
        check::matrix("gain", gain, gain.dim())?;
        check::number("std_dev", std_dev, (0.0..=1e90).contains(&std_dev), "from 0 to 1e90")?;
        Ok(Self { gain: gain.to_owned(), std_dev, seed })
    }

    /// The gain K.
    pub fn gain(&self) -> &Array2<f64> {
        &self.gain
    }

    /// The standard deviation of each entry of v.
    pub fn std_dev(&self) -> f64 {
        self.std_dev
    }
}

/// A collection in progress.
pub(super) struct Rollout<'a, P: ?Sized> {
    plant: &'a mut P,
    /// [σI −K], which takes [v; x] to u.
    policy: Columns,
    noise: NoiseTape,
    pub(super) state_dim: usize,
    pub(super) input_dim: usize,
    steps: usize,
}

impl<'a, P: Plant + ?Sized> Rollout<'a, P> {
    pub(super) fn new(plant: &'a mut P, exploration: &Exploration) -> Result<Self> {
        let (input_dim, state_dim) = (plant.input_dim(), plant.state().len());
        check::shape("the exploration's gain", exploration.gain.dim(), (input_dim, state_dim))?;
        let (spread, feedback) = (Array2::eye(input_dim) * exploration.std_dev, -&exploration.gain);
        let policy =
            Columns::new(&spread.columns().into_iter().chain(feedback.columns()).collect::<Vec<_>>());
        let noise = NoiseTape::new(Normals::new(exploration.seed, Stream::Exploration), input_dim);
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
            self.policy.times([aview1(self.noise.peek()), state], &mut input);
            self.noise.advance();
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
