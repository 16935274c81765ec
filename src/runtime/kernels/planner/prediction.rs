//! How the limited quantities follow from the state and the corrections.

use super::super::Real;
use super::super::vectors::{PANEL, dot, padded, panel_product};
use super::active_set::Limit;

/// The sizes of a planning problem.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Shape {
    pub(crate) states: usize,
    pub(crate) inputs: usize,
    pub(crate) quantities: usize,
    /// The quantities from this one on are outputs, whose limits may soften.
    pub(crate) first_output: usize,
    /// The most steps within which limits can be active, and the most that can be active at once.
    pub(crate) horizon: usize,
    pub(crate) capacity: usize,
}

impl Shape {
    /// The length of the result of a step: the next state, and the quantities.
    pub(crate) const fn result_len(self) -> usize {
        padded(self.states + self.quantities)
    }

    /// The length of a step's *drive*: what a known future adds to that result, and then to the input.
    pub(crate) const fn drive_len(self) -> usize {
        self.states + self.quantities + self.inputs
    }

    /// The lengths of the tables of a [`Prediction`], in their order.
    pub(crate) const fn table_lens(self) -> [usize; 4] {
        [
            self.result_len() * (self.states + self.inputs),
            self.quantities * self.horizon * self.inputs,
            self.quantities * self.states,
            self.quantities * 2 * padded(self.states) * self.states,
        ]
    }
}

/// The loop under the plain gain.
#[derive(Clone, Copy)]
pub(super) struct Prediction<'a> {
    pub(super) shape: Shape,
    /// The result of a step as a map of the state and the corrections, in panels.
    step: &'a [Real],
    /// Each quantity's response to a correction, latest first. Every limit's normal is an end of its quantity's row.
    responses: &'a [Real],
    /// The most that each quantity ever shows of a unit of each state.
    peaks: &'a [Real],
    /// For each quantity y, factors of the Gramians of yₖ − yₖ₊₁ and of yₖ + yₖ₊₁, in panels.
    tails: &'a [Real],
}

impl<'a> Prediction<'a> {
    pub(super) fn new(shape: Shape, [step, responses, peaks, tails]: [&'a [Real]; 4]) -> Self {
        Self { shape, step, responses, peaks, tails }
    }

    /// The derivative of a limit's quantity by the corrections up to its step.
    pub(super) fn normal(&self, limit: Limit) -> &'a [Real] {
        let end = (usize::from(limit.quantity) + 1) * self.shape.horizon * self.shape.inputs;
        &self.responses[end - (usize::from(limit.step) + 1) * self.shape.inputs..end]
    }

    /// One step. No `corrections` stand for zeros.
    #[inline]
    pub(super) fn advance(&self, result: &mut [Real], state: &[Real], corrections: &[Real]) {
        let panels = self.step.chunks_exact(PANEL * (self.shape.states + self.shape.inputs));
        for (rows, panel) in result.chunks_exact_mut(PANEL).zip(panels) {
            let (of_state, of_corrections) = panel.split_at(PANEL * state.len());
            let sums = panel_product([0.0; PANEL], of_state, state);
            rows.copy_from_slice(&panel_product(sums, of_corrections, corrections));
        }
    }

    /// A quick bound on a quantity for all time, with no corrections.
    #[inline]
    pub(super) fn peak(&self, quantity: usize, state: &[Real]) -> Real {
        let peaks = &self.peaks[quantity * state.len()..][..state.len()];
        peaks.iter().zip(state).fold(0.0, |sum, (peak, entry)| sum + peak * entry.abs())
    }

    /// Whether a quantity provably stays within `room` of its target for all time, with no corrections.
    ///
    /// y₀² = Σ (yₖ − yₖ₊₁)(yₖ + yₖ₊₁), so by the Cauchy–Schwarz inequality every later y² is at most the product of the
    /// two sequences' lengths. That is exact for one real mode, however slow.
    pub(super) fn stays_within(&self, quantity: usize, state: &[Real], room: Real) -> bool {
        if self.peak(quantity, state) <= room {
            return true;
        }
        let length = padded(state.len()) * state.len();
        let (differences, sums) = self.tails[2 * quantity * length..][..2 * length].split_at(length);
        let per_room = room.recip();
        let energy = |factor: &[Real]| {
            factor.chunks_exact(PANEL * state.len().max(1)).fold(0.0, |energy, panel| {
                let part = panel_product([0.0; PANEL], panel, state).map(|entry| entry * per_room);
                energy + dot(&part, &part)
            })
        };
        energy(differences) * energy(sums) <= 1.0
    }
}
