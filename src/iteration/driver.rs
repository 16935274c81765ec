//! The one loop: evaluate, disturb, improve.

use std::iter::FusedIterator;

use ndarray::{Array2, ArrayRef2};

use super::{ErrorInjector, Evaluation, Greedy, NoError, PolicyEvaluator, PolicyImprover};
use crate::error::{Error, Result};
use crate::linalg::check;
use crate::linalg::symmetric::symmetrized;

/// Policy iteration, from an evaluator, an improver and an error injector.
///
/// | Procedure | Evaluator | Improver | Injector |
/// |---|---|---|---|
/// | Exact | [`ExactEvaluator`](crate::ExactEvaluator) | [`Greedy`] | [`NoError`] |
/// | Inexact | `ExactEvaluator` | `Greedy` | [`RandomError`](crate::RandomError), [`Adversary`](crate::Adversary), … |
/// | O-LSPI | [`OptimisticEvaluator`](crate::OptimisticEvaluator) | `Greedy` | `NoError` |
/// | LSPIv1 | [`LstdqEvaluator`](crate::LstdqEvaluator) | [`ProjectedGreedy`](crate::ProjectedGreedy) | `NoError` |
///
/// Running consumes the driver. To keep a part, clone the driver or pass the part by `&mut`.
///
/// ```
/// use lqr_pi::{Cost, ExactEvaluator, LinearSystem, PolicyIteration, RandomError, ndarray::array};
///
/// let one = array![[1.0]];
/// let exact = ExactEvaluator::new(&LinearSystem::new(&one, &one)?, &Cost::new(&one, &one)?)?;
/// let inexact = PolicyIteration::new(exact).injector(RandomError::spectral(0.01, 7)?);
/// for step in inexact.steps(&array![[0.5]]).take(5) {
///     assert!((step?.next_gain()[[0, 0]] - 0.618).abs() < 0.02);
/// }
/// # Ok::<(), lqr_pi::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use = "nothing happens until `steps` or `run` is called"]
pub struct PolicyIteration<E, I = Greedy, J = NoError> {
    evaluator: E,
    improver: I,
    injector: J,
}

impl<E: PolicyEvaluator> PolicyIteration<E> {
    /// Policy iteration with greedy improvement and no injected error.
    pub fn new(evaluator: E) -> Self {
        Self { evaluator, improver: Greedy, injector: NoError }
    }
}

impl<E: PolicyEvaluator, I: PolicyImprover, J: ErrorInjector> PolicyIteration<E, I, J> {
    /// Replaces the improver.
    pub fn improver<T: PolicyImprover>(self, improver: T) -> PolicyIteration<E, T, J> {
        PolicyIteration { evaluator: self.evaluator, improver, injector: self.injector }
    }

    /// Replaces the error injector.
    pub fn injector<T: ErrorInjector>(self, injector: T) -> PolicyIteration<E, I, T> {
        PolicyIteration { evaluator: self.evaluator, improver: self.improver, injector }
    }

    /// The steps from `first_gain`, computed as they are asked for.
    ///
    /// They never stop for convergence, so use `take`. They end after the first error, which is an
    /// [`Error::Iteration`] around its cause.
    pub fn steps(self, first_gain: &ArrayRef2<f64>) -> Steps<E, I, J> {
        let gain = check::matrix("gain", first_gain, first_gain.dim()).map(|()| first_gain.to_owned());
        Steps { parts: self, gain: Some(gain), iteration: 0 }
    }

    fn step(&mut self, iteration: usize, gain: &Array2<f64>) -> Result<Step> {
        let evaluation = self.evaluator.evaluate(gain)?;
        check::shape("the evaluation's gain", evaluation.gain().dim(), gain.dim())?;
        let disturbance = self.injector.disturbance(iteration, &evaluation)?;
        check::symmetric("the disturbance ΔG", &disturbance, evaluation.g().nrows())?;
        let disturbance = symmetrized(&disturbance);
        let next_gain = self.improver.improve(&evaluation.disturbed(&disturbance)?)?;
        check::matrix("the improved gain", &next_gain, gain.dim())?;
        Ok(Step { iteration, evaluation, disturbance, next_gain })
    }
}

/// The iterator of [`PolicyIteration::steps`].
#[derive(Debug)]
#[must_use = "steps are computed only as they are asked for"]
pub struct Steps<E, I = Greedy, J = NoError> {
    parts: PolicyIteration<E, I, J>,
    /// The next gain to evaluate, or `None` after an error.
    gain: Option<Result<Array2<f64>>>,
    iteration: usize,
}

impl<E: Clone, I: Clone, J: Clone> Clone for Steps<E, I, J> {
    fn clone(&self) -> Self {
        // The only error that waits here is the refusal of the first gain.
        let gain = self.gain.as_ref().map(|gain| gain.as_ref().cloned().map_err(Error::duplicate));
        Self { parts: self.parts.clone(), gain, iteration: self.iteration }
    }
}

impl<E: PolicyEvaluator, I: PolicyImprover, J: ErrorInjector> Iterator for Steps<E, I, J> {
    type Item = Result<Step>;

    fn next(&mut self) -> Option<Result<Step>> {
        let iteration = self.iteration;
        let step = self.gain.take()?.and_then(|gain| self.parts.step(iteration, &gain));
        if let Ok(step) = &step {
            (self.gain, self.iteration) = (Some(Ok(step.next_gain.clone())), iteration.saturating_add(1));
        }
        Some(step.map_err(|cause| Error::Iteration { iteration, cause: Box::new(cause) }))
    }
}

impl<E: PolicyEvaluator, I: PolicyImprover, J: ErrorInjector> FusedIterator for Steps<E, I, J> {}

/// One evaluation and the improvement that followed it.
#[derive(Clone, Debug, PartialEq)]
pub struct Step {
    iteration: usize,
    evaluation: Evaluation,
    disturbance: Array2<f64>,
    next_gain: Array2<f64>,
}

impl Step {
    /// A step of a run that was made elsewhere, so that the bounds can check it. It has no injected error.
    ///
    /// # Errors
    /// The next gain must be finite, and of the shape of the evaluated one.
    pub fn new(iteration: usize, evaluation: Evaluation, next_gain: &ArrayRef2<f64>) -> Result<Self> {
        check::matrix("next_gain", next_gain, evaluation.gain().dim())?;
        Ok(Self {
            iteration,
            disturbance: Array2::zeros(evaluation.g().dim()),
            evaluation,
            next_gain: next_gain.to_owned(),
        })
    }

    /// The step's number, from 0.
    pub fn iteration(&self) -> usize {
        self.iteration
    }

    /// The evaluation, before any injected error.
    pub fn evaluation(&self) -> &Evaluation {
        &self.evaluation
    }

    /// The injected error ΔG.
    pub fn disturbance(&self) -> &Array2<f64> {
        &self.disturbance
    }

    /// The improved gain. Only the next step evaluates it, so it may not stabilize.
    pub fn next_gain(&self) -> &Array2<f64> {
        &self.next_gain
    }
}
