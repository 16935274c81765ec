//! Whether a closed loop is stable before it is rounded.

use ndarray::Array2;

use super::extended::{decay_time, powers, series_work};
use super::{continuous, solve_stable};
use crate::error::{Error, Result};
use crate::linalg::cayley::{bilinear, shift_for};
use crate::linalg::check;
use crate::linalg::dense::norm;
use crate::linalg::precision::{Loop, Precision, Quantity, settle};
use crate::linalg::structure::{MARGIN, Time};

/// The most that ε times the square of a loop's transient may be. A rounding of the loop is at most ε times that transient,
/// and it takes about the reciprocal of the transient to destabilize.
const ROBUST: f64 = 1e-3;

const UNDECIDED: Error = Error::IllConditioned { problem: "the loop's stability" };

/// Whether a discrete loop is so far from unstable that its rounding does not matter. Most are, and `f64` can tell.
fn is_robust(rounded: &Array2<f64>) -> bool {
    decay_time(Precision::Double.exact(rounded)).is_ok_and(|time| f64::EPSILON * time * time <= ROBUST)
}

/// [`Error::NotStabilizing`] unless a discrete loop is stable.
///
/// A proof for the rounded loop stands if the powers of the exact one die out too. Otherwise those powers decide.
pub(crate) fn check_loop(dynamics: &Loop) -> Result<()> {
    let formed = dynamics.formed(Precision::DoubleDouble);
    let rounded = check::result("the closed loop", formed.rounded())?;
    // A zero weight gives a zero solution, so all that is left is the proof of stability.
    match solve_stable(&rounded, &Array2::zeros(rounded.dim())) {
        Ok(_) if is_robust(&rounded) || decay_time(formed).is_ok() => Ok(()),
        other => overrule(dynamics, other.err()),
    }
}

/// [`Error::NotHurwitz`] unless a continuous loop is stable.
pub(crate) fn check_continuous_loop(dynamics: &Loop) -> Result<()> {
    let rounded = check::result("the closed loop", dynamics.formed(Precision::DoubleDouble).rounded())?;
    match verdict(dynamics, Some(shift_for(&rounded).unwrap_or(1.0))) {
        Some(Verdict::Stable) => Ok(()),
        // The solver names the pole, or says that it cannot be placed.
        _ => continuous::solve_stable(&rounded, &Array2::zeros(rounded.dim())).and(Err(UNDECIDED)),
    }
}

/// The verdict of the exact loop, where the rounded one gave this `error`, or gave none but is in doubt.
pub(super) fn overrule(dynamics: &Loop, error: Option<Error>) -> Result<()> {
    // A gain of zero leaves nothing to round, and poles on the circle take the most digits.
    let is_open = dynamics.discount == 1.0 && dynamics.feedback.0.iter().any(|factor| norm(factor) == 0.0);
    let verdict = if is_open && error.is_some() { None } else { verdict(dynamics, None) };
    match (verdict, error) {
        (Some(Verdict::Stable), _) => Ok(()),
        (_, Some(error @ Error::NotStable { .. })) => Err(error.of_closed_loop()),
        (Some(Verdict::Unstable { spectral_radius }), _) => Err(Error::NotStabilizing { spectral_radius }),
        (None, _) => Err(UNDECIDED),
    }
}

/// Refuses the loop of an optimal gain that has been rounded, if that has made it unstable. Where no affordable precision
/// gives a verdict, that on the exact gain stands.
pub(crate) fn check_rounded_gain(dynamics: &Loop, time: Time) -> Result<()> {
    let rounded = check::result("the closed loop", dynamics.formed(Precision::DoubleDouble).rounded())?;
    let shift = match time {
        Time::Discrete if is_robust(&rounded) => return Ok(()),
        Time::Discrete => None,
        Time::Continuous => Some(shift_for(&rounded).unwrap_or(1.0)),
    };
    match verdict(dynamics, shift) {
        Some(Verdict::Unstable { .. }) => {
            Err(Error::IllConditioned { problem: "the gain, which does not stabilize once it is rounded," })
        }
        _ => Ok(()),
    }
}

enum Verdict {
    Stable,
    /// With a lower bound on the radius.
    Unstable {
        spectral_radius: f64,
    },
}

/// Squares a loop until it has died out, or until its trace is more than n stable poles can add up to. A continuous loop
/// comes with the `shift` of its Cayley transform. `None` if no two precisions agree.
fn verdict(dynamics: &Loop, shift: Option<f64>) -> Option<Verdict> {
    /// Stable poles have a mean power below one. This leaves room for rounding.
    const UNSTABLE_MEAN: f64 = 2.0;
    let n = dynamics.open.nrows();
    // It is zero for a stable loop. Either way, the run checks a number that rounding would change.
    let radius = settle(series_work(n), &|run| {
        let formed = dynamics.formed(run.precision());
        // A discrete pole within the margin counts as unstable.
        let (discrete, widening) = match shift {
            Some(shift) => (bilinear(&formed, shift)?.1, 1.0),
            None => (formed.scaled(1.0 + MARGIN), 1.0 + MARGIN),
        };
        let (mut transient, mut steps) = (1.0, 1.0_f64);
        for power in powers(discrete) {
            let power = power?.rounded();
            let mean = power.diag().sum().abs() / n as f64;
            if mean > UNSTABLE_MEAN {
                run.check(Quantity::scalar(mean));
                return Ok(Quantity::scalar(mean.powf(steps.recip()) / widening));
            }
            transient += steps * norm(&power);
            steps *= 2.0;
        }
        run.check(Quantity::scalar(transient));
        Ok(Quantity::scalar(0.0))
    });
    let spectral_radius = radius.ok()?.value[(0, 0)];
    Some(if spectral_radius == 0.0 { Verdict::Stable } else { Verdict::Unstable { spectral_radius } })
}
