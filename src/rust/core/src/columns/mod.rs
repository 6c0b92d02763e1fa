//! Columns that the model lacks. They are made a block at a time, and never stored.

mod added;
mod generated;
mod spline;

pub use added::{with_residuals, Added, Columns, Factor, NoColumns};
pub use generated::{Generated, Partial};
pub use spline::Spline;
