//! Delay, tracking and margins.

use std::f64::consts::PI;

use lqr_pi::ndarray::{Array1, Array2, array, s};
use lqr_pi::*;

use crate::common::*;
use crate::feedback::random_rig;

#[test]
fn the_predictor_is_the_optimum_of_the_augmented_plant() -> Result<()> {
    let mut random = Random::new(1);
    let (a, b, cost) =
        (random.matrix(3, 3), random.matrix(3, 2), Cost::new(&random.weight(3), &random.weight(2))?);
    for (delay, pending) in [(0.0, 0), (0.04, 1), (0.3, 3), (0.47, 5)] {
        let delayed = DelayedSystem::from_continuous(&a, &b, 0.1, delay)?;
        let (augmented, mut controller) = (delayed.augmented()?, dlqr_with_delay(&delayed, &cost)?);
        assert_eq!((delayed.pending_steps(), augmented.state_dim()), (pending, 3 + 2 * pending));
        let mut q = Array2::zeros(augmented.a().dim());
        q.slice_mut(s![..3, ..3]).assign(cost.q());
        let best = dlqr(&augmented, &Cost::new(&q, cost.r())?)?;
        assert_close(controller.gain(), best.gain(), 1e-12);

        // The plant itself, in steps of a hundredth, on which each delay is whole.
        let (fine, lag) = (LinearSystem::from_continuous(&a, &b, 0.01)?, (delay * 100.0).round() as usize);
        let (mut x, mut given, mut plant) =
            (array![1.0, -1.0, 0.5], vec![Array1::zeros(2); lag], augmented.simulator(0));
        plant.set_state(&x.iter().copied().chain(vec![0.0; 2 * pending]).collect::<Array1<f64>>())?;
        for step in 0..12 {
            let input = controller.input(&x)?.clone();
            assert!((&input + &best.gain().dot(&plant.state())).abs().sum() < 1e-11);
            let input = input.clamp(-0.5, 0.5);
            controller.applied(&input)?;
            plant.step(&input)?;
            given.extend(vec![input; 10]);
            x = given[10 * step..10 * step + 10].iter().fold(x, |x, u| fine.a().dot(&x) + fine.b().dot(u));
        }
    }
    assert_refused!(DelayedSystem::from_continuous(&a, &b, 0.1, 1e300), Error::TooLarge { .. });
    Ok(())
}

#[test]
fn no_change_of_an_input_improves_on_the_tracking_plan() -> Result<()> {
    let mut random = Random::new(2);
    let mut steps = Vec::new();
    for _ in 0..6 {
        let (system, cost) = random.problem(3, 2, 1.1);
        let [state, input, offset, q, r] =
            [3, 2, 3, 3, 2].map(|length| random.matrix(1, length).row(0).to_owned());
        let waypoint =
            Waypoint::new(&system, &cost, &state, &input)?.with_offset(&offset)?.with_slopes(&q, &r)?;
        steps.push((waypoint, system, cost, [state, input, offset, q, r]));
    }
    let (terminal, goal) = (random.weight(3), array![1.0, 2.0, 3.0]);
    let plan = tracking_lqr(&steps.iter().map(|step| step.0.clone()).collect::<Vec<_>>(), &terminal, &goal)?;
    let total = |changed: usize, change: &Array1<f64>| {
        let (mut x, mut sum) = (array![0.3, -0.2, 0.9], 0.0);
        for (k, (_, system, cost, [state, input, offset, q, r])) in steps.iter().enumerate() {
            let u = plan.input(k, &x).unwrap() + change * f64::from(k == changed);
            let off: Array1<f64> = (&x - state).into_iter().chain(&u - input).collect();
            sum += off.dot(&cost.weight().dot(&off)) + 2.0 * (q.dot(&(&x - state)) + r.dot(&(&u - input)));
            x = system.a().dot(&x) + system.b().dot(&u) + offset;
        }
        sum + (&x - &goal).dot(&terminal.dot(&(&x - &goal)))
    };
    for (k, change) in (0..6).flat_map(|k| [(k, array![1.0, 0.0]), (k, array![0.0, 1.0])]) {
        let (up, down) = (total(k, &change), total(k, &-&change));
        assert!((up - down).abs() < 1e-11 * up.abs() && up > total(6, &change));
    }
    assert_refused!(plan.input(6, &goal), Error::TooLarge { .. });
    Ok(())
}

#[test]
fn the_margins_of_an_integrator_have_closed_forms() -> Result<()> {
    for k in [1e-6, 0.1, 1.0, 1.9] {
        // L = k / (z − 1) crosses over where 2 sin(ω/2) = k, with a phase of −(π + ω)/2.
        let found = margins(&LinearSystem::new(&eye(1), &eye(1))?, &array![[k]])?.inputs()[0];
        let crossover = 2.0 * (k / 2.0_f64).asin();
        let (phase, peak) = ((PI - crossover) / 2.0, 0.5 + k / (2.0 - k));
        let expected = [2.0 / k, phase.to_degrees(), phase / crossover, 1.0 / peak];
        for (found, expected) in
            [found.gain().1, found.phase(), found.delay(), found.disk()].into_iter().zip(expected)
        {
            assert!((found / expected - 1.0).abs() < 1e-9, "{k}: {found} against {expected}");
        }
        assert!(found.gain().0 < 1e-9);
    }
    assert_refused!(
        margins(&LinearSystem::new(&eye(1), &eye(1))?, &array![[2.5]]),
        Error::NotStabilizing { .. }
    );
    Ok(())
}

#[test]
fn a_loop_is_stable_just_inside_its_gain_margins_and_not_outside() -> Result<()> {
    for seed in 0..30 {
        let (rig, cost) = random_rig(&mut Random::new(seed), (4, 2, 2), 0.8 + 0.02 * seed as f64)?;
        let law = lqg(&rig, &cost)?;
        let found = law.margins(&rig)?;
        for (i, margins) in found.inputs().iter().enumerate() {
            let is_stable = |factor: f64| {
                let b = rig.system().b().dot(&diag(&[0, 1].map(|j| if i == j { factor } else { 1.0 })));
                law.poles(
                    &OutputModel::new(&LinearSystem::new(rig.system().a(), &b).unwrap(), rig.output())
                        .unwrap(),
                )
                .unwrap()[0]
                    .norm()
                    < 1.0
            };
            let (low, high) = margins.gain();
            assert!((1..50).all(|k| is_stable(low + (high - low) * f64::from(k) / 50.0)), "seed {seed}");
            assert!(
                is_stable(high * 0.999_999)
                    && !is_stable(high * 1.000_001)
                    && (low == 0.0 || !is_stable(low * 0.999_999)),
                "seed {seed}"
            );
            let disk = margins.disk().min(1.999);
            assert!(
                found.disk() <= margins.disk() * (1.0 + 1e-8)
                    && (2.0 + disk) / (2.0 - disk) <= high * (1.0 + 1e-8)
            );
            assert!(2.0 * (margins.disk() / 2.0).atan().to_degrees() <= margins.phase() * (1.0 + 1e-8));
        }
    }
    Ok(())
}

#[test]
fn the_norm_finds_a_peak_that_a_grid_would_miss() -> Result<()> {
    for (gap, angle) in [(1e-3, 0.7), (1e-8, 2.0), (1e-6, 1e-3)] {
        // A normal matrix of poles, with B = H = I, has the norm 1 / (1 − |pole|).
        let (sin, cos) = f64::sin_cos(angle);
        let a = array![[cos, sin, 0.0], [-sin, cos, 0.0], [0.0, 0.0, 0.5]] * (1.0 - gap);
        let b = diag(&[3.0 * gap, 3.0 * gap, 1.0]);
        let (norm, at) = hinf_norm(&OutputModel::new(&LinearSystem::new(&a, &b)?, &eye(3))?)?;
        assert!(
            (norm / 3.0 - 1.0).abs() < 1e-9 + 4.0 * f64::EPSILON / gap && (at - angle).abs() < gap,
            "{norm} at {at}"
        );
    }
    // 1 − z⁻⁴ + z⁻⁵/2 has no poles to go by.
    let shift = Array2::from_shape_fn((5, 5), |(i, j)| f64::from(i == j + 1));
    let taps = OutputModel::new(
        &LinearSystem::new(&shift, &eye(5).slice(s![.., ..1]))?,
        &array![[0., 0., 0., -1., 0.5]],
    )?;
    let gain = |w: f64| (1.0 - Complex64::cis(-4.0 * w) + 0.5 * Complex64::cis(-5.0 * w)).norm();
    let on_a_grid = (0..=200_000).map(|k| gain(PI * f64::from(k) / 2e5)).fold(0.0, f64::max);
    assert!((hinf_norm(&taps.with_feedthrough(&eye(1))?)?.0 / on_a_grid - 1.0).abs() < 1e-8);
    Ok(())
}

#[test]
fn a_pole_behind_a_delay_of_a_hundred_steps_is_controllable() -> Result<()> {
    for (n, pole) in [(107, 1.376_865_016_609_833_3), (140, 1.1)] {
        let mut a = Matrix::from_shape_fn((n, n), |(i, j)| f64::from(j == i + 1));
        a[(0, 0)] = pole;
        let b = Matrix::from_shape_fn((n, 1), |(i, _)| f64::from(i == n - 1));
        assert!(is_controllable(&LinearSystem::new(&a, &b)?)?);
    }
    Ok(())
}
