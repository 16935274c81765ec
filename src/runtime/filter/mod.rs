//! The running Kalman filter.

mod covariance;

use std::f64::consts::TAU;

use ndarray::{Array1, Array2, ArrayRef1, ArrayRef2, Zip};

use self::covariance::Sources;
use super::kernels::kalman::{Sensors, Sizes};
use super::kernels::vectors::add_product;
use super::law::check_readings;
use super::{Scratch, flat, flat_mut};
use crate::error::{Error, Result};
use crate::linalg::arrays::matrix_from_fn;
use crate::linalg::check;
use crate::model::OutputModel;

const OVERFLOW: Error = Error::Overflow { quantity: "the estimate or its covariance" };

/// A Kalman filter that carries its covariance along, so that it knows when it has been blind.
///
/// In each sample, [`correct`](Self::correct) it with the readings, use its [`estimate`](Self::estimate), and
/// [`predict`](Self::predict) with the input. It takes any subset of its sensors, and they may be correlated or perfect.
/// With [`predict_with`](Self::predict_with) and [`correct_with`](Self::correct_with) it is an extended filter.
///
/// It works on a factor of the covariance, which so stays semidefinite and keeps twice the digits. Only
/// [`new`](Self::new) and [`covariance`](Self::covariance) allocate, and an error leaves it as it was. Readings and inputs
/// include the model's operating point; the estimate is the model's state.
///
/// ```
/// use lqr_pi::{KalmanFilter, LinearSystem, OutputModel, ndarray::{Array2, array}};
///
/// // A random walk with two sensors.
/// let one = array![[1.0]];
/// let walk = LinearSystem::new(&one, &one)?.with_noise(&one)?;
/// let model = OutputModel::new(&walk, &array![[1.0], [1.0]])?.with_sensor_noise(&Array2::eye(2))?;
/// let mut filter = KalmanFilter::new(&model, &array![0.0], &one)?;
/// filter.correct_some(&[Some(4.0), None])?;
/// filter.predict(&array![1.0])?;
/// assert_eq!((filter.estimate()[0], filter.covariance()[[0, 0]]), (3.0, 1.5));
/// # Ok::<(), lqr_pi::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
#[doc(alias = "ekf")]
pub struct KalmanFilter {
    pub(crate) model: FilterModel,
    pub(crate) sizes: Sizes,
    /// The estimate and the factor of its covariance, as the kernel keeps them.
    pub(crate) table: Array1<f64>,
    estimate: Array1<f64>,
    /// The input that is acting, less its operating point.
    input: Array1<f64>,
    innovation: Array1<f64>,
    squared_distance: f64,
    log_likelihood: f64,
    scratch: Scratch<FilterScratch>,
}

/// The numbers of an [`OutputModel`], with zeros for what it lacks.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct FilterModel {
    pub(crate) a: Array2<f64>,
    pub(crate) b: Array2<f64>,
    pub(crate) noise: Array2<f64>,
    pub(crate) output: Array2<f64>,
    pub(crate) feedthrough: Array2<f64>,
    pub(crate) shared: Array2<f64>,
    pub(crate) sensor: Sources,
    pub(crate) output_point: Array1<f64>,
    pub(crate) input_point: Array1<f64>,
}

#[derive(Clone, Debug)]
struct FilterScratch {
    tables: Array1<f64>,
    next: Array1<f64>,
    input: Array1<f64>,
    dynamics: Array2<f64>,
    output: Array2<f64>,
    /// Each reading less its expected value, and NaN where there is none.
    innovations: Array1<f64>,
    residuals: Array1<f64>,
    variances: Array1<f64>,
    of_sensors: Sources,
    of_states: Sources,
}

impl KalmanFilter {
    /// A filter whose state has this `mean` and `covariance` before the first reading.
    ///
    /// It keeps three square tables, with a row for each state, each column of the process noise and each sensor.
    ///
    /// # Errors
    /// `mean` must be finite and of length n, and `covariance` n × n and positive semidefinite.
    pub fn new(model: &OutputModel, mean: &ArrayRef1<f64>, covariance: &ArrayRef2<f64>) -> Result<Self> {
        let (n, m, l) = (model.state_dim(), model.input_dim(), model.output_dim());
        let sizes =
            Sizes { states: n, noises: model.system().noise().map_or(0, |noise| noise.ncols()), sensors: l };
        check::entries("the filter", 3 * sizes.width(), sizes.width())?;
        let (vector, matrix) = (Array1::<f64>::zeros::<usize>, Array2::<f64>::zeros::<(usize, usize)>);
        let mut filter = Self {
            model: FilterModel {
                a: matrix((n, n)),
                b: matrix((n, m)),
                noise: matrix((n, sizes.noises)),
                output: matrix((l, n)),
                feedthrough: matrix((l, m)),
                shared: matrix((l, sizes.noises)),
                sensor: Sources::none(l),
                output_point: vector(l),
                input_point: vector(m),
            },
            sizes,
            table: vector(sizes.table_len()),
            estimate: vector(n),
            input: vector(m),
            innovation: vector(l),
            squared_distance: 0.0,
            log_likelihood: 0.0,
            scratch: Scratch(FilterScratch {
                tables: vector(2 * sizes.table_len()),
                next: vector(n),
                input: vector(m),
                dynamics: matrix((n, n)),
                output: matrix((l, n)),
                innovations: vector(l),
                residuals: vector(l),
                variances: vector(l),
                of_sensors: Sources::none(l),
                of_states: Sources::none(n),
            }),
        };
        filter.set_model(model)?;
        filter.restart(mean, covariance).map(|()| filter)
    }

    /// Starts again from this `mean` and `covariance`.
    ///
    /// # Errors
    /// As for [`new`](Self::new).
    pub fn restart(&mut self, mean: &ArrayRef1<f64>, covariance: &ArrayRef2<f64>) -> Result<()> {
        let (n, width) = (self.sizes.states, self.sizes.width());
        check::vector("mean", mean, n)?;
        let sources = &mut self.scratch.0.of_states;
        sources.set("covariance", covariance)?;
        let table = flat_mut(&mut self.table);
        table.fill(0.0);
        table[..n].copy_from_slice(flat(&sources.variances));
        for (i, row) in table[width..].chunks_exact_mut(width).take(n).enumerate() {
            row[..n].copy_from_slice(&flat(&sources.factor)[i * n..][..n]);
            row[width - 1] = mean[i];
        }
        self.sizes.add_noise(table);
        self.estimate.assign(mean);
        self.input.fill(0.0);
        self.innovation.fill(0.0);
        (self.squared_distance, self.log_likelihood) = (0.0, 0.0);
        Ok(())
    }

    /// Takes another model from now on, as for a plant that varies with time.
    ///
    /// # Errors
    /// It must have the sizes of the first one, the columns of its process noise included.
    pub fn set_model(&mut self, model: &OutputModel) -> Result<()> {
        let system = model.system();
        check::shape("the model's B", system.b().dim(), self.model.b.dim())?;
        check::shape("the model's output", model.output().dim(), self.model.output.dim())?;
        system
            .noise()
            .map_or(Ok(()), |noise| check::shape("the model's C", noise.dim(), self.model.noise.dim()))?;
        match model.sensor_covariance() {
            Some(covariance) => self.set_sensor_noise(covariance)?,
            None => self.model.sensor.variances.fill(0.0),
        }
        let own = &mut self.model;
        for (own, given) in [
            (&mut own.a, Some(system.a())),
            (&mut own.b, Some(system.b())),
            (&mut own.noise, system.noise()),
            (&mut own.output, Some(model.output())),
            (&mut own.feedthrough, Some(model.feedthrough())),
            (&mut own.shared, model.shared_noise()),
        ] {
            match given {
                Some(given) => own.assign(given),
                None => own.fill(0.0),
            }
        }
        self.input += &own.input_point;
        self.input -= model.input_point();
        own.output_point.assign(model.output_point());
        own.input_point.assign(model.input_point());
        Ok(())
    }

    /// Sets the noise matrix C, of x⁺ = Ax + Bu + Cw.
    ///
    /// # Errors
    /// It must be finite, and of the shape of the first model's.
    pub fn set_process_noise(&mut self, c: &ArrayRef2<f64>) -> Result<()> {
        check::matrix("C", c, self.model.noise.dim())?;
        self.model.noise.assign(c);
        Ok(())
    }

    /// Sets the covariance of the sensors' own noise, as for a receiver that states its accuracy.
    ///
    /// # Errors
    /// It must be l × l and positive semidefinite.
    pub fn set_sensor_noise(&mut self, covariance: &ArrayRef2<f64>) -> Result<()> {
        self.scratch.0.of_sensors.set("covariance", covariance)?;
        std::mem::swap(&mut self.model.sensor, &mut self.scratch.0.of_sensors);
        Ok(())
    }

    /// Sets the input that acts during this sample's readings. It matters only with feedthrough, and is otherwise the last
    /// one given to [`predict`](Self::predict).
    ///
    /// # Errors
    /// It must be finite and of length m.
    pub fn set_input(&mut self, input: &ArrayRef1<f64>) -> Result<()> {
        check::vector("input", input, self.input.len())?;
        Zip::from(&mut self.input)
            .and(input)
            .and(&self.model.input_point)
            .for_each(|own, u, point| *own = u - point);
        Ok(())
    }

    /// Takes a reading of every sensor.
    ///
    /// # Errors
    /// The readings must be finite and of length l, and the result must not overflow.
    pub fn correct(&mut self, readings: &ArrayRef1<f64>) -> Result<()> {
        check::vector("readings", readings, self.sizes.sensors)?;
        self.correct_linear(&|j| Some(readings[j]))
    }

    /// Takes the readings that there are. Several calls in one sample count as independent readings. A perfect sensor is
    /// passed over where its value is already known exactly.
    ///
    /// # Errors
    /// As for [`correct`](Self::correct).
    pub fn correct_some(&mut self, readings: &[Option<f64>]) -> Result<()> {
        check_readings(readings, self.sizes.sensors)?;
        self.correct_linear(&|j| readings[j])
    }

    /// The correction of an extended filter, for sensors y = h(x): `expected` is h at the estimate, and `jacobian` its
    /// derivative there. The noise is the model's.
    ///
    /// # Errors
    /// As for [`correct`](Self::correct). `expected` must be finite and of length l, and `jacobian` l × n.
    pub fn correct_with(
        &mut self,
        readings: &[Option<f64>],
        expected: &ArrayRef1<f64>,
        jacobian: &ArrayRef2<f64>,
    ) -> Result<()> {
        check_readings(readings, self.sizes.sensors)?;
        check::vector("expected", expected, self.sizes.sensors)?;
        check::matrix("jacobian", jacobian, self.model.output.dim())?;
        self.scratch.0.innovations.assign(expected);
        self.scratch.0.output.assign(jacobian);
        self.take_readings(&|j| readings[j])
    }

    pub(super) fn correct_linear(&mut self, reading: &dyn Fn(usize) -> Option<f64>) -> Result<()> {
        let FilterScratch { innovations: expected, output, .. } = &mut self.scratch.0;
        expected.assign(&self.model.output_point);
        add_product(flat_mut(expected), flat(&self.model.output), flat(&self.estimate));
        add_product(flat_mut(expected), flat(&self.model.feedthrough), flat(&self.input));
        output.assign(&self.model.output);
        self.take_readings(reading)
    }

    /// The scratch holds the expected readings, and their derivative.
    fn take_readings(&mut self, reading: &dyn Fn(usize) -> Option<f64>) -> Result<()> {
        let FilterScratch { tables, output, innovations, residuals, variances, .. } = &mut self.scratch.0;
        for (j, slot) in innovations.iter_mut().enumerate() {
            let innovation = reading(j).map(|value| check::scalar_result("the innovation", value - *slot));
            *slot = innovation.transpose()?.unwrap_or(f64::NAN);
        }
        residuals.assign(innovations);
        let Sources { factor, variances: of_sources } = &self.model.sensor;
        let sensors = Sensors {
            output: flat(output),
            shared: flat(&self.model.shared),
            factor: flat(factor),
            variances: flat(of_sources),
        };
        let is_finite = self.sizes.correct(
            flat_mut(&mut self.table),
            &sensors,
            flat_mut(residuals),
            flat_mut(variances),
            flat_mut(tables),
        );
        is_finite.then_some(()).ok_or(OVERFLOW)?;

        self.innovation
            .zip_mut_with(innovations, |own, &found| *own = if found.is_nan() { 0.0 } else { found });
        let used = || residuals.iter().zip(&*variances).filter(|(_, variance)| **variance > 0.0);
        self.squared_distance =
            used().map(|(residual, variance)| residual / variance * residual).sum::<f64>().min(f64::MAX);
        self.log_likelihood = -0.5
            * (self.squared_distance + used().map(|(_, variance)| TAU.ln() + variance.ln()).sum::<f64>());
        self.read_estimate();
        Ok(())
    }

    /// Moves on to the next sample, under the `input` that is applied until then.
    ///
    /// # Errors
    /// The input must be finite and of length m, and the result must not overflow.
    pub fn predict(&mut self, input: &ArrayRef1<f64>) -> Result<()> {
        check::vector("input", input, self.input.len())?;
        let FilterScratch { next, input: deviation, dynamics, .. } = &mut self.scratch.0;
        deviation.assign(input);
        *deviation -= &self.model.input_point;
        next.fill(0.0);
        add_product(flat_mut(next), flat(&self.model.a), flat(&self.estimate));
        add_product(flat_mut(next), flat(&self.model.b), flat(deviation));
        dynamics.assign(&self.model.a);
        self.advance()?;
        self.input.assign(&self.scratch.0.input);
        Ok(())
    }

    /// The prediction of an extended filter, for a plant x⁺ = f(x, u): `next` is f at the estimate, and `jacobian` its
    /// derivative there. The noise is the model's.
    ///
    /// # Errors
    /// `next` must be finite and of length n, and `jacobian` n × n. The result must not overflow.
    pub fn predict_with(&mut self, next: &ArrayRef1<f64>, jacobian: &ArrayRef2<f64>) -> Result<()> {
        check::vector("next", next, self.sizes.states)?;
        check::matrix("jacobian", jacobian, self.model.a.dim())?;
        self.scratch.0.next.assign(next);
        self.scratch.0.dynamics.assign(jacobian);
        self.advance()
    }

    /// The scratch holds the next estimate, and its derivative.
    fn advance(&mut self) -> Result<()> {
        let FilterScratch { tables, next, dynamics, .. } = &mut self.scratch.0;
        let is_finite = self.sizes.predict(
            flat_mut(&mut self.table),
            flat(next),
            flat(dynamics),
            flat(&self.model.noise),
            flat_mut(tables),
        );
        is_finite.then(|| self.read_estimate()).ok_or(OVERFLOW)
    }

    fn read_estimate(&mut self) {
        for (i, mean) in self.estimate.iter_mut().enumerate() {
            *mean = self.sizes.mean(flat(&self.table), i);
        }
    }

    /// Becomes `other`, which must be a filter of the same model, without allocating.
    pub(super) fn copy_state_from(&mut self, other: &Self) {
        self.table.assign(&other.table);
        self.estimate.assign(&other.estimate);
        self.input.assign(&other.input);
        self.innovation.assign(&other.innovation);
        (self.squared_distance, self.log_likelihood) = (other.squared_distance, other.log_likelihood);
    }

    /// The mean of the state, given all readings so far.
    pub fn estimate(&self) -> &Array1<f64> {
        &self.estimate
    }

    /// Builds the covariance of the estimate's error.
    pub fn covariance(&self) -> Array2<f64> {
        let entry = |(i, j): (usize, usize)| self.sizes.covariance(flat(&self.table), i.min(j), i.max(j));
        matrix_from_fn(self.model.a.dim(), entry)
    }

    /// The variance of the error of one state, without allocating. `None` past the last state.
    pub fn variance(&self, state: usize) -> Option<f64> {
        (state < self.sizes.states).then(|| self.sizes.covariance(flat(&self.table), state, state))
    }

    /// Each reading of the last correction less its expected value, and zero for one that was missing.
    pub fn innovation(&self) -> &Array1<f64> {
        &self.innovation
    }

    /// eᵀS⁻¹e, for that innovation e and its covariance S. If the model is right it is χ², with a degree of freedom for
    /// each reading, so a large value shows an outlier or a fault.
    #[doc(alias = "nis", alias = "mahalanobis")]
    pub fn normalized_innovation_squared(&self) -> f64 {
        self.squared_distance
    }

    /// The logarithm of the density of the last correction's readings, given all before them. Its sum over a log compares
    /// models.
    pub fn log_likelihood(&self) -> f64 {
        self.log_likelihood
    }
}
