//! The sums from which the likelihood of autoregressive errors follows, for any parameters.

use std::ops::Range;

use faer::{Mat, MatMut};

use crate::basis::Basis;
use crate::columns::Generated;
use crate::failure::{ensure_sizes, Result};
use crate::linalg::column_mut;
use crate::runtime::Runtime;
use crate::sequence::Sequence;

/// The cross-products of [Q₁ | `residuals`] at each lag from 0 to `order`, side by side, over the
/// times that have all those lags, except the `skipped`, which are in increasing order. One pass
/// of n·(p·(`order` + 1))²/2.
pub fn lagged_cross_products(
    runtime: &Runtime,
    basis: &Basis,
    sequence: Sequence,
    residuals: &[f64],
    order: usize,
    skipped: &[usize],
) -> Result<Mat<f64>> {
    let (rows, rank) = (basis.rows(), basis.rank());
    ensure_sizes(residuals.len() == rows && order < rows && skipped.is_sorted())?;
    let series = sequence.arrange(residuals)?;
    let columns = Generated {
        rows: rows - order,
        width: (order + 1) * (rank + 1),
        row_cost: (order + 1) * basis.row_cost(),
        fill: |rows: Range<usize>, mut block: MatMut<'_, f64>| {
            for lag in 0..=order {
                let times = rows.start + order - lag..rows.end + order - lag;
                let first = lag * (rank + 1);
                sequence.fill(
                    basis,
                    times.clone(),
                    0,
                    block.as_mut().subcols_mut(first, rank),
                );
                column_mut(&mut block, first + rank).copy_from_slice(&series[times]);
            }
            let place = |row: usize| skipped.partition_point(|&time| time < row + order);
            for time in &skipped[place(rows.start)..place(rows.end)] {
                block.as_mut().row_mut(time - order - rows.start).fill(0.0);
            }
        },
    };
    columns.cross_products(runtime)
}
