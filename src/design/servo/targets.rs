//! The steady state and input that hold a set point against the loads.

use ndarray::{Array2, ArrayRef2, Axis, concatenate, s};

use super::ServoModel;
use crate::design::steady::SteadyStates;
use crate::error::Result;
use crate::model::OutputModel;
use crate::runtime::SetPointMap;

impl ServoModel {
    /// How [d; v], the loads and the measured disturbances, enter x⁺.
    pub(super) fn loads_into_state(&self) -> Array2<f64> {
        let (n, system) = (self.states, self.augmented.system());
        let of_measured = system.b().slice(s![..n, ..]).select(Axis(1), &self.measured);
        concatenate![Axis(1), system.a().slice(s![..n, n..]), of_measured]
    }

    /// The true outputs of the commanded `plant` as a map of [x; u; d; v]. A bias is no part of them.
    pub(super) fn true_outputs(&self, plant: &OutputModel) -> Array2<f64> {
        let mut of_loads = self.augmented.output().slice(s![.., self.states..]).to_owned();
        for (mut column, &is_bias) in of_loads.columns_mut().into_iter().zip(&self.is_bias) {
            column *= f64::from(!is_bias);
        }
        let of_measured = self.augmented.feedthrough().select(Axis(1), &self.measured);
        concatenate![Axis(1), *plant.output(), *plant.feedthrough(), of_loads, of_measured]
    }

    /// The target as a map of [r; d; v], for the commanded `plant` under u = −`gain` · x + `basis` · w. Where there is a
    /// choice, it takes the shortest w.
    pub(super) fn targets(
        &self,
        plant: &OutputModel,
        gain: &ArrayRef2<f64>,
        basis: &Array2<f64>,
    ) -> Result<SetPointMap> {
        let steady = SteadyStates::new(plant.system(), gain, basis, &self.loads_into_state())?;
        let choice = steady.choice(&self.true_outputs(plant).select(Axis(0), &self.held))?;
        Ok(SetPointMap {
            output: Array2::zeros((choice.ncols(), self.states)),
            state: steady.state().dot(&choice),
            input: steady.input().dot(&choice),
        })
    }
}
