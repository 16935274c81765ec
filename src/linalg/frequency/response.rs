//! The response at one frequency: from a Schur form, and refined where that has too few digits.

use std::f64::consts::PI;

use ndarray::{Array2, ArrayRef2, Axis, aview1, concatenate, s};
use num_complex::Complex64;

use super::{BLURRED, CONTENDING};
use crate::error::{Error, Result};
use crate::linalg::arrays::{Mapped, matrix_from_fn};
use crate::linalg::backend::{Matrix, SplitComplex};
use crate::linalg::cayley::{Cayley, mean_modulus};
use crate::linalg::dense::{largest, norm, power_of_two};
use crate::linalg::precision::{Precise, Precision, UNDERFLOW};
use crate::linalg::scaling::{balance, similar};
use crate::linalg::spectrum::{Balanced, block_schur};
use crate::linalg::structure::Time;

/// The relative error that a response may have.
pub(super) const ACCURACY: f64 = 1e-10;
/// The backward error of the Schur form and of a solve with it, relative to the Frobenius norm.
const SCHUR_ERROR: f64 = 4.0 * f64::EPSILON;
/// Where refinement needs more steps, the Schur form is too far off to say where the poles are.
const MAX_CORRECTIONS: usize = 24;

type Complex = Array2<Complex64>;

/// G(z) or G(s) = C (zI − A)⁻¹ B + D, in balanced units and in the Schur basis of A − shift · I.
pub(crate) struct Response {
    pub(super) real: [Array2<f64>; 4],
    shift: f64,
    /// γ in continuous time, where an angle θ stands for s = iγ tan(θ/2). That is the Cayley transform, so the searches
    /// over the unit circle serve both times.
    pub(super) scale: Option<f64>,
    /// A − shift · I, which is not rounded, and C.
    exact: [Precise; 2],
    /// The diagonal of the Schur form T, and the rest of it.
    diagonal: Vec<Complex64>,
    links: SplitComplex,
    triangle_size: f64,
    /// The transpose of the basis U, and its conjugate, which take rows out of that basis and into it.
    out_of_basis: SplitComplex,
    into_basis: SplitComplex,
    /// Bᵀ and Cᵀ in that basis.
    inputs: SplitComplex,
    outputs: SplitComplex,
    /// The rest of Tᵀ, and C, with the states in reverse order. That makes a solve from the left one from the right.
    reversed: [SplitComplex; 2],
    /// For several outputs, the moduli of the first of those, and the norms of the columns of the second.
    moduli: Option<[SplitComplex; 2]>,
}

fn exact(matrix: &Array2<f64>) -> Precise {
    Precision::DoubleDouble.exact(matrix)
}

fn modulus(matrix: &Complex) -> f64 {
    let squares: f64 = matrix.iter().map(Complex64::norm_sqr).sum();
    if squares.is_finite() && squares > UNDERFLOW {
        return squares.sqrt();
    }
    norm(&matrix.mapped(|z| z.re)).hypot(norm(&matrix.mapped(|z| z.im)))
}

fn split(matrix: &ArrayRef2<Complex64>) -> SplitComplex {
    SplitComplex::from_fn(matrix.dim(), &|i, j| matrix[(i, j)])
}

/// [Re Im] of a matrix, and back.
fn side_by_side(matrix: &Complex) -> Array2<f64> {
    concatenate![Axis(1), matrix.mapped(|z| z.re), matrix.mapped(|z| z.im)]
}

fn joined(parts: &Array2<f64>) -> Complex {
    let width = parts.ncols() / 2;
    matrix_from_fn((parts.nrows(), width), |(i, j)| Complex64::new(parts[(i, j)], parts[(i, width + j)]))
}

/// The real matrix that takes [Re Im] of any X to that of X · `matrix`.
pub(super) fn real_form(matrix: &Complex) -> Array2<f64> {
    concatenate![Axis(0), side_by_side(matrix), side_by_side(&(matrix * Complex64::I))]
}

/// The geometric mean of the moduli of the poles that are not zero.
fn typical_frequency(triangle: &Complex) -> f64 {
    let logarithms: Vec<f64> =
        triangle.diag().iter().map(|pole| pole.norm().log2()).filter(|log| log.is_finite()).collect();
    mean_modulus(logarithms.iter().sum(), logarithms.len()).unwrap_or(1.0)
}

/// The largest singular value.
pub(crate) fn complex_norm(matrix: &Complex) -> Result<f64> {
    norm_above(matrix, 0.0)
}

/// The same, or an upper bound on it if that is below `enough`.
fn norm_above(matrix: &Complex, enough: f64) -> Result<f64> {
    let (size, (rows, columns)) = (modulus(matrix), matrix.dim());
    if !size.is_finite() {
        return Err(Error::Overflow { quantity: "the frequency response" });
    }
    if rows.min(columns) == 1 || size < enough {
        return Ok(size);
    }
    let scale = power_of_two(size);
    let real = Matrix::from_fn(2 * rows, 2 * columns, |i, j| {
        let z =
            matrix[(if i < rows { i } else { i - rows }, if j < columns { j } else { j - columns })] / scale;
        if (i < rows) == (j < columns) {
            z.re
        } else if i < rows {
            z.im
        } else {
            -z.im
        }
    });
    Ok(scale
        * largest_paired_eigenvalue(&Matrix::symmetric_product(real.t(), &real), (enough / scale).powi(2))
            .sqrt())
}

/// For a semidefinite G that has each eigenvalue twice, as a real form does. It may stop at an upper bound below `enough`.
///
/// With M = Gᵏ, the eigenvalue lies between tr(MG) / tr M and the k-th root of tr M / 2. Squaring M closes that interval.
fn largest_paired_eigenvalue(gram: &Matrix, enough: f64) -> f64 {
    /// The width at which it stops, and the squarings that reach it however many eigenvalues are equal.
    const CLOSED: f64 = 1e-14;
    const SQUARINGS: usize = 52;
    let half_trace = |matrix: &Matrix| (0..matrix.rows()).map(|i| matrix[(i, i)]).sum::<f64>() / 2.0;
    let (mut power, mut root, mut upper, mut lower) = (gram.clone(), 1.0, 1.0, 0.0);
    for _ in 0..SQUARINGS {
        let size = half_trace(&power);
        upper *= size.powf(root);
        if upper < enough || upper == 0.0 {
            return upper;
        }
        power.scale(size.recip());
        lower = (0..gram.rows()).map(|i| aview1(power.row(i)).dot(&aview1(gram.row(i)))).sum::<f64>() / 2.0;
        if upper <= lower * (1.0 + CLOSED) {
            break;
        }
        (power, root) = (power.times(&power), root / 2.0);
    }
    lower
}

impl Response {
    pub(crate) fn new(
        a: &Precise,
        b: &ArrayRef2<f64>,
        c: &ArrayRef2<f64>,
        d: &ArrayRef2<f64>,
        time: Time,
    ) -> Result<Self> {
        let (n, rounded) = (b.nrows(), a.rounded());
        let shift = if time == Time::Discrete { Balanced::shifted(&rounded).shift } else { 0.0 };
        let shifted = a.plus_undisturbed(&Array2::from_diag_elem(n, -shift));
        let matrix = shifted.rounded();
        let rest = shifted.plus_undisturbed(&-&matrix).rounded();
        // One more state stands for the inputs and outputs, which closes the paths that they end.
        let mut bordered = Array2::zeros((n + 1, n + 1));
        bordered.slice_mut(s![..n, ..n]).assign(&matrix);
        (0..n).for_each(|i| (bordered[(i, n)], bordered[(n, i)]) = (norm(b.row(i)), norm(c.column(i))));
        let mut scales = balance(&bordered);
        scales.truncate(n);
        let units = aview1(&scales);
        let (b, c) = (&b.view() / &units.insert_axis(Axis(1)), &c.view() * &units);
        let even = power_of_two(norm(&b).sqrt()) / power_of_two(norm(&c).sqrt());
        let real = [similar(&rounded, &scales), b / even, c * even, d.to_owned()];
        real.iter().all(|matrix| largest(matrix).is_finite()).then_some(()).ok_or(BLURRED)?;
        let [matrix, rest] = [matrix, rest].map(|part| similar(&part, &scales));
        let (triangle, basis) = block_schur(&matrix)?;
        let links = |triangle: &ArrayRef2<Complex64>| {
            SplitComplex::from_fn((n, n), &|i, j| if j > i { triangle[(i, j)] } else { Complex64::ZERO })
        };
        let into_basis = SplitComplex::from_fn((n, n), &|i, j| basis[(i, j)].conj());
        let outputs = real[2].mapped(Complex64::from).dot(&basis);
        let backwards = triangle.t().slice_move(s![..;-1, ..;-1]);
        let column_norm = |j: usize| outputs.column(n - 1 - j).fold(0.0, |sum, z| z.norm().hypot(sum)).into();
        let moduli = || {
            [
                links(&backwards.mapped(|z| z.norm().into())),
                SplitComplex::from_fn((1, n), &|_, j| column_norm(j)),
            ]
        };
        Ok(Self {
            moduli: (outputs.nrows() > 1).then(moduli),
            exact: [exact(&matrix).plus_undisturbed(&rest), exact(&real[2])],
            diagonal: triangle.diag().to_vec(),
            links: links(&triangle),
            scale: (time == Time::Continuous).then(|| typical_frequency(&triangle)),
            triangle_size: norm(&matrix),
            inputs: split(&real[1].t().mapped(Complex64::from)).times(&into_basis),
            outputs: split(&outputs.t()),
            reversed: [links(&backwards), split(&outputs.slice(s![.., ..;-1]))],
            out_of_basis: split(&basis.t()),
            into_basis,
            real,
            shift,
        })
    }

    /// The response less `amount` times the identity.
    pub(crate) fn less(mut self, amount: f64) -> Self {
        self.real[3].diag_mut().mapv_inplace(|entry| entry - amount);
        self
    }

    /// As the unit circle sees them.
    pub(super) fn poles(&self) -> impl Iterator<Item = Complex64> {
        let mapped =
            |pole: &Complex64| self.scale.map_or(pole + self.shift, |scale| (scale + pole) / (scale - pole));
        self.diagonal.iter().map(mapped)
    }

    /// The frequency of an angle: in radians a sample, or in rad/s in continuous time, where it may be infinite.
    pub(crate) fn frequency(&self, angle: f64) -> f64 {
        match self.scale {
            None => angle,
            Some(_) if angle >= PI => f64::INFINITY,
            Some(scale) => scale * (angle / 2.0).tan(),
        }
    }

    /// At this angle, within [`ACCURACY`] of its own norm or of `floor`.
    pub(crate) fn at(&self, angle: f64, floor: f64) -> Result<Complex> {
        self.at_frequency(self.frequency(angle), floor)
    }

    /// The same at a [frequency](Self::frequency).
    pub(crate) fn at_frequency(&self, frequency: f64, floor: f64) -> Result<Complex> {
        if frequency.is_infinite() {
            return Ok(self.real[3].mapped(Complex64::from));
        }
        let quotient = self.point(frequency);
        let z = quotient[0] / quotient[1];
        let pivots = self.pivots(z);
        let (states, direct) = (self.solved(&pivots, self.inputs.clone()), &self.real[3]);
        let (paths, size) = (states.times(&self.outputs), states.norm());
        let g = matrix_from_fn(direct.dim(), |(i, j)| paths.at(j, i) + direct[(i, j)]);
        if !modulus(&g).is_finite() {
            return Err(Error::Overflow { quantity: "the frequency response" });
        }
        // A change of A moves G by (C (zI − A)⁻¹) · change · X, to first order.
        let change = SCHUR_ERROR * (self.triangle_size + z.norm());
        let is_within = |g: &Complex, error: f64| error <= ACCURACY * modulus(g).max(floor);
        if self.output_gain_bound(&pivots).is_some_and(|bound| is_within(&g, change * bound * size)) {
            return Ok(g);
        }
        let leverage = change * self.output_gain(&pivots);
        let is_good = |g: &Complex, last: f64| is_within(g, leverage * last);
        if is_good(&g, size) {
            return Ok(g);
        }
        let [a, c] = &self.exact;
        let [above, below] = quotient.map(|z| exact(&real_form(&(Array2::eye(g.ncols()) * z))));
        let b = exact(&side_by_side(&self.real[1].mapped(Complex64::from)));
        let restored = |rows: &SplitComplex| {
            let rows = rows.times(&self.out_of_basis);
            exact(&side_by_side(&matrix_from_fn((pivots.len(), g.ncols()), |(i, j)| rows.at(j, i))))
        };
        let mut x = restored(&states);
        for _ in 0..MAX_CORRECTIONS {
            let residual = joined(&((a * &x + &b) * &below - &x * &above).rounded());
            let correction =
                self.solved(&pivots, split(&(residual / quotient[1]).t()).times(&self.into_basis));
            x = x + restored(&correction);
            let (g, last) = (joined(&(c * &x).rounded()) + direct.mapped(Complex64::from), correction.norm());
            // A response that cancels to nothing has all the digits that double-double can give it.
            if modulus(&g).is_finite() && (is_good(&g, last) || last <= f64::EPSILON * size) {
                return Ok(g);
            }
        }
        Err(BLURRED)
    }

    /// The reciprocals of the diagonal of zI − T.
    fn pivots(&self, z: Complex64) -> Vec<Complex64> {
        self.diagonal.iter().map(|pole| (z - pole).finv()).collect()
    }

    /// Each row x becomes the solution of (zI − T) · new = x.
    fn solved(&self, pivots: &[Complex64], rows: SplitComplex) -> SplitComplex {
        self.links.solve_rows(&|i| pivots[i], rows)
    }

    /// ‖C (zI − T)⁻¹‖.
    fn output_gain(&self, pivots: &[Complex64]) -> f64 {
        let [links, outputs] = &self.reversed;
        links.solve_rows(&|i| pivots[pivots.len() - 1 - i], outputs.clone()).norm()
    }

    /// A bound on that, which takes one solve however many the outputs are. The inverse of a triangle is at most that of its
    /// comparison matrix, entry by entry.
    fn output_gain_bound(&self, pivots: &[Complex64]) -> Option<f64> {
        let [links, outputs] = self.moduli.as_ref()?;
        let modulus = |i: usize| pivots[pivots.len() - 1 - i].norm().into();
        Some(links.solve_rows(&modulus, outputs.clone()).norm())
    }

    /// The largest singular value of the response [`at`](Self::at) this angle, or a bound on it that is well below `floor`.
    pub(super) fn gain(&self, angle: f64, floor: f64) -> Result<f64> {
        norm_above(&self.at(angle, floor)?, CONTENDING * floor)
    }

    /// s or z − shift, as a numerator and a denominator.
    fn point(&self, frequency: f64) -> [Complex64; 2] {
        if self.scale.is_some() {
            return [Complex64::new(0.0, frequency), Complex64::ONE];
        }
        // z = (1 + it) / (1 − it) is exactly on the circle for any t, and z − shift is this quotient with no cancellation.
        let t = (frequency / 2.0).tan();
        [Complex64::new(1.0 - self.shift, t * (1.0 + self.shift)), Complex64::new(1.0, -t)]
    }

    /// The norm that the response would have at this angle if its paths did not cancel.
    pub(super) fn terms(&self, angle: f64) -> f64 {
        let [numerator, denominator] = self.point(self.frequency(angle).min(f64::MAX.sqrt()));
        self.outputs.norm() * self.solved(&self.pivots(numerator / denominator), self.inputs.clone()).norm()
    }

    /// A, B, C and D of a discrete system that has this response at each angle.
    pub(super) fn on_the_circle(&self) -> Option<[Array2<f64>; 4]> {
        let Some(scale) = self.scale else { return Some(self.real.clone()) };
        let [a, b, c, d] = &self.real;
        let cayley = Cayley::new(&Matrix::from_array(a), scale)?;
        let inverse = cayley.inverse.to_array() * (2.0 * scale).sqrt();
        let direct = c.dot(&cayley.inverse.to_array()).dot(b) + d;
        Some([cayley.transform.to_array(), inverse.dot(b), c.dot(&inverse), direct])
    }
}
