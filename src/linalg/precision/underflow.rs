//! Whether a result depends on terms that have underflowed.
//!
//! Two runs in the range of `f64` lose the same tiny term, so they agree even where it would have grown back. That is
//! rare, while a harmless underflow is not. So the coarser run is then repeated with noise in place of such terms.

use std::cell::Cell;

use ndarray::Array2;

use super::Arithmetic;
use super::matrices::wobble;

/// A term below this may have lost the last of its parts.
const NEAR: f64 = 1e-255;
/// The noise, at 10¹³ times what an underflow can lose.
const NOISE: f64 = 1e-310;

#[derive(Clone, Copy, PartialEq)]
enum Status {
    Clear,
    Seen,
    Disturbing,
}

thread_local! {
    /// As the processor's own flag, which Rust does not let a program read.
    static STATUS: Cell<Status> = const { Cell::new(Status::Clear) };
}

/// A thread that waits for others may take up another solve, so each run puts back the status that it found.
fn with_status<T>(status: Status, run: impl FnOnce() -> T) -> (T, Status) {
    let before = STATUS.replace(status);
    (run(), STATUS.replace(before))
}

/// The result of a run, and whether any of its terms may have underflowed.
pub(super) fn noticed<T>(run: impl FnOnce() -> T) -> (T, bool) {
    let (result, status) = with_status(Status::Clear, run);
    (result, status == Status::Seen)
}

pub(super) fn disturbed<T>(run: impl FnOnce() -> T) -> T {
    with_status(Status::Disturbing, run).0
}

/// The least magnitude that is not zero.
pub(super) fn least<'a>(entries: impl IntoIterator<Item = &'a f64>) -> f64 {
    // One less than zero wraps around to the largest.
    let below = entries.into_iter().map(|x| x.abs().to_bits().wrapping_sub(1)).min().unwrap_or(u64::MAX);
    below.checked_add(1).map_or(f64::INFINITY, f64::from_bits)
}

/// The `product` of two `factors`. In a disturbed run, each entry that has any terms is kept from vanishing.
pub(super) fn watched<M: Arithmetic>(factors: [&M; 2], least: impl Fn(&M) -> f64, product: M) -> M {
    let status = STATUS.get();
    if status == Status::Seen || least(factors[0]) * least(factors[1]) >= NEAR {
        return product;
    }
    if status == Status::Clear {
        STATUS.set(Status::Seen);
        return product;
    }
    let [left, right] = factors.map(|factor| factor.rounded().mapv(|x| f64::from(x != 0.0)));
    let terms = left.dot(&right);
    let noise = |at| NOISE * (wobble::<M>(1.0, at) / f64::EPSILON + wobble::<M>(1.0, at).signum());
    product.plus(&M::exact(&Array2::from_shape_fn(terms.dim(), |at| {
        if terms[at] > 0.0 { noise(at) } else { 0.0 }
    })))
}
