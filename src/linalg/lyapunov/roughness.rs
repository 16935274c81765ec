//! The account of the errors that single precision makes in a Smith series.
//!
//! The levels after level k carry its error through every 2ᵏ⁺¹-th term of the series, so it meets that share of the
//! amplification. The powers of A are always in double precision, and with them the proof of stability.

#[derive(Default)]
pub(super) struct Roughness {
    made: f64,
    /// Each error times its share of the amplification, which is known in full only at the end.
    carried: f64,
}

fn share_of_amplification(level: usize) -> f64 {
    0.5 / (1_i64 << level) as f64
}

impl Roughness {
    pub(super) fn add(&mut self, error: f64, level: usize) {
        self.made += error;
        self.carried += error * share_of_amplification(level);
    }

    /// The norm of their effect on the finished sum.
    pub(super) fn total(&self, amplification: f64) -> f64 {
        self.made + self.carried * amplification
    }

    /// The error that a level may make, where all together may come to `most`. It leaves half of what remains to later levels.
    pub(super) fn allowance(&self, most: f64, level: usize, amplification: f64) -> f64 {
        let remaining = most - self.total(amplification);
        remaining / 2.0 / (1.0 + amplification * share_of_amplification(level))
    }
}
