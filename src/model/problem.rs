//! A system and a cost together, and the quadratic forms that the algorithms share.

use ndarray::{Array2, ArrayRef2, Axis, concatenate, s};

use super::{Cost, LinearSystem};
use crate::error::{Error, Result};
use crate::linalg::arrays::matrix_from_fn;
use crate::linalg::squaring::{decays, series};
use crate::linalg::symmetric::congruence;
use crate::linalg::{check, lyapunov};

/// A problem of matching sizes, with the discount folded into A and B.
#[derive(Clone, Debug)]
pub(crate) struct Problem {
    pub(crate) system: LinearSystem,
    /// [A B].
    pub(crate) dynamics: Array2<f64>,
    /// W.
    pub(crate) weight: Array2<f64>,
}

impl Problem {
    pub(crate) fn new(system: &LinearSystem, cost: &Cost) -> Result<Self> {
        cost.check_sizes(system.state_dim(), system.input_dim())?;
        let root = cost.discount().sqrt();
        let system = LinearSystem::new(&(system.a() * root), &(system.b() * root))?;
        let dynamics = concatenate![Axis(1), system.a().view(), system.b().view()];
        Ok(Self { system, dynamics, weight: cost.weight() })
    }

    /// The numbers of inputs and states.
    pub(crate) fn gain_shape(&self) -> (usize, usize) {
        (self.system.input_dim(), self.system.state_dim())
    }

    /// P_K from the rounded loop, for an iteration that rounds each step anyway. It takes a fraction of the time of
    /// [`gain_value`](crate::gain_value).
    pub(crate) fn value(&self, gain: &ArrayRef2<f64>) -> Result<Array2<f64>> {
        let closed_loop = self.system.closed_loop(gain)?;
        let stage = check::result("the stage cost of the gain", along(&self.weight, gain))?;
        lyapunov::solve_stable(&closed_loop, &stage).map_err(Error::of_closed_loop)
    }

    /// The same to about eight digits and unverified, or `None` where it is not finite. It serves a Monte Carlo estimate.
    pub(crate) fn quick_value(&self, gain: &ArrayRef2<f64>) -> Option<Array2<f64>> {
        let closed_loop = self.system.closed_loop(gain).ok().filter(|closed_loop| decays(closed_loop))?;
        check::result("the value", series(&closed_loop, &along(&self.weight, gain))?).ok()
    }

    /// Θ(P) = W + [A B]ᵀ P [A B].
    pub(crate) fn theta(&self, value: &ArrayRef2<f64>) -> Array2<f64> {
        congruence(value, &self.dynamics) + &self.weight
    }

    /// G(P).
    pub(crate) fn g(&self, value: &ArrayRef2<f64>) -> Array2<f64> {
        without_value(self.theta(value), value)
    }
}

/// A form in [x; u] along the policy u = −Kx: L_Kᵀ · form · L_K.
pub(crate) fn along(form: &ArrayRef2<f64>, gain: &ArrayRef2<f64>) -> Array2<f64> {
    let n = gain.ncols();
    let lift =
        matrix_from_fn((form.nrows(), n), |(i, j)| if i < n { f64::from(i == j) } else { -gain[(i - n, j)] });
    congruence(form, &lift)
}

/// G = Θ − diag(P, 0).
pub(crate) fn without_value(mut theta: Array2<f64>, value: &ArrayRef2<f64>) -> Array2<f64> {
    let n = value.nrows();
    theta.slice_mut(s![..n, ..n]).scaled_add(-1.0, value);
    theta
}
