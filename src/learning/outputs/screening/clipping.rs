//! Sensors and actuators that saturate.

use ndarray::s;

use super::quick_fit::{Features, affordable_lags, quantiles};
use super::{BEYOND_CHANCE, Flaw};
use crate::data::Recording;
use crate::error::Signal;
use crate::learning::outputs::signals::{Signals, Units, cell};

/// A column clips if it runs into its extreme so many times, and stays there for this fraction of the rows.
const VISITS: usize = 3;
const STAY: f64 = 0.01;
/// The rows at the extreme are compared with those within this fraction of the range from it.
const NEAR: f64 = 0.03;
const LAGS: usize = 8;
/// An actuator is tested beyond these quantiles of its command.
const TAILS: [f64; 2] = [0.15, 0.85];
/// It clips if it has lost this fraction of its effect there.
const LOST: f64 = 0.7;

/// Columns that move freely, but pile up at an extreme.
pub(super) fn of_columns(recording: &Recording) -> Vec<Flaw> {
    let (rows, outputs, mut flaws) = (recording.rows(), recording.output_dim(), Vec::new());
    for column in 0..outputs + recording.input_dim() {
        let value = |row: usize| cell(recording, row, column);
        let low = (0..rows).map(value).fold(f64::INFINITY, f64::min);
        let high = (0..rows).map(value).fold(f64::NEG_INFINITY, f64::max);
        let count = |holds: &dyn Fn(usize) -> bool| (1..rows).filter(|&row| holds(row)).count();
        let is_inside = |row: usize| low < value(row) && value(row) < high;
        let moves_freely =
            2 * count(&|row| is_inside(row) && value(row) != value(row - 1)) > count(&is_inside);
        for level in [low, high].into_iter().filter(|_| moves_freely) {
            let staying = count(&|row| value(row) == level && value(row - 1) == level);
            let visits = count(&|row| value(row) == level && is_inside(row - 1));
            let near = count(&|row| is_inside(row) && (value(row) - level).abs() < NEAR * (high - low));
            if visits >= VISITS && staying as f64 >= STAY * rows as f64 && near > 0 && staying + visits > near
            {
                let signal = column.checked_sub(outputs).map_or(Signal::Output(column), Signal::Input);
                flaws.push(Flaw::Clipping { signal, level });
            }
        }
    }
    flaws
}

/// Inputs whose largest commands have next to no further effect.
pub(super) fn of_actuators(recording: &Recording) -> Vec<Flaw> {
    let (Some(lags), Some(units)) = (affordable_lags(recording, LAGS), Units::of_each(recording)) else {
        return Vec::new();
    };
    let signals = Signals { recording, units: &units };
    let (rows, outputs, width) = (recording.rows(), signals.outputs(), signals.width());
    let size = width * (lags + 1);
    let mut flaws = Vec::new();
    for column in outputs..width {
        let [low, high] = quantiles(&mut (0..rows), rows, &mut |row| signals.value(row, column), TAILS);
        let excess = |row: usize, side: usize| {
            let value = signals.value(row, column);
            if side == 0 { (value - low).min(0.0) } else { (value - high).max(0.0) }
        };
        let has_tail = |side: &usize| (0..rows).any(|row| excess(row, *side) != 0.0);
        if !has_tail(&0) && !has_tail(&1) {
            continue;
        }
        let features = Features::after_window(signals, lags, 2 * (lags + 1), &|row, extra| {
            extra
                .iter_mut()
                .enumerate()
                .for_each(|(k, slot)| *slot = excess(row - k % (lags + 1), k / (lags + 1)));
        });
        for side in (0..2).filter(has_tail) {
            let tail = |side: usize| size + side * (lags + 1)..size + (side + 1) * (lags + 1);
            let regression =
                features.regress(outputs, (outputs..size).chain(tail(1 - side)).chain(tail(side)));
            let coefficients = regression.coefficients();
            let usual = coefficients.slice(s![.., column - outputs..size - outputs; width]);
            let further = coefficients.slice(s![.., regression.regressors - lags - 1..]);
            let lost = -(&usual * &further).sum() / usual.pow2().sum();
            if features.evidence(&regression, lags + 1) > BEYOND_CHANCE && lost > LOST {
                let level = units.restored(column, [low, high][side]);
                flaws.push(Flaw::Clipping { signal: Signal::Input(column - outputs), level });
            }
        }
    }
    flaws
}
