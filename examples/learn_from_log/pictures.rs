//! The fit and the predicted step response, as SVG files.

use std::path::Path;

use lqr_pi::ndarray::{Array2, ArrayRef1, ArrayRef2};
use lqr_pi::{Identification, LogSummary, LoopRun, Recording};

use crate::Outcome;
use crate::plot::{self, Curve, Panel};

/// More points than this only blur a panel.
const POINTS: usize = 2000;

fn curve(label: &str, colour: usize, values: &ArrayRef1<f64>, log: &LogSummary) -> Curve {
    let period = log.period().unwrap_or(1.0);
    let points = values.iter().enumerate().map(|(k, &value)| (k as f64 * period, value)).collect();
    Curve { label: label.into(), colour, points }
}

fn panel(title: &str, curves: Vec<Curve>, log: &LogSummary) -> Panel {
    // The back end escapes markup, but XML has no way to hold a control character.
    let title = title.replace(char::is_control, " ");
    let x_label = if log.period().is_some() { "time (s)" } else { "sample" };
    Panel {
        title,
        x_label,
        log: (false, false),
        y_reach: &[],
        legend: (curves.len() > 1).then_some(plot::ABOVE),
        curves,
    }
}

fn input_panels(inputs: &ArrayRef2<f64>, log: &LogSummary) -> Vec<Panel> {
    let named = inputs.columns().into_iter().zip(log.input_names());
    named.map(|(values, name)| panel(name, vec![curve("", 1, &values, log)], log)).collect()
}

/// Measured outputs against simulated ones, or against predicted ones if the model is unstable, and the inputs.
pub fn fit(
    path: &Path,
    found: &Identification,
    recording: &Recording,
    rows: &str,
    log: &LogSummary,
) -> Outcome<()> {
    let (shown, model) = (recording.part(0..recording.rows().min(POINTS))?, found.model());
    let (modelled, label): (Array2<f64>, _) = match found.simulated_outputs(&shown) {
        Ok(simulated) => (simulated, "simulated"),
        Err(_) => {
            let data = found.transitions(&shown)?;
            let deviations =
                data.states().dot(&model.output().t()) + data.inputs().dot(&model.feedthrough().t());
            (deviations + model.output_point(), "one step ahead")
        }
    };
    let outputs = log.state_names().iter().enumerate().map(|(j, name)| {
        let curves = vec![
            curve("measured", 4, &shown.outputs().column(j), log),
            curve(label, 0, &modelled.column(j), log),
        ];
        panel(&format!("{name}, {rows}"), curves, log)
    });
    plot::save(path, &outputs.chain(input_panels(shown.inputs(), log)).collect::<Vec<_>>())
}

pub fn steps(path: &Path, step: &LoopRun, held: &[usize], log: &LogSummary) -> Outcome<()> {
    let outputs = log.state_names().iter().enumerate().map(|(j, name)| {
        let set_point = held.contains(&j).then(|| curve("set point", 4, &step.targets().column(j), log));
        let curves = set_point.into_iter().chain([curve("predicted", 0, &step.outputs().column(j), log)]);
        panel(&format!("{name} after a step"), curves.collect(), log)
    });
    plot::save(path, &outputs.chain(input_panels(step.inputs(), log)).collect::<Vec<_>>())
}
