//! The finite-horizon regulator.

use ndarray::{Array2, ArrayRef2, s};

use crate::error::{Error, Result};
use crate::linalg::check;
use crate::linalg::precision::{Breakdown, Quantity, Results, Run, settle};
use crate::linalg::riccati::equation::Data;
use crate::linalg::riccati::extended::PreciseRiccati;
use crate::linalg::riccati::recursion::{CostToGo, StepResults};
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

    /// With the sizes of these `systems`, and nothing right but the last value.
    pub(super) fn blank<'a>(systems: impl Iterator<Item = &'a LinearSystem>, terminal: Array2<f64>) -> Self {
        let gains: Vec<_> = systems.map(|system| Array2::zeros(system.b().t().dim())).collect();
        Self { values: vec![terminal; gains.len() + 1], gains }
    }

    /// Fills it by the first attempt, and `g_uu_inverses` with each (R + BᵀPB)⁻¹. It does not allocate.
    pub(super) fn sweep_back<'a>(
        &mut self,
        stage: &dyn Fn(usize) -> (&'a LinearSystem, &'a Cost),
        mut g_uu_inverses: Option<&mut [Array2<f64>]>,
    ) -> Option<()> {
        let mut cost_to_go = CostToGo::new(self.values.last()?);
        for (k, (gain, value)) in self.gains.iter_mut().zip(&mut self.values).enumerate().rev() {
            let (system, cost) = stage(k);
            let data = Data {
                a: system.a(),
                b: system.b(),
                q: cost.q(),
                r: cost.r(),
                cross: cost.cross().map(|cross| &**cross),
            };
            let g_uu_inverse = g_uu_inverses.as_mut().map(|inverses| &mut inverses[k]);
            cost_to_go.step_back(&data, cost.discount(), StepResults { gain, value, g_uu_inverse })?;
        }
        Some(())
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
    let mut quick = Schedule::blank((0..steps).map(|k| stage(k).0), terminal.clone());
    if quick.sweep_back(&stage, None).is_some() {
        return Ok(quick);
    }
    let stage = |k| Stage::of(stage(k).0, stage(k).1);
    let found = Recursion { steps, stage: &stage, terminal: &terminal, states: n }.solve()?;
    let (gains, mut values): (_, Vec<_>) =
        found.into_iter().map(|step| (step.gain.value, symmetrized(&step.value.value))).unzip();
    values.push(terminal);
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

/// The Riccati recursion.
pub(super) struct Recursion<'a> {
    pub(super) steps: usize,
    pub(super) stage: &'a dyn Fn(usize) -> Stage,
    pub(super) terminal: &'a Array2<f64>,
    /// The plant's own. Any further states of the stages are constants.
    pub(super) states: usize,
}

/// The law and the cost to go of one step.
pub(super) struct StageSolution {
    pub(super) gain: Quantity,
    /// The gain on the constants, which must be accurate on its own.
    pub(super) offset: Quantity,
    value: Quantity,
}

impl Results for StageSolution {
    fn quantities(&mut self) -> Vec<&mut Quantity> {
        vec![&mut self.gain, &mut self.offset, &mut self.value]
    }
}

impl Recursion<'_> {
    /// First step first.
    pub(super) fn solve(&self) -> Result<Vec<StageSolution>> {
        let (n, m) = (self.stage)(0).b.dim();
        // A long horizon is the caller's choice, so it counts as a hundred steps at most.
        let work = self.steps.min(100) as f64 * 3.0 * ((n + m) as f64).powi(3);
        let has_free_input =
            |k: usize| CholeskyFactor::new(&(self.stage)(k).weight.slice(s![n.., n..])).is_none();
        settle(work, &|run| self.sweep_back(run)).map_err(|breakdown| match breakdown {
            Breakdown::Overflow => Error::Overflow { quantity: "the cost to go" },
            Breakdown::SingularAt(k) if has_free_input(k) => {
                Error::NoUniqueSolution { cause: format!("R + BᵀPB is singular at step {k}") }
            }
            other => other.of("the Riccati recursion"),
        })
    }

    fn sweep_back(&self, run: &mut Run) -> Result<Vec<StageSolution>, Breakdown> {
        let (n, states) = (self.terminal.nrows(), self.states);
        let mut value = run.exact(self.terminal);
        let mut solutions = Vec::with_capacity(self.steps);
        for k in (0..self.steps).rev() {
            let Stage { a, b, weight, discount } = (self.stage)(k);
            let [q, r, cross] =
                [s![..n, ..n], s![n.., n..], s![n.., ..n]].map(|block| run.exact(&weight.slice(block)));
            let stage = PreciseRiccati { a: run.exact(&a), b: run.exact(&b), q, r, cross };
            let later = if discount < 1.0 { value.scaled(discount) } else { value };
            let greedy = stage.greedy(later, &mut |g_uu| run.checked_inverse(g_uu)).map_err(|breakdown| {
                if breakdown == Breakdown::Singular { Breakdown::SingularAt(k) } else { breakdown }
            })?;
            // The value of this very gain, so that an error of the gain has only a second-order effect.
            let gain = greedy.gain;
            let effort = gain.t() * (stage.r * &gain - &stage.cross) - stage.cross.t() * &gain;
            value = stage.q + effort + greedy.value.congruence(&greedy.closed_loop);
            value.largest().and(gain.largest())?;
            let (gain, rounded) = (gain.rounded(), value.rounded());
            solutions.push(StageSolution {
                gain: Quantity::new(gain.slice(s![.., ..states]).to_owned()),
                offset: Quantity::new(gain.slice(s![.., states..]).to_owned()),
                value: Quantity::new(rounded.slice(s![..states, ..states]).to_owned()),
            });
        }
        solutions.reverse();
        Ok(solutions)
    }
}
