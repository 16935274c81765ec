//! Margins in plain words.

use std::fmt;

use super::{LoopMargins, Margins};
use crate::error::Signal;
use crate::model::TimeBase;

/// Three significant digits.
fn short(x: f64) -> String {
    if x == 0.0 || !(1e-4..1e6).contains(&x.abs()) {
        return if x == 0.0 { "0".into() } else { format!("{x:.2e}") };
    }
    format!("{x:.*}", (2.0 - x.abs().log10().floor()).max(0.0) as usize)
}

impl fmt::Display for LoopMargins {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let limited =
            |x: f64, unit: &str| if x.is_finite() { format!("{x:.2} {unit}") } else { "unlimited".into() };
        let (low, high) = self.gain();
        let above = if low == 0.0 && !self.can_be_opened { "above " } else { "" };
        write!(
            f,
            "gain {above}{low:.2} to {}, phase {}",
            limited(high, "times"),
            limited(self.phase(), "degrees")
        )?;
        if let Some(frequency) = self.phase_frequency().filter(|frequency| frequency.is_finite()) {
            let unit = if self.time_base == TimeBase::Discrete(None) { "rad/sample" } else { "rad/s" };
            write!(f, " at {} {unit}", short(frequency))?;
        }
        match self.time_base {
            _ if self.delay().is_infinite() => write!(f, ", delay unlimited")?,
            TimeBase::Discrete(None) => write!(f, ", delay {:.2} samples", self.delay())?,
            TimeBase::Discrete(Some(period)) => {
                write!(f, ", delay {:.2} samples ({} s)", self.delay(), short(self.delay() * period))?
            }
            _ => write!(f, ", delay {} s", short(self.delay()))?,
        }
        write!(f, ", disk {:.2}", self.disk())
    }
}

impl fmt::Display for Margins {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let [only] = self.inputs[..] {
            return write!(f, "At {}: {only}.", Signal::Input(0));
        }
        writeln!(f, "One loop at a time, with the others closed:")?;
        for (i, margins) in self.inputs.iter().enumerate() {
            writeln!(f, "At {}: {margins}.", Signal::Input(i))?;
        }
        write!(f, "All inputs at once, at least: {}.", self.all_at_once)
    }
}
