//! Claims about single modes: that no input reaches one, or that one is not stable.
//!
//! Eigenvalues only suggest where to look. A claim is made once there is a [`Certificate`] for it.

mod certificate;
mod distance;
mod singular;

use ndarray::{Array1, Array2, ArrayRef2, Axis, concatenate};
use num_complex::Complex64;

pub(crate) use self::certificate::{Certificate, Pencil};
use super::backend::dense::{largest, norm};
use super::graph::reached;
use super::spectrum::{Balanced, block_eig};
use crate::error::{Mode, Result};

/// Moduli that are this near to one count as one: a few roundings of the data could put them on either side.
pub(crate) const MARGIN: f64 = 1e-14;
/// How far rounding can move an eigenvalue, relative to the size of A − I or A: the eighth root of ε, as for a
/// Jordan block of that size.
const SCATTER: f64 = 1e-2;
/// An eigenvector is good to about ε over the gap to the next eigenvalue. A mode whose drive times that gap is
/// above this is reached beyond doubt, even if it is the split part of a Jordan block of six.
const REACHED: f64 = 1e-5;
/// A mode whose distance from being unreached is above this share of the size of A is not worth a second look. It is
/// how far rounding moves a mode that is repeated three times in a Jordan block.
const DISTANT: f64 = 1e-5;
/// Each suspect takes a few singular value decompositions. So many are examined at any size, which keeps the cost
/// O(n³), and more while their number times n³ is below the second figure. If that leaves some out, as many again
/// are picked from those by their distance from being unreached.
const SUSPECTS: (usize, usize) = (12, 4_000_000);

/// Where the stable modes lie.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Time {
    /// Inside the unit circle.
    Discrete,
    /// Left of the imaginary axis.
    Continuous,
}

impl Time {
    /// How far a mode lies outside the stable region.
    pub(crate) fn excess(self, z: Complex64) -> f64 {
        if self == Self::Discrete { z.norm() - 1.0 } else { z.re }
    }

    /// The nearest point of its boundary.
    pub(crate) fn boundary(self, z: Complex64) -> Complex64 {
        if self == Self::Discrete { Complex64::cis(z.arg()) } else { Complex64::new(0.0, z.im) }
    }
}

/// Which modes to look for.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Region {
    Anywhere,
    /// On the boundary of the stable region, or outside it.
    Unstable(Time),
    Boundary(Time),
}

impl Region {
    /// A certificate within the region, from a search that starts at `guess`.
    pub(crate) fn search(
        self,
        pencil: &Pencil,
        guess: Complex64,
        scatter: f64,
    ) -> Result<Option<Certificate>> {
        // No relative change of an entry moves a mode at zero, so only zero itself will do for it.
        let at_zero =
            || if guess.norm() <= scatter { pencil.certificate_at(Complex64::ZERO) } else { Ok(None) };
        let found = match self {
            Self::Unstable(Time::Discrete) | Self::Boundary(Time::Discrete) => None,
            _ => at_zero()?,
        };
        let Some(found) = found.map_or_else(|| pencil.certificate_near(guess), |found| Ok(Some(found)))?
        else {
            return Ok(None);
        };
        match self {
            Self::Anywhere => Ok(Some(found)),
            Self::Unstable(time) if time.excess(found.at) > 0.0 => Ok(Some(found)),
            Self::Unstable(time) | Self::Boundary(time) => pencil.certificate_at(time.boundary(found.at)),
        }
    }

    fn is_near(self, z: Complex64, scatter: f64) -> bool {
        match self {
            Self::Anywhere => true,
            Self::Unstable(time) => time.excess(z) >= -scatter,
            Self::Boundary(time) => time.excess(z).abs() <= scatter,
        }
    }
}

/// A mode within `region` that B does not reach, or would not after a few roundings of the entries. The most
/// unstable ones are tried first. B may have no columns.
pub(crate) fn unreachable_mode(
    a: &ArrayRef2<f64>,
    b: &ArrayRef2<f64>,
    region: Region,
) -> Result<Option<Mode>> {
    // The modes of the states that no path leads to are unreachable whatever the numbers are.
    let driven = reached(a, b.rows().into_iter().map(|row| largest(row) > 0.0).collect());
    for wanted in [false, true] {
        let states: Vec<usize> = (0..a.nrows()).filter(|&i| driven[i] == wanted).collect();
        if states.is_empty() {
            continue;
        }
        let part = a.select(Axis(0), &states).select(Axis(1), &states);
        if let Some(found) = examine(&part, &b.select(Axis(0), &states), region)? {
            // A sum of other states that feeds nothing, in a mode at 1 that it does not have to itself.
            let is_sum = |&k: &usize| {
                found.shares[k] > 0.0
                    && a.column(states[k]).indexed_iter().all(|(i, &x)| x == f64::from(i == states[k]))
            };
            let sums: Vec<usize> = (0..states.len()).filter(is_sum).collect();
            let of_integrators = wanted && !sums.is_empty() && region == Region::Unstable(Time::Discrete);
            let most = largest(&found.shares);
            let named = if of_integrators {
                sums
            } else {
                (0..states.len()).filter(|&k| found.shares[k] >= most / 2.0).collect()
            };
            let states = named.into_iter().map(|k| states[k]).collect();
            return Ok(Some(Mode { eigenvalue: found.at, states, of_integrators }));
        }
    }
    Ok(None)
}

fn examine(a: &Array2<f64>, b: &Array2<f64>, region: Region) -> Result<Option<Certificate>> {
    let (n, balanced) = (a.nrows(), Balanced::new(&a.t())?);
    let (values, vectors) = block_eig(&balanced.matrix)?;
    let size = norm(&balanced.matrix).max(f64::MIN_POSITIVE);
    // The left eigenvectors of A are these times the scales.
    let weights = Array1::from(balanced.scales) / largest(b).max(1.0);
    let mut inputs = b * &weights.view().insert_axis(Axis(1));
    inputs.columns_mut().into_iter().for_each(|mut column| column /= largest(&column).max(f64::MIN_POSITIVE));
    let drives =
        inputs.t().dot(&vectors.mapv(|z| z.re)).abs() + inputs.t().dot(&vectors.mapv(|z| z.im)).abs();

    let scatter = SCATTER * size + 4.0 * MARGIN * balanced.shift;
    let mut suspects: Vec<(f64, Complex64)> = Vec::new();
    for (k, &value) in values.iter().enumerate() {
        let others = (0..n).filter(|&j| j != k);
        let gap = others.fold(size, |gap, j| gap.min((values[j] - value).norm())) / size;
        let (doubt, value) = (largest(drives.column(k)) * gap, value + balanced.shift);
        let is_new =
            suspects.iter().all(|(_, other)| (other - value).norm() > 4.0 * f64::EPSILON * value.norm());
        if doubt <= REACHED && value.im >= -f64::EPSILON * size && region.is_near(value, scatter) && is_new {
            suspects.push((doubt, value));
        }
    }
    let time =
        if let Region::Unstable(time) | Region::Boundary(time) = region { time } else { Time::Discrete };
    let key = |z| if let Region::Boundary(_) = region { time.excess(z).abs() } else { -time.excess(z) };
    // Those whose drive is all rounding come first.
    let is_faint = |doubt: f64| doubt > n as f64 * f64::EPSILON;
    suspects.sort_by(|x, y| is_faint(x.0).cmp(&is_faint(y.0)).then(key(x.1).total_cmp(&key(y.1))));
    let pencil = Pencil::new(concatenate![Axis(1), *a, *b], n, weights);
    let most = SUSPECTS.0.max(SUSPECTS.1 / n / n / n);
    let (first, rest) = suspects.split_at(most.min(suspects.len()));
    for &(_, value) in first {
        if let Some(found) = region.search(&pencil, value, scatter)? {
            return Ok(Some(found));
        }
    }
    // The eigenvectors of a repeated mode say nothing, so identical axes make every mode a suspect.
    if !rest.is_empty() {
        let points: Vec<Complex64> = rest.iter().map(|(_, z)| (z - balanced.shift) / size).collect();
        let distances = distance::distances(&(&balanced.matrix / size), &inputs, &points)?;
        let mut near: Vec<_> = distances.into_iter().zip(rest).filter(|(x, _)| *x <= DISTANT).collect();
        near.sort_by(|x, y| x.0.total_cmp(&y.0));
        for (_, &(_, value)) in near.into_iter().take(most) {
            if let Some(found) = region.search(&pencil, value, scatter)? {
                return Ok(Some(found));
            }
        }
    }
    // Rounding splits a chain of integrators into modes around its true place, which no search may find again.
    let real_edges: &[f64] = if time == Time::Discrete { &[1.0, -1.0] } else { &[0.0] };
    for edge in real_edges.iter().map(Complex64::from) {
        if values.iter().any(|value| (value + balanced.shift - edge).norm() <= scatter)
            && let Some(found) = pencil.certificate_at(edge)?
        {
            return Ok(Some(found));
        }
    }
    Ok(None)
}
