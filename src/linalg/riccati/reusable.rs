//! A solver that keeps its memory and its last solution.

use ndarray::{Array2, ArrayRef2};

use super::equation::Data;
use super::{RiccatiSolution, in_full};
use crate::error::Result;
use crate::linalg::{Method, Report, Workspace, check};

/// Solves Riccati equations of one size again and again, as in gain scheduling.
///
/// Each solve starts from the last solution, and is verified just as [`solve_dare`](super::solve_dare) is: a poor start
/// costs time, never accuracy. A start saves time only where the plant has changed by well under 1%; the
/// [performance guide](crate::guide::performance) gives the times. It works on the calling thread alone.
///
/// Once built, the solver does not allocate on its fast path. It allocates only for an error, or
/// where an ill-conditioned equation needs the fall-backs. Build it on the thread that will use it,
/// since a thread's first solve may otherwise allocate inside the C runtime.
///
/// ```
/// use lqr_pi::{linalg::RiccatiSolver, ndarray::{Array2, array}};
///
/// let mut solver = RiccatiSolver::new(2, 1)?;
/// let (mut a, b) = (array![[1.0, 0.1], [0.0, 1.0]], array![[0.0], [0.1]]);
/// let (q, r) = (Array2::eye(2), Array2::eye(1));
/// for stiffness in [1.0, 1.1, 1.2] {
///     a[[1, 0]] = -0.1 * stiffness;
///     let gain = solver.solve(&a, &b, &q, &r, None)?.gain();
///     assert!(gain[[0, 1]] > 0.0);
/// }
/// # Ok::<(), lqr_pi::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct RiccatiSolver {
    workspace: Workspace,
    last: RiccatiSolution,
    warm: bool,
}

impl RiccatiSolver {
    /// Reserves 64 matrices of the larger of the two sizes.
    ///
    /// # Errors
    /// Both sizes must be positive and at most 2,048, or 724 on a 32-bit platform.
    pub fn new(state_dim: usize, input_dim: usize) -> Result<Self> {
        let size =
            Workspace::checked("state_dim", state_dim)?.max(Workspace::checked("input_dim", input_dim)?);
        let last = RiccatiSolution {
            value: Array2::zeros((state_dim, state_dim)),
            gain: Array2::zeros((input_dim, state_dim)),
            report: Report::new(Method::Doubling, 0, 0.0),
        };
        Ok(Self { workspace: Workspace::of_size(size), last, warm: false })
    }

    /// Starts the next solve from `value` rather than from the last solution.
    ///
    /// # Errors
    /// `value` must be finite, n × n, and symmetric up to rounding.
    pub fn warm_start(&mut self, value: &ArrayRef2<f64>) -> Result<()> {
        check::symmetric("value", value, self.last.value.nrows())?;
        self.last.value.assign(value);
        self.warm = true;
        Ok(())
    }

    /// Solves as [`solve_dare_with_report`](super::solve_dare_with_report) does.
    ///
    /// # Errors
    /// As for [`solve_dare`](super::solve_dare), and the sizes must be the solver's. After an error
    /// the solver is as it was.
    pub fn solve(
        &mut self,
        a: &ArrayRef2<f64>,
        b: &ArrayRef2<f64>,
        q: &ArrayRef2<f64>,
        r: &ArrayRef2<f64>,
        n: Option<&ArrayRef2<f64>>,
    ) -> Result<&RiccatiSolution> {
        let Self { workspace, last, warm } = self;
        check::shape("A", a.dim(), last.value.dim())?;
        check::shape("B", b.dim(), last.gain.t().dim())?;
        let data = Data::checked(a, b, q, r, n)?;
        workspace.run(|| -> Result<()> {
            let solved = in_full(&data, warm.then_some(&last.value))?;
            solved.value.copy_to(&mut last.value);
            solved.gain.copy_to(&mut last.gain);
            last.report = solved.report;
            Ok(())
        })?;
        *warm = true;
        Ok(last)
    }
}
