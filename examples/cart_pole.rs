//! A cart-pole, from its continuous model to a closed loop on the nonlinear plant.
//!
//! Usage: `cart_pole [FOLDER]`. The picture goes to `target/figures` by default.

#[path = "common/plot.rs"]
mod plot;

use std::path::Path;

use lqr_pi::ndarray::{Array1, Array2, ArrayRef1, ArrayView1, array};
use lqr_pi::{Controller, Cost, LinearSystem, Plant, Result, feedforward, lqrd};
use plot::{Curve, Panel};

const CART: f64 = 1.0; // kg
const BOB: f64 = 0.2; // kg, at the tip of a light rod
const LENGTH: f64 = 0.5; // m
const GRAVITY: f64 = 9.81; // m/s²
const PERIOD: f64 = 0.02; // s

/// The state is position, speed, angle from upright, and angular rate. The input is a force.
struct CartPole(Array1<f64>);

fn rates(state: &Array1<f64>, force: f64) -> Array1<f64> {
    let (sin, cos) = state[2].sin_cos();
    let acceleration =
        (force + BOB * sin * (LENGTH * state[3].powi(2) - GRAVITY * cos)) / (CART + BOB * sin * sin);
    array![state[1], acceleration, state[3], (GRAVITY * sin - acceleration * cos) / LENGTH]
}

impl Plant for CartPole {
    fn input_dim(&self) -> usize {
        1
    }

    fn state(&self) -> ArrayView1<'_, f64> {
        self.0.view()
    }

    /// One classical Runge–Kutta step.
    fn step(&mut self, input: &ArrayRef1<f64>) -> Result<()> {
        let k1 = rates(&self.0, input[0]);
        let k2 = rates(&(&self.0 + &k1 * (PERIOD / 2.0)), input[0]);
        let k3 = rates(&(&self.0 + &k2 * (PERIOD / 2.0)), input[0]);
        let k4 = rates(&(&self.0 + &k3 * PERIOD), input[0]);
        self.0.scaled_add(PERIOD / 6.0, &(k1 + (k2 + k3) * 2.0 + k4));
        Ok(())
    }
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    // `rates`, linearised about the upright rest.
    let a = array![
        [0.0, 1.0, 0.0, 0.0],
        [0.0, 0.0, -BOB * GRAVITY / CART, 0.0],
        [0.0, 0.0, 0.0, 1.0],
        [0.0, 0.0, (CART + BOB) * GRAVITY / (CART * LENGTH), 0.0],
    ];
    let b = array![[0.0], [1.0 / CART], [0.0], [-1.0 / (CART * LENGTH)]];
    // Bryson's rule: one over the square of each acceptable size.
    let weights = Array2::from_diag(&array![0.5_f64, 2.0, 0.2, 2.0].powi(-2));
    let design = lqrd(&a, &b, &Cost::new(&weights, &array![[10_f64.powi(-2)]])?, PERIOD)?;
    println!("K = {:.2}\npoles = {:.3}\n{}", design.gain(), design.poles()?, design.report());

    let position = array![[1.0, 0.0, 0.0, 0.0]];
    let hold = feedforward(&LinearSystem::from_continuous(&a, &b, PERIOD)?, &position)?;
    let mut controller = Controller::new(design.gain())?;
    let mut plant = CartPole(array![0.0, 0.0, 0.4, 0.0]);
    let mut traces = [Vec::new(), Vec::new(), Vec::new()];
    for step in 0..400 {
        if step == 200 {
            let set_point = array![0.5];
            controller.set_target(&hold.state().dot(&set_point), &hold.input().dot(&set_point))?;
        }
        let force = controller.input(&plant.state())?;
        for (trace, value) in traces.iter_mut().zip([plant.0[0], plant.0[2], force[0]]) {
            trace.push((f64::from(step) * PERIOD, value));
        }
        plant.step(force)?;
    }
    println!("From a lean of 0.4 rad, and sent to 0.5 m at 4 s, it ends at {:.4}", plant.state());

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
