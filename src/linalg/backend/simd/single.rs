//! Single precision in the kernels that are written for double: each lane holds two `f32`, side by side.

use super::lanes::{Lanes, Quad};
use super::registers::{Registers, WideKernel};

/// Runs the kernel of a matrix product on such lanes. Both halves of a lane keep sums of their own.
pub(in crate::linalg) struct InSingle<K>(pub(in crate::linalg) K);

impl<K: WideKernel> WideKernel for InSingle<K> {
    #[inline(always)]
    fn run_wide<R: Registers>(self, registers: R) {
        self.0.run_wide(Single(registers));
    }
}

/// Only the operations of a product's tile are in single precision.
#[derive(Clone, Copy)]
struct Single<R>(R);

const fn twice(x: f32) -> f64 {
    f64::from_bits((x.to_bits() as u64) << 32 | x.to_bits() as u64)
}

impl<R: Registers> Registers for Single<R> {
    type Register = R::Register;
    type Lanes = R::Lanes;

    const SIGNS: [f64; 2] = [twice(1.0), twice(-1.0)];

    #[inline(always)]
    fn lanes(self) -> R::Lanes {
        self.0.lanes()
    }
    #[inline(always)]
    fn splat(self, x: f64) -> R::Register {
        self.0.splat(x)
    }
    #[inline(always)]
    fn add_product(self, sum: R::Register, x: R::Register, y: R::Register) -> R::Register {
        self.0.add_single_product(sum, x, y)
    }
    #[inline(always)]
    fn add_single_product(self, sum: R::Register, x: R::Register, y: R::Register) -> R::Register {
        self.0.add_single_product(sum, x, y)
    }
    #[inline(always)]
    fn add_narrow_product(self, sum: Quad, x: Quad, y: Quad) -> Quad {
        self.lanes().single_mul_add(x, y, sum)
    }
    fn fused_wide(self, a: R::Register, b: R::Register, c: R::Register) -> R::Register {
        self.0.fused_wide(a, b, c)
    }
    fn add_wide(self, a: R::Register, b: R::Register) -> R::Register {
        self.0.add_wide(a, b)
    }
    fn sub_wide(self, a: R::Register, b: R::Register) -> R::Register {
        self.0.sub_wide(a, b)
    }
    fn mul_wide(self, a: R::Register, b: R::Register) -> R::Register {
        self.0.mul_wide(a, b)
    }
    fn fold(self, x: R::Register) -> Quad {
        self.0.fold(x)
    }
}
