//! The experiments of Pang and Jiang (2021), with `learn` and `identify` beside the paper's methods.

#[path = "../common/paper.rs"]
mod paper;
#[path = "../common/plot.rs"]
mod plot;
mod trials;

use std::error::Error;
use std::path::PathBuf;

use clap::Parser;
use indicatif::{ProgressBar, ProgressIterator};
use plot::{Curve, Panel};
use plotters::chart::SeriesLabelPosition;
use trials::{Bench, Method, Outcome};

const METHODS: [Method; 4] = [Method::Olspi { sweeps: 45 }, Method::Lspi, Method::Learn, Method::Identify];
const NAMES: [&str; 4] = ["O-LSPI", "LSPIv1", "learn", "identify"];

/// Reruns the paper's experiments, prints their tables and draws their figures.
#[derive(Parser)]
struct Arguments {
    /// Make 10 runs a point rather than 100, and stop at 100,000 rows
    #[arg(long)]
    quick: bool,
    /// The folder for the figures
    #[arg(long, default_value = "target/figures")]
    out: PathBuf,
}

/// An outcome for each method at each value of one variable.
struct Figure {
    file: &'static str,
    variable: &'static str,
    points: Vec<(f64, Vec<Outcome>)>,
}

fn main() -> Result<(), Box<dyn Error>> {
    let arguments = Arguments::parse();
    let (system, cost, first_gain) = paper::problem()?;
    let (runs, most_rows) = if arguments.quick { (10, 100_000) } else { (100, 1_000_000) };
    let bench = Bench { system, cost, first_gain, runs };

    let lengths = [200, 500, 1000, 3000, 10_000, 30_000, 100_000, 300_000, 1_000_000]
        .into_iter()
        .filter(|&rows| rows <= most_rows);
    let variances = || (-6..=3).map(|exponent| 10_f64.powi(exponent));
    // Each job is a figure's number, its variable, M and σ².
    let jobs: Vec<(usize, f64, usize, f64)> = (lengths.map(|rows| (0, rows as f64, rows, 1.0)))
        .chain(variances().map(|variance| (1, variance, 100, variance)))
        .chain(variances().map(|variance| (2, variance, 10_000, variance)))
        .collect();
    let mut figures = [
        ("rows", "rows M"),
        ("exploration_100", "exploration variance, at M = 100"),
        ("exploration_10000", "exploration variance, at M = 10,000"),
        ("sweeps", "sweeps T"),
    ]
    .map(|(file, variable)| Figure { file, variable, points: Vec::new() });

    let bar = ProgressBar::new(jobs.len() as u64 + 1);
    for (figure, x, rows, variance) in jobs.into_iter().progress_with(bar.clone()) {
        figures[figure].points.push((x, bench.measure(&METHODS, rows, variance)?));
    }
    // Only O-LSPI has a T. The others run on the same logs, and show as level lines.
    let sweeps = [2, 3, 5, 7, 10, 15, 20, 30, 45];
    let methods: Vec<_> = sweeps
        .map(|sweeps| Method::Olspi { sweeps })
        .into_iter()
        .chain(METHODS[1..].iter().copied())
        .collect();
    let outcomes = bench.measure(&methods, most_rows, 1.0)?;
    for (&count, olspi) in sweeps.iter().zip(&outcomes) {
        figures[3]
            .points
            .push((count as f64, [olspi].into_iter().chain(&outcomes[sweeps.len()..]).cloned().collect()));
    }
    bar.finish_and_clear();

    for figure in &figures {
        figure.print();
        plot::save(&arguments.out.join(format!("paper_{}.svg", figure.file)), &figure.panels())?;
    }
    Ok(())
}

impl Figure {
    fn print(&self) {
        println!(
            "\nThe share of stable runs, and their median gap:\n\n| {} | {} |\n|---|---|---|---|---|",
            self.variable,
            NAMES.join(" | ")
        );
        for (x, outcomes) in &self.points {
            let cell =
                |outcome: &Outcome| format!("{:.0}%, {:.1e}", 100.0 * outcome.stable_share, outcome.median());
            println!("| {x} | {} |", outcomes.iter().map(cell).collect::<Vec<_>>().join(" | "));
        }
    }

    fn panels(&self) -> [Panel; 3] {
        let panel = |title: &str, log_y: bool, statistic: fn(&Outcome) -> f64| {
            let curve = |(colour, name): (usize, &str)| Curve {
                label: name.into(),
                colour,
                points: self
                    .points
                    .iter()
                    .map(|(x, outcomes): &(f64, Vec<Outcome>)| (*x, statistic(&outcomes[colour])))
                    .collect(),
            };
            let curves = NAMES.into_iter().enumerate().map(curve).collect();
            let legend = (!log_y).then_some(SeriesLabelPosition::LowerRight);
            Panel {
                title: title.into(),
                x_label: self.variable,
                log: (self.file != "sweeps", log_y),
                y_reach: if log_y { &[] } else { &[0.0, 1.0] },
                legend,
                curves,
            }
        };
        [
            panel("Share of stable runs", false, |outcome| outcome.stable_share),
            panel("Mean of the gap", true, Outcome::mean),
            panel("Variance of the gap", true, Outcome::variance),
        ]
    }
}
