//! The error type, and the data that its variants carry.

use std::fmt;

use num_complex::Complex64;

/// A result whose error is this crate's [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a call was refused.
///
/// States, inputs, matrix entries and iterations count from 0. Lines and columns of a file count
/// from 1. The [solver guide](crate::guide::solvers) gives the remedy for each solver error.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// An argument has the wrong shape. A vector counts as one column.
    #[non_exhaustive]
    #[error("{argument} must be {} × {}, but is {} × {}", expected.0, expected.1, found.0, found.1)]
    Shape {
        /// The argument's name.
        argument: &'static str,
        /// The rows and columns it needs.
        expected: (usize, usize),
        /// The rows and columns it has.
        found: (usize, usize),
    },
    /// An argument has no entries.
    #[non_exhaustive]
    #[error("{argument} is empty")]
    Empty {
        /// The argument's name.
        argument: &'static str,
    },
    /// An argument holds NaN or infinity.
    #[non_exhaustive]
    #[error("{argument} holds NaN or infinity at row {row}, column {column}")]
    NotFinite {
        /// The argument's name.
        argument: &'static str,
        /// The row of the first such entry.
        row: usize,
        /// Its column.
        column: usize,
    },
    /// A matrix differs from its transpose by more than rounding.
    #[non_exhaustive]
    #[error("{argument} is not symmetric: entries ({row}, {column}) and ({column}, {row}) differ")]
    NotSymmetric {
        /// The argument's name.
        argument: &'static str,
        /// The row of the first such entry.
        row: usize,
        /// Its column.
        column: usize,
    },
    /// A weight or a covariance has a negative eigenvalue beyond rounding.
    #[non_exhaustive]
    #[error("{argument} is not positive semidefinite")]
    NotSemidefinite {
        /// The argument's name.
        argument: &'static str,
    },
    /// A number lies outside its range.
    #[non_exhaustive]
    #[error("{argument} must be {expected}, but is {value:?}")]
    OutOfRange {
        /// The argument's name.
        argument: &'static str,
        /// The number given.
        value: f64,
        /// The range, in words.
        expected: &'static str,
    },
    /// A size is past its documented limit. Nothing was allocated for it.
    #[non_exhaustive]
    #[error("{argument} is too large: its size is {size}, and the limit is {limit}")]
    TooLarge {
        /// The argument's name.
        argument: &'static str,
        /// The size asked for.
        size: usize,
        /// The largest size accepted.
        limit: usize,
    },
    /// An argument is unusable for a reason that no other variant covers.
    #[non_exhaustive]
    #[error("{argument} is invalid: {reason}")]
    Invalid {
        /// The argument's name.
        argument: &'static str,
        /// What is wrong with it.
        reason: String,
        /// The error that showed it, if another call did.
        #[source]
        cause: Option<Box<Error>>,
    },
    /// No gain can stabilize the plant.
    #[non_exhaustive]
    #[error("(A, B) is not stabilizable: no input reaches {mode}")]
    NotStabilizable {
        /// An unreachable mode that is not stable.
        mode: Mode,
    },
    /// No estimator can follow the plant.
    #[non_exhaustive]
    #[error("the plant is not detectable: no output shows {mode}")]
    NotDetectable {
        /// An unobservable mode that is not stable.
        mode: Mode,
    },
    /// The best closed loop would keep a pole on the unit circle.
    #[non_exhaustive]
    #[error("there is no stabilizing solution: the mode at {} stays on the unit circle, because {cause}", Rounded(*eigenvalue))]
    UnitCircleMode {
        /// The pole.
        eigenvalue: Complex64,
        /// Why nothing moves it.
        cause: &'static str,
    },
    /// The best continuous-time loop would keep a pole on the imaginary axis.
    #[non_exhaustive]
    #[error("there is no stabilizing solution: the mode at {} stays on the imaginary axis, because {cause}", Rounded(*eigenvalue))]
    ImaginaryAxisMode {
        /// The pole.
        eigenvalue: Complex64,
        /// Why nothing moves it.
        cause: &'static str,
    },
    /// A continuous-time plant must be stable without feedback, and is not.
    #[non_exhaustive]
    #[error("A is not stable: a pole has real part {abscissa:.6}, on or right of the imaginary axis")]
    NotHurwitz {
        /// The real part of a pole on or right of the imaginary axis.
        abscissa: f64,
    },
    /// The equation has no solution, or many.
    #[non_exhaustive]
    #[error("there is no unique solution: {cause}")]
    NoUniqueSolution {
        /// What makes the equation singular.
        cause: String,
    },
    /// A solution may exist, but could not be verified.
    #[non_exhaustive]
    #[error("{problem} is too ill-conditioned for float64")]
    IllConditioned {
        /// What was being computed.
        problem: &'static str,
    },
    /// A result is too large to represent.
    #[non_exhaustive]
    #[error("{quantity} overflows float64")]
    Overflow {
        /// What was being computed.
        quantity: &'static str,
    },
    /// A gain leaves a pole on or outside the unit circle, so it has no finite value.
    #[non_exhaustive]
    #[error(
        "the gain does not stabilize the plant: the closed loop has spectral radius {spectral_radius:.6}"
    )]
    NotStabilizing {
        /// The spectral radius of √γ (A − BK), for the discount γ.
        spectral_radius: f64,
    },
    /// The plant must be stable without feedback, and is not.
    #[non_exhaustive]
    #[error("A is not stable: its spectral radius is {spectral_radius:.6}")]
    NotStable {
        /// The spectral radius of A.
        spectral_radius: f64,
    },
    /// The input block of G is singular, so there is no greedy gain.
    #[error("G_uu is singular, so there is no greedy gain")]
    SingularInputBlock,
    /// The sweeps of an evaluator grew without bound.
    #[non_exhaustive]
    #[error("the sweeps diverged at sweep {sweep}: the plant is not stabilized, or the log is too short")]
    SweepsDiverged {
        /// The sweep that passed the limit.
        sweep: usize,
    },
    /// A plant's state grew without bound.
    #[non_exhaustive]
    #[error("the rollout diverged at step {step}: run the plant under a gain that stabilizes it")]
    RolloutDiverged {
        /// The number of steps taken.
        step: usize,
    },
    /// The data do not determine what was asked.
    #[non_exhaustive]
    #[error("the data do not excite the plant: {deficiency}")]
    NotExcited {
        /// What is missing, and the remedy.
        deficiency: Deficiency,
    },
    /// Exported code would not be right in the precision that was asked for.
    #[non_exhaustive]
    #[error("this precision will not do: {cause}")]
    PrecisionTooLow {
        /// What goes wrong, and the remedy.
        cause: String,
    },
    /// An iteration reached its cap.
    #[non_exhaustive]
    #[error("no convergence within {iterations} iterations: collect more data, or raise the cap")]
    NotConverged {
        /// The cap.
        iterations: usize,
    },
    /// A robustness bound was asked for outside its assumptions.
    #[non_exhaustive]
    #[error("the bound assumes that {assumption}, but {found}")]
    Assumption {
        /// The assumption that fails.
        assumption: &'static str,
        /// What holds instead.
        found: String,
    },
    /// The log does not prove a gain safe.
    #[non_exhaustive]
    #[error("there is no certificate: {}", more_rows.map_or_else(
        || "the gain is not stable with any room even on the fitted model".into(),
        |rows| format!("the log leaves too much open; about {rows} more rows like these would give one"),
    ))]
    NoCertificate {
        /// About how many more rows of the same kind it would take, if the fitted model is right and any would do.
        more_rows: Option<u64>,
    },
    /// A log file cannot be read as it stands.
    #[non_exhaustive]
    #[error("line {line}{}: {reason}", column.map(|column| format!(", column {column}")).unwrap_or_default())]
    Log {
        /// The line, from 1.
        line: usize,
        /// The column, from 1, where one cell is at fault.
        column: Option<usize>,
        /// What is wrong, and the remedy.
        reason: String,
    },
    /// A file or a reader failed.
    #[non_exhaustive]
    #[error("cannot read {name}: {cause}")]
    Io {
        /// The path, or "the log" for a reader.
        name: String,
        /// The system's error.
        #[source]
        cause: std::io::Error,
    },
    /// A step of policy iteration failed. [`Error::root_cause`] unwraps it.
    #[non_exhaustive]
    #[error("iteration {iteration}: {cause}")]
    Iteration {
        /// The step that failed.
        iteration: usize,
        /// Why it failed.
        #[source]
        cause: Box<Error>,
    },
    /// An error of the caller's own, made by [`Error::other`].
    #[non_exhaustive]
    #[error(transparent)]
    Other {
        /// The caller's error, which can be downcast.
        cause: Box<dyn std::error::Error + Send + Sync>,
    },
}

impl Error {
    /// Wraps an error or a message of your own, for your implementations of the traits.
    ///
    /// ```
    /// let error = lqr_pi::Error::other("the encoder timed out");
    /// assert_eq!(error.to_string(), "the encoder timed out");
    /// ```
    pub fn other(cause: impl Into<Box<dyn std::error::Error + Send + Sync>>) -> Self {
        Self::Other { cause: cause.into() }
    }

    /// The error inside any [`Error::Iteration`], or else this error.
    pub fn root_cause(&self) -> &Self {
        match self {
            Self::Iteration { cause, .. } => cause.root_cause(),
            other => other,
        }
    }

    /// Makes `source()` give the error inside a box, and not the box, so that it can be downcast to `Error`.
    ///
    /// The code that thiserror derives calls a method of this name, and this one takes precedence over its own. That name
    /// is private to thiserror, so a test of the downcast guards it.
    #[expect(clippy::borrowed_box, reason = "it must match the derived call on a box")]
    fn as_dyn_error(self: &Box<Self>) -> &(dyn std::error::Error + 'static) {
        &**self
    }

    /// An error about a state matrix, as one about the gain that closed that loop.
    pub(crate) fn of_closed_loop(self) -> Self {
        match self {
            Self::NotStable { spectral_radius } => Self::NotStabilizing { spectral_radius },
            other => other,
        }
    }

    /// A copy of the refusal of an argument. Any other error keeps only its message.
    pub(crate) fn duplicate(&self) -> Self {
        match *self {
            Self::Empty { argument } => Self::Empty { argument },
            Self::NotFinite { argument, row, column } => Self::NotFinite { argument, row, column },
            Self::TooLarge { argument, size, limit } => Self::TooLarge { argument, size, limit },
            _ => Self::other(self.to_string()),
        }
    }

    pub(crate) fn invalid(argument: &'static str, reason: impl Into<String>) -> Self {
        Self::Invalid { argument, reason: reason.into(), cause: None }
    }
}

/// An eigenvalue of A, with the states that it mostly involves.
#[derive(Clone, Debug, PartialEq)]
pub struct Mode {
    pub(crate) eigenvalue: Complex64,
    pub(crate) states: Vec<usize>,
    /// Whether the states only sum others, and the inputs reach each of them but cannot hold them all still.
    pub(crate) of_integrators: bool,
}

impl Mode {
    /// The eigenvalue.
    pub fn eigenvalue(&self) -> Complex64 {
        self.eigenvalue
    }

    /// The states whose entry in the eigenvector is at least half of the largest, counted from 0. For a
    /// mode of integrators that the inputs cannot hold still, they are those integrators.
    pub fn states(&self) -> &[usize] {
        &self.states
    }
}

impl fmt::Display for Mode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let noun = if self.states.len() == 1 { "state" } else { "states" };
        let (eigenvalue, states) = (Rounded(self.eigenvalue), list(&self.states));
        if self.of_integrators {
            return write!(
                f,
                "the mode at {eigenvalue} of the integrators, {noun} {states}: there are more of them than inputs that \
                 can hold them still, or the plant has a zero at 1"
            );
        }
        write!(f, "the mode at {eigenvalue}, which lies mostly in {noun} {states}")
    }
}

/// One column of a log, counted from 0 among its own kind.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Signal {
    /// A state.
    State(usize),
    /// An input.
    Input(usize),
    /// An output.
    Output(usize),
}

impl fmt::Display for Signal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::State(index) => write!(f, "state {index}"),
            Self::Input(index) => write!(f, "input {index}"),
            Self::Output(index) => write!(f, "output {index}"),
        }
    }
}

/// Why data fail to excite a plant. Its `Display` gives the remedy.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Deficiency {
    /// There are fewer rows than unknowns.
    #[non_exhaustive]
    TooFewRows {
        /// The rows present.
        found: u64,
        /// The least number that could do.
        needed: u64,
    },
    /// A column never changes.
    #[non_exhaustive]
    Constant {
        /// The column.
        signal: Signal,
    },
    /// A column is a linear function of others, as an input is under feedback without exploration.
    #[non_exhaustive]
    Dependent {
        /// The column.
        signal: Signal,
        /// The columns that determine it.
        on: Vec<Signal>,
    },
    /// A column takes only two values, so its square is a linear function of it.
    #[non_exhaustive]
    TwoLevel {
        /// The column.
        signal: Signal,
    },
    /// Squares and products of columns are dependent, as for inputs that are never on together.
    #[non_exhaustive]
    DependentProducts {
        /// The columns whose product the others determine.
        signals: Vec<Signal>,
    },
    /// An input follows from its own last two values, as one sine or a ramp does.
    #[non_exhaustive]
    Predictable {
        /// The column.
        signal: Signal,
    },
    /// A column grows so much that the last rows drown all others, as for an unstable plant without feedback.
    #[non_exhaustive]
    Diverging {
        /// The column.
        signal: Signal,
    },
}

impl fmt::Display for Deficiency {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::TooFewRows { found, needed } => {
                write!(f, "there are {found} rows; collect at least {needed}")
            }
            Self::Constant { signal } => {
                write!(f, "{signal} is constant; drop that column, or add exploration that moves it")
            }
            Self::Dependent { signal, on } => {
                let remedy = match signal {
                    Signal::Input(_) if matches!(on.first(), Some(Signal::Output(_))) => {
                        "add exploration to that input, since the log shows only the controller. Only a simulation with no \
                         noise and no feedback needs feedthrough instead"
                    }
                    Signal::Input(_) => "add exploration to that input",
                    Signal::State(_) | Signal::Output(_) => {
                        "drop that column, or add exploration under a stabilizing gain"
                    }
                };
                write!(f, "{signal} is a linear function of {}; {remedy}", list(on))
            }
            Self::Predictable { signal } => {
                write!(f, "{signal} is a single sine or a ramp; add random exploration to it")
            }
            Self::Diverging { signal } => write!(
                f,
                "{signal} grows without bound, so one unstable mode drowns all else; log under a stabilizing gain, or in \
                 short episodes"
            ),
            Self::TwoLevel { signal } => {
                write!(f, "{signal} takes only two levels; use `identify`, or add a third level")
            }
            Self::DependentProducts { signals } => write!(
                f,
                "the products of {} follow from the other columns; add random exploration, or use `identify`",
                list(signals)
            ),
        }
    }
}

fn list(items: &[impl fmt::Display]) -> String {
    items.iter().map(ToString::to_string).collect::<Vec<_>>().join(", ")
}

/// An eigenvalue of a real matrix to six decimals, with its conjugate.
pub(crate) struct Rounded(pub(crate) Complex64);

impl fmt::Display for Rounded {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        // Adding zero turns −0 into 0.
        let round = |x: f64| (x * 1e6).round() / 1e6 + 0.0;
        let (re, im) = (round(self.0.re), round(self.0.im.abs()));
        if self.0.norm() > 1e9 {
            write!(f, "modulus {:.6e}", self.0.norm())
        } else if im == 0.0 {
            write!(f, "{re}")
        } else {
            write!(f, "{re} ± {im}i")
        }
    }
}
