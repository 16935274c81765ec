//! Stability margins.

mod display;
mod search;

use ndarray::{Array2, ArrayRef2};

pub(super) use self::search::Complementary;
use crate::error::{Error, Result};
use crate::linalg::precision::{Factors, Loop};
use crate::linalg::{check, dense};
use crate::model::{LinearSystem, StateSpace, TimeBase};

/// The margins of one loop, or of all at once. A margin that nothing limits is `f64::INFINITY`, and has no frequency.
///
/// Frequencies are in rad/s, or in radians a sample for a discrete loop whose period is not known.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct LoopMargins {
    lower_gain: Margin,
    upper_gain: Margin,
    phase: Margin,
    delay: Margin,
    disk: Margin,
    can_be_opened: bool,
    time_base: TimeBase,
}

/// With the frequency that sets it, in the loop's own unit of time.
#[derive(Clone, Copy, Debug, PartialEq)]
struct Margin {
    value: f64,
    frequency: Option<f64>,
}

impl LoopMargins {
    /// The factors on the gain strictly between which the loop stays stable. The first is 0 if no reduction short of
    /// opening the loop destabilizes it; see [`can_be_opened`](Self::can_be_opened) for that.
    pub fn gain(&self) -> (f64, f64) {
        (self.lower_gain.value, self.upper_gain.value)
    }

    /// Whether the loop stays stable as its gain falls all the way to zero. One around an integrator does not.
    pub fn can_be_opened(&self) -> bool {
        self.can_be_opened
    }

    /// The least change of phase, in either direction, that destabilizes the loop, in degrees.
    pub fn phase(&self) -> f64 {
        self.phase.value
    }

    /// The least delay whose lag puts a pole on the boundary of stability: in samples, or in seconds in continuous time.
    pub fn delay(&self) -> f64 {
        self.delay.value
    }

    /// The balanced disk margin α = 1 / ‖S − ½‖∞, for gain and phase that change together. The loop is stable under
    /// any factor (2 + δ) / (2 − δ) with a complex |δ| < α (Seiler, Packard and Gahinet, IEEE Control Systems
    /// Magazine 40, 2020).
    pub fn disk(&self) -> f64 {
        self.disk.value
    }

    /// The frequencies at which the loop oscillates at either end of its [`gain`](Self::gain) margin.
    pub fn gain_frequencies(&self) -> (Option<f64>, Option<f64>) {
        (self.frequency(self.lower_gain), self.frequency(self.upper_gain))
    }

    /// The gain crossover that sets the [`phase`](Self::phase) margin.
    #[doc(alias = "crossover", alias = "bandwidth")]
    pub fn phase_frequency(&self) -> Option<f64> {
        self.frequency(self.phase)
    }

    /// The gain crossover that sets the [`delay`](Self::delay) margin.
    pub fn delay_frequency(&self) -> Option<f64> {
        self.frequency(self.delay)
    }

    /// The frequency that sets the [`disk`](Self::disk) margin.
    pub fn disk_frequency(&self) -> Option<f64> {
        self.frequency(self.disk)
    }

    fn frequency(&self, margin: Margin) -> Option<f64> {
        margin.frequency.map(|frequency| frequency / self.time_base.period().unwrap_or(1.0))
    }
}

/// The margins of a loop at the plant's input. It displays in plain words.
#[derive(Clone, Debug, PartialEq)]
pub struct Margins {
    inputs: Vec<LoopMargins>,
    all_at_once: LoopMargins,
    disk: f64,
}

impl Margins {
    /// Those of each input, **one loop at a time**, with the others closed and unchanged.
    pub fn inputs(&self) -> &[LoopMargins] {
        &self.inputs
    }

    /// What all inputs can take together, each changing in its own way. It does not depend on their units, and can be far
    /// less than any one loop takes. For a single input it is that input's margins.
    ///
    /// Otherwise its disk margin comes from a bound on the structured singular value, by a search over the frequencies. Its
    /// gain and phase are those of that disk, and its delay holds for any delays up to it. So each is a lower bound.
    #[doc(alias = "diskmargin", alias = "mu")]
    pub fn all_at_once(&self) -> &LoopMargins {
        &self.all_at_once
    }

    /// The [disk margin](LoopMargins::disk) for changes that also mix the inputs. It depends on their units, so prefer
    /// [`all_at_once`](Self::all_at_once).
    pub fn disk(&self) -> f64 {
        self.disk
    }

    /// Gives a discrete loop its period, so that the frequencies are in rad/s.
    ///
    /// # Errors
    /// `seconds` must be positive, and agree with any period that the loop has. The loop must not be continuous.
    pub fn with_period(mut self, seconds: f64) -> Result<Self> {
        let given = TimeBase::Discrete(Some(check::positive("the period", seconds)?));
        let time_base = self.all_at_once.time_base.joined(given)?;
        self.inputs
            .iter_mut()
            .chain([&mut self.all_at_once])
            .for_each(|margins| margins.time_base = time_base);
        Ok(self)
    }
}

impl StateSpace {
    /// The margins of this system as the loop gain L under unit negative feedback, in discrete or continuous time.
    ///
    /// For those at a plant's input, L is `plant.series(&controller)`. The method and its accuracy are those of [`margins`].
    ///
    /// # Errors
    /// The system must have a state, and as many outputs as inputs. [`Error::NotStabilizing`] or [`Error::Invalid`] if the
    /// closed loop is not stable, for it then has no margins.
    ///
    /// ```
    /// use lqr_pi::StateSpace;
    ///
    /// // 2 / (s + 1)³ oscillates at √3 rad/s under four times the gain.
    /// let found = StateSpace::continuous_transfer(&[2.0], &[1.0, 3.0, 3.0, 1.0])?.margins()?;
    /// let only = found.inputs()[0];
    /// assert!((only.gain().1 - 4.0).abs() < 1e-9);
    /// assert!((only.gain_frequencies().1.unwrap() - 3_f64.sqrt()).abs() < 1e-9);
    /// # Ok::<(), lqr_pi::Error>(())
    /// ```
    #[doc(alias = "margin", alias = "allmargin", alias = "stability_margins")]
    pub fn margins(&self) -> Result<Margins> {
        let m = self.input_dim();
        check::shape("the loop's D", self.d.dim(), (m, m))?;
        check::dimension("the loop's A", self.state_dim())?;
        let no_solution = || {
            Error::invalid(
                "the loop",
                "I + D is singular, so it is an algebraic loop with no unique solution",
            )
        };
        let inverse = dense::solve(&(Array2::eye(m) + &self.d), &Array2::eye(m)).ok_or_else(no_solution)?;
        let feedback = Factors(vec![self.b.clone(), -&inverse, self.c.clone()]);
        Complementary {
            dynamics: Loop { open: self.a.clone(), feedback, discount: 1.0 },
            b: self.b.dot(&inverse),
            c: inverse.dot(&self.c),
            d: inverse.dot(&self.d),
            time_base: self.time_base,
        }
        .margins()
    }
}

/// The gain, phase, delay and disk margins of the discrete-time loop u = −Kx, at the plant's input.
///
/// Crossovers are sought on a mesh that follows the poles, and at the eigenvalues of a pencil, so narrow ones are found
/// too. The loop is never rounded, and the margins are good to about 10⁻⁹: as differences for the lower gain margin
/// and for the reciprocal of the upper one. A crossover at which the response barely passes its level has fewer digits.
/// Its frequencies are in radians a sample until you give the [period](Margins::with_period).
/// For any other loop, use [`StateSpace::margins`] or [`OutputFeedback::margins`](crate::OutputFeedback::margins).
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
    let direct = Array2::zeros((system.input_dim(), system.input_dim()));
    let dynamics = system.unrounded_loop(gain)?;
    Complementary {
        dynamics,
        b: system.b().clone(),
        c: gain.to_owned(),
        d: direct,
        time_base: TimeBase::Discrete(None),
    }
    .margins()
}
