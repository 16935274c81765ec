//! What allocates, measured by a counting allocator. It needs a program of its own.

use std::hint::black_box;

use allocation_counter::measure;
use lqr_pi::linalg::RiccatiSolver;
use lqr_pi::ndarray::{Array1, Array2, array};
use lqr_pi::*;

/// A chain of slightly unstable states, each coupled to the next, with an input on every `spacing`-th.
fn chain(n: usize, spacing: usize) -> (Array2<f64>, Array2<f64>) {
    let a = Array2::from_shape_fn((n, n), |(i, j)| 1.001 * f64::from(i == j) + 0.2 * f64::from(i == j + 1));
    (a, Array2::from_shape_fn((n, n.div_ceil(spacing)), |(i, j)| f64::from(i == j * spacing)))
}

#[test]
fn the_reusable_solver_does_not_allocate_once_built() {
    for (n, spacing) in [(1, 1), (4, 4), (5, 2), (9, 3), (13, 3), (17, 3), (50, 2), (100, 4), (130, 4)] {
        let (mut a, b) = chain(n, spacing);
        let (q, r, cross) = (Array2::eye(n), Array2::eye(b.ncols()), &b * 0.1);
        let mut solver = RiccatiSolver::new(n, b.ncols()).unwrap();
        let counted = measure(|| {
            for step in 0..4 {
                a[(0, 0)] += 0.01;
                black_box(solver.solve(&a, &b, &q, &r, (step == 2).then_some(&cross)).unwrap());
            }
        });
        assert_eq!(counted.count_total, 0, "n = {n}");
    }
}

#[test]
fn a_control_loop_does_not_allocate() {
    let (a, b) = chain(6, 1);
    let mut plant = LinearSystem::new(&a, &b).unwrap().with_noise(&b).unwrap().simulator(0);
    let (mut controller, target) = (Controller::new(&a).unwrap(), Array1::ones(6));
    let counted = measure(|| {
        controller.set_gain(&a).unwrap();
        controller.set_target(&target, &target).unwrap();
        (0..1000).for_each(|_| plant.step(controller.input(&plant.state()).unwrap()).unwrap());
    });
    assert_eq!(counted.count_total, 0);
}

#[test]
fn collecting_takes_flat_memory_and_no_allocation_for_each_row() {
    let (a, b) = chain(3, 1);
    let (system, exploration) = (LinearSystem::new(&a, &b).unwrap(), Exploration::new(&a, 1.0, 0).unwrap());
    let collect =
        |rows| measure(|| drop(Moments::collect(&mut system.simulator(0), &exploration, rows).unwrap()));
    let (short, long) = (collect(10_000), collect(300_000));
    assert!(long.bytes_max <= short.bytes_max && long.count_total < 3000, "{short:?} {long:?}");
}

#[cfg(feature = "csv")]
#[test]
fn streaming_a_file_takes_flat_memory() {
    let peak = |rows: usize| {
        let text: String = (0..rows).map(|k| format!("{k},{},{}\n", k * k % 17, k % 13)).collect();
        measure(|| drop(lqr_pi::LogReader::new([1], [2]).time(0).stream(text.as_bytes()).unwrap())).bytes_max
    };
    assert!(peak(50_000) <= peak(2000) + 1024);
}

fn lagging_rig() -> OutputModel {
    let (a, b) = chain(2, 2);
    let system = LinearSystem::new(&(a * 0.9), &b).unwrap().with_noise(&b).unwrap();
    OutputModel::new(&system, &array![[0.0, 1.0]]).unwrap().with_sensor_noise(&array![[0.1]]).unwrap()
}

#[test]
fn no_law_allocates_in_a_tick() -> Result<()> {
    let (rig, one, value) = (lagging_rig(), Array2::eye(1), array![0.5]);
    let (cost, state) = (Cost::new(&Array2::eye(2), &one)?, array![1.0, 2.0]);
    let servo = ServoModel::new(&rig, &[0])?.with_input_loads(&[0.1])?;
    let plan = [Waypoint::new(rig.system(), &cost, &state, &value)?];
    let limits = Limits::new().rates(&array![0.01]).outputs(rig.output(), &-&value, &value);
    let laws: Vec<(Box<dyn ControlLaw>, _)> = vec![
        (
            Box::new(
                lqg_with_integrators(&rig, &Cost::new(&one, &one)?, &value)?
                    .with_rate_limits(&array![1e-3])?,
            ),
            &value,
        ),
        (Box::new(servo.with_running_filter(&array![[0.1, 0.1]])?), &value),
        (Box::new(ConstrainedLqr::new(rig.system(), &cost, &limits)?), &state),
        (Box::new(servo.with_limits(&cost, &limits)?), &value),
        (Box::new(dlqr_with_delay(&DelayedSystem::new(rig.system(), 9)?, &cost)?), &state),
        (Box::new(tracking_lqr(&plan, cost.q(), &state)?.follower()?), &state),
    ];
    for (kind, (mut law, measured)) in laws.into_iter().enumerate() {
        let counted = measure(|| {
            law.set_point(measured).unwrap();
            black_box(law.input(measured).unwrap());
            black_box(law.input_from_some(&[None; 2][..measured.len()]).unwrap());
            law.applied(&value).unwrap();
            law.reset();
        });
        assert_eq!(counted.count_total, 0, "law {kind}");
    }
    Ok(())
}

#[test]
fn a_preview_and_a_plan_do_not_allocate() -> Result<()> {
    let limits = Limits::new().inputs(&array![-0.1], &array![0.1]);
    let mut law = ConstrainedLqr::new(lagging_rig().system(), &Cost::bryson(&[1.0; 2], &[1.0])?, &limits)?;
    let (mut states, mut inputs) = (Array2::ones((30, 2)), Array2::zeros((30, 1)));
    let counted = measure(|| {
        law.preview_set_points(&states).and_then(|()| law.preview_loads(&states)).unwrap();
        black_box(law.input(&states.row(0)).unwrap());
        law.write_plan(&mut states, &mut inputs).unwrap();
    });
    assert_eq!(counted.count_total, 0);
    Ok(())
}

#[test]
fn the_filter_does_not_allocate() -> Result<()> {
    let (rig, state, value) = (lagging_rig(), array![1.0, 2.0], array![0.5]);
    let mut filter = KalmanFilter::new(&rig, &state, &Array2::eye(2))?;
    let counted = measure(|| {
        filter.set_model(&rig).unwrap();
        filter.correct(&value).unwrap();
        filter.predict(&value).unwrap();
        filter.correct_with(&[Some(1.0)], &value, rig.output()).unwrap();
        filter.predict_with(&state, rig.system().a()).unwrap();
    });
    assert_eq!(counted.count_total, 0);
    Ok(())
}

#[test]
fn identification_takes_no_more_memory_for_more_rows() {
    let peak = |rows: usize| {
        let inputs = Array2::from_shape_fn((rows, 1), |(t, _)| ((t * t) as f64).sin());
        let recording = lagging_rig().simulate(&inputs, 1).unwrap();
        measure(|| drop(black_box(Identifier::new().order(2).identify(&recording).unwrap()))).bytes_max
    };
    let short = peak(2000);
    assert!(peak(60_000) < short + 60_000, "less than a byte a row");
}

#[test]
fn sampling_and_planning_again_do_not_allocate() -> Result<()> {
    for (n, spacing) in [(2, 2), (13, 3), (40, 4)] {
        let (mut a, b) = chain(n, spacing);
        let (zero, idle, mut reference) = (Array1::zeros(n), Array1::zeros(b.ncols()), Array1::ones(n));
        let waypoint = Waypoint::new(
            &LinearSystem::new(&a, &b)?,
            &Cost::new(&Array2::eye(n), &Array2::eye(b.ncols()))?,
            &zero,
            &idle,
        )?;
        let (mut sampler, mut solver) =
            (Sampler::new(n, b.ncols())?, TrackingSolver::new(&vec![waypoint; 20], &Array2::eye(n), &zero)?);
        let counted = measure(|| {
            for (step, dt) in [0.01, 0.1, 3.0].into_iter().enumerate() {
                (a[(0, 0)], reference[0]) = (a[(0, 0)] - 1.0, reference[0] + 1.0);
                solver.set_system(step, sampler.sample(&a, &b, dt).unwrap()).unwrap();
                black_box(solver.solve().unwrap());
                solver.set_reference(step, &reference, &idle).unwrap();
                black_box(solver.solve().unwrap());
            }
        });
        assert_eq!(counted.count_total, 0, "n = {n}");
    }
    Ok(())
}

#[test]
fn an_adaptive_tick_does_not_allocate_when_its_redesigns_run_elsewhere() -> Result<()> {
    let (a, b) = chain(3, 1);
    let (system, cost) = (LinearSystem::new(&a, &b)?.with_noise(&b)?, Cost::new(&b, &b)?);
    let (mut plant, mut law) =
        (system.simulator(1), AdaptiveLqr::new(&cost, &(&a * 0.2), 1.0, 1)?.with_deferred_redesign());
    for _ in 0..5 {
        assert_eq!(
            measure(|| (0..200).for_each(|_| plant.step(law.input(&plant.state()).unwrap()).unwrap()))
                .count_total,
            0
        );
        if let Some(redesign) = law.take_redesign() {
            let proposal = std::thread::spawn(move || redesign.run()).join().unwrap()?;
            assert_eq!(measure(|| law.adopt(&proposal).unwrap()).count_total, 0);
        }
    }
    assert!(relative_gap(&system, &cost, law.gain())? < 0.1);
    Ok(())
}
