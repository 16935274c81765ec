//! The padded matrix and its memory.

pub(super) mod entrywise;
mod padded;
pub(super) mod pool;
pub(super) mod storage;
pub(super) mod transpose;

pub(crate) use padded::{Matrix, MatrixIn};
pub(crate) use pool::{Pool, Pooled};
pub(crate) use storage::{Job, Storage, in_best_storage};
