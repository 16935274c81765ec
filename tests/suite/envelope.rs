//! The matrix envelope under attack.

use lqr_pi::ndarray::{ArrayRef2, array};
use lqr_pi::*;

use crate::common::*;
use crate::sweep::*;

#[test]
fn the_adversary_never_escapes_and_the_scalar_envelope_is_never_tighter() {
    sweep(20, 12, |random| {
        let (n, m, radius) = (1 + random.below(4), 1 + random.below(3), random.uniform(0.3, 1.5));
        let (mut system, cost) = random.problem(n, m, radius);
        if random.below(2) == 0 {
            // Each state moves at a speed of its own.
            let speeds: Vec<_> = (0..n).map(|_| 10_f64.powf(random.uniform(-3.0, 0.0))).collect();
            let (a, b) = (diag(&speeds).dot(system.a()) + eye(n), diag(&speeds).dot(system.b()));
            system = LinearSystem::new(&a, &b).unwrap();
        }
        let cost = cost.with_discount([1.0, 0.9][random.below(2)]).unwrap();
        let lazy = Cost::new(&random.weight(n), &(random.weight(m) * 30.0)).unwrap();
        let first = dlqr(&system, &lazy).unwrap().gain().clone();
        let (certificate, envelope) = match random.below(2) {
            0 => (IssCertificate::new(&system, &cost), ValueEnvelope::new(&system, &cost, &first)),
            _ => (IssCertificate::relative(&system, &cost), ValueEnvelope::relative(&system, &cost, &first)),
        };
        let (certificate, mut envelope) = (certificate.unwrap(), envelope.unwrap());
        let delta = certificate.stability_radius() * [0.0, 0.01, 0.1, 0.4, 0.9][random.below(5)];
        let (ultimate, first_alpha) = (envelope.ultimate(delta), certificate.suboptimality(&first).unwrap());
        let attack = PolicyIteration::new(ExactEvaluator::new(&system, &cost).unwrap());
        let steps = take(attack.injector(Adversary::new(&certificate, delta, 1).unwrap()).steps(&first), 12);
        for (step, scalar) in steps.iter().zip(certificate.envelope(first_alpha, [delta; 8])) {
            envelope.advance(delta).unwrap();
            let value = gain_value(&system, &cost, step.next_gain()).unwrap();
            assert!(is_positive(&(envelope.value() - &value), 1e-11 * norm(&value)));
            assert!(
                norm(&(value - certificate.optimum().value()))
                    <= envelope.distance().unwrap() + 1e-11 * norm(envelope.value())
            );
            assert!(envelope.alpha() <= scalar.unwrap() * (1.0 + 1e-9) + 1e-15);
        }
        let scalar = certificate.ultimate_bound(first_alpha, delta).unwrap_or(f64::INFINITY);
        let Ok(ultimate) = ultimate else {
            assert_eq!(scalar, f64::INFINITY);
            return skipped("no ultimate bound");
        };
        assert!(ultimate.alpha() <= scalar * (1.0 + 1e-9));
        assert!(certificate.suboptimality(steps[11].next_gain()).unwrap() <= ultimate.alpha() + 1e-14);
        checked(if scalar.is_finite() { "both ultimate bounds" } else { "only the matrix one" })
    });
}

#[cfg(feature = "proptest")]
proptest::proptest! {
    #![proptest_config(seeded(cases(40) as u32))]

    #[test]
    fn semidefinite_and_slow_plants_stay_inside(
        case in proptest::prop_oneof![strategies::semidefinite_cases(4, 2).unwrap(), strategies::slow_cases(4, 2).unwrap()],
        seed: u64,
    ) {
        let (system, cost) = (case.system(), case.cost());
        let (mut envelope, mut gain, mut random) = (ValueEnvelope::new(system, cost, case.gain())?, case.gain().clone(), Random::new(seed));
        for _ in 0..5 {
            // The worst errors have every eigenvalue at the bound, as a reflection has.
            let (delta, size) = (random.uniform(0.0, 0.1), system.state_dim() + system.input_dim());
            let (before, normal) = (envelope.value().clone(), random.matrix(size, 1));
            if envelope.advance(delta).is_err() {
                assert_eq!(envelope.value(), before);
                break;
            }
            let error = (eye(size) - normal.dot(&normal.t()) * (2.0 / norm(&normal).powi(2))) * delta;
            let inexact = PolicyIteration::new(ExactEvaluator::new(system, cost)?).injector(ConstantError::new(&error)?);
            gain = take(inexact.steps(&gain), 1)[0].next_gain().clone();
            assert!(envelope.contains(&gain)?);
        }
    }
}

#[test]
fn it_is_sharp_on_the_papers_plant() -> Result<()> {
    let (system, cost, first) = paper();
    let (certificate, envelope) =
        (IssCertificate::new(&system, &cost)?, ValueEnvelope::new(&system, &cost, &first)?);
    let attack = PolicyIteration::new(ExactEvaluator::new(&system, &cost)?).injector(Adversary::new(
        &certificate,
        0.1,
        0,
    )?);
    let last = take(attack.steps(&first), 10)[9].next_gain().clone();
    let (worst, ultimate) = (certificate.suboptimality(&last)?, envelope.ultimate(0.1)?);
    assert!(worst <= ultimate.alpha() && ultimate.alpha() <= 1.03 * worst && ultimate.contains(&last)?);
    assert!(average_cost(&system, &cost, &last)? <= ultimate.average_cost()?);
    assert!(envelope.steps_to_reach(1.05 * worst, 0.1)? <= 5);
    let tolerable = envelope.tolerable_error(worst)?;
    assert!((0.097..=0.1).contains(&tolerable), "{tolerable}");
    assert_refused!(envelope.steps_to_reach(0.5 * worst, 0.1), Error::Assumption { .. });
    assert_refused!(envelope.clone().advance(1.12), Error::Assumption { .. });
    assert_refused!(envelope.clone().advance(f64::NAN), Error::OutOfRange { .. });
    assert_refused!(ValueEnvelope::new(&system, &cost, &(&first - 1.0)), Error::NotStabilizing { .. });
    Ok(())
}

#[test]
fn it_is_sharp_on_a_plant_with_a_fast_and_a_very_slow_mode() -> Result<()> {
    // A quick actuator fills a large tank.
    let system = LinearSystem::new(&array![[0.5, 0.0], [1e-4, 1.0]], &array![[1.0], [0.0]])?;
    let cost = Cost::new(&eye(2), &eye(1))?;
    let (certificate, first) = (IssCertificate::new(&system, &cost)?, array![[0.0, 0.1]]);
    let delta = 0.1 * certificate.stability_radius();
    let attack = PolicyIteration::new(ExactEvaluator::new(&system, &cost)?);
    let steps = take(attack.injector(Adversary::new(&certificate, delta, 0)?).steps(&first), 10);
    let envelope = ValueEnvelope::new(&system, &cost, &first)?;
    assert_eq!(envelope.first_escape(&steps, delta)?, None);
    let (worst, bound) =
        (certificate.suboptimality(steps[9].next_gain())?, envelope.ultimate(delta)?.alpha());
    // A much longer search over the multipliers, written in NumPy, ends at 0.0145.
    assert!(worst <= bound && bound <= 1.02 * 0.0145, "{worst} {bound}");
    Ok(())
}

#[test]
fn it_catches_an_improver_that_the_scalar_envelope_passes() -> Result<()> {
    /// Greedy, but for a gain that is 3% short.
    struct Timid;
    impl PolicyImprover for Timid {
        fn improve(&mut self, evaluation: &Evaluation) -> Result<Matrix> {
            Ok(Greedy.improve(evaluation)? * 0.97)
        }
    }
    let ((system, cost, first), delta) = (paper(), 0.003);
    let (certificate, envelope) =
        (IssCertificate::new(&system, &cost)?, ValueEnvelope::new(&system, &cost, &first)?);
    let exact = || ExactEvaluator::new(&system, &cost).map(PolicyIteration::new);
    let wrong = take(exact()?.improver(Timid).steps(&first), 30);
    for (step, bound) in
        wrong.iter().zip(certificate.envelope(certificate.suboptimality(&first)?, [delta; 30]))
    {
        assert!(certificate.suboptimality(step.next_gain())? <= bound?);
    }
    assert!(envelope.first_escape(&wrong, delta)?.is_some_and(|step| step < 5));
    let right = take(exact()?.injector(RandomError::spectral(delta, 1)?).steps(&first), 30);
    assert_eq!(envelope.first_escape(&right, delta)?, None);
    Ok(())
}

#[test]
fn a_state_that_costs_nothing_leaves_a_matrix_but_no_alpha() -> Result<()> {
    let system = LinearSystem::new(&diag(&[0.9, 0.5]), &array![[1.0], [1.0]])?;
    let first: &ArrayRef2<f64> = &array![[0.1, 0.1]];
    let mut envelope = ValueEnvelope::new(&system, &Cost::new(&diag(&[1.0, 0.0]), &eye(1))?, first)?;
    (0..6).try_for_each(|_| envelope.advance(0.01))?;
    assert!(envelope.alpha() == f64::INFINITY && envelope.distance()? < 0.01);
    Ok(())
}
