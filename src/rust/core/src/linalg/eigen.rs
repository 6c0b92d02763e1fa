//! Eigenvalues of small symmetric matrices.

use faer::{Mat, MatRef, Side};

use super::products::leave_wide_registers;
use crate::failure::{Error, Result};

/// The eigenvalues in increasing order, and their vectors as columns. Reads the lower
/// triangle of `matrix`.
pub fn symmetric_eigen(matrix: MatRef<'_, f64>) -> Result<(Vec<f64>, Mat<f64>)> {
    let size = matrix.nrows();
    if size < 2 {
        let values = (0..size).map(|j| matrix[(j, j)]).collect();
        return Ok((values, Mat::identity(size, size)));
    }
    let eigen = matrix.self_adjoint_eigen(Side::Lower);
    leave_wide_registers();
    let eigen = eigen.map_err(|_| Error::Damaged)?;
    let values = eigen.S().column_vector().iter().copied().collect();
    Ok((values, eigen.U().to_owned()))
}
