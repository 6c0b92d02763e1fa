//! The forward search: the fit to a subset that grows from a clean start.
//!
//! At each step the cases that the subset predicts best come in, and none ever leaves.
//! If cases could leave, outliers that mask each other would push good cases out as they
//! came in, and the end of the order of entry would name the wrong ones.

mod start;

use faer::Mat;

use super::Residuals;
use crate::basis::Basis;
use crate::error::{ensure_sizes, try_filled, Result};
use crate::family::Prediction;
use crate::linalg::{add_scaled, apply, bordered, dot, product, row_sums_of_squares, scratch};
use crate::order::{complement, lowest};
use crate::refit::Model;
use crate::runtime::{block_rows, ranges};
use crate::subsets::{Solution, SubsetFit};
use crate::{defined, UNDEFINED};

/// How the search starts and how fast it goes.
#[derive(Clone, Copy)]
pub struct Settings<'a> {
    /// Cases in the first subset. It gets more if it needs them for a finite fit.
    pub first_size: usize,
    /// For the random starts of least trimmed squares. Without it, the first subset is
    /// the cases that the whole fit predicts best.
    pub seed: Option<u64>,
    /// The columns that are measurements rather than codes for a factor.
    pub measured: &'a [usize],
    /// The last so many cases enter one at a time.
    pub singly: usize,
    /// Before that, this share of the cases outside enters at each step.
    pub batch_share: f64,
}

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

/// How the fit with the given `coordinates` predicts `rows`, and the squared length of
/// each row of Q₁·`whitener`. Costs rows·p·(columns of `whitener` + 1).
fn predict(
    model: Model,
    rows: &[usize],
    coordinates: &[f64],
    whitener: &Mat<f64>,
) -> Result<(Prediction, Vec<f64>)> {
    let width = whitener.ncols();
    let turned: Basis = (model.basis).times(bordered(whitener.as_ref(), &[coordinates]).as_ref());
    let (mut shift, mut lengths) = (try_filled(0.0, rows.len())?, try_filled(0.0, rows.len())?);
    let root_weights = model.root_weights;
    let work = |stripe: std::ops::Range<usize>, outputs: &mut [&mut [f64]]| {
        let size = block_rows(turned.rank()).min(stripe.len());
        let mut space = scratch(size, width + 1);
        for place in ranges(0..stripe.len(), size) {
            let rows = &rows[stripe.start..][place.clone()];
            turned.fill_rows(rows, space.subrows_mut(0, rows.len()));
            let block = space.submatrix(0, 0, rows.len(), width);
            row_sums_of_squares(block, &mut outputs[1][place.clone()]);
            for (i, &row) in rows.iter().enumerate() {
                outputs[0][place.start + i] = space[(i, width)] / root_weights.at(row);
            }
        }
    };
    let outputs = &mut [&mut shift[..], &mut lengths[..]];
    (model.runtime).sweep(rows.len(), turned.row_cost(), outputs, work, drop)?;
    Ok((model.family.predict(rows, &shift)?, lengths))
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

/// Runs the search. A step costs p² for each case outside, and a refit for a GLM.
pub fn forward_search(model: Model, residuals: &Residuals, settings: Settings) -> Result<Search> {
    let (rows, rank) = (model.basis.rows(), model.basis.rank());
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
        let sigma = f64::from(has_error) * (state.deviance / (size - rank) as f64).sqrt();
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
