//! Vector registers.

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "x86_64")]
mod half;
pub(in crate::linalg) mod lanes;
#[cfg(target_arch = "aarch64")]
mod neon;
pub(in crate::linalg) mod registers;

use bytemuck::Pod;

/// The same bits as another type. Casts through a pointer are checked in a debug build, which keeps a kernel's vectors
/// in memory and makes it many times slower.
#[inline(always)]
pub(super) fn cast<A: Pod, B: Pod>(from: A) -> B {
    #[repr(C)]
    union Bits<A: Copy, B: Copy> {
        from: A,
        to: B,
    }
    const { assert!(size_of::<A>() == size_of::<B>()) };
    // SAFETY: the sizes are equal, the source has no padding, and any bits are valid for the result.
    unsafe { Bits { from }.to }
}
