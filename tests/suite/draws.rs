//! Random plants with the structure that real models have.

use lqr_pi::ndarray::{Array2, Axis, concatenate, s};
use lqr_pi::{LinearSystem, linalg};

use crate::common::*;

/// A plant with its weights, and the change of units that was applied to its states.
pub struct Drawn {
    pub a: Matrix,
    pub b: Matrix,
    pub q: Matrix,
    pub r: Matrix,
    pub units: Matrix,
}

/// A continuous plant: dense, sparse, triangular, in blocks, a chain of lags, a rod or a companion form.
fn dynamics(random: &mut Random, n: usize) -> Matrix {
    let (kind, dense, mask) = (random.below(7), random.matrix(n, n), random.matrix(n, n));
    Array2::from_shape_fn((n, n), |(i, j)| match kind {
        0 => dense[(i, j)],
        1 => dense[(i, j)] * f64::from(mask[(i, j)] > 0.0),
        2 => dense[(i, j)] * f64::from(i <= j),
        3 => dense[(i, j)] * f64::from(i / 2 == j / 2),
        4 => f64::from(j == i + 1) - f64::from(i == j) * f64::from(mask[(0, 0)] > 0.0),
        5 => f64::from(i.abs_diff(j) == 1) - 2.0 * f64::from(i == j),
        _ => f64::from(j == i + 1) - f64::from(i == n - 1) * (1.0 + 3.0 * dense[(i, j)].abs()),
    })
}

/// With `sampled`, the plant is a discrete one: sampled at any rate, taken as it is, or behind a delay.
pub fn draw(random: &mut Random, sampled: bool, stable: bool) -> Drawn {
    let sizes = (1 + random.below(5), 1 + random.below(3) / 2);
    draw_sized(random, sizes, sampled, stable)
}

/// Of the sizes above those of [`draw`] that have kernels of their own, and the first that has none.
pub fn draw_larger(random: &mut Random, stable: bool) -> Drawn {
    let sizes = (6 + random.below(8), 1 + random.below(5));
    draw_sized(random, sizes, true, stable)
}

pub fn draw_sized(random: &mut Random, (n, m): (usize, usize), sampled: bool, stable: bool) -> Drawn {
    let (mut a, mut b) = (dynamics(random, n), random.matrix(n, m));
    if random.below(2) == 0 {
        b.slice_mut(s![..n - 1, ..1]).fill(0.0);
    }
    if stable {
        let growth = linalg::spectral_radius(&linalg::expm(&a).unwrap()).unwrap().ln();
        a -= &(eye(n) * (growth + 10_f64.powf(random.uniform(-3.0, 0.0))));
    }
    match random.below(4) {
        _ if !sampled => (),
        0 if !stable => a *= 10_f64.powf(random.uniform(-0.5, 0.5).max(random.uniform(-20.0, 4.0))),
        kind => {
            let dt =
                10_f64.powf(if kind == 1 { random.uniform(-8.0, -2.0) } else { random.uniform(-2.0, 0.5) });
            let system = LinearSystem::from_continuous(&a, &b, dt).unwrap();
            (a, b) = (system.a().clone(), system.b().clone());
            if kind == 2 && m == 1 && n < 4 {
                let top = concatenate![Axis(1), a, b, Array2::zeros((n, 1))];
                a = concatenate![Axis(0), top, eye(n + 2).slice(s![n + 1.., ..]), Array2::zeros((1, n + 2))];
                b = eye(n + 2).slice_move(s![.., n + 1..]);
            }
        }
    }
    let n = a.nrows();
    let q = match random.below(5) {
        0 => eye(n),
        1 => random.weight(n),
        2 => diag(&(0..n).map(|i| f64::from(i == 0)).collect::<Vec<_>>()),
        3 => congruent(&eye(1), &random.eighths(1, n)),
        _ => diag(&(0..n).map(|_| random.below(2) as f64).collect::<Vec<_>>()),
    };
    let r = eye(m) * [0.0, 1e-12, 1e-6, 1.0, 1.0, 1.0, 1e8][random.below(7)];
    let span = [0.0, 10.0, 45.0][random.below(3)];
    let mut powers = |count: usize| {
        (0..count).map(|_| 2_f64.powf((random.uniform(-1.0, 1.0) * span).round())).collect::<Vec<_>>()
    };
    let (states, inputs) = (powers(n), diag(&powers(m)));
    let back = diag(&states.iter().map(|x| x.recip()).collect::<Vec<_>>());
    let (a, b) = (diag(&states).dot(&a).dot(&back), diag(&states).dot(&b).dot(&inputs));
    Drawn { a, b, q: congruent(&q, &back), r: congruent(&r, &inputs), units: back }
}
