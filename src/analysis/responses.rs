//! The poles of a system, and its responses to sines and steps.

use ndarray::{Array1, Array2, Array3, Axis};
use num_complex::Complex64;

use crate::error::{Error, Result};
use crate::linalg::arrays::{Mapped, sort_by, vector_from_fn};
use crate::linalg::frequency::Response;
use crate::linalg::precision::Precision;
use crate::linalg::structure::Time;
use crate::linalg::{check, sorted_eigenvalues};
use crate::model::StateSpace;

/// The intervals into which a continuous step response is cut.
const INTERVALS: usize = 1000;

impl StateSpace {
    /// Computes the eigenvalues of A, least stable first: by descending real part, or modulus in discrete time.
    ///
    /// # Errors
    /// [`Error::IllConditioned`] if the QR iteration does not converge.
    #[doc(alias = "pole")]
    pub fn poles(&self) -> Result<Array1<Complex64>> {
        let mut poles = sorted_eigenvalues(&self.a)?.to_vec();
        if self.time_base.time() == Time::Continuous {
            sort_by(&mut poles, |x, y| y.re.total_cmp(&x.re));
        }
        Ok(poles.into())
    }

    /// G(iω), or G(e^(iω · period)), to about ten digits. The system need not be stable.
    ///
    /// # Errors
    /// The frequency must be finite, and not that of a pole.
    #[doc(alias = "freqresp", alias = "evalfr")]
    pub fn frequency_response(&self, radians_per_second: f64) -> Result<Array2<Complex64>> {
        Ok(self.frequency_responses(&[radians_per_second])?.remove_axis(Axis(0)))
    }

    /// The same at many frequencies, for the price of one factorization. The axes are frequency, output and input.
    ///
    /// # Errors
    /// As for [`frequency_response`](Self::frequency_response).
    #[doc(alias = "bode", alias = "nyquist")]
    pub fn frequency_responses(&self, radians_per_second: &[f64]) -> Result<Array3<Complex64>> {
        check::entries("the responses", radians_per_second.len(), 2 * self.d.len())?;
        let response = self.response()?;
        let mut responses = Array3::zeros((radians_per_second.len(), self.output_dim(), self.input_dim()));
        for (mut slot, &frequency) in responses.outer_iter_mut().zip(radians_per_second) {
            let own = check::number("the frequency", frequency * self.time_unit(), true, "finite")?;
            let at_pole = |error| match error {
                Error::Overflow { .. } => {
                    Error::invalid("the frequency", format!("the response is infinite at {frequency} rad/s"))
                }
                other => other,
            };
            let found = response.as_ref().map(|response| response.at_frequency(own, 0.0).map_err(at_pole));
            slot.assign(&found.unwrap_or_else(|| Ok(self.d.mapped(Complex64::from)))?);
        }
        Ok(responses)
    }

    /// The response at frequency zero. For a stable system, that is where the outputs settle after a unit step.
    ///
    /// # Errors
    /// The system must have no integrator.
    #[doc(alias = "dcgain")]
    pub fn steady_gain(&self) -> Result<Array2<f64>> {
        Ok(self.frequency_response(0.0)?.mapped(|z| z.re))
    }

    /// The times and the outputs after a unit step on each input, from rest and for so many `seconds`. The axes of the
    /// outputs are time, output and input.
    ///
    /// A discrete system gives each sample, and a continuous one 1,001 points that are exact but for rounding.
    ///
    /// # Errors
    /// `seconds` must be positive, and the result fit [`MAX_ENTRIES`](crate::linalg::MAX_ENTRIES) and not overflow.
    #[doc(alias = "step")]
    pub fn step_response(&self, seconds: f64) -> Result<(Array1<f64>, Array3<f64>)> {
        check::positive("seconds", seconds)?;
        if self.time_base.time() == Time::Continuous {
            return self.sample(seconds / INTERVALS as f64)?.step_response(seconds);
        }
        let period = self.time_unit();
        let samples = ((seconds / period).round() as usize).saturating_add(1);
        check::entries("the step response", samples, self.d.len())?;
        let mut outputs = Array3::zeros((samples, self.output_dim(), self.input_dim()));
        let mut states = Array2::zeros(self.b.dim());
        for mut output in outputs.outer_iter_mut() {
            output.assign(&(self.c.dot(&states) + &self.d));
            states = self.a.dot(&states) + &self.b;
        }
        Ok((vector_from_fn(samples, |k| k as f64 * period), check::result("the step response", outputs)?))
    }

    /// The seconds in the system's own unit of time: its period, or one.
    pub(super) fn time_unit(&self) -> f64 {
        self.period().unwrap_or(1.0)
    }

    /// `None` for a system with no state.
    pub(super) fn response(&self) -> Result<Option<Response>> {
        let of_states = || {
            Response::new(
                &Precision::DoubleDouble.exact(&self.a),
                &self.b,
                &self.c,
                &self.d,
                self.time_base.time(),
            )
        };
        (self.state_dim() > 0).then(of_states).transpose()
    }
}
