//! The regulator under limits, as it runs.

mod preview;
mod status;

use std::fmt;
use std::sync::Arc;

use ndarray::{Array1, Array2, ArrayRef1, ArrayRef2, ArrayView1, Axis, aview1};

pub(crate) use self::preview::Anticipation;
use self::preview::Forecast;
pub use self::status::{PlanOutcome, PlanStatus};
use super::kernels::planner::active_set::Limit;
use super::kernels::planner::regulator::{Regulator, Sizes, Standing, Tables};
use super::kernels::planner::solver::Ending;
use super::kernels::vectors::dot;
use super::law::{check_finite, check_readings};
use super::{ControlLaw, flat, flat_mut};
use crate::error::{Error, Result};
use crate::linalg::check;
use crate::model::constrained::ConstrainedProblem;

/// The cap on a tick's iterations until set. It is several times what a full memory of the usual size needs.
const USUAL_ITERATIONS: usize = 10_000;
const TARGET_OVERFLOW: Error = Error::Overflow { quantity: "the target" };

/// The optimal regulator under [`Limits`](crate::Limits) on inputs, rates and outputs. It is predictive control with an
/// unlimited horizon, so there is none to tune.
///
/// Far from the limits it is the gain of [`dlqr`](crate::dlqr). **Its input is always within the actuator's limits**, and
/// its [`status`](Self::status) says how good the plan is. Only building and cloning it allocate. The
/// [guide](crate::guide::limits) has the method, the memory and the speed.
///
/// Its set point is a state, which stands for the nearest steady state in the sense of Q, or some
/// [outputs](Self::with_held_outputs). A missing reading is predicted by the model.
///
/// ```
/// use lqr_pi::ndarray::array;
/// use lqr_pi::{ConstrainedLqr, ControlLaw, Cost, Limits, LinearSystem, Simulation};
///
/// // A cart with a limited force and a speed limit of 2 is sent 20 away.
/// let cart = LinearSystem::new(&array![[1.0, 0.1], [0.0, 1.0]], &array![[0.005], [0.1]])?;
/// let limits = Limits::new()
///     .inputs(&array![-1.0], &array![1.0])
///     .outputs(&array![[0.0, 1.0]], &array![-2.0], &array![2.0]);
/// let mut law = ConstrainedLqr::new(&cart, &Cost::from_diagonals(&[1.0, 0.0], &[0.1])?, &limits)?;
/// law.set_point(&array![20.0, 0.0])?;
///
/// let run = Simulation::new(200).run(&mut cart.simulator(0), &mut law)?;
/// assert!(law.status().is_optimal() && run.states().column(1).iter().all(|&speed| speed < 2.000001));
/// assert!((run.states()[[199, 0]] - 20.0).abs() < 1e-3);
/// # Ok::<(), lqr_pi::Error>(())
/// ```
#[derive(Clone)]
#[doc(alias = "mpc", alias = "clqr", alias = "predictive")]
pub struct ConstrainedLqr {
    pub(crate) design: Arc<Design>,
    pub(crate) max_iterations: usize,
    pub(crate) period: Option<f64>,
    memory: KernelMemory,
    set_points: Forecast,
    loads: Forecast,
    /// The last tick's drives are the first `driven` entries.
    drives: Vec<f64>,
    driven: usize,
    outcome: PlanOutcome,
    input: Array1<f64>,
    /// The state and the load of the last tick, once there is one.
    measured: Array1<f64>,
    last_load: Array1<f64>,
    is_running: bool,
    /// Whether the target has stayed since the last tick.
    has_plan: bool,
    reading: Array1<f64>,
    work: Vec<f64>,
}

/// What does not change while the law runs.
pub(crate) struct Design {
    pub(crate) problem: ConstrainedProblem,
    pub(crate) sizes: Sizes,
    /// The kernel's tables, with the name and the length of each.
    pub(crate) numbers: Vec<f64>,
    pub(crate) sections: Vec<(&'static str, usize)>,
    pub(crate) anticipation: Anticipation,
}

#[derive(Clone)]
struct KernelMemory {
    reals: Vec<f64>,
    limits: Vec<Limit>,
    sides: Vec<i8>,
    standing: Standing,
}

impl KernelMemory {
    #[inline]
    fn regulator<'a>(&'a mut self, design: &'a Design) -> Regulator<'a> {
        Regulator::new(
            design.sizes,
            &design.numbers,
            &mut self.reals,
            &mut self.limits,
            &mut self.sides,
            &mut self.standing,
        )
    }
}

impl ConstrainedLqr {
    pub(crate) fn at_rest(design: Design, state: &ArrayRef1<f64>, input: &ArrayRef1<f64>) -> Result<Self> {
        let sizes = design.sizes;
        let mut law = Self {
            design: Arc::new(design),
            max_iterations: USUAL_ITERATIONS,
            period: None,
            memory: KernelMemory {
                reals: vec![0.0; sizes.reals_len()],
                limits: vec![Limit::NONE; sizes.limits_len()],
                sides: vec![0; sizes.sides_len()],
                standing: Standing::NONE,
            },
            set_points: Forecast::new(sizes.horizon, sizes.held),
            loads: Forecast::new(sizes.horizon, sizes.loads),
            drives: vec![0.0; sizes.horizon * sizes.plan().drive_len()],
            driven: 0,
            outcome: PlanOutcome::Optimal,
            input: Array1::zeros(sizes.inputs),
            measured: Array1::zeros(sizes.states),
            last_load: Array1::zeros(sizes.loads),
            is_running: false,
            has_plan: false,
            reading: Array1::zeros(sizes.states),
            work: vec![0.0; Anticipation::work_len(sizes)],
        };
        law.start_at(state, input).map(|()| law)
    }

    /// Caps the limits that one tick may add or let go, at 10,000 until set. A tick that reaches the cap gives the best
    /// plan so far.
    ///
    /// # Errors
    /// It must be at least 1.
    pub fn with_max_iterations(self, iterations: usize) -> Result<Self> {
        Ok(Self { max_iterations: check::count("iterations", iterations, usize::MAX)?, ..self })
    }

    /// Records that it runs every `seconds`. That changes no input.
    ///
    /// # Errors
    /// The period must be positive.
    pub fn with_period(self, seconds: f64) -> Result<Self> {
        Ok(Self { period: Some(check::positive("the period", seconds)?), ..self })
    }

    /// The input for this state. Call it once a sample.
    ///
    /// # Errors
    /// The state must be finite and of the right length, and the plain gain's input must not overflow.
    pub fn input(&mut self, state: &ArrayRef1<f64>) -> Result<&Array1<f64>> {
        check::vector("state", state, self.reading.len())?;
        self.reading.assign(state);
        self.tick()
    }

    fn tick(&mut self) -> Result<&Array1<f64>> {
        let Design { sizes, anticipation, .. } = &*self.design;
        let mut regulator = self.memory.regulator(&self.design);
        let drives =
            &mut self.drives[..self.set_points.steps().max(self.loads.steps()) * sizes.plan().drive_len()];
        if !drives.is_empty() {
            self.has_plan = false;
            anticipation.fill(drives, *sizes, &regulator, [&self.set_points, &self.loads], &mut self.work);
            check_finite("the effect of the preview", drives)?;
        }
        let ending =
            regulator.tick(flat(&self.reading), flat_mut(&mut self.input), drives, self.max_iterations);
        self.outcome = PlanOutcome::of(ending.ok_or(Error::Overflow { quantity: "the input" })?);
        self.driven = drives.len();
        std::mem::swap(&mut self.measured, &mut self.reading);
        flat_mut(&mut self.last_load).copy_from_slice(self.loads.at(0));
        self.set_points.advance(1);
        self.loads.advance(1);
        (self.is_running, self.has_plan) = (true, true);
        Ok(&self.input)
    }

    /// Forgets the plan and the last input, so that rates count from the operating point. The set point and the load stay
    /// at their final values.
    pub fn reset(&mut self) {
        let mut regulator = self.memory.regulator(&self.design);
        regulator.forget();
        self.input.assign(&aview1(&regulator.rest[self.design.sizes.states..][..self.design.sizes.inputs]));
        self.set_points.advance(usize::MAX);
        self.loads.advance(usize::MAX);
        self.outcome = PlanOutcome::Optimal;
        (self.is_running, self.has_plan) = (false, false);
    }

    /// Gives the set points of the next ticks, one to a row. The last one holds for good, and the law acts on them early.
    ///
    /// # Errors
    /// They must be finite and of the right length, and reach no further than the [memory](Self::with_memory).
    pub fn preview_set_points(&mut self, set_points: &ArrayRef2<f64>) -> Result<()> {
        self.set_points.check("set_points", set_points)?;
        let last = set_points.row(set_points.nrows() - 1);
        self.aim_at(Some(last), None).map(|()| self.set_points.set(set_points))
    }

    /// Sets a known load d, of x⁺ = Ax + Bu + d. The target moves so that it leaves no offset.
    ///
    /// # Errors
    /// It must be finite, with an entry for each state.
    pub fn set_load(&mut self, load: &ArrayRef1<f64>) -> Result<()> {
        check::vector("load", load, self.design.sizes.loads)?;
        self.preview_loads(&load.view().insert_axis(Axis(0)))
    }

    /// Gives the loads of the next ticks, one to a row. The last one holds for good, and the law acts on them early.
    ///
    /// # Errors
    /// As for [`preview_set_points`](Self::preview_set_points).
    pub fn preview_loads(&mut self, loads: &ArrayRef2<f64>) -> Result<()> {
        self.loads.check("loads", loads)?;
        self.aim_at(None, Some(loads.row(loads.nrows() - 1))).map(|()| self.loads.set(loads))
    }

    /// Moves the target, for a new final set point or load.
    fn aim_at(
        &mut self,
        set_point: Option<ArrayView1<'_, f64>>,
        load: Option<ArrayView1<'_, f64>>,
    ) -> Result<()> {
        let (own_set_point, rest) = self.work.split_at_mut(self.design.sizes.held);
        let own_load = &mut rest[..self.design.sizes.loads];
        for (own, given, forecast) in
            [(&mut *own_set_point, set_point, &self.set_points), (&mut *own_load, load, &self.loads)]
        {
            let values = given.as_ref().map_or(aview1(forecast.in_the_end()), |given| given.view());
            own.iter_mut().zip(values).for_each(|(slot, &value)| *slot = value);
        }
        self.memory
            .regulator(&self.design)
            .aim_at(own_set_point, own_load)
            .then_some(())
            .ok_or(TARGET_OVERFLOW)?;
        self.has_plan = false;
        Ok(())
    }

    /// What the last tick has found.
    pub fn status(&self) -> PlanStatus {
        let Standing { plan, is_replaced, .. } = self.memory.standing;
        PlanStatus {
            outcome: self.outcome,
            is_replaced,
            iterations: plan.iterations,
            active: plan.active,
            steps: plan.planned,
        }
    }

    pub(crate) fn outcome_of_target(&self) -> PlanOutcome {
        let ending: Ending = self.memory.standing.target;
        PlanOutcome::of(ending)
    }

    /// Fills these arrays with the last tick's plan, for as many steps as they have rows. The first row has that tick's
    /// state and input. Every input keeps the actuator's limits, also where the plan is not optimal.
    ///
    /// # Errors
    /// They must have the same number of rows, and a column for each state and input. There must have been a tick since the
    /// last reset, set point or load. If the states overflow, the later rows are left as they were.
    pub fn write_plan(&mut self, states: &mut ArrayRef2<f64>, inputs: &mut ArrayRef2<f64>) -> Result<()> {
        let Design { sizes, problem, .. } = &*self.design;
        let (n, m, plan) = (sizes.states, sizes.inputs, sizes.plan());
        check::shape("states", states.dim(), (states.nrows(), n))?;
        check::shape("inputs", inputs.dim(), (states.nrows(), m))?;
        if !self.has_plan {
            return Err(Error::invalid("the law", "it has no plan until its next tick"));
        }
        let corrections =
            sizes.own_reals_len()..sizes.own_reals_len() + self.memory.standing.plan.planned * m;
        let (tables, corrections) =
            (Tables::new(*sizes, &self.design.numbers), &self.memory.reals[corrections]);
        let (target_state, target_input) = self.memory.reals[..n + m].split_at(n);
        let (error, rest) = self.work.split_at_mut(n);
        let (next, rest) = rest.split_at_mut(n);
        let feedback = &mut rest[..m];
        error.iter_mut().enumerate().for_each(|(j, error)| *error = self.measured[j] - target_state[j]);
        for k in 0..states.nrows() {
            check_finite("the plan's state", error)?;
            let drive = self.drives[..self.driven].chunks_exact(plan.drive_len()).nth(k);
            let correction = corrections.chunks_exact(m).nth(k).unwrap_or(&[]);
            for i in 0..m {
                let ahead = target_input[i] + drive.map_or(0.0, |drive| drive[drive.len() - m + i]);
                let command = ahead - dot(&tables.gain[i * n..], error)
                    + dot(&tables.of_corrections[i * m..], correction);
                let command = check::scalar_result("the plan's input", command)?;
                inputs[(k, i)] =
                    if k == 0 { self.input[i] } else { tables.limited(i, command, inputs[(k - 1, i)]) };
                feedback[i] = inputs[(k, i)] - ahead;
            }
            for (j, next) in next.iter_mut().enumerate() {
                states[(k, j)] = target_state[j] + error[j];
                *next = dot(&flat(problem.system.a())[j * n..], error)
                    + dot(&flat(problem.system.b())[j * m..], feedback)
                    + drive.map_or(0.0, |drive| drive[j]);
            }
            error.copy_from_slice(next);
        }
        Ok(())
    }

    /// The plain gain, which it is wherever no limit binds.
    pub fn gain(&self) -> Array2<f64> {
        let Sizes { states, inputs, .. } = self.design.sizes;
        let gain = Tables::new(self.design.sizes, &self.design.numbers).gain;
        crate::linalg::arrays::matrix_from_fn((inputs, states), |(i, j)| gain[i * states + j])
    }

    /// The steady state that the plan leads to, within the limits.
    pub fn target_state(&self) -> ArrayView1<'_, f64> {
        aview1(&self.memory.reals[..self.design.sizes.states])
    }

    /// The input that holds it.
    pub fn target_input(&self) -> ArrayView1<'_, f64> {
        aview1(&self.memory.reals[self.design.sizes.states..][..self.input.len()])
    }

    /// The input that is being applied, as far as the law knows.
    pub fn last_input(&self) -> &Array1<f64> {
        &self.input
    }

    /// The bytes of its tables and its working memory.
    pub fn memory(&self) -> usize {
        let (sizes, KernelMemory { reals, limits, sides, .. }) = (self.design.sizes, &self.memory);
        let forecasts = (sizes.horizon + 1) * (sizes.held + sizes.loads);
        let numbers = self.design.numbers.len() + reals.len() + self.drives.len() + forecasts;
        numbers * size_of::<f64>() + size_of_val(&limits[..]) + sides.len()
    }

    pub(crate) fn operating_point(&self) -> (ArrayView1<'_, f64>, ArrayView1<'_, f64>) {
        let sizes = self.design.sizes;
        aview1(&self.memory.reals[sizes.target_len()..][..sizes.states + sizes.inputs])
            .split_at(Axis(0), sizes.states)
    }

    /// The final set point and load.
    pub(crate) fn aim(&self) -> (&[f64], &[f64]) {
        (self.set_points.in_the_end(), self.loads.in_the_end())
    }

    /// State `j` as the model predicts it from the last tick.
    fn predicted(&self, j: usize) -> f64 {
        let (problem, (state, input)) = (&self.design.problem, self.operating_point());
        let effect = |row: ArrayView1<'_, f64>, values: &Array1<f64>, point: ArrayView1<'_, f64>| -> f64 {
            (0..row.len()).map(|k| row[k] * (values[k] - point[k])).sum()
        };
        state[j]
            + effect(problem.system.a().row(j), &self.measured, state)
            + effect(problem.system.b().row(j), &self.input, input)
            + problem.into_state.row(j).dot(&self.last_load)
    }
}

impl ControlLaw for ConstrainedLqr {
    fn input(&mut self, measured: &ArrayRef1<f64>) -> Result<&Array1<f64>> {
        self.input(measured)
    }

    fn input_from_some(&mut self, readings: &[Option<f64>]) -> Result<&Array1<f64>> {
        check_readings(readings, self.reading.len())?;
        for (j, reading) in readings.iter().enumerate() {
            let expected = || if self.is_running { self.predicted(j) } else { self.target_state()[j] };
            self.reading[j] = check::scalar_result("the predicted state", reading.unwrap_or_else(expected))?;
        }
        self.tick()
    }

    fn applied(&mut self, input: &ArrayRef1<f64>) -> Result<()> {
        check::vector("input", input, self.input.len())?;
        self.input.assign(input);
        Ok(())
    }

    fn reset(&mut self) {
        self.reset();
    }

    fn set_point(&mut self, set_point: &ArrayRef1<f64>) -> Result<()> {
        check::vector("set_point", set_point, self.design.sizes.held)?;
        self.preview_set_points(&set_point.view().insert_axis(Axis(0)))
    }

    /// That state and input become the operating point, and the load is counted from there.
    fn start_at(&mut self, measured: &ArrayRef1<f64>, input: &ArrayRef1<f64>) -> Result<()> {
        check::vector("measured", measured, self.reading.len())?;
        check::vector("input", input, self.input.len())?;
        let mut regulator = self.memory.regulator(&self.design);
        regulator.rest_at(&measured.to_vec(), &input.to_vec()).then_some(()).ok_or(TARGET_OVERFLOW)?;
        self.set_points.hold(regulator.rest[self.design.sizes.target_len()..].iter().copied());
        self.loads.hold(std::iter::repeat(0.0));
        self.reset();
        Ok(())
    }

    fn target(&self, index: usize) -> Option<f64> {
        self.target_state().get(index).copied()
    }

    fn period(&self) -> Option<f64> {
        self.period
    }
}

impl fmt::Debug for ConstrainedLqr {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ConstrainedLqr")
            .field("sizes", &self.design.sizes)
            .field("status", &self.status())
            .field("last_input", &self.input)
            .finish_non_exhaustive()
    }
}
