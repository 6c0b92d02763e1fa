//! Powers of a variable, as a series about one power.
//!
//! With l = log y, e^{λl} − 1 = (e^{cl} − 1) + e^{cl}·Σ (λ − c)ᵏlᵏ/k!. So every power near c
//! is a combination of a few columns, and their residual cross-products give its
//! likelihood without another look at the rows.

use std::ops::Range;

use faer::{Mat, MatMut};

use crate::basis::Basis;
use crate::columns::Generated;
use crate::decomposition::RootWeights;
use crate::failure::{ensure_sizes, Result};
use crate::linalg::{column, column_mut};
use crate::runtime::Runtime;

/// A variable's logarithms, and the power to expand about.
pub struct Branch<'a> {
    pub logs: &'a [f64],
    pub centre: f64,
}

/// The cross-products of the weighted columns' residuals on `basis`. Each branch gives
/// e^{cl} − 1 and then e^{cl}·lᵏ for k below `terms`; the last column is the constant.
/// Two passes of n·(p + k)·k for k columns.
pub fn power_series(
    runtime: &Runtime,
    basis: &Basis,
    root_weights: RootWeights,
    branches: &[Branch],
    terms: usize,
) -> Result<Mat<f64>> {
    let rows = basis.rows();
    root_weights.ensure_len(rows)?;
    ensure_sizes(terms >= 2 && branches.iter().all(|branch| branch.logs.len() == rows))?;
    let width = branches.len() * terms + 1;
    let columns = Generated {
        rows,
        width,
        row_cost: branches.len() * (200 + 4 * terms),
        fill: |rows: Range<usize>, mut block: MatMut<'_, f64>| {
            for (b, branch) in branches.iter().enumerate() {
                let mut own = block.as_mut().subcols_mut(b * terms, terms);
                let logs = &branch.logs[rows.clone()];
                for (i, (row, &log)) in rows.clone().zip(logs).enumerate() {
                    let (exponent, root) = (branch.centre * log, root_weights.at(row));
                    let (power, less_one) = match exponent.abs() < 0.01 {
                        true => (1.0 + exponent.exp_m1(), exponent.exp_m1()),
                        false => (exponent.exp(), exponent.exp() - 1.0),
                    };
                    (own[(i, 0)], own[(i, 1)]) = (root * less_one, root * power * log);
                }
                for k in 2..terms {
                    let (done, mut rest) = own.as_mut().split_at_col_mut(k);
                    let factors = column(done.as_ref(), k - 1).iter().zip(logs);
                    let values = column_mut(&mut rest, 0).iter_mut().zip(factors);
                    values.for_each(|(value, (last, log))| *value = last * log);
                }
            }
            let ones = column_mut(&mut block, width - 1).iter_mut().zip(rows);
            ones.for_each(|(value, row)| *value = root_weights.at(row));
        },
    };
    Ok(columns.partial(runtime, basis)?.cross_products)
}
