//! The Kalman filter on a factor of its covariance, by weighted Gram–Schmidt (Bierman, *Factorization Methods for
//! Discrete Sequential Estimation*, 1977, chapter 6).
//!
//! Each uncertain quantity is a row: its coefficients on some independent sources of noise, and then its mean. With the
//! sources' variances D and the coefficients W, the covariance is WDWᵀ, so it cannot turn indefinite. A reading makes every
//! row orthogonal to the reading's own. No square root is taken.
//!
//! A *table* has the row of variances, and then rows for the states, this step's process noise and the sensors. The noise
//! has rows because a sensor may share it.

use super::Real;
use super::vectors::add_multiple;

/// A reading whose variance is below this fraction of that of its terms is known already: a few roundings, squared.
const KNOWN: Real = 64.0 * Real::EPSILON * Real::EPSILON;

/// The numbers of states, of sources of process noise, and of sensors.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Sizes {
    pub(crate) states: usize,
    pub(crate) noises: usize,
    pub(crate) sensors: usize,
}

/// The sensors y = Hx + Ew + v, where v is `factor` times independent sources with these `variances`.
pub(crate) struct Sensors<'a> {
    pub(crate) output: &'a [Real],
    pub(crate) shared: &'a [Real],
    pub(crate) factor: &'a [Real],
    pub(crate) variances: &'a [Real],
}

impl Sizes {
    /// The length of a row, and the number of rows.
    pub(crate) const fn width(self) -> usize {
        self.states + self.noises + self.sensors + 1
    }

    pub(crate) const fn table_len(self) -> usize {
        self.width() * self.width()
    }

    /// The mean of state `i`.
    pub(crate) fn mean(self, table: &[Real], i: usize) -> Real {
        table[(i + 2) * self.width() - 1]
    }

    /// The covariance of states `i` and `j`.
    pub(crate) fn covariance(self, table: &[Real], i: usize, j: usize) -> Real {
        let row = |i: usize| &table[i * self.width()..][..self.width()];
        weighted_dot(row(i + 1), row(j + 1), row(0))
    }

    /// Gives the process noise of a new step its own sources, in a table that has none past those of the states.
    pub(crate) fn add_noise(self, table: &mut [Real]) {
        for k in self.states..self.states + self.noises {
            table[k] = 1.0;
            table[(k + 1) * self.width() + k] = 1.0;
        }
    }

    /// Moves on to x⁺ = `next` + A (x − x̂) + Cw. `work` has room for two tables. If the result is not finite it returns
    /// false, and leaves the table as it was.
    pub(crate) fn predict(
        self,
        table: &mut [Real],
        next: &[Real],
        a: &[Real],
        c: &[Real],
        work: &mut [Real],
    ) -> bool {
        let (rows, result) = work.split_at_mut(self.table_len());
        rows[..self.width()].copy_from_slice(&table[..self.width()]);
        for (i, row) in rows[self.width()..].chunks_exact_mut(self.width()).take(self.states).enumerate() {
            self.combine(row, table, &a[i * self.states..], &c[i * self.noises..], next[i]);
        }
        self.compress(rows, self.states, result);
        self.add_noise(result);
        commit(table, result)
    }

    /// Takes the readings of one sample. `innovations` holds each less its expected value Hx̂, or NaN where there is none.
    ///
    /// Each innovation becomes what the sensors before it leave of it, with its variance in `variances`. That is zero for a
    /// reading that was not used. `work` and the result are as for `predict`.
    pub(crate) fn correct(
        self,
        table: &mut [Real],
        sensors: &Sensors<'_>,
        innovations: &mut [Real],
        variances: &mut [Real],
        work: &mut [Real],
    ) -> bool {
        let (width, tracked) = (self.width(), self.states + self.noises);
        let (rows, result) = work.split_at_mut(self.table_len());
        // A second correction in one step needs fresh sources for its sensors.
        if table[tracked..width].iter().any(|&variance| variance != 0.0) {
            rows.copy_from_slice(table);
            self.compress(rows, tracked, result);
        } else {
            result.copy_from_slice(table);
        }
        result[tracked..width - 1].copy_from_slice(sensors.variances);

        let (prior, readings) = result.split_at_mut((tracked + 1) * width);
        for (j, row) in readings.chunks_exact_mut(width).enumerate() {
            let (output, shared) = (&sensors.output[j * self.states..], &sensors.shared[j * self.noises..]);
            // The mean of a sensor's row is its expected value less its reading.
            let mean = if innovations[j].is_nan() { 0.0 } else { -innovations[j] };
            self.combine(row, prior, output, shared, mean);
            row[tracked..width - 1].copy_from_slice(&sensors.factor[j * self.sensors..][..self.sensors]);
            // So far, the variance that its terms would have if none of them cancelled.
            let of_states = (0..self.states).map(|i| output[i] * output[i] * self.covariance(prior, i, i));
            variances[j] = of_states.sum::<Real>() + weighted_dot(row, row, &prior[..width]);
        }

        let (sources, estimates) = prior.split_at_mut(width);
        for j in 0..self.sensors {
            let (pivot, later) = readings[j * width..].split_at_mut(width);
            let variance = weighted_dot(pivot, pivot, sources);
            let is_used = !innovations[j].is_nan() && variance > KNOWN * variances[j];
            (innovations[j], variances[j]) = if is_used { (-pivot[width - 1], variance) } else { (0.0, 0.0) };
            if is_used {
                for row in estimates.chunks_exact_mut(width).chain(later.chunks_exact_mut(width)) {
                    add_multiple(row, -weighted_dot(row, pivot, sources) / variance, pivot);
                }
            }
        }
        commit(table, result)
    }

    /// The row of `mean` + `of_states` · (x − x̂) + `of_noises` · w.
    fn combine(self, row: &mut [Real], table: &[Real], of_states: &[Real], of_noises: &[Real], mean: Real) {
        let width = self.width();
        row.fill(0.0);
        row[width - 1] = mean;
        let (states, noises) = table[width..].split_at(self.states * width);
        for (state, &weight) in
            states.chunks_exact(width).zip(of_states).filter(|(_, weight)| **weight != 0.0)
        {
            add_multiple(row, weight, &state[..width - 1]);
        }
        for (noise, &weight) in noises.chunks_exact(width).zip(&of_noises[..self.noises]) {
            add_multiple(row, weight, noise);
        }
    }

    /// Writes the first `count` rows again, on as many sources, which makes their coefficients a unit triangle.
    fn compress(self, rows: &mut [Real], count: usize, result: &mut [Real]) {
        let width = self.width();
        let (sources, rows) = rows.split_at_mut(width);
        result.fill(0.0);
        for j in (0..count).rev() {
            let (earlier, pivot) = rows[..(j + 1) * width].split_at_mut(j * width);
            let variance = weighted_dot(pivot, pivot, sources);
            result[j] = variance;
            result[(j + 1) * width + j] = 1.0;
            result[(j + 2) * width - 1] = pivot[width - 1];
            for (i, row) in
                earlier.chunks_exact_mut(width).enumerate().filter(|_| variance >= Real::MIN_POSITIVE)
            {
                let coefficient = weighted_dot(row, pivot, sources) / variance;
                result[(i + 1) * width + j] = coefficient;
                add_multiple(row, -coefficient, &pivot[..width - 1]);
            }
        }
    }
}

/// The covariance of two rows. The last entry is a mean, and has no source.
fn weighted_dot(x: &[Real], y: &[Real], variances: &[Real]) -> Real {
    let sources = &variances[..variances.len() - 1];
    sources.iter().zip(x).zip(y).fold(0.0, |sum, ((variance, x), y)| sum + variance * x * y)
}

fn commit(table: &mut [Real], result: &[Real]) -> bool {
    let is_finite = result.iter().all(|entry| entry.is_finite());
    if is_finite {
        table.copy_from_slice(result);
    }
    is_finite
}
