//! Joining a gain to a filter.

use ndarray::{Array1, Array2, ArrayRef2, Axis, concatenate};

use super::ServoModel;
use crate::analysis::unrounded;
use crate::design::{KalmanSolution, dlqr, kalman_correlated};
use crate::error::{Error, Result};
use crate::linalg::lyapunov::{check_loop, check_rounded_gain};
use crate::linalg::structure::Time;
use crate::linalg::symmetric::{CholeskyFactor, congruence};
use crate::linalg::{check, dense};
use crate::model::constrained::ConstrainedProblem;
use crate::model::{Cost, Limits};
use crate::runtime::output_feedback::LawMatrices;
use crate::runtime::{
    ConstrainedLqr, Controller, FilteredLaw, KalmanFilter, OutputFeedback, SetPointMap, Wiring,
};

impl ServoModel {
    /// The gain of [`dlqr`] for a cost on the plant's **states** and commanded inputs, joined to the steady filter.
    ///
    /// With more inputs than held outputs, a set point gets the steady state that costs least.
    ///
    /// # Errors
    /// As for `dlqr` and [`with_steady_filter`](Self::with_steady_filter). The cost must have no discount.
    pub fn lqg(&self, cost: &Cost) -> Result<OutputFeedback> {
        self.optimal_matrices(cost)?.into_law().and_then(|law| self.checked_as_rounded(law))
    }

    /// The same for a cost on the outputs, with a set point for all of them.
    pub(in crate::design) fn lqg_of_outputs(&self, cost: &Cost) -> Result<OutputFeedback> {
        let law = self.optimal_matrices(&self.commanded_plant()?.state_cost(cost)?)?;
        let picks = Array2::eye(self.augmented.output_dim()).select(Axis(0), &self.held);
        let law = LawMatrices {
            b_r: law.b_r.dot(&picks),
            d_r: law.d_r.dot(&picks),
            held: (0..picks.ncols()).collect(),
            ..law
        };
        self.checked_as_rounded(law.into_law()?)
    }

    /// Any stabilizing `gain` on the plant's states, joined to the steady Kalman filter of the augmented model.
    ///
    /// Each input uses the outputs of its own sample, unless a commanded input has feedthrough.
    ///
    /// # Errors
    /// As for [`kalman`](crate::kalman): [`Error::NotDetectable`] if the sensors cannot tell the loads from the states or
    /// from each other. [`Error::NotStabilizing`] unless the gain stabilizes, and [`Error::NoUniqueSolution`] if the inputs
    /// cannot hold the held outputs.
    pub fn with_steady_filter(&self, gain: &ArrayRef2<f64>) -> Result<OutputFeedback> {
        let targets = self.targets_of_any(gain)?;
        self.checked_as_rounded(self.matrices(gain, &targets)?.into_law()?)
    }

    /// Any stabilizing `gain`, joined to a running Kalman filter that starts from the steady covariance.
    ///
    /// While no reading is missing, it gives the inputs of [`with_steady_filter`](Self::with_steady_filter). Read the
    /// margins from that law.
    ///
    /// # Errors
    /// As for `with_steady_filter`.
    pub fn with_running_filter(&self, gain: &ArrayRef2<f64>) -> Result<FilteredLaw> {
        let targets = self.targets_of_any(gain)?;
        let mut regulator = Controller::new(gain)?;
        let input_point = self.augmented.input_point().select(Axis(0), &self.commanded());
        regulator.set_target(&Array1::zeros(self.states), &input_point)?;
        let (filter, wiring) = self.running_filter()?;
        Ok(FilteredLaw::new(filter, regulator.with_map(&targets)?, wiring))
    }

    /// The optimal regulator under `limits`, joined to a running Kalman filter. The cost is as for [`lqg`](Self::lqg).
    ///
    /// The limits are on the commanded inputs, with their operating point, and on the plant's states or
    /// [outputs](Limits::model_outputs). Those on outputs hold for the estimate, so leave room for its error.
    ///
    /// # Errors
    /// As for [`ConstrainedLqr::new`] and [`with_running_filter`](Self::with_running_filter).
    pub fn with_limits(&self, cost: &Cost, limits: &Limits) -> Result<FilteredLaw<ConstrainedLqr>> {
        let plant = self.commanded_plant()?;
        let offset = plant.output_point() - plant.feedthrough().dot(plant.input_point());
        let outputs = concatenate![Axis(1), self.true_outputs(&plant), offset.insert_axis(Axis(1))];
        let problem = ConstrainedProblem {
            held: Some(outputs.select(Axis(0), &self.held)),
            ..ConstrainedProblem::new(plant.system(), cost, limits, self.loads_into_state(), Some(&outputs))?
        };
        let regulator = ConstrainedLqr::designed(problem, &Array1::zeros(self.states), plant.input_point())?;
        let (filter, wiring) = self.running_filter()?;
        Ok(FilteredLaw::new(filter, regulator, wiring))
    }

    fn running_filter(&self) -> Result<(KalmanFilter, Wiring)> {
        let (model, steady) = (&self.augmented, kalman_correlated(&self.augmented)?);
        let (system, gain) = (model.system(), steady.predictor_gain());
        let balance = Array2::eye(model.state_dim()) - system.a() + gain.dot(model.output());
        let drive = concatenate![Axis(1), *gain, system.b() - gain.dot(model.feedthrough())];
        let wiring = Wiring {
            states: self.states,
            held: self.held.clone(),
            commanded: self.commanded(),
            measured: self.measured.clone(),
            has_feedthrough: self.commanded_plant()?.has_feedthrough(),
            at_rest: dense::solve(&balance, &drive)
                .ok_or(Error::IllConditioned { problem: "the filter's steady state" })?,
        };
        Ok((KalmanFilter::new(model, &Array1::zeros(model.state_dim()), steady.covariance())?, wiring))
    }

    fn targets_of_any(&self, gain: &ArrayRef2<f64>) -> Result<SetPointMap> {
        let plant = self.commanded_plant()?;
        check_loop(&plant.system().unrounded_loop(gain)?)?;
        self.targets(&plant, gain, &Array2::eye(plant.input_dim()))
    }

    fn optimal_matrices(&self, cost: &Cost) -> Result<LawMatrices> {
        let plant = self.commanded_plant()?;
        check::number(
            "the discount",
            cost.discount(),
            cost.discount() == 1.0,
            "1, since a set point is held for ever",
        )?;
        let best = dlqr(plant.system(), cost)?;
        // By the return difference identity, a steady state costs wᵀ(R + BᵀPB)w.
        let g_uu = congruence(best.value(), plant.system().b()) + cost.r();
        let basis =
            CholeskyFactor::new(&g_uu).ok_or(Error::IllConditioned { problem: "R + BᵀPB" })?.whitening();
        self.matrices(best.gain(), &self.targets(&plant, best.gain(), &basis)?)
    }

    /// The law whose state is the filter's prediction ξ of the plant's states and loads.
    fn matrices(&self, gain: &ArrayRef2<f64>, targets: &SetPointMap) -> Result<LawMatrices> {
        let model = &self.augmented;
        let KalmanSolution { predictor_gain, mut filter_gain, .. } = kalman_correlated(model)?;
        let commanded = self.commanded();
        let for_feedthrough = self.commanded_plant()?.has_feedthrough();
        if for_feedthrough {
            filter_gain.fill(0.0);
        }

        // u = −Kx + (Nᵤ + KNₓ) [r; d; v], on the estimate ξ + M (y − Hξ − Dv).
        let feedforward = gain.dot(&targets.state) + &targets.input;
        let (d_r, rest) = feedforward.view().split_at(Axis(1), self.held.len());
        let (of_loads, of_measured) = rest.split_at(Axis(1), self.is_bias.len());
        let of_estimate = concatenate![Axis(1), -&gain.view(), of_loads];
        let d = of_estimate.dot(&filter_gain);
        let c = of_estimate - d.dot(model.output());
        let direct = |inputs: &[usize]| model.feedthrough().select(Axis(1), inputs);
        let d_v = &of_measured - d.dot(&direct(&self.measured));

        // ξ⁺ = Aξ + B [u; v] + L (y − Hξ − D [u; v]).
        let drive = model.system().b() - predictor_gain.dot(model.feedthrough());
        let windup = drive.select(Axis(1), &commanded);
        let a = model.system().a() - predictor_gain.dot(model.output()) + windup.dot(&c);
        let b = predictor_gain + windup.dot(&d);
        Ok(LawMatrices {
            b_r: windup.dot(&d_r),
            d_r: d_r.to_owned(),
            held: self.held.clone(),
            b_v: drive.select(Axis(1), &self.measured) + windup.dot(&d_v),
            d_v,
            windup,
            output_point: model.output_point().clone(),
            input_point: model.input_point().select(Axis(0), &commanded),
            disturbance_point: model.input_point().select(Axis(0), &self.measured),
            for_feedthrough,
            predictor: Some(concatenate![
                Axis(1),
                *model.output(),
                direct(&commanded),
                direct(&self.measured)
            ]),
            ..LawMatrices::of_error([a, b, c, d])
        })
    }

    fn checked_as_rounded(&self, law: OutputFeedback) -> Result<OutputFeedback> {
        check_rounded_gain(&unrounded(&self.commanded_plant()?, &law).0, Time::Discrete).map(|()| law)
    }
}
