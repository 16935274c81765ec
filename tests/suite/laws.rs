//! Laws as they run: under limits, with missing readings, and from a bumpless start.

use approx::assert_abs_diff_eq;
use lqr_pi::ndarray::{Array1, Array2, array, s};
use lqr_pi::*;

use crate::common::*;

/// Lags that are each measured, with this matrix of steady gains.
pub fn heaters(gains: &Matrix) -> OutputModel {
    let n = gains.nrows();
    let system = LinearSystem::new(&(eye(n) * 0.95), &(gains * 0.05)).unwrap();
    let model = OutputModel::new(&system.with_noise(&(eye(n) * 0.01)).unwrap(), &eye(n)).unwrap();
    model.with_sensor_noise(&(eye(n) * 1e-4)).unwrap()
}

fn integrating(model: &OutputModel, weights: &[f64]) -> Result<OutputFeedback> {
    let cost = Cost::new(&eye(model.output_dim()), &(eye(model.input_dim()) * 0.01))?;
    lqg_with_integrators(model, &cost, &Array1::from(weights.to_vec()))
}

fn step(model: &OutputModel, law: &mut dyn ControlLaw, set_point: &Array1<f64>) -> Result<LoopRun> {
    Simulation::new(1500).set_point_at(0, set_point).run_model(&model.without_noise(), law, 0)
}

/// An actuator that clips behind the law's back, and then tells it.
struct Clipped(OutputFeedback, f64, Array1<f64>);

impl ControlLaw for Clipped {
    fn input(&mut self, measured: &ndarray::ArrayRef1<f64>) -> Result<&Array1<f64>> {
        self.2 = self.0.input(measured)?.clamp(-self.1, self.1);
        self.0.applied(&self.2).map(|()| &self.2)
    }

    fn applied(&mut self, input: &ndarray::ArrayRef1<f64>) -> Result<()> {
        self.0.applied(input)
    }

    fn reset(&mut self) {
        self.0.reset();
    }
}

#[test]
fn a_saturating_step_takes_little_longer_than_full_power() -> Result<()> {
    let model = heaters(&eye(1));
    // At full power, 1.2 (1 − 0.95ᵏ) reaches 0.98 at k = 34.
    for weight in [1e-4, 1e-2, 1.0] {
        let mut law = integrating(&model, &[weight])?;
        law.set_point(&array![1.0])?;
        let mut knowing = law.clone().with_input_limits(&array![-1.2], &array![1.2])?;
        let mut told = Clipped(law, 1.2, array![0.0]);
        for law in [&mut knowing as &mut dyn ControlLaw, &mut told] {
            let run = Simulation::new(600).run_model(&model.without_noise(), law, 0)?;
            assert!(run.outputs().slice(s![40.., 0]).iter().all(|y| (y - 1.0).abs() < 0.02), "{weight}");
            assert!(run.inputs().iter().all(|u| u.abs() <= 1.2));
        }
    }
    Ok(())
}

#[test]
fn a_free_input_serves_the_sum_of_one_that_is_held() -> Result<()> {
    let model = heaters(&array![[1.0, 0.5]]);
    let mut law = integrating(&model, &[0.01])?.with_input_limits(&array![0.0, 0.0], &array![0.2, 5.0])?;
    let run = step(&model, &mut law, &array![1.0])?;
    assert_abs_diff_eq!(run.inputs().row(1499), array![0.2, 1.6], epsilon = 1e-6);
    Ok(())
}

#[test]
fn an_input_at_its_limit_leaves_the_other_loop_alone() -> Result<()> {
    let model = heaters(&eye(2));
    for weights in [[0.01, 0.01], [0.0, 0.01]] {
        let mut law =
            integrating(&model, &weights)?.with_input_limits(&array![-1.0, -1.0], &array![1.0, 1.0])?;
        let run = step(&model, &mut law, &array![5.0, 0.5])?;
        assert_abs_diff_eq!(run.outputs().row(1499), array![1.0, 0.5], epsilon = 1e-6);
    }
    Ok(())
}

#[test]
fn the_documented_formula_does_not_wind_up() -> Result<()> {
    let law = integrating(&heaters(&eye(1)), &[0.01])?;
    let (mut state, mut y, r) = (Array1::zeros(law.a().nrows()), array![0.0], array![5.0]);
    let mut norms = Vec::new();
    for _ in 0..2000 {
        let command = law.c().dot(&state) + law.d().dot(&y) + law.d_r().dot(&r);
        let applied = command.clamp(-1.0, 1.0);
        state = law.a().dot(&state)
            + law.b().dot(&y)
            + law.b_r().dot(&r)
            + law.anti_windup().dot(&(&applied - &command));
        y = y * 0.95 + applied * 0.05;
        norms.push(state.dot(&state));
    }
    assert_abs_diff_eq!(norms[999], norms[1999], epsilon = 1e-6);
    Ok(())
}

/// Each kind of law for one heater.
pub fn every_law() -> Result<Vec<Box<dyn ControlLaw>>> {
    let (model, cost) = (heaters(&eye(1)), Cost::bryson(&[1.0], &[10.0])?);
    let (system, gain) = (model.system(), array![[4.0]]);
    let servo = ServoModel::new(&model, &[0])?.with_input_loads(&[0.01])?;
    let plan = vec![Waypoint::new(system, &cost, &array![1.0], &array![1.0])?; 50];
    macro_rules! limited {
        ($($law:expr),*) => {
            vec![$(Box::new($law.with_input_limits(&array![-1.0], &array![2.0])?.with_rate_limits(&array![0.25])?.with_period(0.5)?)),*]
        };
    }
    Ok(limited![
        Controller::new(&gain)?,
        integrating(&model, &[0.01])?,
        servo.lqg(&cost)?,
        servo.with_running_filter(&gain)?,
        dlqr_with_delay(&DelayedSystem::new(system, 3)?, &cost)?,
        tracking_lqr(&plan, &eye(1), &array![1.0])?.follower()?
    ])
}

#[test]
fn every_law_starts_without_a_bump_and_keeps_its_limits() -> Result<()> {
    for (kind, mut law) in every_law()?.into_iter().enumerate() {
        assert_eq!(law.period(), Some(0.5));
        law.start_at(&array![0.7], &array![0.9])?;
        let mut last = law.input(&array![0.7])?[0];
        assert!((last - 0.9).abs() < 1e-9, "law {kind}: {last}");
        law.set_point(&array![3.0])?;
        for k in 0..200 {
            let reading = (k % 7 != 0).then(|| 50.0 * f64::from(k / 40 % 2) - 25.0);
            let input = law.input_from_some(&[reading])?[0];
            assert!((-1.0..=2.0).contains(&input) && (input - last).abs() <= 0.25 + 1e-15, "law {kind}");
            last = input;
        }
    }
    Ok(())
}

#[test]
fn a_refused_call_and_a_reset_leave_no_trace() -> Result<()> {
    for (mut law, mut twin) in every_law()?.into_iter().zip(every_law()?) {
        law.input(&array![4.0])?;
        law.reset();
        for k in 0..10 {
            for bad in [array![f64::NAN], array![1.0, 2.0]] {
                assert!(
                    law.input(&bad).is_err() && law.applied(&bad).is_err() && law.set_point(&bad).is_err()
                );
                assert!(
                    law.start_at(&bad, &array![0.0]).is_err() && law.start_at(&array![0.0], &bad).is_err()
                );
            }
            assert!(law.input_from_some(&[Some(f64::INFINITY)]).is_err());
            let reading = array![0.01 * f64::from(k)];
            assert_eq!(law.input(&reading)?, twin.input(&reading)?);
        }
    }
    let crossed = Controller::new(&eye(2))?.with_input_limits(&array![0.0, 1.0], &array![1.0, 0.0]);
    assert!(crossed.unwrap_err().to_string().contains("input 1"));
    assert!(Controller::new(&eye(1))?.with_rate_limits(&array![f64::NAN]).is_err());
    Ok(())
}

#[test]
fn on_the_model_a_missing_reading_changes_nothing() -> Result<()> {
    let model = heaters(&array![[1.0, 0.3], [0.2, 1.0]]);
    let servo = ServoModel::new(&model, &[0, 1])?.with_input_loads(&[0.01, 0.01])?;
    let laws = || -> Result<[Box<dyn ControlLaw>; 3]> {
        let running = servo.with_running_filter(&eye(2))?;
        Ok([
            Box::new(integrating(&model, &[0.01, 0.01])?),
            Box::new(servo.with_steady_filter(&eye(2))?),
            Box::new(running),
        ])
    };
    let whole = Simulation::new(60).set_point_at(0, &array![1.0, -1.0]);
    let broken = whole.clone().dropout(3..20, &[0]).dropout(10..30, &[1]);
    for (mut law, mut twin) in laws()?.into_iter().zip(laws()?) {
        let expected = whole.run_model(&model.without_noise(), &mut *law, 0)?;
        assert_close(
            broken.run_model(&model.without_noise(), &mut *twin, 0)?.inputs(),
            expected.inputs(),
            1e-12,
        );
    }
    Ok(())
}

#[test]
fn loads_biases_and_measured_inputs_leave_no_offset() -> Result<()> {
    let model = heaters(&array![[1.0, -2.0]]);
    let servo = ServoModel::new(&model, &[0])?.with_measured_inputs(&[1])?.with_input_loads(&[0.01, 0.0])?;
    let weather = Array2::from_shape_fn((800, 1), |(k, _)| (k as f64 / 9.0).sin());
    let experiment = Simulation::new(800)
        .set_point_at(0, &array![1.0])
        .load_at(100, &array![0.4])
        .measured_inputs(&[1], &weather);
    let gain = array![[3.0]];
    let run = experiment.run_model(&model.without_noise(), &mut servo.with_steady_filter(&gain)?, 0)?;
    // The disturbance enters where the input does, so it is cancelled exactly.
    assert_abs_diff_eq!(run.outputs()[(799, 0)], 1.0, epsilon = 1e-9);
    assert_abs_diff_eq!(run.inputs()[(799, 0)], 0.6 + 2.0 * weather[(799, 0)], epsilon = 1e-9);

    let steady = experiment.run_model(&model, &mut servo.with_steady_filter(&gain)?, 1)?;
    assert_close(
        experiment.run_model(&model, &mut servo.with_running_filter(&gain)?, 1)?.inputs(),
        steady.inputs(),
        1e-10,
    );

    // A stable plant tells a bias from its own state, so the true output is held.
    let heater = heaters(&eye(1));
    let mut law = ServoModel::new(&heater, &[0])?.with_sensor_biases(&[0.01])?.with_steady_filter(&gain)?;
    let biased = heater.without_noise().with_operating_point(&array![0.3], &array![0.0])?;
    assert_abs_diff_eq!(step(&biased, &mut law, &array![1.0])?.states()[(1499, 0)], 1.0, epsilon = 1e-9);

    let both = ServoModel::new(&heater, &[0])?.with_sensor_biases(&[0.01])?.with_input_loads(&[0.01])?;
    assert!(matches!(both.with_steady_filter(&gain), Err(Error::NotDetectable { .. })));
    Ok(())
}

#[test]
fn lqg_takes_a_constant_state_for_a_load() -> Result<()> {
    let heater = heaters(&eye(1));
    let loaded = ServoModel::new(&heater, &[0])?.with_input_loads(&[0.01])?;
    let mut law = lqg(loaded.augmented(), &Cost::bryson(&[1.0], &[10.0])?)?;
    let run =
        Simulation::new(900).load_at(0, &array![2.0]).run_model(&heater.without_noise(), &mut law, 0)?;
    assert_abs_diff_eq!(run.inputs()[(899, 0)], -2.0, epsilon = 1e-9);
    Ok(())
}

#[test]
fn a_run_has_the_overshoot_settling_time_and_cost_of_its_closed_form() -> Result<()> {
    // The loop is x⁺ = −x/2.
    let (system, cost) = (LinearSystem::new(&eye(1), &eye(1))?, Cost::from_diagonals(&[1.0], &[2.0])?);
    let experiment = Simulation::new(80).set_point_at(0, &array![1.0]);
    let run = experiment.run(&mut system.simulator(0), &mut Controller::new(&array![[1.5]])?)?;
    assert_eq!((run.overshoot(0)?, run.settling_time(0, 0.02)?), (0.5, Some(6)));
    assert_abs_diff_eq!(run.cost(&cost, &array![0.0])?, (1.0 + 2.0 * 2.25) / 0.75, epsilon = 1e-12);

    let diverged = Simulation::new(2000)
        .set_point_at(0, &array![1.0])
        .run(&mut system.simulator(0), &mut Controller::new(&array![[5.0]])?);
    assert!(matches!(diverged, Err(Error::RolloutDiverged { .. })));
    let direct = heaters(&eye(1)).with_feedthrough(&eye(1))?;
    let algebraic = experiment.run_model(&direct, &mut Controller::new(&eye(1))?, 0);
    assert!(algebraic.unwrap_err().to_string().contains("algebraic loop"));
    Ok(())
}
