//! Loops whose gain is so high that rounding A − BK would change them.

use lqr_pi::ndarray::{Axis, array, concatenate, s};
use lqr_pi::*;

use crate::common::*;
use crate::reference::{Precise, Riccati, exact, lyapunov};

/// A chain in a dense basis, sampled fast, under an input that costs next to nothing.
pub fn cheap_control(seed: u64) -> Result<(LinearSystem, Cost)> {
    let (mut random, n) = (Random::new(seed), 3 + seed as usize % 3);
    let (t, back) = random.basis(n);
    let chain = jordan_block(n, random.uniform(-1.0, 1.0));
    let dt = 10_f64.powf(random.uniform(-2.5, -1.0));
    let system = LinearSystem::from_continuous(&t.dot(&chain).dot(&back), &t.slice(s![.., n - 1..]), dt)?;
    let q = congruent(&eye(1), &back.slice(s![..1, ..]).to_owned());
    Ok((
        system.clone().with_noise(system.b())?,
        Cost::new(&q, &array![[10_f64.powf(random.uniform(-16.0, -8.0))]])?,
    ))
}

fn closed(system: &LinearSystem, gain: &Matrix) -> Precise {
    &exact(system.a()) - &(&exact(system.b()) * &exact(gain))
}

fn through(form: &Precise, outer: &Matrix) -> Precise {
    &exact(outer).t() * &(form * &exact(outer))
}

/// Under a discount of `root`².
fn value(system: &LinearSystem, cost: &Cost, gain: &Matrix, root: f64) -> Option<Precise> {
    let dynamics = &exact(&(eye(system.state_dim()) * root)) * &closed(system, gain);
    lyapunov(&dynamics, &(&exact(cost.q()) + &through(&exact(cost.r()), gain)))
}

#[test]
fn the_value_and_the_cost_of_a_gain_are_those_of_the_exact_loop() -> Result<()> {
    let mut stable = 0;
    for seed in 0..cases(60) {
        let ((system, cost), root) = (cheap_control(seed)?, [1.0, 0.875][seed as usize % 2]);
        let cost = cost.with_discount(root * root)?;
        let gain = dlqr(&system, &cost)?.gain() * 1.001;
        let Some(expected) = value(&system, &cost, &gain, root) else {
            assert_refused!(gain_value(&system, &cost, &gain), Error::NotStabilizing { .. });
            continue;
        };
        assert_close(&gain_value(&system, &cost, &gain)?, &expected.rounded(), 1e-14);
        let average = array![[average_cost(&system, &cost, &gain)?]];
        assert_close(&average, &through(&expected, system.b()).rounded(), 1e-14);
        stable += 1;
    }
    assert!(stable >= cases(50));
    Ok(())
}

#[test]
fn the_gap_of_a_high_gain_is_that_of_the_exact_costs() -> Result<()> {
    let mut stable = 0;
    for seed in 0..cases(30) {
        let (system, cost) = cheap_control(seed)?;
        let gain = dlqr(&system, &cost)?.gain() * 1.01;
        let none = system.b() * 0.0;
        let best = Riccati::new([system.a(), system.b(), cost.q(), cost.r(), &none]).solve().unwrap().0;
        let Some(value) = value(&system, &cost, &gain, 1.0) else { continue };
        let excess = &value - &best;
        let [excess, best] = [excess, best].map(|form| through(&form, system.b()).rounded());
        let (found, expected) = (relative_gap(&system, &cost, &gain)?, (excess / best)[(0, 0)]);
        assert!(
            (found - expected).abs() <= 1e-13 * (1.0 + expected),
            "seed {seed}: {found} against {expected}"
        );
        stable += 1;
    }
    assert!(stable >= cases(24), "{stable}");
    Ok(())
}

#[test]
fn the_cost_of_an_output_feedback_is_that_of_the_exact_loop() -> Result<()> {
    for seed in 0..cases(20) {
        let ((system, cost), mut random) = (cheap_control(seed)?, Random::new(seed));
        let (n, gain) = (system.state_dim(), dlqr(&system, &cost)?.gain().clone());
        let (a, b, c) = (array![[0.5]], random.matrix(1, n), array![[1e-3]]);
        let law = OutputFeedback::new(&a, &b, &c, &-&gain)?;
        // z = [x; s], and u = −Kx + cs.
        let open = concatenate![
            Axis(0),
            concatenate![Axis(1), *system.a(), system.b() * 0.0],
            concatenate![Axis(1), b, a]
        ];
        let (driven, input) =
            (concatenate![Axis(0), *system.b(), array![[0.0]]], concatenate![Axis(1), -gain, c]);
        let states = eye(n + 1).slice_move(s![..n, ..]);
        let stage = &through(&exact(cost.q()), &states) + &through(&exact(cost.r()), &input);
        let sum = lyapunov(&(&exact(&open) + &(&exact(&driven) * &exact(&input))), &stage).unwrap();
        let found = law.average_cost(&OutputModel::new(&system, &eye(n))?, &cost)?;
        assert_close(&array![[found]], &through(&sum, &driven).rounded(), 1e-14);
    }
    Ok(())
}

/// Unstable modes so close together that one input can hardly tell them apart.
fn crowded(seed: u64, centre: f64) -> (Matrix, Matrix) {
    let (mut random, n) = (Random::new(seed), 4 + seed as usize % 3);
    let spread = 10_f64.powf(random.uniform(-4.0, -1.0));
    (eye(n) * centre + random.matrix(n, n) * spread, random.matrix(n, 1))
}

#[test]
fn a_design_stabilizes_as_it_is_rounded_or_is_refused() -> Result<()> {
    let (mut given, mut refused) = (0, 0);
    for seed in 0..cases(60) {
        let (a, b) = crowded(seed, 2.0);
        let (system, n) = (LinearSystem::new(&a, &b)?, a.nrows());
        let is_stable = |gain: &Matrix| lyapunov(&closed(&system, gain), &exact(&eye(n))).is_some();
        let rounded = linalg::solve_dare_with_report(&a, &b, &eye(n), &eye(1), None)?.gain().clone();
        assert_eq!(system.is_stabilized_by(&rounded)?, is_stable(&rounded), "seed {seed}");
        let dual = LinearSystem::new(&a.t(), &b)?.with_noise(&eye(n))?;
        let filter = kalman(&dual, &b.t(), &eye(1)).map(|filter| filter.predictor_gain().t().to_owned());
        for design in [dlqr(&system, &Cost::new(&eye(n), &eye(1))?).map(|best| best.gain().clone()), filter] {
            if is_stable(&rounded) {
                assert!(is_stable(&design?), "seed {seed}");
                given += 1;
            } else {
                assert_refused!(design, Error::IllConditioned { .. });
                refused += 1;
            }
        }
    }
    assert!(given >= cases(20) && refused >= cases(10), "{given} and {refused}");
    Ok(())
}

#[test]
fn so_does_a_continuous_design() -> Result<()> {
    let mut refused = 0;
    for seed in 0..cases(40) {
        let (a, b) = crowded(seed, 1.0);
        let (system, n) = (LinearSystem::new(&a, &b)?, a.nrows());
        let rounded = linalg::solve_care_with_report(&a, &b, &eye(n), &eye(1), None)?.gain().clone();
        let (dynamics, one) = (closed(&system, &rounded), exact(&eye(n)));
        let transform = (&one - &dynamics).solve(&(&one + &dynamics));
        let is_stable = transform.and_then(|transform| lyapunov(&transform, &one)).is_some();
        assert_eq!(lqr(&a, &b, &Cost::new(&eye(n), &eye(1))?).is_ok(), is_stable, "seed {seed}");
        assert_eq!(
            continuous::kalman(&a.t(), &eye(n), &b.t(), &eye(1), None).is_ok(),
            is_stable,
            "seed {seed}"
        );
        refused += u64::from(!is_stable);
    }
    assert!((cases(3)..cases(35)).contains(&refused), "{refused}");
    Ok(())
}

#[test]
fn a_continuous_filter_with_precise_sensors_has_no_noise_but_its_own() -> Result<()> {
    for seed in 0..cases(30) {
        // Only the mode at −1 is driven, so the filter is that of a scalar plant, whatever the others are.
        let (mut random, n) = (Random::new(seed), 2 + seed as usize % 3);
        let (t, back, mode) = random.basis_and_mode(n);
        let a = t.dot(&diag(&[-1.0, -0.5, -3.0, -0.125][..n])).dot(&back);
        let variance = 10_f64.powf(random.uniform(-24.0, -8.0));
        let found = continuous::kalman(&a, &mode, &eye(n), &(eye(n) * variance), None)?;
        let information = norm(&mode).powi(2) / variance;
        let covariance = mode.dot(&mode.t()) * (((1.0 + information).sqrt() - 1.0) / information);
        assert_close(found.covariance(), &covariance, 1e-14);
        assert_close(found.gain(), &(covariance / variance), 1e-14);
    }
    Ok(())
}

#[test]
fn an_output_feedback_stabilizes_as_it_is_rounded_or_is_refused() -> Result<()> {
    let (mut given, mut refused) = (0, 0);
    for seed in 0..cases(40) {
        let (mut random, n) = (Random::new(seed), 2 + seed as usize % 3);
        let a = eye(n) * 2.0 + random.matrix(n, n) * 10_f64.powf(random.uniform(-3.0, 0.0));
        let (b, h) = (random.matrix(n, 1), random.matrix(1, n));
        let system = LinearSystem::new(&a, &b)?.with_noise(&eye(n))?;
        let (model, cost) =
            (OutputModel::new(&system, &h)?.with_sensor_noise(&eye(1))?, Cost::new(&eye(1), &eye(1))?);
        let law = match lqg(&model, &cost) {
            Ok(law) => law,
            Err(error) => {
                assert!(matches!(error, Error::IllConditioned { .. }), "seed {seed}: {error}");
                let parts =
                    dlqr(&system, &model.state_cost(&cost)?).is_ok() && kalman(&system, &h, &eye(1)).is_ok();
                refused += u64::from(parts);
                continue;
            }
        };
        let [plant, own] = [s![..n, ..], s![n.., ..]].map(|rows| exact(&eye(2 * n).slice_move(rows)));
        let output = &exact(&h) * &plant;
        let input = &(&exact(law.c()) * &own) + &(&exact(law.d()) * &output);
        let next = &(&exact(&a) * &plant) + &(&exact(&b) * &input);
        let own_next = &(&exact(law.a()) * &own) + &(&exact(law.b()) * &output);
        let dynamics = &(&plant.t() * &next) + &(&own.t() * &own_next);
        assert!(lyapunov(&dynamics, &exact(&eye(2 * n))).is_some(), "seed {seed}");
        given += 1;
    }
    assert!(given >= cases(20) && refused >= cases(2), "{given} and {refused}");
    Ok(())
}

#[test]
fn the_envelope_measures_against_the_exact_optimum_and_holds_the_exact_step() -> Result<()> {
    let mut definite = 0;
    for seed in 0..cases(40) {
        let (system, cost) = cheap_control(seed)?;
        let equation = Riccati::new([system.a(), system.b(), cost.q(), cost.r(), &(system.b() * 0.0)]);
        let (best, gain) = (equation.solve().unwrap().0, dlqr(&system, &cost)?.gain() * 1.1);
        let Some(first) = value(&system, &cost, &gain, 1.0) else { continue };
        let mut envelope = ValueEnvelope::relative(&system, &cost, &gain)?;
        if envelope.alpha().is_infinite() {
            continue;
        }
        let is_within = |value: &Precise, alpha: f64| {
            (&(&exact(&(eye(best.size()) * alpha)) * &best) - &(value - &best)).is_definite()
        };
        let alpha = envelope.alpha();
        assert!(
            is_within(&first, alpha * (1.0 + 1e-6)) && !is_within(&first, alpha * (1.0 - 1e-6)),
            "seed {seed}"
        );
        envelope.advance(0.0)?;
        let next = value(&system, &cost, &equation.step(&first).unwrap().1.rounded(), 1.0).unwrap();
        assert!(is_within(&next, envelope.alpha() * (1.0 + 1e-6)), "seed {seed}");
        definite += 1;
    }
    assert!(definite >= cases(20), "{definite}");
    Ok(())
}

#[test]
fn a_predictor_stabilizes_as_it_is_rounded_or_is_refused() -> Result<()> {
    let (mut given, mut refused) = (0, 0);
    for seed in 0..cases(30) {
        let (a, b) = crowded(seed, 2.0);
        let delayed = DelayedSystem::new(&LinearSystem::new(&a, &b)?, 1 + seed as usize % 4)?;
        match dlqr_with_delay(&delayed, &Cost::new(&eye(a.nrows()), &eye(1))?) {
            Ok(law) => {
                let dynamics = closed(&delayed.augmented()?, law.gain());
                assert!(lyapunov(&dynamics, &exact(&eye(law.gain().ncols()))).is_some(), "seed {seed}");
                given += 1;
            }
            design => {
                assert_refused!(design, Error::IllConditioned { .. });
                refused += 1;
            }
        }
    }
    assert!(given >= cases(8) && refused >= cases(5), "{given} and {refused}");
    Ok(())
}
