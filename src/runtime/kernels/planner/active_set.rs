//! The limits that a plan touches, their multipliers, and a factor LDLᵀ of the Gram matrix of their normals.

use super::super::Real;
use super::super::vectors::{add_multiple, dot, take};

/// One side of one quantity's interval, at one step.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Limit {
    pub(crate) step: u16,
    pub(crate) quantity: u16,
    /// The direction in which it pushes its quantity: 1 for a lower limit, and −1 for an upper one.
    pub(crate) side: i8,
}

impl Limit {
    pub(crate) const NONE: Self = Self { step: 0, quantity: 0, side: 0 };

    pub(super) fn new(step: usize, quantity: usize, side: i8) -> Self {
        Self { step: step as u16, quantity: quantity as u16, side }
    }

    /// Its place in a table with a row of so many `quantities` for each step.
    pub(super) fn place(self, quantities: usize) -> usize {
        usize::from(self.step) * quantities + usize::from(self.quantity)
    }
}

/// Each slice but `sides` and `factor` has an entry for each active limit.
pub(super) struct ActiveSet<'a> {
    pub(super) count: usize,
    pub(super) limits: &'a mut [Limit],
    /// The side of each quantity that is active at each step, or zero.
    pub(super) sides: &'a mut [i8],
    quantities: usize,
    /// They have the sign of their side. The corrections are the sum of the normals, each times its multiplier.
    pub(super) multipliers: &'a mut [Real],
    /// The Gram matrix's diagonal.
    diagonal: &'a mut [Real],
    /// The right-hand side of [`Self::eliminate`].
    pub(super) column: &'a mut [Real],
    /// D⁻¹L⁻¹ · `column`, which would be a new limit's row of L.
    row: &'a mut [Real],
    /// The Gram matrix's inverse times `column`.
    pub(super) direction: &'a mut [Real],
    spare: &'a mut [Real],
    pivots: &'a mut [Real],
    /// The rows of L, up to its unit diagonal.
    factor: &'a mut [Real],
}

/// Where row `i` of L starts.
const fn start_of(i: usize) -> usize {
    i * i.saturating_sub(1) / 2
}

impl<'a> ActiveSet<'a> {
    pub(super) const fn reals_len(capacity: usize) -> usize {
        7 * capacity + start_of(capacity)
    }

    /// The set of `count` limits that this memory holds.
    pub(super) fn new(
        count: usize,
        quantities: usize,
        limits: &'a mut [Limit],
        sides: &'a mut [i8],
        mut reals: &'a mut [Real],
    ) -> Self {
        let [multipliers, diagonal, column, row, direction, spare, pivots] =
            [limits.len(); 7].map(|length| take(&mut reals, length));
        let factor = reals;
        Self {
            count,
            limits,
            sides,
            quantities,
            multipliers,
            diagonal,
            column,
            row,
            direction,
            spare,
            pivots,
            factor,
        }
    }

    pub(super) fn active(&self) -> &[Limit] {
        &self.limits[..self.count]
    }

    pub(super) fn is_full(&self) -> bool {
        self.count == self.limits.len()
    }

    /// The number of steps up to the last active limit.
    pub(super) fn steps(&self) -> usize {
        self.active().iter().map(|limit| usize::from(limit.step) + 1).max().unwrap_or(0)
    }

    /// Empties the set. Its limits and multipliers can still be read.
    pub(super) fn clear(&mut self) {
        for limit in &self.limits[..self.count] {
            self.sides[limit.place(self.quantities)] = 0;
        }
        self.count = 0;
    }

    /// Solves for `row` and `direction`. Returns the part of a new limit's diagonal entry that the active ones explain.
    pub(super) fn eliminate(&mut self) -> Real {
        let mut explained = 0.0;
        for i in 0..self.count {
            let rest = self.column[i] - dot(&self.factor[start_of(i)..][..i], &self.spare[..i]);
            self.spare[i] = rest;
            self.row[i] = rest / self.pivots[i];
            self.direction[i] = self.row[i];
            explained += rest * self.row[i];
        }
        for i in (1..self.count).rev() {
            let entry = self.direction[i];
            add_multiple(&mut self.direction[..i], -entry, &self.factor[start_of(i)..][..i]);
        }
        explained
    }

    /// The squared length of the terms that have cancelled in the last elimination, which sets its rounding.
    pub(super) fn cancelled(&self) -> Real {
        let terms = self.direction[..self.count].iter().zip(&*self.diagonal);
        terms.fold(0.0, |sum, (weight, diagonal)| sum + weight * weight * diagonal)
    }

    /// How many times `sign` · `direction` can be added to the multipliers until one reaches zero, and which. Entries of
    /// the direction up to `negligible` do not count.
    pub(super) fn first_to_let_go(&self, sign: Real, negligible: Real) -> Option<(Real, usize)> {
        let mut first = None;
        let mut shortest = Real::INFINITY;
        for (i, limit) in self.active().iter().enumerate() {
            let fall = -sign * self.direction[i] * Real::from(limit.side);
            if fall > negligible && self.multipliers[i].abs() < shortest * fall {
                shortest = self.multipliers[i].abs() / fall;
                first = Some((shortest, i));
            }
        }
        first
    }

    /// Adds `length` · `direction` to the multipliers. Rounding must not take one past zero.
    pub(super) fn advance(&mut self, length: Real) {
        let moves = self.limits[..self.count].iter().zip(&*self.direction);
        for (multiplier, (limit, direction)) in self.multipliers.iter_mut().zip(moves) {
            let moved = *multiplier + length * direction;
            *multiplier = if moved * Real::from(limit.side) < 0.0 { 0.0 } else { moved };
        }
    }

    /// Takes in the limit whose `column` has just been eliminated.
    pub(super) fn push(&mut self, limit: Limit, multiplier: Real, diagonal: Real, pivot: Real) {
        let i = self.count;
        self.factor[start_of(i)..][..i].copy_from_slice(&self.row[..i]);
        self.limits[i] = limit;
        self.multipliers[i] = multiplier;
        self.diagonal[i] = diagonal;
        self.pivots[i] = pivot;
        self.sides[limit.place(self.quantities)] = limit.side;
        self.count += 1;
    }

    /// Lets a limit go, with its entry of `column`. The rows below it get an update of rank one (Fletcher and Powell,
    /// Mathematics of Computation 28, 1974).
    pub(super) fn remove(&mut self, leaving: usize) {
        self.sides[self.limits[leaving].place(self.quantities)] = 0;
        let (updates, gains, shrinks) = (&mut *self.row, &mut *self.direction, &mut *self.spare);
        let mut weight = self.pivots[leaving];
        for i in leaving..self.count - 1 {
            // Row i + 1 becomes row i, which ends where that one starts.
            let (above, old) = self.factor.split_at_mut(start_of(i + 1));
            let (before, after) = above[start_of(i)..].split_at_mut(leaving);
            before.copy_from_slice(&old[..leaving]);
            let mut update = old[leaving];
            let coefficients = updates[leaving..i].iter().zip(&gains[leaving..i]).zip(&shrinks[leaving..i]);
            for ((new, old), ((earlier, gain), shrink)) in
                after.iter_mut().zip(&old[leaving + 1..]).zip(coefficients)
            {
                *new = shrink * old + gain * update;
                update -= earlier * old;
            }
            let pivot = self.pivots[i + 1] + weight * update * update;
            updates[i] = update;
            gains[i] = weight * update / pivot;
            shrinks[i] = self.pivots[i + 1] / pivot;
            weight *= shrinks[i];

            self.pivots[i] = pivot;
            self.limits[i] = self.limits[i + 1];
            self.multipliers[i] = self.multipliers[i + 1];
            self.diagonal[i] = self.diagonal[i + 1];
            self.column[i] = self.column[i + 1];
        }
        self.count -= 1;
    }
}
