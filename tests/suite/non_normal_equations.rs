//! Equations that are far from normal in a way that no change of units can undo. They test the estimates of rounding.

use lqr_pi::Error;
use lqr_pi::linalg::{
    Report, solve_continuous_lyapunov_with_report, solve_dare_with_report, solve_lyapunov_with_report,
    solve_sylvester_with_report,
};

use crate::common::*;
use crate::continuous::sylvester;
use crate::draws::{self, Drawn};
use crate::reference::{Precise, Riccati, exact, lyapunov};
use crate::repeated_modes::{Chain, chain};
use crate::sweep::*;

/// A, B and Q of a chain whose repeated modes are slightly split.
fn split_chain(random: &mut Random, stable: bool) -> [Matrix; 3] {
    let Chain { a, b, output, modes, .. } = chain(random, 6);
    let (n, change) = (a.nrows(), 10_f64.powf(random.uniform(-17.0, -3.0)));
    let mut a = a + random.matrix(n, n) * change;
    if stable {
        let radius = modes.iter().fold(0.1, |most, [re, im]| re.hypot(*im).max(most));
        a *= (1.0 - 10_f64.powf(random.uniform(-7.0, -1.0))) / radius;
    }
    let output = output + random.matrix(1, n) * change;
    [a, b + random.matrix(n, 1) * change, output.t().dot(&output)]
}

/// A, B and Q in a dense basis whose axes differ by up to eight decades.
fn draw(random: &mut Random, stable: bool) -> [Matrix; 3] {
    let [a, b, q] = if random.below(2) == 0 {
        split_chain(random, stable)
    } else {
        let Drawn { a, b, q, units, .. } = draws::draw(random, true, stable);
        let back = Matrix::from_diag(&units.diag().recip());
        [units.dot(&a).dot(&back), units.dot(&b), congruent(&q, &back)]
    };
    let n = a.nrows();
    let (outer, decades) = (random.basis(n), [0.01, 1.0, 2.0, 4.0][random.below(4)]);
    let (axes, inner) = (random.units(n, decades), random.basis(n));
    let (into, back) = (outer.0.dot(&axes.0).dot(&inner.0), inner.1.dot(&axes.1).dot(&outer.1));
    let q = if random.below(2) == 0 { congruent(&q, &back) } else { eye(n) };
    [into.dot(&a).dot(&back), into.dot(&b), (&q + &q.t()) / 2.0]
}

#[track_caller]
fn compared(found: &Matrix, report: &Report, expected: &Precise) -> Outcome {
    assert_right(found, &expected.rounded(), (10.0 * report.error_estimate()).min(1e-14));
    checked(report.method())
}

/// The rare ones have 9 to 12 states, whose symmetric products copy a triangle.
#[test]
fn discrete_lyapunov_solutions_are_right() {
    sweep_with(150, 100, &[4778, 4945, 36370, 37930], |random| {
        let [a, _, q] = draw(random, true);
        let Some(p) = lyapunov(&exact(&a), &exact(&q)) else { return skipped("not stable as rounded") };
        let found = solve_lyapunov_with_report(&a, &q).unwrap();
        compared(found.value(), found.report(), &p)
    });
}

#[test]
fn riccati_solutions_are_right() {
    sweep_with(50, 34, &[1754, 19432], |random| {
        let [a, b, q] = draw(random, false);
        let r = eye(b.ncols()) * [1e-8, 1.0, 1.0, 1e8][random.below(4)];
        // In such a basis, a few roundings often are enough to hide a mode.
        let found = match solve_dare_with_report(&a, &b, &q, &r, None) {
            Ok(found) => found,
            Err(error) => return refusal(error, false),
        };
        let Some((p, k)) = Riccati::new([&a, &b, &q, &r, &(&b * 0.0)]).solve() else {
            return beyond_the_reference();
        };
        assert_right(found.gain(), &k.rounded(), 1e-11);
        compared(found.value(), found.report(), &p)
    });
}

/// The rare ones have condition numbers past 10¹⁸, so that the rounding of even an exact residual shows.
#[test]
fn continuous_lyapunov_and_sylvester_solutions_are_right() {
    sweep_with(100, 66, &[462, 1587, 5543, 7811, 10379], |random| {
        let [a, _, q] = draw(random, true);
        if a.nrows() > 5 {
            return skipped("too large for the reference");
        }
        let a = &a - eye(a.nrows());
        let Some(p) = sylvester(&exact(&a).t(), &exact(&a), &exact(&-&q)) else { return skipped("singular") };
        let judged = |found| match found {
            Err(Error::NoUniqueSolution { .. }) => skipped("singular to working precision"),
            found => found.map(|(x, report)| compared(&x, &report, &p)).unwrap(),
        };
        let outcomes = [
            solve_continuous_lyapunov_with_report(&a, &q).map(|x| (x.value().clone(), *x.report())),
            solve_sylvester_with_report(&-&a.t(), &-&a, &q).map(|x| (x.value().clone(), *x.report())),
        ];
        // It counts as checked only if both are.
        let [first, second] = outcomes.map(judged);
        first.max(second)
    });
}
