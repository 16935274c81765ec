//! The angles at which to look at a response: a mesh that follows its poles, and the eigenvalues of a pencil.
//!
//! Each makes up for the other. A mesh cannot tell two features apart that lie within one step. The frequencies at
//! which the response crosses a level are all eigenvalues of a pencil (Boyd, Balakrishnan and Kabamba, Mathematics of
//! Control, Signals, and Systems 2, 1989), but rounding scatters those of slow or repeated modes.

use std::f64::consts::PI;

use ndarray::{Array2, Axis, concatenate, s};
use num_complex::Complex64;

use super::Response;
use crate::linalg::arrays::sort_by;
use crate::linalg::spectrum::pencil_eigenvalues;

/// A step of the mesh is at most this fraction of the distance to the nearest pole, and turns the all-pass with the same
/// poles by about twice as many radians at most.
const STEP: f64 = 0.25;
/// An eigenvalue that is off the circle by this fraction of its distance from 1 is no crossing. If rounding has moved it so
/// far, its angle says no more than the mesh does.
const OFF_CIRCLE: f64 = 0.05;
/// The ratio of the scales on which a pencil is solved. Its eigenvalues keep their digits within the root of that.
const SCALES: f64 = 1e-4;

/// The angles from 0 to π, in steps over which any response with these `poles` is smooth.
///
/// A response changes no faster than its peak times the phase of the all-pass with its poles (Borwein and Erdélyi, *Sharp
/// extensions of Bernstein's inequality to rational spaces*). So the point next to a peak is within a few percent of it,
/// however narrow that is.
pub(super) fn mesh(poles: &[Complex64]) -> Vec<f64> {
    let next = |&angle: &f64| {
        let (z, mut nearest, mut turning) = (Complex64::cis(angle), 1.0_f64, 0.0);
        for pole in poles {
            let squared = (z - pole).norm_sqr();
            (nearest, turning) = (nearest.min(squared), turning + (1.0 - pole.norm_sqr()).abs() / squared);
        }
        // Rounding can put a pole on the circle, and the mesh must pass it.
        let step = (STEP * nearest.sqrt().min(2.0 / turning)).max(4.0 * f64::EPSILON);
        (angle < PI).then_some(if angle + 1.5 * step < PI { angle + step } else { PI })
    };
    std::iter::successors(Some(0.0), next).collect()
}

/// The angles of the `zeros` near the circle, with 0 and π, and then with one more between each two.
fn around(zeros: &[Complex64]) -> Vec<f64> {
    let is_near = |z: &&Complex64| (z.norm() - 1.0).abs() <= OFF_CIRCLE * (*z - 1.0).norm();
    let mut angles: Vec<f64> = zeros.iter().filter(is_near).map(|z| z.arg().abs()).chain([0.0, PI]).collect();
    sort_by(&mut angles, f64::total_cmp);
    angles.dedup();
    angles.windows(2).flat_map(|pair| [pair[0], pair[0].midpoint(pair[1])]).chain([PI]).collect()
}

impl Response {
    /// Around the z at which zx = Ax + Bu, y = z · `mirrored` · [x; y; u] and 0 = `sum` · [x; y; u] have a solution.
    fn around_zeros(
        &self,
        [a, b]: [&Array2<f64>; 2],
        mirrored: Array2<f64>,
        sum: Array2<f64>,
    ) -> Option<Vec<f64>> {
        let (n, size) = (a.nrows(), sum.ncols());
        let (mut left, mut right) = (Array2::eye(size), Array2::zeros((size, size)));
        left.slice_mut(s![..n, ..]).assign(&concatenate![Axis(1), *a, Array2::zeros((n, n)), *b]);
        left.slice_mut(s![2 * n.., ..]).assign(&sum);
        right.slice_mut(s![..n, ..n]).diag_mut().fill(1.0);
        right.slice_mut(s![n..2 * n, ..]).assign(&mirrored);
        let mut zeros = pencil_eigenvalues(&left, &right, 1.0, 2 * n);
        // The same in z − 1, on the scale of each group of slow poles.
        let (slowest, left) =
            (self.poles().fold(1.0, |least, pole| (pole - 1.0).norm().min(least)), left - &right);
        let scales = std::iter::successors(Some(SCALES), |scale| Some(scale * SCALES));
        for scale in scales.take_while(|scale| *scale > (slowest * SCALES.sqrt()).max(f64::EPSILON)) {
            if let Some(slow) = pencil_eigenvalues(&left, &right, scale, 2 * n) {
                zeros.get_or_insert_default().extend(slow.iter().map(|z| z + 1.0));
            }
        }
        zeros.map(|zeros| around(&zeros))
    }

    /// Where a singular value may equal `level`, and between those angles.
    pub(super) fn around_level(&self, level: f64) -> Option<Vec<f64>> {
        let [a, b, c, d] = &self.on_the_circle()?;
        let (c, d) = (c / level, d / level);
        let mirrored = concatenate![Axis(1), c.t().dot(&c), a.t(), c.t().dot(&d)];
        let sum = concatenate![Axis(1), d.t().dot(&c), b.t(), d.t().dot(&d) - Array2::<f64>::eye(d.ncols())];
        self.around_zeros([a, b], mirrored, sum)
    }

    /// The same for G(z) + `sign` · G(1/z), with one input and one output.
    pub(super) fn around_crossings(&self, sign: f64, level: f64) -> Vec<f64> {
        let Some([a, b, c, d]) = &self.on_the_circle() else { return Vec::new() };
        let (mirrored, direct) = (concatenate![Axis(1), a * 0.0, *a, *b], d * (1.0 + sign) - level);
        // The pencil is singular only where the function is constant, and so passes nothing.
        self.around_zeros([a, b], mirrored, concatenate![Axis(1), *c, c * sign, direct]).unwrap_or_default()
    }
}
