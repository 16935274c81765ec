//! Newton's method (Hewer, IEEE Transactions on Automatic Control 16, 1971), which refines a candidate and bounds
//! what is left of its error. This is what "verified" means on the fast path.
//!
//! 1. [`GreedyGain`]: let K be nearly greedy for P, with the loop F = A − BK and G = R + BᵀPB.
//! 2. [`NewtonStep`]: the correction Δ solves the Lyapunov equation of F for the residual. The solutions of that equation
//!    are at most γ times their right sides. Δ moves the gain by D = G⁻¹BᵀΔF.
//! 3. [`Evidence`]: while G changes little, P + Δ has the residual −DᵀGD, and so an error of γ‖D‖‖GD‖, to which the errors
//!    of Δ itself add. That error moves the gain by at most ‖G⁻¹Bᵀ‖‖F‖ times as much.

use super::acceptance::{Evidence, MAX_STEPS, STILL_STABLE};
use super::equation::{Equation, Solved};
use super::unrounded::Rounding;
use crate::linalg::Method;
use crate::linalg::accuracy::TAIL_ERROR;
use crate::linalg::backend::{Lu, MatrixIn, Storage};
use crate::linalg::lyapunov::smith::{self, Tail};
use crate::linalg::scaling::ratio;
use crate::linalg::squaring::Powers;

/// The most relative change of G, by a step or by rounding, for which the expansion above is trusted. Where G
/// fades to singular it never gets this small, however small Δ is beside P.
const SETTLED: f64 = 1e-3;

/// The error after a step is bounded, so one step is usually all it takes. It does not allocate.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(super) fn refine<S: Storage>(
    equation: &Equation<S>,
    mut p: MatrixIn<S>,
    rounding: Option<&Rounding<S>>,
) -> Option<Solved<S>> {
    let uncertainty = rounding.map_or(f64::EPSILON.powi(2), |rounding| rounding.uncertainty);
    for count in 1..=MAX_STEPS {
        let greedy = GreedyGain::new(equation, &p)?;
        let step = NewtonStep::take(equation, rounding, &greedy, &mut p, count)?;
        if let Some(report) =
            step.evidence(equation, uncertainty, &greedy, &p).accepted(Method::Doubling, count)
        {
            return Some(Solved { value: p, gain: step.gain, report });
        }
    }
    None
}

/// The greedy gain of a value P, in working precision.
struct GreedyGain<S: Storage> {
    gain: MatrixIn<S>,
    g_uu: MatrixIn<S>,
    factored_g_uu: Lu<S>,
    /// G⁻¹Bᵀ, through which a change of P moves the gain.
    sensitivity: MatrixIn<S>,
    sensitivity_norm: f64,
    b_norm: f64,
    value_norm: f64,
    /// The relative error of G, from its own rounding and from that of P.
    g_uu_rounding: f64,
}

impl<S: Storage> GreedyGain<S> {
    /// `None` if G is too near to singular for the gain to have any digits.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn new(equation: &Equation<S>, p: &MatrixIn<S>) -> Option<Self> {
        let b_times_p = equation.b.t().times(p);
        let (g_uu, g_ux) = equation.input_blocks(&b_times_p);
        let factored_g_uu = Lu::new(g_uu.clone())?;
        let gain = factored_g_uu.solve(&g_ux);
        let sensitivity = factored_g_uu.solve(&equation.b.transposed());

        let [sensitivity_norm, b_norm, value_norm] = [sensitivity.norm(), equation.b.norm(), p.norm()];
        let of_terms = (equation.r.norm() + b_times_p.norm() * b_norm) * factored_g_uu.inverse_size();
        let of_value = sensitivity_norm * value_norm * b_norm;
        let g_uu_rounding = f64::EPSILON * (of_terms + of_value);
        (g_uu_rounding <= SETTLED).then_some(())?;
        Some(Self {
            gain,
            g_uu,
            factored_g_uu,
            sensitivity,
            sensitivity_norm,
            b_norm,
            value_norm,
            g_uu_rounding,
        })
    }
}

/// A correction Δ that has been added to P.
struct NewtonStep<S: Storage> {
    /// The greedy gain of P + Δ, to first order.
    gain: MatrixIn<S>,
    /// How far the gain in working precision was from the greedy gain of P.
    gain_rounding: f64,
    /// ‖Δ‖, and a bound on its error.
    correction_norm: f64,
    correction_error: f64,
    loop_norm: f64,
    /// γ.
    amplification: f64,
}

impl<S: Storage> NewtonStep<S> {
    /// Step number `count`, from a residual in double-double. `Some` proves that F is stable.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn take(
        equation: &Equation<S>,
        rounding: Option<&Rounding<S>>,
        greedy: &GreedyGain<S>,
        p: &mut MatrixIn<S>,
        count: usize,
    ) -> Option<Self> {
        let mut linear = equation.linearize(p, &greedy.gain);
        if const { !S::FIXED }
            && let Some(rounding) = rounding
        {
            let [residual, defect] = rounding.at(equation, p, &greedy.gain, &linear.closed_loop);
            linear.partial_residual += &residual;
            linear.gain_defect += &defect;
        }
        let gain_rounding = greedy.factored_g_uu.solve(&linear.gain_defect);
        let mut gain = greedy.gain.clone();
        gain -= &gain_rounding;

        let allowed = TAIL_ERROR * greedy.value_norm / equation.states.magnification(p);
        let mut powers = Powers::new();
        let correction = smith::solve(
            &mut powers,
            &linear.closed_loop,
            linear.residual(&gain),
            Tail::of_correction(allowed, count),
        )?;
        *p += &correction.sum;
        gain += &greedy.sensitivity.times(&correction.sum).times(&linear.closed_loop);

        let correction_norm = correction.sum.norm();
        Some(Self {
            gain,
            gain_rounding: gain_rounding.norm(),
            correction_norm,
            correction_error: correction.relative_error * correction_norm,
            loop_norm: linear.closed_loop.norm(),
            amplification: powers.amplification(),
        })
    }

    /// The bounds for the corrected value `p` and its gain, where each term of the residual has this relative `uncertainty`.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn evidence(
        &self,
        equation: &Equation<S>,
        uncertainty: f64,
        greedy: &GreedyGain<S>,
        p: &MatrixIn<S>,
    ) -> Evidence {
        let mut gain_change = self.gain.clone();
        gain_change -= &greedy.gain;
        let [change_norm, gain_norm] = [gain_change.norm(), self.gain.norm()];

        // The error of P: from the residual that the step leaves, from the rounding of its own residual, whose terms may
        // cancel, and from the correction.
        let next_residual = change_norm * greedy.g_uu.times(&gain_change).norm();
        let terms =
            (equation.a.norm() + greedy.b_norm * gain_norm).powi(2) * greedy.value_norm + equation.q.norm();
        let value_error = self.amplification * (next_residual + uncertainty * terms) + self.correction_error;

        // The error of the gain: from having kept the old G, and from the error of P.
        let g_uu_change =
            greedy.sensitivity_norm * self.correction_norm * greedy.b_norm + greedy.g_uu_rounding;
        let gain_error = 2.0 * g_uu_change * (change_norm + self.gain_rounding)
            + greedy.sensitivity_norm * value_error * self.loop_norm;

        // F is stable, and the loop of the exact gain differs from it by this much.
        let loop_change = greedy.b_norm * (change_norm + gain_error);
        let stays_stable =
            self.amplification * loop_change * (2.0 * self.loop_norm + loop_change) <= STILL_STABLE;

        Evidence {
            value_error: equation.states.magnification(p) * ratio(value_error, p.norm()),
            gain_error: equation.gain_magnification(&self.gain) * ratio(gain_error, gain_norm),
            is_stable: g_uu_change <= SETTLED && stays_stable,
        }
    }
}
