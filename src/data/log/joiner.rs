//! From samples to transitions, never across a gap.

use super::pace::{Pace, STRETCH, TimeStep};
use super::rows::Sample;
use super::{DateOrder, LogReader, LogSummary, at_line};
use crate::error::Result;

/// The rows held back, in which the period and the order of dates are found.
const SURVEY: usize = 256;
/// Rows that share their time with another one make a log unusable from this many in a survey on, if they are
/// also a quarter of it.
const MANY: usize = 8;

/// Takes a sample and the next, and whether the first of them ended the last pair.
type Sink<'a> = &'a mut dyn FnMut(&Sample, &Sample, bool) -> Result<()>;

pub(super) struct Joiner<'a> {
    options: &'a LogReader,
    sink: Sink<'a>,
    /// The last row passed on, and those held back after it.
    rows: Vec<Sample>,
    order: Option<DateOrder>,
    pace: Option<Pace>,
    recent: Vec<f64>,
    continues: bool,
    summary: LogSummary,
}

impl<'a> Joiner<'a> {
    pub(super) fn new(options: &'a LogReader, sink: Sink<'a>) -> Self {
        let (order, summary) = (options.date_order, LogSummary::default());
        Self {
            options,
            sink,
            rows: Vec::new(),
            order,
            pace: None,
            recent: Vec::new(),
            continues: false,
            summary,
        }
    }

    pub(super) fn push(&mut self, row: Sample) -> Result<()> {
        self.rows.push(row);
        if self.rows.len() < SURVEY { Ok(()) } else { self.flush() }
    }

    pub(super) fn finish(mut self) -> Result<LogSummary> {
        self.flush()?;
        Ok(LogSummary { period: self.pace.map(|pace| pace.period), ..self.summary })
    }

    fn flush(&mut self) -> Result<()> {
        let joined = if self.options.time.is_some() { self.by_time()? } else { Vec::new() };
        for (k, pair) in self.rows.windows(2).enumerate() {
            let joined = pair[1].follows && joined.get(k).is_none_or(|&joined| joined);
            if joined {
                (self.sink)(&pair[0], &pair[1], self.continues)?;
                self.summary.transitions += 1;
            }
            self.continues = joined;
        }
        self.rows.drain(..self.rows.len().saturating_sub(1));
        Ok(())
    }

    /// The step to each row after the first. It is NaN where the rows are parted in any case.
    fn steps(&self, order: DateOrder) -> Vec<TimeStep> {
        let (states, reading) = (self.options.states.len(), order as usize);
        let step = |pair: &[Sample]| TimeStep {
            time: if pair[1].follows { pair[1].time[reading] - pair[0].time[reading] } else { f64::NAN },
            moved: pair[0].values[..states] != pair[1].values[..states],
        };
        self.rows.windows(2).map(step).collect()
    }

    fn pace(&self, order: DateOrder) -> Option<Pace> {
        self.pace.or_else(|| Pace::survey(&self.steps(order), self.options.period))
    }

    /// Drops repeated rows, and tells for each of the others whether it is one period after the last.
    fn by_time(&mut self) -> Result<Vec<bool>> {
        let order = self.settle_order()?;
        let first = self.pace.is_none();
        self.pace = self.pace(order);
        if self.pace.is_none_or(|pace| pace.tick.is_none()) {
            let before = self.rows.len();
            let same_time = |x: &Sample, y: &Sample| x.time[order as usize] == y.time[order as usize];
            self.rows.dedup_by(|row, last| row.follows && same_time(row, last) && row.values == last.values);
            self.summary.repeated_rows += (before - self.rows.len()) as u64;
        }
        let steps: Vec<f64> = self.steps(order).iter().map(|step| step.time).collect();
        let joins = |step: f64| self.pace.is_some_and(|pace| pace.joins(step));
        let clashes: Vec<usize> = (0..steps.len()).filter(|&k| steps[k] == 0.0 && !joins(0.0)).collect();
        if clashes.len() >= MANY.min(steps.len()).max(1) && 4 * clashes.len() >= steps.len() {
            return Err(at_line(
                self.rows[clashes[0] + 1].line,
                "this row and many more have the same time as the one before, but other values; keep one row for \
                 each time or, if the clock is only too coarse, leave out the `time` option",
            ));
        }
        // With the last steps before these, so that a stretch is measured across the seam too.
        let carried = self.recent.len();
        self.recent.extend(&steps);
        let rates = self
            .pace
            .map_or(vec![None; steps.len()], |pace| pace.other_rates(&self.recent).split_off(carried));
        self.recent.drain(..self.recent.len().saturating_sub(STRETCH));
        if let Some(pace) = self.pace.filter(|_| self.options.period.is_none()) {
            // Once the period is established, a slower stretch is just a run of gaps.
            let refused =
                |k: &usize| rates[*k].is_some_and(|step| first || step < pace.period || pace.joins(step));
            if let Some(k) = (0..steps.len()).find(refused) {
                let reason = format!(
                    "the rate changes: steps here are about {:.4e}, and elsewhere {:.4e}; state the `period` to \
                     keep only the rows at that rate",
                    rates[k].unwrap_or(steps[k]),
                    pace.period
                );
                return Err(at_line(self.rows[k + 1].line, reason));
            }
        }
        let joined: Vec<bool> =
            steps.iter().zip(rates).map(|(&step, rate)| joins(step) && rate.is_none()).collect();
        for (&step, &joined) in steps.iter().zip(&joined).filter(|(step, _)| !step.is_nan()) {
            self.summary.gaps += u64::from(!joined);
            if let Some(pace) = self.pace.filter(|pace| joined && pace.tick.is_none()) {
                self.summary.jitter = self.summary.jitter.max((step / pace.period - 1.0).abs());
            }
        }
        Ok(joined)
    }

    /// The order of day and month for the rows held. It stays open while both orders give the same result.
    fn settle_order(&mut self) -> Result<DateOrder> {
        const BOTH: [DateOrder; 2] = [DateOrder::DayFirst, DateOrder::MonthFirst];
        let invalid = |order: DateOrder| self.rows.iter().find(|row| row.time[order as usize].is_nan());
        let order = match (self.order, BOTH.map(invalid)) {
            (Some(order), _) => order,
            (None, [None, None]) => {
                let Some(doubtful) = self.rows.iter().find(|row| row.time[0] != row.time[1]) else {
                    return Ok(BOTH[0]);
                };
                let [days, months] = BOTH.map(|order| {
                    let pace = self.pace(order);
                    let joined = self
                        .steps(order)
                        .into_iter()
                        .map(|step| pace.is_some_and(|pace| pace.joins(step.time)));
                    (joined.collect::<Vec<_>>(), pace.map_or(0.0, |pace| pace.period))
                });
                let count = |joined: &[bool]| joined.iter().filter(|&&joined| joined).count();
                if count(&days.0) != count(&months.0) {
                    BOTH[usize::from(count(&months.0) > count(&days.0))]
                } else if days.0 == months.0 && days.1 <= 1.1 * months.1 && months.1 <= 1.1 * days.1 {
                    return Ok(BOTH[0]);
                } else {
                    let reason = "the dates are ambiguous: they fit with the day first and with the month first, \
                                  and give different steps; state the `date_order`";
                    return Err(at_line(doubtful.line, reason));
                }
            }
            // The order that fails first, or alone, is the wrong one.
            (None, [days, months]) => {
                let line = |row: Option<&Sample>| row.map_or(usize::MAX, |row| row.line);
                BOTH[usize::from(line(days) < line(months))]
            }
        };
        if let Some(row) = invalid(order) {
            let first = if order == DateOrder::DayFirst { "day" } else { "month" };
            let reason = format!(
                "this date does not exist with the {first} first, as the others were read; correct it, or state the \
                 `date_order`"
            );
            return Err(at_line(row.line, reason));
        }
        Ok(*self.order.insert(order))
    }
}
