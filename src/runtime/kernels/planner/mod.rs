//! The optimal plan under limits, over an unlimited horizon.
//!
//! Write the input as u = −Kx + (R + BᵀPB)^(−½) v, with the optimal gain K. The cost is then xᵀPx + Σ|vₖ|², so the best
//! *corrections* v are the shortest that keep the limits, and they are zero from some step on (Scokaert and Rawlings, IEEE
//! Transactions on Automatic Control 43, 1998). A dual active-set method finds them (Goldfarb and Idnani, Mathematical
//! Programming 27, 1983).
//!
//! A limited *quantity* is an input, its rate, or an output, less its target. Each is scaled so that its response to v has
//! unit length, which makes every threshold here independent of units.

pub(crate) mod active_set;
pub(crate) mod prediction;
pub(crate) mod regulator;
pub(crate) mod search;
pub(crate) mod solver;
