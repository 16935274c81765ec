//! The modes of A that B does not reach, by orthogonal transformations.

use ndarray::{Array1, Array2, ArrayRef1, ArrayRef2, ArrayViewMut2, Axis, concatenate, s};
use num_complex::Complex64;

use super::backend::dense::{self, power_of_two};
use super::scaling::similar;
use super::spectral_radius;
use crate::error::{Mode, Result};

/// The most eigenvalues that get a singular value decomposition each, which keeps the cost O(n³).
const SUSPECTS: usize = 12;

/// An unreachable mode on or outside the unit circle, the largest if there are several.
pub(crate) fn unstabilizable_mode(a: &ArrayRef2<f64>, b: &ArrayRef2<f64>) -> Result<Option<Mode>> {
    let pair = Pair::new(a, b)?;
    for mode in pair.unreachable_modes()?.into_iter().take(SUSPECTS) {
        // Rounding may have moved a sensitive eigenvalue off the circle, so test the circle itself.
        let (modulus, on_circle) = (mode.eigenvalue.norm(), Complex64::cis(mode.eigenvalue.arg()));
        if modulus >= 1.0
            || (modulus >= 1.0 - 1e-7 && pair.hautus(on_circle / pair.size)?.0 <= pair.tolerance)
        {
            return Ok(Some(mode));
        }
    }
    Ok(None)
}

/// Whether no change of the data by a few roundings makes a mode unreachable.
pub(crate) fn is_reachable(a: &ArrayRef2<f64>, b: &ArrayRef2<f64>) -> Result<bool> {
    Ok(Pair::new(a, b)?.unreachable_modes()?.is_empty())
}

/// (A, B) in units that make every coupling on a path from an input visible.
struct Pair {
    /// A over `size`.
    a: Array2<f64>,
    b: Array2<f64>,
    size: f64,
    reach: Vec<f64>,
    tolerance: f64,
}

impl Pair {
    fn new(a: &ArrayRef2<f64>, b: &ArrayRef2<f64>) -> Result<Self> {
        let reach = reach(a, b)?;
        let mut a = similar(a, &reach);
        let mut b = Array2::from_shape_fn(b.dim(), |(i, j)| b[(i, j)] / reach[i]);
        for mut column in b.columns_mut() {
            column /= power_of_two(dense::largest(&column));
        }
        let size = power_of_two(dense::largest(&a));
        a /= size;
        let tolerance = 32.0 * a.nrows() as f64 * f64::EPSILON * dense::norm(&a).max(1.0);
        Ok(Self { a, b, size, reach, tolerance })
    }

    /// The unreachable modes, largest first.
    ///
    /// The staircase form finds repeated and defective ones. Rounding can hide a mode from it behind
    /// a long chain, so those whose eigenvector is nearly orthogonal to B get the Hautus test too.
    fn unreachable_modes(&self) -> Result<Vec<Mode>> {
        let mut modes = self.staircase()?;
        let (values, vectors) = dense::eig(&self.a.t())?;
        let pulls = self
            .b
            .t()
            .mapv(Complex64::from)
            .dot(&vectors)
            .map_axis(Axis(0), |pull| dense::largest(&pull.mapv(Complex64::norm)));
        let mut suspects: Vec<usize> =
            (0..values.len()).filter(|&k| pulls[k] <= 1e-5 && values[k].im >= 0.0).collect();
        suspects.sort_by(|&j, &k| values[k].norm().total_cmp(&values[j].norm()));
        for k in suspects.into_iter().take(SUSPECTS) {
            let mut value = values[k];
            for _ in 0..4 {
                let (distance, left, right) = self.hautus(value)?;
                if distance <= self.tolerance {
                    modes.push(self.mode(value, &left));
                    break;
                }
                // Newton's step towards a zero of the singular value, for a sensitive eigenvalue.
                let step = distance / left.iter().zip(&right).map(|(u, v)| u.conj() * v).sum::<Complex64>();
                if step.norm() <= 1e-3 {
                    value += step
                } else {
                    break;
                }
            }
        }
        modes.sort_by(|x, y| y.eigenvalue.norm().total_cmp(&x.eigenvalue.norm()));
        Ok(modes)
    }

    /// The smallest singular value of [A − zI, B], with its vectors.
    fn hautus(&self, z: Complex64) -> Result<(f64, Array1<Complex64>, Array1<Complex64>)> {
        let joined = concatenate![Axis(1), self.a, self.b];
        dense::smallest_singular(&joined, z, &Array2::from_shape_fn(joined.dim(), |(i, j)| f64::from(i == j)))
    }

    /// Each stair turns the directions that the last one reaches to the front of those still left.
    fn staircase(&self) -> Result<Vec<Mode>> {
        let (mut rest, mut stair, mut basis) =
            (self.a.clone(), self.b.clone(), Array2::<f64>::eye(self.a.nrows()));
        while !rest.is_empty() {
            let (values, vectors) = dense::left_singular(&stair)?;
            let rank = values.iter().filter(|&&value| value > self.tolerance).count();
            if rank == 0 {
                let (values, vectors) = dense::eig(&rest.t())?;
                let vectors = basis.mapv(Complex64::from).dot(&vectors);
                return Ok(values
                    .iter()
                    .zip(vectors.columns())
                    .map(|(&value, left)| self.mode(value, &left))
                    .collect());
            }
            let reflected = reflect(vectors.slice(s![.., ..rank]).to_owned(), rest, &mut basis);
            stair = reflected.slice(s![rank.., ..rank]).to_owned();
            rest = reflected.slice_move(s![rank.., rank..]);
            basis = basis.slice_move(s![.., rank..]);
        }
        Ok(Vec::new())
    }

    /// A mode in the caller's units, from its left eigenvector.
    fn mode(&self, value: Complex64, left: &ArrayRef1<Complex64>) -> Mode {
        let shares = Array1::from_shape_fn(left.len(), |i| left[i].norm() / self.reach[i]);
        let most = dense::largest(&shares);
        Mode {
            eigenvalue: value * self.size,
            states: (0..left.len()).filter(|&i| shares[i] >= most / 2.0).collect(),
        }
    }
}

/// HᵀAH for the Householder reflections H that turn the orthonormal `directions` into the leading
/// axes. `basis` becomes basis · H.
fn reflect(mut directions: Array2<f64>, mut a: Array2<f64>, basis: &mut Array2<f64>) -> Array2<f64> {
    for k in 0..directions.ncols() {
        let mut normal = directions.column(k).to_owned();
        normal.slice_mut(s![..k]).fill(0.0);
        normal[k] += dense::norm(&normal).copysign(normal[k]);
        normal /= dense::norm(&normal);
        let apply = |mut rows: ArrayViewMut2<'_, f64>| {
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
            let best =
                (0..n).filter(|&j| j != i).map(|j| a[(i, j)].abs() / growth * reach[j]).fold(0.0, f64::max);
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
