//! What a penalty adds to the deletion of one case, at fixed smoothing parameters.
//!
//! Let Z be the penalty's rows of Q₁, r their residuals, and q the case's row. Deleting the
//! case lowers the coordinates by q·d, with d = e/(1 − h). So r becomes r + Zq·d, and the
//! effective degrees of freedom fall by ‖Zq‖²/(1 − h).

use faer::{Mat, MatRef};

use super::cancellation::Deletion;
use crate::basis::Basis;
use crate::linalg::{apply, product, row_sums_of_squares};
use crate::residuals::Residuals;

pub(super) struct Penalty<'a> {
    /// Zᵀ.
    rows: Mat<f64>,
    residuals: &'a [f64],
    df_residual: f64,
}

/// The penalty's part in one [`Deletion`].
#[derive(Clone, Copy)]
pub(crate) struct PenaltyEffect {
    /// The rise in the penalty's sum of squares.
    pub rise: f64,
    /// 1 / (residual degrees of freedom without the case); NaN if there are none.
    pub per_deleted_df: f64,
}

impl<'a> Penalty<'a> {
    pub fn of(basis: &Basis, residuals: &Residuals<'a>) -> Option<Self> {
        let rows = basis.penalty_rows();
        (!rows.is_empty()).then(|| Self {
            residuals: &residuals.pearson[rows.clone()],
            rows: basis.gather(&rows.collect::<Vec<_>>()),
            df_residual: residuals.df_residual,
        })
    }

    /// The effect for each of `cases`, whose rows of Q₁ are those of `q`. Each costs p times
    /// the penalty's rows.
    pub fn effects(
        &self,
        q: MatRef<'_, f64>,
        cases: impl Iterator<Item = Deletion>,
    ) -> Vec<PenaltyEffect> {
        let moves = product(q, self.rows.as_ref());
        let (along, mut squares) = (apply(moves.as_ref(), self.residuals), vec![0.0; q.nrows()]);
        row_sums_of_squares(moves.as_ref(), &mut squares);
        let effect = |(k, case): (usize, Deletion)| {
            let error = case.residual / case.complement;
            let df = self.df_residual - 1.0 + squares[k] / case.complement;
            PenaltyEffect {
                rise: error * (2.0 * along[k] + error * squares[k]),
                per_deleted_df: if df > 0.0 { 1.0 / df } else { f64::NAN },
            }
        };
        cases.enumerate().map(effect).collect()
    }
}
