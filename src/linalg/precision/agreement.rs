//! Running a computation in one precision after another, and deciding when two runs agree.

use ndarray::{Array2, ArrayRef2};

use super::{Breakdown, Precise, Precision, Quantity, Results, UNDERFLOW, underflow};
use crate::linalg::dense::norm;
use crate::linalg::scaling::ratio;

/// Each precision, with the most multiplications that a run in it may take: a few seconds' worth.
const BUDGETS: [(Precision, f64); 7] = [
    (Precision::Double, f64::INFINITY),
    (Precision::DoubleDouble, f64::INFINITY),
    (Precision::TripleDouble, 1e10),
    (Precision::QuadDouble, 5e9),
    (Precision::Bits256, 5e8),
    (Precision::Bits512, 1e8),
    (Precision::Bits1024, 1e7),
];

/// The relative error that the finer of two runs may have.
const ERROR: f64 = 1e-16;
/// The coarser run may have been more accurate than its precision suggests, by chance and by up to this factor.
const LUCK: f64 = 1e5;
/// No finer run is credited with more than ten extra digits. Two runs must therefore share six or more, which is enough
/// for their errors to be proportional to the unit of rounding.
const BEST_ERROR_RATIO: f64 = 1e-10;
/// A problem that needs so many bits has terms on many scales. Two runs may both lose one whose whole effect lies past
/// the sixth digit. So while a finer run is affordable, they may differ only by [`STRICT_DIFFERENCE`].
const STRICT_FROM_BITS: i32 = 190;
const STRICT_DIFFERENCE: f64 = 2e-15;
/// If a result still shrinks with the rounding in so many bits, and no finer run is affordable, it is zero.
const ZERO_FROM_BITS: i32 = 512;
/// The floor under a log-determinant. With six digits of agreement, the determinant is then right to a percent.
const LOG_DETERMINANT_FLOOR: f64 = 1e4;

/// One run of a computation: its precision, and the checks that it has gathered.
pub(crate) struct Run {
    precision: Precision,
    checks: Vec<Quantity>,
}

impl Run {
    pub(crate) fn precision(&self) -> Precision {
        self.precision
    }

    /// The matrix in this run's precision.
    pub(crate) fn exact(&self, matrix: &ArrayRef2<f64>) -> Precise {
        self.precision.exact(matrix)
    }

    /// Adds a quantity that is no result, but on which two runs must agree too.
    pub(crate) fn check(&mut self, quantity: Quantity) {
        self.checks.push(quantity);
    }

    /// The inverse of a matrix whose determinant is checked.
    ///
    /// Noise that swamps a divisor can give the same quotient at any level, as when it makes one of two precise sensors
    /// seem perfect. So a divisor must have some digits of its own, as CESTAC asks too. The determinant shows that for
    /// every direction, in any units.
    pub(crate) fn checked_inverse(&mut self, matrix: &Precise) -> Result<Precise, Breakdown> {
        let (inverse, log_determinant) = matrix.inverse_and_log_determinant()?;
        self.check(Quantity::scalar(log_determinant).with_floor(LOG_DETERMINANT_FLOOR));
        Ok(inverse)
    }
}

/// A run that has ended.
struct Finished<T> {
    results: T,
    checks: Vec<Quantity>,
}

impl<T: Results> Finished<T> {
    fn quantities(&mut self) -> Vec<&mut Quantity> {
        let mut all = self.results.quantities();
        all.extend(&mut self.checks);
        all
    }
}

/// The results of the first run that agrees with the one before it. `work` is about how many multiplications a run takes.
///
/// If there is none, it gives the breakdown of the finest run, or else that of the first one to break down. An overflow
/// counts only in the finest run, since later precisions have a wider range.
pub(crate) fn settle<T: Results>(
    work: f64,
    computation: &dyn Fn(&mut Run) -> Result<T, Breakdown>,
) -> Result<T, Breakdown> {
    let run_in = |precision| {
        let mut run = Run { precision, checks: Vec::new() };
        computation(&mut run).map(|results| Finished { results, checks: run.checks })
    };
    let affordable = &BUDGETS[..BUDGETS.partition_point(|&(_, budget)| work <= budget)];
    let mut previous = run_in(affordable[0].0);
    let mut first_breakdown = None;
    for level in 1..affordable.len() {
        let (coarser, finer) = (affordable[level - 1].0, affordable[level].0);
        let comparison = Comparison::new(coarser, finer, level + 1 == affordable.len());
        let (mut current, has_underflowed) = underflow::noticed(|| run_in(finer));
        match (&mut previous, &mut current) {
            (Ok(coarse), Ok(fine)) => {
                let mut fine = fine.quantities();
                // A term that has underflowed might have grown back. Noise in its place must not change the results.
                let survives_noise = || {
                    underflow::disturbed(|| run_in(coarser))
                        .is_ok_and(|mut noisy| comparison.verdicts(&noisy.quantities(), &fine).is_some())
                };
                if let Some(verdicts) = comparison.verdicts(&coarse.quantities(), &fine)
                    && comparison.is_close_enough(&verdicts)
                    && (!has_underflowed || survives_noise())
                {
                    record(&verdicts, &mut fine);
                    return current.map(|finished| finished.results);
                }
            }
            (Err(breakdown), _) if *breakdown != Breakdown::Overflow => {
                first_breakdown.get_or_insert(*breakdown);
            }
            _ => (),
        }
        previous = current;
    }
    Err(previous.err().or(first_breakdown).unwrap_or(Breakdown::NoAgreement))
}

/// What two runs say of a quantity on which they agree.
#[derive(Clone, Copy)]
enum Agreement {
    /// The finer value is right to this relative error.
    Within(f64),
    /// Both values are only rounding about zero.
    Zero,
}

fn record(verdicts: &[Agreement], quantities: &mut [&mut Quantity]) {
    for (verdict, quantity) in verdicts.iter().zip(quantities) {
        match *verdict {
            Agreement::Within(error) => quantity.error = error,
            Agreement::Zero => {
                quantity.value = Array2::zeros(quantity.value.dim());
                quantity.error = 0.0;
            }
        }
    }
}

/// The rules by which the runs in two neighbouring precisions are compared.
struct Comparison {
    /// The error of the finer run over that of the coarser one, which is about their difference.
    error_ratio: f64,
    is_strict: bool,
    may_conclude_zero: bool,
}

impl Comparison {
    fn new(coarser: Precision, finer: Precision, is_last: bool) -> Self {
        Self {
            error_ratio: (LUCK * 0.5_f64.powi(finer.bits() - coarser.bits())).max(BEST_ERROR_RATIO),
            is_strict: !is_last && finer.bits() >= STRICT_FROM_BITS,
            may_conclude_zero: is_last && finer.bits() >= ZERO_FROM_BITS,
        }
    }

    /// `None` unless the runs agree on every quantity.
    fn verdicts(&self, coarse: &[&mut Quantity], fine: &[&mut Quantity]) -> Option<Vec<Agreement>> {
        assert_eq!(coarse.len(), fine.len(), "every run has the same quantities");
        coarse.iter().zip(fine).map(|(coarse, fine)| self.verdict(coarse, fine)).collect()
    }

    fn verdict(&self, coarse: &Quantity, fine: &Quantity) -> Option<Agreement> {
        let magnitude = norm(&fine.value);
        let absolute_error = self.error_ratio * norm(&(&fine.value - &coarse.value));
        let is_all_error = magnitude < absolute_error;
        if is_all_error && (self.may_conclude_zero || absolute_error <= ERROR * fine.floor) {
            return Some(Agreement::Zero);
        }
        let error = ratio(absolute_error, magnitude + fine.floor + UNDERFLOW);
        (error <= ERROR && magnitude.is_finite()).then_some(Agreement::Within(error))
    }

    fn is_close_enough(&self, verdicts: &[Agreement]) -> bool {
        let is_close = |verdict: &Agreement| match *verdict {
            Agreement::Within(error) => error <= self.error_ratio * STRICT_DIFFERENCE,
            Agreement::Zero => true,
        };
        !self.is_strict || verdicts.iter().all(is_close)
    }
}
