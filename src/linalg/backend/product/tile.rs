//! The innermost kernel of a matrix product: a tile of four rows by up to four registers.

use std::ops::Range;

use bytemuck::Zeroable;

use super::operands::Update;
use crate::linalg::backend::simd::lanes::{LANES, Lanes, Quad};
use crate::linalg::backend::simd::registers::Registers;

/// The vectors in a row of the widest packed tile of any instruction set.
const WIDEST: usize = 6;

/// One tile of the target: four rows of `width` vectors, `stride` vectors apart.
#[derive(Clone, Copy)]
pub(in crate::linalg) struct Tile {
    pub(in crate::linalg) left: *const f64,
    pub(in crate::linalg) row_step: usize,
    pub(in crate::linalg) depth_step: usize,
    pub(in crate::linalg) depth: usize,
    pub(in crate::linalg) right: *const Quad,
    pub(in crate::linalg) right_stride: usize,
    pub(in crate::linalg) target: *mut Quad,
    pub(in crate::linalg) width: usize,
    pub(in crate::linalg) stride: usize,
    pub(in crate::linalg) update: Update,
}

/// Four rows and columns on the diagonal of a triangle.
pub(in crate::linalg) struct Corner {
    /// Its rows, of which only the entries off the diagonal are read.
    pub(in crate::linalg) negated: [Quad; LANES],
    /// Of its diagonal.
    pub(in crate::linalg) reciprocals: Quad,
    pub(in crate::linalg) is_upper: bool,
}

/// A row of a tile in registers: whole ones, and the last vector if it fills only half of one.
type Row<R> = ([<R as Registers>::Register; 4], Quad);

/// A register at any address. Unlike `read_unaligned`, it does not go through memory in a debug build.
#[repr(C, packed)]
struct Unaligned<T>(T);

impl Tile {
    /// # Safety
    /// `WIDTH` vectors must be readable at `address`.
    #[inline(always)]
    unsafe fn load<R: Registers, const WIDTH: usize>(address: *const Quad) -> Row<R> {
        let mut row: Row<R> = Zeroable::zeroed();
        for (j, register) in row.0[..WIDTH / R::QUADS].iter_mut().enumerate() {
            // SAFETY: the register lies within the vectors, and any bytes are valid for it.
            *register = unsafe { address.add(j * R::QUADS).cast::<Unaligned<R::Register>>().read().0 };
        }
        if !WIDTH.is_multiple_of(R::QUADS) {
            // SAFETY: this is the last of the vectors.
            row.1 = unsafe { *address.add(WIDTH - 1) };
        }
        row
    }

    /// # Safety
    /// `WIDTH` vectors must be writable at `address`.
    #[inline(always)]
    unsafe fn store<R: Registers, const WIDTH: usize>(address: *mut Quad, row: &Row<R>) {
        for (j, &register) in row.0[..WIDTH / R::QUADS].iter().enumerate() {
            // SAFETY: the register lies within the vectors.
            unsafe { address.add(j * R::QUADS).cast::<Unaligned<_>>().write(Unaligned(register)) };
        }
        if !WIDTH.is_multiple_of(R::QUADS) {
            // SAFETY: this is the last of the vectors.
            unsafe { *address.add(WIDTH - 1) = row.1 };
        }
    }

    #[inline(always)]
    fn add_multiple<R: Registers, const WIDTH: usize>(
        registers: R,
        sum: &mut Row<R>,
        factor: f64,
        x: &Row<R>,
    ) {
        for j in 0..WIDTH / R::QUADS {
            sum.0[j] = registers.add_product(sum.0[j], registers.splat(factor), x.0[j]);
        }
        if !WIDTH.is_multiple_of(R::QUADS) {
            sum.1 = registers.add_narrow_product(sum.1, Quad::splat(factor), x.1);
        }
    }

    /// # Safety
    /// As for `compute_width`, and k < `depth`.
    #[inline(always)]
    unsafe fn step<R: Registers, const WIDTH: usize>(
        self,
        registers: R,
        k: usize,
        sums: &mut [Row<R>; LANES],
    ) {
        // SAFETY: k < depth, and the row is `WIDTH` vectors long.
        let right = unsafe { Self::load::<R, WIDTH>(self.right.add(k * self.right_stride)) };
        for (i, sum) in sums.iter_mut().enumerate() {
            // SAFETY: i < 4 and k < depth.
            let factor = unsafe { *self.left.add(i * self.row_step + k * self.depth_step) };
            Self::add_multiple::<R, WIDTH>(registers, sum, factor, &right);
        }
    }

    /// # Safety
    /// As for `compute`, and `WIDTH` is the width.
    #[inline(always)]
    unsafe fn compute_width<R: Registers, const WIDTH: usize, const UNROLL: usize>(
        self,
        registers: R,
        corner: Option<&Corner>,
    ) {
        let mut sums: [Row<R>; LANES] = Zeroable::zeroed();
        for group in 0..self.depth / UNROLL {
            for k in 0..UNROLL {
                // SAFETY: the step is below the depth.
                unsafe { self.step::<R, WIDTH>(registers, group * UNROLL + k, &mut sums) };
            }
        }
        for k in self.depth / UNROLL * UNROLL..self.depth {
            // SAFETY: the step is below the depth.
            unsafe { self.step::<R, WIDTH>(registers, k, &mut sums) };
        }
        let sign = if self.update == Update::Subtract { -1.0 } else { 1.0 };
        for (i, sum) in sums.iter_mut().enumerate() {
            // SAFETY: i < 4, and the row is `WIDTH` vectors long.
            unsafe {
                let target = self.target.add(i * self.stride);
                if self.update != Update::Set {
                    let product = std::mem::replace(sum, Self::load::<R, WIDTH>(target));
                    Self::add_multiple::<R, WIDTH>(registers, sum, sign, &product);
                }
                if corner.is_none() {
                    Self::store::<R, WIDTH>(target, sum);
                }
            }
        }
        if let Some(corner) = corner {
            // SAFETY: as above. Each arm has a constant order.
            unsafe {
                if corner.is_upper {
                    self.substitute::<R, WIDTH>(registers, corner, [3, 2, 1, 0], sums);
                } else {
                    self.substitute::<R, WIDTH>(registers, corner, [0, 1, 2, 3], sums);
                }
            }
        }
    }

    /// Solves with a corner for these `rows`, in the given order, and stores the solution.
    ///
    /// # Safety
    /// As for `compute_width`.
    #[inline(always)]
    unsafe fn substitute<R: Registers, const WIDTH: usize>(
        self,
        registers: R,
        corner: &Corner,
        order: [usize; LANES],
        mut rows: [Row<R>; LANES],
    ) {
        for done in 0..LANES {
            let (k, mut solved) = (order[done], rows[order[done]]);
            let scale = corner.reciprocals.0[k];
            for j in 0..WIDTH / R::QUADS {
                solved.0[j] = registers.mul_wide(solved.0[j], registers.splat(scale));
            }
            solved.1 = registers.lanes().mul(solved.1, Quad::splat(scale));
            // SAFETY: k < 4, and the row is `WIDTH` vectors long.
            unsafe { Self::store::<R, WIDTH>(self.target.add(k * self.stride), &solved) };
            for &i in &order[done + 1..] {
                Self::add_multiple::<R, WIDTH>(registers, &mut rows[i], corner.negated[i].0[k], &solved);
            }
        }
    }

    /// # Safety
    /// `left` must be readable at i · `row_step` + k · `depth_step`, `right` at
    /// k · `right_stride` + j, and `target` writable at i · `stride` + j, for all i < 4, j < `width`
    /// and k < `depth`.
    #[inline(always)]
    pub(in crate::linalg) unsafe fn compute<R: Registers, const UNROLL: usize>(self, registers: R) {
        // SAFETY: the conditions are the same.
        unsafe {
            if const { R::Lanes::IS_NATIVE } {
                self.by_width::<R, UNROLL>(registers, None)
            } else {
                self.by_width::<R, 1>(registers, None)
            }
        }
    }

    /// Computes a tile whose left factor is a matrix or its transpose, as it is stored. Then it multiplies the tile by the
    /// inverse of a `corner`, if there is one, while it is still in registers.
    ///
    /// # Safety
    /// As for `compute`.
    #[inline(always)]
    pub(in crate::linalg) unsafe fn compute_direct<R: Registers>(
        self,
        registers: R,
        corner: Option<&Corner>,
    ) {
        debug_assert!(self.depth_step == 1 || self.row_step == 1);
        // SAFETY: the conditions are the same, and a step of one reaches no further than any other.
        unsafe {
            // Each arm has a constant step. With none, the loop runs out of registers for its addresses.
            // Portable code is not worth the second copy.
            if const { !R::Lanes::IS_NATIVE } {
                self.by_width::<R, 1>(registers, corner);
            } else if self.depth_step == 1 {
                Self { depth_step: 1, ..self }.by_width::<R, 1>(registers, corner);
            } else {
                Self { row_step: 1, ..self }.by_width::<R, 1>(registers, corner);
            }
        }
    }

    /// # Safety
    /// As for `compute`.
    #[inline(always)]
    unsafe fn by_width<R: Registers, const UNROLL: usize>(self, registers: R, corner: Option<&Corner>) {
        // SAFETY: each arm has the tile's width.
        unsafe {
            match self.width {
                1 => self.compute_width::<R, 1, 1>(registers, corner),
                2 => self.compute_width::<R, 2, UNROLL>(registers, corner),
                3 => self.compute_width::<R, 3, UNROLL>(registers, corner),
                4 if R::QUADS > 1 => self.compute_width::<R, 4, UNROLL>(registers, corner),
                5 if R::QUADS > 1 => self.compute_width::<R, 5, UNROLL>(registers, corner),
                6 if R::QUADS > 1 => self.compute_width::<R, 6, UNROLL>(registers, corner),
                7 if R::QUADS > 1 && UNROLL == 1 => self.compute_width::<R, 7, 1>(registers, corner),
                8 if R::QUADS > 1 && UNROLL == 1 => self.compute_width::<R, 8, 1>(registers, corner),
                _ => unreachable!("no strip is this wide"),
            }
        }
    }

    /// The same tile without its first `steps` terms.
    #[inline(always)]
    pub(in crate::linalg) fn skipping(self, steps: usize) -> Self {
        Self {
            left: self.left.wrapping_add(steps * self.depth_step),
            right: self.right.wrapping_add(steps * self.right_stride),
            depth: self.depth.saturating_sub(steps),
            ..self
        }
    }

    /// Moves down four rows of the target. With `narrow`, it leaves out the first vector from now on.
    #[inline(always)]
    pub(in crate::linalg) fn descend(&mut self, narrow: bool) {
        let skip = usize::from(narrow && self.width > 2);
        self.target = self.target.wrapping_add(LANES * self.stride + skip);
        (self.right, self.width) = (self.right.wrapping_add(skip), self.width - skip);
    }
}

/// Space for the result of [`packed_tile`].
pub(in crate::linalg) type TileSums = [[Quad; WIDEST]; LANES];

/// Σ left[k] · right[k]ᵀ, over the `wanted` vectors of rows of `R::STRIP`. They come first in each
/// row of `sums`.
#[inline(always)]
pub(in crate::linalg) fn packed_tile<R: Registers>(
    registers: R,
    left: &[Quad],
    right: &[Quad],
    wanted: Range<usize>,
    sums: &mut TileSums,
) {
    assert!(left.len() * R::STRIP == right.len() && wanted.end <= R::STRIP.min(WIDEST));
    let tile = Tile {
        left: left.as_ptr().cast(),
        row_step: 1,
        depth_step: LANES,
        depth: left.len(),
        right: right[wanted.start..].as_ptr(),
        right_stride: R::STRIP,
        target: sums.as_mut_ptr().cast(),
        width: wanted.len(),
        stride: WIDEST,
        update: Update::Set,
    };
    // SAFETY: `left` is `depth` vectors of four. By the assertion, `right` has `depth` rows that hold
    // the wanted vectors, and each row of `sums` has room for them.
    unsafe { tile.compute::<R, 4>(registers) };
}
