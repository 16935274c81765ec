//! The results of solvers, designs and `learn`.

use ndarray::{Array1, Array2};
use serde::{Deserialize, Serialize};

use super::{StoredMatrix, from_rows, shaped, store_as, to_rows};
use crate::design::{KalmanSolution, LqrSolution};
use crate::error::Result;
use crate::learning::LearnedGain;
use crate::linalg::symmetric::symmetrized;
use crate::linalg::{LyapunovSolution, Method, Report, RiccatiSolution, check};

fn symmetric(argument: &'static str, rows: &StoredMatrix) -> Result<Array2<f64>> {
    let matrix = from_rows(argument, rows)?;
    check::symmetric(argument, &matrix, matrix.nrows()).map(|()| symmetrized(&matrix))
}

fn vector(argument: &'static str, entries: Vec<f64>, length: usize) -> Result<Array1<f64>> {
    let vector = Array1::from(entries);
    check::vector(argument, &vector, length).map(|()| vector)
}

#[derive(Serialize, Deserialize)]
#[serde(rename = "Report")]
struct ReportRecord {
    method: Method,
    refinements: usize,
    error_estimate: f64,
    residual: f64,
}

impl ReportRecord {
    fn of(&Report { method, refinements, error_estimate, residual }: &Report) -> Self {
        Self { method, refinements, error_estimate, residual }
    }

    fn load(self) -> Result<Report> {
        Ok(Report {
            method: self.method,
            refinements: self.refinements,
            error_estimate: check::non_negative("error_estimate", self.error_estimate)?,
            residual: check::non_negative("residual", self.residual)?,
        })
    }
}

store_as!(Report, ReportRecord);

#[derive(Serialize, Deserialize)]
#[serde(rename = "LyapunovSolution")]
struct LyapunovRecord {
    value: StoredMatrix,
    report: Report,
}

impl LyapunovRecord {
    fn of(solution: &LyapunovSolution) -> Self {
        Self { value: to_rows(&solution.value), report: solution.report }
    }

    fn load(self) -> Result<LyapunovSolution> {
        Ok(LyapunovSolution { value: symmetric("value", &self.value)?, report: self.report })
    }
}

store_as!(LyapunovSolution, LyapunovRecord);

#[derive(Serialize, Deserialize)]
#[serde(rename = "RiccatiSolution")]
struct RiccatiRecord {
    value: StoredMatrix,
    gain: StoredMatrix,
    report: Report,
}

impl RiccatiRecord {
    fn of(solution: &RiccatiSolution) -> Self {
        Self { value: to_rows(&solution.value), gain: to_rows(&solution.gain), report: solution.report }
    }

    fn load(self) -> Result<RiccatiSolution> {
        let value = symmetric("value", &self.value)?;
        let gain = shaped("gain", &self.gain, (self.gain.len(), value.nrows()))?;
        Ok(RiccatiSolution { value, gain, report: self.report })
    }
}

store_as!(RiccatiSolution, RiccatiRecord);

#[derive(Serialize, Deserialize)]
#[serde(rename = "LqrSolution")]
struct LqrRecord {
    riccati: RiccatiSolution,
    closed_loop: StoredMatrix,
}

impl LqrRecord {
    fn of(solution: &LqrSolution) -> Self {
        Self { riccati: solution.riccati.clone(), closed_loop: to_rows(&solution.closed_loop) }
    }

    fn load(self) -> Result<LqrSolution> {
        Ok(LqrSolution {
            closed_loop: shaped("closed_loop", &self.closed_loop, self.riccati.value.dim())?,
            riccati: self.riccati,
        })
    }
}

store_as!(LqrSolution, LqrRecord);

#[derive(Serialize, Deserialize)]
#[serde(rename = "KalmanSolution")]
struct KalmanRecord {
    predictor_gain: StoredMatrix,
    filter_gain: StoredMatrix,
    covariance: StoredMatrix,
    report: Report,
}

impl KalmanRecord {
    fn of(solution: &KalmanSolution) -> Self {
        let [predictor_gain, filter_gain, covariance] =
            [&solution.predictor_gain, &solution.filter_gain, &solution.covariance]
                .map(|matrix| to_rows(matrix));
        Self { predictor_gain, filter_gain, covariance, report: solution.report }
    }

    fn load(self) -> Result<KalmanSolution> {
        let covariance = symmetric("covariance", &self.covariance)?;
        let shape = (covariance.nrows(), self.filter_gain.first().map_or(0, Vec::len));
        Ok(KalmanSolution {
            filter_gain: shaped("filter_gain", &self.filter_gain, shape)?,
            predictor_gain: shaped("predictor_gain", &self.predictor_gain, shape)?,
            covariance,
            report: self.report,
        })
    }
}

store_as!(KalmanSolution, KalmanRecord);

#[derive(Serialize, Deserialize)]
#[serde(rename = "LearnedGain")]
struct LearnedRecord {
    gain: StoredMatrix,
    value: StoredMatrix,
    sweeps: usize,
    state_mean: Vec<f64>,
    input_mean: Vec<f64>,
}

impl LearnedRecord {
    fn of(learned: &LearnedGain) -> Self {
        Self {
            gain: to_rows(&learned.gain),
            value: to_rows(&learned.value),
            sweeps: learned.sweeps,
            state_mean: learned.state_mean.to_vec(),
            input_mean: learned.input_mean.to_vec(),
        }
    }

    fn load(self) -> Result<LearnedGain> {
        let (m, n) = (self.gain.len(), self.value.len());
        Ok(LearnedGain {
            value: symmetric("value", &self.value)?,
            gain: shaped("gain", &self.gain, (m, n))?,
            sweeps: self.sweeps,
            state_mean: vector("state_mean", self.state_mean, n)?,
            input_mean: vector("input_mean", self.input_mean, m)?,
        })
    }
}

store_as!(LearnedGain, LearnedRecord);
