//! A recording in units of its own spread.

use ndarray::{Array1, Array2, ArrayRef1, Axis, concatenate, s};

use crate::data::Recording;
use crate::data::excitation::check_columns;
use crate::error::{Deficiency, Error, Result, Signal};
use crate::linalg::arrays::vector_from_fn;
use crate::linalg::dense::{self, norm};

/// Rows that one QR factorisation takes.
const BLOCK: usize = 512;

/// The change of units z = ([y; u] − centre) / scale.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Units {
    pub(super) centre: Array1<f64>,
    pub(super) scale: Array1<f64>,
}

impl Units {
    /// The means and standard deviations. Refuses a column that is constant or follows from others.
    pub(super) fn of(recording: &Recording) -> Result<Self> {
        let (centre, factor) = Self::statistics(recording)?;
        check_columns(&centre, &factor, recording.output_dim()).map_err(|deficiency| {
            let last = recording.outputs().row(recording.rows() - 1);
            let growths =
                vector_from_fn(last.len(), |j| ((last[j] - centre[j]) / norm(factor.row(j))).powi(2));
            with_outputs(deficiency.or_diverging(&growths))
        })?;
        Ok(Self { centre, scale: factor.rows().into_iter().map(norm).collect() })
    }

    /// The same for any columns. One that is constant keeps its scale.
    pub(super) fn of_each(recording: &Recording) -> Option<Self> {
        let (centre, factor) = Self::statistics(recording).ok()?;
        let spreads = factor.rows().into_iter().map(norm);
        Some(Self {
            centre,
            scale: spreads.map(|spread| if spread.is_normal() { spread } else { 1.0 }).collect(),
        })
    }

    pub(super) fn scaled(&self, column: usize, value: f64) -> f64 {
        (value - self.centre[column]) / self.scale[column]
    }

    pub(super) fn restored(&self, column: usize, scaled: f64) -> f64 {
        self.centre[column] + scaled * self.scale[column]
    }

    /// The means, and a lower triangular factor of the covariance.
    fn statistics(recording: &Recording) -> Result<(Array1<f64>, Array2<f64>)> {
        let rows = recording.rows();
        let block = |start: usize, end: usize| {
            let part = s![start..end.min(rows), ..];
            concatenate![Axis(1), recording.outputs().slice(part), recording.inputs().slice(part)]
        };
        let blocks = || (0..rows).step_by(BLOCK).map(|start| block(start, start + BLOCK));
        // Sums of differences from the first row, so that a constant column centres to exactly zero.
        let first = block(0, 1).remove_axis(Axis(0));
        let shift = blocks().fold(0.0 * &first, |sum, block| sum + (block - &first).sum_axis(Axis(0)));
        let centre = first + shift / rows as f64;
        let mut triangle = Array2::zeros((centre.len(), centre.len()));
        for block in blocks() {
            triangle = dense::qr_triangle(&concatenate![Axis(0), triangle, block - &centre])?;
        }
        Ok((centre, triangle.reversed_axes() / (rows as f64).sqrt()))
    }
}

/// The same deficiency, about outputs in place of states.
fn with_outputs(deficiency: Deficiency) -> Error {
    let renamed = |signal| if let Signal::State(index) = signal { Signal::Output(index) } else { signal };
    Error::from(match deficiency {
        Deficiency::Constant { signal } => Deficiency::Constant { signal: renamed(signal) },
        Deficiency::Diverging { signal } => Deficiency::Diverging { signal: renamed(signal) },
        Deficiency::Dependent { signal, on } => {
            Deficiency::Dependent { signal: renamed(signal), on: on.into_iter().map(renamed).collect() }
        }
        other => other,
    })
}

/// The rows z of a recording, scaled as they are read.
#[derive(Clone, Copy)]
pub(super) struct Signals<'a> {
    pub(super) recording: &'a Recording,
    pub(super) units: &'a Units,
}

impl Signals<'_> {
    /// The number of outputs, l.
    pub(super) fn outputs(&self) -> usize {
        self.recording.output_dim()
    }

    /// The length of z, l + m.
    pub(super) fn width(&self) -> usize {
        self.units.centre.len()
    }

    pub(super) fn value(&self, row: usize, column: usize) -> f64 {
        self.units.scaled(column, cell(self.recording, row, column))
    }

    pub(super) fn read(&self, row: usize, z: &mut [f64]) {
        let (outputs, inputs) = z.split_at_mut(self.outputs());
        let scaled = |target: &mut [f64], values: &ArrayRef1<f64>, first: usize| {
            for (j, slot) in target.iter_mut().enumerate() {
                *slot = (values[j] - self.units.centre[first + j]) / self.units.scale[first + j];
            }
        };
        scaled(outputs, &self.recording.outputs().row(row), 0);
        scaled(inputs, &self.recording.inputs().row(row), self.outputs());
    }
}

/// An entry of [y u].
pub(super) fn cell(recording: &Recording, row: usize, column: usize) -> f64 {
    match column.checked_sub(recording.output_dim()) {
        Some(input) => recording.inputs()[(row, input)],
        None => recording.outputs()[(row, column)],
    }
}

/// The rows that have `lags` rows before them in their episode.
pub(super) fn rows_with_past(recording: &Recording, lags: usize) -> usize {
    recording.episodes().iter().map(|episode| episode.len().saturating_sub(lags)).sum()
}
