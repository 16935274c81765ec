//! The driver and its parts.

use approx::assert_abs_diff_eq;
use lqr_pi::ndarray::{Array2, array};
use lqr_pi::*;
use proptest::prelude::proptest;

use crate::common::*;

fn exact(system: &LinearSystem, cost: &Cost) -> PolicyIteration<ExactEvaluator> {
    PolicyIteration::new(ExactEvaluator::new(system, cost).unwrap())
}

proptest! {
    #![proptest_config(seeded(48))]

    #[test]
    fn theorem_1_gains_stabilize_and_values_fall_to_the_optimum(seed: u64, n in 1..6_usize, m in 1..4_usize, kind in 0..3) {
        let (system, cost) = Random::new(seed).problem(n, m, 1.3);
        let (first_gain, best) = (stabilizing_gain(&system)?, dlqr(&system, &cost)?);
        let curvature = cost.r() + congruent(&gain_value(&system, &cost, &first_gain)?, system.b());
        let improver: Box<dyn PolicyImprover> = match kind {
            0 => Box::new(Greedy),
            1 => Box::new(Damped::new(0.5)?),
            _ => Box::new(NaturalGradient::new(0.5 / norm(&curvature))?),
        };
        let steps = take(exact(&system, &cost).improver(improver).steps(&first_gain), 40);
        let slack = 1e-11 * norm(best.value());
        for pair in steps.windows(2) {
            assert!(linalg::spectral_radius(&system.closed_loop(pair[0].next_gain())?)? < 1.0);
            assert!(is_positive(&(pair[0].evaluation().value() - pair[1].evaluation().value()), slack));
            assert!(is_positive(&(pair[1].evaluation().value() - best.value()), slack));
        }
        if kind < 2 {
            assert_close(steps[39].evaluation().value(), best.value(), 1e-11);
        }
    }

    #[test]
    fn olspi_is_its_model_based_twin_on_noise_free_data(seed: u64, n in 1..5_usize, m in 1..3_usize, sweeps in 1..30_usize) {
        let mut random = Random::new(seed);
        let (system, cost) = random.problem(n, m, 0.9);
        let (cost, first_gain) = (cost.with_discount(0.95)?, Array2::zeros((m, n)));
        let moments = Moments::from_transitions(&random.scatter(&system, 300, 0.0))?;
        let learned = take(PolicyIteration::new(OptimisticEvaluator::new(&moments, &cost, sweeps)?).steps(&first_gain), 4);
        let twin = take(PolicyIteration::new(SweepEvaluator::new(&system, &cost, sweeps)?).steps(&first_gain), 4);
        assert_close(learned[3].evaluation().g(), twin[3].evaluation().g(), 1e-10);
        assert_close(learned[3].next_gain(), twin[3].next_gain(), 1e-10);
    }
}

#[test]
fn convergence_is_quadratic() -> Result<()> {
    let (system, cost, first_gain) = paper();
    let best = dlqr(&system, &cost)?;
    let errors: Vec<f64> = take(exact(&system, &cost).steps(&first_gain), 5)
        .iter()
        .map(|step| error(step.evaluation().value(), best.value()))
        .collect();
    assert!(errors.windows(2).all(|pair| pair[1] <= pair[0] * pair[0]) && errors[4] < 1e-9, "{errors:?}");
    Ok(())
}

#[test]
fn few_sweeps_leave_the_gaps_of_an_independent_implementation() -> Result<()> {
    let (system, cost, first_gain) = paper();
    for (sweeps, gap) in [(2, 0.095), (5, 0.011), (10, 5.2e-4), (20, 1.5e-5), (45, 2.9e-8)] {
        let run =
            PolicyIteration::new(SweepEvaluator::new(&system, &cost, sweeps)?).run(&first_gain, 0.0, 4)?;
        // The reference, from NumPy, has two digits.
        assert_eq!(format!("{:.1e}", relative_gap(&system, &cost, run.gain())?), format!("{gap:.1e}"));
    }
    Ok(())
}

#[test]
fn a_run_says_why_it_stopped_and_whether_its_gain_was_evaluated() -> Result<()> {
    let (system, cost, first_gain) = paper();
    let converged =
        exact(&system, &cost).improver(NaturalGradient::new(0.02)?).run(&first_gain, 1e-13, 5000)?;
    assert_eq!(converged.stop_reason(), StopReason::Converged);
    assert_close(converged.evaluation().unwrap().gain(), dlqr(&system, &cost)?.gain(), 1e-10);
    let capped = exact(&system, &cost).run(&first_gain, 1e-13, 2)?;
    assert_eq!(
        (capped.stop_reason(), capped.iterations(), capped.evaluation()),
        (StopReason::IterationLimit, 2, None)
    );
    assert_eq!(capped.gain(), capped.last_step().next_gain());
    Ok(())
}

#[test]
fn a_run_converges_where_a_state_costs_nothing() -> Result<()> {
    let (system, cost) = (
        LinearSystem::new(&diag(&[0.9, 0.5]), &array![[1.0], [1.0]])?,
        Cost::new(&diag(&[1.0, 0.0]), &eye(1))?,
    );
    let run = exact(&system, &cost).run(&array![[0.3, 0.2]], 1e-12, 30)?;
    assert_eq!(run.stop_reason(), StopReason::Converged);
    assert_close(run.gain(), dlqr(&system, &cost)?.gain(), 1e-11);
    Ok(())
}

#[test]
fn injectors_keep_their_promises() -> Result<()> {
    let (system, cost, first_gain) = paper();
    let errors = |injector: &mut dyn ErrorInjector| -> Vec<Matrix> {
        take(exact(&system, &cost).injector(injector).steps(&first_gain), 4)
            .iter()
            .map(|step| step.disturbance().clone())
            .collect()
    };
    let random = errors(&mut RandomError::frobenius(0.1, 1)?);
    assert!(random.iter().all(|error| (0.1 - 1e-12..=0.1).contains(&norm(error))) && random[0] != random[1]);
    assert_eq!(random, errors(&mut RandomError::frobenius(0.1, 1)?));
    for error in errors(&mut RandomError::spectral(0.1, 1)?) {
        assert!((0.1 - 1e-12..=0.1).contains(&linalg::spectral_radius(&error)?));
    }
    let fading = errors(&mut VanishingError::new(ConstantError::new(&eye(5))?, 0.5)?);
    assert_eq!(fading, errors(&mut ErrorFn::new(|iteration, _| Ok(eye(5) / f64::from(1 << iteration)))));
    Ok(())
}

#[test]
fn a_failure_names_its_iteration_and_ends_the_steps() -> Result<()> {
    let (system, cost) = (LinearSystem::new(&diag(&[0.5]), &eye(1))?, Cost::new(&eye(1), &eye(1))?);
    let failing = |at_step_1: Matrix| {
        let injector = ErrorFn::new(move |iteration, _| {
            Ok(if iteration == 1 { at_step_1.clone() } else { diag(&[0.0, 0.0]) })
        });
        let mut steps: Vec<_> =
            exact(&system, &cost).injector(injector).steps(&diag(&[0.0])).take(10).collect();
        (steps.len(), steps.pop().unwrap())
    };
    let (count, unstable) = failing(array![[0.0, 50.0], [50.0, 0.0]]);
    assert!(count == 3 && matches!(unstable, Err(Error::Iteration { iteration: 2, .. })));
    assert_refused!(unstable, Error::NotStabilizing { .. });
    assert_refused!(failing(array![[0.0, 1.0], [0.0, 0.0]]).1, Error::NotSymmetric { .. });
    assert_refused!(failing(diag(&[f64::NAN, 0.0])).1, Error::NotFinite { .. });
    assert_refused!(failing(eye(3)).1, Error::Shape { .. });
    let cancel = ErrorFn::new(|_, evaluation| Ok(-evaluation.g()));
    assert_refused!(
        exact(&system, &cost).injector(cancel).run(&diag(&[0.0]), 0.0, 3),
        Error::SingularInputBlock
    );
    assert_refused!(
        SweepEvaluator::new(&system, &cost, 1000)?.evaluate(&diag(&[10.0])),
        Error::SweepsDiverged { .. }
    );
    let own = ErrorFn::new(|_, _| Err(Error::other(std::fmt::Error)));
    let error = exact(&system, &cost).injector(own).run(&diag(&[0.0]), 0.0, 3).unwrap_err();
    assert!(matches!(error.root_cause(), Error::Other { cause, .. } if cause.is::<std::fmt::Error>()));
    Ok(())
}

#[test]
fn projection_raises_the_eigenvalues_of_theta() -> Result<()> {
    // Θ = [1 2; 2 1] has eigenvalues 3 and −1, and becomes [2 1; 1 2].
    let evaluation = Evaluation::new(&diag(&[0.0]), &diag(&[5.0]), &array![[-4.0, 2.0], [2.0, 1.0]])?;
    assert_abs_diff_eq!(ProjectedGreedy::new(1.0)?.improve(&evaluation)?[(0, 0)], 0.5, epsilon = 1e-15);
    Ok(())
}
