//! Every design on the structure that real models have, against a precise reference.

use lqr_pi::linalg::{RiccatiSolver, solve_dare_with_report, solve_lyapunov_with_report};
use lqr_pi::ndarray::{Array2, Axis, array, concatenate, s};
use lqr_pi::*;

use crate::common::*;
use crate::draws::*;
use crate::reference::{Riccati, exact, lyapunov};
use crate::sweep::*;

#[test]
fn riccati_values_gains_and_estimates_are_right_from_any_start() {
    let trial = |Drawn { a, b, q, r, units }, random: &mut Random| -> Outcome {
        let reference = Riccati::new([&a, &b, &q, &r, &(&b * 0.0)]).solve();
        let mut solver = RiccatiSolver::new(b.nrows(), b.ncols()).unwrap();
        let start = congruent(&(random.weight(a.nrows()) - eye(a.nrows())), &units)
            * 10_f64.powf(random.uniform(-3.0, 10.0));
        if random.below(3) == 0 {
            solver.warm_start(&start).unwrap();
        }
        match (solver.solve(&a, &b, &q, &r, None), reference) {
            (Err(Error::IllConditioned { .. }), Some((_, k)))
                if linalg::spectral_radius(&(&a - b.dot(&k.rounded()))).unwrap() > 1.0 =>
            {
                skipped("unstable once the exact gain is rounded")
            }
            (Err(error), reference) => refusal(error, reference.is_some()),
            (Ok(_), None) => beyond_the_reference(),
            (Ok(found), Some((p, k))) => {
                assert_right(found.value(), &p.rounded(), (2.0 * found.report().error_estimate()).min(1e-14));
                assert_right(found.gain(), &k.rounded(), 1e-11);
                checked(found.report().method())
            }
        }
    };
    sweep(400, 300, |random| trial(draw(random, true, false), random));
    sweep(20, 16, |random| trial(draw_larger(random, false), random));
}

#[test]
fn lyapunov_solutions_and_gramians_are_right() {
    let trial = |Drawn { a, b, q, .. }| -> Outcome {
        let Some(p) = lyapunov(&exact(&a), &exact(&q)) else { return skipped("not stable as rounded") };
        let found = solve_lyapunov_with_report(&a, &q).unwrap();
        assert_right(found.value(), &p.rounded(), (2.0 * found.report().error_estimate()).min(1e-14));
        let gramian = lyapunov(&exact(&a).t(), &(&exact(&b) * &exact(&b).t())).unwrap();
        assert_right(
            &controllability_gramian(&LinearSystem::new(&a, &b).unwrap()).unwrap(),
            &gramian.rounded(),
            1e-10,
        );
        checked(found.report().method())
    };
    sweep(400, 390, |random| trial(draw(random, true, true)));
    sweep(30, 25, |random| trial(draw_larger(random, true)));
}

/// Matrices of 16 rows, or at times of `largest`, whose Kronecker products with a small equation are exact: for A, B, Q and P, R, and K.
///
/// A Hadamard matrix makes the equation dense. A constant one makes all its roundings alike, which is the worst case
/// for an estimate from norms.
fn inflation(random: &mut Random, largest: usize) -> [Matrix; 5] {
    let size = if random.below(12) == 0 { largest } else { 16 };
    let root = (size as f64).sqrt();
    if random.below(2) == 0 {
        let column = Array2::from_elem((size, 1), 1.0 / root);
        let projector = column.dot(&column.t());
        return [projector.clone(), column.clone(), projector, eye(1), column.reversed_axes()];
    }
    let turn =
        Array2::from_shape_fn((size, size), |(i, j)| (-1_f64).powi((i & j).count_ones() as i32) / root);
    [turn.clone(), eye(size), eye(size), eye(size), turn]
}

/// Large equations may take their corrections from split products and single precision.
#[test]
fn large_equations_are_right_within_their_estimates() {
    let kron = |small: &Matrix, large: &Matrix| linalg::kron(small, large).unwrap();
    let check = |found: &Matrix, expected: &Matrix, report: &linalg::Report| {
        assert_right(found, expected, (2.0 * report.error_estimate()).min(1e-14));
        checked(report.method())
    };
    // Slower loops get exact products, and some take seconds in extended precision.
    let is_quick = |a: &Matrix| linalg::spectral_radius(a).unwrap() < 0.9999;
    sweep(60, 38, |random| {
        let (Drawn { a, q, .. }, [of_a, _, of_q, ..]) = (draw(random, true, true), inflation(random, 64));
        if !is_quick(&a) {
            return skipped("slow");
        }
        let p = lyapunov(&exact(&a), &exact(&q)).unwrap();
        let found = solve_lyapunov_with_report(&kron(&a, &of_a), &kron(&q, &of_q)).unwrap();
        check(found.value(), &kron(&p.rounded(), &of_q), found.report())
    });
    // A larger Riccati equation may need more digits than its size allows.
    sweep(60, 35, |random| {
        let (Drawn { a, b, q, r, .. }, [of_a, of_b, of_q, of_r, of_k]) =
            (draw(random, true, false), inflation(random, 16));
        let small = solve_dare_with_report(&a, &b, &q, &r, None);
        if !small.is_ok_and(|x| {
            x.report().method() == linalg::Method::Doubling && is_quick(&(&a - b.dot(x.gain())))
        }) {
            return skipped("slow or hard");
        }
        let Some((p, k)) = Riccati::new([&a, &b, &q, &r, &(&b * 0.0)]).solve() else {
            return beyond_the_reference();
        };
        let [a, b, q, r] = [(a, of_a), (b, of_b), (q, of_q.clone()), (r, of_r)].map(|(x, y)| kron(&x, &y));
        let found = solve_dare_with_report(&a, &b, &q, &r, None).unwrap();
        assert_right(found.gain(), &kron(&k.rounded(), &of_k), 1e-11);
        check(found.value(), &kron(&p.rounded(), &of_q), found.report())
    });
}

#[test]
fn filters_are_right_with_precise_and_redundant_sensors() {
    sweep_with(
        200,
        160,
        &[
            200, 1404, 3587, 4220, 4525, 5571, 6855, 11777, 11934, 12392, 14898, 23917, 25485, 102401,
            115276, 151213, 159918, 182628,
        ],
        |random| {
            let Drawn { a, b, units, .. } = draw(random, true, false);
            let outputs = 1 + random.below(3);
            let h = random.eighths(outputs, a.nrows()).dot(&units);
            let v = diag(&(0..outputs).map(|_| 10_f64.powf(random.uniform(-24.0, 2.0))).collect::<Vec<_>>());
            let mut dual = Riccati::new([&a.t().to_owned(), &h.t().to_owned(), &a, &v, &(&h.t() * 0.0)]);
            dual.q = &exact(&b) * &exact(&b).t();
            match (kalman(&LinearSystem::new(&a, &b).unwrap().with_noise(&b).unwrap(), &h, &v), dual.solve())
            {
                (Err(Error::IllConditioned { .. }), Some((_, l))) => {
                    let rounded_loop = &dual.a - &(&dual.b * &exact(&l.rounded()));
                    assert!(lyapunov(&rounded_loop, &exact(&eye(a.nrows()))).is_none());
                    skipped("unstable once rounded")
                }
                (Err(error), reference) => refusal(error, reference.is_some()),
                (Ok(_), None) => beyond_the_reference(),
                (Ok(found), Some((p, l))) => {
                    assert_right(found.covariance(), &p.rounded(), 1e-10);
                    assert_right(found.predictor_gain(), &l.t().rounded(), 1e-10);
                    assert_right(
                        found.filter_gain(),
                        &dual.curvature(&p).solve(&(&exact(&h) * &p)).unwrap().t().rounded(),
                        1e-10,
                    );
                    checked(found.report().method())
                }
            }
        },
    );
}

#[test]
fn finite_horizons_are_right_under_any_terminal_weight() {
    sweep_with(300, 240, &[3871], |random| {
        let Drawn { a, b, q, r, units } = draw(random, true, false);
        let terminal = congruent(&eye(a.nrows()), &units) * 10_f64.powf(random.uniform(-5.0, 40.0).round());
        let (equation, mut p, mut expected) =
            (Riccati::new([&a, &b, &q, &r, &(&b * 0.0)]), exact(&terminal), Vec::new());
        while expected.len() < 7
            && let Some((earlier, gain)) = equation.step(&p)
        {
            expected.push((earlier.rounded(), gain.rounded()));
            p = earlier;
        }
        match finite_horizon_lqr(
            &LinearSystem::new(&a, &b).unwrap(),
            &Cost::new(&q, &r).unwrap(),
            &terminal,
            7,
        ) {
            Err(error) => refusal(error, expected.len() == 7),
            Ok(plan) => {
                for (k, (value, gain)) in expected.iter().enumerate() {
                    assert_right(&plan.values()[6 - k], value, 1e-14);
                    assert_right(&plan.gains()[6 - k], gain, 1e-14);
                }
                checked("right")
            }
        }
    });
}

#[test]
fn sampled_data_designs_are_right_for_any_period() {
    sweep(60, 40, |random| {
        let Drawn { a, b, q, r, .. } = draw(random, false, false);
        let ((n, m), dt) = (b.dim(), 2_f64.powf(random.uniform(-12.0, 5.0).round()));
        let (cost, size) = (Cost::new(&q, &r).unwrap(), n + m);
        let generator = concatenate![Axis(0), concatenate![Axis(1), a, b], Array2::zeros((m, size))];
        let block = concatenate![
            Axis(0),
            concatenate![Axis(1), -&generator.t(), cost.weight()],
            concatenate![Axis(1), &generator * 0.0, generator]
        ];
        let block = exact(&(block * dt)).exponential();
        let step = block.block(size..2 * size, size..2 * size);
        let weight = &step.t() * &block.block(0..size, size..2 * size);
        let (a_d, b_d) = (step.block(0..n, 0..n), step.block(0..n, n..size));
        let equation = Riccati {
            a: a_d,
            b: b_d,
            q: weight.block(0..n, 0..n),
            r: weight.block(n..size, n..size),
            cross: weight.block(0..n, n..size),
        };
        match (lqrd(&a, &b, &cost, dt), equation.solve()) {
            (Err(error), reference) => refusal(error, reference.is_some()),
            (Ok(_), None) => beyond_the_reference(),
            (Ok(found), Some((p, k))) => {
                assert_right(found.value(), &p.rounded(), 1e-14);
                assert_right(found.gain(), &k.rounded(), 1e-11);
                checked("right")
            }
        }
    });
}

#[test]
fn equilibria_are_right_and_a_zero_at_one_is_seen() {
    sweep_with(400, 290, &[6384, 6589], |random| {
        let Drawn { a, b, units, .. } = draw(random, false, false);
        let ((n, m), dt) = (b.dim(), 10_f64.powf(random.uniform(-4.0, 0.0)));
        let h = eye(n).slice_move(s![random.below(n)..;7, ..]).dot(&units);
        let Ok(system) = LinearSystem::from_continuous(&a, &b, dt) else { return skipped("not sampled") };
        let equilibrium = |a: &Matrix, b: &Matrix, shift: f64| {
            let lagrange = |a: &Matrix, others: f64| {
                let constraints = concatenate![
                    Axis(0),
                    concatenate![Axis(1), *a, b * others],
                    concatenate![Axis(1), &h * others, Array2::zeros((1, m))]
                ];
                let effort = diag(&(0..n + m).map(|i| others * f64::from(i >= n)).collect::<Vec<_>>());
                exact(&concatenate![
                    Axis(0),
                    concatenate![Axis(1), effort, constraints.t()],
                    concatenate![Axis(1), constraints, Array2::zeros((n + 1, n + 1))]
                ])
            };
            (&lagrange(a, 1.0) - &lagrange(&(eye(n) * shift), 0.0))
                .solve(&exact(&eye(2 * n + m + 1).slice_move(s![.., -1..])))
        };
        // Sampling keeps a zero at rest, but for its rounding, so the continuous plant tells whether there is one.
        let has_none = equilibrium(&a, &b, 0.0).is_some();
        match feedforward(&system, &h) {
            Err(error) => refusal(error, has_none),
            Ok(found) => {
                let expected =
                    equilibrium(system.a(), system.b(), 1.0).filter(|_| has_none).expect("a zero at 1");
                assert_right(found.state(), &expected.block(0..n, 0..1).rounded(), 1e-14);
                let input = expected.block(n..n + m, 0..1).rounded();
                assert!(norm(&(found.input() - &input)) <= 1e-14 * norm(&input) + 1e-30, "{input}");
                checked("right")
            }
        }
    });
}

#[test]
fn verdicts_are_those_of_exact_arithmetic_in_any_units() {
    sweep_with(600, 600, &[11633], |random| {
        // Few distinct entries, so that modes coincide and paths cancel.
        let (n, m) = (2 + random.below(5), 1 + random.below(2));
        let mut sparse = |rows, columns| {
            Array2::from_shape_simple_fn((rows, columns), || {
                [0.0, 0.0, 0.0, 0.0, 1.0, -1.0, 0.5][random.below(7)]
            })
        };
        let (a, b) = (sparse(n, n), sparse(n, m));
        let reach = (0..n).fold(b.dot(&b.t()), |sum, _| a.dot(&sum).dot(&a.t()) + b.dot(&b.t()));
        let controllable = exact(&reach).solve(&exact(&b)).is_some();
        // The reference's own rounding can reach a mode, but only at an absurd cost.
        let optimum = Riccati::new([&a, &b, &eye(n), &eye(m), &(&b * 0.0)]).solve();
        let stabilizable = optimum.is_some_and(|(p, _)| norm(&p.rounded()) < 1e40);
        let decades = [0.1, 3.0, 14.0][random.below(3)];
        let ((units, back), inputs) = (random.units(n, decades), random.units(m, decades).0);
        let system = LinearSystem::new(&units.dot(&a).dot(&back), &units.dot(&b).dot(&inputs)).unwrap();
        assert_eq!(
            (is_controllable(&system).unwrap(), is_stabilizable(&system).unwrap()),
            (controllable, stabilizable),
            "{a}\n{b}"
        );
        checked(format!("controllable {controllable}, stabilizable {stabilizable}"))
    });
}

/// Twins on the same inputs keep their ratio. The rare ones are long chains that are sampled fast.
#[test]
fn twin_plants_are_never_controllable() {
    sweep_with(100, 100, &[4158, 4769, 11471, 15219], |random| {
        let sizes = (4 + random.below(10), 1 + random.below(3));
        let Drawn { a, b, .. } = draw_sized(random, sizes, true, false);
        let twins =
            LinearSystem::new(&linalg::kron(&eye(2), &a).unwrap(), &concatenate![Axis(0), b, &b * 2.0]);
        assert!(!is_controllable(&twins.unwrap()).unwrap());
        checked("refused")
    });
}

/// Each hidden state has some driven ones added to it, in whatever units they have, and the result is rounded once.
#[test]
fn a_hidden_plant_is_found_behind_one_of_another_speed() {
    sweep_with(200, 200, &[129, 1163, 1763, 3549], |random| {
        let sizes = [(1 + random.below(8), 1 + random.below(3)), (1 + random.below(4), 1)];
        let [driven, hidden] = sizes.map(|sizes| draw_sized(random, sizes, true, false));
        let (n, size) = (driven.a.nrows(), driven.a.nrows() + hidden.a.nrows());
        let (mut a, mut b) = (Matrix::zeros((size, size)), Matrix::zeros((size, driven.b.ncols())));
        a.slice_mut(s![..n, ..n]).assign(&driven.a);
        a.slice_mut(s![n.., n..]).assign(&hidden.a);
        b.slice_mut(s![..n, ..]).assign(&driven.b);
        let shear = Matrix::from_shape_fn(a.dim(), |(i, j)| f64::from(i >= n && j < n && (i + j) % 3 == 0));
        let [into, back] = [1.0, -1.0].map(|sign| exact(&(eye(size) + &shear * sign)));
        let [a, b] = [&(&into * &exact(&a)) * &back, &into * &exact(&b)].map(|x| x.rounded());
        assert!(!is_controllable(&LinearSystem::new(&a, &b).unwrap()).unwrap());
        checked("found")
    });
}

#[test]
fn plants_that_only_look_unreachable_are_solved() -> Result<()> {
    let delayed =
        Array2::from_shape_fn((90, 90), |(i, j)| if i + j == 0 { 1.5 } else { f64::from(j == i + 1) });
    assert!(is_controllable(&LinearSystem::new(&delayed, &eye(90).slice(s![.., 89..]))?)?);
    let slow = LinearSystem::new(&array![[1.0, 1e-3], [0.0, 1.0 - 1e-12]], &array![[1e-3], [0.0]])?;
    assert!(is_stabilizable(&slow)? && !is_controllable(&slow)?);
    Ok(())
}

#[test]
fn a_lone_mode_of_a_large_equation_is_not_missed() -> Result<()> {
    for (n, pole) in [(32, 0.15), (60, 0.2), (100, 0.25)] {
        for lone in (4..n).step_by(9) {
            let a = Array2::from_shape_fn((n, n), |at| {
                if at == (lone, lone) { pole } else { 2.0 * f64::from(at.1 == at.0 + 1 && at.1 < 4) }
            });
            let found = linalg::solve_lyapunov(&a, &eye(n))?;
            assert!((found[(lone, lone)] * (1.0 - pole * pole) - 1.0).abs() < 1e-13);
        }
    }
    Ok(())
}

#[test]
fn causes_are_named_for_what_they_are() -> Result<()> {
    let lags = LinearSystem::new(&diag(&[0.5, 0.9]), &array![[1.0], [1.0]])?;
    let Err(Error::NotStabilizable { mode, .. }) =
        dlqr(&lags.with_integrators(&eye(2))?, &Cost::new(&eye(4), &eye(1))?)
    else {
        panic!()
    };
    assert!(mode.states() == [2, 3] && mode.to_string().contains("integrators"));
    // Sampled at half its period, an oscillator has two poles within rounding of −1, and Q sees both.
    let resonant = LinearSystem::from_continuous(
        &array![[0.0, 1.0], [-1.0, 0.0]],
        &array![[0.0], [1.0]],
        std::f64::consts::PI,
    )?;
    assert_refused!(dlqr(&resonant, &Cost::new(&eye(2), &eye(1))?), Error::IllConditioned { .. });
    let (b, q) = (array![[3.0, 2.0], [2.0, 1.0]], diag(&[1.0, 0.0]));
    assert_refused!(
        solve_dare_with_report(&diag(&[0.9, 0.8]), &b, &q, &(eye(2) * 0.0), None),
        Error::NoUniqueSolution { .. }
    );
    Ok(())
}

#[test]
fn noise_stays_out_of_a_state_that_nothing_drives() -> Result<()> {
    let a = array![[0., 0., 1., 0.], [0., 0., 0., 0.], [0., 0., 0., 1.], [0., 1., 0., -1.]];
    let last = eye(4).slice_move(s![.., 3..]);
    let system = LinearSystem::from_continuous_with_noise(&a, &last, &last, 0.01)?;
    assert_eq!(system.noise().unwrap().row(1).abs().sum(), 0.0);
    assert_refused!(kalman(&system, &eye(4), &eye(4)), Error::UnitCircleMode { .. });
    Ok(())
}

#[test]
fn a_solver_works_in_the_destructor_of_a_thread_local() {
    struct Late;
    impl Drop for Late {
        fn drop(&mut self) {
            let solved = RiccatiSolver::new(5, 5)
                .unwrap()
                .solve(&(eye(5) * 2.0), &eye(5), &(eye(5) * 0.0), &eye(5), None)
                .unwrap()
                .clone();
            assert_eq!(solved.value(), eye(5) * 3.0);
        }
    }
    thread_local!(static LATE: Late = const { Late });
    let work = || LATE.with(|_| linalg::solve_lyapunov(&(eye(5) * 0.5), &eye(5)).is_ok());
    assert!(std::thread::spawn(work).join().unwrap());
}

/// It needs more digits than `f64` and double-double share, at a size where 256 bits would take too long.
#[test]
fn a_large_hard_equation_is_solved() -> Result<()> {
    let (a, b) =
        (array![[900.0, 1.0, 0.0], [0.0, -700.0, 1.0], [0.0, 0.0, 500.0]], array![[0.0], [0.0], [1.0]]);
    let (p, _) = Riccati::new([&a, &b, &eye(3), &eye(1), &(&b * 0.0)]).solve().unwrap();
    let turn = Array2::from_shape_fn((64, 64), |(i, j)| (-1_f64).powi((i & j).count_ones() as i32) / 8.0);
    let found = solve_dare_with_report(
        &linalg::kron(&a, &turn)?,
        &linalg::kron(&b, &eye(64))?,
        &eye(192),
        &eye(64),
        None,
    )?;
    assert_eq!(found.report().method(), linalg::Method::ExtendedPrecision);
    assert_right(found.value(), &linalg::kron(&p.rounded(), &eye(64))?, 1e-14);
    Ok(())
}
