//! Floating point with a significand of N words, on the stack.
//!
//! The crates for this round correctly, and take about ten times as long for it. Here an operation may be off by
//! a few units in the last of its hundreds of bits, which does no harm.

use std::ops::{Add, Mul, Neg};

/// ± 0.`words` · 2^`exponent`, most significant word last. Its leading bit is set unless the number is zero.
#[derive(Clone, Copy, Debug)]
pub(super) struct BigFloat<const N: usize> {
    words: [u64; N],
    exponent: i64,
    negative: bool,
}

/// Exponents stop here, far outside the range of `f64`, so that their sums cannot overflow.
const MAX_EXPONENT: i64 = 1 << 40;

impl<const N: usize> BigFloat<N> {
    pub(super) const ZERO: Self = Self { words: [0; N], exponent: -2 * MAX_EXPONENT, negative: false };

    pub(super) fn is_zero(&self) -> bool {
        self.words[N - 1] == 0
    }

    /// A key that orders magnitudes, but for their late digits.
    pub(super) fn magnitude(&self) -> (i64, u64) {
        (self.exponent, self.words[N - 1])
    }

    pub(super) fn ln_magnitude(&self) -> f64 {
        (self.words[N - 1] as f64).ln() + (self.exponent - 64) as f64 * std::f64::consts::LN_2
    }

    /// With its last four bits changed by some that `noise` makes of the leading word.
    pub(super) fn disturbed(mut self, noise: impl FnOnce(u64) -> u64) -> Self {
        if !self.is_zero() {
            self.words[0] ^= noise(self.words[N - 1]) & 15;
        }
        self
    }

    /// Exactly its product with a normal power of two.
    pub(super) fn shifted_by(self, power: f64) -> Self {
        let exponent = self.exponent + (power.to_bits() >> 52) as i64 - 1023;
        if self.is_zero() { self } else { Self { exponent, ..self } }
    }

    pub(super) fn rounded(self) -> f64 {
        let sticky = u64::from(self.words[..N - 1].iter().any(|&word| word != 0));
        // In two factors, since the power alone may be out of range.
        let exponent = (self.exponent - 64).clamp(-2000, 2000);
        let power = |exponent: i64| f64::from_bits(((exponent + 1023) as u64) << 52);
        let magnitude =
            (self.words[N - 1] | sticky) as f64 * power(exponent / 2) * power(exponent - exponent / 2);
        if self.negative { -magnitude } else { magnitude }
    }

    /// By Newton's method, which doubles the 53 good bits with each step. The number must not be zero.
    pub(super) fn reciprocal(self) -> Self {
        let (unit, one) = (Self { exponent: 0, ..self }, Self::from(1.0));
        let mut reciprocal = Self::from(unit.rounded().recip());
        for _ in 0..=N.ilog2() {
            reciprocal = reciprocal + reciprocal * (one + -(unit * reciprocal));
        }
        Self { exponent: reciprocal.exponent - self.exponent, ..reciprocal }
    }

    /// Σ xy in fixed point, to the last place of its largest term. It normalizes once, and not for each term.
    pub(super) fn dot(left: &[Self], right: &[Self]) -> Self {
        let terms = || left.iter().zip(right).filter(|(x, y)| !x.is_zero() && !y.is_zero());
        let Some(top) = terms().map(|(x, y)| x.exponent + y.exponent).max() else { return Self::ZERO };
        let mut sums = [0_i128; N];
        for (x, y) in terms() {
            let (words, shift) = (x.upper_half(y), (top - x.exponent - y.exponent).min(64 * N as i64));
            let flip = -i128::from(x.negative != y.negative);
            for (k, sum) in sums.iter_mut().enumerate() {
                *sum += (i128::from(Self::shifted(&words, k, shift)) ^ flip) - flip;
            }
        }
        let negative = sums.iter().fold(0, |carry, sum| (carry + sum) >> 64) < 0;
        let (mut words, mut carry) = ([0; N], 0);
        for (word, sum) in words.iter_mut().zip(sums) {
            carry += if negative { -sum } else { sum };
            (*word, carry) = (carry as u64, carry >> 64);
        }
        let excess = i64::from(128 - carry.leading_zeros());
        words = std::array::from_fn(|k| Self::shifted(&words, k, excess));
        words[N - 1] |= (carry << (64 - excess)) as u64;
        Self { words, exponent: (top + excess).clamp(-MAX_EXPONENT, MAX_EXPONENT), negative }.normalized()
    }

    /// Of the schoolbook product of the significands.
    #[inline(always)]
    fn upper_half(&self, other: &Self) -> [u64; N] {
        let mut words = [0; N];
        for (i, &x) in self.words.iter().enumerate() {
            let mut carry = (u128::from(x) * u128::from(other.words[N - 1 - i])) >> 64;
            for (word, &y) in words.iter_mut().zip(&other.words[N - i..]) {
                carry += u128::from(*word) + u128::from(x) * u128::from(y);
                (*word, carry) = (carry as u64, carry >> 64);
            }
            words[i] = carry as u64;
        }
        words
    }

    /// Word `index` of the significand shifted right by `shift` bits, or left if that is negative.
    #[inline(always)]
    fn shifted(words: &[u64; N], index: usize, shift: i64) -> u64 {
        let word =
            |offset: i64| words.get((index as i64 + (shift >> 6) + offset) as usize).copied().unwrap_or(0);
        ((u128::from(word(1)) << 64 | u128::from(word(0))) >> (shift & 63)) as u64
    }

    #[inline(always)]
    fn normalized(self) -> Self {
        let Some(top) = self.words.iter().rposition(|&word| word != 0) else { return Self::ZERO };
        let shift = 64 * (N - 1 - top) as i64 + i64::from(self.words[top].leading_zeros());
        let words = if shift == 0 {
            self.words
        } else {
            std::array::from_fn(|k| Self::shifted(&self.words, k, -shift))
        };
        Self { words, exponent: self.exponent - shift, ..self }
    }
}

impl<const N: usize> From<f64> for BigFloat<N> {
    /// Exact. The number must be finite.
    fn from(x: f64) -> Self {
        let (biased, mut words) = ((x.abs().to_bits() >> 52) as i64, [0; N]);
        words[N - 1] = x.to_bits() & ((1 << 52) - 1) | u64::from(biased > 0) << 52;
        Self { words, exponent: biased.max(1) - 1075 + 64, negative: x < 0.0 }.normalized()
    }
}

impl<const N: usize> Neg for BigFloat<N> {
    type Output = Self;

    fn neg(self) -> Self {
        Self { negative: !self.negative && !self.is_zero(), ..self }
    }
}

impl<const N: usize> Add for BigFloat<N> {
    type Output = Self;

    #[inline]
    fn add(self, other: Self) -> Self {
        let smaller = || self.words.iter().rev().lt(other.words.iter().rev());
        let swap = self.exponent < other.exponent || (self.exponent == other.exponent && smaller());
        let (mut sum, small) = if swap { (other, self) } else { (self, other) };
        let (shift, subtract) =
            ((sum.exponent - small.exponent).min(64 * N as i64), sum.negative != small.negative);
        // A difference is the sum with the complement, plus one.
        let (complement, mut carry) = (if subtract { u64::MAX } else { 0 }, u128::from(subtract));
        for (k, word) in sum.words.iter_mut().enumerate() {
            carry += u128::from(*word) + u128::from(Self::shifted(&small.words, k, shift) ^ complement);
            (*word, carry) = (carry as u64, carry >> 64);
        }
        if carry > 0 && !subtract {
            sum.words = std::array::from_fn(|k| Self::shifted(&sum.words, k, 1));
            sum.words[N - 1] |= 1 << 63;
            sum.exponent += 1;
        }
        sum.normalized()
    }
}

impl<const N: usize> Mul for BigFloat<N> {
    type Output = Self;

    #[inline]
    fn mul(self, other: Self) -> Self {
        let exponent = (self.exponent + other.exponent).clamp(-MAX_EXPONENT, MAX_EXPONENT);
        Self { words: self.upper_half(&other), exponent, negative: self.negative != other.negative }
            .normalized()
    }
}

#[cfg(test)]
mod tests {
    use super::BigFloat;

    fn identities_hold<const N: usize>() {
        let numbers = [1.0, -1.0, 0.1, -3.0, 1.0 - f64::EPSILON, 7e-40, -5e30, 1e-310, 12345.678];
        for (x, y) in numbers.iter().flat_map(|&x| numbers.map(|y| (x, y))) {
            let (a, b) = (BigFloat::<N>::from(x), BigFloat::<N>::from(y));
            assert_eq!(((a + b).rounded(), (a * b).rounded(), (a + -a).rounded()), (x + y, x * y, 0.0));
            // Full significands, whose errors show once they are scaled back into range.
            let (p, q) = (a.reciprocal(), b.reciprocal());
            let scale = BigFloat::from(2_f64.powi(32 * N as i32));
            let off = |x: BigFloat<N>| ((x + (-1.0).into()) * scale * scale).rounded().abs();
            assert!(off(a * p) < 200.0 && off(p * q * a * b) < 400.0, "{x} {y}");
            assert!(x * y <= 0.0 || off((p + q) * a * b * (a + b).reciprocal()) < 800.0, "{x} {y}");
            // Terms of either sign that sum to one, and a sum that cancels exactly.
            let ones = BigFloat::dot(&[a, -b, a, BigFloat::ZERO, -b, b], &[p, q, p, p, q, q]);
            assert!(off(ones) < 2000.0 && off(-BigFloat::dot(&[-a, b, -b], &[p, q, q])) < 2000.0, "{x} {y}");
            assert!(BigFloat::dot(&[a, -b], &[b, a]).is_zero());
            assert_eq!(BigFloat::dot(&[a, b], &[1.0.into(), 0.5.into()]).rounded(), libm::fma(0.5, y, x));
        }
    }

    #[test]
    fn arithmetic_is_good_to_its_last_bits() {
        identities_hold::<4>();
        identities_hold::<16>();
    }
}
