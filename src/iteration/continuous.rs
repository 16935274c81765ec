//! Evaluators in continuous time, where G(P) = W + [AᵀP + PA, PB; BᵀP, 0].

use ndarray::{Array1, Array2, ArrayRef2, Axis, concatenate, s};

use super::{Evaluation, PolicyEvaluator};
use crate::data::excitation::check_rows;
use crate::data::transitions::check_table;
use crate::error::{Deficiency, Error, Result, Signal};
use crate::linalg::arrays::{Mapped, matrix_from_fn};
use crate::linalg::symmetric::symmetrized;
use crate::linalg::utilities::first_dependent;
use crate::linalg::vectorize::{pack, pairs, unpack, weight};
use crate::linalg::{check, dense, least_squares, lyapunov};
use crate::model::{Cost, along};

/// The samples of a window, where the run is long enough for each unknown to get so many windows.
const USUAL_WINDOW: usize = 50;
const WINDOWS_FOR_EACH: usize = 4;
/// A signal that others determine to this fraction adds nothing that the quadrature could resolve.
const DEPENDENT: f64 = 1e-9;
/// A value is indefinite if it stays so with this fraction added to its diagonal, which covers the quadrature's error.
const INDEFINITE: f64 = 1e-3;

fn checked_weight(cost: &Cost, states: usize, inputs: usize) -> Result<Array2<f64>> {
    cost.check_sizes(states, inputs)?;
    check::number("the discount", cost.discount(), cost.discount() == 1.0, "1 in continuous time")?;
    Ok(cost.weight())
}

/// From a gain's value P and BᵀP. The state block follows from its Lyapunov equation.
fn evaluation(
    weight: &Array2<f64>,
    gain: &ArrayRef2<f64>,
    value: &Array2<f64>,
    b_times_p: &Array2<f64>,
) -> Result<Evaluation> {
    let m = gain.nrows();
    let of_states = symmetrized(&gain.t().dot(b_times_p)) * 2.0 - along(weight, gain);
    let motion = concatenate![
        Axis(0),
        concatenate![Axis(1), of_states, b_times_p.t()],
        concatenate![Axis(1), *b_times_p, Array2::zeros((m, m))]
    ];
    Evaluation::new(gain, value, &check::result("G", motion + weight)?)
}

/// Evaluates a gain for ẋ = Ax + Bu by its Lyapunov equation. With greedy steps that is Kleinman's iteration (IEEE
/// Transactions on Automatic Control 13, 1968).
///
/// ```
/// use lqr_pi::{Cost, KleinmanEvaluator, PolicyIteration, ndarray::array};
///
/// let one = array![[1.0]];
/// let run = PolicyIteration::new(KleinmanEvaluator::new(&one, &one, &Cost::new(&one, &one)?)?).run(&array![[5.0]], 1e-12, 20)?;
/// assert!((run.gain()[[0, 0]] - 1.0 - 2f64.sqrt()).abs() < 1e-11);
/// # Ok::<(), lqr_pi::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct KleinmanEvaluator {
    a: Array2<f64>,
    b: Array2<f64>,
    weight: Array2<f64>,
}

impl KleinmanEvaluator {
    /// An evaluator for this plant and cost. It refuses a gain that does not stabilize.
    ///
    /// # Errors
    /// The matrices must be finite and of matching sizes, and the cost have no discount.
    pub fn new(a: &ArrayRef2<f64>, b: &ArrayRef2<f64>, cost: &Cost) -> Result<Self> {
        let (n, m) = check::pair(a, b)?;
        Ok(Self { weight: checked_weight(cost, n, m)?, a: a.to_owned(), b: b.to_owned() })
    }

    /// The integral along a gain's loop of the quadratic form that `stage` makes, once the gain has been checked.
    pub(crate) fn integral(
        &self,
        gain: &ArrayRef2<f64>,
        stage: &dyn Fn() -> Array2<f64>,
    ) -> Result<Array2<f64>> {
        check::matrix("gain", gain, self.b.t().dim())?;
        let closed_loop = check::result("A − BK", &self.a - self.b.dot(gain))?;
        let stage = check::result("the stage cost of the gain", stage())?;
        lyapunov::continuous::solve_stable(&closed_loop, &stage).map_err(|error| match error {
            Error::NotHurwitz { abscissa } => {
                Error::invalid("gain", format!("it does not stabilize: a pole has real part {abscissa:.6}"))
            }
            other => other,
        })
    }
}

impl PolicyEvaluator for KleinmanEvaluator {
    fn evaluate(&mut self, gain: &ArrayRef2<f64>) -> Result<Evaluation> {
        let value = self.integral(gain, &|| along(&self.weight, gain))?;
        evaluation(&self.weight, gain, &value, &self.b.t().dot(&value))
    }
}

/// Evaluates any gain in continuous time from one sampled run, with no model (Jiang and Jiang, Automatica 48, 2012).
///
/// Each window of the run gives one linear equation in P and BᵀP: Δ(xᵀPx) − 2∫(u + Kx)ᵀBᵀPx dt = −∫xᵀc(K)x dt. The integrals
/// are by Simpson's rule, so **the input must be smooth and the run free of noise**. Sums of sinusoids suit it. The
/// `diesel_engine` example repeats the paper's experiment.
#[derive(Clone, Debug)]
pub struct IntegralEvaluator {
    /// The triangle of a QR factorisation of the windows' rows, in three blocks: Δ(xxᵀ), ∫xxᵀ and ∫uxᵀ.
    changes: Array2<f64>,
    squares: Array2<f64>,
    products: Array2<f64>,
    weight: Array2<f64>,
    gain_shape: (usize, usize),
}

impl IntegralEvaluator {
    /// From the state and the input at each sample, `dt` apart. A window has 50 samples, or fewer in a short run.
    ///
    /// # Errors
    /// [`Error::NotExcited`] if the run is too short, or an input or a state follows from the others. The tables must be
    /// finite and fit each other and the cost, which must have no discount. `dt` must be positive.
    pub fn new(states: &ArrayRef2<f64>, inputs: &ArrayRef2<f64>, dt: f64, cost: &Cost) -> Result<Self> {
        let ((rows, n), m) = (states.dim(), inputs.ncols());
        let weight = checked_weight(cost, n, m)?;
        check::positive("dt", dt)?;
        check_table("states", states, (rows, n))?;
        check_table("inputs", inputs, (rows, m))?;
        let squares = n * (n + 1) / 2;
        let (unknowns, width) = (squares + m * n, 2 * squares + m * n);
        check::dimension("the unknowns of P and BᵀP", unknowns)?;
        check_rows(rows as u64, 2 * unknowns + 1).map_err(|deficiency| Error::NotExcited { deficiency })?;
        check_signals(&concatenate![Axis(1), states.view(), inputs.view()], n)?;

        let window = ((rows - 1) / (WINDOWS_FOR_EACH * unknowns)).clamp(2, USUAL_WINDOW) / 2 * 2;
        let windows = (rows - 1) / window;
        check::entries("the windows", windows, width)?;
        let mut table = Array2::zeros((windows.max(width), width));
        for (k, mut row) in table.rows_mut().into_iter().take(windows).enumerate() {
            row.assign(&window_row(
                &states.slice(s![k * window..=(k + 1) * window, ..]),
                &inputs.slice(s![k * window..=(k + 1) * window, ..]),
                dt,
            ));
        }
        let triangle = dense::qr_triangle(&check::result("an integral over a window", table)?)?;
        let [changes, squares, products] = [0..squares, squares..2 * squares, 2 * squares..width]
            .map(|block| triangle.slice(s![.., block]).to_owned());
        Ok(Self { changes, squares, products, weight, gain_shape: (m, n) })
    }
}

fn check_signals(signals: &Array2<f64>, states: usize) -> Result<()> {
    let signal = |j: usize| if j < states { Signal::State(j) } else { Signal::Input(j - states) };
    let Some(j) = first_dependent(&dense::qr_triangle(signals)?, DEPENDENT) else { return Ok(()) };
    let deficiency = match dense::largest(signals.column(j)) > 0.0 {
        true => Deficiency::Dependent { signal: signal(j), on: (0..j).map(signal).collect() },
        false => Deficiency::Constant { signal: signal(j) },
    };
    Err(Error::NotExcited { deficiency })
}

/// Δ(xxᵀ), ∫xxᵀ and ∫uxᵀ over an even number of steps.
fn window_row(states: &ArrayRef2<f64>, inputs: &ArrayRef2<f64>, dt: f64) -> Array1<f64> {
    let last = states.nrows() - 1;
    let simpson = |k: usize| {
        dt / 3.0
            * if k == 0 || k == last {
                1.0
            } else if k % 2 == 1 {
                4.0
            } else {
                2.0
            }
    };
    let weighted = matrix_from_fn(states.dim(), |(k, j)| simpson(k) * states[(k, j)]);
    let change =
        |(i, j)| weight((i, j)) * (states[(last, i)] * states[(last, j)] - states[(0, i)] * states[(0, j)]);
    let integrals = pack(&states.t().dot(&weighted)).into_iter().chain(inputs.t().dot(&weighted));
    pairs(states.ncols()).map(change).chain(integrals).collect()
}

impl PolicyEvaluator for IntegralEvaluator {
    fn evaluate(&mut self, gain: &ArrayRef2<f64>) -> Result<Evaluation> {
        check::matrix("gain", gain, self.gain_shape)?;
        let ((m, n), squares) = (self.gain_shape, self.squares.ncols());
        let mut of_inputs = self.products.clone();
        for (mut row, square) in of_inputs.rows_mut().into_iter().zip(self.squares.rows()) {
            row.iter_mut()
                .zip(&gain.dot(&unpack(&square, n)))
                .for_each(|(entry, feedback)| *entry += feedback);
        }
        let equations =
            check::result("the equations", concatenate![Axis(1), self.changes, of_inputs * -2.0])?;
        let costs = check::result(
            "the cost",
            -self.squares.dot(&pack(&along(&self.weight, gain))).insert_axis(Axis(1)),
        )?;
        let solution = least_squares(&equations, &costs).map_err(|error| match error {
            Error::NoUniqueSolution { .. } => Error::invalid(
                "the run",
                "it does not excite the plant enough for this gain: add more frequencies",
            ),
            other => other,
        })?;
        let value = unpack(&solution.slice(s![..squares, 0]), n);
        let padded = &value
            + Array2::from_diag(
                &value.diag().mapped(|x| INDEFINITE * x.abs() + f64::EPSILON.sqrt() * dense::largest(&value)),
            );
        if check::semidefinite("the value", &padded, n).is_err() {
            return Err(Error::invalid(
                "gain",
                "its value is indefinite, so it does not stabilize, or the run is too coarse or noisy",
            ));
        }
        evaluation(
            &self.weight,
            gain,
            &value,
            &matrix_from_fn((m, n), |(i, j)| solution[(squares + i * n + j, 0)]),
        )
    }
}
