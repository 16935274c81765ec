//! The linear quadratic Gaussian controller.

use ndarray::{Array1, Array2, ArrayRef1, Axis, concatenate, s};

use super::estimator::predictor_gain;
use super::{LqrSolution, ServoModel, dlqr};
use crate::analysis::unrounded;
use crate::error::{Error, Result};
use crate::linalg::check;
use crate::linalg::dense::{self, largest, norm};
use crate::linalg::lyapunov::check_rounded_gain;
use crate::linalg::precision::Loop;
use crate::linalg::structure::Time;
use crate::linalg::symmetric::{CholeskyFactor, congruence, map_spectrum, symmetrized};
use crate::model::{Cost, LinearSystem, OutputModel};
use crate::runtime::OutputFeedback;
use crate::runtime::output_feedback::{LawMatrices, RunningSums};

/// A direction of set points counts as out of reach if less than this fraction of the cost of holding it
/// falls on the outputs. The fractions lie between 0 and 1, so this is a few hundred roundings.
const OUT_OF_REACH: f64 = 1e-13;

/// An input whose response to the sums is below this fraction of the strongest one's does not respond at all.
const UNMOVED: f64 = 1e-8;

/// The controller that minimises the mean of yᵀQy + uᵀRu + 2yᵀNu from the outputs alone: a Kalman
/// predictor and the optimal gain on its state. **Q weighs the outputs**, not the states.
///
/// Each input uses the outputs of its own sample. If the model has feedthrough it uses past outputs only,
/// so that d = 0. A [set point](OutputFeedback::set_point) is reached if the model is right, with the least
/// input in the sense of R. Where the inputs cannot hold every output, the loop settles as near as they
/// can in the sense of Q. For an unknown load, use [`lqg_with_integrators`].
///
/// A state that is constant but for its noise counts as a load: the law estimates it, and holds the weighted outputs against
/// it. [`ServoModel`] builds such models, and takes weights on the states.
///
/// The formulas are those of Åström and Wittenmark, *Computer-Controlled Systems*, 3rd edition, chapter 11.
///
/// # Errors
/// As for [`dlqr`] and [`kalman`](crate::kalman). The model must have noise, Q must be l × l and R m × m.
///
/// ```
/// use lqr_pi::{Cost, LinearSystem, OutputModel, lqg, ndarray::array};
///
/// // A mass, of which only the position is measured.
/// let mass = LinearSystem::new(&array![[1.0, 0.1], [0.0, 1.0]], &array![[0.005], [0.1]])?;
/// let model = OutputModel::new(&mass.with_noise(&array![[0.0], [0.01]])?, &array![[1.0, 0.0]])?
///     .with_sensor_noise(&array![[1e-4]])?;
/// let law = lqg(&model, &Cost::new(&array![[1.0]], &array![[0.1]])?)?;
/// assert!(law.poles(&model)?[0].norm() < 1.0);
/// # Ok::<(), lqr_pi::Error>(())
/// ```
#[doc(alias = "lqgreg")]
pub fn lqg(model: &OutputModel, cost: &Cost) -> Result<OutputFeedback> {
    // A discount lets the regulator live with a constant state.
    match ServoModel::of_constant_states(model, cost)?.filter(|_| cost.discount() == 1.0) {
        Some(servo) => servo.lqg_of_outputs(cost),
        None => lqg_with_integrators(model, cost, &Array1::zeros(model.output_dim())),
    }
}

/// As [`lqg`], with integral action: the cost also has `weights[j]` times the square of the running sum of
/// output j's error. An output of weight zero gets no integrator.
///
/// The others reach their set points under any constant load, and on any plant that the law stabilizes. A
/// weight of Qⱼⱼ/T² removes an offset in about T samples, where the plant is that quick. The sums do not wind up under the
/// law's [limits](OutputFeedback::with_input_limits), nor under those that it [hears of](OutputFeedback::applied).
///
/// # Errors
/// As for [`lqg`]. There must be a weight for each output, none negative. [`Error::NotStabilizable`] if there
/// are more integrators than the inputs can hold still.
///
/// ```
/// use lqr_pi::{Cost, LinearSystem, OutputModel, lqg_with_integrators, ndarray::{Array2, array}};
///
/// let one = array![[1.0]];
/// let lag = LinearSystem::new(&array![[0.9]], &array![[0.1]])?.with_noise(&one)?;
/// let model = OutputModel::new(&lag, &one)?.with_sensor_noise(&one)?;
/// let mut law = lqg_with_integrators(&model, &Cost::new(&one, &one)?, &array![0.01])?;
/// law.set_point(&array![3.0])?;
/// let under_load = model.without_noise().simulate_under(&law, &Array2::from_elem((500, 1), -2.0), 0)?;
/// assert!((under_load.outputs()[[499, 0]] - 3.0).abs() < 1e-9);
/// # Ok::<(), lqr_pi::Error>(())
/// ```
#[doc(alias = "lqi", alias = "lqgtrack")]
pub fn lqg_with_integrators(
    model: &OutputModel,
    cost: &Cost,
    weights: &ArrayRef1<f64>,
) -> Result<OutputFeedback> {
    let (n, l, m) = (model.state_dim(), model.output_dim(), model.input_dim());
    check::vector("weights", weights, l)?;
    weights.iter().try_for_each(|&weight| check::non_negative("weights", weight).map(drop))?;
    let plain = Regulator::new(model.system().clone(), model.state_cost(cost)?)?;
    let (held_state, held_input) = plain.equilibrium(model, cost)?;

    let summed: Vec<usize> = (0..l).filter(|&j| weights[j] > 0.0).collect();
    let regulator = if summed.is_empty() { plain } else { plain.with_sums(model, &summed, weights)? };
    // A sum is known exactly, so its row of the predictor's gain just picks its output.
    let picks = Array2::eye(l).select(Axis(0), &summed);
    let predictor = concatenate![Axis(0), predictor_gain(model)?, picks];
    let output = concatenate![Axis(1), *model.output(), Array2::zeros((l, summed.len()))];
    let (system, gain) = (&regulator.system, regulator.best.gain());

    // This sample's innovation tells of the next state, and enters the cross term of the cost.
    let mut g_uy = system.b().t().dot(regulator.best.value()).dot(&predictor) * cost.discount();
    cost.cross().into_iter().for_each(|cross| g_uy += &cross.t());
    let d = if model.has_feedthrough() { Array2::zeros((m, l)) } else { -regulator.g_uu.solve(g_uy) };
    let c = -(gain + d.dot(&output));
    let mut d_r = gain.slice(s![.., ..n]).dot(&held_state) + held_input;
    if !summed.is_empty() {
        // A new set point also moves the sums' target, to where the step costs least. Otherwise they would have
        // to return to zero, which takes an overshoot as large as the lag.
        let value = regulator.best.value();
        let shift = dense::solve(&value.slice(s![n.., n..]), &value.slice(s![n.., ..n]).dot(&held_state));
        d_r -= &gain
            .slice(s![.., n..])
            .dot(&shift.ok_or(Error::IllConditioned { problem: "the sums' target" })?);
    }

    let mut windup = system.b() - predictor.dot(model.feedthrough());
    let a = system.a() - predictor.dot(&output) + windup.dot(&c);
    let (b, mut b_r) = (windup.dot(&d) + predictor, windup.dot(&d_r));
    let mut sums = None;
    if !summed.is_empty() {
        b_r.slice_mut(s![n.., ..]).assign(&-&picks);
        let effects = c.slice(s![.., n..]).to_owned();
        windup.slice_mut(s![n.., ..]).assign(&regulator.back_calculation(&effects)?);
        sums = Some(regulator.running_sums(summed, effects, &d_r)?);
    }
    let law = LawMatrices {
        b_r,
        d_r,
        windup,
        output_point: model.output_point().clone(),
        input_point: model.input_point().clone(),
        for_feedthrough: model.has_feedthrough(),
        predictor: Some(concatenate![Axis(1), output, *model.feedthrough()]),
        sums,
        ..LawMatrices::of_error([a, b, c, d])
    }
    .into_law()?;
    check_rounded_gain(&Loop { discount: cost.discount(), ..unrounded(model, &law).0 }, Time::Discrete)?;
    Ok(law)
}

/// A state feedback design.
struct Regulator {
    system: LinearSystem,
    cost: Cost,
    best: LqrSolution,
    /// R + BᵀPB.
    g_uu: CholeskyFactor,
}

impl Regulator {
    fn new(system: LinearSystem, cost: Cost) -> Result<Self> {
        let best = dlqr(&system, &cost)?;
        let g_uu = CholeskyFactor::new(&(congruence(best.value(), system.b()) * cost.discount() + cost.r()))
            .ok_or(Error::IllConditioned { problem: "R + BᵀPB" })?;
        Ok(Self { system, cost, best, g_uu })
    }

    /// The design with the running sums of some outputs as further states.
    fn with_sums(&self, model: &OutputModel, summed: &[usize], weights: &ArrayRef1<f64>) -> Result<Self> {
        let (n, m) = self.system.b().dim();
        let (size, direct) = (n + summed.len(), model.feedthrough().select(Axis(0), summed));
        let extended = self.system.with_integrators(&model.output().select(Axis(0), summed))?;
        let system = LinearSystem::new(extended.a(), &concatenate![Axis(0), *self.system.b(), direct])?;
        let (old, mut weight) = (self.cost.weight(), Array2::zeros((size + m, size + m)));
        let place = |i: usize| if i < n { i } else { i + summed.len() };
        old.indexed_iter().for_each(|((i, j), &x)| weight[(place(i), place(j))] = x);
        summed.iter().enumerate().for_each(|(k, &j)| weight[(n + k, n + k)] = weights[j]);
        Self::new(system, Cost::from_weight(&weight, size).with_discount(self.cost.discount())?)
    }

    /// The rows of the anti-windup gain that move the sums to where they would have commanded the applied input. The law
    /// itself has a better rule, so this serves its bumpless start, and those who run its matrices by hand.
    fn back_calculation(&self, effects: &Array2<f64>) -> Result<Array2<f64>> {
        let root = self.g_uu.lower.t();
        let weighted = root.dot(effects);
        dense::solve(&weighted.t().dot(&weighted), &weighted.t().dot(&root))
            .ok_or(Error::IllConditioned { problem: "the anti-windup gain" })
    }

    /// What the law needs to restrain the sums of these `outputs`, given the `effects` that they have on its inputs.
    fn running_sums(
        &self,
        outputs: Vec<usize>,
        mut effects: Array2<f64>,
        d_r: &Array2<f64>,
    ) -> Result<RunningSums> {
        let states = self.system.state_dim();
        let first_sum = states - outputs.len();
        // Where the plant falls into separate loops, rounding must not let one input seem to serve the other's sum.
        let input_scales = self.g_uu.lower.rows().into_iter().map(norm).collect::<Array1<f64>>();
        for mut column in effects.columns_mut() {
            let least = UNMOVED * largest(&(&column * &input_scales));
            column.zip_mut_with(&input_scales, |effect, scale| {
                *effect *= f64::from(effect.abs() * scale > least)
            });
        }
        let mut drive = self.system.b().dot(d_r);
        outputs.iter().enumerate().for_each(|(k, &j)| drive[(first_sum + k, j)] -= 1.0);
        let steady =
            dense::solve(&(Array2::eye(states) - self.system.closed_loop(self.best.gain())?), &drive)
                .ok_or(Error::IllConditioned { problem: "the steady state of the closed loop" })?;
        Ok(RunningSums { outputs, effects, steady: steady.slice_move(s![first_sum.., ..]) })
    }

    /// The steady state and input for a set point, as maps of it.
    ///
    /// Under u = −Kx + v they are linear in v. By the return difference identity their cost is
    /// vᵀ(R + BᵀPB)v, so a pseudo-inverse in that metric gives the least input, in any units.
    fn equilibrium(&self, model: &OutputModel, cost: &Cost) -> Result<(Array2<f64>, Array2<f64>)> {
        let (n, pushes) = (self.system.state_dim(), self.g_uu.whitening());
        let settle = Array2::eye(n) - self.system.closed_loop(self.best.gain())?;
        let state = dense::solve(&settle, &self.system.b().dot(&pushes))
            .ok_or(Error::IllConditioned { problem: "the steady state of the closed loop" })?;
        let input = pushes - self.best.gain().dot(&state);
        let output = model.output().dot(&state) + model.feedthrough().dot(&input);
        let weighted = output.t().dot(cost.q());
        let invert = |fraction: f64| if fraction > OUT_OF_REACH { fraction.recip() } else { 0.0 };
        let choice = map_spectrum(&symmetrized(&weighted.dot(&output)), invert)?.dot(&weighted);
        Ok((state.dot(&choice), input.dot(&choice)))
    }
}
