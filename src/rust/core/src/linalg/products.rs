//! Matrix products.

use std::sync::OnceLock;

use faer::linalg::matmul::matmul;
use faer::linalg::matmul::triangular::{self, BlockStructure};
use faer::{Accum, Mat, MatMut, MatRef, Par};

use super::matrix::as_column;
use super::tall;

/// faer's assembly kernels return with the upper halves of the vector registers in use.
/// Until they are cleared, all baseline floating-point code on the thread, R's own
/// included, runs up to half as fast.
pub fn leave_wide_registers() {
    #[cfg(target_arch = "x86_64")]
    if std::arch::is_x86_feature_detected!("avx") {
        // SAFETY: AVX is present, and the compiler knows which registers this clears.
        unsafe { std::arch::x86_64::_mm256_zeroupper() };
    }
}

/// Columns of the right factor that are multiplied at once, without their rows of zeros.
const PANEL: usize = 64;

/// target = left · right.
pub fn multiply(target: MatMut<'_, f64>, left: MatRef<'_, f64>, right: MatRef<'_, f64>) {
    multiply_arranged(target, left, right, &Arranged::new());
}

/// A right factor as the kernels want it, kept for as long as the factor stays the same.
pub type Arranged = OnceLock<tall::Panels>;

/// The same, for a `right` that multiplies many blocks.
pub fn multiply_arranged(
    mut target: MatMut<'_, f64>,
    left: MatRef<'_, f64>,
    right: MatRef<'_, f64>,
    arranged: &Arranged,
) {
    if tall::is_tall(left) && target.row_stride() == 1 && right.ncols() > 1 {
        tall::multiply(
            target,
            left,
            arranged.get_or_init(|| tall::Panels::new(right)),
        );
    } else if right.ncols() < 2 * PANEL {
        matmul(target, Accum::Replace, left, right, 1.0, Par::Seq);
    } else {
        for first in (0..right.ncols()).step_by(PANEL) {
            let panel = right.subcols(first, PANEL.min(right.ncols() - first));
            let used = tall::nonzero_rows(panel);
            matmul(
                target.as_mut().subcols_mut(first, panel.ncols()),
                Accum::Replace,
                left.subcols(used.start, used.len()),
                panel.subrows(used.start, used.len()),
                1.0,
                Par::Seq,
            );
        }
    }
    leave_wide_registers();
}

/// sums += leftᵀ · right.
pub fn add_inner_products(sums: MatMut<'_, f64>, left: MatRef<'_, f64>, right: MatRef<'_, f64>) {
    matmul(sums, Accum::Add, left.transpose(), right, 1.0, Par::Seq);
    leave_wide_registers();
}

/// left · right, for matrices that do not grow with the data.
pub fn product(left: MatRef<'_, f64>, right: MatRef<'_, f64>) -> Mat<f64> {
    let mut target = Mat::zeros(left.nrows(), right.ncols());
    multiply(target.as_mut(), left, right);
    target
}

/// matrix · vector.
pub fn apply(matrix: MatRef<'_, f64>, vector: &[f64]) -> Vec<f64> {
    let mut result = vec![0.0; matrix.nrows()];
    let target = MatMut::from_column_major_slice_mut(&mut result, matrix.nrows(), 1);
    multiply(target, matrix, as_column(vector));
    result
}

/// blockᵀ·block.
pub fn cross_products(block: MatRef<'_, f64>) -> Mat<f64> {
    let mut sums = Mat::zeros(block.ncols(), block.ncols());
    add_cross_products(sums.as_mut(), block);
    symmetrize(&mut sums);
    sums
}

/// Adds blockᵀ·block to the lower triangle of `sums`; the upper one is left undefined.
pub fn add_cross_products(sums: MatMut<'_, f64>, block: MatRef<'_, f64>) {
    if tall::is_tall(block) {
        return tall::add_cross_products(sums, block);
    }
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
    leave_wide_registers();
}

/// Copies the lower triangle of a square matrix onto the upper.
pub fn symmetrize(matrix: &mut Mat<f64>) {
    for j in 0..matrix.ncols() {
        for i in 0..j {
            matrix[(i, j)] = matrix[(j, i)];
        }
    }
}
