//! This crate's side of `compare.py`: times one job on matrices from a JSON file.
//!
//! It prints the shortest time in seconds, and the first entry of the answer for the script to check.

#[path = "../examples/common/paper.rs"]
mod paper;

use std::error::Error;
use std::time::{Duration, Instant};

use lqr_pi::ndarray::Array2;
use lqr_pi::{
    Cost, Exploration, Identifier, LinearSystem, Moments, OptimisticEvaluator, OutputModel, PolicyIteration,
    Recording, Transitions, dlqr, finite_horizon_lqr, hinf_norm, identify_outputs, kalman, linalg, lqr, lqrd,
};

const BUDGET: Duration = Duration::from_millis(400);

fn time(work: impl Fn() -> lqr_pi::Result<f64>) -> Result<(), Box<dyn Error>> {
    let (answer, start, mut shortest) = (work()?, Instant::now(), Duration::MAX);
    while start.elapsed() < BUDGET {
        let run = Instant::now();
        std::hint::black_box(work()?);
        shortest = shortest.min(run.elapsed());
    }
    println!("{:e} {answer:e}", shortest.as_secs_f64());
    Ok(())
}

/// Unit weights on these outputs, and on the inputs of `b`.
fn cost_of(output: &Array2<f64>, b: &Array2<f64>) -> lqr_pi::Result<Cost> {
    Cost::new(&output.t().dot(output), &Array2::eye(b.ncols()))
}

fn main() -> Result<(), Box<dyn Error>> {
    let arguments: Vec<String> = std::env::args().collect();
    // Plain `cargo bench` passes no job.
    let Some([job, path]) =
        arguments.iter().position(|word| word == "--job").and_then(|at| arguments.get(at + 1..at + 3))
    else {
        return Ok(());
    };
    let lists: Vec<Vec<Vec<f64>>> = serde_json::from_str(&std::fs::read_to_string(path)?)?;
    let matrices: Vec<_> = lists
        .iter()
        .map(|rows| Array2::from_shape_fn((rows.len(), rows[0].len()), |(i, j)| rows[i][j]))
        .collect();
    match (job.as_str(), &matrices[..]) {
        ("riccati", [a, b, q, r]) => time(|| Ok(linalg::solve_dare(a, b, q, r)?[(0, 0)])),
        ("lyapunov", [a, q]) => time(|| Ok(linalg::solve_lyapunov(a, q)?[(0, 0)])),
        ("care", [a, b, q, r]) => time(|| Ok(linalg::solve_care(a, b, q, r)?[(0, 0)])),
        ("lyap", [a, q]) => time(|| Ok(linalg::solve_continuous_lyapunov(a, q)?[(0, 0)])),
        ("sylvester", [a, b, c]) => time(|| Ok(linalg::solve_sylvester(a, b, c)?[(0, 0)])),
        ("moments", [x, u, next]) => {
            let data = Transitions::new(x, u, next)?;
            time(|| Ok(Moments::from_transitions(&data)?.rows() as f64))
        }
        ("subspace", [y, u, sizes]) => {
            let (recording, options) = (Recording::new(y, u)?, Identifier::new().refine(false));
            let options = options.order(sizes[(0, 0)] as usize).past(sizes[(0, 1)] as usize);
            time(|| Ok(options.identify(&recording)?.order() as f64))
        }
        ("identify", [y, u]) => time(|| Ok(identify_outputs(&Recording::new(y, u)?)?.order() as f64)),
        ("trial", []) => {
            let (system, cost, first_gain) = paper::problem()?;
            time(|| {
                let data = Transitions::collect(
                    &mut system.simulator(0),
                    &Exploration::new(&first_gain, 1.0, 0)?,
                    1_000_000,
                )?;
                let evaluator = OptimisticEvaluator::new(&Moments::from_transitions(&data)?, &cost, 45)?;
                Ok(PolicyIteration::new(evaluator).run(&first_gain, 0.0, 4)?.gain()[(0, 0)])
            })
        }
        ("sample", [a, b, dt]) => time(|| Ok(LinearSystem::from_continuous(a, b, dt[(0, 0)])?.a()[(0, 0)])),
        ("lqrd", [a, b, dt]) => {
            let cost = cost_of(&Array2::eye(a.nrows()), b)?;
            time(|| Ok(lqrd(a, b, &cost, dt[(0, 0)])?.value()[(0, 0)]))
        }
        ("horizon", [a, b]) => {
            let (system, cost) = (LinearSystem::new(a, b)?, cost_of(&Array2::eye(a.nrows()), b)?);
            time(|| Ok(finite_horizon_lqr(&system, &cost, cost.q(), 50)?.values()[0][(0, 0)]))
        }
        ("dlqr", [a, b, h]) => {
            let (system, cost) = (LinearSystem::new(a, b)?, cost_of(h, b)?);
            time(|| Ok(dlqr(&system, &cost)?.value()[(0, 0)]))
        }
        ("lqr", [a, b, h]) => {
            let cost = cost_of(h, b)?;
            time(|| Ok(lqr(a, b, &cost)?.value()[(0, 0)]))
        }
        ("kalman", [a, b, h]) => {
            let (system, sensor) = (LinearSystem::new(a, b)?.with_noise(b)?, Array2::eye(h.nrows()));
            time(|| Ok(kalman(&system, h, &sensor)?.covariance()[(0, 0)]))
        }
        ("hinf", [a, b, h]) => {
            let model = OutputModel::new(&LinearSystem::new(a, b)?, h)?;
            time(|| Ok(hinf_norm(&model)?.0))
        }
        _ => Err(format!("no job {job} takes {} matrices", matrices.len()).into()),
    }
}
