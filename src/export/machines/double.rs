//! The kernels in double precision, which are the crate's own.

#[path = "../kernels/estimator.rs"]
mod estimator;
#[path = "../kernels/linear.rs"]
mod linear;
#[path = "machine.rs"]
pub(super) mod machine;

use crate::runtime::kernels::{actuator, kalman, planner, vectors};

type Real = f64;
