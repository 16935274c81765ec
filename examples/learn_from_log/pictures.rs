//! The fit and the predicted step response, as SVG files.

use std::path::Path;

use lqr_pi::ndarray::{Array2, ArrayRef1, Axis};
use lqr_pi::{Identification, LogSummary, OutputFeedback, OutputModel, Recording};
use plotters::chart::SeriesLabelPosition;

use crate::Outcome;
use crate::plot::{self, Curve, Panel};

/// More points than this only blur a panel.
const POINTS: usize = 500;

fn curve(label: &str, colour: usize, values: &ArrayRef1<f64>) -> Curve {
    let points = values.iter().enumerate().map(|(k, &value)| (k as f64, value)).collect();
    Curve { label: label.into(), colour, points }
}

fn panel(title: String, curves: Vec<Curve>) -> Panel {
    // The back end escapes markup, but XML has no way to hold a control character.
    let title = title.replace(char::is_control, " ");
    let legend = (curves.len() > 1).then_some(SeriesLabelPosition::LowerRight);
    Panel { title, x_label: "sample", log: (false, false), y_reach: &[], legend, curves }
}

/// Measured outputs against simulated ones, or against predicted ones if the model is unstable.
pub fn fit(
    path: &Path,
    found: &Identification,
    recording: &Recording,
    rows: &str,
    log: &LogSummary,
) -> Outcome<()> {
    let (shown, model) = (recording.part(0..recording.rows().min(POINTS))?, found.model());
    let (modelled, label) = match found.simulated_outputs(&shown) {
        Ok(simulated) => (simulated, "simulated"),
        Err(_) => {
            let data = found.transitions(&shown)?;
            let deviations =
                data.states().dot(&model.output().t()) + data.inputs().dot(&model.feedthrough().t());
            (deviations + model.output_point(), "one step ahead")
        }
    };
    let panels = log.state_names().iter().enumerate().map(|(j, name)| {
        let curves =
            vec![curve("measured", 4, &shown.outputs().column(j)), curve(label, 0, &modelled.column(j))];
        panel(format!("{name}, {rows}"), curves)
    });
    plot::save(path, &panels.collect::<Vec<_>>())
}

/// The loop on the model, when every set point steps by the spread of its output.
pub fn steps(
    path: &Path,
    model: &OutputModel,
    law: &OutputFeedback,
    recording: &Recording,
    log: &LogSummary,
) -> Outcome<()> {
    let (mut law, target) = (law.clone(), model.output_point() + &recording.outputs().std_axis(Axis(0), 0.0));
    law.set_point(&target)?;
    let samples = (5.0 / (1.0 - law.poles(model)?[0].norm()).abs()).clamp(30.0, POINTS as f64) as usize;
    let response =
        model.without_noise().simulate_under(&law, &Array2::zeros((samples, model.input_dim())), 0)?;
    let outputs = log.state_names().iter().enumerate().map(|(j, name)| {
        let level = curve("set point", 4, &lqr_pi::ndarray::Array1::from_elem(samples, target[j]));
        panel(
            format!("{name} after a step"),
            vec![level, curve("predicted", 0, &response.outputs().column(j))],
        )
    });
    let inputs = log.input_names().iter().enumerate();
    let inputs =
        inputs.map(|(j, name)| panel(name.clone(), vec![curve("", 1, &response.inputs().column(j))]));
    plot::save(path, &outputs.chain(inputs).collect::<Vec<_>>())
}
