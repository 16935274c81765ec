//! The problem in coordinates in which P* and R* are the identity, so that α is a largest eigenvalue.

use ndarray::{Array2, s};

use crate::error::{Error, Result};
use crate::iss::baseline::Baseline;
use crate::linalg::arrays::Mapped;
use crate::linalg::check;
use crate::linalg::dense::{self, norm};
use crate::linalg::lyapunov::solve_stable;
use crate::linalg::symmetric::{CholeskyFactor, congruence, square_root, symmetrized};
use crate::model::{Cost, LinearSystem};

/// The fraction of its terms by which the Gramian's inequality must hold: some thousands of roundings.
const GRAMIAN_MARGIN: f64 = 1e-12;
/// Seven take the optimal loop's slowest mode from its time constant to rounding. The rest allow for a worst case that
/// is some hundred times slower.
const SPARE_DOUBLINGS: usize = 15;
const BLURRED: Error = Error::IllConditioned { problem: "the envelope" };

#[derive(Clone, Debug)]
pub(super) struct NormalizedProblem {
    pub(super) baseline: Baseline,
    /// The map from x to these coordinates.
    from_state: Array2<f64>,
    /// A − BK* and B.
    pub(super) a: Array2<f64>,
    pub(super) b: Array2<f64>,
    /// The input rows of an error take z to δ · `error_map` · e, for some e with |e|² ≤ [x; v]ᵀ · `error_weight` · [x; v].
    pub(super) error_map: Array2<f64>,
    pub(super) error_weight: Array2<f64>,
    /// A matrix C above aCaᵀ + bbᵀ, and close to it.
    pub(super) gramian: Option<Array2<f64>>,
    /// The logs of the slowest and the fastest rate of the optimal loop, in radians per step.
    pub(super) rates: [f64; 2],
    /// Those that a trial gets. One that cannot succeed takes them all, and most trials at large errors cannot.
    pub(super) doublings: usize,
    /// The two weights of [`Self::size`].
    emphases: [Array2<f64>; 2],
}

fn gramian(a: &Array2<f64>, spread: &Array2<f64>) -> Option<Array2<f64>> {
    let identity = Array2::<f64>::eye(a.nrows());
    let solve = |extra: f64| solve_stable(&a.t(), &(spread + &identity * extra)).ok();
    let margin = GRAMIAN_MARGIN * (1.0 + norm(a).powi(2)) * norm(&solve(0.0)?) + f64::MIN_POSITIVE.sqrt();
    let gramian = solve(2.0 * margin)?;
    dense::cholesky(&(&gramian - congruence(&gramian, &a.t()) - spread - identity * margin), 0.0)
        .map(|_| gramian)
}

impl NormalizedProblem {
    pub(super) fn new(system: &LinearSystem, cost: &Cost, relative: bool) -> Result<Self> {
        let baseline = Baseline::new(system, cost)?;
        let (m, n) = baseline.problem.gain_shape();
        let to_input = CholeskyFactor::new(&baseline.g_uu).ok_or(BLURRED)?.whitening();
        let measure = if relative { cost.weight() } else { Array2::eye(n + m) };
        let finite = |matrix| check::result("the envelope", matrix);
        let [from_state, a, b] = baseline.plant_in_basis(&to_input)?;
        let (a, b) = (finite(a)?, finite(b)?);
        let poles = dense::eigenvalues(&a)?;
        let decay = poles.fold(1.0, |least, pole| (1.0 - pole.norm()).min(least)).max(f64::EPSILON);
        let rates = poles.mapped(|pole| (1.0 - pole).norm().max(f64::EPSILON).ln());
        let (spread, even) = (symmetrized(&b.dot(&b.t())), Array2::<f64>::eye(n) / n as f64);
        let visits = solve_stable(&a.t(), &even).unwrap_or_else(|_| even.clone());
        let emphasis = |weight: &Array2<f64>| weight / weight.diag().sum().max(f64::MIN_POSITIVE) + &even;
        Ok(Self {
            doublings: (-decay.log2()) as usize + SPARE_DOUBLINGS,
            emphases: [emphasis(&spread), emphasis(&visits)],
            gramian: gramian(&a, &spread),
            rates: [rates.fold(0.0, |x, &y| y.min(x)), rates.fold(f64::MIN, |x, &y| y.max(x))],
            a,
            b,
            error_map: finite(to_input.t().dot(&square_root(&measure.slice(s![n.., n..]))?))?,
            error_weight: finite(baseline.in_basis(&measure, &to_input))?,
            baseline,
            from_state,
        })
    }

    /// What a search minimises. An excess moves the next gain by its size along the inputs times its size where the
    /// state dwells, so those directions count as much as all the others. α alone would let them swell.
    pub(super) fn size(&self, excess: &Array2<f64>) -> f64 {
        self.emphases.iter().map(|weight| (weight * excess).sum().abs().sqrt()).product()
    }

    /// An excess back in the caller's coordinates.
    pub(super) fn restored(&self, excess: &Array2<f64>) -> Result<Array2<f64>> {
        check::result("the bound", congruence(excess, &self.from_state))
    }

    /// For the value P* + `excess`: the inverse of G_uu, and by how much its greedy gain exceeds K*.
    pub(super) fn greedy(&self, excess: &Array2<f64>) -> Option<(Array2<f64>, Array2<f64>)> {
        let identity = Array2::eye(self.b.ncols());
        let inverse = CholeskyFactor::new(&(congruence(excess, &self.b) + &identity))?.solve(identity);
        let gain = inverse.dot(&self.b.t().dot(excess).dot(&self.a));
        Some((inverse, gain))
    }

    /// The excess after one sweep of value iteration.
    pub(super) fn swept(&self, excess: &Array2<f64>) -> Option<Array2<f64>> {
        let gain = self.greedy(excess)?.1;
        Some(symmetrized(&(congruence(excess, &(&self.a - self.b.dot(&gain))) + gain.t().dot(&gain))))
    }
}
