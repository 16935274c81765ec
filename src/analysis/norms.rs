//! The H₂ and H∞ norms.

use ndarray::Array2;
use num_complex::Complex64;

use super::gramians::from_factor;
use crate::error::{Error, Result};
use crate::linalg::arrays::Mapped;
use crate::linalg::dense::norm;
use crate::linalg::frequency::complex_norm;
use crate::linalg::lyapunov::factor::gramian_factor;
use crate::linalg::structure::Time;
use crate::linalg::{check, lyapunov};
use crate::model::{OutputModel, StateSpace};

/// The H∞ norm of a stable discrete-time model from u to y, and the frequency of that peak in radians a sample.
///
/// It climbs the summits of a mesh that follows the poles, so it finds a peak however narrow. Then it raises a level until
/// a pencil shows that the response nowhere crosses it (Bruinsma and Steinbuch, Systems & Control Letters 14, 1990). The
/// norm is good to about 10⁻⁹. A complex pole within 10⁻¹¹ of the unit circle leaves fewer digits, since the
/// frequency is an `f64`. So may a peak that another singular value all but hides, since only the pencil sees that.
/// Where the paths cancel to below 10⁻⁷ of their size, as in a system less a copy of itself, the mesh may decide alone.
///
/// # Errors
/// [`NotStable`](crate::Error::NotStable) unless A is stable, and [`IllConditioned`](crate::Error::IllConditioned) if
/// `f64` cannot place the poles.
///
/// ```
/// use lqr_pi::{LinearSystem, OutputModel, hinf_norm, ndarray::array};
///
/// let model = OutputModel::new(&LinearSystem::new(&array![[-0.9]], &array![[1.0]])?, &array![[1.0]])?;
/// let (norm, frequency) = hinf_norm(&model)?;
/// assert!((norm - 10.0).abs() < 1e-12 && frequency > 3.14);
/// # Ok::<(), lqr_pi::Error>(())
/// ```
#[doc(alias = "hinfnorm", alias = "getPeakGain", alias = "linfnorm")]
pub fn hinf_norm(model: &OutputModel) -> Result<(f64, f64)> {
    model.state_space(1.0)?.hinf_norm()
}

impl StateSpace {
    /// The peak of the largest singular value of the frequency response, and its frequency in rad/s. In continuous time
    /// that may be infinite. The method and its accuracy are those of [`hinf_norm`].
    ///
    /// # Errors
    /// [`Error::NotStable`] or [`Error::NotHurwitz`] unless the system is stable, and [`Error::IllConditioned`] if `f64`
    /// cannot place the poles.
    pub fn hinf_norm(&self) -> Result<(f64, f64)> {
        if self.state_dim() > 0 {
            // A zero weight gives a zero solution, so all that is left is the proof of stability.
            lyapunov::solve_stable_in(self.time_base.time(), &self.a, &Array2::zeros(self.a.dim()))?;
        }
        let Some(response) = self.response()? else {
            return Ok((complex_norm(&self.d.mapped(Complex64::from))?, 0.0));
        };
        let (peak, angle) = response.peak()?;
        Ok((check::scalar_result("the norm", peak)?, response.frequency(angle) / self.time_unit()))
    }

    /// The root mean square of the outputs under white noise of unit intensity, or of unit variance in discrete time.
    ///
    /// It comes from a factor of the Gramian, so a norm that cancels to zero keeps twice the digits.
    ///
    /// # Errors
    /// As for [`hinf_norm`](Self::hinf_norm). In continuous time D must be zero, since the norm is infinite otherwise.
    #[doc(alias = "norm")]
    pub fn h2_norm(&self) -> Result<f64> {
        let (time, direct) = (self.time_base.time(), norm(&self.d));
        if time == Time::Continuous && direct != 0.0 {
            return Err(Error::invalid(
                "the system",
                "it is continuous and has a direct term, so its H₂ norm is infinite",
            ));
        }
        if self.state_dim() == 0 {
            return check::scalar_result("the norm", direct);
        }
        let gramian = from_factor(&self.a, &self.c, time)?;
        let factor = gramian_factor(&self.a, &self.c, time, &gramian)?;
        check::scalar_result("the norm", norm(&factor.dot(&self.b)).hypot(direct))
    }
}
