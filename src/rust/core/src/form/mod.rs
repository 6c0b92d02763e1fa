//! The form of the model: is each predictor on the right scale?

pub mod box_tidwell;
mod component;
mod extension;
mod smooth;
mod within;

pub use component::{component_residual, Term};
pub use extension::{extend, extended_deviance};
pub use smooth::{smooth, Smoother};
pub use within::{absorb, within, Absorbed, Within};
