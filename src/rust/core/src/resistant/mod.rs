//! Fits and distances that outliers cannot capture, from which searches and robust fits start.

mod breakdown;
mod central;
mod distances;

pub(crate) use breakdown::covering_sample;
pub use breakdown::{high_breakdown, Criterion};
pub use central::{disagreeing, resistant_fit};
pub use distances::robust_distances;
