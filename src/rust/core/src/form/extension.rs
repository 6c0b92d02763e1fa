//! Columns that the model lacks, set against those that it has.

use std::ops::Range;

use faer::MatMut;

use super::spline::Spline;
use crate::basis::{Basis, RootWeights};
use crate::error::{ensure_sizes, Error, Result};
use crate::linalg::{column_mut, vectorized};
use crate::partial::Partial;
use crate::refit::{with_residuals, Columns, Model};
use crate::runtime::Runtime;

/// A variable as (`values` − `centre`)·`scale`.
#[derive(Clone, Copy)]
pub struct Factor<'a> {
    pub values: &'a [f64],
    pub centre: f64,
    pub scale: f64,
}

/// Columns to add, before weighting.
pub enum Added<'a> {
    /// One column; that of ones if there is no factor.
    Product(Vec<Factor<'a>>),
    /// A column for each of the spline's basis functions.
    Spline(&'a [f64], Spline),
}

impl Added<'_> {
    fn width(&self) -> usize {
        match self {
            Self::Product(_) => 1,
            Self::Spline(_, spline) => spline.width(),
        }
    }

    pub(crate) fn has_rows(&self, rows: usize) -> bool {
        match self {
            Self::Product(factors) => factors.iter().all(|factor| factor.values.len() == rows),
            Self::Spline(values, _) => values.len() == rows,
        }
    }

    fn fill(&self, rows: Range<usize>, weights: &[f64], mut target: MatMut<'_, f64>) {
        match self {
            Self::Spline(values, spline) => spline.fill(&values[rows], weights, target),
            Self::Product(factors) => {
                let product = column_mut(&mut target, 0);
                product.copy_from_slice(weights);
                vectorized(
                    #[inline(always)]
                    || {
                        for factor in factors {
                            for (value, x) in product.iter_mut().zip(&factor.values[rows.clone()]) {
                                *value *= (x - factor.centre) * factor.scale;
                            }
                        }
                    },
                );
            }
        }
    }
}

impl Columns for &[Added<'_>] {
    fn count(&self) -> usize {
        self.iter().map(Added::width).sum()
    }

    fn fill(&self, rows: Range<usize>, factors: &[f64], mut target: MatMut<'_, f64>) {
        let mut first = 0;
        for columns in *self {
            let part = target.as_mut().subcols_mut(first, columns.width());
            columns.fill(rows.clone(), factors, part);
            first += columns.width();
        }
    }
}

/// The deviance once `model` is refitted with the `added` columns.
pub fn extended_deviance(model: Model, added: &[Added]) -> Result<f64> {
    ensure_sizes(
        added
            .iter()
            .all(|columns| columns.has_rows(model.basis.rows())),
    )?;
    let refit = model.refit(&added, None, 1e-6)?;
    let shift = model.advance(&added, &refit.coefficients)?;
    Ok((model.family.evaluate(&shift)?)
        .ok_or(Error::Diverged)?
        .deviance)
}

/// The regression on the model's columns of the weighted `added` columns, and last of the
/// weighted `residuals`. Any subset's test and coefficients follow from it. Two passes, of
/// n·k·(2p + k/2) in all for k columns.
pub fn extend(
    runtime: &Runtime,
    basis: &Basis,
    root_weights: RootWeights,
    added: &[Added],
    residuals: &[f64],
) -> Result<Partial> {
    let rows = basis.rows();
    root_weights.ensure_len(rows)?;
    ensure_sizes(residuals.len() == rows && added.iter().all(|columns| columns.has_rows(rows)))?;
    with_residuals(&added, root_weights, residuals).partial(runtime, basis)
}
