//! This crate's side of `limits.py`: runs the regulator under limits on a problem from a JSON file.
//!
//! It prints each tick's shortest time and its inputs, and the time of a tick far from the limits beside the plain gain's.

use std::error::Error;
use std::hint::black_box;
use std::time::Instant;

use lqr_pi::ndarray::{Array1, Array2};
use lqr_pi::{ConstrainedLqr, ControlLaw, Controller, Cost, Limits, LinearSystem};

const REPEATS: usize = 20;
const QUIET_TICKS: u32 = 100_000;

fn quiet_tick(law: &mut dyn ControlLaw, state: &Array1<f64>) -> lqr_pi::Result<f64> {
    law.reset();
    let begun = Instant::now();
    for _ in 0..QUIET_TICKS {
        black_box(law.input(black_box(state))?);
    }
    Ok((begun.elapsed() / QUIET_TICKS).as_secs_f64())
}

fn main() -> Result<(), Box<dyn Error>> {
    // Plain `cargo bench` passes no problem.
    let Some(path) = std::env::args().skip_while(|word| word != "--problem").nth(1) else { return Ok(()) };
    let lists: [Vec<Vec<f64>>; 10] = serde_json::from_str(&std::fs::read_to_string(path)?)?;
    let [a, b, q, r, most_input, most_rate, output, most_output, start, pushes] =
        lists.map(|rows| Array2::from_shape_fn((rows.len(), rows[0].len()), |(i, j)| rows[i][j]));
    let mut limits = Limits::new().inputs(&-&most_input.row(0), &most_input.row(0));
    if most_rate[(0, 0)] > 0.0 {
        limits = limits.rates(&most_rate.row(0));
    }
    if most_output[(0, 0)] > 0.0 {
        limits = limits.outputs(&output, &-&most_output.row(0), &most_output.row(0));
    }
    let mut law = ConstrainedLqr::new(&LinearSystem::new(&a, &b)?, &Cost::new(&q, &r)?, &limits)?;

    let (mut times, mut inputs) = (vec![f64::INFINITY; pushes.nrows()], Vec::new());
    let mut horizon = 1;
    for _ in 0..REPEATS {
        law.reset();
        inputs.clear();
        let mut state = start.row(0).to_owned();
        for (push, time) in pushes.rows().into_iter().zip(&mut times) {
            let begun = Instant::now();
            let input = law.input(&state)?;
            *time = time.min(begun.elapsed().as_secs_f64());
            state = a.dot(&state) + b.dot(input) + push;
            inputs.push(input.to_vec());
            horizon = horizon.max(law.status().constrained_steps());
        }
    }
    let near_rest = &start.row(0) * 1e-6;
    let quiet =
        [quiet_tick(&mut Controller::new(&law.gain())?, &near_rest)?, quiet_tick(&mut law, &near_rest)?];
    println!(
        "{}",
        serde_json::json!({ "times": times, "inputs": inputs, "horizon": horizon, "quiet": quiet })
    );
    Ok(())
}
