//! Tests of one's own parts, episodes, and policy iteration in continuous time.

use lqr_pi::linalg::{cholesky, eigenvalues, least_squares, symmetric_eigen};
use lqr_pi::ndarray::{Array1, Array2, Axis, array, s};
use lqr_pi::*;

use crate::common::*;

#[cfg(feature = "proptest")]
mod own_parts {
    use lqr_pi::ndarray::ArrayRef2;
    use lqr_pi::strategies::{Case, cases, check_evaluator, check_improver, check_injector, noisy_cases};

    use super::*;

    type Slip = fn(&Evaluation) -> [Matrix; 2];

    struct Slipping(ExactEvaluator, Slip);

    impl PolicyEvaluator for Slipping {
        fn evaluate(&mut self, gain: &ArrayRef2<f64>) -> Result<Evaluation> {
            let [value, g] = self.1(&self.0.evaluate(gain)?);
            Evaluation::new(gain, &value, &g)
        }
    }

    #[test]
    fn wrong_evaluators_with_right_gains_are_caught_on_a_small_plant() -> Result<()> {
        let exact = |case: &Case| ExactEvaluator::new(case.system(), case.cost());
        check_evaluator(&noisy_cases(3, 2)?, 1e-12, exact).unwrap();
        let slips: [(Slip, &str); 3] = [
            (|right| [right.value().clone(), right.theta()], "it gives Θ for G"),
            (|right| [right.value().clone(), -right.g()], "its G is -1.000 times"),
            (
                |right| [right.value() * -7.0, right.g() * 100.0],
                "P is -7.000 times the right one, and its G is 100.000",
            ),
        ];
        for (slip, words) in slips {
            let found = check_evaluator(&cases(3, 2)?, 1e-6, |case| Ok(Slipping(exact(case)?, slip)))
                .unwrap_err()
                .to_string();
            assert!(
                found.contains(words)
                    && found.contains("LinearSystem::new(&array![[0.0]], &array![[0.0]])?;"),
                "{found}"
            );
        }
        Ok(())
    }

    #[test]
    fn improvers_and_injectors_are_held_to_their_jobs() -> Result<()> {
        check_improver(&cases(3, 2)?, |_| Damped::new(0.5)).unwrap();
        check_improver(&noisy_cases(3, 2)?, |case| PolicyGradient::new(case.system(), case.cost(), 1e-7))
            .unwrap();
        assert!(
            check_improver(&cases(3, 2)?, |_| NaturalGradient::new(5.0))
                .unwrap_err()
                .fault()
                .starts_with("its step from")
        );
        check_injector(&cases(3, 2)?, 0.1, |_| RandomError::spectral(0.1, 1)).unwrap();
        assert!(
            check_injector(&cases(3, 2)?, 0.05, |_| RandomError::spectral(0.1, 1))
                .unwrap_err()
                .fault()
                .contains("above the bound")
        );
        Ok(())
    }
}

#[test]
fn an_error_in_the_block_of_the_states_is_no_violation() -> Result<()> {
    let (system, cost, first_gain) = paper();
    let error = ConstantError::new(&diag(&[50.0, 50.0, 50.0, 0.01, 0.0]))?;
    let steps = take(
        PolicyIteration::new(ExactEvaluator::new(&system, &cost)?).injector(error).steps(&first_gain),
        3,
    );
    for certificate in [IssCertificate::new(&system, &cost)?, IssCertificate::relative(&system, &cost)?] {
        let checked = certificate.check(&steps)?;
        assert!(checked.first_violation().is_none() && (checked.steps()[0].delta() - 0.01).abs() < 1e-12);
    }
    let envelope = ValueEnvelope::new(&system, &cost, &first_gain)?;
    assert_refused!(envelope.first_escape(&steps[1..], 0.01), Error::Invalid { .. });
    assert_refused!(
        envelope.first_escape(&[steps[0].clone(), steps[2].clone()], 0.01),
        Error::Invalid { .. }
    );
    let own = Evaluation::from_theta(
        &first_gain,
        steps[0].evaluation().value(),
        &theta_of(&system, &cost, steps[0].evaluation().value())?,
    )?;
    assert_eq!(envelope.first_escape(&[Step::new(0, own.clone(), &Greedy.improve(&own)?)?], 1e-9)?, None);
    Ok(())
}

#[test]
fn a_semidefinite_weight_can_be_attacked_and_checked() -> Result<()> {
    let (system, _, first_gain) = paper();
    let cost = Cost::from_diagonals(&[1.0, 0.0, 0.0], &[1.0, 1.0])?;
    for envelope in [
        ValueEnvelope::new(&system, &cost, &first_gain)?,
        ValueEnvelope::relative(&system, &cost, &first_gain)?,
    ] {
        let attack = PolicyIteration::new(ExactEvaluator::new(&system, &cost)?)
            .injector(Adversary::against(&envelope, 0.01, 1)?);
        let checked = envelope.check(&take(attack.steps(&first_gain), 8))?;
        let last = &checked.steps()[7];
        assert!(checked.first_violation().is_none() && (last.delta() / 0.01 - 1.0).abs() < 0.05, "{last:?}");
        assert!(last.next_alpha().unwrap() > 0.3 * last.bound().unwrap());
    }
    Ok(())
}

#[test]
fn a_run_that_settles_says_where() -> Result<()> {
    let (system, cost, first_gain) = paper();
    let exact = PolicyIteration::new(ExactEvaluator::new(&system, &cost)?);
    assert_eq!(exact.clone().run(&first_gain, 1e-9, 50)?.standing(), Standing::Optimal);
    let crawl = exact.improver(NaturalGradient::new(1e-12)?).run(&first_gain, 1e-6, 50)?;
    assert_eq!((crawl.stop_reason(), crawl.standing()), (StopReason::Converged, Standing::NotGreedy));
    let (unstable, cheap) =
        (LinearSystem::new(&array![[1.05]], &eye(1))?, Cost::from_diagonals(&[1e-6], &[1.0])?);
    let short =
        PolicyIteration::new(SweepEvaluator::new(&unstable, &cheap, 5)?).run(&array![[0.0]], 1e-9, 50)?;
    assert_eq!((short.stop_reason(), short.standing()), (StopReason::Converged, Standing::ValueUnsettled));
    Ok(())
}

#[test]
fn the_policy_gradient_is_the_slope_of_the_average_cost() -> Result<()> {
    let mut random = Random::new(1);
    let (system, cost) = random.problem(3, 2, 0.7);
    let (system, cost) = (system.with_noise(&random.matrix(3, 2))?, cost.with_discount(0.9)?);
    let (gain, direction) = (random.matrix(2, 3) * 0.05, random.matrix(2, 3));
    let next = PolicyGradient::new(&system, &cost, 1.0)?
        .improve(&ExactEvaluator::new(&system, &cost)?.evaluate(&gain)?)?;
    let at = |length: f64| average_cost(&system, &cost, &(&direction * length + &gain));
    let slope = (at(1e-6)? - at(-1e-6)?) / 2e-6;
    assert!((((&gain - next) * &direction).sum() / slope - 1.0).abs() < 1e-7);
    Ok(())
}

#[test]
fn episodes_start_alike_and_explore_anew() -> Result<()> {
    let (system, _, idle) = paper();
    let (mut plant, white) =
        (system.simulator(1), Exploration::new(&idle, 1.0, 1)?.with_std_devs(&array![2.0, 0.5])?);
    plant.reset_to(&array![1.0, 2.0, 3.0])?;
    let mut log = Transitions::collect_episodes(&mut plant, &white, 3, 4)?;
    assert_eq!(
        (log.states().row(8).to_owned(), log.inputs().to_owned()),
        (array![1.0, 2.0, 3.0], white.signal(12)?)
    );
    log.extend(&Transitions::collect(&mut plant, &white.for_episode(0), 4)?)?;
    assert!(log.rows() == 16 && log.inputs().row(12) != log.inputs().row(0));
    for exploration in [white.clone(), white.clone().binary(3)?, white.clone().sinusoids(10, 0.05, 2.0)?] {
        let signal = exploration.signal(20_000)?;
        assert_close(&(signal.t().dot(&signal) / 20_000.0), &diag(&[4.0, 0.25]), 0.03);
    }
    let held = white.clone().binary(3)?.signal(6)?;
    assert_eq!(held.row(3), held.row(5));
    assert_refused!(white.sinusoids(3, 1.0, 4.0), Error::OutOfRange { .. });
    Ok(())
}

#[test]
fn the_utilities_give_known_answers_and_name_bad_input() -> Result<()> {
    let definite = array![[4.0, 2.0], [2.0, 10.0]];
    assert_close(&cholesky(&definite)?, &array![[2.0, 0.0], [1.0, 3.0]], 1e-15);
    assert!((symmetric_eigen(&definite)?.0[0] - (7.0 - 13_f64.sqrt())).abs() < 1e-14);
    assert!((eigenvalues(&array![[1.0, -2.0], [2.0, 1.0]])?[0] - Complex64::new(1.0, 2.0)).norm() < 1e-14);
    let line = array![[1.0, 0.0], [1.0, 1e-20], [1.0, 2e-20]];
    assert_close(&least_squares(&line, &array![[0.0], [0.0], [3.0]])?, &array![[-0.5], [1.5e20]], 1e-14);
    assert_refused!(
        least_squares(&array![[0.1, 0.3], [0.2, 0.6], [0.7, 2.1]], &line),
        Error::NoUniqueSolution { .. }
    );
    assert_refused!(least_squares(&line.t(), &eye(2)), Error::NoUniqueSolution { .. });
    assert_refused!(linalg::solve(&Array2::ones((2, 2)), &eye(2)), Error::NoUniqueSolution { .. });
    assert_refused!(cholesky(&-definite), Error::Invalid { .. });
    assert_refused!(eigenvalues(&array![[f64::NAN]]), Error::NotFinite { .. });
    assert_refused!(symmetric_eigen(&Array2::zeros((0, 0))), Error::Empty { .. });
    Ok(())
}

fn continuous_problem(random: &mut Random, n: usize, m: usize) -> Result<(Matrix, Matrix, Cost)> {
    let weight = random.weight(n + m) + eye(n + m) * 0.1;
    let cost = Cost::new(&weight.slice(s![..n, ..n]), &weight.slice(s![n.., n..]))?
        .with_cross(&weight.slice(s![..n, n..]))?;
    Ok((random.with_radius(n, 1.0) - eye(n) * 1.2, random.matrix(n, m), cost))
}

#[test]
fn one_run_evaluates_as_the_model_does() -> Result<()> {
    let (a, b, cost) = continuous_problem(&mut Random::new(2), 3, 2)?;
    // Oscillators make the inputs, so that the exponential gives the run exactly.
    let mut joint = Array2::zeros((15, 15));
    joint.slice_mut(s![..3, ..3]).assign(&a);
    let mixing = Array2::from_shape_fn((2, 12), |(i, j)| f64::from(j / 2 % 2 == i));
    joint.slice_mut(s![..3, 3..]).assign(&b.dot(&mixing));
    for (k, frequency) in [0.7, 1.1, 1.9, 2.9, 4.3, 6.1].into_iter().enumerate() {
        (joint[(3 + 2 * k, 4 + 2 * k)], joint[(4 + 2 * k, 3 + 2 * k)]) = (frequency, -frequency);
    }
    let (step, mut run) = (linalg::expm(&(joint * 0.005))?, Array2::ones((4000, 15)));
    for k in 1..4000 {
        let next: Array1<f64> = step.dot(&run.row(k - 1));
        run.row_mut(k).assign(&next);
    }
    let (states, inputs) = (run.slice(s![.., ..3]), run.slice(s![.., 3..]).dot(&mixing.t()));
    let (mut learner, mut exact) =
        (IntegralEvaluator::new(&states, &inputs, 0.005, &cost)?, KleinmanEvaluator::new(&a, &b, &cost)?);
    let best = lqr(&a, &b, &cost)?;
    let (found, expected) = (learner.evaluate(best.gain())?, exact.evaluate(best.gain())?);
    assert_close(found.value(), best.value(), 1e-6);
    assert_close(found.g(), expected.g(), 1e-6);
    let of_states = cost.q() + a.t().dot(best.value()) + best.value().dot(&a);
    assert_close(&expected.g().slice(s![..3, ..3]).to_owned(), &of_states, 1e-12);
    assert_close(
        PolicyIteration::new(exact.clone()).run(&Array2::zeros((2, 3)), 1e-12, 30)?.gain(),
        best.gain(),
        1e-10,
    );

    let pushing = &b.t() * -20.0;
    assert_refused!(exact.evaluate(&pushing), Error::Invalid { .. });
    assert_refused!(learner.evaluate(&pushing), Error::Invalid { .. });
    assert_refused!(IntegralEvaluator::new(&states, &states.dot(&b), 0.005, &cost), Error::NotExcited { .. });
    assert_refused!(
        IntegralEvaluator::new(&states.select(Axis(0), &[0, 1]), &eye(2), 0.005, &cost),
        Error::NotExcited { .. }
    );
    Ok(())
}

#[test]
fn no_error_breaks_the_continuous_step_bound() -> Result<()> {
    let (mut random, mut tightest) = (Random::new(3), 0.0_f64);
    for case in 0..cases(40) as usize {
        let (n, m) = (1 + case % 3, 1 + case / 3 % 2);
        let (a, b, cost) = continuous_problem(&mut random, n, m)?;
        let (certificate, mut evaluator) =
            (ContinuousCertificate::new(&a, &b, &cost)?, KleinmanEvaluator::new(&a, &b, &cost)?);
        let (delta, mut gain) =
            (certificate.stability_radius() * [0.01, 0.3, 0.9, 0.999][case % 4], Array2::zeros((m, n)));
        for _ in 0..4 {
            let (evaluation, bound) = (
                evaluator.evaluate(&gain)?,
                certificate.step_bound(certificate.suboptimality(&gain)?, delta)?,
            );
            // A random search over the extreme errors, whose eigenvalues are all ±δ. The worst one leads on.
            let (mut worst, mut direction) = (-1.0, Array2::zeros((n + m, n + m)));
            for trial in 0..25 {
                let noise = random.matrix(n + m, n + m) * if trial < 10 { 10.0 } else { 0.2 };
                let (values, vectors) = symmetric_eigen(&(&direction + &noise + noise.t()))?;
                let signs = congruent(&Array2::from_diag(&values.mapv(f64::signum)), &vectors.t().to_owned());
                let next = Greedy.improve(&Evaluation::new(
                    evaluation.gain(),
                    evaluation.value(),
                    &(&signs * delta + evaluation.g()),
                )?)?;
                let alpha = certificate.suboptimality(&next)?;
                if alpha > worst {
                    (worst, direction, gain) = (alpha, (&signs + &signs.t()) / 2.0, next);
                }
            }
            assert!(worst <= bound * (1.0 + 1e-9), "case {case}: {worst} above {bound}");
            tightest = tightest.max(worst / bound);
        }
    }
    assert!(tightest > 0.8, "{tightest}");
    Ok(())
}
