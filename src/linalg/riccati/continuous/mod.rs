//! The continuous Riccati equation. It has the scaling, the diagnosis and the conditions of the discrete one.

pub(super) mod newton;

use ndarray::{Array2, ArrayRef2};

use self::newton::refine;
use super::RiccatiSolution;
use super::convergence::Tolerance;
use super::diagnosis::diagnose;
use super::doubling::double;
use super::equation::{Data, Equation, NOT_VERIFIED, Solved};
use crate::error::{Error, Result};
use crate::linalg::backend::{Lu, Matrix, dense, threads};
use crate::linalg::cayley::{Cayley, mean_modulus, shift};
use crate::linalg::scaling::Scaling;
use crate::linalg::structure::Time;

/// The most that a pivot of A may be below its largest entry, for the square of its inverse to keep a few digits.
const REGULAR: f64 = 1e5;
/// The gain R⁻¹BᵀP has no BᵀPB to damp the errors of P, so its candidate must be this much closer than a discrete one.
const CLOSER: f64 = 1e-3;

/// The stabilizing solution of the **continuous-time** Riccati equation AᵀP + PA − PBR⁻¹BᵀP + Q = 0, in O(n³) time.
///
/// The transposes stand as in SciPy's `solve_continuous_are` and MATLAB's `icare`. R must be invertible. Q and R may
/// be indefinite, and the plant undetectable. P is exactly symmetric, and verified to put every pole left of the
/// imaginary axis. Doubling proposes it (Chu, Fan and Lin, Linear Algebra and its Applications 396, 2005), and
/// Newton's method refines it (Kleinman, IEEE Transactions on Automatic Control 13, 1968). The
/// [solver guide](crate::guide::solvers) gives the accuracy.
///
/// # Errors
/// [`NotStabilizable`](crate::Error::NotStabilizable), [`ImaginaryAxisMode`](crate::Error::ImaginaryAxisMode),
/// [`IllConditioned`](crate::Error::IllConditioned) or [`Overflow`](crate::Error::Overflow). The matrices must be
/// finite and of matching shapes, and Q and R symmetric up to rounding.
///
/// ```
/// use lqr_pi::{linalg::solve_care, ndarray::array};
///
/// // P = 0 solves this equation too, but only P = 2 stabilizes.
/// let one = array![[1.0]];
/// assert_eq!(solve_care(&one, &one, &array![[0.0]], &one)?, array![[2.0]]);
/// # Ok::<(), lqr_pi::Error>(())
/// ```
#[doc(alias = "care", alias = "icare", alias = "solve_continuous_are")]
pub fn solve_care(
    a: &ArrayRef2<f64>,
    b: &ArrayRef2<f64>,
    q: &ArrayRef2<f64>,
    r: &ArrayRef2<f64>,
) -> Result<Array2<f64>> {
    Ok(solve(Data::checked(a, b, q, r, None)?, false)?.value)
}

/// As [`solve_care`], with the gain K = R⁻¹(BᵀP + Nᵀ), a report, and an optional n × m cross weight:
/// AᵀP + PA − (PB + N) R⁻¹ (BᵀP + Nᵀ) + Q = 0.
///
/// # Errors
/// As for [`solve_care`].
pub fn solve_care_with_report(
    a: &ArrayRef2<f64>,
    b: &ArrayRef2<f64>,
    q: &ArrayRef2<f64>,
    r: &ArrayRef2<f64>,
    n: Option<&ArrayRef2<f64>>,
) -> Result<RiccatiSolution> {
    solve(Data::checked(a, b, q, r, n)?, true)
}

/// The solution in the caller's units. Its gain is checked, and its report has a residual, only `in_full`.
fn solve(data: Data<'_>, in_full: bool) -> Result<RiccatiSolution> {
    threads::shared(data.a.nrows(), || search(data, in_full))
}

fn search(data: Data<'_>, in_full: bool) -> Result<RiccatiSolution> {
    let shift = loop_shift(data)?;
    let first = data.scaled(Some(Scaling::by_cost(
        &Matrix::from_array(&(data.a / shift)),
        &Matrix::from_array(&(data.q / shift)),
    )));
    let (equation, solved) = match first.states.is_wide().then(|| solve_as_chain(data, shift)).flatten() {
        Some(found) => found,
        None => {
            let rough = candidate(&first, shift);
            match rough.clone().and_then(|rough| refine(&first, shift, rough, None)) {
                Some(solved) => (first, solved),
                None => solve_hard(data, first, shift, rough)?,
            }
        }
    };
    let Solved { value, gain, mut report } = solved;
    if in_full {
        let mut g_ux = equation.b.t().times(&value);
        equation.cross.iter().for_each(|cross| g_ux += cross);
        let mut residual = g_ux.t().times(&gain);
        residual.scale(-1.0);
        residual += &equation.q;
        residual.add_product(equation.a.t(), &value);
        residual.add_product(&value, &equation.a);
        report.residual = equation.states.residual(&residual, &value, &equation.q);
    }
    let mut solved = Solved { value, gain, report };
    equation.restore(&mut solved);
    solved.check_finite(in_full)?;
    Ok(RiccatiSolution { value: solved.value.to_array(), gain: solved.gain.to_array(), report })
}

/// In the units that the motion of the transformed plant suggests.
fn solve_as_chain(data: Data<'_>, shift: f64) -> Option<(Equation, Solved)> {
    let Cayley { inverse, transform, .. } = Cayley::new(&Matrix::from_array(data.a), shift)?;
    let mut b = inverse.times(&Matrix::from_array(data.b));
    b.scale(shift.sqrt());
    let equation = data.scaled_by_motion(&transform, &b, &Matrix::from_array(&(data.q / shift)))?;
    let solved = refine(&equation, shift, candidate(&equation, shift)?, None)?;
    Some((equation, solved))
}

/// The shift of the Cayley transform that suits an equation.
pub(crate) fn loop_shift(data: Data<'_>) -> Result<f64> {
    let r_inverse_bt =
        dense::solve(data.r, &data.b.t()).ok_or_else(|| Error::invalid("R", "it must be invertible"))?;
    Ok(loop_speed(data, &r_inverse_bt).unwrap_or(1.0))
}

/// The shift for the optimal loop, whose poles are the stable eigenvalues of the Hamiltonian matrix. `r_inverse_bt` is
/// R⁻¹Bᵀ.
fn loop_speed(data: Data<'_>, r_inverse_bt: &Array2<f64>) -> Option<f64> {
    let (mut a, mut q) = (data.a.to_owned(), data.q.to_owned());
    if let Some(cross) = data.cross {
        a -= &cross.dot(r_inverse_bt).t();
        q -= &cross.dot(&dense::solve(data.r, &cross.t())?);
    }
    let (n, plant) = (a.nrows(), Matrix::from_array(&a));
    // Its determinant is ± det(A)² det(I + R⁻¹BᵀA⁻ᵀQA⁻¹B), which takes a fraction of the time unless A is singular.
    let size = dense::largest(&a);
    if let Some(plant) = Lu::new(plant).filter(|plant| plant.inverse_size() * size <= REGULAR) {
        let steady = plant.solve(&Matrix::from_array(data.b));
        let weighed = steady.t().times(&Matrix::from_array(&q).times(&steady));
        if let Some(inputs) = dense::solve(data.r, &weighed.to_array()).and_then(|mut inputs| {
            inputs.diag_mut().mapv_inplace(|x| x + 1.0);
            Lu::new(Matrix::from_array(&inputs))
        }) {
            return mean_modulus(2.0 * plant.log2_determinant() + inputs.log2_determinant(), 2 * n);
        }
    }
    let g = data.b.dot(r_inverse_bt);
    shift(Matrix::from_fn(2 * n, 2 * n, |i, j| match (i < n, j < n) {
        (true, true) => a[(i, j)],
        (true, false) => -g[(i, j - n)],
        (false, true) => -q[(i - n, j)],
        (false, false) => -a[(j - n, i - n)],
    }))
}

#[cold]
fn solve_hard(
    data: Data<'_>,
    first: Equation,
    shift: f64,
    rough: Option<Matrix>,
) -> Result<(Equation, Solved)> {
    match diagnose(data, Time::Continuous) {
        Ok(Some(Error::UnitCircleMode { eigenvalue, cause })) => {
            return Err(Error::ImaginaryAxisMode { eigenvalue, cause });
        }
        Ok(Some(cause)) => return Err(cause),
        _ => (),
    }
    // A wide guess has had the units of a chain tried before it.
    let is_chain_untried = !first.states.is_wide();
    // Paths through a stiff A overstate the costs, since a fast state is gone before it has had that effect. Those
    // through the transform do not.
    let rescaled = rough
        .zip(Cayley::new(&Matrix::from_array(data.a), shift))
        .map(|(rough, cayley)| data.scaled(Some(first.states.by_value(&cayley.transform, &rough))));
    let quick =
        rescaled.as_ref().and_then(|equation| refine(equation, shift, candidate(equation, shift)?, None));
    let mut equations = rescaled.into_iter().chain([first]);
    let found = match quick {
        Some(solved) => equations.next().map(|equation| (equation, solved)),
        None => equations.find_map(|equation| {
            equation.in_extended_precision(Some(shift)).map(|solved| (equation, solved))
        }),
    };
    found.or_else(|| is_chain_untried.then(|| solve_as_chain(data, shift)).flatten()).ok_or(NOT_VERIFIED)
}

/// By doubling on the transformed equation, in which x = M(ξ + Bu) for M = (γI − A)⁻¹. It verifies nothing.
fn candidate(equation: &Equation, shift: f64) -> Option<Matrix> {
    let Cayley { inverse, transform, .. } = Cayley::new(&equation.a, shift)?;
    let mut b = inverse.times(&equation.b);
    let (mut coupling, mut r) = (b.t().times(&equation.q), equation.r.clone());
    if let Some(cross) = &equation.cross {
        coupling += cross;
        r.add_product(b.t(), &cross.transposed());
    }
    r.add_product(&coupling, &b);
    r.symmetrize();
    let (mut q, mut cross) =
        (Matrix::symmetric_product(inverse.t(), &equation.q.times(&inverse)), coupling.times(&inverse));
    // The weights times 2γ, so that the solution is P itself.
    [&mut b, &mut q, &mut r, &mut cross].into_iter().for_each(|matrix| matrix.scale(2.0 * shift));
    let (states, inputs) = (Scaling::none(1), Scaling::none(1));
    let (discrete, size) =
        (Equation { a: transform, b, q, r, cross: Some(cross), states, inputs }, equation.a.rows());
    let mut tolerance = Tolerance::one_step_away(size);
    tolerance.change *= CLOSER;
    // From zero, doubling never leaves zero where nothing is weighed.
    [false, true]
        .into_iter()
        .find_map(|shifted| double(&discrete, shifted, tolerance).filter(|p| shifted || p.norm() > 0.0))
}
