//! A dynamic controller: its matrices, and how to build one.

mod start;
mod tick;

use ndarray::{Array1, Array2, ArrayRef1, ArrayRef2, Axis};

use self::tick::{LawMemory, TickScratch};
use super::Scratch;
use super::actuator::{Actuator, actuator_methods};
use super::law::algebraic_loop;
use crate::error::Result;
use crate::linalg::check;
use crate::model::{StateSpace, TimeBase};

/// A controller with a state s of its own, which sees only the outputs: s⁺ = as + by, u = cs + dy.
///
/// y and u are deviations from an operating point, which it carries: give it the sensors' readings as
/// they are, and apply its input as it is. Note that u has no minus sign. [`lqg`](crate::lqg) designs
/// one, and [`assess`](crate::assess) says how far to trust it. Once built it never allocates in a tick.
///
/// As a [`ControlLaw`](crate::ControlLaw) it also skips missing readings and starts without a bump. The
/// [guide](crate::guide::running) gives its whole formula.
///
/// ```
/// use lqr_pi::{OutputFeedback, ndarray::array};
///
/// // A PI controller: u = −2 (y − r) − 0.5 Σ (y − r).
/// let one = array![[1.0]];
/// let mut law = OutputFeedback::new(&one, &one, &array![[-0.5]], &array![[-2.0]])?;
/// law.set_point(&array![1.0])?;
/// assert_eq!(law.input(&array![0.0])?, array![2.0]);
/// assert_eq!(law.input(&array![0.0])?, array![2.5]);
/// law.reset();
/// assert_eq!(law.input(&array![0.0])?, array![2.0]);
/// # Ok::<(), lqr_pi::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct OutputFeedback {
    pub(crate) matrices: LawMatrices,
    pub(crate) actuator: Actuator,
    pub(crate) target: Array1<f64>,
    memory: LawMemory,
    scratch: Scratch<TickScratch>,
}

/// s⁺ = as + by + b_r r + b_v v + windup · (applied − u) and u = cs + dy + d_r r + d_v v, about the operating point.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct LawMatrices {
    /// a, b, c and d.
    pub(crate) feedback: StateSpace,
    pub(crate) b_r: Array2<f64>,
    pub(crate) d_r: Array2<f64>,
    /// The outputs that the set point r is for.
    pub(crate) held: Vec<usize>,
    /// For the measured disturbances v.
    pub(crate) b_v: Array2<f64>,
    pub(crate) d_v: Array2<f64>,
    pub(crate) windup: Array2<f64>,
    pub(crate) output_point: Array1<f64>,
    pub(crate) input_point: Array1<f64>,
    pub(crate) disturbance_point: Array1<f64>,
    /// Whether it was designed for a plant with a direct term.
    pub(crate) for_feedthrough: bool,
    /// The expected outputs as a map of [s; u; v], for a law that has a model.
    pub(crate) predictor: Option<Array2<f64>>,
    pub(crate) sums: Option<RunningSums>,
}

/// The last states of a law with integral action. They do not follow their rows of `windup`, but are restrained.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct RunningSums {
    /// The output whose error each one sums.
    pub(crate) outputs: Vec<usize>,
    /// Their columns of c, with zeros for an input that they do not really move.
    pub(crate) effects: Array2<f64>,
    /// Their steady values on the model, as a map of the set point.
    pub(crate) steady: Array2<f64>,
}

impl LawMatrices {
    /// For a set point that acts through the error y − r, about zero.
    pub(crate) fn of_error([a, b, c, d]: [Array2<f64>; 4]) -> Self {
        let (states, (inputs, outputs)) = (a.nrows(), d.dim());
        Self {
            b_r: -&b,
            d_r: -&d,
            feedback: StateSpace { a, b, c, d, time_base: TimeBase::Discrete(None) },
            held: (0..outputs).collect(),
            b_v: Array2::zeros((states, 0)),
            d_v: Array2::zeros((inputs, 0)),
            windup: Array2::zeros((states, inputs)),
            output_point: Array1::zeros(outputs),
            input_point: Array1::zeros(inputs),
            disturbance_point: Array1::zeros(0),
            for_feedthrough: false,
            predictor: None,
            sums: None,
        }
    }

    /// The law at rest, if every matrix is finite.
    pub(crate) fn into_law(mut self) -> Result<OutputFeedback> {
        let StateSpace { a, b, c, d, .. } = &mut self.feedback;
        let always =
            [a, b, c, d, &mut self.b_r, &mut self.d_r, &mut self.b_v, &mut self.d_v, &mut self.windup];
        let of_sums = self.sums.iter_mut().flat_map(|sums| [&mut sums.effects, &mut sums.steady]);
        for matrix in always.into_iter().chain(&mut self.predictor).chain(of_sums) {
            *matrix = check::result("the controller", matrix.as_standard_layout().into_owned())?;
        }
        Ok(OutputFeedback {
            actuator: Actuator::resting_at(self.input_point.iter().copied().collect()),
            target: self.output_point.select(Axis(0), &self.held),
            memory: LawMemory::new(&self),
            scratch: Scratch(TickScratch::new(&self)),
            matrices: self,
        })
    }
}

impl OutputFeedback {
    /// A law of your own, at rest. A set point r acts on it through the error y − r.
    ///
    /// # Errors
    /// The matrices must be finite, not empty, and of matching shapes.
    pub fn new(
        a: &ArrayRef2<f64>,
        b: &ArrayRef2<f64>,
        c: &ArrayRef2<f64>,
        d: &ArrayRef2<f64>,
    ) -> Result<Self> {
        let (states, (inputs, outputs)) = (check::square("a", a)?, d.dim());
        check::matrix("d", d, d.dim())?;
        check::matrix("b", b, (states, outputs))?;
        check::matrix("c", c, (inputs, states))?;
        LawMatrices::of_error([a, b, c, d].map(|matrix| matrix.to_owned())).into_law()
    }

    /// The static law u = −Ky. It has one idle state.
    ///
    /// # Errors
    /// The gain must be finite and not empty.
    pub fn from_gain(gain: &ArrayRef2<f64>) -> Result<Self> {
        check::matrix("gain", gain, gain.dim())?;
        let zeros = |rows, columns| Array2::zeros((rows, columns));
        Self::new(&zeros(1, 1), &zeros(1, gain.ncols()), &zeros(gain.nrows(), 1), &-&gain.view())
    }

    /// Sets the operating point, and moves the set point there.
    ///
    /// # Errors
    /// Both must be finite and of the right length.
    pub fn with_operating_point(mut self, outputs: &ArrayRef1<f64>, inputs: &ArrayRef1<f64>) -> Result<Self> {
        check::vector("outputs", outputs, self.d().ncols())?;
        check::vector("inputs", inputs, self.d().nrows())?;
        self.matrices.output_point.assign(outputs);
        self.matrices.input_point.assign(inputs);
        self.target = outputs.select(Axis(0), &self.matrices.held);
        self.reset();
        Ok(self)
    }

    /// Sets how a limit or [`applied`](Self::applied) moves the state: by `gain` · (applied − commanded). It is
    /// zero for a law of your own until set. It replaces the anti-windup that [`lqg`](crate::lqg) gives its laws.
    ///
    /// # Errors
    /// `gain` must be finite, with a row for each state and a column for each input.
    pub fn with_anti_windup(mut self, gain: &ArrayRef2<f64>) -> Result<Self> {
        check::matrix("gain", gain, self.matrices.windup.dim())?;
        self.matrices.windup.assign(gain);
        self.matrices.sums = None;
        Ok(self)
    }

    actuator_methods!(actuator);

    /// The matrix a.
    pub fn a(&self) -> &Array2<f64> {
        &self.matrices.feedback.a
    }

    /// The matrix b.
    pub fn b(&self) -> &Array2<f64> {
        &self.matrices.feedback.b
    }

    /// The matrix c.
    pub fn c(&self) -> &Array2<f64> {
        &self.matrices.feedback.c
    }

    /// The matrix d.
    pub fn d(&self) -> &Array2<f64> {
        &self.matrices.feedback.d
    }

    /// How the set point moves the state.
    pub fn b_r(&self) -> &Array2<f64> {
        &self.matrices.b_r
    }

    /// How the set point moves the input.
    pub fn d_r(&self) -> &Array2<f64> {
        &self.matrices.d_r
    }

    /// How the measured disturbances move the state. It has no columns if there are none.
    pub fn b_v(&self) -> &Array2<f64> {
        &self.matrices.b_v
    }

    /// How the measured disturbances move the input.
    pub fn d_v(&self) -> &Array2<f64> {
        &self.matrices.d_v
    }

    /// How the state moves with the applied input less the commanded one.
    pub fn anti_windup(&self) -> &Array2<f64> {
        &self.matrices.windup
    }

    /// The outputs at the operating point.
    pub fn output_point(&self) -> &Array1<f64> {
        &self.matrices.output_point
    }

    /// The inputs at the operating point.
    pub fn input_point(&self) -> &Array1<f64> {
        &self.matrices.input_point
    }

    /// The measured disturbances at the operating point.
    pub fn disturbance_point(&self) -> &Array1<f64> {
        &self.matrices.disturbance_point
    }

    /// The state s, for the next tick.
    pub fn state(&self) -> &Array1<f64> {
        &self.memory.state
    }

    /// The outputs that the set point is for, in its order.
    pub fn held_outputs(&self) -> &[usize] {
        &self.matrices.held
    }

    /// The system from y to u, with no minus sign. Without a [period](Self::with_period), it takes that of any discrete
    /// system that it is connected to.
    pub fn state_space(&self) -> StateSpace {
        StateSpace { time_base: TimeBase::Discrete(self.actuator.period), ..self.matrices.feedback.clone() }
    }

    /// Sets the outputs to hold, which are those of the operating point until set.
    ///
    /// # Errors
    /// They must be finite, and one for each [held output](Self::held_outputs).
    pub fn set_point(&mut self, outputs: &ArrayRef1<f64>) -> Result<()> {
        check::vector("outputs", outputs, self.target.len())?;
        self.target.assign(outputs);
        Ok(())
    }

    /// Checks that the law can close a loop around such a plant.
    pub(crate) fn check_plant(&self, outputs: usize, inputs: usize, feedthrough: bool) -> Result<()> {
        check::shape("the law's d", self.d().dim(), (inputs, outputs))?;
        if feedthrough && self.d().iter().any(|&x| x != 0.0) { Err(algebraic_loop()) } else { Ok(()) }
    }
}
