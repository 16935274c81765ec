//! One level of Smith iteration, in the fewest flops that the sum allows.

use crate::linalg::backend::{Cholesky, MatrixIn, Storage};

/// A sum X of terms of a Lyapunov series.
pub(super) struct PartialSum<S: Storage> {
    sum: MatrixIn<S>,
    /// Whether the sum goes through its Cholesky factor. Only its upper triangle is then kept.
    definite: bool,
}

/// How many terms of AᵀXA + (A²)ᵀXA² + … a level has added.
#[derive(Debug, PartialEq)]
pub(super) enum Added {
    One,
    Two,
    All,
}

impl<S: Storage> PartialSum<S> {
    #[inline]
    pub(super) fn new(sum: MatrixIn<S>) -> Self {
        Self { definite: !S::FIXED && Cholesky::<S>::PAYS.contains(&sum.rows()), sum }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn norm(&mut self) -> f64 {
        if !S::FIXED && self.definite {
            self.sum.mirror_upper();
        }
        self.sum.norm()
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn into_matrix(mut self) -> MatrixIn<S> {
        self.fill_lower();
        self.sum.restore_symmetry();
        self.sum
    }

    #[inline]
    fn fill_lower(&mut self) {
        if !S::FIXED && std::mem::take(&mut self.definite) {
            self.sum.mirror_upper();
        }
    }

    /// Adds one term, or two with `twice`.
    ///
    /// Given a `droppable` fraction, it adds them all if the first has low rank, and drops from them parts whose traces
    /// sum to that fraction of ‖X‖. A must then have a squared norm well below ½.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn add_terms(&mut self, a: &MatrixIn<S>, twice: bool, droppable: Option<f64>) -> Added {
        if const { !S::FIXED }
            && self.definite
            && let Some(root) = Cholesky::new(&self.sum)
        {
            return self.add_squares(root.times(a), a, twice, droppable);
        }
        self.fill_lower();
        let (half, sum) = (self.sum.times(a), &mut self.sum);
        if !twice {
            sum.add_symmetric_product(a.t(), &half);
            return Added::One;
        }
        let term = MatrixIn::symmetric_product(a.t(), &half);
        *sum += &term;
        sum.add_symmetric_product(a.t(), &term.times(a));
        Added::Two
    }

    /// As `add_terms`, where the first term is imageᵀ · image.
    fn add_squares(
        &mut self,
        image: MatrixIn<S>,
        a: &MatrixIn<S>,
        twice: bool,
        droppable: Option<f64>,
    ) -> Added {
        if let Some(droppable) = droppable {
            let term = MatrixIn::symmetric_product(image.t(), &image);
            self.sum += &term;
            if self.add_low_rank_terms(&term, a, droppable) {
                return Added::All;
            }
        } else {
            self.sum.add_upper_product(image.t(), &image);
        }
        if !twice {
            return Added::One;
        }
        let image = image.times(a);
        self.sum.add_upper_product(image.t(), &image);
        Added::Two
    }

    /// Adds every term after `last`, if that has at most half the full rank. Returns whether it did.
    fn add_low_rank_terms(&mut self, last: &MatrixIn<S>, a: &MatrixIn<S>, droppable: f64) -> bool {
        let size = a.rows();
        // The trace over √n is at most the norm. Each step may drop half of what is still allowed.
        let trace: f64 = (0..size).map(|i| self.sum[(i, i)]).sum();
        let mut allowance = droppable * trace / (size as f64).sqrt() / 2.0;
        let Some(mut rows) = last.pivoted_cholesky(size / 2, allowance) else {
            return false;
        };
        // The squares of the rows shrink faster than the allowance, so this ends.
        loop {
            (rows, allowance) = (rows.times(a), allowance / 2.0);
            self.sum.add_upper_product(rows.t(), &rows);
            match rows.without_small_rows(allowance) {
                Some(kept) => rows = kept,
                None => return true,
            }
        }
    }
}
