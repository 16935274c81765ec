//! The route for a log of some outputs: a model, its LQG controller and a verdict.

use std::fmt::Write as _;
use std::path::Path;

use indicatif::ProgressStyle;
use lqr_pi::ndarray::{Array1, Array2};
use lqr_pi::{Cost, Finding, Identifier, OutputFeedback, Recording, lqg_with_integrators};

use crate::words::{chance, describe_log, describe_point, named, short, with_flags};
use crate::{Arguments, Outcome, pictures, progress, reader};

/// The risks up to which a controller is worth trying, and worth trying with care.
const RISKS: [f64; 2] = [0.01, 0.2];

pub fn run(arguments: &Arguments, out: &mut String) -> Outcome<()> {
    if arguments.save.is_some() && !cfg!(feature = "serde") {
        return Err("--save needs a build with --features csv,serde".into());
    }
    let (recording, log) = reader(arguments, &arguments.outputs)
        .record_file(&arguments.file)
        .map_err(|error| with_flags(&error))?;
    describe_log(out, &log)?;
    let explain = |error| named(&error, &log);
    let cost = arguments.cost(
        ("--output-weights", &arguments.output_weights),
        recording.outputs(),
        recording.inputs(),
    )?;
    let sums = integral_weights(arguments, &cost)?;

    let bar =
        progress("fitting a model").with_style(ProgressStyle::with_template("{spinner} {bar:24} {msg}")?);
    bar.set_length(3);
    let identifier = arguments
        .order
        .into_iter()
        .fold(Identifier::new().feedthrough(arguments.feedthrough), Identifier::order);
    let show_order = |tried: lqr_pi::OrderScore| {
        bar.set_message(format!("fitting a model: order {} is done", tried.order()))
    };
    let found = identifier.identify_with_progress(&recording, show_order).map_err(explain)?;
    writeln!(out, "\nModel, from all {} rows\n{}", recording.rows(), indented(&named(&found, &log)))?;

    bar.inc(1);
    bar.set_message("testing it on rows held out");
    let split = recording.rows() * 3 / 4;
    let held_out = recording.part(split..recording.rows())?;
    let early = identifier.order(found.order()).identify(&recording.part(0..split)?);
    writeln!(
        out,
        "\nThe same order, fitted to the first {split} rows and tested on the other {}",
        held_out.rows()
    )?;
    let test = early
        .as_ref()
        .map_err(ToString::to_string)
        .and_then(|early| early.validate(&held_out).map_err(explain));
    let report = test.as_ref().map_or_else(|cause| format!("No test: {cause}."), ToString::to_string);
    writeln!(out, "{}", indented(&named(&report, &log)))?;

    bar.inc(1);
    bar.set_message("judging the controller");
    let model = found.model();
    let law = lqg_with_integrators(model, &cost, &sums).map_err(explain)?;
    let law = log.period().into_iter().try_fold(law, OutputFeedback::with_period)?;
    writeln!(out, "\nController: s+ = a s + b (y - y0), u = u0 + c s + d (y - y0), about")?;
    describe_point(out, &log, model.output_point().iter().chain(model.input_point()), &cost)?;
    for (name, _) in log.state_names().iter().zip(&sums).filter(|(_, weight)| **weight > 0.0) {
        writeln!(out, "  {name} has integral action.")?;
    }
    for (name, matrix) in [("a", law.a()), ("b", law.b()), ("c", law.c()), ("d", law.d())] {
        show_matrix(out, name, matrix)?;
    }
    writeln!(
        out,
        "  On the model, the slowest pole of the loop has modulus {:.4}.",
        law.poles(model)?[0].norm()
    )?;

    let margins =
        law.margins(model).map_or_else(|error| format!("None: {error}."), |margins| margins.to_string());
    writeln!(out, "\nMargins on the model\n{}", indented(&named(&margins, &log)))?;

    let unexplained = found.fit().findings().contains(&Finding::NoLinearModel);
    judge(out, (&identifier, &recording), &law, &cost, unexplained).map_err(|error| named(&error, &log))?;
    bar.finish_and_clear();
    if let Some(folder) = &arguments.plot {
        let (shown, rows, title) = match &early {
            Ok(early) if test.is_ok() => (early, &held_out, "rows held out"),
            _ => (&found, &recording, "all rows"),
        };
        pictures::fit(&folder.join("fit.svg"), shown, rows, title, &log)?;
        pictures::steps(&folder.join("step_response.svg"), model, &law, &recording, &log)?;
    }
    arguments.save.iter().try_for_each(|path| save(path, &law))
}

/// The inputs can hold only as many outputs as there are of them, so the first ones are taken.
fn integral_weights(arguments: &Arguments, cost: &Cost) -> Outcome<Array1<f64>> {
    let samples = arguments.integral.unwrap_or(f64::INFINITY);
    if samples.is_nan() || samples < 1.0 {
        return Err("--integral must be at least 1".into());
    }
    let weights = cost.q().diag().into_iter().enumerate();
    Ok(weights.map(|(j, weight)| if j < cost.input_dim() { weight / samples.powi(2) } else { 0.0 }).collect())
}

fn judge(
    out: &mut String,
    (identifier, recording): (&Identifier, &Recording),
    law: &OutputFeedback,
    cost: &Cost,
    unexplained: bool,
) -> Outcome<()> {
    let assessment = identifier.assess(recording, law)?;
    let (risk, (low, high)) = (assessment.instability_risk(), assessment.cost_interval(cost, 0.9)?);
    let bound = |end: f64| if end.is_finite() { short(end) } else { "infinity".into() };
    writeln!(
        out,
        "\nVerdict\n  Risk that it does not stabilize the rig: {}.",
        chance(risk, assessment.draws())
    )?;
    writeln!(out, "  Its average cost there: {} to {} (90%).", bound(low), bound(high))?;
    let advice = match risk {
        _ if unexplained => "Do not use it: no linear model explains this log.",
        risk if risk <= RISKS[0] => "The log supports it, within the range of signals that were logged.",
        risk if risk <= RISKS[1] => {
            "Try it only with care. A longer log or larger --input-weights would be safer."
        }
        _ => "Do not use it. Log for longer with more exploration, or raise --input-weights.",
    };
    Ok(writeln!(out, "  {advice}\n  These are estimates for a linear rig, not guarantees.")?)
}

fn indented(text: &str) -> String {
    format!("  {}", text.replace('\n', "\n  "))
}

fn show_matrix(out: &mut String, name: &str, matrix: &Array2<f64>) -> Outcome<()> {
    for (i, row) in matrix.rows().into_iter().enumerate() {
        let entries: String =
            row.iter().map(|&x| format!("{:>12}", if x == 0.0 { "0".into() } else { short(x) })).collect();
        writeln!(out, "  {:3}{entries}", if i == 0 { format!("{name} =") } else { String::new() })?;
    }
    Ok(())
}

#[cfg(feature = "serde")]
fn save(path: &Path, law: &OutputFeedback) -> Outcome<()> {
    let text = serde_json::to_string_pretty(law)?;
    std::fs::write(path, text).map_err(|error| format!("cannot write {}: {error}", path.display()))?;
    eprintln!("Wrote {}", path.display());
    Ok(())
}

#[cfg(not(feature = "serde"))]
fn save(_: &Path, _: &OutputFeedback) -> Outcome<()> {
    unreachable!("refused before any work")
}
