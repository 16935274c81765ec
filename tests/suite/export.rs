//! Exported code, built by the machine's compilers, in a loop with the same plant as the crate's own law.

use std::io::{BufRead, BufReader, Write};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use lqr_pi::export::{Exportable, Exporter, Precision, SteadyFilter, to_c, to_rust};
use lqr_pi::ndarray::{Array1, Array2, Axis, array, concatenate};
use lqr_pi::*;

use crate::common::*;

/// Each line that these programs read is a letter and some numbers: `s` for a step and `b` for a bumpless start. They answer
/// with whether it was taken, and the inputs.
const C_PROGRAM: &str = r#"#include <stdio.h>
#include "law.h"
int main(void) {
    law_state state; law_real given[32], input[32] = {0}; char order; int count;
    if (!law_self_test()) return 1;
    law_reset(&state);
    while (scanf(" %c %d", &order, &count) == 2) {
        for (int i = 0; i < count; i++) { double x; if (scanf("%lf", &x) != 1) return 1; given[i] = (law_real)x; }
        printf("%d", order == 'b' ? law_start_at(&state, given, &given[LAW_READINGS]) : STEP);
        for (unsigned i = 0; i < sizeof state.last / sizeof *input; i++) printf(" %.17g", (double)input[i]);
        printf("\n"); fflush(stdout);
    }
    return 0;
}
"#;
const RUST_PROGRAM: &str = r#"#![forbid(unsafe_code)]
fn part<const N: usize>(given: &[law::Real]) -> [law::Real; N] { std::array::from_fn(|i| given[i]) }
fn main() {
    let mut own = Box::new(law::Law::new());
    assert!(own.self_test());
    for line in std::io::stdin().lines().map(Result::unwrap) {
        let given: Vec<law::Real> = line.split(' ').skip(2).map(|x| x.parse().unwrap()).collect();
        let rest = &given[law::READINGS..];
        let (is_taken, results) = STEP;
        println!("{} {}", u8::from(is_taken), results.map(|x| x.to_string()).join(" "));
    }
}
"#;
const LAW_STEP: &str = "(if line.starts_with('b') { own.start_at(&part(&given), &part(rest)).is_ok() } else { own.step(&part(&given), &part(rest)).is_ok() }, own.last_input())";
const STRICT_C: &str = "-std=c99 -O2 -pedantic -Wall -Wextra -Wdouble-promotion -Wshadow -Werror";

fn folder(name: &str, files: &[(&str, &str)]) -> PathBuf {
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join(format!("export-{name}"));
    std::fs::create_dir_all(&folder).unwrap();
    files.iter().for_each(|(file, text)| std::fs::write(folder.join(file), text).unwrap());
    folder
}

fn build(folder: &Path, command: &str) -> Result<(), String> {
    let mut words = command.split(' ');
    let built = Command::new(words.next().unwrap()).args(words).current_dir(folder).output().unwrap();
    if built.status.success() { Ok(()) } else { Err(String::from_utf8_lossy(&built.stderr).into()) }
}

/// A running program. It takes an order with its numbers, and gives the results unless they were refused.
type Chip = Box<dyn FnMut(char, &Array1<f64>) -> Option<Array1<f64>>>;

#[allow(clippy::zombie_processes, reason = "it ends when its input is closed")]
fn start(folder: &Path) -> Chip {
    let mut child =
        Command::new(folder.join("main")).stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    let (mut input, mut lines) =
        (child.stdin.take().unwrap(), BufReader::new(child.stdout.take().unwrap()).lines());
    Box::new(move |order, given| {
        let numbers: String = given.iter().map(|x| format!(" {x:e}")).collect();
        input.write_all(format!("{order} {}{numbers}\n", given.len()).as_bytes()).unwrap();
        let answer = lines.next().expect("its self-test passes").unwrap();
        answer.strip_prefix("1 ").map(|results| results.split(' ').map(|x| x.parse().unwrap()).collect())
    })
}

fn in_c(name: &str, law: &dyn Exportable, exporter: &Exporter, step: &str) -> Result<Chip> {
    let folder = folder(
        &format!("{name}-c"),
        &[("law.h", &exporter.to_c(law, "law")?.to_string()), ("main.c", &C_PROGRAM.replace("STEP", step))],
    );
    build(&folder, &format!("cc {STRICT_C} main.c -o main")).unwrap_or_else(|error| panic!("{error}"));
    assert!(
        build(&folder, "cc -ffast-math -fsyntax-only main.c")
            .is_err_and(|error| error.contains("compensated sums"))
    );
    Ok(start(&folder))
}

fn in_rust(name: &str, law: &dyn Exportable, exporter: &Exporter, step: &str) -> Result<Chip> {
    let library = "#![no_std]\n#![forbid(unsafe_code)]\nmod code;\npub use code::*;\n";
    let files = [
        ("code.rs", &*exporter.to_rust(law, "Law")?.to_string()),
        ("law.rs", library),
        ("main.rs", &RUST_PROGRAM.replace("STEP", step)),
    ];
    let folder = folder(&format!("{name}-rust"), &files);
    for rest in ["-D warnings --crate-type lib law.rs", "--extern law=liblaw.rlib main.rs"] {
        build(&folder, &format!("rustc --edition 2021 {rest}")).unwrap_or_else(|error| panic!("{error}"));
    }
    Ok(start(&folder))
}

fn in_both(name: &str, law: &dyn Exportable, exporter: &Exporter) -> Result<Vec<Chip>> {
    Ok(vec![
        in_c(name, law, exporter, "law_step(&state, given, &given[LAW_READINGS], input)")?,
        in_rust(name, law, exporter, LAW_STEP)?,
    ])
}

/// Two tanks that leak into each other, about an operating point.
fn tanks() -> Result<OutputModel> {
    let system =
        LinearSystem::from_continuous(&array![[-0.1, 0.02], [0.03, -0.08]], &diag(&[0.1, 0.12]), 0.5)?;
    let model = OutputModel::new(&system.with_noise(&(eye(2) * 0.05))?, &eye(2))?
        .with_sensor_noise(&(eye(2) * 0.01))?;
    model.with_operating_point(&array![20.0, 30.0], &array![3.0, 4.0])
}

/// Closes the loop of the tanks through each chip: from a reset and from a start, into the limits, and past a bad reading.
/// The `law` must give the same inputs for the same readings.
fn assert_same(
    chips: Vec<Chip>,
    law: &(impl ControlLaw + Clone),
    set_points: usize,
    tolerance: f64,
) -> Result<()> {
    let model = tanks()?;
    for mut chip in chips {
        let (mut law, mut state) = (law.clone(), Array1::zeros(2));
        for tick in 0..240 {
            let measured = &state + model.output_point();
            let set_point = (array![1.0, -0.5] * [0.3, 6.0, 1.0, -1.0][tick / 60] + model.output_point())
                .select(Axis(0), &[0, 1][..set_points]);
            if tick == 150 {
                let input = array![3.5, 3.8];
                law.start_at(&measured, &input)?;
                chip('b', &concatenate![Axis(0), measured, input]).unwrap();
            }
            if tick % 50 == 7 {
                assert_eq!(chip('s', &concatenate![Axis(0), array![f64::NAN, 0.0], set_point]), None);
            }
            law.set_point(&set_point)?;
            let (found, expected) =
                (chip('s', &concatenate![Axis(0), measured, set_point]).unwrap(), law.input(&measured)?);
            assert!((&found - expected).abs().sum() < tolerance, "tick {tick}: {found} for {expected}");
            state = model.system().a().dot(&state) + model.system().b().dot(&(found - model.input_point()));
        }
    }
    Ok(())
}

fn unit_cost() -> Cost {
    Cost::from_diagonals(&[1.0; 2], &[0.1; 2]).unwrap()
}

#[test]
fn an_output_law_runs_as_the_crates_own_in_either_precision() -> Result<()> {
    let law = lqg_with_integrators(&tanks()?, &unit_cost(), &array![0.01, 0.01])?;
    let law = law
        .with_input_limits(&array![0.0, 2.0], &array![5.0, 6.0])?
        .with_rate_limits(&array![0.5, f64::INFINITY])?;
    for (name, precision, tolerance) in
        [("single", Precision::Single, 2e-4), ("double", Precision::Double, 1e-11)]
    {
        let exporter = Exporter::new(precision)
            .model(&tanks()?)
            .labels(&["h1 */ \\\n#error ??/", "@name@ (°C)"], &["a\n}", "b"]);
        assert_same(in_both(name, &law, &exporter)?, &law, 2, tolerance)?;
    }
    Ok(())
}

#[test]
fn static_gains_and_delay_controllers_run_as_the_crates_own() -> Result<()> {
    let (model, exporter) = (tanks()?, Exporter::new(Precision::Single).model(&tanks()?));
    let mut plain = Controller::new(dlqr(model.system(), &unit_cost())?.gain())?
        .with_input_limits(&array![0.0, 0.0], &array![5.0, 6.0])?;
    plain.set_target(model.output_point(), model.input_point())?;
    assert_same(in_both("gain", &plain, &exporter)?, &plain, 2, 1e-4)?;
    let mut delayed = dlqr_with_delay(&DelayedSystem::new(model.system(), 3)?, &unit_cost())?
        .with_rate_limits(&array![1.0, 1.0])?;
    delayed.set_target(model.output_point(), model.input_point())?;
    assert_same(in_both("delay", &delayed, &exporter)?, &delayed, 2, 1e-4)?;
    let mapped = delayed.with_feedforward(&feedforward(model.system(), &array![[1.0, 0.0]])?)?;
    assert_same(in_both("mapped", &mapped, &exporter)?, &mapped, 1, 1e-4)
}

#[test]
fn a_regulator_under_limits_runs_as_the_crates_own() -> Result<()> {
    let (model, limits) =
        (tanks()?, Limits::new().inputs(&array![0.0, 2.0], &array![5.0, 6.0]).rates(&array![0.5, 0.5]));
    let law = ConstrainedLqr::about(
        model.system(),
        &unit_cost(),
        &limits,
        model.output_point(),
        model.input_point(),
    )?;
    assert_refused!(to_c(&law, "law", Precision::Single), Error::Invalid { .. });
    assert_same(vec![in_rust("limits", &law, &Exporter::new(Precision::Single), LAW_STEP)?], &law, 2, 1e-3)
}

#[test]
fn both_filters_estimate_as_the_running_one_does() -> Result<()> {
    let (model, exporter) = (tanks()?, Exporter::new(Precision::Single));
    let mut filter = KalmanFilter::new(&model, &Array1::zeros(2), kalman_correlated(&model)?.covariance())?;
    let running = "{ let is_taken = own.correct(&part(&given)).is_ok(); let found = own.estimate(); (is_taken && own.predict(&part(rest)).is_ok(), found) }";
    let mut running = in_rust("filter", &filter, &exporter, running)?;
    let steady = SteadyFilter::new(&model)?;
    let mut steady = [
        in_c("steady", &steady, &exporter, "law_step(&state, given, input)")?,
        in_rust(
            "steady",
            &steady,
            &exporter,
            "(own.step(&part(&given)).is_ok() && rest.is_empty(), own.last_estimate())",
        )?,
    ];
    let (mut random, mut last_input) = (Random::new(1), model.input_point().clone());
    for _ in 0..50 {
        let [measured, input] =
            [model.output_point(), model.input_point()].map(|point| &random.matrix(1, 2).row(0) + point);
        filter.correct(&measured)?;
        assert_eq!(running('s', &array![0.0, f64::NAN, 0.0, 0.0]), None);
        let found = steady.iter_mut().map(|chip| chip('s', &concatenate![Axis(0), measured, last_input]));
        for found in found.chain([running('s', &concatenate![Axis(0), measured, input])]) {
            assert!((found.unwrap() - filter.estimate()).abs().sum() < 1e-5);
        }
        filter.predict(&input)?;
        last_input = input;
    }
    Ok(())
}

#[test]
fn single_precision_holds_at_ten_kilohertz() -> Result<()> {
    let system = LinearSystem::from_continuous(&array![[-1.0]], &eye(1), 1e-4)?;
    let model = OutputModel::new(&system.clone().with_noise(system.b())?, &eye(1))?
        .with_sensor_noise(&array![[0.01]])?;
    let law = lqg_with_integrators(&model, &Cost::from_diagonals(&[1.0], &[0.1])?, &array![1e-7])?;
    // Without compensation the integrator would stall some 10⁻⁴ short.
    assert!(Exporter::new(Precision::Single).model(&model).to_c(&law, "law")?.expected_error() < 1e-6);
    Ok(())
}

#[test]
fn what_would_be_wrong_is_refused() -> Result<()> {
    let gain = Controller::new(&array![[2.0]])?;
    for name in ["", "9a", "a b", "a*/", "é", "_x", &"a".repeat(25)] {
        assert_refused!(to_c(&gain, name, Precision::Single), Error::Invalid { argument: "name", .. });
    }
    for name in ["law", "My_Law", "Self", "Real"] {
        assert_refused!(to_rust(&gain, name, Precision::Single), Error::Invalid { argument: "name", .. });
    }
    let single = Exporter::new(Precision::Single);
    assert_refused!(single.to_c(&Controller::new(&array![[1e39]])?, "law"), Error::PrecisionTooLow { .. });
    assert_refused!(single.clone().labels(&["a", "b"], &["c"]).to_c(&gain, "law"), Error::Shape { .. });

    // A pressure in pascals has too few digits left for a step of one.
    let mut barometric = gain.clone();
    barometric.set_target(&array![101_325.0], &array![0.0])?;
    assert_refused!(single.to_c(&barometric, "law"), Error::PrecisionTooLow { .. });
    assert!(
        single.clone().typical_step(100.0).to_c(&barometric, "law").is_ok()
            && to_c(&barometric, "law", Precision::Double).is_ok()
    );

    let partial = OutputModel::new(tanks()?.system(), &array![[1.0, 0.0]])?;
    assert_refused!(
        single.clone().model(&partial).to_c(&Controller::new(&eye(2))?, "law"),
        Error::Shape { .. }
    );

    // This gain stabilizes only with its ninth digit.
    let plant = |pole: f64| OutputModel::new(&LinearSystem::new(&array![[pole]], &eye(1))?, &eye(1));
    let marginal = Controller::new(&array![[2.0 + 1e-8]])?;
    assert_refused!(single.clone().model(&plant(3.0)?).to_c(&marginal, "law"), Error::PrecisionTooLow { .. });
    assert_refused!(
        single.clone().model(&plant(4.0)?).to_c(&marginal, "law"),
        Error::NotStabilizing { .. } | Error::NotStable { .. }
    );
    assert_refused!(
        single.model(&tanks()?).to_c(&OutputFeedback::from_gain(&Array2::ones((1, 2)))?, "law"),
        Error::Shape { .. }
    );
    Ok(())
}
