//! The inverse of a matrix of a fixed size, by Gauss–Jordan elimination down the diagonal.

use crate::linalg::backend::matrix::{MatrixIn, Storage};
use crate::linalg::backend::product::fixed::WIDEST_FIXED;
use crate::linalg::backend::simd::lanes::{Kernel, LANES, Lanes, Quad};

/// An entry right of a pivot may be this many times as large. It costs three digits, and saves a search for pivots.
const MAX_GROWTH: f64 = 1024.0;

pub(super) struct GaussJordan<'a, S: Storage> {
    matrix: &'a MatrixIn<S>,
    inverse: &'a mut MatrixIn<S>,
    /// The largest magnitudes of an entry right of a pivot over that pivot, and of a pivot's reciprocal.
    growth: Quad,
    reciprocal: f64,
    /// The next pivot, ahead of its row, since each step waits for a division by it.
    pivot: f64,
}

impl<'a, S: Storage> GaussJordan<'a, S> {
    #[inline(always)]
    pub(super) fn new(matrix: &'a MatrixIn<S>, inverse: &'a mut MatrixIn<S>) -> Self {
        Self { matrix, inverse, growth: Quad::splat(1.0), reciprocal: 0.0, pivot: matrix[(0, 0)] }
    }

    #[inline(always)]
    #[expect(clippy::disallowed_methods, reason = "a fixed size runs only with the instruction")]
    fn step<L: Lanes, const K: usize>(&mut self, lanes: L) {
        if K >= S::SIDE || (K > 0 && K >= self.matrix.rows()) {
            return;
        }
        let (width, home, lane) = (self.matrix.width(), K / LANES, K % LANES);
        let (matrix, quads) = (self.matrix.quads(), self.inverse.quads_mut());
        let read = |quads: &[Quad], at: usize| if K == 0 { matrix[at] } else { quads[at] };
        let reciprocal = self.pivot.recip();
        if K + 1 < S::SIDE {
            let entry = |i: usize, j: usize| read(quads, i * width + j / LANES).0[j % LANES];
            self.pivot = entry(K + 1, K).mul_add(-entry(K, K + 1) * reciprocal, entry(K + 1, K + 1));
        }
        // The pivot's row over the pivot, negated. A NaN stays in the inverse, where the caller finds it.
        let mut row = [Quad::ZERO; WIDEST_FIXED];
        for j in 0..width {
            let mut x = read(quads, K * width + j);
            if j == home {
                x = lanes.replace(x, lane, 1.0);
            }
            (quads[K * width + j], row[j]) =
                (lanes.mul(x, Quad::splat(reciprocal)), lanes.mul(x, Quad::splat(-reciprocal)));
            if j >= home {
                let later = lanes.splice(Quad::ZERO, if j == home { lane + 1 } else { 0 }, lanes.abs(row[j]));
                self.growth = lanes.max(later, self.growth);
            }
        }
        self.reciprocal = if reciprocal.abs() > self.reciprocal { reciprocal.abs() } else { self.reciprocal };
        for i in 0..S::SIDE {
            if i != K {
                let factor = Quad::splat(read(quads, i * width + home).0[lane]);
                for j in 0..width {
                    let mut x = read(quads, i * width + j);
                    if j == home {
                        x = lanes.replace(x, lane, 0.0);
                    }
                    quads[i * width + j] = lanes.mul_add(factor, row[j], x);
                }
            }
        }
    }
}

impl<S: Storage> Kernel for GaussJordan<'_, S> {
    /// The growth over the smallest pivot, which estimates the size of the inverse and so its rounding. `None` if the
    /// matrix needs pivoting.
    type Output = Option<f64>;

    #[inline(always)]
    fn run<L: Lanes>(mut self, lanes: L) -> Option<f64> {
        // Written out, so that every lane is a constant.
        macro_rules! steps {
            ($($k:literal)*) => { $(self.step::<L, $k>(lanes);)* };
        }
        steps!(0 1 2 3 4 5 6 7 8 9 10 11);
        let growth = self.growth.0.into_iter().fold(1.0, |most, x| if x > most { x } else { most });
        (growth <= MAX_GROWTH).then_some(self.reciprocal * growth)
    }
}
