//! Policy iteration in continuous time without a model, on the diesel engine of Jiang and Jiang (Automatica 48, 2012).

use lqr_pi::ndarray::{Array1, Array2, Axis, array, concatenate, s};
use lqr_pi::{Cost, IntegralEvaluator, NonlinearPlant, Plant, PolicyIteration, Result, lqr};
use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus};

const PERIOD: f64 = 1e-4; // s
const SAMPLES: usize = 20_001;

/// The states and the inputs of two seconds under the paper's exploration, a hundred sinusoids of up to 500 rad/s.
fn record(a: &Array2<f64>, b: &Array2<f64>) -> Result<(Array2<f64>, Array2<f64>)> {
    let mut generator = Xoshiro256PlusPlus::seed_from_u64(1);
    let frequencies = Array2::from_shape_simple_fn((2, 100), || generator.random_range(-500.0..500.0));
    let input = |time: f64| (&frequencies * time).sin().sum_axis(Axis(1)) * 100.0;
    // The last state is the time, so that the input changes within a period too.
    let first = array![20.0, 5.0, 10.0, 2.0, -1.0, -2.0, 0.0];
    let mut engine = NonlinearPlant::new(
        |x, _| concatenate![Axis(0), a.dot(&x.slice(s![..6])) + b.dot(&input(x[6])), array![1.0]],
        &first,
        1,
        PERIOD,
    )?
    .with_substeps(1)?;
    let (mut states, mut inputs) = (Array2::zeros((SAMPLES, 6)), Array2::zeros((SAMPLES, 2)));
    for k in 0..SAMPLES {
        states.row_mut(k).assign(&engine.state().slice(s![..6]));
        inputs.row_mut(k).assign(&input(engine.state()[6]));
        engine.step(&Array1::zeros(1))?;
    }
    Ok((states, inputs))
}

fn main() -> Result<()> {
    let a = array![
        [-0.4125, -0.0248, 0.0741, 0.0089, 0.0, 0.0],
        [101.5873, -7.2651, 2.7608, 2.8068, 0.0, 0.0],
        [0.0704, 0.0085, -0.0741, -0.0089, 0.0, 0.02],
        [0.0878, 0.2672, 0.0, -0.3674, 0.0044, 0.3962],
        [-1.8414, 0.099, 0.0, 0.0, -0.0343, -0.033],
        [0.0, 0.0, 0.0, -359.0, 187.5364, -87.0316],
    ];
    let b =
        array![[-0.0042, 0.0064], [-1.036, 1.5849], [0.0042, 0.0], [0.1261, 0.0], [0.0, -0.0168], [0.0, 0.0]];
    let cost = Cost::from_diagonals(&[1.0, 1.0, 0.1, 0.1, 0.1, 0.1], &[1.0, 1.0])?;
    let (states, inputs) = record(&a, &b)?;

    // The learner sees only the run. The model judges it.
    let run = PolicyIteration::new(IntegralEvaluator::new(&states, &inputs, PERIOD, &cost)?).run(
        &Array2::zeros((2, 6)),
        1e-6,
        30,
    )?;
    let best = lqr(&a, &b, &cost)?;
    let error = (run.gain() - best.gain()).pow2().sum().sqrt() / best.gain().pow2().sum().sqrt();
    println!(
        "Learned, as {run}:\n{:.4}\nOptimal:\n{:.4}\nThe relative error is {error:.1e}.",
        run.gain(),
        best.gain()
    );
    Ok(())
}
