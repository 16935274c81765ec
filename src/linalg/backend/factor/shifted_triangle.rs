//! Solves with zI − T for one complex triangle T and many z, as a frequency response needs (Laub, IEEE Transactions on
//! Automatic Control 26, 1981).

use num_complex::Complex64;

use crate::linalg::backend::matrix::Matrix;
use crate::linalg::backend::simd::lanes::{Kernel, LANES, Lanes, Quad, dispatch};

/// A complex matrix as two real ones, so that its rows fill whole registers.
#[derive(Clone)]
pub(crate) struct SplitComplex {
    re: Matrix,
    im: Matrix,
}

impl SplitComplex {
    pub(crate) fn from_fn(
        (rows, columns): (usize, usize),
        entry: &dyn Fn(usize, usize) -> Complex64,
    ) -> Self {
        Self {
            re: Matrix::from_fn(rows, columns, |i, j| entry(i, j).re),
            im: Matrix::from_fn(rows, columns, |i, j| entry(i, j).im),
        }
    }

    pub(crate) fn dim(&self) -> (usize, usize) {
        (self.re.rows(), self.re.columns())
    }

    pub(crate) fn at(&self, i: usize, j: usize) -> Complex64 {
        Complex64::new(self.re[(i, j)], self.im[(i, j)])
    }

    pub(crate) fn norm(&self) -> f64 {
        self.re.norm().hypot(self.im.norm())
    }

    /// self · right.
    pub(crate) fn times(&self, right: &Self) -> Self {
        let (mut re, mut im) = (self.re.times(&right.re), self.re.times(&right.im));
        re.subtract_product(&self.im, &right.im);
        im.add_product(&self.im, &right.re);
        Self { re, im }
    }

    /// For the strictly upper triangle N of T, each of the `rows` x becomes the solution of (D − N) · new = x. `pivot` gives
    /// the reciprocals of the diagonal D.
    pub(crate) fn solve_rows(&self, pivot: &dyn Fn(usize) -> Complex64, mut rows: Self) -> Self {
        dispatch(BackSubstitution { triangle: self, pivot, rows: &mut rows });
        rows
    }
}

struct BackSubstitution<'a> {
    triangle: &'a SplitComplex,
    pivot: &'a dyn Fn(usize) -> Complex64,
    rows: &'a mut SplitComplex,
}

/// Row `i`, from the register that holds column `first`.
#[inline(always)]
fn tail(matrix: &Matrix, i: usize, first: usize) -> &[Quad] {
    &matrix.quads()[i * matrix.width() + first / LANES..(i + 1) * matrix.width()]
}

impl Kernel for BackSubstitution<'_> {
    type Output = ();

    #[inline(always)]
    fn run<L: Lanes>(self, lanes: L) {
        let Self { triangle, pivot, rows } = self;
        let (count, size) = rows.dim();
        for i in (0..size).rev() {
            let (links_re, links_im, pivot) = (tail(&triangle.re, i, i), tail(&triangle.im, i, i), pivot(i));
            // The right sides take turns, so that none waits for its own last entry.
            for k in 0..count {
                let mut sums = [Quad::ZERO; 4];
                let known = tail(&rows.re, k, i).iter().zip(tail(&rows.im, k, i));
                for ((&link_re, &link_im), (&re, &im)) in links_re.iter().zip(links_im).zip(known) {
                    sums = [
                        lanes.mul_add(link_re, re, sums[0]),
                        lanes.mul_add(link_im, im, sums[1]),
                        lanes.mul_add(link_re, im, sums[2]),
                        lanes.mul_add(link_im, re, sums[3]),
                    ];
                }
                let later = Complex64::new(
                    lanes.sum(lanes.sub(sums[0], sums[1])),
                    lanes.sum(lanes.add(sums[2], sums[3])),
                );
                let solved = (rows.at(k, i) + later) * pivot;
                (rows.re[(k, i)], rows.im[(k, i)]) = (solved.re, solved.im);
            }
        }
    }
}
