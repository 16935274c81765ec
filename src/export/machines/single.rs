//! The kernels in single precision.

#[path = "../../runtime/kernels/actuator.rs"]
mod actuator;
#[path = "../kernels/estimator.rs"]
mod estimator;
#[path = "../../runtime/kernels/kalman.rs"]
mod kalman;
#[path = "../kernels/linear.rs"]
mod linear;
#[path = "machine.rs"]
pub(super) mod machine;
#[path = "../../runtime/kernels/planner/mod.rs"]
mod planner;
#[path = "../../runtime/kernels/vectors.rs"]
mod vectors;

type Real = f32;
