//! Fits that do not share a weakness of least squares.

mod huber;
mod resistant;
mod trimmed;

pub use huber::huber_line;
pub use resistant::{disagreeing, resistant_fit};
pub use trimmed::Trimmed;
