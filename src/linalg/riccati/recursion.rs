//! The first attempt at the Riccati recursion: in twice the working precision, with a running bound on its error.
//!
//! Each step forms the value of its own gain, P ← c(K) + FᵀPF for the loop F. An error between −E and E in the Loewner order
//! then becomes one between −FᵀEF and FᵀEF, to which the step's rounding adds. That holds in any units. Nothing here
//! allocates.

use ndarray::{Array2, ArrayRef2};

use super::equation::Data;
use crate::linalg::accuracy::{GAIN_ERROR, SMALLEST, VALUE_ERROR};
use crate::linalg::backend::{DoubleDouble, Lu, Matrix};

/// The most relative error of G⁻¹, for G = R + BᵀPB, at which one correction makes the gain good.
const SETTLED: f64 = 1e-8;

/// The cost to go, with the bound E on its error.
pub(crate) struct CostToGo {
    value: DoubleDouble,
    error: Matrix,
}

/// Where a step leaves its results.
pub(crate) struct StepResults<'a> {
    pub(crate) gain: &'a mut Array2<f64>,
    pub(crate) value: &'a mut Array2<f64>,
    pub(crate) g_uu_inverse: Option<&'a mut Array2<f64>>,
}

/// The roots of a diagonal, as a row. They bound a semidefinite matrix: |Pᵢⱼ| ≤ dᵢdⱼ.
fn roots(matrix: &Matrix) -> Matrix {
    Matrix::from_fn(1, matrix.rows(), |_, j| matrix[(j, j)].abs().sqrt())
}

impl CostToGo {
    /// From a symmetric and semidefinite `terminal` weight.
    pub(crate) fn new(terminal: &ArrayRef2<f64>) -> Self {
        Self {
            value: Matrix::from_array(terminal).into(),
            error: Matrix::zeros(terminal.nrows(), terminal.nrows()),
        }
    }

    /// One step back in time, for semidefinite weights. `None` if its results cannot be shown to be accurate.
    pub(crate) fn step_back(
        &mut self,
        data: &Data<'_>,
        discount: f64,
        results: StepResults<'_>,
    ) -> Option<()> {
        let [a, b, q, r] = [data.a, data.b, data.q, data.r].map(Matrix::from_array);
        let cross = data.cross.map(|cross| Matrix::from_array(cross).transposed());
        if discount < 1.0 {
            self.value.scale(discount, 1.0);
            self.error.scale(discount);
        }

        // A nearly greedy gain, in working precision.
        let b_times_p = b.t().times(self.value.high());
        let (mut g_uu, mut g_ux) = (r.clone(), b_times_p.times(&a));
        g_uu.add_symmetric_product(&b_times_p, &b);
        cross.iter().for_each(|cross| g_ux += cross);
        let inverse = Lu::new(g_uu)?.solve(&Matrix::identity(r.rows()));
        let mut gain = inverse.times(&g_ux);

        // Its value, and how far it is from greedy.
        let mut closed_loop = DoubleDouble::product(&b, &gain);
        closed_loop.subtract_from(&a);
        let p_times_loop = DoubleDouble::product_of_parts(self.value.0.each_ref(), closed_loop.0.each_ref());
        let mut value = p_times_loop.upper_left_times(a.t());
        let mut defect = DoubleDouble::product(&r, &gain);
        value.add_matrix(1.0, &q);
        if let Some(cross) = &cross {
            defect.add_matrix(-1.0, cross);
            value.add(-1.0, &DoubleDouble::product(cross.t(), &gain));
        }
        let defect = defect.rounded_sum(-1.0, &p_times_loop.left_times(b.t()));
        let correction = inverse.times(&defect);
        gain -= &correction;
        value.add_matrix(1.0, &gain.t().times(&defect));
        value.0.iter_mut().for_each(Matrix::mirror_upper);

        // The sizes of the terms, for each input and for each state.
        let sizes = roots(self.value.high());
        let (mut of_inputs, mut of_states) = (roots(&r), roots(&q));
        of_inputs.add_product(&sizes, &b.abs());
        of_states.add_product(&sizes, &a.abs());
        of_states.add_product(&of_inputs, &gain.abs());
        let g_uu_rounding =
            f64::EPSILON * of_inputs.times(&inverse.abs()).times(&of_inputs.transposed())[(0, 0)];

        let loop_errors = roots(&self.error).times(&closed_loop.high().abs());
        let sensitivity = roots(&self.error).times(&b.times(&inverse).abs());
        let gain_error = g_uu_rounding * correction.norm() + sensitivity.norm() * loop_errors.norm();
        self.error = Matrix::symmetric_product(closed_loop.high().t(), &self.error.times(closed_loop.high()));
        let rounding = a.rows() as f64 * (f64::EPSILON + g_uu_rounding).powi(2);
        let mut is_accurate = g_uu_rounding <= SETTLED && gain_error <= GAIN_ERROR / 100.0 * gain.norm();
        for j in 0..a.rows() {
            self.error[(j, j)] += rounding * of_states[(0, j)].powi(2);
            let entry = value.high()[(j, j)];
            is_accurate &= self.error[(j, j)] <= VALUE_ERROR / 10.0 * entry
                && (entry >= SMALLEST || of_states[(0, j)] == 0.0);
        }
        (is_accurate && value.high().is_finite() && gain.is_finite()).then_some(())?;

        gain.copy_to(results.gain);
        value.high().copy_to(results.value);
        results.g_uu_inverse.into_iter().for_each(|to| inverse.copy_to(to));
        self.value = value;
        Some(())
    }
}
