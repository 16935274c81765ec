//! Seeded random numbers: xoshiro256++ (Blackman and Vigna, ACM Transactions on Mathematical Software 47, 2021),
//! seeded through SplitMix64.

use ndarray::Array2;
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use rand_distr::{ChiSquared, Distribution, StandardNormal};

use crate::linalg::symmetric::symmetrized;

/// Who draws. Components that are given the same seed still get unrelated streams.
#[derive(Clone, Copy)]
pub(crate) enum Stream {
    ProcessNoise = 1,
    Exploration = 2,
    Disturbance = 3,
    Adversary = 4,
    Confidence = 5,
    SensorNoise = 6,
    Plants = 7,
}

/// The one place that samples. As a method of the distribution it is compiled in the same unit as
/// the sampler, which is then inlined and keeps the generator in registers.
trait Fill {
    fn fill(self, generator: &mut Xoshiro256PlusPlus, numbers: &mut [f64]);
}

impl Fill for StandardNormal {
    #[inline(never)]
    fn fill(self, generator: &mut Xoshiro256PlusPlus, numbers: &mut [f64]) {
        let mut local = generator.clone();
        numbers.iter_mut().for_each(|x| *x = self.sample(&mut local));
        *generator = local;
    }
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

    pub(crate) fn draw(&mut self) -> f64 {
        let mut number = [0.0];
        StandardNormal.fill(&mut self.0, &mut number);
        number[0]
    }

    /// For a positive number of degrees of freedom.
    pub(crate) fn chi_squared(&mut self, freedom: f64) -> f64 {
        ChiSquared::new(freedom).map_or(f64::NAN, |distribution| distribution.sample(&mut self.0))
    }

    /// A symmetric matrix whose direction is uniform.
    pub(crate) fn symmetric(&mut self, size: usize) -> Array2<f64> {
        symmetrized(&Array2::from_shape_simple_fn((size, size), || self.draw()))
    }
}

/// The same numbers as [`Normals`], drawn ahead in batches. That keeps the generator in registers,
/// and lets a failed step leave its draws unused.
#[derive(Clone, Debug)]
pub(crate) struct NoiseTape {
    normals: Normals,
    drawn: Vec<f64>,
    used: usize,
    width: usize,
}

impl NoiseTape {
    /// A tape that gives `width` numbers a step.
    pub(crate) fn new(normals: Normals, width: usize) -> Self {
        let length = width * 256_usize.div_ceil(width.max(1));
        Self { normals, drawn: vec![0.0; length], used: length, width }
    }

    /// The numbers of the current step.
    #[inline]
    pub(crate) fn peek(&mut self) -> &[f64] {
        if self.used + self.width > self.drawn.len() {
            self.refill();
        }
        &self.drawn[self.used..][..self.width]
    }

    #[inline]
    pub(crate) fn advance(&mut self) {
        self.used += self.width;
    }

    /// The next numbers, which are then used up.
    #[inline]
    pub(crate) fn take(&mut self) -> &[f64] {
        self.peek();
        self.advance();
        &self.drawn[self.used - self.width..self.used]
    }

    #[inline(never)]
    fn refill(&mut self) {
        StandardNormal.fill(&mut self.normals.0, &mut self.drawn);
        self.used = 0;
    }
}

/// A seed for the part of a run with this `index`, which is unrelated to `seed` and to those of the other parts.
pub(crate) fn derived_seed(seed: u64, index: u64) -> u64 {
    let hashed = |seed: u64| Xoshiro256PlusPlus::seed_from_u64(seed).random::<u64>();
    hashed(hashed(seed).wrapping_add(index))
}
