//! Changes of units by powers of two, which are exact.

use ndarray::{Array1, Array2, ArrayRef2};

use super::backend::dense::{largest, norm, power_of_two};
use super::backend::{MatrixIn, Pooled, Storage};

/// Scales that differ by no more than this are not worth telling apart.
const ALIKE: f64 = 4.0;

/// The factors s of scaled variables sᵢxᵢ.
pub(super) struct Scaling<S = Pooled> {
    /// One row.
    pub(super) factors: MatrixIn<S>,
    pub(super) reciprocals: MatrixIn<S>,
}

impl<S: Storage> Scaling<S> {
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn new(size: usize, factor: impl Fn(usize) -> f64) -> Self {
        let factors = MatrixIn::from_fn(1, size, |_, j| power_of_two(factor(j)));
        Self { reciprocals: MatrixIn::from_fn(1, size, |_, j| factors[(0, j)].recip()), factors }
    }

    /// Units in which each state costs about one: sⱼ² estimates Pⱼⱼ by the costliest short path
    /// from state j, through A, to a weighted state. The result changes with the caller's units
    /// just as P does.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn by_cost(a: &MatrixIn<S>, q: &ArrayRef2<f64>) -> Self {
        Self::by_paths(a, MatrixIn::from_fn(1, a.rows(), |_, j| q[(j, j)].abs().sqrt()))
    }

    /// Units from a rough `value` in these ones, which knows better than any guess. `a` is in the caller's units.
    pub(super) fn by_value(&self, a: &ArrayRef2<f64>, value: &MatrixIn<S>) -> Self {
        let costs = MatrixIn::from_fn(1, a.nrows(), |_, j| self.factors()[j] * value[(j, j)].abs().sqrt());
        Self::by_paths(&MatrixIn::from_array(a), costs)
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn by_paths(a: &MatrixIn<S>, mut costs: MatrixIn<S>) -> Self {
        let size = a.rows();
        for pass in 0..size {
            let before = costs.clone();
            for (i, &cost) in before.row(0).iter().enumerate() {
                for (slot, entry) in costs.row_mut(0).iter_mut().zip(a.row(i)) {
                    let reached = cost * entry.abs();
                    *slot = if reached > *slot { reached } else { *slot };
                }
            }
            let changes = || before.row(0).iter().zip(costs.row(0));
            let newly_seen = changes().any(|(&old, &new)| old == 0.0 && new > 0.0);
            // Around a cycle of large entries the costs grow for ever, so growth gets few passes.
            let growing = pass < 3 && changes().any(|(&old, &new)| new > 16.0 * old);
            if !(newly_seen || growing) {
                break;
            }
        }
        Self::from_costs(costs.row(0))
    }

    /// Scales from sizes, where a size of zero says nothing.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn from_costs(costs: &[f64]) -> Self {
        let most = largest(costs);
        let least = costs.iter().fold(most, |least, &x| if x > 0.0 { least.min(x) } else { least });
        Self::new(costs.len(), |j| if most <= ALIKE * least { most } else { costs[j].max(least) })
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn factors(&self) -> &[f64] {
        self.factors.row(0)
    }

    /// The factors over the largest of them.
    pub(super) fn shares(&self) -> Array1<f64> {
        &ndarray::aview1(self.factors()) / largest(self.factors())
    }

    pub(super) fn reciprocal_shares(&self) -> Array1<f64> {
        &ndarray::aview1(self.reciprocals.row(0)) / largest(self.reciprocals.row(0))
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn is_uniform(&self) -> bool {
        self.factors().iter().all(|&factor| factor == self.factors()[0])
    }

    /// A map from states to states, in scaled units.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn dynamics(&self, mut a: MatrixIn<S>) -> MatrixIn<S> {
        if !self.is_uniform() {
            a.scale_both(&self.factors, &self.reciprocals);
        }
        a
    }

    /// The symmetric part of a quadratic form, in scaled units.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn weight(&self, weight: &ArrayRef2<f64>) -> MatrixIn<S> {
        let mut scaled = MatrixIn::from_array(weight);
        scaled.scale_both(&self.reciprocals, &self.reciprocals);
        scaled.symmetrize();
        scaled
    }

    /// A quadratic form back in the caller's units.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn restore(&self, mut form: MatrixIn<S>) -> MatrixIn<S> {
        form.scale_both(&self.factors, &self.factors);
        form
    }

    /// The size of the quadratic form `change` relative to `value`, in the scaled units or in the
    /// caller's, whichever is worse. `weight` sets a floor, for a value that cancels to zero.
    pub(super) fn relative(&self, change: &MatrixIn<S>, value: &MatrixIn<S>, weight: &MatrixIn<S>) -> f64 {
        let size =
            |norm: &dyn Fn(&MatrixIn<S>) -> f64| ratio(norm(change), norm(value) + 1e-15 * norm(weight));
        largest(&[size(&MatrixIn::norm), size(&|form| self.shaped_norm(form))])
    }

    /// How much larger a relative error in `value` can be in the caller's units.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn magnification(&self, value: &MatrixIn<S>) -> f64 {
        if self.is_uniform() {
            return 1.0;
        }
        ratio(value.norm(), self.shaped_norm(value)).max(1.0)
    }

    /// The residual as [`Report::residual`](super::Report::residual) defines it.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn residual(&self, residual: &MatrixIn<S>, value: &MatrixIn<S>, weight: &MatrixIn<S>) -> f64 {
        ratio(self.shaped_norm(residual), self.shaped_norm(value) + self.shaped_norm(weight)).min(f64::MAX)
    }

    /// The norm in the caller's units, over the largest factor squared so that it cannot overflow.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn shaped_norm(&self, form: &MatrixIn<S>) -> f64 {
        let (mut shaped, most) = (form.clone(), largest(self.factors()));
        let shares = MatrixIn::from_fn(1, form.rows(), |_, j| self.factors()[j] / most);
        shaped.scale_both(&shares, &shares);
        shaped.norm()
    }
}

/// A quotient of norms, for which 0 / 0 is 0.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(super) fn ratio(numerator: f64, denominator: f64) -> f64 {
    if numerator == 0.0 { 0.0 } else { numerator / denominator }
}

/// D⁻¹ · matrix · D.
pub(super) fn similar(matrix: &ArrayRef2<f64>, scales: &[f64]) -> Array2<f64> {
    Array2::from_shape_fn(matrix.dim(), |(i, j)| matrix[(i, j)] * (scales[j] / scales[i]))
}

/// Powers of two d such that D⁻¹ · matrix · D has rows and columns of like norm (Parlett and Reinsch, Numerische
/// Mathematik 13, 1969). The norms include the diagonal, which keeps a nearly triangular matrix from being torn
/// apart (James, Langou and Lowery, *On matrix balancing and eigenvector computation*, 2014).
pub(super) fn balance(matrix: &ArrayRef2<f64>) -> Vec<f64> {
    /// Each sweep that changes anything lowers the norm, so this is only a guard.
    const SWEEPS: usize = 200;
    /// A change must bring the sum of the two norms below this share.
    const WORTHWHILE: f64 = 0.95;
    let (mut work, mut scales) = (matrix.to_owned(), vec![1.0; matrix.nrows()]);
    for _ in 0..SWEEPS {
        let mut changed = false;
        for (i, scale) in scales.iter_mut().enumerate() {
            let (column, row) = (norm(work.column(i)), norm(work.row(i)));
            let factor = power_of_two(*scale * (row.sqrt() / column.sqrt()).clamp(1e-150, 1e150)) / *scale;
            if column > 0.0 && row > 0.0 && column * factor + row / factor < WORTHWHILE * (column + row) {
                let diagonal = work[(i, i)];
                work.column_mut(i).mapv_inplace(|x| x * factor);
                work.row_mut(i).mapv_inplace(|x| x / factor);
                (work[(i, i)], *scale, changed) = (diagonal, *scale * factor, true);
            }
        }
        if !changed {
            break;
        }
    }
    scales
}
