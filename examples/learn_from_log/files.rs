//! Writing the controller.

use std::fmt::Write as _;
use std::path::Path;

use lqr_pi::export::{Exporter, Precision};
use lqr_pi::{LogSummary, OutputFeedback, OutputModel};

use crate::{Arguments, Outcome};

#[cfg(feature = "serde")]
pub fn save(path: &Path, law: &OutputFeedback) -> Outcome<()> {
    write(path, &serde_json::to_string_pretty(law)?)
}

#[cfg(not(feature = "serde"))]
pub fn save(_: &Path, _: &OutputFeedback) -> Outcome<()> {
    unreachable!("refused before any work")
}

/// For a check on the `plant`, with a typical `step` of its outputs.
pub fn exporter(arguments: &Arguments, plant: &OutputModel, step: f64, log: &LogSummary) -> Exporter {
    let inputs: Vec<&str> = log.input_names().iter().map(String::as_str).collect();
    let (commanded, disturbances) = inputs.split_at(plant.input_dim());
    let readings: Vec<&str> =
        log.state_names().iter().map(String::as_str).chain(disturbances.iter().copied()).collect();
    let precision = if arguments.double { Precision::Double } else { Precision::Single };
    Exporter::new(precision).model(plant).typical_step(step).labels(&readings, commanded)
}

pub fn export(out: &mut String, path: &Path, law: &OutputFeedback, exporter: &Exporter) -> Outcome<()> {
    let is_c = path.extension().is_some_and(|end| end == "h");
    let code = if is_c { exporter.to_c(law, "law")? } else { exporter.to_rust(law, "Law")? };
    writeln!(
        out,
        "\nFirmware\n  Its rounded loop is stable on the model, with an error of about {:.0e} of a step.",
        code.expected_error()
    )?;
    writeln!(
        out,
        "  It takes {} bytes of constants, {} bytes of RAM and {} multiplications a tick.",
        code.constant_bytes(),
        code.memory_bytes(),
        code.multiplications()
    )?;
    write(path, &code.to_string())
}

fn write(path: &Path, text: &str) -> Outcome<()> {
    std::fs::write(path, text).map_err(|error| format!("cannot write {}: {error}", path.display()))?;
    eprintln!("Wrote {}", path.display());
    Ok(())
}
