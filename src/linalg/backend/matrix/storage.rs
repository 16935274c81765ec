//! Where a matrix keeps its entries: in a recycled buffer, or in place if they fit one tile.
//!
//! A solve of up to four states is all overhead in a buffer. In place, the same source compiles to
//! one function for each instruction set, with constant loop bounds and no calls.

use std::marker::PhantomData;

use super::pool::Pooled;
use crate::linalg::backend::simd::lanes::{Kernel, LANES, Lanes, Quad, dispatch};

/// The fast path of code that is generic over this must be `inline(always)`, as a [`Kernel`] must, except
/// in a debug build.
pub(crate) trait Storage: Sized {
    /// Whether every matrix is a single tile of four rows and columns.
    const ONE_TILE: bool;

    /// Room for at least `quads` vectors, with arbitrary contents.
    fn take(quads: usize) -> Self;
    fn quads(&self) -> &[Quad];
    fn quads_mut(&mut self) -> &mut [Quad];
    fn into_pooled(self) -> Pooled;
    /// Runs a kernel on the best instruction set of this processor.
    fn dispatch<K: Kernel>(kernel: K) -> K::Output;
}

impl Storage for Pooled {
    const ONE_TILE: bool = false;

    #[inline(always)]
    fn take(quads: usize) -> Self {
        Self::recycled(quads)
    }
    #[inline(always)]
    fn quads(&self) -> &[Quad] {
        &self.0
    }
    #[inline(always)]
    fn quads_mut(&mut self) -> &mut [Quad] {
        &mut self.0
    }
    #[inline(always)]
    fn into_pooled(self) -> Self {
        self
    }
    #[inline(always)]
    fn dispatch<K: Kernel>(kernel: K) -> K::Output {
        dispatch(kernel)
    }
}

/// A computation written once for every storage.
pub(crate) trait Job {
    type Output;

    /// The most rows or columns of any of its matrices.
    fn size(&self) -> usize;
    fn run<S: Storage>(self) -> Self::Output;
}

/// Runs a job in the fastest storage that holds its matrices.
pub(crate) fn in_best_storage<J: Job>(job: J) -> J::Output {
    if job.size() <= LANES { dispatch(InOneTile(job)) } else { in_pool(job) }
}

/// Apart, so that a small solve does not pay for this stack frame.
#[inline(never)]
fn in_pool<J: Job>(job: J) -> J::Output {
    job.run::<Pooled>()
}

pub(in crate::linalg) struct InOneTile<J>(pub(in crate::linalg) J);

impl<J: Job> Kernel for InOneTile<J> {
    type Output = J::Output;

    #[inline(always)]
    fn run<L: Lanes>(self, _: L) -> J::Output {
        self.0.run::<OneTile<L>>()
    }
}

/// Private, so that only [`InOneTile`] can choose `L`.
struct OneTile<L>([Quad; LANES], PhantomData<L>);

impl<L: Lanes> Storage for OneTile<L> {
    const ONE_TILE: bool = true;

    #[inline(always)]
    fn take(quads: usize) -> Self {
        debug_assert!(quads <= LANES);
        Self([Quad::ZERO; LANES], PhantomData)
    }
    #[inline(always)]
    fn quads(&self) -> &[Quad] {
        &self.0
    }
    #[inline(always)]
    fn quads_mut(&mut self) -> &mut [Quad] {
        &mut self.0
    }
    #[inline(always)]
    fn into_pooled(self) -> Pooled {
        let mut pooled = Pooled::take(LANES);
        pooled.quads_mut()[..LANES].copy_from_slice(&self.0);
        pooled
    }
    #[inline(always)]
    fn dispatch<K: Kernel>(kernel: K) -> K::Output {
        // SAFETY: this type is named only in `InOneTile::run`, whose argument proves that the processor
        // has these instructions.
        let lanes = unsafe { L::assume_available() };
        // A debug build does not inline the job, so each kernel must enable the instructions itself.
        if cfg!(debug_assertions) { lanes.call(kernel) } else { kernel.run(lanes) }
    }
}
