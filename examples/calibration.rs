//! Measures, by Monte Carlo on the paper's plant, how honest `Jackknife` is.

#[path = "common/paper.rs"]
mod paper;

use lqr_pi::{Confidence, Cost, Exploration, Jackknife, Result, Transitions, dlqr};
use rayon::prelude::*;

const RUNS: u64 = 500;

type Route = fn(&Jackknife, &Transitions, &Cost) -> Result<Confidence>;

fn main() -> Result<()> {
    let (system, cost, first_gain) = paper::problem()?;
    let best = dlqr(&system, &cost)?;
    println!(
        "| Route | M | Answered | Coverage of 90% intervals | Mean risk stated | Really unstable | Of those, risk above 0.1 |"
    );
    println!("|---|---|---|---|---|---|---|");
    for (name, route) in [("learn", Jackknife::learn as Route), ("identify", Jackknife::identify)] {
        for rows in [200, 1000, 10_000] {
            let run = |seed| {
                let data = Transitions::collect(
                    &mut system.simulator(seed),
                    &Exploration::new(&first_gain, 1.0, seed)?,
                    rows,
                )?;
                route(&Jackknife::new(), &data, &cost)
            };
            let answers: Vec<Confidence> =
                (0..RUNS).into_par_iter().filter_map(|seed| run(seed).ok()).collect();
            let (mut covered, mut stated, mut unstable, mut warned) = (best.gain() * 0.0, 0.0, 0, 0);
            for answer in &answers {
                covered += &(answer.margins(0.9)? - (answer.gain() - best.gain()).abs())
                    .mapv(|room| f64::from(room >= 0.0));
                stated += answer.instability_risk();
                if !system.is_stabilized_by(answer.gain())? {
                    unstable += 1;
                    warned += u32::from(answer.instability_risk() > 0.1);
                }
            }
            let percent = 100.0 / answers.len() as f64;
            let (least, most) =
                covered.fold((f64::INFINITY, 0.0_f64), |(least, most), &x| (least.min(x), most.max(x)));
            println!(
                "| `{name}` | {rows} | {} of {RUNS} | {:.0}% to {:.0}% | {:.1}% | {:.1}% | {warned} of {unstable} |",
                answers.len(),
                least * percent,
                most * percent,
                stated * percent,
                f64::from(unstable) * percent,
            );
        }
    }
    Ok(())
}
