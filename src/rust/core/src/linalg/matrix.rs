//! Making matrices, and borrowing their columns.

use faer::{Mat, MatMut, MatRef};

use crate::failure::{ensure_sizes, Result};

/// Column `j` of a column-major matrix.
#[inline(always)]
pub fn column<'a>(matrix: MatRef<'a, f64>, j: usize) -> &'a [f64] {
    let column = matrix.col(j).try_as_col_major();
    column.expect("columns are contiguous").as_slice()
}

/// Column `j` of a column-major matrix, to write to.
#[inline(always)]
pub fn column_mut<'a>(matrix: &'a mut MatMut<'_, f64>, j: usize) -> &'a mut [f64] {
    let column = matrix.as_mut().col_mut(j).try_as_col_major_mut();
    column.expect("columns are contiguous").as_slice_mut()
}

/// A vector as a matrix of one column.
pub fn as_column(values: &[f64]) -> MatRef<'_, f64> {
    MatRef::from_column_major_slice(values, values.len(), 1)
}

/// Column-major `values` as a matrix of `rows`.
pub fn as_matrix(values: &[f64], rows: usize) -> Result<MatRef<'_, f64>> {
    ensure_sizes(rows > 0 && values.len() % rows == 0)?;
    Ok(MatRef::from_column_major_slice(
        values,
        rows,
        values.len() / rows,
    ))
}

/// The matrix whose columns, each of length `rows`, are given.
pub fn from_columns(rows: usize, columns: &[impl AsRef<[f64]>]) -> Mat<f64> {
    Mat::from_fn(rows, columns.len(), |i, j| columns[j].as_ref()[i])
}

/// `matrix` with `columns` added on its right.
pub fn bordered(matrix: MatRef<'_, f64>, columns: &[&[f64]]) -> Mat<f64> {
    let width = matrix.ncols();
    Mat::from_fn(matrix.nrows(), width + columns.len(), |i, j| {
        match j.checked_sub(width) {
            None => matrix[(i, j)],
            Some(added) => columns[added][i],
        }
    })
}

/// Zeroed working space for a block. Its columns lie a little further apart than
/// their length, because a stride that is a power of two thrashes the cache.
pub fn scratch(rows: usize, columns: usize) -> Mat<f64> {
    let mut space = Mat::with_capacity(rows + 8, columns);
    space.resize_with(rows, columns, |_, _| 0.0);
    space
}
