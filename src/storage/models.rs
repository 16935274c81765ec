//! Systems and costs.

use serde::{Deserialize, Serialize};

use super::{StoredMatrix, from_rows, store_as, to_rows};
use crate::error::Result;
use crate::model::{Cost, LinearSystem};

// People write these two by hand, so a misspelt field is an error rather than a default.
#[derive(Serialize, Deserialize)]
#[serde(rename = "LinearSystem", deny_unknown_fields)]
struct SystemRecord {
    a: StoredMatrix,
    b: StoredMatrix,
    noise: Option<StoredMatrix>,
}

impl SystemRecord {
    fn of(system: &LinearSystem) -> Self {
        Self { a: to_rows(system.a()), b: to_rows(system.b()), noise: system.noise().map(|c| to_rows(c)) }
    }

    fn load(self) -> Result<LinearSystem> {
        let system = LinearSystem::new(&from_rows("A", &self.a)?, &from_rows("B", &self.b)?)?;
        self.noise.iter().try_fold(system, |system, c| system.with_noise(&from_rows("C", c)?))
    }
}

store_as!(LinearSystem, SystemRecord);

#[derive(Serialize, Deserialize)]
#[serde(rename = "Cost", deny_unknown_fields)]
struct CostRecord {
    q: StoredMatrix,
    r: StoredMatrix,
    cross: Option<StoredMatrix>,
    discount: Option<f64>,
}

impl CostRecord {
    fn of(cost: &Cost) -> Self {
        let (cross, discount) = (cost.cross().map(|n| to_rows(n)), Some(cost.discount()));
        Self { q: to_rows(cost.q()), r: to_rows(cost.r()), cross, discount }
    }

    fn load(self) -> Result<Cost> {
        let cost = Cost::new(&from_rows("Q", &self.q)?, &from_rows("R", &self.r)?)?;
        let cost = self.cross.iter().try_fold(cost, |cost, n| cost.with_cross(&from_rows("N", n)?))?;
        cost.with_discount(self.discount.unwrap_or(1.0))
    }
}

store_as!(Cost, CostRecord);
