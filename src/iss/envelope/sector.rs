//! What is known of the costate Ex⁺, by which the current excess E = P − P* moves the next input. The robustness guide has the
//! proofs.

use ndarray::Array2;

use super::frame::NormalizedProblem;
use crate::linalg::dense::{self, norm};
use crate::linalg::symmetric::{CholeskyFactor, congruence, map_spectrum};

/// The largest weight g of the all-pass, as its inverse tanh. It keeps 1 − g above 10⁻³.
const MAX_TILT: f64 = 3.7;
/// The logs of the slowest and the fastest corner of the all-pass, in radians per step.
const CORNERS: [f64; 2] = [-14.0, 3.0];

/// The costate is that of a known excess plus `output` · s, for some s with |s|² ≤ sᵀ(`input` · x⁺ + `feedback` · s).
pub(super) struct Sector {
    pub(super) output: Array2<f64>,
    pub(super) input: Array2<f64>,
    pub(super) feedback: Option<Array2<f64>>,
    /// The factor by which its own computation may have amplified rounding.
    pub(super) condition: f64,
}

fn root(matrix: &Array2<f64>) -> Option<Array2<f64>> {
    map_spectrum(matrix, |x| x.max(0.0).sqrt()).ok()
}

impl Sector {
    /// For any matrix that exceeds the known excess by between zero and `width`.
    pub(super) fn interval(width: &Array2<f64>) -> Option<Self> {
        let root = root(width)?;
        Some(Self { output: root.clone(), input: root, feedback: None, condition: 1.0 })
    }
}

/// The excesses below a bound that belong to a gain. They couple modes of different speeds only weakly, which an
/// interval of matrices does not know.
pub(super) struct GainValues<'a> {
    a: &'a Array2<f64>,
    gramian: &'a Array2<f64>,
    /// F, with FFᵀ = (X⁻¹ + C)⁻¹ for the bound X and the Gramian C.
    root: Array2<f64>,
}

impl<'a> GainValues<'a> {
    pub(super) fn below(frame: &'a NormalizedProblem, upper: &Array2<f64>) -> Option<Self> {
        let (gramian, width) = (frame.gramian.as_ref()?, root(upper)?);
        let factor = CholeskyFactor::new(&(congruence(gramian, &width) + Array2::<f64>::eye(upper.nrows())))?;
        let half = dense::solve_lower(&factor.lower, false, width);
        Some(Self { a: &frame.a, gramian, root: half.reversed_axes() })
    }

    /// The sector for the multiplier I + gΦ(A*), where g = tanh(`tilt`) and the all-pass Φ turns from 1 to −1 about
    /// the frequency exp(`corner`).
    pub(super) fn sector(&self, tilt: f64, corner: f64) -> Option<Sector> {
        let g = tilt.clamp(-MAX_TILT, MAX_TILT).tanh();
        let pole = -(0.5 * (corner.clamp(CORNERS[0], CORNERS[1]) - std::f64::consts::LN_2)).tanh();
        let identity = Array2::<f64>::eye(self.a.nrows());
        let all_pass = dense::solve(&(&identity - self.a * pole), &(self.a - identity * pole))?;
        let turned = all_pass.t().dot(&self.root) * g;
        let (output, input) = ((&self.root + &turned) / (1.0 - g * g), (&self.root - turned).reversed_axes());
        let feedback = Some(input.dot(self.gramian).dot(&output));
        let condition = ((1.0 + norm(&all_pass)) / (1.0 - g.abs())).powi(2) / (1.0 - pole.abs());
        Some(Sector { output, input, feedback, condition })
    }
}

#[cfg(test)]
mod tests {
    use ndarray::array;
    use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus};

    use super::*;
    use crate::linalg::symmetric::symmetrized;
    use crate::{Cost, LinearSystem};

    /// The most by which the costate of `excess` on any state leaves the sector, against the sector's own size.
    fn violation(sector: &Sector, excess: &Array2<f64>) -> f64 {
        let s = dense::solve(&sector.output, excess).expect("a definite bound");
        let allowed = &sector.input + sector.feedback.as_ref().expect("a sector of gains").dot(&s);
        let form = symmetrized(&s.t().dot(&(&s - &allowed)));
        dense::eigh(&form).expect("finite").0[s.nrows() - 1] / norm(&allowed).powi(2)
    }

    #[test]
    fn every_sector_holds_the_values_of_gains_and_some_cut_the_interval() {
        let a = array![[0.3, 0.0, 0.0], [0.1, 0.9, 0.0], [0.0, 0.002, 1.0]];
        let system = LinearSystem::new(&a, &array![[1.0], [0.0], [0.0]]).expect("a plant");
        let frame = NormalizedProblem::new(
            &system,
            &Cost::new(&Array2::eye(3), &array![[1.0]]).expect("a cost"),
            false,
        )
        .expect("an optimum");
        let (mut random, mut stable) = (Xoshiro256PlusPlus::seed_from_u64(0), 0);
        for _ in 0..400 {
            let gain = frame.baseline.best.gain().mapv(|k| k + random.random_range(-1.0..1.0));
            let Ok(excess) = frame.baseline.excess(&gain) else { continue };
            let upper = &excess + Array2::<f64>::eye(3) * 10_f64.powf(random.random_range(-4.0..0.0));
            let values = GainValues::below(&frame, &upper).expect("a Gramian");
            let sector = values.sector(random.random_range(-2.0..2.0), random.random_range(-8.0..1.0));
            assert!(violation(&sector.expect("a sector"), &excess) <= 1e-10);
            stable += 1;
        }
        assert!(stable > 100);

        // In the interval, but it couples the fastest state to the slowest.
        let (upper, both) = (Array2::eye(3) * 0.1, array![[1.0, 0.0, 1.0]]);
        let coupled = both.t().dot(&both) * 0.05;
        let values = GainValues::below(&frame, &upper).expect("a Gramian");
        assert!(violation(&values.sector(0.0, 0.0).expect("a sector"), &coupled) <= 1e-10);
        assert!(violation(&values.sector(1.0, -3.0).expect("a sector"), &coupled) > 0.1);
    }
}
