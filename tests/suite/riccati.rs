//! The Riccati solver against closed forms. DAREX is the benchmark of Abels and Benner (1999).

use lqr_pi::linalg::{
    Method, RiccatiSolver, solve_dare, solve_dare_cross, solve_dare_with_report, spectral_radius,
};
use lqr_pi::ndarray::{Array2, array, s};
use lqr_pi::{Cost, Error, LinearSystem, dlqr};
use proptest::prelude::proptest;

use crate::common::*;
use crate::reference::Riccati;

/// Checks the answer against a P that is right to a few roundings, and that the estimate is honest.
#[track_caller]
fn solves([a, b, q, r]: [&Matrix; 4], cross: Option<&Matrix>, exact: &Matrix) -> Method {
    let solution = solve_dare_with_report(a, b, q, r, cross.map(|n| &**n)).unwrap();
    assert_close(solution.value(), exact, 2e-15);
    assert_eq!(solution.value(), solution.value().t());
    assert!(spectral_radius(&(a - b.dot(solution.gain()))).unwrap() < 1.0);
    assert!(
        error(solution.value(), exact) <= solution.report().error_estimate() + 2.0 * f64::EPSILON,
        "{}",
        solution.report()
    );
    solution.report().method()
}

/// The stabilizing root of b²p² + (r(1 − a²) − qb²) p − qr = 0, without cancellation.
fn scalar(a: f64, b: f64, q: f64, r: f64) -> f64 {
    let middle = r * (1.0 - a) * (1.0 + a) - q * b * b;
    let root = if q < 0.0 {
        (middle * middle + 4.0 * q * r * b * b).sqrt()
    } else {
        middle.hypot(2.0 * b * q.sqrt() * r.sqrt())
    };
    if middle > 0.0 { 2.0 * q * r / (middle + root) } else { (root - middle) / (2.0 * b * b) }
}

#[test]
fn scalar_extremes_match_the_quadratic_formula() {
    let cases = [
        ("plain", [0.5, 1.0, 1.0, 1.0]),
        ("singular A", [0.0, 1.0, 1.0, 1.0]),
        ("zero R", [2.0, 1.0, 1.0, 0.0]),
        ("undetectable", [2.0, 1.0, 0.0, 1.0]),
        ("cheap control", [1.5, 1.0, 1.0, 1e-18]),
        ("expensive control", [1.0, 1.0, 1.0, 1e18]),
        ("fast sampling", [1.0 + 1e-9, 1e-9, 1.0, 1.0]),
        ("barely reachable", [1.25, 1e-12, 1.0, 1.0]),
        ("tiny weights", [1.1, 1.0, 1e-140, 1e-140]),
        ("huge weights", [1.1, 1.0, 1e300, 1e300]),
        ("weights 200 decades apart", [2.0, 1.0, 1e-100, 1e100]),
        ("the other way", [2.0, 1.0, 1e100, 1e-100]),
        ("a huge pole", [1e10, 1.0, 1.0, 1.0]),
        ("negative Q", [0.5, 1.0, -0.125, 1.0]),
    ];
    for (name, [a, b, q, r]) in cases {
        println!("{name}");
        solves([a, b, q, r].map(|x| array![[x]]).each_ref(), None, &array![[scalar(a, b, q, r)]]);
    }
}

#[test]
fn darex_closed_forms_are_met() {
    let last = array![[0.0], [1.0]];
    // 1.1: no input weight.
    solves(
        [&array![[2.0, -1.0], [1.0, 0.0]], &array![[1.0], [0.0]], &diag(&[0.0, 1.0]), &diag(&[0.0])],
        None,
        &eye(2),
    );
    // 1.3: nilpotent A.
    let exact = array![[1.0, 2.0], [2.0, 2.0 + 5_f64.sqrt()]];
    solves([&array![[0.0, 1.0], [0.0, 0.0]], &last, &array![[1.0, 2.0], [2.0, 4.0]], &eye(1)], None, &exact);
    // 2.1: neither controllable nor observable, with poles that near the circle as R grows.
    for r in [1.0, 1e6, 1e14] {
        let q = array![[9.0, 6.0], [6.0, 4.0]];
        solves(
            [&array![[4.0, 3.0], [-4.5, -3.5]], &array![[1.0], [-1.0]], &q, &diag(&[r])],
            None,
            &(&q * scalar(1.0, 1.0, 1.0, r)),
        );
    }
    // 2.3: a badly scaled P.
    solves([&array![[0.0, 1e12], [0.0, 0.0]], &last, &eye(2), &eye(1)], None, &diag(&[1.0, 1.0 + 1e24]));
    // 2.5: a slow process behind a delay.
    let mut a = Array2::from_shape_fn((4, 4), |(i, j)| f64::from(i == j + 1));
    a[(0, 0)] = 1.0 - 1e-11;
    let exact = diag(&[scalar(a[(0, 0)], 1e-11, 1.0, 0.25), 1.0, 1.0, 1.0]);
    solves(
        [&a, &array![[1e-11], [0.0], [0.0], [0.0]], &diag(&[0.0, 0.0, 0.0, 1.0]), &diag(&[0.25])],
        None,
        &exact,
    );
    // 4.1: a chain of delays.
    let (chain, counts) = (
        Array2::from_shape_fn((40, 40), |(i, j)| f64::from(j == i + 1)),
        (1..=40).map(f64::from).collect::<Vec<_>>(),
    );
    solves([&chain, &eye(40).slice_move(s![.., 39..]), &eye(40), &eye(1)], None, &diag(&counts));
}

#[test]
fn an_indefinite_r_gives_the_saddle_point() {
    // Two inputs of weights 1 and −4 act as one of weight 4/3.
    solves(
        [&eye(1), &array![[1.0, 1.0]], &eye(1), &diag(&[1.0, -4.0])],
        None,
        &array![[scalar(1.0, 1.0, 1.0, 4.0 / 3.0)]],
    );
}

#[test]
fn a_weight_whose_determinant_overflows_still_gives_the_gain() {
    // The input is too dear to matter, so P = 4/3 and K = R⁻¹ · 2/3.
    let swap = array![[0.0, 1.0], [1.0, 0.0]];
    let found = solve_dare_with_report(&(eye(2) * 0.5), &eye(2), &eye(2), &(&swap * 1e160), None).unwrap();
    assert!(norm(&(found.gain() * 1.5e160 - swap)) < 1e-11);
}

#[test]
fn extended_precision_takes_over_where_doubling_cannot_be_trusted() {
    // A pole at 1 − 2⁻⁴⁴ that no input reaches is too slow for a proof of stability in working precision.
    let gap = 0.5_f64.powi(44);
    let exact = diag(&[1.0, 1.0 / (gap * (2.0 - gap))]);
    assert_eq!(
        solves([&diag(&[2.0, 1.0 - gap]), &array![[1.0], [0.0]], &eye(2), &diag(&[0.0])], None, &exact),
        Method::ExtendedPrecision
    );
}

/// Any P, K, stable loop and R define an equation that P solves. With few bits, all of it is exact.
#[test]
fn planted_solutions_come_back_with_indefinite_and_singular_weights() {
    let mut random = Random::new(2);
    let small = (1..=13).flat_map(|n| [(n, 1), (n, 14 - n)]);
    for (n, m) in
        [(1, 1), (2, 3), (4, 1), (5, 2), (12, 3), (33, 4), (70, 9), (90, 70), (2, 2)].into_iter().chain(small)
    {
        let closed_loop = (random.with_radius(n, 0.8) * 256.0).round() / 256.0;
        let (b, gain, half) = (
            random.eighths(n, m) + eye(n.max(m)).slice(s![..n, ..m]),
            random.eighths(m, n) / 8.0,
            random.eighths(n, n),
        );
        let a = &closed_loop + b.dot(&gain);
        let definite = half.dot(&half.t()) + eye(n);
        for (p, r) in [
            (definite.clone(), eye(m)),
            (definite, eye(m) * f64::from(m > n)),
            (&half + &half.t() - eye(n) / 16.0, -eye(m) * 64.0),
        ] {
            let curvature = congruent(&p, &b) + &r;
            let cross = (curvature.dot(&gain) - b.t().dot(&p).dot(&a)).reversed_axes();
            let q = &p - congruent(&p, &a) + congruent(&curvature, &gain);
            solves([&a, &b, &q, &r], Some(&cross), &p);
        }
    }
}

#[test]
fn each_missing_solution_is_refused_with_its_cause() {
    let (integrators, push) = (array![[1.0, 1.0], [0.0, 1.0]], array![[0.0], [1.0]]);
    let Err(unreachable) =
        solve_dare(&diag(&[0.5, 0.5, 1.2]), &array![[1.0], [2.0], [0.0]], &eye(3), &eye(1))
    else {
        panic!()
    };
    assert_eq!(
        unreachable.to_string(),
        "(A, B) is not stabilizable: no input reaches the mode at 1.2, which lies mostly in state 2"
    );
    assert_refused!(
        solve_dare(&integrators, &push, &diag(&[0.0, 1.0]), &eye(1)),
        Error::UnitCircleMode { .. }
    );
    assert_refused!(
        solve_dare(&eye(1), &array![[1.0, 1.0]], &eye(1), &diag(&[1.0, -0.875])),
        Error::UnitCircleMode { .. }
    );
    assert_refused!(
        solve_dare(&integrators, &array![[0.0, 0.0], [1.0, 1.0]], &eye(2), &diag(&[0.0, 0.0])),
        Error::NoUniqueSolution { .. }
    );
    // P = 0, so that R + BᵀPB only becomes singular in the limit.
    assert_refused!(
        solve_dare(&diag(&[0.5]), &eye(1), &diag(&[0.0]), &diag(&[0.0])),
        Error::NoUniqueSolution { .. }
    );
    assert_refused!(
        solve_dare(&diag(&[1e5]), &eye(1), &diag(&[1e300]), &diag(&[1e300])),
        Error::Overflow { .. }
    );
}

fn marginal_block(kind: usize) -> Matrix {
    [diag(&[1.0, 0.5]), diag(&[-1.0, 0.5]), array![[1.0, 1.0], [0.0, 1.0]], array![[0.0, -1.0], [1.0, 1.5]]]
        [kind]
        .clone()
}

proptest! {
    #![proptest_config(seeded(96))]

    #[test]
    fn units_and_bases_change_the_answer_only_as_they_should(seed: u64, n in 1..7_usize, m in 1..4_usize, factor in -60..60, by_units: bool) {
        let mut random = Random::new(seed);
        let (system, cost) = random.problem(n, m, 1.2);
        let ((t, t_back), (s, s_back)) = if by_units { (random.units(n, 8.0), random.units(m, 8.0)) } else { (random.basis(n), random.basis(m)) };
        let factor = 10_f64.powi(factor);
        let moved_system = LinearSystem::new(&t.dot(system.a()).dot(&t_back), &t.dot(system.b()).dot(&s_back))?;
        let moved_cost = Cost::new(&(congruent(cost.q(), &t_back) * factor), &(congruent(cost.r(), &s_back) * factor))?
            .with_cross(&(t_back.t().dot(cost.cross().unwrap()).dot(&s_back) * factor))?;
        let (plain, moved) = (dlqr(&system, &cost)?, dlqr(&moved_system, &moved_cost)?);
        assert_close(&(congruent(moved.value(), &t) / factor), plain.value(), 1e-10);
        assert_close(moved.gain(), &s.dot(plain.gain()).dot(&t_back), 1e-10);
    }

    #[test]
    fn a_planted_unreachable_mode_is_always_refused(seed: u64, n in 3..9_usize, kind in 0..4_usize, unstable: bool, rounded: bool) {
        let mut random = Random::new(seed);
        let (mut a, mut b) = (random.eighths(n, n) / 2.0, random.eighths(n, 1) + 2.0);
        a.slice_mut(s![..2, ..]).fill(0.0);
        b.slice_mut(s![..2, ..]).fill(0.0);
        a.slice_mut(s![..2, ..2]).assign(&(marginal_block(kind) * if unstable { 1.25 } else { 1.0 }));
        let (basis, units) = (random.basis(n), random.units(n, if rounded { 3.0 } else { 1e-300 }));
        let t = units.0.dot(&basis.0);
        let (a, b) = (t.dot(&a).dot(&basis.1).dot(&units.1), t.dot(&b));
        assert_refused!(solve_dare(&a, &b, &congruent(&eye(n), &units.1), &eye(1)), Error::NotStabilizable { .. });
    }

    #[test]
    fn a_planted_unseen_mode_on_the_circle_is_always_refused(seed: u64, n in 3..7_usize, kind in 0..4_usize) {
        let mut random = Random::new(seed);
        let (mut a, mut q) = (random.eighths(n, n) / 2.0, eye(n));
        a.slice_mut(s![.., ..2]).fill(0.0);
        q.slice_mut(s![.., ..2]).fill(0.0);
        a.slice_mut(s![..2, ..2]).assign(&marginal_block(kind));
        let (t, back) = random.basis(n);
        assert_refused!(solve_dare(&t.dot(&a).dot(&back), &t, &congruent(&q, &back), &eye(n)), Error::UnitCircleMode { .. });
    }
}

/// A chain of lags that ends in an integrator, sampled fast. Equal weights leave the diagonal of P far apart.
#[test]
fn slow_plants_with_uneven_values_need_one_correction_on_the_fast_path() {
    for n in [2, 3, 5, 7, 9, 12] {
        let rate = |i: usize| if i == n - 1 { 0.0 } else { 0.5 * 0.5_f64.powi(i as i32) };
        let a = eye(n)
            + Array2::from_shape_fn((n, n), |(i, j)| {
                1e-4_f64.max(rate(i)) * f64::from(i == j + 1) - rate(i) * f64::from(i == j)
            });
        let (b, q, r) = (eye(n).slice_move(s![.., ..1]), eye(n), eye(1));
        let (p, k) = Riccati::new([&a, &b, &q, &r, &(&b * 0.0)]).solve().unwrap();
        let found = solve_dare_with_report(&a, &b, &q, &r, None).unwrap();
        assert!(p.rounded()[(n - 1, n - 1)] > 1e3 * p.rounded()[(0, 0)]);
        assert_close(found.value(), &p.rounded(), 2e-15);
        assert_close(found.gain(), &k.rounded(), 1e-12);
        assert_eq!(
            (found.report().method(), found.report().refinements()),
            (Method::Doubling, 1),
            "{n} states"
        );
    }
}

#[cfg(feature = "rayon")]
#[test]
fn large_equations_have_the_same_bits_on_any_number_of_threads() {
    use lqr_pi::linalg::{solve_care, solve_lyapunov, solve_sylvester};

    let (mut random, n) = (Random::new(5), 150);
    let (a, b, q, r) =
        (random.with_radius(n, 0.9), random.matrix(n, 37), random.weight(n), random.weight(37));
    let shifted = &a - eye(n);
    let solutions = |threads| {
        let all = || {
            [
                solve_dare(&a, &b, &q, &r),
                solve_lyapunov(&a, &q),
                solve_care(&a, &b, &q, &r),
                solve_sylvester(&shifted, &shifted, &a),
            ]
        };
        rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap().install(all).map(Result::unwrap)
    };
    let alone = solutions(1);
    assert_close(&(congruent(&alone[1], &a) + &q), &alone[1], 1e-14);
    for threads in [2, 3, 7] {
        assert!(solutions(threads) == alone, "{threads} threads");
    }
}

#[test]
fn a_near_start_gives_the_answer_of_a_cold_one() {
    let mut random = Random::new(4);
    for (n, m) in [(2, 1), (4, 2), (7, 2), (12, 3), (20, 4), (40, 9)] {
        let (system, cost) = random.problem(n, m, 1.1);
        let mut solver = RiccatiSolver::new(n, m).unwrap();
        for change in [0.0, 0.0, 1e-12, 1e-6, 1e-3, 1e-2, 0.3] {
            let (a, b) = (system.a() + system.a() * random.matrix(n, n) * change, system.b());
            let found = solver.solve(&a, b, cost.q(), cost.r(), None).unwrap();
            assert_close(found.value(), &solve_dare(&a, b, cost.q(), cost.r()).unwrap(), 2e-15);
        }
    }
}

#[test]
fn a_warm_start_changes_nothing_but_the_time() {
    let mut random = Random::new(3);
    let mut solver = RiccatiSolver::new(5, 2).unwrap();
    let (system, cost) = random.problem(5, 2, 1.3);
    let (b, q, r, n) = (system.b(), cost.q(), cost.r(), cost.cross().unwrap());
    for step in 0..12 {
        match step {
            3 => solver.warm_start(&(-eye(5) * 1e9)).unwrap(),
            6 => solver.warm_start(&(eye(5) * 1e300)).unwrap(),
            9 => assert_refused!(
                solver.solve(system.a(), &(b * 0.0), q, r, None),
                Error::NotStabilizable { .. }
            ),
            _ => {}
        }
        let a = system.a() * (1.0 + 0.01 * f64::from(step));
        assert_close(
            solver.solve(&a, b, q, r, Some(n)).unwrap().value(),
            &solve_dare_cross(&a, b, q, r, n).unwrap(),
            2e-15,
        );
    }
    assert_refused!(solver.solve(&eye(2), &eye(2), &eye(2), &eye(2), None), Error::Shape { .. });
}

/// In its own basis this is one scalar equation beside modes that are neither driven nor weighed.
#[test]
fn a_skewed_plant_is_solved_to_the_noise_that_its_report_owns() {
    for seed in 0..16 {
        let (a, t, back) = skewed_plant(seed);
        let (b, seen) = (t.slice(s![.., 3..]).to_owned(), congruent(&diag(&[0.0, 0.0, 0.0, 1.0]), &back));
        let solution = solve_dare_with_report(&a, &b, &seen, &eye(1), None).unwrap();
        let found = error(solution.value(), &(&seen * scalar(0.875, 1.0, 1.0, 1.0)));
        let report = solution.report();
        assert!(found <= report.error_estimate() + 2.0 * f64::EPSILON && found < 1e-9, "{found:e}: {report}");
    }
}

/// Threaded OpenBLAS has routines that recurse with half a megabyte of stack for each level.
#[test]
fn a_large_equation_fits_the_stack_of_a_small_thread() {
    let work = || {
        let mut random = Random::new(9);
        let (a, b) = (random.with_radius(160, 1.1), random.matrix(160, 100));
        let p = solve_dare(&a, &b, &eye(160), &eye(100)).unwrap();
        let gain = solve(&(congruent(&p, &b) + eye(100)), &b.t().dot(&p).dot(&a));
        assert_close(&(congruent(&p, &(&a - b.dot(&gain))) + gain.t().dot(&gain) + eye(160)), &p, 1e-13);
    };
    std::thread::Builder::new().stack_size(1 << 20).spawn(work).unwrap().join().unwrap();
}
