//! Stored forms. The fixtures are a promise: every later release must open them, so never edit one.

use lqr_pi::linalg::{LyapunovSolution, RiccatiSolution};
use lqr_pi::ndarray::{Array2, array};
use lqr_pi::*;
use serde::{Serialize, de::DeserializeOwned};
use serde_json::{Value, from_str, from_value, json, to_string, to_value};

use crate::common::*;

const MOMENTS_V1: &str = include_str!("../fixtures/moments_v1.json");
const VALUES_V1: &str = include_str!("../fixtures/values_v1.json");

/// The rows behind the moments' fixture, by formula.
fn fixture_rows() -> Result<Transitions> {
    let pattern = |columns, seed: usize| {
        Array2::from_shape_fn((300, columns), |(k, j)| {
            ((k * k * (seed + j) + 7 * k * (j + 1)) % 101) as f64 / 16.0
        })
    };
    let (x, u) = (pattern(2, 3), pattern(1, 11));
    let next = x.dot(&array![[0.5, 0.0], [0.25, 0.75]]) + u.dot(&array![[0.0, 1.0]]) + pattern(2, 17) / 64.0;
    let costs = x.pow2().sum_axis(ndarray::Axis(1)) + u.column(0).pow2();
    Transitions::new(&x, &u, &next)?.with_costs(&costs)
}

fn push_all(moments: &mut Moments, data: &Transitions) -> Result<()> {
    let costs = data.costs().unwrap();
    (0..data.rows()).try_for_each(|k| {
        moments.push_with_cost(
            &data.states().row(k),
            &data.inputs().row(k),
            &data.next_states().row(k),
            costs[k],
        )
    })
}

fn evaluate(moments: &Moments) -> Result<Matrix> {
    Ok(OptimisticEvaluator::from_measured_costs(moments, 1.0, 5)?.evaluate(&array![[0.1, 0.2]])?.g().clone())
}

#[test]
fn version_1_moments_open_whole() -> Result<()> {
    let (stored, fresh): (Moments, _) =
        (from_str(MOMENTS_V1).unwrap(), Moments::from_transitions(&fixture_rows()?)?);
    let cost = Cost::new(&eye(2), &eye(1))?;
    assert_eq!(stored.rows(), 300);
    assert_close(&evaluate(&stored)?, &evaluate(&fresh)?, 1e-12);
    assert_close(learn(&stored, &cost)?.gain(), learn(&fresh, &cost)?.gain(), 1e-8);
    Ok(())
}

#[test]
fn moments_round_trip_exactly_and_carry_on() -> Result<()> {
    let (data, mut moments) = (fixture_rows()?, Moments::new(2, 1)?);
    for _ in 0..3 {
        let mut loaded: Moments = from_str(&to_string(&moments).unwrap()).unwrap();
        push_all(&mut moments, &data)?;
        push_all(&mut loaded, &data)?;
        assert_eq!(to_string(&loaded).unwrap(), to_string(&moments).unwrap());
        assert_eq!(evaluate(&loaded)?, evaluate(&moments)?);
    }
    Ok(())
}

/// Opens one entry of the fixture, and checks that nothing is lost on the way in or out.
fn open<T: Serialize + DeserializeOwned>(key: &str) -> T {
    let stored = from_str::<Value>(VALUES_V1).unwrap()[key].take();
    let value = from_value(stored.clone()).unwrap();
    assert_eq!(to_value(&value).unwrap(), stored);
    value
}

#[test]
fn version_1_models_and_solutions_open_whole() -> Result<()> {
    let (system, cost): (LinearSystem, Cost) = (open("system"), open("cost"));
    assert_eq!(
        system,
        LinearSystem::new(&array![[0.5, 0.25], [0.0, 0.75]], &array![[0.0], [1.0]])?.with_noise(&eye(2))?
    );
    assert_eq!(cost, Cost::new(&eye(2), &eye(1))?.with_cross(&array![[0.25], [0.0]])?.with_discount(0.9)?);
    assert_close(open::<LqrSolution>("lqr").gain(), dlqr(&system, &cost)?.gain(), 1e-15);
    assert_close(
        open::<RiccatiSolution>("riccati").value(),
        &linalg::solve_dare(system.a(), system.b(), cost.q(), cost.r())?,
        1e-15,
    );
    assert_close(
        open::<LyapunovSolution>("lyapunov").value(),
        &linalg::solve_lyapunov(system.a(), cost.q())?,
        1e-15,
    );
    assert_close(
        open::<KalmanSolution>("kalman").filter_gain(),
        kalman(&system, &array![[1.0, 0.0]], &eye(1))?.filter_gain(),
        1e-15,
    );
    assert_close(
        open::<LearnedGain>("learned").gain(),
        learn(&from_str(MOMENTS_V1).unwrap(), &cost)?.gain(),
        1e-8,
    );
    Ok(())
}

fn message<T: DeserializeOwned>(value: Value) -> String {
    from_value::<T>(value).err().expect("a refusal").to_string()
}

#[test]
fn loading_validates_as_the_constructors_do() {
    assert!(from_value::<Cost>(json!({"q": [[1.0]], "r": [[1.0]]})).is_ok());
    assert!(message::<Cost>(json!({"q": [[-1.0]], "r": [[1.0]]})).contains("semidefinite"));
    assert!(message::<Cost>(json!({"q": [[1.0]], "r": [[1.0]], "discont": 0.5})).contains("discont"));
    assert!(
        message::<LinearSystem>(json!({"a": [[1.0, 0.0], [1.0]], "b": [[1.0], [1.0]]}))
            .contains("differ in length")
    );
    assert!(message::<LinearSystem>(json!({"a": [], "b": [[1.0]]})).contains("empty"));
    let damaged = |pointer: &str, value: Value| {
        let mut stored: Value = from_str(MOMENTS_V1).unwrap();
        *stored.pointer_mut(pointer).unwrap() = value;
        message::<Moments>(stored)
    };
    assert!(damaged("/version", json!(2)).contains("version 2"));
    assert!(damaged("/state_dim", json!(1_000_000)).contains("too large"));
    assert!(damaged("/summed_rows", json!(7)).contains("no log"));
    assert!(damaged("/sums/0/0", json!(1e300)).contains("no log"));
    assert!(damaged("/sums/3", json!([1.0])).contains("lengths"));
    assert!(damaged("/frame/whiten/0/0", json!(0.0)).contains("frame"));
    assert!(damaged("/pending/0", json!([1.0])).contains("pending"));
}

#[test]
fn output_models_and_laws_of_version_1_open() -> Result<()> {
    let stored: Value = from_str(include_str!("../fixtures/outputs_v1.json")).unwrap();
    let model: OutputModel = from_value(stored["model"].clone()).unwrap();
    let mut law: OutputFeedback = from_value(stored["law"].clone()).unwrap();
    assert_eq!(json!({ "model": model, "law": law }), stored);
    assert_eq!((model.shared_noise(), model.output_point()), (Some(&array![[0.25]]), &array![45.0]));
    // By the formulas of the format.
    assert_eq!(law.input(&array![47.0])?, array![50.0 - 0.5 * 2.0 + 3.0]);
    law.applied(&array![50.0])?;
    assert_eq!(law.input(&array![45.0])?, array![50.0 - 2.0 * (0.25 * 2.0 + 0.75 - 0.125 * 2.0) + 3.0]);
    for (field, value) in
        [("version", json!(2)), ("windup", json!([[1, 2]])), ("for_feedthrough", json!(true))]
    {
        let mut changed = stored["law"].clone();
        changed[field] = value;
        assert!(from_value::<OutputFeedback>(changed).is_err(), "{field}");
    }
    Ok(())
}

#[test]
fn a_law_of_version_2_opens_whole() -> Result<()> {
    let stored: Value = from_str(include_str!("../fixtures/law_v2.json")).unwrap();
    let mut law: OutputFeedback = from_value(stored.clone()).unwrap();
    assert_eq!((to_value(&law).unwrap(), law.period()), (stored.clone(), Some(0.25)));
    // The command of 50 − 0.5 · 2 + 3 + 2 · 4 meets the rate limit.
    assert_eq!(law.input(&array![47.0, 24.0])?, array![55.0]);
    for (pointer, value) in
        [("/version", json!(3)), ("/running/held/0", json!(1)), ("/running/rates/0", json!(-5))]
    {
        let mut changed = stored.clone();
        *changed.pointer_mut(pointer).unwrap() = value;
        assert!(from_value::<OutputFeedback>(changed).is_err(), "{pointer}");
    }
    Ok(())
}

#[test]
fn a_designed_law_runs_the_same_once_stored() -> Result<()> {
    let model = crate::laws::heaters(&array![[1.0, 0.3], [0.2, 1.0]]);
    let law = lqg_with_integrators(&model, &Cost::new(&eye(2), &eye(2))?, &array![0.1, 0.0])?;
    let mut law = law.with_input_limits(&array![-1.0, f64::NEG_INFINITY], &array![1.0, 2.0])?;
    let mut loaded: OutputFeedback = from_str(&to_string(&law).unwrap()).unwrap();
    let experiment = Simulation::new(50).set_point_at(0, &array![3.0, 1.0]).dropout(5..9, &[0]);
    assert_eq!(experiment.run_model(&model, &mut loaded, 1)?, experiment.run_model(&model, &mut law, 1)?);
    Ok(())
}

/// Formats without field names give a record as the list of its fields.
#[test]
fn a_law_opens_from_the_list_of_its_fields() {
    let names = [
        "version",
        "a",
        "b",
        "c",
        "d",
        "b_r",
        "d_r",
        "windup",
        "output_point",
        "input_point",
        "set_point",
        "for_feedthrough",
        "running",
    ];
    let first = from_str::<Value>(include_str!("../fixtures/outputs_v1.json")).unwrap()["law"].take();
    for stored in [first, from_str(include_str!("../fixtures/law_v2.json")).unwrap()] {
        let list = names.iter().filter_map(|name| stored.get(name).cloned()).collect();
        assert_eq!(to_value(from_value::<OutputFeedback>(Value::Array(list)).unwrap()).unwrap(), stored);
    }
}

#[test]
fn a_regulator_under_limits_of_version_1_opens_whole() -> Result<()> {
    let stored: Value = from_str(include_str!("../fixtures/constrained_v1.json")).unwrap();
    let mut law: ConstrainedLqr = from_value(stored.clone()).unwrap();
    assert_eq!(to_value(&law).unwrap(), stored);
    // Inputs are free, so it steps from 20 to 22 at once, with the load's help.
    assert!((law.input(&array![20.0])?[0] - 6.75).abs() < 1e-12);
    for (pointer, value) in [
        ("/version", json!(2)),
        ("/rates/0", json!(0)),
        ("/held/0", json!([1])),
        ("/load", json!([])),
        ("/steps", json!(70_000)),
    ] {
        let mut changed = stored.clone();
        *changed.pointer_mut(pointer).unwrap() = value;
        assert!(from_value::<ConstrainedLqr>(changed).is_err(), "{pointer}");
    }
    Ok(())
}

#[test]
fn an_estimate_of_version_1_opens_whole() -> Result<()> {
    let stored: Value = from_str(include_str!("../fixtures/estimate_v1.json")).unwrap();
    let estimate: PlantEstimate = from_value(stored.clone()).unwrap();
    assert_eq!(to_value(&estimate).unwrap(), stored);
    let system = estimate.model()?.system().clone();
    assert_eq!([system.a()[(0, 0)], system.b()[(0, 0)], system.noise().unwrap()[(0, 0)]], [0.5, 0.25, 0.5]);
    for (pointer, value) in [
        ("/version", json!(2)),
        ("/state_dim", json!(2)),
        ("/rows", json!(-1)),
        ("/mean", json!([])),
        ("/factor/1/0", json!(1)),
    ] {
        let mut changed = stored.clone();
        *changed.pointer_mut(pointer).unwrap() = value;
        assert!(from_value::<PlantEstimate>(changed).is_err(), "{pointer}");
    }
    Ok(())
}
