//! The text of an export: its opening comment, its tables, and a template around them.

use super::checks::Findings;
use super::form::{Form, Kind, Table};
use super::text::{Language, filled};
use super::{Export, Exporter, Precision};

/// A longer row of a table is broken.
const NUMBERS_IN_A_LINE: usize = 8;

type Module = (&'static str, &'static str);

const VECTORS: Module = ("vectors", include_str!("../runtime/kernels/vectors.rs"));
const ACTUATOR: Module = ("actuator", include_str!("../runtime/kernels/actuator.rs"));
const KALMAN: Module = ("kalman", include_str!("../runtime/kernels/kalman.rs"));
const LINEAR: Module = ("linear", include_str!("kernels/linear.rs"));
const ESTIMATOR: Module = ("estimator", include_str!("kernels/estimator.rs"));
const PLANNER: [Module; 5] = [
    ("active_set", include_str!("../runtime/kernels/planner/active_set.rs")),
    ("prediction", include_str!("../runtime/kernels/planner/prediction.rs")),
    ("regulator", include_str!("../runtime/kernels/planner/regulator.rs")),
    ("search", include_str!("../runtime/kernels/planner/search.rs")),
    ("solver", include_str!("../runtime/kernels/planner/solver.rs")),
];

fn inline_modules(modules: &[(&str, &str)]) -> String {
    let indented = |line: &str| if line.is_empty() { "\n".into() } else { format!("    {line}\n") };
    let module = |(name, source): &(&str, &str)| {
        format!("pub(crate) mod {name} {{\n{}}}\n", source.lines().map(indented).collect::<String>())
    };
    modules.iter().map(module).collect::<Vec<_>>().join("\n")
}

struct Writer<'a> {
    options: &'a Exporter,
    form: &'a Form,
    name: &'a str,
    language: Language,
}

pub(super) fn write(
    options: &Exporter,
    form: &Form,
    findings: &Findings,
    export: &Export,
    name: &str,
    language: Language,
) -> String {
    let writer = Writer { options, form, name, language };
    let (is_single, [memory, work]) = (options.precision == Precision::Single, form.reals());
    let real = match language {
        Language::C => {
            if is_single {
                "float"
            } else {
                "double"
            }
        }
        Language::Rust => {
            if is_single {
                "f32"
            } else {
                "f64"
            }
        }
    };
    let fields =
        form.tables.iter().map(|table| format!("    {}: &{},", table.name, table.name.to_uppercase()));
    let mut flags = vec![("set_points", form.set_points() > 0)];
    let mut keys = vec![
        ("comment", writer.comment(findings, export)),
        ("name", name.into()),
        ("NAME", name.to_uppercase()),
        ("real", real.into()),
        ("tables", writer.tables(findings)),
        ("fields", fields.collect::<Vec<_>>().join("\n")),
        ("tolerance", language.number(findings.vector_tolerance, options.precision)),
    ];
    let mut sizes = vec![
        ("readings", form.readings),
        ("results", form.results),
        ("set_points", form.set_points()),
        ("memory", memory),
        ("work", work),
    ];
    let (template, kernels) = match &form.kind {
        Kind::Linear(linear) => {
            let counts = [
                ("states", linear.states),
                ("sums", linear.sums),
                ("pending", linear.pending),
                ("held", linear.held.len()),
            ];
            flags.extend(counts.map(|(flag, count)| (flag, count > 0)));
            flags.extend([("filter", linear.is_filter), ("feedthrough", linear.for_feedthrough)]);
            sizes.extend(
                counts
                    .into_iter()
                    .chain([("width", form.width(linear)), ("vectors", findings.vectors.len())]),
            );
            let result = if linear.is_filter { "estimate" } else { "input" };
            let held = linear.held.iter().map(usize::to_string).collect::<Vec<_>>().join(", ");
            keys.extend([
                ("input", result.into()),
                ("INPUTS", result.to_uppercase() + "S"),
                ("held_list", held),
            ]);
            let template = if language == Language::C {
                include_str!("templates/linear.h.in")
            } else {
                include_str!("templates/linear.rs.in")
            };
            (template, inline_modules(&[LINEAR, ACTUATOR, VECTORS]))
        }
        Kind::Planner(planner) => {
            keys.push(("sizes", format!("{:?}", planner.sizes)));
            // The chip's `usize` may have 32 bits.
            sizes.extend([
                ("loads", planner.sizes.loads),
                ("max_iterations", planner.max_iterations.min(u32::MAX as usize)),
            ]);
            (
                include_str!("templates/planner.rs.in"),
                inline_modules(&[("planner", &inline_modules(&PLANNER)), ACTUATOR, VECTORS]),
            )
        }
        Kind::Filter { sizes, .. } => {
            keys.push(("sizes", format!("{sizes:?}")));
            (include_str!("templates/filter.rs.in"), inline_modules(&[ESTIMATOR, KALMAN, VECTORS]))
        }
    };
    keys.extend(sizes.into_iter().map(|(key, size)| (key, size.to_string())));
    if language == Language::C {
        return filled(template, &flags, &keys);
    }
    keys.extend([("body", filled(template, &flags, &keys)), ("kernels", kernels)]);
    filled(include_str!("templates/module.rs.in"), &flags, &keys)
}

impl Writer<'_> {
    fn comment(&self, findings: &Findings, export: &Export) -> String {
        let Self { options, form, name, .. } = *self;
        let period =
            form.period.map_or("Its period was not stated. Run it at that of its model.".into(), |period| {
                format!("Run it every {period:?} s.")
            });
        let mut lines = vec![
            format!("{name}: {}.", form.title),
            format!("Written by lqr-pi {}.", env!("CARGO_PKG_VERSION")),
            String::new(),
            period,
        ];
        lines.push("Each signal has the units of the design. They are listed with their values at the operating point.".into());
        let label = |group: usize, i: usize| {
            options.labels.as_ref().map_or(String::new(), |labels| format!(" {}", labels[group][i]))
        };
        let (is_running_filter, held) = match &form.kind {
            Kind::Linear(linear) => (false, &linear.held[..]),
            kind => (matches!(kind, Kind::Filter { .. }), &[][..]),
        };
        let is_filter = is_running_filter || matches!(&form.kind, Kind::Linear(linear) if linear.is_filter);
        let (readings, others) = form.at_rest.split_at(form.readings);
        lines.extend(
            readings.iter().enumerate().map(|(j, rest)| format!("  measured[{j}]{} = {rest:?}", label(0, j))),
        );
        lines.extend(others.iter().enumerate().map(|(j, rest)| {
            let of_reading =
                held.get(j).map_or(String::new(), |reading| format!(", for measured[{reading}]"));
            format!("  {}[{j}] = {rest:?}{of_reading}", if is_running_filter { "input" } else { "set_point" })
        }));
        lines.extend((0..form.results).map(|i| match is_filter {
            true => format!("  estimate[{i}]{} = 0.0", label(1, i)),
            false => format!("  input[{i}]{} = {:?}", label(1, i), form.values("input_point")[i]),
        }));
        lines.extend([
            String::new(),
            match (findings.is_loop_checked, is_filter) {
                (true, _) => "Its loop on the model is stable with these rounded coefficients.".into(),
                (false, true) => "It was tried on its own.".into(),
                (false, false) => "No model was given, so the stability of its loop was not checked.".into(),
            },
            format!(
                "Expect an error of {:.0e} of the response to a step of {:?}.",
                export.expected_error, options.step
            ),
            format!(
                "It takes {} bytes of constants and about {} bytes of RAM.",
                export.constant_bytes, export.memory_bytes
            ),
            format!("A tick in which no limit acts takes about {} multiplications.", export.multiplications),
        ]);
        let margin = if self.language == Language::C { " *" } else { "//" };
        lines
            .iter()
            .map(|line| format!("{margin} {line}").trim_end().to_owned())
            .collect::<Vec<_>>()
            .join("\n")
    }

    fn tables(&self, findings: &Findings) -> String {
        let vectors = Table {
            name: "test_vectors",
            meaning: "What each of the first ticks after a reset is given, and then its results.",
            columns: self.form.at_rest.len() + self.form.results,
            values: findings.vectors.concat(),
        };
        // C has no array of length zero.
        let tables = self
            .form
            .tables
            .iter()
            .chain([&vectors])
            .filter(|table| self.language == Language::Rust || !table.values.is_empty());
        tables.map(|table| self.table(table)).collect::<Vec<_>>().join("\n")
    }

    fn table(&self, Table { name, meaning, columns, values }: &Table) -> String {
        let mut rows = String::new();
        if let (Kind::Planner(planner), "design") = (&self.form.kind, *name) {
            let mut rest = &values[..];
            for (section, length) in planner.sections.iter().filter(|(_, length)| *length > 0) {
                rows += &format!("    // {section}\n{}", self.row(&rest[..*length]));
                rest = &rest[*length..];
            }
        } else {
            rows.extend(values.chunks((*columns).max(1)).map(|row| self.row(row)));
        }
        let length = values.len();
        match self.language {
            Language::C => format!(
                "/* {meaning} */\nstatic const {0}_real {0}_{name}[{length}] = {{\n{rows}}};\n",
                self.name
            ),
            Language::Rust => {
                format!("/// {meaning}\npub static {}: [Real; {length}] = [\n{rows}];\n", name.to_uppercase())
            }
        }
    }

    fn row(&self, values: &[f64]) -> String {
        let number = |&value: &f64| self.language.number(value, self.options.precision);
        values
            .chunks(NUMBERS_IN_A_LINE)
            .map(|line| format!("    {},\n", line.iter().map(number).collect::<Vec<_>>().join(", ")))
            .collect()
    }
}
