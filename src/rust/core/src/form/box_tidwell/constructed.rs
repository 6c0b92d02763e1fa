//! The constructed-variable test: does adding x·log x improve the model?

use std::ops::Range;

use faer::{Mat, MatMut};

use super::series::{PowerColumns, Predictor};
use crate::columns::Columns;
use crate::decomposition::RootWeights;
use crate::failure::{Error, Result};
use crate::linalg::{add_scaled, apply, as_column, column_mut, dot, product, Cholesky};
use crate::refit::{Expand, Expansion, Model, Refit};
use crate::{defined, UNDEFINED};

/// x·log x is within the model when this share of it is left as residual.
const SPANNED: f64 = 1e-9;

/// The first step divides by a coefficient that may be near 0, so scoring goes further than usual.
const SCORING: f64 = 1e-15;

/// The fit with every constructed variable added.
pub struct ConstructedTest {
    /// Each constructed variable's coefficient over its standard error.
    pub statistics: Vec<f64>,
    /// 1 + its coefficient over the predictor's: the first step from power 1.
    pub first_steps: Vec<f64>,
    /// The Wald chi-square for all of them.
    pub joint: f64,
}

/// Columns that already carry the decomposition's root weights.
struct Weighted<'a> {
    columns: Vec<&'a [f64]>,
    root_weights: RootWeights<'a>,
}

impl Columns for Weighted<'_> {
    fn count(&self) -> usize {
        self.columns.len()
    }

    fn fill(&self, rows: Range<usize>, factors: &[f64], mut target: MatMut<'_, f64>) {
        for (j, values) in self.columns.iter().enumerate() {
            let entries = column_mut(&mut target, j).iter_mut().zip(factors);
            for ((entry, factor), i) in entries.zip(rows.clone()) {
                *entry = values[i] * (factor / self.root_weights.at(i));
            }
        }
    }
}

/// Writes the weighted x·log x over the largest x, less as much of x and the constant
/// as can be taken out in closed form: what is left to cancel later is then small.
/// Returns each one's length.
fn construct(
    model: Model,
    predictors: &[Predictor],
    columns: &PowerColumns,
    outputs: &mut [&mut [f64]],
) -> Result<Vec<f64>> {
    let root_weights = model.root_weights;
    let work = |stripe: Range<usize>, outputs: &mut [&mut [f64]]| {
        let each = outputs.iter_mut().zip(predictors).zip(&columns.series);
        let fill = each.map(|((output, predictor), series)| {
            let (high, half_range) = (series.range[1], series.half_range);
            let is_narrow = columns.has_constant && half_range < 0.01;
            for (value, i) in output.iter_mut().zip(stripe.clone()) {
                let x = predictor.values[i];
                *value = root_weights.at(i)
                    * match is_narrow {
                        true => past_tangent((x - high) / high),
                        false => x / high * half_range * (series.positions[i] - 1.0),
                    };
            }
            dot(output, output)
        });
        fill.collect::<Vec<f64>>()
    };
    let mut squares = vec![0.0; predictors.len()];
    let merge = |sums: Vec<f64>| add_scaled(&mut squares, 1.0, &sums);
    let row_cost = 40 * predictors.len();
    (model.runtime).sweep(model.basis.rows(), row_cost, outputs, work, merge)?;
    Ok(squares.into_iter().map(f64::sqrt).collect())
}

/// (1 + u)·log(1 + u) − u, for |u| below 0.02.
fn past_tangent(u: f64) -> f64 {
    let series = (2..12)
        .rev()
        .fold(0.0, |sum, m| 1.0 / f64::from(m * (m - 1)) - u * sum);
    u * u * series
}

/// Adds all the constructed variables at once and refits. `outputs` receives them as
/// weighted residuals on the model.
pub(super) fn test(
    model: Model,
    predictors: &[Predictor],
    columns: &PowerColumns,
    outputs: &mut [&mut [f64]],
) -> Result<ConstructedTest> {
    let count = predictors.len();
    let lengths = construct(model, predictors, columns, outputs)?;
    model.basis.residualize(model.runtime, outputs)?;
    let is_spanned = |j: &usize| dot(outputs[*j], outputs[*j]).sqrt() <= SPANNED * lengths[*j];
    if let Some(j) = (0..count).find(is_spanned) {
        return Err(Error::Inestimable(j));
    }

    let mut added = Weighted {
        columns: outputs.iter().map(|output| &**output).collect(),
        root_weights: model.root_weights,
    };
    let refit = model.refit(&added, None, SCORING)?;
    added.columns.clear();
    let test = judge(
        model,
        &refit,
        || model.refit(&added, None, SCORING),
        predictors,
        columns,
    )?;
    for (output, series) in outputs.iter_mut().zip(&columns.series) {
        output
            .iter_mut()
            .for_each(|value| *value *= series.range[1]);
    }
    Ok(test)
}

/// The same test from the series alone: x·log x is the derivative of a power at 1.
pub(super) fn test_from_series(
    model: Model,
    expand: Expand,
    predictors: &[Predictor],
    columns: &PowerColumns,
) -> Result<ConstructedTest> {
    let rank = model.basis.rank();
    let refit_with = |count: usize| {
        let mut mixer = Mat::<f64>::zeros(rank + columns.count() + 1, rank + count + 1);
        (0..rank).for_each(|j| mixer[(j, j)] = 1.0);
        mixer[(rank + columns.count(), rank + count)] = 1.0;
        for (j, series) in columns.series[..count].iter().enumerate() {
            let (jets, identity) = (series.coefficients(1.0), series.identity());
            let scale = identity[0] / jets[0][0] / series.range[1];
            for (k, jet) in series.columns.clone().zip(jets) {
                mixer[(rank + k, rank + j)] = scale * jet[1];
            }
        }
        let mixed = |coefficients: &[f64], ceiling: f64| {
            let spread = match coefficients.len() {
                0 => Vec::new(),
                size => apply(mixer.submatrix(0, 0, mixer.nrows() - 1, size), coefficients),
            };
            Ok(
                expand(&spread, ceiling)?.map(|Expansion { deviance, cross }| {
                    let cross = product(
                        mixer.transpose(),
                        product(cross.as_ref(), mixer.as_ref()).as_ref(),
                    );
                    Expansion { deviance, cross }
                }),
            )
        };
        model.score(&mixed, &[], SCORING)
    };
    judge(
        model,
        &refit_with(predictors.len())?,
        || refit_with(0),
        predictors,
        columns,
    )
}

/// The test from the `refit` with the constructed variables, and the `plain` one without.
fn judge(
    model: Model,
    refit: &Refit,
    plain: impl FnOnce() -> Result<Refit>,
    predictors: &[Predictor],
    columns: &PowerColumns,
) -> Result<ConstructedTest> {
    let (rank, count) = (model.basis.rank(), predictors.len());
    if let Some(j) = refit.factor.left_out().find(|&j| j >= rank) {
        if refit.converged {
            return Err(Error::Inestimable(j - rank));
        }
    }
    // A GLM that stopped early has coefficients that are not yet its own.
    let mut corrections = Mat::zeros(rank, 1);
    if !model.family.is_linear() {
        let finished = plain()?.coefficients;
        corrections = (model.basis.decomposition).coefficients(as_column(&finished));
    }

    let coefficients = &refit.coefficients[rank..];
    let unit = Mat::from_fn(rank + count, count, |i, j| f64::from(i == rank + j));
    let whitened = refit.factor.whiten(unit.as_ref());
    let covariance = product(whitened.transpose(), whitened.as_ref());
    let if_converged = |value| {
        if refit.converged {
            defined(value)
        } else {
            UNDEFINED
        }
    };
    let statistic = |j: usize| coefficients[j] / (refit.dispersion * covariance[(j, j)]).sqrt();
    let first_step = |j: usize| {
        let slope = predictors[j].coefficient + corrections[(predictors[j].column, 0)];
        1.0 + coefficients[j] / columns.series[j].range[1] / slope
    };
    let weighted = Cholesky::new(covariance.as_ref()).solve(coefficients);
    Ok(ConstructedTest {
        statistics: (0..count).map(statistic).map(if_converged).collect(),
        first_steps: (0..count).map(first_step).map(if_converged).collect(),
        joint: if_converged(dot(&weighted, coefficients) / refit.dispersion),
    })
}
