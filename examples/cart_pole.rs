//! A cart-pole, from its continuous model to a closed loop on the nonlinear plant.
//!
//! Usage: `cart_pole [FOLDER]`. The picture goes to `target/figures` by default.

#[path = "common/plot.rs"]
mod plot;

use std::path::Path;

use lqr_pi::ndarray::{Array1, ArrayRef1, array};
use lqr_pi::{Controller, Cost, LinearSystem, NonlinearPlant, Simulation, feedforward, linearize, lqrd};
use plot::{Curve, Panel};

const CART: f64 = 1.0; // kg
const BOB: f64 = 0.2; // kg, at the tip of a light rod
const LENGTH: f64 = 0.5; // m
const GRAVITY: f64 = 9.81; // m/s²
const PERIOD: f64 = 0.02; // s

/// The state is position, speed, angle from upright, and angular rate.
fn cart_pole(state: &ArrayRef1<f64>, force: &ArrayRef1<f64>) -> Array1<f64> {
    let (sin, cos) = state[2].sin_cos();
    let acceleration =
        (force[0] + BOB * sin * (LENGTH * state[3].powi(2) - GRAVITY * cos)) / (CART + BOB * sin * sin);
    array![state[1], acceleration, state[3], (GRAVITY * sin - acceleration * cos) / LENGTH]
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let (a, b) = linearize(cart_pole, &Array1::zeros(4), &array![0.0])?;
    let design = lqrd(&a, &b, &Cost::bryson(&[0.5, 2.0, 0.2, 2.0], &[10.0])?, PERIOD)?;
    println!("K = {:.2}\npoles = {:.3}\n{}", design.gain(), design.poles()?, design.report());

    let position =
        feedforward(&LinearSystem::from_continuous(&a, &b, PERIOD)?, &array![[1.0, 0.0, 0.0, 0.0]])?;
    let mut law = Controller::new(design.gain())?.with_feedforward(&position)?;
    let mut plant = NonlinearPlant::new(cart_pole, &array![0.0, 0.0, 0.4, 0.0], 1, PERIOD)?;
    let run = Simulation::new(400).set_point_at(200, &array![0.5]).run(&mut plant, &mut law)?;
    println!("From a lean of 0.4 rad, and sent to 0.5 m at 4 s, it ends at {:.4}", run.states().row(399));

    let traces = [run.states().column(0), run.states().column(2), run.inputs().column(0)]
        .map(|signal| (0..).map(|k| f64::from(k) * PERIOD).zip(signal.iter().copied()).collect());
    let panel = |(title, points): (&str, _)| Panel {
        title: title.into(),
        x_label: "time (s)",
        log: (false, false),
        y_reach: &[],
        legend: None,
        curves: vec![Curve { label: String::new(), colour: 0, points }],
    };
    let panels: Vec<_> =
        ["Position (m)", "Angle (rad)", "Force (N)"].into_iter().zip(traces).map(panel).collect();
    let folder = std::env::args().nth(1).unwrap_or_else(|| "target/figures".into());
    plot::save(&Path::new(&folder).join("cart_pole.svg"), &panels)
}
