//! The Lyapunov solver against exact solutions.

use lqr_pi::Error;
use lqr_pi::linalg::{Method, kron, solve_lyapunov, solve_lyapunov_with_report, unvec, vec};
use lqr_pi::ndarray::{Array2, Axis, array};
use proptest::prelude::proptest;

use crate::common::*;

/// Checks the answer against an exact P, and that the error estimate is honest.
#[track_caller]
fn solves(a: &Matrix, q: &Matrix, exact: &Matrix, tolerance: f64) -> Method {
    let solution = solve_lyapunov_with_report(a, q).unwrap();
    assert_close(solution.value(), exact, tolerance);
    assert_eq!(solution.value(), solution.value().t());
    assert!(
        error(solution.value(), exact) <= solution.report().error_estimate() + f64::EPSILON,
        "{}",
        solution.report()
    );
    solution.report().method()
}

/// The Q for which P is the solution. It is exact where the entries have few bits.
fn planted(a: &Matrix, p: &Matrix) -> Matrix {
    p - congruent(p, a)
}

proptest! {
    #![proptest_config(seeded(64))]

    #[test]
    fn agrees_with_the_kronecker_system(seed: u64, n in 1..6_usize, radius in 0.1..3.0) {
        let mut random = Random::new(seed);
        let (a, q) = (random.with_radius(n, radius), random.weight(n) - eye(n));
        let packed = solve(&(eye(n * n) - kron(&a.t(), &a.t())?), &vec(&q)?.insert_axis(Axis(1)));
        assert_close(&solve_lyapunov(&a, &q)?, &unvec(&packed.column(0), n, n)?, 1e-10);
    }

    #[test]
    fn units_change_the_answer_only_as_they_should(seed: u64, n in 1..7_usize, factor in -100..100) {
        let mut random = Random::new(seed);
        let (a, q, (t, back), factor) = (random.with_radius(n, 0.9), random.weight(n), random.units(n, 9.0), 10_f64.powi(factor));
        let moved = solve_lyapunov(&t.dot(&a).dot(&back), &(congruent(&q, &back) * factor))?;
        assert_close(&(congruent(&moved, &t) / factor), &solve_lyapunov(&a, &q)?, 1e-13);
    }

    #[test]
    fn hidden_singular_equations_are_refused(seed: u64, kind in 0..4_usize, consistent: bool) {
        let mut a = diag(&[0.0, 0.0, 0.25, -0.75]);
        let blocks = [diag(&[1.0, 0.5]), diag(&[2.0, 0.5]), array![[1.0, 1.0], [0.0, 1.0]], array![[0.0, -1.0], [1.0, 1.5]]];
        a.slice_mut(lqr_pi::ndarray::s![..2, ..2]).assign(&blocks[kind]);
        let (t, back) = Random::new(seed).basis(4);
        let a = t.dot(&a).dot(&back);
        assert_refused!(solve_lyapunov(&a, &if consistent { planted(&a, &eye(4)) } else { eye(4) }), Error::NoUniqueSolution { .. });
    }
}

#[test]
fn planted_solutions_come_back_at_every_size() {
    let mut random = Random::new(1);
    for n in [1, 2, 4, 5, 12, 31, 32, 50, 130] {
        let (a, half) = ((random.with_radius(n, 0.9) * 1024.0).round() / 1024.0, random.eighths(n, n));
        let p = half.dot(&half.t()) + eye(n);
        assert_eq!(solves(&a, &planted(&a, &p), &p, 1e-14), Method::Smith);
        let unstable = &a * 4.0;
        assert_eq!(solves(&unstable, &planted(&unstable, &p), &p, 1e-15), Method::BartelsStewart);
    }
}

/// Large sums take another route while they are positive definite.
#[test]
fn large_definite_and_semidefinite_weights_are_solved() {
    let mut random = Random::new(2);
    for n in [71, 72, 150] {
        let shift = Array2::from_shape_fn((n, n), |(i, j)| f64::from(j == (i + 1) % n));
        // ‖A‖ is below 0.9 and P is near a multiple of I, so Q is definite.
        let a = &shift * 0.75 + (random.with_radius(n, 0.05) * 4096.0).round() / 4096.0;
        let half = random.eighths(n, n);
        let p = &half + &half.t() + eye(n) * 512.0;
        assert!(is_positive(&planted(&a, &p), 0.0));
        assert_eq!(solves(&a, &planted(&a, &p), &p, 1e-14), Method::Smith);

        // With a weight on the first state of a ring, each state costs ¼ of the one that it feeds.
        let first = Array2::from_shape_fn((n, n), |at| f64::from(at == (0, 0)));
        let costs: Vec<f64> = (0..n).map(|i| 0.25_f64.powi(i as i32)).collect();
        solves(&(shift * 0.5), &first, &diag(&costs), 1e-15);
    }
}

#[test]
fn poles_near_the_circle_keep_all_digits() {
    for (bits, sign) in [(10, 1.0), (20, -1.0), (40, 1.0), (44, -1.0)] {
        let gap = 0.5_f64.powi(bits);
        solves(&array![[sign * (1.0 - gap)]], &array![[1.0]], &array![[1.0 / (gap * (2.0 - gap))]], 1e-15);
    }
}

#[test]
fn a_chain_whose_powers_grow_hugely_is_solved() {
    let a = Array2::from_shape_fn((10, 10), |(i, j)| if j == i + 1 { 1024.0 } else { 0.0 });
    let sums: Vec<f64> = (1..=10).map(|k| (0..k).map(|power| 1024_f64.powi(2 * power)).sum()).collect();
    solves(&a, &eye(10), &diag(&sums), 1e-15);
}

/// Like DTLEX 4.2 (Kressner, Mehrmann and Penzl, 1999), in a basis that keeps the data exact. The
/// condition number passes 10¹⁶, so the noise of the residual shows, and the estimate must own it.
#[test]
fn a_long_jordan_block_in_a_skewed_basis_is_solved_honestly() {
    for seed in 0..8 {
        let (t, back) = Random::new(seed).basis(9);
        let block = Array2::from_shape_fn((9, 9), |(i, j)| f64::from(j == i + 1) - 0.875 * f64::from(i == j));
        // In its own basis the series has terms of one sign in each entry, so it sums accurately.
        let (mut own, mut term) = (eye(9), eye(9));
        for _ in 0..1500 {
            term = congruent(&term, &block);
            own += &term;
        }
        let solution =
            solve_lyapunov_with_report(&t.dot(&block).dot(&back), &congruent(&eye(9), &back)).unwrap();
        let found = error(solution.value(), &congruent(&own, &back));
        assert!(
            found <= solution.report().error_estimate() + 5e-15 && found < 1e-10,
            "{found:e}: {}",
            solution.report()
        );
    }
}

#[test]
fn a_zero_weight_gives_zero() {
    assert_eq!(solve_lyapunov(&diag(&[0.5, 3.0]), &diag(&[0.0, 0.0])).unwrap(), diag(&[0.0, 0.0]));
}

/// The weight sees only a mode at zero, so P = Q, and only the rounding of Q is sensitive.
#[test]
fn a_weight_on_one_mode_of_a_skewed_plant_is_solved() {
    for seed in 0..16 {
        let (a, t, back) = skewed_plant(seed);
        let q = congruent(&diag(&[1.0, 0.0, 0.0, 0.0]), &back);
        // The sensitivity to one rounding of Q's diagonal, from the closed form in the plant's own basis.
        let mut moved = congruent(&(Array2::from_diag(&q.diag()) * (f64::EPSILON / 2.0)), &t);
        moved.indexed_iter_mut().for_each(|((i, j), x)| *x /= 1.0 - SKEWED_POLES[i] * SKEWED_POLES[j]);
        solves(&a, &q, &q, norm(&congruent(&moved, &back)) / norm(&q));
    }
}
