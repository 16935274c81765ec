//! The last resort for a stable A: squared Smith iteration, in as many digits as it takes.

use ndarray::{Array2, Axis, array};

use crate::linalg::backend::dense::norm;
use crate::linalg::precision::{Arithmetic, Computation, Figure};

/// Within 2⁵⁶ steps, any mode outside the margin of the unit circle has died out.
pub(crate) const DOUBLINGS: usize = 57;
/// The mean time of decay from which a loop counts as undamped: that of a pole on the margin.
const SLOWEST: f64 = 0.5 / crate::linalg::modes::MARGIN;

/// Whether a power is so small that its square is lost in the rounding, even in poor units. `None` if it has
/// overflowed.
pub(crate) fn has_vanished<M: Arithmetic>(power: &M) -> Option<bool> {
    Some(power.size()? <= 0.5_f64.powi((M::BITS / 2 + 60).min(900)))
}

/// Σ 2ᵏ ‖A^(2ᵏ)‖, a measure of the time that A takes to die out, if it does. It passes each power to `visit`.
fn square_away<M: Arithmetic>(a: &M, mut visit: impl FnMut(&M)) -> Option<Figure> {
    let (mut power, mut time, mut late) = (a.clone(), 1.0, 0.0);
    for level in 0..DOUBLINGS as i32 {
        if has_vanished(&power)? {
            return (late <= 0.5).then(|| array![[time]].into());
        }
        visit(&power);
        let rounded = power.rounded();
        time += 2_f64.powi(level) * norm(&rounded);
        if 2_f64.powi(level) <= 2.0 * SLOWEST {
            // The trace does not depend on units.
            late = rounded.diag().sum().abs() * f64::from(2_f64.powi(level) > SLOWEST);
        }
        power = power.times(&power);
    }
    None
}

/// A figure that two precisions share only if both find A stable by the same margin.
pub(crate) fn decay<M: Arithmetic>(a: &M) -> Option<Figure> {
    square_away(a, |_| ())
}

/// Σ (Aᵏ)ᵀ Q Aᵏ, with the [`decay`] of A.
pub(crate) fn series<M: Arithmetic>(a: &M, mut sum: M) -> Option<(M, Figure)> {
    let decay = square_away(a, |power| sum = sum.plus(&sum.through(power)))?;
    Some((sum, decay))
}

/// A scaled equation. Its figures are P, and P in the caller's units but for one factor.
pub(super) struct Series {
    pub(super) a: Array2<f64>,
    pub(super) q: Array2<f64>,
    pub(super) shares: ndarray::Array1<f64>,
}

impl Computation for Series {
    fn work(&self) -> f64 {
        75.0 * (self.a.nrows() as f64).powi(3)
    }

    fn run<M: Arithmetic>(&self) -> Option<Vec<Figure>> {
        (norm(&self.a) + norm(&self.q)).is_finite().then_some(())?;
        let (sum, decay) = series(&M::exact(&self.a), M::exact(&self.q))?;
        let shaped = sum.rounded() * &self.shares * self.shares.view().insert_axis(Axis(1));
        Some(vec![sum.rounded().into(), shaped.into(), decay])
    }
}
