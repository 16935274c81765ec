//! Following a plan, step by step.

use ndarray::{Array1, Array2, ArrayRef1};

use super::actuator::{Actuator, actuator_methods};
use super::kernels::vectors::add_product;
use super::law::{check_finite, check_readings};
use super::{ControlLaw, flat, flat_mut};
use crate::error::Result;
use crate::linalg::check;

/// The trim of a bumpless start fades within this fraction of the plan.
const FADE: f64 = 0.1;

/// The law uₖ = fₖ − Kₖ(xₖ − x̄ₖ) of a [`TrackingPlan`](crate::TrackingPlan), which counts its own steps.
///
/// Past the end of the plan it keeps the last step's law. Its set point is a shift of the whole reference, and zero until
/// set. A missing reading keeps its last distance from the reference. A bumpless start begins the plan again, with a trim
/// on the input that fades within the first tenth of it, and leaves the set point alone. It never allocates.
#[derive(Clone, Debug)]
pub struct PlanFollower {
    gains: Vec<Array2<f64>>,
    feedforwards: Vec<Array1<f64>>,
    references: Vec<Array1<f64>>,
    shift: Array1<f64>,
    trim: Array1<f64>,
    actuator: Actuator,
    step: usize,
    /// The last reference less the last state.
    error: Array1<f64>,
    /// Results wait in these until they are known to be finite.
    next_error: Array1<f64>,
    command: Array1<f64>,
}

impl PlanFollower {
    /// There must be a step.
    pub(crate) fn new(
        gains: &[Array2<f64>],
        feedforwards: &[Array1<f64>],
        references: &[Array1<f64>],
    ) -> Result<Self> {
        let (m, n) = gains[0].dim();
        gains.iter().try_for_each(|gain| check::shape("the gain of each step", gain.dim(), (m, n)))?;
        Ok(Self {
            gains: gains.iter().map(|gain| gain.as_standard_layout().into_owned()).collect(),
            feedforwards: feedforwards.to_vec(),
            references: references.to_vec(),
            shift: Array1::zeros(n),
            trim: Array1::zeros(m),
            actuator: Actuator::resting_at(feedforwards[0].iter().copied().collect()),
            step: 0,
            error: Array1::zeros(n),
            next_error: Array1::zeros(n),
            command: Array1::zeros(m),
        })
    }

    actuator_methods!(actuator);

    /// The number of ticks so far, which is the step of the next.
    pub fn step(&self) -> usize {
        self.step
    }

    /// Whether it has run through the whole plan.
    pub fn is_finished(&self) -> bool {
        self.step >= self.gains.len()
    }

    /// The gains Kₖ, first step first.
    pub fn gains(&self) -> &[Array2<f64>] {
        &self.gains
    }

    /// The inputs fₖ for a state on the reference.
    pub fn feedforwards(&self) -> &[Array1<f64>] {
        &self.feedforwards
    }

    /// The reference states x̄ₖ.
    pub fn references(&self) -> &[Array1<f64>] {
        &self.references
    }

    /// Puts the error and the untrimmed command of a `step` into their waiting places.
    fn prepare(&mut self, step: usize, reading: &dyn Fn(usize) -> Option<f64>) {
        let k = step.min(self.gains.len() - 1);
        for (j, error) in self.next_error.iter_mut().enumerate() {
            *error = reading(j).map_or(self.error[j], |state| self.references[k][j] + self.shift[j] - state);
        }
        self.command.assign(&self.feedforwards[k]);
        add_product(flat_mut(&mut self.command), flat(&self.gains[k]), flat(&self.next_error));
    }

    fn tick(&mut self, reading: &dyn Fn(usize) -> Option<f64>) -> Result<&Array1<f64>> {
        self.prepare(self.step, reading);
        let remaining = 1.0 - self.step as f64 / (FADE * self.gains.len() as f64);
        self.command.scaled_add(remaining.max(0.0), &self.trim);
        check_finite("the input", flat(&self.command))?;
        self.error.assign(&self.next_error);
        self.step = self.step.saturating_add(1);
        Ok(self.actuator.follow(flat(&self.command)))
    }
}

impl ControlLaw for PlanFollower {
    fn input(&mut self, measured: &ArrayRef1<f64>) -> Result<&Array1<f64>> {
        check::vector("state", measured, self.error.len())?;
        self.tick(&|j| Some(measured[j]))
    }

    fn input_from_some(&mut self, readings: &[Option<f64>]) -> Result<&Array1<f64>> {
        check_readings(readings, self.error.len())?;
        self.tick(&|j| readings[j])
    }

    fn applied(&mut self, input: &ArrayRef1<f64>) -> Result<()> {
        self.actuator.applied(input)
    }

    fn reset(&mut self) {
        self.step = 0;
        self.error.fill(0.0);
        self.trim.fill(0.0);
        self.actuator.input.assign(&self.feedforwards[0]);
    }

    fn set_point(&mut self, set_point: &ArrayRef1<f64>) -> Result<()> {
        check::vector("set_point", set_point, self.shift.len())?;
        self.shift.assign(set_point);
        Ok(())
    }

    fn start_at(&mut self, measured: &ArrayRef1<f64>, input: &ArrayRef1<f64>) -> Result<()> {
        check::vector("state", measured, self.error.len())?;
        check::vector("input", input, self.trim.len())?;
        self.prepare(0, &|j| Some(measured[j]));
        self.command.zip_mut_with(input, |command, held| *command = held - *command);
        check_finite("the input", flat(&self.command))?;
        self.step = 0;
        self.error.assign(&self.next_error);
        self.trim.assign(&self.command);
        self.actuator.applied(input)
    }

    fn target(&self, index: usize) -> Option<f64> {
        let reference = &self.references[self.step.saturating_sub(1).min(self.gains.len() - 1)];
        Some(reference.get(index)? + self.shift[index])
    }

    fn period(&self) -> Option<f64> {
        self.actuator.period
    }
}
