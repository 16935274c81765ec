//! How good a tick's plan is.

use std::fmt;

use crate::runtime::kernels::planner::solver::Ending;

/// How the search for a plan has ended. In every case the input is within the actuator's limits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum PlanOutcome {
    /// The plan keeps every limit for all time, and has the least cost.
    Optimal,
    /// The limits on outputs cannot all be kept. The plan passes them by as little as it can, in the sense of least
    /// squares.
    #[non_exhaustive]
    Softened {
        /// The limited output that gives way most, beside the inputs' effect on it.
        output: usize,
    },
    /// The [cap on the work](crate::ConstrainedLqr::with_max_iterations) was reached. The plan keeps the earliest limits,
    /// and the next tick goes on from it.
    Capped,
    /// The limits bind for longer, or more often, than the [memory](crate::ConstrainedLqr::with_memory) holds. The plan
    /// keeps the earliest ones. For an unstable plant, the state may be lost.
    OutOfMemory,
    /// No plan could be verified in this precision. For an unstable plant, the state is at the edge of what can be
    /// recovered, or past it.
    Inaccurate,
    /// No inputs within the limits can bring the state back, or hold it against the load. The input is the plain gain's,
    /// clipped.
    Unrecoverable,
}

impl PlanOutcome {
    pub(super) fn of(ending: Ending) -> Self {
        match ending {
            Ending::Optimal => Self::Optimal,
            Ending::Softened(output) => Self::Softened { output },
            Ending::Capped => Self::Capped,
            Ending::OutOfMemory => Self::OutOfMemory,
            Ending::Inaccurate => Self::Inaccurate,
            Ending::Unrecoverable => Self::Unrecoverable,
        }
    }
}

/// What the last tick of a [`ConstrainedLqr`](crate::ConstrainedLqr) has found.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PlanStatus {
    pub(super) outcome: PlanOutcome,
    pub(super) is_replaced: bool,
    pub(super) iterations: usize,
    pub(super) active: usize,
    pub(super) steps: usize,
}

impl PlanStatus {
    /// Whether the plan has passed its optimality conditions, with no limit softened.
    pub fn is_optimal(&self) -> bool {
        self.outcome == PlanOutcome::Optimal
    }

    /// How the search has ended.
    pub fn outcome(&self) -> PlanOutcome {
        self.outcome
    }

    /// Whether the limits do not allow the set point, so that the plan leads to the nearest one that they do.
    pub fn is_set_point_replaced(&self) -> bool {
        self.is_replaced
    }

    /// The limits that were added or let go.
    pub fn iterations(&self) -> usize {
        self.iterations
    }

    /// The limits that the plan touches, each counted once for every step at which it does.
    pub fn active_limits(&self) -> usize {
        self.active
    }

    /// The steps after which the plan is the plain gain.
    pub fn constrained_steps(&self) -> usize {
        self.steps
    }
}

impl fmt::Display for PlanStatus {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.outcome {
            PlanOutcome::Optimal => write!(f, "optimal"),
            PlanOutcome::Softened { output } => write!(f, "the limit on output {output} cannot be kept"),
            PlanOutcome::Capped => write!(f, "stopped at the cap on iterations"),
            PlanOutcome::OutOfMemory => write!(f, "the limits bind for longer than the memory holds"),
            PlanOutcome::Inaccurate => write!(f, "no plan could be verified"),
            PlanOutcome::Unrecoverable => write!(f, "the inputs cannot recover this state"),
        }?;
        write!(f, "; {} limits are active within {} steps", self.active, self.steps)?;
        if self.is_replaced { write!(f, "; the set point is out of reach") } else { Ok(()) }
    }
}
