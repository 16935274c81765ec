//! The linear-Gaussian simulator.

use ndarray::{ArrayRef1, ArrayView1, aview1};

use super::random::{NoiseTape, Normals, Stream};
use super::{MAX_MAGNITUDE, Plant, Resettable};
use crate::error::{Error, Result};
use crate::linalg::check;
use crate::linalg::rows::{Columns, Vector};
use crate::model::LinearSystem;

/// Runs x⁺ = Ax + Bu + Cw. Made by [`LinearSystem::simulator`]; a step does not allocate.
#[derive(Clone, Debug)]
pub struct Simulator {
    /// [C A B]: the input is known last, so it is added last.
    dynamics: Columns,
    state: Vector,
    next: Vector,
    input_dim: usize,
    noise: NoiseTape,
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
        let blocks = self.noise().into_iter().chain([self.a(), self.b()]);
        let columns: Vec<_> = blocks.flat_map(|block| block.columns()).collect();
        Simulator {
            dynamics: Columns::new(&columns),
            state: Vector::zeros(self.state_dim()),
            next: Vector::zeros(self.state_dim()),
            input_dim: self.input_dim(),
            noise: NoiseTape::new(
                Normals::new(seed, Stream::ProcessNoise),
                self.noise().map_or(0, |c| c.ncols()),
            ),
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
        check::vector("state", state, self.state.entries().len())?;
        self.state.entries_mut().iter_mut().zip(state).for_each(|(slot, &x)| *slot = x);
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
        aview1(self.state.entries())
    }

    /// Refuses an input that is not finite or of length m, and a step that takes the state past
    /// 10¹⁰⁰. The simulator is then as it was.
    #[inline]
    fn step(&mut self, input: &ArrayRef1<f64>) -> Result<()> {
        check::shape("input", (input.len(), 1), (self.input_dim, 1))?;

        self.dynamics
            .times([aview1(self.noise.peek()), aview1(self.state.entries()), input.view()], &mut self.next);
        if !self.next.is_within(MAX_MAGNITUDE) {
            check::vector("input", input, self.input_dim)?;
            return Err(Error::RolloutDiverged { step: self.steps });
        }
        std::mem::swap(&mut self.state, &mut self.next);
        self.noise.advance();
        self.steps = self.steps.saturating_add(1);
        Ok(())
    }
}

impl Resettable for Simulator {
    fn reset_to(&mut self, state: &ArrayRef1<f64>) -> Result<()> {
        self.set_state(state)
    }
}
