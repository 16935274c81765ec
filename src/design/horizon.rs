//! The finite-horizon regulator.

use std::cell::Cell;

use ndarray::{Array2, ArrayRef2, s};

use crate::error::{Error, Result};
use crate::linalg::check;
use crate::linalg::precision::{Arithmetic, Computation, Figure, settle};
use crate::linalg::symmetric::{CholeskyFactor, symmetrized};
use crate::model::{Cost, LinearSystem};

/// The gains and values of a finite horizon of T steps.
#[derive(Clone, Debug, PartialEq)]
pub struct Schedule {
    gains: Vec<Array2<f64>>,
    values: Vec<Array2<f64>>,
}

impl Schedule {
    /// The T gains, first step first: uₖ = −Kₖxₖ.
    pub fn gains(&self) -> &[Array2<f64>] {
        &self.gains
    }

    /// The T + 1 values: the cost to go from step k is xᵀPₖx. The last is the terminal weight.
    pub fn values(&self) -> &[Array2<f64>] {
        &self.values
    }
}

/// The optimal gains for `steps` steps of one plant and cost, and a final cost xᵀ · terminal · x.
///
/// # Errors
/// As for [`time_varying_lqr`].
///
/// ```
/// use lqr_pi::{Cost, LinearSystem, finite_horizon_lqr, ndarray::array};
///
/// let one = array![[1.0]];
/// let plan = finite_horizon_lqr(&LinearSystem::new(&one, &one)?, &Cost::new(&one, &one)?, &one, 10)?;
/// assert_eq!(plan.gains()[9], array![[0.5]]);
/// # Ok::<(), lqr_pi::Error>(())
/// ```
pub fn finite_horizon_lqr(
    system: &LinearSystem,
    cost: &Cost,
    terminal: &ArrayRef2<f64>,
    steps: usize,
) -> Result<Schedule> {
    recurse(steps, |_| (system, cost), terminal)
}

/// The optimal gains for a plant and a cost that change with each step, first step first.
///
/// It is the Riccati recursion, P ← Q + AᵀPA − (AᵀPB + N)K, in time linear in the steps. It runs in as many digits
/// as it takes for every gain and value to be right, so a terminal weight of 10²⁰ can stand for an end constraint.
///
/// # Errors
/// There must be a step, all with the same number of states, and `terminal` must be positive
/// semidefinite. The schedule must fit [`MAX_ENTRIES`](crate::linalg::MAX_ENTRIES).
/// [`Error::NoUniqueSolution`] names a step at which R + BᵀPB is singular.
///
/// ```
/// use lqr_pi::{Cost, LinearSystem, ndarray::array, time_varying_lqr};
///
/// // The input works only in the first step, so it must make up for the growth in the second too.
/// let (one, free) = (array![[1.0]], Cost::new(&array![[0.0]], &array![[1.0]])?);
/// let stages = [(LinearSystem::new(&one, &one)?, free.clone()), (LinearSystem::new(&array![[2.0]], &array![[0.0]])?, free)];
/// assert_eq!(time_varying_lqr(&stages, &one)?.gains(), [array![[0.8]], array![[0.0]]]);
/// # Ok::<(), lqr_pi::Error>(())
/// ```
pub fn time_varying_lqr(stages: &[(LinearSystem, Cost)], terminal: &ArrayRef2<f64>) -> Result<Schedule> {
    recurse(stages.len(), |k| (&stages[k].0, &stages[k].1), terminal)
}

fn recurse<'a>(
    steps: usize,
    stage: impl Fn(usize) -> (&'a LinearSystem, &'a Cost),
    terminal: &ArrayRef2<f64>,
) -> Result<Schedule> {
    check::count("the number of steps", steps, check::MAX_ENTRIES)?;
    let (n, m) = stage(0).0.b().dim();
    // The constant is the bookkeeping of two arrays, which dominates for a small plant.
    check::entries("the schedule", steps, n * (n + m) + 20)?;
    let terminal = check::semidefinite("terminal", terminal, n)?;
    for (system, cost) in (0..steps).map(&stage) {
        check::shape("A", system.a().dim(), (n, n))?;
        cost.check_sizes(n, system.input_dim())?;
    }
    let stage = |k| Stage::of(stage(k).0, stage(k).1);
    let (gains, values) = Recursion::new(steps, &stage, terminal, n).solve()?;
    Ok(Schedule { gains, values })
}

/// One step: its dynamics, and the weight on [x; u].
pub(super) struct Stage {
    pub(super) a: Array2<f64>,
    pub(super) b: Array2<f64>,
    pub(super) weight: Array2<f64>,
    pub(super) discount: f64,
}

impl Stage {
    pub(super) fn of(system: &LinearSystem, cost: &Cost) -> Self {
        Self {
            a: system.a().clone(),
            b: system.b().clone(),
            weight: cost.weight(),
            discount: cost.discount(),
        }
    }
}

/// The Riccati recursion. States past the first `proper` ones are constants, whose gain must settle on its own.
pub(super) struct Recursion<'a> {
    steps: usize,
    stage: &'a dyn Fn(usize) -> Stage,
    terminal: Array2<f64>,
    proper: usize,
    /// The first step whose R + BᵀPB was singular to working precision.
    singular: Cell<Option<usize>>,
    /// Whether the last run overflowed.
    overflowed: Cell<bool>,
}

type Matrices = Vec<Array2<f64>>;

impl<'a> Recursion<'a> {
    pub(super) fn new(
        steps: usize,
        stage: &'a dyn Fn(usize) -> Stage,
        terminal: Array2<f64>,
        proper: usize,
    ) -> Self {
        Self { steps, stage, terminal, proper, singular: Cell::new(None), overflowed: Cell::new(false) }
    }

    /// The gains and the values, first step first. The values are those of the proper states.
    pub(super) fn solve(self) -> Result<(Matrices, Matrices)> {
        let Some(figures) = settle(&self) else {
            let n = self.terminal.nrows();
            let is_free =
                |&k: &usize| CholeskyFactor::new(&(self.stage)(k).weight.slice(s![n.., n..])).is_none();
            return Err(match self.singular.get().filter(is_free) {
                _ if self.overflowed.get() => Error::Overflow { quantity: "the cost to go" },
                Some(k) => Error::NoUniqueSolution { cause: format!("R + BᵀPB is singular at step {k}") },
                None => Error::IllConditioned { problem: "the Riccati recursion" },
            });
        };
        let (mut gains, mut values, mut figures) =
            (Vec::new(), Vec::new(), figures.into_iter().rev().map(|figure| figure.0));
        while let [Some(_curvature), Some(value), Some(constant), Some(gain)] =
            [(); 4].map(|()| figures.next())
        {
            values.push(symmetrized(&value));
            gains.push(
                ndarray::concatenate![ndarray::Axis(1), gain, constant].as_standard_layout().into_owned(),
            );
        }
        values.push(self.terminal.slice_move(s![..self.proper, ..self.proper]));
        Ok((gains, values))
    }
}

impl Computation for Recursion<'_> {
    fn work(&self) -> f64 {
        let (n, m) = (self.stage)(0).b.dim();
        // A long horizon is the caller's choice, so it counts as a hundred steps at most.
        self.steps.min(100) as f64 * 3.0 * ((n + m) as f64).powi(3)
    }

    fn run<M: Arithmetic>(&self) -> Option<Vec<Figure>> {
        let (mut value, mut figures, n) = (M::exact(&self.terminal), Vec::new(), self.terminal.nrows());
        self.overflowed.set(false);
        for k in (0..self.steps).rev() {
            let Stage { a, b, weight, discount } = (self.stage)(k);
            let (a, b, later) =
                (M::exact(&a), M::exact(&b), if discount < 1.0 { value.scaled(n, discount) } else { value });
            let [q, r, cross] =
                [s![..n, ..n], s![n.., n..], s![n.., ..n]].map(|block| M::exact(&weight.slice(block)));
            let b_times_p = b.transposed().times(&later);
            let curvature = r.plus(&b_times_p.times(&b));
            let Some((inverse, volume)) = curvature.inverse_and_volume() else {
                self.overflowed.set(curvature.size().is_none());
                self.singular.set(self.singular.get().or(Some(k)));
                return None;
            };
            let gain = inverse.times(&b_times_p.times(&a).plus(&cross));
            // The value of this very gain, so that an error of the gain has only a second-order effect.
            let effort = gain
                .transposed()
                .times(&r.times(&gain).minus(&cross))
                .minus(&cross.transposed().times(&gain));
            value = q.plus(&effort).plus(&later.through(&a.minus(&b.times(&gain))));
            self.overflowed.set(value.size().and(gain.size()).is_none());
            (!self.overflowed.get()).then_some(())?;
            let (gain, rounded, proper) = (gain.rounded(), value.rounded(), self.proper);
            let parts = [
                gain.slice(s![.., ..proper]),
                gain.slice(s![.., proper..]),
                rounded.slice(s![..proper, ..proper]),
            ];
            figures.extend(parts.map(|part| Figure::from(part.to_owned())));
            figures.push(Figure::of_divisor(volume));
        }
        Some(figures)
    }
}
