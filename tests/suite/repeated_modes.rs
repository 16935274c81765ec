//! Plants with repeated modes, in exact integer bases, as textbooks have them.
//!
//! Rounding splits a Jordan block of k modes by its k-th root, so no computed eigenvalue of these is near a true one.

use lqr_pi::linalg::{
    solve_continuous_lyapunov_with_report, solve_dare_with_report, solve_lyapunov_with_report,
};
use lqr_pi::ndarray::{array, s};
use lqr_pi::*;

use crate::common::*;
use crate::continuous::sylvester;
use crate::reference::{Riccati, exact};
use crate::sweep::*;

/// A chain of cells, each of which feeds the one before it. The input enters one of them, so the later ones are hidden.
pub struct Chain {
    pub a: Matrix,
    pub b: Matrix,
    /// The state of one cell, which shows that cell and the later ones.
    pub output: Matrix,
    /// The real and the imaginary part of each cell's mode.
    pub modes: Vec<[f64; 2]>,
    /// The first cell that is hidden, and the first that is shown.
    hidden: usize,
    shown: usize,
}

const MODES: [[f64; 2]; 10] = [
    [0.5, 0.5],
    [0.0, 0.0],
    [0.875, 0.0],
    [0.5, 0.0],
    [1.0, 0.0],
    [2.0, 0.0],
    [0.0, 1.0],
    [1.0, 1.0],
    [-1.0, 0.0],
    [1.125, 0.0],
];

fn is_inside(modes: &[[f64; 2]]) -> bool {
    modes.iter().all(|[re, im]| re.hypot(*im) < 1.0)
}

pub fn chain(random: &mut Random, most_cells: usize) -> Chain {
    let (first, kinds, cells) =
        (random.below(MODES.len()), 1 + random.below(3), 2 + random.below(most_cells - 1));
    let step = 0.5_f64.powi((random.below(2) * random.below(12)) as i32);
    let mut mode = |_| {
        let [re, im] = MODES[(first + random.below(kinds)) % MODES.len()];
        [1.0 + step * (re - 1.0), step * im]
    };
    let modes: Vec<_> = (0..cells).map(&mut mode).collect();
    let start = |cell: usize| cell + modes[..cell].iter().filter(|mode| mode[1] != 0.0).count();
    let (n, hidden, shown) = (start(cells), 1 + random.below(cells), random.below(2) * random.below(cells));
    let mut a = Matrix::from_shape_fn((n, n), |(i, j)| step * f64::from(j == i + 1));
    for (cell, &[re, im]) in modes.iter().enumerate() {
        let (states, size) = (start(cell)..start(cell + 1), start(cell + 1) - start(cell));
        a.slice_mut(s![states.clone(), states])
            .assign(&array![[re, im], [-im, re]].slice(s![..size, ..size]));
    }
    let mut b = eye(n).slice_move(s![.., start(hidden) - 1..start(hidden)]);
    let mut output = eye(n).slice_move(s![start(shown)..=start(shown), ..]);
    for _ in 0..random.below(2 * n) {
        let (at, sign) = ((random.below(n), random.below(n)), [1.0, -1.0][random.below(2)]);
        let shear = Matrix::from_shape_fn((n, n), |place| sign * f64::from(place == at && at.0 != at.1));
        let (into, back) = (eye(n) + &shear, eye(n) - &shear);
        (a, b, output) = (into.dot(&a).dot(&back), into.dot(&b), output.dot(&back));
    }
    Chain { a, b, output, modes, hidden, shown }
}

impl Chain {
    /// The modes that the output does not show cost nothing, and have no optimum on the boundary.
    fn is_solvable(&self, excess: fn(&[f64; 2]) -> f64) -> bool {
        self.modes[self.hidden..].iter().all(|mode| excess(mode) < 0.0)
            && self.modes[..self.shown].iter().all(|mode| excess(mode) != 0.0)
    }
}

/// `false` may be refused, where the search finds no mode and the Riccati solver no gain.
#[track_caller]
fn assert_verdict(found: Result<bool>, expected: bool) {
    match found {
        Ok(found) => assert_eq!(found, expected),
        Err(error) => assert!(!expected && matches!(error, Error::IllConditioned { .. }), "{error}"),
    }
}

#[test]
fn an_input_along_an_eigenvector_reaches_no_other_mode() -> Result<()> {
    // Every mode is at 1.25, and AB = 1.25 B.
    let a = array![[0.5, 0.5, 0.25], [-0.75, 1.5, 0.25], [-1.5, 1.25, 1.75]];
    let system = LinearSystem::new(&a, &array![[1.0], [0.0], [3.0]])?;
    assert!(!is_controllable(&system)? && !is_stabilizable(&system)?);
    assert_refused!(stabilizing_gain(&system), Error::NotStabilizable { .. });
    Ok(())
}

#[test]
fn verdicts_follow_from_the_cells() {
    for most_cells in [4, 12] {
        sweep(300, 290, |random| {
            let Chain { a, b, output, modes, hidden, shown } = chain(random, most_cells);
            let system = LinearSystem::new(&a, &b).unwrap();
            assert_eq!(is_controllable(&system).unwrap(), hidden == modes.len());
            assert_eq!(is_observable(&system, &output).unwrap(), shown == 0);
            assert_eq!(system.is_stabilized_by(&(&b.t() * 0.0)).unwrap(), is_inside(&modes));
            assert_verdict(is_detectable(&system, &output), is_inside(&modes[..shown]));
            let is_left = modes[hidden..].iter().all(|mode| mode[0] < 1.0);
            assert_verdict(continuous::is_stabilizable(&(&a - eye(a.nrows())), &b), is_left);
            let found = is_stabilizable(&system);
            let outcome = found.as_ref().map_or_else(skipped, checked);
            assert_verdict(found, is_inside(&modes[hidden..]));
            outcome
        });
    }
}

/// The input's cell does not show in the output where that is further down the chain. A free input then has no effect.
#[test]
fn riccati_equations_are_solved_or_refused_with_their_cause() {
    sweep_with(60, 25, &[101, 416, 536], |random| {
        let chain = chain(random, 6);
        let (Chain { a, b, output, .. }, weight) = (&chain, [0.0, 1.0, 1.0, 1e6][random.below(4)]);
        let (q, r) = (output.t().dot(output), eye(1) * weight);
        let is_solvable =
            chain.is_solvable(|[re, im]| re.hypot(*im) - 1.0) && (weight > 0.0 || chain.shown < chain.hidden);
        match solve_dare_with_report(a, b, &q, &r, None) {
            Err(error) => {
                assert!(!matches!(error, Error::IllConditioned { .. }));
                refusal(error, is_solvable)
            }
            Ok(found) => {
                assert!(is_solvable);
                let (p, k) = Riccati::new([a, b, &q, &r, &(b * 0.0)]).solve().unwrap();
                assert_right(found.value(), &p.rounded(), 1e-14);
                assert_right(found.gain(), &k.rounded(), 1e-11);
                checked(found.report().method())
            }
        }
    });
}

#[test]
fn continuous_plants_have_a_regulator_or_a_cause_at_any_period() {
    sweep(150, 80, |random| {
        let (chain, dt) = (chain(random, 5), 10_f64.powf(random.uniform(-3.0, 0.0)));
        let (Chain { a, b, output, .. }, is_solvable) = (&chain, chain.is_solvable(|[re, _]| re - 1.0));
        let (a, cost) = (a - eye(a.nrows()), Cost::new(&output.t().dot(output), &eye(1)).unwrap());
        let errors = [lqr(&a, b, &cost).err(), lqrd(&a, b, &cost, dt).err()];
        assert!(errors.iter().all(|error| error.is_none() == is_solvable));
        assert!(!errors.iter().any(|error| matches!(error, Some(Error::IllConditioned { .. }))));
        errors.into_iter().flatten().next().map_or_else(|| checked("solved"), |error| refusal(error, false))
    });
}

#[test]
fn lyapunov_equations_are_solved_if_they_have_one_solution() {
    sweep_with(15, 8, &[371], |random| {
        let Chain { a, output, .. } = chain(random, 4);
        let (n, q) = (a.nrows(), output.t().dot(&output));
        let (found, expected) = if random.below(2) == 0 {
            let [first, second] = [true, false].map(|first| exact(&a).t().beside_identity(n, first));
            let expected = (&exact(&eye(n * n)) - &(&first * &second)).solve(&exact(&q).reshaped(1));
            (solve_lyapunov_with_report(&a, &q), expected.map(|p| p.reshaped(n)))
        } else {
            let a = &a - eye(n);
            let expected = sylvester(&exact(&a).t(), &exact(&a), &exact(&-&q));
            (solve_continuous_lyapunov_with_report(&a, &q), expected)
        };
        match found {
            Err(error) => refusal(error, expected.is_some()),
            Ok(found) => {
                assert_right(found.value(), &expected.unwrap().rounded(), 1e-14);
                checked(found.report().method())
            }
        }
    });
}
