//! Recordings of a simulated output model.

use ndarray::{Array2, ArrayRef2};

use super::recording::check_size;
use super::transitions::check_table;
use super::{MAX_MAGNITUDE, Recording};
use crate::error::{Error, Result};
use crate::linalg::dense::largest;
use crate::model::OutputModel;
use crate::runtime::OutputFeedback;
use crate::simulation::rig::{ModelRig, Rig};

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
        if !law.disturbance_point().is_empty() {
            return Err(Error::invalid(
                "the law",
                "it measures disturbances, which only a `Simulation` can give it",
            ));
        }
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
        let (mut outputs, mut inputs) = (Array2::zeros((rows, self.output_dim())), given.to_owned());
        let mut rig = ModelRig::new(self, seed)?;
        for (step, (mut output, mut input)) in
            outputs.rows_mut().into_iter().zip(inputs.rows_mut()).enumerate()
        {
            let diverged = |_| Error::RolloutDiverged { step };
            if let Some(law) = law.as_mut().filter(|_| self.has_feedthrough()) {
                input += law.planned_input().map_err(diverged)?;
            }
            let (exact, error) = rig.read(&input)?;
            output.assign(&(exact + error));
            if let Some(law) = &mut law {
                let command = law.input(&output).map_err(diverged)?;
                input.scaled_add(f64::from(!self.has_feedthrough()), command);
            }
            (largest(output.iter().chain(&input)) <= MAX_MAGNITUDE)
                .then_some(())
                .ok_or(Error::RolloutDiverged { step })?;
            rig.step(&input)?;
        }
        Recording::new(&outputs, &inputs)
    }
}
