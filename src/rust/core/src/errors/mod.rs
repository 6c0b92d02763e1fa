//! The errors: their shape, their variance, their dependence and their scale.

mod auxiliary;
mod envelope;
mod powers;
mod sandwich;
mod serial;

pub use auxiliary::{auxiliary_regression, Auxiliary, Expansion, Regressors};
pub use envelope::envelope;
pub use powers::{power_series, Branch};
pub use sandwich::{clustered, heteroskedastic, Inflation};
pub use serial::{autocorrelations, breusch_godfrey, durbin_watson, DurbinWatson};
