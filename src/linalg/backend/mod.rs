//! Every BLAS and LAPACK call, every vector kernel, and all `unsafe`.
//!
//! The solvers' inner loops run on [`MatrixIn`]. Everything else uses ndarray, with the
//! factorisations of [`dense`] and [`schur`].

#![allow(unsafe_code)]

mod cholesky;
mod columns;
pub(crate) mod dense;
mod entrywise;
mod exact_product;
mod lanes;
mod lu;
mod matrix;
mod pages;
mod pool;
mod product;
mod registers;
mod samples;
pub(crate) mod schur;
mod staircase;
mod storage;
mod strips;
mod thin_root;
mod tile;
mod transpose;
mod triangular;
mod twofold;

#[cfg(test)]
mod tests;

pub(crate) use cholesky::Cholesky;
pub(crate) use columns::{Columns, Vector};
pub(crate) use lu::Lu;
pub(crate) use matrix::{Matrix, MatrixIn};
pub(crate) use pages::large_zeros;
pub(crate) use pool::{Pool, Pooled};
pub(crate) use samples::Rows;
pub(crate) use staircase::Staircase;
pub(crate) use storage::{Job, Storage, in_best_storage};
pub(crate) use twofold::Twofold;

// Makes rustc link the library even where ndarray-linalg's own references are optimised away.
#[cfg(any(feature = "openblas-system", feature = "openblas-static"))]
extern crate openblas_src as _;

/// A size as BLAS and LAPACK take it. The crate's size limits keep every size in range.
fn int(size: usize) -> i32 {
    i32::try_from(size).expect("sizes are limited far below 2³¹")
}
