//! Scatterplot points in order of x.

use crate::failure::Result;
use crate::memory::try_filled;
use crate::order::Edges;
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
}

/// `count` rows spread over `0..rows`, out of step with any period in the data.
pub(super) fn sample_rows(rows: usize, count: usize) -> impl Iterator<Item = usize> {
    const GOLDEN_RATIO: f64 = 0.618_033_988_749_895;
    (0..count).map(move |i| ((i as f64 * GOLDEN_RATIO).fract() * rows as f64) as usize)
}

fn compare_sort(points: &mut [Point]) {
    points.sort_unstable_by(|a, b| a.x.total_cmp(&b.x));
}

/// Sorts points whose x is roughly uniform, as it is within one narrow quantile range:
/// they are dealt into as many slots by value, and few slots get more than one.
fn sort_bucket(points: &mut [Point]) {
    let count = points.len();
    if !(64..=16 * PIECE).contains(&count) {
        return compare_sort(points);
    }
    let (low, high) = (points.iter())
        .fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), point| {
            (low.min(point.x), high.max(point.x))
        });
    let per_width = count as f64 / (high - low);
    let slot = |point: &Point| (((point.x - low) * per_width) as u32 as usize).min(count - 1);
    let mut next = vec![0u32; count + 1];
    points.iter().for_each(|point| next[slot(point) + 1] += 1);
    if next.iter().any(|&size| size > 32) {
        return compare_sort(points);
    }
    (1..count).for_each(|s| next[s] += next[s - 1]);
    let unsorted = points.to_vec();
    for point in unsorted {
        let place = &mut next[slot(&point)];
        points[*place as usize] = point;
        *place += 1;
    }
    for end in 1..count {
        let (point, mut place) = (points[end], end);
        while place > 0 && points[place - 1].x > point.x {
            points[place] = points[place - 1];
            place -= 1;
        }
        points[place] = point;
    }
}

/// Takes the first `size` points off `rest`.
fn split_off<'a>(rest: &mut &'a mut [Point], size: usize) -> &'a mut [Point] {
    let (first, tail) = std::mem::take(rest).split_at_mut(size);
    *rest = tail;
    first
}

/// The points for the rows of `x`, sorted. They are dealt into buckets at sample
/// quantiles, and each bucket is sorted in cache as a task of its own.
pub(super) fn sorted_points(
    runtime: &Runtime,
    x: &[f64],
    point: impl Fn(usize) -> Point + Sync,
) -> Result<Vec<Point>> {
    let rows = x.len();
    if rows < 4 * SAMPLE {
        let mut points: Vec<Point> = (0..rows).map(point).collect();
        compare_sort(&mut points);
        return Ok(points);
    }
    let mut sample: Vec<f64> = sample_rows(rows, SAMPLE).map(|row| x[row]).collect();
    sample.sort_unstable_by(f64::total_cmp);
    let edges = Edges::new(sample.into_iter().step_by(SAMPLE / BUCKETS).collect());

    let mut buckets = try_filled(0u8, rows)?;
    let classify = |(buckets, x): (&mut [u8], &[f64])| {
        let mut sizes = [0; BUCKETS];
        edges.place_each(x, |row, bucket| {
            buckets[row] = bucket as u8;
            sizes[bucket] += 1;
        });
        sizes
    };
    let mut sizes = Vec::new();
    let pieces = buckets.chunks_mut(PIECE).zip(x.chunks(PIECE));
    runtime.run(pieces, 50 * PIECE, classify, |counts| sizes.push(counts))?;

    // Each piece of the rows owns a part of every bucket.
    let mut points = try_filled(Point::default(), rows)?;
    let mut rest = points.as_mut_slice();
    let mut parts: Vec<Vec<_>> = sizes.iter().map(|_| Vec::new()).collect();
    for bucket in 0..BUCKETS {
        for (parts, sizes) in parts.iter_mut().zip(&sizes) {
            parts.push(split_off(&mut rest, sizes[bucket]).iter_mut());
        }
    }
    let pieces = ranges(0..rows, PIECE).zip(parts);
    runtime.run(
        pieces,
        50 * PIECE,
        |(piece, mut parts)| {
            for row in piece {
                if let Some(place) = parts[usize::from(buckets[row])].next() {
                    *place = point(row);
                }
            }
        },
        drop,
    )?;

    let mut rest = points.as_mut_slice();
    let tasks =
        (0..BUCKETS).map(|b| split_off(&mut rest, sizes.iter().map(|sizes| sizes[b]).sum()));
    runtime.run(tasks, 200 * rows / BUCKETS, sort_bucket, drop)?;
    Ok(points)
}
