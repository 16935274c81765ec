//! The complex Schur form, which faer keeps private. Its public QZ form fails on delays and repeated eigenvalues.
//!
//! This is the Hessenberg reduction and the single-shift QR iteration (Golub and Van Loan, Matrix Computations,
//! chapter 7), both by plane rotations.

use ndarray::{Array2, ShapeBuilder};
use num_complex::Complex64;

/// The cap on sweeps for each eigenvalue, on average. Two or three is usual.
const SWEEPS: usize = 60;
/// After so many sweeps that split nothing off, one takes another shift, to break a cycle as of a permutation.
const PATIENCE: usize = 10;

/// The matrix must be in column-major order, with entries near one at most.
pub(crate) fn schur(matrix: Array2<Complex64>) -> Option<(Array2<Complex64>, Array2<Complex64>)> {
    let n = matrix.nrows();
    let largest = matrix.fold(0.0, |most: f64, z| most.max(z.norm()));
    let basis = Array2::from_shape_fn((n, n).f(), |(i, j)| f64::from(i == j).into());
    let mut form = Similarity { matrix, basis };
    for column in 0..n {
        (column + 1..n - 1).rev().for_each(|row| form.annul_below(row, column, n));
    }
    let (mut end, mut stalled, mut budget) = (n, 0, SWEEPS * n);
    while end > 1 {
        let h = &mut form.matrix;
        let is_negligible = |&k: &usize| {
            h[(k, k - 1)].l1_norm()
                <= f64::EPSILON * largest.max(h[(k, k)].l1_norm() + h[(k - 1, k - 1)].l1_norm())
        };
        let start = (1..end).rev().find(is_negligible).unwrap_or(0);
        if start > 0 {
            h[(start, start - 1)] = Complex64::ZERO;
        }
        if start == end - 1 {
            (end, stalled) = (start, 0);
            continue;
        }
        (stalled, budget) = (stalled + 1, budget.checked_sub(1)?);
        let shift = shift(h, end - 1, stalled % PATIENCE == 0);
        let first = [h[(start, start)] - shift, h[(start + 1, start)]];
        form.rotate(start, first, start, end.min(start + 3));
        (start + 1..end - 1).for_each(|row| form.annul_below(row, row - 1, end.min(row + 3)));
    }
    Some((form.matrix, form.basis))
}

/// Wilkinson's: the eigenvalue of the last 2 × 2 block that is nearer to its corner. It is formed from the difference
/// of the diagonal entries, since trace² − 4 · determinant loses half of the digits in a cluster.
fn shift(h: &Array2<Complex64>, last: usize, is_exceptional: bool) -> Complex64 {
    let (corner, below) = (h[(last, last)], h[(last, last - 1)]);
    if is_exceptional {
        // Any point about that far from the corner will do, if no symmetry of a real matrix holds it.
        return corner + Complex64::cis(1.0) * below.norm();
    }
    let (half, product) = ((h[(last - 1, last - 1)] - corner) / 2.0, h[(last - 1, last)] * below);
    let root = (half * half + product).sqrt();
    let sum = if (half.conj() * root).re < 0.0 { half - root } else { half + root };
    Some(corner - product / sum).filter(|shift| shift.is_finite()).unwrap_or(corner)
}

/// basis · matrix · basisᴴ stays as it was.
struct Similarity {
    matrix: Array2<Complex64>,
    basis: Array2<Complex64>,
}

impl Similarity {
    /// Makes the entry below (`row`, `column`) zero.
    fn annul_below(&mut self, row: usize, column: usize, height: usize) {
        self.rotate(row, [self.matrix[(row, column)], self.matrix[(row + 1, column)]], column, height);
        self.matrix[(row + 1, column)] = Complex64::ZERO;
    }

    /// Applies to states k and k + 1 the rotation that annuls `second`. Their rows must be zero left of `from`, and
    /// their columns from `height` down.
    fn rotate(&mut self, k: usize, [first, second]: [Complex64; 2], from: usize, height: usize) {
        if second.l1_norm() < f64::MIN_POSITIVE {
            return;
        }
        let (n, length) = (self.matrix.nrows(), first.norm().hypot(second.norm()));
        let (cos, sin) = (first / length, second / length);
        let [matrix, basis] =
            [&mut self.matrix, &mut self.basis].map(|x| x.as_slice_memory_order_mut().expect("column-major"));
        for column in matrix.chunks_exact_mut(n).skip(from) {
            let (x, y) = (column[k], column[k + 1]);
            (column[k], column[k + 1]) = (cos.conj() * x + sin.conj() * y, cos * y - sin * x);
        }
        for (entries, height) in [(matrix, height), (basis, n)] {
            let (left, right) = entries[k * n..].split_at_mut(n);
            for (x, y) in left[..height].iter_mut().zip(right) {
                (*x, *y) = (cos * *x + sin * *y, cos.conj() * *y - sin.conj() * *x);
            }
        }
    }
}
