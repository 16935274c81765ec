//! The linear-Gaussian simulator.

use ndarray::{ArrayRef1, ArrayView1, aview1};

use super::random::{Normals, Stream};
use super::{MAX_MAGNITUDE, Plant};
use crate::error::{Error, Result};
use crate::linalg::backend::Columns;
use crate::linalg::check;
use crate::model::LinearSystem;

/// Runs x⁺ = Ax + Bu + Cw. Made by [`LinearSystem::simulator`]; a step does not allocate.
#[derive(Clone, Debug)]
pub struct Simulator {
    /// [A B C].
    dynamics: Columns,
    /// [x; u; w].
    signals: Vec<f64>,
    state_dim: usize,
    input_dim: usize,
    noise: Normals,
    steps: usize,
}

impl LinearSystem {
    /// A simulator at rest, whose noise depends only on `seed` (the generator is xoshiro256++).
    ///
    /// ```
    /// use lqr_pi::{LinearSystem, Plant, ndarray::array};
    ///
    /// let mut plant = LinearSystem::new(&array![[0.5]], &array![[1.0]])?.simulator(7);
    /// plant.set_state(&array![2.0])?;
    /// plant.step(&array![3.0])?;
    /// assert_eq!(plant.state(), array![4.0]);
    /// # Ok::<(), lqr_pi::Error>(())
    /// ```
    pub fn simulator(&self, seed: u64) -> Simulator {
        let blocks = [self.a(), self.b()].into_iter().chain(self.noise());
        let columns: Vec<_> = blocks.flat_map(|block| block.columns()).collect();
        Simulator {
            dynamics: Columns::new(&columns),
            signals: vec![0.0; columns.len()],
            state_dim: self.state_dim(),
            input_dim: self.input_dim(),
            noise: Normals::new(seed, Stream::ProcessNoise),
            steps: 0,
        }
    }
}

impl Simulator {
    /// Moves the plant to a state, such as its first.
    ///
    /// # Errors
    /// The state must be finite and of length n.
    pub fn set_state(&mut self, state: &ArrayRef1<f64>) -> Result<()> {
        check::vector("state", state, self.state_dim)?;
        self.signals.iter_mut().zip(state).for_each(|(slot, &x)| *slot = x);
        Ok(())
    }
}

impl Plant for Simulator {
    #[inline]
    fn input_dim(&self) -> usize {
        self.input_dim
    }

    #[inline]
    fn state(&self) -> ArrayView1<'_, f64> {
        aview1(&self.signals[..self.state_dim])
    }

    /// Refuses an input that is not finite or of length m, and a step that takes the state past
    /// 10¹⁰⁰. The simulator is then as it was.
    #[inline]
    fn step(&mut self, input: &ArrayRef1<f64>) -> Result<()> {
        check::shape("input", (input.len(), 1), (self.input_dim, 1))?;
        let mut noise = self.noise.clone();
        let (inputs, draws) = self.signals[self.state_dim..].split_at_mut(self.input_dim);
        inputs.iter_mut().enumerate().for_each(|(i, slot)| *slot = input[i]);
        draws.fill_with(|| noise.draw());
        let next = self.dynamics.times(&self.signals);
        if !next.iter().all(|x| x.abs() <= MAX_MAGNITUDE) {
            check::vector("input", input, self.input_dim)?;
            return Err(Error::RolloutDiverged { step: self.steps });
        }
        self.signals.iter_mut().zip(next).for_each(|(slot, &x)| *slot = x);
        (self.noise, self.steps) = (noise, self.steps.saturating_add(1));
        Ok(())
    }
}
