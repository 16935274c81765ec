//! The loop of a plant and an output feedback: its poles and its cost.

use ndarray::{Array1, Array2, ArrayRef2, Axis, concatenate};
use num_complex::Complex64;

use super::OutputFeedback;
use crate::design::Margins;
use crate::error::Result;
use crate::linalg::lyapunov::LoopSum;
use crate::linalg::precision::{Factors, Loop};
use crate::linalg::symmetric::congruence;
use crate::linalg::{check, sorted_eigenvalues};
use crate::model::{Cost, OutputModel};

/// x⁺ = Ax + Bu + `into_state` · w, y = Hx + Du + `into_output` · w, without checks.
pub(crate) struct OpenLoop {
    pub(crate) a: Array2<f64>,
    pub(crate) b: Array2<f64>,
    pub(crate) h: Array2<f64>,
    pub(crate) d: Array2<f64>,
    pub(crate) into_state: Array2<f64>,
    pub(crate) into_output: Array2<f64>,
}

/// z⁺ = `dynamics` · z + `noise` · w and [y; u] = `signals` · z + `direct` · w, for z = [x; s].
pub(crate) struct ClosedLoop {
    pub(crate) dynamics: Array2<f64>,
    noise: Array2<f64>,
    signals: Array2<f64>,
    direct: Array2<f64>,
}

impl ClosedLoop {
    /// D or the law's d must be zero.
    pub(crate) fn new(plant: &OpenLoop, law: &OutputFeedback) -> Self {
        let (n, k) = (plant.a.nrows(), law.a().nrows());
        let input = concatenate![Axis(1), law.d().dot(&plant.h), *law.c()];
        let output = concatenate![Axis(1), plant.h, plant.d.dot(law.c())];
        let sensed = law.d().dot(&plant.into_output);
        let mut dynamics = concatenate![Axis(0), plant.b.dot(&input), law.b().dot(&output)];
        dynamics.slice_mut(ndarray::s![..n, ..n]).scaled_add(1.0, &plant.a);
        dynamics.slice_mut(ndarray::s![n..n + k, n..]).scaled_add(1.0, law.a());
        let driven = plant.b.dot(&sensed) + &plant.into_state;
        Self {
            dynamics,
            noise: concatenate![Axis(0), driven, law.b().dot(&plant.into_output)],
            signals: concatenate![Axis(0), output, input],
            direct: concatenate![Axis(0), plant.into_output, sensed],
        }
    }

    /// With w reaching the state and the outputs through `factors`.
    fn checked(
        model: &OutputModel,
        law: &OutputFeedback,
        factors: (Array2<f64>, Array2<f64>),
    ) -> Result<Self> {
        law.check_plant(model.output_dim(), model.input_dim(), model.has_feedthrough())?;
        check::dimension("the states of model and law together", model.state_dim() + law.a().nrows())?;
        let ((into_state, into_output), system) = (factors, model.system());
        let [a, b, h, d] = [system.a(), system.b(), model.output(), model.feedthrough()].map(Clone::clone);
        let closed = Self::new(&OpenLoop { a, b, h, d, into_state, into_output }, law);
        Ok(Self { dynamics: check::result("the closed loop", closed.dynamics)?, ..closed })
    }

    /// With w added to the plant's input.
    fn at_input(model: &OutputModel, law: &OutputFeedback) -> Result<Self> {
        Self::checked(model, law, (model.system().b().clone(), model.feedthrough().clone()))
    }

    /// The weight on [y; u] as one on z.
    pub(crate) fn stage(&self, weight: &ArrayRef2<f64>) -> Array2<f64> {
        congruence(weight, &self.signals)
    }

    /// The average cost, from the sum `value` of the [`stage`](Self::stage) along the loop.
    pub(crate) fn average(&self, weight: &ArrayRef2<f64>, value: &ArrayRef2<f64>) -> f64 {
        (value.dot(&self.noise) * &self.noise).sum() + self.direct_cost(weight)
    }

    /// The part of it that the noise causes at once.
    fn direct_cost(&self, weight: &ArrayRef2<f64>) -> f64 {
        (weight.dot(&self.direct) * &self.direct).sum()
    }
}

fn diagonal(first: &Array2<f64>, second: &Array2<f64>) -> Array2<f64> {
    let zeros = |rows: &Array2<f64>, columns: &Array2<f64>| Array2::zeros((rows.nrows(), columns.ncols()));
    let top = concatenate![Axis(1), *first, zeros(first, second)];
    concatenate![Axis(0), top, concatenate![Axis(1), zeros(second, first), *second]]
}

/// The dynamics and the signals of a [`ClosedLoop`], before any rounding.
pub(super) fn unrounded(model: &OutputModel, law: &OutputFeedback) -> (Loop, Factors) {
    let ((m, l), system) = (law.d().dim(), model.system());
    // The plant takes [y; u] in the other order.
    let order: Vec<usize> = (m..m + l).chain(0..m).collect();
    let driven = diagonal(system.b(), law.b()).select(Axis(1), &order);
    let mixed = diagonal(model.feedthrough(), law.d()).select(Axis(1), &order) + Array2::<f64>::eye(l + m);
    let sent = diagonal(model.output(), law.c());
    let feedback = Factors(vec![driven, mixed.clone(), sent.clone()]);
    (Loop { open: diagonal(system.a(), law.a()), feedback, discount: 1.0 }, Factors(vec![mixed, sent]))
}

impl OutputFeedback {
    /// The poles of the loop that this law closes around `model`, by descending modulus. The model need
    /// not be the one that it was designed on.
    ///
    /// # Errors
    /// The law must fit the model, and have d = 0 if that has feedthrough.
    pub fn poles(&self, model: &OutputModel) -> Result<Array1<Complex64>> {
        sorted_eigenvalues(&ClosedLoop::at_input(model, self)?.dynamics)
    }

    /// The [margins](crate::margins) of the loop that this law closes around `model`, at the plant's input. An LQG
    /// design guarantees none, so look at them.
    ///
    /// # Errors
    /// As for [`poles`](Self::poles). [`NotStabilizing`](crate::Error::NotStabilizing) unless the loop is stable.
    pub fn margins(&self, model: &OutputModel) -> Result<Margins> {
        let closed = ClosedLoop::at_input(model, self)?;
        Margins::of(
            &unrounded(model, self).0,
            &closed.noise,
            &-&closed.signals.slice(ndarray::s![model.output_dim().., ..]),
        )
    }

    /// The long-run mean of yᵀQy + uᵀRu + 2yᵀNu under the noise of `model`, as deviations from where the
    /// loop settles. y is what the sensors read, noise included. A discount plays no part.
    ///
    /// # Errors
    /// As for [`poles`](Self::poles). [`NotStabilizing`](crate::Error::NotStabilizing) unless the loop is stable.
    pub fn average_cost(&self, model: &OutputModel, cost: &Cost) -> Result<f64> {
        cost.check_sizes(model.output_dim(), model.input_dim())?;
        let (closed, weight) = (ClosedLoop::checked(model, self, model.noise_factors()?)?, cost.weight());
        let ((dynamics, signals), direct) = (unrounded(model, self), closed.direct_cost(&weight));
        let later = LoopSum { dynamics, signals, weight }.sum(Some(&closed.noise))?;
        check::scalar_result("the average cost", later.diag().sum() + direct)
    }
}
