//! Order statistics, without sorting everything.

use crate::failure::{ensure_sizes, Result};
use crate::memory::try_filled;
use crate::runtime::ranges;

/// The positions of the `count` highest `keys`, highest first and earliest among equals.
/// NaNs are passed over. One pass.
pub fn highest(keys: impl Iterator<Item = f64>, count: usize) -> Vec<usize> {
    let by_rank = |a: &(f64, usize), b: &(f64, usize)| b.0.total_cmp(&a.0).then(a.1.cmp(&b.1));
    if count == 0 {
        return Vec::new();
    }
    let (mut found, mut bar) = (Vec::new(), None);
    for (position, key) in keys.enumerate() {
        if bar.map_or(!key.is_nan(), |bar| key > bar) {
            found.push((key, position));
            if found.len() > 2 * count + 16 {
                bar = Some(found.select_nth_unstable_by(count - 1, by_rank).1 .0);
                found.truncate(count);
            }
        }
    }
    if found.len() > count {
        found.select_nth_unstable_by(count, by_rank);
        found.truncate(count);
    }
    found.sort_unstable_by(by_rank);
    found.into_iter().map(|(_, position)| position).collect()
}

/// The positions of the `count` lowest `values`, lowest first.
pub fn lowest(values: &[f64], count: usize) -> Vec<usize> {
    highest(values.iter().map(|value| -value), count)
}

/// The value that would stand at `position` if `values` were sorted. Reorders them.
pub fn nth(values: &mut [f64], position: usize) -> f64 {
    *values.select_nth_unstable_by(position, f64::total_cmp).1
}

/// The median of at least one value. Reorders them.
pub fn median(values: &mut [f64]) -> f64 {
    let (half, is_odd) = (values.len() / 2, values.len() % 2 == 1);
    let upper = nth(values, half);
    match is_odd {
        true => upper,
        false => (upper + values[..half].iter().copied().fold(f64::MIN, f64::max)) / 2.0,
    }
}

/// The rows of `0..rows` that are not in `chosen`, in order.
pub fn complement(rows: usize, chosen: &[usize]) -> Result<Vec<usize>> {
    let is_chosen = membership(rows, chosen)?;
    let mut others = try_filled(0, rows.saturating_sub(chosen.len()))?;
    let found = (0..rows).filter(|&row| !is_chosen[row]);
    others.iter_mut().zip(found).for_each(|(to, row)| *to = row);
    Ok(others)
}

/// For each of `0..rows`, whether it is among `chosen`, which must be distinct rows.
pub fn membership(rows: usize, chosen: &[usize]) -> Result<Vec<bool>> {
    let mut is_chosen = try_filled(false, rows)?;
    for &row in chosen {
        ensure_sizes(row < rows && !is_chosen[row])?;
        is_chosen[row] = true;
    }
    Ok(is_chosen)
}

/// Increasing values, among which to place many others.
pub struct Edges(Vec<f64>);

impl Edges {
    pub fn new(mut edges: Vec<f64>) -> Self {
        edges.resize(edges.len().next_power_of_two(), f64::INFINITY);
        Self(edges)
    }

    /// Calls `visit` with the index of each of `values` and of the last edge that is not
    /// above it, or else the first. Eight binary searches overlap, and none branches.
    #[inline(always)]
    pub fn place_each(&self, values: &[f64], mut visit: impl FnMut(usize, usize)) {
        for rows in ranges(0..values.len(), 8) {
            let eight: [f64; 8] =
                std::array::from_fn(|lane| values[(rows.start + lane).min(rows.end - 1)]);
            let mut found = [0; 8];
            for bit in (0..self.0.len().ilog2()).rev() {
                for (found, value) in found.iter_mut().zip(eight) {
                    *found |= usize::from(self.0[*found | 1 << bit] <= value) << bit;
                }
            }
            (rows.zip(found)).for_each(|(row, place)| visit(row, place));
        }
    }
}
