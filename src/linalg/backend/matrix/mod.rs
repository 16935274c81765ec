//! The padded matrix and its memory.

pub(super) mod entrywise;
mod memory;
mod padded;
pub(super) mod pool;
mod row;
pub(super) mod storage;
pub(in crate::linalg) mod transpose;

pub(crate) use padded::{Matrix, MatrixIn};
pub(crate) use pool::{Pool, Pooled};
pub(crate) use row::RowIn;
pub(crate) use storage::{Job, LARGEST_FIXED, Storage, in_best_storage, in_pool};
