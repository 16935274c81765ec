//! A checked and scaled Riccati equation, and its residual.

use ndarray::ArrayRef2;

use crate::error::{Error, Result};
use crate::linalg::backend::{DoubleDouble, MatrixIn, Pooled, RowIn, Storage, stage};
use crate::linalg::precision::UNDERFLOW;
use crate::linalg::scaling::{Scaling, ratio};
use crate::linalg::{Report, check};

pub(super) const NOT_VERIFIED: Error = Error::IllConditioned { problem: "the Riccati equation" };

/// The caller's matrices.
#[derive(Clone, Copy)]
pub(crate) struct Data<'a> {
    pub(crate) a: &'a ArrayRef2<f64>,
    pub(crate) b: &'a ArrayRef2<f64>,
    pub(crate) q: &'a ArrayRef2<f64>,
    pub(crate) r: &'a ArrayRef2<f64>,
    pub(crate) cross: Option<&'a ArrayRef2<f64>>,
}

/// The equation in scaled units.
pub(super) struct Equation<S: Storage = Pooled> {
    pub(super) a: MatrixIn<S>,
    pub(super) b: MatrixIn<S>,
    pub(super) q: MatrixIn<S>,
    pub(super) r: MatrixIn<S>,
    /// Nᵀ.
    pub(super) cross: Option<MatrixIn<S>>,
    pub(super) states: Scaling<S>,
    pub(super) inputs: Scaling<S>,
}

/// A verified solution.
pub(super) struct Solved<S: Storage = Pooled> {
    pub(super) value: MatrixIn<S>,
    pub(super) gain: MatrixIn<S>,
    pub(super) report: Report,
}

impl<S: Storage> Solved<S> {
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn check_finite(&self, with_gain: bool) -> Result<()> {
        if !self.value.is_finite() {
            return Err(Error::Overflow { quantity: "the solution P" });
        }
        if with_gain && !self.gain.is_finite() {
            return Err(Error::Overflow { quantity: "the gain K" });
        }
        Ok(())
    }
}

/// What Newton's method needs at a value P and a nearly greedy gain K.
pub(super) struct Linearization<S: Storage> {
    /// A − BK.
    pub(super) closed_loop: MatrixIn<S>,
    /// E = (R + BᵀPB) K − BᵀPA − Nᵀ, which vanishes at the greedy gain.
    pub(super) gain_defect: MatrixIn<S>,
    /// The upper triangle of Q − NK + AᵀP(A − BK) − P.
    pub(super) partial_residual: MatrixIn<S>,
}

impl<S: Storage> Linearization<S> {
    /// The equation's left side at P, given the greedy gain.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn residual(&self, greedy: &MatrixIn<S>) -> MatrixIn<S> {
        let mut residual = self.partial_residual.clone();
        residual.add_symmetric_product(greedy.t(), &self.gain_defect);
        residual
    }
}

impl<'a> Data<'a> {
    #[inline]
    pub(crate) fn checked(
        a: &'a ArrayRef2<f64>,
        b: &'a ArrayRef2<f64>,
        q: &'a ArrayRef2<f64>,
        r: &'a ArrayRef2<f64>,
        cross: Option<&'a ArrayRef2<f64>>,
    ) -> Result<Self> {
        let (n, m) = check::pair(a, b)?;
        check::symmetric("Q", q, n)?;
        check::symmetric("R", r, m)?;
        cross.map_or(Ok(()), |cross| check::matrix("N", cross, (n, m)))?;
        Ok(Self { a, b, q, r, cross })
    }

    /// The equation in the given units of state, or else in those of [`Scaling::by_cost`].
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn scaled<S: Storage>(&self, states: Option<Scaling<S>>) -> Equation<S> {
        stage!(usual S, self.change_units(states))
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn change_units<S: Storage>(&self, states: Option<Scaling<S>>) -> Equation<S> {
        let (mut a, mut b) = (MatrixIn::from_array(self.a), MatrixIn::from_array(self.b));
        let (mut q, mut r) = (MatrixIn::from_array(self.q), MatrixIn::<S>::from_array(self.r));
        let states = match states {
            Some(states) => states,
            None => Scaling::by_cost(&a, &q),
        };
        // With P near one, this puts the diagonal of R + BᵀPB near one.
        let mut effects = r.diagonal().map(|x| x.abs().sqrt());
        effects.raise_to_products(&states.factors, &b);
        let inputs = Scaling::from_sizes(&effects);
        states.scale_dynamics(&mut a);
        states.scale_map(&mut b, &inputs);
        states.scale_weight(&mut q);
        inputs.scale_weight(&mut r);
        let mut equation = Equation { a, b, q, r, cross: None, states, inputs };
        if let Some(cross) = self.cross {
            let mut transposed = MatrixIn::from_array(cross).transposed();
            transposed.scale_both(&equation.inputs.reciprocals, &equation.states.reciprocals);
            equation.cross = Some(transposed);
        }
        equation
    }

    /// The equation in the units of [`Scaling::by_motion`], under the discrete dynamics `a` and `b`.
    #[cold]
    pub(super) fn scaled_by_motion<S: Storage>(
        &self,
        a: &MatrixIn<S>,
        b: &MatrixIn<S>,
        q: &MatrixIn<S>,
    ) -> Option<Equation<S>> {
        let efforts = MatrixIn::<S>::from_array(self.r).diagonal().map(|x| x.abs().sqrt());
        let every_input_pays = |costs: &RowIn<S>| {
            let mut effects = efforts.map(|_| 0.0);
            effects.raise_to_products(costs, b);
            effects.entries().iter().zip(efforts.entries()).all(|(effect, effort)| effect >= effort)
        };
        Some(self.scaled(Some(Scaling::by_motion(a, q, &every_input_pays)?)))
    }

    /// The same for a discrete equation.
    pub(super) fn scaled_as_chain<S: Storage>(&self) -> Option<Equation<S>> {
        let [a, b, q] = [self.a, self.b, self.q].map(MatrixIn::from_array);
        self.scaled_by_motion(&a, &b, &q)
    }

    /// Takes an `equation` of these data and a candidate `value` to the units that the value suggests.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn improve_units<S: Storage>(&self, equation: &mut Equation<S>, value: &mut MatrixIn<S>) {
        if let Some((states, _)) = equation.states.improved(self.a, value) {
            *equation = self.scaled(Some(states));
        }
    }
}

impl<S: Storage> Equation<S> {
    /// R + BᵀPB and BᵀPA + Nᵀ, from BᵀP.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn input_blocks(&self, b_times_p: &MatrixIn<S>) -> (MatrixIn<S>, MatrixIn<S>) {
        let (mut g_uu, mut g_ux) = (self.r.clone(), b_times_p.times(&self.a));
        g_uu.add_symmetric_product(b_times_p, &self.b);
        if let Some(cross) = &self.cross {
            g_ux += cross;
        }
        (g_uu, g_ux)
    }

    /// How much larger a relative error in the gain can be in the caller's units.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn gain_magnification(&self, gain: &MatrixIn<S>) -> f64 {
        if self.states.is_uniform && self.inputs.is_uniform {
            return 1.0;
        }
        let mut restored = gain.clone();
        restored.scale_both(&self.inputs.reciprocals, &self.states.factors);
        let most = self.inputs.reciprocals.largest() * self.states.factors.largest();
        ratio(most * gain.norm(), restored.norm()).max(1.0)
    }

    /// In twice the working precision.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn linearize(&self, p: &MatrixIn<S>, gain: &MatrixIn<S>) -> Linearization<S> {
        let mut closed_loop = DoubleDouble::product(&self.b, gain);
        closed_loop.subtract_from(&self.a);
        let p_times_loop = closed_loop.left_times(p);
        let of_states = p_times_loop.upper_left_times(self.a.t());
        let of_inputs = p_times_loop.left_times(self.b.t());
        let (mut defect, mut rest) =
            (DoubleDouble::product(&self.r, gain), DoubleDouble::difference(&self.q, p));
        if let Some(cross) = &self.cross {
            defect.add_matrix(-1.0, cross);
            rest.add(-1.0, &DoubleDouble::product(cross.t(), gain));
        }
        Linearization {
            partial_residual: of_states.rounded_sum(1.0, &rest),
            gain_defect: defect.rounded_sum(-1.0, &of_inputs),
            closed_loop: closed_loop.into_high(),
        }
    }

    /// The equation's left side in working precision, from the `g_ux` and the greedy `gain` at `value`.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn residual(
        &self,
        value: &MatrixIn<S>,
        g_ux: &MatrixIn<S>,
        gain: &MatrixIn<S>,
    ) -> MatrixIn<S> {
        let mut residual = self.q.clone();
        residual -= value;
        residual.subtract_upper_product(g_ux.t(), gain);
        residual.add_symmetric_product(self.a.t(), &value.times(&self.a));
        residual
    }

    /// Puts the residual into the report of a discrete solution.
    ///
    /// It is computed in plain `f64`, so it is a second opinion on the extra precision that verified the solution. If that
    /// rests on faulty arithmetic, the residual is far above the rounding of its terms, and the solution is refused.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn report_residual(&self, solved: &mut Solved<S>) -> Result<()> {
        /// Ten times the promised error of the gain, which enters this residual to first order.
        const PLAUSIBLE: f64 = 1e-10;
        let Solved { value, gain, report } = solved;
        let g_ux = self.input_blocks(&self.b.t().times(value)).1;
        let residual = self.residual(value, &g_ux, gain);
        report.residual = self.states.residual(&residual, value, &self.q);
        let gain_norm = gain.norm();
        let loop_terms = 1.0 + self.a.norm() + self.b.norm() * gain_norm;
        let terms = loop_terms.powi(2) * value.norm() + g_ux.norm() * gain_norm + self.q.norm();
        if residual.norm() > PLAUSIBLE * terms + UNDERFLOW { Err(NOT_VERIFIED) } else { Ok(()) }
    }

    /// Takes a solution back to the caller's units, where it may overflow.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn restore(&self, solved: &mut Solved<S>) {
        solved.gain.scale_both(&self.inputs.reciprocals, &self.states.factors);
        self.states.restore(&mut solved.value);
    }
}

#[cfg(test)]
mod tests {
    use ndarray::array;

    use super::{Data, MatrixIn, Pooled, Report, Scaling, Solved};
    use crate::linalg::Method;

    #[test]
    fn a_solution_whose_residual_belies_its_estimate_is_refused() {
        let one = array![[1.0]];
        let equation =
            Data { a: &one, b: &one, q: &one, r: &one, cross: None }.scaled::<Pooled>(Some(Scaling::none(1)));
        let golden_ratio = 1_f64.midpoint(5_f64.sqrt());
        let is_kept = |p: f64| {
            let [value, gain] = [p, p / (1.0 + p)].map(|x| MatrixIn::from_array(&array![[x]]));
            equation
                .report_residual(&mut Solved { value, gain, report: Report::new(Method::Doubling, 1, 0.0) })
                .is_ok()
        };
        assert!(is_kept(golden_ratio) && !is_kept(golden_ratio * (1.0 + 3e-8)));
    }
}
