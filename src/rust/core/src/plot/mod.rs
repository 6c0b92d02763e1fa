//! Reducing a million points to what a plot or a printout can show.

mod density;
mod select;

pub use density::{density, Density, Grid};
pub use select::{largest, outline};
