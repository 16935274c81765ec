//! All four traits, implemented for types of one's own.

use lqr_pi::ndarray::{Array2, ArrayRef1, ArrayRef2, ArrayView1, array, aview1};
use lqr_pi::{
    Cost, Error, ErrorInjector, Evaluation, Exploration, Greedy, Moments, OptimisticEvaluator, Plant,
    PolicyEvaluator, PolicyImprover, PolicyIteration, Result,
};

/// A damped pendulum near its lower rest, driven by a torque. It is slightly nonlinear.
struct Pendulum {
    angle_and_rate: [f64; 2],
}

impl Plant for Pendulum {
    fn input_dim(&self) -> usize {
        1
    }

    fn state(&self) -> ArrayView1<'_, f64> {
        aview1(&self.angle_and_rate)
    }

    fn step(&mut self, input: &ArrayRef1<f64>) -> Result<()> {
        let [angle, rate] = self.angle_and_rate;
        if angle.abs() > 1.0 {
            return Err(Error::other("the pendulum hit its end stop"));
        }
        let rate = rate + 0.1 * (input[0] - 4.0 * angle.sin() - 0.8 * rate);
        self.angle_and_rate = [angle + 0.1 * rate, rate];
        Ok(())
    }
}

/// Averages the evaluations from two logs.
struct Average<E>(E, E);

impl<E: PolicyEvaluator> PolicyEvaluator for Average<E> {
    fn evaluate(&mut self, gain: &ArrayRef2<f64>) -> Result<Evaluation> {
        let (first, second) = (self.0.evaluate(gain)?, self.1.evaluate(gain)?);
        Evaluation::new(gain, &((first.value() + second.value()) / 2.0), &((first.g() + second.g()) / 2.0))
    }
}

/// Moves no entry of the gain by more than a limit in one step.
struct RateLimited(f64);

impl PolicyImprover for RateLimited {
    fn improve(&mut self, evaluation: &Evaluation) -> Result<Array2<f64>> {
        let change = Greedy.improve(evaluation)? - evaluation.gain();
        Ok(change.clamp(-self.0, self.0) + evaluation.gain())
    }
}

/// The error of keeping G in single precision.
struct SinglePrecision;

impl ErrorInjector for SinglePrecision {
    fn disturbance(&mut self, _: usize, evaluation: &Evaluation) -> Result<Array2<f64>> {
        Ok(evaluation.g().mapv(|x| f64::from(x as f32) - x))
    }
}

fn main() -> Result<()> {
    let (cost, first_gain) = (Cost::new(&Array2::eye(2), &array![[0.1]])?, Array2::zeros((1, 2)));
    let mut pendulum = Pendulum { angle_and_rate: [0.0; 2] };
    let mut evaluator = |seed| {
        let moments = Moments::collect(&mut pendulum, &Exploration::new(&first_gain, 0.5, seed)?, 2000)?;
        OptimisticEvaluator::new(&moments, &cost, 100)
    };
    let driver = PolicyIteration::new(Average(evaluator(1)?, evaluator(2)?));
    let run = driver.improver(RateLimited(0.5)).injector(SinglePrecision).run(&first_gain, 1e-5, 50)?;
    println!("{:?} after {} steps: K = {:.3}", run.stop_reason(), run.iterations(), run.gain());
    Ok(())
}
