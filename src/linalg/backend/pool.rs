//! Recycled buffers, so that the solvers can be written with values and still not allocate.

use std::cell::RefCell;

use bytemuck::zeroed_slice_box;

use super::lanes::{LANES, Quad};

pub(super) type Buffer = Box<[Quad]>;

/// The memory that a thread keeps between solves, in vectors: 64 MiB.
const RETAINED: usize = (64 << 20) / size_of::<Quad>();

/// A stack of free buffers.
#[derive(Debug)]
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
        // Registering a thread-local destructor may allocate, so do it now.
        CURRENT.with(|_| ());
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

/// A buffer of at least `quads` vectors, with arbitrary contents.
#[inline(always)]
pub(super) fn take(quads: usize) -> Buffer {
    match CURRENT.try_with(|pool| pool.borrow_mut().pop()) {
        Ok(Some(buffer)) if buffer.len() >= quads => buffer,
        _ => fresh(quads),
    }
}

#[cold]
fn fresh(quads: usize) -> Buffer {
    zeroed_slice_box(quads)
}

#[inline(always)]
pub(super) fn give(buffer: Buffer) {
    // While the thread shuts down there is no pool, and the buffer is just freed.
    let _ = CURRENT.try_with(|pool| {
        let mut pool = pool.borrow_mut();
        if let Some(room) = pool.room.checked_sub(buffer.len()) {
            pool.room = room;
            pool.free.push(buffer);
        }
    });
}
