//! Accumulating on several threads.

use rayon::prelude::*;

use super::Moments;
use super::accumulate::{BLOCK, Batch};
use crate::data::Transitions;
use crate::error::Result;

/// The most parts that a log is cut into.
const PARTS: usize = 64;
/// The entries of partial tables held at once: 256 MiB.
const PARTIAL_ENTRIES: usize = 1 << 25;

impl Moments {
    /// As [`from_transitions`](Self::from_transitions), on rayon's current thread pool.
    ///
    /// The parts and the order of their sum depend only on the log's size, so the result is the
    /// same to the last bit for any number of threads. It equals the serial one up to rounding.
    ///
    /// # Errors
    /// As for `from_transitions`.
    pub fn from_transitions_parallel(data: &Transitions) -> Result<Self> {
        let (mut moments, batch) = (Self::like(data)?, Batch::of(data));
        moments.sums.prepare_for(batch);
        let empty = moments.sums.clone();
        let length = data.rows().div_ceil(PARTS).max(8 * BLOCK).next_multiple_of(BLOCK);
        let starts: Vec<usize> = (0..data.rows()).step_by(length).collect();
        for wave in starts.chunks((PARTIAL_ENTRIES / empty.table.len()).max(2)) {
            let parts = wave.par_iter().with_max_len(1).map(|&start| {
                let mut sums = empty.clone();
                sums.absorb_prepared(batch.slice(start..data.rows().min(start + length)));
                sums
            });
            parts.collect::<Vec<_>>().iter().for_each(|part| moments.sums.merge(part));
        }
        Ok(moments)
    }
}
