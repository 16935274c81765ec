//! A linear system with inputs, outputs and a time base.

mod connections;
mod transfer;

use ndarray::{Array2, ArrayRef2};

use super::{LinearSystem, OutputModel};
use crate::error::{Error, Result};
use crate::linalg::check;
use crate::linalg::structure::Time;

/// ẋ or x⁺ = Ax + Bu, and y = Cx + Du, in continuous time or with a sampling period.
///
/// It is the type for analysis: connect systems, and ask for their [poles](Self::poles),
/// [responses](Self::frequency_response), [norms](Self::hinf_norm) and [margins](Self::margins). It carries its time
/// base, so a continuous model is refused where a discrete one is meant. [`to_model`](Self::to_model) hands a sampled one
/// to the designs.
///
/// ```
/// use lqr_pi::StateSpace;
///
/// // A motor 1 / (s (s + 1)) under a lead controller.
/// let motor = StateSpace::continuous_transfer(&[1.0], &[1.0, 1.0, 0.0])?;
/// let lead = StateSpace::continuous_transfer(&[10.0, 10.0], &[1.0, 5.0])?;
/// assert!(lead.series(&motor)?.margins()?.inputs()[0].phase() > 65.0);
///
/// assert!(motor.to_model().is_err());
/// assert_eq!(motor.sample(0.1)?.to_model()?.state_dim(), 2);
/// # Ok::<(), lqr_pi::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
#[doc(alias = "ss", alias = "tf")]
pub struct StateSpace {
    pub(crate) a: Array2<f64>,
    pub(crate) b: Array2<f64>,
    pub(crate) c: Array2<f64>,
    pub(crate) d: Array2<f64>,
    pub(crate) time_base: TimeBase,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum TimeBase {
    /// Of a plain gain, which suits any other.
    Static,
    Continuous,
    /// With its period, if that is known. Otherwise time counts in samples.
    Discrete(Option<f64>),
}

impl TimeBase {
    pub(crate) fn time(self) -> Time {
        if matches!(self, Self::Discrete(_)) { Time::Discrete } else { Time::Continuous }
    }

    pub(crate) fn period(self) -> Option<f64> {
        if let Self::Discrete(period) = self { period } else { None }
    }
}

impl StateSpace {
    /// The system ẋ = Ax + Bu, y = Cx + Du.
    ///
    /// # Errors
    /// The matrices must be finite, not empty, and of matching shapes.
    pub fn continuous(
        a: &ArrayRef2<f64>,
        b: &ArrayRef2<f64>,
        c: &ArrayRef2<f64>,
        d: &ArrayRef2<f64>,
    ) -> Result<Self> {
        Self::new([a, b, c, d], TimeBase::Continuous)
    }

    /// The system x⁺ = Ax + Bu, y = Cx + Du, with a sample every `period` seconds.
    ///
    /// # Errors
    /// As for [`continuous`](Self::continuous); `period` must be positive.
    pub fn discrete(
        a: &ArrayRef2<f64>,
        b: &ArrayRef2<f64>,
        c: &ArrayRef2<f64>,
        d: &ArrayRef2<f64>,
        period: f64,
    ) -> Result<Self> {
        Self::new([a, b, c, d], TimeBase::Discrete(Some(check::positive("period", period)?)))
    }

    /// The plain gain y = Du. It has no state, and connects to a system of any time base.
    ///
    /// # Errors
    /// D must be finite and not empty.
    pub fn gain(d: &ArrayRef2<f64>) -> Result<Self> {
        check::matrix("D", d, d.dim())?;
        let (outputs, inputs) = d.dim();
        let [a, b, c] = [(0, 0), (0, inputs), (outputs, 0)].map(Array2::zeros);
        Ok(Self { a, b, c, d: d.as_standard_layout().into_owned(), time_base: TimeBase::Static })
    }

    fn new([a, b, c, d]: [&ArrayRef2<f64>; 4], time_base: TimeBase) -> Result<Self> {
        let (n, m) = check::pair(a, b)?;
        check::matrix("C", c, (c.nrows(), n))?;
        check::matrix("D", d, (c.nrows(), m))?;
        let [a, b, c, d] = [a, b, c, d].map(|matrix| matrix.as_standard_layout().into_owned());
        Ok(Self { a, b, c, d, time_base })
    }

    /// Passes a computed system on if it is finite.
    pub(crate) fn checked(self, quantity: &'static str) -> Result<Self> {
        let finite = |matrix: Array2<f64>| check::result(quantity, matrix.as_standard_layout().into_owned());
        Ok(Self { a: finite(self.a)?, b: finite(self.b)?, c: finite(self.c)?, d: finite(self.d)?, ..self })
    }

    /// The matrix A.
    pub fn a(&self) -> &Array2<f64> {
        &self.a
    }

    /// The matrix B.
    pub fn b(&self) -> &Array2<f64> {
        &self.b
    }

    /// The output matrix C.
    pub fn c(&self) -> &Array2<f64> {
        &self.c
    }

    /// The direct term D.
    pub fn d(&self) -> &Array2<f64> {
        &self.d
    }

    /// The number of states, which is zero for a plain gain.
    pub fn state_dim(&self) -> usize {
        self.a.nrows()
    }

    /// The number of inputs.
    pub fn input_dim(&self) -> usize {
        self.d.ncols()
    }

    /// The number of outputs.
    pub fn output_dim(&self) -> usize {
        self.d.nrows()
    }

    /// The sampling period in seconds, or `None` in continuous time and for a plain gain.
    pub fn period(&self) -> Option<f64> {
        self.time_base.period()
    }

    /// This continuous system under an input that is held for `period` seconds.
    ///
    /// # Errors
    /// As for [`LinearSystem::from_continuous`]. The system must not be discrete already.
    #[doc(alias = "c2d")]
    pub fn sample(&self, period: f64) -> Result<Self> {
        let time_base = TimeBase::Discrete(Some(check::positive("period", period)?));
        if self.time_base.time() == Time::Discrete {
            return Err(Error::invalid("the system", "it is in discrete time already"));
        }
        if self.state_dim() == 0 {
            return Ok(Self { time_base, ..self.clone() });
        }
        let sampled = LinearSystem::from_continuous(&self.a, &self.b, period)?;
        Ok(Self { a: sampled.a().clone(), b: sampled.b().clone(), time_base, ..self.clone() })
    }

    /// This discrete system as the designs take it, so far without noise.
    ///
    /// # Errors
    /// It must be discrete, and have a state.
    pub fn to_model(&self) -> Result<OutputModel> {
        if self.time_base == TimeBase::Continuous {
            return Err(Error::invalid("the system", "it is in continuous time; `sample` it first"));
        }
        OutputModel::new(&LinearSystem::new(&self.a, &self.b)?, &self.c)?.with_feedthrough(&self.d)
    }
}

impl OutputModel {
    /// The system from u to y, with a sample every `period` seconds. It leaves out the noise and the operating point.
    ///
    /// # Errors
    /// `period` must be positive.
    pub fn state_space(&self, period: f64) -> Result<StateSpace> {
        StateSpace::discrete(self.system().a(), self.system().b(), self.output(), self.feedthrough(), period)
    }
}
