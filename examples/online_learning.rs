//! Learning while running: rows stream into `Moments`, and the gain is refreshed now and then.

#[path = "common/paper.rs"]
mod paper;

use lqr_pi::ndarray::Array1;
use lqr_pi::{Controller, Moments, Plant, Result, learn, relative_gap};
use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus};

fn main() -> Result<()> {
    let (system, cost, first_gain) = paper::problem()?;
    let (mut plant, mut controller) = (system.simulator(1), Controller::new(&first_gain)?);
    let mut moments = Moments::new(3, 2)?;
    let mut generator = Xoshiro256PlusPlus::seed_from_u64(2);

    let mut refresh_at = 500;
    for step in 1..=128_000 {
        // The methods are off-policy, so rows taken under earlier gains stay useful. Exploration
        // must go on, or the input becomes a function of the state.
        let state = plant.state().to_owned();
        let dither = Array1::from_shape_simple_fn(2, || generator.random_range(-2.0..2.0));
        let input = dither + controller.input(&state)?;
        plant.step(&input)?;
        moments.push(&state, &input, &plant.state())?;

        if step == refresh_at {
            refresh_at *= 2;
            match learn(&moments, &cost) {
                Ok(learned) => controller.set_gain(learned.gain())?,
                Err(error) => println!("keeping the old gain: {error}"),
            }
            // Only a simulation can know the true gap.
            println!("{step:>7} rows: gap {:.1e}", relative_gap(&system, &cost, controller.gain())?);
        }
    }
    Ok(())
}
