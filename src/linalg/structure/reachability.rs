//! How hard each state is to reach.

use ndarray::{Array1, Array2, ArrayRef2};

use crate::error::Result;
use crate::linalg::arrays::Mapped;
use crate::linalg::backend::dense::{self, power_of_two};
use crate::linalg::spectral_radius;

/// A state weight under which each state costs by how hard it is to [`reach`].
pub(crate) fn weight_by_reach(a: &ArrayRef2<f64>, b: &ArrayRef2<f64>) -> Result<Array2<f64>> {
    Ok(Array2::from_diag(&Array1::from(reach(a, b)?).powi(-2)))
}

/// How strongly the inputs reach each state along its best path. In these units every state that a
/// path leads to has a coupling of order one, whatever units the caller chose.
fn reach(a: &ArrayRef2<f64>, b: &ArrayRef2<f64>) -> Result<Vec<f64>> {
    let n = a.nrows();
    // No cycle of |A| gains more than this a step, and it does not depend on units.
    let growth = power_of_two(spectral_radius(&a.mapped(f64::abs))?.max(1.0));
    let mut reach: Vec<f64> = b.rows().into_iter().map(dense::largest).collect();
    for _ in 0..n {
        let mut changed = false;
        for i in 0..n {
            let best =
                (0..n).filter(|&j| j != i).map(|j| a[(i, j)].abs() / growth * reach[j]).fold(0.0, f64::max);
            if best > 2.0 * reach[i] {
                (reach[i], changed) = (best, true);
            }
        }
        if !changed {
            break;
        }
    }
    // A state that no path leads to gets units in which it does not swamp the states it feeds.
    let reached = reach.clone();
    for j in (0..n).filter(|&j| reached[j] == 0.0) {
        let limits = (0..n).filter(|&i| reached[i] > 0.0).map(|i| growth * reached[i] / a[(i, j)].abs());
        reach[j] = limits.fold(1.0, f64::min);
    }
    Ok(reach.into_iter().map(power_of_two).collect())
}
