//! Whether a precision will do: the range of the numbers, the stability of the rounded loop, and a trial run.

use ndarray::{Array1, Array2, ArrayView2, Axis, aview1, concatenate, s};

use super::form::{Form, Kind, Linear, Planner};
use super::machines::{Machine, machine};
use super::{Exporter, Precision};
use crate::analysis::closed_loop::unrounded;
use crate::error::{Error, Result};
use crate::linalg::arrays::{Mapped, block_diagonal};
use crate::linalg::dense::largest;
use crate::linalg::lyapunov::check_loop;
use crate::linalg::precision::Loop;
use crate::linalg::spectral_radius;
use crate::model::OutputModel;
use crate::runtime::OutputFeedback;

/// A trial lasts so many time constants of the slowest mode, and at least so many ticks.
const TIME_CONSTANTS: f64 = 10.0;
const FEWEST_TICKS: f64 = 200.0;
/// It is cut short at about so many multiplications, where each tick counts for so many more.
const MOST_WORK: f64 = 2e8;
const TICK_WORK: f64 = 400.0;
/// An unstable law is followed on its own until its results have grown to this.
const FAR_OUT: f64 = 1e20;
/// The ticks of the test vectors.
const VECTORS: usize = 5;
/// A chip may round in another order, so its results may be off by this many times as much as those here.
const ROOM: f64 = 16.0;
/// A result that moves less than this fraction of the liveliest one is measured against that much.
const STILL: f64 = 1e-2;

pub(super) struct Findings {
    pub(super) error: f64,
    pub(super) is_loop_checked: bool,
    /// Each has what a tick is given, and then its results, from a reset on.
    pub(super) vectors: Vec<Vec<f64>>,
    pub(super) vector_tolerance: f64,
}

fn too_low(cause: impl Into<String>) -> Error {
    Error::PrecisionTooLow { cause: cause.into() }
}

/// The differences between two runs, and how far the exact one has moved.
struct Tally {
    errors: Vec<f64>,
    moves: Vec<f64>,
}

impl Tally {
    fn new(length: usize) -> Self {
        Self { errors: vec![0.0; length], moves: vec![0.0; length] }
    }

    fn add(&mut self, found: &[f64], exact: &[f64], at_rest: &[f64]) {
        for (i, (error, moved)) in self.errors.iter_mut().zip(&mut self.moves).enumerate() {
            *error = largest(&[*error, found[i] - exact[i]]);
            *moved = largest(&[*moved, exact[i] - at_rest.get(i).unwrap_or(&0.0)]);
        }
    }

    fn relative(&self) -> f64 {
        let floor = (STILL * largest(&self.moves)).max(f64::MIN_POSITIVE);
        self.errors
            .iter()
            .zip(&self.moves)
            .fold(0.0, |most, (error, moved)| most.max(error / moved.max(floor)))
    }
}

impl Exporter {
    pub(super) fn check(&self, form: &Form) -> Result<Findings> {
        let is_lost = |&value: &f64| value.is_finite() && !self.precision.round(value).is_finite();
        if let Some(table) = form.tables.iter().find(|table| table.values.iter().any(is_lost)) {
            return Err(too_low(format!(
                "the table {} has a number past its range; change the units",
                table.name
            )));
        }
        let rounded = form.mapped(&|_, value| self.precision.round(value));
        let (in_single, is_loop_checked) = match (&form.kind, &self.model) {
            (Kind::Linear(linear), Some(model)) if !linear.is_filter => {
                (self.try_in_loop(form, &rounded, linear, model)?, true)
            }
            (_, Some(_)) => {
                return Err(Error::invalid(
                    "model",
                    "a ConstrainedLqr or a filter is checked on its own model",
                ));
            }
            (Kind::Planner(planner), None) => (self.try_planner(form, planner)?, true),
            (Kind::Linear(linear), None) => {
                (self.try_alone(form, own_radius(form, &rounded, linear)?), false)
            }
            (Kind::Filter { .. }, None) => (self.try_alone(form, 0.0), false),
        };
        // Nothing finer is at hand for double precision, so its error is that of single, scaled down.
        let error = match (in_single, self.precision) {
            (Some(error), precision) => error * (precision.epsilon() / Precision::Single.epsilon()),
            (None, Precision::Single) => {
                return Err(too_low("a trial run leaves its range; change the units, or use double"));
            }
            (None, Precision::Double) => f64::EPSILON,
        };
        if error > self.tolerance {
            return Err(too_low(format!(
                "for a step of {:e}, the error is {error:.1e} of the response. Use double precision, take a large offset off the readings, or state a larger typical step",
                self.step
            )));
        }
        let (vectors, vector_tolerance) =
            self.vectors(form).ok_or_else(|| too_low("the first ticks leave its range"))?;
        Ok(Findings { error, is_loop_checked, vectors, vector_tolerance })
    }

    /// What a tick is given, when each signal swings by a typical step about the operating point.
    fn waves(&self, form: &Form, turns: f64) -> Vec<f64> {
        let wave = |(j, rest): (usize, &f64)| {
            rest + self.step * (turns * (1.0 + 0.37 * j as f64) + j as f64 + 0.5).sin()
        };
        form.at_rest.iter().enumerate().map(wave).collect()
    }

    fn vectors(&self, form: &Form) -> Option<(Vec<Vec<f64>>, f64)> {
        let (mut own, mut exact) = (machine(form, self.precision), machine(form, Precision::Double));
        let (mut vectors, mut tally, mut size) = (Vec::new(), Tally::new(form.results), 0.0_f64);
        for tick in 0..VECTORS {
            let mut row: Vec<f64> =
                self.waves(form, tick as f64).into_iter().map(|x| self.precision.round(x)).collect();
            let results = exact(&row)?;
            tally.add(&own(&row)?, &results, &[]);
            size = size.max(largest(&results));
            row.extend(results);
            vectors.push(row);
        }
        let least = size * self.precision.epsilon().powf(0.75);
        Some((vectors, (ROOM * largest(&tally.errors)).max(least)))
    }

    /// With no plant. `radius` is that of the law's slowest stable pole.
    fn try_alone(&self, form: &Form, radius: f64) -> Option<f64> {
        let ([mut single, mut exact], ticks) = (both(&without_limits(form)), ticks(form, radius));
        let at_rest = if form.is_linear() { form.values("input_point") } else { &[] };
        let mut tally = Tally::new(form.results);
        for tick in 0..ticks {
            let given = self.waves(form, TIME_CONSTANTS * tick as f64 / ticks as f64);
            let results = exact(&given)?;
            if tick > 0 && largest(&results) > FAR_OUT {
                break;
            }
            tally.add(&single(&given)?, &results, at_rest);
        }
        Some(tally.relative())
    }

    /// The error of the plant's outputs after a step of the set point, with each precision in a loop of its own.
    fn try_in_loop(
        &self,
        form: &Form,
        rounded: &Form,
        linear: &Linear,
        model: &OutputModel,
    ) -> Result<Option<f64>> {
        let law = feedback(form, linear)?;
        let radius = law.poles(model)?[0].norm();
        check_loop(&unrounded(model, &law).0)?;
        check_loop(&unrounded(model, &feedback(rounded, linear)?).0).map_err(|_| unstable_once_rounded())?;

        if model.has_feedthrough() {
            // A tick cannot be given a reading that depends on its own result.
            return Ok(self.try_alone(form, radius));
        }
        let free = without_limits(form);
        let mut loops = both(&free).map(|machine| TrialLoop::new(machine, form, linear, model, self.step));
        let mut tally = Tally::new(model.output_dim());
        for _ in 0..ticks(form, radius) {
            let [Some(found), Some(exact)] = loops.each_mut().map(TrialLoop::tick) else { return Ok(None) };
            tally.add(&found, &exact, &[]);
        }
        Ok(Some(tally.relative()))
    }

    /// The error of the inputs, along the exact loop after a step of the set point.
    fn try_planner(&self, form: &Form, Planner { system, gain, .. }: &Planner) -> Result<Option<f64>> {
        let (a, b) = (system.a(), system.b());
        if check_loop(&Loop::of_gain(a, b, gain)).is_ok() {
            check_loop(&Loop::of_gain(a, b, &gain.mapped(|x| self.precision.round(x))))
                .map_err(|_| unstable_once_rounded())?;
        }
        let ([mut single, mut exact], input_point) = (both(form), form.values("input_point"));
        let (mut state, mut tally) = (Array1::zeros(form.readings), Tally::new(form.results));
        for _ in 0..FEWEST_TICKS as usize {
            let given: Vec<f64> = form
                .at_rest
                .iter()
                .enumerate()
                .map(|(j, rest)| rest + state.get(j).unwrap_or(&self.step))
                .collect();
            let (Some(found), Some(input)) = (single(&given), exact(&given)) else { return Ok(None) };
            tally.add(&found, &input, input_point);
            state = a.dot(&state) + b.dot(&(&aview1(&input) - &aview1(input_point)));
        }
        Ok(Some(tally.relative()))
    }
}

fn unstable_once_rounded() -> Error {
    too_low(
        "the loop is unstable once the coefficients are rounded. Use double precision, or a better basis than a companion form",
    )
}

fn both(form: &Form) -> [Machine; 2] {
    [Precision::Single, Precision::Double].map(|precision| machine(form, precision))
}

/// A limit that acts would hide the error of a linear law.
fn without_limits(form: &Form) -> Form {
    form.mapped(&|name, value| match name {
        "lower" => f64::NEG_INFINITY,
        "upper" | "rates" => f64::INFINITY,
        _ => value,
    })
}

fn ticks(form: &Form, radius: f64) -> usize {
    let affordable = MOST_WORK / (form.multiplications() as f64 + TICK_WORK);
    (TIME_CONSTANTS / (1.0 - radius)).min(affordable).max(FEWEST_TICKS) as usize
}

fn matrix<'a>(form: &'a Form, name: &str, shape: (usize, usize)) -> ArrayView2<'a, f64> {
    ArrayView2::from_shape(shape, form.values(name)).expect("the tables fit the sizes")
}

/// The spectral radius of a law that is stable on its own, or else zero. It is an error if rounding ends that stability.
fn own_radius(form: &Form, rounded: &Form, linear: &Linear) -> Result<f64> {
    // A running sum has its pole at one.
    let states = linear.states - linear.sums;
    let radius = |form: &Form| {
        let increments = matrix(form, "increments", (linear.states, form.width(linear)));
        spectral_radius(&(Array2::eye(states) + increments.slice(s![..states, ..states])))
    };
    let exact = if states == 0 { 1.0 } else { radius(form)? };
    if exact >= 1.0 - f64::EPSILON.sqrt() {
        return Ok(0.0);
    }
    if radius(rounded)? >= 1.0 { Err(unstable_once_rounded()) } else { Ok(exact) }
}

/// From the plant's outputs to the inputs as they reach the plant. It has a spare state, so that there always is one.
fn feedback(form: &Form, linear: &Linear) -> Result<OutputFeedback> {
    let outputs = form.readings - linear.disturbances;
    let (inputs, size) = (form.results, linear.states + linear.pending);
    let used = s![.., ..size + outputs];
    let commands = matrix(form, "commands", (inputs, form.width(linear))).slice_move(used);
    let mut next = Array2::zeros((size, size + outputs));
    next.slice_mut(s![..linear.states, ..])
        .assign(&matrix(form, "increments", (linear.states, form.width(linear))).slice(used));
    (0..linear.states).for_each(|i| next[(i, i)] += 1.0);
    let mut applied = commands.to_owned();
    if linear.pending > 0 {
        (linear.states..size - inputs).for_each(|i| next[(i, i + inputs)] = 1.0);
        next.slice_mut(s![size - inputs.., ..]).assign(&commands);
        applied.fill(0.0);
        (0..inputs).for_each(|i| applied[(i, linear.states + i)] = 1.0);
    }
    OutputFeedback::new(
        &block_diagonal(&next.slice(s![.., ..size]), &Array2::zeros((1, 1))),
        &concatenate![Axis(0), next.slice(s![.., size..]), Array2::zeros((1, outputs))],
        &concatenate![Axis(1), applied.slice(s![.., ..size]), Array2::zeros((inputs, 1))],
        &applied.slice(s![.., size..]),
    )
}

/// A machine in a loop with a model, in deviations from the operating point.
struct TrialLoop<'a> {
    machine: Machine,
    form: &'a Form,
    model: &'a OutputModel,
    given: Vec<f64>,
    state: Array1<f64>,
    /// The inputs on their way to the plant, newest last.
    inputs: std::collections::VecDeque<Array1<f64>>,
}

impl<'a> TrialLoop<'a> {
    fn new(machine: Machine, form: &'a Form, linear: &Linear, model: &'a OutputModel, step: f64) -> Self {
        let mut given = form.at_rest.clone();
        given[form.readings..].iter_mut().for_each(|set_point| *set_point += step);
        // After a reset, the law takes each pending input for zero.
        let inputs = vec![-&aview1(form.values("input_point")); linear.pending / form.results].into();
        Self { machine, form, model, given, state: Array1::zeros(model.state_dim()), inputs }
    }

    /// Gives the outputs.
    fn tick(&mut self) -> Option<Vec<f64>> {
        let outputs = self.model.output().dot(&self.state);
        outputs.iter().enumerate().for_each(|(j, output)| self.given[j] = self.form.at_rest[j] + output);
        self.inputs
            .push_back(Array1::from((self.machine)(&self.given)?) - aview1(self.form.values("input_point")));
        let input = self.inputs.pop_front()?;
        self.state = self.model.system().a().dot(&self.state) + self.model.system().b().dot(&input);
        Some(outputs.to_vec())
    }
}
