//! The two steps of a least-squares fit through a linear filter, which run once for each row of a log.

use ndarray::{Array2, ArrayRef2};

use crate::linalg::backend::Matrix;

/// A bank of filters Z⁺ = ZF + UH, of which each row is a state.
pub(crate) struct FilterBank {
    states: Matrix,
    transition: Matrix,
    input_map: Matrix,
    inputs: Matrix,
}

impl FilterBank {
    /// From the first Z, with F and H. U is zero until set.
    pub(crate) fn new(
        first: &ArrayRef2<f64>,
        transition: &ArrayRef2<f64>,
        input_map: &ArrayRef2<f64>,
    ) -> Self {
        Self {
            states: Matrix::from_array(first),
            transition: Matrix::from_array(transition),
            input_map: Matrix::from_array(input_map),
            inputs: Matrix::zeros(first.nrows(), input_map.nrows()),
        }
    }

    #[inline]
    pub(crate) fn state(&self, filter: usize) -> &[f64] {
        self.states.row(filter)
    }

    #[inline]
    pub(crate) fn state_mut(&mut self, filter: usize) -> &mut [f64] {
        self.states.row_mut(filter)
    }

    #[inline]
    pub(crate) fn input_mut(&mut self, filter: usize) -> &mut [f64] {
        self.inputs.row_mut(filter)
    }

    pub(crate) fn norm_squared(&self) -> f64 {
        self.states.norm_squared()
    }

    /// A step with no input.
    pub(crate) fn coast(&mut self) {
        self.states = self.states.times(&self.transition);
    }

    pub(crate) fn advance(&mut self) {
        self.coast();
        self.states.add_product(&self.inputs, &self.input_map);
    }
}

/// Σ rᵀr over rows r, which are gathered in blocks so that the sum runs as matrix products.
pub(crate) struct Scatter {
    block: Matrix,
    filled: usize,
    /// Only the upper triangle.
    sums: Matrix,
}

impl Scatter {
    pub(crate) fn new(columns: usize, block_rows: usize) -> Self {
        Self { block: Matrix::zeros(block_rows, columns), filled: 0, sums: Matrix::zeros(columns, columns) }
    }

    /// The next row to fill, which holds zeros.
    #[inline]
    pub(crate) fn next_row(&mut self) -> &mut [f64] {
        if self.filled == self.block.rows() {
            self.sums.add_upper_product(self.block.t(), &self.block);
            self.block.entries_mut().fill(0.0);
            self.filled = 0;
        }
        self.filled += 1;
        self.block.row_mut(self.filled - 1)
    }

    pub(crate) fn into_sums(mut self) -> Array2<f64> {
        self.sums.add_upper_product(self.block.t(), &self.block);
        self.sums.mirror_upper();
        self.sums.to_array()
    }
}
