//! Two lanes of the four, for matrices of two columns. The others stay zero, and cost nothing.
//!
//! It saves the slow shuffles between the halves of an AVX register. NEON has none, and needs no such thing.

use std::arch::x86_64::__m128d;

use pulp::x86::V3;

use super::cast;
use super::lanes::{Kernel, LANES, Lanes, Quad};

#[derive(Clone, Copy)]
pub(crate) struct Half(pub(super) V3);

#[inline(always)]
fn low(x: Quad) -> __m128d {
    cast::<_, [__m128d; 2]>(x)[0]
}

#[inline(always)]
fn padded(x: __m128d) -> Quad {
    cast([x, cast([0.0_f64; 2])])
}

impl Lanes for Half {
    const IS_NATIVE: bool = true;

    type Half = Self;

    #[inline(always)]
    unsafe fn assume_available() -> Self {
        // SAFETY: the caller vouches for the instructions.
        Self(unsafe { V3::assume_available() })
    }
    #[inline(always)]
    fn call<K: Kernel>(self, kernel: K) -> K::Output {
        self.0.call(InHalves(kernel, self))
    }
    #[inline(always)]
    fn fused(self, a: Quad, b: Quad, c: Quad) -> Quad {
        padded(self.0.fma._mm_fmadd_pd(low(a), low(b), low(c)))
    }
    #[inline(always)]
    fn add(self, a: Quad, b: Quad) -> Quad {
        padded(self.0.sse2._mm_add_pd(low(a), low(b)))
    }
    #[inline(always)]
    fn sub(self, a: Quad, b: Quad) -> Quad {
        padded(self.0.sse2._mm_sub_pd(low(a), low(b)))
    }
    #[inline(always)]
    fn mul(self, a: Quad, b: Quad) -> Quad {
        padded(self.0.sse2._mm_mul_pd(low(a), low(b)))
    }
    #[inline(always)]
    fn abs(self, a: Quad) -> Quad {
        padded(self.0.sse2._mm_andnot_pd(cast([-0.0_f64; 2]), low(a)))
    }
    #[inline(always)]
    fn max(self, a: Quad, b: Quad) -> Quad {
        padded(self.0.sse2._mm_max_pd(low(a), low(b)))
    }
    #[inline(always)]
    fn sum(self, a: Quad) -> f64 {
        a.0[0] + a.0[1]
    }
    #[inline(always)]
    fn transpose(self, [a, b, ..]: [Quad; LANES]) -> [Quad; LANES] {
        let (sse2, a, b) = (self.0.sse2, low(a), low(b));
        [padded(sse2._mm_unpacklo_pd(a, b)), padded(sse2._mm_unpackhi_pd(a, b)), Quad::ZERO, Quad::ZERO]
    }
}

struct InHalves<K>(K, Half);

impl<K: Kernel> Kernel for InHalves<K> {
    type Output = K::Output;

    #[inline(always)]
    fn run<L: Lanes>(self, _: L) -> K::Output {
        self.0.run(self.1)
    }
}
