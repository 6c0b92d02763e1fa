//! The model without some of its cases: what every many-case diagnostic is built on.

mod refit;
mod update;
mod weak;

pub use refit::SubsetFit;
pub(crate) use update::{Problem, Solution};
pub(crate) use weak::{is_along, resolve, LOST};
