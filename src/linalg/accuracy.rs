//! The errors that a verified solution may have. Every solver answers to these.

/// The relative error of a solution, in the caller's units and in the scaled ones. The promise is ten times as much,
/// which leaves room for the bounds on rounding, since those are estimates.
pub(super) const VALUE_ERROR: f64 = 1e-15;
/// The part of it that a correction may spend on cutting off its series.
pub(super) const TAIL_ERROR: f64 = VALUE_ERROR / 4.0;
/// The relative error of a gain, of which the promise is 10⁻¹¹.
pub(crate) const GAIN_ERROR: f64 = 1e-12;
/// A first attempt trusts no result below this size. Its low part, or one of its terms, may have underflowed.
pub(super) const SMALLEST: f64 = 1e-250;
