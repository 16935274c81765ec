//! Four lanes in two registers, with NEON. Its 32 registers hold the same tile as the 16 of AVX2.

use std::arch::aarch64::{float32x4_t, float64x2_t};

use pulp::aarch64::Neon;

use super::cast;
use super::lanes::{Kernel, Lanes, Quad};

#[inline(always)]
fn halves(x: Quad) -> [float64x2_t; 2] {
    cast(x)
}

/// Applies an instruction to both halves of its operands.
macro_rules! both {
    ($simd:ident . $instruction:ident ($($operand:expr),*)) => {
        cast([$simd.neon.$instruction($(halves($operand)[0]),*), $simd.neon.$instruction($(halves($operand)[1]),*)])
    };
}

impl Lanes for Neon {
    const IS_NATIVE: bool = true;

    type Half = Self;

    #[inline(always)]
    unsafe fn assume_available() -> Self {
        // SAFETY: the caller vouches for the instructions.
        unsafe { Self::new_unchecked() }
    }
    /// The compiler assumes NEON on this architecture, so no function needs to enable it.
    #[inline(never)]
    fn call<K: Kernel>(self, kernel: K) -> K::Output {
        kernel.run(self)
    }
    #[inline(always)]
    fn fused(self, a: Quad, b: Quad, c: Quad) -> Quad {
        both!(self.vfmaq_f64(c, a, b))
    }
    #[inline(always)]
    fn add(self, a: Quad, b: Quad) -> Quad {
        both!(self.vaddq_f64(a, b))
    }
    #[inline(always)]
    fn sub(self, a: Quad, b: Quad) -> Quad {
        both!(self.vsubq_f64(a, b))
    }
    #[inline(always)]
    fn mul(self, a: Quad, b: Quad) -> Quad {
        both!(self.vmulq_f64(a, b))
    }
    #[inline(always)]
    fn abs(self, a: Quad) -> Quad {
        both!(self.vabsq_f64(a))
    }
    #[inline(always)]
    fn transpose(self, [a, b, c, d]: [Quad; 4]) -> [Quad; 4] {
        let (a, b, c, d, neon) = (halves(a), halves(b), halves(c), halves(d), self.neon);
        let even = |k: usize| cast([neon.vzip1q_f64(a[k], b[k]), neon.vzip1q_f64(c[k], d[k])]);
        let odd = |k: usize| cast([neon.vzip2q_f64(a[k], b[k]), neon.vzip2q_f64(c[k], d[k])]);
        [even(0), odd(0), even(1), odd(1)]
    }
}
