//! The search for the worst error.

use ndarray::{Array2, Axis, s};

use super::baseline::Baseline;
use super::{IssCertificate, ValueEnvelope};
use crate::error::Result;
use crate::iteration::{ErrorInjector, Evaluation, JUST_INSIDE, greedy_gain};
use crate::linalg::dense;
use crate::linalg::symmetric::{congruence, map_spectrum, square_root, symmetrized};
use crate::linalg::{check, lyapunov};
use crate::simulation::random::{Normals, Stream};

const STARTS: usize = 8;
const ASCENT_STEPS: usize = 40;

/// An [`ErrorInjector`] that seeks, within its bound, the ΔG that makes the next α largest.
///
/// It knows the true model and expects a greedy improver. It climbs the exact gradient of α from
/// several seeded starts, so it finds a local maximum for one step, in O((n + m)³) time. Past the
/// stability radius it stops at the first error that destabilizes.
///
/// ```
/// use lqr_pi::{Adversary, Cost, ExactEvaluator, IssCertificate, LinearSystem, PolicyIteration, ndarray::array};
///
/// let one = array![[1.0]];
/// let (system, cost) = (LinearSystem::new(&one, &one)?, Cost::new(&one, &one)?);
/// let certificate = IssCertificate::new(&system, &cost)?;
/// let attack = PolicyIteration::new(ExactEvaluator::new(&system, &cost)?).injector(Adversary::new(&certificate, 0.01, 0)?);
/// let loss = certificate.suboptimality(attack.run(&one, 0.0, 10)?.gain())?;
/// let bound = certificate.ultimate_bound(certificate.suboptimality(&one)?, 0.01)?;
/// assert!(0.9 * bound < loss && loss <= bound);
/// # Ok::<(), lqr_pi::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Adversary {
    baseline: Baseline,
    /// ΔG = bound · Fᵀ S F, for a direction S in the unit ball.
    frame: Array2<f64>,
    bound: f64,
    frobenius: bool,
    normals: Normals,
}

/// The α that a direction leads to, and the gradient there. `None` stands for a direction
/// that leaves no stabilizing gain, which nothing beats.
type Harm = Option<(f64, Array2<f64>)>;

impl Adversary {
    /// An adversary whose errors have size at most `bound` in the certificate's measure.
    ///
    /// # Errors
    /// `bound` must be finite and not negative.
    pub fn new(certificate: &IssCertificate, bound: f64, seed: u64) -> Result<Self> {
        let size = certificate.baseline.problem.weight.nrows();
        Ok(Self {
            frame: certificate
                .relative_to
                .as_ref()
                .map_or_else(|| Array2::eye(size), |weight| weight.lower.t().to_owned()),
            baseline: certificate.baseline.clone(),
            bound: check::non_negative("bound", bound)? * JUST_INSIDE,
            frobenius: false,
            normals: Normals::new(seed, Stream::Adversary),
        })
    }

    /// As [`new`](Self::new), with the Frobenius norm in place of the spectral one.
    ///
    /// # Errors
    /// As for `new`.
    pub fn frobenius(certificate: &IssCertificate, bound: f64, seed: u64) -> Result<Self> {
        Ok(Self { frobenius: true, ..Self::new(certificate, bound, seed)? })
    }

    /// As [`new`](Self::new), in the measure of an envelope. Q may then be semidefinite.
    ///
    /// # Errors
    /// `bound` must be finite and not negative.
    pub fn against(envelope: &ValueEnvelope, bound: f64, seed: u64) -> Result<Self> {
        let weight = &envelope.baseline().problem.weight;
        Ok(Self {
            frame: if envelope.is_relative() {
                square_root(weight)?.reversed_axes()
            } else {
                Array2::eye(weight.nrows())
            },
            baseline: envelope.baseline().clone(),
            bound: check::non_negative("bound", bound)? * JUST_INSIDE,
            frobenius: false,
            normals: Normals::new(seed, Stream::Adversary),
        })
    }

    fn error(&self, direction: &Array2<f64>) -> Array2<f64> {
        congruence(direction, &self.frame) * self.bound
    }

    /// The point of the unit ball that lies furthest along `gradient`.
    fn extreme(&self, gradient: &Array2<f64>) -> Result<Array2<f64>> {
        let unit = gradient / dense::norm(gradient).max(f64::MIN_POSITIVE);
        if self.frobenius {
            Ok(unit)
        } else {
            map_spectrum(&unit, |x| if x.abs() > 1e-12 { x.signum() } else { 0.0 })
        }
    }

    fn harm(&self, g: &Array2<f64>, direction: &Array2<f64>) -> Harm {
        let Baseline { problem, best, g_uu, basis, .. } = &self.baseline;
        let (n, disturbed) = (best.value().nrows(), g + self.error(direction));
        let gain = greedy_gain(&disturbed, n).ok()?;
        // A search needs few digits, so the rounded loop will do.
        let (closed_loop, miss) = (problem.system.closed_loop(&gain).ok()?, &gain - best.gain());
        let excess = lyapunov::solve_stable(&closed_loop, &congruence(g_uu, &miss)).ok()?;
        let (ratios, vectors) = dense::eigh(&congruence(&excess, basis)).ok()?;

        // α is the excess cost from the worst first state, so its gradient is a policy gradient.
        let start = basis.dot(&vectors.slice(s![.., n - 1..]));
        let visits = lyapunov::solve_stable(&closed_loop.t(), &start.dot(&start.t())).ok()?;
        let gain_defect = g_uu.dot(&miss) - problem.system.b().t().dot(&excess).dot(&closed_loop);
        // The gain moves by G_uu⁻¹ · (the input rows of ΔG) · L_K.
        let by_gain = dense::solve(&disturbed.slice(s![n.., n..]), &gain_defect.dot(&visits))?;
        let mut gradient = Array2::zeros(g.dim());
        gradient.slice_mut(s![n.., ..]).assign(&ndarray::concatenate![
            Axis(1),
            by_gain,
            -by_gain.dot(&gain.t())
        ]);
        Some((ratios[n - 1], congruence(&symmetrized(&gradient), &self.frame.t())))
    }

    /// Frank–Wolfe ascent. Returns the direction reached and its α.
    fn climb(&self, g: &Array2<f64>, mut direction: Array2<f64>) -> Result<(Array2<f64>, f64)> {
        let Some((mut alpha, mut gradient)) = self.harm(g, &direction) else {
            return Ok((direction, f64::INFINITY));
        };
        let mut fraction = 1.0;
        for _ in 0..ASCENT_STEPS {
            let trial = self.extreme(&gradient)? * fraction + &direction * (1.0 - fraction);
            match self.harm(g, &trial) {
                None => return Ok((trial, f64::INFINITY)),
                Some(harm) if harm.0 > alpha * (1.0 + 1e-9) => (direction, (alpha, gradient)) = (trial, harm),
                Some(_) if fraction > 0.1 => fraction /= 2.0,
                Some(_) => break,
            }
        }
        Ok((direction, alpha))
    }
}

impl ErrorInjector for Adversary {
    fn disturbance(&mut self, _: usize, evaluation: &Evaluation) -> Result<Array2<f64>> {
        check::shape("the evaluation's gain", evaluation.gain().dim(), self.baseline.problem.gain_shape())?;
        let g = evaluation.g();
        let mut worst = (Array2::zeros(g.dim()), f64::NEG_INFINITY);
        for _ in 0..STARTS / 2 {
            let random = self.normals.symmetric(g.nrows());
            // Near the optimum α is even in ΔG to leading order, so each maximum has a twin.
            let first = self.climb(g, self.extreme(&random)?)?;
            let twin = self.climb(g, -&first.0)?;
            for found in [first, twin] {
                if found.1 > worst.1 {
                    worst = found;
                }
            }
        }
        check::result("the disturbance", self.error(&worst.0))
    }
}
