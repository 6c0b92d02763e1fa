//! Choosing a few rows without sorting them all.

use crate::linalg::range;
use crate::order::highest;

/// The indices of the `count` values largest in size, largest first and earliest among
/// equals. NaNs are passed over. One pass.
pub fn largest(values: &[f64], count: usize) -> Vec<usize> {
    highest(values.iter().map(|value| value.abs()), count)
}

/// Enough indices to draw a function of `x` as a line, in order of `x`: the first and
/// last point in each of `bins` equal parts of `limits`, and on either side of them.
pub fn outline(x: &[f64], limits: [f64; 2], bins: usize) -> Vec<usize> {
    let [low, high] = range(&limits);
    let per_width = bins as f64 / (high - low);
    let mut ends: Vec<Option<[usize; 2]>> = vec![None; bins + 2];
    for (i, &value) in x.iter().enumerate().filter(|(_, value)| value.is_finite()) {
        let bin = (((value - low) * per_width + 1.0) as u32 as usize).min(bins + 1);
        let [first, last] = ends[bin].get_or_insert([i, i]);
        if value < x[*first] {
            *first = i;
        } else if value > x[*last] {
            *last = i;
        }
    }
    let mut indices: Vec<usize> = ends.into_iter().flatten().flatten().collect();
    indices.dedup();
    indices
}
