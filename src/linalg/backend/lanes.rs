//! Four-lane vector arithmetic: AVX2 with FMA where the processor has it, else portable code.

use bytemuck::{Pod, Zeroable};

pub(super) const LANES: usize = 4;

/// The unit of storage: one aligned vector.
#[derive(Clone, Copy, Debug, Default, Pod, Zeroable)]
#[repr(C, align(32))]
pub(super) struct Quad(pub(super) [f64; LANES]);

/// An instruction set.
pub(super) trait Lanes: Copy {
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
}

impl Quad {
    pub(super) const ZERO: Self = Self([0.0; LANES]);

    #[inline(always)]
    pub(super) fn splat(x: f64) -> Self {
        Self([x; LANES])
    }

    #[inline(always)]
    pub(super) fn sum(self) -> f64 {
        (self.0[0] + self.0[2]) + (self.0[1] + self.0[3])
    }
}

/// A computation written once for every instruction set. `run` must be `#[inline(always)]`, as
/// must all it calls, so that it is compiled with the instructions chosen.
pub(super) trait Kernel {
    type Output;
    fn run<L: Lanes>(self, lanes: L) -> Self::Output;
}

/// Runs a kernel on the best instruction set of this processor.
#[inline(always)]
pub(super) fn dispatch<K: Kernel>(kernel: K) -> K::Output {
    #[cfg(target_arch = "x86_64")]
    if let Some(simd) = pulp::x86::V3::try_new() {
        return simd.vectorize(avx2::Call(kernel, simd));
    }
    portable(kernel)
}

#[inline(never)]
pub(super) fn portable<K: Kernel>(kernel: K) -> K::Output {
    kernel.run(Portable)
}

#[derive(Clone, Copy)]
struct Portable;

#[inline(always)]
fn each(lane: impl Fn(usize) -> f64) -> Quad {
    Quad([lane(0), lane(1), lane(2), lane(3)])
}

impl Lanes for Portable {
    #[inline(always)]
    fn mul_add(self, a: Quad, b: Quad, c: Quad) -> Quad {
        if cfg!(target_arch = "aarch64") { self.fused(a, b, c) } else { self.add(self.mul(a, b), c) }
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
}

#[cfg(target_arch = "x86_64")]
mod avx2 {
    use pulp::{cast, x86::V3};

    use super::{Kernel, Lanes, Quad};

    pub(super) struct Call<K>(pub(super) K, pub(super) V3);

    impl<K: Kernel> pulp::NullaryFnOnce for Call<K> {
        type Output = K::Output;

        #[inline(always)]
        fn call(self) -> K::Output {
            self.0.run(self.1)
        }
    }

    impl Lanes for V3 {
        #[inline(always)]
        fn mul_add(self, a: Quad, b: Quad, c: Quad) -> Quad {
            self.fused(a, b, c)
        }
        #[inline(always)]
        fn fused(self, a: Quad, b: Quad, c: Quad) -> Quad {
            cast(self.mul_add_f64x4(cast(a), cast(b), cast(c)))
        }
        #[inline(always)]
        fn add(self, a: Quad, b: Quad) -> Quad {
            cast(self.add_f64x4(cast(a), cast(b)))
        }
        #[inline(always)]
        fn sub(self, a: Quad, b: Quad) -> Quad {
            cast(self.sub_f64x4(cast(a), cast(b)))
        }
        #[inline(always)]
        fn mul(self, a: Quad, b: Quad) -> Quad {
            cast(self.mul_f64x4(cast(a), cast(b)))
        }
        #[inline(always)]
        fn abs(self, a: Quad) -> Quad {
            cast(self.abs_f64x4(cast(a)))
        }
        #[inline(always)]
        fn sums(self, [a, b, c, d]: [Quad; 4]) -> Quad {
            let ab = self.avx._mm256_hadd_pd(cast(a), cast(b));
            let cd = self.avx._mm256_hadd_pd(cast(c), cast(d));
            let low_halves = self.avx._mm256_permute2f128_pd::<0x20>(ab, cd);
            let high_halves = self.avx._mm256_permute2f128_pd::<0x31>(ab, cd);
            self.add(cast(low_halves), cast(high_halves))
        }
    }
}
