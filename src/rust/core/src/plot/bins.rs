//! Sums within bins.

use std::ops::Range;

use faer::Mat;

use crate::failure::{ensure_sizes, Result};
use crate::memory::try_filled;
use crate::order::Edges;
use crate::runtime::Runtime;

/// The sum of `values` in each bin from 1 to the highest. A lower bin leaves its value out.
pub fn bin_sums(bins: &[i32], values: &[f64]) -> Result<Vec<f64>> {
    ensure_sizes(bins.len() == values.len())?;
    let mut sums = try_filled(0.0, bins.iter().copied().fold(0, i32::max) as usize)?;
    for (&bin, value) in bins.iter().zip(values).filter(|(&bin, _)| bin > 0) {
        sums[bin as usize - 1] += value;
    }
    Ok(sums)
}

/// For each interval of `x` that one of the increasing `starts` opens, a column: its count
/// and its sums of x, y and y². The first interval has no lower end. One pass.
pub fn interval_sums(runtime: &Runtime, x: &[f64], y: &[f64], starts: &[f64]) -> Result<Mat<f64>> {
    ensure_sizes(x.len() == y.len() && !starts.is_empty())?;
    let (edges, last) = (Edges::new(starts.to_vec()), starts.len() - 1);
    let work = |stripe: Range<usize>, _: &mut [&mut [f64]]| {
        let (x, y) = (&x[stripe.clone()], &y[stripe]);
        let mut sums = vec![[0.0; 4]; starts.len()];
        edges.place_each(x, |i, place| {
            let terms = [1.0, x[i], y[i], y[i] * y[i]];
            (sums[place.min(last)].iter_mut().zip(terms)).for_each(|(sum, term)| *sum += term);
        });
        Mat::from_fn(4, starts.len(), |i, j| sums[j][i])
    };
    let mut total = Mat::zeros(4, starts.len());
    runtime.sweep(x.len(), 50, &mut [], work, |sums| total += sums)?;
    Ok(total)
}
