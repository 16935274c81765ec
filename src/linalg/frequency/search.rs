//! The peak of a response, and its crossings. The places only say where to look: each result comes from the response
//! itself.

use std::f64::consts::PI;

use num_complex::Complex64;

use super::places::mesh;
use super::response::ACCURACY;
use super::{BLURRED, Response};
use crate::error::{Error, Result};
use crate::linalg::arrays::sort_by;
use crate::linalg::bisect::try_last_true;
use crate::linalg::scaling::ratio;

/// A peak is final once nothing lies this fraction above it.
const ABOVE: f64 = 1e-9;
/// The level rises quadratically, so this is only a guard.
const MAX_LEVELS: usize = 40;
/// A summit of the mesh below this fraction of the highest one cannot be next to the peak.
pub(crate) const CONTENDING: f64 = 0.9;
/// Golden sections that take two steps of the mesh to a millionth of one, and so a smooth summit to twelve digits.
const SECTIONS: usize = 30;
/// The first and the last step of the mesh are quartered so often. A crossing nearer to an end has the end's response.
const NEAR_ENDS: i32 = 8;
/// A loop's response below this counts as this large, since it stands for a gain margin of 10⁴ or more.
const FAINT: f64 = 1e-4;

/// A peak below this fraction of its terms is what is left where they cancel, as in a system less itself. A pencil cannot
/// resolve such a level, so the mesh alone decides.
const CANCELLED: f64 = 1e-7;

/// A height, and its angle.
type Height = (f64, f64);

/// A height at an angle. It need be accurate only if it is near or above the second argument.
type Gain<'a> = &'a dyn Fn(f64, f64) -> Result<f64>;

fn sampled(angles: Vec<f64>, mut height: impl FnMut(f64) -> Result<f64>) -> Result<Vec<Height>> {
    angles.into_iter().map(|angle| Ok((height(angle)?, angle))).collect()
}

/// Each point with its neighbours. An end is its own neighbour.
fn with_neighbours(points: &[Height]) -> impl Iterator<Item = [Height; 3]> {
    (0..points.len()).map(|k| [points[k.saturating_sub(1)], points[k], points[(k + 1).min(points.len() - 1)]])
}

/// The highest point between two angles, by golden sections.
fn summit([mut end, mut other_end]: [f64; 2], height: impl Fn(f64) -> Result<f64>) -> Result<Height> {
    let golden = (5_f64.sqrt() - 1.0) / 2.0;
    let inner = |end: f64, other_end: f64| {
        let angle = end + golden * (other_end - end);
        height(angle).map(|found| (found, angle))
    };
    let mut best = inner(other_end, end)?;
    for _ in 0..SECTIONS {
        let trial = inner(end, other_end)?;
        if trial.0 > best.0 {
            (end, best) = (best.1, trial);
        } else {
            (end, other_end) = (trial.1, end);
        }
    }
    Ok(best)
}

impl Response {
    fn mesh(&self) -> Vec<f64> {
        mesh(&self.poles().collect::<Vec<_>>())
    }

    /// The highest summit among these `angles`, or `best` if that is higher.
    fn climb(angles: Vec<f64>, mut best: Height, contending: f64, gain_at: Gain<'_>) -> Result<Height> {
        let points = sampled(angles, |angle| {
            let gain = gain_at(angle, best.0)?;
            best = if gain > best.0 * (1.0 + ACCURACY) { (gain, angle) } else { best };
            Ok(gain)
        })?;
        for [before, (gain, _), after] in with_neighbours(&points) {
            // On a flat response every third point is a summit of rounding.
            let stands_out = gain >= before.0.max(after.0) && gain > before.0.min(after.0) * (1.0 + ACCURACY);
            if stands_out && gain > contending.max(CONTENDING * best.0) {
                let found = summit([before.1, after.1], |angle| gain_at(angle, gain))?;
                best = if found.0 > best.0 * (1.0 + ACCURACY) { found } else { best };
            }
        }
        Ok(best)
    }

    /// The H∞ norm and its angle. It starts from the summits of the mesh, and goes on by the iteration of Bruinsma and
    /// Steinbuch (Systems & Control Letters 14, 1990).
    pub(crate) fn peak(&self) -> Result<Height> {
        let gain = |angle, floor| self.gain(angle, floor);
        let on_mesh = self.highest(&gain)?;
        // The mesh has so many points that a response which is zero at all of them is zero everywhere.
        if on_mesh.0 == 0.0 {
            return Ok(on_mesh);
        }
        let mut best = on_mesh;
        for _ in 0..MAX_LEVELS {
            let level = best.0 * (1.0 + ABOVE);
            let Some(angles) = self.around_level(level) else { break };
            best = Self::climb(angles, best, level, &gain)?;
            if best.0 <= level {
                return Ok(best);
            }
        }
        if best.0 <= CANCELLED * self.terms(best.1) { Ok(best) } else { Err(BLURRED) }
    }

    /// The highest summit on the mesh of any measure of the response, and its angle.
    pub(crate) fn highest(&self, gain_at: Gain<'_>) -> Result<Height> {
        Self::climb(self.mesh(), (0.0, 0.0), 0.0, gain_at)
    }

    /// The response of a loop with one input and one output.
    pub(crate) fn scalar_at(&self, angle: f64) -> Result<Complex64> {
        Ok(self.at(angle, FAINT)?[(0, 0)])
    }

    /// For such a loop: each angle in (0, π) at which G(z) + `sign` · G(1/z) passes `level`, with the response there. That
    /// sum is twice the real part for a sign of 1, and twice the imaginary part for −1.
    pub(crate) fn crossings(&self, sign: f64, level: f64) -> Result<Vec<(f64, Complex64)>> {
        let height_of = |g: Complex64| 2.0 * if sign > 0.0 { g.re } else { g.im } - level;
        let height = |angle: f64| self.scalar_at(angle).map(height_of);
        let mesh = self.mesh();
        let (first, last) = (mesh[1], PI - mesh[mesh.len() - 2]);
        let ends =
            (1..=NEAR_ENDS).map(|k| 0.25_f64.powi(k)).flat_map(|part| [part * first, PI - part * last]);
        let mut points = sampled(ends.chain(self.around_crossings(sign, level)).collect(), height)?;
        let on_mesh = sampled(mesh, height)?;
        // Two crossings within one step show as a dip towards the level.
        for [before, (middle, _), after] in with_neighbours(&on_mesh) {
            let [left, right] = [before.0 / middle, after.0 / middle];
            if left.min(right) >= 1.0 && left.max(right) >= 2.0 {
                let (depth, angle) =
                    summit([before.1, after.1], |angle| Ok(-middle.signum() * height(angle)?))?;
                points.push((-middle.signum() * depth, angle));
            }
        }
        points.extend(on_mesh);
        // The imaginary part is zero at both ends, where its sign is rounding.
        points.retain(|&(_, angle)| sign > 0.0 || (angle > 0.0 && angle < PI));
        sort_by(&mut points, |x, y| x.1.total_cmp(&y.1));
        let changes = points.windows(2).filter(|pair| (pair[0].0 > 0.0) != (pair[1].0 > 0.0));
        let bisected = |pair: &[Height]| {
            let is_as_before = |angle| Ok::<_, Error>((height(angle)? > 0.0) == (pair[0].0 > 0.0));
            let angle = try_last_true(pair[0].1, pair[1].1, is_as_before)?;
            // On a sharp resonance even the next float is a step away.
            let (before, after) = (self.scalar_at(angle)?, self.scalar_at(angle.next_up())?);
            let fraction = ratio(height_of(before).abs(), height_of(before).abs() + height_of(after).abs());
            Ok((angle, before + (after - before) * fraction))
        };
        changes.map(bisected).collect()
    }
}
