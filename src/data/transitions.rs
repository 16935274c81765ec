//! A log in memory.

use std::ops::Range;

use ndarray::{ArcArray2, Array1, Array2, ArrayRef1, ArrayRef2, ArrayView2, Axis, concatenate, s};

use super::exploration::Rollout;
use super::{Exploration, MAX_MAGNITUDE, Plant};
use crate::error::{Error, Result};
use crate::linalg::check;
use crate::linalg::dense::largest;
use crate::simulation::Resettable;

/// Rows of (x, u, x⁺), and optionally the cost measured at each.
///
/// Every entry is finite and at most 10¹⁰⁰ in magnitude. The rows must fit
/// [`MAX_ENTRIES`](crate::linalg::MAX_ENTRIES); stream a longer log into [`Moments`](crate::Moments).
///
/// ```
/// use lqr_pi::{Transitions, ndarray::array};
///
/// let data = Transitions::from_trajectory(&array![[0.0], [1.0], [1.5]], &array![[1.0], [1.0]])?;
/// assert_eq!(data.rows(), 2);
/// assert_eq!(data.next_states()[[1, 0]], 1.5);
/// # Ok::<(), lqr_pi::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct Transitions {
    // Shared, so that a trajectory stores its states once and a part of a log costs no copy.
    states: ArcArray2<f64>,
    inputs: ArcArray2<f64>,
    next_states: ArcArray2<f64>,
    costs: Option<Array1<f64>>,
}

impl Transitions {
    /// From one row for each transition. The rows need not follow one another.
    ///
    /// # Errors
    /// The shapes must be M × n, M × m and M × n, none empty, and every entry in range.
    pub fn new(
        states: &ArrayRef2<f64>,
        inputs: &ArrayRef2<f64>,
        next_states: &ArrayRef2<f64>,
    ) -> Result<Self> {
        let rows = states.nrows();
        check_size(rows, states.ncols(), inputs.ncols())?;
        Ok(Self {
            states: table("states", states, states.dim())?.into(),
            inputs: table("inputs", inputs, (rows, inputs.ncols()))?.into(),
            next_states: table("next_states", next_states, states.dim())?.into(),
            costs: None,
        })
    }

    /// From M + 1 consecutive states and the M inputs between them. A last input beside the last
    /// state, as most logs have, is ignored.
    ///
    /// # Errors
    /// There must be at least two states, and every entry in range.
    pub fn from_trajectory(states: &ArrayRef2<f64>, inputs: &ArrayRef2<f64>) -> Result<Self> {
        if states.nrows() == 1 {
            return Err(Error::invalid("states", "a trajectory needs at least two rows"));
        }
        let rows = states.nrows().saturating_sub(1);
        check_size(rows, states.ncols(), inputs.ncols())?;
        let inputs = if inputs.nrows() == rows + 1 { inputs.slice(s![..rows, ..]) } else { inputs.view() };
        Ok(Self::along(
            table("states", states, states.dim())?,
            table("inputs", &inputs, (rows, inputs.ncols()))?,
        ))
    }

    /// Several episodes in one log. No transition joins one episode to the next.
    ///
    /// # Errors
    /// There must be an episode, all of the same sizes, and all with costs or all without.
    pub fn from_episodes(episodes: &[Self]) -> Result<Self> {
        let first = episodes.first().ok_or(Error::Empty { argument: "episodes" })?;
        let (n, m) = (first.state_dim(), first.input_dim());
        for episode in episodes {
            check::shape("an episode's states", episode.states.dim(), (episode.rows(), n))?;
            check::shape("an episode's inputs", episode.inputs.dim(), (episode.rows(), m))?;
            if episode.costs.is_some() != first.costs.is_some() {
                return Err(Error::invalid("episodes", "only some of them have measured costs"));
            }
        }
        check_size(episodes.iter().fold(0, |rows, episode| episode.rows().saturating_add(rows)), n, m)?;
        let stack = |part: fn(&Self) -> ArrayView2<'_, f64>| {
            let parts: Vec<_> = episodes.iter().map(part).collect();
            concatenate(Axis(0), &parts).expect("the widths were checked").into_shared()
        };
        let costs =
            || episodes.iter().flat_map(|episode| episode.costs().into_iter().flatten()).copied().collect();
        Ok(Self {
            states: stack(|episode| episode.states.view()),
            inputs: stack(|episode| episode.inputs.view()),
            next_states: stack(|episode| episode.next_states.view()),
            costs: first.costs.is_some().then(costs),
        })
    }

    /// Runs a plant for `samples` steps from where it stands.
    ///
    /// # Errors
    /// [`Error::RolloutDiverged`] if a state or an input passes 10¹⁰⁰, or any error of the plant's.
    /// The plant has then moved. The exploration's gain must fit the plant.
    pub fn collect(
        plant: &mut (impl Plant + ?Sized),
        exploration: &Exploration,
        samples: usize,
    ) -> Result<Self> {
        let mut rollout = Rollout::new(plant, exploration)?;
        check_size(check::count("samples", samples, usize::MAX)?, rollout.state_dim, rollout.input_dim)?;
        rollout.advance(samples)
    }

    /// So many `episodes` of so many `steps`, each from the state that the plant has now. The exploration goes on from one to
    /// the next, so none repeats another. Short episodes can explore a plant that no known gain stabilizes.
    ///
    /// # Errors
    /// As for [`collect`](Self::collect).
    pub fn collect_episodes(
        plant: &mut (impl Resettable + ?Sized),
        exploration: &Exploration,
        episodes: usize,
        steps: usize,
    ) -> Result<Self> {
        let start = plant.state().to_owned();
        let mut rollout = Rollout::new(plant, exploration)?;
        let rows = check::count("episodes", episodes, usize::MAX)?.saturating_mul(check::count(
            "steps",
            steps,
            usize::MAX,
        )?);
        check_size(rows, rollout.state_dim, rollout.input_dim)?;
        let episode = |_| rollout.plant.reset_to(&start).and_then(|()| rollout.advance(steps));
        Self::from_episodes(&(0..episodes).map(episode).collect::<Result<Vec<_>>>()?)
    }

    /// Adds the rows of `more`, which need not follow on. It copies both, so join many at once with
    /// [`from_episodes`](Self::from_episodes).
    ///
    /// # Errors
    /// As for that.
    pub fn extend(&mut self, more: &Self) -> Result<()> {
        *self = Self::from_episodes(&[self.clone(), more.clone()])?;
        Ok(())
    }

    /// Adds the cost measured at each row, for when the weights are not known. See
    /// [`OptimisticEvaluator::from_measured_costs`](crate::OptimisticEvaluator::from_measured_costs).
    ///
    /// # Errors
    /// There must be one cost for each row, in range.
    pub fn with_costs(self, costs: &ArrayRef1<f64>) -> Result<Self> {
        check_table("costs", &costs.view().insert_axis(Axis(1)), (self.rows(), 1))?;
        Ok(Self { costs: Some(costs.iter().copied().collect()), ..self })
    }

    /// The number of transitions, M. It is never zero.
    pub fn rows(&self) -> usize {
        self.states.nrows()
    }

    /// The number of states, n.
    pub fn state_dim(&self) -> usize {
        self.states.ncols()
    }

    /// The number of inputs, m.
    pub fn input_dim(&self) -> usize {
        self.inputs.ncols()
    }

    /// x, as M × n.
    pub fn states(&self) -> &ArrayRef2<f64> {
        &self.states
    }

    /// u, as M × m.
    pub fn inputs(&self) -> &ArrayRef2<f64> {
        &self.inputs
    }

    /// x⁺, as M × n.
    pub fn next_states(&self) -> &ArrayRef2<f64> {
        &self.next_states
    }

    /// The measured costs, if there are any.
    pub fn costs(&self) -> Option<&ArrayRef1<f64>> {
        self.costs.as_deref()
    }

    /// A trajectory that is known to be valid.
    pub(super) fn along(states: Array2<f64>, inputs: Array2<f64>) -> Self {
        let states = states.into_shared();
        let next_states = states.clone().slice_move(s![1.., ..]);
        Self { states: states.slice_move(s![..-1, ..]), inputs: inputs.into(), next_states, costs: None }
    }

    /// Whether a row starts where the one before it ended.
    pub(crate) fn continues(&self, row: usize) -> bool {
        row > 0 && self.states.row(row) == self.next_states.row(row - 1)
    }

    /// The rows of a range that is not empty.
    pub(crate) fn part(&self, rows: Range<usize>) -> Self {
        let part = |table: &ArcArray2<f64>| table.clone().slice_move(s![rows.clone(), ..]);
        let costs = self.costs.as_ref().map(|costs| costs.slice(s![rows.clone()]).to_owned());
        Self {
            states: part(&self.states),
            inputs: part(&self.inputs),
            next_states: part(&self.next_states),
            costs,
        }
    }
}

pub(super) fn check_size(rows: usize, state_dim: usize, input_dim: usize) -> Result<()> {
    if rows == 0 {
        return Err(Error::Empty { argument: "states" });
    }
    check::entries(
        "the log",
        rows,
        2 * check::dimension("states", state_dim)? + check::dimension("inputs", input_dim)?,
    )
}

/// [`check_table`] for the signals of one sample.
pub(crate) fn check_sample(argument: &'static str, sample: &ArrayRef1<f64>, length: usize) -> Result<()> {
    check_table(argument, &sample.view().insert_axis(Axis(1)), (length, 1))
}

pub(crate) fn check_table(
    argument: &'static str,
    table: &ArrayRef2<f64>,
    shape: (usize, usize),
) -> Result<()> {
    check::shape(argument, table.dim(), shape)?;
    if table.fold(true, |all, x| all & (x.abs() <= MAX_MAGNITUDE)) {
        return Ok(());
    }
    check::finite(argument, table)?;
    Err(Error::OutOfRange { argument, value: largest(table), expected: "at most 1e100 in magnitude" })
}

pub(super) fn table(
    argument: &'static str,
    table: &ArrayRef2<f64>,
    shape: (usize, usize),
) -> Result<Array2<f64>> {
    check_table(argument, table, shape).map(|()| table.as_standard_layout().into_owned())
}
