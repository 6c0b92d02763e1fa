//! Sums within bins.

use crate::error::{ensure_sizes, try_filled, Result};

/// The sum of `values` in each bin from 1 to the highest. A lower bin leaves its value out.
pub fn bin_sums(bins: &[i32], values: &[f64]) -> Result<Vec<f64>> {
    ensure_sizes(bins.len() == values.len())?;
    let mut sums = try_filled(0.0, bins.iter().copied().fold(0, i32::max) as usize)?;
    for (&bin, value) in bins.iter().zip(values).filter(|(&bin, _)| bin > 0) {
        sums[bin as usize - 1] += value;
    }
    Ok(sums)
}
