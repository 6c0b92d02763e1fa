//! A fit that outliers cannot capture, even if they mask each other.
//!
//! Least trimmed squares resists wild responses, but a tight cluster at high leverage can
//! capture it: the cluster fits itself perfectly. So it sees only the cases whose
//! predictors are central.

use faer::Mat;

use super::Trimmed;
use crate::error::{ensure_sizes, try_collect, Result};
use crate::influence::Residuals;
use crate::linalg::{add_scaled, apply, row_sums_of_squares};
use crate::order::{complement, nth};
use crate::random::Random;
use crate::refit::Model;
use crate::subsets::SubsetFit;

/// Cases for the high-breakdown fit, unless the model needs more.
const SAMPLE: usize = 1500;
/// A case agrees with a fit within this many median residuals: 2.5 standard deviations.
const AGREEMENT: f64 = 2.5 * 1.4826;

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
pub fn disagreeing(errors: &[f64], rank: usize) -> Result<Vec<usize>> {
    let middle = ((errors.len() + rank) / 2).min(errors.len() - 1);
    let cutoff = AGREEMENT * nth(&mut try_collect(errors.iter().copied())?, middle);
    Ok((0..errors.len()).filter(|&i| errors[i] > cutoff).collect())
}

/// The coordinates of a high-breakdown fit of the linear `model`.
pub fn resistant_fit(
    model: Model,
    residuals: &Residuals,
    measured: &[usize],
    seed: u64,
    most_starts: usize,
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
    let errors = trimmed.errors(&trimmed.fit(model.runtime, seed, most_starts)?);
    let agreeing = complement(errors.len(), &disagreeing(&errors, width)?)?;
    let mut coordinates = apply(first.whitener.as_ref(), &trimmed.least_squares(&agreeing));
    add_scaled(&mut coordinates, 1.0, &first.coordinates);
    Ok(coordinates)
}
