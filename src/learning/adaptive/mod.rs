//! A law that learns while it runs.

mod redesign;
mod watch;

use arrayvec::ArrayVec;
use ndarray::{Array1, Array2, ArrayRef1, ArrayRef2};

pub use self::redesign::{AdaptiveEvent, Proposal, Redesign};
use self::watch::{ChangeWatch, RunawayWatch};
use super::PlantEstimate;
use super::cautious::USUAL_STEPS;
use super::estimate::MAX_SIZE;
use crate::data::transitions::check_sample;
use crate::error::{Error, Result};
use crate::linalg::check;
use crate::model::Cost;
use crate::runtime::actuator::actuator_methods;
use crate::runtime::{ControlLaw, Controller};
use crate::simulation::random::{Normals, Stream};

/// The rows that it remembers, until set.
const USUAL_MEMORY: f64 = 10_000.0;
/// A redesign is due when the log determinant of the sums of products has grown by this much for each regressor, or when
/// this fraction of the memory has been replaced.
const NEW_INFORMATION: f64 = 0.25;
/// A gain that fails on more than this fraction of the plants is in trouble. Any that halves that is then better.
const TROUBLE: f64 = 0.5;
/// The first gain is known to stabilize until the plant changes, so a high risk of it is mostly ignorance. A new gain must
/// bring that down to this fraction, and is given up if its own risk comes to be more than this.
const WITHOUT_A_CHANGE: f64 = 0.3;
/// A risk as low as this is then always taken, since waiting for none would keep a stale gain.
const NEGLIGIBLE: f64 = 0.01;
/// In trouble after a change, the exploration is at least this fraction of the feedback, which would otherwise drown it.
const LEAST_EXPLORATION: f64 = 0.2;

/// A regulator that learns its plant from the whole state while it runs, starting from a gain that stabilizes it.
///
/// It adds exploration that fades as t^(−¼) (Simchowitz and Foster, ICML 2020), and takes the
/// [cautious gain](crate::cautious_lqr) whenever that stabilizes nearly all the plants that it draws, or far more of them than
/// the running gain does. It notices a sudden change,
/// forgets old rows so as to follow a slow one, and goes back to the first gain if the loop runs away.
/// [`events`](Self::events) says what it did. **None of that is a guarantee**, so keep the rig's own safeguards.
///
/// Its set point is a state, and it learns the input that holds it. A missing reading keeps its last value, and is not
/// learned from. A tick allocates only when it redesigns, which can be [left to you](Self::with_deferred_redesign).
///
/// ```
/// use lqr_pi::{AdaptiveLqr, Cost, LinearSystem, Simulation, ndarray::array, relative_gap};
///
/// let one = array![[1.0]];
/// let (rig, cost) = (LinearSystem::new(&array![[1.1]], &one)?.with_noise(&one)?, Cost::new(&one, &one)?);
/// let mut law = AdaptiveLqr::new(&cost, &array![[0.15]], 1.0, 7)?;
/// Simulation::new(1000).run(&mut rig.simulator(7), &mut law)?;
/// assert!(relative_gap(&rig, &cost, law.gain())? < 0.02);
/// # Ok::<(), lqr_pi::Error>(())
/// ```
#[derive(Clone, Debug)]
#[doc(alias = "self_tuning")]
pub struct AdaptiveLqr {
    cost: Cost,
    first_gain: Array2<f64>,
    exploration: Array1<f64>,
    memory: f64,
    max_steps: usize,
    is_deferred: bool,
    /// What it knows after a reset.
    prior: PlantEstimate,

    controller: Controller,
    changes: ChangeWatch,
    runaway: RunawayWatch,
    normals: Normals,
    events: ArrayVec<AdaptiveEvent, 4>,
    set_point: Array1<f64>,
    /// The input that holds the set point: as it was given, and as it has been learned.
    given_input: Array1<f64>,
    steady_input: Array1<f64>,
    against_drift: Array2<f64>,
    /// The last state, if it was measured whole.
    last_state: Array1<f64>,
    has_last_state: bool,
    progress: Progress,
    epoch: u64,
    reading: Array1<f64>,
    drift: Array1<f64>,
    dithered: Array1<f64>,
}

/// How far the learning is since the start, or since the last change.
#[derive(Clone, Copy, Debug)]
struct Progress {
    has_changed: bool,
    /// Whether there has been a change, and no gain since that stabilizes every plant.
    is_unsettled: bool,
    running_risk: f64,
    /// The log determinant at the last redesign, and the ticks since.
    log_det: f64,
    ticks: f64,
}

impl Progress {
    const START: Self = Self {
        has_changed: false,
        is_unsettled: false,
        running_risk: 0.0,
        log_det: f64::NEG_INFINITY,
        ticks: 0.0,
    };
}

impl AdaptiveLqr {
    /// A law for a plant with an equilibrium at zero. `exploration` is the first standard deviation of the noise that it adds
    /// to each input, which depends only on `seed`.
    ///
    /// # Errors
    /// The gain must be finite and fit the cost, with n + m at most 100. `exploration` must be positive.
    pub fn new(cost: &Cost, first_gain: &ArrayRef2<f64>, exploration: f64, seed: u64) -> Result<Self> {
        let (n, m) = (cost.state_dim(), cost.input_dim());
        check::at_most("the number of states and inputs", n + m, MAX_SIZE)?;
        check::matrix("first_gain", first_gain, (m, n))?;
        let prior = PlantEstimate::empty(n, m)?;
        let law = Self {
            cost: cost.clone(),
            first_gain: first_gain.to_owned(),
            exploration: Array1::zeros(m),
            memory: USUAL_MEMORY,
            max_steps: USUAL_STEPS,
            is_deferred: false,
            controller: Controller::new(first_gain)?,
            changes: ChangeWatch::new(prior.clone()),
            prior,
            runaway: RunawayWatch::new(n),
            normals: Normals::new(seed, Stream::Exploration),
            events: ArrayVec::new(),
            set_point: Array1::zeros(n),
            given_input: Array1::zeros(m),
            steady_input: Array1::zeros(m),
            against_drift: Array2::zeros((m, n)),
            last_state: Array1::zeros(n),
            has_last_state: false,
            progress: Progress::START,
            epoch: 0,
            reading: Array1::zeros(n),
            drift: Array1::zeros(n),
            dithered: Array1::zeros(m),
        };
        law.with_exploration(&Array1::from_elem(m, exploration))
    }

    /// Gives each input a first standard deviation of its own.
    ///
    /// # Errors
    /// There must be one for each input, above 0 and at most 10⁹⁰.
    pub fn with_exploration(mut self, std_devs: &ArrayRef1<f64>) -> Result<Self> {
        check::shape("exploration", (std_devs.len(), 1), (self.exploration.len(), 1))?;
        for &size in std_devs {
            check::number("exploration", size, size > 0.0 && size <= 1e90, "above 0 and at most 1e90")?;
        }
        self.exploration.assign(std_devs);
        Ok(self)
    }

    /// Starts from what is known already, also after a reset. For a plant with a load, or away from zero, pass
    /// [`PlantEstimate::empty_with_offset`].
    ///
    /// # Errors
    /// It must have the same states and inputs.
    pub fn with_estimate(self, estimate: &PlantEstimate) -> Result<Self> {
        check::shape(
            "the estimate's B",
            (estimate.state_dim(), estimate.input_dim()),
            self.first_gain.t().dim(),
        )?;
        Ok(Self {
            prior: estimate.clone(),
            changes: ChangeWatch::new(estimate.clone()),
            progress: Progress::START,
            ..self
        })
    }

    /// Remembers about so many `rows`, and 10,000 until set. Fewer follow a drift sooner, and need more exploration.
    ///
    /// # Errors
    /// They must be at least four times 2n + m.
    pub fn with_memory(self, rows: usize) -> Result<Self> {
        let is_enough = rows >= 4 * (2 * self.set_point.len() + self.exploration.len());
        Ok(Self { memory: check::number("rows", rows as f64, is_enough, "at least 4 (2n + m)")?, ..self })
    }

    /// Caps the steps of policy iteration in one redesign, at 60 until set.
    ///
    /// # Errors
    /// There must be at least one.
    pub fn with_max_iterations(self, iterations: usize) -> Result<Self> {
        Ok(Self { max_steps: check::count("iterations", iterations, usize::MAX)?, ..self })
    }

    /// Leaves each redesign to you, so that no tick allocates or takes long. Ask for it with
    /// [`take_redesign`](Self::take_redesign), run it on any thread, and hand the result to [`adopt`](Self::adopt).
    #[must_use]
    pub fn with_deferred_redesign(self) -> Self {
        Self { is_deferred: true, ..self }
    }

    actuator_methods!(controller.actuator);

    /// The input for this state. Call it once a sample.
    ///
    /// # Errors
    /// The state must be of the right length, and each entry finite and at most 10¹⁰⁰ in magnitude. So must the input be.
    pub fn input(&mut self, state: &ArrayRef1<f64>) -> Result<&Array1<f64>> {
        check_sample("state", state, self.set_point.len())?;
        check_sample("the last input", self.controller.last_input(), self.exploration.len())?;
        self.events.clear();
        if self.has_last_state {
            self.learn(state)?;
        }
        self.last_state.assign(state);
        self.has_last_state = true;
        self.explore()?;
        self.controller.input(state)
    }

    fn learn(&mut self, state: &ArrayRef1<f64>) -> Result<()> {
        self.changes.estimate.forget(1.0 - self.memory.recip())?;
        self.progress.ticks += 1.0;
        if self.changes.push(&self.last_state, self.controller.last_input(), state)? {
            self.progress =
                Progress { has_changed: true, is_unsettled: true, running_risk: 1.0, ..Progress::START };
            self.epoch += 1;
            self.events.push(AdaptiveEvent::ChangeDetected);
        }
        if !self.is_deferred
            && let Some(redesign) = self.take_redesign()
        {
            match redesign.run() {
                Ok(proposal) => self.adopt(&proposal)?,
                Err(_) => self.events.push(AdaptiveEvent::RedesignFailed),
            }
        }
        if self.runaway.push(state, &self.set_point, 2 * state.len() + self.exploration.len()) {
            self.fall_back()?;
        }
        self.oppose_drift();
        Ok(())
    }

    /// A Newton step of the steady input, against the drift that the fit predicts at the set point.
    fn oppose_drift(&mut self) {
        self.changes.estimate.predict_increment(&self.set_point, &self.steady_input, &mut self.drift);
        let (lower, upper) = self.controller.input_limits();
        for (i, input) in self.steady_input.iter_mut().enumerate().filter(|_| !self.progress.is_unsettled) {
            let moved = *input - self.against_drift.row(i).dot(&self.drift);
            *input = if moved.is_finite() { moved.clamp(lower[i], upper[i]) } else { *input };
        }
    }

    fn explore(&mut self) -> Result<()> {
        let fading = self.changes.estimate.rows().max(1.0).powf(-0.25);
        let is_in_trouble = self.progress.is_unsettled && self.progress.running_risk > TROUBLE;
        for (i, gains) in self.controller.gain().rows().into_iter().enumerate() {
            let feedback: f64 =
                (0..gains.len()).map(|j| gains[j] * (self.last_state[j] - self.set_point[j])).sum();
            let least = if is_in_trouble { LEAST_EXPLORATION * feedback.abs() } else { 0.0 };
            self.dithered[i] =
                self.steady_input[i] + (fading * self.exploration[i]).max(least) * self.normals.draw();
        }
        self.controller.target.state.assign(&self.set_point);
        self.controller.target.input.assign(&self.dithered);
        check::vector("the exploration", &self.dithered, self.dithered.len())
    }

    /// The redesign that is due, if one is. It is not offered again until more has been learned.
    pub fn take_redesign(&mut self) -> Option<Redesign> {
        let estimate = &self.changes.estimate;
        let log_det = estimate.log_dets()[0];
        let is_due = log_det >= self.progress.log_det + NEW_INFORMATION * estimate.regressors() as f64
            || self.progress.ticks >= NEW_INFORMATION * self.memory;
        if !is_due || estimate.freedom() < (estimate.state_dim() + 1) as f64 {
            return None;
        }
        self.progress = Progress { log_det, ticks: 0.0, ..self.progress };
        Some(Redesign {
            estimate: estimate.clone(),
            cost: self.cost.clone(),
            running_gain: self.gain().clone(),
            first_gain: self.first_gain.clone(),
            max_steps: self.max_steps,
            epoch: self.epoch,
        })
    }

    /// Takes the proposed gain if the data support it, without allocating. A proposal from before the last change of the
    /// plant or of the gain is dropped, and a new redesign is then due.
    ///
    /// # Errors
    /// It must come from a law of the same sizes.
    pub fn adopt(&mut self, proposal: &Proposal) -> Result<()> {
        if proposal.gain.dim() != self.first_gain.dim() {
            return Err(Error::invalid("proposal", "it is for a law of other sizes"));
        }
        if proposal.epoch != self.epoch {
            self.progress.log_det = f64::NEG_INFINITY;
            return Ok(());
        }
        let Proposal { risk, running_risk, first_risk, .. } = *proposal;
        let Progress { has_changed, is_unsettled, .. } = self.progress;
        let is_in_trouble = running_risk > TROUBLE;
        let tolerated = match has_changed {
            true if is_unsettled || is_in_trouble => TROUBLE * running_risk,
            false => NEGLIGIBLE.max(WITHOUT_A_CHANGE * running_risk),
            true => 0.0,
        };
        let is_first_safer = if has_changed {
            is_in_trouble && first_risk <= TROUBLE * running_risk
        } else {
            running_risk > WITHOUT_A_CHANGE
        };
        self.progress.running_risk = running_risk;
        if risk <= tolerated {
            self.controller.set_gain(&proposal.gain)?;
            self.against_drift.assign(&proposal.against_drift);
            self.progress.running_risk = risk;
            self.progress.is_unsettled &= risk > 0.0;
            self.note_new_gain(AdaptiveEvent::GainAdopted { risk, old_risk: running_risk });
        } else if is_first_safer && self.gain() != self.first_gain {
            self.fall_back()?;
        } else {
            self.tell(AdaptiveEvent::GainKept { new_risk: risk });
        }
        Ok(())
    }

    fn fall_back(&mut self) -> Result<()> {
        if self.gain() != self.first_gain {
            self.controller.set_gain(&self.first_gain)?;
            self.steady_input.assign(&self.given_input);
            self.against_drift.fill(0.0);
            self.note_new_gain(AdaptiveEvent::FellBack);
        }
        Ok(())
    }

    fn note_new_gain(&mut self, event: AdaptiveEvent) {
        self.epoch += 1;
        self.runaway.restart();
        self.tell(event);
    }

    /// Between two ticks the oldest event makes room.
    fn tell(&mut self, event: AdaptiveEvent) {
        if self.events.is_full() {
            self.events.remove(0);
        }
        self.events.push(event);
    }

    /// What it has done since the start of its last tick. Most ticks have nothing.
    pub fn events(&self) -> &[AdaptiveEvent] {
        &self.events
    }

    /// The gain in use.
    pub fn gain(&self) -> &Array2<f64> {
        self.controller.gain()
    }

    /// What it knows of the plant.
    pub fn estimate(&self) -> &PlantEstimate {
        &self.changes.estimate
    }

    /// The input that it takes to hold the set point.
    pub fn target_input(&self) -> &Array1<f64> {
        &self.steady_input
    }
}

impl ControlLaw for AdaptiveLqr {
    fn input(&mut self, measured: &ArrayRef1<f64>) -> Result<&Array1<f64>> {
        self.input(measured)
    }

    fn input_from_some(&mut self, readings: &[Option<f64>]) -> Result<&Array1<f64>> {
        crate::runtime::law::check_readings(readings, self.set_point.len())?;
        if readings.iter().all(Option::is_some) {
            // An empty array allocates nothing.
            let mut state = std::mem::replace(&mut self.reading, Array1::zeros(0));
            state.iter_mut().zip(readings.iter().flatten()).for_each(|(slot, &value)| *slot = value);
            let result = self.input(&state).map(drop);
            self.reading = state;
            return result.map(|()| self.controller.last_input());
        }
        self.controller.target.state.assign(&self.set_point);
        self.controller.target.input.assign(&self.steady_input);
        self.controller.input_from_some(readings)?;
        self.events.clear();
        self.has_last_state = false;
        Ok(self.controller.last_input())
    }

    fn applied(&mut self, input: &ArrayRef1<f64>) -> Result<()> {
        self.controller.applied(input)
    }

    /// It goes back to the first gain, and forgets all that it has learned.
    fn reset(&mut self) {
        self.changes.restart(&self.prior);
        self.runaway.forget();
        self.controller.gain.assign(&self.first_gain);
        self.controller.reset();
        self.steady_input.assign(&self.given_input);
        self.against_drift.fill(0.0);
        self.events.clear();
        (self.has_last_state, self.progress) = (false, Progress::START);
        self.epoch += 1;
    }

    fn set_point(&mut self, set_point: &ArrayRef1<f64>) -> Result<()> {
        check::vector("set_point", set_point, self.set_point.len())?;
        if *set_point != *self.set_point {
            self.runaway.restart();
        }
        self.set_point.assign(set_point);
        Ok(())
    }

    /// It has no bump but for its exploration.
    fn start_at(&mut self, measured: &ArrayRef1<f64>, input: &ArrayRef1<f64>) -> Result<()> {
        self.controller.start_at(measured, input)?;
        self.set_point.assign(measured);
        self.given_input.assign(input);
        self.steady_input.assign(input);
        self.has_last_state = false;
        Ok(())
    }

    fn target(&self, index: usize) -> Option<f64> {
        self.set_point.get(index).copied()
    }

    fn period(&self) -> Option<f64> {
        self.controller.period()
    }
}
