//! A plant seen through its sensors.

use ndarray::{Array1, Array2, ArrayRef1, ArrayRef2, Axis, concatenate, s};

use super::{Cost, LinearSystem};
use crate::error::{Error, Result};
use crate::linalg::check;
use crate::linalg::symmetric::{congruence, square_root};

/// The discrete-time plant x⁺ = Ax + Bu + Cw, seen as y = Hx + Du + Ew + v.
///
/// The sensor noise has two parts: v is independent of the process noise w, and Ew is correlated with
/// it. D, E and v are zero until set. u and y are deviations from an operating point, which is zero
/// until set too. [`identify_outputs`](crate::identify_outputs) finds such a model, and
/// [`lqg`](crate::lqg) designs its controller.
///
/// ```
/// use lqr_pi::{LinearSystem, OutputModel, ndarray::array};
///
/// // A heater, of which only a lagging sensor is seen.
/// let heater = LinearSystem::new(&array![[0.95, 0.0], [0.3, 0.7]], &array![[0.03], [0.0]])?;
/// let model = OutputModel::new(&heater.with_noise(&array![[0.02], [0.0]])?, &array![[0.0, 1.0]])?
///     .with_sensor_noise(&array![[0.01]])?
///     .with_operating_point(&array![45.0], &array![50.0])?;
/// assert_eq!((model.state_dim(), model.output_dim()), (2, 1));
/// # Ok::<(), lqr_pi::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct OutputModel {
    system: LinearSystem,
    output: Array2<f64>,
    feedthrough: Array2<f64>,
    shared_noise: Option<Array2<f64>>,
    sensor_covariance: Option<Array2<f64>>,
    output_point: Array1<f64>,
    input_point: Array1<f64>,
}

impl OutputModel {
    /// The plant with perfect sensors y = `output` · x.
    ///
    /// # Errors
    /// `output` must be finite, with n columns.
    pub fn new(system: &LinearSystem, output: &ArrayRef2<f64>) -> Result<Self> {
        let (outputs, inputs) = (system.check_output(output)?, system.input_dim());
        Ok(Self {
            system: system.clone(),
            output: output.as_standard_layout().into_owned(),
            feedthrough: Array2::zeros((outputs, inputs)),
            shared_noise: None,
            sensor_covariance: None,
            output_point: Array1::zeros(outputs),
            input_point: Array1::zeros(inputs),
        })
    }

    /// Sets the direct term D.
    ///
    /// # Errors
    /// D must be finite and l × m.
    pub fn with_feedthrough(self, d: &ArrayRef2<f64>) -> Result<Self> {
        check::matrix("D", d, self.feedthrough.dim())?;
        Ok(Self { feedthrough: d.as_standard_layout().into_owned(), ..self })
    }

    /// Sets the covariance of the process noise in x⁺, in place of any process noise so far.
    ///
    /// # Errors
    /// `covariance` must be n × n and positive semidefinite. The model must not have shared noise.
    pub fn with_process_noise(self, covariance: &ArrayRef2<f64>) -> Result<Self> {
        if self.shared_noise.is_some() {
            return Err(Error::invalid(
                "covariance",
                "the sensors share the old process noise, so it cannot be replaced",
            ));
        }
        Ok(Self { system: self.system.with_noise_covariance(covariance)?, ..self })
    }

    /// Sets the covariance of v, the sensor noise that is independent of the process noise.
    ///
    /// # Errors
    /// `covariance` must be l × l and positive semidefinite.
    pub fn with_sensor_noise(self, covariance: &ArrayRef2<f64>) -> Result<Self> {
        let covariance = check::semidefinite("covariance", covariance, self.output_dim())?;
        Ok(Self { sensor_covariance: Some(covariance), ..self })
    }

    /// Sets E, through which the process noise w also reaches the sensors. The cross covariance of the
    /// two noises is then CEᵀ.
    ///
    /// # Errors
    /// The system must have noise. E must be finite, with l rows and as many columns as C.
    pub fn with_shared_noise(self, e: &ArrayRef2<f64>) -> Result<Self> {
        let noise = self.system.noise().ok_or_else(|| {
            Error::invalid("E", "the system has no process noise to share; set it with `with_noise`")
        })?;
        check::matrix("E", e, (self.output_dim(), noise.ncols()))?;
        Ok(Self { shared_noise: Some(e.as_standard_layout().into_owned()), ..self })
    }

    /// Sets the outputs and inputs at which the plant rests with x = 0.
    ///
    /// # Errors
    /// Both must be finite and of the right length.
    pub fn with_operating_point(self, outputs: &ArrayRef1<f64>, inputs: &ArrayRef1<f64>) -> Result<Self> {
        check::vector("outputs", outputs, self.output_dim())?;
        check::vector("inputs", inputs, self.input_dim())?;
        Ok(Self { output_point: outputs.to_owned(), input_point: inputs.to_owned(), ..self })
    }

    /// The same plant with no noise of any kind, for a step response.
    #[must_use]
    pub fn without_noise(&self) -> Self {
        Self {
            system: self.system.without_noise(),
            shared_noise: None,
            sensor_covariance: None,
            ..self.clone()
        }
    }

    /// A, B and C.
    pub fn system(&self) -> &LinearSystem {
        &self.system
    }

    /// The output matrix H.
    pub fn output(&self) -> &Array2<f64> {
        &self.output
    }

    /// The direct term D, which is zero unless set.
    pub fn feedthrough(&self) -> &Array2<f64> {
        &self.feedthrough
    }

    /// E, if it was set.
    pub fn shared_noise(&self) -> Option<&Array2<f64>> {
        self.shared_noise.as_ref()
    }

    /// The covariance of v, if it was set.
    pub fn sensor_covariance(&self) -> Option<&Array2<f64>> {
        self.sensor_covariance.as_ref()
    }

    /// The outputs at the operating point.
    pub fn output_point(&self) -> &Array1<f64> {
        &self.output_point
    }

    /// The inputs at the operating point.
    pub fn input_point(&self) -> &Array1<f64> {
        &self.input_point
    }

    /// The number of states, n.
    pub fn state_dim(&self) -> usize {
        self.system.state_dim()
    }

    /// The number of inputs, m.
    pub fn input_dim(&self) -> usize {
        self.system.input_dim()
    }

    /// The number of outputs, l.
    pub fn output_dim(&self) -> usize {
        self.output.nrows()
    }

    /// A cost on outputs and inputs, as the same cost on this model's states and inputs.
    ///
    /// # Errors
    /// Q must be l × l and R m × m, and the result finite.
    pub fn state_cost(&self, cost: &Cost) -> Result<Cost> {
        let (l, n, m) = (self.output_dim(), self.state_dim(), self.input_dim());
        cost.check_sizes(l, m)?;
        let mut signals = Array2::zeros((l + m, n + m));
        signals.slice_mut(s![..l, ..n]).assign(&self.output);
        signals.slice_mut(s![..l, n..]).assign(&self.feedthrough);
        signals.slice_mut(s![l.., n..]).diag_mut().fill(1.0);
        let weight = check::result("the cost of the states", congruence(&cost.weight(), &signals))?;
        Cost::from_weight(&weight, n).with_discount(cost.discount())
    }

    /// The same sensors, with their own noise and operating point, on another plant. `inputs` are the columns of D to keep.
    pub(crate) fn with_plant(
        &self,
        system: &LinearSystem,
        output: &ArrayRef2<f64>,
        inputs: &[usize],
    ) -> Result<Self> {
        system.check_output(output)?;
        // Further sources of process noise do not reach the sensors.
        let widened = |shared: &Array2<f64>| {
            let sources = system.noise().map_or(0, |noise| noise.ncols());
            concatenate![Axis(1), *shared, Array2::zeros((shared.nrows(), sources - shared.ncols()))]
        };
        Ok(Self {
            system: system.clone(),
            output: output.as_standard_layout().into_owned(),
            feedthrough: self.feedthrough.select(Axis(1), inputs).as_standard_layout().into_owned(),
            shared_noise: self
                .shared_noise
                .as_ref()
                .map(|shared| widened(shared).as_standard_layout().into_owned()),
            sensor_covariance: self.sensor_covariance.clone(),
            output_point: self.output_point.clone(),
            input_point: self.input_point.select(Axis(0), inputs),
        })
    }

    pub(crate) fn has_feedthrough(&self) -> bool {
        self.feedthrough.iter().any(|&x| x != 0.0)
    }

    /// How one standard normal vector, of w and then the sensors' own noise, reaches x⁺ and y.
    pub(crate) fn noise_factors(&self) -> Result<(Array2<f64>, Array2<f64>)> {
        let (n, l) = (self.state_dim(), self.output_dim());
        let process = self.system.noise().cloned().unwrap_or_else(|| Array2::zeros((n, 1)));
        let shared = self.shared_noise.clone().unwrap_or_else(|| Array2::zeros((l, process.ncols())));
        let Some(covariance) = &self.sensor_covariance else {
            return Ok((process, shared));
        };
        let own = square_root(covariance)?;
        Ok((concatenate![Axis(1), process, Array2::zeros((n, l))], concatenate![Axis(1), shared, own]))
    }
}
