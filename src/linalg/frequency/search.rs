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
/// Half a stretch of so many steps of the mesh turns the all-pass by at most 0.63 radians. The response there is at
/// least the cosine of that times its peak, so a stretch with both ends below this fraction of another point has no peak.
const STRETCH: usize = 2;
const FOOTHILL: f64 = 0.75;
/// A summit is placed within this fraction of two steps of the mesh, which gives a smooth one twelve digits.
const RESOLUTION: f64 = 5e-7;
/// Golden sections alone would take 30 steps for that, so this is only a guard.
const MAX_SECTIONS: usize = 60;
/// Secant steps narrow a crossing before bisection finishes it. Ten usually leave nothing to do.
const MAX_SECANTS: usize = 20;
/// The first and the last step of the mesh are quartered so often. A crossing nearer to an end has the end's response.
const NEAR_ENDS: i32 = 8;
/// A loop's response below this counts as this large, since it stands for a gain margin of 10⁴ or more.
const FAINT: f64 = 1e-4;

/// A part of a response that is this large has its sign beyond doubt.
const CLEAR_SIGN: f64 = 100.0 * ACCURACY;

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

/// The highest point between two angles, by parabolas and golden sections (Brent, *Algorithms for Minimization without
/// Derivatives*, 1973).
fn summit([mut low, mut high]: [f64; 2], height: impl Fn(f64) -> Result<f64>) -> Result<Height> {
    let section = (3.0 - 5_f64.sqrt()) / 2.0;
    let least_step = (RESOLUTION * (high - low)).max(f64::EPSILON * high);
    let start = low + section * (high - low);
    let [mut best, mut second, mut third] = [(height(start)?, start); 3];
    let (mut step, mut step_before) = (0.0_f64, 0.0_f64);
    for _ in 0..MAX_SECTIONS {
        let far_end = if best.1 - low > high - best.1 { low } else { high } - best.1;
        if far_end.abs() <= 2.0 * least_step {
            break;
        }
        let [near, far] = [second.1 - best.1, third.1 - best.1];
        let [of_near, of_far] = [near * (best.0 - third.0), far * (best.0 - second.0)];
        let to_vertex = (near * of_near - far * of_far) / (2.0 * (of_near - of_far));
        let is_inside = best.1 + to_vertex > low && best.1 + to_vertex < high;
        (step_before, step) = match is_inside && to_vertex.abs() < step_before.abs() / 2.0 {
            true => (step, to_vertex),
            false => (far_end, section * far_end),
        };
        let angle = best.1 + if step.abs() < least_step { least_step.copysign(far_end) } else { step };
        let trial = (height(angle)?, angle);
        if trial.0 > best.0 {
            *(if angle > best.1 { &mut low } else { &mut high }) = best.1;
            (best, second, third) = (trial, best, second);
        } else {
            *(if angle > best.1 { &mut high } else { &mut low }) = angle;
            if trial.0 >= second.0 || second.1 == best.1 {
                (second, third) = (trial, second);
            } else if trial.0 >= third.0 || third.1 == best.1 || third.1 == second.1 {
                third = trial;
            }
        }
    }
    Ok(best)
}

/// The last angle at which the height has the sign of the `first` point. It starts by the Illinois form of false position
/// (Dowell and Jarratt, BIT 11, 1971).
fn last_before_crossing(
    [mut first, mut second]: [Height; 2],
    height: impl Fn(f64) -> Result<f64>,
) -> Result<f64> {
    let (starts_above, mut moved_first) = (first.0 > 0.0, None);
    for _ in 0..MAX_SECANTS {
        let secant = first.1 + (second.1 - first.1) * (first.0 / (first.0 - second.0));
        if first.1.next_up() >= second.1 || secant.is_nan() {
            break;
        }
        let angle = secant.clamp(first.1.next_up(), second.1.next_down());
        let trial = (height(angle)?, angle);
        let moves_first = (trial.0 > 0.0) == starts_above;
        let (moved, kept) = if moves_first { (&mut first, &mut second) } else { (&mut second, &mut first) };
        *moved = trial;
        if moved_first.replace(moves_first) == Some(moves_first) {
            kept.0 /= 2.0;
        }
    }
    try_last_true(first.1, second.1, |angle| Ok::<_, Error>((height(angle)? > 0.0) == starts_above))
}

impl Response {
    fn mesh(&self) -> Vec<f64> {
        mesh(&self.poles().collect::<Vec<_>>())
    }

    /// The mesh without the stretches that are too low to hold the peak.
    fn mesh_near_peaks(&self) -> Result<Vec<f64>> {
        let (mesh, mut highest) = (self.mesh(), 0.0_f64);
        let place = |stretch: usize| (stretch * STRETCH).min(mesh.len() - 1);
        let ends =
            sampled((0..=(mesh.len() - 1).div_ceil(STRETCH)).map(|k| mesh[place(k)]).collect(), |angle| {
                let gain = self.gain(angle, FOOTHILL * highest)?;
                highest = highest.max(gain);
                Ok(gain)
            })?;
        let high =
            ends.windows(2).enumerate().filter(|(_, pair)| pair[0].0.max(pair[1].0) >= FOOTHILL * highest);
        let mut angles: Vec<f64> = high.flat_map(|(k, _)| &mesh[place(k)..=place(k + 1)]).copied().collect();
        angles.dedup();
        Ok(angles)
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
        let on_mesh = Self::climb(self.mesh_near_peaks()?, (0.0, 0.0), 0.0, &gain)?;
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

    /// The same with only the digits that the search needs: those beside one, and the sign of the imaginary part.
    fn signed_at(&self, angle: f64) -> Result<Complex64> {
        let rough = self.at(angle, 1.0)?[(0, 0)];
        if rough.im.abs() > CLEAR_SIGN { Ok(rough) } else { self.scalar_at(angle) }
    }

    /// That at each angle of the mesh.
    pub(crate) fn scalar_on_mesh(&self) -> Result<Vec<(f64, Complex64)>> {
        self.mesh().into_iter().map(|angle| Ok((angle, self.signed_at(angle)?))).collect()
    }

    /// For such a loop: each angle in (0, π) at which G(z) + `sign` · G(1/z) passes `level`, with the response there. That
    /// sum is twice the real part for a sign of 1, and twice the imaginary part for −1.
    pub(crate) fn crossings(
        &self,
        on_mesh: &[(f64, Complex64)],
        sign: f64,
        level: f64,
    ) -> Result<Vec<(f64, Complex64)>> {
        let height_of = |g: Complex64| 2.0 * if sign > 0.0 { g.re } else { g.im } - level;
        let height = |angle: f64| self.signed_at(angle).map(height_of);
        let (first, last) = (on_mesh[1].0, PI - on_mesh[on_mesh.len() - 2].0);
        let ends =
            (1..=NEAR_ENDS).map(|k| 0.25_f64.powi(k)).flat_map(|part| [part * first, PI - part * last]);
        let mut points = sampled(ends.chain(self.around_crossings(sign, level)).collect(), height)?;
        let on_mesh: Vec<Height> = on_mesh.iter().map(|&(angle, g)| (height_of(g), angle)).collect();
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
            let angle = last_before_crossing([pair[0], pair[1]], height)?;
            // On a sharp resonance even the next float is a step away.
            let (before, after) = (self.scalar_at(angle)?, self.scalar_at(angle.next_up())?);
            let fraction = ratio(height_of(before).abs(), height_of(before).abs() + height_of(after).abs());
            Ok((angle, before + (after - before) * fraction))
        };
        changes.map(bisected).collect()
    }
}
