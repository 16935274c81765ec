//! Finding the margins.
//!
//! All come from T = L / (1 + L) for the loop gain L, which is stable where the loop is. |L| = 1 where Re T = ½, and a
//! factor k puts a pole on the boundary of stability where 1 + (k − 1) T = 0.

use std::f64::consts::{PI, TAU};
use std::ops::Range;

use ndarray::{Array2, s};
use num_complex::Complex64;

use super::{LoopMargins, Margin, Margins};
use crate::error::{Error, Result};
use crate::linalg::frequency::{CONTENDING, Response, structured_norm};
use crate::linalg::lyapunov::{check_continuous_loop, check_loop};
use crate::linalg::precision::{Loop, Precise, Precision};
use crate::linalg::structure::Time;
use crate::model::TimeBase;

/// A critical factor this near to zero is zero, since the response has about nine digits.
const OPEN: f64 = 1e-9;
/// Where T is below this, its sign is rounding, and it stands for no crossover.
const NEGLIGIBLE: f64 = 1e-13;

const UNLIMITED: Margin = Margin { value: f64::INFINITY, frequency: None };

/// T, whose state matrix is the closed loop.
pub(in crate::analysis) struct Complementary {
    pub(in crate::analysis) dynamics: Loop,
    pub(in crate::analysis) b: Array2<f64>,
    pub(in crate::analysis) c: Array2<f64>,
    pub(in crate::analysis) d: Array2<f64>,
    pub(in crate::analysis) time_base: TimeBase,
}

impl Margin {
    fn at(value: f64, frequency: f64) -> Self {
        Self { value, frequency: value.is_finite().then_some(frequency) }
    }

    fn or_less(self, other: Self) -> Self {
        if other.value < self.value { other } else { self }
    }
}

impl Complementary {
    pub(in crate::analysis) fn margins(&self) -> Result<Margins> {
        match self.time_base.time() {
            Time::Discrete => check_loop(&self.dynamics)?,
            Time::Continuous => check_continuous_loop(&self.dynamics).map_err(|error| match error {
                Error::NotHurwitz { abscissa } => Error::invalid(
                    "the loop",
                    format!("it is not stable once closed: a pole has real part {abscissa:.6}"),
                ),
                other => other,
            })?,
        }
        let a = self.dynamics.formed(Precision::DoubleDouble);
        let count = self.d.nrows();
        let inputs = (0..count).map(|i| self.of_one_input(&a, i)).collect::<Result<Vec<_>>>()?;
        if let [only] = inputs[..] {
            return Ok(Margins { disk: only.disk.value, all_at_once: only, inputs });
        }
        let centred = self.response(&a, 0..count, 0.5)?;
        Ok(Margins { inputs, all_at_once: self.of_all_inputs(&centred)?, disk: centred.peak()?.0.recip() })
    }

    /// T − `centre` · I, among some of the inputs.
    fn response(&self, a: &Precise, inputs: Range<usize>, centre: f64) -> Result<Response> {
        let d = &self.d.slice(s![inputs.clone(), inputs.clone()]) - Array2::eye(inputs.len()) * centre;
        Response::new(
            a,
            &self.b.slice(s![.., inputs.clone()]),
            &self.c.slice(s![inputs, ..]),
            &d,
            self.time_base.time(),
        )
    }

    fn of_one_input(&self, a: &Precise, i: usize) -> Result<LoopMargins> {
        let response = self.response(a, i..i + 1, 0.0)?;
        let on_mesh = response.scalar_on_mesh()?;
        let (mut lower, mut upper) = (Margin { value: f64::NEG_INFINITY, frequency: None }, UNLIMITED);
        let ends = [(0.0, response.scalar_at(0.0)?), (PI, response.scalar_at(PI)?)];
        for (angle, t) in response
            .crossings(&on_mesh, -1.0, 0.0)?
            .into_iter()
            .chain(ends)
            .filter(|(_, t)| t.re.abs() > NEGLIGIBLE)
        {
            let critical = Margin::at(1.0 - t.re.recip(), response.frequency(angle));
            if critical.value >= 1.0 {
                upper = upper.or_less(critical);
            } else if critical.value > lower.value {
                lower = critical;
            }
        }

        let (mut phase, mut delay) = (UNLIMITED, UNLIMITED);
        for (angle, t) in response.crossings(&on_mesh, 1.0, 1.0)? {
            let (lag, frequency) = ((t / (t - 1.0)).arg(), response.frequency(angle));
            phase = phase.or_less(Margin::at(lag.abs().to_degrees(), frequency));
            delay = delay.or_less(Margin::at(lag.rem_euclid(TAU) / frequency, frequency));
        }
        // A continuous loop whose gain never falls below one takes no delay at all.
        if self.time_base.time() == Time::Continuous && self.d[(i, i)] >= 0.5 {
            delay = Margin::at(0.0, f64::INFINITY);
        }

        let response = response.less(0.5);
        let (peak, angle) = response.peak()?;
        Ok(LoopMargins {
            lower_gain: if lower.value > OPEN { lower } else { Margin { value: 0.0, frequency: None } },
            upper_gain: upper,
            phase,
            delay,
            disk: Margin::at(peak.recip(), response.frequency(angle)),
            can_be_opened: lower.value < -OPEN,
            time_base: self.time_base,
        })
    }

    /// From `centred`, which is T − ½I.
    fn of_all_inputs(&self, centred: &Response) -> Result<LoopMargins> {
        let (peak, angle) =
            centred.highest(&|angle, best| structured_norm(&centred.at(angle, 0.0)?, CONTENDING * best))?;
        let (disk, frequency) = (peak.recip(), centred.frequency(angle));
        let (steepest, angle) = centred.highest(&|angle, _| {
            let tolerated = tolerated_lag(centred.at(angle, 0.0)?)?;
            Ok(if tolerated.is_finite() { (centred.frequency(angle) / tolerated).min(f64::MAX) } else { 0.0 })
        })?;
        let least_gain = (2.0 - disk) / (2.0 + disk);
        let has_lower_limit = least_gain > OPEN;
        Ok(LoopMargins {
            lower_gain: if has_lower_limit {
                Margin::at(least_gain, frequency)
            } else {
                Margin { value: 0.0, frequency: None }
            },
            upper_gain: if has_lower_limit { Margin::at(least_gain.recip(), frequency) } else { UNLIMITED },
            phase: Margin::at(2.0 * (disk / 2.0).atan().to_degrees(), frequency),
            delay: Margin::at(steepest.recip(), centred.frequency(angle)),
            disk: Margin::at(disk, frequency),
            can_be_opened: least_gain < -OPEN,
            time_base: self.time_base,
        })
    }
}

/// The lag that each input can take at one frequency, in radians, given T − ½I there.
///
/// It is the better of two bounds. A lag θ is within the disk of radius 2 tan(θ/2), and it is a relative change of
/// 2 sin(θ/2), which the small-gain theorem holds against T.
fn tolerated_lag(mut centred: Array2<Complex64>) -> Result<f64> {
    let by_disk = 2.0 * (0.5 / structured_norm(&centred, f64::INFINITY)?).atan();
    centred.diag_mut().mapv_inplace(|entry| entry + 0.5);
    let sine = 0.5 / structured_norm(&centred, f64::INFINITY)?;
    Ok(if sine > 1.0 { f64::INFINITY } else { by_disk.max(2.0 * sine.asin()) })
}
