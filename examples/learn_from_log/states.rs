//! The route for a log of the whole state: a static gain, with and without a model.

use std::fmt::Write as _;

use lqr_pi::ndarray::Array2;
use lqr_pi::{
    Confidence, Cost, IdentifiedModel, Jackknife, LogSummary, Moments, PlantEstimate, Transitions,
    cautious_lqr, dlqr, identify, learn, margins,
};

use crate::words::{chance, describe_log, describe_point, named, short, with_flags};
use crate::{Arguments, Outcome, progress, reader};

pub fn run(arguments: &Arguments, out: &mut String) -> Outcome<()> {
    let (data, log) = reader(arguments, &arguments.states)
        .read_file(&arguments.file)
        .map_err(|error| with_flags(&error))?;
    describe_log(out, &log)?;
    let cost = arguments.cost(("--state-weights", &arguments.state_weights), data.states(), data.inputs())?;
    let model = identify(&data).map_err(|error| named(&error, &log))?;

    writeln!(out, "\nThe law is u = u0 - K (x - x0), about the log's means:")?;
    describe_point(out, &log, model.state_mean().iter().chain(model.input_mean()), &cost)?;

    let moments = Moments::from_transitions(&data);
    writeln!(out, "\nDiagnostics")?;
    if let Ok(moments) = &moments {
        writeln!(out, "  {}", named(&moments.excitation(), &log))?;
    }
    diagnose(out, &model, &data, &log)?;

    writeln!(out, "\nK from cautious_lqr, which allows for what the log leaves open. Prefer this one")?;
    if let Err(error) = show_cautious(out, &data, &cost, &log) {
        writeln!(out, "  None: {}.", named(&error, &log))?;
    }

    let learned = moments.and_then(|moments| Ok(learn(&moments, &cost)?.gain().clone()));
    let identified = dlqr(model.system(), &cost).map(|best| best.gain().clone());
    let bar = progress("Estimating the confidence");
    let routes = [
        ("learn (model-free)", learned, Jackknife::new().learn(&data, &cost)),
        ("identify (least squares, then dlqr)", identified, Jackknife::new().identify(&data, &cost)),
    ];
    bar.finish_and_clear();
    for (title, gain, confidence) in &routes {
        writeln!(out, "\nK from {title}")?;
        match gain {
            Ok(gain) => {
                show_gain(out, gain, confidence, &log)?;
                let margins = margins(model.system(), gain)
                    .map_or_else(|error| format!("None: {error}."), |found| found.to_string());
                writeln!(
                    out,
                    "  Margins on the least-squares model\n    {}",
                    named(&margins, &log).replace('\n', "\n    ")
                )?;
            }
            Err(error) => writeln!(out, "  None: {}.", named(error, &log))?,
        }
    }
    if routes.iter().all(|(_, gain, _)| gain.is_err()) {
        return Err("neither method gave a gain".into());
    }
    if let [(_, _, Ok(first)), (_, _, Ok(second))] = &routes {
        let apart = (first.gain() - second.gain()).abs() - first.margins(0.9)? - second.margins(0.9)?;
        if apart.iter().any(|&excess| excess > 0.0) {
            writeln!(
                out,
                "\nWarning: the two gains disagree beyond their intervals, so the columns are probably not the"
            )?;
            writeln!(
                out,
                "whole state of a linear plant. Trust neither, and use --outputs in place of --states."
            )?;
        }
    }
    writeln!(
        out,
        "\nIntervals and risks are estimates, not guarantees. The intervals see noise, but not a missing state."
    )?;
    Ok(())
}

fn show_cautious(out: &mut String, data: &Transitions, cost: &Cost, log: &LogSummary) -> Outcome<()> {
    const RISK: f64 = 0.05;
    let mut plants = PlantEstimate::empty_with_offset(data.state_dim(), data.input_dim())?;
    plants.extend(data)?;
    let found = cautious_lqr(&plants, cost)?;
    for ((i, j), &entry) in found.gain().indexed_iter() {
        writeln!(out, "  {} from {}: {}", log.input_names()[i], log.state_names()[j], short(entry))?;
    }
    writeln!(out, "  Risk that it does not stabilize: {}.", chance(found.instability_risk(), 1000))?;
    if let Some(gap) = plants.gap_quantile(found.gain(), cost, 1.0 - RISK).ok().filter(|gap| gap.is_finite())
    {
        writeln!(
            out,
            "  On 95% of the plants that the log allows, it costs at most {}% more than the best gain.",
            short(100.0 * gap)
        )?;
    }
    match plants.certify(found.gain(), cost, RISK) {
        Ok(proof) => writeln!(
            out,
            "  Certificate: it stabilizes every plant in the 95% set, at a cost of at most {} a step.\n  That assumes a linear plant, its whole state, and white noise.",
            short(proof.cost_bound())
        )?,
        Err(error) => writeln!(out, "  No certificate: {}.", named(&error, log))?,
    }
    Ok(())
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
                r if r > notable => "which suggests that a state is missing: try --outputs",
                r if r < -notable => "which suggests a noisy or coarse sensor: try --outputs",
                _ => "which is as for a full state",
            };
            write!(out, " Its errors have autocorrelation {correlation:.2}, {verdict}.")?;
        }
        writeln!(out)?;
    }
    for signal in model.noise_grows_with() {
        writeln!(
            out,
            "  The noise grows with {}. No gain below allows for that, so a mild one is safer.",
            named(signal, log)
        )?;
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
        Ok(risk) => writeln!(out, "  Risk that it does not stabilize: {}.", chance(risk, 200))?,
        Err(error) => {
            writeln!(out, "  Its confidence is unknown, so do not rely on it: {}.", named(error, log))?
        }
    }
    Ok(())
}
