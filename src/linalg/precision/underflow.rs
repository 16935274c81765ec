//! Whether a result depends on terms that have underflowed.
//!
//! Two runs in the range of `f64` lose the same tiny term, so they agree even where it would have grown back. That is
//! rare, while a harmless underflow is not. So the coarser run is then repeated with noise in place of such terms.

use std::cell::Cell;

use crate::linalg::backend::{Expansion, Matrix};

/// A term below this may have lost the last of its parts.
const NEAR: f64 = 1e-250;
/// The most noise for each term, over what an underflow can lose.
const NOISE: f64 = 1e13;

/// The most that an underflow can lose on this thread. Real-time programs often flush subnormal numbers to zero, and
/// noise among those would then vanish too.
fn least_positive() -> f64 {
    let subnormal = std::hint::black_box(f64::from_bits(1));
    if std::hint::black_box(subnormal + subnormal).to_bits() == 0 { f64::MIN_POSITIVE } else { subnormal }
}

#[derive(Clone, Copy, PartialEq)]
enum Status {
    Clear,
    Seen,
    Disturbing,
}

thread_local! {
    /// As the processor's own flag, which Rust does not let a program read. Outside a run there is nothing to look for.
    static STATUS: Cell<Status> = const { Cell::new(Status::Seen) };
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

/// Looks at the `product` of two `factors`. In a disturbed run, each entry that has any terms gets noise.
pub(super) fn watch<const N: usize>(factors: [&Expansion<N>; 2], product: &mut Expansion<N>) {
    let status = STATUS.get();
    if status == Status::Seen || factors[0].least() * factors[1].least() >= NEAR {
        return;
    }
    if status == Status::Clear {
        return STATUS.set(Status::Seen);
    }
    let support = |x: &Matrix| Matrix::from_fn(x.rows(), x.columns(), |i, j| f64::from(x[(i, j)] != 0.0));
    let terms = support(&factors[0].0[0]).times(&support(&factors[1].0[0]));
    // Apart, since the sum must bring it into the leading part.
    let mut noise = Expansion::from(Matrix::zeros(terms.rows(), terms.columns()));
    noise.disturb_by(&terms, 1.0);
    noise.0[N - 1].scale(NOISE * least_positive());
    product.add(1.0, &noise);
}
