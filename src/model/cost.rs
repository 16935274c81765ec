//! The quadratic cost.

use ndarray::{Array2, ArrayRef2, aview1, s};

use crate::error::{Error, Result};
use crate::linalg::check;
use crate::linalg::dense::largest;

/// The cost Σ γᵏ (xᵀQx + uᵀRu + 2xᵀNu), with an optional cross weight N and discount γ.
///
/// The joint weight W = [Q N; Nᵀ R] must be symmetric and positive semidefinite up to rounding.
/// For indefinite weights use [`linalg::solve_dare`](crate::linalg::solve_dare).
///
/// ```
/// use lqr_pi::{Cost, ndarray::{Array2, array}};
///
/// let cost = Cost::new(&Array2::eye(2), &array![[0.1]])?.with_discount(0.99)?;
/// assert!(cost.with_cross(&array![[5.0], [0.0]]).is_err()); // The cost could turn negative.
/// # Ok::<(), lqr_pi::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct Cost {
    q: Array2<f64>,
    r: Array2<f64>,
    cross: Option<Array2<f64>>,
    discount: f64,
}

impl Cost {
    /// A cost with no cross weight and no discount.
    ///
    /// # Errors
    /// Q and R must be square, finite, symmetric and positive semidefinite.
    pub fn new(q: &ArrayRef2<f64>, r: &ArrayRef2<f64>) -> Result<Self> {
        let (q, r) = (check::semidefinite("Q", q, q.nrows())?, check::semidefinite("R", r, r.nrows())?);
        Ok(Self { q, r, cross: None, discount: 1.0 })
    }

    /// Becomes `other`, which has the same sizes, in the memory that it has.
    pub(crate) fn assign(&mut self, other: &Self) {
        self.q.assign(&other.q);
        self.r.assign(&other.r);
        self.cross.clone_from(&other.cross);
        self.discount = other.discount;
    }

    /// The cost with these weights on the diagonals of Q and R.
    ///
    /// # Errors
    /// Both must be finite and not empty, with no negative entry.
    pub fn from_diagonals(q: &[f64], r: &[f64]) -> Result<Self> {
        let diagonal = |argument, weights: &[f64]| {
            check::dimension(argument, weights.len())?;
            weights.iter().try_for_each(|&weight| check::non_negative(argument, weight).map(drop))?;
            Ok::<_, Error>(Array2::from_diag(&aview1(weights)))
        };
        Ok(Self { q: diagonal("q", q)?, r: diagonal("r", r)?, cross: None, discount: 1.0 })
    }

    /// Bryson's rule: each weight is one over the square of the largest value that is acceptable for its signal (Bryson
    /// and Ho, *Applied Optimal Control*, 1975). Infinity leaves a signal unweighted.
    ///
    /// # Errors
    /// Each value must be positive, and its weight finite.
    ///
    /// ```
    /// use lqr_pi::Cost;
    ///
    /// // 10 cm of error is as bad as 2 N of force, and the speed does not matter.
    /// assert_eq!(Cost::bryson(&[0.1, f64::INFINITY], &[2.0])?, Cost::from_diagonals(&[100.0, 0.0], &[0.25])?);
    /// # Ok::<(), lqr_pi::Error>(())
    /// ```
    pub fn bryson(largest_states: &[f64], largest_inputs: &[f64]) -> Result<Self> {
        let weights = |argument, largest: &[f64]| -> Result<Vec<f64>> {
            check::dimension(argument, largest.len())?;
            let weight = |&value: &f64| match value {
                f64::INFINITY => Ok(0.0),
                _ => check::scalar_result("a weight", check::positive(argument, value)?.recip().powi(2)),
            };
            largest.iter().map(weight).collect()
        };
        Self::from_diagonals(
            &weights("largest_states", largest_states)?,
            &weights("largest_inputs", largest_inputs)?,
        )
    }

    /// Sets the n × m cross weight N.
    ///
    /// # Errors
    /// N must be finite, and leave W positive semidefinite.
    pub fn with_cross(self, n: &ArrayRef2<f64>) -> Result<Self> {
        const ARGUMENT: &str = "the joint weight [Q N; Nᵀ R]";
        let states = self.state_dim();
        check::matrix("N", n, (states, self.input_dim()))?;
        let cost = Self { cross: Some(n.as_standard_layout().into_owned()), ..self };
        // Each block in its own units, so that the larger one's rounding excuses nothing in the other.
        let sizes = [&cost.q, &cost.r].map(|block| largest(block).max(f64::MIN_POSITIVE).sqrt());
        let mut scaled = cost.weight();
        let size = |i: usize| sizes[usize::from(i >= states)];
        scaled.indexed_iter_mut().for_each(|((i, j), x)| *x /= size(i) * size(j));
        match check::semidefinite(ARGUMENT, &scaled, scaled.nrows()) {
            Err(Error::NotFinite { .. }) => Err(Error::NotSemidefinite { argument: ARGUMENT }),
            other => other.map(|_| cost),
        }
    }

    /// Sets the discount γ, which acts as scaling A and B by √γ.
    ///
    /// A gain then counts as stabilizing if √γ (A − BK) is stable, so the optimal gain need not
    /// stabilize the plant itself.
    ///
    /// # Errors
    /// γ must lie in (0, 1].
    pub fn with_discount(self, discount: f64) -> Result<Self> {
        Ok(Self { discount: check::fraction("discount", discount)?, ..self })
    }

    /// The state weight Q.
    pub fn q(&self) -> &Array2<f64> {
        &self.q
    }

    /// The input weight R.
    pub fn r(&self) -> &Array2<f64> {
        &self.r
    }

    /// The cross weight N, if one was set.
    pub fn cross(&self) -> Option<&Array2<f64>> {
        self.cross.as_ref()
    }

    /// The discount γ, which is 1 unless set.
    pub fn discount(&self) -> f64 {
        self.discount
    }

    /// The number of states, n.
    pub fn state_dim(&self) -> usize {
        self.q.nrows()
    }

    /// The number of inputs, m.
    pub fn input_dim(&self) -> usize {
        self.r.nrows()
    }

    /// Builds the joint weight W = [Q N; Nᵀ R].
    pub fn weight(&self) -> Array2<f64> {
        let (n, size) = (self.state_dim(), self.state_dim() + self.input_dim());
        let mut weight = Array2::zeros((size, size));
        weight.slice_mut(s![..n, ..n]).assign(&self.q);
        weight.slice_mut(s![n.., n..]).assign(&self.r);
        if let Some(cross) = &self.cross {
            weight.slice_mut(s![..n, n..]).assign(cross);
            weight.slice_mut(s![n.., ..n]).assign(&cross.t());
        }
        weight
    }

    /// Splits a joint weight that is semidefinite by construction.
    pub(crate) fn from_weight(weight: &ArrayRef2<f64>, n: usize) -> Self {
        let (q, r) = (weight.slice(s![..n, ..n]).to_owned(), weight.slice(s![n.., n..]).to_owned());
        Self { q, r, cross: Some(weight.slice(s![..n, n..]).to_owned()), discount: 1.0 }
    }

    pub(crate) fn check_sizes(&self, states: usize, inputs: usize) -> Result<()> {
        check::shape("Q", self.q.dim(), (states, states))?;
        check::shape("R", self.r.dim(), (inputs, inputs))
    }
}
