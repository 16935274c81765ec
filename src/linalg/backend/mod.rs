//! Every call to LAPACK or faer, every vector kernel, and all `unsafe`. Each folder uses only those above it.
//!
//! | Folder | Its one job |
//! |---|---|
//! | `provider` | Dense factorisations and large products, from LAPACK or from faer |
//! | `threads` | Sharing work between threads |
//! | `simd` | Vector registers |
//! | `matrix` | The padded matrix and its memory |
//! | `product` | Matrix products |
//! | `factor` | LU, Cholesky, pivoted Cholesky, triangular solves |
//! | `expansion` | One to four times the working precision |
//!
//! The solvers' inner loops run on [`MatrixIn`]. Everything else uses ndarray, with the factorisations of [`dense`].

#![allow(unsafe_code)]

pub(crate) mod dense;
mod expansion;
mod factor;
pub(super) mod matrix;
pub(super) mod product;
mod provider;
mod scalars;
pub(super) mod simd;
pub(super) mod threads;

#[cfg(test)]
mod tests;

pub(super) use expansion::{DoubleDouble, Expansion};
pub(super) use factor::{cholesky::Cholesky, lu::Lu, shifted_triangle::SplitComplex};
pub(super) use matrix::Matrix;
pub(super) use matrix::storage::stage;
pub(super) use matrix::{
    Job, LARGEST_FIXED, MatrixIn, Pool, Pooled, RowIn, Storage, in_best_storage, in_pool,
};
