//! Fits that do not share a weakness of least squares.

mod huber;
mod lagged;
mod m_estimate;
mod quantile;
mod resample;
mod selection;
mod wild;

pub use huber::huber_line;
pub use lagged::lagged_cross_products;
pub use m_estimate::{m_estimate, Psi};
pub use quantile::quantile_fit;
pub use resample::{Resampling, Scheme, Strata};
pub use selection::{Averages, Selection, Subset};
pub use wild::{wild_test, Signs};
