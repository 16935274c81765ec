//! The plant's model.

use ndarray::{Array2, ArrayRef2};

use crate::error::{Error, Result};
use crate::linalg::precision::Loop;
use crate::linalg::symmetric::square_root;
use crate::linalg::{check, lyapunov};

/// The plant x⁺ = Ax + Bu + Cw, with n states, m inputs, and optional standard normal noise w.
///
/// ```
/// use lqr_pi::{LinearSystem, ndarray::array};
///
/// let system = LinearSystem::new(&array![[1.1]], &array![[1.0]])?.with_noise(&array![[0.1]])?;
/// assert!(system.is_stabilized_by(&array![[0.5]])?);
/// # Ok::<(), lqr_pi::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct LinearSystem {
    a: Array2<f64>,
    b: Array2<f64>,
    noise: Option<Array2<f64>>,
}

impl LinearSystem {
    /// A and B, for a caller that keeps their shapes and leaves them finite.
    pub(crate) fn matrices_mut(&mut self) -> [&mut Array2<f64>; 2] {
        [&mut self.a, &mut self.b]
    }

    /// A discrete-time plant without noise.
    ///
    /// # Errors
    /// A must be n × n and B n × m, both finite, with n and m from 1 to
    /// [`MAX_DIMENSION`](crate::linalg::MAX_DIMENSION).
    pub fn new(a: &ArrayRef2<f64>, b: &ArrayRef2<f64>) -> Result<Self> {
        check::pair(a, b)?;
        Ok(Self {
            a: a.as_standard_layout().into_owned(),
            b: b.as_standard_layout().into_owned(),
            noise: None,
        })
    }

    /// Sets the noise matrix C. The covariance of the noise in x⁺ is CCᵀ.
    ///
    /// # Errors
    /// C must be finite, with n rows.
    pub fn with_noise(self, c: &ArrayRef2<f64>) -> Result<Self> {
        check::matrix("C", c, (self.state_dim(), c.ncols()))?;
        Ok(Self { noise: Some(c.as_standard_layout().into_owned()), ..self })
    }

    /// Sets the noise by its covariance. C becomes a square root of that.
    ///
    /// # Errors
    /// `covariance` must be n × n and positive semidefinite.
    pub fn with_noise_covariance(self, covariance: &ArrayRef2<f64>) -> Result<Self> {
        let covariance = check::semidefinite("covariance", covariance, self.state_dim())?;
        self.with_noise(&square_root(&covariance)?)
    }

    /// The state matrix A.
    pub fn a(&self) -> &Array2<f64> {
        &self.a
    }

    /// The input matrix B.
    pub fn b(&self) -> &Array2<f64> {
        &self.b
    }

    /// The noise matrix C, if one was set.
    pub fn noise(&self) -> Option<&Array2<f64>> {
        self.noise.as_ref()
    }

    /// The number of states, n.
    pub fn state_dim(&self) -> usize {
        self.b.nrows()
    }

    /// The number of inputs, m.
    pub fn input_dim(&self) -> usize {
        self.b.ncols()
    }

    /// A − BK, the state matrix under the feedback u = −Kx.
    ///
    /// # Errors
    /// The gain must be finite and m × n.
    pub fn closed_loop(&self, gain: &ArrayRef2<f64>) -> Result<Array2<f64>> {
        check::matrix("gain", gain, (self.input_dim(), self.state_dim()))?;
        check::result("A − BK", &self.a - &self.b.dot(&gain.as_standard_layout()))
    }

    /// The same, before any rounding.
    pub(crate) fn unrounded_loop(&self, gain: &ArrayRef2<f64>) -> Result<Loop> {
        self.closed_loop(gain)?;
        Ok(Loop::of_gain(&self.a, &self.b, gain))
    }

    /// Whether every pole of A − BK lies inside the unit circle. A pole within rounding of the
    /// circle counts as on it.
    ///
    /// # Errors
    /// The gain must be finite and m × n. [`Error::IllConditioned`] if no affordable precision can tell.
    pub fn is_stabilized_by(&self, gain: &ArrayRef2<f64>) -> Result<bool> {
        match lyapunov::check_loop(&self.unrounded_loop(gain)?) {
            Err(Error::NotStabilizing { .. }) => Ok(false),
            other => other.map(|()| true),
        }
    }

    pub(super) fn without_noise(&self) -> Self {
        Self { noise: None, ..self.clone() }
    }

    /// Checks an output matrix, of y = output · x. Returns the number of outputs.
    pub(crate) fn check_output(&self, output: &ArrayRef2<f64>) -> Result<usize> {
        check::matrix("output", output, (output.nrows(), self.state_dim())).map(|()| output.nrows())
    }
}
