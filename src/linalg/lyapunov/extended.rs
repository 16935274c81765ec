//! The last resorts, in rising precision: squared Smith iteration for a stable A, or one small linear system.

use ndarray::{Array2, ArrayView2, Axis, linalg::kron};

use crate::linalg::arrays::matrix_from_fn;
use crate::linalg::dense::norm;
use crate::linalg::precision::{Breakdown, Precise, Quantity, Run};
use crate::linalg::structure::MARGIN;

/// Within 2⁵⁶ steps, any mode outside the margin of the unit circle has died out.
pub(in crate::linalg) const DOUBLINGS: usize = 57;
/// The mean time of decay from which a loop counts as undamped: that of a pole on the margin.
const SLOWEST: f64 = 0.5 / MARGIN;
/// The most unknowns of an equation that is solved as one linear system.
const MAX_UNKNOWNS: usize = 400;

#[derive(Clone, Copy)]
pub(super) enum LastResort {
    Series,
    LinearSystem,
}

impl LastResort {
    /// About the multiplications for a solution of this shape.
    pub(super) fn work(self, (rows, columns): (usize, usize)) -> f64 {
        match self {
            Self::Series => series_work(rows),
            Self::LinearSystem => 2.0 * (rows as f64 * columns as f64).powi(3),
        }
    }
}

/// About the multiplications of a [`series`]: three products at each of 25 levels.
pub(super) fn series_work(states: usize) -> f64 {
    75.0 * (states as f64).powi(3)
}

/// Whether a power is so small that its square is lost in the rounding, even in poor units.
pub(in crate::linalg) fn has_vanished(power: &Precise) -> Result<bool, Breakdown> {
    /// Bits that allow for units in which the entries span some thirty-six digits.
    const SPARE_BITS: i32 = 60;
    /// Well above the least exponent of `f64`.
    const MOST_BITS: i32 = 900;
    let bits = (power.precision().bits() / 2 + SPARE_BITS).min(MOST_BITS);
    Ok(power.largest().or(Err(Breakdown::NoDecay))? <= 0.5_f64.powi(bits))
}

/// The powers A^(2ᵏ) until they vanish. If they do not, the last item is an error.
pub(super) fn powers(a: Precise) -> impl Iterator<Item = Result<Precise, Breakdown>> {
    let (mut next, mut level) = (Some(a), 0);
    std::iter::from_fn(move || {
        let mut power = next.take()?;
        if level == DOUBLINGS {
            return Some(Err(Breakdown::NoDecay));
        }
        if level > 0 {
            power = &power * &power;
        }
        level += 1;
        match has_vanished(&power) {
            Ok(true) => None,
            Ok(false) => Some(Ok(next.insert(power).clone())),
            Err(breakdown) => Some(Err(breakdown)),
        }
    })
}

/// Σ 2ᵏ ‖A^(2ᵏ)‖, a measure of the time that A takes to die out. It passes each power to `visit`.
///
/// Two precisions agree on it only if both find A stable by the same margin.
fn visit_powers(a: Precise, visit: &mut dyn FnMut(&Precise)) -> Result<f64, Breakdown> {
    let (mut time, mut steps) = (1.0, 1.0);
    for power in powers(a) {
        let power = power?;
        let rounded = power.rounded();
        // A mode within the margin has not yet halved by then. The trace shows it in any units.
        if steps > SLOWEST && steps <= 2.0 * SLOWEST && rounded.diag().sum().abs() > 0.5 {
            return Err(Breakdown::NoDecay);
        }
        visit(&power);
        time += steps * norm(&rounded);
        steps *= 2.0;
    }
    Ok(time)
}

/// The time that A takes to die out, as a check that it is stable.
pub(in crate::linalg) fn decay_time(a: Precise) -> Result<f64, Breakdown> {
    visit_powers(a, &mut |_| ())
}

/// Σ (Aᵏ)ᵀ Q Aᵏ. The run checks the [`decay_time`] of A.
pub(super) fn series(a: Precise, q: Precise, run: &mut Run) -> Result<Precise, Breakdown> {
    let mut sum = q;
    let time = visit_powers(a, &mut |power| sum = &sum + sum.congruence(power))?;
    run.check(Quantity::scalar(time));
    Ok(sum)
}

/// The entries of a solution, if they are few enough for a [`system`].
pub(super) fn unknowns(solution: &Array2<f64>) -> Result<usize, Breakdown> {
    Some(solution.len()).filter(|&count| count <= MAX_UNKNOWNS).ok_or(Breakdown::NoAgreement)
}

/// The X that an operator takes to `c`. `operator` builds it from the maps X ↦ left · X and X ↦ X · right. The run checks
/// its inverse, since a singular equation can be consistent for one right side.
pub(super) fn system(
    [left, right]: [ArrayView2<'_, f64>; 2],
    c: &Array2<f64>,
    operator: &dyn Fn(Precise, Precise) -> Precise,
    run: &mut Run,
) -> Result<Array2<f64>, Breakdown> {
    unknowns(c)?;
    let (n, m) = c.dim();
    let by_left = run.exact(&kron(&left, &Array2::eye(m)));
    let by_right = run.exact(&kron(&Array2::eye(n), &right.t()));
    let inverse = operator(by_left, by_right).inverse()?;
    run.check(Quantity::of(&inverse));
    let x = (inverse * run.exact(&c.flatten().insert_axis(Axis(1)))).rounded();
    Ok(matrix_from_fn((n, m), |(i, j)| x[(i * m + j, 0)]))
}
