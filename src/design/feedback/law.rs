//! A dynamic controller, and its run in a control loop.

use ndarray::{Array1, Array2, ArrayRef1, ArrayRef2};

use crate::error::{Error, Result};
use crate::linalg::check;

/// A controller with a state s of its own, which sees only the outputs: s⁺ = as + by, u = cs + dy.
///
/// y and u are deviations from an operating point, which it carries: give it the sensors' readings as
/// they are, and apply its input as it is. Note that u has no minus sign. [`lqg`](crate::lqg) designs
/// one, and [`assess`](crate::assess) says how far to trust it. Once built it never allocates.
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
    pub(crate) terms: LawMatrices,
    pub(crate) target: Array1<f64>,
    state: Array1<f64>,
    /// The last input that the state knows of, once there is one.
    input: Array1<f64>,
    running: bool,
    /// Results wait here until they are known to be finite.
    next_state: Array1<f64>,
    next_input: Array1<f64>,
}

/// s⁺ = as + by + b_r r + windup · (applied − u), u = cs + dy + d_r r, about the operating point.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct LawMatrices {
    pub(crate) a: Array2<f64>,
    pub(crate) b: Array2<f64>,
    pub(crate) c: Array2<f64>,
    pub(crate) d: Array2<f64>,
    pub(crate) b_r: Array2<f64>,
    pub(crate) d_r: Array2<f64>,
    pub(crate) windup: Array2<f64>,
    pub(crate) output_point: Array1<f64>,
    pub(crate) input_point: Array1<f64>,
    /// Whether it was designed for a plant with a direct term.
    pub(crate) for_feedthrough: bool,
}

/// Row `i` of matrix · (vector − origin).
fn row_times(matrix: &Array2<f64>, i: usize, vector: &ArrayRef1<f64>, origin: &Array1<f64>) -> f64 {
    (0..origin.len()).map(|j| matrix[(i, j)] * (vector[j] - origin[j])).sum()
}

fn row_dot(matrix: &Array2<f64>, i: usize, vector: &Array1<f64>) -> f64 {
    matrix.row(i).iter().zip(vector).map(|(x, y)| x * y).sum()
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
        let [a, b, c, d] = [a, b, c, d].map(|matrix| matrix.as_standard_layout().into_owned());
        Ok(Self::at_rest(LawMatrices {
            b_r: -&b,
            d_r: -&d,
            a,
            b,
            c,
            d,
            windup: Array2::zeros((states, inputs)),
            output_point: Array1::zeros(outputs),
            input_point: Array1::zeros(inputs),
            for_feedthrough: false,
        }))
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

    pub(crate) fn at_rest(terms: LawMatrices) -> Self {
        let (state, input) = (Array1::zeros(terms.a.nrows()), terms.input_point.clone());
        let (next_state, next_input) = (state.clone(), input.clone());
        Self {
            target: terms.output_point.clone(),
            terms,
            state,
            input,
            running: false,
            next_state,
            next_input,
        }
    }

    /// Sets the operating point, and moves the set point there.
    ///
    /// # Errors
    /// Both must be finite and of the right length.
    pub fn with_operating_point(self, outputs: &ArrayRef1<f64>, inputs: &ArrayRef1<f64>) -> Result<Self> {
        check::vector("outputs", outputs, self.target.len())?;
        check::vector("inputs", inputs, self.input.len())?;
        Ok(Self::at_rest(LawMatrices {
            output_point: outputs.to_owned(),
            input_point: inputs.to_owned(),
            ..self.terms
        }))
    }

    /// Sets how [`applied`](Self::applied) moves the state: by `gain` · (applied − commanded). It is
    /// zero for a law of your own until set, and [`lqg`](crate::lqg) sets it itself.
    ///
    /// # Errors
    /// `gain` must be finite, with a row for each state and a column for each input.
    pub fn with_anti_windup(mut self, gain: &ArrayRef2<f64>) -> Result<Self> {
        check::matrix("gain", gain, self.terms.windup.dim())?;
        self.terms.windup.assign(gain);
        Ok(self)
    }

    /// The matrix a.
    pub fn a(&self) -> &Array2<f64> {
        &self.terms.a
    }

    /// The matrix b.
    pub fn b(&self) -> &Array2<f64> {
        &self.terms.b
    }

    /// The matrix c.
    pub fn c(&self) -> &Array2<f64> {
        &self.terms.c
    }

    /// The matrix d.
    pub fn d(&self) -> &Array2<f64> {
        &self.terms.d
    }

    /// The outputs at the operating point.
    pub fn output_point(&self) -> &Array1<f64> {
        &self.terms.output_point
    }

    /// The inputs at the operating point.
    pub fn input_point(&self) -> &Array1<f64> {
        &self.terms.input_point
    }

    /// Sets the outputs to hold, which are those of the operating point until set.
    ///
    /// # Errors
    /// They must be finite and of the right length.
    pub fn set_point(&mut self, outputs: &ArrayRef1<f64>) -> Result<()> {
        check::vector("outputs", outputs, self.target.len())?;
        self.target.assign(outputs);
        Ok(())
    }

    /// The input for this sample's outputs. Call it once a sample, since it advances the state.
    ///
    /// # Errors
    /// The outputs must be finite and of the right length, and the result must not overflow. After an
    /// error the law is as it was.
    pub fn input(&mut self, outputs: &ArrayRef1<f64>) -> Result<&Array1<f64>> {
        check::vector("outputs", outputs, self.target.len())?;
        for i in 0..self.input.len() {
            self.next_input[i] = check::scalar_result("the input", self.command_of(i, outputs))?;
        }
        let LawMatrices { a, b, b_r, output_point: origin, .. } = &self.terms;
        for i in 0..self.state.len() {
            let driven = row_times(b, i, outputs, origin) + row_times(b_r, i, &self.target, origin);
            self.next_state[i] =
                check::scalar_result("the law's state", row_dot(a, i, &self.state) + driven)?;
        }
        std::mem::swap(&mut self.state, &mut self.next_state);
        std::mem::swap(&mut self.input, &mut self.next_input);
        self.running = true;
        Ok(&self.input)
    }

    /// What [`input`](Self::input) will return next, for a law with d = 0. A plant with feedthrough needs
    /// its input before its outputs exist: apply this, read the sensors, and then call `input`.
    ///
    /// # Errors
    /// [`Error::Invalid`] unless d is zero. The result must not overflow.
    pub fn planned_input(&mut self) -> Result<&Array1<f64>> {
        self.check_plant(self.target.len(), self.input.len(), true)?;
        for i in 0..self.input.len() {
            self.next_input[i] = check::scalar_result("the input", self.command_of(i, self.output_point()))?;
        }
        Ok(&self.next_input)
    }

    /// Tells the law what was really applied in place of its last [`input`](Self::input), as after
    /// saturation. Its estimate then stays true, and its integrators do not wind up.
    ///
    /// # Errors
    /// `inputs` must be finite and of the right length, and follow a call of `input`.
    pub fn applied(&mut self, inputs: &ArrayRef1<f64>) -> Result<()> {
        check::vector("inputs", inputs, self.input.len())?;
        if !self.running {
            return Err(Error::invalid("inputs", "the law has given no input for them to replace"));
        }
        for i in 0..self.state.len() {
            let moved = self.state[i] + row_times(&self.terms.windup, i, inputs, &self.input);
            self.next_state[i] = check::scalar_result("the law's state", moved)?;
        }
        std::mem::swap(&mut self.state, &mut self.next_state);
        self.input.assign(inputs);
        Ok(())
    }

    /// Forgets the past. The set point stays.
    pub fn reset(&mut self) {
        self.state.fill(0.0);
        self.next_state.fill(0.0);
        self.input.assign(&self.terms.input_point);
        self.next_input.assign(&self.terms.input_point);
        self.running = false;
    }

    fn command_of(&self, i: usize, outputs: &ArrayRef1<f64>) -> f64 {
        let LawMatrices { c, d, d_r, output_point: origin, input_point, .. } = &self.terms;
        let direct = row_times(d, i, outputs, origin) + row_times(d_r, i, &self.target, origin);
        input_point[i] + (row_dot(c, i, &self.state) + direct)
    }

    /// The input for these outputs, without a step.
    pub(crate) fn command(&self, outputs: &ArrayRef1<f64>) -> Array1<f64> {
        (0..self.input.len()).map(|i| self.command_of(i, outputs)).collect()
    }

    /// Checks that the law can close a loop around such a plant.
    pub(crate) fn check_plant(&self, outputs: usize, inputs: usize, feedthrough: bool) -> Result<()> {
        check::shape("the law's d", self.terms.d.dim(), (inputs, outputs))?;
        if feedthrough && self.terms.d.iter().any(|&x| x != 0.0) {
            let reason =
                "its d is not zero, but with feedthrough an input must come before its sample's outputs";
            return Err(Error::invalid("the law", reason));
        }
        Ok(())
    }
}
