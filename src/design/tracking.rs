//! Following a set point: integral action and feed-forward.

use ndarray::{Array2, ArrayRef2, s};

use crate::error::{Error, Result};
use crate::linalg::backend::dense;
use crate::linalg::check;
use crate::model::LinearSystem;

impl LinearSystem {
    /// The plant with one more state for each output y = output · x, which sums it: z⁺ = z + y.
    ///
    /// [`dlqr`](crate::dlqr) on the result gives u = −K [x; z], with integral action. To follow a
    /// set point r, run z⁺ = z + (y − r). Scale `output` by the period to integrate over time.
    ///
    /// # Errors
    /// `output` must be finite, with n columns.
    ///
    /// ```
    /// use lqr_pi::{Cost, LinearSystem, dlqr, ndarray::{Array2, array}};
    ///
    /// let plant = LinearSystem::new(&array![[0.9]], &array![[0.1]])?;
    /// let cost = Cost::new(&Array2::eye(2), &Array2::eye(1))?;
    /// let best = dlqr(&plant.with_integrators(&array![[1.0]])?, &cost)?;
    /// assert_eq!(best.gain().dim(), (1, 2)); // Proportional, then integral.
    /// # Ok::<(), lqr_pi::Error>(())
    /// ```
    pub fn with_integrators(&self, output: &ArrayRef2<f64>) -> Result<Self> {
        let n = self.state_dim();
        let size = check::dimension("states and outputs together", n + self.check_output(output)?)?;
        let extend = |top: &Array2<f64>| {
            let mut extended = Array2::zeros((size, top.ncols()));
            extended.slice_mut(s![..n, ..]).assign(top);
            extended
        };
        let mut a = Array2::eye(size);
        a.slice_mut(s![..n, ..n]).assign(self.a());
        a.slice_mut(s![n.., ..n]).assign(output);
        let system = Self::new(&a, &extend(self.b()))?;
        match self.noise() {
            Some(c) => system.with_noise(&extend(c)),
            None => Ok(system),
        }
    }
}

/// The state and input that hold the outputs at a set point r, as linear maps of r.
#[derive(Clone, Debug, PartialEq)]
pub struct Feedforward {
    state: Array2<f64>,
    input: Array2<f64>,
}

impl Feedforward {
    /// Nₓ: the steady state is Nₓr.
    pub fn state(&self) -> &Array2<f64> {
        &self.state
    }

    /// Nᵤ: the steady input is Nᵤr.
    pub fn input(&self) -> &Array2<f64> {
        &self.input
    }

    /// F = Nᵤ + KNₓ, for which u = −Kx + Fr settles at the set point.
    ///
    /// # Errors
    /// The gain must be finite and m × n.
    pub fn reference_gain(&self, gain: &ArrayRef2<f64>) -> Result<Array2<f64>> {
        check::matrix("gain", gain, (self.input.nrows(), self.state.nrows()))?;
        check::result("the reference gain", gain.as_standard_layout().dot(&self.state) + &self.input)
    }
}

/// The equilibrium x = Ax + Bu at which output · x equals a set point.
///
/// With more inputs than outputs, it takes the input of least Euclidean norm.
///
/// # Errors
/// [`Error::NoUniqueSolution`] if the plant cannot hold every set point: it has fewer inputs than
/// outputs, a zero at 1, or an integrator that the outputs do not show.
///
/// ```
/// use lqr_pi::{LinearSystem, feedforward, ndarray::array};
///
/// let plant = LinearSystem::new(&array![[0.5]], &array![[0.25]])?;
/// assert_eq!(feedforward(&plant, &array![[1.0]])?.input(), array![[2.0]]);
/// # Ok::<(), lqr_pi::Error>(())
/// ```
pub fn feedforward(system: &LinearSystem, output: &ArrayRef2<f64>) -> Result<Feedforward> {
    let (outputs, (n, m)) = (system.check_output(output)?, system.b().dim());
    let refuse = |cause: &str| Error::NoUniqueSolution { cause: cause.into() };
    if outputs > m {
        return Err(refuse("there are more outputs to hold than inputs"));
    }
    let mut balance = Array2::zeros((n + outputs, n + m));
    balance.slice_mut(s![..n, ..n]).assign(&(system.a() - Array2::<f64>::eye(n)));
    balance.slice_mut(s![..n, n..]).assign(system.b());
    balance.slice_mut(s![n.., ..n]).assign(output);
    let equations = if outputs == m { balance } else { with_least_input(&balance, n) };
    let mut targets = Array2::zeros((equations.nrows(), outputs));
    targets.slice_mut(s![n..n + outputs, ..]).diag_mut().fill(1.0);
    let solution = dense::solve(&equations, &targets)
        .ok_or_else(|| refuse("the plant has a zero at 1, or an integrator that the outputs do not show"))?;
    Ok(Feedforward {
        state: solution.slice(s![..n, ..]).to_owned(),
        input: solution.slice(s![n..n + m, ..]).to_owned(),
    })
}

/// Lagrange's equations for the least ‖u‖ under the constraints on [x; u], which stay on top.
fn with_least_input(constraints: &Array2<f64>, n: usize) -> Array2<f64> {
    let (rows, unknowns) = constraints.dim();
    let mut equations = Array2::zeros((rows + unknowns, rows + unknowns));
    equations.slice_mut(s![..rows, ..unknowns]).assign(constraints);
    equations.slice_mut(s![rows.., unknowns..]).assign(&constraints.t());
    equations.slice_mut(s![rows + n.., n..unknowns]).diag_mut().fill(1.0);
    equations
}
