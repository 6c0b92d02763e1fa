//! Passes over a matrix with a row for each case, for a model that must hold one whole.

use std::ops::Range;

use faer::{Mat, MatRef};

use crate::failure::{ensure_sizes, Result};
use crate::linalg::{
    add_inner_products, column, multiply_arranged, row_sums_of_squares, scratch, Arranged,
};
use crate::runtime::{block_rows, ranges, Runtime};

/// Writes the squared length of each row of `x`·`right`, which is never formed. One pass.
pub fn row_squares(
    runtime: &Runtime,
    x: MatRef<'_, f64>,
    right: MatRef<'_, f64>,
    squares: &mut [f64],
) -> Result<()> {
    ensure_sizes(x.ncols() == right.nrows())?;
    let (size, arranged) = (block_rows(x.ncols().max(right.ncols())), Arranged::new());
    let work = |stripe: Range<usize>, outputs: &mut [&mut [f64]]| {
        let mut space = scratch(size, right.ncols());
        for (rows, own) in ranges(stripe, size).zip(outputs[0].chunks_mut(size)) {
            let mut block = space.subrows_mut(0, rows.len());
            let left = x.subrows(rows.start, rows.len());
            multiply_arranged(block.as_mut(), left, right, &arranged);
            row_sums_of_squares(block.as_ref(), own);
        }
    };
    let row_cost = x.ncols() * (right.ncols() + 8);
    runtime.sweep(x.nrows(), row_cost, &mut [squares], work, drop)
}

/// xᵀ·diag(`weights`)·x, for weights of any sign. One pass of n·p².
pub fn weighted_products(
    runtime: &Runtime,
    x: MatRef<'_, f64>,
    weights: &[f64],
) -> Result<Mat<f64>> {
    ensure_sizes(weights.len() == x.nrows())?;
    let (width, size) = (x.ncols(), block_rows(x.ncols()));
    let work = |stripe: Range<usize>, _: &mut [&mut [f64]]| {
        let (mut sums, mut space) = (Mat::zeros(width, width), scratch(size, width));
        for rows in ranges(stripe, size) {
            let block = x.subrows(rows.start, rows.len());
            for j in 0..width {
                let terms = column(block, j).iter().zip(&weights[rows.clone()]);
                for (to, (value, weight)) in space.col_as_slice_mut(j).iter_mut().zip(terms) {
                    *to = value * weight;
                }
            }
            add_inner_products(sums.as_mut(), block, space.subrows(0, rows.len()));
        }
        sums
    };
    let (mut total, row_cost) = (Mat::zeros(width, width), width * (width + 8));
    runtime.sweep(x.nrows(), row_cost, &mut [], work, |sums| total += sums)?;
    Ok(total)
}

/// The entries of a square sparse matrix, with its rows and columns counted from 1.
#[derive(Clone, Copy)]
pub struct Sparse<'a> {
    pub rows: &'a [i32],
    pub columns: &'a [i32],
    pub values: &'a [f64],
}

/// Writes `sparse`·`x` to the column-major `product`, a column to a thread.
pub fn sparse_product(
    runtime: &Runtime,
    sparse: Sparse,
    x: MatRef<'_, f64>,
    product: &mut [f64],
) -> Result<()> {
    let (size, count) = (x.nrows(), sparse.values.len());
    let are_inside = |places: &[i32]| {
        places.len() == count && places.iter().all(|&i| i > 0 && i as usize <= size)
    };
    ensure_sizes(are_inside(sparse.rows) && are_inside(sparse.columns))?;
    ensure_sizes(product.len() == size * x.ncols())?;
    let work = |(j, sums): (usize, &mut [f64])| {
        let values = column(x, j);
        sums.fill(0.0);
        for k in 0..count {
            sums[sparse.rows[k] as usize - 1] +=
                sparse.values[k] * values[sparse.columns[k] as usize - 1];
        }
    };
    let targets = product.chunks_mut(size.max(1)).enumerate();
    runtime.run(targets, 16 * count, work, drop)
}
