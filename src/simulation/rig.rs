//! A plant together with its sensors.

use ndarray::{Array1, Array2, ArrayRef1};

use super::Plant;
use super::random::{Normals, Stream};
use crate::error::Result;
use crate::linalg::arrays::vector_from_fn;
use crate::linalg::check;
use crate::model::OutputModel;

/// What a loop is closed around. In each sample it is read once, and then stepped.
pub(crate) trait Rig {
    fn input_dim(&self) -> usize;
    fn state(&self) -> Array1<f64>;
    /// The true outputs and the sensors' errors. `input` matters only with feedthrough.
    fn read(&mut self, input: &ArrayRef1<f64>) -> Result<(Array1<f64>, Array1<f64>)>;
    fn step(&mut self, input: &ArrayRef1<f64>) -> Result<()>;
    fn sensors(&self) -> Option<&OutputModel>;
}

/// The sensors of a model, with its noise.
pub(crate) struct NoisySensors<'a> {
    model: &'a OutputModel,
    into_state: Array2<f64>,
    into_output: Array2<f64>,
    normals: Normals,
    /// This sample's draw.
    noise: Array1<f64>,
}

impl<'a> NoisySensors<'a> {
    pub(crate) fn new(model: &'a OutputModel, seed: u64, stream: Stream) -> Result<Self> {
        let (into_state, into_output) = model.noise_factors()?;
        let noise = Array1::zeros(into_state.ncols());
        Ok(Self { model, into_state, into_output, normals: Normals::new(seed, stream), noise })
    }

    fn read(&mut self, deviation: &ArrayRef1<f64>, input: &ArrayRef1<f64>) -> (Array1<f64>, Array1<f64>) {
        let model = self.model;
        self.noise = vector_from_fn(self.noise.len(), |_| self.normals.draw());
        let direct = model.feedthrough().dot(&(&input.view() - model.input_point()));
        (model.output().dot(deviation) + model.output_point() + direct, self.into_output.dot(&self.noise))
    }
}

/// A model as its own plant, from rest at its operating point.
pub(crate) struct ModelRig<'a> {
    sensors: NoisySensors<'a>,
    state: Array1<f64>,
}

impl<'a> ModelRig<'a> {
    pub(crate) fn new(model: &'a OutputModel, seed: u64) -> Result<Self> {
        Ok(Self {
            sensors: NoisySensors::new(model, seed, Stream::ProcessNoise)?,
            state: Array1::zeros(model.state_dim()),
        })
    }
}

impl Rig for ModelRig<'_> {
    fn input_dim(&self) -> usize {
        self.sensors.model.input_dim()
    }

    fn state(&self) -> Array1<f64> {
        self.state.clone()
    }

    fn read(&mut self, input: &ArrayRef1<f64>) -> Result<(Array1<f64>, Array1<f64>)> {
        Ok(self.sensors.read(&self.state, input))
    }

    fn step(&mut self, input: &ArrayRef1<f64>) -> Result<()> {
        let NoisySensors { model, into_state, noise, .. } = &self.sensors;
        let driven = model.system().b().dot(&(&input.view() - model.input_point()));
        self.state = model.system().a().dot(&self.state) + driven + into_state.dot(noise);
        Ok(())
    }

    fn sensors(&self) -> Option<&OutputModel> {
        Some(self.sensors.model)
    }
}

/// Any plant, seen directly or through sensors about the state of their operating point.
pub(super) struct PlantRig<'a> {
    pub(super) plant: &'a mut dyn Plant,
    pub(super) sensors: Option<(NoisySensors<'a>, &'a ArrayRef1<f64>)>,
}

impl Rig for PlantRig<'_> {
    fn input_dim(&self) -> usize {
        self.plant.input_dim()
    }

    fn state(&self) -> Array1<f64> {
        self.plant.state().to_owned()
    }

    fn read(&mut self, input: &ArrayRef1<f64>) -> Result<(Array1<f64>, Array1<f64>)> {
        let state = self.state();
        let Some((sensors, point)) = &mut self.sensors else {
            return Ok((state.clone(), Array1::zeros(state.len())));
        };
        check::shape("the plant's state", (state.len(), 1), (point.len(), 1))?;
        Ok(sensors.read(&(state - &**point), input))
    }

    fn step(&mut self, input: &ArrayRef1<f64>) -> Result<()> {
        self.plant.step(input)
    }

    fn sensors(&self) -> Option<&OutputModel> {
        self.sensors.as_ref().map(|(sensors, _)| sensors.model)
    }
}
