//! Deleting cases from a fit by two-stage least squares.
//!
//! The instruments are an orthonormal basis, turned so that its first p columns, A, are the
//! projected regressors: the controls, and then one for each endogenous regressor. The rest, B,
//! overidentify the fit. In these coordinates the regressors are X = A + V, where the first-stage
//! residuals V are 0 for the controls, and the structural residuals e have Aᵀe = 0.

mod cases;
mod groups;
mod shape;

pub use cases::{delete_cases, Fit, CASE_OUTPUTS};
pub use groups::delete_groups;
pub use shape::Shape;
