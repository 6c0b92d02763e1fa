//! What cases do to the fit: leverage, and the effect of deleting one, a group or a few.

mod added_variables;
mod cases;
mod coefs;
mod components;
pub mod forward;
pub mod fragility;
mod groups;
mod hat;

pub use added_variables::{added_variables, ADDED_COLUMNS};
pub use cases::{case_influence, Deviance, CASE_MEASURES};
pub use coefs::coef_influence;
pub use components::{component_steps, Quadratics};
pub use groups::{group_influence, group_predictions};
pub use hat::hat_values;
