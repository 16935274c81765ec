//! Stored forms. Each is a plain record that is checked on loading as a constructor would check it.
//!
//! These records are a promise to users: see `docs/storage.md` before changing one.

mod constrained;
mod estimate;
mod laws;
mod models;
mod moments;
mod outputs;
mod solutions;

use ndarray::{Array1, Array2, ArrayRef2};

use crate::error::{Error, Result};
use crate::linalg::arrays::matrix_from_fn;
use crate::linalg::check;

/// A matrix as a list of rows.
type StoredMatrix = Vec<Vec<f64>>;

fn to_rows(matrix: &ArrayRef2<f64>) -> StoredMatrix {
    matrix.rows().into_iter().map(|row| row.to_vec()).collect()
}

fn from_rows(argument: &'static str, rows: &StoredMatrix) -> Result<Array2<f64>> {
    let shape = (check::dimension(argument, rows.len())?, check::dimension(argument, rows[0].len())?);
    if rows.iter().any(|row| row.len() != shape.1) {
        return Err(Error::invalid(argument, "its rows differ in length"));
    }
    let matrix = matrix_from_fn(shape, |(i, j)| rows[i][j]);
    check::finite(argument, &matrix).map(|()| matrix)
}

fn shaped(argument: &'static str, rows: &StoredMatrix, shape: (usize, usize)) -> Result<Array2<f64>> {
    let matrix = from_rows(argument, rows)?;
    check::shape(argument, matrix.dim(), shape).map(|()| matrix)
}

/// The same for a matrix that may have no rows or no columns.
fn shaped_or_empty(
    argument: &'static str,
    rows: &StoredMatrix,
    shape: (usize, usize),
) -> Result<Array2<f64>> {
    let is_empty = shape.0 * shape.1 == 0 && rows.len() == shape.0 && rows.iter().all(Vec::is_empty);
    if is_empty { Ok(Array2::zeros(shape)) } else { shaped(argument, rows, shape) }
}

/// Limits with `None` for an infinite one, which many formats cannot hold.
type StoredLimits = Vec<Option<f64>>;

fn to_limits(limits: &Array1<f64>) -> StoredLimits {
    limits.iter().map(|&limit| limit.is_finite().then_some(limit)).collect()
}

fn from_limits(limits: &StoredLimits, none: f64) -> Array1<f64> {
    limits.iter().map(|limit| limit.unwrap_or(none)).collect()
}

/// The number of a format. It is checked as soon as it is read, so that a later format is named as such
/// whatever its fields.
struct Version<const KNOWN: u32>;

impl<const KNOWN: u32> serde::Serialize for Version<KNOWN> {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_u32(KNOWN)
    }
}

impl<'de, const KNOWN: u32> serde::Deserialize<'de> for Version<KNOWN> {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        match <u32 as serde::Deserialize>::deserialize(deserializer)? {
            version if version == KNOWN => Ok(Self),
            other => Err(serde::de::Error::custom(format!(
                "the data have format version {other}, and this release reads version {KNOWN}"
            ))),
        }
    }
}

/// Stores a type through a record that has `fn of(&T) -> Self` and `fn load(self) -> Result<T>`.
macro_rules! store_as {
    ($type:ty, $record:ty) => {
        impl serde::Serialize for $type {
            fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                serde::Serialize::serialize(&<$record>::of(self), serializer)
            }
        }

        impl<'de> serde::Deserialize<'de> for $type {
            fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                let record: $record = serde::Deserialize::deserialize(deserializer)?;
                record.load().map_err(serde::de::Error::custom)
            }
        }
    };
}

use store_as;
