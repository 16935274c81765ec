//! Proof that a pencil M − zE is singular, or would be after a few roundings of each entry.
//!
//! By the theorem of Oettli and Prager (Numerische Mathematik 6, 1964), that is so if some w has
//! |wᴴ(M − zE)| ≤ tolerance · |w|ᵀ|M| in every column. The test does not depend on units, and an entry that is zero
//! stays zero. A small singular value has neither virtue: it calls a pole behind a long delay unreachable.

use ndarray::{Array1, Array2, Axis};
use num_complex::Complex64;

use super::singular;
use crate::error::Result;
use crate::linalg::arrays::{Mapped, matrix_from_fn, vector_from_fn};
use crate::linalg::backend::dense::{self, largest};

/// Each round can resolve sixteen more decades among the entries of w.
const ROUNDS: usize = 8;
/// Newton's steps on z, in all.
const STEPS: usize = 8;
/// A search goes on only from a start whose relative error is below this.
const HOPELESS: f64 = 0.1;
/// Entries of a singular vector below this fraction of the largest may be rounding about zero.
const NEGLIGIBLE: f64 = 1e-8;

/// The relative change allowed in each entry, for a w of so many entries: what their sum and the singular vector
/// may lose, and some tens of roundings for data that were themselves computed.
fn tolerance(entries: usize) -> f64 {
    8.0 * f64::EPSILON * (entries as f64 + 4.0)
}

/// M − zE, where E has ones in its first `states` diagonal places. It has no more rows than columns.
pub(crate) struct Pencil {
    matrix: Array2<f64>,
    states: usize,
    /// A first guess at the sizes of the entries of w.
    weights: Array1<f64>,
}

pub(crate) struct Certificate {
    pub(crate) at: Complex64,
    /// |w|.
    pub(crate) magnitudes: Array1<f64>,
}

impl Pencil {
    pub(crate) fn new(matrix: Array2<f64>, states: usize, weights: Array1<f64>) -> Self {
        Self { matrix, states, weights }
    }

    /// With no guess at w but that it may offset the size of each row.
    pub(crate) fn unweighted(matrix: Array2<f64>, states: usize) -> Self {
        let weights = matrix.map_axis(Axis(1), |row| dense::power_of_two(largest(row)).recip());
        Self::new(matrix, states, weights)
    }

    /// The same pencil with another guess, in which zeros may stand for tiny entries.
    pub(super) fn weighted(&self, weights: Array1<f64>) -> Self {
        let floor = (largest(&weights) * f64::MIN_POSITIVE.sqrt()).max(f64::MIN_POSITIVE);
        Self::new(self.matrix.clone(), self.states, weights.mapped(|weight| weight.max(floor)))
    }

    pub(crate) fn certificate_at(&self, z: Complex64) -> Result<Option<Certificate>> {
        self.search(z, 0)
    }

    /// From a point that rounding may have moved.
    pub(crate) fn certificate_near(&self, z: Complex64) -> Result<Option<Certificate>> {
        self.search(z, STEPS)
    }

    fn search(&self, z: Complex64, steps: usize) -> Result<Option<Certificate>> {
        let mut singular_at = None;
        let found = self.by_singular_vectors(z, steps, &mut singular_at)?;
        Ok(found.or_else(|| self.by_elimination(singular_at?)))
    }

    /// Combines the rows so that they annul one column after another. A long chain has many tiny singular values,
    /// whose vectors mix with the one that is sought, while this keeps its zeros.
    fn by_elimination(&self, z: Complex64) -> Option<Certificate> {
        let rows = self.matrix.nrows();
        let first = |k| vector_from_fn(rows, |i| Complex64::from(f64::from(i == k) * self.weights[k]));
        let mut mixtures: Vec<_> = (0..rows).map(first).collect();
        for (j, column) in self.matrix.columns().into_iter().enumerate() {
            let entry = |i: usize| column[i] - z * f64::from(i == j && j < self.states);
            let (entries, sizes) = (vector_from_fn(rows, entry), column.abs());
            let residual = |w: &Array1<Complex64>| {
                let (sum, size) = (w.dot(&entries), w.mapped(|w| w.l1_norm()).dot(&sizes));
                if sum.norm() <= tolerance(1) * size { Complex64::ZERO } else { sum }
            };
            let mut residuals: Vec<_> = mixtures.iter().map(residual).collect();
            let best =
                (0..residuals.len()).max_by(|&x, &y| residuals[x].norm().total_cmp(&residuals[y].norm()))?;
            if residuals[best] != Complex64::ZERO {
                let (pivot, lead) = (mixtures.swap_remove(best), residuals.swap_remove(best));
                for (w, residual) in mixtures.iter_mut().zip(residuals) {
                    let factor = residual.fdiv(lead);
                    w.zip_mut_with(&pivot, |w, &x| {
                        let rest = *w - factor * x;
                        *w =
                            if rest.l1_norm() <= tolerance(1) * w.l1_norm() { Complex64::ZERO } else { rest };
                    });
                }
            }
        }
        let w = mixtures.into_iter().map(|w| w.mapped(|w| w.conj())).find(|w| self.is_annulled_by(w, z))?;
        Some(Certificate { at: z, magnitudes: w.mapped(Complex64::norm) })
    }

    /// Scales the rows by the last |w|, and takes the next w from the smallest singular value. It notes the first
    /// point at which that value allows a certificate.
    fn by_singular_vectors(
        &self,
        mut z: Complex64,
        mut steps: usize,
        singular_at: &mut Option<Complex64>,
    ) -> Result<Option<Certificate>> {
        let (rows, columns) = self.matrix.dim();
        let (mut weights, mut last, mut rounds) = (&self.weights / largest(&self.weights), HOPELESS, 0);
        while rounds < ROUNDS {
            let sizes = self.sizes(&weights, z).mapped(|size| size.max(f64::MIN_POSITIVE));
            let scaled = |entry: &dyn Fn((usize, usize)) -> f64| {
                matrix_from_fn((rows, columns), |(i, j)| weights[i] * entry((i, j)) / sizes[j])
            };
            let moving =
                scaled(&|(i, j)| f64::from(i == j && i < self.states && (z != Complex64::ZERO || steps > 0)));
            // In this scaling, whatever the weights, a certificate would leave no more than this.
            let allowed = tolerance(rows) * (columns as f64).sqrt();
            let (distance, left, right) =
                singular::smallest(&scaled(&|at| self.matrix[at]), z, &moving, allowed)?;
            if distance > allowed {
                if steps == 0 || distance > last {
                    return Ok(None);
                }
                let derivative: Complex64 =
                    (0..self.states).map(|i| left[i].conj() * moving[(i, i)] * right[i]).sum();
                (z, steps, last) = (z + distance / derivative, steps - 1, distance * 0.7);
                if !z.is_finite() {
                    return Ok(None);
                }
                continue;
            }
            singular_at.get_or_insert(z);
            let most = largest(&left.mapped(Complex64::norm));
            for floor in [NEGLIGIBLE * most, 0.0] {
                let w = vector_from_fn(rows, |i| {
                    if left[i].norm() > floor { left[i] * weights[i] } else { Complex64::ZERO }
                });
                if self.is_annulled_by(&w, z) {
                    return Ok(Some(Certificate { at: z, magnitudes: w.mapped(Complex64::norm) }));
                }
            }
            if steps > 0 && distance > f64::EPSILON {
                let derivative: Complex64 =
                    (0..self.states).map(|i| left[i].conj() * moving[(i, i)] * right[i]).sum();
                z += Some(distance / derivative)
                    .filter(|step| step.norm() <= NEGLIGIBLE * z.norm())
                    .unwrap_or_default();
            }
            weights.zip_mut_with(&left, |weight, u| *weight *= (u.norm() / most).max(f64::EPSILON));
            weights = (&weights / largest(&weights)).mapped(|weight| weight.max(f64::MIN_POSITIVE));
            (rounds, last) = (rounds + 1, HOPELESS);
        }
        Ok(None)
    }

    /// |w|ᵀ|M|, with |z| on the diagonal where that is larger.
    fn sizes(&self, weights: &Array1<f64>, z: Complex64) -> Array1<f64> {
        let mut sizes = weights.dot(&self.matrix.abs());
        (0..self.states)
            .for_each(|i| sizes[i] += weights[i] * (z.norm() - self.matrix[(i, i)].abs()).max(0.0));
        sizes
    }

    fn is_annulled_by(&self, w: &Array1<Complex64>, z: Complex64) -> bool {
        let entries = w.iter().filter(|entry| **entry != Complex64::ZERO).count();
        let sizes = self.sizes(&w.mapped(Complex64::norm), z);
        let is_small = |j: usize| {
            let sum: Complex64 = w.iter().zip(self.matrix.column(j)).map(|(w, x)| w.conj() * x).sum();
            let moving = if j < self.states { w[j].conj() * z } else { Complex64::ZERO };
            (sum - moving).norm() <= tolerance(entries) * sizes[j] && sizes[j].is_finite()
        };
        entries > 0 && (0..sizes.len()).all(is_small)
    }
}
