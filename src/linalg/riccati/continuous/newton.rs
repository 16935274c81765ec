//! Kleinman's iteration (IEEE Transactions on Automatic Control 13, 1968), with the bounds of the discrete Newton step.
//!
//! Here G = R does not change, and a correction Δ moves the gain by R⁻¹BᵀΔ.

use crate::linalg::Method;
use crate::linalg::accuracy::{GAIN_ERROR, TAIL_ERROR};
use crate::linalg::backend::{DoubleDouble, Lu, Matrix};
use crate::linalg::lyapunov::continuous::StableLyapunov;
use crate::linalg::riccati::acceptance::{Evidence, MAX_STEPS, STILL_STABLE};
use crate::linalg::riccati::equation::{Equation, Solved};
use crate::linalg::riccati::unrounded::Rounding;
use crate::linalg::scaling::ratio;

/// Of a `rounding`, only that of the weights counts.
pub(in crate::linalg::riccati) fn refine(
    equation: &Equation,
    shift: f64,
    mut p: Matrix,
    rounding: Option<&Rounding>,
) -> Option<Solved> {
    let factored_r = Lu::new(equation.r.clone())?;
    let sensitivity = factored_r.solve(&equation.b.transposed());
    let method = Kleinman { equation, rounding, shift, factored_r, sensitivity };
    for count in 1..=MAX_STEPS {
        let step = method.step(&mut p, count)?;
        if let Some(report) = method.evidence(&step, &p).accepted(Method::Doubling, count) {
            return Some(Solved { value: p, gain: step.gain, report });
        }
    }
    None
}

struct Kleinman<'a> {
    equation: &'a Equation,
    rounding: Option<&'a Rounding>,
    shift: f64,
    factored_r: Lu,
    /// R⁻¹Bᵀ.
    sensitivity: Matrix,
}

/// A correction Δ that has been added to P.
struct KleinmanStep {
    /// The greedy gain of P + Δ, and how far that is from the gain whose loop gave Δ.
    gain: Matrix,
    gain_change: Matrix,
    /// ‖P‖ before the step.
    value_norm: f64,
    /// ‖Δ‖, and a bound on its error.
    correction_norm: f64,
    correction_error: f64,
    lyapunov: StableLyapunov,
}

impl Kleinman<'_> {
    /// Step number `count`, from a residual in double-double. `Some` proves that its loop is stable.
    fn step(&self, p: &mut Matrix, count: usize) -> Option<KleinmanStep> {
        let equation = self.equation;
        let mut g_ux = DoubleDouble::product(equation.b.t(), p);
        equation.cross.iter().for_each(|cross| g_ux.add_matrix(1.0, cross));
        let mut gain = self.factored_r.solve(g_ux.high());
        let mut gain_defect = DoubleDouble::product(&equation.r, &gain);
        gain_defect.add(-1.0, &g_ux);

        // With the defect E = RK − G_ux, the residual of K's value is AᵀP + PA + Q − KᵀG_ux + EᵀK.
        let mut sum = DoubleDouble::product(equation.a.t(), p);
        sum.add(1.0, &sum.transposed());
        sum.add(-1.0, &g_ux.upper_left_times(gain.t()));
        sum.add_matrix(1.0, &equation.q);
        if let Some([of_residual, of_defect]) = self.rounding.map(|rounding| rounding.of_weights_at(&gain)) {
            sum.add_matrix(1.0, &of_residual.transposed());
            gain_defect.add_matrix(1.0, &of_defect);
        }
        let mut residual = sum.into_high();
        residual.add_symmetric_product(gain_defect.high().t(), &gain);

        let mut closed_loop = equation.a.clone();
        closed_loop.subtract_product(&equation.b, &gain);
        let mut lyapunov = StableLyapunov::new(closed_loop, self.shift)?;
        let value_norm = p.norm();
        let (correction, correction_error) =
            lyapunov.correct(&residual, self.allowed_error(p, &gain), count)?;
        *p += &correction;
        let mut gain_change = self.sensitivity.times(&correction);
        gain_change -= &self.factored_r.solve(gain_defect.high());
        gain += &gain_change;
        Some(KleinmanStep {
            gain,
            gain_change,
            value_norm,
            correction_norm: correction.norm(),
            correction_error,
            lyapunov,
        })
    }

    /// The error of a correction that both the value and the gain can afford.
    fn allowed_error(&self, p: &Matrix, gain: &Matrix) -> f64 {
        let for_value = TAIL_ERROR * p.norm() / self.equation.states.magnification(p);
        let sensitivity = self.sensitivity.norm() * self.equation.gain_magnification(gain);
        let for_gain = GAIN_ERROR / 4.0 * ratio(gain.norm(), sensitivity);
        if for_gain > 0.0 { for_value.min(for_gain) } else { for_value }
    }

    /// The bounds for the corrected value `p` and its gain.
    fn evidence(&self, step: &KleinmanStep, p: &Matrix) -> Evidence {
        let equation = self.equation;
        let amplification = step.lyapunov.amplification();
        let [change_norm, gain_norm, b_norm] = [&step.gain_change, &step.gain, &equation.b].map(Matrix::norm);

        // The loop is rounded, and may be the small difference of A and BK.
        let loop_rounding = f64::EPSILON * (equation.a.norm() + b_norm * gain_norm);
        let next_residual = change_norm * equation.r.times(&step.gain_change).norm()
            + f64::EPSILON * (loop_rounding * step.value_norm + f64::EPSILON * equation.q.norm());
        let value_error =
            amplification * (next_residual + loop_rounding * step.correction_norm) + step.correction_error;

        let r_rounding = f64::EPSILON * equation.r.norm() * self.factored_r.inverse_size();
        let gain_error = self.sensitivity.norm() * (value_error + r_rounding * step.correction_norm)
            + r_rounding * change_norm;

        // A loop whose inputs reach only its quick modes is far more robust than its amplification says. The small-gain
        // theorem sees that.
        let stays_stable = |peak_response: f64| {
            peak_response * (change_norm + gain_error) + 2.0 * amplification * loop_rounding <= STILL_STABLE
        };
        Evidence {
            value_error: equation.states.magnification(p) * ratio(value_error, p.norm()),
            gain_error: equation.gain_magnification(&step.gain) * ratio(gain_error, gain_norm),
            is_stable: stays_stable(2.0 * amplification * b_norm)
                || stays_stable(step.lyapunov.peak_response(&equation.b)),
        }
    }
}
