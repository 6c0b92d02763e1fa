//! The form of the model: is each predictor on the right scale?

pub mod box_tidwell;
mod component;
mod smooth;

pub use component::{component_residual, Term};
pub use smooth::{smooth, Smoother};
