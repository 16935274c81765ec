//! The trait for anything that can be run.

use ndarray::{ArrayRef1, ArrayView1};

use crate::error::Result;

/// Something that has a state and takes inputs: a [`Simulator`](crate::Simulator), or your own rig.
///
/// ```
/// use lqr_pi::ndarray::{ArrayRef1, ArrayView1, aview1};
/// use lqr_pi::{Error, Plant, Result};
///
/// struct Tank { level: [f64; 1] }
///
/// impl Plant for Tank {
///     fn input_dim(&self) -> usize { 1 }
///     fn state(&self) -> ArrayView1<'_, f64> { aview1(&self.level) }
///     fn step(&mut self, input: &ArrayRef1<f64>) -> Result<()> {
///         if input[0].abs() > 10.0 {
///             return Err(Error::other("the pump is past its limit"));
///         }
///         self.level[0] = 0.9 * self.level[0] + 0.1 * input[0];
///         Ok(())
///     }
/// }
/// ```
pub trait Plant {
    /// The number of inputs, m.
    fn input_dim(&self) -> usize;

    /// The current state. Its length must not change.
    fn state(&self) -> ArrayView1<'_, f64>;

    /// Applies an input of length m for one period.
    ///
    /// # Errors
    /// Whatever stops the plant; see [`Error::other`](crate::Error::other).
    fn step(&mut self, input: &ArrayRef1<f64>) -> Result<()>;
}

/// A plant that can be put into any state, and so be run in [episodes](crate::Transitions::collect_episodes).
pub trait Resettable: Plant {
    /// Moves the plant to this state. Its noise goes on, and does not start again.
    ///
    /// # Errors
    /// The state must be finite and of the plant's length.
    fn reset_to(&mut self, state: &ArrayRef1<f64>) -> Result<()>;
}

macro_rules! forward {
    ($($pointer:ty),*) => {$(
        impl<P: Plant + ?Sized> Plant for $pointer {
            fn input_dim(&self) -> usize {
                (**self).input_dim()
            }

            fn state(&self) -> ArrayView1<'_, f64> {
                (**self).state()
            }

            fn step(&mut self, input: &ArrayRef1<f64>) -> Result<()> {
                (**self).step(input)
            }
        }
    )*};
}

forward!(&mut P, Box<P>);
