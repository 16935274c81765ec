//! The continuous-time solvers and designs.

use lqr_pi::linalg::{
    solve_care, solve_care_with_report, solve_continuous_lyapunov_with_report, solve_sylvester,
    solve_sylvester_with_report,
};
use lqr_pi::ndarray::{Array2, Axis, array, concatenate};
use lqr_pi::*;

use crate::common::*;
use crate::draws::{Drawn, draw};
use crate::reference::{Precise, exact};
use crate::sweep::*;

/// AX + XB = C as one linear system.
pub fn sylvester(a: &Precise, b: &Precise, c: &Precise) -> Option<Precise> {
    Some(
        (&a.beside_identity(b.size(), true) + &b.t().beside_identity(a.size(), false))
            .solve(&c.reshaped(1))?
            .reshaped(b.size()),
    )
}

#[test]
fn riccati_solutions_are_fixed_points_of_kleinmans_iteration() {
    sweep(200, 120, |random| {
        let Drawn { a, b, q, r, .. } = draw(random, false, false);
        let found = match solve_care_with_report(&a, &b, &q, &r, None) {
            Ok(found) => found,
            Err(error) => {
                let expected = match error {
                    _ if norm(&r) == 0.0 => matches!(error, Error::Invalid { .. }),
                    Error::NotStabilizable { .. } => !continuous::is_stabilizable(&a, &b).unwrap(),
                    Error::ImaginaryAxisMode { .. } => !is_positive(&q, -1e-12 * norm(&q)),
                    _ => false,
                };
                assert!(expected, "{error}");
                return refusal(error, false);
            }
        };
        let (a, b, q, r) = (exact(&a), exact(&b), exact(&q), exact(&r));
        let (mut gain, mut value) = (exact(found.gain()), exact(found.value()));
        for _ in 0..3 {
            let loop_back = &(&b * &gain) - &a;
            value = sylvester(&loop_back.t(), &loop_back, &(&q + &(&gain.t() * &(&r * &gain)))).unwrap();
            gain = r.solve(&(&b.t() * &value)).unwrap();
        }
        // By Lyapunov's theorem, the loop is stable if this is positive definite.
        let loop_back = &(&b * &gain) - &a;
        assert!(sylvester(&loop_back.t(), &loop_back, &exact(&eye(a.size()))).unwrap().is_definite());
        assert_right(found.value(), &value.rounded(), (2.0 * found.report().error_estimate()).min(1e-14));
        assert_right(found.gain(), &gain.rounded(), 1e-11);
        checked(found.report().method())
    });
}

#[test]
fn lyapunov_and_sylvester_solutions_are_right() {
    sweep_with(300, 240, &[754, 1095, 1183, 1357], |random| {
        let stable = random.below(2) == 0;
        let (Drawn { a, q, .. }, b) = (draw(random, false, stable), draw(random, false, stable).a);
        let (c, symmetric) = (random.matrix(a.nrows(), b.nrows()), random.below(2) == 0);
        let (found, expected) = if symmetric {
            let found = solve_continuous_lyapunov_with_report(&a, &q)
                .map(|found| (found.value().clone(), *found.report()));
            (found, sylvester(&exact(&a).t(), &exact(&a), &exact(&-&q)))
        } else {
            let found =
                solve_sylvester_with_report(&a, &b, &c).map(|found| (found.value().clone(), *found.report()));
            (found, sylvester(&exact(&a), &exact(&b), &exact(&c)))
        };
        match (found, expected) {
            (Ok((x, report)), Some(expected)) => {
                assert_right(&x, &expected.rounded(), 1e-14);
                checked(report.method())
            }
            (Err(Error::NoUniqueSolution { .. }), None) => skipped("no unique solution"),
            (found, expected) => {
                panic!("{found:?}, though the reference has one: {}\n{a}\n{b}", expected.is_some())
            }
        }
    });
}

#[test]
fn planted_solutions_come_back_at_larger_sizes() -> Result<()> {
    for n in [5, 13, 50, 90] {
        let mut random = Random::new(n as u64);
        let (stable, b, root) =
            (random.eighths(n, n) - eye(n) * n as f64, random.eighths(n, 3), random.eighths(n, n));
        let (p, k, r) = (root.dot(&root.t()) + eye(n), random.eighths(3, n), diag(&[2.0, -1.0, 4.0]));
        let cross = (r.dot(&k) - b.t().dot(&p)).reversed_axes();
        let a = &stable + b.dot(&k);
        let q = congruent(&r, &k) - a.t().dot(&p) - p.dot(&a);
        let found = solve_care_with_report(&a, &b, &q, &r, Some(&cross))?;
        assert_close(found.value(), &p, 1e-15);
        assert_close(found.gain(), &k, 1e-12);
        for (other, x) in [(random.eighths(7, 7), random.eighths(n, 7)), (stable.t().to_owned(), p)] {
            assert_close(&solve_sylvester(&stable, &other, &(stable.dot(&x) + x.dot(&other)))?, &x, 1e-15);
        }
    }
    Ok(())
}

#[test]
fn refusals_speak_of_the_imaginary_axis() -> Result<()> {
    let (mass, push, one) = (array![[0.0, 1.0], [0.0, 0.0]], array![[0.0], [1.0]], eye(1));
    assert!(
        solve_care(&mass, &push, &diag(&[0.0, 1.0]), &one)
            .unwrap_err()
            .to_string()
            .contains("imaginary axis")
    );
    assert_refused!(
        solve_care(&-&one, &array![[1.0, 2.0]], &one, &diag(&[1.0, -1.0])),
        Error::ImaginaryAxisMode { .. }
    );
    assert_refused!(solve_care(&eye(2), &array![[1.0], [1.0]], &eye(2), &one), Error::NotStabilizable { .. });
    assert_refused!(continuous::controllability_gramian(&mass, &push), Error::NotHurwitz { .. });
    assert_refused!(continuous::observability_gramian(&one, &one), Error::NotHurwitz { .. });
    assert_refused!(continuous::kalman(&mass, &push, &push.t(), &one, None), Error::NotDetectable { .. });
    assert_refused!(lqr(&one, &one, &Cost::new(&one, &one)?.with_discount(0.9)?), Error::OutOfRange { .. });
    // A pole at −2 is stable here, and one at 0.5 is not.
    assert!(
        continuous::is_stabilizable(&diag(&[-2.0, 1.0]), &push)?
            && !continuous::is_stabilizable(&diag(&[0.5, 1.0]), &push)?
    );
    Ok(())
}

#[test]
fn correlated_noise_is_independent_noise_on_another_plant() -> Result<()> {
    let mut random = Random::new(4);
    let (a, c, h, e) = (random.matrix(3, 3), random.matrix(3, 2), random.matrix(1, 3), random.matrix(1, 2));
    // Taking S V⁻¹ y out of the state leaves noises that are independent.
    let total = e.dot(&e.t()) + 0.5;
    let known = c.dot(&e.t()) / total[(0, 0)];
    let (other, noise) =
        (&a - known.dot(&h), concatenate![Axis(1), &c - known.dot(&e), &known * 0.5_f64.sqrt()]);
    let found = continuous::kalman(&a, &c, &h, &array![[0.5]], Some(&e))?;
    assert_close(
        found.gain(),
        &(continuous::kalman(&other, &noise, &h, &total, None)?.gain() + &known),
        1e-13,
    );
    let system = |a: &Matrix, c: &Matrix| LinearSystem::new(a, &eye(3))?.with_noise(c);
    let found = kalman_correlated(
        &OutputModel::new(&system(&a, &c)?, &h)?.with_shared_noise(&e)?.with_sensor_noise(&array![[0.5]])?,
    )?;
    assert_close(
        found.predictor_gain(),
        &(kalman(&system(&other, &noise)?, &h, &total)?.predictor_gain() + &known),
        1e-13,
    );
    Ok(())
}

#[test]
fn gramian_factors_keep_their_small_singular_values() -> Result<()> {
    // These Gramians are Cauchy matrices, whose determinants have a closed form. Their condition is above 10¹⁶.
    let (n, ones) = (14, Array2::ones((14, 1)));
    let log_det = |factor: Matrix| 2.0 * factor.diag().mapv(f64::ln).sum();
    let cauchy = |x: &[f64], entry: fn(f64, f64) -> f64| -> f64 {
        let pairs = || x.iter().flat_map(|&first| x.iter().map(move |&second| (first, second)));
        pairs()
            .map(|(first, second)| {
                entry(first, second).ln() + if first == second { 0.0 } else { (first - second).abs().ln() }
            })
            .sum()
    };
    let rates: Vec<f64> = (1..=n).map(f64::from).collect();
    let found = log_det(continuous::controllability_factor(&-diag(&rates), &ones)?);
    assert!((found - cauchy(&rates, |x, y| (x + y).recip())).abs() < 1e-5);
    let poles: Vec<f64> = rates.iter().map(|rate| rate / 16.0).collect();
    let found = log_det(observability_factor(&LinearSystem::new(&diag(&poles), &ones)?, &ones.t())?);
    assert!((found - cauchy(&poles, |x, y| (1.0 - x * y).recip())).abs() < 1e-4);
    Ok(())
}

#[test]
fn finite_gramians_are_their_sums() -> Result<()> {
    let system = Random::new(2).problem(4, 2, 1.2).0;
    let (a, b) = (system.a(), system.b());
    for steps in [1, 2, 7, 12] {
        let sum = (1..steps).fold(b.dot(&b.t()), |sum, _| a.dot(&sum).dot(&a.t()) + b.dot(&b.t()));
        assert_close(&finite_controllability_gramian(&system, steps)?, &sum, 1e-14);
        assert_close(
            &finite_observability_gramian(&LinearSystem::new(&a.t(), b)?, &b.t(), steps)?,
            &sum,
            1e-14,
        );
    }
    assert_refused!(finite_controllability_gramian(&system, usize::MAX), Error::Overflow { .. });
    Ok(())
}

#[test]
fn a_large_stiff_structure_matches_its_closed_form() -> Result<()> {
    // Undamped modes ẍ = −ω²x + u, from 1 to 5,000 rad/s.
    let modes = 30;
    let (mut a, mut b) = (Matrix::zeros((2 * modes, 2 * modes)), Matrix::zeros((2 * modes, modes)));
    let mut expected = a.clone();
    for mode in 0..modes {
        let (i, stiffness) = (2 * mode, 1.8_f64.powi(mode as i32));
        (a[(i, i + 1)], a[(i + 1, i)], b[(i + 1, mode)]) = (1.0, -stiffness, 1.0);
        let cross = (stiffness + stiffness.hypot(1.0)).recip();
        let speed = (1.0 + 2.0 * cross).sqrt();
        (expected[(i, i)], expected[(i + 1, i + 1)]) = (speed * (stiffness + cross), speed);
        (expected[(i, i + 1)], expected[(i + 1, i)]) = (cross, cross);
    }
    assert_close(&solve_care(&a, &b, &eye(2 * modes), &eye(modes))?, &expected, 1e-14);
    Ok(())
}
