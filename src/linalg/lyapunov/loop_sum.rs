//! The sum of a cost along a closed loop, where neither the loop nor the cost is rounded first.

use ndarray::{Array2, ArrayRef2};

use super::extended::{series, series_work};
use super::solve_stable;
use super::stability::overrule;
use crate::error::{Error, Result};
use crate::linalg::check;
use crate::linalg::dense::norm;
use crate::linalg::precision::{CANCELLED, Factors, Loop, Precise, Precision, Quantity, UNDERFLOW, settle};
use crate::linalg::symmetric::{congruence, symmetrized};

/// The fraction of the result below which the first correction ends the refinement, and that for a later one. After a large
/// correction, the rounding of the residual can cancel most of the error by chance.
const SETTLED: [f64; 2] = [1e-14, 1e-18];
/// Corrections that need more steps win under four digits each, so the rounded loop is a poor guide to the exact one.
const MAX_CORRECTIONS: usize = 6;
const QUANTITY: &str = "the cost along the loop";

/// P = Σ (Aᵏ)ᵀ SᵀWS Aᵏ, for the `dynamics` A, the `signals` S and their `weight` W.
pub(crate) struct LoopSum {
    pub(crate) dynamics: Loop,
    pub(crate) signals: Factors,
    pub(crate) weight: Array2<f64>,
}

impl LoopSum {
    /// SᵀWS.
    fn stage_cost(&self, precision: Precision) -> Precise {
        precision.exact(&self.weight).congruence(&self.signals.formed(precision))
    }

    /// P, or VᵀPV for a `view` V. That may be far smaller than the rounding of P, as where V is the input of a cheap
    /// control.
    ///
    /// The rounded equation is solved, and corrected by residuals of the exact one in double-double.
    pub(crate) fn sum(&self, view: Option<&ArrayRef2<f64>>) -> Result<Array2<f64>> {
        let precision = Precision::DoubleDouble;
        let dynamics = self.dynamics.formed(precision);
        let stage = self.stage_cost(precision);
        let rounded = check::result("the closed loop", dynamics.rounded())?;
        let solve = |cost: &Precise| {
            solve_stable(&rounded, &check::result("the stage cost", symmetrized(&cost.rounded()))?)
        };
        let terms = |p: &Array2<f64>| view.map_or_else(|| norm(p), |v| norm(&congruence(&p.abs(), &v.abs())));
        let first = match solve(&stage) {
            Err(error @ (Error::NotStable { .. } | Error::IllConditioned { .. })) => {
                return overrule(&self.dynamics, Some(error))
                    .and_then(|()| self.in_rising_precision(view, 0.0));
            }
            other => other?,
        };
        let floor = CANCELLED * check::scalar_result(QUANTITY, terms(&first))?;
        let mut value = precision.exact(&first);
        for step in 0..MAX_CORRECTIONS {
            let Ok(correction) = solve(&(value.congruence(&dynamics) - &value + &stage)) else { break };
            value = value + precision.exact(&correction);
            let seen = seen(&value, view);
            if terms(&correction) <= SETTLED[step.min(1)] * (norm(&seen) + floor + UNDERFLOW) {
                return check::result(QUANTITY, seen);
            }
        }
        self.in_rising_precision(view, floor)
    }

    fn in_rising_precision(&self, view: Option<&ArrayRef2<f64>>, floor: f64) -> Result<Array2<f64>> {
        let found = settle(series_work(self.dynamics.open.nrows()), &|run| {
            let value = series(self.dynamics.formed(run.precision()), self.stage_cost(run.precision()), run)?;
            Ok(Quantity::new(seen(&value, view)).with_floor(floor))
        });
        match found {
            Ok(seen) => Ok(seen.value),
            Err(breakdown) => overrule(&self.dynamics, None).and(Err(breakdown.of(QUANTITY))),
        }
    }
}

fn seen(value: &Precise, view: Option<&ArrayRef2<f64>>) -> Array2<f64> {
    let in_view = |view| value.congruence(&value.precision().exact(view)).rounded();
    symmetrized(&view.map_or_else(|| value.rounded(), in_view))
}
