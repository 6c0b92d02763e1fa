//! What each case does to the fit: leverage, and the effect of deleting it.

mod cancellation;
mod cases;
mod coefs;
mod deletion;
mod hat;

pub use cases::{case_influence, Deviance, CASE_MEASURES};
pub use coefs::coef_influence;
pub use deletion::{Dispersion, Residuals, Undefined};
pub use hat::hat_values;
