//! One verdict on a controller, with advice that can change it.

use std::fmt;

use super::{Assessment, Flaw};

/// The risks up to which a controller is worth trying, and worth trying with care.
pub(super) const SMALL_RISK: f64 = 0.01;
const TOLERABLE_RISK: f64 = 0.2;
/// From this risk on, more rows would only confirm that the loop is unstable.
const CERTAIN: f64 = 0.95;

/// What to do with a controller, from best to worst.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Verdict {
    /// The risk is at most 1%, within the range of signals that were logged.
    Supported,
    /// The risk is at most 20%, or is that only if the model's order is right.
    TryWithCare,
    /// The risk is higher, or the log does not show what the inputs do.
    DoNotUse,
}

impl Assessment {
    /// The verdict. The assessment displays it in plain words, with its reasons and with advice.
    pub fn verdict(&self) -> Verdict {
        let has = |is_it: fn(&Flaw) -> bool| self.flaws.iter().any(is_it);
        let is_doubtful = has(|flaw| matches!(flaw, Flaw::MayBeTheController));
        match self.risk {
            _ if self.is_unexplained || has(|flaw| matches!(flaw, Flaw::LateResponse { .. })) => {
                Verdict::DoNotUse
            }
            risk if risk <= SMALL_RISK && !is_doubtful => Verdict::Supported,
            risk if risk <= TOLERABLE_RISK => Verdict::TryWithCare,
            _ if self.risk_at_order.is_some_and(|risk| risk <= TOLERABLE_RISK) => Verdict::TryWithCare,
            _ => Verdict::DoNotUse,
        }
    }

    /// What would lower the risk, unless a flaw says so.
    fn advice(&self) -> Option<&'static str> {
        let is_narrow = self.flaws.iter().any(|flaw| matches!(flaw, Flaw::NarrowBand { .. }));
        if self.is_unexplained {
            Some(
                "No linear model explains the outputs from these inputs. Check the columns, or move the inputs further.",
            )
        } else if self.risk <= SMALL_RISK {
            None
        } else if self.may_be_stable {
            Some(
                "The log leaves open whether the rig itself is stable. If you know that it is, say so with `stable`.",
            )
        } else if is_narrow {
            None
        } else if self.risk >= CERTAIN {
            Some(
                "More rows would not help. Design on a better model, or for a stable rig with larger weights on the inputs.",
            )
        } else {
            Some(
                "A longer log, or larger moves of the inputs, would settle it. For a stable rig, larger weights on the inputs are safer.",
            )
        }
    }
}

impl fmt::Display for Assessment {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self.verdict() {
            Verdict::Supported => {
                "The log supports this controller, within the range of signals that were logged."
            }
            Verdict::TryWithCare => "Try this controller only with care.",
            Verdict::DoNotUse => "Do not use this controller.",
        })?;
        let chance = |risk: f64, draws: usize| match risk {
            0.0 => format!("below {:.1}%", 100.0 / draws as f64),
            _ => format!("about {:.1}%", 100.0 * risk),
        };
        // A small risk means nothing where the log does not show what the inputs do.
        if self.verdict() != Verdict::DoNotUse || self.risk > TOLERABLE_RISK {
            write!(
                f,
                "\nThe risk that it does not stabilize the rig is {}",
                chance(self.risk, self.draws())
            )?;
            match self.risk_at_order {
                Some(risk) => write!(
                    f,
                    " for a rig of any order, and {} if the fitted order is right.",
                    chance(risk, super::assess::DRAWS_AT_ORDER)
                )?,
                None => f.write_str(".")?,
            }
        }
        self.flaws.iter().try_for_each(|flaw| write!(f, "\n{flaw}"))?;
        self.advice().into_iter().try_for_each(|advice| write!(f, "\n{advice}"))
    }
}
