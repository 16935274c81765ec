//! Newton's method, which refines a candidate and proves that it is the stabilizing solution.

use super::equation::{Equation, Solved};
use crate::linalg::backend::{Lu, Matrix, MatrixIn, Storage, Twofold};
use crate::linalg::lyapunov::bartels_stewart::BartelsStewart;
use crate::linalg::lyapunov::equation::GOOD_AFTER_CORRECTION;
use crate::linalg::lyapunov::refine::{MARGIN, Settling, data_error, is_well_posed, unseen_error};
use crate::linalg::lyapunov::smith::{Smith, correction_tail};
use crate::linalg::scaling::ratio;
use crate::linalg::{Method, Report};

/// For well-conditioned equations: Smith iteration for the corrections, and no allocation. The
/// error after a step is predicted, so one step is usually all it takes.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(super) fn quick<S: Storage>(
    equation: &Equation<S>,
    mut p: MatrixIn<S>,
    method: Method,
) -> Option<Solved<S>> {
    for step in 1..=5 {
        let b_times_p = equation.b.t().times(&p);
        let (curvature, slope) = equation.input_blocks(&b_times_p);
        let factored = Lu::new(curvature.clone())?;
        let magnitude = equation.r.norm() + b_times_p.norm() * equation.b.norm();
        (factored.smallest_pivot() > 1e-11 * magnitude).then_some(())?;

        let rough = Twofold::from(factored.solve(slope));
        let linear = equation.linearize(&p.clone().into(), &rough);
        let mut gain = rough.high.clone();
        gain -= &factored.solve(linear.gain_defect.clone());
        let residual = linear.residual(&gain);

        let (magnification, size) = (equation.states.magnification(&p), p.norm());
        let tail = correction_tail(4.0 * magnification * ratio(residual.norm(), size));
        let mut smith = Smith::new(linear.closed_loop.high.clone());
        let (correction, inaccuracy) = smith.solve(residual, tail)?;
        p += &correction;
        let pull = equation.b.t().times(&correction).times(&linear.closed_loop.high);
        gain += &factored.solve(pull);

        // A step that moves the gain by D leaves the residual −Dᵀ(R + BᵀPB)D.
        let mut moved = gain.clone();
        moved -= &rough.high;
        let quadratic = smith.amplification() * moved.norm() * curvature.times(&moved).norm();
        let error = magnification * ratio(quadratic + inaccuracy * correction.norm(), p.norm());
        // Smith iteration proved the old loop stable. That carries over if the loop moved little.
        let drift = equation.b.times(&moved).norm() * smith.amplification();
        let still_stable = drift * (2.0 * linear.closed_loop.high.norm() + drift) <= 0.1;
        if error <= GOOD_AFTER_CORRECTION && still_stable && moved.norm() <= 1e-7 * gain.norm() {
            return Some(Solved { value: p, gain, report: Report::new(method, step, error) });
        }
    }
    None
}

/// For the rest: value and gain in twice the working precision, and Bartels–Stewart for the
/// corrections, until they are seen to vanish.
pub(super) fn careful(equation: &Equation, start: Matrix, method: Method, balance: bool) -> Option<Solved> {
    let mut p = Twofold::from(start);
    let mut gain = exact_gain(equation, &p)?;
    let (mut settling, mut last_margin) = (Settling::new(), f64::INFINITY);
    // Far from the solution, or near the unit circle, a step only halves the error.
    for step in 1..=80 {
        let linear = equation.linearize(&p, &gain);
        let schur = BartelsStewart::new(&linear.closed_loop.high, balance).ok()?;
        let margin = 1.0 - schur.spectral_radius();
        (margin > MARGIN).then_some(())?;
        let correction = schur.solve(&linear.residual(&gain.high));
        p.add_matrix(1.0, &correction);
        let mut moved = std::mem::replace(&mut gain, exact_gain(equation, &p)?).high;
        moved -= &gain.high;

        // Without a stabilizing solution the value can still settle: while a pole creeps to the
        // circle, the gain wanders, or R + BᵀPB fades to singular. So each must settle too.
        let relative = |change: &Matrix| equation.states.relative(change, &p.high, &equation.q);
        // Nearer to the circle, a large sensitivity may mean that there is no solution at all.
        let noisy = step >= Settling::PATIENCE && margin > 1e-6;
        let noise = if noisy {
            let data = (&equation.a, &equation.q);
            Settling::tolerable_noise(relative(&data_error(&schur, data, &linear.closed_loop.high, &p.high)))
        } else {
            Settling::NEGLIGIBLE
        };
        let seen = settling.observe(relative(&correction), noise);
        let poles_settled = margin > 1e-3 || (margin - last_margin).abs() <= 0.01 * margin;
        last_margin = margin;
        // A gain that cancels to nearly zero has the noise of its terms, which are about one.
        let gain_settled =
            moved.norm() <= 1e-10 * gain.high.norm().max(1e-10) || (noisy && moved.norm() <= noise);
        let Some(seen) = seen.filter(|_| poles_settled && gain_settled) else {
            continue;
        };
        let bend = equation.b.t().times(&correction).times(&equation.b);
        if exact_curvature(equation, &p).solve(bend.into())?.high.norm() <= 1e-3 {
            let error = seen + relative(&unseen_error(&schur, &linear.closed_loop.high, &p.high));
            if error <= (2.0 * noise).max(1e-14) {
                let solved =
                    Solved { value: p.high, gain: gain.high, report: Report::new(method, step, error) };
                return is_well_posed(&schur, &linear.closed_loop).then_some(solved);
            }
            (step < Settling::PATIENCE).then_some(())?;
        }
    }
    None
}

/// R + BᵀPB in twice the working precision.
fn exact_curvature(equation: &Equation, p: &Twofold) -> Twofold {
    let mut curvature = p.left_times(equation.b.t()).times(&equation.b.clone().into());
    curvature.add_matrix(1.0, &equation.r);
    curvature
}

/// The greedy gain in twice the working precision, unless R + BᵀPB is singular even to that.
fn exact_gain(equation: &Equation, p: &Twofold) -> Option<Twofold> {
    let mut slope = p.left_times(equation.b.t()).times(&equation.a.clone().into());
    if let Some(cross) = &equation.cross {
        slope.add_matrix(1.0, cross);
    }
    exact_curvature(equation, p).solve(slope).filter(|gain| gain.high.is_finite())
}
