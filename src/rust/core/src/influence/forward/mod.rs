//! The forward search: the fit to a subset that grows from a clean start.
//!
//! At each step the cases that the subset predicts best come in, and none ever leaves.
//! If cases could leave, outliers that mask each other would push good cases out as they
//! came in, and the end of the order of entry would name the wrong ones.

mod predict;
mod start;

use faer::Mat;

use crate::deletion::{Solution, SubsetFit};
use crate::failure::{ensure_sizes, Result};
use crate::linalg::{add_scaled, apply, dot, product};
use crate::order::{complement, lowest};
use crate::refit::Model;
use crate::residuals::Residuals;
use crate::{defined, UNDEFINED};
use predict::predict;
pub use start::Settings;

/// The fit to one subset.
pub struct Step {
    pub size: usize,
    /// Its coefficients less those of the whole fit.
    pub changes: Vec<f64>,
    /// The root of its deviance per degree of freedom.
    pub sigma: f64,
    /// The least of |residual|/(σ√(1 + leverage)) over the cases outside.
    pub least_residual: f64,
}

pub struct Search {
    pub steps: Vec<Step>,
    /// The rows outside the first subset, in order of entry.
    pub entered: Vec<usize>,
}

/// The subset's fit: the last refit, and for a linear model an update of it.
struct State<'a> {
    refit: SubsetFit<'a>,
    cross: Mat<f64>,
    coordinates: Vec<f64>,
    whitener: Mat<f64>,
    deviance: f64,
}

impl<'a> State<'a> {
    fn new(refit: SubsetFit<'a>) -> Self {
        Self {
            cross: Solution::origin(refit.whitener.ncols(), refit.pearson_sum),
            coordinates: refit.coordinates.clone(),
            whitener: refit.whitener.clone(),
            deviance: refit.deviance,
            refit,
        }
    }

    /// Takes in the `batch`, which has left `outside`.
    fn grow(
        mut self,
        model: Model<'a>,
        residuals: &Residuals,
        batch: &[usize],
        outside: &[usize],
    ) -> Result<Self> {
        if model.family.is_linear() && self.refit.inestimable.is_empty() {
            self.cross += self.refit.problem.cross_products(model.runtime, batch)?;
            if let Some(solution) = Solution::new(self.cross.as_ref(), self.refit.pearson_sum) {
                let origin = self.refit.whitener.as_ref();
                self.coordinates = apply(origin, &solution.step);
                add_scaled(&mut self.coordinates, 1.0, &self.refit.coordinates);
                self.whitener = product(origin, solution.factor.whitener().as_ref());
                self.deviance = solution.rss;
                return Ok(self);
            }
        }
        SubsetFit::new(model, residuals, outside, Some(&self.coordinates)).map(Self::new)
    }
}

/// Runs the search, on a model with no penalty. A step costs p² for each case outside, and a
/// refit for a GLM.
pub fn forward_search(model: Model, residuals: &Residuals, settings: Settings) -> Result<Search> {
    let (rows, rank) = (model.basis.rows(), model.basis.rank());
    ensure_sizes(model.basis.penalty_rows().is_empty())?;
    ensure_sizes((rank + 1..=rows).contains(&settings.first_size))?;
    let all_columns: Vec<usize> = (0..rank).collect();
    let inverse_rows = model.basis.decomposition.inverse_rows(&all_columns)?;
    let (mut outside, refit) = start::first_subset(model, residuals, settings)?;
    let mut state = State::new(refit);
    let (mut steps, mut entered) = (Vec::new(), Vec::new());
    loop {
        let size = rows - outside.len();
        let (prediction, lengths) = predict(model, &outside, &state.coordinates, &state.whitener)?;
        let deletion_residual = |k: usize| {
            let factor = prediction.root_weights[k] / model.root_weights.at(outside[k]);
            prediction.errors[k] / (1.0 + factor * factor * lengths[k]).sqrt()
        };
        let least = (0..outside.len())
            .map(deletion_residual)
            .fold(f64::INFINITY, f64::min);
        let distance = dot(&state.coordinates, &state.coordinates).sqrt();
        let has_error = state.deviance.sqrt() > residuals.noise + 16.0 * f64::EPSILON * distance;
        let df_residual = model.df_residual - outside.len() as f64;
        let sigma = f64::from(has_error) * (state.deviance / df_residual).sqrt();
        let mut changes = apply(inverse_rows.transpose(), &state.coordinates);
        for (j, change) in changes.iter_mut().enumerate() {
            if !state.refit.has_estimate(inverse_rows.col_as_slice(j)) {
                *change = UNDEFINED;
            }
        }
        steps.push(Step {
            size,
            changes,
            sigma: defined(sigma),
            least_residual: defined(least / sigma),
        });
        if outside.is_empty() {
            return Ok(Search { steps, entered });
        }

        let share = (outside.len() as f64 * settings.batch_share).ceil() as usize;
        let count = share.min(outside.len().saturating_sub(settings.singly));
        let best = lowest(&prediction.errors, count.max(1));
        ensure_sizes(!best.is_empty())?;
        let mut batch: Vec<usize> = best.iter().map(|&k| outside[k]).collect();
        entered.extend(&batch);
        batch.sort_unstable();
        outside = (complement(outside.len(), &best)?
            .iter()
            .map(|&k| outside[k]))
        .collect();
        state = state.grow(model, residuals, &batch, &outside)?;
        model.runtime.checkpoint()?;
    }
}
