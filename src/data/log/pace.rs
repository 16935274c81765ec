//! The sampling period of a log, and which of its steps keep to it.

use crate::linalg::arrays::sort_by;

/// A step of more periods than this has lost a sample.
const LONGEST: f64 = 1.5;
/// A step of fewer periods than this leads to or from an extra sample.
const SHORTEST: f64 = 0.5;
/// The steps over which the rate is measured.
pub(super) const STRETCH: usize = 32;
/// The change of the mean step that counts as another rate, unless jitter could explain it.
const DRIFT: f64 = 0.1;
/// The standard errors of a mean step that jitter may explain.
const JITTER_MARGIN: f64 = 6.0;

/// From one row to the next.
#[derive(Clone, Copy)]
pub(super) struct TimeStep {
    pub(super) time: f64,
    /// Whether any state differs.
    pub(super) moved: bool,
}

#[derive(Clone, Copy)]
pub(super) struct Pace {
    pub(super) period: f64,
    /// The resolution of a clock that is too coarse to tell rows apart.
    pub(super) tick: Option<f64>,
    /// The mean step, and how far that of a stretch may be from it.
    mean: f64,
    tolerance: f64,
}

impl Pace {
    /// From the first steps of a log. `None` if time never advances in them.
    pub(super) fn survey(steps: &[TimeStep], stated: Option<f64>) -> Option<Self> {
        let mut forward: Vec<f64> = steps.iter().map(|step| step.time).filter(|&time| time > 0.0).collect();
        sort_by(&mut forward, f64::total_cmp);
        let median = *forward.get(forward.len().saturating_sub(1) / 2).or(stated.as_ref())?;
        if let Some(rows) = rows_per_tick(steps, median) {
            let mean = median / rows;
            let tolerance = DRIFT * mean + 2.0 * median / STRETCH as f64;
            return Some(Self { period: stated.unwrap_or(mean), tick: Some(median), mean, tolerance });
        }
        let pace = Self { period: stated.unwrap_or(median), tick: None, mean: 0.0, tolerance: 0.0 };
        let regular: Vec<f64> = steps.iter().map(|step| step.time).filter(|&time| pace.joins(time)).collect();
        let count = regular.len().max(1) as f64;
        // From successive differences, which a change of rate does not inflate.
        let variance =
            regular.windows(2).map(|pair| (pair[1] - pair[0]).powi(2)).sum::<f64>() / (2.0 * count);
        let mean = stated.unwrap_or(regular.iter().sum::<f64>() / count);
        Some(Self {
            mean,
            tolerance: (DRIFT * mean).max(JITTER_MARGIN * (variance / STRETCH as f64).sqrt()),
            ..pace
        })
    }

    /// Whether a step is of one period, give or take its jitter.
    pub(super) fn joins(&self, step: f64) -> bool {
        match self.tick {
            Some(tick) => (0.0..=LONGEST * tick).contains(&step),
            None => (SHORTEST * self.period..=LONGEST * self.period).contains(&step),
        }
    }

    /// The places of the steps that belong to a stretch at another rate, each with that stretch's mean step.
    pub(super) fn other_rates(&self, steps: &[f64]) -> Vec<Option<f64>> {
        let mut rates = vec![None; steps.len()];
        for (start, stretch) in steps.windows(STRETCH).enumerate() {
            let (mut joined, mut others) = ((0.0, 0), (0.0, 0));
            for &step in stretch.iter().filter(|&&step| step > 0.0 || self.joins(step)) {
                let (sum, count) = if self.joins(step) { &mut joined } else { &mut others };
                (*sum, *count) = (*sum + step, *count + 1);
            }
            // Lost samples must not count against the rate of those around them.
            let (sum, count) = if 8 * others.1 >= 7 * STRETCH { others } else { joined };
            let mean = sum / count as f64;
            if 4 * count >= 3 * STRETCH && (mean - self.mean).abs() > self.tolerance {
                for (rate, step) in rates[start..].iter_mut().zip(stretch) {
                    *rate = rate.or(((step - self.mean).abs() > DRIFT * self.mean).then_some(mean));
                }
            }
        }
        rates
    }
}

/// The mean number of rows that share a time, if they are distinct samples at a steady rate: most pairs differ,
/// and nearly every tick has as many rows as the others, give or take one.
fn rows_per_tick(steps: &[TimeStep], tick: f64) -> Option<f64> {
    let moved = steps.iter().filter(|step| step.time == 0.0).map(|step| step.moved);
    let (still, moving) = moved.fold((0, 0), |(all, some), moved| (all + 1, some + usize::from(moved)));
    (4 * still >= steps.len() && 4 * moving > still).then_some(())?;
    let ticks: Vec<usize> = (0..steps.len()).filter(|&k| steps[k].time != 0.0).collect();
    let whole =
        ticks.windows(2).filter(|pair| pair.iter().all(|&k| (0.0..=LONGEST * tick).contains(&steps[k].time)));
    let counts: Vec<f64> = whole.map(|pair| (pair[1] - pair[0]) as f64).collect();
    let mean = counts.iter().sum::<f64>() / counts.len() as f64;
    let steady = counts.iter().filter(|&count| (count - mean).abs() <= 1.0).count();
    (!counts.is_empty() && 10 * steady >= 9 * counts.len()).then_some(mean)
}
