//! The form of the model: is each predictor on the right scale?

pub mod box_tidwell;
mod smooth;
mod sorted;

pub use smooth::{smooth, Smoother};
