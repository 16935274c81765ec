//! Four lanes in one register, with AVX2 and FMA.

use std::arch::{
    asm,
    x86_64::{__m256d, _MM_HINT_T0, _MM_HINT_T1},
};

use pulp::{Simd, x86::V3};

use super::cast;
use super::lanes::{Kernel, Lanes, Quad};

#[target_feature(enable = "avx2,fma,bmi1,bmi2,lzcnt,popcnt")]
fn enabled<K: Kernel>(lanes: V3, kernel: K) -> K::Output {
    kernel.run(lanes)
}

#[inline]
#[target_feature(enable = "avx")]
fn barrier(mut x: __m256d) -> __m256d {
    // SAFETY: the template is a comment, so no instruction runs.
    unsafe { asm!("/* {0} */", inout(ymm_reg) x, options(nostack, preserves_flags)) };
    x
}

impl Lanes for V3 {
    const IS_NATIVE: bool = true;

    type Half = super::half::Half;

    #[inline(always)]
    unsafe fn assume_available() -> Self {
        // SAFETY: the caller vouches for the instructions.
        unsafe { Self::new_unchecked() }
    }
    #[inline(always)]
    fn call<K: Kernel>(self, kernel: K) -> K::Output {
        // SAFETY: a `V3` exists only on a processor with all these instructions.
        unsafe { enabled(self, kernel) }
    }
    #[inline(always)]
    fn prefetch<T>(self, address: *const T) {
        self.sse._mm_prefetch::<_MM_HINT_T0>(address.cast());
    }
    #[inline(always)]
    fn prefetch_far<T>(self, address: *const T) {
        self.sse._mm_prefetch::<_MM_HINT_T1>(address.cast());
    }
    #[inline(always)]
    fn pin(self, x: Quad) -> Quad {
        // SAFETY: a `V3` exists only on a processor with AVX.
        cast(unsafe { barrier(cast(x)) })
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
    fn max(self, a: Quad, b: Quad) -> Quad {
        cast(self.avx._mm256_max_pd(cast(a), cast(b)))
    }
    #[inline(always)]
    fn replace(self, x: Quad, lane: usize, value: f64) -> Quad {
        // Without the barrier, the compiler loads the other lanes piece by piece.
        let x = self.pin(x);
        self.splice(self.splice(x, lane, Quad::splat(value)), lane + 1, x)
    }
    #[inline(always)]
    fn load(self, entries: &[f64]) -> Quad {
        cast(self.partial_load_f64s(entries))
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
