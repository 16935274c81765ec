//! What a log says of the plant, and the gains and the law that allow for it.

use lqr_pi::ndarray::{Array1, Array2, array};
use lqr_pi::*;

use crate::common::*;

/// The plant of Dean, Mania, Matni, Recht and Tu (2020).
fn laplacian() -> Result<(LinearSystem, Cost)> {
    let a = array![[1.01, 0.01, 0.0], [0.01, 1.01, 0.01], [0.0, 0.01, 1.01]];
    Ok((LinearSystem::new(&a, &eye(3))?.with_noise(&eye(3))?, Cost::new(&(eye(3) * 1e-3), &eye(3))?))
}

fn runs(system: &LinearSystem, count: usize, seed: u64) -> Result<Transitions> {
    Transitions::collect_episodes(
        &mut system.simulator(seed),
        &Exploration::new(&(eye(3) * 0.0), 1.0, seed)?,
        count,
        6,
    )
}

#[test]
fn an_estimate_is_the_least_squares_fit_however_its_rows_arrive() -> Result<()> {
    let (first, second) = (paper_log(150, 1), paper_log(90, 2));
    let whole = identify(&Transitions::from_episodes(&[first.clone(), second.clone()])?)?;
    let (mut by_rows, mut by_table) =
        (PlantEstimate::empty_with_offset(3, 2)?, PlantEstimate::empty_with_offset(3, 2)?);
    (0..150).try_for_each(|k| {
        by_rows.push(&first.states().row(k), &first.inputs().row(k), &first.next_states().row(k))
    })?;
    by_table.extend(&second)?;
    by_rows.merge(&by_table)?;
    assert_close(by_rows.model()?.system().a(), whole.system().a(), 1e-12);
    assert_close(by_rows.model()?.system().b(), whole.system().b(), 1e-12);
    by_rows.forget(1e-12)?;
    by_rows.extend(&second)?;
    assert_close(by_rows.model()?.system().b(), identify(&second)?.system().b(), 1e-9);
    Ok(())
}

#[test]
fn the_cautious_gain_stabilizes_where_the_nominal_one_does_not() -> Result<()> {
    let (system, cost) = laplacian()?;
    let mut stable = [0, 0];
    for seed in 0..12 {
        let plants = PlantEstimate::new(&runs(&system, 6, seed)?)?;
        stable[0] += usize::from(system.is_stabilized_by(dlqr(plants.model()?.system(), &cost)?.gain())?);
        stable[1] += usize::from(system.is_stabilized_by(cautious_lqr(&plants, &cost)?.gain())?);
    }
    assert!(stable[0] <= 6 && stable[1] >= 11, "{stable:?}");
    let (plants, cost) = (PlantEstimate::new(&paper_log(50_000, 1))?, paper().1);
    assert_close(cautious_lqr(&plants, &cost)?.gain(), dlqr(plants.model()?.system(), &cost)?.gain(), 5e-3);
    Ok(())
}

#[test]
fn a_certificate_bounds_the_true_value_and_is_refused_to_a_bad_gain() -> Result<()> {
    let (system, cost) = laplacian()?;
    for seed in 0..8 {
        let plants = PlantEstimate::new(&runs(&system, 40, seed)?)?;
        let best = robust_lqr(&plants, &cost, 0.05)?;
        let other = plants.certify(&(eye(3) * 0.5), &cost, 0.05)?;
        for proof in [&best, &other] {
            assert!(is_positive(&(proof.value_bound() - gain_value(&system, &cost, proof.gain())?), 0.0));
        }
        assert!(best.cost_bound() <= other.cost_bound());
        assert_refused!(plants.certify(&(eye(3) * 0.001), &cost, 0.05), Error::NoCertificate { .. });
    }
    Ok(())
}

#[test]
fn a_poor_log_gives_a_right_answer_or_its_true_cause() -> Result<()> {
    let (system, cost) = laplacian()?;
    let gain = |system: &LinearSystem, feedback: f64, size: f64, rows| {
        let log = Transitions::collect(
            &mut system.simulator(1),
            &Exploration::new(&(eye(3) * feedback), size, 1)?,
            rows,
        )?;
        cautious_lqr(&PlantEstimate::new(&log)?, &cost).map(|found| found.gain().clone())
    };
    assert_refused!(
        gain(&system, 0.3, 1.0, 5),
        Error::NotExcited { deficiency: Deficiency::TooFewRows { .. }, .. }
    );
    assert_refused!(
        gain(&system, 0.3, 0.0, 200),
        Error::NotExcited { deficiency: Deficiency::Dependent { .. }, .. }
    );
    let quiet = LinearSystem::new(system.a(), system.b())?;
    assert_close(&gain(&quiet, 0.3, 1.0, 60)?, dlqr(&system, &cost)?.gain(), 1e-5);
    assert!(system.is_stabilized_by(&gain(
        &quiet.with_noise(&array![[1.0], [0.0], [0.0]])?,
        0.3,
        1.0,
        200
    )?)?);
    assert_refused!(
        gain(&system, 0.0, 1.0, 4000),
        Error::NotExcited { deficiency: Deficiency::Diverging { .. }, .. }
    );
    Ok(())
}

#[test]
fn safe_steps_stop_short_of_a_gain_that_the_log_does_not_support() -> Result<()> {
    struct Reckless;
    impl PolicyImprover for Reckless {
        fn improve(&mut self, evaluation: &Evaluation) -> Result<Matrix> {
            Ok(Greedy.improve(evaluation)? * 5.0)
        }
    }
    let (system, cost, first_gain) = paper();
    let evaluation = ExactEvaluator::new(&system, &cost)?.evaluate(&first_gain)?;
    let mut safe = SafeSteps::new(Reckless, &PlantEstimate::new(&paper_log(2000, 1))?, 0.01)?;
    assert!(!system.is_stabilized_by(&Reckless.improve(&evaluation)?)?);
    assert!(system.is_stabilized_by(&safe.improve(&evaluation)?)? && safe.shortened() == 1);
    Ok(())
}

#[test]
fn an_adaptive_law_notices_a_change_keeps_its_limits_and_holds_a_set_point() -> Result<()> {
    let (cost, limit) = (Cost::new(&eye(1), &eye(1))?, array![30.0]);
    let mut law = AdaptiveLqr::new(&cost, &array![[0.3]], 1.0, 1)?.with_input_limits(&-&limit, &limit)?;
    law.set_point(&array![10.0])?;
    let (mut state, mut changes) = (Array1::zeros(1), Vec::new());
    for (phase, effect) in [1.0, 2.5].into_iter().enumerate() {
        let system = LinearSystem::new(&array![[1.1]], &array![[effect]])?.with_noise(&array![[0.1]])?;
        let (mut plant, mut sum) = (system.simulator(phase as u64), 0.0);
        plant.set_state(&state)?;
        for tick in 0..800 {
            let input = law.input(&plant.state())?.clone();
            assert!(input[0].abs() <= 30.0);
            plant.step(&input)?;
            changes.extend(law.events().contains(&AdaptiveEvent::ChangeDetected).then_some((phase, tick)));
            sum += if tick >= 400 { plant.state()[0] / 400.0 } else { 0.0 };
        }
        state = plant.state().to_owned();
        assert!(relative_gap(&system, &cost, law.gain())? < 0.01 && (sum - 10.0).abs() < 0.15, "{sum}");
    }
    assert!(matches!(changes[..], [(1, 0..10)]), "{changes:?}");
    assert_refused!(law.input(&array![f64::NAN]), Error::NotFinite { .. });
    Ok(())
}

#[test]
fn noise_that_grows_with_the_input_is_reported() -> Result<()> {
    let mut random = Random::new(4);
    let [states, inputs, noise] = [(); 3].map(|()| random.matrix(2000, 1));
    let log = |noise: Array2<f64>| Transitions::new(&states, &inputs, &(&states * 0.8 + &inputs + noise));
    assert_eq!(identify(&log(&noise * &inputs)?)?.noise_grows_with(), [Signal::Input(0)]);
    assert_eq!(identify(&log(noise)?)?.noise_grows_with(), []);
    Ok(())
}
