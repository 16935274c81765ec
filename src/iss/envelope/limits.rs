//! Where the envelope ends up under a constant δ, and how soon.

use ndarray::Array2;

use super::{ValueEnvelope, largest_eigenvalue, widened};
use crate::error::{Error, Result};
use crate::linalg::check;
use crate::linalg::symmetric::{CholeskyFactor, spectral_norm};

/// The most steps that are followed.
const MAX_STEPS: usize = 300;
/// An envelope that changes by less than this fraction in a step is tried as an invariant set.
const STALLED: f64 = 1e-3;
/// The fractions by which it is then widened, so that a step leads strictly inside it.
const WIDENINGS: [f64; 4] = [2e-3, 1e-2, 0.05, 0.25];
/// The steps that a widened set gets to take the shape of its image.
const RESHAPINGS: usize = 3;
/// One that has grown in so many steps running, and not ever more slowly, is given up.
const GROWING: usize = 12;
/// Halvings of the bracket around the tolerable δ, from a ratio of 4 to one of 1.005.
const BISECTIONS: usize = 8;

impl ValueEnvelope {
    /// The envelope that holds in the end, under errors of at most `delta` for ever.
    ///
    /// It is certified as an invariant set: the iteration enters it, and a step from anywhere in it stays in it. Where
    /// the scalar certificate's [limit](crate::IssCertificate::ultimate_bound) is smaller, it is that.
    ///
    /// # Errors
    /// [`Error::Assumption`] if no invariant set is found within 300 steps. `delta` must be finite and not negative.
    pub fn ultimate(&self, delta: f64) -> Result<Self> {
        check::non_negative("delta", delta)?;
        let (mut envelope, mut last_change, mut growing, mut invariant) = (self.clone(), 0.0, 0, None);
        let (mut limit, mut next_try) = (self.scalar_limit(delta), 0);
        for step in 1..=MAX_STEPS {
            let before = self.frame.size(&envelope.upper);
            if growing >= GROWING || envelope.advance(delta).is_err() {
                break;
            }
            limit = limit.min(envelope.scalar_limit(delta));
            let change = self.frame.size(&envelope.upper) - before;
            growing = if change > STALLED * before && change > 0.95 * last_change { growing + 1 } else { 0 };
            last_change = change;
            if (change.abs() <= STALLED * before && step >= next_try) || step == MAX_STEPS {
                // A failure costs many steps' time.
                next_try = step + step / 2;
                invariant =
                    WIDENINGS.into_iter().find_map(|fraction| envelope.invariant_set(fraction, delta));
                if invariant.is_some() {
                    break;
                }
            }
        }
        let bound = match invariant {
            Some(set) if largest_eigenvalue(&set)? <= limit => set,
            _ if limit.is_finite() => Array2::eye(self.upper.nrows()) * limit,
            _ => {
                let found = format!("no invariant set was found for δ = {delta:e}");
                return Err(Error::Assumption {
                    assumption: "the errors are small enough for the loss to stay bounded",
                    found,
                });
            }
        };
        (envelope.lower, envelope.upper, envelope.steady) = (None, bound.clone(), bound.clone());
        envelope.show(bound).map(|()| envelope)
    }

    fn scalar_limit(&self, delta: f64) -> f64 {
        self.scalar
            .as_ref()
            .and_then(|scalar| scalar.ultimate_bound(self.alpha, delta).ok())
            .unwrap_or(f64::INFINITY)
    }

    /// The first image that lies within the set that it came from, when the bound is widened by `fraction` before each step.
    fn invariant_set(&self, fraction: f64, delta: f64) -> Option<Array2<f64>> {
        let (mut bound, mut starts) = (self.upper.clone(), self.starts);
        for _ in 0..RESHAPINGS {
            let set = widened(&(bound * (1.0 + fraction)), 1.0);
            let factor = CholeskyFactor::new(&set)?;
            let ratio =
                |bound: &Array2<f64>| factor.largest_ratio(&widened(bound, 1.0)).unwrap_or(f64::INFINITY);
            let image = starts.uncentred(&self.frame, &set, delta, &ratio)?;
            bound = widened(&image, 1.0);
            if ratio(&image) <= 1.0 {
                return Some(bound);
            }
        }
        None
    }

    /// The number of steps with errors of at most `delta` after which [`alpha`](Self::alpha) is first at most `loss`.
    ///
    /// # Errors
    /// [`Error::Assumption`] if that does not happen within 300 steps. Neither argument may be negative.
    pub fn steps_to_reach(&self, loss: f64, delta: f64) -> Result<usize> {
        check::non_negative("loss", loss)?;
        check::non_negative("delta", delta)?;
        let mut envelope = self.clone();
        for step in 0..=MAX_STEPS {
            if envelope.alpha() <= loss {
                return Ok(step);
            }
            envelope.advance(delta)?;
        }
        let found = format!("α is still {:e} after {MAX_STEPS} steps", envelope.alpha());
        Err(Error::Assumption { assumption: "the errors are small enough for that loss", found })
    }

    /// A δ whose [`ultimate`](Self::ultimate) α is at most `loss`: the largest that a bisection finds, to 0.5%. It is
    /// zero if there is none.
    ///
    /// # Errors
    /// `loss` must be finite and not negative.
    pub fn tolerable_error(&self, loss: f64) -> Result<f64> {
        check::non_negative("loss", loss)?;
        let fits = |delta: f64| self.ultimate(delta).is_ok_and(|limit| limit.alpha() <= loss);
        let known =
            self.scalar.as_ref().map_or(Ok(0.0), |scalar| scalar.tolerable_error(self.alpha, loss))?;
        // An error of this size can make G_uu singular.
        let mut high =
            spectral_norm(&self.frame.error_map.dot(&self.frame.error_map.t()))?.recip().min(f64::MAX);
        // Each try is a quarter of the last, down to the rounding of G.
        let mut tries =
            (1..=26).map(|quarters| high * 0.25_f64.powi(quarters)).take_while(|&delta| delta > known);
        let mut low = if self.frame.baseline.is_definite {
            tries.find(|&delta| fits(delta)).unwrap_or(known)
        } else {
            0.0
        };
        high = high.min(4.0 * low);
        for _ in 0..if low > 0.0 { BISECTIONS } else { 0 } {
            let middle = low.sqrt() * high.sqrt();
            if fits(middle) { low = middle } else { high = middle }
        }
        Ok(low)
    }
}
