//! The regulator for a continuous plant and cost under a held input.

use ndarray::{Array2, ArrayRef2, s};

use super::LqrSolution;
use crate::error::{Error, Mode, Result};
use crate::linalg::exponential::Flow;
use crate::linalg::exponential::series::sampled_regulator;
use crate::linalg::precision::{Breakdown, Quantity, Results, settle};
use crate::linalg::riccati::diagnosis::UNSEEN;
use crate::linalg::riccati::extended::PreciseRiccati;
use crate::linalg::structure::{Region, Time, unreachable_mode};
use crate::linalg::symmetric::symmetrized;
use crate::linalg::{Method, Report, RiccatiSolution, check, spectral_radius};
use crate::model::{Cost, LinearSystem, check_held};

/// A mode that grows more than this in a period drowns the others in the rounding of the sampled model, so that a
/// cause found in that model says nothing of the plant.
const DROWNING: f64 = 1e3;

/// The sampled-data regulator for ẋ = Ax + Bu and a continuous cost, as MATLAB's `lqrd`: the best gain for an
/// input that is held for `dt`.
///
/// It is [`dlqr`](crate::dlqr) on [`LinearSystem::from_continuous`] and [`Cost::from_continuous`], so it counts the cost
/// between samples too (Van Loan, IEEE Transactions on Automatic Control 23, 1978). But it never rounds the sampled
/// model, and so stays right for a period that is very short, or long beside an unstable pole. If that pole grows
/// some 10¹⁵ times in a period, the gain is still right to its last digit, but that is too few to stabilize.
///
/// # Errors
/// As for those three.
///
/// ```
/// use lqr_pi::{Cost, lqrd, ndarray::array};
///
/// // As the period shrinks, the gain tends to the continuous one, which is 1 + √2.
/// let one = array![[1.0]];
/// let gain = lqrd(&one, &one, &Cost::new(&one, &one)?, 1e-12)?.gain()[[0, 0]];
/// assert!((gain - 1.0 - 2f64.sqrt()).abs() < 1e-11);
/// # Ok::<(), lqr_pi::Error>(())
/// ```
pub fn lqrd(a: &ArrayRef2<f64>, b: &ArrayRef2<f64>, continuous: &Cost, dt: f64) -> Result<LqrSolution> {
    check::at_most("n + m", a.nrows().saturating_add(b.ncols()), check::MAX_DIMENSION / 2)?;
    check_held(a, b, dt)?;
    continuous.check_sizes(b.nrows(), b.ncols())?;
    if continuous.discount() == 1.0
        && let Some((riccati, closed_loop)) = sampled_regulator(a, b, &continuous.weight(), dt)
    {
        return Ok(LqrSolution { riccati, closed_loop });
    }
    let (cost, system) =
        (Cost::from_continuous(a, b, continuous, dt)?, LinearSystem::from_continuous(a, b, dt)?);
    let rough = LqrSolution::new(system.a(), system.b(), &cost, Time::Discrete);
    // A discount moves the boundary of stability, so the continuous plant's modes are then no cause.
    let is_undiscounted = continuous.discount() == 1.0;
    if is_undiscounted
        && rough.is_err()
        && let Some(cause) = unreached(a, b, dt)?
    {
        return Err(cause);
    }
    let found =
        unrounded_optimum(&Flow::held(a, b, dt)?, continuous, rough.as_ref().ok().map(LqrSolution::value));
    let Ok(SampledOptimum { value, gain, closed_loop }) = found else {
        // Where the rough design failed, that search has been made.
        if is_undiscounted
            && rough.is_ok()
            && let Some(cause) = unreached(a, b, dt)?
        {
            return Err(cause);
        }
        if is_undiscounted && let Some(cause) = unseen(a, continuous, dt)? {
            return Err(cause);
        }
        let is_drowned = spectral_radius(system.a())? > DROWNING;
        return Err(rough
            .err()
            .filter(|_| !is_drowned)
            .unwrap_or(Error::IllConditioned { problem: "the sampled-data problem" }));
    };
    let residual = rough.map_or(0.0, |rough| rough.report().residual());
    let report = Report { residual, ..Report::new(Method::ExtendedPrecision, 0, value.error) };
    let riccati = RiccatiSolution { value: symmetrized(&value.value), gain: gain.value, report };
    Ok(LqrSolution { riccati, closed_loop: closed_loop.value })
}

/// A mode of the continuous plant that no period lets an input reach. Rounding can hide that in the sampled model.
fn unreached(a: &ArrayRef2<f64>, b: &ArrayRef2<f64>, dt: f64) -> Result<Option<Error>> {
    let mode = unreachable_mode(a, b, Region::Unstable(Time::Continuous))?;
    Ok(mode.map(|mode| Error::NotStabilizable {
        mode: Mode { eigenvalue: (mode.eigenvalue * dt).exp(), ..mode },
    }))
}

/// The same for an undamped mode that the cost does not see.
fn unseen(a: &ArrayRef2<f64>, cost: &Cost, dt: f64) -> Result<Option<Error>> {
    let of_states = cost.weight().slice_move(s![..a.nrows(), ..]);
    let mode = unreachable_mode(&a.t(), &of_states, Region::Boundary(Time::Continuous))?;
    Ok(mode.map(|mode| Error::UnitCircleMode { eigenvalue: (mode.eigenvalue * dt).exp(), cause: UNSEEN }))
}

struct SampledOptimum {
    value: Quantity,
    gain: Quantity,
    closed_loop: Quantity,
}

impl Results for SampledOptimum {
    fn quantities(&mut self) -> Vec<&mut Quantity> {
        vec![&mut self.value, &mut self.gain, &mut self.closed_loop]
    }
}

/// Samples the plant and the cost and solves their equation, all in one precision. A `rough` value suggests the units.
fn unrounded_optimum(
    flow: &Flow,
    cost: &Cost,
    rough: Option<&Array2<f64>>,
) -> Result<SampledOptimum, Breakdown> {
    let (n, size) = (cost.state_dim(), cost.state_dim() + cost.input_dim());
    let root = cost.discount().sqrt();
    settle(3.0 * PreciseRiccati::work(size, 0), &|run| {
        let (exponential, weight) = flow.with_integral(run.exact(&cost.weight()))?;
        let equation = PreciseRiccati {
            a: exponential.block(0..n, 0..n).scaled(root),
            b: exponential.block(0..n, n..size).scaled(root),
            q: weight.block(0..n, 0..n),
            r: weight.block(n..size, n..size),
            cross: weight.block(n..size, 0..n),
        };
        let optimum = equation.solve_near(rough, run)?;
        Ok(SampledOptimum {
            value: Quantity::of(&optimum.value),
            gain: Quantity::of(&optimum.gain),
            closed_loop: Quantity::new(optimum.closed_loop.rounded() / root).with_floor(1.0),
        })
    })
}
