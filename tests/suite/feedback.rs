//! Output models and their controllers.

use lqr_pi::ndarray::{Array1, Array2, Axis, array, concatenate};
use lqr_pi::*;

use crate::common::*;

/// With correlated noise, and a cost with a cross weight.
pub fn random_rig(
    random: &mut Random,
    (n, m, l): (usize, usize, usize),
    radius: f64,
) -> Result<(OutputModel, Cost)> {
    let system = LinearSystem::new(&random.with_radius(n, radius), &random.matrix(n, m))?;
    let model = OutputModel::new(&system.with_noise(&(random.matrix(n, 2) * 0.2))?, &random.matrix(l, n))?
        .with_shared_noise(&(random.matrix(l, 2) * 0.1))?
        .with_sensor_noise(&(random.weight(l) * 0.01))?;
    Ok((model, random.problem(l, m, 0.5).1))
}

#[test]
fn no_nearby_law_beats_lqg() -> Result<()> {
    for seed in 0..24 {
        let mut random = Random::new(seed);
        let (n, m, l) = (1 + seed as usize % 4, 1 + seed as usize % 2, 1 + seed as usize % 3);
        let (mut model, cost) = random_rig(&mut random, (n, m, l), 1.1)?;
        let direct = seed % 5 == 0;
        if direct {
            model = model.with_feedthrough(&random.matrix(l, m))?;
        }
        let law = lqg(&model, &cost)?;
        assert_eq!(direct, norm(law.d()) == 0.0);
        let best = law.average_cost(&model, &cost)?;
        // At a minimum, opposite changes raise the cost alike.
        let changes = [
            random.matrix(n, n),
            random.matrix(n, l),
            random.matrix(m, n),
            random.matrix(m, l) * f64::from(!direct),
        ];
        let [up, down] = [1e-6, -1e-6].map(|step| {
            let moved = |matrix: &Matrix, k: usize| matrix + &changes[k] * step;
            let other = OutputFeedback::new(
                &moved(law.a(), 0),
                &moved(law.b(), 1),
                &moved(law.c(), 2),
                &moved(law.d(), 3),
            );
            other.unwrap().average_cost(&model, &cost).unwrap() - best
        });
        assert!(up > 0.0 && (up - down).abs() < 0.05 * up + 1e-13 * best, "seed {seed}: {up:e}, {down:e}");
    }
    Ok(())
}

#[test]
fn the_exact_cost_is_that_of_a_long_run() -> Result<()> {
    let (model, cost) = random_rig(&mut Random::new(3), (3, 2, 2), 0.9)?;
    let model = model.with_operating_point(&array![40.0, -7.0], &array![3.0, 100.0])?;
    let law = lqg(&model, &cost)?;
    let run = model.simulate_under(&law, &Array2::zeros((40_000, 2)), 1)?;
    let signals = concatenate![
        Axis(1),
        &run.outputs().view() - model.output_point(),
        &run.inputs().view() - model.input_point()
    ];
    let mean = (signals.dot(&cost.weight()) * &signals).sum() / 40_000.0;
    assert!((mean / law.average_cost(&model, &cost)? - 1.0).abs() < 0.03);
    Ok(())
}

#[test]
fn the_poles_are_those_of_regulator_and_filter() -> Result<()> {
    let (system, h, one) = (
        LinearSystem::new(&array![[1.2]], &array![[1.0]])?.with_noise(&array![[0.5]])?,
        array![[2.0]],
        eye(1),
    );
    let model = OutputModel::new(&system, &h)?.with_sensor_noise(&one)?;
    let poles = lqg(&model, &Cost::new(&one, &one)?)?.poles(&model)?;
    let regulator = dlqr(&system, &Cost::new(&array![[4.0]], &one)?)?.poles()?[0].re;
    let filter = 1.2 - 2.0 * kalman(&system, &h, &one)?.predictor_gain()[(0, 0)];
    assert!((poles[0].re - filter).abs() < 1e-12 && (poles[1].re - regulator).abs() < 1e-12);
    Ok(())
}

#[test]
fn set_points_are_reached_and_loads_rejected() -> Result<()> {
    for (seed, shape) in [(1, (3, 2, 2)), (2, (4, 3, 2)), (3, (2, 1, 1))] {
        let mut random = Random::new(seed);
        let (model, cost) = random_rig(&mut random, shape, 0.8)?;
        let (m, l) = (shape.1, shape.2);
        let model = model.with_feedthrough(&(random.matrix(l, m) * f64::from(seed == 3)))?;
        let model = model.with_operating_point(&Array1::from_elem(l, 20.0), &Array1::from_elem(m, 5.0))?;
        for (weight, load) in [(0.0, 0.0), (0.05, 0.7)] {
            let (mut law, target) = (
                lqg_with_integrators(&model, &cost, &Array1::from_elem(l, weight))?,
                Array1::linspace(21.0, 18.0, l),
            );
            law.set_point(&target)?;
            let run = model.without_noise().simulate_under(&law, &Array2::from_elem((3000, m), load), 0)?;
            assert!((&run.outputs().row(2999) - &target).abs().sum() < 1e-8, "seed {seed}");
        }
    }
    Ok(())
}

#[test]
fn a_law_that_is_told_of_saturation_does_not_wind_up() -> Result<()> {
    let (one, lag) = (eye(1), LinearSystem::new(&array![[0.95]], &array![[0.05]])?);
    let model =
        OutputModel::new(&lag.with_noise(&array![[0.1]])?, &one)?.with_sensor_noise(&array![[0.01]])?;
    let peak = |told: bool| -> Result<f64> {
        let (mut law, mut y, mut peak) =
            (lqg_with_integrators(&model, &Cost::new(&one, &array![[0.01]])?, &array![0.01])?, 0.0, 0.0_f64);
        law.set_point(&array![0.9])?;
        for _ in 0..400 {
            let u = law.input(&array![y])?[0].clamp(-1.0, 1.0);
            told.then(|| law.applied(&array![u])).transpose()?;
            y = 0.95 * y + 0.05 * u;
            peak = peak.max(y);
        }
        Ok(peak)
    };
    assert!(peak(false)? > 0.98 && (peak(true)? - 0.9).abs() < 0.01);
    Ok(())
}

#[test]
fn a_refused_call_leaves_the_law_as_it_was() -> Result<()> {
    let (one, huge) = (eye(1), array![[1e300]]);
    let mut law = OutputFeedback::new(&one, &huge, &one, &one)?;
    assert_refused!(law.applied(&array![1.0]), Error::Invalid { .. });
    assert_refused!(law.input(&array![1e10]), Error::Overflow { .. });
    assert_refused!(law.input(&array![f64::NAN]), Error::NotFinite { .. });
    assert_refused!(law.input(&array![1.0, 2.0]), Error::Shape { .. });
    assert_refused!(law.planned_input(), Error::Invalid { .. });
    assert_eq!(law.input(&array![2.0])?, array![2.0]);
    let model = OutputModel::new(&LinearSystem::new(&one, &one)?, &one)?;
    assert_refused!(lqg(&model, &Cost::new(&one, &one)?), Error::Invalid { .. });
    assert_refused!(law.poles(&model.clone().with_feedthrough(&one)?), Error::Invalid { .. });
    assert_refused!(
        OutputFeedback::from_gain(&-&one)?.average_cost(&model, &Cost::new(&one, &one)?),
        Error::NotStabilizing { .. }
    );
    Ok(())
}
