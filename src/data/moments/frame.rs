//! Centred, whitened coordinates, in which fourth moments keep their digits.

use ndarray::{Array1, Array2, ArrayRef2, Axis, s};

use crate::linalg::arrays::{Mapped, matrix_from_fn};
use crate::linalg::dense;
use crate::linalg::symmetric::congruence;

/// The spread given to a column that has none. Its square is still a normal number.
pub(crate) const NO_SPREAD: f64 = 1e-150;

/// The mean and covariance of some rows.
pub(crate) struct Spread {
    pub(crate) count: f64,
    pub(crate) mean: Array1<f64>,
    pub(crate) covariance: Array2<f64>,
}

impl Spread {
    pub(crate) fn of(rows: &ArrayRef2<f64>) -> Self {
        // Differences from the first row, so that a constant column has exactly no spread.
        let count = rows.nrows() as f64;
        let shifted = &rows.view() - &rows.row(0);
        let shift = shifted.sum_axis(Axis(0)) / count;
        let centred = shifted - &shift;
        Self { count, mean: shift + rows.row(0), covariance: centred.t().dot(&centred) / count }
    }

    pub(super) fn union(self, other: &Self) -> Self {
        let count = self.count + other.count;
        let (mine, theirs, gap) = (self.count / count, other.count / count, &other.mean - &self.mean);
        let covariance = self.covariance * mine + &other.covariance * theirs + outer(&gap) * (mine * theirs);
        Self { count, mean: self.mean + gap * theirs, covariance }
    }
}

pub(crate) fn outer(vector: &Array1<f64>) -> Array2<f64> {
    matrix_from_fn((vector.len(), vector.len()), |(i, j)| vector[i] * vector[j])
}

/// A Cholesky factor of a covariance that may be singular, with at least `ridge` times each
/// variance added to it.
pub(crate) fn ridged_factor(covariance: &ArrayRef2<f64>, mut ridge: f64) -> Array2<f64> {
    let scales = covariance.diag().mapped(|variance| variance.max(0.0).sqrt().max(NO_SPREAD));
    let correlation = |(i, j): (usize, usize)| (covariance[(i, j)] / scales[i] / scales[j]).clamp(-1.0, 1.0);
    let mut factor = Array2::eye(scales.len());
    while ridge < 1e3 {
        let ridged =
            matrix_from_fn(covariance.dim(), |(i, j)| if i == j { 1.0 + ridge } else { correlation((i, j)) });
        if let Some(found) = dense::cholesky(&ridged, 0.0) {
            factor = found;
            break;
        }
        ridge *= 100.0;
    }
    factor * scales.insert_axis(Axis(1))
}

pub(crate) fn invert_lower(lower: &ArrayRef2<f64>) -> Array2<f64> {
    dense::solve_lower(lower, false, Array2::eye(lower.nrows()))
}

/// The coordinates whiten · (v − centre), for a lower triangular `whiten`.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Frame {
    pub(crate) centre: Array1<f64>,
    pub(crate) whiten: Array2<f64>,
}

impl Frame {
    pub(crate) fn identity(size: usize) -> Self {
        Self { centre: Array1::zeros(size), whiten: Array2::eye(size) }
    }

    /// A frame in which the rows are about standard. The ridge caps its condition number at 10⁶.
    pub(crate) fn fit(spread: &Spread) -> Self {
        Self { centre: spread.mean.clone(), whiten: invert_lower(&ridged_factor(&spread.covariance, 1e-12)) }
    }

    /// A spread in this frame, back in the user's coordinates.
    pub(crate) fn restore(&self, spread: &Spread) -> Spread {
        let colour = invert_lower(&self.whiten);
        let covariance = congruence(&spread.covariance, &colour.t());
        Spread { count: spread.count, mean: colour.dot(&spread.mean) + &self.centre, covariance }
    }

    /// The matrix that takes [w; 1] in this frame to [w; 1] in the other.
    pub(super) fn change_to(&self, other: &Self) -> Array2<f64> {
        let size = self.centre.len();
        let mut change = Array2::eye(size + 1);
        let linear = dense::solve_lower(&self.whiten, true, other.whiten.t().to_owned());
        change.slice_mut(s![..size, ..size]).assign(&linear.t());
        change.slice_mut(s![..size, size]).assign(&other.whiten.dot(&(&self.centre - &other.centre)));
        change
    }
}
