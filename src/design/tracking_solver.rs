//! Planning again in each tick.

use ndarray::{Array1, Array2, ArrayRef1, ArrayRef2};

use super::sweep::Sweep;
use super::trajectory::{TrackingPlan, Waypoint, check_plan, tracking_lqr};
use crate::error::Result;
use crate::linalg::{Workspace, check};
use crate::model::{Cost, LinearSystem};

/// Solves the problem of [`tracking_lqr`] again and again, as its plants, costs and reference change.
///
/// With a reference of zero, its gains are those of [`time_varying_lqr`](crate::time_varying_lqr). They are found again only
/// after a change of a plant or a cost, so a new reference costs O(n²) a step.
///
/// Once built, it does not allocate. The exceptions are an error, a cost that gains or loses its cross weight, and a
/// problem that needs [rising precision](crate::guide::algorithms), such as an end weight of 10²⁰. Build it on the thread that
/// will use it.
///
/// ```
/// use lqr_pi::{Cost, LinearSystem, TrackingSolver, Waypoint, ndarray::array};
///
/// let (one, zero) = (array![[1.0]], array![0.0]);
/// let at_rest = Waypoint::new(&LinearSystem::new(&one, &one)?, &Cost::new(&one, &one)?, &zero, &zero)?;
/// let mut solver = TrackingSolver::new(&[at_rest], &one, &zero)?;
/// solver.set_goal(&array![4.0])?;
/// assert_eq!(solver.solve()?.feedforwards()[0], array![2.0]);
/// # Ok::<(), lqr_pi::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct TrackingSolver {
    workspace: Workspace,
    waypoints: Vec<Waypoint>,
    terminal: Array2<f64>,
    goal: Array1<f64>,
    sweep: Sweep,
    has_gains: bool,
    plan: TrackingPlan,
}

impl TrackingSolver {
    /// Keeps a copy of the problem, and reserves its memory.
    ///
    /// # Errors
    /// As for the arguments of [`tracking_lqr`]. n + m must be at most 2,048, or 724 on a 32-bit platform.
    pub fn new(waypoints: &[Waypoint], terminal: &ArrayRef2<f64>, goal: &ArrayRef1<f64>) -> Result<Self> {
        let terminal = check_plan(waypoints, terminal, goal)?;
        let inputs = waypoints.iter().fold(0, |most, waypoint| waypoint.input.len().max(most));
        let workspace = Workspace::new(goal.len(), inputs)?;
        let sweep = Sweep::new(waypoints, terminal.clone());
        let plan = sweep.blank_plan();
        Ok(Self {
            workspace,
            waypoints: waypoints.to_vec(),
            terminal,
            goal: goal.to_owned(),
            sweep,
            has_gains: false,
            plan,
        })
    }

    fn waypoint(&mut self, step: usize) -> Result<&mut Waypoint> {
        check::at_most("step", step, self.waypoints.len() - 1)?;
        Ok(&mut self.waypoints[step])
    }

    /// Changes A and B of one step.
    ///
    /// # Errors
    /// The step must lie within the plan, and the sizes be as they were.
    pub fn set_system(&mut self, step: usize, system: &LinearSystem) -> Result<()> {
        let [a, b] = self.waypoint(step)?.system.matrices_mut();
        check::shape("B", system.b().dim(), b.dim())?;
        a.assign(system.a());
        b.assign(system.b());
        self.has_gains = false;
        Ok(())
    }

    /// Changes the cost of one step.
    ///
    /// # Errors
    /// As for [`set_system`](Self::set_system).
    pub fn set_cost(&mut self, step: usize, cost: &Cost) -> Result<()> {
        let waypoint = self.waypoint(step)?;
        cost.check_sizes(waypoint.state.len(), waypoint.input.len())?;
        waypoint.cost.assign(cost);
        self.has_gains = false;
        Ok(())
    }

    /// Changes the reference of one step.
    ///
    /// # Errors
    /// As for [`set_system`](Self::set_system), and it must be finite.
    pub fn set_reference(
        &mut self,
        step: usize,
        state: &ArrayRef1<f64>,
        input: &ArrayRef1<f64>,
    ) -> Result<()> {
        let waypoint = self.waypoint(step)?;
        check::vector("state", state, waypoint.state.len())?;
        check::vector("input", input, waypoint.input.len())?;
        waypoint.state.assign(state);
        waypoint.input.assign(input);
        Ok(())
    }

    /// Changes the constant term c of one step's plant.
    ///
    /// # Errors
    /// As for [`set_reference`](Self::set_reference).
    pub fn set_offset(&mut self, step: usize, offset: &ArrayRef1<f64>) -> Result<()> {
        let waypoint = self.waypoint(step)?;
        check::vector("offset", offset, waypoint.state.len())?;
        waypoint.offset.assign(offset);
        Ok(())
    }

    /// Changes the goal.
    ///
    /// # Errors
    /// It must be finite and of length n.
    pub fn set_goal(&mut self, goal: &ArrayRef1<f64>) -> Result<()> {
        check::vector("goal", goal, self.goal.len())?;
        self.goal.assign(goal);
        Ok(())
    }

    /// The plan for the problem as it now stands.
    ///
    /// # Errors
    /// As for [`tracking_lqr`].
    pub fn solve(&mut self) -> Result<&TrackingPlan> {
        self.has_gains =
            self.has_gains || self.workspace.run(|| self.sweep.factorize(&self.waypoints)).is_some();
        if self.has_gains && self.sweep.follow(&self.waypoints, &self.goal).is_some() {
            self.sweep.write(&self.waypoints, &mut self.plan);
        } else {
            self.plan = tracking_lqr(&self.waypoints, &self.terminal, &self.goal)?;
        }
        Ok(&self.plan)
    }
}
