//! Four-lane vector arithmetic: AVX2 with FMA where the processor has it, else portable code.

use bytemuck::{Pod, Zeroable};

pub(super) const LANES: usize = 4;

/// The unit of storage: one aligned vector.
#[derive(Clone, Copy, Debug, Default, Pod, Zeroable)]
#[repr(C, align(32))]
pub(crate) struct Quad(pub(super) [f64; LANES]);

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
pub(crate) trait Kernel {
    type Output;
    fn run<L: Lanes>(self, lanes: L) -> Self::Output;
}

/// Runs a kernel on the best instruction set of this processor.
#[inline(always)]
pub(super) fn dispatch<K: Kernel>(kernel: K) -> K::Output {
    #[cfg(target_arch = "x86_64")]
    if let Some(simd) = pulp::x86::V3::try_new() {
        return simd.call(kernel);
    }
    portable(kernel)
}

#[inline(never)]
pub(super) fn portable<K: Kernel>(kernel: K) -> K::Output {
    kernel.run(Portable)
}

#[derive(Clone, Copy)]
pub(super) struct Portable;

/// `array::map` is not reliably inlined, and this is.
#[inline(always)]
pub(super) fn each(lane: impl Fn(usize) -> f64) -> Quad {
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
    #[inline(always)]
    fn transpose(self, rows: [Quad; LANES]) -> [Quad; LANES] {
        [0, 1, 2, 3].map(|j| each(|i| rows[i].0[j]))
    }
    #[inline(always)]
    fn splice(self, head: Quad, count: usize, tail: Quad) -> Quad {
        each(|i| if i < count { head.0[i] } else { tail.0[i] })
    }
}

#[cfg(target_arch = "x86_64")]
mod avx2 {
    use std::arch::{
        asm,
        x86_64::{__m256d, _MM_HINT_T0},
    };

    use pulp::{cast, x86::V3};

    use super::{Kernel, Lanes, Quad};

    struct Call<K>(K, V3);

    impl<K: Kernel> pulp::NullaryFnOnce for Call<K> {
        type Output = K::Output;

        #[inline(always)]
        fn call(self) -> K::Output {
            self.0.run(self.1)
        }
    }

    #[inline]
    #[target_feature(enable = "avx")]
    fn barrier(mut x: __m256d) -> __m256d {
        // SAFETY: the template is a comment, so no instruction runs.
        unsafe { asm!("/* {0} */", inout(ymm_reg) x, options(nostack, preserves_flags)) };
        x
    }

    impl Lanes for V3 {
        #[inline(always)]
        unsafe fn assume_available() -> Self {
            // SAFETY: the caller vouches for the instructions.
            unsafe { Self::new_unchecked() }
        }
        #[inline(always)]
        fn call<K: Kernel>(self, kernel: K) -> K::Output {
            self.vectorize(Call(kernel, self))
        }
        #[inline(always)]
        fn prefetch<T>(self, address: *const T) {
            self.sse._mm_prefetch::<_MM_HINT_T0>(address.cast());
        }
        #[inline(always)]
        fn pin(self, x: Quad) -> Quad {
            // SAFETY: a `V3` exists only on a processor with AVX.
            cast(unsafe { barrier(cast(x)) })
        }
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
        #[inline(always)]
        fn transpose(self, [a, b, c, d]: [Quad; 4]) -> [Quad; 4] {
            let avx = self.avx;
            let (ab_even, ab_odd) =
                (avx._mm256_unpacklo_pd(cast(a), cast(b)), avx._mm256_unpackhi_pd(cast(a), cast(b)));
            let (cd_even, cd_odd) =
                (avx._mm256_unpacklo_pd(cast(c), cast(d)), avx._mm256_unpackhi_pd(cast(c), cast(d)));
            [
                cast(avx._mm256_permute2f128_pd::<0x20>(ab_even, cd_even)),
                cast(avx._mm256_permute2f128_pd::<0x20>(ab_odd, cd_odd)),
                cast(avx._mm256_permute2f128_pd::<0x31>(ab_even, cd_even)),
                cast(avx._mm256_permute2f128_pd::<0x31>(ab_odd, cd_odd)),
            ]
        }
        #[inline(always)]
        fn splice(self, head: Quad, count: usize, tail: Quad) -> Quad {
            // The blend takes the second operand where the sign bit is set.
            let signs = self.sub(Quad([0.5, 1.5, 2.5, 3.5]), Quad::splat(count as f64));
            cast(self.avx._mm256_blendv_pd(cast(tail), cast(head), cast(signs)))
        }
    }
}
