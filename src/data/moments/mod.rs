//! The sums that stand in for a log.

pub(crate) mod accumulate;
pub(crate) mod frame;
#[cfg(feature = "rayon")]
mod parallel;
pub(crate) mod sums;

use std::borrow::Cow;
use std::fmt;

use ndarray::{ArrayRef1, ArrayView2, aview1};

use self::accumulate::{BLOCK, Batch};
use self::sums::{Layout, Sums};
use super::exploration::Rollout;
use super::transitions::check_sample;
use super::{Exploration, Plant, Transitions};
use crate::error::{Error, Result};
use crate::linalg::check;

/// The fourth-order sums of a log: all that the model-free methods need, whatever its length.
///
/// With z = [x; u; 1] and ṽ = svec(vvᵀ), they hold the paper's Φ = mean z̃z̃ᵀ and Ψ = mean z̃(x̃⁺)ᵀ,
/// and Ξ = mean z̃c if costs were measured. One set serves any weights. They are kept centred and
/// whitened, so neither units nor the operating point cost digits.
///
/// Moments of any number of rows are valid; it is the evaluators and learners that refuse too
/// little [`excitation`](Self::excitation).
///
/// ```
/// use lqr_pi::{Exploration, LinearSystem, Moments, ndarray::array};
///
/// let system = LinearSystem::new(&array![[0.9]], &array![[1.0]])?;
/// let run = |seed| Moments::collect(&mut system.simulator(seed), &Exploration::new(&array![[0.0]], 1.0, seed)?, 500);
/// let mut moments = run(1)?;
/// moments.merge(&run(2)?)?;
/// moments.push(&array![1.0], &array![0.5], &array![1.4])?;
/// assert_eq!(moments.rows(), 1001);
/// # Ok::<(), lqr_pi::Error>(())
/// ```
#[derive(Clone)]
pub struct Moments {
    pub(crate) sums: Sums,
    /// Rows of [x u x⁺ cost] that wait for a full block.
    pub(crate) pending: Vec<f64>,
}

impl Moments {
    /// The largest n + m. The sums take at most 4 (n + m + 2)⁴ bytes, which is 0.9 GB at the limit.
    pub const MAX_SIZE: usize = 120;

    /// The most rows: every count up to here is exact in `f64`.
    pub(crate) const MAX_ROWS: u64 = 1 << 53;

    /// Moments of no rows.
    ///
    /// # Errors
    /// Both sizes must be positive, and their sum at most [`MAX_SIZE`](Self::MAX_SIZE).
    pub fn new(state_dim: usize, input_dim: usize) -> Result<Self> {
        let layout = Self::layout(state_dim, input_dim, false)?;
        Ok(Self { sums: Sums::new(layout), pending: Vec::new() })
    }

    pub(crate) fn layout(states: usize, inputs: usize, costs: bool) -> Result<Layout> {
        check::at_most("n + m", states.saturating_add(inputs), Self::MAX_SIZE)?;
        Ok(Layout {
            states: check::dimension("states", states)?,
            inputs: check::dimension("inputs", inputs)?,
            costs,
        })
    }

    /// Moments of no rows that can take this log.
    fn like(data: &Transitions) -> Result<Self> {
        let layout = Self::layout(data.state_dim(), data.input_dim(), data.costs().is_some())?;
        Ok(Self { sums: Sums::new(layout), pending: Vec::new() })
    }

    /// The moments of a log, in O(M (n + m)⁴) time.
    ///
    /// # Errors
    /// n + m must be at most [`MAX_SIZE`](Self::MAX_SIZE).
    pub fn from_transitions(data: &Transitions) -> Result<Self> {
        let mut moments = Self::like(data)?;
        moments.sums.absorb(Batch::of(data));
        Ok(moments)
    }

    /// Runs a plant for `samples` steps from where it stands, in memory that does not grow.
    ///
    /// The rows are those that [`Transitions::collect`] would give.
    ///
    /// # Errors
    /// As for [`Transitions::collect`] and [`new`](Self::new).
    pub fn collect(
        plant: &mut (impl Plant + ?Sized),
        exploration: &Exploration,
        samples: usize,
    ) -> Result<Self> {
        const STRETCH: usize = 16 * BLOCK;
        let mut rollout = Rollout::new(plant, exploration)?;
        let mut moments = Self::new(rollout.state_dim, rollout.input_dim)?;
        moments.admit(moments.sums.layout, samples as u64)?;
        for done in (0..samples).step_by(STRETCH) {
            moments.sums.absorb(Batch::of(&rollout.advance(STRETCH.min(samples - done))?));
        }
        Ok(moments)
    }

    /// Adds one transition.
    ///
    /// # Errors
    /// The lengths must match, each entry must be finite and at most 10¹⁰⁰ in magnitude, and earlier
    /// rows must have no measured costs. After an error the moments are as they were.
    pub fn push(
        &mut self,
        state: &ArrayRef1<f64>,
        input: &ArrayRef1<f64>,
        next_state: &ArrayRef1<f64>,
    ) -> Result<()> {
        self.push_row([state, input, next_state, &aview1(&[])])
    }

    /// Adds one transition with its measured cost.
    ///
    /// # Errors
    /// As for [`push`](Self::push), but earlier rows must all have costs.
    pub fn push_with_cost(
        &mut self,
        state: &ArrayRef1<f64>,
        input: &ArrayRef1<f64>,
        next_state: &ArrayRef1<f64>,
        cost: f64,
    ) -> Result<()> {
        self.push_row([state, input, next_state, &aview1(&[cost])])
    }

    pub(crate) fn push_row(&mut self, parts: [&ArrayRef1<f64>; 4]) -> Result<()> {
        let layout = Layout { costs: !parts[3].is_empty(), ..self.sums.layout };
        let expected = [
            ("state", layout.states),
            ("input", layout.inputs),
            ("next_state", layout.states),
            ("cost", parts[3].len()),
        ];
        for (part, (argument, length)) in parts.iter().zip(expected) {
            check_sample(argument, part, length)?;
        }
        self.admit(layout, 1)?;
        parts.iter().for_each(|part| self.pending.extend(part.iter()));
        if self.pending.len() == BLOCK * layout.row_length() {
            self.sums.absorb(waiting(&self.pending, layout));
            self.pending.clear();
        }
        Ok(())
    }

    /// Adds a batch of transitions.
    ///
    /// # Errors
    /// As for [`merge`](Self::merge).
    pub fn extend(&mut self, data: &Transitions) -> Result<()> {
        let layout =
            Layout { states: data.state_dim(), inputs: data.input_dim(), costs: data.costs().is_some() };
        self.admit(layout, data.rows() as u64)?;
        self.sums.absorb(Batch::of(data));
        Ok(())
    }

    /// Adds the rows behind other moments, as if all had been accumulated in one pass.
    ///
    /// # Errors
    /// The sizes must match, and both must have measured costs or neither. After an error the
    /// moments are as they were.
    pub fn merge(&mut self, other: &Self) -> Result<()> {
        let empty = other.rows() == 0;
        let costs = if empty { self.has_costs() } else { other.has_costs() };
        self.admit(Layout { costs, ..other.sums.layout }, other.rows())?;
        if !empty {
            self.sums.merge(&other.settled());
        }
        Ok(())
    }

    /// Checks that rows of this layout may be added. The first rows decide whether there are costs.
    fn admit(&mut self, layout: Layout, rows: u64) -> Result<()> {
        check::shape("an added state", (layout.states, 1), (self.state_dim(), 1))?;
        check::shape("an added input", (layout.inputs, 1), (self.input_dim(), 1))?;
        if rows > Self::MAX_ROWS - self.rows() {
            return Err(Error::invalid("the added rows", "moments hold at most 2⁵³ rows"));
        }
        if layout != self.sums.layout {
            if self.rows() > 0 {
                return Err(Error::invalid(
                    "the added rows",
                    "rows with and without measured costs cannot be mixed",
                ));
            }
            self.sums = Sums::new(layout);
        }
        Ok(())
    }

    /// The number of transitions so far, M.
    pub fn rows(&self) -> u64 {
        self.sums.count + (self.pending.len() / self.sums.layout.row_length()) as u64
    }

    /// The number of states, n.
    pub fn state_dim(&self) -> usize {
        self.sums.layout.states
    }

    /// The number of inputs, m.
    pub fn input_dim(&self) -> usize {
        self.sums.layout.inputs
    }

    /// Whether the rows came with measured costs.
    pub fn has_costs(&self) -> bool {
        self.sums.layout.costs
    }

    /// The sums with the waiting rows included.
    pub(crate) fn settled(&self) -> Cow<'_, Sums> {
        let mut sums = Cow::Borrowed(&self.sums);
        if !self.pending.is_empty() {
            sums.to_mut().absorb(waiting(&self.pending, self.sums.layout));
        }
        sums
    }
}

fn waiting(pending: &[f64], layout: Layout) -> Batch<'_> {
    let shape = (pending.len() / layout.row_length(), layout.row_length());
    Batch::of_table(ArrayView2::from_shape(shape, pending).expect("only whole rows wait"), layout)
}

impl fmt::Debug for Moments {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Moments")
            .field("state_dim", &self.state_dim())
            .field("input_dim", &self.input_dim())
            .field("rows", &self.rows())
            .field("has_costs", &self.has_costs())
            .finish_non_exhaustive()
    }
}
