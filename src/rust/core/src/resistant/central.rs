//! A fit that outliers cannot capture, even if they mask each other.
//!
//! Least trimmed squares resists wild responses, but a tight cluster at high leverage can
//! capture it: the cluster fits itself perfectly. So it sees only the cases whose
//! predictors are central.

use faer::Mat;

use super::breakdown::{Criterion, Problem};
use super::distances::distances_from_median;
use crate::deletion::SubsetFit;
use crate::failure::{ensure_sizes, Result};
use crate::linalg::{add_scaled, apply, row_sums_of_squares};
use crate::memory::try_collect;
use crate::order::{complement, nth};
use crate::random::Random;
use crate::refit::Model;
use crate::residuals::Residuals;
use crate::reweight::weighted_fit;

/// Cases for the high-breakdown fit, unless the model needs more.
const SAMPLE: usize = 1500;
/// A case agrees with a fit within this many median residuals: 2.5 standard deviations.
const AGREEMENT: f64 = 2.5 * 1.4826;

/// The positions of the `errors` that do not agree with a fit of `rank` coefficients.
pub fn disagreeing(errors: &[f64], rank: usize) -> Result<Vec<usize>> {
    let middle = ((errors.len() + rank) / 2).min(errors.len() - 1);
    let cutoff = AGREEMENT * nth(&mut try_collect(errors.iter().copied())?, middle);
    Ok((0..errors.len()).filter(|&i| errors[i] > cutoff).collect())
}

/// The coordinates of a high-breakdown fit of the linear `model`, which has no penalty.
pub fn resistant_fit(
    model: Model,
    residuals: &Residuals,
    measured: &[usize],
    seed: u64,
    most_starts: usize,
) -> Result<Vec<f64>> {
    let (rows, rank) = (model.basis.rows(), model.basis.rank());
    ensure_sizes(model.basis.penalty_rows().is_empty())?;
    let sample = Random::new(seed, u64::MAX).sample(rows, SAMPLE.max(10 * rank));
    let share_of_spare = |share: f64| rank + (share * (sample.len() - rank) as f64).ceil() as usize;
    let distances = distances_from_median(model.basis, model.root_weights, &sample, measured)?.0;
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
    let design = Mat::from_fn(central.len(), width, |i, j| block[(central[i], j)]);
    let response: Vec<f64> = central.iter().map(|&k| block[(k, width)]).collect();
    let trimmed = Problem {
        design: &design,
        response: &response,
        criterion: Criterion::Trimmed,
        floor: 0.0,
    };
    let fit_to = |roots: &[f64]| weighted_fit(model.runtime, &design, roots, &response);
    let mut roots = vec![1.0; central.len()];
    let best = trimmed.search(
        model.runtime,
        &[fit_to(&roots)?.coordinates],
        seed,
        most_starts,
    )?;
    let fitted = apply(design.as_ref(), &best.coordinates);
    let errors: Vec<f64> = response
        .iter()
        .zip(fitted)
        .map(|(y, fit)| (y - fit).abs())
        .collect();
    disagreeing(&errors, width)?
        .into_iter()
        .for_each(|k| roots[k] = 0.0);
    let mut coordinates = apply(first.whitener.as_ref(), &fit_to(&roots)?.coordinates);
    add_scaled(&mut coordinates, 1.0, &first.coordinates);
    Ok(coordinates)
}
