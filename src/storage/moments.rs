//! Moments, in version 1 of their format.

use ndarray::{Array1, Array2, aview1, s};
use serde::{Deserialize, Serialize};

use super::{StoredMatrix, Version, from_rows, store_as, to_rows};
use crate::data::Moments;
use crate::data::moments::frame::{Frame, invert_lower};
use crate::data::moments::sums::{Layout, Sums};
use crate::error::{Error, Result};
use crate::linalg::check;
use crate::linalg::dense::largest;

#[derive(Serialize, Deserialize)]
#[serde(rename = "Moments")]
struct MomentsRecord {
    version: Version<1>,
    state_dim: usize,
    input_dim: usize,
    has_costs: bool,
    summed_rows: u64,
    frame: FrameRecord,
    next_frame: FrameRecord,
    sums: StoredMatrix,
    pending: StoredMatrix,
}

#[derive(Serialize, Deserialize)]
#[serde(rename = "Frame")]
struct FrameRecord {
    centre: Vec<f64>,
    whiten: StoredMatrix,
}

impl FrameRecord {
    fn of(frame: &Frame) -> Self {
        Self { centre: frame.centre.to_vec(), whiten: to_rows(&frame.whiten) }
    }

    fn load(self, size: usize) -> Result<Frame> {
        let (centre, whiten) = (Array1::from(self.centre), from_rows("whiten", &self.whiten)?);
        check::vector("centre", &centre, size)?;
        check::shape("whiten", whiten.dim(), (size, size))?;
        let triangular =
            whiten.indexed_iter().all(|((i, j), &x)| i > j || if i == j { x > 0.0 } else { x == 0.0 });
        // Rows are at most 10¹⁰⁰, so a frame fitted to them lies well within these.
        if triangular
            && largest(&centre) <= 1e101
            && largest(&whiten) <= 1e200
            && largest(&invert_lower(&whiten)) <= 1e110
        {
            return Ok(Frame { centre, whiten });
        }
        Err(Error::invalid(
            "a frame",
            "it must be lower triangular with a positive diagonal, and fit rows up to 1e100",
        ))
    }
}

impl MomentsRecord {
    fn of(moments: &Moments) -> Self {
        let Sums { layout, count, now, next, table } = &moments.sums;
        Self {
            version: Version,
            state_dim: layout.states,
            input_dim: layout.inputs,
            has_costs: layout.costs,
            summed_rows: *count,
            frame: FrameRecord::of(now),
            next_frame: FrameRecord::of(next),
            sums: layout
                .starts()
                .enumerate()
                .map(|(row, start)| table.slice(s![row, start..]).to_vec())
                .collect(),
            pending: moments.pending.chunks(layout.row_length()).map(<[f64]>::to_vec).collect(),
        }
    }

    fn load(self) -> Result<Moments> {
        let layout = Moments::layout(self.state_dim, self.input_dim, self.has_costs)?;
        let (now, next) = (self.frame.load(layout.size() - 1)?, self.next_frame.load(layout.states)?);
        let sums = Sums { layout, count: self.summed_rows, now, next, table: table(&self.sums, layout)? };
        check_consistent(&sums)?;
        let mut moments = Moments { sums, pending: Vec::new() };
        for row in &self.pending {
            check::shape("a pending row", (row.len(), 1), (layout.row_length(), 1))?;
            let (state, rest) = row.split_at(layout.states);
            let (input, rest) = rest.split_at(layout.inputs);
            let (next_state, cost) = rest.split_at(layout.states);
            moments.push_row([&aview1(state), &aview1(input), &aview1(next_state), &aview1(cost)])?;
        }
        Ok(moments)
    }
}

/// The lengths are checked first, so that a short file cannot ask for a large table.
fn table(rows: &StoredMatrix, layout: Layout) -> Result<Array2<f64>> {
    if !rows.iter().map(Vec::len).eq(layout.starts().map(|start| layout.columns() - start)) {
        return Err(Error::invalid("sums", "their lengths do not fit the numbers of states and inputs"));
    }
    let mut table = Array2::zeros((layout.rows(), layout.columns()));
    for ((mut target, row), start) in table.rows_mut().into_iter().zip(rows).zip(layout.starts()) {
        target.slice_mut(s![start..]).assign(&aview1(row));
    }
    check::finite("sums", &table).map(|()| table)
}

/// Checks what the sums of any rows satisfy, and what the rest of the crate relies on.
fn check_consistent(sums: &Sums) -> Result<()> {
    let (count, last) = (sums.count as f64, sums.layout.rows() - 1);
    let counted = sums.count <= Moments::MAX_ROWS && (sums.table[(last, last)] - count).abs() <= 1e-9 * count;
    // In its frame each signal has a mean square of about one, so fourth powers sum to about M².
    let products = sums.table.slice(s![.., ..sums.layout.columns() - usize::from(sums.layout.costs)]);
    let bounded = largest(products) <= 1e12 * count * count && largest(&sums.table) <= 1e130 * count;
    let spread = || {
        let (now, next) = sums.framed_spreads();
        [now, next].iter().all(|spread| spread.covariance.diag().iter().all(|&variance| variance >= -1e-6))
    };
    if counted && bounded && (sums.count == 0 || spread()) {
        return Ok(());
    }
    Err(Error::invalid("sums", "no log of that many rows has them"))
}

store_as!(Moments, MomentsRecord);
