//! Scatterplot points in order of x.

use crate::error::{try_filled, Result};
use crate::runtime::{ranges, Runtime};

/// Buckets in the first round of the sort. An index must fit in a byte.
const BUCKETS: usize = 256;
const SAMPLE: usize = 16 * BUCKETS;
const PIECE: usize = 1 << 16;

#[derive(Clone, Copy, Default)]
pub(super) struct Point {
    pub x: f64,
    pub y: f64,
    pub root_weight: f64,
    pub row: usize,
}

fn sort(points: &mut [Point]) {
    points.sort_unstable_by(|a, b| a.x.total_cmp(&b.x));
}

/// The points for the rows of `x`, sorted. They are dealt into buckets at sample
/// quantiles, and each bucket is sorted in cache as a task of its own.
pub(super) fn sorted_points(
    runtime: &Runtime,
    x: &[f64],
    point: impl Fn(usize) -> Point,
) -> Result<Vec<Point>> {
    let rows = x.len();
    if rows < 4 * SAMPLE {
        let mut points: Vec<Point> = (0..rows).map(point).collect();
        sort(&mut points);
        return Ok(points);
    }
    // Golden-ratio steps do not fall in step with any period in the rows.
    let pick = |i: usize| x[((i as f64 * 0.618_033_988_749_895).fract() * rows as f64) as usize];
    let mut sample: Vec<f64> = (0..SAMPLE).map(pick).collect();
    sample.sort_unstable_by(f64::total_cmp);
    let edges: [f64; BUCKETS] = std::array::from_fn(|b| sample[b * SAMPLE / BUCKETS]);

    let mut buckets = try_filled(0u8, rows)?;
    let classify = |(buckets, x): (&mut [u8], &[f64])| {
        let mut sizes = [0usize; BUCKETS];
        for (bucket, &x) in buckets.iter_mut().zip(x) {
            let mut found = 0;
            for bit in (0..BUCKETS.ilog2()).rev() {
                found |= usize::from(edges[(found | 1 << bit) % BUCKETS] <= x) << bit;
            }
            *bucket = found as u8;
            sizes[found % BUCKETS] += 1;
        }
        sizes
    };
    let mut sizes = [0; BUCKETS];
    let pieces = buckets.chunks_mut(PIECE).zip(x.chunks(PIECE));
    runtime.run(pieces, 50 * PIECE, classify, |counts| {
        (sizes.iter_mut().zip(counts)).for_each(|(size, count)| *size += count);
    })?;

    let mut points = try_filled(Point::default(), rows)?;
    let mut next = [0; BUCKETS];
    (1..BUCKETS).for_each(|b| next[b] = next[b - 1] + sizes[b - 1]);
    for piece in ranges(0..rows, PIECE) {
        for row in piece {
            let place = &mut next[usize::from(buckets[row])];
            points[*place] = point(row);
            *place += 1;
        }
        runtime.checkpoint()?;
    }
    let mut rest = points.as_mut_slice();
    let tasks = sizes.iter().map(|&size| {
        let (bucket, tail) = std::mem::take(&mut rest).split_at_mut(size);
        rest = tail;
        bucket
    });
    runtime.run(tasks, 400 * rows / BUCKETS, sort, drop)?;
    Ok(points)
}
