//! The rank of the Kalman matrix [B, AB, A²B, …] without rounding.
//!
//! Every `f64` is an integer times a power of two, so it has a residue modulo an odd prime. A rank among residues is
//! never above the true one, and below it only if the prime divides every minor of that order.

use ndarray::ArrayRef2;

use crate::linalg::MAX_DIMENSION;

/// Each is twice a prime plus one, so no two powers of two in `f64` have the same residue.
const PRIMES: [u64; 2] = [114_142_135_623_731_063, 131_415_926_500_000_019];

// A sum of products needs only one reduction.
const _: () = assert!((PRIMES[1] as u128).pow(2).checked_mul(MAX_DIMENSION as u128).is_some());

/// Whether the inputs reach every state, for exactly these numbers. `true` is proved, and `false` could be wrong only if
/// the product of the primes, above 10³⁴, divided every minor.
pub(in crate::linalg) fn has_full_rank(a: &ArrayRef2<f64>, b: &ArrayRef2<f64>) -> bool {
    PRIMES.into_iter().any(|prime| Field(prime).kalman_rank(a, b) == a.nrows())
}

/// The integers modulo a prime.
#[derive(Clone, Copy)]
struct Field(u64);

impl Field {
    fn dot(self, x: &[u64], y: &[u64]) -> u64 {
        let sum: u128 = x.iter().zip(y).map(|(&x, &y)| u128::from(x) * u128::from(y)).sum();
        (sum % u128::from(self.0)) as u64
    }

    fn times(self, x: u64, y: u64) -> u64 {
        self.dot(&[x], &[y])
    }

    fn minus(self, x: u64, y: u64) -> u64 {
        if x >= y { x - y } else { x + self.0 - y }
    }

    fn power(self, x: u64, exponent: u64) -> u64 {
        (0..u64::BITS - exponent.leading_zeros()).rev().fold(1, |power, bit| {
            let square = self.times(power, power);
            if exponent >> bit & 1 == 1 { self.times(square, x) } else { square }
        })
    }

    /// The map from a finite x, in units of the least `f64`. A common factor changes no rank.
    fn residues(self) -> impl Fn(f64) -> u64 {
        const FRACTION: u32 = f64::MANTISSA_DIGITS - 1;
        const WORD: u64 = u64::BITS as u64;
        // The powers of 2⁶⁴ that span the exponents.
        let (mut words, word) = ([1; 32], self.power(2, WORD));
        (1..words.len()).for_each(|k| words[k] = self.times(words[k - 1], word));
        move |x| {
            let bits = x.abs().to_bits();
            let exponent = (bits >> FRACTION).saturating_sub(1);
            let shifted = self.times(bits - (exponent << FRACTION), 1 << (exponent % WORD));
            let magnitude = self.times(shifted, words[(exponent / WORD) as usize]);
            if x < 0.0 { self.minus(0, magnitude) } else { magnitude }
        }
    }

    fn kalman_rank(self, a: &ArrayRef2<f64>, b: &ArrayRef2<f64>) -> usize {
        let (n, residue) = (a.nrows(), self.residues());
        let a: Vec<_> = a.iter().map(|&x| residue(x)).collect();
        let mut basis = EchelonBasis { field: self, rows: vec![Vec::new(); n], pivots: Vec::new() };
        for column in b.columns() {
            let mut vector: Vec<_> = column.iter().map(|&x| residue(x)).collect();
            while basis.pivots.len() < n && basis.extend(&vector) {
                vector = a.chunks_exact(n).map(|row| self.dot(row, &vector)).collect();
            }
        }
        basis.pivots.len()
    }
}

/// Columns in echelon form: each has a one in its pivot's row, and zeros in those of the columns before it.
struct EchelonBasis {
    field: Field,
    rows: Vec<Vec<u64>>,
    pivots: Vec<usize>,
}

impl EchelonBasis {
    /// Adds a vector unless it is in the span already, and says whether it did.
    fn extend(&mut self, vector: &[u64]) -> bool {
        let (field, mut coefficients) = (self.field, Vec::new());
        let rest =
            |i: usize, coefficients: &[u64]| field.minus(vector[i], field.dot(&self.rows[i], coefficients));
        for &pivot in &self.pivots {
            coefficients.push(rest(pivot, &coefficients));
        }
        let column: Vec<_> = (0..vector.len()).map(|i| rest(i, &coefficients)).collect();
        let Some(pivot) = column.iter().position(|&x| x != 0) else { return false };
        // By Fermat's little theorem.
        let reciprocal = field.power(column[pivot], field.0 - 2);
        self.rows.iter_mut().zip(column).for_each(|(row, x)| row.push(field.times(x, reciprocal)));
        self.pivots.push(pivot);
        true
    }
}

#[cfg(test)]
mod tests {
    use ndarray::{Array2, array};

    use super::*;

    #[test]
    fn exact_sums_and_products_keep_their_residues() {
        let least = f64::from_bits(1);
        for field in PRIMES.map(Field) {
            let of = field.residues();
            assert_eq!([of(least), of(-0.0)], [1, 0]);
            for (x, y) in [(f64::MIN_POSITIVE, least), (0.1, 0.125), (-3.0, 5.5), (f64::MAX, 1e308)] {
                assert_eq!(field.minus(of(x), of(y)), of(x - y), "{x} - {y}");
            }
            for (x, y) in [(0.1, -8.0), (3.0 * least, 2_f64.powi(1000)), (-7.0, -9.0)] {
                assert_eq!(field.times(of(x), of(y)), field.times(of(x * y), of(1.0)), "{x} * {y}");
            }
        }
    }

    #[test]
    fn the_rank_is_the_number_of_distinct_modes_that_each_input_reaches() {
        let poles = array![0.1, 0.1, 0.1_f64.next_up(), 1e-300, -1e300, 0.0, 0.1];
        let (a, field) = (Array2::from_diag(&poles), Field(PRIMES[0]));
        for (inputs, rank) in [(1, 5), (2, 6), (3, 7)] {
            let b = Array2::from_shape_fn((7, inputs), |(i, j)| (i as f64 + 1.0).powi(j as i32));
            assert_eq!((field.kalman_rank(&a, &b), has_full_rank(&a, &b)), (rank, rank == 7));
        }
    }

    #[test]
    fn one_prime_that_divides_a_minor_does_not_decide() {
        // Its determinant is the first prime.
        let b = array![[(PRIMES[0] >> 32) as f64, -1.0], [f64::from(PRIMES[0] as u32), 2_f64.powi(32)]];
        let a = Array2::zeros((2, 2));
        assert!(Field(PRIMES[0]).kalman_rank(&a, &b) == 1 && has_full_rank(&a, &b));
    }
}
