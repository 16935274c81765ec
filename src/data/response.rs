//! Recordings of a simulated output model.

use ndarray::{Array1, Array2, ArrayRef2};

use super::random::{Normals, Stream};
use super::recording::check_size;
use super::transitions::check_table;
use super::{MAX_MAGNITUDE, Recording};
use crate::design::OutputFeedback;
use crate::error::{Error, Result};
use crate::linalg::dense::largest;
use crate::model::OutputModel;

impl OutputModel {
    /// The recording that these `inputs` give, one row for each sample, from rest at the operating
    /// point. The noise depends only on `seed`.
    ///
    /// # Errors
    /// `inputs` must be finite, with m columns. [`Error::RolloutDiverged`] if a signal passes 10¹⁰⁰.
    ///
    /// ```
    /// use lqr_pi::{LinearSystem, OutputModel, ndarray::{Array2, array}};
    ///
    /// let lag = OutputModel::new(&LinearSystem::new(&array![[0.5]], &array![[1.0]])?, &array![[2.0]])?;
    /// assert_eq!(lag.simulate(&Array2::ones((3, 1)), 0)?.outputs(), &*array![[0.0], [2.0], [3.0]]);
    /// # Ok::<(), lqr_pi::Error>(())
    /// ```
    #[doc(alias = "lsim", alias = "dlsim")]
    pub fn simulate(&self, inputs: &ArrayRef2<f64>, seed: u64) -> Result<Recording> {
        self.respond(None, ("inputs", inputs), seed)
    }

    /// As [`simulate`](Self::simulate), with the loop closed by `law`. Each row of `pushes` is added to
    /// the law's input, which is not told: it is exploration, or a load. The law runs from its present
    /// state and set point, and is left as it was.
    ///
    /// # Errors
    /// As for `simulate`. The law must fit the model, and use past outputs only if that has feedthrough.
    pub fn simulate_under(
        &self,
        law: &OutputFeedback,
        pushes: &ArrayRef2<f64>,
        seed: u64,
    ) -> Result<Recording> {
        law.check_plant(self.output_dim(), self.input_dim(), self.has_feedthrough())?;
        self.respond(Some(law.clone()), ("pushes", pushes), seed)
    }

    fn respond(
        &self,
        mut law: Option<OutputFeedback>,
        (argument, given): (&'static str, &ArrayRef2<f64>),
        seed: u64,
    ) -> Result<Recording> {
        let rows = given.nrows();
        if rows == 0 {
            return Err(Error::Empty { argument });
        }
        check_size(rows, self.output_dim(), self.input_dim())?;
        check_table(argument, given, (rows, self.input_dim()))?;
        let ((into_state, into_output), system) = (self.noise_factors()?, self.system());
        let (mut outputs, mut inputs) = (Array2::zeros((rows, self.output_dim())), given.to_owned());
        let (mut state, mut normals) =
            (Array1::zeros(system.state_dim()), Normals::new(seed, Stream::ProcessNoise));
        for (step, (mut output, mut input)) in
            outputs.rows_mut().into_iter().zip(inputs.rows_mut()).enumerate()
        {
            let diverged = || Error::RolloutDiverged { step };
            let noise = Array1::from_shape_simple_fn(into_state.ncols(), || normals.draw());
            output.assign(&(self.output().dot(&state) + into_output.dot(&noise) + self.output_point()));
            if let Some(law) = &law {
                input += &law.command(&output);
            }
            let deviation = &input - self.input_point();
            output += &self.feedthrough().dot(&deviation);
            (largest(output.iter().chain(&input)) <= MAX_MAGNITUDE).then_some(()).ok_or_else(diverged)?;
            if let Some(law) = &mut law {
                law.input(&output).map_err(|_| diverged())?;
            }
            state = system.a().dot(&state) + system.b().dot(&deviation) + into_state.dot(&noise);
        }
        Recording::new(&outputs, &inputs)
    }
}
