//! The search for the multipliers of a step. Each trial is verified, so a poor search costs tightness and never truth.

use ndarray::Array2;

use super::frame::NormalizedProblem;
use super::inequality::{Inequality, Multipliers, Side, squared_norm};
use super::sector::{GainValues, Sector};
use crate::linalg::dense::norm;
use crate::linalg::simplex::minimize;

/// The most trials for each multiplier. Each step starts from the last one's best, so the search goes on as they do.
const TRIALS: usize = 14;
/// A search from zero ends early once its trials agree to this fraction.
const SETTLED: f64 = 3e-3;
/// The Riccati equation is solved for this many margins, so that its own rounding does not use them up.
const ROOM: [f64; 2] = [4.0, 1e4];

/// [`Multipliers`], and then the tilt and the corner of [`GainValues::sector`].
type TiltedMultipliers = [f64; 5];
type Size<'a> = &'a dyn Fn(&Array2<f64>) -> f64;

/// The best multipliers of each search in the last step.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Starts {
    above: Multipliers,
    below: Multipliers,
    from_zero: Multipliers,
    tilted: TiltedMultipliers,
}

impl Starts {
    /// The next upper bound for an excess in an interval, and the next lower bound if one is found.
    pub(super) fn centred(
        &mut self,
        frame: &NormalizedProblem,
        interval: [&Array2<f64>; 2],
        delta: f64,
        size: Size<'_>,
    ) -> Option<(Array2<f64>, Option<Array2<f64>>)> {
        let upper = over_interval(frame, interval, (delta, Side::Above), &mut self.above, size)?;
        let depth = |lower: &Array2<f64>| -lower.diag().sum();
        Some((upper, over_interval(frame, interval, (delta, Side::Below), &mut self.below, &depth)))
    }

    /// The next upper bound for the excess of any gain below `upper`.
    pub(super) fn uncentred(
        &mut self,
        frame: &NormalizedProblem,
        upper: &Array2<f64>,
        delta: f64,
        size: Size<'_>,
    ) -> Option<Array2<f64>> {
        // The interval from zero knows less, but needs no Gramian and smaller margins.
        over_gains(frame, upper, delta, &mut self.tilted, size).or_else(|| {
            over_interval(frame, [&(upper * 0.0), upper], (delta, Side::Above), &mut self.from_zero, size)
        })
    }
}

/// The bound of least `size` that is found for any excess in an interval. The search leaves its multipliers in `start`.
fn over_interval(
    frame: &NormalizedProblem,
    interval @ [lower, upper]: [&Array2<f64>; 2],
    (delta, side): (f64, Side),
    start: &mut Multipliers,
    size: Size<'_>,
) -> Option<Array2<f64>> {
    let (inequality, sector) =
        (Inequality::new(frame, interval, delta, side)?, Sector::interval(&(upper - lower))?);
    let sector_scale = squared_norm(&inequality.input_per_costate.dot(&sector.output))?;
    let spread = spread(&inequality, &sector, sector_scale);
    // The multipliers that would be best for one step alone, and then larger ones, which are safer.
    let seeds = [0.0, 1.0, 2.5].into_iter().flat_map(|more| {
        [0.0, 1.4, 2.0]
            .into_iter()
            .flat_map(move |third| [spread, 0.0, -2.0, 2.0].map(|spread| seed(spread, more, third)))
    });
    let bound = |point, room| inequality.bound((&sector, sector_scale), point, room);
    // It never ends early, since a small fraction of the bound may be most of a narrow interval's width.
    search(start, seeds, bound, (size, 0.0))
}

/// The same from above, for the excess of any gain that lies below `upper`.
fn over_gains(
    frame: &NormalizedProblem,
    upper: &Array2<f64>,
    delta: f64,
    start: &mut TiltedMultipliers,
    size: Size<'_>,
) -> Option<Array2<f64>> {
    let inequality = Inequality::new(frame, [&(upper * 0.0), upper], delta, Side::Above)?;
    let values = GainValues::below(frame, upper)?;
    let sector_scale = |sector: &Sector| {
        (norm(&inequality.input_per_costate.dot(&sector.output)).powi(2) / frame.b.ncols() as f64)
            .max(f64::MIN_POSITIVE)
    };
    // The best corner lies between the loop's modes, and the best tilt grows with their distance.
    let [slow, fast] = frame.rates;
    let (corner, tilt) = (slow.midpoint(fast), (fast - slow) / 8.0 + 0.1);
    let first = values.sector(tilt, corner)?;
    let spread = spread(&inequality, &first, sector_scale(&first));
    let seeds = [0.0, 1.0, 2.5].into_iter().flat_map(|more| {
        [0.0, 1.4].into_iter().flat_map(move |third| {
            [corner, slow.midpoint(corner)].into_iter().flat_map(move |corner| {
                [spread, 0.0].map(|spread| {
                    let [first, second, third] = seed(spread, more, third);
                    [first, second, third, tilt, corner]
                })
            })
        })
    });
    let bound = |[first, second, third, tilt, corner]: TiltedMultipliers, room| {
        let sector = values.sector(tilt, corner)?;
        inequality.bound((&sector, sector_scale(&sector)), [first, second, third], room)
    };
    search(start, seeds, bound, (size, SETTLED))
}

/// The log of the ratio in which the error and the excess move the input.
fn spread(inequality: &Inequality<'_>, sector: &Sector, sector_scale: f64) -> f64 {
    let by_error = (inequality.error_scale * norm(&inequality.frame.error_weight)).sqrt();
    (by_error / (sector_scale.sqrt() * norm(&sector.input))).ln().clamp(-30.0, 30.0)
}

fn seed(spread: f64, more: f64, third: f64) -> Multipliers {
    [(spread.exp() + more * more).ln() + more, (more * more + (-spread).exp()).ln() + more / 2.0, third]
}

/// A simplex search from the better of `start` and the first seed, or else from the first seed that works.
fn search<const N: usize>(
    start: &mut [f64; N],
    seeds: impl Iterator<Item = [f64; N]> + Clone,
    bound: impl Fn([f64; N], f64) -> Option<Array2<f64>>,
    (size, settled): (Size<'_>, f64),
) -> Option<Array2<f64>> {
    let mut best = (f64::INFINITY, None);
    let mut attempt = |point: [f64; N], room: f64| {
        let Some(bound) = bound(point, room) else { return f64::INFINITY };
        let size = size(&bound);
        if size < best.0 {
            best = (size, Some(bound));
        }
        size
    };
    for room in ROOM {
        let mut works = |point| Some((attempt(point, room), point)).filter(|found| found.0 < f64::INFINITY);
        let warm = works(*start);
        let cold = seeds.clone().take(if warm.is_some() { 1 } else { usize::MAX }).find_map(works);
        if let Some(first) = warm.into_iter().chain(cold).min_by(|x, y| x.0.total_cmp(&y.0)) {
            *start = minimize(first.1, 0.5, (TRIALS * N, settled), |point| attempt(point, room)).0;
            break;
        }
    }
    best.1
}
