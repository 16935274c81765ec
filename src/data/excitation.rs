//! Whether data determine a fit and, if not, which columns are at fault.

use std::fmt;

use ndarray::{Array1, Array2, ArrayRef1, ArrayRef2, Axis, s};

use super::Moments;
use super::moments::frame::{Frame, NO_SPREAD, invert_lower, ridged_factor};
use super::moments::sums::{Expanded, Sums};
use crate::error::{Deficiency, Error, Signal};
use crate::linalg::arrays::{Mapped, vector_from_fn};
use crate::linalg::dense::{self, largest, norm};
use crate::linalg::symmetric::congruence;
use crate::linalg::vectorize::pairs;
use crate::simulation::random::{Normals, Stream};

/// A column is dependent if earlier ones explain all but this fraction of its spread.
const DEPENDENT: f64 = 3e-7;
/// Φ is singular if, standardised, its smallest eigenvalue is below this.
const SINGULAR: f64 = 1e-11;

/// How well a log excites the plant. Made by [`Moments::excitation`]; it displays in plain words.
#[derive(Clone, Debug, PartialEq)]
pub struct Excitation {
    rows: u64,
    unknowns: u64,
    fractions: Vec<(Signal, f64)>,
    strength: f64,
    deficiency: Option<Deficiency>,
}

impl Excitation {
    /// What keeps the model-free methods from using the data, or `None` if they can.
    pub fn deficiency(&self) -> Option<&Deficiency> {
        self.deficiency.as_ref()
    }

    /// The number of unknowns in the quadratic fit, which is the least number of rows that can do.
    /// A good gain takes some fifty times as many.
    pub fn rows_needed(&self) -> u64 {
        self.unknowns
    }

    /// For each column, the fraction of its standard deviation that the other columns do not explain,
    /// from 0 to 1. A small fraction on an input asks for more exploration. The list is empty where
    /// rows are too few, or a column is constant or dependent.
    pub fn independent_shares(&self) -> &[(Signal, f64)] {
        &self.fractions
    }

    /// An estimate of the smallest eigenvalue of Φ, whitened and scaled to a unit diagonal. It is
    /// about 0.1 to 0.3 for a few Gaussian signals, and 0 where there is a deficiency.
    pub fn strength(&self) -> f64 {
        self.strength
    }
}

impl fmt::Display for Excitation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(deficiency) = &self.deficiency {
            return write!(f, "The data do not excite the plant: {deficiency}.");
        }
        let Self { rows, unknowns, strength, .. } = self;
        write!(
            f,
            "The data excite the plant: {rows} rows for {unknowns} unknowns, strength {strength:.1e}."
        )?;
        if *rows < 50 * unknowns {
            write!(f, " That is a short log: {} rows or more would be safer.", 50 * unknowns)?;
        }
        for (signal, fraction) in self.fractions.iter().filter(|(_, fraction)| *fraction < 0.1) {
            write!(f, " Only {:.2}% of {signal} is independent of the other columns.", 100.0 * fraction)?;
        }
        Ok(())
    }
}

impl Moments {
    /// How well the rows excite the plant and, if they do not, which columns are at fault.
    ///
    /// ```
    /// use lqr_pi::{Deficiency, Exploration, LinearSystem, Moments, ndarray::array};
    ///
    /// let system = LinearSystem::new(&array![[0.9]], &array![[1.0]])?.with_noise(&array![[1.0]])?;
    /// let no_exploration = Exploration::new(&array![[0.5]], 0.0, 1)?;
    /// let excitation = Moments::collect(&mut system.simulator(1), &no_exploration, 1000)?.excitation();
    /// assert!(matches!(excitation.deficiency(), Some(Deficiency::Dependent { .. })));
    /// # Ok::<(), lqr_pi::Error>(())
    /// ```
    pub fn excitation(&self) -> Excitation {
        let sums = self.settled();
        let mut fractions = Vec::new();
        let strength = standard_frame(&sums).and_then(|frame| {
            let (spreads, precisions) = (invert_lower(&frame.whiten), &frame.whiten);
            let fraction = |i| (norm(spreads.row(i)) * norm(precisions.column(i))).recip().min(1.0);
            fractions.extend((0..frame.centre.len()).map(|i| (signal(i, self.state_dim()), fraction(i))));
            Ok(Gram::new(&sums.expand(&frame, &sums.next), &frame, self.state_dim())?.strength)
        });
        let unknowns = sums.layout.rows() as u64;
        Excitation {
            rows: sums.count,
            unknowns,
            fractions,
            strength: *strength.as_ref().unwrap_or(&0.0),
            deficiency: strength.err(),
        }
    }
}

impl From<Deficiency> for Error {
    fn from(deficiency: Deficiency) -> Self {
        Self::NotExcited { deficiency }
    }
}

impl Deficiency {
    /// The true cause of a dependence among the states, if it is growth. For each state, `growths` has by how much the
    /// squares of x⁺ sum to more than those of x, over their mean.
    pub(crate) fn or_diverging(self, growths: &ArrayRef1<f64>) -> Self {
        /// A steady signal gives the square of its last value, which is rarely 4.5 standard deviations out.
        const UNSTEADY: f64 = 20.0;
        match (&self, growths.iter().position(|&growth| growth > UNSTEADY)) {
            (Self::Dependent { signal: Signal::State(_), .. }, Some(state)) => {
                Self::Diverging { signal: Signal::State(state) }
            }
            _ => self,
        }
    }
}

fn signal(column: usize, states: usize) -> Signal {
    column.checked_sub(states).map_or(Signal::State(column), Signal::Input)
}

pub(crate) fn check_rows(found: u64, needed: usize) -> Result<(), Deficiency> {
    let needed = needed as u64;
    if found < needed { Err(Deficiency::TooFewRows { found, needed }) } else { Ok(()) }
}

/// Checks that no column of [x; u] is constant or a linear function of earlier ones, given their
/// means and a lower triangular factor of their covariance.
pub(crate) fn check_columns(
    mean: &ArrayRef1<f64>,
    factor: &ArrayRef2<f64>,
    states: usize,
) -> Result<(), Deficiency> {
    let spread = |i: usize| norm(factor.row(i));
    // Variation within the rounding of the column's own values is no variation.
    let resolution = |i: usize| 16.0 * f64::EPSILON * mean[i].abs() + 1e6 * NO_SPREAD;
    if let Some(i) = (0..mean.len()).find(|&i| spread(i) <= resolution(i)) {
        return Err(Deficiency::Constant { signal: signal(i, states) });
    }
    let Some(i) = (1..mean.len()).find(|&i| factor[(i, i)].abs() <= DEPENDENT * spread(i) + resolution(i))
    else {
        return Ok(());
    };
    let explained = factor.slice(s![i, ..i]).insert_axis(Axis(1)).to_owned();
    let coefficients = dense::solve_lower(&factor.slice(s![..i, ..i]), true, explained);
    let on = (0..i)
        .filter(|&k| coefficients[(k, 0)].abs() * spread(k) > 1e-3 * spread(i))
        .map(|k| signal(k, states));
    Err(Deficiency::Dependent { signal: signal(i, states), on: on.collect() })
}

/// The frame in which [x; u] has exactly zero mean and unit covariance.
pub(crate) fn standard_frame(sums: &Sums) -> Result<Frame, Deficiency> {
    check_rows(sums.count, sums.layout.rows())?;
    // Factorised in the sums' own frame, where the covariance is well conditioned.
    let framed = sums.framed_spreads().0;
    let factor = ridged_factor(&framed.covariance, 1e-14);
    let centre = sums.now.restore(&framed).mean;
    check_columns(&centre, &dense::solve_lower(&sums.now.whiten, false, factor.clone()), sums.layout.states)
        .map_err(|deficiency| {
            let (now, next) = sums.spreads();
            let growth =
                |j: usize| (next.covariance[(j, j)] / now.covariance[(j, j)] - 1.0) * sums.count as f64;
            deficiency.or_diverging(&vector_from_fn(sums.layout.states, growth))
        })?;
    Ok(Frame { centre, whiten: dense::solve_lower(&factor, false, sums.now.whiten.clone()) })
}

/// A factorised Φ that is known to be nonsingular: the paper's Assumption 1.
pub(crate) struct Gram {
    factor: Array2<f64>,
    strength: f64,
}

impl Gram {
    /// `sums` are in the standard `frame`.
    pub(crate) fn new(sums: &Expanded, frame: &Frame, states: usize) -> Result<Self, Deficiency> {
        if let Some(factor) = dense::cholesky(&sums.phi, 0.0) {
            let strength = weakest_direction(&factor, &sums.phi).0;
            if strength > SINGULAR {
                return Ok(Self { factor, strength });
            }
        }
        Err(blame(&sums.phi, frame, states))
    }

    /// Φ⁻¹ · right.
    pub(crate) fn solve(&self, right: Array2<f64>) -> Array2<f64> {
        solve_factored(&self.factor, right)
    }
}

pub(crate) fn solve_factored(factor: &ArrayRef2<f64>, right: Array2<f64>) -> Array2<f64> {
    dense::solve_lower(factor, true, dense::solve_lower(factor, false, right))
}

/// Estimates, by inverse iteration, the smallest eigenvalue of Φ scaled to a unit diagonal, and the
/// coefficients on the products that attain it.
fn weakest_direction(factor: &ArrayRef2<f64>, phi: &ArrayRef2<f64>) -> (f64, Array1<f64>) {
    let scales = phi.diag().mapped(|x| x.abs().sqrt().max(NO_SPREAD)).insert_axis(Axis(1));
    let mut normals = Normals::new(0, Stream::Confidence);
    let (mut direction, mut growth) = (Array2::from_shape_simple_fn(scales.dim(), || normals.draw()), 1.0);
    for _ in 0..12 {
        direction = solve_factored(factor, direction * &scales) * &scales;
        growth = norm(&direction);
        direction /= growth;
    }
    (growth.recip(), (direction / scales).remove_axis(Axis(1)))
}

/// Finds the columns behind a singular Φ.
fn blame(phi: &ArrayRef2<f64>, frame: &Frame, states: usize) -> Deficiency {
    let (size, colour) = (frame.centre.len(), invert_lower(&frame.whiten));
    // The coefficients, on the products of [w; 1], of the product of two linear forms in it.
    let product = |a: &Array1<f64>, b: &Array1<f64>| -> Array1<f64> {
        pairs(size + 1).map(|(i, j)| if i == j { a[i] * b[i] } else { a[i] * b[j] + a[j] * b[i] }).collect()
    };
    let one = vector_from_fn(size + 1, |i| f64::from(i == size));
    for column in 0..size {
        let standard: Array1<f64> =
            (&colour.row(column) / norm(colour.row(column))).into_iter().chain([0.0]).collect();
        let square = product(&standard, &standard);
        let weighted = phi.dot(&square) / phi[(phi.nrows() - 1, phi.nrows() - 1)];
        let (kurtosis, skewness) = (weighted.dot(&square), weighted.dot(&product(&standard, &one)));
        // Pearson's inequality is an equality exactly for distributions on two points.
        if kurtosis - skewness * skewness - 1.0 <= 1e-8 * kurtosis {
            return Deficiency::TwoLevel { signal: signal(column, states) };
        }
    }
    let null = weakest_direction(&ridged_factor(phi, SINGULAR), phi).1;
    let mut form = Array2::zeros((size, size));
    for ((i, j), coefficient) in pairs(size + 1).zip(null).filter(|((_, j), _)| *j < size) {
        form[(i, j)] += coefficient;
    }
    let spreads: Array1<f64> = colour.rows().into_iter().map(norm).collect();
    let form = congruence(&form, &(&frame.whiten * &spreads));
    let involved = (0..size).filter(|&i| largest(form.row(i)) >= 0.05 * largest(&form));
    Deficiency::DependentProducts { signals: involved.map(|i| signal(i, states)).collect() }
}
