//! Output models and their controllers, in version 1 of their formats.

use ndarray::aview1;
use serde::{Deserialize, Serialize};

use super::{StoredMatrix, Version, from_rows, shaped, store_as, to_rows};
use crate::design::OutputFeedback;
use crate::design::feedback::LawMatrices;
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

#[derive(Serialize, Deserialize)]
#[serde(rename = "OutputFeedback", deny_unknown_fields)]
struct LawRecord {
    version: Version<1>,
    a: StoredMatrix,
    b: StoredMatrix,
    c: StoredMatrix,
    d: StoredMatrix,
    b_r: StoredMatrix,
    d_r: StoredMatrix,
    windup: StoredMatrix,
    output_point: Vec<f64>,
    input_point: Vec<f64>,
    set_point: Vec<f64>,
    for_feedthrough: bool,
}

impl LawRecord {
    fn of(law: &OutputFeedback) -> Self {
        let terms = &law.terms;
        Self {
            version: Version,
            a: to_rows(&terms.a),
            b: to_rows(&terms.b),
            c: to_rows(&terms.c),
            d: to_rows(&terms.d),
            b_r: to_rows(&terms.b_r),
            d_r: to_rows(&terms.d_r),
            windup: to_rows(&terms.windup),
            output_point: terms.output_point.to_vec(),
            input_point: terms.input_point.to_vec(),
            set_point: law.target.to_vec(),
            for_feedthrough: terms.for_feedthrough,
        }
    }

    fn load(self) -> Result<OutputFeedback> {
        let (a, b) = (from_rows("a", &self.a)?, from_rows("b", &self.b)?);
        let (c, d) = (from_rows("c", &self.c)?, from_rows("d", &self.d)?);
        let plain = OutputFeedback::new(&a, &b, &c, &d)?
            .with_anti_windup(&from_rows("windup", &self.windup)?)?
            .with_operating_point(&aview1(&self.output_point), &aview1(&self.input_point))?;
        plain.check_plant(d.ncols(), d.nrows(), self.for_feedthrough)?;
        let mut law = OutputFeedback::at_rest(LawMatrices {
            b_r: shaped("b_r", &self.b_r, b.dim())?,
            d_r: shaped("d_r", &self.d_r, d.dim())?,
            for_feedthrough: self.for_feedthrough,
            ..plain.terms
        });
        law.set_point(&aview1(&self.set_point)).map(|()| law)
    }
}

store_as!(OutputFeedback, LawRecord);
