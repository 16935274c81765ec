//! Four-lane vector arithmetic: AVX2 with FMA or NEON where the processor has it, else portable code.

use bytemuck::{Pod, Zeroable};

pub(in crate::linalg) const LANES: usize = 4;

/// The unit of storage: one aligned vector.
#[derive(Clone, Copy, Debug, Default, Pod, Zeroable)]
#[repr(C, align(32))]
pub(crate) struct Quad(pub(in crate::linalg) [f64; LANES]);

/// An instruction set.
pub(crate) trait Lanes: Copy {
    /// # Safety
    /// The processor must have these instructions.
    unsafe fn assume_available() -> Self;
    /// Runs a kernel in a function of its own.
    fn call<K: Kernel>(self, kernel: K) -> K::Output;
    /// Returns `x`, and has it computed before any later load. A loop that needs all sixteen
    /// registers spills, at half its speed, if the compiler moves a load up.
    fn pin(self, x: Quad) -> Quad;
    /// Asks for a cache line ahead of its use. Any address will do.
    fn prefetch<T>(self, address: *const T);
    /// a·b + c, fused where that is fast.
    fn mul_add(self, a: Quad, b: Quad, c: Quad) -> Quad;
    /// a·b + c with a single rounding, whatever that costs.
    fn fused(self, a: Quad, b: Quad, c: Quad) -> Quad;
    fn add(self, a: Quad, b: Quad) -> Quad;
    fn sub(self, a: Quad, b: Quad) -> Quad;
    fn mul(self, a: Quad, b: Quad) -> Quad;
    fn abs(self, a: Quad) -> Quad;
    /// The sum of the lanes of each of four vectors.
    fn sums(self, rows: [Quad; LANES]) -> Quad;
    fn transpose(self, rows: [Quad; LANES]) -> [Quad; LANES];
    /// The first `count` lanes of `head`, and the rest of `tail`.
    fn splice(self, head: Quad, count: usize, tail: Quad) -> Quad;
}

impl Quad {
    pub(in crate::linalg) const ZERO: Self = Self([0.0; LANES]);

    #[inline(always)]
    pub(in crate::linalg) fn splat(x: f64) -> Self {
        Self([x; LANES])
    }

    #[inline(always)]
    pub(in crate::linalg) fn sum(self) -> f64 {
        (self.0[0] + self.0[2]) + (self.0[1] + self.0[3])
    }
}

/// A computation written once for every instruction set. `run` must be `#[inline(always)]`, as
/// must all it calls, so that it is compiled with the instructions chosen.
pub(crate) trait Kernel {
    type Output;
    fn run<L: Lanes>(self, lanes: L) -> Self::Output;
}

/// Runs a kernel on the best instruction set of this processor.
#[inline(always)]
pub(in crate::linalg) fn dispatch<K: Kernel>(kernel: K) -> K::Output {
    #[cfg(target_arch = "x86_64")]
    if let Some(simd) = pulp::x86::V3::try_new() {
        return simd.call(kernel);
    }
    #[cfg(target_arch = "aarch64")]
    if let Some(simd) = pulp::aarch64::Neon::try_new() {
        return simd.call(kernel);
    }
    portable(kernel)
}

#[inline(never)]
pub(in crate::linalg) fn portable<K: Kernel>(kernel: K) -> K::Output {
    kernel.run(Portable)
}

#[derive(Clone, Copy)]
pub(in crate::linalg) struct Portable;

/// `array::map` is not reliably inlined, and this is.
#[inline(always)]
pub(in crate::linalg) fn each(lane: impl Fn(usize) -> f64) -> Quad {
    Quad([lane(0), lane(1), lane(2), lane(3)])
}

impl Lanes for Portable {
    #[inline(always)]
    unsafe fn assume_available() -> Self {
        Self
    }
    #[inline(always)]
    fn call<K: Kernel>(self, kernel: K) -> K::Output {
        portable(kernel)
    }
    #[inline(always)]
    fn prefetch<T>(self, _: *const T) {}
    #[inline(always)]
    fn pin(self, x: Quad) -> Quad {
        x
    }
    #[inline(always)]
    fn mul_add(self, a: Quad, b: Quad, c: Quad) -> Quad {
        self.add(self.mul(a, b), c)
    }
    #[inline(always)]
    fn fused(self, a: Quad, b: Quad, c: Quad) -> Quad {
        each(|i| a.0[i].mul_add(b.0[i], c.0[i]))
    }
    #[inline(always)]
    fn add(self, a: Quad, b: Quad) -> Quad {
        each(|i| a.0[i] + b.0[i])
    }
    #[inline(always)]
    fn sub(self, a: Quad, b: Quad) -> Quad {
        each(|i| a.0[i] - b.0[i])
    }
    #[inline(always)]
    fn mul(self, a: Quad, b: Quad) -> Quad {
        each(|i| a.0[i] * b.0[i])
    }
    #[inline(always)]
    fn abs(self, a: Quad) -> Quad {
        each(|i| a.0[i].abs())
    }
    #[inline(always)]
    fn sums(self, rows: [Quad; LANES]) -> Quad {
        each(|i| rows[i].sum())
    }
    #[inline(always)]
    fn transpose(self, rows: [Quad; LANES]) -> [Quad; LANES] {
        [0, 1, 2, 3].map(|j| each(|i| rows[i].0[j]))
    }
    #[inline(always)]
    fn splice(self, head: Quad, count: usize, tail: Quad) -> Quad {
        each(|i| if i < count { head.0[i] } else { tail.0[i] })
    }
}
