//! Adding rows to the sums, a block at a time.

use ndarray::{Array2, ArrayView2, Axis, Slice, concatenate};

use super::frame::Spread;
use super::sums::{Layout, Sums};
use crate::data::Transitions;
use crate::linalg::backend::outer_sums::{Rows, Staircase};
use crate::linalg::vectorize::{pairs, position};

/// Rows in a block: enough to amortise a pass over the table, few enough to stay in cache.
pub(crate) const BLOCK: usize = 512;
/// The frames are refitted when a block would raise a mean square above this.
const OUT_OF_FRAME: f64 = 16.0;

/// Checked rows. Measured costs are one column.
#[derive(Clone, Copy)]
pub(super) struct Batch<'a> {
    pub(super) states: ArrayView2<'a, f64>,
    pub(super) inputs: ArrayView2<'a, f64>,
    pub(super) next_states: ArrayView2<'a, f64>,
    pub(super) costs: Option<ArrayView2<'a, f64>>,
}

impl<'a> Batch<'a> {
    pub(super) fn of(data: &'a Transitions) -> Self {
        Self {
            states: data.states().view(),
            inputs: data.inputs().view(),
            next_states: data.next_states().view(),
            costs: data.costs().map(|costs| costs.view().insert_axis(Axis(1))),
        }
    }

    /// Splits rows of [x u x⁺ cost].
    pub(super) fn of_table(table: ArrayView2<'a, f64>, layout: Layout) -> Self {
        let (states, rest) = table.split_at(Axis(1), layout.states);
        let (inputs, rest) = rest.split_at(Axis(1), layout.inputs);
        let (next_states, costs) = rest.split_at(Axis(1), layout.states);
        Self { states, inputs, next_states, costs: layout.costs.then_some(costs) }
    }

    pub(super) fn rows(&self) -> usize {
        self.states.nrows()
    }

    pub(super) fn slice(self, rows: impl Into<Slice>) -> Self {
        let rows = rows.into();
        let cut = |table: ArrayView2<'a, f64>| table.slice_axis_move(Axis(0), rows);
        Self {
            states: cut(self.states),
            inputs: cut(self.inputs),
            next_states: cut(self.next_states),
            costs: self.costs.map(cut),
        }
    }

    /// The spreads of [x; u] and of x⁺.
    pub(super) fn spreads(&self) -> (Spread, Spread) {
        let now: Array2<f64> = concatenate![Axis(1), self.states, self.inputs];
        (Spread::of(&now), Spread::of(&self.next_states))
    }
}

/// Scratch space for one block.
struct Block {
    now: Rows,
    next: Rows,
    products: Rows,
    now_pairs: Vec<(usize, usize)>,
    next_pairs: Vec<(usize, usize)>,
    order: Vec<usize>,
    starts: Vec<usize>,
}

impl Block {
    fn new(layout: Layout, capacity: usize) -> Self {
        Self {
            now: Rows::new(layout.size(), capacity),
            next: Rows::new(layout.states + 1, capacity),
            products: Rows::new(layout.columns(), capacity),
            now_pairs: pairs(layout.size()).collect(),
            next_pairs: pairs(layout.states + 1).take(layout.next_products()).collect(),
            order: layout.row_pairs().map(|(i, j)| position(layout.size(), i, j)).collect(),
            starts: layout.starts().collect(),
        }
    }

    /// Loads z and y in their frames. Returns the largest sum of squares.
    fn load(&mut self, sums: &Sums, batch: Batch<'_>) -> f64 {
        let (n, one) = (sums.layout.states, sums.layout.size() - 1);
        let (state_centre, input_centre) = sums.now.centre.view().split_at(Axis(0), n);
        self.now.start(batch.rows());
        self.now.load(0, &batch.states, &state_centre);
        self.now.load(n, &batch.inputs, &input_centre);
        self.now.fill_ones(one);
        self.next.start(batch.rows());
        self.next.load(0, &batch.next_states, &sums.next.centre);
        self.next.fill_ones(n);
        self.now.transform(&sums.now.whiten).max(self.next.transform(&sums.next.whiten))
    }

    fn add_to(&mut self, sums: &mut Sums, batch: Batch<'_>) {
        self.products.start(batch.rows());
        self.products.fill_products(0, &self.now, &self.now_pairs);
        self.products.fill_products(self.now_pairs.len(), &self.next, &self.next_pairs);
        if let Some(costs) = batch.costs {
            self.products.load(sums.layout.columns() - 1, &costs, &ndarray::aview1(&[0.0]));
        }
        Staircase { rows: &self.products, order: &self.order, starts: &self.starts, sums: &mut sums.table }
            .accumulate();
        sums.count += batch.rows() as u64;
    }
}

impl Sums {
    /// Fits the frames of empty sums to a sample from all over the batch.
    pub(super) fn prepare_for(&mut self, batch: Batch<'_>) {
        // An odd step does not lock onto a signal that alternates.
        let step = (batch.rows() / BLOCK) | 1;
        let (now, next) = batch.slice(Slice::new(0, None, step as isize)).spreads();
        self.reframe(&now, &next);
    }

    pub(super) fn absorb(&mut self, batch: Batch<'_>) {
        if self.count == 0 && batch.rows() > 0 {
            self.prepare_for(batch);
        }
        self.absorb_prepared(batch);
    }

    pub(super) fn absorb_prepared(&mut self, batch: Batch<'_>) {
        let mut block = Block::new(self.layout, batch.rows().min(BLOCK));
        for start in (0..batch.rows()).step_by(BLOCK) {
            let part = batch.slice(start..batch.rows().min(start + BLOCK));
            if block.load(self, part) > OUT_OF_FRAME * (self.count as f64 + part.rows() as f64) {
                // Widening the frames shrinks the old sums, which costs them no digits.
                let (mut now, mut next) = part.spreads();
                if self.count > 0 {
                    let old = self.spreads();
                    (now, next) = (old.0.union(&now), old.1.union(&next));
                }
                self.reframe(&now, &next);
                block.load(self, part);
            }
            block.add_to(self, part);
        }
    }
}
