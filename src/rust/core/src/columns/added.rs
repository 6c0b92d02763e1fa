//! Columns to add to a model: products of variables, and splines.

use std::ops::Range;

use faer::MatMut;

use super::generated::Generated;
use super::spline::Spline;
use crate::decomposition::RootWeights;
use crate::linalg::{column_mut, vectorized};

/// Columns to add to a model, made a block at a time.
pub trait Columns: Sync {
    fn count(&self) -> usize;

    /// Writes the given rows into `target`, each times its entry in `factors`.
    fn fill(&self, rows: Range<usize>, factors: &[f64], target: MatMut<'_, f64>);
}

/// For a refit with the model's own columns only.
pub struct NoColumns;

impl Columns for NoColumns {
    fn count(&self) -> usize {
        0
    }

    fn fill(&self, _rows: Range<usize>, _factors: &[f64], _target: MatMut<'_, f64>) {}
}

/// The weighted `added` columns, and last the `residuals`, which are weighted already.
pub fn with_residuals<'a>(
    added: &'a impl Columns,
    root_weights: RootWeights<'a>,
    residuals: &'a [f64],
) -> Generated<impl Fn(Range<usize>, MatMut<'_, f64>) + Sync + 'a> {
    let count = added.count();
    Generated {
        rows: residuals.len(),
        width: count + 1,
        row_cost: 12 * (count + 1),
        fill: move |rows: Range<usize>, mut block: MatMut<'_, f64>| {
            let factors: Vec<f64> = rows.clone().map(|row| root_weights.at(row)).collect();
            added.fill(rows.clone(), &factors, block.as_mut().subcols_mut(0, count));
            column_mut(&mut block, count).copy_from_slice(&residuals[rows]);
        },
    }
}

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
