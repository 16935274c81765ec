//! A quadrotor of 1 kg, as a rigid body in Euler angles.
//!
//! The state is its position, its roll, pitch and yaw, its velocity, and its rates about its own axes. The inputs are the
//! rotors' thrusts in newtons.

use lqr_pi::ndarray::{Array1, Array2, ArrayRef1, array, s};
use lqr_pi::{ConstrainedLqr, Cost, Limits, LinearSystem, Result, linearize};

pub const PERIOD: f64 = 0.05; // s
pub const HOVER: f64 = GRAVITY / 4.0; // N
pub const MOST_THRUST: f64 = 4.0; // N
const GRAVITY: f64 = 9.81; // m/s²
const ARM: f64 = 0.2; // m
const YAW_PER_THRUST: f64 = 0.02; // m
const INERTIA: [f64; 3] = [0.01, 0.01, 0.02]; // kg m²
/// The linear model is good up to about this roll and pitch.
const MOST_TILT: f64 = 0.5; // rad

pub fn dynamics(state: &ArrayRef1<f64>, thrusts: &ArrayRef1<f64>) -> Array1<f64> {
    let (sin_roll, cos_roll) = state[3].sin_cos();
    let (sin_pitch, cos_pitch) = state[4].sin_cos();
    let (sin_yaw, cos_yaw) = state[5].sin_cos();
    let [p, q, r] = [state[9], state[10], state[11]];
    let lift = thrusts.sum();
    let turn = q * sin_roll + r * cos_roll;
    let yaw_torque = YAW_PER_THRUST * (thrusts[0] - thrusts[1] + thrusts[2] - thrusts[3]);
    array![
        state[6],
        state[7],
        state[8],
        p + turn * sin_pitch / cos_pitch,
        q * cos_roll - r * sin_roll,
        turn / cos_pitch,
        lift * (cos_roll * sin_pitch * cos_yaw + sin_roll * sin_yaw),
        lift * (cos_roll * sin_pitch * sin_yaw - sin_roll * cos_yaw),
        lift * cos_roll * cos_pitch - GRAVITY,
        (ARM * (thrusts[1] - thrusts[3]) + (INERTIA[1] - INERTIA[2]) * q * r) / INERTIA[0],
        (ARM * (thrusts[2] - thrusts[0]) + (INERTIA[2] - INERTIA[0]) * p * r) / INERTIA[1],
        (yaw_torque + (INERTIA[0] - INERTIA[1]) * p * q) / INERTIA[2],
    ]
}

/// The regulator about hovering, within the limits on thrust and tilt.
pub fn regulator() -> Result<ConstrainedLqr> {
    let (origin, hover) = (Array1::zeros(12), Array1::from_elem(4, HOVER));
    let (a, b) = linearize(dynamics, &origin, &hover)?;
    let cost = Cost::bryson(&[0.2, 0.2, 0.2, 0.5, 0.5, 0.2, 1.0, 1.0, 1.0, 3.0, 3.0, 1.0], &[1.0; 4])?;
    let limits = Limits::new().inputs(&Array1::zeros(4), &Array1::from_elem(4, MOST_THRUST)).outputs(
        &Array2::eye(12).slice(s![3..5, ..]),
        &Array1::from_elem(2, -MOST_TILT),
        &Array1::from_elem(2, MOST_TILT),
    );
    ConstrainedLqr::about(&LinearSystem::from_continuous(&a, &b, PERIOD)?, &cost, &limits, &origin, &hover)
}
