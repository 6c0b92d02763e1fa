//! Seeded least-squares problems, decomposed as LINPACK does it.

use faer::linalg::solvers::SolveLstsq;
use faer::Mat;
use regdiag_core::{Basis, Decomposition, Runtime};

/// Values in [0, 1), from a linear congruential generator.
pub fn uniforms(seed: u64, count: usize) -> Vec<f64> {
    let step = |state: &u64| {
        Some(
            state
                .wrapping_mul(6364136223846793005)
                .wrapping_add(1442695040888963407),
        )
    };
    let states = std::iter::successors(Some(seed), step).skip(3);
    states
        .map(|state| (state >> 11) as f64 / 2f64.powi(53))
        .take(count)
        .collect()
}

/// An intercept, then columns between 1 and 10.
pub fn design(seed: u64, rows: usize, columns: usize) -> Mat<f64> {
    let values = uniforms(seed, rows * columns);
    Mat::from_fn(rows, columns, |i, j| {
        if j == 0 {
            1.0
        } else {
            1.0 + 9.0 * values[i + rows * j]
        }
    })
}

/// Coefficients and residuals, from faer's own decomposition.
pub fn least_squares(x: &Mat<f64>, y: &[f64]) -> (Vec<f64>, Vec<f64>) {
    let y = Mat::from_fn(y.len(), 1, |i, _| y[i]);
    let coefficients = x.qr().solve_lstsq(&y);
    let residuals = &y - x * &coefficients;
    (
        coefficients.col_as_slice(0).to_vec(),
        residuals.col_as_slice(0).to_vec(),
    )
}

pub struct Packed {
    pub qr: Vec<f64>,
    qraux: Vec<f64>,
    rows: usize,
}

impl Packed {
    pub fn new(x: &Mat<f64>) -> Self {
        let (rows, mut a) = (x.nrows(), x.clone());
        // The entry for a last row is junk in LINPACK too.
        let mut qraux = vec![7.0; x.ncols()];
        for k in 0..x.ncols().min(rows - 1) {
            let norm = a.col(k).subrows(k, rows - k).norm_l2().copysign(a[(k, k)]);
            (k..rows).for_each(|i| a[(i, k)] /= norm);
            a[(k, k)] += 1.0;
            for j in k + 1..x.ncols() {
                let along = (k..rows).map(|i| a[(i, k)] * a[(i, j)]).sum::<f64>() / a[(k, k)];
                (k..rows).for_each(|i| a[(i, j)] -= along * a[(i, k)]);
            }
            qraux[k] = std::mem::replace(&mut a[(k, k)], -norm);
        }
        let qr = (0..x.ncols())
            .flat_map(|j| a.col_as_slice(j).to_vec())
            .collect();
        Self { qr, qraux, rows }
    }

    pub fn decomposition(&self) -> regdiag_core::Result<Decomposition<'_>> {
        Decomposition::new(&self.qr, self.rows, self.qraux.len(), &self.qraux)
    }

    pub fn basis(&self, runtime: &Runtime) -> regdiag_core::Result<Basis<'_>> {
        Basis::new(runtime, self.decomposition()?)
    }
}

/// `count` columns of `rows`, as `fill` writes them.
pub fn columns<T>(
    count: usize,
    rows: usize,
    fill: impl FnOnce(&mut [&mut [f64]]) -> T,
) -> (Vec<Vec<f64>>, T) {
    let mut columns = vec![vec![f64::NAN; rows]; count];
    let extra = fill(
        &mut columns
            .iter_mut()
            .map(Vec::as_mut_slice)
            .collect::<Vec<_>>(),
    );
    (columns, extra)
}

#[track_caller]
pub fn assert_close(actual: f64, expected: f64, tolerance: f64) {
    assert!(
        (actual - expected).abs() <= tolerance * expected.abs(),
        "{actual} is not {expected}"
    );
}
