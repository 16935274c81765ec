//! The route for a log of some outputs: a verdict, a model and its LQG controller.

use std::fmt::Write as _;

use lqr_pi::ndarray::{Array2, ArrayRef1, Axis, s};
use lqr_pi::{
    Assessment, Cost, Finding, Identification, Identifier, LogSummary, LoopRun, OutputFeedback, Recording,
    Validation, Verdict,
};

use crate::design::Designer;
use crate::words::{describe_log, describe_point, named, short, with_flags};
use crate::{Arguments, Outcome, files, pictures, progress, reader};

pub fn run(arguments: &Arguments, out: &mut String) -> Outcome<()> {
    check(arguments)?;
    let (recording, log) = reader(arguments, &arguments.outputs)
        .record_file(&arguments.file)
        .map_err(|error| with_flags(&error))?;
    let explain = |error| named(&error, &log);

    let bar = progress("fitting a model");
    let mut identifier = Identifier::new().feedthrough(arguments.feedthrough).stable(arguments.stable);
    identifier = arguments.past.into_iter().fold(identifier, Identifier::past);
    let show_order = |tried: lqr_pi::OrderScore| {
        bar.set_message(format!("fitting a model: order {} is done", tried.order()))
    };
    let fitting = arguments.order.into_iter().fold(identifier, Identifier::order);
    let found = fitting.identify_with_progress(&recording, show_order).map_err(explain)?;
    // A bad cell must set neither a weight nor the axes of a picture.
    let mended = found.mended(&recording)?;

    bar.set_message("judging the controller");
    let commanded = mended.inputs().slice(s![.., ..arguments.inputs.len()]);
    let wanted =
        arguments.cost(("--output-weights", &arguments.output_weights), mended.outputs(), &commanded)?;
    let designer = Designer::new(arguments, found.model(), &mended, log.period())?;
    let mut law = designer.law(&wanted).map_err(explain)?;
    let mut assessment = found.assess(&recording, &law).map_err(explain)?;
    let mut cost = wanted.clone();
    if assessment.verdict() != Verdict::Supported
        && arguments.output_weights.is_empty()
        && arguments.input_weights.is_empty()
    {
        let milder = found.back_off(&recording, &wanted, |cost| designer.law(cost)).map_err(explain)?;
        if milder.assessment().verdict() < assessment.verdict() {
            (law, assessment, cost) =
                (milder.law().clone(), milder.assessment().clone(), milder.cost().clone());
        }
    }
    show_verdict(out, &assessment, &cost, cost.r()[(0, 0)] / wanted.r()[(0, 0)], &log)?;

    bar.set_message("testing it on rows held out");
    writeln!(out)?;
    describe_log(out, &log)?;
    writeln!(out, "\nModel, from all {} rows\n  The order is {}.", recording.rows(), found.order())?;
    show_fit(out, found.fit(), true, &log)?;
    let early = test_on_held_out(out, identifier.order(found.order()), &mended, &log)?;
    bar.finish_and_clear();

    show_law(out, &law, &cost, &designer, &log)?;
    let step = designer.step(&law, &mended);
    if let Ok(step) = &step {
        remark_on_range(out, step, &mended, arguments, &log)?;
    }
    if (arguments.strict || arguments.export.is_some()) && assessment.verdict() == Verdict::DoNotUse {
        return Err("the verdict is not to use this controller, so nothing was saved".into());
    }
    if let Some(folder) = &arguments.plot {
        let (shown, rows, title) = early
            .as_ref()
            .map_or((&found, &mended, "all rows"), |(early, rest)| (early, rest, "rows held out"));
        pictures::fit(&folder.join("fit.svg"), shown, rows, title, &log)?;
        pictures::steps(&folder.join("step_response.svg"), &step?, law.held_outputs(), &log)?;
    }
    if let Some(path) = &arguments.export {
        let spreads = mended.outputs().std_axis(Axis(0), 0.0);
        let step = law.held_outputs().iter().fold(f64::INFINITY, |least, &j| spreads[j].min(least));
        files::export(out, path, &law, &files::exporter(arguments, &designer.plant, step, &log))?;
    }
    arguments.save.iter().try_for_each(|path| files::save(path, &law))
}

fn check(arguments: &Arguments) -> Outcome<()> {
    if arguments.save.is_some() && !cfg!(feature = "serde") {
        return Err("--save needs a build with --features csv,serde".into());
    }
    if arguments
        .export
        .as_ref()
        .is_some_and(|path| !path.extension().is_some_and(|end| end == "h" || end == "rs"))
    {
        return Err("--export needs a file whose name ends in .h or .rs".into());
    }
    if arguments.integral.is_some_and(|samples| samples.is_nan() || samples < 1.0) {
        return Err("--integral must be at least 1".into());
    }
    for (flag, count) in
        [("--input-limits", arguments.input_limits.len()), ("--rate-limits", arguments.rate_limits.len())]
    {
        if count != 0 && count != arguments.inputs.len() {
            return Err(format!(
                "{flag} needs one entry for each of the {} inputs, but has {count}",
                arguments.inputs.len()
            )
            .into());
        }
    }
    Ok(())
}

fn show_verdict(
    out: &mut String,
    assessment: &Assessment,
    cost: &Cost,
    backing_off: f64,
    log: &LogSummary,
) -> Outcome<()> {
    writeln!(out, "Verdict\n{}", indented(&named(assessment, log)))?;
    if backing_off > 1.0 {
        writeln!(
            out,
            "  The default weights were too bold, so those of the inputs are {backing_off:.0} times as large."
        )?;
    }
    if assessment.verdict() == Verdict::Supported {
        let (low, high) = assessment.cost_interval(cost, 0.9)?;
        writeln!(out, "  Its average cost on the rig is {} to {} (90%).", short(low), short(high))?;
    }
    Ok(writeln!(out, "  These are estimates for a linear rig, not guarantees.")?)
}

/// Without the flaws, which the verdict has named. Only the model that is used can be condemned.
fn show_fit(out: &mut String, fit: &Validation, is_used: bool, log: &LogSummary) -> Outcome<()> {
    let mut text =
        fit.flaws().iter().fold(fit.to_string(), |text, flaw| text.replace(&format!("\n{flaw}"), ""));
    if !is_used {
        text = text
            .replace(&Finding::NoLinearModel.to_string(), "That model does not carry over to these rows.");
    }
    Ok(writeln!(out, "{}", indented(&named(&text, log)))?)
}

/// Returns the model of the first rows and the other rows, if the test could be made.
fn test_on_held_out(
    out: &mut String,
    identifier: Identifier,
    recording: &Recording,
    log: &LogSummary,
) -> Outcome<Option<(Identification, Recording)>> {
    let split = recording.rows() * 3 / 4;
    let held_out = recording.part(split..recording.rows())?;
    writeln!(
        out,
        "\nThe same order, fitted to the first {split} rows and tested on the other {}",
        held_out.rows()
    )?;
    let test = identifier
        .identify(&recording.part(0..split)?)
        .and_then(|early| Ok((early.validate(&held_out)?, early)));
    match test {
        Ok((fit, early)) => show_fit(out, &fit, false, log).map(|()| Some((early, held_out))),
        Err(cause) => Ok(writeln!(out, "  No test: {}.", named(&cause, log)).map(|()| None)?),
    }
}

fn show_law(
    out: &mut String,
    law: &OutputFeedback,
    cost: &Cost,
    designer: &Designer<'_>,
    log: &LogSummary,
) -> Outcome<()> {
    let has_disturbances = !law.disturbance_point().is_empty();
    let [into_input, into_state] = if has_disturbances { [" + d_v v", " + b_v v"] } else { [""; 2] };
    writeln!(out, "\nController, for the outputs y and their set points r, each less its operating point")?;
    writeln!(out, "  u  = u0 + c s + d y + d_r r{into_input}")?;
    writeln!(out, "  s+ = a s + b y + b_r r{into_state} + windup (applied - u)")?;
    describe_point(out, log, law.output_point().iter().chain(law.input_point()), cost)?;
    for (name, point) in log.input_names()[cost.input_dim()..].iter().zip(law.disturbance_point()) {
        writeln!(out, "  {name}: operating point {}, fed forward in v", short(*point))?;
    }
    let matrices = [
        ("a", law.a()),
        ("b", law.b()),
        ("c", law.c()),
        ("d", law.d()),
        ("b_r", law.b_r()),
        ("d_r", law.d_r()),
        ("b_v", law.b_v()),
        ("d_v", law.d_v()),
        ("windup", law.anti_windup()),
    ];
    for (name, matrix) in matrices.into_iter().filter(|(_, matrix)| !matrix.is_empty()) {
        show_matrix(out, name, matrix)?;
    }
    writeln!(
        out,
        "  On the model, the slowest pole of the loop has modulus {:.4}.",
        law.poles(&designer.plant)?[0].norm()
    )?;
    let margins = law
        .margins(&designer.plant)
        .map_or_else(|error| format!("None: {error}."), |margins| margins.to_string());
    Ok(writeln!(out, "\nMargins on the model\n{}", indented(&named(&margins, log)))?)
}

/// Says where a step takes an input past all that was logged.
fn remark_on_range(
    out: &mut String,
    step: &LoopRun,
    recording: &Recording,
    arguments: &Arguments,
    log: &LogSummary,
) -> Outcome<()> {
    let range = |values: &ArrayRef1<f64>| {
        (values.fold(f64::INFINITY, |x, &y| x.min(y)), values.fold(f64::NEG_INFINITY, |x, &y| x.max(y)))
    };
    let columns = step.inputs().axis_iter(Axis(1)).zip(recording.inputs().axis_iter(Axis(1)));
    for ((asked, logged), name) in
        columns.zip(log.input_names()).filter(|_| arguments.input_limits.is_empty())
    {
        let ((low, high), (least, most)) = (range(&asked), range(&logged));
        if low < least || high > most {
            let (reached, least, most) =
                (short(if high > most { high } else { low }), short(least), short(most));
            writeln!(
                out,
                "\nA step of the set points by one standard deviation takes {name} to {reached}, where the log has {least} to {most}."
            )?;
            writeln!(out, "If the actuator cannot do that, give --input-limits.")?;
        }
    }
    Ok(())
}

fn indented(text: &str) -> String {
    format!("  {}", text.replace('\n', "\n  "))
}

fn show_matrix(out: &mut String, name: &str, matrix: &Array2<f64>) -> Outcome<()> {
    for (i, row) in matrix.rows().into_iter().enumerate() {
        let entries: String = row.iter().map(|&x| format!("{:>12}", short(x))).collect();
        writeln!(out, "  {:8}{entries}", if i == 0 { format!("{name} =") } else { String::new() })?;
    }
    Ok(())
}
