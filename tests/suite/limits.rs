//! The regulator under limits.

use lqr_pi::ndarray::{Array1, Array2, Axis, array, concatenate, s, stack};
use lqr_pi::*;

use crate::common::*;
use crate::quadratic_program::Limited;
use crate::sweep::{checked, skipped, sweep};

const NONE: f64 = f64::INFINITY;

fn plan(law: &mut ConstrainedLqr, steps: usize) -> (Matrix, Matrix) {
    let (m, n) = law.gain().dim();
    let (mut states, mut inputs) = (Array2::zeros((steps, n)), Array2::zeros((steps, m)));
    law.write_plan(&mut states, &mut inputs).unwrap();
    (states, inputs)
}

/// Some limits are one-sided, and the last output repeats the first, scaled, or is the first input's own effect.
fn random_problem(random: &mut Random) -> Limited {
    let (n, m) = (2 + random.below(3), 1 + random.below(2));
    let radius = random.uniform(0.5, 1.1);
    let (system, cost) = random.problem(n, m, radius);
    let mut limit = |size: f64| if random.below(4) == 0 { NONE } else { size * random.uniform(0.5, 1.5) };
    let mut bounds =
        |count, size| Array2::from_shape_fn((2, count), |(side, _)| limit(size) * (2.0 * side as f64 - 1.0));
    let (inputs, rates, mut outputs) = (bounds(m, 0.4), bounds(m, 0.4).row(1).to_owned(), bounds(3, 1.0));
    let mut output = random.matrix(3, n);
    for table in [&mut output.view_mut(), &mut outputs.view_mut().reversed_axes()] {
        let twice = &table.row(0) * 2.0;
        table.row_mut(2).assign(&twice);
    }
    Limited { system, cost, inputs, rates, output, outputs }
}

#[test]
fn it_agrees_with_an_interior_point_solver_in_any_units() {
    sweep(60, 30, |random| {
        let problem = random_problem(random);
        let (n, m) = problem.system.b().dim();
        let start = random.matrix(1, n).remove_axis(Axis(0)) * 1.5;
        let mut law = ConstrainedLqr::new(&problem.system, &problem.cost, &problem.limits()).unwrap();
        // An earlier plan must not matter.
        law.input(&-&start).unwrap();
        law.applied(&Array1::zeros(m)).unwrap();
        let first = law.input(&start).unwrap().clone();
        let steps = law.status().constrained_steps() + 3;
        let Some(expected) = problem.best_inputs(&start, steps.min(25), &Array2::zeros((0, 0))) else {
            return if law.status().is_optimal() {
                skipped("the reference fails")
            } else {
                checked("infeasible")
            };
        };
        if steps > 25 {
            return skipped("too long for the reference");
        }
        assert!(
            law.status().is_optimal() || problem.best_inputs(&start, 40, &Array2::zeros((0, 0))).is_none()
        );
        if !law.status().is_optimal() {
            return checked("infeasible");
        }
        assert_close(&plan(&mut law, steps).1, &expected, 1e-5);

        let ((t, t_back), (s, s_back)) = (random.units(n, 6.0), random.units(m, 6.0));
        let (system, cost) = (&problem.system, &problem.cost);
        let moved = Limited {
            system: LinearSystem::new(&t.dot(system.a()).dot(&t_back), &t.dot(system.b()).dot(&s_back))
                .unwrap(),
            cost: Cost::new(&congruent(cost.q(), &t_back), &congruent(cost.r(), &s_back))
                .and_then(|moved| moved.with_cross(&t_back.dot(cost.cross().unwrap()).dot(&s_back)))
                .unwrap(),
            inputs: &problem.inputs * &s.diag(),
            rates: &problem.rates * &s.diag(),
            output: problem.output.dot(&t_back),
            outputs: problem.outputs.clone(),
        };
        let mut law = ConstrainedLqr::new(&moved.system, &moved.cost, &moved.limits()).unwrap();
        assert!((s_back.dot(law.input(&t.dot(&start)).unwrap()) - first).abs().sum() < 1e-7);
        checked(if steps > 3 { "limited" } else { "free" })
    });
}

#[test]
fn a_known_future_is_used_optimally() {
    sweep(20, 10, |random| {
        let problem = random_problem(random);
        let (n, m) = problem.system.b().dim();
        let (mut set_points, mut loads) = (random.matrix(7, n) * 0.5, random.matrix(7, n) * 0.2);
        set_points.row_mut(6).fill(0.0);
        loads.row_mut(6).fill(0.0);
        let mut free = ConstrainedLqr::new(&problem.system, &problem.cost, &Limits::new()).unwrap();
        let mut known = Array2::zeros((0, 2 * n + m));
        for (set_point, load) in set_points.rows().into_iter().zip(loads.rows()) {
            free.set_point(&set_point).and_then(|()| free.set_load(&load)).unwrap();
            known
                .push_row(concatenate![Axis(0), free.target_state(), free.target_input(), load].view())
                .unwrap();
        }
        let mut law = ConstrainedLqr::new(&problem.system, &problem.cost, &problem.limits()).unwrap();
        law.preview_set_points(&set_points).and_then(|()| law.preview_loads(&loads)).unwrap();
        law.input(&Array1::zeros(n)).unwrap();
        let steps = law.status().constrained_steps().max(7) + 2;
        if !law.status().is_optimal() || steps > 25 {
            return skipped("infeasible, or too long");
        }
        let (states, inputs) = plan(&mut law, steps);
        assert_close(&inputs, &problem.best_inputs(&Array1::zeros(n), steps, &known).unwrap(), 1e-5);
        for k in 1..steps {
            assert!((law.input(&states.row(k)).unwrap() - &inputs.row(k)).abs().sum() < 1e-7);
        }
        checked("optimal")
    });
}

fn scalar(pole: f64, limits: &Limits) -> Result<ConstrainedLqr> {
    ConstrainedLqr::new(&LinearSystem::new(&array![[pole]], &eye(1))?, &Cost::new(&eye(1), &eye(1))?, limits)
}

fn unit_input() -> Limits {
    Limits::new().inputs(&array![-1.0], &array![1.0])
}

#[test]
fn an_unstable_plant_is_recovered_exactly_where_that_is_possible() -> Result<()> {
    // The edge is at 1 / (1.1 − 1), and the distance from it grows by 1.1 in each saturated step.
    let mut law = scalar(1.1, &unit_input())?;
    assert_eq!(law.input(&array![10.0 - 1e-4])?, array![-1.0]);
    let free_below = law.gain()[(0, 0)].recip();
    let saturated = (((10.0 - free_below) / 1e-4).ln() / 1.1_f64.ln()).ceil() as usize;
    assert!(law.status().is_optimal() && law.status().constrained_steps() == saturated && saturated > 100);
    assert_eq!(law.input(&array![-10.001])?, array![1.0]);
    assert_eq!(law.status().outcome(), PlanOutcome::Unrecoverable);

    let mut short = scalar(1.1, &unit_input())?.with_memory(50, 50)?;
    assert_eq!(short.input(&array![9.999])?, array![-1.0]);
    assert_eq!(short.status().outcome(), PlanOutcome::OutOfMemory);

    // Rates alone stop it from 1.1 / 0.1² at the most. A spiral has no direction to lean on.
    let mut slow = scalar(1.1, &Limits::new().rates(&array![1.0]))?;
    let turn = LinearSystem::new(&array![[0.88, 0.66], [-0.66, 0.88]], &array![[1.0], [0.0]])?;
    let mut spiral = ConstrainedLqr::new(&turn, &Cost::new(&eye(2), &eye(1))?, &unit_input())?;
    for (distance, outcome) in [(0.9, PlanOutcome::Optimal), (1.1, PlanOutcome::Unrecoverable)] {
        slow.reset();
        slow.input(&array![110.0 * distance])?;
        spiral.input(&array![20.0 / std::f64::consts::PI * distance, 0.0])?;
        assert_eq!([slow.status().outcome(), spiral.status().outcome()], [outcome; 2]);
    }
    Ok(())
}

fn cart(wall: f64) -> Result<ConstrainedLqr> {
    let cart = LinearSystem::new(&array![[1.0, 0.125], [0.0, 1.0]], &array![[0.0078125], [0.125]])?;
    let limits =
        unit_input().outputs(&array![[0.0, 1.0], [1.0, 0.0]], &array![-9.0, -NONE], &array![9.0, wall]);
    ConstrainedLqr::new(&cart, &Cost::new(&eye(2), &eye(1))?, &limits)
}

#[test]
fn a_wall_is_kept_with_no_margin_and_otherwise_passed_by_the_least() -> Result<()> {
    // Full braking from a speed of 2 takes a distance of exactly 2.
    for (wall, is_optimal) in [(2.0, true), (2.0 + 1e-9, true), (1.999, false), (1.5, false), (2.0, true)] {
        let mut law = cart(wall)?;
        law.input(&array![0.0, 2.0])?;
        let (states, inputs) = plan(&mut law, 100);
        assert_eq!(law.status().is_optimal(), is_optimal, "{wall}: {}", law.status());
        assert!(is_optimal || matches!(law.status().outcome(), PlanOutcome::Softened { output: 1, .. }));
        let furthest = states.column(0).fold(0.0, |most, &x| x.max(most));
        assert!((furthest - 2.0).abs() < 1e-4 && (inputs[(0, 0)] + 1.0).abs() < 1e-6, "{wall}: {furthest}");
        for state in states.rows().into_iter().skip(1) {
            law.input(&state)?;
        }
        assert!(law.status().is_optimal());
    }
    Ok(())
}

#[test]
fn a_capped_tick_keeps_the_limits_and_later_ticks_finish_its_work() -> Result<()> {
    let (mut exact, mut capped) = (cart(1.0)?, cart(1.0)?.with_max_iterations(3)?);
    let mut state = array![-20.0, 0.0];
    for tick in 0..80 {
        let input = capped.input(&state)?[0];
        assert!(input.abs() <= 1.0 && capped.status().iterations() <= 3);
        assert!(tick > 0 || capped.status().outcome() == PlanOutcome::Capped);
        assert!(!capped.status().is_optimal() || (exact.input(&state)?[0] - input).abs() < 1e-8);
        state = plan(&mut capped, 2).0.row(1).to_owned();
    }
    assert!(capped.status().is_optimal());
    Ok(())
}

#[test]
fn a_set_point_past_a_limit_is_replaced_by_the_nearest() -> Result<()> {
    let mut law = cart(1.0)?;
    for (wanted, reached) in [(0.5, 0.5), (3.0, 1.0)] {
        law.set_point(&array![wanted, 0.0])?;
        law.input(&array![0.0, 0.0])?;
        assert_eq!(law.status().is_set_point_replaced(), wanted != reached);
        assert!(law.status().is_optimal() && (plan(&mut law, 400).0[(399, 0)] - reached).abs() < 1e-9);
    }
    law.set_load(&array![0.015625, 0.25])?;
    law.input(&array![0.0, 0.0])?;
    assert_eq!(law.status().outcome(), PlanOutcome::Unrecoverable);

    // Two heaters share one output, and the second takes over what the first cannot give.
    let room = LinearSystem::new(&array![[0.5]], &array![[0.5, 0.5]])?;
    let limits = Limits::new().inputs(&array![0.0, 0.0], &array![11.0, 20.0]);
    let mut law = ConstrainedLqr::about(
        &room,
        &Cost::new(&eye(1), &eye(2))?,
        &limits,
        &array![20.0],
        &array![10.0, 10.0],
    )?
    .with_held_outputs(&array![[2.0]])?;
    for (wanted, inputs, is_replaced) in [(52.0, array![11.0, 15.0], false), (90.0, array![11.0, 20.0], true)]
    {
        law.set_point(&array![wanted])?;
        assert!(
            (inputs - law.target_input()).abs().sum() < 1e-4
                && law.status().is_set_point_replaced() == is_replaced
        );
    }
    law.start_at(&array![23.0], &array![2.0, 17.0])?;
    assert_eq!(law.input(&array![23.0])?, array![2.0, 17.0]);
    assert_eq!(law.input_from_some(&[None])?, array![2.0, 17.0]);
    Ok(())
}

#[test]
fn from_an_identified_model_it_has_no_offset_and_keeps_its_limits() -> Result<()> {
    let heater = LinearSystem::new(&array![[0.95, 0.0], [0.3, 0.7]], &array![[0.03], [0.0]])?;
    let rig = OutputModel::new(&heater, &array![[0.0, 1.0]])?
        .with_sensor_noise(&array![[0.01]])?
        .with_operating_point(&array![45.0], &array![50.0])?;
    let log = rig.simulate(&(Random::new(1).matrix(600, 1) * 40.0 + 50.0), 1)?;
    let model = identify_outputs(&log)?.model().clone();
    let cost = model.state_cost(&Cost::new(&eye(1), &array![[1e-3]])?)?;
    let limits = Limits::new()
        .inputs(&array![0.0], &array![100.0])
        .rates(&array![10.0])
        .model_outputs(&array![-NONE], &array![62.0]);
    let mut law = ServoModel::new(&model, &[0])?.with_input_loads(&[0.3])?.with_limits(&cost, &limits)?;
    let experiment = Simulation::new(600).set_point_at(0, &array![60.0]).load_at(150, &array![-10.0]);
    let run = experiment.set_point_at(400, &array![70.0]).run_model(&rig.without_noise(), &mut law, 0)?;
    assert!((run.outputs()[(399, 0)] - 60.0).abs() < 1e-6 && (run.outputs()[(599, 0)] - 62.0).abs() < 1e-6);
    assert!(law.regulator().status().is_set_point_replaced());
    let inputs = run.inputs().column(0);
    assert!(inputs.iter().any(|&u| u > 100.0 - 1e-9) && inputs.iter().all(|u| (0.0..=100.0).contains(u)));
    assert!(
        (&inputs.slice(s![1..]) - &inputs.slice(s![..-1])).iter().all(|change| change.abs() <= 10.0 + 1e-12)
    );
    Ok(())
}

#[test]
fn any_state_gets_an_input_within_the_limits() {
    sweep(30, 30, |random| {
        let problem = random_problem(random);
        let law = ConstrainedLqr::new(&problem.system, &problem.cost, &problem.limits());
        let mut law = law.and_then(|law| law.with_memory(40, 60)).unwrap();
        let mut last = Array1::zeros(problem.rates.len());
        for decades in [1, 2, 0, 5, 30, 160, 300, -300, 0] {
            let state = random.matrix(1, problem.output.ncols()).remove_axis(Axis(0)) * 10_f64.powi(decades);
            let input = law.input(&state).unwrap().clone();
            let margins = stack![Axis(0), &input - &problem.inputs.row(0), &problem.inputs.row(1) - &input];
            assert!(margins.iter().all(|&margin| margin >= 0.0) && input.iter().all(|u| u.is_finite()));
            assert!(
                (0..input.len())
                    .all(|i| (last[i] - problem.rates[i]..=last[i] + problem.rates[i]).contains(&input[i]))
            );
            last = input;
        }
        checked("kept")
    });
}

#[test]
fn bad_limits_are_refused_by_name() -> Result<()> {
    let (one, two) = (array![1.0], array![2.0]);
    for (pole, limits, words) in [
        (0.5, Limits::new().inputs(&two, &one), "input 0 cross"),
        (0.5, Limits::new().outputs(&eye(1), &array![f64::NAN], &one), "output 0 is NaN"),
        (0.5, Limits::new().rates(&array![0.0]), "rates"),
        (0.5, Limits::new().outputs(&eye(2), &one, &two), "output must be"),
        (0.5, Limits::new().model_outputs(&one, &two), "ServoModel"),
        (0.5, unit_input().outputs(&eye(1), &array![3.0], &array![4.0]), "no steady state keeps output 0"),
        (1.0, Limits::new().inputs(&one, &two), "no steady state keeps the inputs [0]"),
        (
            0.5,
            Limits::new().outputs(&Array2::ones((200, 1)), &-Array1::ones(200), &Array1::ones(200)),
            "too large",
        ),
    ] {
        let message = scalar(pole, &limits).unwrap_err().to_string();
        assert!(message.contains(words), "{message}");
    }
    assert_refused!(cart(1.0)?.with_memory(60_001, 1), Error::TooLarge { .. });
    assert_refused!(cart(1.0)?.input(&array![f64::NAN, 0.0]), Error::NotFinite { .. });
    Ok(())
}
