//! The matrix–vector product of a simulation step.

use ndarray::ArrayView1;

use crate::linalg::backend::simd::lanes::{LANES, Lanes, Portable, Quad};

/// A matrix stored as strips of four rows.
///
/// The sums are unfused and in a fixed order, so a seeded simulation is the same on any processor.
#[derive(Clone, Debug)]
pub(crate) struct Columns {
    strips: Vec<Quad>,
    columns: usize,
}

impl Columns {
    /// There must be a column, and all must have one length.
    pub(crate) fn new(columns: &[ArrayView1<'_, f64>]) -> Self {
        let rows = columns[0].len();
        let quad = |column: &ArrayView1<'_, f64>, top: usize| {
            Quad(std::array::from_fn(|i| column.get(top + i).copied().unwrap_or(0.0)))
        };
        let strips =
            (0..rows).step_by(LANES).flat_map(|top| columns.iter().map(move |column| quad(column, top)));
        Self { strips: strips.collect(), columns: columns.len() }
    }

    /// Writes the product with the `parts` joined end to end.
    #[inline(always)]
    pub(crate) fn times<const PARTS: usize>(
        &self,
        parts: [ArrayView1<'_, f64>; PARTS],
        product: &mut Vector,
    ) {
        for (k, slot) in product.quads.iter_mut().enumerate() {
            let (mut strip, mut total) = (&self.strips[k * self.columns..], Quad::ZERO);
            for part in &parts {
                // A sum for each part, so that the parts do not wait for one another.
                let (columns, rest) = strip.split_at(part.len());
                // The same sum in each arm, but a constant length spares a short loop its overhead.
                let sum = match columns.len() {
                    1 => combine(&columns[..1], part),
                    2 => combine(&columns[..2], part),
                    3 => combine(&columns[..3], part),
                    4 => combine(&columns[..4], part),
                    _ => combine(columns, part),
                };
                total = Portable.add(total, sum);
                strip = rest;
            }
            *slot = total;
        }
    }
}

#[inline(always)]
fn combine(columns: &[Quad], weights: &ArrayView1<'_, f64>) -> Quad {
    // Adding to −0 is free: unlike +0 it changes nothing, so the compiler drops it.
    let mut sum = Quad::splat(-0.0);
    for (j, column) in columns.iter().enumerate() {
        sum = Portable.add(sum, Portable.mul(*column, Quad::splat(weights[j])));
    }
    sum
}

/// A vector that a product can be written to.
#[derive(Clone, Debug)]
pub(crate) struct Vector {
    quads: Vec<Quad>,
    length: usize,
}

impl Vector {
    pub(crate) fn zeros(length: usize) -> Self {
        Self { quads: vec![Quad::ZERO; length.div_ceil(LANES)], length }
    }

    #[inline(always)]
    pub(crate) fn entries(&self) -> &[f64] {
        &bytemuck::cast_slice(&self.quads)[..self.length]
    }

    /// Whether no entry is NaN or larger than `limit`.
    #[inline(always)]
    pub(crate) fn is_within(&self, limit: f64) -> bool {
        // One branch for each four entries.
        self.quads.iter().all(|quad| quad.0.iter().fold(true, |all, x| all & (x.abs() <= limit)))
    }

    pub(crate) fn entries_mut(&mut self) -> &mut [f64] {
        &mut bytemuck::cast_slice_mut(&mut self.quads)[..self.length]
    }
}
