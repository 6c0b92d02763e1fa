//! Reducing a million points to what a plot or a printout can show.

mod bins;
mod density;
mod select;

pub use bins::{bin_sums, interval_sums};
pub use density::{density, Density, Grid};
pub use select::{largest, outline};
