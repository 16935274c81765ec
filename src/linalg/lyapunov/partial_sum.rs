//! One level of Smith iteration, in the fewest flops that the sum allows.

use crate::linalg::backend::{Cholesky, MatrixIn, Single, Storage};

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

    /// Adds one term, or two with `again`.
    ///
    /// Given a `share`, it adds them all if the first has low rank, and drops from them parts whose traces
    /// sum to that share of ‖X‖. A must then have a squared norm well below ½.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn add_terms(&mut self, a: &MatrixIn<S>, again: bool, share: Option<f64>) -> Added {
        if const { !S::FIXED }
            && self.definite
            && let Some(root) = Cholesky::new(&self.sum)
        {
            return self.add_squares(root.times(a), a, again, share);
        }
        self.fill_lower();
        let (half, sum) = (self.sum.times(a), &mut self.sum);
        if !again {
            sum.add_symmetric_product(a.t(), &half);
            return Added::One;
        }
        let term = MatrixIn::symmetric_product(a.t(), &half);
        *sum += &term;
        sum.add_symmetric_product(a.t(), &term.times(a));
        Added::Two
    }

    /// Adds one term in single precision, or two with `again`, if the error of that is at most `allowed`. Gives the
    /// error. `size` is the squared norm of A.
    pub(super) fn add_rough_terms(
        &mut self,
        a: &MatrixIn<S>,
        size: f64,
        again: bool,
        allowed: f64,
    ) -> Option<f64> {
        let (rounding, norm) = Single::<S>::rounding(a.rows(), size.sqrt(), || self.norm())?;
        // The second term has an error of its own, and carries that of the first.
        let error = if again { rounding * (2.0 + 2.0 * size) } else { rounding };
        (error <= allowed).then_some(())?;
        // X + AᵀXA + (A²)ᵀXA² is X + Aᵀ(X + AᵀXA)A.
        let (a, mut carried) = (Single::new(a, size.sqrt()), Single::new(&self.sum, norm));
        if again {
            let mut inner = self.sum.clone();
            carried.add_upper_congruence(&a, &mut inner);
            inner.mirror_upper();
            carried = Single::new(&inner, norm);
        }
        carried.add_upper_congruence(&a, &mut self.sum);
        self.sum.mirror_upper();
        self.definite = false;
        Some(error)
    }

    /// As `add_terms`, where the first term is imageᵀ · image.
    fn add_squares(&mut self, image: MatrixIn<S>, a: &MatrixIn<S>, again: bool, share: Option<f64>) -> Added {
        if let Some(share) = share {
            let term = MatrixIn::symmetric_product(image.t(), &image);
            self.sum += &term;
            if self.add_thin_terms(&term, a, share) {
                return Added::All;
            }
        } else {
            self.sum.add_upper_product(image.t(), &image);
        }
        if !again {
            return Added::One;
        }
        let image = image.times(a);
        self.sum.add_upper_product(image.t(), &image);
        Added::Two
    }

    /// Adds every term after `last`, if that has at most half the full rank. Returns whether it did.
    fn add_thin_terms(&mut self, last: &MatrixIn<S>, a: &MatrixIn<S>, share: f64) -> bool {
        let size = a.rows();
        // The trace over √n is at most the norm. Each step may drop half of what is still allowed.
        let trace: f64 = (0..size).map(|i| self.sum[(i, i)]).sum();
        let mut allowance = share * trace / (size as f64).sqrt() / 2.0;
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
