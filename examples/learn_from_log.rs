//! Gains from a log file, with their confidence and the diagnostics in plain words.

use std::error::Error;
use std::fmt::Write as _;
use std::io::Write as _;
use std::path::PathBuf;
use std::process::ExitCode;

use clap::Parser;
use lqr_pi::ndarray::{Array1, Array2, ArrayRef2, Axis};
use lqr_pi::{
    Column, Confidence, Cost, DecimalMark, IdentifiedModel, Jackknife, LogReader, LogSummary, Moments,
    Transitions, dlqr, identify, learn,
};

type Outcome<T> = Result<T, Box<dyn Error>>;

/// Learns a regulator from a log with one sample a row, with and without a model.
///
/// A column is given by its name, or by its index from 0.
#[derive(Parser)]
struct Arguments {
    /// The log, as delimited text
    file: PathBuf,
    /// The columns of the state, such as T1,T2
    #[arg(long, required = true, value_delimiter = ',')]
    states: Vec<String>,
    /// The columns of the input, such as Q1
    #[arg(long, required = true, value_delimiter = ',')]
    inputs: Vec<String>,
    /// A weight for each state [default: one over its variance]
    #[arg(long, value_delimiter = ',', allow_hyphen_values = true)]
    state_weights: Vec<f64>,
    /// A weight for each input [default: one over its variance]
    #[arg(long, value_delimiter = ',', allow_hyphen_values = true)]
    input_weights: Vec<f64>,
    /// The discount, above 0 and at most 1
    #[arg(long, default_value_t = 1.0)]
    discount: f64,
    /// A column of times, which reveals lost samples
    #[arg(long)]
    time: Option<String>,
    /// The sampling period [default: the median step of the time column]
    #[arg(long, requires = "time")]
    period: Option<f64>,
    /// A column that labels separate runs
    #[arg(long)]
    episode: Option<String>,
    /// The decimal mark, where the file leaves it in doubt
    #[arg(long, value_parser = ["point", "comma"])]
    decimal_mark: Option<String>,
    /// Drop rows with missing values, and do not join their neighbours
    #[arg(long)]
    skip_missing: bool,
}

fn main() -> ExitCode {
    let mut report = String::new();
    let outcome = run(&Arguments::parse(), &mut report);
    // A reader that has left, such as `head`, is no failure.
    let _ = std::io::stdout().write_all(report.as_bytes());
    outcome.map_or_else(
        |error| {
            eprintln!("error: {error}");
            ExitCode::FAILURE
        },
        |()| ExitCode::SUCCESS,
    )
}

fn run(arguments: &Arguments, out: &mut String) -> Outcome<()> {
    let (data, log) = reader(arguments).read_file(&arguments.file)?;
    write!(out, "Read {} transitions in {} episode(s)", log.transitions(), log.episodes())?;
    writeln!(out, ", leaving out {} gap(s) in time and {} row(s).", log.gaps(), log.skipped_rows())?;
    let q = weights("--state-weights", &arguments.state_weights, data.states())?;
    let r = weights("--input-weights", &arguments.input_weights, data.inputs())?;
    let cost =
        Cost::new(&Array2::from_diag(&q), &Array2::from_diag(&r))?.with_discount(arguments.discount)?;
    let model = identify(&data).map_err(|error| named(&error, &log))?;

    writeln!(out, "\nThe law is u = u0 - K (x - x0), about the log's means:")?;
    let names = log.state_names().iter().chain(log.input_names());
    let means = model.state_mean().iter().chain(model.input_mean());
    for ((name, mean), weight) in names.zip(means).zip(q.iter().chain(&r)) {
        writeln!(out, "  {name}: operating point {}, weight {}", short(*mean), short(*weight))?;
    }

    let moments = Moments::from_transitions(&data);
    writeln!(out, "\nDiagnostics")?;
    if let Ok(moments) = &moments {
        writeln!(out, "  {}", named(&moments.excitation(), &log))?;
    }
    diagnose(out, &model, &data, &log)?;

    let learned = moments.and_then(|moments| Ok(learn(&moments, &cost)?.gain().clone()));
    let identified = dlqr(model.system(), &cost).map(|best| best.gain().clone());
    let routes = [
        ("learn (model-free)", learned, Jackknife::new().learn(&data, &cost)),
        ("identify (least squares, then dlqr)", identified, Jackknife::new().identify(&data, &cost)),
    ];
    for (title, gain, confidence) in &routes {
        writeln!(out, "\nK from {title}")?;
        match gain {
            Ok(gain) => show_gain(out, gain, confidence, &log)?,
            Err(error) => writeln!(out, "  None: {}.", named(error, &log))?,
        }
    }
    if routes.iter().all(|(_, gain, _)| gain.is_err()) {
        return Err("neither method gave a gain".into());
    }
    writeln!(
        out,
        "\nIntervals and risks are estimates, not guarantees: they see noise, but not a missing state."
    )?;
    Ok(())
}

fn reader(arguments: &Arguments) -> LogReader {
    let column = |text: &String| {
        text.trim().parse::<usize>().map_or_else(|_| Column::from(text.as_str()), Column::from)
    };
    let mut reader = LogReader::new(arguments.states.iter().map(column), arguments.inputs.iter().map(column))
        .skip_missing(arguments.skip_missing);
    reader = arguments.time.iter().map(column).fold(reader, LogReader::time);
    reader = arguments.episode.iter().map(column).fold(reader, LogReader::episode);
    reader = arguments.period.into_iter().fold(reader, LogReader::period);
    let mark = |name: &String| {
        if name == "comma" { DecimalMark::Comma } else { DecimalMark::Point }
    };
    arguments.decimal_mark.iter().map(mark).fold(reader, LogReader::decimal_mark)
}

fn weights(flag: &str, given: &[f64], columns: &ArrayRef2<f64>) -> Outcome<Array1<f64>> {
    match given.len() {
        // A constant column is refused later, by name.
        0 => Ok(columns
            .var_axis(Axis(0), 0.0)
            .mapv(|variance| if variance.is_normal() { variance.recip() } else { 1.0 })),
        count if count == columns.ncols() => Ok(given.iter().copied().collect()),
        count => Err(format!("{flag} needs {} numbers, but has {count}", columns.ncols()).into()),
    }
}

fn diagnose(out: &mut String, model: &IdentifiedModel, data: &Transitions, log: &LogSummary) -> Outcome<()> {
    let notable = (3.0 / (data.rows() as f64).sqrt()).max(0.15);
    for (j, name) in log.state_names().iter().enumerate() {
        write!(
            out,
            "  {name}: a linear model explains {:.0}% of its steps.",
            100.0 * model.increment_fit()[j]
        )?;
        if let Some(correlation) = model.residual_autocorrelation().map(|all| all[j]) {
            let verdict = match correlation {
                r if r > notable => "which suggests that a state is missing",
                r if r < -notable => "which suggests a noisy or coarse sensor",
                _ => "which is as for a full state",
            };
            write!(out, " Its errors have autocorrelation {correlation:.2}, {verdict}.")?;
        }
        writeln!(out)?;
    }
    Ok(())
}

fn show_gain(
    out: &mut String,
    gain: &Array2<f64>,
    confidence: &lqr_pi::Result<Confidence>,
    log: &LogSummary,
) -> Outcome<()> {
    let margins = confidence.as_ref().ok().map(|confidence| confidence.margins(0.9)).transpose()?;
    for ((i, j), &entry) in gain.indexed_iter() {
        let margin =
            margins.as_ref().map_or(String::new(), |margins| format!(" ± {} (90%)", short(margins[(i, j)])));
        writeln!(out, "  {} from {}: {}{margin}", log.input_names()[i], log.state_names()[j], short(entry))?;
    }
    match confidence.as_ref().map(Confidence::instability_risk) {
        Ok(0.0) => writeln!(out, "  Risk that it does not stabilize: below 0.1%.")?,
        Ok(risk) => writeln!(out, "  Risk that it does not stabilize: about {:.1}%.", 100.0 * risk)?,
        Err(error) => {
            writeln!(out, "  Its confidence is unknown, so do not rely on it: {}.", named(error, log))?
        }
    }
    Ok(())
}

/// Four significant digits.
fn short(value: f64) -> String {
    match value.abs().log10().floor() {
        exponent @ -3.0..=5.0 => format!("{value:.*}", (3.0 - exponent).max(0.0) as usize),
        _ => format!("{value:.3e}"),
    }
}

/// A message of the library, with the file's names in place of "state 0" and "input 0".
fn named(message: &impl ToString, log: &LogSummary) -> String {
    let mut text = message.to_string();
    for (kind, names) in [("state", log.state_names()), ("input", log.input_names())] {
        // From the last, so that "state 1" does not match the start of "state 10".
        for (index, name) in names.iter().enumerate().rev() {
            text = text.replace(&format!("{kind} {index}"), &format!("{kind} \"{name}\""));
        }
    }
    text
}
