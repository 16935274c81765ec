//! An arm that is held upright learns while its payload ramps up and is then dropped.
//!
//! Usage: `online_learning [FOLDER [SEEDS]]`. The picture goes to `target/figures` by default, and one seed is run.

#[path = "common/plot.rs"]
mod plot;

use std::f64::consts::FRAC_PI_2;
use std::path::PathBuf;

use lqr_pi::ndarray::{ArrayRef1, array};
use lqr_pi::{AdaptiveEvent, AdaptiveLqr, ControlLaw, Cost, NonlinearPlant, Plant, PlantEstimate, Result};
use plot::{Curve, Panel};
use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus};
use rayon::prelude::*;

const PERIOD: f64 = 0.02; // s
const LENGTH: f64 = 0.5; // m
const MOST_TORQUE: f64 = 20.0; // N m
/// From upright, so that the weight is a load.
const SET_POINT: f64 = 0.3; // rad
const SAMPLES: usize = 4000;

/// The mass at the tip, in kg.
fn mass(seconds: f64) -> f64 {
    if seconds < 60.0 { 0.5 + 2.5 * ((seconds - 15.0) / 35.0).clamp(0.0, 1.0) } else { 0.5 }
}

/// Each row has the time, the mass, the angle and the gain on the angle. A run that falls ends there.
struct Flight {
    rows: Vec<[f64; 4]>,
    events: Vec<(f64, AdaptiveEvent)>,
}

fn run(seed: u64) -> Result<Flight> {
    // The first gain holds the empty arm, but not the full one.
    let cost = Cost::bryson(&[0.05, 1.0], &[2.0])?;
    let mut law = AdaptiveLqr::new(&cost, &array![[8.0, 1.5]], 1.5, seed)?
        .with_estimate(&PlantEstimate::empty_with_offset(2, 1)?)?
        .with_memory(200)?
        .with_input_limits(&array![-MOST_TORQUE], &array![MOST_TORQUE])?;
    let mut state = array![SET_POINT, 0.0];
    law.set_point(&state)?;

    let mut gusts = Xoshiro256PlusPlus::seed_from_u64(seed);
    let mut flight = Flight { rows: Vec::new(), events: Vec::new() };
    while flight.rows.len() < SAMPLES && state[0].abs() < FRAC_PI_2 {
        let seconds = flight.rows.len() as f64 * PERIOD;
        let arm = |x: &ArrayRef1<f64>, torque: &ArrayRef1<f64>| {
            array![
                x[1],
                9.81 / LENGTH * x[0].sin() + (torque[0] - 0.05 * x[1]) / (mass(seconds) * LENGTH * LENGTH)
            ]
        };
        let mut plant = NonlinearPlant::new(arm, &state, 1, PERIOD)?;
        plant.step(law.input(&state)?)?;
        flight.rows.push([seconds, mass(seconds), state[0], law.gain()[(0, 0)]]);
        flight.events.extend(law.events().iter().map(|&event| (seconds, event)));
        state = array![gusts.random_range(-5e-4..5e-4), gusts.random_range(-0.03..0.03)] + plant.state();
    }
    Ok(flight)
}

fn main() -> std::result::Result<(), Box<dyn std::error::Error>> {
    let folder = PathBuf::from(std::env::args().nth(1).unwrap_or_else(|| "target/figures".into()));
    let seeds: u64 = std::env::args().nth(2).map_or(Ok(1), |count| count.parse())?;
    let flights = (0..seeds.max(1)).into_par_iter().map(run).collect::<Result<Vec<_>>>()?;
    for (seconds, event) in
        flights[0].events.iter().filter(|(_, event)| !matches!(event, AdaptiveEvent::GainAdopted { .. }))
    {
        println!("{seconds:5.2} s: {event}.");
    }
    let falls = flights.iter().filter(|flight| flight.rows.len() < SAMPLES).count();
    let furthest = flights
        .iter()
        .flat_map(|flight| &flight.rows)
        .fold(0.0, |most, row| (row[2] - SET_POINT).abs().max(most));
    println!("It fell in {falls} of {} runs, and was at most {furthest:.2} rad off.", flights.len());

    let panels = [("Payload (kg)", 1), ("Angle (rad)", 2), ("Gain on the angle (N m/rad)", 3)].map(
        |(title, column)| Panel {
            title: title.into(),
            x_label: "time (s)",
            log: (false, false),
            y_reach: &[],
            legend: None,
            curves: vec![Curve {
                label: String::new(),
                colour: 0,
                points: flights[0].rows.iter().step_by(4).map(|row| (row[0], row[column])).collect(),
            }],
        },
    );
    plot::save(&folder.join("online_learning.svg"), &panels)?;
    if falls > 0 { Err("the arm fell".into()) } else { Ok(()) }
}
