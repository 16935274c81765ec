//! The experiment of Dean, Mania, Matni, Recht and Tu (Foundations of Computational Mathematics 20, 2020), how often the
//! stated probabilities hold, and O-LSPI with safe steps.

#[path = "common/paper.rs"]
mod paper;

use lqr_pi::ndarray::{Array2, array};
use lqr_pi::{
    Cost, ExactEvaluator, Exploration, Greedy, LinearSystem, Moments, OptimisticEvaluator, PlantEstimate,
    PolicyEvaluator, PolicyImprover, PolicyIteration, Result, SafeSteps, Transitions, cautious_lqr, dlqr,
    gain_value, learn, relative_gap, robust_lqr,
};
use rayon::prelude::*;

const LOGS: u64 = 100;
const RISK: f64 = 0.05;

/// A slightly unstable plant whose states are cheap, so that the optimal loop is barely stable.
fn laplacian() -> Result<(LinearSystem, Cost)> {
    let a = array![[1.01, 0.01, 0.0], [0.01, 1.01, 0.01], [0.0, 0.01, 1.01]];
    Ok((
        LinearSystem::new(&a, &Array2::eye(3))?.with_noise(&Array2::eye(3))?,
        Cost::from_diagonals(&[1e-3; 3], &[1.0; 3])?,
    ))
}

/// So many runs from rest.
fn log(
    system: &LinearSystem,
    gain: &Array2<f64>,
    runs: usize,
    steps: usize,
    seed: u64,
) -> Result<Transitions> {
    Transitions::collect_episodes(
        &mut system.simulator(seed),
        &Exploration::new(gain, 1.0, seed)?,
        runs,
        steps,
    )
}

fn for_each_log<T: Send>(trial: impl Fn(u64) -> Result<T> + Send + Sync) -> Result<Vec<T>> {
    (0..LOGS).into_par_iter().map(trial).collect()
}

/// The fraction of the gains that stabilize, and their median gap.
fn summary(gaps: impl Iterator<Item = Option<f64>>) -> String {
    let mut gaps: Vec<f64> = gaps.flatten().collect();
    gaps.sort_by(f64::total_cmp);
    gaps.get(gaps.len() / 2)
        .map_or("0%".into(), |median| format!("{}%, {median:.2}", 100 * gaps.len() as u64 / LOGS))
}

fn compare_gains() -> Result<()> {
    let (system, cost) = laplacian()?;
    println!("| Runs of six steps | `learn` | Nominal | Cautious | Robust |\n|---|---|---|---|---|");
    for runs in [6, 20, 100] {
        let gaps = for_each_log(|seed| {
            let data = log(&system, &Array2::zeros((3, 3)), runs, 6, seed)?;
            let plants = PlantEstimate::new(&data)?;
            let gains = [
                learn(&Moments::from_transitions(&data)?, &cost).map(|found| found.gain().clone()),
                dlqr(plants.model()?.system(), &cost).map(|found| found.gain().clone()),
                cautious_lqr(&plants, &cost).map(|found| found.gain().clone()),
                robust_lqr(&plants, &cost, RISK).map(|found| found.gain().clone()),
            ];
            Ok(gains.map(|gain| relative_gap(&system, &cost, &gain.ok()?).ok()))
        })?;
        let cells = [0, 1, 2, 3].map(|method| summary(gaps.iter().map(|of_log| of_log[method])));
        println!("| {runs} | {} |", cells.join(" | "));
    }
    Ok(())
}

fn measure_coverage() -> Result<()> {
    let (unstable, cheap) = laplacian()?;
    let (stable, cost, idle) = paper::problem()?;
    println!("\n| Log | Certified | Of those, false | Gap covered | ΔG covered |\n|---|---|---|---|---|");
    for (name, system, cost, gain, runs, steps) in [
        ("Dean et al., 25 open-loop runs of 6", &unstable, &cheap, Array2::zeros((3, 3)), 25, 6),
        ("The same under feedback, 150 rows", &unstable, &cheap, Array2::eye(3) * 0.3, 1, 150),
        ("The paper's plant, open loop, 2,000 rows", &stable, &cost, idle, 1, 2000),
    ] {
        let outcomes = for_each_log(|seed| {
            let data = log(system, &gain, runs, steps, seed)?;
            let plants = PlantEstimate::new(&data)?;
            let proof = robust_lqr(&plants, cost, RISK).ok();
            let is_false = proof.as_ref().is_some_and(|proof| {
                let room = gain_value(system, cost, proof.gain()).map(|value| proof.value_bound() - value);
                room.and_then(|room| lqr_pi::linalg::cholesky(&room)).is_err()
            });
            let chosen = cautious_lqr(&plants, cost)?.gain().clone();
            let gap = relative_gap(system, cost, &chosen).unwrap_or(f64::INFINITY);
            let estimated =
                OptimisticEvaluator::new(&Moments::from_transitions(&data)?, cost, 45)?.evaluate(&chosen)?;
            let exact = ExactEvaluator::new(system, cost)?.evaluate(&chosen);
            let error = exact
                .and_then(|exact| exact.error_norm(&(estimated.g() - exact.g())))
                .unwrap_or(f64::INFINITY);
            Ok([
                proof.is_some(),
                is_false,
                gap <= plants.gap_quantile(&chosen, cost, 1.0 - RISK)?,
                error <= plants.error_quantile(&estimated, cost, 1.0 - RISK)?,
            ])
        })?;
        let cells = [0, 1, 2, 3].map(|k| outcomes.iter().filter(|of_log| of_log[k]).count().to_string());
        println!("| {name} | {} |", cells.join(" | "));
    }
    Ok(())
}

fn compare_improvers() -> Result<()> {
    let (system, cost, first_gain) = paper::problem()?;
    println!("\n| Rows | O-LSPI | With `SafeSteps` |\n|---|---|---|");
    for rows in [200, 1000, 10_000] {
        let gaps = for_each_log(|seed| {
            let data = log(&system, &first_gain, 1, rows, seed)?;
            let evaluator = OptimisticEvaluator::new(&Moments::from_transitions(&data)?, &cost, 45)?;
            // As in the paper, a run counts only if each of its gains stabilizes.
            let last_gap = |improver: &mut dyn PolicyImprover| {
                let mut steps =
                    PolicyIteration::new(evaluator.clone()).improver(improver).steps(&first_gain).take(4);
                steps.try_fold(0.0, |_, step| relative_gap(&system, &cost, step?.next_gain())).ok()
            };
            Ok([
                last_gap(&mut Greedy),
                last_gap(&mut SafeSteps::new(Greedy, &PlantEstimate::new(&data)?, 0.01)?),
            ])
        })?;
        println!("| {rows} | {} |", [0, 1].map(|k| summary(gaps.iter().map(|of_log| of_log[k]))).join(" | "));
    }
    Ok(())
}

fn main() -> Result<()> {
    compare_gains()?;
    measure_coverage()?;
    compare_improvers()
}
