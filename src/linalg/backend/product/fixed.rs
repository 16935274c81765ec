//! The product of matrices of a fixed size, whose sums stay in registers.

use std::marker::PhantomData;

use super::operands::{Left, Update};
use crate::linalg::backend::matrix::Storage;
use crate::linalg::backend::matrix::transpose::{mirrored, read_tile, write_tile};
use crate::linalg::backend::simd::lanes::{LANES, Lanes, Quad};
use crate::linalg::backend::simd::registers::{Registers, WideKernel};

/// The sums that fit the registers, beside a row of the right factor and an entry of the left.
const SUMS: usize = 12;
/// The vectors in a row of the largest fixed size.
pub(in crate::linalg) const WIDEST_FIXED: usize = 3;

/// target ← target ± left · right.
pub(super) struct FixedProduct<'a, S: Storage> {
    pub(super) left: Left<'a>,
    pub(super) right: &'a [Quad],
    pub(super) target: &'a mut [Quad],
    pub(super) update: Update,
    /// Whether the result is symmetric, so that tiles below the diagonal may be copied.
    pub(super) symmetric: bool,
    pub(super) storage: PhantomData<S>,
}

/// `height` rows of the target from the `first` on, without their first `start` vectors.
#[derive(Clone, Copy)]
struct RowBlock {
    /// From one row of the left factor to the next, and from one column.
    steps: [usize; 2],
    first: usize,
    height: usize,
    start: usize,
}

/// The sums of a block: whole registers, and for each row the vector that those may leave over.
struct BlockSums<R: Registers> {
    whole: [R::Register; SUMS],
    odd: [Quad; LANES],
}

impl<S: Storage> WideKernel for FixedProduct<'_, S> {
    #[inline(always)]
    fn run_wide<R: Registers>(self, registers: R) {
        let stride = Self::WIDTH * LANES;
        // Constant lengths, so that no loop checks a bound.
        let (left, right) = (
            Left { entries: &self.left.entries[..S::SIDE * stride], ..self.left },
            &self.right[..S::SIDE * Self::WIDTH],
        );
        let mut product = Self { left, right, target: &mut self.target[..S::SIDE * Self::WIDTH], ..self };
        // Only the widest size saves more than the copies cost. Each arm has constant steps.
        let skips = S::SIDE == WIDEST_FIXED * LANES && product.symmetric;
        match (product.left.depth_step == 1, skips) {
            (true, false) => product.blocks(registers, [stride, 1], false),
            (false, false) => product.blocks(registers, [1, stride], false),
            (true, true) => product.blocks(registers, [stride, 1], true),
            (false, true) => product.blocks(registers, [1, stride], true),
        }
        if skips {
            for (i, j) in [(0, 1), (0, 2), (1, 2)] {
                let tile = registers.lanes().transpose(read_tile(product.target, WIDEST_FIXED, i, j));
                write_tile(product.target, WIDEST_FIXED, j, i, tile);
            }
            // All of the triangle or none. A skew rounding that was left here would be magnified by the next product,
            // whose copies would then make it a symmetric error, to be magnified again.
            for i in 0..WIDEST_FIXED {
                let tile = mirrored(registers.lanes(), read_tile(product.target, WIDEST_FIXED, i, i));
                write_tile(product.target, WIDEST_FIXED, i, i, tile);
            }
        }
    }
}

impl<S: Storage> FixedProduct<'_, S> {
    const WIDTH: usize = S::SIDE.div_ceil(LANES);

    #[inline(always)]
    fn blocks<R: Registers>(&mut self, registers: R, steps: [usize; 2], skips: bool) {
        if S::SIDE * Self::WIDTH.div_ceil(R::QUADS) <= SUMS {
            return self.compute(registers, RowBlock { steps, first: 0, height: S::SIDE, start: 0 });
        }
        let tile = |index: usize| RowBlock {
            steps,
            first: index * LANES,
            height: LANES,
            start: if skips { index } else { 0 },
        };
        // Written out, so that each has constant bounds.
        self.compute(registers, tile(0));
        self.compute(registers, tile(1));
        if S::SIDE > 2 * LANES {
            self.compute(registers, tile(2));
        }
    }

    /// The registers in a row of a block, and whether its last vector is left over.
    #[inline(always)]
    fn split<R: Registers>(block: RowBlock) -> (usize, bool) {
        let vectors = Self::WIDTH - block.start;
        (vectors / R::QUADS, !vectors.is_multiple_of(R::QUADS))
    }

    /// Adds term `k`, or starts with it.
    #[inline(always)]
    fn step<R: Registers>(
        &self,
        registers: R,
        block: RowBlock,
        sums: &mut BlockSums<R>,
        k: usize,
        starts: bool,
    ) {
        let (RowBlock { steps, first, height, start }, (count, is_odd)) = (block, Self::split::<R>(block));
        let (lanes, terms) = (registers.lanes(), &self.right[k * Self::WIDTH..][..Self::WIDTH]);
        let mut row = [registers.splat(0.0); WIDEST_FIXED];
        for j in 0..count {
            row[j] = registers.read(&terms[start + j * R::QUADS..]);
        }
        for i in 0..height {
            let factor = self.left.entries[(first + i) * steps[0] + k * steps[1]];
            for (j, &term) in row[..count].iter().enumerate() {
                let (sum, factor) = (&mut sums.whole[i * count + j], registers.splat(factor));
                *sum = match (S::IN_REGISTERS, starts) {
                    (true, true) => registers.mul_wide(factor, term),
                    (true, false) => registers.fused_wide(factor, term, *sum),
                    (false, _) => registers.add_product(*sum, factor, term),
                };
            }
            if is_odd {
                sums.odd[i] = lanes.fused(Quad::splat(factor), terms[Self::WIDTH - 1], sums.odd[i]);
            }
        }
    }

    #[inline(always)]
    fn compute<R: Registers>(&mut self, registers: R, block: RowBlock) {
        let mut sums = BlockSums::<R> { whole: [registers.splat(0.0); SUMS], odd: [Quad::ZERO; LANES] };
        let depth = if block.first < self.left.rows { self.left.depth.min(S::SIDE) } else { 0 };
        // In registers, multiplying the padding is quicker than asking where it starts.
        if S::IN_REGISTERS || depth == S::SIDE {
            for k in 0..S::SIDE {
                self.step(registers, block, &mut sums, k, k == 0);
            }
        } else {
            for k in 0..depth {
                self.step(registers, block, &mut sums, k, false);
            }
        }
        // Each arm has its own loop.
        match self.update {
            Update::Set => self.finish(registers, block, &sums, None),
            update => {
                self.finish(registers, block, &sums, Some(if update == Update::Add { 1.0 } else { -1.0 }))
            }
        }
    }

    #[inline(always)]
    fn finish<R: Registers>(
        &mut self,
        registers: R,
        block: RowBlock,
        sums: &BlockSums<R>,
        sign: Option<f64>,
    ) {
        let (count, is_odd) = Self::split::<R>(block);
        for i in 0..block.height {
            let row = &mut self.target[(block.first + i) * Self::WIDTH..][..Self::WIDTH];
            for j in 0..count {
                store(registers, &mut row[block.start + j * R::QUADS..], sums.whole[i * count + j], sign);
            }
            if is_odd {
                store(registers.lanes(), &mut row[Self::WIDTH - 1..], sums.odd[i], sign);
            }
        }
    }
}

/// Sets the first vectors of `target` to a sum, or adds it with a sign.
#[inline(always)]
fn store<R: Registers>(registers: R, target: &mut [Quad], sum: R::Register, sign: Option<f64>) {
    let value = match sign {
        Some(sign) => registers.fused_wide(registers.splat(sign), sum, registers.read(target)),
        None => sum,
    };
    registers.write(target, value);
}
