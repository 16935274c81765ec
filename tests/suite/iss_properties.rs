//! The paper's lemmas and theorems, on the exported strategies.

use lqr_pi::ndarray::s;
use lqr_pi::strategies::{Case, cases, costs, disturbances, stabilizable_systems, stabilizing_gains};
use lqr_pi::*;
use proptest::prelude::{Just, Strategy, proptest};
use proptest::test_runner::{TestError, TestRunner};

use crate::common::*;

const STEPS: usize = 12;

/// A case, with errors of at most unit size for it.
fn disturbed_cases() -> impl Strategy<Value = (Case, Vec<Matrix>)> {
    cases(4, 3)
        .unwrap()
        .prop_flat_map(|case| (disturbances(case.cost().weight().nrows(), 1.0, STEPS).unwrap(), Just(case)))
        .prop_map(|(errors, case)| (case, errors))
}

fn run(case: &Case, injector: impl ErrorInjector, count: usize) -> Vec<Step> {
    take(
        PolicyIteration::new(ExactEvaluator::new(case.system(), case.cost()).unwrap())
            .injector(injector)
            .steps(case.gain()),
        count,
    )
}

fn played(errors: &[Matrix], size: impl Fn(usize) -> f64) -> impl ErrorInjector {
    ErrorFn::new(move |iteration, _| Ok(&errors[iteration % STEPS] * size(iteration)))
}

proptest! {
    #![proptest_config(seeded(64))]

    #[test]
    fn lemma_1_contraction_near_the_optimum_from_any_side((case, errors) in disturbed_cases()) {
        let (system, cost, n) = (case.system(), case.cost(), case.system().state_dim());
        let best = dlqr(system, cost)?;
        for direction in [-eye(n), eye(n), errors[0].slice(s![..n, ..n]).to_owned()] {
            let p = best.value() + &direction * 1e-4;
            // The first gain of a one-step horizon that ends in P is greedy for P.
            let next = gain_value(system, cost, &finite_horizon_lqr(system, cost, &p, 1)?.gains()[0])?;
            assert!(norm(&(next - best.value())) <= 0.1 * norm(&(p - best.value())) + 1e-12 * norm(best.value()));
        }
    }

    #[test]
    fn lemma_2_bounded_errors_stay_within_the_bounds((case, errors) in disturbed_cases(), share in 0.0..0.99) {
        let certificate = IssCertificate::new(case.system(), case.cost())?;
        let (alpha, delta) = (certificate.suboptimality(case.gain())?, share * certificate.convergence_radius());
        let steps = run(&case, played(&errors, |_| delta), STEPS);
        assert_eq!(certificate.check(&steps)?.first_violation(), None);
        let best = certificate.optimum().value();
        for (i, (pair, bound)) in steps.windows(2).zip(certificate.envelope(alpha, [delta; STEPS])).enumerate() {
            let (bound, value) = (bound?, pair[1].evaluation().value());
            assert!(is_positive(&(best * (1.0 + bound) - value), 1e-10 * norm(best)));
            assert!(norm(&(value - best)) <= certificate.distance_bound(alpha, delta, i + 1)?.total() + 1e-10 * norm(best));
            // The stage cost is part of the value, so a bounded value bounds the gain.
            assert!(norm(pair[0].next_gain()).powi(2) <= (1.0 + bound) * best.diag().sum());
        }
    }

    #[test]
    fn theorem_2_vanishing_errors_give_convergence((case, errors) in disturbed_cases()) {
        let certificate = IssCertificate::new(case.system(), case.cost())?;
        let steps = run(&case, played(&errors, |i| 0.99 * certificate.stability_radius() * 0.5_f64.powi(i as i32)), 40);
        assert_eq!(certificate.check(&steps)?.first_violation(), None);
        assert!(certificate.suboptimality(steps[39].next_gain())? < 1e-18);
    }

    #[test]
    fn the_loss_is_quadratic_in_the_error((case, errors) in disturbed_cases()) {
        let certificate = IssCertificate::new(case.system(), case.cost())?;
        let loss = |delta: f64| certificate.suboptimality(run(&case, ConstantError::new(&(&errors[0] * delta))?, 20)[19].next_gain());
        let (small, large) = (loss(1e-5)?, loss(2e-5)?);
        assert!((large - 4.0 * small).abs() <= 0.01 * large + 1e-18, "{small:e} {large:e}");
    }

    #[test]
    fn drawn_gains_stabilize_and_drawn_costs_are_definite(
        (gain, cost, system) in stabilizable_systems(5, 2).unwrap().prop_flat_map(|system| {
            (stabilizing_gains(&system).unwrap(), costs(system.state_dim(), system.input_dim()).unwrap(), Just(system))
        })
    ) {
        assert!(linalg::spectral_radius(&system.closed_loop(&gain)?)? < 1.0 && is_positive(&cost.weight(), -0.5));
    }
}

proptest! {
    #![proptest_config(seeded(16))]

    #[test]
    fn the_adversary_never_passes_either_certificate(case in cases(3, 2).unwrap(), share in 0.01..0.99, relative: bool) {
        let certificate = if relative { IssCertificate::relative } else { IssCertificate::new }(case.system(), case.cost())?;
        let steps = run(&case, Adversary::new(&certificate, share * certificate.stability_radius(), 0)?, 4);
        assert_eq!(certificate.check(&steps)?.first_violation(), None);
    }
}

#[test]
fn a_halved_bound_is_caught_and_shrinks_to_the_smallest_plant() {
    let outcome = TestRunner::new(seeded(32)).run(&cases(3, 2).unwrap(), |case| {
        let certificate = IssCertificate::new(case.system(), case.cost())?;
        let checked = certificate.check(&run(
            &case,
            Adversary::new(&certificate, 0.01 * certificate.convergence_radius(), 0)?,
            8,
        ))?;
        let last = &checked.steps()[7];
        proptest::prop_assert!(last.next_alpha().unwrap() <= last.bound().unwrap() / 2.0);
        Ok(())
    });
    assert!(matches!(&outcome, Err(TestError::Fail(_, case)) if case.gain().dim() == (1, 1)), "{outcome:?}");
}
