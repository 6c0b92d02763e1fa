//! Sandwich covariances: R⁻¹(Σ ssᵀ)R⁻ᵀ, where each score s sums some rows qᵢeᵢ.
//!
//! A case or cluster that alone determines a coefficient leaves no residual to measure
//! its variance by. The sums leave that part of its variance out, and it is reported apart.

use std::ops::Range;

use faer::{Mat, MatRef};

use crate::basis::Basis;
use crate::deletion::{for_each_group, is_along, leverages, Change, Groups, CANCELLATION, LOST};
use crate::failure::{ensure_sizes, Result};
use crate::linalg::{
    add_cross_products, column, dot, from_columns, product, row_sums_of_squares, scratch,
    symmetrize,
};
use crate::runtime::{block_rows, ranges, Runtime};
use crate::sequence::Sequence;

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

/// A covariance of the coefficients.
pub struct Covariance {
    /// R⁻ᵀ.
    inverse_rows: Mat<f64>,
    /// What the residuals measure.
    pub sums: Mat<f64>,
    /// What they cannot, as the model has it at unit dispersion. It is exactly 0 for a
    /// coefficient that has no share in that.
    pub unmeasured: Mat<f64>,
}

impl Covariance {
    /// Starts from the lower triangle of `meat`, a covariance of the coordinates.
    fn new(basis: &Basis, mut meat: Mat<f64>) -> Result<Self> {
        let columns: Vec<usize> = (0..basis.rank()).collect();
        let inverse_rows = basis.decomposition.inverse_rows(&columns)?;
        symmetrize(&mut meat);
        let half = product(meat.as_ref(), inverse_rows.as_ref());
        Ok(Self {
            sums: product(inverse_rows.transpose(), half.as_ref()),
            unmeasured: Mat::zeros(columns.len(), columns.len()),
            inverse_rows,
        })
    }

    /// Adds the columns of `scores` as changes in the coefficients, so that one huge
    /// score costs the other coefficients no digits.
    fn add(&mut self, scores: MatRef<'_, f64>) {
        let changes = product(scores.transpose(), self.inverse_rows.as_ref());
        add_cross_products(self.sums.as_mut(), changes.as_ref());
    }

    /// Notes a `direction` of unit length in which no residual is left.
    fn lose(&mut self, direction: &[f64]) {
        let change = Mat::from_fn(1, direction.len(), |_, j| {
            let coefficient = self.inverse_rows.col_as_slice(j);
            f64::from(is_along(coefficient, direction, LOST)) * dot(coefficient, direction)
        });
        add_cross_products(self.unmeasured.as_mut(), change.as_ref());
    }

    fn finish(mut self) -> Self {
        symmetrize(&mut self.sums);
        symmetrize(&mut self.unmeasured);
        self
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
    let (rank, mean_hat) = (basis.rank(), basis.rank() as f64 / basis.cases() as f64);
    let work = |stripe: Range<usize>, _: &mut [&mut [f64]]| {
        let size = block_rows(rank).min(stripe.len());
        let (mut space, mut sums) = (scratch(size, rank), Mat::zeros(rank, rank));
        let (mut factors, mut suspects) = (Vec::new(), Vec::new());
        for rows in ranges(stripe, size) {
            let count = rows.len();
            basis.fill(rows.clone(), space.subrows_mut(0, count));
            factors.resize(count, 0.0);
            row_sums_of_squares(space.subrows(0, count), &mut factors);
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

/// Newey and West's covariance, and the rows whose hat-value is 1. Bartlett's weights
/// 1 − k/(`lag` + 1) count the windows of `lag` + 1 cases that hold both of a pair. So the
/// scores are moving sums, and the time hardly depends on `lag`.
pub fn newey_west(
    runtime: &Runtime,
    basis: &Basis,
    residuals: &[f64],
    sequence: Sequence,
    lag: usize,
) -> Result<(Covariance, Vec<usize>)> {
    let (rows, rank, window) = (basis.rows(), basis.rank(), lag + 1);
    ensure_sizes(residuals.len() == rows && lag < rows)?;
    let series = sequence.arrange(residuals)?;
    let fill_scores = |times: Range<usize>, back: usize, space: &mut Mat<f64>| {
        sequence.fill(
            basis,
            times.clone(),
            back,
            space.subrows_mut(0, times.len()),
        );
        let residual = |time: usize| *series.get(time.wrapping_sub(back)).unwrap_or(&0.0);
        let factors: Vec<f64> = times.map(residual).collect();
        for j in 0..rank {
            let values = space.col_as_slice_mut(j).iter_mut().zip(&factors);
            values.for_each(|(value, factor)| *value *= factor);
        }
    };
    let work = |stripe: Range<usize>| {
        let size = block_rows(rank);
        let (mut entering, mut leaving) = (scratch(size, rank), scratch(size, rank));
        let (mut moving, mut sums) = (vec![0.0; rank], Mat::zeros(rank, rank));
        for times in ranges(stripe.start.saturating_sub(window)..stripe.start, size) {
            fill_scores(times.clone(), 0, &mut entering);
            for (j, moving) in moving.iter_mut().enumerate() {
                *moving += entering.col_as_slice(j)[..times.len()].iter().sum::<f64>();
            }
        }
        for times in ranges(stripe, size) {
            fill_scores(times.clone(), 0, &mut entering);
            fill_scores(times.clone(), window, &mut leaving);
            for (j, moving) in moving.iter_mut().enumerate() {
                let scores = entering.col_as_slice_mut(j)[..times.len()].iter_mut();
                for (score, left) in scores.zip(column(leaving.as_ref(), j)) {
                    *moving += *score - left;
                    *score = *moving;
                }
            }
            add_cross_products(sums.as_mut(), entering.subrows(0, times.len()));
        }
        sums
    };
    let (mut meat, stripe) = (Mat::zeros(rank, rank), window.max(1 << 13));
    let cost = 3 * stripe.min(rows) * basis.row_cost();
    runtime.run(ranges(0..rows + lag, stripe), cost, work, |sums| {
        meat += sums
    })?;

    let mut covariance = Covariance::new(basis, meat / window as f64)?;
    let (_, hat_one) = heteroskedastic(runtime, basis, residuals, Inflation::Power(0))?;
    let q = basis.gather(&hat_one);
    (0..hat_one.len()).for_each(|k| covariance.lose(q.col_as_slice(k)));
    Ok((covariance.finish(), hat_one))
}
