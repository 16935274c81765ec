//! Claims about single modes: that no input reaches one, or that one is not stable.
//!
//! Eigenvalues only suggest where to look. A claim is made once there is a [`Certificate`] for it.

mod certificate;
mod clusters;
mod distance;
mod modular;
mod reachability;
mod singular;
mod suspects;

use ndarray::{ArrayRef2, Axis};
use num_complex::Complex64;

pub(crate) use self::certificate::{Certificate, Pencil};
pub(super) use self::modular::has_full_rank;
pub(crate) use self::reachability::weight_by_reach;
use self::suspects::examine;
use super::backend::dense::largest;
use super::graph::driven;
use crate::error::{Mode, Result};

/// Moduli that are this near to one count as one: a few roundings of the data could put them on either side.
pub(crate) const MARGIN: f64 = 1e-14;

/// Where the stable modes lie.
#[derive(Clone, Copy, Debug, PartialEq)]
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

    fn time(self) -> Time {
        if let Self::Unstable(time) | Self::Boundary(time) = self { time } else { Time::Discrete }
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
    for (is_driven, states) in [false, true].into_iter().zip(driven(a, b)) {
        if states.is_empty() {
            continue;
        }
        let part = a.select(Axis(0), &states).select(Axis(1), &states);
        if let Some(found) = examine(&part, &b.select(Axis(0), &states), region)? {
            // A sum of other states that feeds nothing, in a mode at 1 that it does not have to itself.
            let is_sum = |&k: &usize| {
                found.magnitudes[k] > 0.0
                    && a.column(states[k]).indexed_iter().all(|(i, &x)| x == f64::from(i == states[k]))
            };
            let sums: Vec<usize> = (0..states.len()).filter(is_sum).collect();
            let of_integrators = is_driven && !sums.is_empty() && region == Region::Unstable(Time::Discrete);
            let most = largest(&found.magnitudes);
            let named = if of_integrators {
                sums
            } else {
                (0..states.len()).filter(|&k| found.magnitudes[k] >= most / 2.0).collect()
            };
            let states = named.into_iter().map(|k| states[k]).collect();
            return Ok(Some(Mode { eigenvalue: found.at, states, of_integrators }));
        }
    }
    Ok(None)
}
