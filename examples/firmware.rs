//! Writes the quadrotor's regulator under limits as a `no_std` Rust module, with the memory that its flight needs.
//!
//! Usage: `firmware [FOLDER]`. The module goes to `target/firmware` by default.

#[path = "common/quadrotor.rs"]
mod quadrotor;

use std::path::PathBuf;

use lqr_pi::export::{Precision, to_rust};
use lqr_pi::ndarray::Array1;
use lqr_pi::{ControlLaw, NonlinearPlant, Plant};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    // The step of 5 m shows how much memory the plans take.
    let mut law = quadrotor::regulator()?.with_period(quadrotor::PERIOD)?;
    let mut craft = NonlinearPlant::new(quadrotor::dynamics, &Array1::zeros(12), 4, quadrotor::PERIOD)?;
    law.set_point(&Array1::from_shape_fn(12, |j| if j == 1 { 5.0 } else { 0.0 }))?;
    let (mut steps, mut active) = (0, 0);
    for _ in 0..80 {
        craft.step(law.input(&craft.state())?)?;
        (steps, active) =
            (law.status().constrained_steps().max(steps), law.status().active_limits().max(active));
    }

    let small = quadrotor::regulator()?.with_period(quadrotor::PERIOD)?.with_memory(2 * steps, 2 * active)?;
    let module = to_rust(&small, "Quadrotor", Precision::Single)?;
    let folder = std::env::args().nth(1).map_or("target/firmware".into(), PathBuf::from);
    std::fs::create_dir_all(&folder)?;
    std::fs::write(folder.join("quadrotor.rs"), module.to_string())?;
    println!(
        "The flight takes {steps} steps and {active} active limits. With twice that, the module has {} bytes of constants and {} of RAM.",
        module.constant_bytes(),
        module.memory_bytes()
    );
    Ok(())
}
