//! Following a set point: integral action and feed-forward.

use ndarray::{Array2, ArrayRef2, Axis, concatenate, s};
use num_complex::Complex64;

use crate::error::{Error, Result};
use crate::linalg::arrays::matrix_from_fn;
use crate::linalg::check;
use crate::linalg::dense::norm;
use crate::linalg::precision::{Breakdown, CANCELLED, Quantity, Results, settle};
use crate::linalg::structure::Pencil;
use crate::model::LinearSystem;
use crate::runtime::{Controller, DelayController, SetPointMap};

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
    #[doc(alias = "lqi")]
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
pub struct Feedforward(pub(super) SetPointMap);

impl Controller {
    /// Makes its [set point](crate::ControlLaw::set_point) that of some outputs, and moves the target with it. The present
    /// target is the operating point from which it moves.
    ///
    /// # Errors
    /// `feedforward` must be for a plant with the gain's numbers of states and inputs.
    pub fn with_feedforward(self, feedforward: &Feedforward) -> Result<Self> {
        self.with_map(&feedforward.0)
    }
}

impl DelayController {
    /// As [`Controller::with_feedforward`], with the feed-forward of the plant without its delay.
    ///
    /// # Errors
    /// As for that.
    pub fn with_feedforward(self, feedforward: &Feedforward) -> Result<Self> {
        self.with_map(&feedforward.0)
    }
}

impl Feedforward {
    /// Nₓ: the steady state is Nₓr.
    pub fn state(&self) -> &Array2<f64> {
        &self.0.state
    }

    /// Nᵤ: the steady input is Nᵤr.
    pub fn input(&self) -> &Array2<f64> {
        &self.0.input
    }

    /// F = Nᵤ + KNₓ, for which u = −Kx + Fr settles at the set point.
    ///
    /// # Errors
    /// The gain must be finite and m × n.
    pub fn reference_gain(&self, gain: &ArrayRef2<f64>) -> Result<Array2<f64>> {
        check::matrix("gain", gain, (self.input().nrows(), self.state().nrows()))?;
        check::result("the reference gain", gain.as_standard_layout().dot(self.state()) + self.input())
    }
}

/// The equilibrium x = Ax + Bu at which output · x equals a set point.
///
/// With more inputs than outputs, it takes the input of least Euclidean norm.
///
/// # Errors
/// [`Error::NoUniqueSolution`] if the plant cannot hold every set point: it has fewer inputs than
/// outputs, a zero at 1, or an integrator that the outputs do not show. A plant that a few roundings of
/// its entries would give such a zero counts as having it.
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
    balance.slice_mut(s![..n, ..]).assign(&concatenate![Axis(1), *system.a(), *system.b()]);
    balance.slice_mut(s![n.., ..n]).assign(output);
    let is_singular =
        |matrix| Ok::<_, Error>(Pencil::unweighted(matrix, n).certificate_at(Complex64::ONE)?.is_some());
    if is_singular(balance.slice(s![.., ..n]).t().to_owned())? {
        return Err(refuse("the plant has an integrator that the outputs do not show, which is a zero at 1"));
    }
    if is_singular(balance.clone())? {
        return Err(refuse("the plant has a zero at 1, so the inputs cannot hold some of the set points"));
    }
    let found = equilibrium(&balance, n).or(Err(Error::IllConditioned { problem: "the equilibrium" }))?;
    Ok(Feedforward(SetPointMap {
        output: output.to_owned(),
        state: found.state.value,
        input: found.input.value,
    }))
}

struct Equilibrium {
    state: Quantity,
    input: Quantity,
}

impl Results for Equilibrium {
    fn quantities(&mut self) -> Vec<&mut Quantity> {
        vec![&mut self.state, &mut self.input]
    }
}

/// Solves (`balance` − [I 0; 0 0]) [x; u] = [0; r], for `balance` = [A B; H 0] and n states. A − I is never rounded.
fn equilibrium(balance: &Array2<f64>, n: usize) -> Result<Equilibrium, Breakdown> {
    let (rows, unknowns) = balance.dim();
    let identity = matrix_from_fn((rows, unknowns), |(i, j)| f64::from(i == j && i < n));
    let [minuend, subtrahend] = [(balance, 1.0), (&identity, 0.0)].map(|(constraints, weight)| {
        if rows == unknowns { constraints.clone() } else { with_least_input(constraints, n, weight) }
    });
    let drift = (balance - identity).slice(s![..n, ..n]).abs();
    settle((rows as f64 + unknowns as f64).powi(3), &|run| {
        let inverse = (run.exact(&minuend) - run.exact(&subtrahend)).inverse()?.rounded();
        let [state, input] = [0..n, n..unknowns].map(|part| inverse.slice(s![part, n..rows]).to_owned());
        // An integrator needs no input, which then cancels to nothing.
        let floor = CANCELLED * norm(&drift.dot(&state.abs())) / norm(balance.slice(s![..n, n..]));
        (norm(&state) + norm(&input) + floor).is_finite().then_some(()).ok_or(Breakdown::Overflow)?;
        Ok(Equilibrium { state: Quantity::new(state), input: Quantity::new(input).with_floor(floor) })
    })
}

/// Lagrange's equations for the least `weight` · ‖u‖² under the constraints on [x; u], which stay on top.
fn with_least_input(constraints: &Array2<f64>, n: usize, weight: f64) -> Array2<f64> {
    let (rows, unknowns) = constraints.dim();
    let mut equations = Array2::zeros((rows + unknowns, rows + unknowns));
    equations.slice_mut(s![..rows, ..unknowns]).assign(constraints);
    equations.slice_mut(s![rows.., unknowns..]).assign(&constraints.t());
    equations.slice_mut(s![rows + n.., n..unknowns]).diag_mut().fill(weight);
    equations
}
