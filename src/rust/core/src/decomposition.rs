//! The weighted QR decomposition that a fit holds, as LINPACK stores it, and its weights.

use std::ops::Range;

use faer::linalg::triangular_solve::solve_upper_triangular_in_place;
use faer::{Mat, MatRef, Par};

use crate::failure::{ensure_sizes, Error, Result};
use crate::linalg::{add_cross_products, product};
use crate::runtime::Runtime;

/// A column is aliased when this share of it is left after regression, as in `lm`.
pub const ALIAS_TOLERANCE: f64 = 1e-7;

/// The estimable columns of a LINPACK QR decomposition, borrowed.
#[derive(Clone, Copy)]
pub struct Decomposition<'a> {
    /// R on and above the diagonal, the Householder vectors below it.
    pub(crate) packed: MatRef<'a, f64>,
    /// The vectors' diagonal entries.
    qraux: &'a [f64],
    /// The last so many rows are no cases, but the triangular factor of cases held elsewhere,
    /// or the root of a penalty.
    pub(crate) stand_ins: usize,
    pub(crate) has_penalty: bool,
    pub(crate) cases: usize,
}

impl<'a> Decomposition<'a> {
    /// `qr` is column-major with `rows` rows; its first `rank` columns are used.
    pub fn new(qr: &'a [f64], rows: usize, rank: usize, qraux: &'a [f64]) -> Result<Self> {
        let used = rows.checked_mul(rank).ok_or(Error::Mismatch)?;
        ensure_sizes(rank <= rows && used <= qr.len() && rank <= qraux.len())?;
        Ok(Self {
            packed: MatRef::from_column_major_slice(&qr[..used], rows, rank),
            qraux: &qraux[..rank],
            stand_ins: 0,
            has_penalty: false,
            cases: rows,
        })
    }

    /// The same, if its last rows are `stand_ins` that bring the whole to so many `cases`.
    /// If it `has_penalty` they are the penalty's root, and the rank may exceed the cases.
    pub fn standing_for(self, stand_ins: usize, cases: usize, has_penalty: bool) -> Result<Self> {
        ensure_sizes(stand_ins <= self.rows() && (has_penalty || cases >= self.rank()))?;
        Ok(Self {
            stand_ins,
            has_penalty,
            cases,
            ..self
        })
    }

    pub fn rows(&self) -> usize {
        self.packed.nrows()
    }

    pub fn rank(&self) -> usize {
        self.packed.ncols()
    }

    /// The triangular factor R.
    pub fn triangle(&self) -> Mat<f64> {
        let upper = |i, j| if i <= j { self.packed[(i, j)] } else { 0.0 };
        Mat::from_fn(self.rank(), self.rank(), upper)
    }

    /// R⁻¹·B: coordinates in the basis become coefficients of the model's columns.
    pub fn coefficients(&self, coordinates: MatRef<'_, f64>) -> Mat<f64> {
        let mut solved = coordinates.to_owned();
        let triangle = self.packed.subrows(0, self.rank());
        solve_upper_triangular_in_place(triangle, solved.as_mut(), Par::Seq);
        solved
    }

    /// The given rows of R⁻¹, as columns. Each takes coordinates to one coefficient, and
    /// its length is that coefficient's standard error at unit dispersion.
    pub fn inverse_rows(&self, rows: &[usize]) -> Result<Mat<f64>> {
        let rank = self.rank();
        ensure_sizes(rows.iter().all(|&j| j < rank))?;
        let inverse = self.coefficients(Mat::identity(rank, rank).as_ref());
        Ok(Mat::from_fn(rank, rows.len(), |i, k| inverse[(rows[k], i)]))
    }

    /// The same at unit length. Q₁ times one is that coefficient's column net of the others.
    pub fn unit_contrasts(&self, rows: &[usize]) -> Result<Mat<f64>> {
        let inverse = self.inverse_rows(rows)?;
        let lengths: Vec<f64> = inverse.col_iter().map(|column| column.norm_l2()).collect();
        Ok(Mat::from_fn(self.rank(), rows.len(), |i, k| {
            inverse[(i, k)] / lengths[k]
        }))
    }

    /// The length of column `j` of the weighted model matrix.
    pub fn column_norm(&self, j: usize) -> f64 {
        self.packed.col(j).subrows(0, j + 1).norm_l2()
    }

    pub fn column_norms(&self) -> Vec<f64> {
        (0..self.rank()).map(|j| self.column_norm(j)).collect()
    }

    /// VᵀV in the lower triangle, from one pass of n·p²/2.
    pub fn gram(&self, runtime: &Runtime) -> Result<Mat<f64>> {
        let (rank, vectors) = (self.rank(), self.top_vectors());
        let mut gram = product(vectors.transpose(), vectors.as_ref());
        let lower = self.packed.subrows(rank, self.rows() - rank);
        let work = |stripe: Range<usize>, _: &mut [&mut [f64]]| {
            let mut sums = Mat::zeros(rank, rank);
            add_cross_products(sums.as_mut(), lower.subrows(stripe.start, stripe.len()));
            sums
        };
        let row_cost = rank * rank / 2 + 8 * rank;
        runtime.sweep(lower.nrows(), row_cost, &mut [], work, |sums| gram += sums)?;
        Ok(gram)
    }

    /// V₁. LINPACK makes no reflector for the last row, and leaves junk in its place.
    pub(crate) fn top_vectors(&self) -> Mat<f64> {
        Mat::from_fn(self.rank(), self.rank(), |i, j| {
            if i < j || j + 1 == self.rows() {
                0.0
            } else if i == j {
                self.qraux[j]
            } else {
                self.packed[(i, j)]
            }
        })
    }
}

/// The square roots of the weights in the decomposition; `None` if they are all 1.
#[derive(Clone, Copy)]
pub struct RootWeights<'a>(pub Option<&'a [f64]>);

impl RootWeights<'_> {
    #[inline(always)]
    pub fn at(&self, row: usize) -> f64 {
        self.0.map_or(1.0, |roots| roots[row])
    }

    /// [`Error::Mismatch`] unless there is a weight for each of `rows`.
    pub fn ensure_len(&self, rows: usize) -> Result<()> {
        ensure_sizes(self.0.is_none_or(|roots| roots.len() == rows))
    }
}
