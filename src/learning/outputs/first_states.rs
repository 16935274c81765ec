//! What the unknown first states cost, in a recording of many short episodes.
//!
//! Each episode's first state is fitted freely. That uses up n of its values, and rewards a predictor that never forgets,
//! since its first state then fits the noise. The likelihood with a diffuse first state charges for both (de Jong, The
//! Annals of Statistics 19, 1991). Without that charge, a tenth of the rows lost can ruin a model.

use ndarray::Array2;

use super::lagged::{floored_factor, log_det};
use super::predictor::Predictor;
use super::signals::Signals;
use crate::data::Recording;
use crate::linalg::arrays::{Mapped, sort_by};
use crate::linalg::dense::largest;

/// From this mean length of an episode on, the charge is negligible.
const LONG: usize = 100;
/// Once the response to the first state has shrunk by this factor, later rows say nothing more of it.
const FORGOTTEN: f64 = 1e-6;

/// The lengths of a recording's episodes, ascending.
pub(super) struct ShortEpisodes(Vec<usize>);

impl ShortEpisodes {
    /// `None` for one episode, or for long ones.
    pub(super) fn of(recording: &Recording) -> Option<Self> {
        let episodes = recording.episodes();
        if episodes.len() == 1 || recording.rows() >= LONG * episodes.len() {
            return None;
        }
        let mut lengths: Vec<usize> = episodes.iter().map(|episode| episode.len()).collect();
        sort_by(&mut lengths, usize::cmp);
        Some(Self(lengths))
    }

    /// The rows that the first states of this order leave, with so many outputs.
    pub(super) fn free_rows(&self, order: usize, outputs: usize) -> f64 {
        self.0.iter().map(|length| (length * outputs).saturating_sub(order)).sum::<usize>() as f64
            / outputs as f64
    }

    /// The sum over the episodes of log det Σ (HFᵗ)ᵀHFᵗ, less the same for the fewest rows that fix the state.
    pub(super) fn charge(&self, predictor: &Predictor) -> f64 {
        let (n, mut response) = (predictor.order(), predictor.whitener().dot(&predictor.h));
        let fewest = n.div_ceil(response.nrows());
        let (mut gramian, first_size) = (Array2::<f64>::zeros((n, n)), largest(&response));
        let measure = |gramian: &Array2<f64>| {
            let scales = gramian.diag().mapped(|x| x.sqrt().max(f64::MIN_POSITIVE.sqrt()));
            let scaled = gramian / &scales / scales.view().insert_axis(ndarray::Axis(1));
            log_det(&floored_factor(&scaled)) + 2.0 * scales.ln().sum()
        };
        let (mut rows, mut last, mut least, mut charge) = (0, 0.0, 0.0, 0.0);
        let lengths = self.0.iter().copied().filter(|&length| length > fewest);
        for (k, length) in [fewest].into_iter().chain(lengths).enumerate() {
            let before = rows;
            while rows < length && (rows < fewest || largest(&response) > FORGOTTEN * first_size) {
                gramian += &response.t().dot(&response);
                response = response.dot(&predictor.f);
                rows += 1;
            }
            if rows > before {
                last = measure(&gramian);
            }
            if k == 0 {
                least = last;
            }
            charge += last - least;
        }
        charge
    }
}

/// Predictors of different orders spend different rows on their first states, and the first rows after those are the hardest
/// to predict. So they are compared on the rows past a head that is enough for all of them.
pub(super) struct Heads {
    recording: Recording,
    of_heads: ShortEpisodes,
    of_episodes: ShortEpisodes,
    pub(super) later_rows: usize,
}

impl Heads {
    /// For orders up to `most`.
    pub(super) fn new(whole: &Recording, most: usize) -> Option<Self> {
        let (of_episodes, length) = (ShortEpisodes::of(whole)?, most.div_ceil(whole.output_dim()));
        let heads = whole
            .episodes()
            .iter()
            .map(|episode| whole.part(episode.start..episode.end.min(episode.start + length)).ok());
        let recording = Recording::from_episodes(&heads.collect::<Option<Vec<_>>>()?).ok()?;
        let of_heads = ShortEpisodes(of_episodes.0.iter().map(|&rows| rows.min(length)).collect());
        let later_rows = whole.rows() - recording.rows();
        (later_rows > 0).then_some(Self { recording, of_heads, of_episodes, later_rows })
    }

    /// As [`Predictor::measure`], for the later rows given the heads.
    pub(super) fn measure(&self, predictor: &Predictor, signals: Signals<'_>) -> Option<f64> {
        let sums = predictor.error_sums(signals)?
            - predictor.error_sums(Signals { recording: &self.recording, ..signals })?;
        let (charge, rows) =
            (self.of_episodes.charge(predictor) - self.of_heads.charge(predictor), self.later_rows as f64);
        Some(log_det(&floored_factor(&(sums / rows))) + charge / rows).filter(|measure| measure.is_finite())
    }
}
