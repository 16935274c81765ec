//! The everyday designs, each against an independent derivation.

use approx::assert_abs_diff_eq;
use lqr_pi::ndarray::{Array1, Array2, Axis, array, concatenate, s};
use lqr_pi::*;

use crate::common::*;

#[test]
fn the_papers_plant_has_the_published_optimum() -> Result<()> {
    let (system, cost, first_gain) = paper();
    let best = dlqr(&system, &cost)?;
    let optimal = average_cost(&system, &cost, best.gain())?;
    assert_abs_diff_eq!(optimal, 15.884714426337, epsilon = 1e-11);
    assert_abs_diff_eq!(
        relative_gap(&system, &cost, &first_gain)?,
        average_cost(&system, &cost, &first_gain)? / optimal - 1.0,
        epsilon = 1e-13
    );
    assert_abs_diff_eq!(
        best.poles()?.sum().re,
        system.closed_loop(best.gain())?.diag().sum(),
        epsilon = 1e-14
    );
    Ok(())
}

#[test]
fn a_discounted_optimum_need_not_stabilize() -> Result<()> {
    let (system, cost) =
        (LinearSystem::new(&diag(&[2.0]), &eye(1))?, Cost::new(&eye(1), &eye(1))?.with_discount(0.01)?);
    let (best, mut p) = (dlqr(&system, &cost)?, 0.0);
    (0..50).for_each(|_| p = 1.0 + 0.04 * p - (0.02 * p) * (0.02 * p) / (1.0 + 0.01 * p));
    assert_close(best.value(), &diag(&[p]), 1e-15);
    assert!(best.poles()?[0].norm() > 1.0 && !system.is_stabilized_by(best.gain())?);
    Ok(())
}

#[test]
fn sampling_a_double_integrator_gives_the_polynomial_forms() -> Result<()> {
    let (a, b, h) = (array![[0.0, 1.0], [0.0, 0.0]], array![[0.0], [1.0]], 3.0_f64);
    let system = LinearSystem::from_continuous_with_noise(&a, &b, &b, h)?;
    let c = system.noise().unwrap();
    assert_close(&c.dot(&c.t()), &array![[h.powi(3) / 3.0, h * h / 2.0], [h * h / 2.0, h]], 1e-14);
    // The position is x + vt + ut²/2.
    let sampled = Cost::from_continuous(&a, &b, &Cost::new(&diag(&[1.0, 0.0]), &diag(&[2.0]))?, h)?;
    let factor = [1.0, 1.0, 0.5];
    let expected = Array2::from_shape_fn((3, 3), |(i, j)| {
        factor[i] * factor[j] * h.powi((i + j + 1) as i32) / (i + j + 1) as f64
    });
    assert_close(&sampled.weight(), &(expected + diag(&[0.0, 0.0, 2.0 * h])), 1e-14);
    Ok(())
}

#[test]
fn a_stiff_plant_samples_without_overflow() -> Result<()> {
    let c = LinearSystem::from_continuous_with_noise(&diag(&[-1e6, -1.0]), &eye(2), &eye(2), 1.0)?
        .noise()
        .unwrap()
        .clone();
    let covariance = c.dot(&c.t());
    assert_abs_diff_eq!(covariance[(0, 0)] * 2e6, 1.0, epsilon = 1e-14);
    assert_abs_diff_eq!(covariance[(1, 1)], -(-2_f64).exp_m1() / 2.0, epsilon = 1e-14);
    Ok(())
}

#[test]
fn fast_sampling_tends_to_the_continuous_regulator() -> Result<()> {
    let best =
        lqrd(&array![[0.0, 1.0], [0.0, 0.0]], &array![[0.0], [1.0]], &Cost::new(&eye(2), &eye(1))?, 1e-6)?;
    assert_close(best.gain(), &array![[1.0, 3_f64.sqrt()]], 2e-6);
    Ok(())
}

#[test]
fn the_finite_horizon_matches_one_least_squares_problem() -> Result<()> {
    let mut random = Random::new(4);
    let stages: Vec<_> = (0..5).map(|_| random.problem(3, 2, 1.2)).collect();
    let terminal = random.weight(3);
    // The total cost, as a quadratic form in [x₀; u₀; …; u₄].
    let (mut state, mut total) = (eye(13).slice_move(s![..3, ..]), Array2::zeros((13, 13)));
    for (k, (system, cost)) in stages.iter().enumerate() {
        let input = eye(13).slice_move(s![3 + 2 * k..5 + 2 * k, ..]);
        total += &congruent(&cost.weight(), &concatenate![Axis(0), state, input]);
        state = system.a().dot(&state) + system.b().dot(&input);
    }
    total += &congruent(&terminal, &state);
    let gains = solve(&total.slice(s![3.., 3..]).to_owned(), &total.slice(s![3.., ..3]).to_owned());
    let plan = time_varying_lqr(&stages, &terminal)?;
    assert_close(&plan.gains()[0], &gains.slice(s![..2, ..]).to_owned(), 1e-12);
    assert_close(
        &plan.values()[0],
        &(&total.slice(s![..3, ..3]) - total.slice(s![..3, 3..]).dot(&gains)),
        1e-12,
    );
    let (system, cost) = (&stages[0].0, stages[0].1.clone().with_discount(0.9)?);
    assert_close(
        &finite_horizon_lqr(system, &cost, &terminal, 300)?.gains()[0],
        dlqr(system, &cost)?.gain(),
        1e-12,
    );
    Ok(())
}

/// One step reaches zero for nothing, so the steps before it may do anything.
#[test]
fn a_gain_that_only_rounding_decides_is_refused() -> Result<()> {
    let (zero, one) = (eye(1) * 0.0, eye(1));
    for a in [0.3, 0.927, 1.7] {
        let (system, free) = (LinearSystem::new(&(&one * a), &(&one * 0.0114))?, Cost::new(&zero, &zero)?);
        assert_refused!(
            finite_horizon_lqr(&system, &free, &one, 3),
            Error::NoUniqueSolution { .. } | Error::IllConditioned { .. }
        );
        assert!(lqrd(&(&one * -a), &one, &free, 0.01).is_err());
    }
    Ok(())
}

#[test]
fn a_cost_that_underflows_grows_back() -> Result<()> {
    let (one, zero) = (eye(1), eye(1) * 0.0);
    let stage = |a: f64| Ok((LinearSystem::new(&(&one * a), &zero)?, Cost::new(&zero, &one)?));
    // From 177 steps on the cost between the two halves is below every f64, and before that it has few digits.
    for steps in [175, 300] {
        let stages: Vec<_> =
            (0..2 * steps).map(|k| stage(if k < steps { 8.1 } else { 0.125 })).collect::<Result<_>>()?;
        let expected = (8.1_f64 / 8.0).powi(2 * steps);
        assert_close(&time_varying_lqr(&stages, &(&one / 3.0))?.values()[0], &(&one * expected / 3.0), 1e-13);
    }
    let faint = LinearSystem::new(&(&one * 2.0), &(&one * 2_f64.powi(-600)))?;
    assert_close(&finite_controllability_gramian(&faint, 600)?, &(&one / 3.0), 1e-15);
    Ok(())
}

#[test]
fn the_kalman_gain_is_the_limit_of_the_filter() -> Result<()> {
    let mut random = Random::new(5);
    let (c, h, v) = (random.matrix(4, 2), random.matrix(2, 4), random.weight(2));
    let system = random.problem(4, 1, 1.1).0.with_noise(&c)?;
    let (mut p, mut gain) = (eye(4), Array2::zeros((4, 2)));
    for _ in 0..500 {
        gain = solve(&(h.dot(&p).dot(&h.t()) + &v), &h.dot(&p)).reversed_axes();
        let updated = congruent(&p, &(eye(4) - gain.dot(&h)).reversed_axes()) + gain.dot(&v).dot(&gain.t());
        p = system.a().dot(&updated).dot(&system.a().t()) + c.dot(&c.t());
    }
    let filter = kalman(&system, &h, &v)?;
    assert_close(filter.covariance(), &p, 1e-12);
    assert_close(filter.filter_gain(), &gain, 1e-12);
    assert_close(filter.predictor_gain(), &system.a().dot(&gain), 1e-12);
    assert_refused!(kalman(&system, &(h * 0.0), &v), Error::NotDetectable { .. });
    Ok(())
}

#[test]
fn gramians_are_their_series() -> Result<()> {
    let mut random = Random::new(6);
    let (system, h) = (random.problem(4, 2, 0.7).0, random.matrix(1, 4));
    let (mut reach, mut sight, mut power) = (Array2::zeros((4, 4)), Array2::zeros((4, 4)), eye(4));
    for _ in 0..100 {
        reach += &congruent(&eye(2), &power.dot(system.b()).reversed_axes());
        sight += &congruent(&eye(1), &h.dot(&power));
        power = power.dot(system.a());
    }
    assert_close(&controllability_gramian(&system)?, &reach, 1e-14);
    assert_close(&observability_gramian(&system, &h)?, &sight, 1e-14);
    assert_refused!(controllability_gramian(&random.problem(3, 1, 1.5).0), Error::NotStable { .. });
    Ok(())
}

#[test]
fn feedforward_settles_at_the_set_point_with_the_least_input() -> Result<()> {
    let mut random = Random::new(7);
    let (system, cost) = random.problem(4, 2, 1.2);
    let best = dlqr(&system, &cost)?;
    for outputs in [1, 2] {
        let (h, set_point) = (random.matrix(outputs, 4), Array1::from_elem(outputs, 3.0));
        let hold = feedforward(&system, &h)?;
        let (mut plant, mut controller) = (system.simulator(0), Controller::new(best.gain())?);
        controller.set_target(&hold.state().dot(&set_point), &hold.input().dot(&set_point))?;
        assert_abs_diff_eq!(
            controller.input(&Array1::zeros(4))?,
            &hold.reference_gain(best.gain())?.dot(&set_point),
            epsilon = 1e-12
        );
        for _ in 0..400 {
            plant.step(controller.input(&plant.state())?)?;
        }
        assert_abs_diff_eq!(h.dot(&plant.state()), set_point, epsilon = 1e-11);
        let steady = h.dot(&solve(&(eye(4) - system.a()), system.b()));
        assert_close(hold.input(), &steady.t().dot(&solve(&steady.dot(&steady.t()), &eye(outputs))), 1e-12);
    }
    let mass = LinearSystem::new(&array![[1.0, 1.0], [0.0, 1.0]], &array![[0.5], [1.0]])?;
    assert_refused!(feedforward(&mass, &array![[0.0, 1.0]]), Error::NoUniqueSolution { .. });
    Ok(())
}

#[test]
fn integral_action_removes_a_constant_disturbance() -> Result<()> {
    let (system, h) =
        (LinearSystem::new(&array![[0.9, 0.2], [0.0, 1.1]], &array![[0.0], [1.0]])?, array![[1.0, 0.0]]);
    let gain = dlqr(&system.with_integrators(&h)?, &Cost::new(&eye(3), &eye(1))?)?.gain().clone();
    let (mut plant, mut sum) = (system.simulator(0), 0.0);
    for _ in 0..300 {
        let x = plant.state().to_owned();
        plant.step(&(0.7 - gain.dot(&array![x[0], x[1], sum])))?;
        sum += x[0] - 2.0;
    }
    assert_abs_diff_eq!(plant.state()[0], 2.0, epsilon = 1e-12);
    Ok(())
}

#[test]
fn a_first_gain_stabilizes_in_any_units() -> Result<()> {
    let mut random = Random::new(8);
    for n in 1..12 {
        let ((system, _), (t, back)) = (random.problem(n, 1 + n % 3, 1.5), random.units(n, 8.0));
        let gain = stabilizing_gain(&LinearSystem::new(&t.dot(system.a()).dot(&back), &t.dot(system.b()))?)?;
        assert!(linalg::spectral_radius(&system.closed_loop(&gain.dot(&t))?)? < 1.0);
    }
    Ok(())
}
