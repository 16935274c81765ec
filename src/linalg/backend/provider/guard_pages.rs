//! LAPACK's complex routines on buffers that end at an unreadable page, so that reading past one is a crash every time.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

use ndarray::{Array2, ShapeBuilder};
use num_complex::Complex64;

use super::lapack;

/// At least a page on every processor, and more than a column of any matrix below.
const GUARD: usize = 1 << 16;
/// Address space only: a page takes memory once it is written.
const ARENA: usize = 1 << 28;

thread_local! {
    /// The start of this thread's arena, and the bytes that are used. Nothing from it may leave the thread.
    static GUARDED: Cell<Option<(*mut u8, usize)>> = const { Cell::new(None) };
}

struct Guarding;

#[global_allocator]
static ALLOCATOR: Guarding = Guarding;

// SAFETY: a block is the system's, or else a fresh and aligned part of the arena that is never handed out again.
unsafe impl GlobalAlloc for Guarding {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        let room = layout.size().next_multiple_of(GUARD);
        // SAFETY: the caller's contract is the system's, and the block with its guard lies within the arena.
        unsafe {
            let Some((start, used)) = GUARDED.get() else { return System.alloc(layout) };
            let access = libc::PROT_READ | libc::PROT_WRITE;
            if used + room + GUARD > ARENA || libc::mprotect(start.add(used).cast(), room, access) != 0 {
                return std::ptr::null_mut();
            }
            GUARDED.set(Some((start, used + room + GUARD)));
            start.add(used + room - layout.pad_to_align().size())
        }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        if GUARDED.get().is_none_or(|(start, _)| block.addr().wrapping_sub(start.addr()) >= ARENA) {
            // SAFETY: it is not from the arena, so it is the system's.
            unsafe { System.dealloc(block, layout) }
        }
    }
}

/// The number that `work` gives, with all that it allocates in an arena.
fn guarded(work: impl FnOnce() -> f64) -> f64 {
    let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_NORESERVE;
    // SAFETY: a new mapping disturbs no other.
    let start = unsafe { libc::mmap(std::ptr::null_mut(), ARENA, libc::PROT_NONE, flags, -1, 0) };
    assert_ne!(start, libc::MAP_FAILED);
    GUARDED.set(Some((start.cast(), 0)));
    let result = work();
    GUARDED.set(None);
    // SAFETY: the callers below keep nothing that they allocate.
    unsafe { libc::munmap(start, ARENA) };
    result
}

#[test]
fn complex_factorisations_stay_within_their_buffers_and_keep_the_norm() {
    let squares = |matrix: &Array2<Complex64>| matrix.iter().map(Complex64::norm_sqr).sum::<f64>();
    let wave = |(i, j): (usize, usize)| Complex64::cis((i * i * 7 + j * j * 3 + i * j * 5 + i) as f64);
    for rows in (1..=14).chain([35, 78, 131]) {
        for columns in [rows, rows + 1, rows + 2, 2 * rows + 3] {
            let matrix = Array2::from_shape_fn((rows, columns).f(), wave);
            let mut norms =
                vec![guarded(|| lapack::svd(matrix.clone()).map_or(0.0, |svd| svd.1.pow2().sum()))];
            if rows == columns {
                norms.push(guarded(|| lapack::schur(matrix.clone()).map_or(0.0, |schur| squares(&schur.0))));
            }
            assert!(norms.iter().all(|norm| (norm / squares(&matrix) - 1.0).abs() < 1e-12));
        }
    }
}
