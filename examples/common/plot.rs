//! Line charts side by side, as an SVG file.

use std::error::Error;
use std::mem::discriminant;
use std::ops::Range;
use std::path::Path;

use plotters::prelude::*;

/// Okabe and Ito's colours, which colour-blind readers can tell apart, and grey.
const COLOURS: [RGBColor; 5] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(170, 170, 170),
];

/// A legend in this place gets room of its own above the curves.
pub const ABOVE: SeriesLabelPosition = SeriesLabelPosition::UpperMiddle;
/// That room for each of its lines, as a fraction of the curves' range.
const LEGEND_LINE: f64 = 0.15;

pub struct Curve {
    /// Empty for a curve that the legend leaves out.
    pub label: String,
    pub colour: usize,
    pub points: Vec<(f64, f64)>,
}

pub struct Panel {
    pub title: String,
    pub x_label: &'static str,
    /// Whether the x and y axes are logarithmic.
    pub log: (bool, bool),
    /// Values that the y axis must reach, whatever the curves do.
    pub y_reach: &'static [f64],
    pub legend: Option<SeriesLabelPosition>,
    pub curves: Vec<Curve>,
}

pub fn save(path: &Path, panels: &[Panel]) -> Result<(), Box<dyn Error>> {
    if let Some(folder) = path.parent() {
        std::fs::create_dir_all(folder)?;
    }
    let canvas = SVGBackend::new(path, (400 * panels.len() as u32, 330)).into_drawing_area();
    canvas.fill(&WHITE)?;
    for (area, panel) in canvas.split_evenly((1, panels.len())).iter().zip(panels) {
        draw(area, panel)?;
    }
    canvas.present()?;
    eprintln!("Wrote {}", path.display());
    Ok(())
}

fn draw(
    area: &DrawingArea<SVGBackend<'_>, plotters::coord::Shift>,
    panel: &Panel,
) -> Result<(), Box<dyn Error>> {
    let place = |value: f64, log: bool| if log { value.log10() } else { value };
    let placed = |curve: &Curve| -> Vec<(f64, f64)> {
        let points = curve.points.iter().map(|&(x, y)| (place(x, panel.log.0), place(y, panel.log.1)));
        points.filter(|(x, y)| x.is_finite() && y.is_finite()).collect()
    };
    let all: Vec<_> = panel.curves.iter().flat_map(placed).collect();
    let (xs, mut ys) = (
        span(all.iter().map(|point| point.0)),
        span(all.iter().map(|point| point.1).chain(panel.y_reach.iter().copied())),
    );
    if panel.legend.as_ref().is_some_and(|place| discriminant(place) == discriminant(&ABOVE)) {
        ys.end += LEGEND_LINE * panel.curves.len() as f64 * (ys.end - ys.start);
    }
    let mut chart = ChartBuilder::on(area)
        .caption(&panel.title, ("sans-serif", 18))
        .margin(12)
        .x_label_area_size(38)
        .y_label_area_size(42)
        .build_cartesian_2d(xs, ys)?;
    let tick = |value: f64, log: bool| match (log, (value * 1e6).round() / 1e6 + 0.0) {
        (true, exponent) if exponent.fract() == 0.0 => format!("1e{exponent}"),
        (true, _) => String::new(),
        (false, value) => value.to_string(),
    };
    chart
        .configure_mesh()
        .x_labels(8)
        .y_labels(8)
        .max_light_lines(0)
        .bold_line_style(BLACK.mix(0.08))
        .label_style(("sans-serif", 14))
        .x_desc(panel.x_label)
        .x_label_formatter(&|&x| tick(x, panel.log.0))
        .y_label_formatter(&|&y| tick(y, panel.log.1))
        .draw()?;
    for curve in &panel.curves {
        let style = COLOURS[curve.colour].stroke_width(2);
        let drawn = chart.draw_series(LineSeries::new(placed(curve), style))?;
        if !curve.label.is_empty() {
            drawn.label(&curve.label).legend(move |(x, y)| PathElement::new([(x, y), (x + 18, y)], style));
        }
    }
    if let Some(position) = panel.legend.clone() {
        chart
            .configure_series_labels()
            .position(position)
            .label_font(("sans-serif", 14))
            .background_style(WHITE.mix(0.8))
            .draw()?;
    }
    Ok(())
}

fn span(values: impl Iterator<Item = f64>) -> Range<f64> {
    let (low, high) =
        values.fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), x| (low.min(x), high.max(x)));
    if low > high {
        return 0.0..1.0;
    }
    let margin = if high > low { 0.04 * (high - low) } else { 0.5 };
    low - margin..high + margin
}
