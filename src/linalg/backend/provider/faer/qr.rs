//! The triangle of a QR factorization, with a pivot for every column.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::qr::no_pivoting::factor::{qr_in_place, qr_in_place_scratch, recommended_block_size};
use faer::{Mat, Par};
use ndarray::{Array2, Axis, s};

use super::{copied, view};
use crate::linalg::backend::scalars::norm;

/// R is the upper triangle of the result. There must be at least as many rows as columns.
///
/// faer skips a nearly dependent column. That drops what is left of it, and moves every later pivot off the diagonal. Plain
/// reflections then take over.
pub(crate) fn qr(matrix: Array2<f64>) -> Option<Array2<f64>> {
    let (rows, columns) = matrix.dim();
    let block = recommended_block_size::<f64>(rows, columns);
    let scratch = qr_in_place_scratch::<f64>(rows, columns, block, Par::Seq, Default::default());
    let mut factors = view(&matrix).to_owned();
    let found = qr_in_place(
        factors.as_mut(),
        Mat::zeros(block, columns).as_mut(),
        Par::Seq,
        MemStack::new(&mut MemBuffer::new(scratch)),
        Default::default(),
    );
    Some(if found.rank == columns { copied(factors.subrows(0, columns)) } else { by_reflections(matrix) })
}

/// Householder's method (Golub and Van Loan, Matrix Computations, section 5.2).
fn by_reflections(mut matrix: Array2<f64>) -> Array2<f64> {
    for k in 0..matrix.ncols() {
        let (mut column, mut later) = matrix.slice_mut(s![k.., k..]).split_at(Axis(1), 1);
        let length = norm(&column).copysign(column[(0, 0)]);
        if length == 0.0 {
            continue;
        }
        // The reflection is I − vvᵀ / v₀, and takes the column to −length times the first axis.
        let mut v = &column.column(0) / length;
        v[0] += 1.0;
        for mut other in later.columns_mut() {
            let weight = v.dot(&other) / v[0];
            other.scaled_add(-weight, &v);
        }
        column[(0, 0)] = -length;
    }
    matrix
}
