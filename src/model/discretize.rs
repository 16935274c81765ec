//! From continuous time to a zero-order hold.

use ndarray::ArrayRef2;

use super::{Cost, LinearSystem};
use crate::error::Result;
use crate::linalg::check;
use crate::linalg::exponential::Flow;
use crate::linalg::precision::Factors;
use crate::linalg::symmetric::square_root;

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
        let sampled = hold(a, b, dt)?.sampled()?;
        Self::new(&sampled.a.value, &sampled.b.value)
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
        let flow = hold(a, b, dt)?;
        continuous.check_sizes(b.nrows(), b.ncols())?;
        let weight = flow.integral(&Factors(vec![continuous.weight()]))?;
        Self::from_weight(&weight, a.nrows()).with_discount(continuous.discount())
    }
}

fn hold(a: &ArrayRef2<f64>, b: &ArrayRef2<f64>, dt: f64) -> Result<Flow> {
    let (n, m) = check::pair(a, b)?;
    check::at_most("n + m", n + m, check::MAX_DIMENSION)?;
    check::positive("dt", dt)?;
    Flow::held(a, b, dt)
}
