//! Four-lane vector arithmetic: AVX2 with FMA or NEON where the processor has it, else portable code.

use bytemuck::{Pod, Zeroable};

use crate::linalg::backend::scalars::fused_multiply_add;

pub(in crate::linalg) const LANES: usize = 4;

/// The unit of storage: one aligned vector.
#[derive(Clone, Copy, Debug, Default, Pod, Zeroable)]
#[repr(C, align(32))]
pub(crate) struct Quad(pub(in crate::linalg) [f64; LANES]);

/// A one in a given lane.
pub(in crate::linalg) const ONLY: [Quad; LANES] =
    [Quad([1., 0., 0., 0.]), Quad([0., 1., 0., 0.]), Quad([0., 0., 1., 0.]), Quad([0., 0., 0., 1.])];

/// An instruction set.
pub(crate) trait Lanes: Copy + Send {
    /// Whether these are vector instructions with a fused multiply-add, and not portable code.
    const IS_NATIVE: bool;

    /// The best way to run these instructions on vectors whose last two lanes are zero.
    type Half: Lanes;

    /// # Safety
    /// The processor must have these instructions.
    unsafe fn assume_available() -> Self;
    /// Runs a kernel in a function of its own.
    fn call<K: Kernel>(self, kernel: K) -> K::Output;
    /// a·b + c with a single rounding, whatever that costs.
    fn fused(self, a: Quad, b: Quad, c: Quad) -> Quad;
    fn add(self, a: Quad, b: Quad) -> Quad;
    fn sub(self, a: Quad, b: Quad) -> Quad;
    fn mul(self, a: Quad, b: Quad) -> Quad;
    fn abs(self, a: Quad) -> Quad;
    fn transpose(self, rows: [Quad; LANES]) -> [Quad; LANES];

    /// Returns `x`, and has it computed before any later load. A loop that needs all sixteen
    /// registers spills, at half its speed, if the compiler moves a load up.
    #[inline(always)]
    fn pin(self, x: Quad) -> Quad {
        x
    }
    /// Asks for a cache line ahead of its use. Any address will do.
    #[inline(always)]
    fn prefetch<T>(self, _: *const T) {}
    /// The same for a later use, so not into the first-level cache.
    #[inline(always)]
    fn prefetch_far<T>(self, _: *const T) {}
    /// a·b + c, fused where that is fast.
    #[inline(always)]
    fn mul_add(self, a: Quad, b: Quad, c: Quad) -> Quad {
        if Self::IS_NATIVE { self.fused(a, b, c) } else { self.add(self.mul(a, b), c) }
    }
    /// The larger in each lane, and `b` where `a` is NaN.
    #[inline(always)]
    fn max(self, a: Quad, b: Quad) -> Quad {
        each(|i| if a.0[i] > b.0[i] { a.0[i] } else { b.0[i] })
    }
    #[inline(always)]
    fn sum(self, a: Quad) -> f64 {
        a.sum()
    }
    /// The sum of the lanes of each of four vectors.
    #[inline(always)]
    fn sums(self, rows: [Quad; LANES]) -> Quad {
        let [a, b, c, d] = self.transpose(rows);
        self.add(self.add(a, c), self.add(b, d))
    }
    /// The first `count` lanes of `head`, and the rest of `tail`.
    #[inline(always)]
    fn splice(self, head: Quad, count: usize, tail: Quad) -> Quad {
        each(|i| if i < count { head.0[i] } else { tail.0[i] })
    }
    /// `x` with `value` in one lane.
    #[inline(always)]
    fn replace(self, x: Quad, lane: usize, value: f64) -> Quad {
        each(|i| if i == lane { value } else { x.0[i] })
    }
    /// The first four entries, with zeros for any that are missing.
    #[inline(always)]
    fn load(self, entries: &[f64]) -> Quad {
        each(|i| entries.get(i).copied().unwrap_or(0.0))
    }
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
    /// Whether it is one simple pass, which for up to eight states takes little longer than a call.
    const IS_SHORT: bool = false;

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
pub(crate) struct Portable;

/// `array::map` is not reliably inlined, and this is.
#[inline(always)]
pub(in crate::linalg) fn each(lane: impl Fn(usize) -> f64) -> Quad {
    Quad([lane(0), lane(1), lane(2), lane(3)])
}

impl Lanes for Portable {
    const IS_NATIVE: bool = false;

    type Half = Self;

    #[inline(always)]
    unsafe fn assume_available() -> Self {
        Self
    }
    #[inline(always)]
    fn call<K: Kernel>(self, kernel: K) -> K::Output {
        portable(kernel)
    }
    /// It is four calls anyway.
    #[inline(never)]
    fn fused(self, a: Quad, b: Quad, c: Quad) -> Quad {
        each(|i| fused_multiply_add(a.0[i], b.0[i], c.0[i]))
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
    fn transpose(self, rows: [Quad; LANES]) -> [Quad; LANES] {
        [0, 1, 2, 3].map(|j| each(|i| rows[i].0[j]))
    }
}
