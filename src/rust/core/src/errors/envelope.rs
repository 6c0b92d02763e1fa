//! An envelope for order statistics, from simulated samples.

use crate::failure::{ensure_sizes, Result};
use crate::memory::try_collect;
use crate::order::nth;
use crate::runtime::{ranges, Runtime};

/// The values that leave `tail` of `sample` at or beyond each end, and its median, in order.
/// Inside each end is the value that takes its place once one of that tail is left out.
fn limits(sample: &mut [f64], tail: f64) -> [f64; 5] {
    let (count, half) = (sample.len(), sample.len() / 2);
    let beyond = (((count + 1) as f64 * tail + 1e-9) as usize).clamp(1, count);
    let inner = beyond.min(half);
    [beyond - 1, inner, half, count - 1 - inner, count - beyond].map(|place| nth(sample, place))
}

/// The lower and upper limit at each rank, from `samples` of `size` laid end to end.
///
/// A new sample stays within them with probability `level`: at each rank, or else at all
/// ranks at once. For that, the pointwise 95% limits are stretched about the median until
/// they hold that share of the samples whole, each judged by the limits of the others.
pub fn envelope(
    runtime: &Runtime,
    samples: &[f64],
    size: usize,
    level: f64,
    is_simultaneous: bool,
) -> Result<Vec<[f64; 2]>> {
    ensure_sizes(size > 0 && samples.len() >= size && samples.len() % size == 0)?;
    let mut sorted = try_collect(samples.iter().copied())?;
    let sort = |sample: &mut [f64]| sample.sort_unstable_by(f64::total_cmp);
    runtime.run(sorted.chunks_mut(size), 100 * size, sort, drop)?;

    let (times, mut ranks) = (sorted.len() / size, Vec::new());
    let tail = if is_simultaneous {
        0.025
    } else {
        (1.0 - level) / 2.0
    };
    let at_rank = |rank: usize| {
        let mut values: Vec<f64> = sorted[rank..].iter().step_by(size).copied().collect();
        limits(&mut values, tail)
    };
    let work = |some: std::ops::Range<usize>| some.map(at_rank).collect::<Vec<_>>();
    runtime.run(ranges(0..size, 64), 6400 * times, work, |more| {
        ranks.extend(more)
    })?;

    let reach = |sample: &[f64]| {
        let share = |(&value, &[low, next_low, middle, next_high, high]): (&f64, &[f64; 5])| {
            let end = match value < middle {
                true if value <= low => next_low,
                true => low,
                false if value >= high => next_high,
                false => high,
            };
            (value - middle) / (end - middle)
        };
        sample.iter().zip(&ranks).map(share).fold(0.0, f64::max)
    };
    let stretch = match is_simultaneous {
        true => limits(
            &mut sorted.chunks(size).map(reach).collect::<Vec<_>>(),
            1.0 - level,
        )[4],
        false => 1.0,
    };
    let stretched = |&[low, _, middle, _, high]: &[f64; 5]| {
        [low, high].map(|end| middle + stretch * (end - middle))
    };
    Ok(ranks.iter().map(stretched).collect())
}
