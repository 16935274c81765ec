//! Noise in the last part of an expansion.

use super::Expansion;
use crate::linalg::backend::matrix::Matrix;
use crate::linalg::backend::simd::lanes::{Kernel, Lanes, dispatch};

impl<const N: usize> Expansion<N> {
    /// Moves each entry by up to `fraction` of its entry in `sizes`, either way.
    pub(crate) fn disturb_by(&mut self, sizes: &Matrix, fraction: f64) {
        disturb::<N>(&mut self.0[N - 1], sizes, fraction);
    }

    /// The same by the entry's own size. It does nothing to a single part.
    pub(crate) fn disturb(&mut self, fraction: f64) {
        if let [leading, .., last] = self.0.as_mut_slice() {
            disturb::<N>(last, leading, fraction);
        }
    }
}

/// The noise depends only on the size, the place and the number of parts.
fn disturb<const N: usize>(last: &mut Matrix, sizes: &Matrix, fraction: f64) {
    dispatch(Disturb { entries: last.entries_mut(), sizes: sizes.entries(), fraction, salt: N as u32 });
}

struct Disturb<'a> {
    entries: &'a mut [f64],
    sizes: &'a [f64],
    fraction: f64,
    salt: u32,
}

impl Kernel for Disturb<'_> {
    type Output = ();

    #[inline(always)]
    fn run<L: Lanes>(self, _: L) {
        let unit = self.fraction / f64::from(i32::MAX);
        for (place, (entry, &size)) in self.entries.iter_mut().zip(self.sizes).enumerate() {
            let place = ((place as u32) << 3 | self.salt).wrapping_mul(0x9e37_79b9);
            // The finalizer of MurmurHash3, whose 32-bit products every vector unit has.
            let mixed = ((size.to_bits() >> 32) as u32 ^ size.to_bits() as u32).wrapping_add(place);
            let mixed = (mixed ^ mixed >> 16).wrapping_mul(0x85eb_ca6b);
            let mixed = (mixed ^ mixed >> 13).wrapping_mul(0xc2b2_ae35);
            *entry += size * (unit * f64::from((mixed ^ mixed >> 16) as i32));
        }
    }
}
