//! What is odd about a log, in plain words.

use std::fmt;

use crate::error::Signal;

/// The rows that a message lists.
const LISTED: usize = 30;

/// Something about a recording that a user should know. Its `Display` says what was done about it.
///
/// Rows count from 0, and times are in samples.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Flaw {
    /// Some cells cannot be right. The fit predicts through them.
    #[non_exhaustive]
    BadCells {
        /// Their column.
        signal: Signal,
        /// Their rows, ascending.
        rows: Vec<usize>,
    },
    /// The recording lacks some readings. The fit predicts through them.
    #[non_exhaustive]
    MissingReadings {
        /// How many.
        count: usize,
    },
    /// A sensor or an actuator seems to saturate.
    #[non_exhaustive]
    Clipping {
        /// Its column.
        signal: Signal,
        /// About where.
        level: f64,
    },
    /// An output carries a sinusoid that the inputs do not cause.
    #[non_exhaustive]
    Hum {
        /// The output.
        output: usize,
        /// The sinusoid's period.
        period: f64,
        /// Its amplitude.
        amplitude: f64,
        /// Whether it was taken out, which needs a single episode.
        is_removed: bool,
    },
    /// An output drifts, whatever the inputs do. The drift was taken out.
    #[non_exhaustive]
    Drift {
        /// The output.
        output: usize,
        /// Its change over the whole recording.
        change: f64,
    },
    /// An input acts only after a long dead time, which the model carries as a delay.
    #[non_exhaustive]
    DeadTime {
        /// The input.
        input: usize,
        /// The delay. The true dead time may be a few samples longer, which the model's own states take up.
        samples: usize,
    },
    /// An input seems to act later than the search for a dead time reaches.
    #[non_exhaustive]
    LateResponse {
        /// The input.
        input: usize,
        /// How far the search reaches.
        samples: usize,
    },
    /// The inputs change only at the start, so the rig was taken to be at rest before it.
    AssumedAtRest,
    /// With feedthrough, the outputs fix an input. That is so without noise, but also under feedback without exploration.
    MayBeTheController,
    /// An input has no power at high frequencies.
    #[non_exhaustive]
    NarrowBand {
        /// The input.
        input: usize,
        /// The shortest period that it has.
        period: f64,
    },
}

impl fmt::Display for Flaw {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::BadCells { signal, ref rows } => {
                let listed: Vec<String> = rows.iter().take(LISTED).map(|row| format!("row {row}")).collect();
                let more = if rows.len() > LISTED { ", …" } else { "" };
                write!(f, "The fit leaves out {} bad cell(s) of {signal}: {}{more}.", rows.len(), listed.join(", "))
            }
            Self::MissingReadings { count } => write!(f, "The fit predicts through {count} missing reading(s)."),
            Self::Clipping { signal, level } => {
                write!(f, "It seems that {signal} clips near {level:.3e}. If the column is not the true value there, the model is biased.")
            }
            Self::Hum { output, period, amplitude, is_removed } => {
                write!(f, "There is a periodic disturbance on output {output}, of amplitude {amplitude:.2e} and a period of {period:.2} samples. ")?;
                f.write_str(if is_removed {
                    "The fit leaves it out, but a controller will pass it on to the inputs."
                } else {
                    "It inflates the risk, so filter it out or log in one piece."
                })
            }
            Self::Drift { output, change } => write!(
                f,
                "There is a drift of {change:.2e} on output {output}, which the inputs do not cause. The fit leaves it out."
            ),
            Self::DeadTime { input, samples } => {
                write!(f, "There is a dead time of at least {samples} samples on input {input}.")
            }
            Self::LateResponse { input, samples } => write!(
                f,
                "The dead time of input {input} seems to be past the {samples} samples that were searched. Log for longer, or sample more slowly."
            ),
            Self::AssumedAtRest => {
                f.write_str("The inputs change only at the start, so the rig is taken to have been at rest before the log.")
            }
            Self::MayBeTheController => f.write_str(
                "The outputs fix the input exactly. If the rig ran under feedback, this is a fit of the controller: add exploration.",
            ),
            Self::NarrowBand { input, period } => write!(
                f,
                "The log leaves high frequencies unknown: input {input} has no period below {period:.0} samples. Add random switching to it."
            ),
        }
    }
}
