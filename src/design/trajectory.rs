//! The finite-horizon regulator about a reference trajectory.

use ndarray::{Array1, Array2, ArrayRef1, ArrayRef2, s};

use super::horizon::{Recursion, Stage, StageSolution};
use super::sweep::Sweep;
use crate::error::{Error, Result};
use crate::linalg::check;
use crate::model::{Cost, LinearSystem};
use crate::runtime::PlanFollower;

/// One step of a tracking problem: its plant, its cost, and the reference (x̄, ū) about which that cost is taken.
///
/// The plant is x⁺ = Ax + Bu + c. The cost is that of (x − x̄, u − ū), plus 2qᵀ(x − x̄) + 2rᵀ(u − ū). The offset c and
/// the slopes q and r are zero until set. The reference need not obey the plant.
#[derive(Clone, Debug, PartialEq)]
pub struct Waypoint {
    pub(super) system: LinearSystem,
    pub(super) cost: Cost,
    pub(super) state: Array1<f64>,
    pub(super) input: Array1<f64>,
    pub(super) offset: Array1<f64>,
    /// [q; r].
    pub(super) slopes: Array1<f64>,
}

impl Waypoint {
    /// A step with the reference `state` and `input`.
    ///
    /// # Errors
    /// The sizes must match, and the reference must be finite.
    pub fn new(
        system: &LinearSystem,
        cost: &Cost,
        state: &ArrayRef1<f64>,
        input: &ArrayRef1<f64>,
    ) -> Result<Self> {
        let (n, m) = system.b().dim();
        cost.check_sizes(n, m)?;
        check::vector("state", state, n)?;
        check::vector("input", input, m)?;
        let (offset, slopes) = (Array1::zeros(n), Array1::zeros(n + m));
        Ok(Self {
            system: system.clone(),
            cost: cost.clone(),
            state: state.to_owned(),
            input: input.to_owned(),
            offset,
            slopes,
        })
    }

    /// Sets the constant term c of the plant.
    ///
    /// # Errors
    /// It must be finite and of length n.
    pub fn with_offset(self, offset: &ArrayRef1<f64>) -> Result<Self> {
        check::vector("offset", offset, self.state.len())?;
        Ok(Self { offset: offset.to_owned(), ..self })
    }

    /// Sets the linear terms of the cost.
    ///
    /// # Errors
    /// They must be finite, and of lengths n and m.
    pub fn with_slopes(self, q: &ArrayRef1<f64>, r: &ArrayRef1<f64>) -> Result<Self> {
        check::vector("q", q, self.state.len())?;
        check::vector("r", r, self.input.len())?;
        Ok(Self { slopes: q.iter().chain(r).copied().collect(), ..self })
    }

    /// By how much the reference misses the next one.
    fn defect(&self, next: &ArrayRef1<f64>) -> Array1<f64> {
        self.system.a().dot(&self.state) + self.system.b().dot(&self.input) + &self.offset - next.view()
    }

    /// In deviations from the reference, with a last state that is always one.
    fn stage(&self, next: &ArrayRef1<f64>) -> Stage {
        let ((n, m), plain) = (self.system.b().dim(), self.cost.weight());
        let (mut a, mut b, mut weight) =
            (Array2::eye(n + 1), Array2::zeros((n + 1, m)), Array2::zeros((n + 1 + m, n + 1 + m)));
        a.slice_mut(s![..n, ..n]).assign(self.system.a());
        a.slice_mut(s![..n, n]).assign(&self.defect(next));
        b.slice_mut(s![..n, ..]).assign(self.system.b());
        let place = |i: usize| i + usize::from(i >= n);
        plain.indexed_iter().for_each(|((i, j), &x)| weight[(place(i), place(j))] = x);
        self.slopes
            .indexed_iter()
            .for_each(|(i, &x)| (weight[(n, place(i))], weight[(place(i), n)]) = (x, x));
        Stage { a, b, weight, discount: self.cost.discount() }
    }
}

/// The law uₖ = fₖ − Kₖ(xₖ − x̄ₖ) of each step. Made by [`tracking_lqr`].
#[derive(Clone, Debug, PartialEq)]
pub struct TrackingPlan {
    pub(super) gains: Vec<Array2<f64>>,
    pub(super) feedforwards: Vec<Array1<f64>>,
    pub(super) references: Vec<Array1<f64>>,
}

impl TrackingPlan {
    /// The gains Kₖ, first step first.
    pub fn gains(&self) -> &[Array2<f64>] {
        &self.gains
    }

    /// The inputs fₖ for a state on the reference. They are ūₖ if the reference obeys the plant and has no slopes.
    pub fn feedforwards(&self) -> &[Array1<f64>] {
        &self.feedforwards
    }

    /// The plan as a law that counts its own steps, and can have limits.
    ///
    /// # Errors
    /// Every step must have the same number of inputs.
    pub fn follower(&self) -> Result<PlanFollower> {
        PlanFollower::new(&self.gains, &self.feedforwards, &self.references)
    }

    /// The input at `step` for this state.
    ///
    /// # Errors
    /// The step must lie within the plan, and the state be finite and of length n.
    pub fn input(&self, step: usize, state: &ArrayRef1<f64>) -> Result<Array1<f64>> {
        check::at_most("step", step, self.gains.len() - 1)?;
        check::vector("state", state, self.references[step].len())?;
        check::result(
            "the input",
            &self.feedforwards[step] - self.gains[step].dot(&(&state.view() - &self.references[step])),
        )
    }
}

/// The optimal law along `waypoints`, with the final cost (x − `goal`)ᵀ · `terminal` · (x − `goal`).
///
/// It is [`time_varying_lqr`](crate::time_varying_lqr) with affine terms, and like it takes time linear in the horizon.
/// [`TrackingSolver`](crate::TrackingSolver) plans again and again without allocating.
/// Repeated on a nonlinear plant's own linearisation, it is iterative LQR: see the `swing_up` example.
///
/// # Errors
/// As for `time_varying_lqr`. `goal` must be finite and of length n.
///
/// ```
/// use lqr_pi::{Cost, LinearSystem, Waypoint, ndarray::array, tracking_lqr};
///
/// // Free inputs, against a drift of −1 a step, along the ramp 0, 1, 2, 3.
/// let one = array![[1.0]];
/// let (system, cost) = (LinearSystem::new(&one, &one)?, Cost::new(&one, &array![[0.0]])?);
/// let step = |k: i32| Waypoint::new(&system, &cost, &array![f64::from(k)], &array![0.0])?.with_offset(&array![-1.0]);
/// let plan = tracking_lqr(&[step(0)?, step(1)?, step(2)?], &one, &array![3.0])?;
/// assert_eq!(plan.input(1, &array![0.5])?, array![2.5]);
/// # Ok::<(), lqr_pi::Error>(())
/// ```
#[doc(alias = "ilqr", alias = "tvlqr")]
pub fn tracking_lqr(
    waypoints: &[Waypoint],
    terminal: &ArrayRef2<f64>,
    goal: &ArrayRef1<f64>,
) -> Result<TrackingPlan> {
    let terminal = check_plan(waypoints, terminal, goal)?;
    let mut sweep = Sweep::new(waypoints, terminal.clone());
    if sweep.factorize(waypoints).and_then(|()| sweep.follow(waypoints, goal)).is_some() {
        let mut plan = sweep.blank_plan();
        sweep.write(waypoints, &mut plan);
        return Ok(plan);
    }
    let n = goal.len();
    let next = |k: usize| waypoints.get(k + 1).map_or(goal, |next| &next.state);
    (0..waypoints.len()).try_for_each(|k| {
        check::result("the reference's next state", waypoints[k].defect(next(k))).map(drop)
    })?;
    let mut last = Array2::zeros((n + 1, n + 1));
    last.slice_mut(s![..n, ..n]).assign(&terminal);
    let stage = |k: usize| waypoints[k].stage(next(k));
    let steps = Recursion { steps: waypoints.len(), stage: &stage, terminal: &last, states: n }.solve()?;
    let feedforward = |(step, waypoint): (&StageSolution, &Waypoint)| {
        check::result("the feed-forward", &waypoint.input - &step.offset.value.column(0))
    };
    Ok(TrackingPlan {
        feedforwards: steps.iter().zip(waypoints).map(feedforward).collect::<Result<_>>()?,
        gains: steps.into_iter().map(|step| step.gain.value).collect(),
        references: waypoints.iter().map(|waypoint| waypoint.state.clone()).collect(),
    })
}

/// Gives the terminal weight, exactly symmetric.
pub(super) fn check_plan(
    waypoints: &[Waypoint],
    terminal: &ArrayRef2<f64>,
    goal: &ArrayRef1<f64>,
) -> Result<Array2<f64>> {
    let (n, m) = waypoints.first().ok_or(Error::Empty { argument: "waypoints" })?.system.b().dim();
    check::entries("the plan", waypoints.len(), n * (n + m) + 30)?;
    check::vector("goal", goal, n)?;
    waypoints.iter().try_for_each(|waypoint| check::shape("A", waypoint.system.a().dim(), (n, n)))?;
    check::semidefinite("terminal", terminal, n)
}
