//! What a partition of the data gives to the whole: its triangular factor.
//!
//! The factor has the cross-products of its rows, so it can stand in for them. Under a
//! partition's own rows, the factor of all the others makes a small problem with the whole
//! fit's coefficients, hat-values and residuals, which every kernel can take as it is.

use std::ops::Range;

use faer::Mat;

use crate::columns::{Added, Columns};
use crate::decomposition::RootWeights;
use crate::failure::{ensure_sizes, Result};
use crate::householder::triangulate;
use crate::linalg::{column_mut, scratch};
use crate::runtime::{block_rows, ranges, Runtime};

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

/// A number that changes if any of `values`, or their order, does.
pub fn checksum(values: &[f64]) -> f64 {
    let mix = |sum: u64, value: &f64| {
        (sum.rotate_left(29) ^ value.to_bits()).wrapping_mul(0x9E37_79B9_7F4A_7C15)
    };
    let sum = values.iter().fold(1, mix);
    ((sum ^ sum >> 32) & ((1 << 52) - 1)) as f64
}
