//! A quadrotor is sent 5 m sideways. Its gain, clipped, turns it over. The regulator under limits flies it there.
//!
//! Usage: `quadrotor [FOLDER]`. The picture goes to `target/figures` by default.

#[path = "common/plot.rs"]
mod plot;
#[path = "common/quadrotor.rs"]
mod quadrotor;

use std::f64::consts::FRAC_PI_2;
use std::path::PathBuf;

use lqr_pi::ndarray::{Array1, Array2};
use lqr_pi::{ControlLaw, Controller, LoopRun, NonlinearPlant, Simulation};
use plot::{Curve, Panel};
use plotters::chart::SeriesLabelPosition;
use quadrotor::{HOVER, MOST_THRUST, PERIOD};

fn fly(law: &mut dyn ControlLaw, samples: usize) -> lqr_pi::Result<LoopRun> {
    let mut craft = NonlinearPlant::new(quadrotor::dynamics, &Array1::zeros(12), 4, PERIOD)?;
    let mut set_point = Array1::zeros(12);
    set_point[1] = 5.0;
    Simulation::new(samples).set_point_at(4, &set_point).run(&mut craft, law)
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let mut planner = quadrotor::regulator()?;
    let mut clipped = Controller::new(&planner.gain())?
        .with_input_limits(&Array1::zeros(4), &Array1::from_elem(4, MOST_THRUST))?;
    clipped.start_at(&Array1::zeros(12), &Array1::from_elem(4, HOVER))?;

    let planned = fly(&mut planner, 80)?;
    let crashed = fly(&mut clipped, 20)?;
    let steepest = |run: &LoopRun| run.states().column(3).fold(0.0, |most, roll| roll.abs().max(most));
    let settled = planned.settling_time(1, 0.02)?.ok_or("it has not arrived")? as f64 * PERIOD;
    println!(
        "Under limits it rolls by {:.2} rad, and arrives in {settled:.2} s ({}).",
        steepest(&planned),
        planner.status()
    );
    println!("Clipped, it rolls by {:.2} rad, where {FRAC_PI_2:.2} is on its side.", steepest(&crashed));

    let panel = |title: &str, signals: fn(&LoopRun) -> &Array2<f64>, column: usize| {
        let curve = |label: &str, colour, run| Curve {
            label: label.into(),
            colour,
            points: (0..)
                .map(|k| f64::from(k) * PERIOD)
                .zip(signals(run).column(column).iter().copied())
                .collect(),
        };
        Panel {
            title: title.into(),
            x_label: "time (s)",
            log: (false, false),
            y_reach: &[],
            legend: (column == 3).then_some(SeriesLabelPosition::LowerRight),
            curves: vec![curve("clipped gain", 1, &crashed), curve("under limits", 0, &planned)],
        }
    };
    let panels = [
        panel("Position (m)", LoopRun::states, 1),
        panel("Roll (rad)", LoopRun::states, 3),
        panel("One rotor (N)", LoopRun::inputs, 3),
    ];
    let folder = PathBuf::from(std::env::args().nth(1).unwrap_or_else(|| "target/figures".into()));
    plot::save(&folder.join("quadrotor.svg"), &panels)
}
