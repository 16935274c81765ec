//! [proptest] strategies for testing your own evaluators, improvers and bounds.
//!
//! Values are valid by construction, so draws are almost never rejected. They shrink towards one
//! state, one input, zero matrices, unit weights and no discount. The
//! functions [`check_evaluator`], [`check_improver`] and [`check_injector`] each test a part in one call.

mod checks;

use std::fmt;

use ndarray::{Array2, ArrayRef2, s};
use proptest::collection::vec;
use proptest::prelude::Strategy;

pub use self::checks::{Counterexample, check_evaluator, check_improver, check_injector};
use crate::design::dlqr;
use crate::error::Result;
use crate::iteration::JUST_INSIDE;
use crate::linalg::arrays::matrix_from_fn;
use crate::linalg::symmetric::{spectral_norm, symmetrized};
use crate::linalg::{check, spectral_radius};
use crate::model::{Cost, LinearSystem};

/// The most states, or inputs, that a strategy draws.
pub const MAX_SIZE: usize = 32;

/// A stabilizable plant, a positive definite cost, and a gain that stabilizes the plant.
///
/// It prints as code that can be pasted into a test.
#[derive(Clone)]
pub struct Case {
    system: LinearSystem,
    cost: Cost,
    gain: Array2<f64>,
}

impl fmt::Debug for Case {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let code = |matrix: &Array2<f64>| {
            format!("array!{:?}", matrix.rows().into_iter().map(|row| row.to_vec()).collect::<Vec<_>>())
        };
        let with = |method: &str, matrix: Option<&Array2<f64>>| {
            matrix.map_or(String::new(), |matrix| format!(".{method}(&{})?", code(matrix)))
        };
        let Self { system, cost, gain } = self;
        let discount = if cost.discount() < 1.0 {
            format!(".with_discount({:?})?", cost.discount())
        } else {
            String::new()
        };
        let cross = with("with_cross", cost.cross().filter(|cross| cross.iter().any(|&x| x != 0.0)));
        writeln!(
            f,
            "let system = LinearSystem::new(&{}, &{})?{};",
            code(system.a()),
            code(system.b()),
            with("with_noise", system.noise())
        )?;
        writeln!(f, "let cost = Cost::new(&{}, &{})?{cross}{discount};", code(cost.q()), code(cost.r()))?;
        write!(f, "let gain = {};", code(gain))
    }
}

impl Case {
    /// The plant.
    pub fn system(&self) -> &LinearSystem {
        &self.system
    }

    /// The cost.
    pub fn cost(&self) -> &Cost {
        &self.cost
    }

    /// The stabilizing gain.
    pub fn gain(&self) -> &Array2<f64> {
        &self.gain
    }
}

/// Whole problems, with up to this many states and inputs.
///
/// # Errors
/// Both sizes must be from 1 to [`MAX_SIZE`].
pub fn cases(max_states: usize, max_inputs: usize) -> Result<impl Strategy<Value = Case>> {
    let parts = (plants(max_states, max_inputs)?, cost_parts(max_states + max_inputs));
    Ok(parts.prop_filter_map("the cost was refused", |((system, gain), (root, discount))| {
        let cost = cost(&root, discount, system.state_dim(), system.input_dim()).ok()?;
        Some(Case { system, cost, gain })
    }))
}

/// As [`cases`], with a Q that sees only some of the states, and no cross weight. They suit
/// [`ValueEnvelope`](crate::ValueEnvelope), since [`IssCertificate`](crate::IssCertificate) refuses them.
///
/// # Errors
/// As for [`cases`].
pub fn semidefinite_cases(max_states: usize, max_inputs: usize) -> Result<impl Strategy<Value = Case>> {
    Ok((cases(max_states, max_inputs)?, 0..max_states).prop_filter_map(
        "there is no optimum",
        |(case, seen)| {
            let (mut q, seen) = (case.cost.q().clone(), seen.clamp(1, case.system.state_dim()));
            q.indexed_iter_mut().filter(|((i, j), _)| *i.max(j) >= seen).for_each(|(_, x)| *x = 0.0);
            let cost = Cost::new(&q, case.cost.r()).ok()?.with_discount(case.cost.discount()).ok()?;
            dlqr(&case.system, &cost).ok()?;
            Some(Case { system: case.system, cost, gain: case.gain })
        },
    ))
}

/// As [`cases`], with slow modes: as if sampled up to a thousand times as fast, and with no discount.
///
/// # Errors
/// As for [`cases`].
pub fn slow_cases(max_states: usize, max_inputs: usize) -> Result<impl Strategy<Value = Case>> {
    Ok((cases(max_states, max_inputs)?, 1..=10_i32).prop_filter_map(
        "the plant was refused",
        |(case, halvings)| {
            // Each pole of the first loop moves along its line to 1, and so stays inside the circle.
            let fraction = 0.5_f64.powi(halvings);
            let a =
                case.system.a() * fraction + Array2::<f64>::eye(case.system.state_dim()) * (1.0 - fraction);
            let system = LinearSystem::new(&a, &(case.system.b() * fraction)).ok()?;
            Some(Case { system, cost: case.cost.with_discount(1.0).ok()?, gain: case.gain })
        },
    ))
}

/// As [`cases`], with noise on every state, for a part that learns from a simulation. The noise shrinks towards the identity.
///
/// # Errors
/// As for [`cases`].
pub fn noisy_cases(max_states: usize, max_inputs: usize) -> Result<impl Strategy<Value = Case>> {
    Ok((cases(max_states, max_inputs)?, matrices(max_states, max_states)).prop_filter_map(
        "the noise was refused",
        |(case, mixing)| {
            let noise =
                matrix_from_fn(
                    case.system.a().dim(),
                    |(i, j)| if j < i { mixing[(i, j)] } else { f64::from(i == j) },
                );
            Some(Case { system: case.system.clone().with_noise(&noise).ok()?, ..case })
        },
    ))
}

/// Stabilizable plants, stable or not, with up to this many states and inputs.
///
/// # Errors
/// Both sizes must be from 1 to [`MAX_SIZE`].
pub fn stabilizable_systems(
    max_states: usize,
    max_inputs: usize,
) -> Result<impl Strategy<Value = LinearSystem>> {
    Ok(plants(max_states, max_inputs)?.prop_map(|(system, _)| system))
}

/// Positive definite costs of these sizes, with cross weights, and half of them with a discount.
///
/// # Errors
/// Both sizes must be from 1 to [`MAX_SIZE`].
pub fn costs(states: usize, inputs: usize) -> Result<impl Strategy<Value = Cost>> {
    let parts =
        cost_parts(check::count("states", states, MAX_SIZE)? + check::count("inputs", inputs, MAX_SIZE)?);
    Ok(parts.prop_filter_map("the cost was refused", move |(root, discount)| {
        cost(&root, discount, states, inputs).ok()
    }))
}

/// Gains that stabilize this plant. They shrink towards its optimal gain for unit weights.
///
/// # Errors
/// As for [`dlqr`]; the sizes must be at most [`MAX_SIZE`].
pub fn stabilizing_gains(system: &LinearSystem) -> Result<impl Strategy<Value = Array2<f64>> + use<>> {
    let (n, m) = (
        check::count("states", system.state_dim(), MAX_SIZE)?,
        check::count("inputs", system.input_dim(), MAX_SIZE)?,
    );
    let (system, best) = (system.clone(), dlqr(system, &Cost::new(&Array2::eye(n), &Array2::eye(m))?)?);
    // Halfway from the optimal poles to the circle, so that values stay well conditioned.
    let limit = best.poles()?[0].norm().midpoint(1.0);
    Ok(matrices(m, n).prop_map(move |offset| {
        let mut tries = (0..40).map(|halvings| best.gain() + &offset * 0.5_f64.powi(halvings));
        let fits = |gain: &Array2<f64>| {
            system.closed_loop(gain).and_then(|a| spectral_radius(&a)).is_ok_and(|radius| radius <= limit)
        };
        tries.find(fits).unwrap_or_else(|| best.gain().clone())
    }))
}

/// Sequences of `length` symmetric `size` × `size` errors with ‖ΔG‖₂ ≤ `bound`, most of them at the
/// bound. Play one back with [`ErrorFn`](crate::ErrorFn).
///
/// # Errors
/// `size` must be from 1 to twice [`MAX_SIZE`], `length` from 1 to 10⁴, and `bound` not negative.
pub fn disturbances(
    size: usize,
    bound: f64,
    length: usize,
) -> Result<impl Strategy<Value = Vec<Array2<f64>>>> {
    check::count("size", size, 2 * MAX_SIZE)?;
    check::non_negative("bound", bound)?;
    let error = matrices(size, size).prop_filter_map("LAPACK failed", move |entries| {
        let direction = symmetrized(&entries);
        Some(&direction / spectral_norm(&direction).ok()?.max(0.5) * (bound * JUST_INSIDE))
    });
    Ok(vec(error, check::count("length", length, 10_000)?))
}

fn matrices(rows: usize, columns: usize) -> impl Strategy<Value = Array2<f64>> {
    // Integers shrink to exactly zero, and give counterexamples that are easy to read.
    let entries = vec(-1000..=1000_i32, rows * columns);
    entries.prop_map(move |entries| {
        matrix_from_fn((rows, columns), |(i, j)| f64::from(entries[i * columns + j]) / 1000.0)
    })
}

/// A = (a stable matrix) + BK, so that K stabilizes. Entries are drawn for the largest sizes and
/// then cut, which lets sizes and entries shrink independently.
fn plants(
    max_states: usize,
    max_inputs: usize,
) -> Result<impl Strategy<Value = (LinearSystem, Array2<f64>)>> {
    let (n, m) = (
        check::count("max_states", max_states, MAX_SIZE)?,
        check::count("max_inputs", max_inputs, MAX_SIZE)?,
    );
    let parts = (1..=n, 1..=m, matrices(n, n), matrices(n, m), matrices(m, n));
    Ok(parts.prop_filter_map("LAPACK failed", |(n, m, stable, b, gain)| {
        let (stable, b, gain) = (stable.slice(s![..n, ..n]), b.slice(s![..n, ..m]), gain.slice(s![..m, ..n]));
        let a = &stable * (0.95 / spectral_radius(&stable).ok()?).min(1.0) + b.dot(&gain);
        Some((LinearSystem::new(&a, &b).ok()?, gain.to_owned()))
    }))
}

fn cost_parts(size: usize) -> impl Strategy<Value = (Array2<f64>, f64)> {
    (matrices(size, size), (0..=40_i32).prop_map(|draw| 1.0 - f64::from((draw - 20).max(0)) / 100.0))
}

fn cost(root: &ArrayRef2<f64>, discount: f64, n: usize, m: usize) -> Result<Cost> {
    let root = root.slice(s![..n + m, ..n + m]);
    let weight = root.dot(&root.t()) * 3.0 + Array2::<f64>::eye(n + m);
    let cost = Cost::new(&weight.slice(s![..n, ..n]), &weight.slice(s![n.., n..]))?;
    cost.with_cross(&weight.slice(s![..n, n..]))?.with_discount(discount)
}
