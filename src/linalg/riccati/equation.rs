//! A checked and scaled Riccati equation, and its residual.

use ndarray::ArrayRef2;

use crate::error::Result;
use crate::linalg::backend::dense::largest;
use crate::linalg::backend::{DoubleDouble, MatrixIn, Pooled, Storage};
use crate::linalg::scaling::{Scaling, ratio};
use crate::linalg::{Report, check};

/// The caller's matrices.
#[derive(Clone, Copy)]
pub(crate) struct Data<'a> {
    pub(in crate::linalg) a: &'a ArrayRef2<f64>,
    pub(in crate::linalg) b: &'a ArrayRef2<f64>,
    pub(in crate::linalg) q: &'a ArrayRef2<f64>,
    pub(in crate::linalg) r: &'a ArrayRef2<f64>,
    pub(in crate::linalg) cross: Option<&'a ArrayRef2<f64>>,
}

/// The equation in scaled units.
pub(in crate::linalg) struct Equation<S = Pooled> {
    pub(in crate::linalg) a: MatrixIn<S>,
    pub(in crate::linalg) b: MatrixIn<S>,
    pub(in crate::linalg) q: MatrixIn<S>,
    pub(in crate::linalg) r: MatrixIn<S>,
    /// Nᵀ.
    pub(in crate::linalg) cross: Option<MatrixIn<S>>,
    pub(in crate::linalg) states: Scaling<S>,
    pub(in crate::linalg) inputs: Scaling<S>,
}

/// A verified solution.
pub(in crate::linalg) struct Solved<S = Pooled> {
    pub(in crate::linalg) value: MatrixIn<S>,
    pub(in crate::linalg) gain: MatrixIn<S>,
    pub(in crate::linalg) report: Report,
}

/// What Newton's method needs at a value P and a nearly greedy gain K.
pub(in crate::linalg) struct Linearization<S> {
    /// A − BK.
    pub(in crate::linalg) closed_loop: DoubleDouble<S>,
    /// E = (R + BᵀPB) K − BᵀPA − Nᵀ, which vanishes at the greedy gain.
    pub(in crate::linalg) gain_defect: MatrixIn<S>,
    /// The upper triangle of Q − NK + AᵀP(A − BK) − P.
    partial_residual: MatrixIn<S>,
}

impl<S: Storage> Linearization<S> {
    /// The equation's left side at P, given the greedy gain.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(in crate::linalg) fn residual(&self, greedy: &MatrixIn<S>) -> MatrixIn<S> {
        let mut residual = self.partial_residual.clone();
        residual.add_symmetric_product(greedy.t(), &self.gain_defect);
        residual
    }
}

impl<'a> Data<'a> {
    pub(in crate::linalg) fn checked(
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
    pub(in crate::linalg) fn scaled<S: Storage>(&self, states: Option<Scaling<S>>) -> Equation<S> {
        let (a, mut b) = (MatrixIn::from_array(self.a), MatrixIn::<S>::from_array(self.b));
        let states = match states {
            Some(states) => states,
            None => Scaling::by_cost(&a, self.q),
        };
        // With P near one, this puts the diagonal of R + BᵀPB near one.
        let inputs = Scaling::new(b.columns(), |j| {
            let effects = states.factors().iter().enumerate().map(|(i, factor)| (factor * b[(i, j)]).abs());
            effects.fold(self.r[(j, j)].abs().sqrt(), f64::max)
        });
        let a = states.dynamics(a);
        b.scale_both(&states.factors, &inputs.reciprocals);
        let cross = self.cross.map(|cross| {
            let mut transposed = MatrixIn::from_array(cross).transposed();
            transposed.scale_both(&inputs.reciprocals, &states.reciprocals);
            transposed
        });
        Equation { a, b, q: states.weight(self.q), r: inputs.weight(self.r), cross, states, inputs }
    }
}

impl<S: Storage> Equation<S> {
    /// R + BᵀPB and BᵀPA + Nᵀ, from BᵀP.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(in crate::linalg) fn input_blocks(&self, b_times_p: &MatrixIn<S>) -> (MatrixIn<S>, MatrixIn<S>) {
        let (mut curvature, mut slope) = (self.r.clone(), b_times_p.times(&self.a));
        curvature.add_symmetric_product(b_times_p, &self.b);
        if let Some(cross) = &self.cross {
            slope += cross;
        }
        (curvature, slope)
    }

    /// How much larger a relative error in the gain can be in the caller's units.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(in crate::linalg) fn gain_magnification(&self, gain: &MatrixIn<S>) -> f64 {
        if self.states.is_uniform() && self.inputs.is_uniform() {
            return 1.0;
        }
        let mut restored = gain.clone();
        restored.scale_both(&self.inputs.reciprocals, &self.states.factors);
        let most = largest(self.inputs.reciprocals.row(0)) * largest(self.states.factors());
        ratio(most * gain.norm(), restored.norm()).max(1.0)
    }

    /// Works in twice the working precision.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(in crate::linalg) fn linearize(
        &self,
        p: &DoubleDouble<S>,
        gain: &DoubleDouble<S>,
    ) -> Linearization<S> {
        let mut closed_loop = DoubleDouble::from(self.a.clone());
        closed_loop.add(-1.0, &gain.left_times(&self.b));
        let carried = p.times(&closed_loop);
        let mut defect = gain.left_times(&self.r);
        defect.add(-1.0, &carried.left_times(self.b.t()));
        let mut partial = carried.upper_left_times(self.a.t());
        if let Some(cross) = &self.cross {
            defect.add_matrix(-1.0, cross);
            partial.add(-1.0, &gain.upper_left_times(cross.t()));
        }
        partial.add(-1.0, p);
        partial.add_matrix(1.0, &self.q);
        Linearization { closed_loop, gain_defect: defect.high, partial_residual: partial.high }
    }

    /// The residual of a solution as a user would compute it.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn relative_residual(&self, solved: &Solved<S>) -> f64 {
        let Solved { value, gain, .. } = solved;
        let mut removed = self.input_blocks(&self.b.t().times(value)).1;
        removed.scale(-1.0);
        let mut residual = self.q.clone();
        residual -= value;
        residual.add_product(removed.t(), gain);
        residual.add_symmetric_product(self.a.t(), &value.times(&self.a));
        self.states.residual(&residual, value, &self.q)
    }

    /// A solution back in the caller's units, where it may have overflowed.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(in crate::linalg) fn restore(&self, mut solved: Solved<S>, with_residual: bool) -> Solved {
        if with_residual {
            solved.report.residual = self.relative_residual(&solved);
        }
        let Solved { value, mut gain, report } = solved;
        gain.scale_both(&self.inputs.reciprocals, &self.states.factors);
        Solved { value: self.states.restore(value).into_pooled(), gain: gain.into_pooled(), report }
    }
}
