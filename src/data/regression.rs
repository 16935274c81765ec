//! The least-squares fit of x⁺ᵀPx⁺ as a quadratic form in [x; u], for every P at once.

use ndarray::{Array1, Array2, ArrayRef2, Axis, s};

use super::Moments;
use super::excitation::{Gram, solve_factored, standard_frame};
use super::moments::frame::{Frame, Spread, invert_lower, outer};
use crate::error::{Error, Result};
use crate::linalg::check;
use crate::linalg::dense;
use crate::linalg::symmetric::congruence;
use crate::linalg::vectorize::{pack, pairs, position, unpack, weight};

/// A lower triangular change of [x; u]. It keeps states apart from inputs, so gains and values have
/// their counterparts on the other side.
#[derive(Clone, Debug)]
pub(crate) struct Basis {
    /// New variables from old.
    forward: Array2<f64>,
    /// Old variables from new.
    backward: Array2<f64>,
}

impl Basis {
    fn new(forward: Array2<f64>) -> Self {
        Self { backward: invert_lower(&forward), forward }
    }

    fn inverse(&self) -> Self {
        Self { forward: self.backward.clone(), backward: self.forward.clone() }
    }

    /// A quadratic form in x, or in [x; u], in the new variables.
    pub(crate) fn form(&self, form: &ArrayRef2<f64>) -> Array2<f64> {
        congruence(form, &self.backward.slice(s![..form.nrows(), ..form.nrows()]))
    }

    /// The same policy in the new variables.
    pub(crate) fn gain(&self, gain: &ArrayRef2<f64>) -> Array2<f64> {
        let n = gain.ncols();
        let mixed = self.forward.slice(s![n.., n..]).dot(&gain.as_standard_layout())
            - self.forward.slice(s![n.., ..n]);
        mixed.dot(&self.backward.slice(s![..n, ..n]))
    }
}

/// Where x⁺ is measured from.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Origin {
    /// As in the paper.
    Zero,
    /// So that the operating point does not matter.
    Mean,
}

/// The linear map D̂ that estimates P ↦ [A B]ᵀ P [A B], in whitened variables.
#[derive(Clone, Debug)]
pub(crate) struct Regression {
    pub(crate) whiten: Basis,
    pub(crate) restore: Basis,
    /// From svec P to svec D̂(P).
    pub(crate) map: Array2<f64>,
    /// The weight W fitted to measured costs, in the user's variables.
    pub(crate) measured_weight: Option<Array2<f64>>,
    /// The numbers of inputs and states.
    pub(crate) gain_shape: (usize, usize),
}

impl Regression {
    /// O-LSPI's fit, on all products of [x; u; 1]. Its quadratic part is the same wherever [x; u]
    /// is centred, so it is computed about the mean.
    pub(crate) fn affine(moments: &Moments, origin: Origin) -> Result<Self> {
        let (sums, n) = (moments.settled(), moments.state_dim());
        let now = standard_frame(&sums)?;
        let centre = if origin == Origin::Mean { sums.spreads().1.mean } else { Array1::zeros(n) };
        let expanded = sums.expand(&now, &state_frame(&now, centre));
        let gram = Gram::new(&expanded, &now, n)?;
        let quadratic = quadratic_products(now.centre.len());
        let fit = |targets: Array2<f64>| gram.solve(targets).select(Axis(0), &quadratic);
        let mut regression =
            Self::new(moments, now, fit(expanded.psi.select(Axis(1), &quadratic_products(n))))?;
        if let Some(xi) = expanded.xi {
            let size = n + moments.input_dim();
            let form = unpack(&(&fit(xi.insert_axis(Axis(1))).column(0) / &svec_weights(size)), size);
            regression.measured_weight = Some(regression.restore.form(&form));
        }
        Ok(regression)
    }

    /// LSTD-Q's fit, on the products of [x; u] alone, with the known noise taken off the target.
    pub(crate) fn homogeneous(moments: &Moments, noise: &ArrayRef2<f64>) -> Result<Self> {
        let (sums, n) = (moments.settled(), moments.state_dim());
        let standard = standard_frame(&sums)?;
        Gram::new(&sums.expand(&standard, &sums.next), &standard, n)?;

        let Spread { count, mean, covariance } = sums.spreads().0;
        let now = Frame::fit(&Spread {
            count,
            covariance: covariance + outer(&mean),
            mean: Array1::zeros(mean.len()),
        });
        let next = state_frame(&now, Array1::zeros(n));
        let expanded = sums.expand(&now, &next);
        let quadratic = quadratic_products(mean.len());
        let (phi, psi) = (expanded.phi.select(Axis(0), &quadratic), expanded.psi.select(Axis(0), &quadratic));
        let noise = next.whiten.dot(&noise.as_standard_layout());
        let noise = pack(&noise.dot(&noise.t())) / svec_weights(n);
        let targets = psi.select(Axis(1), &quadratic_products(n)) - &psi.slice(s![.., -1..]) * &noise;
        let factor = dense::cholesky(&phi.select(Axis(1), &quadratic), 1e-12)
            .ok_or(Error::IllConditioned { problem: "LSTD-Q on data so far from zero" })?;
        Self::new(moments, now, solve_factored(&factor, targets))
    }

    /// `coefficients` take plain products of x⁺ to plain products of [x; u].
    fn new(moments: &Moments, frame: Frame, coefficients: Array2<f64>) -> Result<Self> {
        let (n, m) = (moments.state_dim(), moments.input_dim());
        let map = coefficients * svec_weights(n) / svec_weights(n + m).insert_axis(Axis(1));
        let whiten = Basis::new(frame.whiten);
        let map = check::result("the fit to the moments", map)?;
        Ok(Self { restore: whiten.inverse(), whiten, map, measured_weight: None, gain_shape: (m, n) })
    }

    /// D̂(P) for a whitened P.
    pub(crate) fn propagate(&self, value: &ArrayRef2<f64>) -> Array2<f64> {
        unpack(&self.map.dot(&pack(value)), self.gain_shape.0 + self.gain_shape.1)
    }
}

/// A frame for x⁺ with the same linear part as x has in `now`.
fn state_frame(now: &Frame, centre: Array1<f64>) -> Frame {
    Frame { whiten: now.whiten.slice(s![..centre.len(), ..centre.len()]).to_owned(), centre }
}

/// Where the products of v stand among those of [v; 1].
fn quadratic_products(size: usize) -> Vec<usize> {
    pairs(size).map(|(i, j)| position(size + 1, i, j)).collect()
}

fn svec_weights(size: usize) -> Array1<f64> {
    pairs(size).map(weight).collect()
}
