//! Where a matrix keeps its entries: in a recycled buffer of any size, or in a square of a fixed one.
//!
//! A small solve is all overhead if its loops have to ask for their bounds. So the same source is compiled again for
//! a few fixed sizes, with the instruction set chosen once. Up to four states, it then runs in registers.

use std::marker::PhantomData;

use super::memory::{InPlace, Memory};
use super::pool::Pooled;
use crate::linalg::backend::simd::lanes::{Kernel, LANES, Lanes, dispatch};
use crate::linalg::backend::simd::registers::{WideKernel, dispatch_wide_or};
use crate::linalg::backend::threads;

/// Above this size, the arithmetic outweighs the overhead.
pub(crate) const LARGEST_FIXED: usize = 12;

/// The fast path of code that is generic over this must be inlined, as a [`Kernel`] must, except in a debug build.
pub(crate) trait Storage: Sized {
    /// The rows and columns to which every matrix is padded, or zero if each has its own.
    const SIDE: usize;
    const FIXED: bool = Self::SIDE > 0;
    /// Whether a few matrices fit the registers, so that every kernel is better inlined.
    const IN_REGISTERS: bool = Self::FIXED && Self::SIDE <= LANES;

    type Memory: Memory;

    /// Runs a kernel on the best instruction set of this processor.
    fn dispatch<K: Kernel>(kernel: K) -> K::Output;

    /// Runs `stage` in a function of its own, with the same instruction set. Use it through [`stage!`].
    #[inline(never)]
    fn apart<T>(stage: impl FnOnce() -> T) -> T {
        stage()
    }

    /// As [`dispatch`](Self::dispatch), on the widest registers where this storage gains from them.
    #[inline(always)]
    fn dispatch_wide<K: WideKernel>(kernel: K) {
        Self::dispatch(kernel);
    }
}

impl Storage for Pooled {
    const SIDE: usize = 0;

    type Memory = Self;

    #[inline(never)]
    fn dispatch<K: Kernel>(kernel: K) -> K::Output {
        dispatch(kernel)
    }
}

/// A computation written once for every storage.
pub(crate) trait Job: Sync {
    type Output: Send;

    /// The most rows or columns of any of its matrices.
    fn size(&self) -> usize;
    fn run<S: Storage>(&self) -> Self::Output;
}

/// Runs a job in the fastest storage that holds its matrices.
#[inline(always)]
pub(crate) fn in_best_storage<J: Job>(job: &J) -> J::Output {
    match job.size() {
        ..=2 => dispatch(InFixed::<J, InPlace<2>, 2>(job, PhantomData)),
        3..=4 => dispatch(InFixed::<J, InPlace<4>, 4>(job, PhantomData)),
        5..=6 => dispatch(InFixed::<J, Pooled, 6>(job, PhantomData)),
        7..=8 => dispatch(InFixed::<J, Pooled, 8>(job, PhantomData)),
        9..=LARGEST_FIXED => dispatch(InFixed::<J, Pooled, LARGEST_FIXED>(job, PhantomData)),
        size => threads::shared(size, || in_pool(job)),
    }
}

/// Apart, so that a small solve does not pay for this stack frame.
#[inline(never)]
pub(crate) fn in_pool<J: Job>(job: &J) -> J::Output {
    job.run::<Pooled>()
}

/// A job on matrices in the memory `M`, of `SIDE` rows and columns.
struct InFixed<'a, J, M, const SIDE: usize>(&'a J, PhantomData<M>);

impl<J: Job, M: Memory, const SIDE: usize> Kernel for InFixed<'_, J, M, SIDE> {
    type Output = J::Output;

    #[inline(always)]
    fn run<L: Lanes>(self, _: L) -> J::Output {
        // Without vector registers, the gain is not worth the code.
        if const { !L::IS_NATIVE } {
            in_pool(self.0)
        } else if const { SIDE == LANES / 2 } {
            self.0.run::<Fixed<L::Half, M, SIDE>>()
        } else {
            self.0.run::<Fixed<L, M, SIDE>>()
        }
    }
}

/// Private, so that only [`InFixed`] can choose `L`.
struct Fixed<L, M, const SIDE: usize>(PhantomData<(L, M)>);

impl<L: Lanes, M: Memory, const SIDE: usize> Storage for Fixed<L, M, SIDE> {
    const SIDE: usize = SIDE;

    type Memory = M;

    #[inline(always)]
    fn dispatch<K: Kernel>(kernel: K) -> K::Output {
        // SAFETY: this type is named only in `InFixed::run`, whose argument proves that the processor has these
        // instructions.
        let lanes = unsafe { L::assume_available() };
        // A debug build does not inline the job, so each kernel must enable the instructions itself.
        if const { (Self::IN_REGISTERS || K::IS_SHORT && SIDE <= 2 * LANES) && !cfg!(debug_assertions) } {
            kernel.run(lanes)
        } else {
            apart(lanes, kernel)
        }
    }

    #[inline(always)]
    fn apart<T>(stage: impl FnOnce() -> T) -> T {
        // SAFETY: as in `dispatch`.
        apart(unsafe { L::assume_available() }, Closure(stage))
    }

    #[inline(always)]
    fn dispatch_wide<K: WideKernel>(kernel: K) {
        if const { Self::IN_REGISTERS } {
            Self::dispatch(kernel)
        } else {
            dispatch_wide_or(kernel, Self::dispatch)
        }
    }
}

struct Closure<F>(F);

impl<T, F: FnOnce() -> T> Kernel for Closure<F> {
    type Output = T;

    #[inline(always)]
    fn run<L: Lanes>(self, _: L) -> T {
        (self.0)()
    }
}

/// One copy of a kernel, for all the places where it is used.
#[inline(never)]
fn apart<L: Lanes, K: Kernel>(lanes: L, kernel: K) -> K::Output {
    lanes.call(kernel)
}

/// Compiles a block of a solver as a function of its own, once for each storage.
///
/// The time to compile a function grows much faster than its length, so a solver is cut into such stages. A `usual` stage
/// is one that every solve runs. It stays inline where the matrices fit the registers. A `rare` one never does.
macro_rules! stage {
    (rare $storage:ty, $body:expr) => {
        <$storage>::apart(
            #[cfg_attr(not(debug_assertions), inline(always))]
            || $body,
        )
    };
    (usual $storage:ty, $body:expr) => {
        if const { <$storage>::IN_REGISTERS } { $body } else { stage!(rare $storage, $body) }
    };
}
pub(in crate::linalg) use stage;
