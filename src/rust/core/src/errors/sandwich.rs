//! Sandwich covariances: R⁻¹(Σ ssᵀ)R⁻ᵀ, where each score s sums some rows qᵢeᵢ.

use std::ops::Range;

use faer::Mat;

use crate::basis::Basis;
use crate::covariance::Covariance;
use crate::deletion::{for_each_group, leverages, Change, CANCELLATION};
use crate::failure::{ensure_sizes, Result};
use crate::groups::Groups;
use crate::linalg::{add_cross_products, from_columns, scratch};
use crate::runtime::{block_rows, ranges, Runtime};

/// How a squared residual is enlarged for its leverage.
#[derive(Clone, Copy)]
pub enum Inflation {
    /// Divided by (1 − h) to this power: 0 for HC0, 1 for HC2 and 2 for HC3.
    Power(i32),
    /// HC4, whose power is the hat-value over its mean, and at most 4.
    Adaptive,
}

impl Inflation {
    /// What the residual itself is multiplied by.
    fn factor(self, hat: f64, complement: f64, mean_hat: f64) -> f64 {
        match self {
            Self::Power(0) => 1.0,
            Self::Power(2) => 1.0 / complement,
            Self::Power(power) => 1.0 / complement.sqrt().powi(power),
            Self::Adaptive => complement.powf(-0.5 * (hat / mean_hat).min(4.0)),
        }
    }
}

/// The covariance with a score for each case, and the rows whose hat-value is 1.
/// `residuals` are weighted. One pass of 1.5·n·p².
pub fn heteroskedastic(
    runtime: &Runtime,
    basis: &Basis,
    residuals: &[f64],
    inflation: Inflation,
) -> Result<(Covariance, Vec<usize>)> {
    ensure_sizes(residuals.len() == basis.rows())?;
    let (rank, mean_hat) = (
        basis.rank(),
        basis.whole_rank() as f64 / basis.cases() as f64,
    );
    let hats = basis.hats(runtime)?;
    let work = |stripe: Range<usize>, _: &mut [&mut [f64]]| {
        let size = block_rows(rank).min(stripe.len());
        let (mut space, mut sums) = (scratch(size, rank), Mat::zeros(rank, rank));
        let (mut factors, mut suspects) = (Vec::new(), Vec::new());
        for rows in ranges(stripe, size) {
            let count = rows.len();
            basis.fill(rows.clone(), space.subrows_mut(0, count));
            factors.resize(count, 0.0);
            hats.write(rows.clone(), space.subrows(0, count), &mut factors);
            for (row, factor) in rows.zip(&mut factors) {
                let hat = std::mem::take(factor);
                if 1.0 - hat < CANCELLATION {
                    suspects.push(row);
                } else {
                    *factor = residuals[row] * inflation.factor(hat, 1.0 - hat, mean_hat);
                }
            }
            for j in 0..rank {
                let values = space.col_as_slice_mut(j).iter_mut().zip(&factors);
                values.for_each(|(value, factor)| *value *= factor);
            }
            add_cross_products(sums.as_mut(), space.subrows(0, count));
        }
        (sums, suspects)
    };
    let (mut meat, mut suspects) = (Mat::zeros(rank, rank), Vec::<usize>::new());
    let cost = 2 * basis.row_cost();
    runtime.sweep(basis.own_rows(), cost, &mut [], work, |(sums, found)| {
        meat += sums;
        suspects.extend(found);
    })?;

    let (mut covariance, mut hat_one) = (Covariance::new(basis, meat)?, Vec::new());
    let q = basis.gather(&suspects);
    let cases = leverages(runtime, basis, Some(residuals), &suspects, &q)?;
    for (k, case) in cases.into_iter().enumerate() {
        if case.complement.is_nan() {
            // A case that its own effect fits has no part in any coefficient.
            if basis.absorbed.is_some() && q.col(k).norm_l2() < 1e-6 {
                continue;
            }
            covariance.lose(q.col_as_slice(k));
            hat_one.push(suspects[k]);
        } else {
            let factor = case.residual * inflation.factor(case.hat, case.complement, mean_hat);
            covariance.add(Mat::from_fn(rank, 1, |i, _| q[(i, k)] * factor).as_ref());
        }
    }
    Ok((covariance.finish(), hat_one))
}

/// The covariance with a score for each cluster: CR0, or else CR3, whose scores are the
/// changes from deleting each cluster. Also the clusters that alone determine something.
pub fn clustered(
    runtime: &Runtime,
    basis: &Basis,
    residuals: &[f64],
    groups: &Groups,
    is_jackknife: bool,
) -> Result<(Covariance, Vec<usize>)> {
    let rank = basis.rank();
    let (mut covariance, mut alone) = (Covariance::new(basis, Mat::zeros(rank, rank))?, Vec::new());
    for_each_group(runtime, basis, residuals, groups, |changes: &[Change]| {
        let scores: Vec<&Vec<f64>> = match is_jackknife {
            true => changes.iter().map(|change| &change.fall).collect(),
            false => changes.iter().map(|change| &change.score).collect(),
        };
        covariance.add(from_columns(rank, &scores).as_ref());
        for change in changes.iter().filter(|change| !change.lost.is_empty()) {
            change.lost.iter().for_each(|lost| covariance.lose(lost));
            alone.push(change.group);
        }
    })?;
    Ok((covariance.finish(), alone))
}
