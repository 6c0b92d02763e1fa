//! Fits that do not share a weakness of least squares.

mod breakdown;
mod distances;
mod huber;
mod lagged;
mod quantile;
mod resample;
mod resistant;
mod robust;
mod selection;
mod weighted;

pub use breakdown::{high_breakdown, Criterion};
pub use distances::robust_distances;
pub use huber::huber_line;
pub use lagged::lagged_cross_products;
pub use quantile::quantile_fit;
pub use resample::{Resampling, Scheme};
pub use resistant::{disagreeing, resistant_fit};
pub use robust::{m_estimate, Psi};
pub use selection::{Averages, Selection, Subset};
pub use weighted::{fill_residuals, weighted_fit, Design, Weighted};
