//! Minimising the log determinant of the prediction errors' covariance, by Levenberg–Marquardt (Ljung,
//! *System Identification*, 2nd edition, 1999, chapters 7 and 10).
//!
//! A step feeds e, u, a constant and Hx into the state, and all but e into the outputs. For an observable
//! pair (F, H) these directions span every change of the model but those of its basis. All their
//! sensitivities come from one bank of filters Fᵀ, and the few that are redundant are left to the damping.

use ndarray::{Array1, Array2, ArrayView2, Axis, s};

use super::first_states::ShortEpisodes;
use super::lagged::floored_factor;
use super::predictor::{Prediction, Predictor};
use super::signals::Signals;
use crate::data::excitation::solve_factored;
use crate::linalg::arrays::Mapped;
use crate::linalg::arrays::matrix_from_fn;
use crate::linalg::dense;
use crate::linalg::rows::{FilterBank, Scatter};

const MAX_ITERATIONS: usize = 60;
/// A step that raises twice the log likelihood by less than this moves the model by a fraction of its
/// standard error.
const NEGLIGIBLE: f64 = 0.02;
/// The first, least and most damping, relative to the diagonal of the Gauss–Newton matrix.
const DAMPING: [f64; 3] = [1e-6, 1e-13, 1e3];
/// The step of a difference, as a fraction of a parameter's standard error if the others were known.
const DIFFERENCE: f64 = 1e-2;
/// A direction with less than this fraction of the usual information only changes the model's basis.
const REDUNDANT: f64 = 1e-11;
/// Rows of the Jacobian in one product.
const BLOCK: usize = 192;

/// What a refinement may change.
#[derive(Clone, Copy)]
pub(super) struct Freedom {
    pub(super) feedthrough: bool,
    /// The circle within which the predictor's poles must stay.
    pub(super) radius: f64,
    /// Whether the plant's must too.
    pub(super) is_stable: bool,
}

impl Freedom {
    /// A predictor like this one that keeps to it.
    pub(super) fn allowed(self, predictor: Predictor) -> Option<Predictor> {
        let predictor =
            if self.is_stable { predictor.stabilized(self.radius.sqrt().sqrt())? } else { predictor };
        predictor.confined(self.radius)
    }
}

/// Draws models of a refined predictor's order from the distribution of its estimate. `normal` gives standard normal numbers.
pub(super) fn draws(
    predictor: &Predictor,
    signals: Signals<'_>,
    feedthrough: bool,
    count: usize,
    normal: &mut dyn FnMut() -> f64,
) -> Option<Vec<Predictor>> {
    let layout = Parameters::new(predictor, feedthrough);
    let information = layout.normal_equations(predictor, signals)?.slice_move(s![..-1, ..-1]);
    let scales = information.diag().mapped(|x| x.abs().sqrt().max(1e-150));
    let (values, directions) =
        dense::eigh(&(information / &scales / scales.view().insert_axis(Axis(1)))).ok()?;
    let spreads = values.mapped(|value| if value > REDUNDANT { value.sqrt().recip() } else { 0.0 });
    let mut draw =
        || directions.dot(&(Array1::from_shape_simple_fn(spreads.len(), &mut *normal) * &spreads)) / &scales;
    Some((0..count).map(|_| layout.moved(predictor, &draw())).collect())
}

/// Improves a predictor whose noise is measured, and returns the log determinant. It gives up once the pace shows
/// that it will not get below `to_beat`.
pub(super) fn refine(
    predictor: &mut Predictor,
    mut log_det: f64,
    signals: Signals<'_>,
    freedom: Freedom,
    to_beat: f64,
) -> f64 {
    let layout = Parameters::new(predictor, freedom.feedthrough);
    let ([mut damping, least, most], rows) = (DAMPING, signals.recording.rows() as f64);
    let short = ShortEpisodes::of(signals.recording);
    let mut last_gain = f64::INFINITY;
    for iteration in 0..MAX_ITERATIONS {
        let Some(mut normal) = layout.normal_equations(predictor, signals) else { break };
        if let Some(short) = &short {
            layout.add_charge(&mut normal, predictor, short);
        }
        let better = loop {
            let trial = solve_damped(&normal, damping)
                .and_then(|step| freedom.allowed(layout.moved(predictor, &step)))
                .and_then(|mut trial| Some((trial.measure(signals)?, trial)));
            match trial {
                Some(better) if better.0 < log_det => break better,
                _ if damping >= most => return log_det,
                _ => damping *= 10.0,
            }
        };
        let gain = log_det - better.0;
        (log_det, *predictor) = better;
        damping = (damping / 10.0).max(least);
        // Two steps, since one may be short only because it was damped too much.
        let pace = gain.max(std::mem::replace(&mut last_gain, gain));
        if pace * rows < NEGLIGIBLE || log_det - pace * (MAX_ITERATIONS - iteration) as f64 > to_beat {
            break;
        }
    }
    log_det
}

/// The step for the sums of products of [Jacobian, errors].
fn solve_damped(normal: &Array2<f64>, damping: f64) -> Option<Array1<f64>> {
    let size = normal.nrows() - 1;
    let mut damped = normal.slice(s![..size, ..size]).to_owned();
    // A direction that the data do not see at all gets the damping of a faint one.
    let faint = f64::EPSILON * dense::largest(damped.diag());
    damped.diag_mut().mapv_inplace(|x| x + damping * x.max(faint));
    let factor = dense::cholesky(&damped, 0.0)?;
    Some(solve_factored(&factor, normal.slice(s![..size, size..]).to_owned()).remove_axis(Axis(1)))
}

/// The columns of the Jacobian: those of the first state, n for each signal fed into the state, and those of
/// each whitened output's direct terms. The errors come last.
struct Parameters {
    n: usize,
    l: usize,
    /// The inputs and the constant.
    m: usize,
    /// The signals fed into the state: e, u, 1 and Hx.
    fed: usize,
    /// The last so many of those are fed into the outputs: perhaps u, and then 1 and Hx.
    direct: usize,
}

impl Parameters {
    fn new(predictor: &Predictor, feedthrough: bool) -> Self {
        let (n, (l, m)) = (predictor.order(), predictor.d.dim());
        Self { n, l, m, fed: 2 * l + m, direct: l + if feedthrough { m } else { 1 } }
    }

    /// The sums of products of the columns, with each episode's first state eliminated.
    fn normal_equations(&self, predictor: &Predictor, signals: Signals<'_>) -> Option<Array2<f64>> {
        let Self { n, l, m, fed, direct } = *self;
        let (bank, whitener) = (fed + 1, predictor.whitener());
        let width = bank * n + l * direct + 1;
        let sensors = whitener.dot(&predictor.h);
        let mut total = Array2::zeros((width - n, width - n));
        let mut values = vec![1.0; fed];
        // Filter o · bank + c is how output o depends on each state's feed of signal c. Signal 0 is an impulse before the
        // first row.
        let impulses =
            matrix_from_fn(
                (l * bank, n),
                |(i, j)| if i.is_multiple_of(bank) { sensors[(i / bank, j)] } else { 0.0 },
            );
        for episode in signals.recording.episodes() {
            let mut filters = FilterBank::new(&impulses, &predictor.f, &sensors);
            let mut scatter = Scatter::new(width, BLOCK.min(episode.len() * l));
            predictor.run(signals, episode.clone(), |Prediction { row, z, state, error, .. }| {
                values[..l].copy_from_slice(error);
                values[l..z.len()].copy_from_slice(&z[l..]);
                for j in 0..l {
                    values[l + m + j] = (0..n).map(|i| predictor.h[(j, i)] * state[i]).sum();
                }
                for o in 0..l {
                    let target = scatter.next_row();
                    for (c, columns) in target[..bank * n].chunks_exact_mut(n).enumerate() {
                        columns.copy_from_slice(filters.state(o * bank + c));
                    }
                    target[bank * n + o * direct..][..direct].copy_from_slice(&values[fed - direct..]);
                    target[width - 1] = (0..=o).map(|j| whitener[(o, j)] * error[j]).sum();
                    values
                        .iter()
                        .enumerate()
                        .for_each(|(c, &value)| filters.input_mut(o * bank + 1 + c)[o] = value);
                    // The impulse dies out, and arithmetic on subnormal numbers is slow.
                    if row.is_multiple_of(BLOCK) && dense::largest(filters.state(o * bank)) < 1e-30 {
                        filters.state_mut(o * bank).fill(0.0);
                    }
                }
                filters.advance();
            });
            let sums = Some(scatter.into_sums()).filter(|sums| dense::largest(sums).is_finite())?;
            let scales = sums.diag().slice(s![..n]).mapped(|x| x.sqrt().max(1e-150)).insert_axis(Axis(1));
            let first = floored_factor(&(&sums.slice(s![..n, ..n]) / &scales / scales.t()));
            let coupled = dense::solve_lower(&first, false, &sums.slice(s![..n, n..]) / &scales);
            total += &(&sums.slice(s![n.., n..]) - coupled.t().dot(&coupled));
        }
        Some(total)
    }

    /// Adds the slope of the charge for the first states, by differences. Only what changes F or H has one.
    fn add_charge(&self, normal: &mut Array2<f64>, predictor: &Predictor, short: &ShortEpisodes) {
        let Self { n, l, m, fed, direct } = *self;
        let (size, charge) = (normal.nrows() - 1, short.charge(predictor));
        let into_outputs = (0..l).flat_map(|o| fed * n + (o + 1) * direct - l..fed * n + (o + 1) * direct);
        for parameter in (0..l * n).chain((l + m) * n..fed * n).chain(into_outputs) {
            let mut step = Array1::zeros(size);
            step[parameter] = DIFFERENCE / normal[(parameter, parameter)].sqrt();
            let slope = (short.charge(&self.moved(predictor, &step)) - charge) / step[parameter];
            normal[(parameter, size)] -= if slope.is_finite() { slope / 2.0 } else { 0.0 };
        }
    }

    fn moved(&self, predictor: &Predictor, step: &Array1<f64>) -> Predictor {
        let Self { n, l, m, fed, direct } = *self;
        let (into_state, into_outputs) = step.as_slice().expect("a fresh vector").split_at(fed * n);
        let into_state = ArrayView2::from_shape((fed, n), into_state).expect("whole rows").reversed_axes();
        let into_outputs =
            predictor.noise.dot(&ArrayView2::from_shape((l, direct), into_outputs).expect("whole rows"));
        let (from_errors, mut moved) = (into_state.slice(s![.., ..l]), predictor.clone());
        moved.h += &into_outputs.slice(s![.., direct - l..]).dot(&predictor.h);
        moved
            .d
            .slice_mut(s![.., m + l - direct..])
            .scaled_add(1.0, &into_outputs.slice(s![.., ..direct - l]));
        // The errors that are fed are the new ones. With the old, a step would be wrong by the product of two
        // changes, which is large beside the errors of a precise sensor.
        moved.f += &(into_state.slice(s![.., l + m..]).dot(&predictor.h) - from_errors.dot(&moved.h));
        moved.g += &into_state.slice(s![.., ..l + m]);
        moved.g.slice_mut(s![.., l..]).scaled_add(-1.0, &from_errors.dot(&moved.d));
        moved
    }
}
