//! Every call to LAPACK or faer, every vector kernel, and all `unsafe`. Each folder uses only those above it.
//!
//! | Folder | Its one job |
//! |---|---|
//! | `provider` | Dense factorisations and large products, from LAPACK or from faer |
//! | `threads` | Sharing work between threads |
//! | `simd` | Vector registers |
//! | `matrix` | The padded matrix and its memory |
//! | `product` | Matrix products, in double and in single precision |
//! | `factor` | LU, Cholesky, pivoted Cholesky, triangular solves |
//! | `double_double` | Up to twice the working precision |
//! | `expansion` | One to four times the working precision |
//! | `rows` | Kernels over the rows of a log |
//!
//! The solvers' inner loops run on [`MatrixIn`]. Everything else uses ndarray, with the factorisations of [`dense`].

#![allow(unsafe_code)]

pub(crate) mod dense;
mod double_double;
mod expansion;
mod factor;
mod matrix;
mod product;
mod provider;
pub(crate) mod rows;
mod scalars;
mod simd;
pub(super) mod threads;

#[cfg(test)]
mod tests;

pub(super) use double_double::{DoubleDouble, split::Split};
pub(crate) use expansion::Expansion;
pub(super) use factor::{cholesky::Cholesky, lu::Lu};
pub(crate) use matrix::Matrix;
pub(super) use matrix::{
    Job, LARGEST_FIXED, MatrixIn, Pool, Pooled, RowIn, Storage, in_best_storage, in_pool,
};
pub(super) use product::single::Single;
