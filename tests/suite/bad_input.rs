//! Each kind of bad argument has its own error, and memory layout does not matter.

use lqr_pi::ndarray::{Array2, ShapeBuilder, array, s};
use lqr_pi::*;

use crate::common::*;

#[test]
fn errors_name_the_argument_and_the_cause() {
    let (a, b) = (eye(2), array![[1.0], [0.0]]);
    assert_refused!(LinearSystem::new(&b, &b), Error::Shape { argument: "A", .. });
    assert_refused!(LinearSystem::new(&a, &b.t()), Error::Shape { argument: "B", .. });
    assert_refused!(LinearSystem::new(&a, &Array2::zeros((2, 0))), Error::Empty { argument: "B", .. });
    assert_refused!(
        LinearSystem::new(&diag(&[1.0, f64::NAN]), &b),
        Error::NotFinite { argument: "A", row: 1, column: 1, .. }
    );
    assert_refused!(LinearSystem::from_continuous(&a, &b, 0.0), Error::OutOfRange { argument: "dt", .. });
    assert_refused!(LinearSystem::from_continuous(&a, &b, 1e3), Error::Overflow { .. });
    assert_refused!(
        Cost::new(&array![[1.0, 1.0], [0.0, 1.0]], &a),
        Error::NotSymmetric { argument: "Q", .. }
    );
    assert_refused!(Cost::new(&a, &diag(&[1.0, -1e-9])), Error::NotSemidefinite { argument: "R", .. });
    assert_refused!(
        Cost::new(&(&a * 1e12), &diag(&[1e-12])).unwrap().with_cross(&(&b * 2.0)),
        Error::NotSemidefinite { .. }
    );
    assert_refused!(
        Cost::new(&a, &a).unwrap().with_discount(f64::NAN),
        Error::OutOfRange { argument: "discount", .. }
    );
    assert_refused!(
        dlqr(&LinearSystem::new(&a, &b).unwrap(), &Cost::new(&a, &a).unwrap()),
        Error::Shape { argument: "R", .. }
    );
    assert_refused!(linalg::smat(&array![1.0, 2.0]), Error::Invalid { .. });
    assert_refused!(Transitions::new(&a, &b.t(), &a), Error::Shape { argument: "inputs", .. });
    assert_refused!(Transitions::from_episodes(&[]), Error::Empty { .. });
    assert_refused!(
        OptimisticEvaluator::from_measured_costs(
            &Moments::from_transitions(&paper_log(99, 0)).unwrap(),
            1.0,
            5
        ),
        Error::Invalid { .. }
    );
    assert_refused!(
        Jackknife::new().blocks(1).identify(&paper_log(99, 0), &paper().1),
        Error::OutOfRange { argument: "blocks", .. }
    );
    let unstable = LinearSystem::new(&(&a * 2.0), &b).unwrap();
    let exploration = Exploration::new(&Array2::zeros((1, 2)), 1.0, 0).unwrap();
    assert_refused!(
        Transitions::collect(&mut unstable.simulator(0), &exploration, 1000),
        Error::RolloutDiverged { .. }
    );
    assert_refused!(Moments::collect(&mut paper().0.simulator(0), &exploration, 10), Error::Shape { .. });
}

#[test]
fn rounding_in_a_weight_is_accepted() {
    let row = array![[-100.0, 1.0, 0.3]];
    let mut q = row.t().dot(&row);
    q[(0, 2)] *= 1.0 + 1e-15;
    assert!(Cost::new(&q, &diag(&[1.0, -1e-17])).is_ok());
}

#[test]
fn huge_sizes_are_refused_before_allocating() {
    let one = eye(1);
    let (huge, large) = (one.broadcast((1 << 30, 1 << 30)).unwrap(), one.broadcast((2000, 2000)).unwrap());
    assert_refused!(linalg::solve_lyapunov(&huge, &huge), Error::TooLarge { .. });
    assert_refused!(Cost::new(&huge, &one), Error::TooLarge { .. });
    assert_refused!(linalg::kron(&large, &large), Error::TooLarge { .. });
    assert_refused!(linalg::duplication_matrix(1000), Error::TooLarge { .. });
    assert_refused!(Transitions::new(&huge, &huge, &huge), Error::TooLarge { .. });
    assert_refused!(Moments::new(usize::MAX, 1), Error::TooLarge { .. });
    assert_refused!(linalg::RiccatiSolver::new(3000, 1), Error::TooLarge { .. });
    let (system, cost, gain) = paper();
    assert_refused!(
        Transitions::collect(&mut system.simulator(0), &Exploration::new(&gain, 1.0, 0).unwrap(), usize::MAX),
        Error::TooLarge { .. }
    );
    assert_refused!(finite_horizon_lqr(&system, &cost, &eye(3), 1 << 27), Error::TooLarge { .. });
    assert_refused!(SweepEvaluator::new(&system, &cost, usize::MAX), Error::TooLarge { .. });
    assert_refused!(
        PolicyIteration::new(ExactEvaluator::new(&system, &cost).unwrap()).run(&huge, 0.0, 1),
        Error::TooLarge { .. }
    );
    assert_eq!(Moments::new(80, 20).unwrap().rows(), 0);
}

#[test]
fn every_layout_gives_the_same_bits() -> Result<()> {
    let layouts: [fn(usize, usize) -> Matrix; 4] = [
        |rows, columns| Array2::zeros((rows, columns)),
        |rows, columns| Array2::zeros((rows, columns).f()),
        |rows, columns| Array2::zeros((rows, columns)).slice_move(s![..;-1, ..;-1]),
        |rows, columns| Array2::zeros((2 * rows, 3 * columns)).slice_move(s![..;2, ..;3]),
    ];
    for (n, m) in [(1, 1), (3, 2), (9, 4)] {
        let results = layouts.map(|layout| -> Result<_> {
            let mut random = Random::new(1);
            let store = |matrix: &ndarray::ArrayRef2<f64>| {
                let mut stored = layout(matrix.nrows(), matrix.ncols());
                stored.assign(matrix);
                stored
            };
            let (a, b, gain) = (
                store(&random.with_radius(n, 0.5)),
                store(&random.matrix(n, m)),
                store(&(random.matrix(m, n) / 50.0)),
            );
            let (system, cost) = (
                LinearSystem::new(&a, &b)?,
                Cost::new(&store(&random.weight(n)), &store(&random.weight(m)))?,
            );
            let data = random.scatter(&system, 400, 0.01);
            let data =
                Transitions::new(&store(data.states()), &store(data.inputs()), &store(data.next_states()))?;
            let evaluation =
                OptimisticEvaluator::new(&Moments::from_transitions(&data)?, &cost, 5)?.evaluate(&gain)?;
            let spectra = (
                linalg::expm(&a)?,
                linalg::spectral_radius(&a)?,
                linalg::solve_lyapunov(&a, &store(cost.q()))?,
            );
            Ok((
                dlqr(&system, &cost)?,
                gain_value(&system, &cost, &gain)?,
                evaluation,
                identify(&data)?,
                spectra,
            ))
        });
        let results = results.into_iter().collect::<Result<Vec<_>>>()?;
        assert!(results.iter().all(|result| *result == results[0]));
    }
    Ok(())
}
