//! The quick paths of the designs, against high precision, and long chains.

use lqr_pi::linalg::{Method, solve_dare, solve_lyapunov_with_report};
use lqr_pi::ndarray::{Array1, Array2, array, s};
use lqr_pi::*;

use crate::common::*;
use crate::reference::{Riccati, exact};

/// Heated at one end, and measured at the other.
fn rod(n: usize) -> [Matrix; 3] {
    let a = Array2::from_shape_fn((n, n), |(i, j)| {
        f64::from(i.abs_diff(j) == 1) - f64::from(i == j) * if i == n - 1 { 1.0 } else { 2.0 }
    });
    [a, eye(n).slice_move(s![.., ..1]), eye(n).slice_move(s![n - 1.., ..])]
}

/// Lightly damped masses on springs, pushed at one end and watched at the other.
fn masses(count: usize) -> [Matrix; 3] {
    let (links, mut a) = (&rod(count)[0], Array2::zeros((2 * count, 2 * count)));
    a.slice_mut(s![..count, count..]).assign(&eye(count));
    a.slice_mut(s![count.., ..count]).assign(links);
    a.slice_mut(s![count.., count..]).assign(&(links * 0.03));
    [a, eye(2 * count).slice_move(s![.., count..=count]), eye(2 * count).slice_move(s![count - 1..count, ..])]
}

#[test]
fn long_chains_stay_on_the_fast_path() -> Result<()> {
    for ([a, b, h], dt) in [(rod(70), 0.1), (masses(12), 0.01), (masses(32), 0.1)] {
        let (system, one) = (LinearSystem::from_continuous(&a, &b, dt)?, eye(1));
        let cost = Cost::new(&h.t().dot(&h), &one)?;
        let best = dlqr(&system, &cost)?;
        assert_eq!(best.report().method(), Method::Doubling);
        let closed_loop = system.a() - system.b().dot(best.gain());
        let stage = cost.q() + best.gain().t().dot(best.gain());
        assert_close(&(congruent(best.value(), &closed_loop) + &stage), best.value(), 1e-13);
        assert_eq!(solve_lyapunov_with_report(system.a(), cost.q())?.report().method(), Method::Smith);
        assert_eq!(lqr(&a, &b, &cost)?.report().method(), Method::Doubling);
        let noisy = system.clone().with_noise(system.b())?;
        assert_eq!(kalman(&noisy, &h, &one)?.report().method(), Method::Doubling);
        assert_eq!(design::continuous::kalman(&a, &b, &h, &one, None)?.report().method(), Method::Doubling);
    }
    Ok(())
}

#[test]
fn sampling_is_right_to_the_last_place_with_and_without_squarings() -> Result<()> {
    let (mut random, mut sampler) = (Random::new(1), Sampler::new(4, 2)?);
    for dt in [1.0 / 1024.0, 0.25, 2.0, 16.0] {
        let mut joint = random.matrix(6, 6) - eye(6);
        joint.slice_mut(s![4.., ..]).fill(0.0);
        let expected = exact(&(&joint * dt)).exponential().rounded();
        let found = sampler.sample(&joint.slice(s![..4, ..4]), &joint.slice(s![..4, 4..]), dt)?;
        assert_close(found.a(), &expected.slice(s![..4, ..4]).to_owned(), 2e-16);
        assert_close(found.b(), &expected.slice(s![..4, 4..]).to_owned(), 2e-16);
    }
    assert_refused!(sampler.sample(&eye(3), &eye(3), 1.0), Error::Shape { .. });
    Ok(())
}

#[test]
fn a_quick_filter_is_that_of_the_unrounded_covariance() -> Result<()> {
    // The noise misses a slow mode, whose variance then comes from the rounding of CCᵀ alone.
    let mut random = Random::new(2);
    for _ in 0..10 {
        let (t, inverse) = random.basis(3);
        let a = t.dot(&diag(&[0.5, -0.3, 1.0 - 1.0 / 4096.0])).dot(&inverse);
        let (c, h) = (t.dot(&array![[0.3], [0.7], [0.0]]), random.matrix(1, 3));
        let found = kalman(&LinearSystem::new(&a, &c)?.with_noise(&c)?, &h, &eye(1))?;
        let mut dual =
            Riccati::new([&a.t().to_owned(), &h.t().to_owned(), &eye(3), &eye(1), &Array2::zeros((3, 1))]);
        dual.q = &exact(&c) * &exact(&c).t();
        assert_close(found.covariance(), &dual.solve().unwrap().0.rounded(), 1e-14);
    }
    Ok(())
}

#[test]
fn a_tracking_solver_follows_each_change_as_a_plan_from_scratch_does() -> Result<()> {
    let mut random = Random::new(3);
    let (mut system, cost) = random.problem(3, 2, 1.1);
    let (zero, idle) = (Array1::zeros(3), Array1::zeros(2));
    let mut solver =
        TrackingSolver::new(&vec![Waypoint::new(&system, &cost, &zero, &idle)?; 12], &eye(3), &zero)?;
    for round in 0..4 {
        let references = random.matrix(13, 3);
        if round == 2 {
            system = random.problem(3, 2, 0.9).0;
            (0..12).try_for_each(|k| solver.set_system(k, &system))?;
        }
        (0..12).try_for_each(|k| solver.set_reference(k, &references.row(k), &idle))?;
        solver.set_goal(&references.row(12))?;
        let plan = solver.solve()?;
        // A constant state carries the reference in a plain time-varying problem.
        let stage = |k: usize| {
            let (mut a, mut b, mut q, mut cross) =
                (eye(4), Array2::zeros((4, 2)), Array2::zeros((4, 4)), Array2::zeros((4, 2)));
            a.slice_mut(s![..3, ..3]).assign(system.a());
            a.slice_mut(s![..3, 3]).assign(&(system.a().dot(&references.row(k)) - references.row(k + 1)));
            b.slice_mut(s![..3, ..]).assign(system.b());
            q.slice_mut(s![..3, ..3]).assign(cost.q());
            cross.slice_mut(s![..3, ..]).assign(&cost.weight().slice(s![..3, 3..]));
            Ok((
                LinearSystem::new(&a, &b)?,
                Cost::new(&q, cost.r())?.with_cross(&cross)?.with_discount(cost.discount())?,
            ))
        };
        let whole =
            time_varying_lqr(&(0..12).map(stage).collect::<Result<Vec<_>>>()?, &diag(&[1.0, 1.0, 1.0, 0.0]))?;
        for (k, gain) in whole.gains().iter().enumerate() {
            assert_close(&plan.gains()[k], &gain.slice(s![.., ..3]).to_owned(), 1e-14);
            assert!((&plan.feedforwards()[k] + &gain.column(3)).abs().sum() < 1e-12);
        }
    }
    assert_refused!(solver.set_reference(12, &zero, &idle), Error::TooLarge { .. });
    Ok(())
}

#[test]
fn indefinite_weights_that_cancel_on_the_circle_are_named() {
    // Behind two delays, this weight gives a sinusoid the cost 2 (1 − cos ω), which is zero at ω = 0.
    let (a, b) = (array![[0.0, 0.0], [1.0, 0.0]], array![[1.0], [0.0]]);
    for q in [array![[2.0, -1.0], [-1.0, 0.0]], array![[3.0, 1.0], [1.0, -1.0]]] {
        assert_refused!(solve_dare(&a, &b, &q, &array![[0.0]]), Error::UnitCircleMode { .. });
    }
}

#[test]
fn a_large_gramian_is_that_of_the_unrounded_input_matrix() -> Result<()> {
    // The input misses a slow mode, which would take the rounding of BBᵀ ten thousand times.
    let mut random = Random::new(4);
    let normal = random.matrix(16, 1);
    let slow = normal.dot(&normal.t()) / norm(&normal).powi(2);
    let (a, b) = (eye(16) * 0.5 + &slow * 0.49995, (eye(16) - &slow).dot(&random.matrix(16, 16)));
    let expected = crate::reference::lyapunov(&exact(&a).t(), &(&exact(&b) * &exact(&b).t())).unwrap();
    assert_close(&controllability_gramian(&LinearSystem::new(&a, &b)?)?, &expected.rounded(), 1e-15);
    Ok(())
}
