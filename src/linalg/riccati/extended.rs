//! The last resort: plain doubling in rising precision, for discrete and continuous equations.

use ndarray::{Array1, Array2};

use super::acceptance::Evidence;
use super::equation::{Equation, Solved};
use crate::linalg::Method;
use crate::linalg::arrays::{Mapped, vector_from_fn};
use crate::linalg::backend::Matrix;
use crate::linalg::cayley::bilinear;
use crate::linalg::dense::{norm, power_of_two};
use crate::linalg::lyapunov::extended::{DOUBLINGS, decay_time, has_vanished};
use crate::linalg::precision::{Breakdown, CANCELLED, InBothUnits, Precise, Quantity, Results, Run, settle};
use crate::linalg::symmetric::symmetrized;

/// A Riccati equation in some precision.
pub(crate) struct PreciseRiccati {
    pub(crate) a: Precise,
    pub(crate) b: Precise,
    pub(crate) q: Precise,
    pub(crate) r: Precise,
    /// Nᵀ.
    pub(crate) cross: Precise,
}

/// A value with its greedy gain, in some precision.
pub(crate) struct Optimum {
    pub(crate) value: Precise,
    pub(crate) gain: Precise,
    /// (R + BᵀPB)⁻¹.
    pub(crate) g_uu_inverse: Precise,
    pub(crate) closed_loop: Precise,
}

impl PreciseRiccati {
    /// About the multiplications of a solve with 25 doublings.
    pub(crate) fn work(states: usize, inputs: usize) -> f64 {
        200.0 * (states as f64).powi(3) + 8.0 * (states.max(inputs) as f64).powi(3)
    }

    /// The greedy gain of a `value`. `invert` gives the inverse of R + BᵀPB.
    pub(crate) fn greedy(
        &self,
        value: Precise,
        invert: &mut dyn FnMut(&Precise) -> Result<Precise, Breakdown>,
    ) -> Result<Optimum, Breakdown> {
        let b_times_p = self.b.t() * &value;
        let g_uu_inverse = invert(&(&self.r + &b_times_p * &self.b))?;
        let gain = &g_uu_inverse * (&b_times_p * &self.a + &self.cross);
        let closed_loop = &self.a - &self.b * &gain;
        Ok(Optimum { value, gain, g_uu_inverse, closed_loop })
    }

    /// The stabilizing solution, by structure-preserving doubling (Chu, Fan, Lin and Wang, International Journal of
    /// Control 77, 2004). It starts from a terminal cost of about the identity, and so needs neither an invertible R nor a
    /// detectable plant.
    ///
    /// The run checks R + BᵀPB, and how fast the loop decays, since rounding can give a stable loop where the true one has
    /// a pole on the circle.
    fn solve(&self, run: &mut Run) -> Result<Optimum, Breakdown> {
        let n = self.a.nrows();
        // Uneven entries, so that no step is singular by coincidence where the weights are indefinite.
        let diagonal = vector_from_fn(n, |i| 1.0 + (i as f64 + 2.0).sqrt().recip() / 3.0);
        let start = self.greedy(run.exact(&Array2::from_diag(&diagonal)), &mut Precise::inverse)?;

        // X = P − start solves X = H + AᵀX(I + GX)⁻¹A.
        let mut a = start.closed_loop;
        let mut g = start.g_uu_inverse.congruence(&self.b.t());
        let mut h = &self.q + self.a.t() * &start.value * &a - (self.cross.t() * start.gain + &start.value);
        let identity = run.precision().identity(n);
        for _ in 0..DOUBLINGS {
            if has_vanished(&a)? {
                let optimum = self.greedy(h + start.value, &mut |g_uu| run.checked_inverse(g_uu))?;
                run.check(Quantity::scalar(decay_time(optimum.closed_loop.clone())?));
                return Ok(optimum);
            }
            let w_inverse = (&identity + &g * &h).inverse()?;
            let w_inverse_a = &w_inverse * &a;
            h = &h + a.t() * (&h * &w_inverse_a);
            g = &g + &a * (w_inverse * &g) * a.t();
            a = a * w_inverse_a;
        }
        Err(Breakdown::NoDecay)
    }

    /// The same in units where the diagonal of a `rough` value is near one. In the caller's units, an inverse can lose its
    /// small entries in one precision and keep them in a coarser one.
    pub(crate) fn solve_near(
        &self,
        rough: Option<&Array2<f64>>,
        run: &mut Run,
    ) -> Result<Optimum, Breakdown> {
        let roots = rough.map_or_else(|| Array1::zeros(self.a.nrows()), |value| value.diag().abs().sqrt());
        let least = roots.iter().copied().filter(|&root| root > 0.0).reduce(f64::min).unwrap_or(1.0);
        let units = roots.mapped(|root| power_of_two(root.max(least)));
        let to_scaled = run.exact(&Array2::from_diag(&units));
        let from_scaled = run.exact(&Array2::from_diag(&units.recip()));
        let scaled = Self {
            a: &to_scaled * &self.a * &from_scaled,
            b: &to_scaled * &self.b,
            q: self.q.congruence(&from_scaled),
            r: self.r.clone(),
            cross: &self.cross * &from_scaled,
        };
        let found = scaled.solve(run)?;
        Ok(Optimum {
            value: found.value.congruence(&to_scaled),
            gain: found.gain * &to_scaled,
            g_uu_inverse: found.g_uu_inverse,
            closed_loop: from_scaled * found.closed_loop * to_scaled,
        })
    }

    /// The discrete equation that has the solution of this continuous one, by the Cayley transform with this `shift`.
    pub(crate) fn transformed(&self, shift: f64) -> Result<Self, Breakdown> {
        // The continuous state is M(ξ + Bu), for the discrete state ξ and M = (γI − A)⁻¹.
        let (m, transform) = bilinear(&self.a, shift)?;
        let direct = &m * &self.b;
        let coupling = direct.t() * &self.q + &self.cross;
        let r = &self.r + &coupling * &direct + (&self.cross * &direct).t();
        Ok(Self {
            a: transform,
            b: direct.scaled(2.0 * shift),
            q: self.q.congruence(&m).scaled(2.0 * shift),
            r: r.scaled(2.0 * shift),
            cross: (coupling * m).scaled(2.0 * shift),
        })
    }

    /// R⁻¹(BᵀP + Nᵀ).
    pub(crate) fn continuous_gain(&self, value: &Precise) -> Result<Precise, Breakdown> {
        Ok(self.r.inverse()? * (self.b.t() * value + &self.cross))
    }
}

struct ScaledSolution {
    value: InBothUnits,
    gain: InBothUnits,
}

impl Results for ScaledSolution {
    fn quantities(&mut self) -> Vec<&mut Quantity> {
        self.value.quantities().into_iter().chain(self.gain.quantities()).collect()
    }
}

impl Equation {
    /// A, B, Q, R and Nᵀ, unless the scaling overflowed.
    pub(super) fn arrays(&self) -> Option<[Array2<f64>; 5]> {
        let cross = self.cross.clone().unwrap_or_else(|| Matrix::zeros(self.b.columns(), self.b.rows()));
        let arrays = [&self.a, &self.b, &self.q, &self.r, &cross].map(Matrix::to_array);
        arrays.iter().all(|matrix| norm(matrix).is_finite()).then_some(arrays)
    }

    /// The solution in these units. A continuous equation comes with the `shift` of its Cayley transform.
    pub(super) fn in_extended_precision(&self, shift: Option<f64>) -> Option<Solved> {
        let arrays = self.arrays()?;
        let found = settle(PreciseRiccati::work(self.b.rows(), self.b.columns()), &|run| {
            let [a, b, q, r, cross] = arrays.each_ref().map(|matrix| run.exact(matrix));
            let equation = PreciseRiccati { a, b, q, r, cross };
            let (value, gain) = match shift {
                None => equation.solve(run).map(|optimum| (optimum.value, optimum.gain))?,
                Some(shift) => {
                    let value = equation.transformed(shift)?.solve(run)?.value;
                    let gain = equation.continuous_gain(&value)?;
                    (value, gain)
                }
            };
            Ok(self.in_both_units(value.rounded(), gain.rounded(), shift))
        });
        let ScaledSolution { value, gain } = found.ok()?;
        let evidence = Evidence { value_error: value.error(), gain_error: gain.error(), is_stable: true };
        Some(Solved {
            value: Matrix::from_array(&symmetrized(&value.scaled.value)),
            gain: Matrix::from_array(&gain.scaled.value),
            report: evidence.accepted(Method::ExtendedPrecision, 0)?,
        })
    }

    /// A value or a gain that cancels to nothing need only be accurate relative to its terms.
    fn in_both_units(&self, value: Array2<f64>, gain: Array2<f64>, shift: Option<f64>) -> ScaledSolution {
        // The terms of a continuous value are Q times a time, and those of its gain may be as small as A.
        let value_floor = CANCELLED / shift.unwrap_or(1.0);
        let gain_floor = CANCELLED * shift.map_or(1.0, |_| self.a.norm().min(1.0));
        let unscaled_q = self.states.shaped(&self.q.to_array());
        let gain_units = self.states.gain_units(&self.inputs);
        let least_unit = gain_units.fold(1.0, |least: f64, &unit| least.min(unit));
        ScaledSolution {
            value: InBothUnits {
                unscaled: Quantity::new(self.states.shaped(&value))
                    .with_floor(value_floor * norm(&unscaled_q)),
                scaled: Quantity::new(value).with_floor(value_floor * self.q.norm()),
            },
            gain: InBothUnits {
                unscaled: Quantity::new(gain_units * &gain).with_floor(gain_floor * least_unit),
                scaled: Quantity::new(gain).with_floor(gain_floor),
            },
        }
    }
}
