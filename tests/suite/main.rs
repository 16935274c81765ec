//! The tests through the public API, as one program so that they link once.

mod accuracy;
mod any_floats;
mod api;
mod bad_input;
mod common;
mod continuous;
mod controllability;
mod data;
mod delay_and_tracking;
mod design;
mod draws;
mod envelope;
mod export;
mod feedback;
mod filter;
mod first_attempts;
mod frequency;
mod iss;
#[cfg(feature = "proptest")]
mod iss_properties;
mod iteration;
mod laws;
mod learning;
mod limits;
#[cfg(feature = "csv")]
mod log_dialects;
#[cfg(feature = "csv")]
mod log_files;
mod lyapunov;
mod messy_logs;
mod non_normal_equations;
mod outputs;
mod quadratic_program;
mod reference;
mod repeated_modes;
mod research;
mod riccati;
mod sampling;
mod short_logs;
mod state_space;
#[cfg(feature = "serde")]
mod storage;
mod sweep;
mod unrounded_loops;
mod utilities;
