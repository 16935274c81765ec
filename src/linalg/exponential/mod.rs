//! The matrix exponential, and the integral of a quadratic form along it.

pub(crate) mod series;

use ndarray::{Array2, ArrayRef2, Axis, s};

use crate::error::{Error, Result};
use crate::linalg::check;
use crate::linalg::dense::norm;
use crate::linalg::graph::blocks;
use crate::linalg::precision::{Breakdown, Factors, Precise, Precision, Quantity, Results, settle};
use crate::linalg::scaling::{balance, similar};
use crate::linalg::symmetric::symmetrized;

/// The terms of each series. They are exact to b bits on a step of norm 2^(−b/8).
const TERMS: i32 = 8;
/// Past this norm, one rounding of the time can change the exponential beyond recognition.
const MAX_NORM: f64 = 2.0 / f64::EPSILON;
const EXPONENTIAL: &str = "the exponential of A";

/// The matrix exponential eᴬ.
///
/// It scales, sums the Taylor series and squares (Moler and Van Loan, SIAM Review 45, 2003), in twice the working
/// precision with a bound on the error, or else in [rising precision](crate::guide::algorithms). The squarings therefore cost no digits, even for a stiff or non-normal
/// matrix.
///
/// # Errors
/// A must be square and finite. [`Error::Overflow`] if the result is not finite, and [`Error::IllConditioned`] if the
/// balanced norm of an irreducible block of A exceeds 2⁵³, or if it needs more digits than its size allows.
///
/// ```
/// use lqr_pi::{linalg::expm, ndarray::array};
///
/// assert_eq!(expm(&array![[0.0, 3.0], [0.0, 0.0]])?, array![[1.0, 3.0], [0.0, 1.0]]);
/// # Ok::<(), lqr_pi::Error>(())
/// ```
pub fn expm(a: &ArrayRef2<f64>) -> Result<Array2<f64>> {
    check::square("A", a)?;
    Ok(sampled(a, &Array2::zeros((a.nrows(), 0)), 1.0)?.0)
}

/// A and B of the plant whose input is held for `dt`.
pub(crate) fn sampled(a: &ArrayRef2<f64>, b: &ArrayRef2<f64>, dt: f64) -> Result<(Array2<f64>, Array2<f64>)> {
    let (mut sampled_a, mut sampled_b) = (Array2::zeros(a.dim()), Array2::zeros(b.dim()));
    if series::sample_into(a, b, dt, [&mut sampled_a, &mut sampled_b]) {
        return Ok((sampled_a, sampled_b));
    }
    let found = Flow::held(a, b, dt)?.sampled()?;
    Ok((found.a.value, found.b.value))
}

/// The motion of ẋ = Ax + Bu over a time `dt`, with u held.
pub(crate) struct Flow {
    /// F = [A B; 0 0].
    generator: Array2<f64>,
    states: usize,
    dt: f64,
    /// The halvings that bring the norm of A · dt to one. B and the links between irreducible blocks have no say, since a
    /// change of units can make them as small as it likes.
    squarings: i32,
}

/// 8! Σ Lᵏ(X) / (k + 1)! by Horner's rule, whose coefficients are then whole. `multiple` gives those of X.
fn short_series(multiple: &dyn Fn(f64) -> Precise, map: &dyn Fn(&Precise) -> Precise) -> Precise {
    let (mut sum, mut coefficient) = (multiple(1.0), 1.0);
    for k in (2..=TERMS).rev() {
        coefficient *= f64::from(k);
        sum = map(&sum) + multiple(coefficient);
    }
    sum
}

impl Flow {
    /// With no input.
    pub(crate) fn new(a: &ArrayRef2<f64>, dt: f64) -> Result<Self> {
        Self::held(a, &Array2::zeros((a.nrows(), 0)), dt)
    }

    pub(crate) fn held(a: &ArrayRef2<f64>, b: &ArrayRef2<f64>, dt: f64) -> Result<Self> {
        let (n, size) = (b.nrows(), b.nrows() + b.ncols());
        let step = check::result("A · dt", &a.view() * dt)?;
        let of_block = |states: Vec<usize>| {
            let block = step.select(Axis(0), &states).select(Axis(1), &states);
            Some(norm(&similar(&block, &balance(&block)))).filter(|&size| size <= MAX_NORM)
        };
        let largest = blocks(&step).into_iter().try_fold(1.0, |most, block| Some(of_block(block)?.max(most)));
        let squarings = largest.ok_or(Error::IllConditioned { problem: EXPONENTIAL })?.log2().ceil();
        let mut generator = Array2::zeros((size, size));
        generator.slice_mut(s![..n, ..n]).assign(a);
        generator.slice_mut(s![..n, n..]).assign(b);
        Ok(Self { generator, states: n, dt, squarings: squarings as i32 })
    }

    /// The sampled A and B.
    fn sampled(&self) -> Result<SampledPair> {
        let n = self.states;
        let found = settle(self.work(), &|run| {
            let exponential = self.over_period(run.precision(), None)?.exponential.rounded();
            let [a, b] =
                [s![..n, ..n], s![..n, n..]].map(|block| Quantity::new(exponential.slice(block).to_owned()));
            Ok(SampledPair { a, b })
        });
        found.map_err(|breakdown| breakdown.of(EXPONENTIAL))
    }

    /// ∫ e^(Fᵀt) W e^(Ft) dt over the period, for a `weight` W.
    pub(crate) fn integral(&self, weight: &Factors) -> Result<Array2<f64>> {
        let found = settle(3.0 * self.work(), &|run| {
            let (_, integral) = self.with_integral(weight.formed(run.precision()))?;
            Ok(Quantity::of(&integral))
        });
        Ok(symmetrized(&found.map_err(|breakdown| breakdown.of("the integral over one period"))?.value))
    }

    /// e^(F · dt) and the integral of a `weight`, in the precision of that.
    pub(crate) fn with_integral(&self, weight: Precise) -> Result<(Precise, Precise), Breakdown> {
        let Period { exponential, integral } = self.over_period(weight.precision(), Some(weight))?;
        Ok((exponential, integral.expect("there was a weight")))
    }

    /// About the multiplications for the exponential alone.
    fn work(&self) -> f64 {
        f64::from(5 * TERMS + self.squarings) * (self.generator.nrows() as f64).powi(3)
    }

    /// Van Loan's block exponential holds e^(−Fᵀ), which overflows for a stiff plant. So the exponential and the integral
    /// start from their series on a short step, which is then doubled. It is short even where F is small: the far end of
    /// a long chain of integrators has no term in a series, and gets its digits from the doublings.
    fn over_period(&self, precision: Precision, weight: Option<Precise>) -> Result<Period, Breakdown> {
        let extra_halvings = (precision.bits() + TERMS - 1) / TERMS;
        let fraction = 0.5_f64.powi(extra_halvings + self.squarings);
        let times_step = |matrix: &Precise| matrix.scaled(self.dt).scaled(fraction);
        let constant = |value: f64| precision.diagonal(self.generator.nrows(), value);
        let step = times_step(&precision.exact(&self.generator));
        let identity = constant(1.0);
        let over_factorial = constant((1..=TERMS).map(f64::from).product()).inverse()?;
        let mut integral = weight.map(|weight| {
            let weight = &over_factorial * times_step(&weight);
            short_series(&|factor| weight.scaled(factor), &|form| step.t() * form + form * &step)
        });
        // The exponential less the identity, which keeps its digits while it is small.
        let mut change = over_factorial * &step * short_series(&constant, &|sum| &step * sum);
        let mut exponential = &identity + &change;
        for level in 0..extra_halvings + self.squarings {
            integral = integral.map(|sum| &sum + sum.congruence(&exponential));
            exponential = if level < extra_halvings {
                change = &change + &change * exponential;
                &identity + &change
            } else {
                exponential.largest()?;
                &exponential * &exponential
            };
        }
        integral.as_ref().unwrap_or(&exponential).largest()?;
        Ok(Period { exponential, integral })
    }
}

struct Period {
    exponential: Precise,
    integral: Option<Precise>,
}

/// The matrices of x⁺ = Ax + Bu.
struct SampledPair {
    a: Quantity,
    b: Quantity,
}

impl Results for SampledPair {
    fn quantities(&mut self) -> Vec<&mut Quantity> {
        vec![&mut self.a, &mut self.b]
    }
}
