//! `learn`, `identify` and their confidence.

use approx::assert_abs_diff_eq;
use lqr_pi::ndarray::{Array2, ArrayRef2, Axis, array, concatenate, s};
use lqr_pi::*;
use proptest::prelude::proptest;

use crate::common::*;

fn learned(data: &Transitions, cost: &Cost) -> Result<Matrix> {
    Ok(learn(&Moments::from_transitions(data)?, cost)?.gain().clone())
}

fn identified(data: &Transitions, cost: &Cost) -> Result<Matrix> {
    Ok(dlqr(identify(data)?.system(), cost)?.gain().clone())
}

proptest! {
    #![proptest_config(seeded(32))]

    #[test]
    fn noise_free_data_give_the_optimum_of_an_unstable_plant(seed: u64, n in 1..5_usize, m in 1..3_usize, discount in 0.8..1.2_f64) {
        let mut random = Random::new(seed);
        let (system, cost) = random.problem(n, m, 1.2);
        let (data, cost) = (random.scatter(&system, 200, 0.0), cost.with_discount(discount.min(1.0))?);
        let best = dlqr(&system, &cost)?;
        assert_close(&learned(&data, &cost)?, best.gain(), 1e-7);
        assert_close(&identified(&data, &cost)?, best.gain(), 1e-10);
    }

    #[test]
    fn neither_units_nor_the_operating_point_matter(seed: u64) {
        let (mut random, data, cost) = (Random::new(seed), paper_log(500, seed), paper().1);
        let ((t, t_back), (s, s_back)) = (random.units(3, 9.0), random.units(2, 9.0));
        let shift = |rows: &ArrayRef2<f64>, units: &Matrix| (&rows.view() + 3e4).dot(units);
        let moved = Transitions::new(&shift(data.states(), &t), &shift(data.inputs(), &s), &shift(data.next_states(), &t))?;
        let moved_cost = Cost::new(&t_back.pow2(), &s_back.pow2())?;
        for route in [learned, identified] {
            assert_close(&s_back.dot(&route(&moved, &moved_cost)?).dot(&t), &route(&data, &cost)?, 1e-7);
        }
    }
}

#[test]
fn short_logs_give_stabilizing_gains_where_olspi_often_does_not() -> Result<()> {
    let (system, cost, first_gain) = paper();
    let (mut gaps, mut olspi_stable) = (Vec::new(), 0);
    for seed in 0..60 {
        let moments = Moments::from_transitions(&paper_log(1000, seed))?;
        gaps.push(relative_gap(&system, &cost, learn(&moments, &cost)?.gain())?);
        let mut steps =
            PolicyIteration::new(OptimisticEvaluator::new(&moments, &cost, 45)?).steps(&first_gain).take(4);
        olspi_stable += u32::from(
            steps.all(|step| step.is_ok_and(|step| system.is_stabilized_by(step.next_gain()).unwrap())),
        );
    }
    gaps.sort_by(f64::total_cmp);
    // NumPy gives a median of 0.070 and 37% stable; the margins are three standard errors.
    assert!(
        (0.045..0.105).contains(&gaps[30]) && (11..=33).contains(&olspi_stable),
        "{} {olspi_stable}",
        gaps[30]
    );
    Ok(())
}

#[test]
fn acceleration_and_the_public_guard_reach_the_same_gain() -> Result<()> {
    let (_, cost, first_gain) = paper();
    for seed in 0..10 {
        let moments = Moments::from_transitions(&paper_log(300, seed))?;
        let (fast, plain) =
            (learn(&moments, &cost)?, Learner::new().accelerate(false).learn(&moments, &cost)?);
        assert!(fast.sweeps() < plain.sweeps());
        assert_close(fast.gain(), plain.gain(), 1e-7);
        let run = PolicyIteration::new(GuardedEvaluator::new(&moments, &cost, 1)?).run(
            &first_gain,
            1e-10,
            10_000,
        )?;
        assert_close(run.evaluation().unwrap().value(), fast.value(), 1e-7);
    }
    Ok(())
}

#[test]
fn an_unstable_mode_that_costs_nothing_is_still_stabilized() -> Result<()> {
    let data = Random::new(1).scatter(&LinearSystem::new(&diag(&[2.0]), &eye(1))?, 50, 0.0);
    assert_close(&learned(&data, &Cost::new(&diag(&[0.0]), &eye(1))?)?, &diag(&[1.5]), 1e-8);
    Ok(())
}

#[test]
fn not_converging_is_an_error() -> Result<()> {
    let cost = Cost::new(&eye(2), &eye(1))?;
    let unreachable =
        Random::new(2).scatter(&LinearSystem::new(&diag(&[0.5, 1.3]), &array![[1.0], [0.0]])?, 100, 0.0);
    assert_refused!(learned(&unreachable, &cost), Error::SweepsDiverged { .. } | Error::NotConverged { .. });
    let moments = Moments::from_transitions(&paper_log(500, 0))?;
    assert_refused!(
        Learner::new().max_sweeps(3).learn(&moments, &paper().1),
        Error::NotConverged { iterations: 3, .. }
    );
    Ok(())
}

#[test]
fn identify_solves_the_normal_equations() -> Result<()> {
    let log = paper_log(1500, 3);
    let data = Transitions::new(log.states(), &log.inputs().signum(), &(&log.next_states().view() + 2.0))?;
    let z = concatenate![Axis(1), data.states().view(), data.inputs().view(), Array2::ones((1500, 1))];
    let fit = solve(&z.t().dot(&z), &z.t().dot(data.next_states()));
    let (model, residuals) = (identify(&data)?, &data.next_states().view() - z.dot(&fit));
    let system = model.system();
    assert_close(
        &concatenate![
            Axis(1),
            system.a().view(),
            system.b().view(),
            model.offset().view().insert_axis(Axis(1))
        ],
        &fit.t().to_owned(),
        1e-12,
    );
    let c = system.noise().unwrap();
    assert_close(&c.dot(&c.t()), &(residuals.t().dot(&residuals) / 1494.0), 1e-12);
    let explained =
        1.0 - residuals.var_axis(Axis(0), 0.0) / (data.next_states() - data.states()).var_axis(Axis(0), 0.0);
    assert_abs_diff_eq!(model.increment_fit(), &explained, epsilon = 1e-12);
    Ok(())
}

#[test]
fn residual_autocorrelation_shows_a_missing_state() -> Result<()> {
    let system = LinearSystem::new(&array![[0.5, 1.0], [0.0, 0.8]], &array![[0.0], [1.0]])?
        .with_noise(&(eye(2) * 0.1))?;
    let full = Transitions::collect(
        &mut system.simulator(4),
        &Exploration::new(&array![[0.0, 0.0]], 1.0, 4)?,
        4000,
    )?;
    let partial = Transitions::from_trajectory(&full.states().slice(s![.., ..1]), full.inputs())?;
    assert!(identify(&full)?.residual_autocorrelation().unwrap().iter().all(|r| r.abs() < 0.05));
    let model = identify(&partial)?;
    let fitted =
        partial.states().dot(model.system().a()) + partial.inputs().dot(model.system().b()) + model.offset();
    let residuals = (fitted - partial.next_states().view()).remove_axis(Axis(1));
    let direct = residuals.slice(s![1..]).dot(&residuals.slice(s![..-1])) / residuals.dot(&residuals);
    // The two differ in how they count the first and last rows.
    assert_abs_diff_eq!(model.residual_autocorrelation().unwrap()[0], direct, epsilon = 5.0 / 4000.0);
    assert!(direct > 10.0 / 4000_f64.sqrt(), "{direct}");
    assert_eq!(identify(&Random::new(5).scatter(&system, 50, 0.1))?.residual_autocorrelation(), None);
    Ok(())
}

#[test]
fn the_jackknife_of_a_mean_is_its_standard_error() -> Result<()> {
    let data = paper_log(40, 6);
    let mean = |data: &Transitions| Ok(Array2::from_elem((2, 3), data.inputs().column(0).mean().unwrap()));
    let confidence = Jackknife::new().blocks(40).assess(&data, mean)?;
    assert_abs_diff_eq!(
        confidence.standard_errors()[(0, 0)],
        data.inputs().column(0).std(1.0) / 40_f64.sqrt(),
        epsilon = 1e-14
    );
    Ok(())
}

#[test]
fn intervals_cover_the_optimum_about_as_often_as_stated() -> Result<()> {
    let (system, cost, _) = paper();
    let best = dlqr(&system, &cost)?;
    for route in [Jackknife::learn, Jackknife::identify] {
        let mut covered = 0;
        for seed in 0..30 {
            let confidence = route(&Jackknife::new(), &paper_log(10_000, seed), &cost)?;
            covered += (confidence.margins(0.9)? - (confidence.gain() - best.gain()).abs())
                .iter()
                .filter(|&&room| room >= 0.0)
                .count();
            assert_eq!(confidence.instability_risk(), 0.0);
        }
        assert!((0.80..=0.97).contains(&(covered as f64 / 180.0)), "{covered} of 180");
    }
    let reckless = Jackknife::new().assess(&paper_log(1000, 0), |_| Ok(Array2::from_elem((2, 3), -1.0)))?;
    assert_eq!(reckless.instability_risk(), 1.0);
    Ok(())
}
