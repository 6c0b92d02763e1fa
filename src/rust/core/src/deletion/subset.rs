//! The exact fit to the cases that a deletion keeps.

use std::borrow::Cow;

use faer::Mat;

use super::cancellation::CANCELLATION;
use super::update::Problem;
use super::weak::{is_along, resolve, Direction, LOST};
use crate::basis::Basis;
use crate::columns::NoColumns;
use crate::failure::{ensure_sizes, Error, Result};
use crate::family::Working;
use crate::linalg::{apply, dot, from_columns, product, symmetric_eigen, Cholesky};
use crate::order::membership;
use crate::refit::{Model, Refit};
use crate::residuals::Residuals;

const TOLERANCE: f64 = 1e-14;
/// A linear predictor with this variance belongs to a mean that is at its limit.
const UNBOUNDED_VARIANCE: f64 = 1e9;
/// [`LOST`] for a direction to infinity, which scoring finds less exactly.
const UNBOUNDED: f64 = 1e-6;

/// A model fitted to some of its cases.
pub struct SubsetFit<'a> {
    /// The change in the coordinates of Q₁; the shortest, if several fit equally well.
    pub coordinates: Vec<f64>,
    /// W, such that W·Wᵀ is the covariance of the coordinates at unit dispersion.
    pub whitener: Mat<f64>,
    /// T, such that TᵀT is the information for the coordinates.
    pub root: Mat<f64>,
    /// The log-determinant of that information, where it is not 0.
    pub log_information: f64,
    /// Orthonormal directions that the kept cases say nothing about.
    pub inestimable: Vec<Vec<f64>>,
    /// Directions in which the estimates run to infinity.
    pub unbounded: Vec<Vec<f64>>,
    /// This and the next three are the kept cases' alone, without any penalty.
    pub deviance: f64,
    pub pearson_sum: f64,
    pub df_residual: f64,
    /// NaN if it is estimated, and no residual variation is left.
    pub dispersion: f64,
    pub converged: bool,
    /// The last least-squares step on Q₁·W. A linear model keeps its deleted rows in it.
    pub(crate) problem: Problem<'a>,
}

/// The directions of the coordinates, each with its length on the kept rows. They are
/// the axes, all taken as of length 1, if no direction is weak.
fn directions(model: Model, residuals: &[f64], deleted: &[usize]) -> Result<Vec<Direction>> {
    let (basis, rank) = (model.basis, model.basis.rank());
    let is_deleted = membership(basis.rows(), deleted)?;
    let identity = Mat::<f64>::identity(rank, rank);
    if deleted.len() <= basis.rows() / 4 {
        let problem = Problem {
            basis: basis.clone(),
            factors: None,
            residuals: Cow::Borrowed(residuals),
        };
        let taken = problem.cross_products(model.runtime, deleted)?;
        let spare = |i, j| identity[(i, j)] * (1.0 - CANCELLATION) - taken[(i, j)];
        if Cholesky::new(Mat::from_fn(rank, rank, spare).as_ref()).least_pivot() > 0.0 {
            let axis = |j| Direction {
                vector: identity.col_as_slice(j).to_vec(),
                length: 1.0,
                score: f64::NAN,
            };
            return Ok((0..rank).map(axis).collect());
        }
    }
    let deletion_of = |row: usize| is_deleted[row].then_some(0);
    Ok(resolve(model.runtime, basis, residuals, vec![identity], deletion_of)?.swap_remove(0))
}

/// Scores from `start` if that converges, and otherwise from the fit, where every mean
/// is one that the family allows.
fn score(model: Model, start: Option<Vec<f64>>) -> Result<Refit> {
    if let Some(start) = start.filter(|_| !model.family.is_linear()) {
        match model.refit(&NoColumns, Some(&start), TOLERANCE) {
            Ok(refit) if refit.converged => return Ok(refit),
            Ok(_) | Err(Error::Diverged) => {}
            Err(error) => return Err(error),
        }
    }
    let refit = model.refit(&NoColumns, None, TOLERANCE)?;
    if model.family.is_linear() && refit.explained_share > 1.0 - CANCELLATION {
        // A gross error had moved the fit so far that one step leaves rounding error.
        return model.refit(&NoColumns, Some(&refit.coefficients), TOLERANCE);
    }
    Ok(refit)
}

/// The shift and the working problem at the end of a `refit`. If it has run to the edge of
/// the family's domain, rounding can put it outside; it is then drawn back toward the fit.
fn settle<'a>(model: Model<'a>, refit: &mut Refit) -> Result<(Vec<f64>, Working<'a>)> {
    for retreat in [0.0, 1e-10, 1e-6, 1e-2, 1.0] {
        (refit.coefficients.iter_mut()).for_each(|value| *value *= 1.0 - retreat);
        let shift = model.advance(&NoColumns, &refit.coefficients)?;
        if let Some(working) = model.family.evaluate(&shift)? {
            return Ok((shift, working));
        }
        refit.converged = false;
    }
    Err(Error::Diverged)
}

/// Whether, with so little `information` on a direction, some kept mean is at its limit.
fn is_unbounded(model: Model, deleted: &[usize], vector: &[f64], information: f64) -> Result<bool> {
    if information <= 1e-15 || information > 0.01 || !model.family.can_separate() {
        return Ok(information <= 1e-15);
    }
    let mut shift = model.advance(&NoColumns, vector)?;
    deleted.iter().for_each(|&row| shift[row] = 0.0);
    Ok((shift.iter()).any(|shift| shift * shift > UNBOUNDED_VARIANCE * information))
}

impl<'a> SubsetFit<'a> {
    /// Fits `model` without the `deleted` rows, from the coordinates `start` if given.
    /// A few passes of n·p² for a linear model, and one more for each step of a GLM.
    pub fn new(
        model: Model<'a>,
        residuals: &Residuals,
        deleted: &[usize],
        start: Option<&[f64]>,
    ) -> Result<Self> {
        let (rows, rank) = (model.basis.rows(), model.basis.rank());
        let Residuals { pearson, noise, .. } = *residuals;
        let penalty_rows = model.basis.penalty_rows();
        ensure_sizes(pearson.len() == rows && deleted.iter().all(|&row| row < penalty_rows.start))?;
        let (kept, lost): (Vec<_>, Vec<_>) = (directions(model, pearson, deleted)?.into_iter())
            .partition(|direction| direction.length > 0.0);
        let width = kept.len();
        let scaling = Mat::from_fn(rank, width, |i, k| kept[k].vector[i] / kept[k].length);
        let unscaling = Mat::from_fn(width, rank, |k, i| kept[k].vector[i] * kept[k].length);
        let basis: Basis = model.basis.times(scaling.as_ref());
        let family = model.family.without(deleted)?;
        let subset = Model {
            basis: &basis,
            family: &*family,
            ..model
        };
        let mut refit = score(subset, start.map(|start| apply(unscaling.as_ref(), start)))?;
        let (shift, working) = settle(subset, &mut refit)?;

        let (informations, axes) = symmetric_eigen(refit.information.as_ref())?;
        let (mut finite, mut unbounded) = (Vec::new(), Vec::new());
        for (k, &information) in informations.iter().enumerate() {
            match is_unbounded(subset, deleted, axes.col_as_slice(k), information)? {
                true => unbounded.push(apply(scaling.as_ref(), axes.col_as_slice(k))),
                false => finite.push(k),
            }
        }
        let scaled_axes = |power: f64| {
            let scales: Vec<f64> = finite
                .iter()
                .map(|&k| informations[k].powf(power))
                .collect();
            Mat::from_fn(width, finite.len(), |i, k| axes[(i, finite[k])] * scales[k])
        };
        let whitener = product(scaling.as_ref(), scaled_axes(-0.5).as_ref());
        let log_lengths: f64 = kept.iter().map(|direction| direction.length.ln()).sum();

        let coordinates = apply(scaling.as_ref(), &refit.coefficients);
        let (on_cases, on_penalty) = working.residuals.split_at(penalty_rows.start);
        let pearson_sum = dot(on_cases, on_cases);
        let deviance = match on_penalty {
            [] => working.deviance,
            _ if model.family.is_linear() => pearson_sum,
            _ => (working.deviance - dot(on_penalty, on_penalty)).max(0.0),
        };
        // The effective degrees of freedom are the rank less the hat-values of the penalty's rows.
        let penalty = model.basis.gather(&penalty_rows.collect::<Vec<_>>());
        let shrinkage = product(whitener.transpose(), penalty.as_ref()).squared_norm_l2()
            - penalty.squared_norm_l2();
        let df_residual =
            (model.df_residual - deleted.len() as f64 + lost.len() as f64 + shrinkage).max(0.0);
        let noise = noise + 16.0 * f64::EPSILON * dot(&coordinates, &coordinates).sqrt();
        let has_error = df_residual > 0.0 && pearson_sum.sqrt() > noise;
        let estimated = if has_error {
            pearson_sum / df_residual
        } else {
            f64::NAN
        };
        let mut last = match model.family.is_linear() {
            true => model.family.evaluate(&shift)?.ok_or(Error::Diverged)?,
            false => working,
        };
        for (row, root) in last.root_weights.iter_mut().flatten().enumerate() {
            *root /= model.root_weights.at(row);
        }
        Ok(Self {
            problem: Problem {
                basis: model.basis.times(whitener.as_ref()),
                factors: last.root_weights,
                residuals: Cow::Owned(last.residuals.into_owned()),
            },
            coordinates,
            whitener,
            root: product(scaled_axes(0.5).transpose(), unscaling.as_ref()),
            log_information: informations.iter().map(|i| i.ln()).sum::<f64>() + 2.0 * log_lengths,
            inestimable: lost.into_iter().map(|direction| direction.vector).collect(),
            converged: refit.converged || !unbounded.is_empty() || !has_error,
            unbounded,
            deviance,
            pearson_sum,
            df_residual,
            dispersion: model.family.fixed_dispersion().unwrap_or(estimated),
        })
    }

    /// Whether the kept cases say nothing about `coefficient`, a row of R⁻¹.
    pub fn is_inestimable(&self, coefficient: &[f64]) -> bool {
        (self.inestimable.iter()).any(|direction| is_along(coefficient, direction, LOST))
    }

    /// Whether the estimate of `coefficient` runs to infinity.
    pub fn is_unbounded(&self, coefficient: &[f64]) -> bool {
        (self.unbounded.iter()).any(|direction| is_along(coefficient, direction, UNBOUNDED))
    }

    /// Whether `coefficient` has an estimate.
    pub fn has_estimate(&self, coefficient: &[f64]) -> bool {
        self.converged && !self.is_inestimable(coefficient) && !self.is_unbounded(coefficient)
    }

    /// `coefficient` in the coordinates of the whitened basis. Its length is the standard
    /// error at unit dispersion.
    pub fn whiten(&self, coefficient: &[f64]) -> Vec<f64> {
        apply(self.whitener.transpose(), coefficient)
    }

    /// The variance at unit dispersion of the prediction for a `row` of Q₁; infinite if
    /// the kept cases cannot predict it.
    pub fn leverage(&self, row: &[f64]) -> f64 {
        let whitened = self.whiten(row);
        match self.is_inestimable(row) || self.is_unbounded(row) {
            true => f64::INFINITY,
            false => dot(&whitened, &whitened),
        }
    }

    /// The inestimable directions, as columns.
    pub(crate) fn null_space(&self) -> Mat<f64> {
        from_columns(self.coordinates.len(), &self.inestimable)
    }
}
