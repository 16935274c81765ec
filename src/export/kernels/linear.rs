//! A tick of a linear law, in a form that suits single precision.
//!
//! z holds the state, the pending inputs, the errors and the set point, each less its operating point. The state moves by
//! increments, which are added by Kahan's compensated sum (Communications of the ACM 8, 1965). A plain sum would stall
//! once an increment is below half the state's last place.

use super::Real;
use super::actuator::{limited, restrain};
use super::vectors::{add_product, dot, largest, take};

/// The tables of a law.
pub(crate) struct Law<'a> {
    /// The reading that each set point is for, if they are for readings.
    pub(crate) held: &'a [usize],
    pub(crate) reading_point: &'a [Real],
    pub(crate) set_point_at_rest: &'a [Real],
    pub(crate) input_point: &'a [Real],
    pub(crate) lower: &'a [Real],
    pub(crate) upper: &'a [Real],
    pub(crate) rates: &'a [Real],
    pub(crate) commands: &'a [Real],
    pub(crate) increments: &'a [Real],
    pub(crate) windup: &'a [Real],
    pub(crate) effects: &'a [Real],
    pub(crate) steady: &'a [Real],
    pub(crate) start_state: &'a [Real],
    pub(crate) start_trim: &'a [Real],
}

/// What lasts from tick to tick.
struct Memory<'a> {
    input: &'a mut [Real],
    /// The offset of the inputs that a start has left.
    trim: &'a mut [Real],
    state: &'a mut [Real],
    /// What rounding has kept from each state so far.
    lost: &'a mut [Real],
    /// Oldest first.
    pending: &'a mut [Real],
}

fn subtract<'a>(to: &mut [Real], values: &[Real], points: impl IntoIterator<Item = &'a Real>) {
    to.iter_mut().zip(values).zip(points).for_each(|((to, value), point)| *to = value - point);
}

impl Law<'_> {
    fn split<'a>(&self, mut memory: &'a mut [Real]) -> Memory<'a> {
        let inputs = self.input_point.len();
        let states = self.windup.len() / inputs;
        let [input, trim, state, lost] =
            [inputs, inputs, states, states].map(|length| take(&mut memory, length));
        Memory { input, trim, state, lost, pending: memory }
    }

    /// Back to rest at the operating point. The memory starts with the last inputs.
    pub(crate) fn reset(&self, memory: &mut [Real]) {
        memory.fill(0.0);
        self.split(memory).input.copy_from_slice(self.input_point);
    }

    /// Takes over from these inputs without a bump. If a number is not finite, it returns false and changes nothing.
    pub(crate) fn start_at(
        &self,
        memory: &mut [Real],
        measured: &[Real],
        input: &[Real],
        mut work: &mut [Real],
    ) -> bool {
        let memory = self.split(memory);
        let given = take(&mut work, measured.len() + input.len());
        subtract(given, measured, self.reading_point);
        subtract(&mut given[measured.len()..], input, self.input_point);
        work.fill(0.0);
        let (state, trim) = (take(&mut work, memory.state.len()), take(&mut work, input.len()));
        add_product(state, self.start_state, given);
        add_product(trim, self.start_trim, given);
        if !(largest(given) + largest(state) + largest(trim)).is_finite() {
            return false;
        }
        memory.state.copy_from_slice(state);
        memory.lost.fill(0.0);
        memory.trim.copy_from_slice(trim);
        memory.input.copy_from_slice(input);
        memory.pending.iter_mut().zip(input.iter().cycle()).for_each(|(slot, held)| *slot = *held);
        true
    }

    /// One tick. If a number is not finite, it returns false and changes nothing.
    pub(crate) fn step(
        &self,
        memory: &mut [Real],
        measured: &[Real],
        set_point: &[Real],
        mut work: &mut [Real],
    ) -> bool {
        let memory = self.split(memory);
        let (states, inputs) = (memory.state.len(), memory.input.len());
        let z = take(&mut work, self.commands.len() / inputs);
        self.gather(z, &memory, measured, set_point);

        let [input, excess, unexpected, increment] =
            [inputs, inputs, inputs, states].map(|length| take(&mut work, length));
        for i in 0..inputs {
            let command = self.input_point[i] + (dot(&self.commands[i * z.len()..], z) + memory.trim[i]);
            input[i] = limited(command, memory.input[i], self.rates[i], self.lower[i], self.upper[i]);
            excess[i] = command - input[i];
            unexpected[i] = memory.trim[i] - excess[i];
        }
        increment.fill(0.0);
        add_product(increment, self.increments, z);
        add_product(increment, self.windup, unexpected);
        let sums = self.effects.len() / inputs;
        if sums > 0 {
            let to_steady = take(&mut work, sums);
            to_steady.iter_mut().zip(&z[states - sums..]).for_each(|(to, sum)| *to = -sum);
            add_product(to_steady, self.steady, &z[z.len() - set_point.len()..]);
            restrain(&mut increment[states - sums..], self.effects, excess, to_steady, work);
        }
        if !(largest(z) + largest(excess) + largest(increment)).is_finite() {
            return false;
        }

        for ((state, lost), increment) in memory.state.iter_mut().zip(memory.lost).zip(&*increment) {
            let change = increment + *lost;
            let sum = *state + change;
            *lost = change - (sum - *state);
            *state = sum;
        }
        if let Some(newest) = memory.pending.len().checked_sub(inputs) {
            memory.pending.copy_within(inputs.., 0);
            memory.pending[newest..].copy_from_slice(input);
        }
        memory.input.copy_from_slice(input);
        true
    }

    fn gather(&self, mut z: &mut [Real], memory: &Memory<'_>, measured: &[Real], set_point: &[Real]) {
        take(&mut z, memory.state.len()).copy_from_slice(memory.state);
        subtract(take(&mut z, memory.pending.len()), memory.pending, self.input_point.iter().cycle());
        let errors = take(&mut z, measured.len());
        subtract(errors, measured, self.reading_point);
        self.held.iter().zip(set_point).for_each(|(&j, wanted)| errors[j] = measured[j] - wanted);
        subtract(z, set_point, self.set_point_at_rest);
    }
}
