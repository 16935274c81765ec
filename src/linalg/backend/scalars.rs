//! Norms of lists of numbers, and exact operations on single ones.

/// The largest magnitude, or NaN if any entry is NaN.
pub(crate) fn largest<'a>(entries: impl IntoIterator<Item = &'a f64>) -> f64 {
    entries.into_iter().fold(0.0, |max, x| if x.abs() > max || x.is_nan() { x.abs() } else { max })
}

/// The Euclidean or Frobenius norm, safe from overflow and underflow of the squares.
pub(crate) fn norm<'a>(entries: impl IntoIterator<Item = &'a f64> + Copy) -> f64 {
    let scale = largest(entries);
    if scale == 0.0 || !scale.is_finite() {
        return scale;
    }
    scale * entries.into_iter().map(|x| (x / scale).powi(2)).sum::<f64>().sqrt()
}

/// The power of two nearest to `x`, or 1 for zero. Products of two results stay finite and normal.
#[inline]
pub(crate) fn power_of_two(x: f64) -> f64 {
    const BIAS: u64 = 1023;
    let exponent = (x.abs() * std::f64::consts::SQRT_2).to_bits() >> 52;
    if x == 0.0 { 1.0 } else { f64::from_bits(exponent.clamp(BIAS - 511, BIAS + 511) << 52) }
}

/// a · b + c with a single rounding. `f64::mul_add` calls the C library, and that of MinGW rounds twice
/// (rust-lang/rust issue 140515), which would spoil every exact product.
#[inline]
pub(crate) fn fused_multiply_add(a: f64, b: f64, c: f64) -> f64 {
    libm::fma(a, b, c)
}
