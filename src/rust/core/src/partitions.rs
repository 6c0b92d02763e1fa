//! What a partition of the data gives to the whole: its triangular factor.
//!
//! The factor has the cross-products of its rows, so it can stand in for them. Under a
//! partition's own rows, the factor of all the others makes a small problem with the whole
//! fit's coefficients, hat-values and residuals, which every kernel can take as it is.

use std::ops::Range;

use faer::{Mat, MatMut, MatRef};

use crate::basis::RootWeights;
use crate::columns::{Added, Columns};
use crate::failure::{ensure_sizes, Result};
use crate::linalg::{add_scaled, column, column_mut, dot, scratch, vectorized};
use crate::runtime::{block_rows, ranges, Runtime};

/// One step of LINPACK's decomposition, on column `j`. Returns its entry in `qraux`.
fn reflect(matrix: MatMut<'_, f64>, j: usize) -> f64 {
    let rows = matrix.nrows();
    let (mut left, mut right) = matrix.split_at_col_mut(j + 1);
    let length = left.as_ref().col(j).subrows(j, rows - j).norm_l2();
    let vector = &mut column_mut(&mut left, j)[j..];
    // Columns that repeat each other leave rounding errors of rounding errors.
    if length < 1e-290 || j + 1 == rows {
        vector[1..].fill(0.0);
        return 0.0;
    }
    let length = length.copysign(vector[0]);
    vector.iter_mut().for_each(|value| *value *= 1.0 / length);
    vector[0] += 1.0;
    for k in 0..right.ncols() {
        let values = &mut column_mut(&mut right, k)[j..];
        let factor = -dot(vector, values) / vector[0];
        vectorized(
            #[inline(always)]
            || add_scaled(values, factor, vector),
        );
    }
    std::mem::replace(&mut vector[0], -length)
}

/// The factor of `space`, left in its top rows with zeros below the diagonal.
fn triangulate(mut space: MatMut<'_, f64>) {
    for j in 0..space.ncols() {
        reflect(space.as_mut(), j);
        column_mut(&mut space, j)[j + 1..].fill(0.0);
    }
}

/// The square factor of the weighted [`given` | `added` | `last`]. One pass of n·k², which
/// unlike cross-products loses no digits.
pub fn triangular_factor(
    runtime: &Runtime,
    (given, added, last): (&[&[f64]], &[Added], &[f64]),
    root_weights: RootWeights,
) -> Result<Mat<f64>> {
    let (rows, width) = (last.len(), given.len() + added.count() + 1);
    root_weights.ensure_len(rows)?;
    ensure_sizes(given.iter().all(|values| values.len() == rows))?;
    ensure_sizes(added.iter().all(|columns| columns.has_rows(rows)))?;
    let work = |stripe: Range<usize>, _: &mut [&mut [f64]]| {
        let size = block_rows(width).max(2 * width);
        let mut space = scratch(width + size, width);
        for rows in ranges(stripe, size) {
            let roots: Vec<f64> = rows.clone().map(|row| root_weights.at(row)).collect();
            let mut block = space.subrows_mut(width, rows.len());
            for (j, values) in given.iter().enumerate().chain([(width - 1, &last)]) {
                let weighted = values[rows.clone()]
                    .iter()
                    .zip(&roots)
                    .map(|(value, root)| value * root);
                (column_mut(&mut block, j).iter_mut().zip(weighted))
                    .for_each(|(to, value)| *to = value);
            }
            added.fill(
                rows.clone(),
                &roots,
                block.subcols_mut(given.len(), added.count()),
            );
            triangulate(space.subrows_mut(0, width + rows.len()));
        }
        space.subrows(0, width).to_owned()
    };
    let mut total = Mat::zeros(2 * width, width);
    runtime.sweep(rows, 2 * width * width, &mut [], work, |factor| {
        total.subrows_mut(width, width).copy_from(&factor);
        triangulate(total.as_mut());
    })?;
    Ok(total.subrows(0, width).to_owned())
}

/// Writes to `packed` LINPACK's decomposition of the weighted `columns` over the `stand_ins`,
/// and returns its `qraux`.
pub fn decompose(
    runtime: &Runtime,
    columns: &[&[f64]],
    root_weights: RootWeights,
    stand_ins: MatRef<'_, f64>,
    packed: &mut [f64],
) -> Result<Vec<f64>> {
    let (own, width) = (
        columns.first().map_or(0, |values| values.len()),
        columns.len(),
    );
    let rows = own + stand_ins.nrows();
    root_weights.ensure_len(own)?;
    ensure_sizes(width == stand_ins.ncols() && width <= rows && packed.len() == rows * width)?;
    for (j, target) in packed.chunks_mut(rows.max(1)).enumerate() {
        let weighted = (0..own).map(|row| columns[j][row] * root_weights.at(row));
        let values = weighted.chain(column(stand_ins, j).iter().copied());
        target
            .iter_mut()
            .zip(values)
            .for_each(|(to, value)| *to = value);
    }
    let mut matrix = MatMut::from_column_major_slice_mut(packed, rows, width);
    (0..width)
        .map(|j| runtime.checkpoint().map(|()| reflect(matrix.as_mut(), j)))
        .collect()
}

/// A number that changes if any of `values`, or their order, does.
pub fn checksum(values: &[f64]) -> f64 {
    let mix = |sum: u64, value: &f64| {
        (sum.rotate_left(29) ^ value.to_bits()).wrapping_mul(0x9E37_79B9_7F4A_7C15)
    };
    let sum = values.iter().fold(1, mix);
    ((sum ^ sum >> 32) & ((1 << 52) - 1)) as f64
}
