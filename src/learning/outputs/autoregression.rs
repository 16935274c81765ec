//! The regression of the outputs on past rows: a VARX model, which fits a linear plant of any order.

use super::lagged::{LaggedRegression, Window};
use super::signals::{Signals, Units, rows_with_past};
use super::{Identifier, NOISE_FLOOR};
use crate::data::Recording;
use crate::data::excitation::check_rows;
use crate::error::{Deficiency, Result, Signal};
use crate::linalg::check;

/// The most lags that the search tries.
const SEARCHED_LAGS: usize = 64;
/// The most regressors of a window that is chosen automatically.
const SEARCHED_COLUMNS: usize = 384;
/// The search keeps this many rows for each regressor, so that no fit in it is mostly noise.
const ROWS_TO_SEARCH: usize = 8;
/// Any window needs this many.
const ROWS_TO_FIT: usize = 3;
/// A scaled signal that is predicted to within this variance counts as predicted exactly.
const EXACTLY: f64 = 1e3 * NOISE_FLOOR;
/// One that is not predicted to within this variance has a part of its own beyond doubt.
const ROUGHLY: f64 = 1e-4;

pub(super) struct Autoregression {
    pub(super) units: Units,
    pub(super) window: Window,
    pub(super) outputs: usize,
    pub(super) feedthrough: bool,
}

impl Autoregression {
    /// Without a `past`, the data choose it, and `spare` lags are added where the rows allow.
    pub(super) fn new(
        recording: &Recording,
        past: Option<usize>,
        spare: usize,
        feedthrough: bool,
    ) -> Result<Self> {
        let (outputs, width) = (recording.output_dim(), recording.output_dim() + recording.input_dim());
        check::at_most("the number of outputs and inputs", width, Identifier::MAX_SIGNALS)?;
        let (lags, needed) = match past {
            Some(past) => (check::count("past", past, Identifier::MAX_WINDOW / width)?, ROWS_TO_FIT * past),
            None => (1, ROWS_TO_SEARCH),
        };
        // In terms of the whole recording, of which each episode's first rows serve only as a past.
        let spent = recording.rows() - rows_with_past(recording, lags);
        check_rows(recording.rows() as u64, needed * width + spent.max(lags))?;
        let units = Units::of(recording)?;
        let signals = Signals { recording, units: &units };
        let allowed = |most: usize, rows_each: usize| {
            let fits = |&lags: &usize| rows_with_past(recording, lags) >= rows_each * lags * width;
            (1..=most.min(SEARCHED_COLUMNS / width)).take_while(fits).count()
        };
        let mut model = Self {
            window: Window::of(signals, past.unwrap_or_else(|| allowed(SEARCHED_LAGS, ROWS_TO_SEARCH))),
            units: units.clone(),
            outputs,
            feedthrough,
        };
        model.check_exploration()?;
        if past.is_none() {
            // The criterion drops lags that matter little to a prediction, but much to the plant's slow modes.
            let lengthened = (3 * model.best_lags()).div_ceil(2) + spare;
            model.window = Window::of(signals, allowed(lengthened, ROWS_TO_FIT));
        }
        Ok(model)
    }

    /// The columns of the present inputs, if there is feedthrough.
    pub(super) fn direct(&self) -> Vec<usize> {
        (self.outputs..self.window.width).filter(|_| self.feedthrough).collect()
    }

    /// The columns of the direct term and then of the past.
    pub(super) fn regressors(&self) -> Vec<usize> {
        [self.direct(), self.window.past(0..self.window.width)].concat()
    }

    pub(super) fn targets(&self) -> Vec<usize> {
        (0..self.outputs).collect()
    }

    pub(super) fn regression(&self) -> LaggedRegression {
        self.window.regress(&self.targets(), &self.regressors())
    }

    /// The log determinant of the innovations' covariance, corrected for the fit. No order does much better.
    pub(super) fn least_log_det(&self) -> f64 {
        let regression = self.regression();
        let kept = 1.0 - regression.regressors as f64 / self.window.rows as f64;
        regression.log_det(regression.regressors) - self.outputs as f64 * kept.ln()
    }

    /// Whether rows before the last one help to predict the outputs, which they do not for a whole state.
    pub(super) fn needs_more_than_a_row(&self) -> bool {
        self.best_lags() > 1
    }

    /// By the corrected AIC (Bedrick and Tsai, Biometrics 50, 1994). One factorisation serves every length.
    fn best_lags(&self) -> usize {
        let (regression, rows, l) = (self.regression(), self.window.rows as f64, self.outputs as f64);
        let score = |lags: usize| {
            let used = self.direct().len() + lags * self.window.width;
            let count = used as f64 + 1.0;
            regression.log_det(used) + l * (rows + count) / (rows - count - l - 1.0)
        };
        let scores = (1..=self.window.lags()).map(|lags| (lags, score(lags)));
        scores.min_by(|x, y| x.1.total_cmp(&y.1)).map_or(1, |(lags, _)| lags)
    }

    /// Refuses an input that is one sine or a ramp, or that a controller made from the other signals alone.
    /// An input that follows from a long past of its own, as a sum of many sines does, is fine.
    fn check_exploration(&self) -> Result<(), Deficiency> {
        let (window, l) = (&self.window, self.outputs);
        let inputs: Vec<usize> = (l..window.width).collect();
        let from_all = window.regress(&inputs, &[self.targets(), window.past(0..window.width)].concat());
        for (index, &column) in inputs.iter().enumerate() {
            let (signal, own) =
                (Signal::Input(index), window.regress(&[column], &window.past(column..column + 1)));
            if own.log_det(own.regressors.min(2)).exp() <= EXACTLY {
                return Err(Deficiency::Predictable { signal });
            }
            let left = from_all.factor.row(from_all.regressors + index);
            let unexplained: f64 = left.iter().skip(from_all.regressors).map(|x| x * x).sum();
            // The floor of noise passes through the controller's coefficients.
            let floor = EXACTLY.max(4.0 * NOISE_FLOOR * from_all.coefficients().row(index).pow2().sum());
            if unexplained <= floor
                && window.regress(&[column], &window.past(l..window.width)).residual_factor()[(0, 0)].powi(2)
                    > ROUGHLY.max(floor)
            {
                return Err(Deficiency::Dependent { signal, on: (0..l).map(Signal::Output).collect() });
            }
        }
        Ok(())
    }
}
