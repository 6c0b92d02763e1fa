//! A sandwich covariance, as it is summed.
//!
//! A case or cluster that alone determines a coefficient leaves no residual to measure
//! its variance by. The sums leave that part of its variance out, and it is reported apart.

use faer::{Mat, MatRef};

use crate::basis::Basis;
use crate::deletion::{is_along, LOST};
use crate::failure::Result;
use crate::linalg::{add_cross_products, dot, product, symmetrize};

/// A covariance of the coefficients.
pub struct Covariance {
    /// R⁻ᵀ.
    inverse_rows: Mat<f64>,
    /// What the residuals measure.
    pub sums: Mat<f64>,
    /// What they cannot, as the model has it at unit dispersion. It is exactly 0 for a
    /// coefficient that has no share in that.
    pub unmeasured: Mat<f64>,
}

impl Covariance {
    /// Starts from the lower triangle of `meat`, a covariance of the coordinates.
    pub(crate) fn new(basis: &Basis, mut meat: Mat<f64>) -> Result<Self> {
        let columns: Vec<usize> = (0..basis.rank()).collect();
        let inverse_rows = basis.decomposition.inverse_rows(&columns)?;
        symmetrize(&mut meat);
        let half = product(meat.as_ref(), inverse_rows.as_ref());
        Ok(Self {
            sums: product(inverse_rows.transpose(), half.as_ref()),
            unmeasured: Mat::zeros(columns.len(), columns.len()),
            inverse_rows,
        })
    }

    /// Adds the columns of `scores` as changes in the coefficients, so that one huge
    /// score costs the other coefficients no digits.
    pub(crate) fn add(&mut self, scores: MatRef<'_, f64>) {
        let changes = product(scores.transpose(), self.inverse_rows.as_ref());
        add_cross_products(self.sums.as_mut(), changes.as_ref());
    }

    /// Notes a `direction` of unit length in which no residual is left.
    pub(crate) fn lose(&mut self, direction: &[f64]) {
        let change = Mat::from_fn(1, direction.len(), |_, j| {
            let coefficient = self.inverse_rows.col_as_slice(j);
            f64::from(is_along(coefficient, direction, LOST)) * dot(coefficient, direction)
        });
        add_cross_products(self.unmeasured.as_mut(), change.as_ref());
    }

    pub(crate) fn finish(mut self) -> Self {
        symmetrize(&mut self.sums);
        symmetrize(&mut self.unmeasured);
        self
    }
}
