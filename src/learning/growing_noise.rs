//! The stability of a loop whose noise grows with its state or its input.
//!
//! Such a loop can have a stable mean and a variance that diverges. Its second moments follow the map
//! P ↦ L_Kᵀ E[x⁺ᵀPx⁺ | x, u] L_K, which O-LSPI's regression estimates whatever the noise.

use ndarray::Array2;

use super::IdentifiedModel;
use crate::data::regression::{Origin, Regression};
use crate::data::{Moments, Transitions};
use crate::error::Result;
use crate::linalg::dense::norm;
use crate::linalg::symmetric::congruence;
use crate::model::along;

/// The steps of the power iteration, over whose second half the growth is averaged.
const STEPS: u32 = 200;

/// The factor by which the variance grows in a step, in the long run.
pub(super) fn variance_growth(
    data: &Transitions,
    model: &IdentifiedModel,
    gain: &Array2<f64>,
) -> Result<f64> {
    let system = model.system();
    // Fitting the residuals alone keeps the model's own part exact.
    let residuals = data.next_states().to_owned()
        - data.states().dot(&system.a().t())
        - data.inputs().dot(&system.b().t());
    let moments = Moments::from_transitions(&Transitions::new(data.states(), data.inputs(), &residuals)?)?;
    let of_noise = Regression::affine(&moments, Origin::Mean)?;
    let (closed_loop, whitened_gain) = (system.closed_loop(gain)?, of_noise.whiten.gain(gain));

    let (mut value, mut log_growth) = (Array2::eye(data.state_dim()), 0.0);
    for step in 0..STEPS {
        let of_model = of_noise.whiten.form(&congruence(&of_noise.restore.form(&value), &closed_loop));
        value = of_model + along(&of_noise.propagate(&value), &whitened_gain);
        let size = norm(&value).max(f64::MIN_POSITIVE);
        value /= size;
        log_growth += if 2 * step >= STEPS { size.ln() } else { 0.0 };
    }
    Ok((2.0 * log_growth / f64::from(STEPS)).exp())
}
