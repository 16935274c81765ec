//! A tick of the regulator under limits: a target that the limits allow, a plan that leads there, and its first input.

use super::super::Real;
use super::super::actuator::limited;
use super::super::vectors::{add_product, dot, largest, take};
use super::active_set::Limit;
use super::prediction::{Prediction, Shape};
use super::search::Task;
use super::solver::{Ending, Memory, Progress, Solver, TOLERANCE};

/// A move of the target counts as another set point if this fraction of its cost is in the held outputs. The rest only
/// shares the work differently among the inputs.
const REPLACED: Real = 1e-3;
/// The search for a target may change its active set this often for each quantity.
const TARGET_ITERATIONS: usize = 20;

/// The sizes of a regulator.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Sizes {
    pub(crate) states: usize,
    pub(crate) inputs: usize,
    /// The inputs again if their rates are limited, and otherwise zero. The planner's state ends with the last inputs.
    pub(crate) rates: usize,
    pub(crate) outputs: usize,
    pub(crate) held: usize,
    pub(crate) loads: usize,
    pub(crate) escapes: usize,
    pub(crate) horizon: usize,
    pub(crate) capacity: usize,
}

impl Sizes {
    pub(crate) const fn plan(self) -> Shape {
        Shape {
            states: self.states + self.rates,
            inputs: self.inputs,
            quantities: self.inputs + self.rates + self.outputs,
            first_output: self.inputs + self.rates,
            horizon: self.horizon,
            capacity: self.capacity,
        }
    }

    /// The nearest steady state within the limits is a plan of one step, with no state.
    pub(crate) const fn steady(self) -> Shape {
        Shape { states: 0, horizon: 1, capacity: self.plan().quantities, ..self.plan() }
    }

    /// The length of a steady state: its state, its input, and its quantities.
    pub(crate) const fn target_len(self) -> usize {
        self.states + self.inputs + self.plan().quantities
    }

    pub(crate) const fn reals_len(self) -> usize {
        self.own_reals_len() + Memory::reals_len(self.plan()) + Memory::reals_len(self.steady())
    }

    /// That of the slices of a [`Regulator`].
    pub(crate) const fn own_reals_len(self) -> usize {
        let plan = self.plan();
        3 * self.target_len()
            + 2 * (self.held + plan.quantities + plan.states + self.inputs)
            + self.loads
            + plan.quantities
    }

    pub(crate) const fn limits_len(self) -> usize {
        self.capacity + self.steady().capacity
    }

    pub(crate) const fn sides_len(self) -> usize {
        Memory::sides_len(self.plan()) + Memory::sides_len(self.steady())
    }
}

/// What a regulator keeps from tick to tick, beside its slices.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Standing {
    pub(crate) plan: Progress,
    /// How the search for the target has ended.
    pub(crate) target: Ending,
    pub(crate) is_replaced: bool,
}

impl Standing {
    pub(crate) const NONE: Self = Self { plan: Progress::NONE, target: Ending::Optimal, is_replaced: false };
}

/// A design's numbers. They lie in one slice, in the order of these fields.
pub(crate) struct Tables<'a> {
    /// The limits on the inputs and on their rates, in the plant's units.
    pub(crate) input_lower: &'a [Real],
    pub(crate) input_upper: &'a [Real],
    pub(crate) input_rates: &'a [Real],
    /// The gain K, and the input that a correction gives.
    pub(crate) gain: &'a [Real],
    pub(crate) of_corrections: &'a [Real],
    /// The limits on the quantities.
    lower: &'a [Real],
    upper: &'a [Real],
    /// The quantities and the held outputs of a plant at rest, as a map of its state, its input, and one.
    readout: &'a [Real],
    /// The target as a map of the set point and the loads, where no limit is in the way.
    pub(crate) target_map: &'a [Real],
    /// How the target moves with the steady problem's corrections, and the fraction of each that is in the held outputs.
    target_moves: &'a [Real],
    held_fractions: &'a [Real],
    /// Each row weighs the state and the room to each lower and upper limit. A state that outweighs the room is lost.
    escapes: &'a [Real],
    plan: Prediction<'a>,
    steady: Prediction<'a>,
}

impl<'a> Tables<'a> {
    #[inline]
    pub(crate) fn new(sizes: Sizes, mut numbers: &'a [Real]) -> Self {
        let mut next = |length: usize| {
            let (table, rest) = numbers.split_at(length);
            numbers = rest;
            table
        };
        let (Sizes { states, inputs, held, loads, .. }, plan) = (sizes, sizes.plan());
        Self {
            input_lower: next(inputs),
            input_upper: next(inputs),
            input_rates: next(inputs),
            gain: next(inputs * states),
            of_corrections: next(inputs * inputs),
            lower: next(plan.quantities),
            upper: next(plan.quantities),
            readout: next((plan.quantities + held) * (states + inputs + 1)),
            target_map: next(sizes.target_len() * (held + loads)),
            target_moves: next(sizes.target_len() * inputs),
            held_fractions: next(inputs),
            escapes: next(sizes.escapes * (plan.states + 2 * plan.first_output)),
            plan: Prediction::new(plan, plan.table_lens().map(&mut next)),
            steady: Prediction::new(sizes.steady(), sizes.steady().table_lens().map(&mut next)),
        }
    }

    /// The nearest that input `i` can come to a command.
    pub(crate) fn limited(&self, i: usize, command: Real, last: Real) -> Real {
        limited(command, last, self.input_rates[i], self.input_lower[i], self.input_upper[i])
    }
}

/// A design with its memory. The first slices lie at the start of its reals, in this order.
pub(crate) struct Regulator<'a> {
    sizes: Sizes,
    pub(crate) tables: Tables<'a>,
    /// The steady state that the plan leads to.
    pub(crate) target: &'a mut [Real],
    /// The operating point, as a steady state that is followed by its set point.
    pub(crate) rest: &'a mut [Real],
    /// The planner's state at the last tick, less its target.
    pub(crate) start: &'a mut [Real],
    /// The limits on the quantities, less their targets.
    lower: &'a mut [Real],
    upper: &'a mut [Real],
    /// Results wait in these until they are known to be finite.
    next_target: &'a mut [Real],
    next_start: &'a mut [Real],
    command: &'a mut [Real],
    /// The set point less that of the operating point, and the loads.
    aim: &'a mut [Real],
    steady_drive: &'a mut [Real],
    reals: &'a mut [Real],
    limits: &'a mut [Limit],
    sides: &'a mut [i8],
    standing: &'a mut Standing,
}

impl<'a> Regulator<'a> {
    /// The memory must have the lengths that `sizes` gives, and be zero at first.
    #[inline]
    pub(crate) fn new(
        sizes: Sizes,
        numbers: &'a [Real],
        mut reals: &'a mut [Real],
        limits: &'a mut [Limit],
        sides: &'a mut [i8],
        standing: &'a mut Standing,
    ) -> Self {
        let plan = sizes.plan();
        Self {
            sizes,
            tables: Tables::new(sizes, numbers),
            target: take(&mut reals, sizes.target_len()),
            rest: take(&mut reals, sizes.target_len() + sizes.held),
            start: take(&mut reals, plan.states),
            lower: take(&mut reals, plan.quantities),
            upper: take(&mut reals, plan.quantities),
            next_target: take(&mut reals, sizes.target_len()),
            next_start: take(&mut reals, plan.states),
            command: take(&mut reals, sizes.inputs),
            aim: take(&mut reals, sizes.held + sizes.loads),
            steady_drive: take(&mut reals, sizes.steady().drive_len()),
            reals,
            limits,
            sides,
            standing,
        }
    }

    /// Takes this state and input for the operating point, and makes it the set point, with no load. If that overflows
    /// it returns false, and changes nothing.
    pub(crate) fn rest_at(&mut self, state: &[Real], input: &[Real]) -> bool {
        let (n, m) = (state.len(), input.len());
        let rows = self.tables.readout.chunks_exact(n + m + 1);
        let readings = rows.map(|row| dot(row, state) + dot(&row[n..], input) + row[n + m]);
        if !readings.clone().all(Real::is_finite) {
            return false;
        }
        let rest = state.iter().chain(input).copied().chain(readings);
        self.rest.iter_mut().zip(rest).for_each(|(slot, value)| *slot = value);
        self.aim.fill(0.0);
        self.find_target()
    }

    /// Aims at this set point against these loads. Missing loads are zero. The result is as for [`Self::rest_at`].
    pub(crate) fn aim_at(&mut self, set_point: &[Real], loads: &[Real]) -> bool {
        let changes =
            set_point.iter().zip(&self.rest[self.target.len()..]).map(|(wanted, rest)| wanted - rest);
        let aim = changes.chain(loads.iter().copied()).chain(core::iter::repeat(0.0));
        self.aim.iter_mut().zip(aim).for_each(|(slot, value)| *slot = value);
        self.find_target()
    }

    fn find_target(&mut self) -> bool {
        let (first_quantity, steady) = (self.sizes.states + self.sizes.inputs, self.sizes.steady());
        self.next_target.copy_from_slice(&self.rest[..self.target.len()]);
        add_product(self.next_target, self.tables.target_map, self.aim);
        if !largest(self.next_target).is_finite() {
            return false;
        }
        let quantities = &self.next_target[first_quantity..];
        let is_allowed =
            |i: usize| self.tables.lower[i] <= quantities[i] && quantities[i] <= self.tables.upper[i];
        (self.standing.target, self.standing.is_replaced) = (Ending::Optimal, false);
        if !(0..steady.quantities).all(is_allowed) {
            self.move_target_within_limits();
        }
        self.target.copy_from_slice(self.next_target);
        for (i, quantity) in self.target[first_quantity..].iter().enumerate() {
            // A limit that even the target passes gives way that far for good.
            self.lower[i] = (self.tables.lower[i] - quantity).min(0.0);
            self.upper[i] = (self.tables.upper[i] - quantity).max(0.0);
        }
        true
    }

    fn move_target_within_limits(&mut self) {
        let (plan, steady) = (self.sizes.plan(), self.sizes.steady());
        let quantities = &self.next_target[self.sizes.states + self.sizes.inputs..];
        self.steady_drive[..steady.quantities].copy_from_slice(quantities);
        self.steady_drive[steady.quantities..].fill(0.0);
        let Tables { lower, upper, .. } = self.tables;
        // Past its one step this problem is zero, and has no limits.
        let task = Task { state: &[], drives: self.steady_drive, lower, upper, targets: quantities };

        let reals = &mut self.reals[Memory::reals_len(plan)..];
        let sides = &mut self.sides[Memory::sides_len(plan)..];
        sides.fill(0);
        let mut progress = Progress::NONE;
        let memory =
            Memory { reals, limits: &mut self.limits[plan.capacity..], sides, progress: &mut progress };
        let ending =
            Solver::new(self.tables.steady, task, memory, TARGET_ITERATIONS * steady.quantities).solve();

        // Only outputs soften, so a contradiction that is left lies in the inputs' limits.
        self.standing.target = if ending == Ending::Inaccurate { Ending::Unrecoverable } else { ending };
        if progress.planned > 0 && ending != Ending::Inaccurate {
            let moves = &reals[..steady.inputs];
            add_product(self.next_target, self.tables.target_moves, moves);
            let of_held = moves
                .iter()
                .zip(self.tables.held_fractions)
                .map(|(length, fraction)| fraction * length * length);
            self.standing.is_replaced = of_held.sum::<Real>() > REPLACED * dot(moves, moves);
        }
    }

    /// Drops the plan.
    pub(crate) fn forget(&mut self) {
        let Self { reals, limits, sides, standing, .. } = self;
        Memory { reals, limits, sides, progress: &mut standing.plan }.forget(self.sizes.plan());
    }

    /// Replaces the last `input` by the next one. If the plain gain's input is not finite, it returns `None` and changes
    /// nothing.
    #[inline]
    pub(crate) fn tick(
        &mut self,
        state: &[Real],
        input: &mut [Real],
        drives: &[Real],
        max_iterations: usize,
    ) -> Option<Ending> {
        let (n, m, plan) = (self.sizes.states, self.sizes.inputs, self.sizes.plan());
        let (errors, last_inputs) = self.next_start.split_at_mut(n);
        for ((error, state), target) in errors.iter_mut().zip(state).zip(&*self.target) {
            *error = state - target;
        }
        for (i, last) in last_inputs.iter_mut().enumerate() {
            // From further outside its limits than one step, the input jumps to them.
            let rate = self.tables.input_rates[i];
            let within_reach =
                input[i].max(self.tables.input_lower[i] - rate).min(self.tables.input_upper[i] + rate);
            *last = within_reach - self.target[n + i];
        }
        for (i, command) in self.command.iter_mut().enumerate() {
            let ahead = drives.get(plan.states + plan.quantities + i).unwrap_or(&0.0);
            *command = self.target[n + i] + ahead - dot(&self.tables.gain[i * n..][..n], errors);
            if !command.is_finite() {
                return None;
            }
        }
        self.start.copy_from_slice(self.next_start);

        let ending = self.plan(drives, max_iterations);
        if self.standing.plan.planned > 0 {
            add_product(self.command, self.tables.of_corrections, &self.reals[..m]);
        }
        for (i, input) in input.iter_mut().enumerate() {
            let is_usable = self.command[i].is_finite();
            *input = self.tables.limited(i, if is_usable { self.command[i] } else { *input }, *input);
        }
        Some(if ending == Ending::Optimal { self.standing.target } else { ending })
    }

    #[inline]
    fn plan(&mut self, drives: &[Real], max_iterations: usize) -> Ending {
        let shape = self.sizes.plan();
        let is_far = |i: usize| self.tables.plan.peak(i, self.start) <= self.upper[i].min(-self.lower[i]);
        if drives.is_empty() && (0..shape.quantities).all(is_far) {
            self.forget();
            return Ending::Optimal;
        }
        if self.standing.target == Ending::Unrecoverable || (drives.is_empty() && self.has_escaped()) {
            self.forget();
            return Ending::Unrecoverable;
        }
        let targets = &self.target[self.sizes.states + self.sizes.inputs..];
        let task = Task { state: self.start, drives, lower: self.lower, upper: self.upper, targets };
        let memory = Memory {
            reals: self.reals,
            limits: &mut self.limits[..shape.capacity],
            sides: self.sides,
            progress: &mut self.standing.plan,
        };
        Solver::new(self.tables.plan, task, memory, max_iterations).solve()
    }

    /// Whether an unstable mode is further out than the inputs can ever pull it back.
    fn has_escaped(&self) -> bool {
        let shape = self.sizes.plan();
        self.tables.escapes.chunks_exact(shape.states + 2 * shape.first_output).any(|row| {
            let (of_state, of_room) = row.split_at(shape.states);
            let rooms = self.lower[..shape.first_output].iter().chain(&self.upper[..shape.first_output]);
            let pulls = of_room.iter().zip(rooms).filter(|(weight, _)| **weight > 0.0);
            let pull: Real = pulls.map(|(weight, room)| weight * room.abs()).sum();
            let terms: Real =
                of_state.iter().zip(&*self.start).map(|(weight, entry)| (weight * entry).abs()).sum();
            dot(of_state, self.start) > pull + TOLERANCE * (pull + terms)
        })
    }
}
