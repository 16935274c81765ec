//! Running a plant under a noisy policy.

use ndarray::{Array2, ArrayRef2, aview1};

use super::random::{NoiseTape, Normals, Stream};
use super::{MAX_MAGNITUDE, Plant, Transitions};
use crate::error::{Error, Result};
use crate::linalg::backend::{Columns, Vector};
use crate::linalg::check;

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
    gain: Columns,
    std_dev: f64,
    noise: NoiseTape,
    pub(super) state_dim: usize,
    pub(super) input_dim: usize,
    steps: usize,
}

impl<'a, P: Plant + ?Sized> Rollout<'a, P> {
    pub(super) fn new(plant: &'a mut P, exploration: &Exploration) -> Result<Self> {
        let (input_dim, state_dim) = (plant.input_dim(), plant.state().len());
        check::shape("the exploration's gain", exploration.gain.dim(), (input_dim, state_dim))?;
        let gain = Columns::new(&exploration.gain.columns().into_iter().collect::<Vec<_>>());
        let noise = NoiseTape::new(Normals::new(exploration.seed, Stream::Exploration), input_dim);
        Ok(Self { plant, gain, std_dev: exploration.std_dev, noise, state_dim, input_dim, steps: 0 })
    }

    /// The next `count` transitions.
    pub(super) fn advance(&mut self, count: usize) -> Result<Transitions> {
        let (n, m) = (self.state_dim, self.input_dim);
        let (mut states, mut inputs) = (vec![0.0; (count + 1) * n], vec![0.0; count * m]);
        let mut feedback = Vector::zeros(m);
        for (state, input) in states.chunks_exact_mut(n).zip(inputs.chunks_exact_mut(m)) {
            self.observe(state)?;
            self.gain.times([aview1(state)], &mut feedback);
            let draws = self.noise.peek().iter().zip(feedback.entries());
            record(input, draws.map(|(draw, feedback)| self.std_dev * draw - feedback), self.steps)?;
            self.noise.advance();
            self.plant.step(&aview1(input))?;
            self.steps += 1;
        }
        self.observe(&mut states[count * n..])?;
        let table =
            |rows, columns, entries| Array2::from_shape_vec((rows, columns), entries).expect("whole rows");
        Ok(Transitions::along(table(count + 1, n, states), table(count, m, inputs)))
    }

    #[inline(always)]
    fn observe(&self, target: &mut [f64]) -> Result<()> {
        let state = self.plant.state();
        check::shape("the plant's state", (state.len(), 1), (target.len(), 1))?;
        record(target, (0..state.len()).map(|i| state[i]), self.steps)
    }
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
