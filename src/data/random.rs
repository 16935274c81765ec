//! Seeded random numbers: xoshiro256++, seeded through SplitMix64.

use ndarray::Array2;
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;

use crate::linalg::symmetric::symmetrized;

/// Who draws. Components that are given the same seed still get unrelated streams.
#[derive(Clone, Copy)]
pub(crate) enum Stream {
    ProcessNoise = 1,
    Exploration = 2,
    Disturbance = 3,
    Adversary = 4,
    Confidence = 5,
}

/// Standard normal numbers.
#[derive(Clone, Debug)]
pub(crate) struct Normals(Xoshiro256PlusPlus);

impl Normals {
    pub(crate) fn new(seed: u64, stream: Stream) -> Self {
        // Hashing first keeps seed s of one stream apart from seed s + 1 of the one before.
        let hashed: u64 = Xoshiro256PlusPlus::seed_from_u64(seed).random();
        Self(Xoshiro256PlusPlus::seed_from_u64(hashed.wrapping_add(stream as u64)))
    }

    #[inline]
    pub(crate) fn draw(&mut self) -> f64 {
        self.0.sample(StandardNormal)
    }

    /// A symmetric matrix whose direction is uniform.
    pub(crate) fn symmetric(&mut self, size: usize) -> Array2<f64> {
        symmetrized(&Array2::from_shape_simple_fn((size, size), || self.draw()))
    }
}
