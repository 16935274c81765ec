//! Numbers and the library's messages, in this program's terms.

use std::fmt::Write as _;

use lqr_pi::{Cost, LogSummary};

use crate::Outcome;

/// Four significant digits.
pub fn short(value: f64) -> String {
    match value.abs().log10().floor() {
        f64::NEG_INFINITY => "0".into(),
        exponent @ -3.0..=5.0 => format!("{value:.*}", (3.0 - exponent).max(0.0) as usize),
        _ => format!("{value:.3e}"),
    }
}

/// A message of the library, with the file's names in place of "state 0" and "input 0".
pub fn named(message: &impl ToString, log: &LogSummary) -> String {
    let mut text = with_flags(message);
    for (kind, names) in
        [("state", log.state_names()), ("output", log.state_names()), ("input", log.input_names())]
    {
        // From the last, so that "state 1" does not match the start of "state 10".
        for (index, name) in names.iter().enumerate().rev() {
            text = text.replace(&format!("{kind} {index}"), &format!("{kind} \"{name}\""));
        }
    }
    // A bad cell is best found by its line.
    let mut parts = text.split("row ");
    let start = parts.next().unwrap_or_default().to_owned();
    parts.fold(start, |text, part| {
        let (digits, rest) = part.split_at(part.find(|c: char| !c.is_ascii_digit()).unwrap_or(part.len()));
        match digits.parse().ok().and_then(|row| log.line_of(row)) {
            Some(line) => format!("{text}line {line}{rest}"),
            None => format!("{text}row {part}"),
        }
    })
}

/// A message of the library, with this program's flags in place of its options.
pub fn with_flags(message: &impl ToString) -> String {
    let options = ["time", "period", "skip_missing", "decimal_mark", "date_order", "first_line", "stable"];
    let flagged = options.iter().fold(message.to_string(), |text, option| {
        text.replace(&format!("`{option}`"), &format!("--{}", option.replace('_', "-")))
    });
    flagged
        .replace("or raise the cap", "or lower --discount")
        .replace("use `identify`", "use the gain from identify")
        .replace("needs feedthrough", "needs --feedthrough")
        .replace("larger weights on the inputs", "larger --input-weights")
        .replace("Try feedthrough", "Try --feedthrough")
        .replace("A higher order", "A higher --order")
}

/// A share of `draws` in percent.
pub fn chance(risk: f64, draws: usize) -> String {
    if risk == 0.0 {
        format!("below {:.1}%", 100.0 / draws as f64)
    } else {
        format!("about {:.1}%", 100.0 * risk)
    }
}

pub fn describe_log(out: &mut String, log: &LogSummary) -> Outcome<()> {
    write!(out, "Read {} transitions in {} episode(s)", log.transitions(), log.episodes())?;
    let rows = log.skipped_rows() + log.repeated_rows();
    writeln!(out, ", leaving out {} gap(s) in time and {rows} row(s).", log.gaps())?;
    if let Some(period) = log.period() {
        writeln!(out, "The period is {}, with jitter of up to {:.0}%.", short(period), 100.0 * log.jitter())?;
    }
    if log.restarts() > 0 {
        writeln!(out, "The log starts again {} time(s).", log.restarts())?;
    }
    Ok(())
}

pub fn describe_point<'a>(
    out: &mut String,
    log: &LogSummary,
    point: impl Iterator<Item = &'a f64>,
    cost: &Cost,
) -> Outcome<()> {
    let names = log.state_names().iter().chain(log.input_names());
    for ((name, value), weight) in names.zip(point).zip(cost.weight().diag()) {
        writeln!(out, "  {name}: operating point {}, weight {}", short(*value), short(*weight))?;
    }
    Ok(())
}
