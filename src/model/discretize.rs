//! From continuous time to a zero-order hold.

use ndarray::{Array2, ArrayRef2};

use super::{Cost, LinearSystem};
use crate::error::Result;
use crate::linalg::exponential::{Flow, sampled, series};
use crate::linalg::precision::Factors;
use crate::linalg::symmetric::square_root;
use crate::linalg::{Workspace, check};

impl LinearSystem {
    /// Samples ẋ = Ax + Bu every `dt`, with the input held between samples.
    ///
    /// # Errors
    /// As for [`new`](Self::new) and [`expm`](crate::linalg::expm); `dt` must be positive.
    ///
    /// ```
    /// use lqr_pi::{LinearSystem, ndarray::array};
    ///
    /// let mass = LinearSystem::from_continuous(&array![[0.0, 1.0], [0.0, 0.0]], &array![[0.0], [1.0]], 0.5)?;
    /// assert_eq!(mass.b(), array![[0.125], [0.5]]);
    /// # Ok::<(), lqr_pi::Error>(())
    /// ```
    #[doc(alias = "c2d", alias = "cont2discrete")]
    pub fn from_continuous(a: &ArrayRef2<f64>, b: &ArrayRef2<f64>, dt: f64) -> Result<Self> {
        check_held(a, b, dt)?;
        let (a, b) = sampled(a, b, dt)?;
        Self::new(&a, &b)
    }

    /// As [`from_continuous`](Self::from_continuous), for dx = (Ax + Bu) dt + C dw with a standard
    /// Wiener process w. The sampled noise has covariance ∫ e^(At) CCᵀ e^(Aᵀt) dt over one period.
    ///
    /// # Errors
    /// As for `from_continuous`, with at most 2,048 states; C must be finite, with n rows.
    pub fn from_continuous_with_noise(
        a: &ArrayRef2<f64>,
        b: &ArrayRef2<f64>,
        c: &ArrayRef2<f64>,
        dt: f64,
    ) -> Result<Self> {
        check::at_most("A", a.nrows(), check::MAX_DIMENSION / 2)?;
        let system = Self::from_continuous(a, b, dt)?.with_noise(c)?;
        let intensity = Factors(vec![c.to_owned(), c.t().to_owned()]);
        let covariance = Flow::new(&a.t(), dt)?.integral(&intensity)?;
        system.with_noise(&square_root(&covariance)?)
    }
}

impl Cost {
    /// The discrete cost that equals ∫ (xᵀQx + uᵀRu + 2xᵀNu) dt over each period, for the plant
    /// ẋ = Ax + Bu under a held input. It has a cross weight even where `continuous` has none.
    ///
    /// A discount in `continuous` is read as a discount for each period, and carried over.
    ///
    /// # Errors
    /// As for [`LinearSystem::from_continuous`], with n + m at most 2,048; the sizes must match.
    pub fn from_continuous(
        a: &ArrayRef2<f64>,
        b: &ArrayRef2<f64>,
        continuous: &Cost,
        dt: f64,
    ) -> Result<Self> {
        check::at_most("n + m", a.nrows().saturating_add(b.ncols()), check::MAX_DIMENSION / 2)?;
        check_held(a, b, dt)?;
        let flow = Flow::held(a, b, dt)?;
        continuous.check_sizes(b.nrows(), b.ncols())?;
        let weight = flow.integral(&Factors(vec![continuous.weight()]))?;
        Self::from_weight(&weight, a.nrows()).with_discount(continuous.discount())
    }
}

pub(crate) fn check_held(a: &ArrayRef2<f64>, b: &ArrayRef2<f64>, dt: f64) -> Result<()> {
    let (n, m) = check::pair(a, b)?;
    check::at_most("n + m", n + m, check::MAX_DIMENSION)?;
    check::positive("dt", dt).map(drop)
}

/// Samples plants of one size again and again, as in gain scheduling.
///
/// Once built, it does not allocate. The exceptions are an error, and a plant that needs
/// [rising precision](crate::guide::algorithms), as one does whose quickest mode is 60,000 times as fast as the sampling.
/// Build it on the thread that will use it.
///
/// ```
/// use lqr_pi::{Sampler, ndarray::array};
///
/// let mut sampler = Sampler::new(1, 1)?;
/// let lag = sampler.sample(&array![[-2.0]], &array![[2.0]], 0.5)?;
/// assert_eq!(lag.a()[[0, 0]], (-1.0_f64).exp());
/// # Ok::<(), lqr_pi::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Sampler {
    workspace: Workspace,
    last: LinearSystem,
}

impl Sampler {
    /// Reserves its memory.
    ///
    /// # Errors
    /// Both sizes must be positive, and their sum at most 2,048, or 724 on a 32-bit platform.
    pub fn new(state_dim: usize, input_dim: usize) -> Result<Self> {
        let workspace = Workspace::new(state_dim, input_dim)?;
        let last = LinearSystem::new(
            &Array2::zeros((state_dim, state_dim)),
            &Array2::zeros((state_dim, input_dim)),
        )?;
        Ok(Self { workspace, last })
    }

    /// The result of [`LinearSystem::from_continuous`].
    ///
    /// # Errors
    /// As for that, and the sizes must be the sampler's.
    pub fn sample(&mut self, a: &ArrayRef2<f64>, b: &ArrayRef2<f64>, dt: f64) -> Result<&LinearSystem> {
        check::shape("B", b.dim(), self.last.b().dim())?;
        check_held(a, b, dt)?;
        if !self.workspace.run(|| series::sample_into(a, b, dt, self.last.matrices_mut())) {
            self.last = LinearSystem::from_continuous(a, b, dt)?;
        }
        Ok(&self.last)
    }
}
