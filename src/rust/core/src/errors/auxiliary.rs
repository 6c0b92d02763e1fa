//! The unweighted regression behind a test of constant variance.

use std::ops::Range;

use faer::{Mat, MatMut};

use crate::basis::Basis;
use crate::columns::Generated;
use crate::decomposition::RootWeights;
use crate::failure::{ensure_sizes, Result};
use crate::linalg::{column, column_mut, dot, symmetric_eigen};
use crate::runtime::Runtime;

/// A share of variance below this is the rounding error of an exact dependence.
const DEPENDENT: f64 = 1e-11;

/// What the variance may depend on.
pub enum Regressors<'a> {
    Columns(Vec<&'a [f64]>),
    /// Combinations of the model's columns, without their weights.
    Model(Box<Basis<'a>>, RootWeights<'a>),
}

impl Regressors<'_> {
    fn count(&self) -> usize {
        match self {
            Self::Columns(columns) => columns.len(),
            Self::Model(basis, _) => basis.width(),
        }
    }

    fn ensure_len(&self, rows: usize) -> Result<()> {
        match self {
            Self::Columns(columns) => ensure_sizes(columns.iter().all(|c| c.len() == rows)),
            Self::Model(basis, roots) => {
                ensure_sizes(basis.rows() == rows).and(roots.ensure_len(rows))
            }
        }
    }

    fn fill(&self, rows: Range<usize>, mut target: MatMut<'_, f64>) {
        match self {
            Self::Columns(columns) => {
                for (j, values) in columns.iter().enumerate() {
                    column_mut(&mut target, j).copy_from_slice(&values[rows.clone()]);
                }
            }
            Self::Model(basis, RootWeights(None)) => basis.fill(rows, target),
            Self::Model(basis, RootWeights(Some(roots))) => {
                basis.fill(rows.clone(), target.as_mut());
                for j in 0..basis.width() {
                    let values = column_mut(&mut target, j).iter_mut();
                    values.zip(&roots[rows.clone()]).for_each(|(v, r)| *v /= r);
                }
            }
        }
    }
}

/// Which products of the regressors join them.
#[derive(Clone, Copy)]
pub enum Expansion {
    None,
    Squares,
    Products,
}

impl Expansion {
    fn pairs(self, count: usize) -> Vec<[usize; 2]> {
        match self {
            Self::None => Vec::new(),
            Self::Squares => (0..count).map(|j| [j, j]).collect(),
            Self::Products => (0..count)
                .flat_map(|j| (0..=j).map(move |i| [i, j]))
                .collect(),
        }
    }
}

/// Sums of squares about the mean, and the regressors that are not redundant.
pub struct Auxiliary {
    pub cases: usize,
    pub rank: usize,
    pub explained: f64,
    pub total: f64,
}

/// The cross-products of [1 | response | regressors | pairs], over the rows where the
/// response is known. Each of the first two kinds becomes (value − centre)·scale first.
fn moments(
    runtime: &Runtime,
    response: &[f64],
    regressors: &Regressors,
    scalings: &[[f64; 2]],
    pairs: &[[usize; 2]],
) -> Result<Mat<f64>> {
    let count = regressors.count();
    let columns = Generated {
        rows: response.len(),
        width: 2 + count + pairs.len(),
        row_cost: count * (count + 16),
        fill: |rows: Range<usize>, mut block: MatMut<'_, f64>| {
            column_mut(&mut block, 0).fill(1.0);
            column_mut(&mut block, 1).copy_from_slice(&response[rows.clone()]);
            regressors.fill(rows.clone(), block.as_mut().subcols_mut(2, count));
            for (j, [centre, scale]) in scalings.iter().enumerate() {
                let values = column_mut(&mut block, 1 + j).iter_mut();
                values.for_each(|value| *value = (*value - centre) * scale);
            }
            let (done, mut rest) = block.as_mut().split_at_col_mut(2 + count);
            for (k, pair) in pairs.iter().enumerate() {
                let [left, right] = pair.map(|j| column(done.as_ref(), 2 + j));
                let values = column_mut(&mut rest, k).iter_mut().zip(left).zip(right);
                values.for_each(|((value, a), b)| *value = a * b);
            }
            for (i, _) in (response[rows].iter().enumerate()).filter(|(_, y)| y.is_nan()) {
                block.as_mut().row_mut(i).fill(0.0);
            }
        },
    };
    columns.cross_products(runtime)
}

/// Regresses `response` on a constant and the expanded `regressors`, leaving out the rows
/// where it is NaN. Two passes, the second of n·k²/2 for k columns.
pub fn auxiliary_regression(
    runtime: &Runtime,
    response: &[f64],
    regressors: &Regressors,
    expansion: Expansion,
) -> Result<Auxiliary> {
    regressors.ensure_len(response.len())?;
    let raw = moments(runtime, response, regressors, &[], &[])?;
    let cases = raw[(0, 0)];
    let scaling = |j: usize| {
        let size = (raw[(j, j)] / cases).sqrt().max(f64::MIN_POSITIVE);
        [raw[(j, 0)] / cases, if j == 1 { 1.0 } else { 1.0 / size }]
    };
    let scalings: Vec<[f64; 2]> = (1..raw.ncols()).map(scaling).collect();
    let pairs = expansion.pairs(regressors.count());
    let sums = moments(runtime, response, regressors, &scalings, &pairs)?;

    let centred = |i: usize, j: usize| sums[(i, j)] - sums[(i, 0)] * sums[(j, 0)] / cases;
    let linear = 2 + regressors.count();
    let is_plain_varying = |j: usize| centred(j, j) > DEPENDENT * DEPENDENT * cases;
    // The squared length that a column's rounding error is in proportion to. A product can
    // vary far less than that, as the square of a nearly balanced dummy does.
    let size = |j: usize| match j.checked_sub(linear) {
        None => sums[(j, j)],
        Some(k) => {
            let [left, right] = pairs[k].map(|part| sums[(2 + part, 2 + part)]);
            sums[(j, j)].max(left * right / cases)
        }
    };
    let varies = |&j: &usize| match j.checked_sub(linear) {
        None => is_plain_varying(j),
        Some(k) => pairs[k].iter().all(|&part| is_plain_varying(2 + part)),
    };
    let kept: Vec<usize> = (2..sums.ncols()).filter(varies).collect();
    let scaled = |i: usize, j: usize| centred(i, j) / size(j).sqrt();
    let covariances = Mat::from_fn(kept.len(), kept.len(), |i, j| {
        scaled(kept[i], kept[j]) / size(kept[i]).sqrt()
    });
    let with_response: Vec<f64> = kept.iter().map(|&j| scaled(1, j)).collect();
    let (variances, axes) = symmetric_eigen(covariances.as_ref())?;
    let informative = (0..kept.len()).filter(|&k| variances[k] > DEPENDENT);
    let explains = |k: usize| dot(axes.col_as_slice(k), &with_response).powi(2) / variances[k];
    Ok(Auxiliary {
        cases: cases as usize,
        rank: informative.clone().count(),
        explained: informative.map(explains).sum(),
        total: centred(1, 1),
    })
}
