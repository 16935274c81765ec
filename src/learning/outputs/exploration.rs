//! Whether the inputs can tell the plant from a controller, and at which frequencies.

use std::f64::consts::{PI, TAU};

use super::NOISE_FLOOR;
use super::lagged::{Window, floored_factor};
use super::screening::Flaw;
use super::signals::Signals;
use crate::error::{Deficiency, Signal};
use crate::linalg::arrays::matrix_from_fn;
use crate::linalg::dense;

/// A scaled signal that is predicted to within this variance counts as predicted exactly.
const EXACTLY: f64 = 1e3 * NOISE_FLOOR;
/// One that is not predicted to within this variance has a part of its own beyond doubt.
const ROUGHLY: f64 = 1e-4;
/// What is left of an input is only rounding up to this multiple of that rounding's variance.
const ROUNDED: f64 = 1.5;
/// A signal with coarser steps than this fraction of its spread is switched, not rounded.
const COARSEST: f64 = 0.7;
/// A frequency is unknown where an input has less than this fraction of the power that white noise would have.
const FAINT: f64 = 1e-3;
/// A band that ends below this frequency, in radians a sample, is narrow.
const NARROW: f64 = 0.6 * PI;
const FREQUENCIES: usize = 200;

/// Refuses an input that is one sine or one ramp, or that a controller made from the other signals alone. An input that
/// follows from a long past of its own, as a sum of many sines does, is fine.
///
/// With feedthrough, a plant without noise fixes its input just as a controller does. Then it returns true.
pub(super) fn check_exploration(
    signals: Signals<'_>,
    window: &Window,
    feedthrough: bool,
) -> Result<bool, Deficiency> {
    let (l, width) = (signals.outputs(), window.width);
    let outputs: Vec<usize> = (0..l).collect();
    let roundings: Vec<f64> = (0..width).map(|column| rounding_variance(signals, column)).collect();
    let mut may_be_the_controller = false;
    for column in l..width {
        let signal = Signal::Input(column - l);
        if is_sine_or_ramp(signals, column) {
            return Err(Deficiency::Predictable { signal });
        }
        let of_inputs = window.regress(&[column], &window.past(l..width)).residual_factor()[(0, 0)].powi(2);
        let is_fixed_by = |regressors: &[usize]| {
            let regression = window.regress(&[column], regressors);
            let (left, coefficients) =
                (regression.residual_factor()[(0, 0)].powi(2), regression.coefficients());
            // The floor of noise, and the rounding of the outputs, pass through the controller's coefficients.
            let floor = EXACTLY.max(4.0 * NOISE_FLOOR * coefficients.pow2().sum());
            let passed_on = regressors.iter().zip(&coefficients).filter(|(column, _)| **column < l);
            let rounding =
                roundings[column] + passed_on.map(|(&j, gain)| gain * gain * roundings[j]).sum::<f64>();
            let is_rounding = left <= (ROUNDED * rounding).max(ROUGHLY * of_inputs) && 2.0 * left < of_inputs;
            of_inputs > ROUGHLY.max(floor) && (left <= floor || is_rounding)
        };
        if is_fixed_by(&[outputs.clone(), window.past(0..width)].concat()) {
            if !feedthrough || is_fixed_by(&outputs) || is_fixed_by(&window.past(0..width)) {
                return Err(Deficiency::Dependent { signal, on: (0..l).map(Signal::Output).collect() });
            }
            may_be_the_controller = true;
        }
    }
    Ok(may_be_the_controller)
}

/// Whether each row follows from the two before it. Several ramps and steps do, but still tell a plant's gain and its lag.
fn is_sine_or_ramp(signals: Signals<'_>, column: usize) -> bool {
    let window = Window::of(signals, 2);
    let regression = window.regress(&[column], &window.past(column..column + 1));
    let among = window.among(&[column, column + window.width, column + 2 * window.width]);
    let second_difference = ndarray::array![1.0, -2.0, 1.0];
    let is_straight = second_difference.dot(&among.dot(&second_difference)) <= NOISE_FLOOR;
    // A step in the first rows is in no window's present, but makes the input no sine.
    let varies = among[(0, 0)] > ROUGHLY;
    varies
        && regression.log_det(2).exp() <= EXACTLY
        && !(is_straight && signals.recording.episodes().len() > 1)
}

/// That of a scaled column's smallest step, if it is rounded to that.
fn rounding_variance(signals: Signals<'_>, column: usize) -> f64 {
    let steps = (1..signals.recording.rows())
        .map(|row| (signals.value(row, column) - signals.value(row - 1, column)).abs());
    let step = steps.filter(|&step| step > EXACTLY).fold(f64::INFINITY, f64::min);
    if step < COARSEST { step * step / 12.0 } else { 0.0 }
}

/// The inputs that have no power at high frequencies, by Capon's spectrum (Proceedings of the IEEE 57, 1969).
pub(super) fn narrow_bands(window: &Window, outputs: usize) -> Vec<Flaw> {
    let taps = window.lags() + 1;
    let narrow = |column: usize| {
        let columns: Vec<usize> = (0..taps).map(|lag| lag * window.width + column).collect();
        let frequency = |k: usize| PI * (k / 2 + 1) as f64 / FREQUENCIES as f64;
        let waves = matrix_from_fn((taps, 2 * FREQUENCIES), |(lag, k)| {
            (frequency(k) * lag as f64 + (k % 2) as f64 * PI / 2.0).cos()
        });
        let whitened = dense::solve_lower(&floored_factor(&window.among(&columns)), false, waves).pow2();
        let power = |k: usize| taps as f64 / (whitened.column(k).sum() + whitened.column(k + 1).sum());
        let highest =
            (0..2 * FREQUENCIES).step_by(2).rfind(|&k| power(k) > FAINT).map_or(frequency(0), frequency);
        (highest < NARROW).then_some(Flaw::NarrowBand { input: column - outputs, period: TAU / highest })
    };
    (outputs..window.width).filter_map(narrow).collect()
}
