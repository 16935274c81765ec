//! The modes of A that B does not reach, by orthogonal transformations.

use ndarray::{Array1, Array2, ArrayRef2, s};
use num_complex::Complex64;

use super::backend::dense::{self, power_of_two};
use super::lyapunov::refine::MARGIN;
use super::spectral_radius;
use crate::error::{Mode, Result};

/// An unreachable mode on or outside the unit circle, the largest if there are several.
pub(crate) fn unstabilizable_mode(a: &ArrayRef2<f64>, b: &ArrayRef2<f64>) -> Result<Option<Mode>> {
    let slack = MARGIN * a.nrows() as f64;
    Ok(unreachable_modes(a, b)?.into_iter().next().filter(|mode| mode.eigenvalue.norm() >= 1.0 - slack))
}

/// The modes that a change of the data by a few roundings makes unreachable, largest first.
///
/// The staircase form finds repeated and defective ones. Rounding can hide a simple one from it
/// behind a long chain, so the eigenvectors of the remaining part are tested too.
pub(crate) fn unreachable_modes(a: &ArrayRef2<f64>, b: &ArrayRef2<f64>) -> Result<Vec<Mode>> {
    let n = a.nrows();
    let reach = reach(a, b)?;
    let mut a = Array2::from_shape_fn((n, n), |(i, j)| a[(i, j)] * (reach[j] / reach[i]));
    let mut b = Array2::from_shape_fn(b.dim(), |(i, j)| b[(i, j)] / reach[i]);
    for mut column in b.columns_mut() {
        column /= power_of_two(dense::largest(&column));
    }
    let size = power_of_two(dense::largest(&a));
    a /= size;
    let tolerance = 32.0 * n as f64 * f64::EPSILON * dense::norm(&a).max(1.0);

    // Each stair turns the directions that the last one reaches to the front of those still left.
    let (mut rest, mut stair, mut basis) = (a.clone(), b.clone(), Array2::<f64>::eye(n));
    while !rest.is_empty() {
        let (values, vectors) = dense::left_singular(&stair)?;
        let rank = values.iter().filter(|&&value| value > tolerance).count();
        if rank == 0 {
            break;
        }
        let reflected = reflect(vectors.slice(s![.., ..rank]).to_owned(), rest, &mut basis);
        stair = reflected.slice(s![rank.., ..rank]).to_owned();
        rest = reflected.slice_move(s![rank.., rank..]);
        basis = basis.slice_move(s![.., rank..]);
    }

    let mode = |value: Complex64, left: Array1<Complex64>| {
        let shares = Array1::from_shape_fn(n, |i| left[i].norm() / reach[i]);
        let most = dense::largest(&shares);
        Mode { eigenvalue: value * size, states: (0..n).filter(|&i| shares[i] >= most / 2.0).collect() }
    };
    let mut modes = Vec::new();
    if !rest.is_empty() {
        let (values, vectors) = dense::eig(&rest.t())?;
        let vectors = basis.mapv(Complex64::from).dot(&vectors);
        modes.extend(values.iter().zip(vectors.columns()).map(|(&value, left)| mode(value, left.to_owned())));
    }
    let (values, vectors) = dense::eig(&a.t())?;
    let pulls = b.t().mapv(Complex64::from).dot(&vectors);
    for (k, &value) in values.iter().enumerate() {
        let known = modes.iter().any(|mode: &Mode| (mode.eigenvalue / size - value).norm() <= 1e-3);
        if !known && pulls.column(k).iter().all(|pull| pull.norm() <= tolerance) {
            modes.push(mode(value, vectors.column(k).to_owned()));
        }
    }
    modes.sort_by(|x, y| y.eigenvalue.norm().total_cmp(&x.eigenvalue.norm()));
    Ok(modes)
}

/// HᵀAH for the Householder reflections H that turn the orthonormal `directions` into the leading
/// axes. `basis` becomes basis · H.
fn reflect(mut directions: Array2<f64>, mut a: Array2<f64>, basis: &mut Array2<f64>) -> Array2<f64> {
    for k in 0..directions.ncols() {
        let mut normal = directions.column(k).to_owned();
        normal.slice_mut(s![..k]).fill(0.0);
        normal[k] += dense::norm(&normal).copysign(normal[k]);
        normal /= dense::norm(&normal);
        let apply = |mut rows: ndarray::ArrayViewMut2<'_, f64>| {
            for mut row in rows.rows_mut() {
                let along = row.dot(&normal);
                row.scaled_add(-2.0 * along, &normal);
            }
        };
        apply(directions.view_mut().reversed_axes());
        apply(a.view_mut().reversed_axes());
        apply(a.view_mut());
        apply(basis.view_mut());
    }
    a
}

/// How strongly the inputs reach each state along its best path. In these units every state that a
/// path leads to has a coupling of order one, whatever units the caller chose.
pub(crate) fn reach(a: &ArrayRef2<f64>, b: &ArrayRef2<f64>) -> Result<Vec<f64>> {
    let n = a.nrows();
    // No cycle of |A| gains more than this a step, and it does not depend on units.
    let growth = power_of_two(spectral_radius(&a.mapv(f64::abs))?.max(1.0));
    let mut reach: Vec<f64> = b.rows().into_iter().map(dense::largest).collect();
    for _ in 0..n {
        let mut changed = false;
        for i in 0..n {
            let best = (0..n).filter(|&j| j != i).map(|j| a[(i, j)].abs() / growth * reach[j]).fold(0.0, f64::max);
            if best > 2.0 * reach[i] {
                (reach[i], changed) = (best, true);
            }
        }
        if !changed {
            break;
        }
    }
    // A state that no path leads to gets units in which it does not swamp the states it feeds.
    let reached = reach.clone();
    for j in (0..n).filter(|&j| reached[j] == 0.0) {
        let limits = (0..n).filter(|&i| reached[i] > 0.0).map(|i| growth * reached[i] / a[(i, j)].abs());
        reach[j] = limits.fold(1.0, f64::min);
    }
    Ok(reach.into_iter().map(power_of_two).collect())
}
