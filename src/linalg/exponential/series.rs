//! The first attempt at sampling: Taylor series in twice the working precision, with a bound on each entry's error.
//!
//! The same series of the magnitudes bounds every term, whatever the units (Moler and Van Loan, SIAM Review 45, 2003). It
//! says when `f64` will do for the terms that are left, when to stop, and whether the sum has cancelled too far.

use ndarray::{Array2, ArrayRef2};

use crate::linalg::RiccatiSolution;
use crate::linalg::accuracy::SMALLEST;
use crate::linalg::backend::{DoubleDouble, Matrix};
use crate::linalg::riccati::equation::Data;
use crate::linalg::riccati::unrounded::Rounding;
use crate::linalg::solve_dare_with_report;
use crate::linalg::structure::Time;

/// The relative error of a result that is then rounded.
const FOR_ROUNDING: f64 = f64::EPSILON / 2.0;
/// That of a model for a Riccati equation, which magnifies it by the steps that the loop takes to settle.
const FOR_RICCATI: f64 = 1e-21;
/// The sum of the magnitudes may be this many times as large as the sum.
const CANCELLATION: f64 = 32.0;
/// The series is summed over a step in which no state turns or decays by more than about so many radians.
const LONGEST_STEP: f64 = 1.0;
/// A plant that needs more squarings than this is left to rising precision, and so is one that needs more terms than
/// these and one for each state.
const MAX_SQUARINGS: i32 = 16;
const SPARE_TERMS: usize = 60;

/// A sum, and the same sum of magnitudes.
struct Bounded {
    sum: DoubleDouble,
    magnitude: Matrix,
}

/// L(X) = MX, or MX + (MX)ᵀ for a quadratic form.
struct Generator {
    matrix: Matrix,
    is_symmetric: bool,
}

impl Generator {
    fn apply(&self, matrix: &Matrix, term: &Matrix, factor: f64) -> Matrix {
        let mut next = matrix.times(term);
        if self.is_symmetric {
            next += &next.transposed();
        }
        next.scale(factor);
        next
    }

    /// Σ Lᵏ(X) stepᵏ⁺¹ / (k + 1)! for the `first` X, each entry within about `tolerance` of its magnitude.
    fn integral(&self, first: &Matrix, step: f64, tolerance: f64) -> Option<Bounded> {
        let magnitudes = self.matrix.abs();
        let mut term = DoubleDouble::from(first.clone());
        term.scale(step, 1.0);
        let mut size = term.high().abs();
        let (mut sum, mut magnitude) = (term.clone(), size.clone());
        let (mut tail, mut is_precise) = (Matrix::zeros(first.rows(), first.columns()), true);
        for k in 2..first.rows() + SPARE_TERMS {
            let order = k as f64;
            size = self.apply(&magnitudes, &size, step / order);
            if size.is_within(tolerance / 2.0, &magnitude) {
                sum.add_matrix(1.0, &tail);
                return Some(Bounded { sum, magnitude }).filter(|found| found.magnitude.is_finite());
            }
            is_precise = is_precise && !size.is_within(tolerance / (2.0 * f64::EPSILON), &magnitude);
            magnitude += &size;
            if is_precise {
                term = term.left_times(&self.matrix);
                if self.is_symmetric {
                    term.add(1.0, &term.transposed());
                }
                term.scale(step, order);
                sum.add(1.0, &term);
            } else {
                term.0[0] = self.apply(&self.matrix, term.high(), step / order);
                tail += term.high();
            }
        }
        None
    }
}

/// The halvings of `dt` that bring the step within [`LONGEST_STEP`]. Units change neither a diagonal nor a cycle of two.
fn halvings(a: &ArrayRef2<f64>, dt: f64) -> Option<i32> {
    let cycles =
        |i: usize| a.row(i).iter().zip(a.column(i)).map(|(x, y)| (x * dt * (y * dt)).abs()).sum::<f64>();
    let speed = (0..a.nrows()).map(cycles).fold(0.0, f64::max).sqrt() / LONGEST_STEP;
    let count = if speed > 1.0 { speed.log2().ceil() } else { 0.0 };
    (count <= f64::from(MAX_SQUARINGS)).then_some(count as i32)
}

/// Whether the `error` is within `tolerance` of the `result`, for the states' block and for each input of `b` that acts.
fn is_accurate(error: &Matrix, result: &Matrix, b: &ArrayRef2<f64>, tolerance: f64) -> bool {
    let n = result.rows();
    // The exponential could make an underflow grow back, so the floor rises with it.
    let least = SMALLEST * result.block(0..n, 0..n).norm().max(1.0);
    let holds = |columns: std::ops::Range<usize>| {
        let [error, size] = [error, result].map(|matrix| matrix.block(0..n, columns.clone()).norm());
        error <= tolerance * size && size.is_finite() && size >= least
    };
    holds(0..n) && (n..result.columns()).all(|j| b.column(j - n).iter().all(|&x| x == 0.0) || holds(j..j + 1))
}

/// The sampled [A B], within a relative `tolerance`.
fn exponential(a: &ArrayRef2<f64>, b: &ArrayRef2<f64>, dt: f64, tolerance: f64) -> Option<DoubleDouble> {
    let (n, m) = b.dim();
    let squarings = halvings(a, dt)?;
    let step = Some(dt * 0.5_f64.powi(squarings)).filter(|step| step.is_normal())?;
    let joint = Matrix::from_fn(n, n + m, |i, j| if j < n { a[(i, j)] } else { b[(i, j - n)] });
    // Squarings multiply the error, so they start from all the digits that there are.
    let of_series = if squarings == 0 { tolerance / CANCELLATION } else { 16.0 * f64::EPSILON.powi(2) };
    let generator = Generator { matrix: Matrix::from_array(a), is_symmetric: false };
    let Bounded { mut sum, magnitude: mut error } = generator.integral(&joint, step, of_series)?;
    let identity = Matrix::from_fn(n, n + m, |i, j| f64::from(i == j));
    sum.add_matrix(1.0, &identity);
    error += &identity;
    error.scale(of_series);
    // [A B] becomes A · [A B] + [0 B].
    let inputs_only =
        |matrix: &Matrix| Matrix::from_fn(n, n + m, |i, j| if j < n { 0.0 } else { matrix[(i, j)] });
    for _ in 0..squarings {
        let [high, low] = sum.0.each_ref().map(|part| part.block(0..n, 0..n));
        let mut later_error = inputs_only(&error);
        later_error.add_product(&high.abs(), &error);
        later_error.add_product(&error.block(0..n, 0..n), &sum.high().abs());
        let mut later = DoubleDouble::product_of_parts([&high, &low], sum.0.each_ref());
        sum.0.iter().for_each(|part| later.add_matrix(1.0, &inputs_only(part)));
        (sum, error) = (later, later_error);
    }
    is_accurate(&error, sum.high(), b, tolerance).then_some(sum)
}

/// Writes the sampled A and B and returns true, or leaves them as they were. It does not allocate.
pub(crate) fn sample_into(
    a: &ArrayRef2<f64>,
    b: &ArrayRef2<f64>,
    dt: f64,
    [to_a, to_b]: [&mut Array2<f64>; 2],
) -> bool {
    let Some(sampled) = exponential(a, b, dt, FOR_ROUNDING) else { return false };
    let (n, sampled) = (a.nrows(), sampled.high());
    for (i, (mut of_a, mut of_b)) in to_a.rows_mut().into_iter().zip(to_b.rows_mut()).enumerate() {
        of_a.iter_mut().zip(sampled.row(i)).for_each(|(to, &from)| *to = from);
        of_b.iter_mut().zip(&sampled.row(i)[n..]).for_each(|(to, &from)| *to = from);
    }
    true
}

/// The regulator of ẋ = Ax + Bu for an input that is held for `dt`, with its closed loop. The `weight` is on [x; u].
pub(crate) fn sampled_regulator(
    a: &ArrayRef2<f64>,
    b: &ArrayRef2<f64>,
    weight: &ArrayRef2<f64>,
    dt: f64,
) -> Option<(RiccatiSolution, Array2<f64>)> {
    let (n, size) = (a.nrows(), weight.nrows());
    (halvings(a, dt)? <= 1).then_some(())?;
    let plant = exponential(a, b, dt, FOR_RICCATI)?;
    let transposed = |i: usize, j: usize| {
        if j >= n {
            0.0
        } else if i < n {
            a[(j, i)]
        } else {
            b[(j, i - n)]
        }
    };
    let generator = Generator { matrix: Matrix::from_fn(size, size, transposed), is_symmetric: true };
    let Bounded { sum: cost, magnitude } =
        generator.integral(&Matrix::from_array(weight), dt, FOR_RICCATI / CANCELLATION)?;
    (0..size).all(|i| magnitude[(i, i)] <= CANCELLATION * cost.high()[(i, i)]).then_some(())?;

    let blocks = |part: usize| {
        let (plant, cost) = (&plant.0[part], &cost.0[part]);
        [
            plant.block(0..n, 0..n),
            plant.block(0..n, n..size),
            cost.block(0..n, 0..n),
            cost.block(n..size, n..size),
            cost.block(n..size, 0..n),
        ]
    };
    let [a, b, q, r, cross] = blocks(0).map(|block| block.to_array());
    let rough = solve_dare_with_report(&a, &b, &q, &r, Some(&cross.t())).ok()?;
    let [a_low, b_low, q_low, r_low, cross_low] = blocks(1);
    let rounding = Rounding {
        plant: Some([a_low, b_low]),
        q: q_low,
        inputs: Some([r_low, cross_low]),
        uncertainty: FOR_RICCATI,
    };
    let solution = Data { a: &a, b: &b, q: &q, r: &r, cross: Some(&cross.t()) }.corrected(
        rounding,
        &rough,
        Time::Discrete,
    )?;
    let closed_loop = &a - b.dot(solution.gain());
    Some((solution, closed_loop))
}
