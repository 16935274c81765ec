//! Noticing that the plant has changed, and that the loop misbehaves.

use std::f64::consts::PI;

use ndarray::{Array1, ArrayRef1};

use crate::error::Result;
use crate::learning::PlantEstimate;

/// The sum of evidence at which a change is called, and the most that one row's surprise counts. So it takes two rows.
const ALARM: f64 = 12.0;
/// The sum is the log likelihood ratio for surprises that are this many times as large as they should be.
const AFTER_A_CHANGE: f64 = 3.0;
/// After a change, the old fit keeps the weight of this many rows.
const OLD_FIT: f64 = 0.1;
/// A state is far out at this many times its usual mean square, which is taken over about so many rows.
const FAR_OUT: f64 = 100.0;
const USUAL_ROWS: f64 = 200.0;

/// The fit to all rows since the last change, with Page's cumulative sum (Biometrika 41, 1954) of their surprises.
#[derive(Clone, Debug)]
pub(super) struct ChangeWatch {
    pub(super) estimate: PlantEstimate,
    /// The fit when the sum was last zero, and the rows since.
    before: PlantEstimate,
    since: PlantEstimate,
    sum: f64,
}

impl ChangeWatch {
    pub(super) fn new(estimate: PlantEstimate) -> Self {
        let mut since = estimate.clone();
        since.clear();
        Self { before: estimate.clone(), estimate, since, sum: 0.0 }
    }

    pub(super) fn restart(&mut self, estimate: &PlantEstimate) {
        self.estimate.copy_from(estimate);
        self.sum = 0.0;
    }

    /// Takes a row, and returns whether the plant has changed.
    pub(super) fn push(
        &mut self,
        state: &ArrayRef1<f64>,
        input: &ArrayRef1<f64>,
        next_state: &ArrayRef1<f64>,
    ) -> Result<bool> {
        if self.sum == 0.0 {
            self.before.copy_from(&self.estimate);
            self.since.clear();
        }
        let (n, freedom, old) =
            (self.estimate.state_dim(), self.estimate.freedom(), self.estimate.log_dets()[1]);
        self.estimate.push(state, input, next_state)?;
        self.since.push(state, input, next_state)?;
        if freedom < (n + 2) as f64 {
            return Ok(false);
        }
        // With Bartlett's factor, the growth of the residuals' determinant is χ². Its surprise is then exponential.
        let statistic = (freedom - n as f64 / 2.0) * (self.estimate.log_dets()[1] - old).max(0.0);
        let surprise = (-chi_squared_tail(n, statistic).ln()).min(ALARM);
        self.sum = (self.sum + (1.0 - AFTER_A_CHANGE.recip()) * surprise - AFTER_A_CHANGE.ln()).max(0.0);
        if self.sum < ALARM {
            return Ok(false);
        }
        self.sum = 0.0;
        self.estimate.copy_from(&self.before);
        self.estimate.weaken_to(OLD_FIT);
        self.estimate.merge(&self.since).map(|()| true)
    }
}

/// The probability that χ² with so many degrees of `freedom` is above `statistic`.
fn chi_squared_tail(freedom: usize, statistic: f64) -> f64 {
    let half = statistic / 2.0;
    let (mut tail, mut term, first) = match freedom % 2 {
        0 => (0.0, (-half).exp(), 0),
        _ => (libm::erfc(half.sqrt()), 2.0 * (half / PI).sqrt() * (-half).exp(), 1),
    };
    for reached in (first..freedom).step_by(2) {
        tail += term;
        term *= statistic / (reached + 2) as f64;
    }
    tail
}

/// Watches for an error that is far out and still growing.
#[derive(Clone, Debug)]
pub(super) struct RunawayWatch {
    usual: Array1<f64>,
    rows: f64,
    /// How far out the error was when the count began, and the ticks since.
    first: f64,
    ticks: usize,
}

impl RunawayWatch {
    pub(super) fn new(states: usize) -> Self {
        Self { usual: Array1::zeros(states), rows: 0.0, first: 0.0, ticks: 0 }
    }

    pub(super) fn forget(&mut self) {
        self.usual.fill(0.0);
        (self.rows, self.ticks) = (0.0, 0);
    }

    /// Gives a new gain or set point its own time.
    pub(super) fn restart(&mut self) {
        self.ticks = 0;
    }

    /// Whether the error has been far out for `patience` ticks, and has grown as much again in them.
    pub(super) fn push(&mut self, state: &ArrayRef1<f64>, target: &ArrayRef1<f64>, patience: usize) -> bool {
        let square = |j: usize| (state[j] - target[j]).powi(2);
        let furthest = (0..state.len()).map(|j| square(j) / self.usual[j]).fold(0.0, f64::max);
        if self.rows < patience as f64 || furthest < FAR_OUT {
            self.rows = USUAL_ROWS.min(self.rows + 1.0);
            (0..state.len()).for_each(|j| self.usual[j] += (square(j) - self.usual[j]) / self.rows);
            self.ticks = 0;
            return false;
        }
        self.first = if self.ticks == 0 { furthest } else { self.first };
        self.ticks += 1;
        self.ticks >= patience && furthest > FAR_OUT * self.first
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn tails_match_the_tables() {
        for (freedom, statistic) in [(1, 6.635), (2, 9.210), (3, 11.345), (10, 23.209)] {
            assert!((super::chi_squared_tail(freedom, statistic) - 0.01).abs() < 1e-5, "{freedom}");
        }
    }
}
