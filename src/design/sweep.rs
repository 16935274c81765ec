//! The first attempt at a tracking plan, in memory that is set aside once.
//!
//! The gains do not depend on the reference. With them, the cost to go is xᵀPx + 2pᵀx in deviations from the reference, and p
//! follows from a second sweep of vectors only (Anderson and Moore, *Optimal Control*, 1990, chapter 4).

use ndarray::{Array1, Array2, ArrayRef1, ArrayView1};

use super::horizon::Schedule;
use super::trajectory::{TrackingPlan, Waypoint};
use crate::linalg::accuracy::GAIN_ERROR;

/// The sweep is made again with each term changed by this fraction, which shows how much it magnifies a rounding.
const SHAKE: f64 = 1e-10;

#[derive(Clone, Debug)]
pub(super) struct Sweep {
    pub(super) schedule: Schedule,
    g_uu_inverses: Vec<Array2<f64>>,
    /// ūₖ − fₖ: as found, and as shaken.
    offsets: [Vec<Array1<f64>>; 2],
    /// p, the reference's defect c, Pc + p, and the slope along the inputs.
    slope: Array1<f64>,
    defect: Array1<f64>,
    later: Array1<f64>,
    of_inputs: Vec<f64>,
}

/// Sums of products, whose terms may each be changed by a fraction of either sign.
struct Shaken {
    fraction: f64,
    signs: u64,
}

impl Shaken {
    fn dot<'a>(&mut self, left: ArrayView1<'_, f64>, right: impl IntoIterator<Item = &'a f64>) -> f64 {
        let terms = left.iter().zip(right).map(|(x, y)| x * y);
        let (sum, squares) =
            terms.fold((0.0, 0.0), |(sum, squares), term| (sum + term, squares + term * term));
        if self.fraction == 0.0 {
            return sum;
        }
        // Knuth's linear congruential generator.
        self.signs = self.signs.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
        let change = self.fraction * f64::sqrt(squares);
        if self.signs >> 63 == 0 { sum + change } else { sum - change }
    }
}

impl Sweep {
    pub(super) fn new(waypoints: &[Waypoint], terminal: Array2<f64>) -> Self {
        let inputs = || waypoints.iter().map(|waypoint| waypoint.input.len());
        let [slope, defect, later] = [(); 3].map(|()| Array1::zeros(terminal.nrows()));
        Self {
            schedule: Schedule::blank(waypoints.iter().map(|waypoint| &waypoint.system), terminal),
            g_uu_inverses: inputs().map(|m| Array2::zeros((m, m))).collect(),
            offsets: [(); 2].map(|()| inputs().map(Array1::zeros).collect()),
            of_inputs: vec![0.0; inputs().max().unwrap_or(0)],
            slope,
            defect,
            later,
        }
    }

    /// Finds the gains, if they can be shown to be accurate.
    pub(super) fn factorize(&mut self, waypoints: &[Waypoint]) -> Option<()> {
        self.schedule
            .sweep_back(&|k| (&waypoints[k].system, &waypoints[k].cost), Some(&mut self.g_uu_inverses))
    }

    /// Finds the feed-forward for those gains, if each input's is accurate beside its largest.
    pub(super) fn follow(&mut self, waypoints: &[Waypoint], goal: &ArrayRef1<f64>) -> Option<()> {
        self.sweep_offsets(waypoints, goal, 0, 0.0);
        self.sweep_offsets(waypoints, goal, 1, SHAKE);
        let [found, shaken] = &self.offsets;
        let is_accurate = |i: usize| {
            let pairs = || found.iter().zip(shaken).filter_map(|(x, y)| x.get(i).zip(y.get(i)));
            let largest = pairs().fold(0.0, |most, (x, _)| x.abs().max(most));
            pairs().all(|(x, y)| (x - y).abs() * (f64::EPSILON / SHAKE) <= GAIN_ERROR / 10.0 * largest)
        };
        let is_finite = |(offset, waypoint): (&Array1<f64>, &Waypoint)| {
            offset.iter().zip(&waypoint.input).all(|(x, u)| (u - x).is_finite())
        };
        ((0..self.of_inputs.len()).all(is_accurate) && found.iter().zip(waypoints).all(is_finite))
            .then_some(())
    }

    fn sweep_offsets(&mut self, waypoints: &[Waypoint], goal: &ArrayRef1<f64>, which: usize, fraction: f64) {
        let Self { schedule, g_uu_inverses, offsets, slope, defect, later, of_inputs } = self;
        let (n, mut sums) = (goal.len(), Shaken { fraction, signs: 0 });
        slope.fill(0.0);
        for (k, waypoint) in waypoints.iter().enumerate().rev() {
            let (a, b, gain) = (waypoint.system.a(), waypoint.system.b(), &schedule.gains()[k]);
            let next = waypoints.get(k + 1).map_or(goal, |next| &next.state);
            for i in 0..n {
                defect[i] =
                    a.row(i).dot(&waypoint.state) + b.row(i).dot(&waypoint.input) + waypoint.offset[i]
                        - next[i];
            }
            for i in 0..n {
                later[i] = waypoint.cost.discount()
                    * (sums.dot(schedule.values()[k + 1].row(i), &*defect) + slope[i]);
            }
            for (j, column) in b.columns().into_iter().enumerate() {
                of_inputs[j] = waypoint.slopes[n + j] + sums.dot(column, &*later);
            }
            for (offset, row) in offsets[which][k].iter_mut().zip(g_uu_inverses[k].rows()) {
                *offset = sums.dot(row, &*of_inputs);
            }
            for i in 0..n {
                slope[i] = waypoint.slopes[i] + sums.dot(a.column(i), &*later)
                    - sums.dot(gain.column(i), &*of_inputs);
            }
        }
    }

    /// A plan of the right sizes.
    pub(super) fn blank_plan(&self) -> TrackingPlan {
        let references = vec![self.slope.clone(); self.offsets[0].len()];
        TrackingPlan {
            gains: self.schedule.gains().to_vec(),
            feedforwards: self.offsets[0].clone(),
            references,
        }
    }

    pub(super) fn write(&self, waypoints: &[Waypoint], plan: &mut TrackingPlan) {
        for (k, waypoint) in waypoints.iter().enumerate() {
            plan.gains[k].assign(&self.schedule.gains()[k]);
            plan.references[k].assign(&waypoint.state);
            plan.feedforwards[k].assign(&waypoint.input);
            plan.feedforwards[k] -= &self.offsets[0][k];
        }
    }
}
