//! Least squares as rows come and go, by updating cross-products.

use std::borrow::Cow;

use faer::{Mat, MatRef};

use super::cancellation::CANCELLATION;
use crate::basis::Basis;
use crate::failure::Result;
use crate::linalg::{add_cross_products, dot, scratch, symmetrize, Cholesky};
use crate::runtime::{block_rows, Runtime};

/// Rows in one task, when they are picked from anywhere.
const TASK_ROWS: usize = 1 << 12;

/// A weighted least-squares problem, whose rows can be made in any order.
pub struct Problem<'a> {
    pub basis: Basis<'a>,
    /// What each row of the basis is multiplied by; `None` for 1.
    pub factors: Option<Vec<f64>>,
    pub residuals: Cow<'a, [f64]>,
}

impl<'a> Problem<'a> {
    /// The model's own.
    pub fn plain(basis: &Basis<'a>, residuals: &'a [f64]) -> Self {
        Self {
            basis: basis.clone(),
            factors: None,
            residuals: Cow::Borrowed(residuals),
        }
    }

    pub fn factor(&self, row: usize) -> f64 {
        self.factors.as_ref().map_or(1.0, |factors| factors[row])
    }

    /// The given rows, with their residuals as a last column.
    pub fn block(&self, rows: &[usize]) -> Mat<f64> {
        let width = self.basis.width();
        let mut block = scratch(rows.len(), width + 1);
        self.basis.fill_rows(rows, block.subcols_mut(0, width));
        for (i, &row) in rows.iter().enumerate() {
            block[(i, width)] = self.residuals[row];
            if let Some(factors) = &self.factors {
                (0..width).for_each(|j| block[(i, j)] *= factors[row]);
            }
        }
        block
    }

    /// The cross-products of the [`Self::block`] of `rows`, in time linear in their number.
    pub fn cross_products(&self, runtime: &Runtime, rows: &[usize]) -> Result<Mat<f64>> {
        let size = self.basis.width() + 1;
        let work = |rows: &[usize]| {
            let mut sums = Mat::zeros(size, size);
            for rows in rows.chunks(block_rows(size)) {
                add_cross_products(sums.as_mut(), self.block(rows).as_ref());
            }
            sums
        };
        let mut total = Mat::zeros(size, size);
        let cost = TASK_ROWS * 2 * self.basis.row_cost();
        runtime.run(rows.chunks(TASK_ROWS), cost, work, |sums| total += sums)?;
        symmetrize(&mut total);
        Ok(total)
    }
}

/// The least-squares fit that updated cross-products give.
pub struct Solution {
    pub factor: Cholesky,
    /// The change in the coordinates of the problem's basis.
    pub step: Vec<f64>,
    pub rss: f64,
}

impl Solution {
    /// The cross-products of an orthonormal basis of `width` and residuals on it.
    pub fn origin(width: usize, rss: f64) -> Mat<f64> {
        let mut cross = Mat::identity(width + 1, width + 1);
        cross[(width, width)] = rss;
        cross
    }

    /// Solves `cross`, an update of [`Self::origin`]. `None` if the update has lost four
    /// digits, in which case only a refit will do.
    pub fn new(cross: MatRef<'_, f64>, origin_rss: f64) -> Option<Self> {
        let width = cross.ncols() - 1;
        let factor = Cholesky::new(cross.submatrix(0, 0, width, width));
        let score: Vec<f64> = (0..width).map(|j| cross[(j, width)]).collect();
        let step = factor.solve(&score);
        let rss = cross[(width, width)] - dot(&step, &score);
        let largest = (0..width).map(|j| cross[(j, j)]).fold(1.0, f64::max);
        let is_reliable = factor.least_pivot() >= CANCELLATION
            && largest * CANCELLATION <= 1.0
            && rss >= CANCELLATION * origin_rss.max(cross[(width, width)]);
        is_reliable.then_some(Self { factor, step, rss })
    }
}
