//! What a solver says about its own answer.

use std::fmt;

/// The algorithm that found a solution, before its refinement.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub enum Method {
    /// Squared Smith iteration, the fast path for Lyapunov equations.
    Smith,
    /// Bartels–Stewart on the Schur form, the fall-back for Lyapunov equations.
    BartelsStewart,
    /// Structure-preserving doubling, the fast path for Riccati equations.
    Doubling,
    /// Ordered QZ of the extended pencil. Only a stored report from before 0.1.2 has it.
    Qz,
    /// Newton's method from zero. Only a stored report from before 0.1.2 has it.
    Newton,
    /// Doubling or Smith iteration in rising precision, until two runs agree: the last resort.
    ExtendedPrecision,
}

impl fmt::Display for Method {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Smith => "squared Smith iteration",
            Self::BartelsStewart => "Bartels–Stewart",
            Self::Doubling => "doubling",
            Self::Qz => "ordered QZ",
            Self::Newton => "Newton's method",
            Self::ExtendedPrecision => "extended precision",
        })
    }
}

/// How a solution P was found, and how good it is.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Report {
    pub(crate) method: Method,
    pub(crate) refinements: usize,
    pub(crate) error_estimate: f64,
    pub(crate) residual: f64,
}

impl Report {
    /// A report that awaits its residual. `error` leaves out the final rounding of P.
    pub(crate) fn new(method: Method, refinements: usize, error: f64) -> Self {
        Self { method, refinements, error_estimate: error + f64::EPSILON / 2.0, residual: 0.0 }
    }

    /// The algorithm.
    pub fn method(&self) -> Method {
        self.method
    }

    /// The number of corrections computed from a residual in twice the working precision.
    pub fn refinements(&self) -> usize {
        self.refinements
    }

    /// An estimate of ‖P − P_exact‖ / ‖P_exact‖ in the Frobenius norm, where P_exact solves the
    /// equation for exactly the numbers given. It does not cover uncertainty in those numbers.
    pub fn error_estimate(&self) -> f64 {
        self.error_estimate
    }

    /// The Frobenius norm of the equation's left side at P, over ‖P‖ + ‖Q‖.
    ///
    /// A small residual does not prove a small error: use [`error_estimate`](Self::error_estimate).
    pub fn residual(&self) -> f64 {
        self.residual
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { method, refinements, error_estimate, residual } = self;
        write!(
            f,
            "{method}; refinements {refinements}, error about {error_estimate:.1e}, residual {residual:.1e}"
        )
    }
}
