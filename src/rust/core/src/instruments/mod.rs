//! Deleting cases from a fit by two-stage least squares.
//!
//! The instruments are an orthonormal basis, turned so that its first p columns, A, are the
//! projected regressors: the controls, and then one for each endogenous regressor. The rest, B,
//! overidentify the fit. In these coordinates the regressors are X = A + V, where the first-stage
//! residuals V are 0 for the controls, and the structural residuals e have Aᵀe = 0.

mod cases;
mod groups;

pub use cases::{delete_cases, Fit, CASE_OUTPUTS};
pub use groups::delete_groups;

use std::ops::Range;

/// How many columns of each kind there are.
#[derive(Clone, Copy)]
pub struct Shape {
    pub controls: usize,
    pub endogenous: usize,
    /// The excluded instruments beyond one for each endogenous regressor.
    pub spare: usize,
}

impl Shape {
    pub fn rank(&self) -> usize {
        self.controls + self.endogenous
    }

    pub fn instruments(&self) -> usize {
        self.rank() + self.spare
    }

    fn spare_columns(&self) -> Range<usize> {
        self.rank()..self.instruments()
    }
}

/// Below this share of its terms, a square of what identifies the coefficients has lost too many
/// digits to keep.
const UNIDENTIFIED: f64 = 1e-8;
