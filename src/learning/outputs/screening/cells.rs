//! Bad cells and missing readings.
//!
//! A cell is a suspect if it is far from the median of its neighbours, or if a regression on the past misses it and then
//! fits again. The regression decides: it gives each suspect the value that best fits the rows before and after, as for the
//! additive outliers of Chang, Tiao and Chen (Technometrics 30, 1988). Missing readings get theirs in the same way.

use std::collections::BTreeSet;
use std::ops::Range;

use ndarray::{Array1, Array2};

use super::quick_fit::{QuickFit, quantiles, rows_from};
use super::{Flaw, table_of, with_table};
use crate::data::Recording;
use crate::data::excitation::solve_factored;
use crate::error::Signal;
use crate::learning::outputs::lagged::floored_factor;
use crate::learning::outputs::signals::{Signals, cell};
use crate::linalg::arrays::matrix_from_fn;
use crate::linalg::dense;

const LAGS: usize = 16;
/// The longest run of bad cells. Anything longer is taken for something that the rig did.
const LONGEST_RUN: usize = 5;
/// The rows on either side that a median takes.
const NEIGHBOURS: usize = 7;
/// A bad cell is off by this many standard deviations.
const DEVIATIONS: f64 = 8.0;
/// Smaller errors than this fraction of a column's spread do no harm, and are often a sensor's steps.
const HARMLESS: f64 = 0.1;
/// Once a bad cell is mended, the errors near it keep at most this fraction of its own.
const LEFT_OVER: f64 = 0.25;
/// A reading is wild if it is so many times its column's range outside that range. For an input, once is enough.
const WILD: f64 = 10.0;
/// Each round fits the regression again, to the values of the last.
const ROUNDS: usize = 3;
/// The most cells that are solved for together.
const GROUP: usize = 48;

#[derive(Clone, Copy, PartialEq)]
enum Doubt {
    /// It is mended unless the rows after it bear it out.
    Wild,
    /// It is mended only if they clearly contradict it.
    Odd,
    Missing,
}

#[derive(Clone, Copy)]
struct Suspect {
    row: usize,
    column: usize,
    doubt: Doubt,
    /// What its neighbours or its past suggest.
    guess: f64,
}

/// The recording with better values in those cells, or `None` if it has none.
pub(super) fn mended(recording: &Recording, flaws: &mut Vec<Flaw>) -> Option<Recording> {
    let missing = recording.missing_readings().iter();
    let mut suspects: Vec<Suspect> = missing
        .map(|&(row, column)| Suspect {
            row,
            column,
            doubt: Doubt::Missing,
            guess: cell(recording, row, column),
        })
        .collect();
    suspects.extend(far_from_neighbours(recording));
    let mut mended = recording.clone();
    if !suspects.is_empty() {
        let mut table = table_of(recording);
        suspects.iter().for_each(|suspect| table[(suspect.row, suspect.column)] = suspect.guess);
        mended = with_table(recording, &table)?;
    }
    for round in 0..ROUNDS {
        // Where the suspects are all that an input does, they are the experiment.
        let is_constant = |input: ndarray::ArrayView1<'_, f64>| input.iter().all(|&value| value == input[0]);
        if suspects
            .iter()
            .filter_map(|suspect| suspect.column.checked_sub(mended.output_dim()))
            .any(|j| is_constant(mended.inputs().column(j)))
        {
            return None;
        }
        let fit = QuickFit::new(&mended, LAGS)?;
        if round + 1 < ROUNDS {
            suspects.extend(missed_by(&fit, &mended));
        }
        if suspects.is_empty() {
            return None;
        }
        crate::linalg::arrays::sort_by(&mut suspects, |x, y| (x.row, x.column).cmp(&(y.row, y.column)));
        suspects.dedup_by_key(|suspect| (suspect.row, suspect.column));
        let mut smoother = Smoother::new(&fit, &mended, &suspects);
        suspects.chunks(GROUP).for_each(|group| smoother.solve_for(group));
        // A sensor that drops out reads the same each time, which also convicts cells that no error depends on.
        let reading =
            |suspect: &Suspect| (suspect.column, cell(recording, suspect.row, suspect.column).to_bits());
        let convicted = suspects
            .iter()
            .filter(|suspect| suspect.doubt != Doubt::Missing && smoother.is_bad(suspect, recording));
        let faults: BTreeSet<_> = convicted.map(reading).collect();
        let mut table = table_of(recording);
        suspects.retain(|suspect| suspect.doubt == Doubt::Missing || faults.contains(&reading(suspect)));
        suspects.iter().for_each(|suspect| table[(suspect.row, suspect.column)] = smoother.value(suspect));
        mended = with_table(recording, &table)?;
    }
    report(recording, &suspects, flaws);
    Some(mended)
}

fn report(recording: &Recording, suspects: &[Suspect], flaws: &mut Vec<Flaw>) {
    let outputs = recording.output_dim();
    for column in 0..outputs + recording.input_dim() {
        let is_bad = |suspect: &&Suspect| suspect.column == column && suspect.doubt != Doubt::Missing;
        let rows: Vec<usize> = suspects.iter().filter(is_bad).map(|suspect| suspect.row).collect();
        if !rows.is_empty() {
            flaws.push(Flaw::BadCells {
                signal: column.checked_sub(outputs).map_or(Signal::Output(column), Signal::Input),
                rows,
            });
        }
    }
    if !recording.missing_readings().is_empty() {
        flaws.push(Flaw::MissingReadings { count: recording.missing_readings().len() });
    }
}

/// This test needs no fit, so it finds cells that would ruin one.
fn far_from_neighbours(recording: &Recording) -> Vec<Suspect> {
    let (rows, mut suspects) = (recording.rows(), Vec::new());
    for column in 0..recording.output_dim() + recording.input_dim() {
        let value = |row: usize| cell(recording, row, column);
        let median = |row: usize| {
            // Also across episodes, since a fault that spoils cells often loses a row too.
            let around = row.saturating_sub(NEIGHBOURS)..rows.min(row + NEIGHBOURS + 1);
            let mut values = [0.0; 2 * NEIGHBOURS + 1];
            let values = &mut values[..around.len()];
            values.iter_mut().zip(around).for_each(|(slot, row)| *slot = value(row));
            *values.select_nth_unstable_by(values.len() / 2, f64::total_cmp).1
        };
        let [low, high] = quantiles(&mut (0..rows), rows, &mut |row| value(row), [0.01, 0.99]);
        let [usual] = quantiles(&mut (0..rows), rows, &mut |row| (value(row) - median(row)).abs(), [0.9]);
        let (range, is_input) = (high - low, column >= recording.output_dim());
        let margin = if is_input { range } else { WILD * range };
        for row in (0..rows).filter(|_| range > 0.0) {
            let is_wild = value(row) < low - margin || value(row) > high + margin;
            if is_wild || !is_input {
                let guess = median(row);
                if (value(row) - guess).abs() > (DEVIATIONS * usual).max(HARMLESS * range) {
                    suspects.push(Suspect {
                        row,
                        column,
                        doubt: if is_wild { Doubt::Wild } else { Doubt::Odd },
                        guess,
                    });
                }
            }
        }
    }
    suspects
}

/// Short runs of readings that the regression misses, after which it fits again if they are replaced by its predictions.
fn missed_by(fit: &QuickFit, recording: &Recording) -> Vec<Suspect> {
    let signals = Signals { recording, units: &fit.units };
    let mut errors = vec![0.0; signals.outputs()];
    let mut error_of = |row: usize, column: usize| {
        fit.errors(row, &|row, column| signals.value(row, column), &mut errors);
        errors[column].abs()
    };
    // Nine in ten normal errors are within 1.645 standard deviations.
    let limits: Vec<f64> = (0..signals.outputs())
        .map(|column| {
            let [usual] = quantiles(
                &mut rows_from(recording, fit.lags),
                recording.rows(),
                &mut |row| error_of(row, column),
                [0.9],
            );
            (DEVIATIONS * usual / 1.645).max(HARMLESS)
        })
        .collect();

    let mut suspects = Vec::new();
    let mut clear_from = 0;
    for row in rows_from(recording, fit.lags) {
        fit.errors(row, &|row, column| signals.value(row, column), &mut errors);
        let Some(column) =
            (0..errors.len()).find(|&column| row >= clear_from && errors[column].abs() > limits[column])
        else {
            continue;
        };
        let limit = LEFT_OVER * errors[column].abs();
        let mut run: Vec<f64> = Vec::new();
        let end = recording.episode_of(row).end;
        while run.len() <= LONGEST_RUN && row + run.len() < end {
            let replaced = |at: usize, of: usize| {
                let predicted = at.checked_sub(row).and_then(|k| run.get(k)).filter(|_| of == column);
                predicted.copied().unwrap_or_else(|| signals.value(at, of))
            };
            fit.errors(row + run.len(), &replaced, &mut errors);
            if errors[column].abs() < limit {
                break;
            }
            run.push(signals.value(row + run.len(), column) - errors[column]);
        }
        // The rows after it are missed too, until the next round has mended it.
        clear_from = row + run.len() + fit.lags;
        let guesses = run.iter().filter(|_| run.len() <= LONGEST_RUN).map(|&z| fit.units.restored(column, z));
        suspects.extend(guesses.enumerate().map(|(k, guess)| Suspect {
            row: row + k,
            column,
            doubt: Doubt::Odd,
            guess,
        }));
    }
    suspects
}

/// The scaled table, with the regression's whitened errors on it.
struct Smoother<'a> {
    fit: &'a QuickFit,
    recording: &'a Recording,
    filter: Array2<f64>,
    table: Array2<f64>,
    errors: Array2<f64>,
}

impl<'a> Smoother<'a> {
    fn new(fit: &'a QuickFit, recording: &'a Recording, suspects: &[Suspect]) -> Self {
        let mut table = (table_of(recording) - &fit.units.centre) / &fit.units.scale;
        for suspect in suspects {
            table[(suspect.row, suspect.column)] = fit.units.scaled(suspect.column, suspect.guess);
        }
        let mut errors = Array2::zeros((recording.rows(), recording.output_dim()));
        for row in rows_from(recording, fit.lags) {
            let mut of_row = errors.row_mut(row);
            fit.errors(row, &|row, column| table[(row, column)], of_row.as_slice_mut().expect("row-major"));
        }
        let whitener = dense::solve_lower(&fit.noise, false, Array2::eye(fit.noise.nrows()));
        Self { fit, recording, filter: whitener.dot(&fit.filter), table, errors: errors.dot(&whitener.t()) }
    }

    fn value(&self, suspect: &Suspect) -> f64 {
        self.fit.units.restored(suspect.column, self.table[(suspect.row, suspect.column)])
    }

    /// The rows whose errors a cell enters.
    fn reach(&self, suspect: &Suspect) -> Range<usize> {
        let episode = self.recording.episode_of(suspect.row);
        suspect.row.max(episode.start + self.fit.lags)..episode.end.min(suspect.row + self.fit.lags + 1)
    }

    fn effect(&self, suspect: &Suspect, row: usize) -> ndarray::ArrayView1<'_, f64> {
        self.filter.column((row - suspect.row) * self.table.ncols() + suspect.column)
    }

    /// Moves these cells to where the errors are least. A prior of one standard deviation about each guess settles what
    /// the errors leave open.
    fn solve_for(&mut self, group: &[Suspect]) {
        let normal = matrix_from_fn((group.len(), group.len()), |(i, j)| {
            let (first, second) = (self.reach(&group[i]), self.reach(&group[j]));
            let shared = first.start.max(second.start)..first.end.min(second.end);
            shared.map(|row| self.effect(&group[i], row).dot(&self.effect(&group[j], row))).sum::<f64>()
                + f64::from(i == j)
        });
        let slopes = matrix_from_fn((group.len(), 1), |(i, _)| {
            self.reach(&group[i])
                .map(|row| self.effect(&group[i], row).dot(&self.errors.row(row)))
                .sum::<f64>()
        });
        for (suspect, &step) in group.iter().zip(&solve_factored(&floored_factor(&normal), slopes)) {
            self.table[(suspect.row, suspect.column)] -= step;
            for row in self.reach(suspect) {
                let effect: Array1<f64> = self.effect(suspect, row).to_owned();
                self.errors.row_mut(row).scaled_add(-step, &effect);
            }
        }
    }

    fn is_bad(&self, suspect: &Suspect, logged: &Recording) -> bool {
        let scaled = |value: f64| self.fit.units.scaled(suspect.column, value);
        let (logged, guess) = (scaled(cell(logged, suspect.row, suspect.column)), scaled(suspect.guess));
        let best = self.table[(suspect.row, suspect.column)];
        let squares_at = |value: f64| -> f64 {
            let of_row =
                |row| (&self.effect(suspect, row) * (value - best) + self.errors.row(row)).pow2().sum();
            self.reach(suspect).map(of_row).sum()
        };
        if suspect.doubt == Doubt::Wild {
            return squares_at(logged) > squares_at(guess) - DEVIATIONS;
        }
        let is_far = (logged - best).abs() > HARMLESS.max(0.5 * (logged - guess).abs());
        is_far && LEFT_OVER * (squares_at(logged) - DEVIATIONS.powi(2)) > squares_at(best)
    }
}
