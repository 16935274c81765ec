//! Recycled buffers, so that the solvers can be written with values and still not allocate.

use std::cell::RefCell;

use bytemuck::zeroed_slice_box;

use crate::linalg::backend::simd::lanes::{LANES, Quad};

type Buffer = Box<[Quad]>;

/// The memory that a thread keeps between solves, in vectors: 64 MiB.
const RETAINED: usize = (64 << 20) / size_of::<Quad>();

/// A stack of free buffers.
#[derive(Clone, Debug)]
pub(crate) struct Pool {
    free: Vec<Buffer>,
    /// How many more vectors may be kept.
    room: usize,
}

thread_local! {
    static CURRENT: RefCell<Pool> = const { RefCell::new(Pool { free: Vec::new(), room: RETAINED }) };
}

impl Pool {
    /// A private pool of `count` buffers that each hold a matrix of up to `size` × `size`.
    pub(crate) fn reserved(count: usize, size: usize) -> Self {
        let quads = size.next_multiple_of(LANES) * size.div_ceil(LANES);
        // Registering a thread-local destructor may allocate, so do it now. In a destructor there may be no pool left.
        let _ = CURRENT.try_with(|_| ());
        Self { free: (0..count).map(|_| zeroed_slice_box(quads)).collect(), room: 0 }
    }

    /// Runs `work` with this pool in place of the thread's.
    pub(crate) fn lend<T>(&mut self, work: impl FnOnce() -> T) -> T {
        let mut swap = || CURRENT.try_with(|pool| std::mem::swap(&mut *pool.borrow_mut(), self)).ok();
        swap();
        let result = work();
        swap();
        result
    }

    #[inline(always)]
    fn pop(&mut self) -> Option<Buffer> {
        let buffer = self.free.pop()?;
        self.room += buffer.len();
        Some(buffer)
    }
}

/// A buffer from the thread's pool, which returns there.
#[derive(Debug)]
pub(crate) struct Pooled(pub(super) Buffer);

impl Pooled {
    /// At least `quads` vectors, with arbitrary contents.
    #[inline(always)]
    pub(super) fn recycled(quads: usize) -> Self {
        match CURRENT.try_with(|pool| pool.borrow_mut().pop()) {
            Ok(Some(buffer)) if buffer.len() >= quads => Self(buffer),
            _ => fresh(quads),
        }
    }
}

#[cold]
fn fresh(quads: usize) -> Pooled {
    Pooled(zeroed_slice_box(quads))
}

impl Drop for Pooled {
    #[inline]
    fn drop(&mut self) {
        // While the thread shuts down there is no pool, and the buffer is just freed.
        let _ = CURRENT.try_with(|pool| {
            let mut pool = pool.borrow_mut();
            if let Some(room) = pool.room.checked_sub(self.0.len()) {
                pool.room = room;
                pool.free.push(std::mem::take(&mut self.0));
            }
        });
    }
}
