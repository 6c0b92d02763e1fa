//! Normal equations that may be singular.

use faer::{Mat, MatRef};

use super::matrix::column;
use super::vector::{add_scaled, dot};

/// A pivot below this share of its diagonal entry is rounding noise.
const PIVOT_TOLERANCE: f64 = 1e-13;

/// L with A = L·Lᵀ. A variable whose pivot vanishes or is negative is left out, as
/// `lm` leaves out an aliased column: its coefficient is 0 in every solution.
#[derive(Clone)]
pub struct Cholesky {
    size: usize,
    /// Column-major, with a zero column for each variable left out.
    lower: Vec<f64>,
}

impl Cholesky {
    /// Reads the lower triangle of `matrix`. Costs size³/6.
    pub fn new(matrix: MatRef<'_, f64>) -> Self {
        Self::above(matrix, |j| PIVOT_TOLERANCE * matrix[(j, j)].abs())
    }

    /// The same, leaving out each variable whose pivot is not above the `least` for it.
    pub fn above(matrix: MatRef<'_, f64>, least: impl Fn(usize) -> f64) -> Self {
        let size = matrix.nrows();
        let mut lower = vec![0.0; size * size];
        for j in 0..size {
            let (done, rest) = lower.split_at_mut(j * size);
            let current = &mut rest[j..size];
            current.copy_from_slice(&column(matrix, j)[j..]);
            for earlier in done.chunks_exact(size) {
                add_scaled(current, -earlier[j], &earlier[j..]);
            }
            if current[0] > least(j) {
                let root = current[0].sqrt();
                current.iter_mut().for_each(|value| *value /= root);
            } else {
                current.fill(0.0);
            }
        }
        Self { size, lower }
    }

    fn below(&self, j: usize) -> (f64, &[f64]) {
        let column = &self.lower[j * self.size..][..self.size];
        (column[j], &column[j + 1..])
    }

    /// The variables that were left out. None, if the matrix is positive definite.
    pub fn left_out(&self) -> impl Iterator<Item = usize> + '_ {
        (0..self.size).filter(|&j| self.below(j).0 == 0.0)
    }

    pub fn lower(&self) -> MatRef<'_, f64> {
        MatRef::from_column_major_slice(&self.lower, self.size, self.size)
    }

    /// log|A| on the variables that were kept.
    pub fn log_pivots(&self) -> f64 {
        let roots = (0..self.size).map(|j| self.below(j).0);
        roots
            .filter(|&root| root > 0.0)
            .map(|root| 2.0 * root.ln())
            .sum()
    }

    /// log|A|; NaN if a variable was left out.
    pub fn log_determinant(&self) -> f64 {
        self.left_out()
            .next()
            .map_or_else(|| self.log_pivots(), |_| f64::NAN)
    }

    /// b ← L⁻¹b.
    pub fn forward(&self, b: &mut [f64]) {
        for j in 0..self.size {
            let (pivot, below) = self.below(j);
            b[j] = if pivot == 0.0 { 0.0 } else { b[j] / pivot };
            let factor = -b[j];
            add_scaled(&mut b[j + 1..], factor, below);
        }
    }

    /// b ← L⁻ᵀb.
    pub fn backward(&self, b: &mut [f64]) {
        for j in (0..self.size).rev() {
            let (pivot, below) = self.below(j);
            let rest = b[j] - dot(below, &b[j + 1..]);
            b[j] = if pivot == 0.0 { 0.0 } else { rest / pivot };
        }
    }

    /// A⁻¹b.
    pub fn solve(&self, b: &[f64]) -> Vec<f64> {
        let mut solution = b.to_vec();
        self.forward(&mut solution);
        self.backward(&mut solution);
        solution
    }

    /// L⁻¹B.
    pub fn whiten(&self, matrix: MatRef<'_, f64>) -> Mat<f64> {
        let mut whitened = matrix.to_owned();
        for j in 0..matrix.ncols() {
            self.forward(whitened.col_as_slice_mut(j));
        }
        whitened
    }

    /// L⁻ᵀ: rows whose cross-products are A become orthonormal when multiplied by it.
    pub fn whitener(&self) -> Mat<f64> {
        let identity = Mat::identity(self.size, self.size);
        self.whiten(identity.as_ref()).transpose().to_owned()
    }

    /// The least of the squared diagonal entries of L; 0 if a variable was left out.
    pub fn least_pivot(&self) -> f64 {
        let pivots = (0..self.size).map(|j| self.below(j).0.powi(2));
        pivots.fold(f64::INFINITY, f64::min)
    }

    /// Entry (j, j) of A⁻¹, or 0 if variable `j` was left out.
    pub fn inverse_diagonal(&self, j: usize) -> f64 {
        let mut unit = vec![0.0; self.size];
        unit[j] = 1.0;
        self.forward(&mut unit);
        dot(&unit, &unit)
    }
}
