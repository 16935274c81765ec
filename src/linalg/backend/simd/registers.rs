//! The widest registers, for the kernels that do the bulk of the arithmetic: two vectors each with
//! AVX-512, else one.

use bytemuck::Pod;

use super::lanes::{Kernel, Lanes, Quad, dispatch};

/// An instruction set whose registers hold whole vectors.
pub(crate) trait Registers: Copy {
    type Register: Pod;
    type Lanes: Lanes;
    /// The vectors in a register: one or two.
    const QUADS: usize = size_of::<Self::Register>() / size_of::<Quad>();
    /// The vectors in a row of the widest tile of a product.
    const STRIP: usize = 3 * Self::QUADS;

    fn lanes(self) -> Self::Lanes;
    fn splat(self, x: f64) -> Self::Register;
    /// sum + x · y, computed before any later load where registers are short.
    fn add_product(self, sum: Self::Register, x: Self::Register, y: Self::Register) -> Self::Register;
    /// a·b + c with a single rounding.
    fn fused_wide(self, a: Self::Register, b: Self::Register, c: Self::Register) -> Self::Register;
    fn add_wide(self, a: Self::Register, b: Self::Register) -> Self::Register;
    fn sub_wide(self, a: Self::Register, b: Self::Register) -> Self::Register;
    fn mul_wide(self, a: Self::Register, b: Self::Register) -> Self::Register;
    /// The sum of a register's vectors.
    fn fold(self, x: Self::Register) -> Quad;

    /// sum + x · y for half a register. Registers that wide are not short, so the order of loads is left free.
    #[inline(always)]
    fn add_narrow_product(self, sum: Quad, x: Quad, y: Quad) -> Quad {
        self.lanes().fused(x, y, sum)
    }
    /// A register from the first of these vectors.
    #[inline(always)]
    fn read(self, quads: &[Quad]) -> Self::Register {
        bytemuck::pod_read_unaligned(bytemuck::cast_slice(&quads[..Self::QUADS]))
    }
    /// Overwrites the first of these vectors.
    #[inline(always)]
    fn write(self, quads: &mut [Quad], x: Self::Register) {
        bytemuck::cast_slice_mut(&mut quads[..Self::QUADS]).copy_from_slice(bytemuck::bytes_of(&x));
    }
}

impl<L: Lanes> Registers for L {
    type Register = Quad;
    type Lanes = L;

    #[inline(always)]
    fn lanes(self) -> L {
        self
    }
    #[inline(always)]
    fn splat(self, x: f64) -> Quad {
        Quad::splat(x)
    }
    #[inline(always)]
    fn add_product(self, sum: Quad, x: Quad, y: Quad) -> Quad {
        self.pin(self.mul_add(x, y, sum))
    }
    #[inline(always)]
    fn fused_wide(self, a: Quad, b: Quad, c: Quad) -> Quad {
        self.fused(a, b, c)
    }
    #[inline(always)]
    fn add_wide(self, a: Quad, b: Quad) -> Quad {
        self.add(a, b)
    }
    #[inline(always)]
    fn sub_wide(self, a: Quad, b: Quad) -> Quad {
        self.sub(a, b)
    }
    #[inline(always)]
    fn mul_wide(self, a: Quad, b: Quad) -> Quad {
        self.mul(a, b)
    }
    #[inline(always)]
    fn read(self, quads: &[Quad]) -> Quad {
        quads[0]
    }
    #[inline(always)]
    fn write(self, quads: &mut [Quad], x: Quad) {
        quads[0] = x;
    }
    #[inline(always)]
    fn fold(self, x: Quad) -> Quad {
        x
    }
}

/// A [`Kernel`] that gains from wider registers. The same rule of inlining holds.
pub(crate) trait WideKernel {
    fn run_wide<R: Registers>(self, registers: R);
}

impl<K: WideKernel> Kernel for K {
    type Output = ();

    #[inline(always)]
    fn run<L: Lanes>(self, lanes: L) {
        self.run_wide(lanes);
    }
}

/// Runs a kernel on the widest registers of this processor.
#[inline(always)]
pub(in crate::linalg) fn dispatch_wide<K: WideKernel>(kernel: K) {
    dispatch_wide_or(kernel, dispatch);
}

/// Runs a kernel on registers of two vectors, or hands it to `narrow` if the processor has none.
#[inline(always)]
pub(in crate::linalg) fn dispatch_wide_or<K: WideKernel>(kernel: K, narrow: impl FnOnce(K)) {
    #[cfg(target_arch = "x86_64")]
    if let Some(simd) = pulp::x86::V4::try_new() {
        return simd.vectorize(avx512::Call(kernel, avx512::Avx512(simd)));
    }
    narrow(kernel);
}

#[cfg(target_arch = "x86_64")]
mod avx512 {
    use pulp::{
        f64x8,
        x86::{V3, V4},
    };

    use super::{Lanes, Quad, Registers, WideKernel};
    use crate::linalg::backend::simd::cast;

    #[derive(Clone, Copy)]
    pub(in crate::linalg) struct Avx512(pub(in crate::linalg) V4);

    pub(in crate::linalg) struct Call<K>(pub(in crate::linalg) K, pub(in crate::linalg) Avx512);

    impl<K: WideKernel> pulp::NullaryFnOnce for Call<K> {
        type Output = ();

        #[inline(always)]
        fn call(self) {
            self.0.run_wide(self.1);
        }
    }

    impl Registers for Avx512 {
        type Register = f64x8;
        type Lanes = V3;

        #[inline(always)]
        fn lanes(self) -> V3 {
            *self.0
        }
        #[inline(always)]
        fn splat(self, x: f64) -> f64x8 {
            self.0.splat_f64x8(x)
        }
        #[inline(always)]
        fn add_product(self, sum: f64x8, x: f64x8, y: f64x8) -> f64x8 {
            self.0.mul_add_f64x8(x, y, sum)
        }
        #[inline(always)]
        fn fused_wide(self, a: f64x8, b: f64x8, c: f64x8) -> f64x8 {
            self.0.mul_add_f64x8(a, b, c)
        }
        #[inline(always)]
        fn add_wide(self, a: f64x8, b: f64x8) -> f64x8 {
            self.0.add_f64x8(a, b)
        }
        #[inline(always)]
        fn sub_wide(self, a: f64x8, b: f64x8) -> f64x8 {
            self.0.sub_f64x8(a, b)
        }
        #[inline(always)]
        fn mul_wide(self, a: f64x8, b: f64x8) -> f64x8 {
            self.0.mul_f64x8(a, b)
        }
        #[inline(always)]
        fn fold(self, x: f64x8) -> Quad {
            let [low, high]: [Quad; 2] = cast(x);
            Lanes::add(*self.0, low, high)
        }
    }
}
