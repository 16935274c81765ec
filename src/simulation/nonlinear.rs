//! A plant from its differential equations.

use std::fmt;

use ndarray::{Array1, ArrayRef1, ArrayView1};

use super::{MAX_MAGNITUDE, Plant, Resettable};
use crate::error::{Error, Result};
use crate::linalg::check;
use crate::linalg::dense::largest;

/// The steps of the integration in one period, until set.
const SUBSTEPS: usize = 10;
const MAX_SUBSTEPS: usize = 1_000_000;

/// The plant ẋ = f(x, u) under an input that is held for each period.
///
/// It is integrated by the classical Runge–Kutta method, in ten steps a period. Those must be short beside the plant's
/// fastest time constant: see [`with_substeps`](Self::with_substeps).
///
/// ```
/// use lqr_pi::{NonlinearPlant, Plant, ndarray::array};
///
/// // A tank that drains through a hole.
/// let mut tank = NonlinearPlant::new(|x, u| array![u[0] - x[0].sqrt()], &array![4.0], 1, 1.0)?;
/// tank.step(&array![0.0])?;
/// assert!((tank.state()[0] - 2.25).abs() < 1e-7);
/// # Ok::<(), lqr_pi::Error>(())
/// ```
#[derive(Clone)]
pub struct NonlinearPlant<F> {
    dynamics: F,
    state: Array1<f64>,
    inputs: usize,
    period: f64,
    substeps: usize,
    steps: usize,
}

impl<F: Fn(&ArrayRef1<f64>, &ArrayRef1<f64>) -> Array1<f64>> NonlinearPlant<F> {
    /// A plant with so many `inputs` that starts at `state`, and is sampled every `period` seconds.
    ///
    /// # Errors
    /// The state must be finite and not empty, there must be an input, and the period must be positive.
    pub fn new(dynamics: F, state: &ArrayRef1<f64>, inputs: usize, period: f64) -> Result<Self> {
        check::vector("state", state, check::dimension("state", state.len())?)?;
        let (inputs, period) = (check::dimension("inputs", inputs)?, check::positive("period", period)?);
        Ok(Self { dynamics, state: state.to_owned(), inputs, period, substeps: SUBSTEPS, steps: 0 })
    }

    /// Sets the steps of the integration in one period.
    ///
    /// # Errors
    /// They must be from 1 to a million.
    pub fn with_substeps(self, substeps: usize) -> Result<Self> {
        Ok(Self { substeps: check::count("substeps", substeps, MAX_SUBSTEPS)?, ..self })
    }
}

impl<F: Fn(&ArrayRef1<f64>, &ArrayRef1<f64>) -> Array1<f64>> Plant for NonlinearPlant<F> {
    fn input_dim(&self) -> usize {
        self.inputs
    }

    fn state(&self) -> ArrayView1<'_, f64> {
        self.state.view()
    }

    /// Refuses a step on which f is not finite or changes its length, or that takes the state past 10¹⁰⁰. The plant is then
    /// as it was.
    fn step(&mut self, input: &ArrayRef1<f64>) -> Result<()> {
        check::vector("input", input, self.inputs)?;
        let rate = |state: &Array1<f64>| {
            if !(0.0..=MAX_MAGNITUDE).contains(&largest(state)) {
                return Err(Error::RolloutDiverged { step: self.steps });
            }
            let rate = (self.dynamics)(state, input);
            check::vector("the plant's ẋ", &rate, state.len()).map(|()| rate)
        };
        let h = self.period / self.substeps as f64;
        let mut state = self.state.clone();
        for _ in 0..self.substeps {
            let first = rate(&state)?;
            let second = rate(&(&first * (h / 2.0) + &state))?;
            let third = rate(&(&second * (h / 2.0) + &state))?;
            let fourth = rate(&(&third * h + &state))?;
            state.scaled_add(h / 6.0, &(first + (second + third) * 2.0 + fourth));
        }
        rate(&state)?;
        self.state = state;
        self.steps = self.steps.saturating_add(1);
        Ok(())
    }
}

impl<F> fmt::Debug for NonlinearPlant<F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("NonlinearPlant")
            .field("state", &self.state)
            .field("period", &self.period)
            .finish_non_exhaustive()
    }
}

impl<F: Fn(&ArrayRef1<f64>, &ArrayRef1<f64>) -> Array1<f64>> Resettable for NonlinearPlant<F> {
    fn reset_to(&mut self, state: &ArrayRef1<f64>) -> Result<()> {
        check::vector("state", state, self.state.len())?;
        self.state.assign(state);
        Ok(())
    }
}
