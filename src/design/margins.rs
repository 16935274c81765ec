//! Stability margins at the plant's input, and the H∞ norm.
//!
//! All come from T = L / (1 + L) for the loop gain L, which is stable where the loop is. |L| = 1 where Re T = ½, and a
//! factor k puts a pole on the unit circle where 1 + (k − 1) T = 0.

use std::f64::consts::{PI, TAU};
use std::fmt;

use ndarray::{Array2, ArrayRef2, s};

use crate::error::{Result, Signal};
use crate::linalg::frequency::Response;
use crate::linalg::precision::{Loop, Precision};
use crate::linalg::{check, lyapunov};
use crate::model::{LinearSystem, OutputModel};

/// The margins of one input, with the loops of the others closed. A margin that nothing limits is `f64::INFINITY`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct LoopMargins {
    gain: (f64, f64),
    phase: f64,
    delay: f64,
    disk: f64,
}

impl LoopMargins {
    /// The factors on this input between which the loop stays stable. The first is 0 if it can be turned off.
    pub fn gain(&self) -> (f64, f64) {
        self.gain
    }

    /// The least change of phase, in either direction, that destabilizes the loop, in degrees.
    pub fn phase(&self) -> f64 {
        self.phase
    }

    /// The least delay whose lag puts a pole on the unit circle, in samples.
    pub fn delay(&self) -> f64 {
        self.delay
    }

    /// The balanced disk margin α = 1 / ‖S − ½‖∞, for gain and phase that change together. The loop is stable under
    /// any factor (2 + δ) / (2 − δ) with a complex |δ| < α (Seiler, Packard and Gahinet, IEEE Control Systems
    /// Magazine 40, 2020).
    pub fn disk(&self) -> f64 {
        self.disk
    }
}

/// The margins of a loop at the plant's input. It displays in plain words.
#[derive(Clone, Debug, PartialEq)]
pub struct Margins {
    inputs: Vec<LoopMargins>,
    disk: f64,
}

impl Margins {
    /// Those of each input on its own.
    pub fn inputs(&self) -> &[LoopMargins] {
        &self.inputs
    }

    /// The [disk margin](LoopMargins::disk) for all inputs at once. It allows for changes that mix the inputs, so it is
    /// a lower bound for those that do not, and depends on their units.
    pub fn disk(&self) -> f64 {
        self.disk
    }

    /// For T(z) = C (zI − A)⁻¹ B.
    pub(super) fn of(dynamics: &Loop, b: &ArrayRef2<f64>, c: &ArrayRef2<f64>) -> Result<Self> {
        lyapunov::check_loop(dynamics)?;
        let a = &dynamics.formed(Precision::DoubleDouble);
        let disk = |b: &ArrayRef2<f64>, c: &ArrayRef2<f64>| -> Result<f64> {
            Ok(Response::new(a, b, c, &(Array2::eye(b.ncols()) * -0.5))?.peak()?.0.recip())
        };
        let of_input = |i: usize| -> Result<LoopMargins> {
            let (b, c) = (b.slice(s![.., i..=i]), c.slice(s![i..=i, ..]));
            let response = Response::new(a, &b, &c, &Array2::zeros((1, 1)))?;
            let mut found = LoopMargins {
                gain: (0.0, f64::INFINITY),
                phase: f64::INFINITY,
                delay: f64::INFINITY,
                disk: disk(&b, &c)?,
            };
            let ends = [(0.0, response.scalar_at(0.0)?), (PI, response.scalar_at(PI)?)];
            for (_, t) in response.crossings(-1.0, 0.0)?.into_iter().chain(ends) {
                match 1.0 - t.re.recip() {
                    factor @ ..1.0 => found.gain.0 = found.gain.0.max(factor),
                    factor => found.gain.1 = found.gain.1.min(factor),
                }
            }
            for (angle, t) in response.crossings(1.0, 1.0)? {
                let lag = (t / (t - 1.0)).arg();
                (found.phase, found.delay) =
                    (found.phase.min(lag.abs().to_degrees()), found.delay.min(lag.rem_euclid(TAU) / angle));
            }
            Ok(found)
        };
        let inputs = (0..b.ncols()).map(of_input).collect::<Result<Vec<_>>>()?;
        Ok(Self { disk: if let [only] = inputs[..] { only.disk } else { disk(b, c)? }, inputs })
    }
}

impl fmt::Display for Margins {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let in_words =
            |x: f64, unit| if x.is_finite() { format!("{x:.2} {unit}") } else { "unlimited".into() };
        for (i, &LoopMargins { gain, phase, delay, disk }) in self.inputs.iter().enumerate() {
            let (high, phase, delay) =
                (in_words(gain.1, "times"), in_words(phase, "degrees"), in_words(delay, "samples"));
            let (end, input) = (if i == 0 { "" } else { "\n" }, Signal::Input(i));
            write!(
                f,
                "{end}At {input}: gain {:.2} to {high}, phase {phase}, delay {delay}, disk {disk:.2}.",
                gain.0
            )?;
        }
        Ok(())
    }
}

/// The gain, phase, delay and disk margins of the discrete-time loop u = −Kx, at the plant's input.
///
/// Crossovers are sought on a mesh that follows the poles, and at the eigenvalues of a pencil, so narrow ones are found
/// too. The loop is never rounded, and the margins are good to about 10⁻⁹: as differences for the lower gain margin
/// and for the reciprocal of the upper one. A crossover at which the response barely passes its level has fewer digits.
/// For a controller that sees only outputs, use [`OutputFeedback::margins`](crate::OutputFeedback::margins).
///
/// # Errors
/// [`NotStabilizing`](crate::Error::NotStabilizing) unless the gain stabilizes; it must be finite and m × n.
/// [`IllConditioned`](crate::Error::IllConditioned) if `f64` cannot place the poles.
///
/// ```
/// use lqr_pi::{LinearSystem, margins, ndarray::array};
///
/// // x⁺ = 2x − 1.5kx is stable for k from 2/3 to 2.
/// let found = margins(&LinearSystem::new(&array![[2.0]], &array![[1.0]])?, &array![[1.5]])?;
/// let (low, high) = found.inputs()[0].gain();
/// assert!((low - 2.0 / 3.0).abs() < 1e-12 && (high - 2.0).abs() < 1e-12);
/// # Ok::<(), lqr_pi::Error>(())
/// ```
#[doc(alias = "margin", alias = "allmargin", alias = "diskmargin", alias = "stability_margins")]
pub fn margins(system: &LinearSystem, gain: &ArrayRef2<f64>) -> Result<Margins> {
    Margins::of(&system.unrounded_loop(gain)?, system.b(), gain)
}

/// The H∞ norm of a stable discrete-time model from u to y, and the frequency of that peak in radians a sample.
///
/// It climbs the summits of a mesh that follows the poles, so it finds a peak however narrow. Then it raises a level until
/// a pencil shows that the response nowhere crosses it (Bruinsma and Steinbuch, Systems & Control Letters 14, 1990). The
/// norm is good to about 10⁻⁹. A complex pole within 10⁻¹¹ of the unit circle leaves fewer digits, since the
/// frequency is an `f64`. So may a peak that another singular value all but hides, since only the pencil sees that.
///
/// # Errors
/// [`NotStable`](crate::Error::NotStable) unless A is stable, and [`IllConditioned`](crate::Error::IllConditioned) if
/// `f64` cannot place the poles.
///
/// ```
/// use lqr_pi::{LinearSystem, OutputModel, hinf_norm, ndarray::array};
///
/// let model = OutputModel::new(&LinearSystem::new(&array![[-0.9]], &array![[1.0]])?, &array![[1.0]])?;
/// let (norm, frequency) = hinf_norm(&model)?;
/// assert!((norm - 10.0).abs() < 1e-12 && frequency > 3.14);
/// # Ok::<(), lqr_pi::Error>(())
/// ```
#[doc(alias = "hinfnorm", alias = "getPeakGain", alias = "linfnorm")]
pub fn hinf_norm(model: &OutputModel) -> Result<(f64, f64)> {
    let system = model.system();
    lyapunov::solve_stable(system.a(), &Array2::zeros(system.a().dim()))?;
    let response = Response::new(
        &Precision::DoubleDouble.exact(system.a()),
        system.b(),
        model.output(),
        model.feedthrough(),
    )?;
    let (norm, angle) = response.peak()?;
    Ok((check::scalar_result("the norm", norm)?, angle))
}
