//! Simulating a plan, to check it against its optimality conditions.

use super::super::Real;
use super::super::vectors::{add_multiple, take};
use super::active_set::Limit;
use super::prediction::{Prediction, Shape};

/// A plan is simulated for at most this many times its horizon, while it waits for a proof that the rest is safe.
const REACH: usize = 16;
/// A failed proof costs about two steps, so the next one waits for this many, and for a quarter of the steps so far.
const PROOF_INTERVAL: usize = 6;
/// One search goes on along a violation for at most this many steps.
const VIOLATED_STEPS: usize = 48;

/// What the quantities start from and must keep to.
#[derive(Clone, Copy)]
pub(super) struct Task<'a> {
    pub(super) state: &'a [Real],
    /// A drive for each of the first steps.
    pub(super) drives: &'a [Real],
    pub(super) lower: &'a [Real],
    pub(super) upper: &'a [Real],
    /// Each quantity's target, whose rounding is in its limits.
    pub(super) targets: &'a [Real],
}

/// What a simulation shows of the limits that are not active.
pub(super) enum Search {
    /// They hold for all time.
    Kept,
    /// Some are violated within so many steps.
    Violated(usize),
    /// They hold as far as the horizon, but are violated or unproved past it.
    PastHorizon,
}

pub(super) struct Trajectory<'a> {
    pub(super) prediction: Prediction<'a>,
    pub(super) task: Task<'a>,
    pub(super) corrections: &'a mut [Real],
    /// The number of steps that have corrections.
    pub(super) planned: usize,
    /// The quantities of each step. One more row serves all steps past the horizon.
    pub(super) values: &'a mut [Real],
    /// How far each quantity may pass its limits.
    pub(super) tolerances: &'a mut [Real],
    /// The results of the last step and of the next one.
    last: &'a mut [Real],
    next: &'a mut [Real],
    /// The steps simulated so far, and whether any of them, or the last one, has violated a limit that is not active.
    steps: usize,
    any_violated: bool,
    last_violated: bool,
}

impl<'a> Trajectory<'a> {
    pub(super) const fn reals_len(shape: Shape) -> usize {
        shape.horizon * shape.inputs + (shape.horizon + 2) * shape.quantities + 2 * shape.result_len()
    }

    pub(super) fn new(prediction: Prediction<'a>, task: Task<'a>, mut reals: &'a mut [Real]) -> Self {
        let shape = prediction.shape;
        Self {
            prediction,
            task,
            corrections: take(&mut reals, shape.horizon * shape.inputs),
            planned: 0,
            values: take(&mut reals, (shape.horizon + 1) * shape.quantities),
            tolerances: take(&mut reals, shape.quantities),
            last: take(&mut reals, shape.result_len()),
            next: take(&mut reals, shape.result_len()),
            steps: 0,
            any_violated: false,
            last_violated: false,
        }
    }

    /// Makes the corrections the sum of these limits' normals, each times its multiplier.
    pub(super) fn set_corrections(&mut self, steps: usize, limits: &[Limit], multipliers: &[Real]) {
        self.planned = steps;
        self.corrections[..steps * self.prediction.shape.inputs].fill(0.0);
        for (&limit, &multiplier) in limits.iter().zip(multipliers) {
            add_multiple(self.corrections, multiplier, self.prediction.normal(limit));
        }
    }

    /// The side of its interval that a quantity's value is past, or zero.
    #[inline]
    pub(super) fn violated_side(&self, quantity: usize, value: Real) -> i8 {
        let tolerance = self.tolerances[quantity];
        i8::from(value + tolerance < self.task.lower[quantity])
            - i8::from(value - tolerance > self.task.upper[quantity])
    }

    /// Simulates the steps that have corrections. `sides` marks the active limits.
    pub(super) fn simulate_plan(&mut self, sides: &[i8]) {
        self.last[..self.task.state.len()].copy_from_slice(self.task.state);
        (self.steps, self.any_violated, self.last_violated) = (0, false, false);
        while self.steps < self.planned {
            self.advance(sides);
        }
    }

    /// Goes on from there under the plain gain, until a limit is violated or all are proved safe.
    pub(super) fn simulate_rest(&mut self, sides: &[i8]) -> Search {
        let shape = self.prediction.shape;
        let free_from = self.steps.max(self.task.drives.len() / shape.drive_len());
        let mut next_proof = free_from;
        // A proof holds for all later steps too.
        let mut proved = 0;
        while !self.any_violated {
            if self.steps == next_proof {
                proved += (proved..shape.quantities).take_while(|&quantity| self.is_safe(quantity)).count();
                if proved == shape.quantities {
                    return Search::Kept;
                }
                next_proof += PROOF_INTERVAL + (self.steps - free_from) / 4;
            }
            if self.steps >= REACH * shape.horizon {
                return Search::PastHorizon;
            }
            self.advance(sides);
        }
        if self.steps > shape.horizon {
            return Search::PastHorizon;
        }
        let end = shape.horizon.min(self.steps + VIOLATED_STEPS);
        while self.last_violated && self.steps < end {
            self.advance(sides);
        }
        Search::Violated(self.steps)
    }

    fn is_safe(&self, quantity: usize) -> bool {
        let room = self.task.upper[quantity].min(-self.task.lower[quantity]) + self.tolerances[quantity];
        self.prediction.stays_within(quantity, &self.last[..self.task.state.len()], room)
    }

    #[inline]
    fn advance(&mut self, sides: &[i8]) {
        let Shape { states, inputs, quantities, horizon, .. } = self.prediction.shape;
        let corrections =
            if self.steps < self.planned { &self.corrections[self.steps * inputs..][..inputs] } else { &[] };
        self.prediction.advance(self.next, &self.last[..states], corrections);
        let drive_len = self.prediction.shape.drive_len();
        if let Some(drive) = self.task.drives.get(self.steps * drive_len..(self.steps + 1) * drive_len) {
            add_multiple(self.next, 1.0, &drive[..states + quantities]);
        }

        let row = self.steps.min(horizon) * quantities;
        let bounds = self.task.lower.iter().zip(self.task.upper).zip(&*self.tolerances);
        let values = self.values[row..][..quantities].iter_mut().zip(&self.next[states..]);
        let mut is_violated = false;
        for (((stored, &value), ((lower, upper), tolerance)), &side) in values.zip(bounds).zip(&sides[row..])
        {
            *stored = value;
            is_violated |= (side == 0) & ((value + tolerance < *lower) | (value - tolerance > *upper));
        }
        self.last_violated = is_violated;
        self.any_violated |= is_violated;
        core::mem::swap(&mut self.last, &mut self.next);
        self.steps += 1;
    }
}
