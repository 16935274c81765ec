//! What a log says of a plant, in fixed memory.

mod draws;
mod quantiles;

use ndarray::{Array1, Array2, ArrayRef1, Axis, concatenate, s};

pub(super) use self::draws::{DRAWS, Distribution, MAX_SIZE, unstable_fraction};
use crate::data::Transitions;
use crate::data::excitation::{check_columns, check_rows};
use crate::data::transitions::check_sample;
use crate::error::{Error, Result};
use crate::linalg::arrays::{Mapped, vector_from_fn};
use crate::linalg::check;
use crate::linalg::dense::{self, norm};
use crate::linalg::symmetric::square_root;
use crate::model::LinearSystem;
use crate::runtime::Scratch;

/// The degrees of freedom that the noise of a prior has beyond its rows, so that it is known to within about a third.
const PRIOR_FREEDOM: f64 = 10.0;
/// A residual below this fraction of its column is rounding.
const EXACT: f64 = 1e-9;

/// The least-squares fit of x⁺ = Ax + Bu + noise with its uncertainty, in memory that does not grow with the log.
///
/// Build it from [`Transitions`], row by row, or from a prior model. It can forget, merge and be stored.
/// [`cautious_lqr`](crate::cautious_lqr) and [`robust_lqr`](crate::robust_lqr) design on it, and it judges any gain.
///
/// Its probabilities are over the plants that the log leaves possible, for normal noise that is independent from step to
/// step, and a flat prior. The [learning guide](crate::guide::whole_state) says what they mean for repeated experiments.
///
/// ```
/// use lqr_pi::{Exploration, LinearSystem, PlantEstimate, Transitions, ndarray::array};
///
/// let rig = LinearSystem::new(&array![[0.9]], &array![[1.0]])?.with_noise(&array![[0.1]])?;
/// let log = Transitions::collect(&mut rig.simulator(1), &Exploration::new(&array![[0.0]], 1.0, 1)?, 50)?;
/// let mut plants = PlantEstimate::new(&log)?;
/// plants.push(&array![1.0], &array![0.0], &array![0.88])?;
/// assert!(plants.instability_risk(&array![[0.5]])? == 0.0 && plants.instability_risk(&array![[1.9]])? > 0.1);
/// # Ok::<(), lqr_pi::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct PlantEstimate {
    pub(crate) states: usize,
    pub(crate) has_offset: bool,
    /// The number of rows, each at its present weight.
    pub(crate) rows: f64,
    /// What a prior adds to the noise's degrees of freedom.
    pub(crate) prior_freedom: f64,
    /// The mean of the rows [x; u; x⁺ − x] where there is an offset, and otherwise zero.
    pub(crate) mean: Array1<f64>,
    /// The upper triangle R for which RᵀR is the sum of products of the rows less that mean.
    pub(crate) factor: Array2<f64>,
    row: Scratch<Array1<f64>>,
}

impl PlantEstimate {
    /// From a log of deviations from an equilibrium at zero.
    ///
    /// # Errors
    /// As for [`empty`](Self::empty). Whether the rows suffice is checked when it is used.
    pub fn new(log: &Transitions) -> Result<Self> {
        let mut estimate = Self::empty(log.state_dim(), log.input_dim())?;
        estimate.extend(log).map(|()| estimate)
    }

    /// With no rows yet.
    ///
    /// # Errors
    /// Both sizes must be from 1 to [`MAX_DIMENSION`](crate::linalg::MAX_DIMENSION).
    pub fn empty(states: usize, inputs: usize) -> Result<Self> {
        let size = 2 * check::dimension("states", states)? + check::dimension("inputs", inputs)?;
        check::entries("the estimate", size, size)?;
        let (mean, factor) = (Array1::zeros(size), Array2::zeros((size, size)));
        Ok(Self {
            states,
            has_offset: false,
            rows: 0.0,
            prior_freedom: 0.0,
            row: Scratch(mean.clone()),
            mean,
            factor,
        })
    }

    /// The same for x⁺ = Ax + Bu + offset + noise, which holds about any operating point.
    ///
    /// # Errors
    /// As for [`empty`](Self::empty).
    pub fn empty_with_offset(states: usize, inputs: usize) -> Result<Self> {
        Ok(Self { has_offset: true, ..Self::empty(states, inputs)? })
    }

    /// From a `prior` model with its noise. It counts as so many `rows` of a log in which the states and then the inputs
    /// vary independently, with these standard deviations.
    ///
    /// # Errors
    /// The model must have noise. `rows` and the n + m `spreads` must be positive, and at most 10¹⁰⁰.
    pub fn from_prior(prior: &LinearSystem, spreads: &ArrayRef1<f64>, rows: f64) -> Result<Self> {
        let (n, m) = prior.b().dim();
        let noise = prior
            .noise()
            .ok_or_else(|| Error::invalid("prior", "it has no noise, so no row could change it"))?;
        check::vector("spreads", spreads, n + m)?;
        let in_range = |argument, value: f64| {
            check::number(argument, value, value > 0.0 && value <= 1e100, "above 0 and at most 1e100")
        };
        spreads.iter().try_for_each(|&spread| in_range("spreads", spread).map(drop))?;
        let mut estimate = Self {
            rows: in_range("rows", rows)?,
            prior_freedom: (2 * n + m) as f64 + PRIOR_FREEDOM,
            ..Self::empty(n, m)?
        };

        let regressors = Array2::from_diag(&spreads.view()) * rows.sqrt();
        let increments =
            regressors.dot(&concatenate![Axis(1), prior.a() - Array2::<f64>::eye(n), *prior.b()].t());
        let residuals = square_root(&check::result("the noise", noise.dot(&noise.t()))?)?.reversed_axes()
            * estimate.freedom().sqrt();
        estimate.absorb(&concatenate![
            Axis(0),
            concatenate![Axis(1), regressors, increments],
            concatenate![Axis(1), Array2::zeros((n, n + m)), residuals]
        ])?;
        Ok(estimate)
    }

    /// Adds one transition, without allocating.
    ///
    /// # Errors
    /// Each vector must be of the right length, and each entry finite and at most 10¹⁰⁰ in magnitude.
    pub fn push(
        &mut self,
        state: &ArrayRef1<f64>,
        input: &ArrayRef1<f64>,
        next_state: &ArrayRef1<f64>,
    ) -> Result<()> {
        check_sample("state", state, self.states)?;
        check_sample("input", input, self.input_dim())?;
        check_sample("next_state", next_state, self.states)?;
        let increments = next_state.iter().zip(state).map(|(next, now)| next - now);
        let values = state.iter().chain(input).copied().chain(increments);
        self.row.0.iter_mut().zip(values).for_each(|(slot, value)| *slot = value);
        self.take_row(1.0);
        Ok(())
    }

    /// Moves the mean for the scratch row, which has this weight, and takes in what it adds to the sums (Welford,
    /// Technometrics 4, 1962).
    fn take_row(&mut self, weight: f64) {
        let fraction = weight / (self.rows + weight);
        if self.has_offset {
            self.row.0 -= &self.mean;
            self.mean.scaled_add(fraction, &self.row.0);
        }
        self.row.0 *= if self.has_offset { self.rows * fraction } else { weight }.sqrt();
        self.rows += weight;
        self.rotate_in();
    }

    /// Adds the scratch row to the factor, by Givens rotations.
    fn rotate_in(&mut self) {
        let row = &mut self.row.0;
        for (i, mut upper) in self.factor.rows_mut().into_iter().enumerate() {
            let length = upper[i].hypot(row[i]);
            if row[i] != 0.0 {
                let (cos, sin) = (upper[i] / length, row[i] / length);
                for j in i..row.len() {
                    (upper[j], row[j]) = (cos * upper[j] + sin * row[j], cos * row[j] - sin * upper[j]);
                }
            }
        }
    }

    fn absorb(&mut self, rows: &Array2<f64>) -> Result<()> {
        self.factor =
            check::result("the estimate", dense::qr_triangle(&concatenate![Axis(0), self.factor, *rows])?)?;
        Ok(())
    }

    /// Adds all the rows of a log.
    ///
    /// # Errors
    /// It must have the same states and inputs.
    pub fn extend(&mut self, log: &Transitions) -> Result<()> {
        check::shape("the log's B", (log.state_dim(), log.input_dim()), (self.states, self.input_dim()))?;
        let mut extended = self.clone();
        for mut block in blocks(log) {
            if self.has_offset {
                // By differences from the first row, so that a constant column centres to exactly zero.
                let first = block.row(0).to_owned();
                extended.row.0 = (&block - &first).sum_axis(Axis(0)) / block.nrows() as f64 + first;
                block -= &extended.row.0;
                extended.take_row(block.nrows() as f64);
            } else {
                extended.rows += block.nrows() as f64;
            }
            extended.absorb(&block)?;
        }
        *self = extended;
        Ok(())
    }

    /// Adds the rows of another estimate, as from another machine. It does not allocate.
    ///
    /// # Errors
    /// Both must have the same states and inputs, and both an offset or neither. The sums must not overflow.
    pub fn merge(&mut self, other: &Self) -> Result<()> {
        check::shape("the other's B", (other.states, other.input_dim()), (self.states, self.input_dim()))?;
        if self.has_offset != other.has_offset {
            return Err(Error::invalid("other", "only one of the two estimates has an offset"));
        }
        let total = self.rows + other.rows;
        let size =
            norm(&self.factor) + norm(&other.factor) + total.sqrt() * (norm(&self.mean) + norm(&other.mean));
        check::scalar_result("the merged estimate", 4.0 * (size + total))?;
        for row in other.factor.rows() {
            self.row.0.assign(&row);
            self.rotate_in();
        }
        if other.rows > 0.0 {
            self.row.0.assign(&other.mean);
            self.take_row(other.rows);
        }
        self.prior_freedom = self.prior_freedom.max(other.prior_freedom);
        Ok(())
    }

    /// Multiplies the weight of all rows so far by `factor`. Once a row, a factor of 1 − 1/N remembers about N rows.
    ///
    /// # Errors
    /// The factor must lie in [0, 1].
    pub fn forget(&mut self, factor: f64) -> Result<()> {
        check::number("factor", factor, (0.0..=1.0).contains(&factor), "from 0 to 1")?;
        self.factor *= factor.sqrt();
        self.rows *= factor;
        self.prior_freedom *= factor;
        if self.rows == 0.0 {
            self.clear();
        }
        Ok(())
    }

    pub(super) fn clear(&mut self) {
        self.factor.fill(0.0);
        self.mean.fill(0.0);
        (self.rows, self.prior_freedom) = (0.0, 0.0);
    }

    /// Becomes an estimate of the same kind, without allocating.
    pub(super) fn copy_from(&mut self, other: &Self) {
        self.factor.assign(&other.factor);
        self.mean.assign(&other.mean);
        (self.rows, self.prior_freedom) = (other.rows, other.prior_freedom);
    }

    /// Keeps A and B at the weight of so many `rows`, and the noise as a prior.
    pub(super) fn weaken_to(&mut self, rows: f64) {
        let (size, freedom) = (self.regressors(), self.freedom());
        let of_fit = (rows / self.rows).sqrt();
        self.rows = rows;
        self.prior_freedom = (size + self.states) as f64 + PRIOR_FREEDOM;
        let of_noise = (self.freedom() / freedom).sqrt();
        for (i, mut row) in self.factor.rows_mut().into_iter().enumerate() {
            row *= if i < size { of_fit } else { of_noise };
        }
    }

    /// The number of states, n.
    pub fn state_dim(&self) -> usize {
        self.states
    }

    /// The number of inputs, m.
    pub fn input_dim(&self) -> usize {
        self.mean.len() - 2 * self.states
    }

    /// The number of rows, each counted at its present weight.
    pub fn rows(&self) -> f64 {
        self.rows
    }

    pub(super) fn regressors(&self) -> usize {
        self.mean.len() - self.states
    }

    /// The noise's degrees of freedom.
    pub(super) fn freedom(&self) -> f64 {
        self.rows + self.prior_freedom - self.regressors() as f64 - f64::from(self.has_offset)
    }

    /// The log determinants of the regressors' sums of products, and of the residuals'.
    pub(super) fn log_dets(&self) -> [f64; 2] {
        let term = |i: usize| {
            2.0 * self.factor[(i, i)].hypot(EXACT * norm(self.factor.column(i))).max(f64::MIN_POSITIVE).ln()
        };
        [0..self.regressors(), self.regressors()..self.mean.len()].map(|block| block.map(term).sum())
    }

    /// Writes the fit's x⁺ − x at this state and input. It does not allocate, and is not finite for too few rows.
    pub(super) fn predict_increment(
        &mut self,
        state: &ArrayRef1<f64>,
        input: &ArrayRef1<f64>,
        increment: &mut Array1<f64>,
    ) {
        let (size, row) = (self.regressors(), &mut self.row.0);
        row.iter_mut()
            .zip(state.iter().chain(input))
            .zip(&self.mean)
            .for_each(|((slot, value), mean)| *slot = value - mean);
        row.slice_mut(s![size..]).fill(0.0);
        for i in 0..size {
            let weight = row[i] / self.factor[(i, i)];
            row.scaled_add(-weight, &self.factor.row(i));
        }
        increment.assign(&self.mean.slice(s![size..]));
        *increment -= &row.slice(s![size..]);
    }

    /// The coefficients of x⁺ − x on [x; u], one column for each state, if the noise has so many degrees of freedom.
    pub(super) fn coefficients(&self, least_freedom: usize) -> Result<Array2<f64>> {
        let (n, size) = (self.states, self.regressors());
        let spent = self.rows - self.freedom();
        check_rows(self.rows as u64, (spent + least_freedom as f64).round().max(0.0) as usize)?;
        let regressors = self.factor.slice(s![..size, ..size]).reversed_axes();
        check_columns(&self.mean.slice(s![..size]), &(&regressors / self.rows.sqrt()), n).map_err(
            |deficiency| {
                let spreads = vector_from_fn(n, |j| norm(self.factor.column(j)));
                let next =
                    vector_from_fn(n, |j| norm(&(&self.factor.column(j) + &self.factor.column(size + j))));
                deficiency.or_diverging(&((next / spreads).mapped(|ratio| ratio * ratio - 1.0) * self.rows))
            },
        )?;
        check::result(
            "the model",
            dense::solve_lower(&regressors, true, self.factor.slice(s![..size, size..]).to_owned()),
        )
    }
}

/// The rows [x, u, x⁺ − x] of a log, a block at a time.
pub(super) fn blocks(log: &Transitions) -> impl Iterator<Item = Array2<f64>> {
    // Tall enough that carrying the triangle along adds little.
    let height = (4 * (2 * log.state_dim() + log.input_dim())).max(512);
    (0..log.rows()).step_by(height).map(move |start| {
        let part = log.part(start..log.rows().min(start + height));
        concatenate![Axis(1), part.states().view(), part.inputs().view(), part.next_states() - part.states()]
    })
}
