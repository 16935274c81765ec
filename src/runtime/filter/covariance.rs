//! A covariance as independent sources of noise, found without allocating.

use ndarray::{Array1, Array2, ArrayRef2};

use crate::error::{Error, Result};
use crate::linalg::check;

/// What is left of a variance counts as rounding below this fraction of it.
const EXPLAINED: f64 = 1e-15;
/// A negative rest beyond this fraction makes the matrix indefinite. The designs allow as much.
const INDEFINITE: f64 = 1e-10;

/// The covariance `factor` · diag(`variances`) · `factor`ᵀ.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Sources {
    pub(crate) factor: Array2<f64>,
    pub(crate) variances: Array1<f64>,
}

impl Sources {
    pub(super) fn none(size: usize) -> Self {
        Self { factor: Array2::zeros((size, size)), variances: Array1::zeros(size) }
    }

    /// Takes a `covariance`, by elimination at the least explained variable first. After an error it holds nothing of use.
    pub(super) fn set(&mut self, argument: &'static str, covariance: &ArrayRef2<f64>) -> Result<()> {
        let size = self.variances.len();
        check::symmetric(argument, covariance, size)?;
        self.factor.fill(0.0);
        self.variances.fill(0.0);
        for k in 0..size {
            let unexplained = |i: usize| self.rest(covariance, i, i) / covariance[(i, i)];
            let open =
                (0..size).filter(|&i| covariance[(i, i)] > 0.0 && unexplained(i) > EXPLAINED * size as f64);
            let Some(pivot) = open.max_by(|&i, &j| unexplained(i).total_cmp(&unexplained(j))) else { break };
            let variance = self.rest(covariance, pivot, pivot);
            for i in 0..size {
                self.factor[(i, k)] = self.rest(covariance, i, pivot) / variance;
            }
            self.variances[k] = variance;
        }
        let floor = 8.0 * size as f64 * f64::EPSILON * crate::linalg::dense::largest(covariance);
        let slack = |i: usize| (INDEFINITE * covariance[(i, i)].abs() + floor).sqrt();
        let is_explained =
            |i: usize| (0..=i).all(|j| self.rest(covariance, i, j).abs() <= slack(i) * slack(j));
        if (0..size).all(is_explained) { Ok(()) } else { Err(Error::NotSemidefinite { argument }) }
    }

    /// What the sources so far leave of an entry.
    fn rest(&self, covariance: &ArrayRef2<f64>, i: usize, j: usize) -> f64 {
        let of_source = |k: usize| self.factor[(i, k)] * self.variances[k] * self.factor[(j, k)];
        covariance[(i, j)] - (0..self.variances.len()).map(of_source).sum::<f64>()
    }
}
