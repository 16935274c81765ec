//! How good the controllers from recordings of outputs are, and how honest their stated risk.

use indicatif::ParallelProgressIterator;
use lqr_pi::ndarray::{Array2, Axis, array};
use lqr_pi::{Cost, LinearSystem, OutputFeedback, OutputModel, Recording, Result, identify_outputs, lqg};
use rayon::prelude::*;

const TRIALS: u64 = 100;
const LENGTHS: [usize; 3] = [80, 250, 2000];

struct Trial {
    rows: usize,
    risk: f64,
    /// To the optimal cost. It is infinite for an unstable loop.
    gap: f64,
    covered: bool,
}

fn rig(a: Array2<f64>, b: Array2<f64>, h: Array2<f64>, load: f64, sensor: f64) -> Result<OutputModel> {
    let system = LinearSystem::new(&a, &b)?.with_noise(&(&b * load))?;
    OutputModel::new(&system, &h)?.with_sensor_noise(&(Array2::eye(h.nrows()) * sensor * sensor))
}

fn rigs() -> Result<Vec<(&'static str, OutputModel)>> {
    let sampled = |a: Array2<f64>, b: Array2<f64>, h, dt| {
        let system = LinearSystem::from_continuous(&a, &b, dt)?;
        rig(system.a().clone(), system.b().clone(), h, 0.3, 0.05)
    };
    let delay = Array2::from_shape_fn((6, 6), |(i, j)| if i + j == 0 { 0.95 } else { f64::from(j == i + 1) });
    let last = Array2::from_shape_fn((6, 1), |(i, _)| if i == 5 { 0.2 } else { 0.0 });
    let shaft = array![[0., 1., 0., 0.], [-5., -0.3, 4., 0.], [0., 0., 0., 1.], [4., 0., -4., -0.1]];
    let tanks = array![[-0.1, 0., 0.2, 0.], [0., -0.08, 0., 0.15], [0., 0., -0.2, 0.], [0., 0., 0., -0.15]];
    let pumps = array![[0.1, 0.], [0., 0.1], [0., 0.2], [0.2, 0.]];
    Ok(vec![
        (
            "Lagging sensor",
            rig(array![[0.97, 0.], [0.2, 0.8]], array![[0.2], [0.]], array![[0., 1.]], 0.3, 0.1)?,
        ),
        ("Dead time of 5", rig(delay, last, array![[1., 0., 0., 0., 0., 0.]], 0.3, 0.05)?),
        ("Two masses", sampled(shaft, array![[0.], [1.], [0.], [0.]], array![[0., 0., 1., 0.]], 0.2)?),
        ("Four tanks", sampled(tanks, pumps, array![[1., 0., 0., 0.], [0., 1., 0., 0.]], 1.0)?),
        (
            "Inverted pendulum",
            sampled(array![[0., 1.], [4., 0.]], array![[0.], [1.]], array![[1., 0.]], 0.1)?,
        ),
    ])
}

/// What goes wrong with the reading of a row, given the spread of its sensor's readings.
type Mishap = fn(f64, usize, f64) -> f64;

const CLEAN: Mishap = |reading, _, _| reading;
const MISHAPS: [(&str, Mishap); 4] = [
    ("Bad cells, 1%", |reading, row, spread| if row % 97 == 41 { reading + 50.0 * spread } else { reading }),
    ("Dropouts, 10%", |reading, row, _| if row * row % 101 < 10 { f64::NAN } else { reading }),
    ("Hum", |reading, row, spread| reading + 0.3 * spread * (2.1 * row as f64).sin()),
    ("Drift", |reading, row, spread| reading + spread * row as f64 / 1000.0),
];

fn trial(rig: &OutputModel, rows: usize, mishap: Mishap, seed: u64) -> Result<Trial> {
    let (l, m) = (rig.output_dim(), rig.input_dim());
    let weights = |effort: f64| Cost::new(&Array2::eye(l), &(Array2::eye(m) * effort));
    // White exploration, as the sensor noise of a model that has nothing else.
    let silent = LinearSystem::new(&array![[0.0]], &array![[0.0]])?;
    let source = OutputModel::new(&silent, &Array2::zeros((m, 1)))?.with_sensor_noise(&Array2::eye(m))?;
    let pushes = source.simulate(&Array2::zeros((rows, 1)), 2 * seed + 1)?;
    let idle = OutputFeedback::from_gain(&Array2::zeros((m, l)))?;
    let first = if idle.poles(rig)?[0].norm() < 1.0 { idle } else { lqg(rig, &weights(3.0)?)? };
    let clean = rig.simulate_under(&first, pushes.outputs(), 2 * seed)?;
    let spreads = clean.outputs().std_axis(Axis(0), 0.0);
    let logged =
        Array2::from_shape_fn((rows, l), |(row, j)| mishap(clean.outputs()[(row, j)], row, spreads[j]));
    let recording = Recording::with_missing_readings(&logged, clean.inputs())?;

    let cost = weights(0.01)?;
    let found = identify_outputs(&recording)?;
    let law = lqg(found.model(), &cost)?;
    let assessment = found.assess(&recording, &law)?;
    let (real, (low, high)) =
        (law.average_cost(rig, &cost).unwrap_or(f64::INFINITY), assessment.cost_interval(&cost, 0.9)?);
    let gap = real / lqg(rig, &cost)?.average_cost(rig, &cost)? - 1.0;
    Ok(Trial { rows, risk: assessment.instability_risk(), gap, covered: (low..=high).contains(&real) })
}

fn main() -> Result<()> {
    let mut all = Vec::new();
    println!(
        "| Rig | Rows | Answered | Stable | Median gap | Coverage of the 90% interval |\n|---|---|---|---|---|---|"
    );
    let rigs = rigs()?;
    let mut report = |name: &str, rows: usize, trial: &(dyn Fn(u64) -> Result<Trial> + Sync)| {
        let seeds = (0..TRIALS).into_par_iter().progress_count(TRIALS);
        let mut trials: Vec<Trial> = seeds.filter_map(|seed| trial(seed).ok()).collect();
        trials.sort_by(|x, y| x.gap.total_cmp(&y.gap));
        let count = |holds: fn(&Trial) -> bool| trials.iter().filter(|trial| holds(trial)).count();
        let (stable, covered) = (count(|trial| trial.gap.is_finite()), count(|trial| trial.covered));
        let gap = trials.get(trials.len() / 2).map_or(f64::NAN, |trial| 100.0 * trial.gap);
        println!("| {name} | {rows} | {} | {stable} | {gap:.1}% | {covered} |", trials.len());
        all.extend(trials);
    };
    for (name, rig) in &rigs {
        for rows in LENGTHS {
            report(name, rows, &|seed| trial(rig, rows, CLEAN, seed));
        }
    }
    // The five rigs take turns.
    for (name, mishap) in MISHAPS {
        report(name, LENGTHS[2], &|seed| {
            trial(&rigs[seed as usize % rigs.len()].1, LENGTHS[2], mishap, seed)
        });
    }
    println!("\n| Risk stated | Loops | Of those, on 2,000 rows | Really unstable |\n|---|---|---|---|");
    for (label, range) in [
        ("below 1%", 0.0..0.01),
        ("1% to 5%", 0.01..0.05),
        ("5% to 20%", 0.05..0.2),
        ("20% to 50%", 0.2..0.5),
        ("50% or more", 0.5..2.0),
    ] {
        let within: Vec<_> = all.iter().filter(|trial| range.contains(&trial.risk)).collect();
        let unstable = within.iter().filter(|trial| trial.gap.is_infinite()).count();
        let long = within.iter().filter(|trial| trial.rows == LENGTHS[2]).count();
        println!("| {label} | {} | {long} | {unstable} |", within.len());
    }
    Ok(())
}
