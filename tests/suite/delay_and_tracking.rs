//! Delay and tracking.

use lqr_pi::ndarray::{Array1, Array2, array, s};
use lqr_pi::*;

use crate::common::*;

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
fn a_pole_behind_a_delay_of_a_hundred_steps_is_controllable() -> Result<()> {
    for (n, pole) in [(107, 1.376_865_016_609_833_3), (140, 1.1)] {
        let mut a = Matrix::from_shape_fn((n, n), |(i, j)| f64::from(j == i + 1));
        a[(0, 0)] = pole;
        let b = Matrix::from_shape_fn((n, 1), |(i, _)| f64::from(i == n - 1));
        assert!(is_controllable(&LinearSystem::new(&a, &b)?)?);
    }
    Ok(())
}
