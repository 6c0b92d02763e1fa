//! Matrix products.

use faer::linalg::matmul::matmul;
use faer::linalg::matmul::triangular::{self, BlockStructure};
use faer::{Accum, Mat, MatMut, MatRef, Par};

/// target = left · right.
pub fn multiply(target: MatMut<'_, f64>, left: MatRef<'_, f64>, right: MatRef<'_, f64>) {
    matmul(target, Accum::Replace, left, right, 1.0, Par::Seq);
}

/// left · right, for matrices that do not grow with the data.
pub fn product(left: MatRef<'_, f64>, right: MatRef<'_, f64>) -> Mat<f64> {
    let mut target = Mat::zeros(left.nrows(), right.ncols());
    multiply(target.as_mut(), left, right);
    target
}

/// Adds blockᵀ·block to the lower triangle of `sums`; the upper one is left undefined.
pub fn add_cross_products(sums: MatMut<'_, f64>, block: MatRef<'_, f64>) {
    triangular::matmul(
        sums,
        BlockStructure::TriangularLower,
        Accum::Add,
        block.transpose(),
        BlockStructure::Rectangular,
        block,
        BlockStructure::Rectangular,
        1.0,
        Par::Seq,
    );
}

/// Copies the lower triangle of a square matrix onto the upper.
pub fn symmetrize(matrix: &mut Mat<f64>) {
    for j in 0..matrix.ncols() {
        for i in 0..j {
            matrix[(i, j)] = matrix[(j, i)];
        }
    }
}
