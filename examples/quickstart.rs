//! Exact policy iteration, inexact policy iteration and O-LSPI on the paper's plant.

use lqr_pi::ndarray::{Array2, array};
use lqr_pi::{
    Cost, ExactEvaluator, Exploration, LinearSystem, Moments, OptimisticEvaluator, PolicyIteration,
    RandomError, Result, dlqr, relative_gap,
};

fn main() -> Result<()> {
    let a = array![[0.95, 0.01, 0.0], [0.01, 0.95, 0.01], [0.0, 0.01, 0.95]];
    let b = array![[1.0, 0.1], [0.0, 0.1], [0.0, 0.1]];
    let system = LinearSystem::new(&a, &b)?.with_noise(&Array2::eye(3))?;
    let cost = Cost::new(&Array2::eye(3), &Array2::eye(2))?;
    println!("The optimal gain, for u = -Kx:\n{:.4}\n", dlqr(&system, &cost)?.gain());

    // The three procedures are one driver with different parts.
    let first_gain = Array2::zeros((2, 3));
    let exact = PolicyIteration::new(ExactEvaluator::new(&system, &cost)?);
    let inexact = exact.clone().injector(RandomError::frobenius(0.1, 1)?);
    let moments =
        Moments::collect(&mut system.simulator(1), &Exploration::new(&first_gain, 1.0, 1)?, 1_000_000)?;
    let olspi = PolicyIteration::new(OptimisticEvaluator::new(&moments, &cost, 45)?);

    println!("The share of the optimal cost that each gain loses:");
    println!("{:>4} {:>10} {:>10} {:>10}", "step", "exact", "inexact", "O-LSPI");
    let runs = exact.steps(&first_gain).zip(inexact.steps(&first_gain)).zip(olspi.steps(&first_gain));
    for (iteration, ((exact, inexact), olspi)) in runs.take(6).enumerate() {
        print!("{iteration:>4}");
        for step in [exact?, inexact?, olspi?] {
            print!(" {:>10.1e}", relative_gap(&system, &cost, step.evaluation().gain())?);
        }
        println!();
    }
    Ok(())
}
