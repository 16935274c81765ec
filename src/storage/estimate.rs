//! Estimates of a plant, in version 1 of their format.

use ndarray::aview1;
use serde::{Deserialize, Serialize};

use super::{StoredMatrix, Version, store_as, to_rows};
use crate::error::{Error, Result};
use crate::learning::PlantEstimate;
use crate::linalg::check;
use crate::linalg::dense::largest;

#[derive(Serialize, Deserialize)]
#[serde(rename = "PlantEstimate", deny_unknown_fields)]
struct EstimateRecord {
    version: Version<1>,
    state_dim: usize,
    rows: f64,
    prior_freedom: f64,
    mean: Option<Vec<f64>>,
    factor: StoredMatrix,
}

impl EstimateRecord {
    fn of(estimate: &PlantEstimate) -> Self {
        Self {
            version: Version,
            state_dim: estimate.states,
            rows: estimate.rows,
            prior_freedom: estimate.prior_freedom,
            mean: estimate.has_offset.then(|| estimate.mean.to_vec()),
            factor: to_rows(&estimate.factor),
        }
    }

    fn load(self) -> Result<PlantEstimate> {
        let size = self.factor.len();
        let is_triangle =
            |(i, row): (usize, &Vec<f64>)| row.len() == size && row[..i].iter().all(|&x| x == 0.0);
        if !self.factor.iter().enumerate().all(is_triangle) {
            return Err(Error::invalid("factor", "it must be square and upper triangular"));
        }
        let mut estimate =
            PlantEstimate::empty(self.state_dim, size.saturating_sub(self.state_dim.saturating_mul(2)))?;
        estimate.rows = check::non_negative("rows", self.rows)?;
        estimate.prior_freedom = check::non_negative("prior_freedom", self.prior_freedom)?;
        estimate.factor.iter_mut().zip(self.factor.iter().flatten()).for_each(|(slot, &value)| *slot = value);
        if let Some(mean) = &self.mean {
            check::vector("mean", &aview1(mean), size)?;
            estimate.mean.assign(&aview1(mean));
            estimate.has_offset = true;
        }
        // Larger ones could overflow when a row is added.
        let is_possible = largest(&estimate.factor) <= 1e300 && largest(&estimate.mean) <= 1e101;
        is_possible
            .then_some(estimate)
            .ok_or_else(|| Error::invalid("factor", "it or the mean is larger than any log gives"))
    }
}

store_as!(PlantEstimate, EstimateRecord);
