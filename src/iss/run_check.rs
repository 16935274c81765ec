//! Checking a finished run against the certificate, given the true model.

use ndarray::{Array2, ArrayRef2};

use super::baseline::Baseline;
use super::{IssCertificate, ValueEnvelope};
use crate::error::{Error, Result};
use crate::iteration::{Step, sweep_from_zero};
use crate::linalg::check;
use crate::linalg::dense::norm;
use crate::linalg::symmetric::spectral_norm;
use crate::model::without_value;

/// How a step leaves the certificate.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Violation {
    /// The error reached the stability radius, so nothing was promised for this step.
    OutsideRadius,
    /// The gain, or the next one after a smaller error, does not stabilize.
    NotStabilizing,
    /// The next α passed its bound. The improver was not greedy, or the model is not the true one.
    BoundExceeded,
}

/// What limits the accuracy of an evaluation by sweeps.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum LimitedBy {
    /// Too few sweeps: raise T.
    Sweeps,
    /// Too few rows: raise M.
    Data,
}

/// The three terms of the paper's error decomposition, whose sum bounds ‖ΔG‖_F.
///
/// P̂ and Θ̂ are what the improver saw, and P is the true value of the gain.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct ErrorTerms {
    estimation: f64,
    propagated: f64,
    value: f64,
    limited_by: Option<LimitedBy>,
}

impl ErrorTerms {
    /// ‖Θ̂ − Θ(P̂)‖_F: the error of the fit, and any injected error. It falls with M.
    pub fn estimation(&self) -> f64 {
        self.estimation
    }

    /// ‖Θ(P̂) − Θ(P)‖_F: the error of the value, carried through the plant.
    pub fn propagated(&self) -> f64 {
        self.propagated
    }

    /// ‖P̂ − P‖_F. It falls with T, until M limits it.
    pub fn value(&self) -> f64 {
        self.value
    }

    /// For an [`OptimisticEvaluator`](crate::OptimisticEvaluator) or its model-based twin: whether
    /// the error that the same sweeps leave on the true model outweighs the rest.
    pub fn limited_by(&self) -> Option<LimitedBy> {
        self.limited_by
    }
}

/// One step, measured on the true model.
#[derive(Clone, Debug, PartialEq)]
pub struct StepCheck {
    iteration: usize,
    error: Array2<f64>,
    delta: f64,
    terms: ErrorTerms,
    alpha: f64,
    next_alpha: Option<f64>,
    bound: Option<f64>,
    envelope: Option<f64>,
}

impl StepCheck {
    /// The step's number.
    pub fn iteration(&self) -> usize {
        self.iteration
    }

    /// The actual ΔG: what the improver saw, less the true G of the gain.
    pub fn error(&self) -> &Array2<f64> {
        &self.error
    }

    /// The size of that error's input rows, in the bound's measure. Its block of the states cannot change a gain.
    pub fn delta(&self) -> f64 {
        self.delta
    }

    /// Where the error comes from.
    pub fn terms(&self) -> &ErrorTerms {
        &self.terms
    }

    /// α of the gain that was evaluated.
    pub fn alpha(&self) -> f64 {
        self.alpha
    }

    /// α of the next gain, or `None` if it does not stabilize.
    pub fn next_alpha(&self) -> Option<f64> {
        self.next_alpha
    }

    /// The one-step bound on the next α, or `None` outside the stability radius.
    pub fn bound(&self) -> Option<f64> {
        self.bound
    }

    /// The bound on the next α from the first gain and all errors so far, or `None` once one was
    /// outside the stability radius.
    pub fn envelope(&self) -> Option<f64> {
        self.envelope
    }

    fn violation(&self) -> Option<Violation> {
        // √α is a distance between gains, so the rounding of a gain adds to it.
        let within = |alpha: f64, bound: f64| alpha.sqrt() <= bound.sqrt() * (1.0 + 1e-9) + 1e-9;
        match (self.next_alpha, self.bound) {
            (_, None) => Some(Violation::OutsideRadius),
            (None, _) => Some(Violation::NotStabilizing),
            (Some(alpha), Some(bound)) => (!within(alpha, bound)).then_some(Violation::BoundExceeded),
        }
    }
}

/// The outcome of [`IssCertificate::check`].
#[derive(Clone, Debug, PartialEq)]
pub struct RunCheck {
    steps: Vec<StepCheck>,
    first_violation: Option<(usize, Violation)>,
}

impl RunCheck {
    /// The steps up to the first whose own gain does not stabilize, which has no true G.
    pub fn steps(&self) -> &[StepCheck] {
        &self.steps
    }

    /// The first iteration that left the certificate, and how.
    pub fn first_violation(&self) -> Option<(usize, Violation)> {
        self.first_violation
    }
}

impl IssCertificate {
    /// Measures consecutive steps of any [`PolicyIteration`](crate::PolicyIteration) on this
    /// certificate's model, and compares them with the bounds.
    ///
    /// # Errors
    /// The steps must have the model's sizes, and each must evaluate the gain that the last gave.
    ///
    /// ```
    /// use lqr_pi::{Cost, IssCertificate, LinearSystem, PolicyIteration, Result, SweepEvaluator, ndarray::array};
    ///
    /// let one = array![[1.0]];
    /// let (system, cost) = (LinearSystem::new(&one, &one)?, Cost::new(&one, &one)?);
    /// let stopped_early = PolicyIteration::new(SweepEvaluator::new(&system, &cost, 3)?);
    /// let steps = stopped_early.steps(&one).take(5).collect::<Result<Vec<_>>>()?;
    /// assert_eq!(IssCertificate::new(&system, &cost)?.check(&steps)?.first_violation(), None);
    /// # Ok::<(), lqr_pi::Error>(())
    /// ```
    pub fn check(&self, steps: &[Step]) -> Result<RunCheck> {
        let mut envelope = None;
        self.baseline.check_run(steps, self.relative_to.is_some(), &mut |alpha, delta| {
            let carried = envelope.get_or_insert(Some(alpha));
            *carried = carried.and_then(|bound| self.step_bound(bound, delta).ok());
            [self.step_bound(alpha, delta).ok(), *carried]
        })
    }
}

impl ValueEnvelope {
    /// As [`IssCertificate::check`], and for a semidefinite Q too. Each step's bound is the envelope's α for the actual errors
    /// so far. [`Violation::OutsideRadius`] means that the envelope has found none.
    ///
    /// # Errors
    /// As for [`first_escape`](Self::first_escape).
    pub fn check(&self, steps: &[Step]) -> Result<RunCheck> {
        self.check_start(steps)?;
        let mut envelope = Some(self.clone());
        self.baseline().check_run(steps, self.is_relative(), &mut |_, delta| {
            envelope =
                envelope.take().and_then(|mut envelope| envelope.advance(delta).ok().map(|()| envelope));
            [envelope.as_ref().map(Self::alpha); 2]
        })
    }
}

pub(super) fn check_order(steps: &[Step]) -> Result<()> {
    if steps.windows(2).any(|pair| pair[0].next_gain() != pair[1].evaluation().gain()) {
        return Err(Error::invalid("steps", "each must evaluate the gain that the one before gave"));
    }
    Ok(())
}

impl Baseline {
    /// `bounds` takes each step's α and δ, and gives its own bound and the envelope's.
    fn check_run(
        &self,
        steps: &[Step],
        is_relative: bool,
        bounds: &mut dyn FnMut(f64, f64) -> [Option<f64>; 2],
    ) -> Result<RunCheck> {
        check_order(steps)?;
        let mut run = RunCheck { steps: Vec::new(), first_violation: None };
        let Some(first) = steps.first() else {
            return Ok(run);
        };
        let mut current = self.alpha_if_stable(first.evaluation().gain())?;
        for step in steps {
            let iteration = step.iteration();
            let Some(alpha) = current else {
                run.first_violation.get_or_insert((iteration, Violation::NotStabilizing));
                break;
            };
            let (error, terms) = self.actual_error(step)?;
            let delta = check::scalar_result("δ", self.effective_size(&error, is_relative)?)?;
            current = self.alpha_if_stable(step.next_gain())?;
            let [bound, envelope] = bounds(alpha, delta);
            let checked =
                StepCheck { iteration, error, delta, terms, alpha, next_alpha: current, bound, envelope };
            run.first_violation = run.first_violation.or(checked.violation().map(|kind| (iteration, kind)));
            run.steps.push(checked);
        }
        Ok(run)
    }

    fn alpha_if_stable(&self, gain: &ArrayRef2<f64>) -> Result<Option<f64>> {
        match self.excess(gain).and_then(|excess| check::scalar_result("α", spectral_norm(&excess)?)) {
            Err(Error::NotStabilizing { .. }) => Ok(None),
            other => other.map(Some),
        }
    }

    fn actual_error(&self, step: &Step) -> Result<(Array2<f64>, ErrorTerms)> {
        let (problem, seen) = (&self.problem, step.evaluation());
        let value = problem.value(seen.gain())?;
        let (true_g, modelled) = (problem.g(&value), problem.theta(seen.value()));
        let limited_by = seen.sweeps.map(|sweeps| -> Result<_> {
            let (swept, theta) = sweep_from_zero(seen.gain(), sweeps, |value| problem.theta(value))?;
            let ideal = without_value(theta, &swept);
            Ok(if norm(&(&ideal - &true_g)) >= norm(&(seen.g() - &ideal)) {
                LimitedBy::Sweeps
            } else {
                LimitedBy::Data
            })
        });
        let size = |term: Array2<f64>| check::scalar_result("a term of the error", norm(&term));
        let terms = ErrorTerms {
            estimation: size(seen.theta() + step.disturbance() - &modelled)?,
            propagated: size(modelled - problem.theta(&value))?,
            value: size(seen.value() - &value)?,
            limited_by: limited_by.transpose()?,
        };
        Ok((check::result("ΔG", seen.g() - &true_g + step.disturbance())?, terms))
    }
}
