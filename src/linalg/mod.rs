//! Matrix equations and utilities.
//!
//! | Task | Functions |
//! |---|---|
//! | Discrete Lyapunov equation | [`solve_lyapunov`], [`solve_lyapunov_with_report`] |
//! | Discrete Riccati equation | [`solve_dare`], [`solve_dare_cross`], [`solve_dare_with_report`], [`RiccatiSolver`] |
//! | The same in continuous time | [`solve_continuous_lyapunov`], [`solve_care`], and each `_with_report` |
//! | Sylvester equation | [`solve_sylvester`], [`solve_sylvester_with_report`] |
//! | Vectorising | [`svec`], [`smat`], [`vec()`], [`unvec`], [`quadratic_features`] |
//! | Kronecker algebra | [`kron`], [`symmetric_kron`], [`duplication_matrix`] |
//! | Spectra | [`spectral_radius`], [`expm`] |
//!
//! Every function takes arrays and views in any memory layout. The
//! [solver guide](crate::guide::solvers) gives the accuracy.

pub(crate) mod accuracy;
pub(crate) mod arrays;
mod backend;
pub(crate) mod bisect;
mod cayley;
pub(crate) mod check;
pub(crate) mod controllability;
pub(crate) mod exponential;
pub(crate) mod frequency;
mod graph;
mod kronecker;
pub(crate) mod lyapunov;
pub(crate) mod precision;
mod report;
pub(crate) mod riccati;
pub(crate) mod rows;
mod scaling;
pub(crate) mod simplex;
mod spectrum;
pub(crate) mod squaring;
pub(crate) mod structure;
pub(crate) mod symmetric;
pub(crate) mod utilities;
pub(crate) mod vectorize;
mod workspace;

pub use check::{MAX_DIMENSION, MAX_ENTRIES};
pub use exponential::expm;
pub use kronecker::{duplication_matrix, kron, symmetric_kron};
pub use lyapunov::continuous::{
    SylvesterSolution, solve_continuous_lyapunov, solve_continuous_lyapunov_with_report, solve_sylvester,
    solve_sylvester_with_report,
};
pub use lyapunov::{LyapunovSolution, solve_lyapunov, solve_lyapunov_with_report};
pub use report::{Method, Report};
pub use riccati::continuous::{solve_care, solve_care_with_report};
pub use riccati::{RiccatiSolution, RiccatiSolver, solve_dare, solve_dare_cross, solve_dare_with_report};
pub use spectrum::spectral_radius;
pub use utilities::{cholesky, eigenvalues, least_squares, solve, symmetric_eigen};
pub use vectorize::{quadratic_features, smat, svec, unvec, vec};

// All that the rest of the crate sees of the back end: functions on ndarray matrices.
pub(crate) use backend::dense;
pub(crate) use spectrum::sorted_eigenvalues;
pub(crate) use workspace::Workspace;
