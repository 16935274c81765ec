//! The regression of the outputs on past rows: a VARX model, which fits a linear plant of any order.

use super::Identifier;
use super::exploration::check_exploration;
use super::lagged::{LaggedRegression, Window};
use super::signals::{Signals, Units, rows_with_past};
use crate::data::Recording;
use crate::data::excitation::check_rows;
use crate::error::Result;
use crate::linalg::check;

/// The most lags that the search tries.
const SEARCHED_LAGS: usize = 64;
/// The most regressors of a window that is chosen automatically.
const SEARCHED_COLUMNS: usize = 384;
/// The search keeps this many rows for each regressor, so that no fit in it is mostly noise.
const ROWS_TO_SEARCH: usize = 8;
/// Any window needs this many.
const ROWS_TO_FIT: usize = 3;

pub(super) struct Autoregression {
    pub(super) units: Units,
    pub(super) window: Window,
    pub(super) outputs: usize,
    pub(super) feedthrough: bool,
    /// Whether the outputs fix an input, which feedthrough may or may not explain.
    pub(super) may_be_the_controller: bool,
}

/// The most lags up to `most` for which there are so many rows for each regressor.
fn allowed_lags(recording: &Recording, most: usize, rows_each: usize) -> usize {
    let width = recording.output_dim() + recording.input_dim();
    let fits = |&lags: &usize| rows_with_past(recording, lags) >= rows_each * lags * width;
    (1..=most.min(SEARCHED_COLUMNS / width)).take_while(fits).count()
}

/// The rows of the window in which the search starts.
pub(super) fn longest_window(recording: &Recording) -> usize {
    allowed_lags(recording, SEARCHED_LAGS, ROWS_TO_SEARCH) + 1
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
        let mut model = Self {
            window: Window::of(signals, past.unwrap_or_else(|| longest_window(recording) - 1)),
            units: units.clone(),
            outputs,
            feedthrough,
            may_be_the_controller: false,
        };
        model.may_be_the_controller = check_exploration(signals, &model.window, feedthrough)?;
        if past.is_none() {
            // The criterion drops lags that matter little to a prediction, but much to the plant's slow modes.
            let lengthened = (3 * model.best_lags()).div_ceil(2) + spare;
            model.window = Window::of(signals, allowed_lags(recording, lengthened, ROWS_TO_FIT));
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
}
