//! What one sort of a numeric column tells.

use super::column::{key_of, value_of, Column, MISSING};
use crate::failure::Result;
use crate::memory::try_filled;
use crate::runtime::Runtime;
use crate::{defined, UNDEFINED};

/// The distinct values that are kept from each end of a column.
pub const END_VALUES: usize = 16;

pub struct Moments {
    pub count: usize,
    pub mean: f64,
    /// The root of m₂, where mₖ is the mean of (x − mean)ᵏ.
    pub spread: f64,
    /// m₃ / m₂^(3/2).
    pub skew: f64,
}

/// All but the first three fields are of the finite values.
pub struct Summary {
    pub missing: usize,
    pub infinite: usize,
    /// Each infinity counts as a value.
    pub distinct: usize,
    /// The least, the quartiles and the greatest, as R's `quantile()` defines them.
    pub quantiles: [f64; 5],
    pub moments: Moments,
    /// The pairs of rows that have one value.
    pub tied_pairs: f64,
    /// The lowest and the highest distinct values, in order, each with its count.
    pub ends: Vec<(f64, usize)>,
    /// The values between those ends. With them, the spread without any of the ends follows by
    /// sums alone, however far out those are.
    pub middle: Moments,
}

/// A summary of each of `columns`. Each takes a sort, and a copy while that lasts.
pub fn summarize(runtime: &Runtime, columns: &[Column]) -> Result<Vec<Summary>> {
    let rows = columns.first().map_or(0, Column::rows);
    let mut summaries = Vec::new();
    runtime.run(columns.iter(), 100 * rows, summary_of, |summary| {
        summaries.push(summary)
    })?;
    summaries.into_iter().collect()
}

fn summary_of(column: &Column) -> Result<Summary> {
    let mut keys = try_filled(0, column.rows())?;
    column.zip_keys(0..column.rows(), &mut keys, |slot, key| *slot = key);
    keys.sort_unstable();
    let before = |bound: u64| keys.partition_point(|&key| key < bound);
    let (start, end) = (before(key_of(f64::MIN)), before(key_of(f64::INFINITY)));
    let (finite, present) = (&keys[start..end], before(MISSING));

    let (mut distinct, mut tied_pairs, mut run) = (finite.len(), 0u64, 0);
    for pair in finite.windows(2) {
        let is_tied = pair[0] == pair[1];
        run = (run + 1) * u64::from(is_tied);
        distinct -= usize::from(is_tied);
        tied_pairs += run;
    }
    let (ends, middle) = split_ends(finite);
    Ok(Summary {
        missing: keys.len() - present,
        infinite: present - finite.len(),
        distinct: distinct + usize::from(start > 0) + usize::from(end < present),
        quantiles: [0.0, 0.25, 0.5, 0.75, 1.0].map(|share| quantile(finite, share)),
        moments: moments(finite),
        tied_pairs: tied_pairs as f64,
        ends,
        middle: moments(middle),
    })
}

fn split_ends(sorted: &[u64]) -> (Vec<(f64, usize)>, &[u64]) {
    let counted = |run: &[u64]| (value_of(run[0]), run.len());
    let rows = |runs: &[(f64, usize)]| runs.iter().map(|run| run.1).sum::<usize>();
    let lowest = sorted.chunk_by(u64::eq).take(END_VALUES);
    let mut ends: Vec<_> = lowest.map(counted).collect();
    let rest = &sorted[rows(&ends)..];
    let highest = rest.chunk_by(u64::eq).rev().take(END_VALUES);
    let highest: Vec<_> = highest.map(counted).collect();
    ends.extend(highest.iter().rev());
    (ends, &rest[..rest.len() - rows(&highest)])
}

fn quantile(sorted: &[u64], share: f64) -> f64 {
    if sorted.is_empty() {
        return UNDEFINED;
    }
    let place = share * (sorted.len() - 1) as f64;
    let [lower, upper] = [place.floor(), place.ceil()].map(|at| value_of(sorted[at as usize]));
    match lower == upper {
        true => lower,
        false => (1.0 - place.fract()) * lower + place.fract() * upper,
    }
}

/// One pass, about the median: that is within a standard deviation of the mean, so little cancels.
/// The unit is half the range, so that no power overflows.
fn moments(sorted: &[u64]) -> Moments {
    let [least, centre, greatest] = [0.0, 0.5, 1.0].map(|share| quantile(sorted, share));
    let unit = (greatest / 2.0 - least / 2.0).max(f64::MIN_POSITIVE);
    let (scale, mut sums) = (1.0 / unit, [0.0; 3]);
    for &key in sorted {
        let x = (value_of(key) - centre) * scale;
        sums = [sums[0] + x, sums[1] + x * x, sums[2] + x * x * x];
    }
    let [shift, squares, cubes] = sums.map(|sum| sum / sorted.len() as f64);
    let second = squares - shift * shift;
    let third = cubes - 3.0 * shift * squares + 2.0 * shift.powi(3);
    Moments {
        count: sorted.len(),
        mean: defined(centre + unit * shift),
        spread: defined(unit * second.sqrt()),
        skew: defined(third / second.powf(1.5)),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn of(values: &[f64]) -> Summary {
        summary_of(&Column::Doubles(values)).unwrap()
    }

    #[test]
    fn a_small_column_has_the_summary_worked_by_hand() {
        let found = of(&[7.0, f64::NAN, 0.0, f64::INFINITY, -0.0, 1.0]);
        assert_eq!((found.missing, found.infinite, found.distinct), (1, 1, 4));
        assert_eq!(found.quantiles, [0.0, 0.0, 0.5, 2.5, 7.0]);
        assert_eq!(found.ends, [(0.0, 2), (1.0, 1), (7.0, 1)]);
        assert_eq!((found.tied_pairs, found.middle.count), (1.0, 0));
        // The deviations are -2, -2, -1 and 5.
        assert!((found.moments.spread - 8.5f64.sqrt()).abs() < 1e-14);
        assert!((found.moments.skew - 27.0 / 8.5f64.powf(1.5)).abs() < 1e-14);
    }

    #[test]
    fn the_middle_keeps_its_digits_beside_a_huge_value() {
        let mut values: Vec<f64> = (1..=132).map(|k| 1e9 + f64::from(k)).collect();
        values[131] = 1e300;
        let found = of(&values);
        assert_eq!((found.ends.len(), found.middle.count), (32, 100));
        assert!((found.middle.spread - (9999.0f64 / 12.0).sqrt()).abs() < 1e-12);
        assert!((found.moments.skew - 130.0 / 131f64.sqrt()).abs() < 1e-12);
    }

    #[test]
    fn what_is_undefined_is_not_a_number() {
        let (empty, constant) = (of(&[]), of(&[3.0; 4]));
        assert!(empty.quantiles[2].is_nan() && empty.moments.mean.is_nan());
        assert!(constant.moments.skew.is_nan());
        assert_eq!((constant.moments.spread, constant.tied_pairs), (0.0, 6.0));
    }
}
