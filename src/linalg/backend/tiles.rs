//! The register-tiled kernel of a matrix product: four rows by up to three vectors.

use super::Matrix;
use super::lanes::{Kernel, LANES, Lanes, Quad};
use super::product::{Left, Product, Update};

/// The most depth in one pass, so that a packed strip stays in the first-level cache.
const DEPTH: usize = 224;

/// The vectors in a row of the widest tile.
pub(super) const STRIP: usize = 3;

/// The strips, as (start, width), that cover a row of `width` vectors.
///
/// Three vectors fill the registers. A strip of one is bound by latency, so a remainder of one
/// goes with the first three as two and two.
#[inline(always)]
fn strips(width: usize) -> impl Iterator<Item = (usize, usize)> {
    let mut start = 0;
    std::iter::from_fn(move || {
        let rest = width - start;
        let strip = if rest.is_multiple_of(3) { 3 } else { rest.min(2) };
        start += strip;
        (rest > 0).then_some((start - strip, strip))
    })
}

/// One tile of the target: four rows of `WIDTH` vectors, `stride` vectors apart.
#[derive(Clone, Copy)]
struct Tile<const WIDTH: usize> {
    left: *const f64,
    row_step: usize,
    depth_step: usize,
    depth: usize,
    right: *const Quad,
    right_stride: usize,
    target: *mut Quad,
    stride: usize,
    update: Update,
}

impl<const WIDTH: usize> Tile<WIDTH> {
    /// # Safety
    /// As for `compute`, and k < `depth`.
    #[inline(always)]
    unsafe fn step<L: Lanes>(self, lanes: L, k: usize, sums: &mut [[Quad; WIDTH]; LANES]) {
        // SAFETY: k < depth, and the array is `WIDTH` vectors long.
        let right = unsafe { *self.right.add(k * self.right_stride).cast::<[Quad; WIDTH]>() };
        for (i, sums) in sums.iter_mut().enumerate() {
            // SAFETY: i < 4 and k < depth.
            let factor = Quad::splat(unsafe { *self.left.add(i * self.row_step + k * self.depth_step) });
            for (sum, &right) in sums.iter_mut().zip(&right) {
                *sum = lanes.pin(lanes.mul_add(factor, right, *sum));
            }
        }
    }

    /// # Safety
    /// `left` must be readable at i · `row_step` + k · `depth_step`, `right` at
    /// k · `right_stride` + j, and `target` writable at i · `stride` + j, for all i < 4, j < `WIDTH`
    /// and k < `depth`.
    #[inline(always)]
    unsafe fn compute<L: Lanes, const UNROLL: usize>(self, lanes: L) {
        let mut sums = [[Quad::ZERO; WIDTH]; LANES];
        for group in 0..self.depth / UNROLL {
            for k in 0..UNROLL {
                // SAFETY: the step is below the depth.
                unsafe { self.step(lanes, group * UNROLL + k, &mut sums) };
            }
        }
        for k in self.depth / UNROLL * UNROLL..self.depth {
            // SAFETY: the step is below the depth.
            unsafe { self.step(lanes, k, &mut sums) };
        }
        let (target, stride) = (self.target, self.stride);
        let sign = Quad::splat(if self.update == Update::Subtract { -1.0 } else { 1.0 });
        let set = self.update == Update::Set;
        for (i, sums) in sums.iter().enumerate() {
            for (j, &sum) in sums.iter().enumerate() {
                // SAFETY: i < 4 and j < WIDTH.
                let slot = unsafe { &mut *target.add(i * stride + j) };
                *slot = if set { sum } else { lanes.mul_add(sign, sum, *slot) };
            }
        }
    }
}

/// Σ left[k] · right[k]ᵀ, where `right` has rows of [`STRIP`] vectors.
#[inline(always)]
pub(super) fn packed_tile<L: Lanes>(lanes: L, left: &[Quad], right: &[Quad]) -> [[Quad; STRIP]; LANES] {
    assert_eq!(left.len() * STRIP, right.len());
    let mut sums = [[Quad::ZERO; STRIP]; LANES];
    let tile = Tile::<STRIP> {
        left: left.as_ptr().cast(),
        row_step: 1,
        depth_step: LANES,
        depth: left.len(),
        right: right.as_ptr(),
        right_stride: STRIP,
        target: sums.as_mut_ptr().cast(),
        stride: STRIP,
        update: Update::Set,
    };
    // SAFETY: `left` is `depth` vectors of four, `right` is `depth` rows by the assertion, and `sums`
    // is one whole tile.
    unsafe { tile.compute::<L, 4>(lanes) };
    sums
}

impl Product<'_> {
    /// The tiles of rows that a strip ending at vector `end` needs.
    #[inline(always)]
    fn tiles(&self, end: usize) -> usize {
        let tiles = self.left.rows.div_ceil(LANES);
        if self.upper { tiles.min(end) } else { tiles }
    }

    /// The top tile of the strip that starts at vector `start`.
    #[inline(always)]
    fn top_tile<const WIDTH: usize>(&mut self, start: usize) -> Tile<WIDTH> {
        let Left { entries, depth, row_step, depth_step, .. } = self.left;
        let (right, target) = (self.right[start..].as_ptr(), self.target[start..].as_mut_ptr());
        let (left, stride, update) = (entries.as_ptr(), self.stride, self.update);
        Tile { left, row_step, depth_step, depth, right, right_stride: stride, target, stride, update }
    }

    /// # Safety
    /// `assert_in_bounds` must hold, and `start + WIDTH <= self.width`.
    #[inline(always)]
    unsafe fn direct_strip<L: Lanes, const WIDTH: usize>(&mut self, lanes: L, start: usize) {
        let mut tile = self.top_tile::<WIDTH>(start);
        for _ in 0..self.tiles(start + WIDTH) {
            // SAFETY: the asserted bounds cover whole tiles of rows, and the strip is within the width.
            unsafe { tile.compute::<L, 1>(lanes) };
            tile.left = tile.left.wrapping_add(LANES * tile.row_step);
            tile.target = tile.target.wrapping_add(LANES * tile.stride);
        }
    }

    /// `left` holds `depth` vectors for each tile of rows, from step `first` of the depth on.
    ///
    /// # Safety
    /// As for `direct_strip`.
    #[inline(always)]
    unsafe fn packed_strip<L: Lanes, const WIDTH: usize>(
        &mut self,
        lanes: L,
        start: usize,
        left: &[Quad],
        first: usize,
        depth: usize,
    ) {
        let mut storage = Matrix::unfilled(depth, WIDTH * LANES);
        let strip = &mut storage.quads_mut()[..depth * WIDTH];
        for (k, row) in strip.chunks_exact_mut(WIDTH).enumerate() {
            row.copy_from_slice(&self.right[(first + k) * self.stride + start..][..WIDTH]);
        }
        let top = self.top_tile::<WIDTH>(start);
        let mut tile =
            Tile { row_step: 1, depth_step: LANES, depth, right: strip.as_ptr(), right_stride: WIDTH, ..top };
        for (index, left) in left.chunks_exact(depth).take(self.tiles(start + WIDTH)).enumerate() {
            let zeros = if self.left.upper { (index * LANES).saturating_sub(first).min(depth) } else { 0 };
            (tile.left, tile.right, tile.depth) =
                (left[zeros..].as_ptr().cast(), strip[zeros * WIDTH..].as_ptr(), depth - zeros);
            for row in (0..LANES).map(|i| tile.target.wrapping_add(i * tile.stride)) {
                lanes.prefetch(row);
                lanes.prefetch(row.wrapping_add(WIDTH - 1));
            }
            // SAFETY: past the zeros, `left` is `tile.depth` vectors of four and `strip` as many rows of
            // `WIDTH`. The caller vouches for the target.
            unsafe { tile.compute::<L, 4>(lanes) };
            tile.target = tile.target.wrapping_add(LANES * tile.stride);
        }
    }
}

/// A product straight from its factors.
pub(super) struct Direct<'a, 'b>(pub(super) &'a mut Product<'b>);

impl Kernel for Direct<'_, '_> {
    type Output = ();

    #[inline(always)]
    fn run<L: Lanes>(self, lanes: L) {
        let product = self.0;
        product.assert_in_bounds();
        if product.width == 1 {
            // SAFETY: the bounds were just asserted, and the strip is the whole width.
            return unsafe { product.direct_strip::<L, 1>(lanes, 0) };
        }
        for (start, width) in strips(product.width) {
            // SAFETY: the bounds were just asserted, and strips of two or three cover the width.
            unsafe {
                if width == 2 {
                    product.direct_strip::<L, 2>(lanes, start)
                } else {
                    product.direct_strip::<L, 3>(lanes, start)
                }
            }
        }
    }
}

/// A product from copies of its factors, in the order in which the kernel reads them.
pub(super) struct Packed<'a, 'b>(pub(super) &'a mut Product<'b>);

impl Kernel for Packed<'_, '_> {
    type Output = ();

    #[inline(always)]
    fn run<L: Lanes>(self, lanes: L) {
        let product = self.0;
        product.assert_in_bounds();
        assert!(product.width > 1);
        let Left { rows, depth: total, .. } = product.left;
        let step = total.div_ceil(total.div_ceil(DEPTH)).next_multiple_of(LANES);
        for first in (0..total).step_by(step) {
            let depth = step.min(total - first);
            let storage = product.left.block(0, first, rows, depth).packed(lanes);
            for (start, width) in strips(product.width) {
                let left = storage.quads();
                // SAFETY: the bounds were asserted above, and strips of two or three cover the width.
                unsafe {
                    if width == 2 {
                        product.packed_strip::<L, 2>(lanes, start, left, first, depth);
                    } else {
                        product.packed_strip::<L, 3>(lanes, start, left, first, depth);
                    }
                }
            }
            if product.update == Update::Set {
                product.update = Update::Add;
            }
        }
    }
}

impl Left<'_> {
    /// Storage whose leading vectors are the columns of the first tile of rows, then of the next.
    /// The block must start on a whole vector.
    #[inline(always)]
    pub(super) fn packed<L: Lanes>(self, lanes: L) -> Matrix {
        let (tiles, depth) = (self.rows.div_ceil(LANES), self.depth);
        let mut storage = Matrix::unfilled(self.rows, depth);
        let (from, to): (&[Quad], _) = (bytemuck::cast_slice(self.entries), storage.quads_mut());
        if self.depth_step == 1 {
            let width = self.row_step / LANES;
            for (index, to) in to.chunks_exact_mut(depth).take(tiles).enumerate() {
                for (j, to) in to.chunks_mut(LANES).enumerate() {
                    let columns = lanes.transpose(super::transpose::read_tile(from, width, index, j));
                    match to {
                        [a, b, c, d] => [*a, *b, *c, *d] = columns,
                        rest => rest.copy_from_slice(&columns[..rest.len()]),
                    }
                }
            }
        } else {
            for (k, row) in from.chunks(self.depth_step / LANES).take(depth).enumerate() {
                for (index, &quad) in row[..tiles].iter().enumerate() {
                    to[index * depth + k] = quad;
                }
            }
        }
        storage
    }
}
