//! Whether a pair (A, B) is controllable, or stabilizable.
//!
//! A search that finds no unreached mode has proved nothing, so `true` needs evidence of its own.

use ndarray::{Array2, ArrayRef2, Axis};

use super::graph::driven;
use super::structure::{Region, Time, has_full_rank, unreachable_mode, weight_by_reach};
use super::{solve_care, solve_dare, sorted_eigenvalues};
use crate::error::{Error, Result};

pub(crate) fn is_controllable(a: &ArrayRef2<f64>, b: &ArrayRef2<f64>) -> Result<bool> {
    Ok(unreachable_mode(a, b, Region::Anywhere)?.is_none() && has_full_rank(a, b))
}

pub(crate) fn is_stabilizable(a: &ArrayRef2<f64>, b: &ArrayRef2<f64>, time: Time) -> Result<bool> {
    if unreachable_mode(a, b, Region::Unstable(time))?.is_some() {
        return Ok(false);
    }
    let among = |states: &[usize]| a.select(Axis(0), states).select(Axis(1), states);
    let [free, mut states] = driven(a, b);
    // Those that no path leads to have modes of their own, and none of them is within rounding of the boundary.
    if !has_modes_inside(&among(&free), time)? {
        states.extend(free);
    }
    let (a, b) = (among(&states), b.select(Axis(0), &states));
    if has_full_rank(&a, &b) || is_stable(&a, time)? || has_stabilizing_gain(&a, &b, time) {
        return Ok(true);
    }
    Err(Error::IllConditioned { problem: "the stability of a hidden mode" })
}

fn has_modes_inside(a: &Array2<f64>, time: Time) -> Result<bool> {
    Ok(sorted_eigenvalues(a)?.iter().all(|&mode| time.excess(mode) < 0.0))
}

fn is_stable(a: &Array2<f64>, time: Time) -> Result<bool> {
    let no_inputs = Array2::zeros((a.nrows(), 0));
    Ok(has_modes_inside(a, time)? && unreachable_mode(a, &no_inputs, Region::Unstable(time))?.is_none())
}

/// Whether a Riccati equation has a verified solution, with each state weighed by how hard it is to reach, or all alike.
fn has_stabilizing_gain(a: &Array2<f64>, b: &Array2<f64>, time: Time) -> bool {
    let solve = if time == Time::Discrete { solve_dare } else { solve_care };
    let mut weights = weight_by_reach(a, b).into_iter().chain([Array2::eye(a.nrows())]);
    weights.any(|weight| solve(a, b, &weight, &Array2::eye(b.ncols())).is_ok())
}
