//! Systems in series, in parallel and in feedback.

use std::ops::Neg;

use ndarray::{Array2, Axis, concatenate, s};

use super::{StateSpace, TimeBase};
use crate::error::{Error, Result};
use crate::linalg::arrays::block_diagonal;
use crate::linalg::{check, dense};

/// Periods this near are the same, since 0.3 / 3 is not 0.1 in `f64`.
const SAME_PERIOD: f64 = 1e-12;
const CONNECTION: &str = "the connected system";

impl TimeBase {
    /// That of two systems together.
    pub(crate) fn joined(self, other: Self) -> Result<Self> {
        match (self, other) {
            (Self::Static, joint) | (joint, Self::Static) => Ok(joint),
            (Self::Continuous, Self::Continuous) => Ok(self),
            (Self::Discrete(Some(first)), Self::Discrete(Some(second)))
                if (first - second).abs() > SAME_PERIOD * first =>
            {
                Err(Error::invalid(
                    "the period",
                    format!("one system has {first} s, and the other {second} s"),
                ))
            }
            (Self::Discrete(first), Self::Discrete(second)) => Ok(Self::Discrete(first.or(second))),
            _ => Err(Error::invalid(
                "the time base",
                "one system is continuous and the other discrete; `sample` the first",
            )),
        }
    }
}

impl StateSpace {
    /// The time base of a connection with `other`, whose D must have this shape.
    fn check_partner(&self, argument: &'static str, other: &Self, shape: (usize, usize)) -> Result<TimeBase> {
        check::shape(argument, other.d.dim(), shape)?;
        check::at_most(
            "the states of both systems",
            self.state_dim() + other.state_dim(),
            check::MAX_DIMENSION,
        )?;
        self.time_base.joined(other.time_base)
    }

    /// This system, and then `next`: the product `next` · self. The state is this one's, and then the other's.
    ///
    /// # Errors
    /// `next` must have an input for each output of this system, and the same time base.
    pub fn series(&self, next: &Self) -> Result<Self> {
        let time_base = self.check_partner("the D of next", next, (next.output_dim(), self.output_dim()))?;
        let mut a = block_diagonal(&self.a, &next.a);
        a.slice_mut(s![self.state_dim().., ..self.state_dim()]).assign(&next.b.dot(&self.c));
        let b = concatenate![Axis(0), self.b, next.b.dot(&self.d)];
        let c = concatenate![Axis(1), next.d.dot(&self.c), next.c];
        Self { a, b, c, d: next.d.dot(&self.d), time_base }.checked(CONNECTION)
    }

    /// The sum of two systems with the same input. For a difference, pass `&-other`.
    ///
    /// # Errors
    /// They must have the same numbers of inputs and outputs, and the same time base.
    pub fn parallel(&self, other: &Self) -> Result<Self> {
        let time_base = self.check_partner("the D of other", other, self.d.dim())?;
        let b = concatenate![Axis(0), self.b, other.b];
        let c = concatenate![Axis(1), self.c, other.c];
        Self { a: block_diagonal(&self.a, &other.a), b, c, d: &self.d + &other.d, time_base }
            .checked(CONNECTION)
    }

    /// This system G under negative feedback through `back`: the system from r to y, for y = G (r − `back` · y).
    ///
    /// # Errors
    /// `back` must lead from this system's outputs to its inputs, and have the same time base. [`Error::Invalid`] if the
    /// direct terms form an algebraic loop that has no unique solution.
    pub fn feedback(&self, back: &Self) -> Result<Self> {
        self.check_partner("the D of back", back, (self.input_dim(), self.output_dim()))?;
        let b = concatenate![Axis(1), self.b, self.b];
        let d = concatenate![Axis(1), self.d, self.d];
        let mut closed = Self { b, d, ..self.clone() }.closed_by(&-back)?;
        closed.c.slice_collapse(s![..self.output_dim(), ..]);
        closed.d.slice_collapse(s![..self.output_dim(), ..]);
        closed.checked(CONNECTION)
    }

    /// For a plant from [u; w] to y and a `law` from y to u: the loop from w to [y; u]. Its state is the plant's, and
    /// then the law's. The sizes must fit, and the result may overflow.
    pub(crate) fn closed_by(&self, law: &Self) -> Result<Self> {
        let (n, states) = (self.state_dim(), self.state_dim() + law.state_dim());
        let (b_u, b_w) = self.b.view().split_at(Axis(1), law.output_dim());
        let (d_u, d_w) = self.d.view().split_at(Axis(1), law.output_dim());

        // Each signal as a map of both states and w.
        let mut output =
            concatenate![Axis(1), self.c, Array2::zeros((self.output_dim(), law.state_dim())), d_w];
        let mut input = law.d.dot(&output);
        input.slice_mut(s![.., n..states]).assign(&law.c);
        let instant = law.d.dot(&d_u);
        if instant.iter().any(|&x| x != 0.0) {
            let no_solution = || {
                Error::invalid("the loop", "its direct terms form an algebraic loop with no unique solution")
            };
            input =
                dense::solve(&(Array2::eye(instant.nrows()) - instant), &input).ok_or_else(no_solution)?;
        }
        output += &d_u.dot(&input);
        let mut next = concatenate![Axis(0), b_u.dot(&input), law.b.dot(&output)];
        next.slice_mut(s![..n, ..n]).scaled_add(1.0, &self.a);
        next.slice_mut(s![n.., n..states]).scaled_add(1.0, &law.a);
        next.slice_mut(s![..n, states..]).scaled_add(1.0, &b_w);

        let signals = concatenate![Axis(0), output, input];
        let [(a, b), (c, d)] = [&next, &signals].map(|both| both.view().split_at(Axis(1), states));
        let [a, b, c, d] = [a, b, c, d].map(|block| block.to_owned());
        Ok(Self { a, b, c, d, time_base: self.time_base.joined(law.time_base)? })
    }
}

/// The system with the opposite output.
impl Neg for &StateSpace {
    type Output = StateSpace;

    fn neg(self) -> StateSpace {
        StateSpace { c: -&self.c, d: -&self.d, ..self.clone() }
    }
}

/// The system with the opposite output.
impl Neg for StateSpace {
    type Output = Self;

    fn neg(self) -> Self {
        -&self
    }
}
