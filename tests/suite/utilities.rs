//! Vectorising, Kronecker products, spectra and the exponential.

use approx::assert_abs_diff_eq;
use lqr_pi::linalg::*;
use lqr_pi::ndarray::array;
use proptest::prelude::*;

use crate::common::*;

proptest! {
    #![proptest_config(seeded(64))]

    #[test]
    fn svec_is_an_isometry(seed: u64, n in 1..7_usize) {
        let mut random = Random::new(seed);
        let (x, y, v) = (random.weight(n), random.weight(n), random.matrix(n, 1));
        let packed = svec(&x)?;
        assert_close(&smat(&packed)?, &x, 1e-15);
        assert_abs_diff_eq!(packed.dot(&svec(&y)?), x.dot(&y).diag().sum(), epsilon = 1e-12);
        assert_abs_diff_eq!(quadratic_features(&v.column(0))?.dot(&packed), congruent(&x, &v)[(0, 0)], epsilon = 1e-13);
        let duplication = duplication_matrix(n)?;
        assert_abs_diff_eq!(duplication.dot(&packed), lqr_pi::linalg::vec(&x)?, epsilon = 1e-14);
        assert_close(&duplication.t().dot(&duplication), &eye(packed.len()), 1e-15);
    }

    #[test]
    fn kronecker_products_act_as_stated(seed: u64, rows in 1..5_usize, columns in 1..5_usize) {
        let mut random = Random::new(seed);
        let (a, b, x) = (random.matrix(rows, columns), random.matrix(rows, columns), random.weight(columns));
        let image = b.dot(&x).dot(&a.t());
        assert_abs_diff_eq!(unvec(&kron(&a, &b)?.dot(&lqr_pi::linalg::vec(&x)?), rows, rows)?, image, epsilon = 1e-13);
        assert_abs_diff_eq!(smat(&symmetric_kron(&a, &b)?.dot(&svec(&x)?))?, (&image + &image.t()) / 2.0, epsilon = 1e-13);
    }

    #[test]
    fn the_exponential_of_a_negative_is_the_inverse(seed: u64, n in 1..9_usize) {
        let a = Random::new(seed).matrix(n, n);
        assert_close(&expm(&a)?.dot(&expm(&-&a)?), &eye(n), 1e-13);
    }
}

#[test]
fn svec_runs_along_the_rows_of_the_upper_triangle() {
    let root = 2_f64.sqrt();
    let packed = svec(&array![[1.0, 2.0, 3.0], [2.0, 4.0, 5.0], [3.0, 5.0, 6.0]]).unwrap();
    assert_eq!(packed, array![1.0, 2.0 * root, 3.0 * root, 4.0, 5.0 * root, 6.0]);
}

#[test]
fn exponentials_match_closed_forms() {
    let (sin, cos) = 1000_f64.sin_cos();
    assert_close(&expm(&array![[0.0, 1e3], [-1e3, 0.0]]).unwrap(), &array![[cos, sin], [-sin, cos]], 1e-15);
    // Moler and Van Loan's example, on which the plain series loses every digit.
    let (slow, fast) = ((-1_f64).exp(), (-17_f64).exp());
    let expected = array![[-2.0, 1.5], [-4.0, 3.0]] * slow + array![[3.0, -1.5], [4.0, -2.0]] * fast;
    assert_close(&expm(&array![[-49.0, 24.0], [-64.0, 31.0]]).unwrap(), &expected, 1e-15);
    // A slow mode keeps its digits beside a very fast one.
    assert_close(&expm(&diag(&[-1e12, -1.0])).unwrap(), &diag(&[0.0, slow]), 1e-15);
}
