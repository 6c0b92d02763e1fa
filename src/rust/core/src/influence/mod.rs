//! What cases do to the fit: leverage, and the effect of deleting one, a group or a few.

mod added;
mod cancellation;
mod cases;
mod coefs;
mod deletion;
pub mod forward;
pub mod fragility;
mod groups;
mod hat;

pub use added::{added_variables, ADDED_COLUMNS};
pub(crate) use cancellation::{leverage_noise, leverages, CANCELLATION};
pub use cases::{case_influence, Deviance, CASE_MEASURES};
pub use coefs::coef_influence;
pub use deletion::{Dispersion, Residuals, Undefined};
pub(crate) use groups::{for_each_group, Change};
pub use groups::{group_influence, group_predictions, Groups};
pub use hat::hat_values;
