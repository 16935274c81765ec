//! Textbook algorithms in 640 bits, on another crate's arithmetic.

use std::ops::{Add, Mul, Sub};

use dashu_float::FBig;
use dashu_float::round::mode::HalfEven;
use lqr_pi::ndarray::Array2;

use crate::common::{Matrix, eye, norm};

type Number = FBig<HalfEven>;

#[derive(Clone)]
pub struct Precise(Array2<Number>);

fn number(x: f64) -> Number {
    Number::try_from(x + 0.0).unwrap().with_precision(640).value()
}

pub fn exact(matrix: &Matrix) -> Precise {
    Precise(matrix.mapv(number))
}

impl Add for &Precise {
    type Output = Precise;

    fn add(self, other: Self) -> Precise {
        Precise(Array2::from_shape_fn(self.0.dim(), |at| &self.0[at] + &other.0[at]))
    }
}

impl Sub for &Precise {
    type Output = Precise;

    fn sub(self, other: Self) -> Precise {
        Precise(Array2::from_shape_fn(self.0.dim(), |at| &self.0[at] - &other.0[at]))
    }
}

impl Mul for &Precise {
    type Output = Precise;

    fn mul(self, other: Self) -> Precise {
        let entry = |(i, j)| {
            (1..self.0.ncols())
                .fold(&self.0[(i, 0)] * &other.0[(0, j)], |sum, k| sum + &self.0[(i, k)] * &other.0[(k, j)])
        };
        // Repeated squaring gives exponents that the conversion to `f64` would spell out in full.
        let flushed = |x: Number| if x.repr().exponent() < -3000 { number(0.0) } else { x };
        Precise(Array2::from_shape_fn((self.0.nrows(), other.0.ncols()), entry).mapv_into(flushed))
    }
}

impl Precise {
    pub fn rounded(&self) -> Matrix {
        self.0.map(|x| x.to_f64().value())
    }

    pub fn t(&self) -> Self {
        Self(self.0.t().to_owned())
    }

    pub fn block(&self, rows: std::ops::Range<usize>, columns: std::ops::Range<usize>) -> Self {
        Self(self.0.slice(lqr_pi::ndarray::s![rows, columns]).to_owned())
    }

    pub fn size(&self) -> usize {
        self.0.nrows()
    }

    /// The same entries, row by row, in so many columns.
    pub fn reshaped(&self, columns: usize) -> Self {
        Self(
            Array2::from_shape_vec((self.0.len() / columns, columns), self.0.iter().cloned().collect())
                .unwrap(),
        )
    }

    /// self ⊗ I if it comes `first`, and else I ⊗ self.
    pub fn beside_identity(&self, size: usize, first: bool) -> Self {
        let (n, split) =
            (
                self.size(),
                |k: usize| if first { (k / size, k % size) } else { (k % self.size(), k / self.size()) },
            );
        let entry = |(i, j)| {
            if split(i).1 == split(j).1 { self.0[(split(i).0, split(j).0)].clone() } else { number(0.0) }
        };
        Self(Array2::from_shape_fn((n * size, n * size), entry))
    }

    /// Whether the last entry of the inverse of each leading block is positive.
    pub fn is_definite(&self) -> bool {
        let last = |k: usize| Some(self.block(0..k, 0..k).solve(&exact(&eye(k)))?.rounded()[(k - 1, k - 1)]);
        (1..=self.size()).all(|k| last(k) > Some(0.0))
    }

    /// self⁻¹ · right, unless a pivot is below 10⁻¹⁰⁰.
    pub fn solve(&self, right: &Self) -> Option<Self> {
        let (mut left, mut right, size) = (self.0.clone(), right.0.clone(), self.0.nrows());
        for k in 0..size {
            let magnitude = |i: &usize| left[(*i, k)].to_f64().value().abs();
            let best = (k..size)
                .max_by(|i, j| magnitude(i).total_cmp(&magnitude(j)))
                .filter(|i| magnitude(i) > 1e-100)?;
            let (column, pivot) = (left.column(k).to_vec(), left[(best, k)].clone());
            for side in [&mut left, &mut right] {
                for j in 0..side.ncols() {
                    let scaled = &side[(best, j)] / &pivot;
                    (0..size).for_each(|i| side[(i, j)] -= &column[i] * &scaled);
                    side[(best, j)] = scaled;
                    side.swap((k, j), (best, j));
                }
            }
        }
        Some(Self(right))
    }

    /// By its series, on a short step.
    pub fn exponential(&self) -> Self {
        let step = Self(self.0.map(|x| x * number(0.5_f64.powi(40))));
        let (mut sum, mut term) = (exact(&eye(self.0.nrows())), exact(&eye(self.0.nrows())));
        for k in 1..22 {
            term = Self((&term * &step).0.map(|x| x / number(f64::from(k))));
            sum = &sum + &term;
        }
        (0..40).fold(sum, |power, _| &power * &power)
    }
}

/// Σ (Aᵏ)ᵀ Q Aᵏ, unless A has a mode outside the unit circle or within about 10⁻¹³ of it.
pub fn lyapunov(a: &Precise, q: &Precise) -> Option<Precise> {
    let (mut power, mut sum) = (a.clone(), q.clone());
    for _ in 0..51 {
        match norm(&power.rounded()) {
            ..1e-80 => return Some(sum),
            ..1e100 => (sum, power) = (&sum + &(&power.t() * &(&sum * &power)), &power * &power),
            _ => break,
        }
    }
    None
}

/// A Riccati equation. `cross` is N.
pub struct Riccati {
    pub a: Precise,
    pub b: Precise,
    pub q: Precise,
    pub r: Precise,
    pub cross: Precise,
}

impl Riccati {
    pub fn new([a, b, q, r, cross]: [&Matrix; 5]) -> Self {
        Self { a: exact(a), b: exact(b), q: exact(q), r: exact(r), cross: exact(cross) }
    }

    pub fn curvature(&self, p: &Precise) -> Precise {
        &self.r + &(&self.b.t() * &(p * &self.b))
    }

    /// One step of the recursion: the earlier value, and the gain.
    pub fn step(&self, p: &Precise) -> Option<(Precise, Precise)> {
        let slope = &(&self.b.t() * &(p * &self.a)) + &self.cross.t();
        let gain = self.curvature(p).solve(&slope)?;
        Some((&(&self.q + &(&self.a.t() * &(p * &self.a))) - &(&slope.t() * &gain), gain))
    }

    /// The stabilizing solution and its gain, by doubling from the terminal cost I.
    pub fn solve(&self) -> Option<(Precise, Precise)> {
        let one = exact(&eye(self.a.0.nrows()));
        let (first, gain) = self.step(&one)?;
        let (mut h, mut a) = (&first - &one, &self.a - &(&self.b * &gain));
        let mut g = &self.b * &self.curvature(&one).solve(&self.b.t())?;
        for _ in 0..51 {
            match norm(&a.rounded()) {
                ..1e-80 => return self.step(&(&h + &one)),
                ..1e70 => (),
                _ => break,
            }
            let w = &one + &(&g * &h);
            let carried = w.solve(&a)?;
            (h, g, a) =
                (&h + &(&a.t() * &(&h * &carried)), &g + &(&a * &(&w.solve(&g)? * &a.t())), &a * &carried);
        }
        None
    }
}
