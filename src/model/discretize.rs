//! From continuous time to a zero-order hold.

use ndarray::{Array1, Array2, ArrayRef2, s};

use super::{Cost, LinearSystem};
use crate::error::Result;
use crate::linalg::dense::{largest, norm, power_of_two};
use crate::linalg::symmetric::{congruence, square_root, symmetrized};
use crate::linalg::{check, expm};

impl LinearSystem {
    /// Samples ẋ = Ax + Bu every `dt`, with the input held between samples.
    ///
    /// # Errors
    /// As for [`new`](Self::new) and [`expm`]; `dt` must be positive.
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
        let (n, hold) = (a.nrows(), Hold::new(a, b, dt)?);
        let step = expm(&hold.generator)?;
        let b = check::result("the sampled B", &step.slice(s![..n, n..]) * &hold.units.slice(s![n..]))?;
        Self::new(&step.slice(s![..n, ..n]), &b)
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
        let covariance = integrate(&(&a.t() * dt), &(system.noise_covariance()? * dt))?;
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
        let hold = Hold::new(a, b, dt)?;
        continuous.check_sizes(b.nrows(), b.ncols())?;
        let units = Array2::from_shape_fn(hold.generator.dim(), |(i, j)| hold.units[i] * hold.units[j]);
        let weight = integrate(&hold.generator, &(continuous.weight() / &units * dt))? * units;
        Self::from_weight(&check::result("the sampled cost", weight)?, a.nrows())
            .with_discount(continuous.discount())
    }
}

/// The plant and its held input as one autonomous system, over one period.
struct Hold {
    /// [A B; 0 0] · dt, for the variables `units` · [x; u].
    generator: Array2<f64>,
    /// They bring each column of B near one, so that large inputs cause no needless squarings.
    units: Array1<f64>,
}

impl Hold {
    fn new(a: &ArrayRef2<f64>, b: &ArrayRef2<f64>, dt: f64) -> Result<Self> {
        let (n, m) = check::pair(a, b)?;
        check::at_most("n + m", n + m, check::MAX_DIMENSION)?;
        check::positive("dt", dt)?;
        let unit = |j: usize| {
            if j < n { 1.0 } else { power_of_two(largest(b.column(j - n)) * dt) }
        };
        let units: Array1<f64> = (0..n + m).map(unit).collect();
        let mut generator = Array2::zeros((n + m, n + m));
        generator.slice_mut(s![..n, ..n]).assign(a);
        generator.slice_mut(s![..n, n..]).assign(b);
        Ok(Self { generator: check::result("[A B] · dt", generator * dt / &units)?, units })
    }
}

/// ∫ e^(Fᵀt) W e^(Ft) dt from 0 to 1.
///
/// Van Loan's block exponential holds e^(−Fᵀ), which overflows for a stiff plant. So it is used on
/// a short step only, and the integral is doubled from there.
fn integrate(generator: &ArrayRef2<f64>, weight: &ArrayRef2<f64>) -> Result<Array2<f64>> {
    let size = generator.nrows();
    let doublings = check::scalar_result("A · dt", norm(generator))?.log2().ceil().max(0.0) as i32;
    let short = generator * 0.5_f64.powi(doublings);
    let scale = power_of_two(check::scalar_result("the weight · dt", largest(weight))?);
    let mut block = Array2::zeros((2 * size, 2 * size));
    block.slice_mut(s![..size, ..size]).assign(&-&short.t());
    block.slice_mut(s![..size, size..]).assign(&(weight / scale));
    block.slice_mut(s![size.., size..]).assign(&short);
    let block = expm(&block)?;
    let mut mean = symmetrized(&block.slice(s![size.., size..]).t().dot(&block.slice(s![..size, size..])));
    for level in 0..doublings {
        // A fresh exponential, since squaring in working precision would blur the slow modes.
        let step = expm(&(&short * 2_f64.powi(level)))?;
        mean = (congruence(&mean, &step) + mean) / 2.0;
    }
    check::result("the integral over one period", mean * scale)
}
