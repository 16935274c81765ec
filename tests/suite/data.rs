//! The simulator, logs and moments.

use approx::assert_abs_diff_eq;
use lqr_pi::linalg::{quadratic_features, smat, svec};
use lqr_pi::ndarray::{Array1, Array2, ArrayRef2, Axis, array, concatenate, s, stack};
use lqr_pi::*;
use proptest::prelude::proptest;

use crate::common::*;

/// Something that depends on all of the moments.
fn fingerprint(moments: &Moments) -> Matrix {
    let (n, m) = (moments.state_dim(), moments.input_dim());
    let mut evaluator = OptimisticEvaluator::new(moments, &Cost::new(&eye(n), &eye(m)).unwrap(), 2).unwrap();
    evaluator.evaluate(&Array2::from_elem((m, n), 0.1)).unwrap().g().clone()
}

fn features(rows: &ArrayRef2<f64>) -> Matrix {
    let rows: Vec<_> = rows.rows().into_iter().map(|row| quadratic_features(&row).unwrap()).collect();
    stack(Axis(0), &rows.iter().map(|row| row.view()).collect::<Vec<_>>()).unwrap()
}

fn rows(data: &Transitions, range: std::ops::Range<usize>) -> Transitions {
    let part = s![range, ..];
    Transitions::new(&data.states().slice(part), &data.inputs().slice(part), &data.next_states().slice(part))
        .unwrap()
}

#[test]
fn olspi_with_measured_costs_is_algorithm_1_as_written() -> Result<()> {
    let (data, gain) = (paper_log(700, 1), Array2::from_elem((2, 3), 0.1));
    let z =
        features(&concatenate![Axis(1), data.states().view(), data.inputs().view(), Array2::ones((700, 1))]);
    let costs = data.states().pow2().sum_axis(Axis(1))
        + data.inputs().pow2().sum_axis(Axis(1))
        + Random::new(1).matrix(700, 1).column(0);
    let theta = |p: &Matrix| -> Result<Matrix> {
        let targets = features(data.next_states()).dot(&svec(p)?) + &costs;
        let fit = solve(&z.t().dot(&z), &z.t().dot(&targets).insert_axis(Axis(1)));
        Ok(smat(&fit.column(0))?.slice_move(s![..5, ..5]))
    };
    let mut p = Array2::zeros((3, 3));
    for _ in 0..7 {
        p = congruent(&theta(&p)?, &concatenate![Axis(0), eye(3), -&gain]);
    }
    let moments = Moments::from_transitions(&data.clone().with_costs(&costs)?)?;
    let evaluation = OptimisticEvaluator::from_measured_costs(&moments, 1.0, 7)?.evaluate(&gain)?;
    assert_close(evaluation.value(), &p, 1e-11);
    assert_close(&evaluation.g().slice(s![3.., ..]).to_owned(), &theta(&p)?.slice_move(s![3.., ..]), 1e-11);
    Ok(())
}

#[test]
fn lstdq_solves_the_equations_as_written() -> Result<()> {
    let (data, gain, c) = (paper_log(700, 2), Array2::from_elem((2, 3), 0.1), Random::new(2).matrix(3, 2));
    let (cost, lift) = (paper().1.with_discount(0.9)?, concatenate![Axis(0), eye(3), -&gain]);
    let now = features(&concatenate![Axis(1), data.states().view(), data.inputs().view()]);
    let after = features(&data.next_states().dot(&lift.t()))
        - svec(&congruent(&eye(2), &lift.dot(&c).reversed_axes()))?;
    let costs = now.dot(&svec(&cost.weight())?).insert_axis(Axis(1));
    let theta = smat(&solve(&now.t().dot(&(&now - after * 0.9)), &now.t().dot(&costs)).column(0))?;
    let evaluation = LstdqEvaluator::new(&Moments::from_transitions(&data)?, &cost, &c)?.evaluate(&gain)?;
    assert_close(evaluation.value(), &congruent(&theta, &lift), 1e-11);
    assert_close(&evaluation.g().slice(s![3.., ..]).to_owned(), &theta.slice_move(s![3.., ..]), 1e-11);
    Ok(())
}

proptest! {
    #![proptest_config(seeded(24))]

    #[test]
    fn merged_pushed_and_extended_moments_equal_one_pass(seed: u64, first in 1..400_usize, second in 1..400_usize) {
        let data = paper_log(1000, seed);
        let mut pieces = Moments::from_transitions(&rows(&data, 0..first))?;
        let mut pushed = Moments::new(3, 2)?;
        for k in first..first + second {
            pushed.push(&data.states().row(k), &data.inputs().row(k), &data.next_states().row(k))?;
        }
        pieces.merge(&pushed)?;
        pieces.merge(&Moments::new(3, 2)?)?;
        pieces.extend(&rows(&data, first + second..1000))?;
        assert_eq!(pieces.rows(), 1000);
        assert_close(&fingerprint(&pieces), &fingerprint(&Moments::from_transitions(&data)?), 1e-11);
    }
}

#[test]
fn a_stream_that_starts_at_rest_and_then_wakes_keeps_its_digits() -> Result<()> {
    let (mut random, (system, cost, _)) = (Random::new(3), paper());
    let (awake, rest) = (random.scatter(&system, 2000, 0.0), 1e6);
    // Far from zero, exactly still for a while, then barely moving, then moving.
    let at = |rows: &ArrayRef2<f64>, size: f64| &rows.view() * size + rest;
    let mut moments = Moments::new(3, 2)?;
    for size in [0.0, 1e-5, 1.0] {
        moments.extend(&Transitions::new(
            &at(awake.states(), size),
            &at(awake.inputs(), size),
            &at(awake.next_states(), size),
        )?)?;
    }
    assert_close(learn(&moments, &cost)?.gain(), dlqr(&system, &cost)?.gain(), 1e-7);
    Ok(())
}

#[test]
fn collecting_into_moments_sees_the_same_rows() -> Result<()> {
    let (system, _, first_gain) = paper();
    let streamed = Moments::collect(&mut system.simulator(4), &Exploration::new(&first_gain, 1.0, 4)?, 9001)?;
    assert_close(
        &fingerprint(&streamed),
        &fingerprint(&Moments::from_transitions(&paper_log(9001, 4))?),
        1e-12,
    );
    Ok(())
}

#[cfg(feature = "rayon")]
#[test]
fn parallel_moments_do_not_depend_on_the_number_of_threads() {
    let data = paper_log(30_001, 5);
    let on = |threads| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        fingerprint(&pool.install(|| Moments::from_transitions_parallel(&data)).unwrap())
    };
    assert!(on(1) == on(2) && on(1) == on(5));
    assert_close(&on(2), &fingerprint(&Moments::from_transitions(&data).unwrap()), 1e-12);
}

#[test]
fn noise_and_exploration_are_standard_and_independent_for_one_seed() -> Result<()> {
    let (system, data) = (paper().0, paper_log(100_000, 6));
    let noise =
        &data.next_states().view() - data.states().dot(&system.a().t()) - data.inputs().dot(&system.b().t());
    let draws = concatenate![Axis(1), noise, data.inputs().view()];
    // Five standard errors.
    assert_abs_diff_eq!(draws.t().dot(&draws) / 1e5, eye(5), epsilon = 5.0 * (2.0 / 1e5_f64).sqrt());
    assert_eq!(data, paper_log(100_000, 6));
    Ok(())
}

#[test]
fn episodes_are_not_joined() -> Result<()> {
    let episode =
        |start: f64| Transitions::from_trajectory(&array![[start], [start + 1.0]], &array![[0.0], [9.0]]);
    let both = Transitions::from_episodes(&[episode(0.0)?, episode(5.0)?])?;
    assert_eq!(both, Transitions::new(&array![[0.0], [5.0]], &array![[0.0], [0.0]], &array![[1.0], [6.0]])?);
    Ok(())
}

#[test]
fn a_failed_call_changes_nothing() -> Result<()> {
    let mut moments = Moments::from_transitions(&paper_log(100, 7))?;
    let (before, x, u) = (fingerprint(&moments), Array1::zeros(3), Array1::zeros(2));
    assert_refused!(moments.push(&x, &u, &array![0.0, 0.0, f64::NAN]), Error::NotFinite { .. });
    assert_refused!(moments.push_with_cost(&x, &u, &x, 1.0), Error::Invalid { .. });
    assert_refused!(moments.merge(&Moments::new(2, 3)?), Error::Shape { .. });
    assert_eq!((moments.rows(), fingerprint(&moments)), (100, before));

    let (mut failed, mut clean) = (paper().0.simulator(8), paper().0.simulator(8));
    assert_refused!(failed.step(&array![1e200, 0.0]), Error::RolloutDiverged { .. });
    assert_refused!(failed.step(&array![f64::NAN, 0.0]), Error::NotFinite { .. });
    failed.step(&u)?;
    clean.step(&u)?;
    assert_eq!(failed.state(), clean.state());
    Ok(())
}

#[test]
fn each_lack_of_excitation_names_its_columns() -> Result<()> {
    let data = paper_log(2000, 9);
    let with_inputs = |input: &dyn Fn(usize, usize) -> f64| -> Result<Deficiency> {
        let inputs = Array2::from_shape_fn((2000, 2), |(k, j)| input(k, j));
        let moments =
            Moments::from_transitions(&Transitions::new(data.states(), &inputs, data.next_states())?)?;
        assert_refused!(learn(&moments, &paper().1), Error::NotExcited { .. });
        Ok(moments.excitation().deficiency().unwrap().clone())
    };
    let (x, u) = (data.states(), data.inputs());
    let second =
        |value: &dyn Fn(usize) -> f64| with_inputs(&|k, j| if j == 0 { u[(k, 0)] } else { value(k) });
    assert!(matches!(second(&|_| 0.1)?, Deficiency::Constant { signal: Signal::Input(1), .. }));
    assert!(matches!(
        second(&|k| 7.0 + u[(k, 1)].signum())?,
        Deficiency::TwoLevel { signal: Signal::Input(1), .. }
    ));
    let feedback = second(&|k| 0.3 * x[(k, 2)] - x[(k, 0)] + 5.0)?;
    assert_eq!(
        feedback.to_string(),
        "input 1 is a linear function of state 0, state 2; add exploration to that input"
    );
    let in_turn = with_inputs(&|k, j| u[(k, j)] * f64::from(k % 2 == j))?;
    assert!(
        matches!(in_turn, Deficiency::DependentProducts { signals, .. } if signals == [Signal::Input(0), Signal::Input(1)])
    );
    let short = Moments::from_transitions(&rows(&data, 0..20))?.excitation();
    assert!(matches!(short.deficiency(), Some(Deficiency::TooFewRows { found: 20, needed: 21, .. })));
    Ok(())
}

#[test]
fn independent_shares_follow_the_exploration() -> Result<()> {
    // With u = x + 0.1 v for standard x and v, a share of 0.1 / √1.01 of each is its own.
    let (mut random, noise) = (Random::new(10), 0.1);
    let x = random.matrix(50_000, 1);
    let excitation =
        Moments::from_transitions(&Transitions::new(&x, &(random.matrix(50_000, 1) * noise + &x), &x)?)?
            .excitation();
    assert_eq!(excitation.independent_shares().len(), 2);
    for (_, share) in excitation.independent_shares() {
        assert_abs_diff_eq!(*share, noise / 1.01_f64.sqrt(), epsilon = 2e-3);
    }
    Ok(())
}
