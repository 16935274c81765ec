//! A model with what its controller must hold, and what it must hold that against.

mod laws;
mod targets;

use ndarray::{Array1, Array2, ArrayRef1, Axis, concatenate, s};

use crate::error::{Error, Result};
use crate::linalg::arrays::block_diagonal;
use crate::linalg::check;
use crate::model::{Cost, LinearSystem, OutputModel};

/// An [`OutputModel`] with the outputs to hold, its unknown loads, and its measured disturbances.
///
/// Each load is a state that is constant but for a slow drift. A Kalman filter estimates it, and the law moves its target
/// so that the held outputs have no offset (Muske and Badgwell, Journal of Process Control 12, 2002). That needs a load for
/// each sensor, unless the model is right. The estimate cannot wind up, since it knows the input that was applied.
///
/// | For | Call |
/// |---|---|
/// | Weights on the **states** | [`lqg`](Self::lqg) |
/// | Any gain, with the steady filter | [`with_steady_filter`](Self::with_steady_filter) |
/// | Any gain, where readings drop out for long | [`with_running_filter`](Self::with_running_filter) |
/// | The optimum under limits | [`with_limits`](Self::with_limits) |
///
/// ```
/// use lqr_pi::{Cost, LinearSystem, OutputModel, ServoModel, Simulation, ndarray::array};
///
/// let lag = LinearSystem::new(&array![[0.9]], &array![[0.1]])?;
/// let model = OutputModel::new(&lag, &array![[1.0]])?.with_sensor_noise(&array![[1e-4]])?;
/// let mut law = ServoModel::new(&model, &[0])?.with_input_loads(&[0.01])?.lqg(&Cost::bryson(&[1.0], &[2.0])?)?;
///
/// let experiment = Simulation::new(300).set_point_at(0, &array![3.0]).load_at(100, &array![-2.0]);
/// let run = experiment.run_model(&model.without_noise(), &mut law, 0)?;
/// assert!((run.outputs()[[299, 0]] - 3.0).abs() < 1e-9);
/// # Ok::<(), lqr_pi::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
#[doc(alias = "offset_free", alias = "disturbance_observer", alias = "lqgreg")]
pub struct ServoModel {
    /// With the loads as its last states.
    augmented: OutputModel,
    /// The plant's own.
    states: usize,
    held: Vec<usize>,
    measured: Vec<usize>,
    /// For each load, whether it only falsifies a reading.
    is_bias: Vec<bool>,
}

impl ServoModel {
    /// A model whose set point is for the outputs `held`, in that order. They can be at most as many as the inputs.
    ///
    /// # Errors
    /// Each must be an output of the model, and come once.
    pub fn new(model: &OutputModel, held: &[usize]) -> Result<Self> {
        check::indices("held", held, model.output_dim())?;
        Ok(Self {
            augmented: model.clone(),
            states: model.state_dim(),
            held: held.to_vec(),
            measured: Vec::new(),
            is_bias: Vec::new(),
        })
    }

    /// The model that takes its constant states as loads, and holds the outputs that `cost` weighs. `None` if there are no
    /// such states, or no others.
    pub(super) fn of_constant_states(model: &OutputModel, cost: &Cost) -> Result<Option<Self>> {
        cost.check_sizes(model.output_dim(), model.input_dim())?;
        let system = model.system();
        let is_constant = |&i: &usize| {
            system.a().row(i).indexed_iter().all(|(j, &x)| x == f64::from(i == j))
                && system.b().row(i).iter().all(|&x| x == 0.0)
        };
        let (loads, mut order): (Vec<usize>, Vec<usize>) = (0..model.state_dim()).partition(is_constant);
        let (Some(noise), states) =
            (system.noise().filter(|_| !loads.is_empty() && !order.is_empty()), order.len())
        else {
            return Ok(None);
        };
        order.extend(&loads);
        let a = system.a().select(Axis(0), &order).select(Axis(1), &order);
        let reordered = LinearSystem::new(&a, &system.b().select(Axis(0), &order))?
            .with_noise(&noise.select(Axis(0), &order))?;
        let inputs: Vec<usize> = (0..model.input_dim()).collect();
        Ok(Some(Self {
            augmented: model.with_plant(&reordered, &model.output().select(Axis(1), &order), &inputs)?,
            states,
            held: (0..model.output_dim()).filter(|&j| cost.q()[(j, j)] > 0.0).collect(),
            measured: Vec::new(),
            is_bias: vec![false; loads.len()],
        }))
    }

    /// Makes these inputs of the model measured disturbances. A law feeds them forward and never commands them: it takes
    /// them after the outputs in its measurement, and gives only the other inputs.
    ///
    /// # Errors
    /// Each must be an input of the model and come once, and one input must be left.
    pub fn with_measured_inputs(self, inputs: &[usize]) -> Result<Self> {
        check::indices("the measured inputs", inputs, self.augmented.input_dim())?;
        if inputs.len() == self.augmented.input_dim() {
            return Err(Error::invalid("the measured inputs", "they leave no input to command"));
        }
        Ok(Self { measured: inputs.to_vec(), ..self })
    }

    /// Adds an unknown load to each input of the model whose entry in `drifts` is positive. That is the standard deviation
    /// of the load's change in one sample, so a larger one is followed faster.
    ///
    /// # Errors
    /// There must be a drift for each input of the model, and none negative.
    pub fn with_input_loads(self, drifts: &[f64]) -> Result<Self> {
        let into_state = self.augmented.system().b().slice(s![..self.states, ..]).to_owned();
        let into_output = self.augmented.feedthrough().clone();
        self.with_each(&into_state, &into_output, drifts, false)
    }

    /// Adds an unknown bias to each sensor whose entry in `drifts` is positive. The law holds the true output, not the
    /// biased reading. For an offset of the output itself, use [`with_load`](Self::with_load).
    ///
    /// # Errors
    /// There must be a drift for each output, and none negative.
    pub fn with_sensor_biases(self, drifts: &[f64]) -> Result<Self> {
        let outputs = self.augmented.output_dim();
        let into_state = Array2::zeros((self.states, outputs));
        self.with_each(&into_state, &Array2::eye(outputs), drifts, true)
    }

    /// Adds any unknown load d, which enters as x⁺ = … + `into_state` · d and y = … + `into_output` · d.
    ///
    /// # Errors
    /// The vectors must be finite, with an entry for each of the plant's states and outputs. `drift` must be positive.
    pub fn with_load(
        self,
        into_state: &ArrayRef1<f64>,
        into_output: &ArrayRef1<f64>,
        drift: f64,
    ) -> Result<Self> {
        check::vector("into_state", into_state, self.states)?;
        check::vector("into_output", into_output, self.augmented.output_dim())?;
        let [into_state, into_output] =
            [into_state, into_output].map(|vector| vector.to_owned().insert_axis(Axis(1)));
        self.with_each(&into_state, &into_output, &[check::positive("drift", drift)?], false)
    }

    /// Adds a load for each column whose drift is positive.
    fn with_each(
        mut self,
        into_state: &Array2<f64>,
        into_output: &Array2<f64>,
        drifts: &[f64],
        is_bias: bool,
    ) -> Result<Self> {
        check::shape("drifts", (drifts.len(), 1), (into_state.ncols(), 1))?;
        drifts.iter().try_for_each(|&drift| check::non_negative("drifts", drift).map(drop))?;
        let chosen: Vec<usize> = (0..drifts.len()).filter(|&k| drifts[k] > 0.0).collect();
        if chosen.is_empty() {
            return Ok(self);
        }
        let (model, system) = (&self.augmented, self.augmented.system());
        let (before, m) = system.b().dim();
        check::dimension("the states with the loads", before + chosen.len())?;
        let mut a = block_diagonal(system.a(), &Array2::eye(chosen.len()));
        a.slice_mut(s![..self.states, before..]).assign(&into_state.select(Axis(1), &chosen));
        let b = concatenate![Axis(0), *system.b(), Array2::zeros((chosen.len(), m))];
        let drifts = Array2::from_diag(&chosen.iter().map(|&k| drifts[k]).collect::<Array1<f64>>());
        let noise = block_diagonal(system.noise().unwrap_or(&Array2::zeros((before, 0))), &drifts);
        let output = concatenate![Axis(1), *model.output(), into_output.select(Axis(1), &chosen)];
        let inputs: Vec<usize> = (0..m).collect();
        self.augmented =
            model.with_plant(&LinearSystem::new(&a, &b)?.with_noise(&noise)?, &output, &inputs)?;
        self.is_bias.extend(chosen.iter().map(|_| is_bias));
        Ok(self)
    }

    /// The model of the filter: the plant with the loads as further states, in the order in which they were added.
    pub fn augmented(&self) -> &OutputModel {
        &self.augmented
    }

    /// The plant that a law closes its loop around: without the loads and the measured inputs. Design a gain for its
    /// system, and pass it to [`OutputFeedback::margins`](crate::OutputFeedback::margins).
    ///
    /// # Errors
    /// None, in practice: its matrices have been checked.
    pub fn commanded_plant(&self) -> Result<OutputModel> {
        let (n, system, commanded) = (self.states, self.augmented.system(), self.commanded());
        let plant = LinearSystem::new(
            &system.a().slice(s![..n, ..n]),
            &system.b().slice(s![..n, ..]).select(Axis(1), &commanded),
        )?;
        let plant = system
            .noise()
            .into_iter()
            .try_fold(plant, |plant, noise| plant.with_noise(&noise.slice(s![..n, ..])))?;
        self.augmented.with_plant(&plant, &self.augmented.output().slice(s![.., ..n]), &commanded)
    }

    fn commanded(&self) -> Vec<usize> {
        (0..self.augmented.input_dim()).filter(|input| !self.measured.contains(input)).collect()
    }
}
