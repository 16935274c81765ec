//! The providers against each other, and each against the identities of its factorisations.

use ndarray::{Array2, ShapeBuilder, s};
use num_complex::Complex64;

use super::{Gemm, faer, lapack};
use crate::linalg::dense;

const SIZES: [usize; 6] = [1, 2, 3, 8, 33, 90];

fn waves(rows: usize, columns: usize) -> Array2<f64> {
    Array2::from_shape_fn((rows, columns).f(), |(i, j)| {
        ((i * i * 7 + j * j * 3 + i * j * 5 + i + 1) as f64).sin()
    })
}

fn complex(matrix: &Array2<f64>) -> Array2<Complex64> {
    matrix.mapv(Complex64::from)
}

#[track_caller]
fn assert_near<T: Copy + Into<Complex64>>(found: &Array2<T>, expected: &Array2<T>) {
    assert_eq!(found.dim(), expected.dim());
    assert!(found.iter().zip(expected).all(|(&x, &y)| (x.into() - y.into()).norm() < 1e-11));
}

#[test]
fn eigenvalues_and_schur_forms_agree() {
    for size in SIZES {
        let a = waves(size, size);
        let [first, second] = [lapack::eig, faer::eig].map(|eig| eig(a.clone(), true).expect("converges"));
        for (values, vectors) in [&first, &second] {
            assert_near(&complex(&a).dot(vectors), &(vectors * values));
            assert!(
                vectors
                    .columns()
                    .into_iter()
                    .all(|vector| (vector.mapv(|z| z.norm_sqr()).sum() - 1.0).abs() < 1e-12)
            );
        }
        let is_eigenvalue = |z: &Complex64| first.0.iter().any(|value| (value - z).norm() < 1e-10);
        assert!(second.0.iter().chain(&faer::eig(a.clone(), false).expect("converges").0).all(is_eigenvalue));
        for schur in [lapack::schur, faer::schur] {
            let (triangle, basis) = schur(complex(&a)).expect("converges");
            assert_near(&basis.dot(&triangle).dot(&basis.t().mapv(|z| z.conj())), &complex(&a));
            assert!(triangle.indexed_iter().all(|((i, j), z)| if i == j {
                is_eigenvalue(z)
            } else {
                i < j || z.norm() == 0.0
            }));
        }
    }
}

#[test]
fn schur_forms_are_found_for_delays_cycles_and_repeated_eigenvalues() {
    let patterns: [fn(usize, usize, usize) -> f64; 7] = [
        |_, _, _| 0.0,
        |i, j, _| f64::from(i == j + 1),
        |i, j, _| f64::from(i == j + 1) + 1.1 * f64::from(i + j == 0),
        |i, j, _| f64::from(i == j) + 1e-9 * f64::from(i == j + 1),
        |i, j, n| f64::from(i == (j + 1) % n),
        |i, j, n| f64::from(i == j) * (1.0 - (i / 4) as f64 / n as f64),
        |i, j, _| f64::from(i.abs_diff(j) <= 1) * 1e-4_f64.powi(i as i32),
    ];
    for size in SIZES {
        let (identity, normal) = (Array2::<f64>::eye(size), waves(size, 1));
        let mirror = &identity - normal.dot(&normal.t()) * (2.0 / normal.pow2().sum());
        for pattern in patterns {
            let a = Array2::from_shape_fn((size, size), |(i, j)| pattern(i, j, size));
            for a in [mirror.dot(&a).dot(&mirror), a.t().to_owned(), a] {
                let a = Array2::from_shape_fn((size, size).f(), |at| Complex64::from(a[at]));
                for schur in [lapack::schur, faer::schur] {
                    let (triangle, basis) = schur(a.clone()).expect("converges");
                    let adjoint = basis.t().mapv(|z| z.conj());
                    assert_near(&basis.dot(&triangle).dot(&adjoint), &a);
                    assert_near(&basis.dot(&adjoint), &complex(&identity));
                    assert!(triangle.indexed_iter().all(|((i, j), z)| i <= j || z.norm() == 0.0));
                }
            }
        }
    }
}

#[test]
fn symmetric_and_singular_values_agree() {
    for size in SIZES {
        let wide = waves(size, size + 3);
        let square = (wide.dot(&wide.t()) + Array2::<f64>::eye(size))
            .as_standard_layout()
            .into_owned()
            .reversed_axes();
        let squares = lapack::eigh(square.clone()).expect("converges").0;
        for (values, vectors) in
            [lapack::eigh, faer::eigh].map(|eigh| eigh(square.clone()).expect("converges"))
        {
            assert_near(&square.dot(&vectors), &(vectors * &squares));
            assert!((values - &squares).abs().sum() < 1e-9);
        }
        for (u, values, v) in [lapack::svd, faer::svd].map(|svd| svd(complex(&wide)).expect("converges")) {
            assert_near(&complex(&wide).dot(&v), &(u * values.mapv(Complex64::from)));
            assert!((values.pow2() + 1.0 - squares.slice(s![..;-1])).abs().sum() < 1e-9);
        }
        let first = dense::cholesky(&square, 0.0).expect("definite").reversed_axes();
        assert_near(&first.t().dot(&first), &square);
        assert!(dense::cholesky(&-&square, 0.0).is_none());
        for transposed in [false, true] {
            let [x, y] = [lapack::solve_upper, faer::solve_upper].map(|solve| {
                let mut right = wide.as_standard_layout().into_owned();
                solve(&first, transposed, &mut right);
                right
            });
            assert_near(&x, &y);
            assert_near(&if transposed { first.t() } else { first.view() }.dot(&x), &wide);
        }
        let [x, y] = [lapack::qr, faer::qr].map(|qr| {
            let factors = qr(waves(size + 3, size)).expect("finite");
            Array2::from_shape_fn((size, size), |(i, j)| {
                factors[(i, j)] * factors[(i, i)].signum() * f64::from(i <= j)
            })
        });
        assert_near(&x, &y);
    }
}

#[test]
fn a_dependent_column_leaves_the_later_pivots_on_the_diagonal() {
    let mut matrix = waves(40, 6);
    let twice_the_first = &matrix.column(0) * 2.0;
    matrix.column_mut(2).assign(&twice_the_first);
    for qr in [lapack::qr, faer::qr] {
        let factors = qr(matrix.clone()).expect("finite");
        let r = Array2::from_shape_fn((6, 6), |(i, j)| factors[(i, j)] * f64::from(i <= j));
        assert_near(&r.t().dot(&r), &matrix.t().dot(&matrix));
        assert!((0..6).all(|i| (r[(i, i)].abs() > 1.0) == (i != 2)), "{r}");
    }
}

#[test]
fn faer_works_where_its_global_parallelism_is_disabled() {
    ::faer::disable_global_parallelism();
    assert!(faer::eigh(Array2::eye(40).reversed_axes()).is_some());
    assert!(faer::svd(complex(&waves(40, 50))).is_some() && faer::qr(waves(50, 40)).is_some());
}

#[test]
fn products_agree() {
    let entries: Vec<f64> = waves(20, 20).into_iter().collect();
    for (left_steps, adds) in [([20, 1], true), ([1, 20], false)] {
        let [first, second] = [lapack::gemm, faer::gemm].map(|gemm| {
            let mut target = waves(20, 20);
            let (left, right, slots) =
                (&entries[3..], &entries[..], target.as_slice_memory_order_mut().expect("contiguous"));
            gemm(Gemm {
                shape: [8, 5, 12],
                left,
                left_steps,
                right,
                target: slots,
                stride: 20,
                factor: -1.0,
                adds,
            });
            target
        });
        assert_near(&first, &second);
    }
}
