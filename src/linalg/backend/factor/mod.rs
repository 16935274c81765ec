//! Factorisations of the padded matrix, and triangular solves.

pub(super) mod cholesky;
mod gauss_jordan;
pub(super) mod lu;
pub(super) mod pivoted_cholesky;
pub(super) mod shifted_triangle;
pub(super) mod triangular;
