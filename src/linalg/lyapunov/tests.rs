//! The short cuts of Smith iteration on their own, since a correction would hide their faults.

use ndarray::Array2;

use super::partial_sum::{Added, PartialSum};
use super::refine::generic_matrix;
use super::smith::{self, Series, Tail};
use crate::linalg::backend::{Cholesky, Matrix, Pooled, dense::norm};
use crate::linalg::squaring::Powers;

fn generic(rows: usize, columns: usize) -> Array2<f64> {
    generic_matrix::<Pooled>(rows, columns).to_array()
}

fn definite(size: usize) -> Array2<f64> {
    let root = generic(size + 3, size);
    root.t().dot(&root) + Array2::<f64>::eye(size)
}

/// Σ (Aᵏ)ᵀ C Aᵏ over k < `terms`, one term at a time.
fn plain_series(a: &Array2<f64>, c: &Array2<f64>, terms: usize) -> Array2<f64> {
    (1..terms).fold(c.clone(), |sum, _| c + &a.t().dot(&sum).dot(a))
}

fn distance(found: &Matrix, expected: &Array2<f64>) -> f64 {
    norm(&(found.to_array() - expected)) / norm(expected)
}

#[test]
fn a_level_adds_the_terms_that_it_reports() {
    let from = Cholesky::<Pooled>::PAYS.start;
    for size in [5, from - 1, from, 50, 75] {
        let full = generic(size, size) * (0.3 / size as f64);
        let thin = generic(size, 7).dot(&generic(7, size));
        let thin = &thin * (0.3 / norm(&thin));
        // The last diagonal entry makes the second sum indefinite.
        let mut indefinite = definite(size);
        indefinite[(size - 1, size - 1)] *= -1.0;
        for (a, c, finishes) in [
            (&full, definite(size), false),
            (&thin, definite(size), size >= from),
            (&thin, indefinite, false),
        ] {
            for (twice, droppable) in [(false, None), (true, None), (false, Some(1e-14)), (true, Some(1e-14))]
            {
                let (expected, terms) = match (finishes && droppable.is_some(), twice) {
                    (true, _) => (Added::All, 20),
                    (false, true) => (Added::Two, 3),
                    (false, false) => (Added::One, 2),
                };
                let mut sum = PartialSum::new(Matrix::from_array(&c));
                assert_eq!(sum.add_terms(&Matrix::from_array(a), twice, droppable), expected, "size {size}");
                assert!(distance(&sum.into_matrix(), &plain_series(a, &c, terms)) < 2e-15, "size {size}");
            }
        }
    }
}

#[test]
fn a_series_cut_short_is_within_the_error_that_it_states() {
    for size in [9, 50, 75] {
        // The modes fill a disc, so the rank of the terms falls by degrees.
        let (a, c) = (generic(size, size) * (0.8 / (size as f64).sqrt()), definite(size));
        let exact = plain_series(&a, &c, 600);
        for tolerance in [1e-3, 1e-6, 1e-9, 1e-12, 1e-15] {
            let solved = smith::solve(
                &mut Powers::new(),
                &Matrix::from_array(&a),
                Matrix::from_array(&c),
                Tail::Bounded(tolerance * norm(&c) / 2.0),
            );
            let Series { sum: found, relative_error: error } = solved.expect("stable");
            assert!(distance(&found, &exact) <= error && error <= tolerance + 1e-10, "size {size}");
        }
    }
}
