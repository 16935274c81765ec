//! Swings up a pendulum by iterative LQR, and then follows that path on a heavier one.
//!
//! Usage: `swing_up [FOLDER]`. The picture goes to `target/figures` by default.

#[path = "common/plot.rs"]
mod plot;

use std::f64::consts::PI;
use std::path::Path;

use lqr_pi::ndarray::{Array1, Array2, array};
use lqr_pi::{Cost, LinearSystem, Result, TrackingPlan, Waypoint, tracking_lqr};
use plot::{Curve, Panel};
use plotters::chart::SeriesLabelPosition;

const DT: f64 = 0.02;
const STEPS: usize = 200;
/// g/l, in 1/s².
const GRAVITY: f64 = 9.81;

/// The state and the input of each step.
type Run = Vec<(Array1<f64>, Array1<f64>)>;

/// The angle from hanging and its rate, after one step under a torque for each unit of nominal inertia.
fn advance(x: &Array1<f64>, u: &Array1<f64>, inertia: f64) -> Array1<f64> {
    let rate = x[1] + DT * (u[0] / inertia - GRAVITY * x[0].sin());
    array![x[0] + DT * rate, rate]
}

fn simulate(law: impl Fn(usize, &Array1<f64>) -> Result<Array1<f64>>, inertia: f64) -> Result<Run> {
    let (mut x, mut run) = (array![0.0, 0.0], Run::new());
    for step in 0..STEPS {
        let u = law(step, &x)?;
        let next = advance(&x, &u, inertia);
        run.push((std::mem::replace(&mut x, next), u));
    }
    Ok(run)
}

/// The plan on the pendulum's linearisation along `run`. With `saving`, the torque itself is weighed, and else only its
/// change. The weight on the change of state keeps each plan where the linearisation holds.
fn plan(run: &Run, saving: bool) -> Result<TrackingPlan> {
    let cost = Cost::new(&(Array2::eye(2) * if saving { 1.0 } else { 100.0 }), &array![[1.0]])?;
    let waypoint = |(x, u): &(Array1<f64>, Array1<f64>)| {
        let pull = -DT * GRAVITY * x[0].cos();
        let system =
            LinearSystem::new(&array![[1.0 + DT * pull, DT], [pull, 1.0]], &array![[DT * DT], [DT]])?;
        let offset = advance(x, u, 1.0) - system.a().dot(x) - system.b().dot(u);
        Waypoint::new(&system, &cost, x, u)?
            .with_offset(&offset)?
            .with_slopes(&array![0.0, 0.0], &(u * f64::from(saving)))
    };
    tracking_lqr(
        &run.iter().map(waypoint).collect::<Result<Vec<_>>>()?,
        &(Array2::eye(2) * 1e4),
        &array![PI, 0.0],
    )
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let mut planned = simulate(|_, _| Ok(array![0.0]), 1.0)?;
    for _ in 0..40 {
        let next = plan(&planned, true)?;
        planned = simulate(|step, x| next.input(step, x), 1.0)?;
    }
    let follower = plan(&planned, false)?;
    let followed = simulate(|step, x| follower.input(step, x), 1.2)?;
    let blind = simulate(|step, _| Ok(planned[step].1.clone()), 1.2)?;

    let runs = [
        ("planned", 4, planned),
        ("20% heavier, no feedback", 1, blind),
        ("20% heavier, tracking", 0, followed),
    ];
    for (name, _, run) in &runs {
        println!("{name}: ends {:.3} rad from upright", (run[STEPS - 1].0[0].abs() - PI).abs());
    }
    let panel = |title: &str, legend, signal: fn(&(Array1<f64>, Array1<f64>)) -> f64| {
        let curve = |(label, colour, run): &(&str, usize, Run)| {
            let points = run.iter().enumerate().map(|(k, sample)| (k as f64 * DT, signal(sample))).collect();
            Curve { label: (*label).into(), colour: *colour, points }
        };
        Panel {
            title: title.into(),
            x_label: "time (s)",
            log: (false, false),
            y_reach: &[],
            legend,
            curves: runs.iter().map(curve).collect(),
        }
    };
    let panels = [
        panel("Angle from hanging (rad)", Some(SeriesLabelPosition::UpperLeft), |sample| sample.0[0]),
        panel("Torque over inertia (1/s²)", None, |sample| sample.1[0]),
    ];
    let folder = std::env::args().nth(1).unwrap_or_else(|| "target/figures".into());
    plot::save(&Path::new(&folder).join("swing_up.svg"), &panels)
}
