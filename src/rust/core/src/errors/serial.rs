//! Serial correlation of the residuals.

use std::ops::Range;

use faer::{Mat, MatMut};

use crate::basis::Basis;
use crate::columns::Generated;
use crate::failure::{ensure_sizes, Result};
use crate::linalg::{add_cross_products, column, column_mut, dot, scratch, symmetrize, Cholesky};
use crate::runtime::{block_rows, ranges, Runtime};
use crate::sequence::Sequence;
use crate::UNDEFINED;

/// Σ eₜeₜ₋ₖ / Σ eₜ² for k from 1 to `count`. `series` is in order of time.
pub fn autocorrelations(runtime: &Runtime, series: &[f64], count: usize) -> Result<Vec<f64>> {
    let work = |times: Range<usize>, _: &mut [&mut [f64]]| -> Vec<f64> {
        let sum = |lag: usize| match times.start.max(lag)..times.end {
            later if later.is_empty() => 0.0,
            later => dot(&series[later.start - lag..later.end - lag], &series[later]),
        };
        (0..=count).map(sum).collect()
    };
    let mut sums = vec![0.0; count + 1];
    let merge = |more: Vec<f64>| sums.iter_mut().zip(more).for_each(|(sum, m)| *sum += m);
    runtime.sweep(series.len(), count + 1, &mut [], work, merge)?;
    Ok(sums[1..].iter().map(|sum| sum / sums[0]).collect())
}

/// The statistic Σ(eₜ − eₜ₋ₖ)² / Σeₜ², and its moments under independent normal errors.
pub struct DurbinWatson {
    pub statistic: f64,
    pub mean: f64,
    pub variance: f64,
}

/// QᵀAQ and ‖AQ‖², where eᵀAe is the sum of squared differences at `lag`. One pass.
fn difference_sums(
    runtime: &Runtime,
    basis: &Basis,
    sequence: Sequence,
    lag: usize,
) -> Result<(Mat<f64>, f64)> {
    let (rows, rank) = (basis.rows(), basis.rank());
    let work = |stripe: Range<usize>, _: &mut [&mut [f64]]| {
        let size = block_rows(rank).min(stripe.len());
        let (mut around, mut steps) = (scratch(3 * size, rank), scratch(size, rank));
        let (mut sums, mut squares, mut applied) = (Mat::zeros(rank, rank), 0.0, Vec::new());
        for times in ranges(stripe, size) {
            // The rows before, at and after `times` lie `gap` apart, and may overlap.
            let (count, gap) = (times.len(), lag.min(times.len()));
            let before = times.start..times.start + gap;
            let after = times.end + lag - gap..times.end + lag;
            sequence.fill(basis, before, lag, around.subrows_mut(0, gap));
            sequence.fill(basis, times.clone(), 0, around.subrows_mut(gap, count));
            sequence.fill(basis, after, 0, around.subrows_mut(gap + count, gap));
            let first = lag.clamp(times.start, times.end) - times.start;
            let end = (rows - lag).clamp(times.start, times.end) - times.start;
            for j in 0..rank {
                let (values, steps) = (around.col_as_slice(j), steps.col_as_slice_mut(j));
                steps[..first].fill(0.0);
                let rises = values[gap + first..].iter().zip(&values[first..count]);
                (steps[first..].iter_mut().zip(rises)).for_each(|(to, (a, b))| *to = a - b);
                applied.clear();
                applied.extend(&steps[..count]);
                let falls = values[gap..].iter().zip(&values[2 * gap..]);
                (applied[..end].iter_mut().zip(falls)).for_each(|(to, (a, b))| *to += a - b);
                squares += dot(&applied, &applied);
            }
            add_cross_products(sums.as_mut(), steps.subrows(0, count));
        }
        (sums, squares)
    };
    let (mut total, mut squares) = (Mat::zeros(rank, rank), 0.0);
    runtime.sweep(rows, 2 * basis.row_cost(), &mut [], work, |(sums, more)| {
        total += sums;
        squares += more;
    })?;
    symmetrize(&mut total);
    Ok((total, squares))
}

/// The moments follow from tr(MA) and tr(MAMA), with M = I − QQᵀ. One pass of n·p².
pub fn durbin_watson(
    runtime: &Runtime,
    basis: &Basis,
    sequence: Sequence,
    series: &[f64],
    lag: usize,
) -> Result<DurbinWatson> {
    let (rows, rank) = (basis.rows(), basis.rank());
    ensure_sizes(series.len() == rows && (1..rows).contains(&lag))?;
    let (inner, applied) = difference_sums(runtime, basis, sequence, lag)?;
    // This is tr(M), whatever degrees of freedom the model claims.
    let (pairs, df) = ((rows - lag) as f64, (rows - rank) as f64);
    let trace = 2.0 * pairs - (0..rank).map(|j| inner[(j, j)]).sum::<f64>();
    let with_both_neighbours = rows.saturating_sub(2 * lag) as f64;
    let trace_of_square =
        4.0 * pairs + 2.0 * with_both_neighbours - 2.0 * applied + inner.squared_norm_l2();
    let steps = series[lag..].iter().zip(series).map(|(a, b)| a - b);
    let mean = trace / df;
    Ok(DurbinWatson {
        statistic: steps.map(|step| step * step).sum::<f64>() / dot(series, series),
        mean,
        variance: 2.0 * (trace_of_square - trace * mean) / (df * (df + 2.0)),
    })
}

/// For each order up to `count`, n·R² from regressing the residuals on the model and on
/// that many of their own lags, with 0 before the first case. Two passes of n·p·count.
pub fn breusch_godfrey(
    runtime: &Runtime,
    basis: &Basis,
    sequence: Sequence,
    series: &[f64],
    count: usize,
) -> Result<Vec<f64>> {
    ensure_sizes(series.len() == basis.rows())?;
    let times = sequence.times()?;
    let lagged = Generated {
        rows: series.len(),
        width: count + 1,
        row_cost: 4 * count,
        fill: |rows: Range<usize>, mut block: MatMut<'_, f64>| {
            for lag in 0..=count {
                for (value, row) in column_mut(&mut block, lag).iter_mut().zip(rows.clone()) {
                    let time = times.as_ref().map_or(row, |times| times[row]);
                    *value = time.checked_sub(lag).map_or(0.0, |time| series[time]);
                }
            }
        },
    };
    let cross = lagged.partial(runtime, basis)?.cross_products;
    let factor = Cholesky::new(cross.submatrix(1, 1, count, count));
    let mut effects = column(cross.as_ref(), 0)[1..].to_vec();
    factor.forward(&mut effects);
    let (usable, mut explained) = (factor.left_out().next().unwrap_or(count), 0.0);
    let statistic = |order: usize| {
        explained += effects[order].powi(2);
        match order < usable {
            true => series.len() as f64 * explained / cross[(0, 0)],
            false => UNDEFINED,
        }
    };
    Ok((0..count).map(statistic).collect())
}
