//! The matrix–vector product of a simulation step.

use ndarray::ArrayView1;

use super::lanes::{LANES, Quad};

/// A matrix stored as strips of four rows, with room for its product.
///
/// The sums are unfused and in a fixed order, so a seeded simulation is the same on any processor.
#[derive(Clone, Debug)]
pub(crate) struct Columns {
    strips: Vec<Quad>,
    product: Vec<Quad>,
    rows: usize,
}

impl Columns {
    /// There must be a column, and all must have one length.
    pub(crate) fn new(columns: &[ArrayView1<'_, f64>]) -> Self {
        let rows = columns[0].len();
        let quad = |column: &ArrayView1<'_, f64>, top: usize| Quad(std::array::from_fn(|i| column.get(top + i).copied().unwrap_or(0.0)));
        let strips = (0..rows).step_by(LANES).flat_map(|top| columns.iter().map(move |column| quad(column, top)));
        Self { strips: strips.collect(), product: vec![Quad::ZERO; rows.div_ceil(LANES)], rows }
    }

    #[inline]
    pub(crate) fn times(&mut self, vector: &[f64]) -> &[f64] {
        for (k, slot) in self.product.iter_mut().enumerate() {
            let mut sum = Quad::ZERO;
            for (column, x) in self.strips[k * vector.len()..].iter().zip(vector) {
                for lane in 0..LANES {
                    sum.0[lane] += column.0[lane] * x;
                }
            }
            *slot = sum;
        }
        &bytemuck::cast_slice(&self.product)[..self.rows]
    }
}
