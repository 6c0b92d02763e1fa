//! How a subset's fit predicts other cases.

use faer::Mat;

use crate::basis::Basis;
use crate::failure::Result;
use crate::family::Prediction;
use crate::linalg::{bordered, row_sums_of_squares, scratch};
use crate::memory::try_filled;
use crate::refit::Model;
use crate::runtime::{block_rows, ranges};

/// How the fit with the given `coordinates` predicts `rows`, and the squared length of
/// each row of Q₁·`whitener`. Costs rows·p·(columns of `whitener` + 1).
pub(super) fn predict(
    model: Model,
    rows: &[usize],
    coordinates: &[f64],
    whitener: &Mat<f64>,
) -> Result<(Prediction, Vec<f64>)> {
    let width = whitener.ncols();
    let turned: Basis = (model.basis).times(bordered(whitener.as_ref(), &[coordinates]).as_ref());
    let (mut shift, mut lengths) = (try_filled(0.0, rows.len())?, try_filled(0.0, rows.len())?);
    let root_weights = model.root_weights;
    let work = |stripe: std::ops::Range<usize>, outputs: &mut [&mut [f64]]| {
        let size = block_rows(turned.rank()).min(stripe.len());
        let mut space = scratch(size, width + 1);
        for place in ranges(0..stripe.len(), size) {
            let rows = &rows[stripe.start..][place.clone()];
            turned.fill_rows(rows, space.subrows_mut(0, rows.len()));
            let block = space.submatrix(0, 0, rows.len(), width);
            row_sums_of_squares(block, &mut outputs[1][place.clone()]);
            for (i, &row) in rows.iter().enumerate() {
                outputs[0][place.start + i] = space[(i, width)] / root_weights.at(row);
            }
        }
    };
    let outputs = &mut [&mut shift[..], &mut lengths[..]];
    (model.runtime).sweep(rows.len(), turned.row_cost(), outputs, work, drop)?;
    Ok((model.family.predict(rows, &shift)?, lengths))
}
