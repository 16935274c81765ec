//! A controller from a log file, with how far to trust it and the diagnostics in plain words.

mod design;
mod files;
mod outputs;
mod pictures;
#[path = "../common/plot.rs"]
mod plot;
mod states;
mod words;

use std::error::Error;
use std::io::Write as _;
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use clap::Parser;
use indicatif::ProgressBar;
use lqr_pi::ndarray::{Array1, Array2, ArrayRef2, Axis};
use lqr_pi::{Column, Cost, DateOrder, DecimalMark, LogReader};

type Outcome<T> = Result<T, Box<dyn Error>>;

/// Learns a regulator from a log with one sample a row, from some outputs or from the whole state.
///
/// A column is given by its name, or by its index from 0.
#[derive(Parser)]
#[command(name = "learn_from_log")]
struct Arguments {
    /// The log, as delimited text
    file: PathBuf,
    /// The columns of the sensors, such as T1,T2. Use this unless they are the whole state
    #[arg(long, required_unless_present = "states", conflicts_with = "states", value_delimiter = ',')]
    outputs: Vec<String>,
    /// The columns of the whole state, for a static gain
    #[arg(long, value_delimiter = ',')]
    states: Vec<String>,
    /// The columns of the input, such as Q1
    #[arg(long, required = true, value_delimiter = ',')]
    inputs: Vec<String>,
    /// Columns that act on the rig and are measured, but cannot be commanded, such as the weather
    #[arg(long, conflicts_with = "states", value_delimiter = ',')]
    disturbances: Vec<String>,
    /// The lowest and the highest value of each input, such as 0:100
    #[arg(long, conflicts_with = "states", value_name = "LOW:HIGH", value_delimiter = ',', allow_hyphen_values = true, value_parser = interval)]
    input_limits: Vec<[f64; 2]>,
    /// The most by which each input can change in a sample
    #[arg(long, conflicts_with = "states", value_delimiter = ',', allow_hyphen_values = true)]
    rate_limits: Vec<f64>,
    /// A weight for each output [default: one over its variance]
    #[arg(long, conflicts_with = "states", value_delimiter = ',', allow_hyphen_values = true)]
    output_weights: Vec<f64>,
    /// A weight for each state [default: one over its variance]
    #[arg(long, conflicts_with = "outputs", value_delimiter = ',', allow_hyphen_values = true)]
    state_weights: Vec<f64>,
    /// A weight for each input [default: one over its variance]
    #[arg(long, value_delimiter = ',', allow_hyphen_values = true)]
    input_weights: Vec<f64>,
    /// The discount, above 0 and at most 1
    #[arg(long, default_value_t = 1.0)]
    discount: f64,
    /// The number of states of the model [default: chosen from the data]
    #[arg(long, conflicts_with = "states")]
    order: Option<usize>,
    /// The rows of the past that the fit starts from [default: chosen from the data]
    #[arg(long, conflicts_with = "states", value_name = "ROWS")]
    past: Option<usize>,
    /// State that the rig is stable without feedback
    #[arg(long, conflicts_with = "states")]
    stable: bool,
    /// Fail, and save nothing, where the verdict is "do not use"
    #[arg(long, conflicts_with = "states")]
    strict: bool,
    /// Let each row's input act on the outputs of the same row
    #[arg(long, conflicts_with = "states")]
    feedthrough: bool,
    /// Add integral action, which removes an offset in about this many samples
    #[arg(long, conflicts_with = "states", value_name = "SAMPLES", num_args = 0..=1, default_missing_value = "20")]
    integral: Option<f64>,
    /// Draw the fit and the step response into this folder
    #[arg(long, conflicts_with = "states", value_name = "DIR")]
    plot: Option<PathBuf>,
    /// Store the controller as JSON (needs --features csv,serde)
    #[arg(long, conflicts_with = "states", value_name = "FILE")]
    save: Option<PathBuf>,
    /// Write the controller as firmware: a C header for FILE.h, or a no_std Rust module for FILE.rs
    #[arg(long, conflicts_with = "states", value_name = "FILE")]
    export: Option<PathBuf>,
    /// Export in double precision
    #[arg(long, requires = "export")]
    double: bool,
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
    /// The order of day and month, where the file leaves it in doubt
    #[arg(long, value_parser = ["day-first", "month-first"])]
    date_order: Option<String>,
    /// The line on which the data begin, from 1, where the file leaves it in doubt
    #[arg(long)]
    first_line: Option<usize>,
    /// Accept missing values. With --outputs a missing reading is predicted. Any other row is dropped, and its neighbours are not joined
    #[arg(long)]
    skip_missing: bool,
}

impl Arguments {
    fn cost(
        &self,
        (flag, given): (&str, &[f64]),
        measured: &ArrayRef2<f64>,
        inputs: &ArrayRef2<f64>,
    ) -> Outcome<Cost> {
        let (q, r) =
            (weights(flag, given, measured)?, weights("--input-weights", &self.input_weights, inputs)?);
        Ok(Cost::new(&Array2::from_diag(&q), &Array2::from_diag(&r))?.with_discount(self.discount)?)
    }
}

fn main() -> ExitCode {
    let mut report = String::new();
    let arguments = Arguments::parse();
    let run = if arguments.outputs.is_empty() { states::run } else { outputs::run };
    let outcome = run(&arguments, &mut report);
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

fn interval(text: &str) -> Result<[f64; 2], String> {
    let ends = text
        .split_once(':')
        .and_then(|(low, high)| Some([low.trim().parse().ok()?, high.trim().parse().ok()?]));
    ends.ok_or_else(|| "give two numbers as LOW:HIGH, with inf for no limit".into())
}

/// A sign of life on a terminal, and nothing elsewhere.
fn progress(message: &'static str) -> ProgressBar {
    let bar = ProgressBar::new_spinner().with_message(message);
    bar.enable_steady_tick(Duration::from_millis(100));
    bar
}

fn reader(arguments: &Arguments, measured: &[String]) -> LogReader {
    let column = |text: &String| {
        text.trim().parse::<usize>().map_or_else(|_| Column::from(text.as_str()), Column::from)
    };
    let inputs = arguments.inputs.iter().chain(&arguments.disturbances);
    let mut reader = LogReader::new(measured.iter().map(column), inputs.map(column))
        .skip_missing(arguments.skip_missing)
        .bridge_missing(arguments.skip_missing);
    reader = arguments.time.iter().map(column).fold(reader, LogReader::time);
    reader = arguments.episode.iter().map(column).fold(reader, LogReader::episode);
    reader = arguments.period.into_iter().fold(reader, LogReader::period);
    reader = arguments.first_line.into_iter().fold(reader, LogReader::first_line);
    let order = |name: &String| if name == "day-first" { DateOrder::DayFirst } else { DateOrder::MonthFirst };
    reader = arguments.date_order.iter().map(order).fold(reader, LogReader::date_order);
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
