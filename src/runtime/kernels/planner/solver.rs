//! The dual active-set method. Its multipliers always have the right signs, and it adds violated limits until none is left.

use super::super::Real;
use super::super::vectors::{dot, largest, take};
use super::active_set::{ActiveSet, Limit};
use super::prediction::{Prediction, Shape};
use super::search::{Search, Task, Trajectory};

const IS_SINGLE: bool = size_of::<Real>() == 4;
/// A limit holds if it is passed by less than this fraction of its quantity's size.
pub(super) const TOLERANCE: Real = if IS_SINGLE { 1e-5 } else { 1e-10 };
/// The rounding of a sum of products, as a fraction of its terms.
const ROUNDING: Real = 16.0 * Real::EPSILON;
/// No plan counts as optimal whose tolerance has had to grow past this fraction of the quantities' size.
const LOOSEST: Real = if IS_SINGLE { 1e-2 } else { 1e-6 };
/// A softened limit gives way by this much for each unit of its multiplier. So its violation is weighed by the inverse.
const SOFTNESS: Real = if IS_SINGLE { 1e-3 } else { 1e-6 };
/// Where that is too ill-conditioned, the softness is raised by this factor, up to one.
const SOFTER: Real = if IS_SINGLE { 10.0 } else { 100.0 };
/// Where softened limits take this many times the cost of the corrections, hard ones are not tried again.
const HOPELESS: Real = if IS_SINGLE { 1.0 } else { 100.0 };
/// After this many violated limits in a row have been cured by the ones before, a new simulation is cheaper.
const CURED_IN_A_ROW: usize = 3;

/// How a tick's search has ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Ending {
    /// The optimality conditions hold.
    Optimal,
    /// They hold for softened limits on the outputs. This output gives way most.
    Softened(usize),
    /// The cap on the work has been reached.
    Capped,
    /// The limits bind for longer, or more often, than the memory holds.
    OutOfMemory,
    /// The problem is too ill-conditioned for this precision.
    Inaccurate,
    /// It is proved that no inputs within the limits bring the state back.
    Unrecoverable,
}

/// What a solver keeps from tick to tick, beside its slices.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Progress {
    pub(crate) active: usize,
    /// The number of steps that have corrections.
    pub(crate) planned: usize,
    /// The last tick's changes of the active set.
    pub(crate) iterations: usize,
    /// That of the limits on outputs, which is zero while they are hard.
    softness: Real,
}

impl Progress {
    pub(crate) const NONE: Self = Self { active: 0, planned: 0, iterations: 0, softness: 0.0 };
}

/// A solver's memory. Its reals start with the corrections.
pub(crate) struct Memory<'a> {
    pub(crate) reals: &'a mut [Real],
    pub(crate) limits: &'a mut [Limit],
    pub(crate) sides: &'a mut [i8],
    pub(crate) progress: &'a mut Progress,
}

impl Memory<'_> {
    pub(super) const fn reals_len(shape: Shape) -> usize {
        Trajectory::reals_len(shape) + ActiveSet::reals_len(shape.capacity) + shape.quantities
    }

    pub(super) const fn sides_len(shape: Shape) -> usize {
        (shape.horizon + 1) * shape.quantities
    }

    /// Drops the plan.
    pub(super) fn forget(&mut self, shape: Shape) {
        for limit in &self.limits[..self.progress.active] {
            self.sides[limit.place(shape.quantities)] = 0;
        }
        *self.progress = Progress::NONE;
    }
}

/// Why the method has stopped short.
#[derive(Clone, Copy, PartialEq)]
enum Stop {
    Capped,
    OutOfMemory,
    /// The limits contradict each other, as far as this precision can tell.
    Contradiction,
}

pub(super) struct Solver<'a> {
    trajectory: Trajectory<'a>,
    set: ActiveSet<'a>,
    progress: &'a mut Progress,
    /// A bound on each quantity without corrections, against which its tolerance is set.
    sizes: &'a mut [Real],
    /// The tolerances' multiple of what rounding usually needs.
    looseness: Real,
    max_iterations: usize,
}

impl<'a> Solver<'a> {
    pub(super) fn new(
        prediction: Prediction<'a>,
        task: Task<'a>,
        memory: Memory<'a>,
        max_iterations: usize,
    ) -> Self {
        let Memory { mut reals, limits, sides, progress } = memory;
        let shape = prediction.shape;
        let trajectory = Trajectory::new(prediction, task, take(&mut reals, Trajectory::reals_len(shape)));
        let sizes = take(&mut reals, shape.quantities);
        for (quantity, size) in sizes.iter_mut().enumerate() {
            let drives = task.drives.chunks_exact(shape.drive_len());
            let driven = drives.map(|drive| {
                drive[shape.states + quantity].abs() + prediction.peak(quantity, &drive[..shape.states])
            });
            let to_limits = task.lower[quantity].max(-task.upper[quantity]).max(0.0);
            let steady = task.targets[quantity].abs() + to_limits;
            *size = prediction.peak(quantity, task.state) + driven.fold(0.0, Real::max) + steady;
        }
        let set = ActiveSet::new(progress.active, shape.quantities, limits, sides, reals);
        progress.iterations = 0;
        Self { trajectory, set, progress, sizes, looseness: 1.0, max_iterations }
    }

    /// Finds the plan, starting from the last tick's. It is left in the memory.
    pub(super) fn solve(mut self) -> Ending {
        self.shift();
        let mut result = self.optimize();
        let softness = self.progress.softness;
        if softness > 0.0 && result.is_ok() {
            let has_digits_to_spare = SOFTER * SOFTER * self.rounding() < LOOSEST * largest(self.sizes);
            if !self.is_hopeless() {
                result = self.optimize_with_softness(0.0);
            } else if softness > 2.0 * SOFTNESS && has_digits_to_spare {
                result = self.optimize_with_softness(softness / SOFTER);
            }
        }
        let shape = self.shape();
        let has_outputs = shape.first_output < shape.quantities;
        while result == Err(Stop::Contradiction) && has_outputs && self.progress.softness < 0.5 {
            result = self.optimize_with_softness(SOFTNESS.max(SOFTER * self.progress.softness));
        }
        if result.is_err() {
            self.set_corrections();
        }
        let ending = match result {
            Ok(()) => self.most_violated_output().map_or(Ending::Optimal, Ending::Softened),
            Err(Stop::Capped) => Ending::Capped,
            Err(Stop::OutOfMemory) => Ending::OutOfMemory,
            Err(Stop::Contradiction) => {
                // Such multipliers are no start for the next tick.
                self.set.clear();
                self.progress.softness = 0.0;
                Ending::Inaccurate
            }
        };
        let corrections = &self.trajectory.corrections[..self.trajectory.planned * shape.inputs];
        let is_finite = corrections.iter().all(|correction| correction.is_finite());
        self.progress.planned = if is_finite { self.trajectory.planned } else { 0 };
        self.progress.active = self.set.count;
        ending
    }

    fn shape(&self) -> Shape {
        self.trajectory.prediction.shape
    }

    /// Iterates until the optimality conditions hold. Two do so by construction: the corrections are a sum of the active
    /// normals, and the multipliers have the right signs. A simulation checks the others: that the plan touches the active
    /// limits, and keeps all the rest.
    fn optimize(&mut self) -> Result<(), Stop> {
        self.looseness = 1.0;
        let mut idle_rounds = 0;
        loop {
            self.set_corrections();
            self.set_tolerances()?;
            self.trajectory.simulate_plan(self.set.sides);
            let iterations = self.progress.iterations;
            if self.has_residuals() {
                self.remove_residuals()?;
            } else {
                match self.trajectory.simulate_rest(self.set.sides) {
                    Search::Kept => return Ok(()),
                    Search::PastHorizon => return Err(Stop::OutOfMemory),
                    Search::Violated(steps) => self.add_violated(steps)?,
                }
            }
            // Two refinements remove all that they can, so what is left after those is rounding.
            idle_rounds = if self.progress.iterations == iterations { idle_rounds + 1 } else { 0 };
            if idle_rounds > 2 {
                self.looseness *= 10.0;
            }
        }
    }

    /// The same after the limits on outputs have turned softer or harder, which changes the Gram matrix.
    fn optimize_with_softness(&mut self, softness: Real) -> Result<(), Stop> {
        let count = self.set.count;
        // The multipliers of a contradiction are huge, and mean nothing.
        let kept = if softness < self.progress.softness { 1.0 } else { 0.0 };
        self.progress.softness = softness;
        self.set.clear();
        for i in 0..count {
            self.spend_iteration()?;
            self.insert(self.set.limits[i], kept * self.set.multipliers[i]);
        }
        self.optimize()
    }

    fn spend_iteration(&mut self) -> Result<(), Stop> {
        if self.progress.iterations >= self.max_iterations {
            return Err(Stop::Capped);
        }
        self.progress.iterations += 1;
        Ok(())
    }

    fn set_corrections(&mut self) {
        self.trajectory.set_corrections(self.set.steps(), self.set.active(), self.set.multipliers);
    }

    /// The rounding in the simulated quantities.
    fn rounding(&self) -> Real {
        ROUNDING * largest(&self.set.multipliers[..self.set.count])
    }

    fn set_tolerances(&mut self) -> Result<(), Stop> {
        let rounding = self.rounding();
        for (tolerance, size) in self.trajectory.tolerances.iter_mut().zip(&*self.sizes) {
            *tolerance = self.looseness * (TOLERANCE * size + rounding);
        }
        let size = largest(self.sizes);
        let is_meaningful =
            size.is_finite() && self.looseness * (TOLERANCE * size + rounding) <= LOOSEST * size;
        // Multipliers grow without bound where the limits contradict each other only in the long run.
        if is_meaningful && self.looseness * TOLERANCE <= LOOSEST { Ok(()) } else { Err(Stop::Contradiction) }
    }

    fn bound(&self, limit: Limit) -> Real {
        let task = &self.trajectory.task;
        (if limit.side > 0 { task.lower } else { task.upper })[usize::from(limit.quantity)]
    }

    fn softness(&self, limit: Limit) -> Real {
        let is_output = usize::from(limit.quantity) >= self.shape().first_output;
        if is_output { self.progress.softness } else { 0.0 }
    }

    /// Whether the simulated plan misses an active limit. The misses are left in the set's column.
    fn has_residuals(&mut self) -> bool {
        let mut is_missed = false;
        for i in 0..self.set.count {
            let limit = self.set.limits[i];
            let value = self.trajectory.values[limit.place(self.shape().quantities)];
            let residual = self.bound(limit) - value - self.softness(limit) * self.set.multipliers[i];
            is_missed |=
                residual.is_nan() || residual.abs() > self.trajectory.tolerances[usize::from(limit.quantity)];
            self.set.column[i] = residual;
        }
        is_missed
    }

    /// Moves the multipliers until the plan touches the active limits, and lets go of each that reaches zero on the way.
    fn remove_residuals(&mut self) -> Result<(), Stop> {
        loop {
            self.set.eliminate();
            let Some((length, leaving)) = self.set.first_to_let_go(1.0, 0.0).filter(|first| first.0 < 1.0)
            else {
                self.set.advance(1.0);
                return Ok(());
            };
            self.spend_iteration()?;
            self.set.advance(length);
            self.set.column[..self.set.count].iter_mut().for_each(|residual| *residual *= 1.0 - length);
            self.set.remove(leaving);
        }
    }

    /// Adds limits that the last simulation has violated within so many `steps`, earliest first.
    fn add_violated(&mut self, steps: usize) -> Result<(), Stop> {
        let quantities = self.shape().quantities;
        let mut cured = 0;
        for step in 0..steps {
            for quantity in 0..quantities {
                let place = step * quantities + quantity;
                let side = self.trajectory.violated_side(quantity, self.trajectory.values[place]);
                if side == 0 || self.set.sides[place] != 0 {
                    continue;
                }
                cured = if self.add(Limit::new(step, quantity, side))? { 0 } else { cured + 1 };
                if cured == CURED_IN_A_ROW {
                    return Ok(());
                }
            }
        }
        Ok(())
    }

    /// Fills the set's column with a limit's entries of the Gram matrix, and returns its diagonal entry.
    fn fill_column(&mut self, limit: Limit) -> Real {
        let prediction = self.trajectory.prediction;
        let normal = prediction.normal(limit);
        for (entry, &other) in self.set.column.iter_mut().zip(&self.set.limits[..self.set.count]) {
            *entry = dot(normal, prediction.normal(other));
        }
        dot(normal, normal) + self.softness(limit)
    }

    /// The pivot of the limit in the set's column, unless its normal depends on the active ones.
    fn pivot(&mut self, diagonal: Real) -> Option<Real> {
        let pivot = diagonal - self.set.eliminate();
        // The second term is for a normal that is itself only rounding.
        (pivot > ROUNDING * (diagonal + self.set.cancelled()) + ROUNDING * ROUNDING).then_some(pivot)
    }

    /// Raises the multiplier of a violated limit until the plan touches it, while the plan keeps touching the active ones.
    /// Returns false if changes since the last simulation have cured it.
    fn add(&mut self, limit: Limit) -> Result<bool, Stop> {
        let Shape { quantities, inputs, .. } = self.shape();
        let side = Real::from(limit.side);
        let diagonal = self.fill_column(limit);
        let simulated = &self.trajectory.corrections[..self.trajectory.planned * inputs];
        let uncorrected = self.trajectory.values[limit.place(quantities)]
            - dot(self.trajectory.prediction.normal(limit), simulated);
        let value = uncorrected + dot(&self.set.column[..self.set.count], self.set.multipliers);
        let tolerance = self.trajectory.tolerances[usize::from(limit.quantity)];
        let mut violation = side * (self.bound(limit) - value);
        if violation <= 0.5 * tolerance {
            return Ok(false);
        }
        let mut multiplier = 0.0;
        loop {
            self.spend_iteration()?;
            let pivot = self.pivot(diagonal);
            let negligible = if pivot.is_some() {
                0.0
            } else {
                TOLERANCE * largest(&self.set.direction[..self.set.count])
            };
            let to_touch = pivot.map_or(Real::INFINITY, |pivot| violation / pivot);
            match (self.set.first_to_let_go(-side, negligible), pivot) {
                (Some((length, leaving)), _) if length < to_touch => {
                    self.set.advance(-side * length);
                    self.set.remove(leaving);
                    multiplier += length;
                    violation -= length * pivot.unwrap_or(0.0);
                }
                (_, Some(_)) if self.set.is_full() => return Err(Stop::OutOfMemory),
                (_, Some(pivot)) => {
                    self.set.advance(-side * to_touch);
                    self.set.push(limit, side * (multiplier + to_touch), diagonal, pivot);
                    return Ok(true);
                }
                // The active limits imply this one with no margin to spare, and magnify their rounding in it.
                (_, None) if violation * self.looseness * TOLERANCE < LOOSEST * tolerance => {
                    self.looseness *= 10.0;
                    return Ok(false);
                }
                (_, None) => return Err(Stop::Contradiction),
            }
        }
    }

    /// Makes a limit active with this multiplier, if it is independent of the active ones and there is room.
    fn insert(&mut self, limit: Limit, multiplier: Real) {
        let diagonal = self.fill_column(limit);
        if let Some(pivot) = self.pivot(diagonal).filter(|_| !self.set.is_full()) {
            self.set.push(limit, multiplier, diagonal, pivot);
        }
    }

    /// Moves the last tick's multipliers one step earlier. A limit that is active at consecutive steps keeps its rows of
    /// the factor, so each such stretch costs only one removal and one insertion.
    fn shift(&mut self) {
        let quantities = self.shape().quantities;
        let end = self.set.steps() * quantities;
        if end == 0 {
            return;
        }
        self.trajectory.values[..end].fill(0.0);
        for (limit, &multiplier) in self.set.active().iter().zip(&*self.set.multipliers) {
            if limit.step > 0 {
                self.trajectory.values[limit.place(quantities) - quantities] = multiplier;
            }
        }
        let side_of = |multiplier: Real| if multiplier > 0.0 { 1 } else { -1 };
        for i in (0..self.set.count).rev() {
            let place = self.set.limits[i].place(quantities);
            let multiplier = self.trajectory.values[place];
            if multiplier == 0.0 {
                self.set.remove(i);
            } else {
                self.set.multipliers[i] = multiplier;
                self.set.limits[i].side = side_of(multiplier);
                self.set.sides[place] = side_of(multiplier);
            }
        }
        for place in 0..end {
            let multiplier = self.trajectory.values[place];
            if multiplier != 0.0 && self.set.sides[place] == 0 {
                self.insert(
                    Limit::new(place / quantities, place % quantities, side_of(multiplier)),
                    multiplier,
                );
            }
        }
    }

    /// Each softened limit that is active, with its violation.
    fn violations(&self) -> impl Iterator<Item = (Limit, Real)> + '_ {
        let active = self.set.active().iter().zip(&*self.set.multipliers);
        active
            .map(|(&limit, multiplier)| (limit, self.softness(limit) * multiplier.abs()))
            .filter(|found| found.1 > 0.0)
    }

    /// Whether a plan within hard limits would cost far more than the softened one. By duality, its corrections are longer
    /// by at least the ratio of the violations' cost to the corrections' cost.
    fn is_hopeless(&self) -> bool {
        let corrections = &self.trajectory.corrections[..self.trajectory.planned * self.shape().inputs];
        let of_violations: Real =
            self.violations().map(|(_, violation)| violation * violation / self.progress.softness).sum();
        of_violations > HOPELESS * dot(corrections, corrections)
    }

    fn most_violated_output(&self) -> Option<usize> {
        let worst = self.violations().max_by(|first, second| first.1.total_cmp(&second.1))?;
        Some(usize::from(worst.0.quantity) - self.shape().first_output)
    }
}
