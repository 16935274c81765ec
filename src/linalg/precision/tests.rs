//! The expansions against 512 bits in integer words, which share no code with them.

use ndarray::Array2;
use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus};

use super::arithmetic::{Arithmetic, BigMatrix};
use crate::linalg::backend::Expansion;
use crate::linalg::dense::largest;

type Reference = BigMatrix<8>;

fn exactly<const N: usize>(x: &Expansion<N>) -> Reference {
    let parts = x.0.iter().map(|part| Reference::exact(&part.to_array()));
    parts.reduce(|sum, part| sum.sum(1.0, &part)).expect("some parts")
}

/// With every part in use. Entries that are all alike make the roundings add up, and those of many sizes cancel or
/// vanish beside each other.
fn draw<const N: usize>(random: &mut Xoshiro256PlusPlus, shape: (usize, usize), kind: usize) -> Expansion<N> {
    let common = random.random_range(1.0..2.0);
    let leading = Array2::from_shape_simple_fn(shape, || match kind {
        0 => random.random_range(-1.0..1.0),
        1 => common,
        _ => f64::from(random.random_range(-1..=1)) * 2_f64.powf(random.random_range(-150.0..150.0)),
    });
    let third =
        Expansion::exact(&(Array2::eye(shape.1) * 3.0)).inverse_and_log_determinant().expect("regular").0;
    Expansion::exact(&leading).disturbed_product(&third)
}

/// The largest error of an entry, in roundings of its own terms.
fn roundings<const N: usize>(found: &Expansion<N>, expected: &Reference, terms: &Array2<f64>) -> f64 {
    let errors = exactly(found).sum(-1.0, expected).rounded().abs() / (terms + f64::MIN_POSITIVE);
    errors.fold(0.0, |most, &x| x.max(most)) * 2_f64.powi(Expansion::<N>::BITS)
}

fn has_its_bits<const N: usize>() {
    let random = &mut Xoshiro256PlusPlus::seed_from_u64(0);
    let size = |x: &Expansion<N>| x.rounded().abs();
    for kind in (0..90).map(|draw| draw % 3) {
        for (rows, depth, columns) in [(1, 1, 1), (3, 2, 5), (4, 16, 4), (7, 17, 9), (2, 100, 3)] {
            let [x, other] = [(); 2].map(|()| draw::<N>(random, (rows, depth), kind));
            let y = draw(random, (depth, columns), kind);
            let product = roundings(
                &x.disturbed_product(&y),
                &exactly(&x).disturbed_product(&exactly(&y)),
                &size(&x).dot(&size(&y)),
            );
            // Double-double never carries, so its term k can cost 1.25 k roundings.
            let allowed = (depth as f64) * if N == 2 { 4.0 + 0.625 * depth as f64 } else { 4.0 };
            assert!(product <= allowed, "{N} parts, kind {kind}, depth {depth}: {product}");
            let difference = x.sum(-1.0, &other);
            assert!(
                roundings(&difference, &exactly(&x).sum(-1.0, &exactly(&other)), &(size(&x) + size(&other)))
                    <= 1.0
            );
            assert_eq!(largest(&x.disturbed_sum(-1.0, &x).rounded()), 0.0);
        }
    }
    for n in [1, 2, 5, 9, 30] {
        // The large entries are off the diagonal, so it needs pivoting.
        let turn = Array2::from_shape_fn((n, n), |(i, j)| f64::from((i + 1) % n == j) * n as f64);
        let x = draw::<N>(random, (n, n), 0).sum(1.0, &Expansion::exact(&turn));
        let (found, expected) = (
            x.inverse_and_log_determinant().expect("regular").0,
            exactly(&x).inverse_and_log_determinant().expect("regular").0,
        );
        // The determinant of a multiple of a permutation, in uneven units.
        let uneven = &turn * &Array2::from_shape_fn((n, 1), |(i, _)| 3_f64.powi(i as i32));
        let log_determinant = n as f64 * (n as f64).ln() + (n * (n - 1) / 2) as f64 * 3_f64.ln();
        let found_log_determinants = [
            Expansion::<N>::exact(&uneven).inverse_and_log_determinant().map(|found| found.1),
            Reference::exact(&uneven).inverse_and_log_determinant().map(|found| found.1),
        ];
        assert!(
            found_log_determinants
                .iter()
                .all(|found| (found.expect("regular") - log_determinant).abs() < 1e-11)
        );
        let terms = Array2::from_elem((n, n), largest(&found.rounded()));
        assert!(roundings(&found, &expected, &terms) <= 2.0 * n as f64, "{N} parts, size {n}");
        assert!(Expansion::<N>::exact(&Array2::zeros((n, n))).inverse_and_log_determinant().is_none());
    }
}

#[test]
fn expansions_have_the_bits_that_they_claim() {
    has_its_bits::<2>();
    has_its_bits::<3>();
    has_its_bits::<4>();
}
