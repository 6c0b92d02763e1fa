//! A first subset that holds no outlier.
//!
//! Least trimmed squares resists wild responses, but a tight cluster at high leverage can
//! capture it: the cluster fits itself perfectly. So it sees only the cases whose
//! predictors are central. Refits to all the cases that agree with it then restore its
//! efficiency, and the subset is the cases that the last of them predicts best.

use faer::Mat;

use super::{predict, Settings};
use crate::error::{ensure_sizes, try_collect, Result};
use crate::family::LeastSquares;
use crate::influence::Residuals;
use crate::linalg::{add_scaled, apply, dot, row_sums_of_squares};
use crate::order::{complement, lowest, nth};
use crate::random::Random;
use crate::refit::Model;
use crate::remedies::Trimmed;
use crate::subsets::SubsetFit;

/// Cases for the high-breakdown fit, unless the model needs more.
const SAMPLE: usize = 1500;
/// A case agrees with a fit within this many median residuals: 2.5 standard deviations.
const AGREEMENT: f64 = 2.5 * 1.4826;
const REFITS: usize = 2;

/// Each sampled row's squared distance from the median of the measured columns, in
/// median absolute deviations. Unlike a hat-value, it cannot be masked by a cluster.
fn distances_from_median(model: Model, sample: &[usize], measured: &[usize]) -> Result<Vec<f64>> {
    let decomposition = &model.basis.decomposition;
    ensure_sizes(measured.iter().all(|&j| j < decomposition.rank()))?;
    let triangle = decomposition.triangle();
    let right = Mat::from_fn(triangle.nrows(), measured.len(), |i, k| {
        triangle[(i, measured[k])]
    });
    let mut columns = Mat::zeros(sample.len(), measured.len());
    (model.basis.times(right.as_ref())).fill_rows(sample, columns.as_mut());
    let median = |values: &[f64]| nth(&mut values.to_vec(), values.len() / 2);
    let mut distances = vec![0.0; sample.len()];
    for (k, &j) in measured.iter().enumerate() {
        let unweighted = |i: usize| columns[(i, k)] / model.root_weights.at(sample[i]);
        let values: Vec<f64> = (0..sample.len()).map(unweighted).collect();
        let centre = median(&values);
        let squares: Vec<f64> = values.iter().map(|x| (x - centre).powi(2)).collect();
        let spread = median(&squares);
        let rounding = 1e-13 * decomposition.column_norm(j) / model.root_weights.at(sample[0]);
        if spread.sqrt() > rounding {
            add_scaled(&mut distances, 1.0 / spread, &squares);
        }
    }
    Ok(distances)
}

/// The positions of the `errors` that do not agree with a fit of `rank` coefficients.
fn disagreeing(errors: &[f64], rank: usize) -> Result<Vec<usize>> {
    let middle = ((errors.len() + rank) / 2).min(errors.len() - 1);
    let cutoff = AGREEMENT * nth(&mut try_collect(errors.iter().copied())?, middle);
    Ok((0..errors.len()).filter(|&i| errors[i] > cutoff).collect())
}

/// The coordinates of a high-breakdown fit of the linear `model`.
fn resistant_fit(
    model: Model,
    residuals: &Residuals,
    measured: &[usize],
    seed: u64,
) -> Result<Vec<f64>> {
    let (rows, rank) = (model.basis.rows(), model.basis.rank());
    let sample = Random::new(seed, u64::MAX).sample(rows, SAMPLE.max(10 * rank));
    let share_of_spare = |share: f64| rank + (share * (sample.len() - rank) as f64).ceil() as usize;
    let distances = distances_from_median(model, &sample, measured)?;
    // Cases at the same distance stay together, so that their order does not matter.
    let reach = nth(&mut distances.clone(), share_of_spare(0.6) - 1) * (1.0 + 1e-6);
    let near = (0..sample.len()).filter(|&k| distances[k] <= reach);
    let near: Vec<usize> = near.map(|k| sample[k]).collect();
    let first = SubsetFit::new(model, residuals, &complement(rows, &near)?, None)?;

    let (block, width) = (first.problem.block(&sample), first.whitener.ncols());
    let mut leverages = vec![0.0; sample.len()];
    row_sums_of_squares(block.subcols(0, width), &mut leverages);
    let reach = nth(&mut leverages.clone(), share_of_spare(0.75) - 1) * (1.0 + 1e-6);
    let central: Vec<usize> = (0..sample.len())
        .filter(|&k| leverages[k] <= reach)
        .collect();
    let block = Mat::from_fn(central.len(), width + 1, |i, j| block[(central[i], j)]);
    let trimmed = Trimmed {
        sample: block.as_ref(),
        kept: (central.len() + width).div_ceil(2),
    };
    let errors = trimmed.errors(&trimmed.fit(model.runtime, seed)?);
    let agreeing = complement(errors.len(), &disagreeing(&errors, width)?)?;
    let mut coordinates = apply(first.whitener.as_ref(), &trimmed.least_squares(&agreeing));
    add_scaled(&mut coordinates, 1.0, &first.coordinates);
    Ok(coordinates)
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
    let mut errors = errors_at(linear, &resistant_fit(linear, residuals, measured, seed)?)?;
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
