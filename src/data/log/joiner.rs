//! From samples to transitions, never across a gap.

use super::LogSummary;
use super::rows::Row;
use crate::error::Result;

/// The rows held back to find the period.
const SURVEY: usize = 256;
/// A step of more periods than this has lost a sample.
const LONGEST_STEP: f64 = 1.5;

/// Takes [x; u] and x⁺.
type Sink<'a> = &'a mut dyn FnMut(&[f64], &[f64]) -> Result<()>;

pub(super) struct Joiner<'a> {
    state_dim: usize,
    sink: Sink<'a>,
    /// The last row passed on, and those held back after it.
    rows: Vec<Row>,
    summary: LogSummary,
}

impl<'a> Joiner<'a> {
    pub(super) fn new(state_dim: usize, period: Option<f64>, sink: Sink<'a>) -> Self {
        Self { state_dim, sink, rows: Vec::new(), summary: LogSummary { period, ..LogSummary::default() } }
    }

    pub(super) fn push(&mut self, row: Row) -> Result<()> {
        self.rows.push(row);
        if self.rows.len() < SURVEY { Ok(()) } else { self.flush() }
    }

    pub(super) fn finish(mut self) -> Result<LogSummary> {
        self.flush().map(|()| self.summary)
    }

    fn flush(&mut self) -> Result<()> {
        let pairs = || self.rows.windows(2).filter(|pair| pair[1].follows);
        let step = |pair: &[Row]| Some(pair[1].time? - pair[0].time?);
        if self.summary.period.is_none() {
            // Steps of zero are left out, since a coarse clock gives them.
            let mut steps: Vec<f64> = pairs().filter_map(step).filter(|&step| step > 0.0).collect();
            steps.sort_by(f64::total_cmp);
            self.summary.period = steps.get(steps.len().saturating_sub(1) / 2).copied();
        }
        let longest = self.summary.period.map_or(0.0, |period| LONGEST_STEP * period);
        for pair in pairs() {
            if step(pair).is_none_or(|step| (0.0..=longest).contains(&step)) {
                (self.sink)(&pair[0].values, &pair[1].values[..self.state_dim])?;
                self.summary.transitions += 1;
            } else {
                self.summary.gaps += 1;
            }
        }
        self.rows.drain(..self.rows.len().saturating_sub(1));
        Ok(())
    }
}
