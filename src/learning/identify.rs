//! Least squares for a linear model.

use ndarray::{Array1, Array2, Axis, concatenate, s};

use super::estimate::{PlantEstimate, blocks};
use crate::data::Transitions;
use crate::error::{Result, Signal};
use crate::linalg::arrays::{Mapped, vector_from_fn};
use crate::linalg::check;
use crate::linalg::dense::norm;
use crate::model::LinearSystem;

/// The model x⁺ = Ax + Bu + offset + Cw that fits a log best, with the quality of the fit.
#[derive(Clone, Debug, PartialEq)]
pub struct IdentifiedModel {
    system: LinearSystem,
    offset: Array1<f64>,
    state_mean: Array1<f64>,
    input_mean: Array1<f64>,
    fit: Array1<f64>,
    autocorrelation: Option<Array1<f64>>,
    noise_grows_with: Vec<Signal>,
}

impl IdentifiedModel {
    /// A, B, and a C for which CCᵀ is the covariance of the residuals.
    pub fn system(&self) -> &LinearSystem {
        &self.system
    }

    /// The constant term.
    pub fn offset(&self) -> &Array1<f64> {
        &self.offset
    }

    /// The mean state of the log.
    pub fn state_mean(&self) -> &Array1<f64> {
        &self.state_mean
    }

    /// The mean input of the log.
    pub fn input_mean(&self) -> &Array1<f64> {
        &self.input_mean
    }

    /// For each state, the fraction of the variance of its increment x⁺ − x that the model explains.
    ///
    /// The fit to x⁺ itself would be near 1 for any slow signal, and say nothing.
    pub fn increment_fit(&self) -> &Array1<f64> {
        &self.fit
    }

    /// For each state, the correlation of a residual with the one before, or `None` if no row
    /// continues the one before it.
    ///
    /// It is within about 2/√M of zero if the logged columns are a full state. A larger positive
    /// value points to a missing state, and a negative one to noisy or coarse sensors.
    pub fn residual_autocorrelation(&self) -> Option<&Array1<f64>> {
        self.autocorrelation.as_ref()
    }

    /// The states and inputs with which the noise changes. If there are any, C is only its mean size, and a gain for this
    /// model can make the variance diverge. [`Jackknife`](crate::Jackknife) allows for that.
    pub fn noise_grows_with(&self) -> &[Signal] {
        &self.noise_grows_with
    }
}

/// Fits x⁺ = Ax + Bu + offset + Cw by least squares. [`dlqr`](crate::dlqr) on the result is the
/// certainty-equivalent gain.
///
/// It factorises the centred rows by QR, a block at a time, in O(M (n + m)²) time. Where the plant
/// is linear it uses data about ten times better than [`learn`](crate::learn), and it accepts inputs
/// with only two levels. [`PlantEstimate`] does the same fit row by row, and has its uncertainty.
///
/// # Errors
/// [`NotExcited`](crate::Error::NotExcited) if there are fewer than n + m + 2 rows, or a column is
/// constant or a linear function of others.
///
/// ```
/// use lqr_pi::{Exploration, LinearSystem, Transitions, identify, ndarray::array};
///
/// let system = LinearSystem::new(&array![[0.9]], &array![[2.0]])?.with_noise(&array![[0.1]])?;
/// let data = Transitions::collect(&mut system.simulator(1), &Exploration::new(&array![[0.0]], 1.0, 1)?, 500)?;
/// assert!((identify(&data)?.system().b()[[0, 0]] - 2.0).abs() < 0.02);
/// # Ok::<(), lqr_pi::Error>(())
/// ```
pub fn identify(data: &Transitions) -> Result<IdentifiedModel> {
    let mut estimate = PlantEstimate::empty_with_offset(data.state_dim(), data.input_dim())?;
    estimate.extend(data)?;
    let (model, coefficients) = (estimate.model()?, estimate.coefficients(1)?);
    // The residuals of an exact fit are rounding, whose correlations mean nothing.
    let is_noisy = estimate.unexplained_fractions().mapped(|fraction| f64::from(fraction > 1e-22));
    let per_noise = vector_from_fn(is_noisy.len(), |j| {
        let spread = norm(estimate.factor.slice(s![estimate.regressors().., estimate.regressors() + j]));
        if is_noisy[j] > 0.0 { spread.recip() } else { 0.0 }
    });
    Ok(IdentifiedModel {
        autocorrelation: autocorrelation(data, &estimate.mean, &coefficients)
            .map(|correlations| correlations * &is_noisy),
        noise_grows_with: noise_grows_with(data, &estimate, &coefficients, &per_noise),
        ..model
    })
}

impl PlantEstimate {
    /// The model that fits best: that of [`identify`], for a log that streams in. It has no tests of the residuals, since
    /// those need the rows. Without an offset, that and the means are zero.
    ///
    /// # Errors
    /// As for `identify`.
    pub fn model(&self) -> Result<IdentifiedModel> {
        let (n, size, coefficients) = (self.states, self.regressors(), self.coefficients(1)?);
        let a = &coefficients.slice(s![..n, ..]).t() + Array2::<f64>::eye(n);
        let noise = &self.factor.slice(s![size.., size..]).t() / self.freedom().sqrt();
        Ok(IdentifiedModel {
            system: LinearSystem::new(&a, &coefficients.slice(s![n.., ..]).t())?.with_noise(&noise)?,
            offset: check::result(
                "the offset",
                &self.mean.slice(s![size..]) - self.mean.slice(s![..size]).dot(&coefficients),
            )?,
            state_mean: self.mean.slice(s![..n]).to_owned(),
            input_mean: self.mean.slice(s![n..size]).to_owned(),
            fit: 1.0 - self.unexplained_fractions(),
            autocorrelation: None,
            noise_grows_with: Vec::new(),
        })
    }

    /// Of the variance of each state's increment.
    fn unexplained_fractions(&self) -> Array1<f64> {
        let size = self.regressors();
        vector_from_fn(self.states, |j| match norm(self.factor.column(size + j)) {
            0.0 => 0.0,
            total => (norm(self.factor.slice(s![size.., size + j])) / total).powi(2).min(1.0),
        })
    }
}

/// The columns with whose value, or square, the residuals' squares are correlated (Koenker, Journal of Econometrics 17, 1981).
fn noise_grows_with(
    data: &Transitions,
    estimate: &PlantEstimate,
    coefficients: &Array2<f64>,
    per_noise: &Array1<f64>,
) -> Vec<Signal> {
    /// Standard errors of a correlation. It is far from normal on a short log.
    const SIGNIFICANT: f64 = 5.0;
    let ((size, n), rows) = (coefficients.dim(), data.rows() as f64);
    let spreads = vector_from_fn(size, |j| norm(estimate.factor.column(j)) / rows.sqrt());
    // Of the features [z; z²; e²; 1], with themselves and with e² and 1.
    let (mut squares, mut products) =
        (Array1::<f64>::zeros(2 * size + n + 1), Array2::<f64>::zeros((2 * size + n + 1, n + 1)));
    for block in blocks(data).map(|block| block - &estimate.mean) {
        let (regressors, increments) = block.view().split_at(Axis(1), size);
        let residuals = (&increments - regressors.dot(coefficients)) * per_noise * rows.sqrt();
        let scaled = &regressors / &spreads;
        let features =
            concatenate![Axis(1), scaled, scaled.pow2(), residuals.pow2(), Array2::ones((block.nrows(), 1))];
        squares += &features.pow2().sum_axis(Axis(0));
        products += &features.t().dot(&features.slice(s![.., 2 * size..]));
    }
    let means = &products.column(n) / rows;
    let deviations = (squares / rows - means.pow2()).mapped(|variance| variance.max(1e-6).sqrt());
    let score = |i: usize, j: usize| {
        (products[(i, j)] / rows - means[i] * means[2 * size + j])
            / (deviations[i] * deviations[2 * size + j])
            * rows.sqrt()
    };
    let grows =
        |&i: &usize| (0..n).any(|j| score(i, j).abs() > SIGNIFICANT || score(size + i, j) > SIGNIFICANT);
    (0..size).filter(grows).map(|i| i.checked_sub(n).map_or(Signal::State(i), Signal::Input)).collect()
}

fn autocorrelation(
    data: &Transitions,
    mean: &Array1<f64>,
    coefficients: &Array2<f64>,
) -> Option<Array1<f64>> {
    let (size, n) = coefficients.dim();
    let (mut lagged, mut squares, mut previous) =
        (Array1::<f64>::zeros(n), Array1::<f64>::zeros(n), Array1::<f64>::zeros(n));
    let (mut row, mut adjacent) = (0, false);
    for block in blocks(data).map(|block| block - mean) {
        for residual in (&block.slice(s![.., size..]) - block.slice(s![.., ..size]).dot(coefficients)).rows()
        {
            if data.continues(row) {
                adjacent = true;
                for j in 0..n {
                    lagged[j] += residual[j] * previous[j];
                    squares[j] += residual[j].powi(2).midpoint(previous[j].powi(2));
                }
            }
            previous.assign(&residual);
            row += 1;
        }
    }
    adjacent.then(|| lagged / squares.mapped(|sum| sum.max(f64::MIN_POSITIVE)))
}
