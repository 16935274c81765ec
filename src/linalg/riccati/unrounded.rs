//! Equations whose data are known to more digits than `f64` holds: a sampled model, or a covariance given by its factor.
//!
//! The rounded equation proposes a solution. Newton's method then takes the rounding of the data into its residual, so
//! that its bounds hold for the equation that was meant.

use ndarray::{Array2, ArrayRef2};

use super::continuous::{self, loop_shift};
use super::equation::{Data, Equation, Solved};
use super::{RiccatiSolution, newton};
use crate::linalg::Report;
use crate::linalg::backend::{DoubleDouble, Matrix, MatrixIn, Pooled, Storage};
use crate::linalg::scaling::Scaling;
use crate::linalg::structure::Time;

/// The true data less the rounded ones, where they differ.
pub(crate) struct Rounding<S: Storage = Pooled> {
    /// Of A and B.
    pub(in crate::linalg) plant: Option<[MatrixIn<S>; 2]>,
    pub(in crate::linalg) q: MatrixIn<S>,
    /// Of R and Nᵀ.
    pub(in crate::linalg) inputs: Option<[MatrixIn<S>; 2]>,
    /// The relative error that is still left in the data.
    pub(in crate::linalg) uncertainty: f64,
}

/// A weight that is meant to be `left` · `right`ᵀ + `plus`, and was `rounded`.
pub(crate) struct RoundedProduct<'a> {
    pub(crate) left: &'a ArrayRef2<f64>,
    pub(crate) right: &'a ArrayRef2<f64>,
    pub(crate) plus: Option<&'a ArrayRef2<f64>>,
    pub(crate) rounded: &'a ArrayRef2<f64>,
}

impl RoundedProduct<'_> {
    /// The exact product less the rounded one, where both are symmetric.
    pub(crate) fn symmetric_rounding(&self) -> Array2<f64> {
        let mut rounding = self.rounding();
        rounding.mirror_upper();
        rounding.to_array()
    }

    fn rounding(&self) -> Matrix {
        let mut exact = DoubleDouble::product(
            &Matrix::from_array(self.left),
            &Matrix::from_array(self.right).transposed(),
        );
        self.plus.into_iter().for_each(|plus| exact.add_matrix(1.0, &Matrix::from_array(plus)));
        exact.add_matrix(-1.0, &Matrix::from_array(self.rounded));
        exact.into_high()
    }
}

impl Rounding {
    /// Of Q, and perhaps of R and Nᵀ.
    pub(crate) fn of_weights(q: &RoundedProduct<'_>, inputs: Option<[RoundedProduct<'_>; 2]>) -> Self {
        let inputs = inputs.map(|weights| weights.map(|weight| weight.rounding()));
        Self { plant: None, q: q.rounding(), inputs, uncertainty: f64::EPSILON.powi(2) }
    }

    fn scale(&mut self, Equation { states, inputs, .. }: &Equation) {
        states.scale_weight(&mut self.q);
        if let Some([a, b]) = &mut self.plant {
            states.scale_dynamics(a);
            states.scale_map(b, inputs);
        }
        if let Some([r, cross]) = &mut self.inputs {
            inputs.scale_weight(r);
            cross.scale_both(&inputs.reciprocals, &states.reciprocals);
        }
    }
}

impl<S: Storage> Rounding<S> {
    /// What the weights add to Q − NK, and to RK − Nᵀ.
    pub(super) fn of_weights_at(&self, gain: &MatrixIn<S>) -> [MatrixIn<S>; 2] {
        let (mut residual, mut defect) = (self.q.clone(), MatrixIn::zeros(gain.rows(), gain.columns()));
        if let Some([r, cross]) = &self.inputs {
            residual.subtract_product(cross.t(), gain);
            defect.add_product(r, gain);
            defect -= cross;
        }
        [residual, defect]
    }

    /// What all of it adds to Q − NK + AᵀPF and to RK − Nᵀ − BᵀPF, for the discrete loop F.
    pub(super) fn at(
        &self,
        equation: &Equation<S>,
        p: &MatrixIn<S>,
        gain: &MatrixIn<S>,
        closed_loop: &MatrixIn<S>,
    ) -> [MatrixIn<S>; 2] {
        let [mut residual, mut defect] = self.of_weights_at(gain);
        if let Some([a, b]) = &self.plant {
            let mut of_loop = a.clone();
            of_loop.subtract_product(b, gain);
            let (p_times_loop, p_times_change) = (p.times(closed_loop), p.times(&of_loop));
            residual.add_product(a.t(), &p_times_loop);
            residual.add_product(equation.a.t(), &p_times_change);
            defect.subtract_product(b.t(), &p_times_loop);
            defect.subtract_product(equation.b.t(), &p_times_change);
        }
        [residual, defect]
    }
}

impl Data<'_> {
    /// The verified solution for these data plus their `rounding`, from the `rough` one without it.
    pub(crate) fn corrected(
        &self,
        mut rounding: Rounding,
        rough: &RiccatiSolution,
        time: Time,
    ) -> Option<RiccatiSolution> {
        let mut value = Matrix::from_array(&rough.value);
        let units = match time {
            Time::Discrete => Scaling::none(value.rows()).by_value(&Matrix::from_array(self.a), &value),
            Time::Continuous => Scaling::from_sizes(&value.diagonal().map(|x| x.abs().sqrt())),
        };
        let equation = self.scaled(Some(units));
        equation.states.scale_weight(&mut value);
        rounding.scale(&equation);
        let mut solved = match time {
            Time::Discrete => newton::refine(&equation, value, Some(&rounding))?,
            Time::Continuous => {
                continuous::newton::refine(&equation, loop_shift(*self).ok()?, value, Some(&rounding))?
            }
        };
        equation.restore(&mut solved);
        solved.check_finite(true).ok()?;
        let Solved { value, gain, report } = solved;
        let [value, gain]: [Array2<f64>; 2] = [value, gain].map(|matrix| matrix.to_array());
        Some(RiccatiSolution { value, gain, report: Report { residual: rough.report.residual, ..report } })
    }
}
