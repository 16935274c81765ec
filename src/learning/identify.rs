//! Least squares for a linear model.

use ndarray::{Array1, Array2, Axis, concatenate, s};

use crate::data::Transitions;
use crate::data::excitation::{check_columns, check_rows};
use crate::error::Result;
use crate::linalg::arrays::{Mapped, vector_from_fn};
use crate::linalg::check;
use crate::linalg::dense::{self, norm};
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
}

/// Fits x⁺ = Ax + Bu + offset + Cw by least squares. [`dlqr`](crate::dlqr) on the result is the
/// certainty-equivalent gain.
///
/// It factorises the centred rows by QR, a block at a time, in O(M (n + m)²) time. Where the plant
/// is linear it uses data about ten times better than [`learn`](crate::learn), and it accepts inputs
/// with only two levels.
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
    let (n, rows) = (data.state_dim(), data.rows());
    let size = n + data.input_dim();
    check_rows(rows as u64, size + 2)?;
    // Sums of differences from the first row, so that a constant column centres to exactly zero.
    let first = table(&data.part(0..1)).remove_axis(Axis(0));
    let shift = blocks(data)
        .fold(Array1::<f64>::zeros(size + n), |sum, block| sum + (block - &first).sum_axis(Axis(0)));
    let mean = first + shift / rows as f64;

    let mut triangle = Array2::zeros((size + n, size + n));
    for block in blocks(data) {
        triangle = dense::qr_triangle(&concatenate![Axis(0), triangle, block - &mean])?;
    }
    let regressors = triangle.slice(s![..size, ..size]).reversed_axes();
    check_columns(&mean.slice(s![..size]), &(&regressors / (rows as f64).sqrt()), n)?;
    let coefficients = check::result(
        "the model",
        dense::solve_lower(&regressors, true, triangle.slice(s![..size, size..]).to_owned()),
    )?;

    let unexplained = triangle.slice(s![size.., size..]);
    let fraction = |j: usize| match norm(triangle.column(size + j)) {
        0.0 => 0.0,
        total => (norm(unexplained.column(j)) / total).powi(2).min(1.0),
    };
    let unexplained_shares = vector_from_fn(n, fraction);
    let a = &coefficients.slice(s![..n, ..]).t() + Array2::<f64>::eye(n);
    let noise = &unexplained.t() / ((rows - size - 1) as f64).sqrt();
    Ok(IdentifiedModel {
        system: LinearSystem::new(&a, &coefficients.slice(s![n.., ..]).t())?.with_noise(&noise)?,
        offset: check::result(
            "the offset",
            &mean.slice(s![size..]) - mean.slice(s![..size]).dot(&coefficients),
        )?,
        state_mean: mean.slice(s![..n]).to_owned(),
        input_mean: mean.slice(s![n..size]).to_owned(),
        // The residuals of an exact fit are rounding, whose correlation means nothing.
        autocorrelation: autocorrelation(data, &mean, &coefficients)
            .map(|r| r * unexplained_shares.mapped(|x| f64::from(x > 1e-22))),
        fit: 1.0 - unexplained_shares,
    })
}

/// Rows of [x, u, x⁺ − x].
fn table(data: &Transitions) -> Array2<f64> {
    concatenate![Axis(1), data.states().view(), data.inputs().view(), data.next_states() - data.states()]
}

fn blocks(data: &Transitions) -> impl Iterator<Item = Array2<f64>> {
    // Tall enough that carrying the triangle along adds little.
    let height = (4 * (2 * data.state_dim() + data.input_dim())).max(512);
    (0..data.rows())
        .step_by(height)
        .map(move |start| table(&data.part(start..data.rows().min(start + height))))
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
