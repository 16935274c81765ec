//! One run of each method, and the statistics of many.

use lqr_pi::ndarray::Array2;
use lqr_pi::{
    Cost, Exploration, LinearSystem, LstdqEvaluator, Moments, OptimisticEvaluator, PolicyIteration,
    ProjectedGreedy, Result, Step, Transitions, dlqr, identify, learn, relative_gap,
};
use rayon::prelude::*;

/// The paper's N = 5 makes four improvements.
const IMPROVEMENTS: usize = 4;
/// The most runs made to find enough stable ones, as a multiple of the number wanted.
const RETRY_CAP: u64 = 10;

#[derive(Clone, Copy, PartialEq)]
pub enum Method {
    Olspi { sweeps: usize },
    Lspi,
    Learn,
    Identify,
}

pub struct Bench {
    pub system: LinearSystem,
    pub cost: Cost,
    pub first_gain: Array2<f64>,
    pub runs: u64,
}

/// The share of stable runs among the first, and the gaps of as many stable runs.
#[derive(Clone, Default)]
pub struct Outcome {
    pub stable_share: f64,
    pub gaps: Vec<f64>,
}

impl Outcome {
    pub fn mean(&self) -> f64 {
        self.gaps.iter().sum::<f64>() / self.gaps.len() as f64
    }

    pub fn variance(&self) -> f64 {
        let mean = self.mean();
        self.gaps.iter().map(|gap| (gap - mean).powi(2)).sum::<f64>() / (self.gaps.len() as f64 - 1.0)
    }

    pub fn median(&self) -> f64 {
        let mut sorted = self.gaps.clone();
        sorted.sort_by(f64::total_cmp);
        sorted.get(sorted.len() / 2).copied().unwrap_or(f64::NAN)
    }
}

impl Bench {
    /// Runs every method on the same logs. Run k has seed k, and results are taken in that order,
    /// so they do not depend on the number of threads.
    pub fn measure(&self, methods: &[Method], rows: usize, variance: f64) -> Result<Vec<Outcome>> {
        let mut outcomes = vec![Outcome::default(); methods.len()];
        for batch in 0..RETRY_CAP {
            let open: Vec<usize> =
                (0..methods.len()).filter(|&k| (outcomes[k].gaps.len() as u64) < self.runs).collect();
            if open.is_empty() {
                break;
            }
            let run = |seed| -> Result<Vec<Option<f64>>> {
                let exploration = Exploration::new(&self.first_gain, variance.sqrt(), seed)?;
                let data = Transitions::collect(&mut self.system.simulator(seed), &exploration, rows)?;
                let moments = Moments::from_transitions(&data)?;
                Ok(open.iter().map(|&k| self.gap(methods[k], &data, &moments).ok()).collect())
            };
            let gaps: Vec<_> = (batch * self.runs..(batch + 1) * self.runs)
                .into_par_iter()
                .map(run)
                .collect::<Result<_>>()?;
            for (place, &k) in open.iter().enumerate() {
                let outcome = &mut outcomes[k];
                outcome.gaps.extend(gaps.iter().filter_map(|run| run[place]));
                outcome.gaps.truncate(self.runs as usize);
                if batch == 0 {
                    outcome.stable_share = outcome.gaps.len() as f64 / self.runs as f64;
                }
            }
        }
        Ok(outcomes)
    }

    /// The gap of the method's last gain, or an error if it fails or any of its gains is unstable.
    fn gap(&self, method: Method, data: &Transitions, moments: &Moments) -> Result<f64> {
        let Self { system, cost, first_gain, .. } = self;
        let last_gap = |steps: &mut dyn Iterator<Item = Result<Step>>| {
            steps
                .take(IMPROVEMENTS)
                .try_fold(f64::NAN, |_, step| relative_gap(system, cost, step?.next_gain()))
        };
        match method {
            Method::Olspi { sweeps } => last_gap(
                &mut PolicyIteration::new(OptimisticEvaluator::new(moments, cost, sweeps)?).steps(first_gain),
            ),
            Method::Lspi => {
                // The plant's C is I, and so is its W, whose least eigenvalue is the floor.
                let evaluator = LstdqEvaluator::new(moments, cost, &Array2::eye(3))?;
                last_gap(
                    &mut PolicyIteration::new(evaluator)
                        .improver(ProjectedGreedy::new(1.0)?)
                        .steps(first_gain),
                )
            }
            Method::Learn => relative_gap(system, cost, learn(moments, cost)?.gain()),
            Method::Identify => relative_gap(system, cost, dlqr(identify(data)?.system(), cost)?.gain()),
        }
    }
}
