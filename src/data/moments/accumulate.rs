//! Adding rows to the sums, a block at a time.

use ndarray::{Array2, ArrayView2, Axis, Slice, concatenate};

use super::frame::Spread;
use super::sums::{Layout, Sums};
use crate::data::Transitions;
use crate::linalg::rows::{FourthMoments, SignalBlock};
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
    /// z, then y, then the measured cost.
    signals: SignalBlock,
    scratch: SignalBlock,
    staircase: FourthMoments,
}

impl Block {
    fn new(layout: Layout, capacity: usize) -> Self {
        let (next, cost) = (layout.size(), layout.size() + layout.states + 1);
        let next_pairs =
            pairs(layout.states + 1).take(layout.next_products()).map(|(i, j)| (next + i, next + j));
        let cost_times_one = layout.costs.then_some((cost, cost - 1));
        let staircase = FourthMoments {
            pairs: pairs(layout.size()).chain(next_pairs).chain(cost_times_one).collect(),
            order: layout.row_pairs().map(|(i, j)| position(layout.size(), i, j)).collect(),
            starts: layout.starts().collect(),
        };
        Self { signals: SignalBlock::new(cost + 1, capacity), scratch: SignalBlock::default(), staircase }
    }

    /// Loads the signals, z and y in their frames. Returns their largest sum of squares.
    fn load(&mut self, sums: &Sums, batch: Batch<'_>) -> f64 {
        let (n, next, signals) = (sums.layout.states, sums.layout.size(), &mut self.signals);
        let (state_centre, input_centre) = sums.now.centre.view().split_at(Axis(0), n);
        signals.start(batch.rows());
        signals.load(0, &batch.states, &state_centre);
        signals.load(n, &batch.inputs, &input_centre);
        signals.fill_ones(next - 1);
        signals.load(next, &batch.next_states, &sums.next.centre);
        signals.fill_ones(next + n);
        if let Some(costs) = batch.costs {
            signals.load(next + n + 1, &costs, &ndarray::aview1(&[0.0]));
        }
        signals.transform(0, &sums.now.whiten).max(signals.transform(next, &sums.next.whiten))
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
            block.staircase.accumulate(&block.signals, &mut block.scratch, &mut self.table);
            self.count += part.rows() as u64;
        }
    }
}
