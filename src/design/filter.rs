//! The steady Kalman filter in discrete or continuous time, as the dual of the regulator.
//!
//! The dual Riccati equation needs the covariance CCᵀ. Rounding that adds noise where there is none, which matters beside
//! precise sensors. So its solution is corrected for that rounding. Where that cannot be verified, the equation is formed
//! again from the factors of the noises, in rising precision.

use ndarray::{Array2, ArrayRef2};

use crate::error::{Error, Mode, Result};
use crate::linalg::lyapunov::check_rounded_gain;
use crate::linalg::precision::{Loop, Quantity, Results, settle};
use crate::linalg::riccati::continuous::loop_shift;
use crate::linalg::riccati::equation::Data;
use crate::linalg::riccati::extended::PreciseRiccati;
use crate::linalg::riccati::unrounded::{RoundedProduct, Rounding};
use crate::linalg::riccati::update_gain::update_gain;
use crate::linalg::structure::Time;
use crate::linalg::symmetric::symmetrized;
use crate::linalg::{Method, Report, RiccatiSolution, check, solve_care_with_report, solve_dare_with_report};

/// Up to so many states and outputs, a filter never rests on the rounded covariances.
const FROM_FACTORS: usize = 64;
const NOT_VERIFIED: Error = Error::IllConditioned { problem: "the filter's gain" };

/// The checked plant x⁺ or ẋ = Ax + Cw, seen as y = Hx + Ew + v.
pub(super) struct FilterProblem<'a> {
    pub(super) time: Time,
    pub(super) a: &'a ArrayRef2<f64>,
    /// H.
    pub(super) output: &'a ArrayRef2<f64>,
    /// C.
    pub(super) process_noise: &'a ArrayRef2<f64>,
    /// E.
    pub(super) shared_noise: Option<&'a ArrayRef2<f64>>,
    /// The covariance of v.
    pub(super) sensor_covariance: &'a ArrayRef2<f64>,
}

pub(super) struct SteadyFilter {
    pub(super) covariance: Array2<f64>,
    /// L, by which the innovation enters x⁺ or ẋ.
    pub(super) predictor_gain: Array2<f64>,
    /// M, of the measurement update. Continuous time has no such step, and repeats L.
    pub(super) update_gain: Array2<f64>,
    pub(super) report: Report,
}

/// The same, as one precision finds it.
struct FilterResults {
    covariance: Quantity,
    predictor_gain: Quantity,
    update_gain: Quantity,
}

impl Results for FilterResults {
    fn quantities(&mut self) -> Vec<&mut Quantity> {
        vec![&mut self.covariance, &mut self.predictor_gain, &mut self.update_gain]
    }
}

/// The rounded covariances of the noises in the state and in the outputs, and between them.
struct Covariances {
    process: Array2<f64>,
    sensor: Array2<f64>,
    cross: Option<Array2<f64>>,
}

impl FilterProblem<'_> {
    pub(super) fn solve(&self) -> Result<SteadyFilter> {
        let covariances = self.covariances()?;
        let is_small = self.a.nrows().max(self.output.nrows()) <= FROM_FACTORS;
        let dual = self.rounded_dual(&covariances);
        // The fast path has verified the loop of every gain near its own.
        let is_loop_verified = dual.as_ref().is_ok_and(|dual| dual.report.method() == Method::Doubling);
        let filter = match dual {
            Ok(dual) => {
                let corrected = is_loop_verified.then(|| self.corrected(&covariances, &dual)).flatten();
                let usable = corrected.as_ref().or((!is_small).then_some(&dual));
                match usable.and_then(|dual| self.of_dual(dual, &covariances.sensor)) {
                    Some(filter) => filter,
                    None => self.of_factors(&covariances, Some(&dual)).ok_or(NOT_VERIFIED)?,
                }
            }
            // Rounding may have hidden a faint noise.
            Err(
                error @ (Error::UnitCircleMode { .. }
                | Error::ImaginaryAxisMode { .. }
                | Error::IllConditioned { .. }),
            ) if is_small => self.of_factors(&covariances, None).ok_or(error)?,
            Err(error) => return Err(error),
        };
        if !is_loop_verified {
            let dual_loop = Loop::of_gain(&self.a.t(), &self.output.t(), &filter.predictor_gain.t());
            check_rounded_gain(&dual_loop, self.time)?;
        }
        Ok(filter)
    }

    fn covariances(&self) -> Result<Covariances> {
        let square = |factor: &ArrayRef2<f64>| symmetrized(&factor.dot(&factor.t()));
        let mut sensor = self.sensor_covariance.to_owned();
        self.shared_noise.into_iter().for_each(|shared| sensor += &square(shared));
        let cross = self.shared_noise.map(|shared| self.process_noise.dot(&shared.t()));
        Ok(Covariances {
            sensor: check::result("the sensors' covariance", sensor)?,
            cross: cross.map(|cross| check::result("the noises' covariance", cross)).transpose()?,
            process: check::result("the noise covariance", square(self.process_noise))?,
        })
    }

    /// The regulator of (Aᵀ, Hᵀ), with its refusals in the words of a filter.
    fn rounded_dual(&self, Covariances { process, sensor, cross }: &Covariances) -> Result<RiccatiSolution> {
        const UNDRIVEN: &str = "no process noise drives it";
        let solve = if self.time == Time::Discrete { solve_dare_with_report } else { solve_care_with_report };
        solve(&self.a.t(), &self.output.t(), process, sensor, cross.as_deref()).map_err(|error| match error {
            Error::NotStabilizable { mode } => {
                Error::NotDetectable { mode: Mode { of_integrators: false, ..mode } }
            }
            Error::UnitCircleMode { eigenvalue, .. } => Error::UnitCircleMode { eigenvalue, cause: UNDRIVEN },
            Error::ImaginaryAxisMode { eigenvalue, .. } => {
                Error::ImaginaryAxisMode { eigenvalue, cause: UNDRIVEN }
            }
            Error::NoUniqueSolution { .. } => Error::NoUniqueSolution {
                cause: "some combination of the outputs is known without measuring it".into(),
            },
            Error::Invalid { .. } => Error::invalid("sensor", "some combination of the outputs has no noise"),
            other => other,
        })
    }

    /// The dual's solution for the covariances as they were before their rounding.
    fn corrected(
        &self,
        Covariances { process, sensor, cross }: &Covariances,
        rough: &RiccatiSolution,
    ) -> Option<RiccatiSolution> {
        let of_process = RoundedProduct {
            left: self.process_noise,
            right: self.process_noise,
            plus: None,
            rounded: process,
        };
        let transposed_cross = cross.as_ref().map(|cross| cross.t());
        let of_sensors = self.shared_noise.zip(transposed_cross.as_deref()).map(|(shared, cross)| {
            [
                RoundedProduct {
                    left: shared,
                    right: shared,
                    plus: Some(self.sensor_covariance),
                    rounded: sensor,
                },
                RoundedProduct { left: shared, right: self.process_noise, plus: None, rounded: cross },
            ]
        });
        let (a, b) = (self.a.t(), self.output.t());
        let dual = Data { a: &a, b: &b, q: process, r: sensor, cross: cross.as_deref() };
        dual.corrected(Rounding::of_weights(&of_process, of_sensors), rough, self.time)
    }

    /// The filter from the rounded covariance, if that determines its gains.
    fn of_dual(&self, dual: &RiccatiSolution, sensor: &Array2<f64>) -> Option<SteadyFilter> {
        let predictor_gain = transposed(&dual.gain);
        let update_gain = match self.time {
            Time::Discrete => transposed(&update_gain(&dual.value, self.output, sensor)?),
            Time::Continuous => predictor_gain.clone(),
        };
        Some(SteadyFilter {
            covariance: dual.value.clone(),
            predictor_gain,
            update_gain,
            report: dual.report,
        })
    }

    /// The filter from the factors of the noises. A `rough` solution suggests the units.
    fn of_factors(&self, covariances: &Covariances, rough: Option<&RiccatiSolution>) -> Option<SteadyFilter> {
        let (l, n) = self.output.dim();
        let shift = match self.time {
            Time::Discrete => None,
            Time::Continuous => {
                let Covariances { process, sensor, cross } = covariances;
                let (a, b) = (self.a.t(), self.output.t());
                Some(loop_shift(Data::checked(&a, &b, process, sensor, cross.as_deref()).ok()?).ok()?)
            }
        };
        let unshared = Array2::zeros((l, self.process_noise.ncols()));
        let rough_value = rough.map(RiccatiSolution::value);
        let found = settle(PreciseRiccati::work(n, l), &|run| {
            let output = run.exact(self.output);
            let process = run.exact(self.process_noise);
            let shared = run.exact(self.shared_noise.unwrap_or(&unshared));
            let dual = PreciseRiccati {
                a: run.exact(&self.a.t()),
                b: output.t(),
                q: &process * process.t(),
                r: &shared * shared.t() + run.exact(self.sensor_covariance),
                cross: shared * process.t(),
            };
            let [covariance, predictor_gain, update_gain] = if let Some(shift) = shift {
                let covariance = dual.transformed(shift)?.solve_near(rough_value, run)?.value;
                let gain = dual.continuous_gain(&covariance)?.t();
                [covariance, gain.clone(), gain]
            } else {
                let optimum = dual.solve_near(rough_value, run)?;
                let update_gain = optimum.g_uu_inverse * (output * &optimum.value);
                [optimum.value, optimum.gain.t(), update_gain.t()]
            }
            .map(|matrix| Quantity::new(matrix.rounded().as_standard_layout().into_owned()));
            Ok(FilterResults { covariance, predictor_gain, update_gain })
        });
        let found = found.ok()?;
        let residual = rough.map_or(0.0, |rough| rough.report.residual);
        Some(SteadyFilter {
            covariance: symmetrized(&found.covariance.value),
            predictor_gain: found.predictor_gain.value,
            update_gain: found.update_gain.value,
            report: Report { residual, ..Report::new(Method::ExtendedPrecision, 0, found.covariance.error) },
        })
    }
}

fn transposed(matrix: &Array2<f64>) -> Array2<f64> {
    matrix.t().as_standard_layout().into_owned()
}
