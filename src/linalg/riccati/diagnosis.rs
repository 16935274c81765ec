//! Why an equation has no stabilizing solution, where that can be established.

use ndarray::{Array2, ArrayRef2, Axis, concatenate, s};
use num_complex::Complex64;

use super::equation::{Data, Equation};
use crate::error::{Error, Result};
use crate::linalg::arrays::{Mapped, block_diagonal, sort_by};
use crate::linalg::backend::dense::{self, largest};
use crate::linalg::spectrum::Balanced;
use crate::linalg::structure::{Pencil, Region, Time, unreachable_mode};
use crate::linalg::symmetric::{CholeskyFactor, congruence};
use crate::linalg::{check, spectrum};

/// An eigenvalue of the optimality conditions is taken as on the boundary within this relative distance. Off it,
/// its mirror image would be an eigenvalue too.
const ON_BOUNDARY: f64 = 1e-9;
/// It counts as having no mirror image if no other eigenvalue is this near. Rounding splits a pair by about √ε.
const ALONE: f64 = 1e-5;
/// Those this near to the boundary are tried as modes that cost nothing, up to so many.
const CANDIDATES: (f64, usize) = (1e-2, 4);

pub(crate) const UNSEEN: &str = "the cost does not see it";

/// The error to give, if the data are within a few roundings of an equation with no solution.
pub(crate) fn diagnose(data: Data<'_>, time: Time) -> Result<Option<Error>> {
    let marginal = |eigenvalue, cause| Ok(Some(Error::UnitCircleMode { eigenvalue, cause }));
    if let Some(mode) = unreachable_mode(data.a, data.b, Region::Unstable(time))? {
        return Ok(Some(Error::NotStabilizable { mode }));
    }
    let (n, m) = data.b.dim();
    let cross = data.cross.map_or_else(|| Array2::zeros((n, m)), |cross| cross.to_owned());
    let of_states = concatenate![Axis(1), data.q.view(), cross];
    let weight = concatenate![Axis(0), of_states, concatenate![Axis(1), cross.t(), data.r.view()]];
    // A null vector of this at z is a motion [x; u] zᵏ of the plant that costs nothing.
    let dynamics = concatenate![Axis(0), data.a.t(), data.b.t()];
    let free_motions = Pencil::unweighted(concatenate![Axis(1), dynamics, weight], n);
    let inputs_cost = CholeskyFactor::new(data.r).is_some();
    if time == Time::Discrete && !inputs_cost && is_singular(&free_motions, data.a)? {
        let cause = "R + BᵀPB is singular, because some combination of inputs has no effect on the cost";
        return Ok(Some(Error::NoUniqueSolution { cause: cause.into() }));
    }
    if let Some(mode) = unreachable_mode(&data.a.t(), &of_states, Region::Boundary(time))? {
        return marginal(mode.eigenvalue, UNSEEN);
    }
    let is_semidefinite = is_semidefinite(&weight);
    if is_semidefinite && inputs_cost && data.cross.is_none() {
        return Ok(None);
    }
    let mut values = optimality_eigenvalues(&data.scaled(None), time).unwrap_or_default();
    let size =
        if time == Time::Discrete { 1.0 } else { values.iter().fold(0.0, |size, z| z.norm().max(size)) };
    sort_by(&mut values, |&x, &y| time.excess(x).abs().total_cmp(&time.excess(y).abs()));
    let near =
        |fraction: f64| values.iter().copied().take_while(move |&z| time.excess(z).abs() <= fraction * size);
    let is_alone =
        |z: &Complex64| values.iter().filter(|&other| (other - z).norm() <= ALONE * size).count() == 1;
    if let Some(z) = near(ON_BOUNDARY).find(is_alone).filter(|_| !is_semidefinite) {
        return marginal(time.boundary(z), "the indefinite weights leave the cost without a saddle point");
    }
    for z in near(CANDIDATES.0).take(CANDIDATES.1) {
        if let Some(found) = Region::Boundary(time).search(&free_motions, z, CANDIDATES.0 * size)? {
            return marginal(found.at, UNSEEN);
        }
    }
    if time == Time::Discrete && !is_semidefinite && !inputs_cost {
        for z in near(ALONE).take(CANDIDATES.1) {
            // Rounding splits a double eigenvalue, but leaves the mean of the two.
            let pair: Complex64 = values.iter().filter(|&other| (other - z).norm() <= ALONE).sum();
            if terms_cancel(data, &weight, time.boundary(pair))? {
                return marginal(
                    time.boundary(pair),
                    "the indefinite weights cancel on it, so that it costs nothing",
                );
            }
        }
    }
    Ok(None)
}

/// Whether the cost of some sinusoidal input at `z` is zero within the rounding of its terms. Popov's function is then
/// singular on the circle, and no solution stabilizes (Ionescu, Oară and Weiss, *Generalized Riccati Theory*, 1999).
fn terms_cancel(data: Data<'_>, weight: &Array2<f64>, z: Complex64) -> Result<bool> {
    const ROUNDINGS: f64 = 16.0;
    let (n, m) = data.b.dim();
    // The real and the imaginary parts stand one above the other.
    let (real, imaginary) = (Array2::from_diag_elem(n, z.re) - data.a, Array2::from_diag_elem(n, z.im));
    let shifted = concatenate![
        Axis(0),
        concatenate![Axis(1), real, -&imaginary],
        concatenate![Axis(1), imaginary, real]
    ];
    let Some(states) = dense::solve(&shifted, &block_diagonal(data.b, data.b)) else { return Ok(false) };
    let inputs = Array2::eye(2 * m);
    let (mut popov, mut terms) = (Array2::<f64>::zeros((2 * m, 2 * m)), Array2::<f64>::zeros((2 * m, 2 * m)));
    for part in 0..2 {
        let motion = concatenate![
            Axis(0),
            states.slice(s![part * n..(part + 1) * n, ..]),
            inputs.slice(s![part * m..(part + 1) * m, ..])
        ];
        popov += &congruence(weight, &motion);
        terms += &congruence(&weight.abs(), &motion.abs());
    }
    let sizes = terms.diag().sqrt();
    let relative = popov / &sizes / sizes.view().insert_axis(Axis(1));
    Ok(largest(&relative).is_finite()
        && dense::eigh(&relative)?.0.iter().any(|x| x.abs() <= ROUNDINGS * f64::EPSILON))
}

/// Whether there are free motions at every z. One point cannot tell: far from the modes of a long chain that is sampled
/// fast, its response is below rounding too.
fn is_singular(free_motions: &Pencil, a: &ArrayRef2<f64>) -> Result<bool> {
    let arbitrary = Complex64::cis(1.1);
    if free_motions.certificate_at(arbitrary)?.is_none() {
        return Ok(false);
    }
    let Balanced { matrix, shift, .. } = Balanced::new(a)?;
    let near_modes = shift + arbitrary * largest(&matrix);
    Ok(free_motions.certificate_at(near_modes)?.is_some())
}

/// In the units of its own diagonal.
fn is_semidefinite(weight: &ArrayRef2<f64>) -> bool {
    let scales = weight.diag().mapped(|x| dense::power_of_two(x.abs().sqrt()));
    let scaled = &weight.view() / &scales / scales.view().insert_axis(Axis(1));
    weight.nrows() > check::MAX_DIMENSION
        || check::semidefinite("the weights", &scaled, weight.nrows()).is_ok()
}

/// The finite eigenvalues of the conditions on state, costate and input, as a pencil left − z · right. They are
/// those of the optimal loop and their mirror images. `None` if the pencil is singular.
fn optimality_eigenvalues(equation: &Equation, time: Time) -> Option<Vec<Complex64>> {
    let [a, b, q, r, cross] = equation.arrays()?;
    let (n, m) = b.dim();
    // x⁺ = Ax + Bu,  Qx + Aᵀλ⁺ + Nu = λ,  Nᵀx + Bᵀλ⁺ + Ru = 0. In continuous time, ẋ and −λ̇ stand for x⁺ and λ,
    // and λ for λ⁺.
    let (mut left, mut right) =
        (Array2::zeros((2 * n + m, 2 * n + m)), Array2::zeros((2 * n + m, 2 * n + m)));
    left.slice_mut(s![.., ..n]).assign(&concatenate![Axis(0), a, q, cross]);
    left.slice_mut(s![.., 2 * n..]).assign(&concatenate![Axis(0), b, cross.t(), r]);
    right.slice_mut(s![..n, ..n]).diag_mut().fill(1.0);
    let (with_plant, alone, sign) = match time {
        Time::Discrete => (&mut right, &mut left, -1.0),
        Time::Continuous => (&mut left, &mut right, 1.0),
    };
    with_plant.slice_mut(s![n.., n..2 * n]).assign(&(concatenate![Axis(0), a.t(), b.t()] * sign));
    alone.slice_mut(s![n..2 * n, n..2 * n]).diag_mut().fill(-1.0);
    let size = if time == Time::Discrete { 1.0 } else { largest(&a).max(largest(&b)) };
    spectrum::pencil_eigenvalues(&left, &right, size, 2 * n)
}
