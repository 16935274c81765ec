//! Memory for the solvers that do not allocate.

use super::backend::{Pool, threads};
use super::check;
use crate::error::Result;

/// The matrices that a fast path holds at once: 24 powers of Smith iteration, and the rest. A loop with a pole within 10⁻⁶
/// of the unit circle needs more powers, and allocates them.
const BUFFERS: usize = 64;

#[derive(Clone, Debug)]
pub(crate) struct Workspace(Pool);

impl Workspace {
    /// For matrices with a row and a column for each state and each input.
    pub(crate) fn new(state_dim: usize, input_dim: usize) -> Result<Self> {
        let size = Self::checked("state_dim", state_dim)? + Self::checked("input_dim", input_dim)?;
        Ok(Self::of_size(Self::checked("n + m", size)?))
    }

    pub(super) fn checked(argument: &'static str, size: usize) -> Result<usize> {
        check::count(argument, size, (check::MAX_ENTRIES / BUFFERS).isqrt())
    }

    pub(super) fn of_size(size: usize) -> Self {
        Self(Pool::reserved(BUFFERS, size))
    }

    /// Does `work` on this thread alone, with these matrices.
    pub(crate) fn run<T>(&mut self, work: impl FnOnce() -> T) -> T {
        self.0.lend(|| threads::alone(work))
    }
}
