//! Fits that do not share a weakness of least squares.

mod trimmed;

pub use trimmed::Trimmed;
