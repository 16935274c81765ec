//! Output models, in version 1 of their format.

use ndarray::aview1;
use serde::{Deserialize, Serialize};

use super::{StoredMatrix, Version, from_rows, store_as, to_rows};
use crate::error::Result;
use crate::model::{LinearSystem, OutputModel};

#[derive(Serialize, Deserialize)]
#[serde(rename = "OutputModel", deny_unknown_fields)]
struct ModelRecord {
    version: Version<1>,
    system: LinearSystem,
    output: StoredMatrix,
    feedthrough: StoredMatrix,
    shared_noise: Option<StoredMatrix>,
    sensor_covariance: Option<StoredMatrix>,
    output_point: Vec<f64>,
    input_point: Vec<f64>,
}

impl ModelRecord {
    fn of(model: &OutputModel) -> Self {
        Self {
            version: Version,
            system: model.system().clone(),
            output: to_rows(model.output()),
            feedthrough: to_rows(model.feedthrough()),
            shared_noise: model.shared_noise().map(|e| to_rows(e)),
            sensor_covariance: model.sensor_covariance().map(|v| to_rows(v)),
            output_point: model.output_point().to_vec(),
            input_point: model.input_point().to_vec(),
        }
    }

    fn load(self) -> Result<OutputModel> {
        let model = OutputModel::new(&self.system, &from_rows("output", &self.output)?)?
            .with_feedthrough(&from_rows("D", &self.feedthrough)?)?
            .with_operating_point(&aview1(&self.output_point), &aview1(&self.input_point))?;
        let model = self
            .shared_noise
            .iter()
            .try_fold(model, |model, e| model.with_shared_noise(&from_rows("E", e)?))?;
        self.sensor_covariance
            .iter()
            .try_fold(model, |model, v| model.with_sensor_noise(&from_rows("covariance", v)?))
    }
}

store_as!(OutputModel, ModelRecord);
