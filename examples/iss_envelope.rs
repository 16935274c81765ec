//! Draws random and adversarial runs under both envelopes, and the ultimate loss.
//!
//! Usage: `iss_envelope [FOLDER]`. The picture goes to `target/figures` by default.

#[path = "common/paper.rs"]
mod paper;
#[path = "common/plot.rs"]
mod plot;

use std::path::Path;

use lqr_pi::{
    Adversary, ErrorInjector, ExactEvaluator, IssCertificate, PolicyIteration, RandomError, Result,
    ValueEnvelope,
};
use plot::{Curve, Panel};
use plotters::chart::SeriesLabelPosition;

const STEPS: usize = 40;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let (system, cost, first_gain) = paper::problem()?;
    let certificate = IssCertificate::new(&system, &cost)?;
    let first_alpha = certificate.suboptimality(&first_gain)?;
    let alphas = |injector: &mut dyn ErrorInjector| -> Result<Vec<f64>> {
        let steps =
            PolicyIteration::new(ExactEvaluator::new(&system, &cost)?).injector(injector).steps(&first_gain);
        steps.take(STEPS).map(|step| certificate.suboptimality(step?.next_gain())).collect()
    };
    let curve = |label: &str, colour, points| Curve { label: label.into(), colour, points };
    let by_step =
        |alphas: Vec<f64>| (0..).map(f64::from).zip([first_alpha].into_iter().chain(alphas)).collect();

    let (delta, mut runs) = (0.1, Vec::new());
    for seed in 0..4 {
        runs.push(curve(
            if seed == 0 { "random" } else { "" },
            4,
            by_step(alphas(&mut RandomError::spectral(delta, seed)?)?),
        ));
    }
    runs.push(curve("adversary", 1, by_step(alphas(&mut Adversary::new(&certificate, delta, 0)?)?)));
    runs.push(curve(
        "scalar envelope",
        2,
        by_step(certificate.envelope(first_alpha, [delta; STEPS]).collect::<Result<_>>()?),
    ));

    let first = ValueEnvelope::new(&system, &cost, &first_gain)?;
    let mut envelope = first.clone();
    let bounds = (0..STEPS).map(|_| envelope.advance(delta).map(|()| envelope.alpha()));
    runs.push(curve("ValueEnvelope", 0, by_step(bounds.collect::<Result<_>>()?)));

    let mut losses = [
        curve("random", 4, vec![]),
        curve("adversary", 1, vec![]),
        curve("scalar envelope", 2, vec![]),
        curve("ValueEnvelope", 0, vec![]),
    ];
    let settled = |alphas: Vec<f64>| alphas[STEPS / 2..].iter().copied().fold(0.0, f64::max);
    println!(
        "Stability radius {:.4}, convergence radius {:.4}",
        certificate.stability_radius(),
        certificate.convergence_radius()
    );
    println!("{:>6} {:>10} {:>10} {:>10} {:>10}", "δ", "random", "adversary", "scalar", "matrix");
    for delta in [0.001, 0.003, 0.01, 0.03, 0.06, 0.1, 0.13, 0.16, 0.2, 0.25, 0.3, 0.35] {
        let random = settled(alphas(&mut RandomError::spectral(delta, 0)?)?);
        let worst = settled(alphas(&mut Adversary::new(&certificate, delta, 0)?)?);
        let bound = certificate.ultimate_bound(first_alpha, delta)?;
        let matrix = first.ultimate(delta)?.alpha();
        println!("{delta:>6} {random:>10.3e} {worst:>10.3e} {bound:>10.3e} {matrix:>10.3e}");
        losses
            .iter_mut()
            .zip([random, worst, bound, matrix])
            .for_each(|(curve, loss)| curve.points.push((delta, loss)));
    }

    let panels = [
        Panel {
            title: format!("Suboptimality α at δ = {delta}"),
            x_label: "steps",
            log: (false, true),
            y_reach: &[],
            // The other panel has the same one, and room for it.
            legend: None,
            curves: runs,
        },
        Panel {
            title: "Ultimate α".into(),
            x_label: "error size δ",
            log: (true, true),
            y_reach: &[],
            legend: Some(SeriesLabelPosition::UpperLeft),
            curves: losses.into(),
        },
    ];
    let folder = std::env::args().nth(1).unwrap_or_else(|| "target/figures".into());
    plot::save(&Path::new(&folder).join("iss_envelope.svg"), &panels)
}
