//! The tutorial's two tanks, with its pictures.
//!
//! Usage: `tanks [FOLDER]`. The pictures go to `target/figures` by default.

#[path = "common/plot.rs"]
mod plot;

use std::path::PathBuf;

use lqr_pi::ndarray::{Array1, ArrayRef1, array};
use lqr_pi::{ControlLaw, Cost, LoopRun, NonlinearPlant, ServoModel, Simulation, StateSpace, linearize};
use plot::{Curve, Panel};
use plotters::chart::SeriesLabelPosition;

type Outcome = Result<(), Box<dyn std::error::Error>>;

/// Levels in cm, and the pump in percent.
fn tanks(level: &ArrayRef1<f64>, pump: &ArrayRef1<f64>) -> Array1<f64> {
    let outflow = 0.2 * level.sqrt();
    array![0.012 * pump[0] - outflow[0], outflow[0] - outflow[1]]
}

fn main() -> Outcome {
    let (level, pump, period) = (array![9.0, 9.0], array![50.0], 1.0);
    let (a, b) = linearize(tanks, &level, &pump)?;
    let sampled = StateSpace::continuous(&a, &b, &array![[0.0, 1.0]], &array![[0.0]])?.sample(period)?;
    let model = sampled
        .to_model()?
        .with_sensor_noise(&array![[0.02 * 0.02]])?
        .with_operating_point(&array![9.0], &pump)?;
    let servo = ServoModel::new(&model, &[0])?.with_input_loads(&[0.3])?;
    let law = servo.lqg(&Cost::bryson(&[f64::INFINITY, 1.0], &[20.0])?)?;
    let mut law = law.with_input_limits(&array![0.0], &array![100.0])?.with_period(period)?;

    let open_loop = -sampled.series(&law.state_space())?;
    println!("{}", open_loop.margins()?);

    law.start_at(&array![9.0], &pump)?;
    let mut plant = NonlinearPlant::new(tanks, &level, 1, period)?;
    let experiment = Simulation::new(500).set_point_at(20, &array![16.0]).load_at(250, &array![-15.0]);
    let run = experiment.run_through(&mut plant, &model, &level, &mut law, 1)?;
    println!(
        "It overshoots by {:.1}%, and ends at {:.2} cm.",
        100.0 * run.overshoot(0)?,
        run.outputs()[(499, 0)]
    );

    let folder = PathBuf::from(std::env::args().nth(1).unwrap_or_else(|| "target/figures".into()));
    plot::save(&folder.join("tanks_bode.svg"), &bode_panels(&open_loop)?)?;
    plot::save(&folder.join("tanks_run.svg"), &run_panels(&run))
}

fn bode_panels(open_loop: &StateSpace) -> lqr_pi::Result<[Panel; 2]> {
    let frequencies = Array1::logspace(10.0, -3.0, 0.0, 200).to_vec();
    let response = open_loop.frequency_responses(&frequencies)?;
    let panel = |title: &str, values: Vec<f64>, critical: f64| Panel {
        title: title.into(),
        x_label: "frequency (rad/s)",
        log: (true, false),
        y_reach: &[],
        legend: None,
        curves: vec![
            Curve { label: String::new(), colour: 4, points: vec![(1e-3, critical), (1.0, critical)] },
            Curve {
                label: String::new(),
                colour: 0,
                points: frequencies.iter().copied().zip(values).collect(),
            },
        ],
    };
    let decibels = response.iter().map(|value| 20.0 * value.norm().log10()).collect();
    // This loop lags by less than a turn.
    let degrees = response.iter().map(|value| (-value).arg().to_degrees() - 180.0).collect();
    Ok([panel("Gain of the loop (dB)", decibels, 0.0), panel("Phase (degrees)", degrees, -180.0)])
}

fn run_panels(run: &LoopRun) -> [Panel; 2] {
    let curve = |label: &str, colour, signals: &lqr_pi::ndarray::Array2<f64>| Curve {
        label: label.into(),
        colour,
        points: (0..).map(f64::from).zip(signals.column(0).iter().copied()).collect(),
    };
    let panel = |title: &str, legend, curves| Panel {
        title: title.into(),
        x_label: "time (s)",
        log: (false, false),
        y_reach: &[],
        legend,
        curves,
    };
    let levels = vec![curve("set point", 4, run.targets()), curve("level", 0, run.outputs())];
    [
        panel("Lower tank (cm)", Some(SeriesLabelPosition::LowerRight), levels),
        panel("Pump (%)", None, vec![curve("", 1, run.inputs())]),
    ]
}
