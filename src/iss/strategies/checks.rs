//! One call that tests a part on drawn cases, and says what is wrong with it.

use std::fmt;

use ndarray::{Array2, ArrayRef2};
use proptest::strategy::Strategy;
use proptest::test_runner::{Config, RngSeed, TestCaseError, TestError, TestRunner};

use super::Case;
use crate::analysis::gain_value;
use crate::design::dlqr;
use crate::error::{Error, Result};
use crate::iteration::{
    ErrorInjector, Evaluation, ExactEvaluator, PolicyEvaluator, PolicyImprover, evaluation_error,
};
use crate::linalg::check;
use crate::linalg::dense::norm;
use crate::linalg::symmetric::spectral_norm;

/// The cases of a check. They are the same each time.
const CASES: u32 = 64;
/// The calls that an injector gets on each.
const ITERATIONS: usize = 5;
/// A relative difference below this is rounding.
const ROUNDING: f64 = 1e-9;
/// A gain that costs this fraction more than the best one must be improved upon.
const FAR_FROM_BEST: f64 = 1e-3;

/// What is wrong with a part, and the smallest case that was found to show it. `Debug` prints the same as `Display`.
#[derive(Clone)]
pub struct Counterexample {
    fault: String,
    case: Option<Box<Case>>,
}

impl Counterexample {
    /// What is wrong, in words.
    pub fn fault(&self) -> &str {
        &self.fault
    }

    /// The case, unless none could be drawn or the check's own arguments were refused.
    pub fn case(&self) -> Option<&Case> {
        self.case.as_deref()
    }
}

impl fmt::Display for Counterexample {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.fault)?;
        self.case.iter().try_for_each(|case| write!(f, ", on this case:\n{case:?}"))
    }
}

impl fmt::Debug for Counterexample {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl std::error::Error for Counterexample {}

impl From<Error> for Counterexample {
    fn from(error: Error) -> Self {
        Self { fault: error.to_string(), case: None }
    }
}

/// `fault_of` says what is wrong on one case, if anything is.
fn search(
    cases: &impl Strategy<Value = Case>,
    fault_of: &dyn Fn(&Case) -> Result<Option<String>>,
) -> Result<(), Counterexample> {
    let config = Config {
        cases: CASES,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        max_shrink_iters: 2000,
        ..Config::default()
    };
    let test = |case: Case| {
        let fault = fault_of(&case).unwrap_or_else(|error| Some(format!("it fails, since {error}")));
        fault.map_or(Ok(()), |fault| Err(TestCaseError::fail(fault)))
    };
    TestRunner::new(config).run(cases, test).map_err(|error| match error {
        TestError::Fail(fault, case) => {
            Counterexample { fault: fault.message().into(), case: Some(Box::new(case)) }
        }
        TestError::Abort(fault) => Counterexample { fault: fault.message().into(), case: None },
    })
}

fn exact(case: &Case, gain: &ArrayRef2<f64>) -> Result<Evaluation> {
    ExactEvaluator::new(&case.system, &case.cost)?.evaluate(gain)
}

/// Tests that the evaluator which `make` builds for each of 64 cases has an [`evaluation_error`] within `tolerance`, at the
/// case's gain and then at the optimal one.
///
/// # Errors
/// The first fault that it finds.
///
/// ```
/// use lqr_pi::{SweepEvaluator, strategies::{cases, check_evaluator}};
///
/// check_evaluator(&cases(3, 2)?, 1e-6, |case| SweepEvaluator::new(case.system(), case.cost(), 400))?;
/// assert!(check_evaluator(&cases(3, 2)?, 1e-6, |case| SweepEvaluator::new(case.system(), case.cost(), 3)).is_err());
/// # Ok::<(), lqr_pi::strategies::Counterexample>(())
/// ```
pub fn check_evaluator<E: PolicyEvaluator>(
    cases: &impl Strategy<Value = Case>,
    tolerance: f64,
    make: impl Fn(&Case) -> Result<E>,
) -> Result<(), Counterexample> {
    check::non_negative("tolerance", tolerance)?;
    search(cases, &|case| {
        let mut evaluator = make(case)?;
        for gain in [&case.gain, dlqr(&case.system, &case.cost)?.gain()] {
            if let Some(fault) = evaluation_fault(case, gain, &evaluator.evaluate(gain)?, tolerance)? {
                return Ok(Some(fault));
            }
        }
        Ok(None)
    })
}

fn evaluation_fault(
    case: &Case,
    gain: &Array2<f64>,
    found: &Evaluation,
    tolerance: f64,
) -> Result<Option<String>> {
    if found.gain() != gain {
        return Ok(Some("its evaluation is of another gain than it was given".into()));
    }
    let error_of = |value: &Array2<f64>, g: &Array2<f64>| {
        evaluation_error(&case.system, &case.cost, &Evaluation::new(gain, value, g)?)
    };
    let exact = exact(case, gain)?;
    let mut faults = Vec::new();
    for (name, own, right) in [("P", found.value(), exact.value()), ("G", found.g(), exact.g())] {
        let error_with = |matrix: &Array2<f64>| {
            if name == "P" { error_of(matrix, exact.g()) } else { error_of(exact.value(), matrix) }
        };
        let error = error_with(own)?;
        if error <= tolerance {
            continue;
        }
        // A slip explains an error if undoing it leaves far less.
        let explains =
            |undone: &Array2<f64>| error_with(undone).is_ok_and(|rest| rest <= tolerance.min(error / 10.0));
        let factor = (own * right).sum() / (right * right).sum();
        faults.push(if name == "G" && explains(&(own - exact.theta() + right)) {
            "it gives Θ for G, where Evaluation::from_theta would take P off".into()
        } else if explains(&(own / factor)) {
            format!("its {name} is {factor:.3} times the right one")
        } else {
            format!("its {name} has a relative error of {error:.1e}")
        });
    }
    Ok((!faults.is_empty()).then(|| faults.join(", and ")))
}

/// Tests that from an exact evaluation, the improver which `make` builds gives a gain that stabilizes and lowers tr P. It
/// must also leave the optimal gain as good as it is.
///
/// # Errors
/// The first fault that it finds on 64 cases.
pub fn check_improver<I: PolicyImprover>(
    cases: &impl Strategy<Value = Case>,
    make: impl Fn(&Case) -> Result<I>,
) -> Result<(), Counterexample> {
    search(cases, &|case| {
        let (mut improver, best) = (make(case)?, dlqr(&case.system, &case.cost)?);
        for (name, gain) in [("the case's gain", &case.gain), ("the optimal gain", best.gain())] {
            let evaluation = exact(case, gain)?;
            let next = improver.improve(&evaluation)?;
            check::matrix("the improved gain", &next, gain.dim())?;
            let [before, least] = [evaluation.value(), best.value()].map(|value| value.diag().sum());
            let fault = match gain_value(&case.system, &case.cost, &next).map(|value| value.diag().sum()) {
                Err(Error::NotStabilizing { .. }) => "gives a gain that does not stabilize".into(),
                Err(other) => return Err(other),
                Ok(after) if after > before * (1.0 + ROUNDING) => {
                    format!("raises tr P from {before:.6} to {after:.6}")
                }
                Ok(after)
                    if before > least * (1.0 + FAR_FROM_BEST)
                        && (after >= before || norm(&(&next - gain)) == 0.0) =>
                {
                    "makes no progress".into()
                }
                Ok(_) => continue,
            };
            return Ok(Some(format!("its step from {name} {fault}")));
        }
        Ok(None)
    })
}

/// Tests that the first five errors of the injector which `make` builds are finite, symmetric and of the shape of G, with
/// ‖ΔG‖₂ ≤ `bound`.
///
/// # Errors
/// The first fault that it finds on 64 cases.
pub fn check_injector<J: ErrorInjector>(
    cases: &impl Strategy<Value = Case>,
    bound: f64,
    make: impl Fn(&Case) -> Result<J>,
) -> Result<(), Counterexample> {
    check::non_negative("bound", bound)?;
    search(cases, &|case| {
        let (mut injector, evaluation) = (make(case)?, exact(case, &case.gain)?);
        for iteration in 0..ITERATIONS {
            let error = injector.disturbance(iteration, &evaluation)?;
            check::symmetric("the disturbance ΔG", &error, evaluation.g().nrows())?;
            let size = spectral_norm(&error)?;
            if size > bound * (1.0 + ROUNDING) {
                return Ok(Some(format!(
                    "its error at iteration {iteration} has the norm {size:.3e}, above the bound"
                )));
            }
        }
        Ok(None)
    })
}
