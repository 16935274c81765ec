//! Applying a gain in a control loop.

use ndarray::{Array1, Array2, ArrayRef1, ArrayRef2};

use crate::error::Result;
use crate::linalg::check;

/// The law u = ū − K(x − x̄), about a target (x̄, ū) that is zero until set.
///
/// Once built it never allocates.
///
/// ```
/// use lqr_pi::{Controller, ndarray::array};
///
/// let mut controller = Controller::new(&array![[2.0, 1.0]])?;
/// controller.set_target(&array![1.0, 0.0], &array![0.5])?;
/// assert_eq!(controller.input(&array![1.5, 0.0])?, array![-0.5]);
/// # Ok::<(), lqr_pi::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Controller {
    gain: Array2<f64>,
    target_state: Array1<f64>,
    target_input: Array1<f64>,
    input: Array1<f64>,
}

impl Controller {
    /// A controller with this m × n gain.
    ///
    /// # Errors
    /// The gain must be finite and not empty.
    pub fn new(gain: &ArrayRef2<f64>) -> Result<Self> {
        check::matrix("gain", gain, gain.dim())?;
        Ok(Self::of_any_width(gain.as_standard_layout().into_owned()))
    }

    pub(super) fn of_any_width(gain: Array2<f64>) -> Self {
        let (m, n) = gain.dim();
        Self { gain, target_state: Array1::zeros(n), target_input: Array1::zeros(m), input: Array1::zeros(m) }
    }

    /// The gain in use.
    pub fn gain(&self) -> &Array2<f64> {
        &self.gain
    }

    /// Replaces the gain.
    ///
    /// # Errors
    /// The gain must be finite and of the same shape as before.
    pub fn set_gain(&mut self, gain: &ArrayRef2<f64>) -> Result<()> {
        check::matrix("gain", gain, self.gain.dim())?;
        self.gain.assign(gain);
        Ok(())
    }

    /// Sets the state to hold and the input that holds it: an operating point, or the equilibrium
    /// from [`feedforward`](crate::feedforward).
    ///
    /// # Errors
    /// Both must be finite and of the right length.
    pub fn set_target(&mut self, state: &ArrayRef1<f64>, input: &ArrayRef1<f64>) -> Result<()> {
        check::vector("state", state, self.target_state.len())?;
        check::vector("input", input, self.target_input.len())?;
        self.target_state.assign(state);
        self.target_input.assign(input);
        Ok(())
    }

    /// The input for this state.
    ///
    /// # Errors
    /// The state must be finite and of the right length, and the input must not overflow.
    pub fn input(&mut self, state: &ArrayRef1<f64>) -> Result<&Array1<f64>> {
        check::vector("state", state, self.target_state.len())?;
        for (i, row) in self.gain.rows().into_iter().enumerate() {
            let feedback: f64 = (0..row.len()).map(|j| row[j] * (state[j] - self.target_state[j])).sum();
            self.input[i] = check::scalar_result("the input", self.target_input[i] - feedback)?;
        }
        Ok(&self.input)
    }
}
