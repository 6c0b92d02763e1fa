//! The form of the model: is each predictor on the right scale?

pub mod box_tidwell;
mod component;
mod extension;
mod smooth;
mod spline;
mod within;

pub use component::{component_residual, Term};
pub use extension::{extend, extended_deviance, Added, Factor};
pub use smooth::{smooth, Smoother};
pub use spline::Spline;
pub use within::{absorb, within, Absorbed, Within};
