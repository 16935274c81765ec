//! The certificate on the paper's plant. The reference figures are from an independent NumPy
//! implementation, whose "worst found" comes from a random search in each step.

use approx::{assert_abs_diff_eq, assert_relative_eq};
use lqr_pi::ndarray::Array2;
use lqr_pi::*;

use crate::common::*;

fn exact() -> PolicyIteration<ExactEvaluator> {
    let (system, cost, _) = paper();
    PolicyIteration::new(ExactEvaluator::new(&system, &cost).unwrap())
}

fn certificate() -> (IssCertificate, Matrix, f64) {
    let (system, cost, first_gain) = paper();
    let certificate = IssCertificate::new(&system, &cost).unwrap();
    let alpha = certificate.suboptimality(&first_gain).unwrap();
    (certificate, first_gain, alpha)
}

fn three_digits(x: f64) -> f64 {
    format!("{x:.2e}").parse().unwrap()
}

#[test]
fn the_reference_table_is_reproduced() -> Result<()> {
    let (certificate, first_gain, alpha) = certificate();
    assert_abs_diff_eq!(certificate.stability_radius(), 1.0555, epsilon = 5e-5);
    assert_abs_diff_eq!(certificate.convergence_radius(), 0.3608, epsilon = 5e-5);
    for (delta, bound, searched) in
        [(0.001, 9.01e-7, 8.94e-7), (0.01, 9.36e-5, 8.96e-5), (0.1, 0.0183, 0.0100), (0.3, 2.24, 0.125)]
    {
        assert_eq!(three_digits(certificate.ultimate_bound(alpha, delta)?), bound);
        let run = exact().injector(Adversary::new(&certificate, delta, 0)?).run(&first_gain, 0.0, 15)?;
        let found = certificate.suboptimality(run.gain())?;
        assert!(three_digits(found) >= searched && found <= bound, "{found} at {delta}");
    }
    Ok(())
}

#[test]
fn the_adversary_breaks_a_halved_bound_and_not_the_whole() -> Result<()> {
    let (certificate, first_gain, _) = certificate();
    let run = certificate
        .check(&take(exact().injector(Adversary::new(&certificate, 0.03, 1)?).steps(&first_gain), 8))?;
    let last = &run.steps()[7];
    assert_eq!(run.first_violation(), None);
    assert!(last.delta() <= 0.03 + 1e-14 && last.next_alpha().unwrap() > last.bound().unwrap() / 2.0);
    Ok(())
}

#[test]
fn the_stability_radius_is_nearly_sharp() -> Result<()> {
    let (certificate, first_gain, _) = certificate();
    let attack = |share: f64| {
        exact().injector(Adversary::new(&certificate, share * certificate.stability_radius(), 2)?).run(
            &first_gain,
            0.0,
            10,
        )
    };
    assert!(attack(0.99).is_ok());
    assert_refused!(attack(1.3), Error::NotStabilizing { .. } | Error::SingularInputBlock);
    Ok(())
}

#[test]
fn a_frobenius_adversary_stays_in_its_ball_and_beats_chance() -> Result<()> {
    let (certificate, first_gain, _) = certificate();
    let steps = take(exact().injector(Adversary::frobenius(&certificate, 0.1, 3)?).steps(&first_gain), 8);
    assert!(steps.iter().all(|step| norm(step.disturbance()) <= 0.1));
    let worst = certificate.suboptimality(steps[7].next_gain())?;
    for step in &take(exact().injector(RandomError::frobenius(0.1, 3)?).steps(&first_gain), 60)[7..] {
        assert!(certificate.suboptimality(step.next_gain())? < worst);
    }
    Ok(())
}

#[test]
fn the_ultimate_bound_is_the_limit_of_the_envelope_and_inverts() -> Result<()> {
    let certificate = certificate().0;
    for alpha in [0.0, 0.01, 0.2, 5.0] {
        for delta in [1e-4, 0.05, 0.1, 0.11, 0.12, 0.2, 0.35] {
            let limit = certificate.envelope(alpha, [delta; 20_000]).last().unwrap()?;
            assert_relative_eq!(certificate.ultimate_bound(alpha, delta)?, limit, max_relative = 1e-9);
            assert_relative_eq!(certificate.tolerable_error(alpha, limit)?, delta, max_relative = 1e-8);
        }
    }
    Ok(())
}

#[test]
fn the_relative_certificate_does_not_depend_on_units() -> Result<()> {
    let mut random = Random::new(1);
    let (system, cost, _) = paper();
    let ((t, t_back), (_, s_back)) = (random.units(3, 6.0), random.units(2, 6.0));
    let moved = LinearSystem::new(&t.dot(system.a()).dot(&t_back), &t.dot(system.b()).dot(&s_back))?;
    let plain = IssCertificate::relative(&system, &cost)?;
    let moved = IssCertificate::relative(&moved, &Cost::new(&t_back.pow2(), &s_back.pow2())?)?;
    assert_relative_eq!(moved.convergence_radius(), plain.convergence_radius(), max_relative = 1e-12);
    assert_relative_eq!(moved.step_bound(0.01, 0.05)?, plain.step_bound(0.01, 0.05)?, max_relative = 1e-12);
    Ok(())
}

#[test]
fn each_broken_assumption_is_named() {
    let (system, cost, _) = paper();
    let (certificate, _, alpha) = certificate();
    let message = |error: Error| {
        if matches!(error, Error::Assumption { .. }) { error.to_string() } else { panic!("{error}") }
    };
    let singular = Cost::new(&diag(&[1.0, 1.0, 0.0]), &eye(2)).unwrap();
    assert!(message(IssCertificate::new(&system, &singular).unwrap_err()).contains("positive definite"));
    assert!(message(certificate.step_bound(0.0, 1.06).unwrap_err()).contains("stability radius"));
    assert!(message(certificate.ultimate_bound(alpha, 0.4).unwrap_err()).contains("convergence radius"));
    assert!(
        message(PaperMargins::new(&system, &Cost::new(cost.q(), &(eye(2) / 2.0)).unwrap()).unwrap_err())
            .contains("R ⪰ I")
    );
    assert_eq!(
        certificate.envelope(alpha, [0.1, 2.0, 0.1]).map(|bound| bound.is_ok()).collect::<Vec<_>>(),
        [true, false]
    );
}

#[test]
fn the_papers_lemmas_hold_within_their_margins() -> Result<()> {
    let (system, cost, first_gain) = paper();
    let (margins, best) = (PaperMargins::new(&system, &cost)?, dlqr(&system, &cost)?);
    assert_abs_diff_eq!(margins.stability_margin(best.gain(), best.gain())?, 0.042, epsilon = 5e-4);
    for step in take(
        exact().injector(VanishingError::new(RandomError::frobenius(0.005, 4)?, 0.3)?).steps(&first_gain),
        8,
    ) {
        let (gain, next) = (step.evaluation().gain(), step.next_gain());
        assert!(norm(step.disturbance()) < margins.boundedness_margin(step.iteration(), gain, next)?);
        assert!(
            norm(next) <= margins.next_gain_bound(gain)? && norm(next) <= margins.gain_bound(&first_gain)?
        );
        assert!(norm(step.evaluation().value()) <= margins.value_bound(&first_gain)?);
    }
    Ok(())
}

#[test]
fn checking_olspi_shows_whether_sweeps_or_data_limit_it() -> Result<()> {
    let (certificate, first_gain, _) = certificate();
    let moments = Moments::from_transitions(&paper_log(200_000, 5))?;
    for (sweeps, limit) in [(2, LimitedBy::Sweeps), (200, LimitedBy::Data)] {
        let olspi = PolicyIteration::new(OptimisticEvaluator::new(&moments, &paper().1, sweeps)?);
        let run = certificate.check(&take(olspi.steps(&first_gain), 4))?;
        let (last, terms) = (&run.steps()[3], run.steps()[3].terms());
        assert_eq!(terms.limited_by(), Some(limit));
        assert!(norm(last.error()) <= terms.estimation() + terms.propagated() + terms.value());
    }
    Ok(())
}

#[test]
fn checking_names_the_first_violation() -> Result<()> {
    let (certificate, first_gain, _) = certificate();
    let timid = take(exact().improver(Damped::new(0.001)?).steps(&first_gain), 2);
    assert_eq!(certificate.check(&timid)?.first_violation(), Some((0, Violation::BoundExceeded)));
    let burst = ErrorFn::new(|iteration, _| Ok(eye(5) * if iteration == 2 { 3.0 } else { 0.5 }));
    let steps = take(exact().injector(burst).steps(&first_gain), 4);
    let run = certificate.check(&steps)?;
    assert_eq!(run.first_violation(), Some((2, Violation::OutsideRadius)));
    assert_close(run.steps()[1].error(), &(eye(5) / 2.0), 1e-13);
    assert!(run.steps()[3].bound().is_some() && run.steps()[3].envelope().is_none());
    let blind = PolicyIteration::new(SweepEvaluator::new(&paper().0, &paper().1, 2)?)
        .steps(&Array2::from_elem((2, 3), -1.0));
    assert_eq!(certificate.check(&take(blind, 1))?.first_violation(), Some((0, Violation::NotStabilizing)));
    assert_refused!(certificate.check(&[steps[0].clone(), steps[2].clone()]), Error::Invalid { .. });
    Ok(())
}
