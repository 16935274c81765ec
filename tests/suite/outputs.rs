//! Models and risks from recordings of outputs.

use lqr_pi::ndarray::{Array2, array, s};
use lqr_pi::*;

use crate::common::*;
use crate::feedback::random_rig;

/// A lag behind `delay` samples of dead time.
fn delayed(delay: usize, noise: f64) -> Result<OutputModel> {
    let a =
        Array2::from_shape_fn(
            (delay + 1, delay + 1),
            |(i, j)| if i + j == 0 { 0.9 } else { f64::from(j == i + 1) },
        );
    let axis = |k: usize| eye(delay + 1).slice_move(s![.., k..=k]);
    let system = LinearSystem::new(&a, &axis(delay))?.with_noise(&(axis(0) * noise))?;
    OutputModel::new(&system, &axis(0).t())?.with_sensor_noise(&array![[noise * noise]])
}

fn switching(seed: u64, rows: usize, inputs: usize) -> Matrix {
    Random::new(seed).matrix(rows, inputs).mapv(f64::signum)
}

/// D, HB, HAB and so on, which no change of basis alters.
fn impulse_response(model: &OutputModel) -> Result<Matrix> {
    let pulse =
        Array2::from_shape_fn((40, model.input_dim()), |(t, j)| f64::from(t == 3 * j)) + model.input_point();
    Ok(model.without_noise().simulate(&pulse, 0)?.outputs().to_owned() - model.output_point())
}

fn gap(rig: &OutputModel, law: &OutputFeedback, cost: &Cost) -> Result<f64> {
    Ok(law.average_cost(rig, cost)? / lqg(rig, cost)?.average_cost(rig, cost)? - 1.0)
}

#[test]
fn dead_time_is_found_from_two_levels() -> Result<()> {
    for delay in [0, 4, 17] {
        let rig = delayed(delay, 0.1)?;
        let found = identify_outputs(&rig.simulate(&switching(1, 1500, 1), 1)?)?;
        assert_eq!((found.order(), found.fit().findings()), (delay + 1, &[][..]));
        assert_close(&impulse_response(found.model())?, &impulse_response(&rig)?, 0.03);
        let fresh = found.validate(&rig.simulate(&switching(2, 500, 1), 2)?)?;
        assert!(fresh.simulation_fit().unwrap()[0] > 0.85 && fresh.errors_are_white());
    }
    Ok(())
}

#[test]
fn unstable_plants_under_feedback_get_nearly_optimal_controllers() -> Result<()> {
    for seed in 0..4 {
        let (rig, cost) = random_rig(&mut Random::new(seed), (3, 2, 2), 1.1)?;
        let recording = rig.simulate_under(&lqg(&rig, &cost)?, &switching(seed, 2000, 2), seed)?;
        let found = identify_outputs(&recording)?;
        let law = lqg(found.model(), &cost)?;
        assert!(gap(&rig, &law, &cost)? < 0.03 && found.fit().findings().is_empty(), "seed {seed}: {found}");
        assert_refused!(found.simulated_outputs(&recording), Error::NotStable { .. });
        let assessment = assess(&recording, &law)?;
        let (low, high) = assessment.cost_interval(&cost, 0.99)?;
        assert!(assessment.instability_risk() < 0.01 && high < 2.0 * low, "seed {seed}");
        assert!((low..high).contains(&law.average_cost(&rig, &cost)?), "seed {seed}");
    }
    Ok(())
}

#[test]
fn units_and_the_operating_point_do_not_matter() -> Result<()> {
    let recording = delayed(2, 0.1)?.simulate(&switching(3, 600, 1), 3)?;
    let moved = Recording::new(&((recording.outputs() + 1e4) * 1e-9), &((recording.inputs() - 50.0) * 1e7))?;
    let (plain, other) = (identify_outputs(&recording)?, identify_outputs(&moved)?);
    let steady = |found: &Identification| found.model().output().dot(found.model().system().b());
    assert_close(&(steady(&other) * 1e16), &steady(&plain), 1e-5);
    assert_close(
        &(other.simulated_outputs(&moved)? * 1e9 - 1e4),
        &plain.simulated_outputs(&recording)?,
        1e-6,
    );
    Ok(())
}

#[test]
fn noise_free_data_give_the_exact_plant() -> Result<()> {
    for (seed, shape) in [(1, (1, 1, 1)), (2, (4, 1, 1)), (3, (3, 2, 2))] {
        let (rig, cost) = random_rig(&mut Random::new(seed), shape, 0.9)?;
        let recording = rig.without_noise().simulate(&switching(seed, 400, shape.1), 0)?;
        let found = identify_outputs(&recording)?;
        assert_eq!((found.order(), found.fit().findings()), (shape.0, &[][..]));
        assert_close(&impulse_response(found.model())?, &impulse_response(&rig)?, 1e-6);
        let law = lqg(found.model(), &cost)?;
        assert!(
            law.poles(&rig)?[0].norm() < 1.0 && assess(&recording, &law)?.instability_risk() < 0.5,
            "seed {seed}"
        );
    }
    Ok(())
}

#[test]
fn episodes_are_never_joined() -> Result<()> {
    let rig = delayed(1, 0.02)?;
    let run = rig.simulate(&switching(4, 3000, 1), 4)?;
    let episodes: Vec<_> = (0..30).rev().map(|k| run.part(100 * k..100 * k + 25)).collect::<Result<_>>()?;
    let found = identify_outputs(&Recording::from_episodes(&episodes)?)?;
    assert_eq!(found.order(), 2);
    assert_close(&impulse_response(found.model())?, &impulse_response(&rig)?, 0.01);
    Ok(())
}

#[test]
fn the_report_says_what_is_amiss() -> Result<()> {
    let (rig, inputs) = (delayed(0, 0.1)?.with_feedthrough(&array![[0.8]])?, Random::new(5).matrix(1000, 1));
    let recording = rig.simulate(&inputs, 5)?;
    assert_eq!(identify_outputs(&recording)?.fit().findings()[0], Finding::TryFeedthrough);
    let found = Identifier::new().feedthrough(true).identify(&recording)?;
    assert!(found.fit().findings().is_empty() && (found.model().feedthrough()[(0, 0)] - 0.8).abs() < 0.03);
    let cost = Cost::new(&eye(1), &eye(1))?;
    let (low, high) = assess(&recording, &lqg(found.model(), &cost)?)?.cost_interval(&cost, 0.99)?;
    assert!((low..high).contains(&lqg(&rig, &cost)?.average_cost(&rig, &cost)?));

    let squared = Recording::new(delayed(0, 0.01)?.simulate(&inputs.pow2(), 5)?.outputs(), &inputs)?;
    assert_eq!(identify_outputs(&squared)?.fit().findings()[0], Finding::NoLinearModel);
    let too_low = Identifier::new().order(1).identify(&delayed(3, 0.1)?.simulate(&inputs, 5)?)?;
    assert!(!too_low.fit().errors_are_independent() && too_low.scores().len() == 1);
    Ok(())
}

#[test]
fn the_estimated_states_serve_the_model_free_methods() -> Result<()> {
    let recording = delayed(1, 0.1)?.simulate(&Random::new(6).matrix(4000, 1), 6)?;
    let found = identify_outputs(&recording)?;
    let (system, cost) = (found.model().system(), found.model().state_cost(&Cost::new(&eye(1), &eye(1))?)?);
    let evaluator =
        OptimisticEvaluator::new(&Moments::from_transitions(&found.transitions(&recording)?)?, &cost, 45)?;
    let run = PolicyIteration::new(evaluator).run(&Array2::zeros((1, 2)), 0.0, 5)?;
    assert!(relative_gap(system, &cost, run.gain())? < 0.01);
    Ok(())
}

#[test]
fn a_gain_that_takes_an_output_for_the_state_is_not_called_safe() -> Result<()> {
    let (rig, cost) = (delayed(3, 0.1)?, Cost::new(&eye(1), &array![[1e-3]])?);
    let held = Random::new(7).matrix(200, 1);
    let recording = rig.simulate(&Array2::from_shape_fn((2000, 1), |(t, _)| held[(t / 10, 0)]), 7)?;
    let confidence = Jackknife::new()
        .identify(&Transitions::from_trajectory(recording.outputs(), recording.inputs())?, &cost)?;
    assert!(OutputFeedback::from_gain(confidence.gain())?.poles(&rig)?[0].norm() > 1.0);
    assert!(confidence.instability_risk() > 0.9);
    Ok(())
}

#[test]
fn a_whole_state_raises_no_alarm_however_little_its_noise() -> Result<()> {
    for noise in [Array2::zeros((3, 1)), array![[0.3], [0.0], [0.0]], eye(3) * 1e-7] {
        let (system, cost) = Random::new(8).problem(3, 2, 0.9);
        let exploration = Exploration::new(&Array2::zeros((2, 3)), 1.0, 8)?;
        let data = Transitions::collect(&mut system.with_noise(&noise)?.simulator(8), &exploration, 1000)?;
        assert!(Jackknife::new().identify(&data, &cost)?.instability_risk() < 0.01, "{noise}");
    }
    Ok(())
}

#[test]
fn unusable_recordings_are_refused_with_their_cause() -> Result<()> {
    let (rig, inputs) = (delayed(1, 0.1)?, switching(9, 300, 1));
    let good = rig.simulate(&inputs, 9)?;
    let cause = |recording: Recording| match identify_outputs(&recording) {
        Err(Error::NotExcited { deficiency, .. }) => deficiency,
        other => panic!("{other:?}"),
    };
    let twice =
        lqr_pi::ndarray::concatenate![lqr_pi::ndarray::Axis(1), good.outputs().view(), good.outputs() * 3.0];
    assert!(matches!(cause(good.part(0..10)?), Deficiency::TooFewRows { found: 10, needed: 17, .. }));
    assert!(identify_outputs(&good.part(0..17)?).is_ok());
    assert!(matches!(
        cause(Recording::new(&twice, &inputs)?),
        Deficiency::Dependent { signal: Signal::Output(1), .. }
    ));
    assert!(matches!(
        cause(rig.simulate(&Array2::ones((300, 1)), 9)?),
        Deficiency::Constant { signal: Signal::Input(0), .. }
    ));
    let sine = Array2::from_shape_fn((300, 1), |(t, _)| (0.3 * t as f64).sin());
    assert!(matches!(cause(rig.simulate(&sine, 9)?), Deficiency::Predictable { .. }));
    for law in [OutputFeedback::from_gain(&array![[0.2]])?, lqg(&rig, &Cost::new(&eye(1), &eye(1))?)?] {
        let unexplored = rig.simulate_under(&law, &Array2::zeros((300, 1)), 9)?;
        assert!(matches!(cause(unexplored), Deficiency::Dependent { signal: Signal::Input(0), .. }));
    }
    assert_refused!(Recording::new(&array![[f64::NAN]], &eye(1)), Error::NotFinite { .. });
    assert_refused!(Recording::new(&eye(2), &eye(1)), Error::Shape { .. });
    assert_refused!(identify_outputs(&Recording::new(&eye(65), &eye(65))?), Error::TooLarge { .. });
    for options in [
        Identifier::new().order(129),
        Identifier::new().past(usize::MAX),
        Identifier::new().max_order(usize::MAX),
    ] {
        assert_refused!(options.identify(&good), Error::TooLarge { .. });
    }
    assert_refused!(Identifier::new().order(0).identify(&good), Error::OutOfRange { .. });
    assert_refused!(Identifier::new().order(40).identify(&good), Error::NotExcited { .. });
    Ok(())
}

#[test]
fn odd_recordings_give_an_answer_or_an_error() {
    let mut identified = 0;
    for seed in 0..150 {
        let mut random = Random::new(seed);
        let (rows, l, m) =
            (random.uniform(1.0, 120.0) as usize, 1 + seed as usize % 2, 1 + seed as usize % 3);
        let mut column = |count: usize| {
            let (kind, size) = (random.uniform(0.0, 6.0) as usize, 10_f64.powf(random.uniform(-99.0, 90.0)));
            let noise = random.matrix(rows, count);
            Array2::from_shape_fn((rows, count), |(t, j)| {
                let (x, time) = (noise[(t, j)], (t + j) as f64);
                size * [
                    x,
                    f64::from(t == 5 + j),
                    1.15_f64.powf(time) + x,
                    (t % (3 + j)) as f64,
                    x.round(),
                    time * time + x,
                ][kind]
            })
        };
        let recording = Recording::new(&column(l), &column(m)).unwrap();
        if let Ok(found) = Identifier::new().feedthrough(seed % 4 == 0).identify(&recording) {
            assert!(found.fit().one_step_fit().iter().all(|fit| *fit <= 1.0), "seed {seed}");
            let risk = lqg(found.model(), &Cost::new(&eye(l), &eye(m)).unwrap())
                .and_then(|law| assess(&recording, &law));
            assert!(risk.is_err() || (0.0..=1.0).contains(&risk.unwrap().instability_risk()));
            identified += 1;
        }
    }
    assert!(identified >= 80, "{identified}");
}
