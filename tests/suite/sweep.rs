//! The harness of the seeded sweeps. Each prints its counts, and `LQR_PI_SWEEP=100` makes it a hundred times as long.

use std::collections::BTreeMap;
use std::panic::{RefUnwindSafe, catch_unwind};

use lqr_pi::Error;

use crate::common::{Matrix, Random, cases, norm};

/// How a case ended.
#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Outcome {
    /// An answer of the crate was compared with a reference.
    Checked(String),
    /// There was no answer, or nothing to compare it with.
    Skipped(String),
}

pub fn checked(how: impl ToString) -> Outcome {
    Outcome::Checked(how.to_string())
}

pub fn skipped(why: impl ToString) -> Outcome {
    Outcome::Skipped(why.to_string())
}

/// Runs `trial` on the `usual` number of seeds, of which at least `least_checked` must end as checked.
#[track_caller]
pub fn sweep(usual: u64, least_checked: u64, trial: impl Fn(&mut Random) -> Outcome + RefUnwindSafe) {
    sweep_with(usual, least_checked, &[], trial);
}

/// The same, and on some `rare` seeds whose cases only a long sweep would meet.
#[track_caller]
pub fn sweep_with(
    usual: u64,
    least_checked: u64,
    rare: &[u64],
    trial: impl Fn(&mut Random) -> Outcome + RefUnwindSafe,
) {
    let (mut counts, mut failed) = (BTreeMap::<Outcome, u64>::new(), Vec::new());
    for seed in (0..cases(usual)).chain(rare.iter().copied()) {
        match catch_unwind(|| trial(&mut Random::new(seed))) {
            Ok(outcome) => *counts.entry(outcome).or_default() += 1,
            Err(_) => failed.push(seed),
        }
    }
    let checked: u64 =
        counts.iter().filter(|(outcome, _)| matches!(outcome, Outcome::Checked(_))).map(|x| x.1).sum();
    println!("{}: {checked} checked, {counts:?}", std::panic::Location::caller());
    assert!(failed.is_empty(), "seeds {failed:?}");
    assert!(checked >= cases(least_checked), "only {checked} cases were checked");
}

/// A refusal is fair only where the reference finds nothing either.
#[track_caller]
pub fn refusal(error: Error, reference_solves: bool) -> Outcome {
    assert!(!reference_solves, "{error}");
    skipped(format!("{error:?}").split([' ', '{']).next().unwrap())
}

/// Where the reference gives up near the unit circle, the crate may still answer.
pub fn beyond_the_reference() -> Outcome {
    skipped("answered beyond the reference")
}

/// The reference's own rounding stands in for an exact zero.
#[track_caller]
pub fn assert_right(found: &Matrix, expected: &Matrix, tolerance: f64) {
    assert!(norm(&(found - expected)) <= tolerance * norm(expected) + 1e-55, "{found:e}\n{expected:e}");
}
