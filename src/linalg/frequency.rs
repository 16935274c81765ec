//! The frequency response of a stable discrete-time system: its peak, and where a function of it changes sign.
//!
//! No grid can find a narrow peak. The frequencies at which the response crosses a level are eigenvalues of a pencil
//! (Boyd, Balakrishnan and Kabamba, Mathematics of Control, Signals, and Systems 2, 1989). Their angles only say where
//! to look: each result comes from the response itself.

use std::f64::consts::PI;

use ndarray::{Array2, ArrayRef2, Axis, concatenate, s};
use num_complex::Complex64;

use super::bisect::last_true;
use super::dense::{largest, norm, power_of_two};
use super::scaling::{balance, similar};
use super::spectrum::{Balanced, block_schur, pencil_eigenvalues};
use super::symmetric::spectral_norm;
use crate::error::{Error, Result};

/// A peak is final once nothing lies this share above it.
const ABOVE: f64 = 1e-9;
/// The level rises quadratically, so this is only a guard.
const MAX_LEVELS: usize = 40;
const BLURRED: Error = Error::IllConditioned { problem: "the frequency response" };

/// G(z) = C (zI − A)⁻¹ B + D, in balanced units and in the Schur basis of A − shift · I.
pub(crate) struct Response {
    real: [Array2<f64>; 4],
    shift: f64,
    triangle: Array2<Complex64>,
    b: Array2<Complex64>,
    c: Array2<Complex64>,
}

impl Response {
    pub(crate) fn new(
        a: &ArrayRef2<f64>,
        b: &ArrayRef2<f64>,
        c: &ArrayRef2<f64>,
        d: &ArrayRef2<f64>,
    ) -> Result<Self> {
        let (n, Balanced { matrix, shift, .. }) = (a.nrows(), Balanced::shifted(a));
        // One more state stands for the inputs and outputs, which closes the paths that they end.
        let mut bordered = Array2::zeros((n + 1, n + 1));
        bordered.slice_mut(s![..n, ..n]).assign(&matrix);
        (0..n).for_each(|i| (bordered[(i, n)], bordered[(n, i)]) = (norm(b.row(i)), norm(c.column(i))));
        let mut scales = balance(&bordered);
        scales.truncate(n);
        let units = ndarray::aview1(&scales);
        let (b, c) = (&b.view() / &units.insert_axis(Axis(1)), &c.view() * &units);
        let even = power_of_two(norm(&b).sqrt()) / power_of_two(norm(&c).sqrt());
        let real = [similar(a, &scales), b / even, c * even, d.to_owned()];
        real.iter().all(|matrix| largest(matrix).is_finite()).then_some(()).ok_or(BLURRED)?;
        let (triangle, basis) = block_schur(&similar(&matrix, &scales))?;
        let (b, c) = (
            basis.t().mapv(|z| z.conj()).dot(&real[1].mapv(Complex64::from)),
            real[2].mapv(Complex64::from).dot(&basis),
        );
        Ok(Self { real, shift, triangle, b, c })
    }

    /// At z = e^(i · angle).
    pub(crate) fn at(&self, angle: f64) -> Array2<Complex64> {
        // z − 1 without cancellation.
        let z = Complex64::new(1.0 - self.shift - 2.0 * (angle / 2.0).sin().powi(2), angle.sin());
        let mut x = self.b.clone();
        for i in (0..x.nrows()).rev() {
            for j in 0..x.ncols() {
                let later: Complex64 = (i + 1..x.nrows()).map(|k| self.triangle[(i, k)] * x[(k, j)]).sum();
                x[(i, j)] = (x[(i, j)] + later).fdiv(z - self.triangle[(i, i)]);
            }
        }
        self.c.dot(&x) + self.real[3].mapv(Complex64::from)
    }

    /// The largest singular value.
    fn gain(&self, angle: f64) -> Result<f64> {
        let g = self.at(angle);
        let (re, im) = (g.mapv(|z| z.re), g.mapv(|z| z.im));
        let real = concatenate![Axis(0), concatenate![Axis(1), re, -&im], concatenate![Axis(1), im, re]];
        let size = power_of_two(largest(&real));
        Ok(size * spectral_norm(&(&real / size).t().dot(&(&real / size)))?.sqrt())
    }

    /// The angles of the poles and of `zeros`, with 0 and π, and then with one more between each two.
    fn places(&self, zeros: Vec<Complex64>) -> Vec<f64> {
        let poles = self.triangle.diag().mapv(|z| z + self.shift);
        let mut angles: Vec<f64> =
            zeros.iter().chain(&poles).map(|z| z.arg().abs()).chain([0.0, PI]).collect();
        angles.sort_by(f64::total_cmp);
        angles.dedup();
        angles.windows(2).flat_map(|pair| [pair[0], pair[0].midpoint(pair[1])]).chain([PI]).collect()
    }

    /// The z at which zx = Ax + Bu, y = z · `mirrored` · [x; y; u] and 0 = `sum` · [x; y; u] have a solution.
    fn zeros(&self, mirrored: Array2<f64>, sum: Array2<f64>) -> Option<Vec<Complex64>> {
        let [a, b, ..] = &self.real;
        let (n, size) = (a.nrows(), sum.ncols());
        let (mut left, mut right) = (Array2::eye(size), Array2::zeros((size, size)));
        left.slice_mut(s![..n, ..]).assign(&concatenate![Axis(1), *a, Array2::zeros((n, n)), *b]);
        left.slice_mut(s![2 * n.., ..]).assign(&sum);
        right.slice_mut(s![..n, ..n]).diag_mut().fill(1.0);
        right.slice_mut(s![n..2 * n, ..]).assign(&mirrored);
        pencil_eigenvalues(&left, &right, 1.0, 2 * n)
    }

    /// The H∞ norm and its angle, by the iteration of Bruinsma and Steinbuch (Systems & Control Letters 14, 1990).
    pub(crate) fn peak(&self) -> Result<(f64, f64)> {
        let [a, b, c, d] = &self.real;
        // Enough points that a response which is zero at all of them is zero everywhere.
        let spread =
            (0..=a.nrows()).map(|k| Complex64::cis(PI * (k as f64 + 0.5) / (a.nrows() as f64 + 1.0)));
        let (mut best, mut places) = ((0.0, 0.0), self.places(spread.collect()));
        for _ in 0..MAX_LEVELS {
            let level = best.0 * (1.0 + ABOVE);
            for angle in places {
                best = Some((self.gain(angle)?, angle)).filter(|found| found.0 > best.0).unwrap_or(best);
            }
            if best.0 <= level {
                return Ok(best);
            }
            let level = best.0 * (1.0 + ABOVE);
            let (b, c, d) = (b, c / level, d / level);
            let mirrored = concatenate![Axis(1), c.t().dot(&c), a.t(), c.t().dot(&d)];
            let sum =
                concatenate![Axis(1), d.t().dot(&c), b.t(), d.t().dot(&d) - Array2::<f64>::eye(d.ncols())];
            places = self.places(self.zeros(mirrored, sum).ok_or(BLURRED)?);
        }
        Err(BLURRED)
    }

    /// For one input and one output: the angles in (0, π) at which G(z) + `sign` · G(1/z) passes `level`. That is twice
    /// the real part for a sign of 1, and twice the imaginary part for −1.
    pub(crate) fn crossings(&self, sign: f64, level: f64) -> Vec<f64> {
        let [a, b, c, d] = &self.real;
        let (mirrored, direct) = (concatenate![Axis(1), a * 0.0, *a, *b], d * (1.0 + sign) - level);
        // The pencil is singular only where the function is constant, and so passes nothing.
        let places = self
            .places(self.zeros(mirrored, concatenate![Axis(1), *c, c * sign, direct]).unwrap_or_default());
        let is_above = |angle: f64| {
            let g = self.at(angle)[(0, 0)];
            2.0 * if sign > 0.0 { g.re } else { g.im } > level
        };
        // The imaginary part is zero at both ends, where its sign is rounding.
        let inner = if sign > 0.0 { &places[..] } else { &places[1..places.len() - 1] };
        let sides: Vec<bool> = inner.iter().map(|&angle| is_above(angle)).collect();
        let changes = (1..inner.len()).filter(|&k| sides[k] != sides[k - 1] && inner[k] > inner[k - 1]);
        changes.map(|k| last_true(inner[k - 1], inner[k], |angle| is_above(angle) == sides[k - 1])).collect()
    }
}
