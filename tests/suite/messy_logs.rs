//! Logs as experiments really go: each flaw is named, and the model stays right.

use lqr_pi::ndarray::{Array2, array, s};
use lqr_pi::*;

use crate::common::*;

const ROWS: usize = 800;

/// Inputs that switch every eight rows, and the readings of a lag with a steady gain of 2 behind some dead time.
fn log(delay: usize) -> (Matrix, Matrix) {
    let mut random = Random::new(1);
    let (levels, noise) = (random.matrix(ROWS, 1), random.matrix(ROWS, 1));
    let inputs = Array2::from_shape_fn((ROWS, 1), |(t, _)| levels[(t / 8, 0)].signum());
    let mut outputs = Array2::zeros((ROWS, 1));
    (delay + 1..ROWS)
        .for_each(|t| outputs[(t, 0)] = 0.9 * outputs[(t - 1, 0)] + 0.2 * inputs[(t - 1 - delay, 0)]);
    (outputs + noise * 0.05, inputs)
}

/// The flaws that it names, once the model's step response has been found right.
#[track_caller]
fn flaws(recording: &Recording, delay: usize) -> Result<Vec<Flaw>> {
    let found = identify_outputs(recording)?;
    let model = found.model().without_noise();
    let step = model.simulate(&(Array2::<f64>::ones((delay + 41, 1)) + model.input_point()), 0)?;
    for t in [1, 10, 40] {
        let error =
            step.outputs()[(delay + t, 0)] - model.output_point()[0] - 2.0 * (1.0 - 0.9_f64.powi(t as i32));
        assert!(error.abs() < 0.08, "{error} after {t} samples");
    }
    Ok(found.fit().flaws().to_vec())
}

#[test]
fn a_clean_log_has_no_flaw_and_its_verdict_follows_the_law() -> Result<()> {
    let (outputs, inputs) = log(0);
    let recording = Recording::new(&outputs, &inputs)?;
    assert_eq!(flaws(&recording, 0)?, []);
    let verdict = |gain: f64| {
        Ok::<_, Error>(assess(&recording, &OutputFeedback::from_gain(&array![[gain]])?)?.verdict())
    };
    // The loop is stable for gains from −0.5 to 9.5.
    assert_eq!([verdict(2.0)?, verdict(12.0)?], [Verdict::Supported, Verdict::DoNotUse]);
    Ok(())
}

#[test]
fn bad_cells_and_missing_readings_are_named_and_bridged() -> Result<()> {
    let (mut outputs, inputs) = log(0);
    (outputs[(100, 0)], outputs[(417, 0)]) = (-127.0, 85.0);
    let found = flaws(&Recording::new(&outputs, &inputs)?, 0)?;
    assert!(matches!(&found[..], [Flaw::BadCells { rows, .. }] if rows == &[100, 417]), "{found:?}");
    let (mut outputs, _) = log(0);
    outputs.slice_mut(s![5..;10, ..]).fill(f64::NAN);
    let found = flaws(&Recording::with_missing_readings(&outputs, &inputs)?, 0)?;
    assert!(matches!(found[..], [Flaw::MissingReadings { count: 80, .. }]), "{found:?}");
    Ok(())
}

#[test]
fn hum_drift_and_dead_time_are_named() -> Result<()> {
    let (outputs, inputs) = log(0);
    let added = |signal: fn(f64) -> f64| {
        Recording::new(&(Array2::from_shape_fn((ROWS, 1), |(t, _)| signal(t as f64)) + &outputs), &inputs)
    };
    let found = flaws(&added(|t| 0.5 * (t * 1.3).sin())?, 0)?;
    assert!(
        found.iter().any(|flaw| matches!(flaw, Flaw::Hum { period, .. } if (period - 4.833).abs() < 0.01)),
        "{found:?}"
    );
    let found = flaws(&added(|t| t / 200.0)?, 0)?;
    assert!(
        found.iter().any(|flaw| matches!(flaw, Flaw::Drift { change, .. } if (change - 4.0).abs() < 0.4)),
        "{found:?}"
    );
    let (outputs, inputs) = log(55);
    let found = flaws(&Recording::new(&outputs, &inputs)?, 55)?;
    assert!(matches!(found[..], [Flaw::DeadTime { samples: 52..=55, .. }]), "{found:?}");
    Ok(())
}

#[test]
fn one_step_from_rest_and_short_episodes_give_the_plant() -> Result<()> {
    let noise = Random::new(2).matrix(120, 1) * 0.01;
    let step = Array2::from_shape_fn((120, 1), |(t, _)| f64::from(t >= 20));
    let response =
        Array2::from_shape_fn((120, 1), |(t, _)| 2.0 * (1.0 - 0.9_f64.powi((t as i32 - 20).max(0))));
    flaws(&Recording::new(&(response + noise), &step)?, 0)?;
    let (outputs, inputs) = log(0);
    let whole = Recording::new(&outputs, &inputs)?;
    let episodes = (0..ROWS / 14).map(|k| whole.part(14 * k..14 * k + 12)).collect::<Result<Vec<_>>>()?;
    flaws(&Recording::from_episodes(&episodes)?, 0).map(drop)
}

#[test]
fn a_clipped_sensor_is_named() -> Result<()> {
    let (outputs, inputs) = log(0);
    let found = identify_outputs(&Recording::new(&outputs.mapv(|y| y.min(0.8)), &inputs)?)?;
    assert!(found.fit().flaws().iter().any(|flaw| matches!(flaw, Flaw::Clipping { level: 0.8, .. })));
    Ok(())
}
