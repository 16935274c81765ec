//! What is exported, apart from its language and its precision: sizes, and tables of numbers.

use ndarray::{Array2, ArrayRef, Dimension};

use super::{Exportable, Precision};
use crate::error::Result;
use crate::model::LinearSystem;
use crate::runtime::kernels::kalman;
use crate::runtime::kernels::planner::active_set::Limit;
use crate::runtime::kernels::planner::regulator;
use crate::runtime::{ConstrainedLqr, ControlLaw, KalmanFilter};

/// It keeps [`Exportable`] to this crate, since nothing outside can name it.
#[allow(unnameable_types, missing_debug_implementations, unreachable_pub)]
pub struct Described(pub(super) Form);

#[derive(Clone)]
pub(super) struct Form {
    pub(super) title: &'static str,
    pub(super) kind: Kind,
    pub(super) period: Option<f64>,
    pub(super) readings: usize,
    /// The inputs of a law, or the estimates of a filter.
    pub(super) results: usize,
    /// What a tick is given at the operating point: the readings, and then the set points or a running filter's inputs.
    pub(super) at_rest: Vec<f64>,
    pub(super) tables: Vec<Table>,
}

#[derive(Clone)]
pub(super) enum Kind {
    Linear(Linear),
    Planner(Box<Planner>),
    Filter { sizes: kalman::Sizes, inputs: usize },
}

#[derive(Clone)]
pub(super) struct Linear {
    pub(super) states: usize,
    /// The last so many states are running sums.
    pub(super) sums: usize,
    /// The entries of the inputs that are on their way through a dead time.
    pub(super) pending: usize,
    /// The reading that each set point is for, or none if they are for other quantities.
    pub(super) held: Vec<usize>,
    /// The last so many readings are measured disturbances.
    pub(super) disturbances: usize,
    pub(super) is_filter: bool,
    pub(super) for_feedthrough: bool,
}

#[derive(Clone)]
pub(super) struct Planner {
    pub(super) sizes: regulator::Sizes,
    pub(super) max_iterations: usize,
    /// The name and the length of each part of its one table.
    pub(super) sections: Vec<(&'static str, usize)>,
    pub(super) system: LinearSystem,
    pub(super) gain: Array2<f64>,
}

/// A matrix in row-major order. Its name is that of the kernel's field.
#[derive(Clone)]
pub(super) struct Table {
    pub(super) name: &'static str,
    pub(super) meaning: &'static str,
    pub(super) columns: usize,
    pub(super) values: Vec<f64>,
}

pub(super) fn table<D: Dimension>(
    name: &'static str,
    meaning: &'static str,
    values: &ArrayRef<f64, D>,
) -> Table {
    Table {
        name,
        meaning,
        columns: values.shape().last().copied().unwrap_or(1),
        values: values.iter().copied().collect(),
    }
}

impl Form {
    pub(super) fn is_linear(&self) -> bool {
        matches!(self.kind, Kind::Linear(_))
    }

    pub(super) fn set_points(&self) -> usize {
        self.at_rest.len() - self.readings
    }

    pub(super) fn values(&self, name: &str) -> &[f64] {
        &self.tables.iter().find(|table| table.name == name).expect("each kind has its tables").values
    }

    /// With each table changed entry by entry.
    pub(super) fn mapped(&self, change: &dyn Fn(&str, f64) -> f64) -> Self {
        let mut form = self.clone();
        for Table { name, values, .. } in &mut form.tables {
            values.iter_mut().for_each(|value| *value = change(name, *value));
        }
        form
    }

    /// The length of a linear law's vector z.
    pub(super) fn width(&self, linear: &Linear) -> usize {
        linear.states + linear.pending + self.at_rest.len()
    }

    /// The reals that last from tick to tick, and those that a tick works in.
    pub(super) fn reals(&self) -> [usize; 2] {
        match &self.kind {
            Kind::Linear(linear @ Linear { states, sums, pending, .. }) => [
                2 * (states + self.results) + pending,
                self.width(linear) + states + 3 * self.results + sums * (sums + 2),
            ],
            Kind::Planner(planner) => {
                [planner.sizes.reals_len(), planner.sizes.inputs + planner.sizes.held + planner.sizes.loads]
            }
            Kind::Filter { sizes, inputs } => {
                [sizes.table_len() + inputs, 2 * (sizes.table_len() + sizes.states + sizes.sensors) + inputs]
            }
        }
    }

    pub(super) fn memory_bytes(&self, precision: Precision) -> usize {
        let of_limits = match &self.kind {
            Kind::Planner(planner) => {
                planner.sizes.limits_len() * size_of::<Limit>() + planner.sizes.sides_len()
            }
            _ => 0,
        };
        self.reals().iter().sum::<usize>() * precision.bytes() + of_limits
    }

    pub(super) fn multiplications(&self) -> usize {
        match &self.kind {
            Kind::Linear(linear) => {
                (linear.states + self.results) * self.width(linear) + linear.states * self.results
            }
            Kind::Planner(planner) => {
                (planner.sizes.plan().quantities + planner.sizes.inputs) * planner.sizes.plan().states
            }
            Kind::Filter { sizes, .. } => {
                let rows = sizes.states + sizes.noises + sizes.sensors;
                3 * sizes.width() * (sizes.states * sizes.states + rows * sizes.sensors)
            }
        }
    }
}

impl Exportable for ConstrainedLqr {
    fn describe(&self) -> Result<Described> {
        let (design, (state, input), (set_point, load)) = (&self.design, self.operating_point(), self.aim());
        let planner = Planner {
            sizes: design.sizes,
            max_iterations: self.max_iterations,
            sections: design.sections.clone(),
            system: design.problem.system.clone(),
            gain: self.gain(),
        };
        Ok(Described(Form {
            title: "A regulator that plans within limits",
            kind: Kind::Planner(Box::new(planner)),
            period: self.period(),
            readings: state.len(),
            results: input.len(),
            at_rest: state.iter().chain(set_point).copied().collect(),
            tables: vec![
                table("reading_point", "The state at the operating point.", &state),
                table("input_point", "The inputs at the operating point.", &input),
                table("set_point_at_rest", "The set point of the design.", &ndarray::aview1(set_point)),
                table("first_load", "The measured loads until they are set.", &ndarray::aview1(load)),
                table("design", "The planner's tables.", &ndarray::aview1(&design.numbers)),
            ],
        }))
    }
}

impl Exportable for KalmanFilter {
    fn describe(&self) -> Result<Described> {
        let model = &self.model;
        let first = self.table.to_shape((self.sizes.width(), self.sizes.width())).expect("a table is square");
        Ok(Described(Form {
            title: "A running Kalman filter",
            kind: Kind::Filter { sizes: self.sizes, inputs: model.input_point.len() },
            period: None,
            readings: self.sizes.sensors,
            results: self.sizes.states,
            at_rest: model.output_point.iter().chain(&model.input_point).copied().collect(),
            tables: vec![
                table("reading_point", "The readings at the operating point.", &model.output_point),
                table("input_point", "The inputs at the operating point.", &model.input_point),
                table("a", "A of x' = Ax + Bu + Cw.", &model.a),
                table("b", "B.", &model.b),
                table("noise", "C.", &model.noise),
                table("output", "H of y = Hx + Du + Ew + v.", &model.output),
                table("feedthrough", "D.", &model.feedthrough),
                table("shared", "E.", &model.shared),
                table("sensor_factor", "The map from independent sources to v.", &model.sensor.factor),
                table("sensor_variances", "The variances of those sources.", &model.sensor.variances),
                table("first_table", "The estimate and a factor of its covariance, after a reset.", &first),
            ],
        }))
    }
}
