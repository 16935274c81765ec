//! The loop of a plant and an output feedback: its poles and its cost.

use ndarray::{Array1, Array2, Axis, concatenate, s};
use num_complex::Complex64;

use super::Margins;
use super::margins::Complementary;
use crate::error::Result;
use crate::linalg::arrays::block_diagonal;
use crate::linalg::check;
use crate::linalg::lyapunov::LoopSum;
use crate::linalg::precision::{Factors, Loop};
use crate::model::{Cost, OutputModel, StateSpace, TimeBase};
use crate::runtime::OutputFeedback;

/// The rounded loop from w to [y; u], where w reaches the model's state and outputs through these matrices.
fn closed_loop(
    model: &OutputModel,
    law: &OutputFeedback,
    into_state: &Array2<f64>,
    into_output: &Array2<f64>,
) -> Result<StateSpace> {
    law.check_plant(model.output_dim(), model.input_dim(), model.has_feedthrough())?;
    check::dimension("the states of model and law together", model.state_dim() + law.a().nrows())?;
    let plant = StateSpace {
        a: model.system().a().clone(),
        b: concatenate![Axis(1), *model.system().b(), *into_state],
        c: model.output().clone(),
        d: concatenate![Axis(1), *model.feedthrough(), *into_output],
        time_base: TimeBase::Discrete(None),
    };
    plant.closed_by(&law.state_space())?.checked("the closed loop")
}

/// The same with w added to the plant's input.
fn from_input(model: &OutputModel, law: &OutputFeedback) -> Result<StateSpace> {
    closed_loop(model, law, model.system().b(), model.feedthrough())
}

/// The dynamics and the signals [y; u] of the loop, before any rounding.
pub(crate) fn unrounded(model: &OutputModel, law: &OutputFeedback) -> (Loop, Factors) {
    let ((m, l), system) = (law.d().dim(), model.system());
    // The plant takes [y; u] in the other order.
    let order: Vec<usize> = (m..m + l).chain(0..m).collect();
    let driven = block_diagonal(system.b(), law.b()).select(Axis(1), &order);
    let mixed =
        block_diagonal(model.feedthrough(), law.d()).select(Axis(1), &order) + Array2::<f64>::eye(l + m);
    let sent = block_diagonal(model.output(), law.c());
    let feedback = Factors(vec![driven, mixed.clone(), sent.clone()]);
    (Loop { open: block_diagonal(system.a(), law.a()), feedback, discount: 1.0 }, Factors(vec![mixed, sent]))
}

impl OutputFeedback {
    /// The poles of the loop that this law closes around `model`, by descending modulus. The model need
    /// not be the one that it was designed on.
    ///
    /// # Errors
    /// The law must fit the model, and have d = 0 if that has feedthrough.
    pub fn poles(&self, model: &OutputModel) -> Result<Array1<Complex64>> {
        from_input(model, self)?.poles()
    }

    /// The [margins](crate::margins) of the loop that this law closes around `model`, at the plant's input. An LQG
    /// design guarantees none, so look at them. Frequencies are in rad/s if the law knows its [period](Self::with_period).
    ///
    /// # Errors
    /// As for [`poles`](Self::poles). [`NotStabilizing`](crate::Error::NotStabilizing) unless the loop is stable.
    pub fn margins(&self, model: &OutputModel) -> Result<Margins> {
        let StateSpace { b, c, time_base, .. } = from_input(model, self)?;
        let (c, d) = (-&c.slice(s![model.output_dim().., ..]), Array2::zeros((b.ncols(), b.ncols())));
        Complementary { dynamics: unrounded(model, self).0, b, c, d, time_base }.margins()
    }

    /// The long-run mean of yᵀQy + uᵀRu + 2yᵀNu under the noise of `model`, as deviations from where the
    /// loop settles. y is what the sensors read, noise included. A discount plays no part.
    ///
    /// # Errors
    /// As for [`poles`](Self::poles). [`NotStabilizing`](crate::Error::NotStabilizing) unless the loop is stable.
    pub fn average_cost(&self, model: &OutputModel, cost: &Cost) -> Result<f64> {
        cost.check_sizes(model.output_dim(), model.input_dim())?;
        let (into_state, into_output) = model.noise_factors()?;
        let (closed, weight) = (closed_loop(model, self, &into_state, &into_output)?, cost.weight());
        let at_once = (weight.dot(&closed.d) * &closed.d).sum();
        let (dynamics, signals) = unrounded(model, self);
        let later = LoopSum { dynamics, signals, weight }.sum(Some(&closed.b))?;
        check::scalar_result("the average cost", later.diag().sum() + at_once)
    }
}
