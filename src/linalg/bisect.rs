//! Bisection to the last bit.

use std::convert::Infallible;

/// The last float in [`low`, `high`) at which `holds` is true, for a condition that is true up to
/// some point and false after it. Neither end is tested, and neither may be negative.
pub(crate) fn last_true(low: f64, high: f64, holds: impl Fn(f64) -> bool) -> f64 {
    let Ok(last) = try_last_true(low, high, |x| Ok::<_, Infallible>(holds(x)));
    last
}

/// The same for a condition whose test can fail.
pub(crate) fn try_last_true<E>(
    low: f64,
    high: f64,
    holds: impl Fn(f64) -> Result<bool, E>,
) -> Result<f64, E> {
    // Floats that are not negative are ordered as their bits are, so 64 halvings suffice.
    let (mut low, mut high) = (low.to_bits(), high.to_bits());
    while high - low > 1 {
        let middle = low.midpoint(high);
        if holds(f64::from_bits(middle))? { low = middle } else { high = middle }
    }
    Ok(f64::from_bits(low))
}
