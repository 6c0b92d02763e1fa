//! Fits that do not share a weakness of least squares.

mod huber;
mod trimmed;

pub use huber::huber_line;
pub use trimmed::Trimmed;
