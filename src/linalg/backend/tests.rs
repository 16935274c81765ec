//! Each kernel against the plain computation, on every path and across the sizes where paths change.

use approx::assert_abs_diff_eq;
use ndarray::{Array1, Array2, s};

use super::expansion::{bands::Bands, exact_product::magnitudes};
use super::factor::cholesky::Factor;
use super::factor::pivoted_cholesky::Pivoted;
use super::factor::triangular::{Substitute, Triangle};
use super::matrix::transpose::{Mirror, Symmetrize, Transpose};
use super::product::operands::{Left, Product, Update};
use super::product::strips::{Direct, Packed};
use super::product::{BLAS_FROM, PACK_FROM};
use super::simd::lanes::{Kernel, Lanes, Portable, Quad, dispatch, portable};
use super::simd::registers::{Registers, WideKernel, dispatch_wide};
use super::{
    Cholesky, DoubleDouble, Job, LARGEST_FIXED, Lu, Matrix, MatrixIn, Pool, Pooled, Storage, in_best_storage,
};
use crate::linalg::rows::fourth_moments::{self, AcrossFeatures, AlongSamples};
use crate::linalg::rows::{Columns, FourthMoments, SignalBlock, Vector};

/// Small integers, so that every order of summation gives exactly the same result.
fn integers(rows: usize, columns: usize, seed: usize) -> Array2<f64> {
    Array2::from_shape_fn((rows, columns), |(i, j)| {
        ((i * 131 + j * 71 + i * j * 7 + seed * 29) % 23) as f64 - 11.0
    })
}

/// A regular matrix whose large entries lie off the diagonal.
fn needs_pivoting(size: usize) -> Array2<f64> {
    integers(size, size, 8)
        + Array2::from_shape_fn((size, size), |(i, j)| f64::from((i + 1) % size == j) * 2000.0)
}

fn plain_product(a: &Array2<f64>, b: &Array2<f64>) -> Array2<f64> {
    let mut product = Array2::zeros((a.nrows(), b.ncols()));
    for (mut target, weights) in product.rows_mut().into_iter().zip(a.rows()) {
        weights.iter().zip(b.rows()).for_each(|(&weight, row)| target.scaled_add(weight, &row));
    }
    product
}

/// Equal in the padding too, which must stay zero.
fn assert_same(found: &Matrix, expected: &Array2<f64>) {
    assert!(found.entries() == Matrix::from_array(expected).entries(), "shape {:?}", expected.dim());
}

/// Against integer arithmetic.
fn assert_exact_product<S: Storage>(found: &DoubleDouble<S>, a: &Array2<f64>, b: &Array2<f64>) {
    for (i, j) in ndarray::indices((a.nrows(), b.ncols())) {
        let exact: i128 = (0..a.ncols()).map(|k| a[(i, k)] as i128 * b[(k, j)] as i128).sum();
        assert_eq!(found.high()[(i, j)] as i128 + found.low()[(i, j)] as i128, exact);
    }
}

/// Registers of two vectors in portable code, so that the tiling of AVX-512 is tested on any processor.
#[derive(Clone, Copy)]
struct Pairs;

impl Registers for Pairs {
    type Register = [Quad; 2];
    type Lanes = Portable;

    fn lanes(self) -> Portable {
        Portable
    }
    fn splat(self, x: f64) -> [Quad; 2] {
        [Quad::splat(x); 2]
    }
    fn add_product(self, sum: [Quad; 2], x: [Quad; 2], y: [Quad; 2]) -> [Quad; 2] {
        [0, 1].map(|i| Portable.mul_add(x[i], y[i], sum[i]))
    }
    fn fused_wide(self, a: [Quad; 2], b: [Quad; 2], c: [Quad; 2]) -> [Quad; 2] {
        [0, 1].map(|i| Portable.fused(a[i], b[i], c[i]))
    }
    fn add_wide(self, a: [Quad; 2], b: [Quad; 2]) -> [Quad; 2] {
        [0, 1].map(|i| Portable.add(a[i], b[i]))
    }
    fn sub_wide(self, a: [Quad; 2], b: [Quad; 2]) -> [Quad; 2] {
        [0, 1].map(|i| Portable.sub(a[i], b[i]))
    }
    fn mul_wide(self, a: [Quad; 2], b: [Quad; 2]) -> [Quad; 2] {
        [0, 1].map(|i| Portable.mul(a[i], b[i]))
    }
    fn fold(self, [low, high]: [Quad; 2]) -> Quad {
        Portable.add(low, high)
    }
}

const PRODUCT_PATHS: [fn(Product<'_>); 12] = [
    |product| product.in_bands(2),
    |product| product.in_bands(7),
    |mut product| Direct(&mut product).run_wide(Pairs),
    |mut product| Packed(&mut product).run_wide(Pairs),
    |product| product.compute(),
    |product| product.blas(),
    |mut product| dispatch(Direct(&mut product)),
    |mut product| portable(Direct(&mut product)),
    |mut product| dispatch_wide(Direct(&mut product)),
    |mut product| dispatch(Packed(&mut product)),
    |mut product| portable(Packed(&mut product)),
    |mut product| dispatch_wide(Packed(&mut product)),
];

#[test]
fn every_product_path_is_exact_on_integers() {
    let shapes = (1..=57).map(|size| (size, 58 - size, size)).chain([
        (5, PACK_FROM - 1, 29),
        (30, PACK_FROM, 21),
        (9, 451, 14),
        (7, PACK_FROM, 12),
        (10, 193, 2),
    ]);
    for (rows, depth, columns) in shapes {
        let (a, b, start) =
            (integers(rows, depth, 1), integers(depth, columns, 2), integers(rows, columns, 3));
        let (left, flipped, right) =
            (Matrix::from_array(&a), Matrix::from_array(&a.t()), Matrix::from_array(&b));
        let product = plain_product(&a, &b);
        for (update, expected) in [
            (Update::Set, product.clone()),
            (Update::Add, &start + &product),
            (Update::Subtract, &start - &product),
        ] {
            for path in PRODUCT_PATHS {
                for left in [Left::from(&left), flipped.t()] {
                    let mut target = Matrix::from_array(&start);
                    path(Product::new(left, &right, &mut target, update, false));
                    assert_same(&target, &expected);
                }
            }
        }
    }
}

#[test]
fn every_product_path_covers_an_upper_triangle() {
    for size in (1..=57).chain([141]) {
        let a = integers(size, size, 4);
        let (factor, expected) = (Matrix::from_array(&a), plain_product(&a.t().to_owned(), &a));
        for path in PRODUCT_PATHS {
            let mut sum = Matrix::zeros(size, size);
            path(Product::new(factor.t(), &factor, &mut sum, Update::Add, true));
            sum.mirror_upper();
            assert_same(&sum, &expected);
        }
    }
}

#[test]
fn symmetric_products_fill_both_triangles() {
    for size in [1, 3, 4, 5, 12, 13, 50, PACK_FROM + 1, BLAS_FROM + 2] {
        let a = integers(size, size, 4);
        let (factor, mut sum) = (Matrix::from_array(&a), Matrix::identity(size));
        sum.add_symmetric_product(factor.t(), &factor);
        assert_same(&sum, &(plain_product(&a.t().to_owned(), &a) + Array2::<f64>::eye(size)));
    }
}

#[test]
fn transposes_and_mirrors_move_every_entry() {
    for size in 1..14 {
        let (a, square) = (integers(size, 14 - size, 5), integers(size, size, 6));
        let (mut flipped, matrix) = (Matrix::zeros(14 - size, size), Matrix::from_array(&a));
        portable(Transpose(&matrix, &mut flipped));
        assert_same(&flipped, &a.t().to_owned());
        assert_same(&matrix.transposed(), &a.t().to_owned());
        let (mut first, mut second) = (Matrix::from_array(&square), Matrix::from_array(&square));
        first.mirror_upper();
        portable(Mirror(&mut second));
        let expected = Array2::from_shape_fn((size, size), |(i, j)| square[(i.min(j), i.max(j))]);
        assert_same(&first, &expected);
        assert_same(&second, &expected);
        let (mut first, mut second) = (Matrix::from_array(&square), Matrix::from_array(&square));
        first.symmetrize();
        portable(Symmetrize(&mut second));
        assert_same(&first, &((&square + &square.t()) / 2.0));
        assert_same(&second, &((&square + &square.t()) / 2.0));
    }
}

#[test]
fn exact_products_match_integer_arithmetic() {
    for (rows, depth, columns) in [(1, 1, 1), (3, 5, 2), (9, 40, 6), (70, 7, 9)] {
        // Products of 45-bit integers need 90 bits.
        let large = |seed| integers(70, 40, seed) * 3_000_000_000_017.0 + integers(70, 40, seed + 1);
        let (a, b) = (large(7).slice_move(s![..rows, ..depth]), large(9).slice_move(s![..depth, ..columns]));
        let (left, right) = (Matrix::from_array(&a), Matrix::from_array(&b));
        assert_exact_product(&DoubleDouble::product(&left, &right), &a, &b);
        let paths: [fn(Bands<'_>); 3] =
            [|bands| portable(bands), |bands| dispatch(bands), |bands| bands.run_wide(Pairs)];
        for path in paths {
            let mut found = DoubleDouble::from(magnitudes((&left).into(), &right, false));
            Bands::with((&left).into(), &right, &mut found, false, path);
            assert_exact_product(&found, &a, &b);
        }
    }
}

#[test]
fn lu_recovers_a_known_solution() {
    for size in [1, 2, 4, 5, 9, 31, 47, 48, 49, 65, 150] {
        let (a, x) = (needs_pivoting(size), integers(size, 7, 9));
        let found = Lu::new(Matrix::from_array(&a))
            .expect("regular")
            .solve(&Matrix::from_array(&plain_product(&a, &x)));
        assert_abs_diff_eq!(found.to_array(), x, epsilon = 1e-13);
        assert!(Lu::new(Matrix::zeros(size, size)).is_none());
    }
}

#[test]
fn every_path_of_substitution_is_exact_on_integers() {
    let paths: [fn(Substitute<'_>); 4] = [
        |system| system.run_wide(Pairs),
        |system| portable(system),
        |system| dispatch(system),
        |system| dispatch_wide(system),
    ];
    for (size, columns) in (1..=37).map(|size| (size, 38 - size)).chain([(PACK_FROM - 1, 70)]) {
        // What lies in the other triangle must not be read. With powers of two on the diagonal, every step is exact.
        let (mut stored, x) = (integers(size, size, 3), integers(size, columns, 4));
        stored.diag_mut().assign(&Array1::from_shape_fn(size, |i| f64::from(1 << (i % 3))));
        let (factors, flipped) = (Matrix::from_array(&stored), Matrix::from_array(&stored.t()));
        for triangle in [Triangle::Lower, Triangle::UnitLower, Triangle::ReciprocalUpper] {
            let meant = Array2::from_shape_fn(stored.dim(), |(i, j)| match triangle {
                Triangle::UnitLower if i == j => 1.0,
                Triangle::ReciprocalUpper if i == j => stored[(i, i)].recip(),
                Triangle::ReciprocalUpper => stored[(i, j)] * f64::from(i < j),
                _ => stored[(i, j)] * f64::from(i >= j),
            });
            for (path, factors) in
                paths.iter().flat_map(|path| [(path, (&factors).into()), (path, flipped.t())])
            {
                let mut right = Matrix::from_array(&plain_product(&meant, &x));
                path(Substitute { factors, triangle, width: right.width(), right: right.quads_mut() });
                assert_same(&right, &x);
            }
        }
    }
}

#[test]
fn every_fourth_moment_path_sums_the_same_products() {
    let (pack_from, blas_from) = (fourth_moments::PACK_FROM, fourth_moments::BLAS_FROM);
    for (left, count, samples) in [
        (1, 2, 1),
        (6, 8, 17),
        (21, 30, 256),
        (pack_from - 1, 70, 35),
        (pack_from, 101, 300),
        (blas_from, 1100, 5),
    ] {
        let table = integers(samples, 19, 10);
        let mut signals = SignalBlock::new(19, 512);
        signals.start(samples);
        signals.load(0, &table, &Array1::zeros(19));
        let pairs: Vec<_> = (0..count).map(|b| (b % 19, b % 17)).collect();
        let plain =
            Array2::from_shape_fn((samples, count), |(k, b)| table[(k, pairs[b].0)] * table[(k, pairs[b].1)]);
        let expected = plain_product(&plain.t().to_owned(), &plain);
        let (order, starts) = (0..left).map(|a| (left - 1 - a, a * 2 / 3)).unzip();
        let (staircase, signals, mut features) =
            (&FourthMoments { pairs, order, starts }, &signals, SignalBlock::default());
        features.fill_products(signals, &staircase.pairs);
        let features = &features;
        type Path<'a> = &'a dyn Fn(&mut Array2<f64>);
        let paths: [Path<'_>; 10] = [
            &|sums| AlongSamples { staircase, features, sums }.run_wide(Pairs),
            &|sums| AcrossFeatures { staircase, signals, sums }.run_wide(Pairs),
            &|sums| staircase.accumulate(signals, &mut SignalBlock::default(), sums),
            &|sums| staircase.blas(features, sums),
            &|sums| dispatch(AlongSamples { staircase, features, sums }),
            &|sums| dispatch_wide(AlongSamples { staircase, features, sums }),
            &|sums| portable(AlongSamples { staircase, features, sums }),
            &|sums| dispatch(AcrossFeatures { staircase, signals, sums }),
            &|sums| dispatch_wide(AcrossFeatures { staircase, signals, sums }),
            &|sums| portable(AcrossFeatures { staircase, signals, sums }),
        ];
        for path in paths {
            let mut sums = Array2::ones((left, count));
            path(&mut sums);
            for (a, (&feature, &start)) in staircase.order.iter().zip(&staircase.starts).enumerate() {
                assert_eq!(sums.slice(s![a, start..]), &expected.slice(s![feature, start..]) + 1.0);
            }
        }
    }
}

#[test]
fn cholesky_recovers_a_planted_factor_and_multiplies_by_it() {
    for size in [1, 3, 4, 5, 16, 17, 37, PACK_FROM - 1, PACK_FROM, 231] {
        // With powers of two on the diagonal, every step is exact.
        let entries = integers(size, size, 13);
        let root = Array2::from_shape_fn((size, size), |(i, j)| {
            if i == j { f64::from(1 << (i % 3)) } else { entries[(i, j)] * f64::from(i < j) }
        });
        let (mut square, right) =
            (Matrix::from_array(&plain_product(&root.t().to_owned(), &root)), integers(size, 29, 14));
        // Only the upper triangles are read, so the two parts need not be symmetric.
        let (part, mut rest) = (Matrix::from_array(&entries), square.clone());
        rest -= &part;
        let of_sums = [Cholesky::of_sum(&part, &rest), portable(Factor(&part, Some(&rest)))];
        for found in [Cholesky::new(&square), portable(Factor(&square, None))].into_iter().chain(of_sums) {
            let found = found.expect("definite");
            assert_same(&found.0, &root);
            assert_same(&found.times(&Matrix::from_array(&right)), &plain_product(&root, &right));
            let image = Matrix::from_array(&plain_product(&root.t().to_owned(), &right));
            assert_same(&found.solve_transposed(image), &right);
        }
        let factor = Matrix::from_array(&root);
        for path in PRODUCT_PATHS {
            let (left, mut target) =
                (Left { triangle_row: Some(0), ..Left::from(&factor) }, Matrix::zeros(size, 29));
            path(Product::new(left, &Matrix::from_array(&right), &mut target, Update::Set, false));
            assert_same(&target, &plain_product(&root, &right));
        }
        // The last pivot becomes zero, then negative.
        for _ in 0..2 {
            square[(size - 1, size - 1)] -= root[(size - 1, size - 1)].powi(2);
            assert!(Cholesky::new(&square).is_none());
        }
    }
}

#[test]
fn cholesky_is_backward_stable_where_one_row_nearly_repeats_another() {
    for (size, first) in [(4, 0), (9, 4), (9, 5), (50, 21)] {
        let mut rows = integers(size + 5, size, 21).mapv(f64::sin)
            + Array2::from_shape_fn((size + 5, size), |(i, j)| f64::from(i == j));
        let nearly = &rows.column(first) * 0.7 + &rows.column(first + 1) * 1e-6;
        rows.column_mut(first + 1).assign(&nearly);
        let square = plain_product(&rows.t().to_owned(), &rows);
        let root = Cholesky::new(&Matrix::from_array(&square)).expect("definite").into_matrix().to_array();
        let rounding = 8.0 * f64::EPSILON * size as f64;
        assert_abs_diff_eq!(plain_product(&root.t().to_owned(), &root), square, epsilon = rounding);
    }
}

#[test]
fn a_pivoted_cholesky_factor_finds_a_planted_rank_and_sheds_its_small_rows() {
    for (size, rank) in [(2, 1), (9, 4), (13, 5), (50, 11)] {
        // The rows shrink, and their largest entries come last, so pivoting is needed.
        let mut rows = integers(rank, size, 17) / 50.0;
        for (i, mut row) in rows.rows_mut().into_iter().enumerate() {
            row[size - 1 - i] = 1.0;
            row *= 0.1_f64.powi(i as i32 / 2);
        }
        let square = plain_product(&rows.t().to_owned(), &rows);
        let matrix = &Matrix::from_array(&square);
        let lost = |root: &Matrix| (&square - &root.t().times(root).to_array()).diag().abs().sum();
        let kernel = Pivoted { matrix, most: size, allowance: 1e-14 };
        for found in [matrix.pivoted_cholesky(size, 1e-14), portable(kernel)] {
            let found = found.expect("low rank");
            assert_eq!(found.rows(), rank.next_multiple_of(4).min(size));
            assert_abs_diff_eq!(found.t().times(&found).to_array(), square, epsilon = 1e-14);
            let kept = found.clone().without_small_rows(1e-2).expect("the first rows are large");
            assert!(kept.rows() <= 4 && lost(&kept) <= 1e-2);
            assert!(found.without_small_rows(2.0 * square.diag().sum()).is_none());
        }
        assert!(rank == 1 || matrix.pivoted_cholesky(rank - 1, 1e-14).is_none());
    }
}

#[test]
fn columns_multiply_a_vector_in_parts() {
    for rows in 1..10 {
        let (a, x) = (integers(rows, 7, 11), integers(7, 1, 12));
        let mut product = Vector::zeros(rows);
        Columns::new(&a.columns().into_iter().collect::<Vec<_>>())
            .times([x.slice(s![..2, 0]), x.slice(s![2.., 0])], &mut product);
        assert_eq!(product.entries(), plain_product(&a, &x).column(0).to_vec());
    }
}

/// Every operation that has a case of its own for a fixed size, on a matrix of these rows and columns.
#[derive(Clone, Copy)]
struct EveryOperation(usize, usize);

impl Job for EveryOperation {
    type Output = ();

    fn size(&self) -> usize {
        self.0.max(self.1)
    }

    fn run<S: Storage>(&self) {
        let Self(rows, columns) = *self;
        let load = |array: &Array2<f64>| MatrixIn::<S>::from_array(array);
        let check = |found: MatrixIn<S>, expected: &Array2<f64>| assert_same(&found.stored(), expected);
        let (a, x) = (integers(rows, columns, 15), integers(columns, rows, 16));
        let (flipped, product) = (a.t().to_owned(), plain_product(&a, &x));
        check(load(&a).transposed(), &flipped);
        check(load(&a).times(&load(&x)), &product);
        check(load(&flipped).t().times(&load(&x)), &product);
        let mut sum = MatrixIn::<S>::identity(rows);
        sum.add_symmetric_product(&load(&a), &load(&flipped));
        sum.subtract_product(&load(&a), &load(&x));
        check(sum, &(Array2::<f64>::eye(rows) + plain_product(&a, &flipped) - &product));
        assert_eq!(load(&a).norm_squared(), a.pow2().sum());
        for factor in [-1010, -520, 0, 520, 1000].map(|exponent| 2_f64.powi(exponent)) {
            assert_abs_diff_eq!(load(&(&a * factor)).norm() / factor, a.pow2().sum().sqrt(), epsilon = 1e-13);
        }
        check(load(&flipped.reversed_axes()), &a);
        assert_eq!(load(&a).to_array(), a);
        let (by_row, by_column) = (integers(rows, rows, 18), integers(columns, columns, 19).abs());
        let (mut scaled, weights, mut most) =
            (load(&a), load(&by_row).diagonal(), load(&by_column).diagonal());
        scaled.scale_both(&weights, &most);
        check(
            scaled,
            &Array2::from_shape_fn(a.dim(), |(i, j)| a[(i, j)] * by_row[(i, i)] * by_column[(j, j)]),
        );
        let positive = by_column.diag().into_iter().copied().filter(|&x| x > 0.0);
        assert_eq!(most.least_positive(), positive.clone().fold(f64::INFINITY, f64::min));
        assert_eq!(most.largest(), positive.fold(0.0, f64::max));
        most.raise_to_products(&weights.map(f64::abs), &load(&a));
        for j in 0..columns {
            let products = (0..rows).map(|i| (by_row[(i, i)] * a[(i, j)]).abs());
            assert_eq!(most.entries()[j], products.fold(by_column[(j, j)], f64::max));
        }
        let mut even = load(&by_row);
        even.symmetrize();
        check(even, &((&by_row + &by_row.t()) / 2.0));

        // Products of 45-bit integers need 90 bits.
        let (large, other) = (&a * 3_000_000_000_017.0 + 1.0, &x * 3_000_000_000_019.0 - 1.0);
        assert_exact_product(&DoubleDouble::product(&load(&large), &load(&other)), &large, &other);
        let flipped = load(&large).transposed();
        assert_exact_product(&DoubleDouble::product(flipped.t(), &load(&other)), &large, &other);

        let dominant = integers(rows, rows, 8) + Array2::<f64>::eye(rows) * 500.0;
        let mut zero_diagonal = needs_pivoting(rows);
        zero_diagonal.diag_mut().fill(f64::from(rows == 1));
        for square in [dominant, zero_diagonal] {
            let found = Lu::new(load(&square)).expect("regular").solve(&load(&plain_product(&square, &a)));
            assert_abs_diff_eq!(found.to_array(), a, epsilon = 1e-13);
        }
        assert!(Lu::new(MatrixIn::<S>::zeros(rows, rows)).is_none());
    }
}

/// A fixed size on registers of one vector, or of two in portable code, whatever the processor has.
struct OnRegisters<const SIDE: usize, const PAIRS: bool>;

impl<const SIDE: usize, const PAIRS: bool> Storage for OnRegisters<SIDE, PAIRS> {
    const SIDE: usize = SIDE;

    type Memory = Pooled;

    fn dispatch<K: Kernel>(kernel: K) -> K::Output {
        dispatch(kernel)
    }
    fn dispatch_wide<K: WideKernel>(kernel: K) {
        if PAIRS { kernel.run_wide(Pairs) } else { dispatch(kernel) }
    }
}

#[test]
fn fixed_sizes_are_right_on_registers_of_either_width() {
    fn check<const SIDE: usize>() {
        for (rows, columns) in ndarray::indices((SIDE, SIDE)) {
            let job = EveryOperation(rows + 1, columns + 1);
            job.run::<OnRegisters<SIDE, false>>();
            job.run::<OnRegisters<SIDE, true>>();
        }
    }
    check::<6>();
    check::<8>();
    check::<LARGEST_FIXED>();
}

#[test]
fn every_storage_agrees_with_the_plain_operations() {
    for (rows, columns) in ndarray::indices((LARGEST_FIXED + 1, LARGEST_FIXED + 1)) {
        let job = EveryOperation(rows + 1, columns + 1);
        job.run::<Pooled>();
        in_best_storage(&job);
    }
}

#[test]
fn buffers_may_end_on_another_thread_than_their_own() {
    let expected = integers(9, 5, 1);
    let made =
        std::thread::scope(|scope| scope.spawn(|| Matrix::from_array(&expected)).join().expect("no panic"));
    let mut pool = Pool::reserved(2, 4).clone();
    // The pool's own buffers are too small for these, and it has no room to keep them.
    let copies = pool.lend(|| [made.clone(), made.transposed().transposed(), made.clone()]);
    std::thread::scope(|scope| {
        scope.spawn(|| {
            pool.lend(|| drop(made));
            copies.into_iter().for_each(|copy| assert_same(&copy, &expected));
        });
    });
}

/// Real-time programs often set these modes. The cost between the two halves is below every `f64`, and then grows back.
#[cfg(target_arch = "x86_64")]
#[test]
fn a_cost_that_underflows_grows_back_where_subnormal_numbers_are_flushed() {
    use crate::{Cost, LinearSystem, time_varying_lqr};

    /// The usual masks of MXCSR, with flush-to-zero and denormals-are-zero.
    const FLUSHING: u32 = 0x1f80 | 0x8040;
    let (one, zero) = (Array2::eye(1), Array2::zeros((1, 1)));
    let stage = |a: f64| {
        (LinearSystem::new(&(&one * a), &zero).expect("finite"), Cost::new(&zero, &one).expect("valid"))
    };
    let stages: Vec<_> = (0..600).map(|k| stage(if k < 300 { 8.1 } else { 0.125 })).collect();
    let solve = move || {
        // SAFETY: it reads four bytes of a constant. The mode ends with this thread, which only does arithmetic under it.
        unsafe { std::arch::asm!("ldmxcsr [{}]", in(reg) &FLUSHING, options(nostack, readonly)) };
        time_varying_lqr(&stages, &(one / 3.0))
    };
    let plan = std::thread::spawn(solve).join().expect("no panic").expect("solvable");
    assert_abs_diff_eq!(plan.values()[0][(0, 0)], (8.1_f64 / 8.0).powi(600) / 3.0, epsilon = 1e-10);
}
