//! A first subset that holds no outlier.
//!
//! Refits to all the cases that agree with a resistant fit restore its efficiency, and the
//! subset is the cases that the last of them predicts best.

use faer::Mat;

use super::predict::predict;
use crate::deletion::SubsetFit;
use crate::failure::Result;
use crate::family::LeastSquares;
use crate::linalg::{add_scaled, dot};
use crate::memory::try_collect;
use crate::order::{complement, lowest};
use crate::refit::Model;
use crate::residuals::Residuals;
use crate::resistant::{disagreeing, resistant_fit};

const STARTS: usize = 500;
const REFITS: usize = 2;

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

/// The size of every case's residual from the fit with these `coordinates`.
fn errors_at(model: Model, coordinates: &[f64]) -> Result<Vec<f64>> {
    let rows = try_collect(0..model.basis.rows())?;
    let no_leverage = Mat::zeros(coordinates.len(), 0);
    Ok(predict(model, &rows, coordinates, &no_leverage)?.0.errors)
}

/// Every case's residual from a resistant fit; `None` if `is_finite` rejects that fit.
fn resistant_errors(
    model: Model,
    residuals: &Residuals,
    measured: &[usize],
    seed: u64,
    is_finite: impl Fn(&SubsetFit) -> bool,
) -> Result<Option<Vec<f64>>> {
    // A GLM starts from its last least-squares step.
    let linear = Model {
        family: &LeastSquares::new(residuals.pearson, model.root_weights),
        ..model
    };
    let mut errors = errors_at(
        linear,
        &resistant_fit(linear, residuals, measured, seed, STARTS)?,
    )?;
    for _ in 0..REFITS + usize::from(!model.family.is_linear()) {
        let deleted = disagreeing(&errors, model.basis.rank())?;
        let refit = SubsetFit::new(model, residuals, &deleted, None)?;
        if !is_finite(&refit) {
            return Ok(None);
        }
        errors = errors_at(model, &refit.coordinates)?;
    }
    Ok(Some(errors))
}

/// The first positions in `waiting` whose rows, together, inform every direction that
/// the subset leaves inestimable: in effect, the best case of each missing level.
fn completing(model: Model, refit: &SubsetFit, waiting: &[usize]) -> Result<Vec<usize>> {
    let along_null = model.basis.times(refit.null_space().as_ref());
    let (mut found, mut covered) = (Vec::new(), Vec::<Vec<f64>>::new());
    for (chunk, rows) in waiting.chunks(1024).enumerate() {
        let cases = along_null.gather(rows);
        for i in 0..rows.len() {
            let mut rest = cases.col_as_slice(i).to_vec();
            for direction in &covered {
                let along = dot(direction, &rest);
                add_scaled(&mut rest, -along, direction);
            }
            let length = dot(&rest, &rest).sqrt();
            if length > 1e-7 {
                covered.push(rest.iter().map(|value| value / length).collect());
                found.push(1024 * chunk + i);
            }
            if covered.len() == along_null.width() {
                return Ok(found);
            }
        }
        model.runtime.checkpoint()?;
    }
    Ok(found)
}

/// The rows outside the first subset, in order, and the fit to that subset.
pub(super) fn first_subset<'a>(
    model: Model<'a>,
    residuals: &Residuals,
    settings: Settings,
) -> Result<(Vec<usize>, SubsetFit<'a>)> {
    let (rows, rank) = (model.basis.rows(), model.basis.rank());
    // A subset cannot be asked to be more finite than the whole.
    let unbounded = match model.family.can_separate() {
        true => SubsetFit::new(model, residuals, &[], None)?.unbounded.len(),
        false => 0,
    };
    let is_finite = |refit: &SubsetFit| refit.converged && refit.unbounded.len() <= unbounded;
    let resistant = (settings.seed)
        .map(|seed| resistant_errors(model, residuals, settings.measured, seed, is_finite));
    let errors = match resistant.transpose()?.flatten() {
        Some(errors) => errors,
        None => errors_at(model, &vec![0.0; rank])?,
    };
    let mut waiting = lowest(&errors, rows).split_off(settings.first_size);
    loop {
        let refit = SubsetFit::new(model, residuals, &waiting, None)?;
        let mut taken = match refit.inestimable.is_empty() {
            true => Vec::new(),
            false => completing(model, &refit, &waiting)?,
        };
        if taken.is_empty() && !is_finite(&refit) {
            taken.extend(0..waiting.len().div_ceil(4));
        }
        if taken.is_empty() {
            waiting.sort_unstable();
            return Ok((waiting, refit));
        }
        waiting = (complement(waiting.len(), &taken)?
            .iter()
            .map(|&k| waiting[k]))
        .collect();
    }
}
