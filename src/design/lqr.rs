//! The infinite-horizon regulator.

use ndarray::{Array1, Array2, ArrayRef2};
use num_complex::Complex64;

use crate::error::{Error, Result};
use crate::linalg::lyapunov::check_rounded_gain;
use crate::linalg::precision::Loop;
use crate::linalg::structure::Time;
use crate::linalg::structure::weight_by_reach;
use crate::linalg::{
    Method, Report, RiccatiSolution, check, solve_care_with_report, solve_dare_with_report,
    sorted_eigenvalues,
};
use crate::model::{Cost, LinearSystem};

/// The optimal regulator u = −Kx for a plant and a cost.
#[derive(Clone, Debug, PartialEq)]
pub struct LqrSolution {
    pub(crate) riccati: RiccatiSolution,
    pub(crate) closed_loop: Array2<f64>,
}

impl LqrSolution {
    /// The optimum in discrete or continuous time, whether or not its rounded gain stabilizes.
    pub(super) fn new(a: &ArrayRef2<f64>, b: &ArrayRef2<f64>, cost: &Cost, time: Time) -> Result<Self> {
        let (root, cross) = (cost.discount().sqrt(), cost.cross().map(|cross| &**cross));
        let riccati = match time {
            Time::Discrete => solve_dare_with_report(&(a * root), &(b * root), cost.q(), cost.r(), cross),
            Time::Continuous => solve_care_with_report(a, b, cost.q(), cost.r(), cross),
        };
        let riccati = riccati.map_err(|mut error| {
            if let Error::NotStabilizable { mode } = &mut error {
                mode.eigenvalue /= root;
            }
            error
        })?;
        let closed_loop = check::result("A − BK", &a.view() - b.dot(riccati.gain()))?;
        Ok(Self { riccati, closed_loop })
    }

    /// Refuses a gain that rounding has made unstable. The fast path has verified the loop of every gain within its error.
    pub(super) fn checked_as_rounded(
        self,
        a: &ArrayRef2<f64>,
        b: &ArrayRef2<f64>,
        cost: &Cost,
        time: Time,
    ) -> Result<Self> {
        if self.report().method() == Method::ExtendedPrecision {
            check_rounded_gain(
                &Loop { discount: cost.discount(), ..Loop::of_gain(a, b, self.gain()) },
                time,
            )?;
        }
        Ok(self)
    }

    /// The m × n gain K, of u = −Kx.
    pub fn gain(&self) -> &Array2<f64> {
        self.riccati.gain()
    }

    /// The value P: the cost from a state x is xᵀPx.
    pub fn value(&self) -> &Array2<f64> {
        self.riccati.value()
    }

    /// How P was found, and how good it is.
    pub fn report(&self) -> &Report {
        self.riccati.report()
    }

    /// Computes the eigenvalues of A − BK, by descending modulus. They are the plant's own, so
    /// under a discount some may lie outside the unit circle. They are those of the rounded matrix, so under a very high
    /// gain ask [`is_stabilized_by`](LinearSystem::is_stabilized_by) instead.
    ///
    /// # Errors
    /// [`Error::IllConditioned`] if the QR iteration does not converge.
    pub fn poles(&self) -> Result<Array1<Complex64>> {
        sorted_eigenvalues(&self.closed_loop)
    }
}

/// The gain that minimises the cost among those that stabilize the plant.
///
/// K = (R + BᵀPB)⁻¹ (BᵀPA + Nᵀ), where P is the stabilizing solution of the Riccati equation. The
/// sign is that of MATLAB and python-control: u = −Kx. Noise does not change the gain.
///
/// # Errors
/// As for [`linalg::solve_dare`](crate::linalg::solve_dare); the sizes must match. [`Error::IllConditioned`] also if
/// the optimal gain stabilizes only with more digits than `f64` holds.
///
/// ```
/// use lqr_pi::{Cost, LinearSystem, dlqr, ndarray::{Array2, array}};
///
/// let system = LinearSystem::new(&array![[1.0, 0.1], [0.0, 1.0]], &array![[0.005], [0.1]])?;
/// let best = dlqr(&system, &Cost::new(&Array2::eye(2), &Array2::eye(1))?)?;
/// assert!(best.poles()?[0].norm() < 1.0);
/// println!("K = {:.3} ({})", best.gain(), best.report());
/// # Ok::<(), lqr_pi::Error>(())
/// ```
pub fn dlqr(system: &LinearSystem, cost: &Cost) -> Result<LqrSolution> {
    let (a, b) = (system.a(), system.b());
    LqrSolution::new(a, b, cost, Time::Discrete)?.checked_as_rounded(a, b, cost, Time::Discrete)
}

/// A gain that stabilizes the plant, to start policy iteration from. It needs no weights.
///
/// It is the optimal gain for a cost that weighs each state by how hard it is to reach.
///
/// # Errors
/// [`Error::NotStabilizable`] if there is none; otherwise as for [`dlqr`].
///
/// ```
/// use lqr_pi::*;
/// use ndarray::array;
///
/// let system = LinearSystem::new(&array![[3.0, 1.0], [0.0, 2.0]], &array![[0.0], [1e-6]])?;
/// assert!(system.is_stabilized_by(&stabilizing_gain(&system)?)?);
/// # Ok::<(), Error>(())
/// ```
pub fn stabilizing_gain(system: &LinearSystem) -> Result<Array2<f64>> {
    let cost = Cost::new(&weight_by_reach(system.a(), system.b())?, &Array2::eye(system.input_dim()))?;
    Ok(dlqr(system, &cost)?.riccati.gain)
}
