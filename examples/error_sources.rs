//! The paper's sources of error, each as an evaluator, checked against the certificate.

#[path = "common/paper.rs"]
mod paper;

use lqr_pi::{
    Cost, ExactEvaluator, Exploration, IssCertificate, LinearSystem, Moments, OptimisticEvaluator,
    PolicyEvaluator, PolicyIteration, Result, SweepEvaluator,
};

fn main() -> Result<()> {
    let (system, cost, first_gain) = paper::problem()?;
    let wrong_system = LinearSystem::new(&(system.a() * 0.995), &(system.b() * 1.05))?;
    let wrong_cost = Cost::new(&(cost.q() * 1.05), &(cost.r() * 0.9))?;
    let moments =
        Moments::collect(&mut system.simulator(1), &Exploration::new(&first_gain, 1.0, 1)?, 1_000_000)?;
    let sources: [(&str, Box<dyn PolicyEvaluator>); 5] = [
        ("wrong A and B", Box::new(ExactEvaluator::new(&wrong_system, &cost)?)),
        ("wrong weights", Box::new(ExactEvaluator::new(&system, &wrong_cost)?)),
        ("stopped early", Box::new(SweepEvaluator::new(&system, &cost, 10)?)),
        ("O-LSPI, T = 10", Box::new(OptimisticEvaluator::new(&moments, &cost, 10)?)),
        ("O-LSPI, T = 100", Box::new(OptimisticEvaluator::new(&moments, &cost, 100)?)),
    ];

    let certificate = IssCertificate::new(&system, &cost)?;
    let number = |value: Option<f64>| value.map_or("none".into(), |value| format!("{value:.1e}"));
    println!("The stability radius is {:.4}. At the fifth step:", certificate.stability_radius());
    for (name, evaluator) in sources {
        let steps = PolicyIteration::new(evaluator).steps(&first_gain).take(5).collect::<Result<Vec<_>>>()?;
        let run = certificate.check(&steps)?;
        let Some(last) = run.steps().last() else {
            continue;
        };
        let terms = last.terms();
        println!(
            "\n{name}: δ = {:.1e}, next α = {}, bound {}",
            last.delta(),
            number(last.next_alpha()),
            number(last.bound())
        );
        println!(
            "  terms: estimation {:.1e}, propagated {:.1e}, value {:.1e}",
            terms.estimation(),
            terms.propagated(),
            terms.value()
        );
        if let Some(limit) = terms.limited_by() {
            println!("  limited by: {limit:?}");
        }
        if let Some((iteration, violation)) = run.first_violation() {
            println!("  first left the certificate at iteration {iteration}: {violation:?}");
        }
    }
    Ok(())
}
