//! Changes of units by powers of two, which are exact.

use ndarray::{Array1, Array2, ArrayRef2, Axis};

use super::backend::dense::{largest, norm, power_of_two};
use super::backend::{MatrixIn, Pooled, RowIn, Storage, stage};
use crate::linalg::arrays::matrix_from_fn;

/// Scales that differ by no more than this are not worth telling apart.
const ALIKE: f64 = 4.0;

/// A common factor changes no rounding, so one this near to one is left out. A small solve then need not wait for it.
const NEAR_ONE: f64 = 16.0;
/// The first units are a guess. They are changed if they leave the diagonal of a solution wider apart than this.
const UNEVEN: f64 = 256.0;
/// A larger change of units could magnify what has underflowed in the old ones.
const MOST_CHANGE: f64 = 1e60;

/// A guess whose factors are this far apart is checked against the plant's motion.
const WIDE: f64 = 1e3;
/// While a signal is still on its way along a chain, twice the time raises the cost of the far end by at least this factor.
const ARRIVING: f64 = 3.0;
/// Once a state's effect on itself has grown by this factor, the plant is running away, and its motion says no more.
const RUNAWAY: f64 = 64.0;
/// No signal is followed for more than 2 to the power of this many steps.
const MOST_SQUARINGS: usize = 40;

/// The factors s of scaled variables sᵢxᵢ.
pub(super) struct Scaling<S: Storage = Pooled> {
    pub(super) factors: RowIn<S>,
    pub(super) reciprocals: RowIn<S>,
    /// Whether all factors are the same.
    pub(super) is_uniform: bool,
    /// Whether they are known to be one.
    is_one: bool,
}

impl<S: Storage> Scaling<S> {
    /// The powers of two nearest to these sizes.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn new(sizes: &RowIn<S>) -> Self {
        let factors = sizes.map(power_of_two);
        let reciprocals = factors.map(reciprocal_power);
        Self {
            is_uniform: factors.largest() * reciprocals.largest() == 1.0,
            is_one: false,
            factors,
            reciprocals,
        }
    }

    /// The caller's own units.
    pub(super) fn none(size: usize) -> Self {
        Self::new(&RowIn::filled(size, 1.0))
    }

    /// Units in which each state costs about one: sⱼ² estimates Pⱼⱼ by the costliest short path
    /// from state j, through A, to a weighted state. The result changes with the caller's units
    /// just as P does.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn by_cost(a: &MatrixIn<S>, weight: &MatrixIn<S>) -> Self {
        stage!(usual S, Self::by_paths(a, weight.diagonal().map(|x| x.abs().sqrt())))
    }

    /// Whether a guess is so uneven that it may be that of a long chain.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn is_wide(&self) -> bool {
        !self.is_uniform && self.factors.largest() * self.reciprocals.largest() > WIDE
    }

    /// Units from what each state does to the weighted ones over time, or `None` if short paths tell all.
    ///
    /// Along a chain of masses or a heat rod, a path of single steps loses a factor of the period at each link, and so
    /// underrates the far end by hundreds of orders. The powers of A have every path of their length. They are followed
    /// until the signal has arrived, or the costs are `enough` for an input to act on them.
    #[cold]
    pub(super) fn by_motion(
        a: &MatrixIn<S>,
        weight: &MatrixIn<S>,
        enough: &dyn Fn(&RowIn<S>) -> bool,
    ) -> Option<Self> {
        let weights = weight.diagonal().map(|x| x.abs().sqrt());
        let (mut costs, mut power, mut has_grown) = (weights.clone(), a.clone(), false);
        costs.raise_to_products(&weights, a);
        for _ in 0..MOST_SQUARINGS {
            power = power.times(&power);
            let mut later = costs.clone();
            later.raise_to_products(&weights, &power);
            let is_arriving =
                later.entries().iter().zip(costs.entries()).any(|(&new, &old)| new > ARRIVING * old);
            let is_running_away = !power.is_finite() || power.diagonal().map(f64::abs).largest() > RUNAWAY;
            if is_running_away || !is_arriving || enough(&costs) {
                break;
            }
            (costs, has_grown) = (later, true);
        }
        has_grown.then(|| Self::by_paths(a, costs))
    }

    /// Units from a rough `value` in these ones, which knows better than any guess. `a` is in the caller's units.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn by_value(&self, a: &MatrixIn<S>, value: &MatrixIn<S>) -> Self {
        Self::by_paths(a, self.factors.zip_with(&value.diagonal(), |factor, x| factor * x.abs().sqrt()))
    }

    /// Whether these units leave the diagonal of a `value` uneven. Bounds in the Frobenius norm are then not tight.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn is_far_off(&self, value: &MatrixIn<S>) -> bool {
        let diagonal = value.diagonal().map(f64::abs);
        diagonal.largest() > UNEVEN * diagonal.least_positive()
    }

    /// Takes `value` to better units, and gives those and the change to them.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn improved(&self, a: &ArrayRef2<f64>, value: &mut MatrixIn<S>) -> Option<(Self, Self)> {
        let better = self.by_value(&MatrixIn::from_array(a), value);
        let change = Self::new(&better.factors.zip_with(&self.reciprocals, |x, y| x * y));
        (change.factors.largest().max(change.reciprocals.largest()) <= MOST_CHANGE).then_some(())?;
        change.scale_weight(value);
        Some((better, change))
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn by_paths(a: &MatrixIn<S>, mut costs: RowIn<S>) -> Self {
        for pass in 0..a.rows() {
            let before = costs.clone();
            costs.raise_to_products(&before, a);
            // Around a cycle of large entries the costs grow for ever, so growth gets few passes. A state that is
            // newly seen always gets another.
            let grows = |(&old, &new): (&f64, &f64)| new > 16.0 * old && (pass < 3 || old == 0.0);
            if !before.entries().iter().zip(costs.entries()).any(grows) {
                break;
            }
        }
        Self::from_sizes(&costs)
    }

    /// Units in which these sizes are near one, where a size of zero says nothing.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn from_sizes(sizes: &RowIn<S>) -> Self {
        let (most, least) = (sizes.largest(), sizes.least_positive());
        let are_alike = most <= ALIKE * least;
        if are_alike && (NEAR_ONE.recip()..=NEAR_ONE).contains(&most) {
            let ones = sizes.map(|_| 1.0);
            return Self { reciprocals: ones.clone(), factors: ones, is_uniform: true, is_one: true };
        }
        let floor = if are_alike { most } else { least };
        Self::new(&sizes.map(|size| if size > floor { size } else { floor }))
    }

    /// A map from states to states, in scaled units.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn scale_dynamics(&self, a: &mut MatrixIn<S>) {
        if !self.is_uniform {
            a.scale_both(&self.factors, &self.reciprocals);
        }
    }

    /// The symmetric part of a quadratic form, in scaled units.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn scale_weight(&self, weight: &mut MatrixIn<S>) {
        if !self.is_one {
            weight.scale_both(&self.reciprocals, &self.reciprocals);
        }
        weight.symmetrize();
    }

    /// A quadratic form back in the caller's units.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn restore(&self, form: &mut MatrixIn<S>) {
        if !self.is_one {
            form.scale_both(&self.factors, &self.factors);
        }
    }

    /// Multiplies the rows by these factors, and divides the columns by `columns`.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn scale_map(&self, map: &mut MatrixIn<S>, columns: &Self) {
        if !(self.is_one && columns.is_one) {
            map.scale_both(&self.factors, &columns.reciprocals);
        }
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
        if self.is_uniform {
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
        let divisor = reciprocal_power(self.factors.largest());
        let factors = self.factors.map(|factor| factor * divisor);
        let mut shaped = form.clone();
        shaped.scale_both(&factors, &factors);
        shaped.norm()
    }
}

impl Scaling {
    /// A quadratic form in the caller's units, over the largest factor squared so that it cannot overflow.
    pub(super) fn shaped(&self, form: &Array2<f64>) -> Array2<f64> {
        let factors = normalized(&self.factors);
        form * &factors * factors.view().insert_axis(Axis(1))
    }

    /// The factor that takes each entry of a gain to the caller's units, over the largest of them.
    pub(super) fn gain_units(&self, inputs: &Self) -> Array2<f64> {
        normalized(&inputs.reciprocals).insert_axis(Axis(1)) * normalized(&self.factors)
    }
}

fn normalized(factors: &RowIn<Pooled>) -> Array1<f64> {
    &ndarray::aview1(factors.entries()) / factors.largest()
}

/// The reciprocal of a power of two, without a division.
#[inline]
fn reciprocal_power(x: f64) -> f64 {
    f64::from_bits(2 * 1.0_f64.to_bits() - x.to_bits())
}

/// A quotient of norms, for which 0 / 0 is 0.
#[inline]
pub(super) fn ratio(numerator: f64, denominator: f64) -> f64 {
    if numerator == 0.0 { 0.0 } else { numerator / denominator }
}

/// D⁻¹ · matrix · D.
pub(super) fn similar(matrix: &ArrayRef2<f64>, scales: &[f64]) -> Array2<f64> {
    matrix_from_fn(matrix.dim(), |(i, j)| matrix[(i, j)] * (scales[j] / scales[i]))
}

/// Powers of two d such that D⁻¹ · matrix · D has rows and columns of like norm (Parlett and Reinsch, Numerische
/// Mathematik 13, 1969). The norms include the diagonal, which keeps a nearly triangular matrix from being torn
/// apart (James, Langou and Lowery, *On matrix balancing and eigenvector computation*, 2014).
pub(super) fn balance(matrix: &ArrayRef2<f64>) -> Vec<f64> {
    /// Each sweep that changes anything lowers the norm, so this is only a guard.
    const SWEEPS: usize = 200;
    /// A change must bring the sum of the two norms below this fraction.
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
