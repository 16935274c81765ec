//! Set points and loads that are known some steps ahead.
//!
//! Each step has its own target. With their differences w, the optimal input without limits adds
//! −(R + BᵀPB)⁻¹Bᵀtₖ to the plain gain's, for the costate tₖ = Pwₖ + (A − BK)ᵀtₖ₊₁. The cost of a correction stays the
//! same, so the planner only needs what that input and the loads add to each step.

use ndarray::{Array2, ArrayRef2, s};

use crate::error::Result;
use crate::linalg::check;
use crate::runtime::flat;
use crate::runtime::kernels::planner::regulator::{Regulator, Sizes};
use crate::runtime::kernels::vectors::{add_multiple, add_product, take};

/// A signal's values from the next tick on. The last one holds for good.
#[derive(Clone, Debug)]
pub(super) struct Forecast {
    rows: Array2<f64>,
    next: usize,
    last: usize,
}

impl Forecast {
    /// Zero, with room for so many steps ahead.
    pub(super) fn new(steps: usize, width: usize) -> Self {
        Self { rows: Array2::zeros((steps + 1, width)), next: 0, last: 0 }
    }

    pub(super) fn check(&self, argument: &'static str, rows: &ArrayRef2<f64>) -> Result<()> {
        check::count(argument, rows.nrows(), self.rows.nrows())?;
        check::shape(argument, rows.dim(), (rows.nrows(), self.rows.ncols()))?;
        check::finite(argument, rows)
    }

    pub(super) fn set(&mut self, rows: &ArrayRef2<f64>) {
        self.rows.slice_mut(s![..rows.nrows(), ..]).assign(rows);
        (self.next, self.last) = (0, rows.nrows() - 1);
    }

    pub(super) fn hold(&mut self, values: impl Iterator<Item = f64>) {
        self.rows.row_mut(0).into_iter().zip(values).for_each(|(slot, value)| *slot = value);
        (self.next, self.last) = (0, 0);
    }

    pub(super) fn at(&self, step: usize) -> &[f64] {
        let row = self.next.saturating_add(step).min(self.last);
        &flat(&self.rows)[row * self.rows.ncols()..][..self.rows.ncols()]
    }

    pub(super) fn in_the_end(&self) -> &[f64] {
        self.at(usize::MAX)
    }

    /// The steps until it is constant.
    pub(super) fn steps(&self) -> usize {
        self.last - self.next
    }

    pub(super) fn advance(&mut self, steps: usize) {
        self.next = self.next.saturating_add(steps).min(self.last);
    }
}

/// The matrices of the backward pass.
#[derive(Clone, Debug)]
pub(crate) struct Anticipation {
    pub(crate) value: Array2<f64>,
    pub(crate) closed_transposed: Array2<f64>,
    /// −(R + BᵀPB)⁻¹Bᵀ.
    pub(crate) push: Array2<f64>,
    /// What an input and the loads add to the result of a step.
    pub(crate) of_input: Array2<f64>,
    pub(crate) of_loads: Array2<f64>,
}

impl Anticipation {
    pub(super) fn work_len(sizes: Sizes) -> usize {
        5 * sizes.states + sizes.inputs + sizes.held + sizes.loads
    }

    /// Fills the planner's `drives`, from the last step back.
    pub(super) fn fill(
        &self,
        drives: &mut [f64],
        sizes: Sizes,
        regulator: &Regulator<'_>,
        [set_points, loads]: [&Forecast; 2],
        mut work: &mut [f64],
    ) {
        let (n, m) = (sizes.states, sizes.inputs);
        work.fill(0.0);
        let [costate, earlier_costate, later_shift, step] = [n; 4].map(|length| take(&mut work, length));
        // This step's target [x; u] less the final one.
        let shift = take(&mut work, n + m);
        let aim = work;
        for (k, drive) in drives.chunks_exact_mut(sizes.plan().drive_len()).enumerate().rev() {
            aim[..sizes.held].copy_from_slice(set_points.at(k));
            add_multiple(aim, -1.0, &regulator.rest[sizes.target_len()..]);
            aim[sizes.held..].copy_from_slice(loads.at(k));
            shift.copy_from_slice(&regulator.rest[..n + m]);
            add_multiple(shift, -1.0, regulator.target);
            add_product(shift, regulator.tables.target_map, aim);

            step.copy_from_slice(&shift[..n]);
            add_multiple(step, -1.0, later_shift);
            later_shift.copy_from_slice(&shift[..n]);
            earlier_costate.fill(0.0);
            add_product(earlier_costate, flat(&self.value), step);
            add_product(earlier_costate, flat(&self.closed_transposed), costate);
            costate.copy_from_slice(earlier_costate);

            let (result, input) = drive.split_at_mut(drive.len() - m);
            input.copy_from_slice(&shift[n..]);
            add_product(input, regulator.tables.gain, &shift[..n]);
            add_product(input, flat(&self.push), costate);
            let passing_loads = &mut aim[sizes.held..];
            add_multiple(passing_loads, -1.0, loads.in_the_end());
            result.fill(0.0);
            add_product(result, flat(&self.of_input), input);
            add_product(result, flat(&self.of_loads), passing_loads);
        }
    }
}
