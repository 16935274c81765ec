//! The smallest singular value of a pencil at a point.
//!
//! Most points that a search tries are far from singular. A triangular factor shows that in a small fraction of the time
//! of a full decomposition, and inverse iteration on it gives the vectors.

use ndarray::{Array1, Array2, Axis, concatenate};
use num_complex::Complex64;

use crate::error::Result;
use crate::linalg::arrays::vector_from_fn;
use crate::linalg::backend::dense::{self, norm};

/// Below so many rows a full decomposition is as quick.
const FACTORED_FROM: usize = 8;
/// Inverse iteration ends once the value changes by less than this fraction. If that takes more than so many rounds, the
/// smallest values are too close together for it.
const SETTLED: (f64, usize) = (1e-6, 200);

/// σ, u and v.
type Triple = (f64, Array1<Complex64>, Array1<Complex64>);

/// As [`dense::smallest_singular`], for entries of at most about one. A value above `floor` has only its leading
/// digits, and so have its vectors.
pub(super) fn smallest(left: &Array2<f64>, z: Complex64, right: &Array2<f64>, floor: f64) -> Result<Triple> {
    let found = (left.nrows() >= FACTORED_FROM).then(|| above(left, z, right, floor)).flatten();
    found.map_or_else(|| dense::smallest_singular(left, z, right), Ok)
}

/// `None` unless the value is surely above `floor`.
fn above(left: &Array2<f64>, z: Complex64, right: &Array2<f64>, floor: f64) -> Option<Triple> {
    // The conjugate transpose, as a real map of the real and the imaginary part.
    let real = (left - right * z.re).reversed_axes();
    let adjoint = if z.im == 0.0 {
        real
    } else {
        let imaginary = (right * z.im).reversed_axes();
        concatenate![
            Axis(0),
            concatenate![Axis(1), real, -&imaginary],
            concatenate![Axis(1), imaginary, real]
        ]
    };
    let triangle = dense::qr_triangle(&adjoint).ok()?;
    let inverse = dense::solve_lower(&triangle.t(), false, Array2::eye(triangle.nrows()));
    (norm(&inverse) * floor < 1.0).then_some(())?;

    // By substitution, since a product with the inverse would leave u a residual far above the value.
    let solve = |transposed, x| dense::solve_lower(&triangle.t(), transposed, x);
    let longest = inverse.rows().into_iter().max_by(|x, y| x.dot(x).total_cmp(&y.dot(y)))?;
    let (mut u, mut last) = (longest.insert_axis(Axis(1)).to_owned(), 0.0);
    for _ in 0..SETTLED.1 {
        u = solve(true, solve(false, u));
        let growth = norm(&u);
        u /= growth;
        if (growth - std::mem::replace(&mut last, growth)).abs() <= SETTLED.0 * growth {
            let image = adjoint.dot(&u);
            let complex = |parts: &Array2<f64>, length: usize| {
                let entry =
                    |i| Complex64::new(parts[(i, 0)], parts.get((length + i, 0)).copied().unwrap_or(0.0));
                vector_from_fn(length, entry)
            };
            let value = norm(&image);
            // Rounding that has spoilt v shows in the length of the image.
            return ((value * value * growth - 1.0).abs() <= 10.0 * SETTLED.0)
                .then(|| (value, complex(&u, left.nrows()), complex(&(image / value), left.ncols())));
        }
    }
    None
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_short_cut_gives_the_value_and_the_slope_of_the_full_decomposition() -> Result<()> {
        let wave = |(i, j): (usize, usize)| ((i * 31 + j + 1) as f64).powi(2).sin();
        for shape in [(9, 9), (12, 15), (20, 31)] {
            let left = Array2::from_shape_fn(shape, wave);
            let right = Array2::from_shape_fn(shape, |(i, j)| f64::from(i == j));
            for z in [Complex64::new(0.3, 0.0), Complex64::new(-0.5, 0.8)] {
                let derivative =
                    |(_, u, v): &Triple| -> Complex64 { u.iter().zip(v).map(|(u, v)| u.conj() * v).sum() };
                let exact = dense::smallest_singular(&left, z, &right)?;
                let found = above(&left, z, &right, 1e-12).expect("far from singular");
                assert!(
                    (found.0 / exact.0 - 1.0).abs() < 1e-5
                        && (derivative(&found) - derivative(&exact)).norm() < 1e-2
                );
                assert!(above(&left, z, &right, exact.0 * 1.001).is_none());
            }
        }
        Ok(())
    }
}
