//! A form's tables with memory, for the `Real` of the module around this one.

use super::estimator::Estimator;
use super::linear::Law;
use super::planner::active_set::Limit;
use super::planner::regulator::{Regulator, Sizes, Standing};
use super::{Real, kalman};
use crate::export::form::{Form, Kind, Planner};
use crate::export::machines::Machine;

fn rounded(values: &[f64]) -> Vec<Real> {
    values.iter().map(|&value| value as Real).collect()
}

fn widened(values: &[Real]) -> Vec<f64> {
    values.iter().map(|&value| f64::from(value)).collect()
}

struct Tables(Vec<(&'static str, Vec<Real>)>);

impl Tables {
    fn get(&self, name: &str) -> &[Real] {
        &self.0.iter().find(|(own, _)| *own == name).expect("each kind has its tables").1
    }

    fn law<'a>(&'a self, held: &'a [usize]) -> Law<'a> {
        Law {
            held,
            reading_point: self.get("reading_point"),
            set_point_at_rest: self.get("set_point_at_rest"),
            input_point: self.get("input_point"),
            lower: self.get("lower"),
            upper: self.get("upper"),
            rates: self.get("rates"),
            commands: self.get("commands"),
            increments: self.get("increments"),
            windup: self.get("windup"),
            effects: self.get("effects"),
            steady: self.get("steady"),
            start_state: self.get("start_state"),
            start_trim: self.get("start_trim"),
        }
    }

    fn estimator(&self, sizes: kalman::Sizes) -> Estimator<'_> {
        Estimator {
            sizes,
            reading_point: self.get("reading_point"),
            input_point: self.get("input_point"),
            a: self.get("a"),
            b: self.get("b"),
            noise: self.get("noise"),
            output: self.get("output"),
            feedthrough: self.get("feedthrough"),
            shared: self.get("shared"),
            sensor_factor: self.get("sensor_factor"),
            sensor_variances: self.get("sensor_variances"),
            first_table: self.get("first_table"),
        }
    }
}

pub(in crate::export::machines) fn machine(form: &Form) -> Machine {
    let tables = Tables(form.tables.iter().map(|table| (table.name, rounded(&table.values))).collect());
    let [mut memory, mut work] = form.reals().map(|length| vec![0.0; length]);
    let (readings, results) = (form.readings, form.results);
    match &form.kind {
        Kind::Linear(linear) => {
            let held = linear.held.clone();
            tables.law(&held).reset(&mut memory);
            Box::new(move |given| {
                let given = rounded(given);
                let is_taken =
                    tables.law(&held).step(&mut memory, &given[..readings], &given[readings..], &mut work);
                is_taken.then(|| widened(&memory[..results]))
            })
        }
        Kind::Filter { sizes, .. } => {
            let sizes = kalman::Sizes { states: sizes.states, noises: sizes.noises, sensors: sizes.sensors };
            tables.estimator(sizes).reset(&mut memory);
            Box::new(move |given| {
                let (given, filter) = (rounded(given), tables.estimator(sizes));
                let is_taken = filter.correct(&mut memory, &|j| Some(given[j]), &mut work)
                    && filter.predict(&mut memory, &given[readings..], &mut work);
                is_taken.then(|| (0..results).map(|i| f64::from(sizes.mean(&memory, i))).collect())
            })
        }
        Kind::Planner(planner) => planning_machine(planner, tables, memory),
    }
}

fn planning_machine(planner: &Planner, tables: Tables, mut reals: Vec<Real>) -> Machine {
    let crate::runtime::kernels::planner::regulator::Sizes {
        states,
        inputs,
        rates,
        outputs,
        held,
        loads,
        escapes,
        horizon,
        capacity,
    } = planner.sizes;
    let sizes = Sizes { states, inputs, rates, outputs, held, loads, escapes, horizon, capacity };
    let (mut limits, mut sides) = (vec![Limit::NONE; sizes.limits_len()], vec![0; sizes.sides_len()]);
    let (mut standing, mut is_started) = (Standing::NONE, false);
    let (mut input, max_iterations) = (tables.get("input_point").to_vec(), planner.max_iterations);
    Box::new(move |given| {
        let given = rounded(given);
        let mut regulator =
            Regulator::new(sizes, tables.get("design"), &mut reals, &mut limits, &mut sides, &mut standing);
        is_started = is_started || regulator.rest_at(tables.get("reading_point"), tables.get("input_point"));
        (is_started && regulator.aim_at(&given[states..], tables.get("first_load"))).then_some(())?;
        regulator.tick(&given[..states], &mut input, &[], max_iterations).map(|_| widened(&input))
    })
}
