//! Sharing a large computation between the threads of rayon's pool, where that feature is on.
//!
//! A kernel only ever splits the entries of its result, and never a sum. So the result does not depend on the threads.

/// Equations of this size and more are solved within the pool.
const THREADS_FROM: usize = 128;
/// The multiplications that are worth waking a thread for.
const LEAST_PART: usize = 1 << 18;

#[cfg(feature = "rayon")]
mod pool {
    use std::cell::Cell;

    pub(in crate::linalg::backend) use rayon::join;

    thread_local! {
        static ALONE: Cell<bool> = const { Cell::new(false) };
    }

    /// Runs `work` on this thread alone.
    pub(crate) fn alone<T>(work: impl FnOnce() -> T) -> T {
        let before = ALONE.replace(true);
        let result = work();
        ALONE.set(before);
        result
    }

    pub(super) fn enter<T: Send>(work: impl FnOnce() -> T + Send) -> T {
        if ALONE.get() || rayon::current_num_threads() == 1 { work() } else { rayon::scope(|_| work()) }
    }

    /// From outside the pool, each handover would take longer than it saves.
    pub(super) fn threads() -> usize {
        if ALONE.get() || rayon::current_thread_index().is_none() { 1 } else { rayon::current_num_threads() }
    }
}

#[cfg(not(feature = "rayon"))]
mod pool {
    pub(crate) use self::enter as alone;

    pub(in crate::linalg::backend) fn join(first: impl FnOnce(), second: impl FnOnce()) {
        first();
        second();
    }

    pub(crate) fn enter<T>(work: impl FnOnce() -> T) -> T {
        work()
    }

    pub(super) fn threads() -> usize {
        1
    }
}

pub(crate) use pool::alone;
pub(super) use pool::join;

/// Runs the solve of an equation of this `size` where its kernels can share their work.
pub(crate) fn shared<T: Send>(size: usize, work: impl FnOnce() -> T + Send) -> T {
    if size < THREADS_FROM { work() } else { pool::enter(work) }
}

/// The parts into which to cut so many multiplications.
pub(super) fn parts(multiplications: usize) -> usize {
    if multiplications < 2 * LEAST_PART { 1 } else { pool::threads().min(multiplications / LEAST_PART) }
}
