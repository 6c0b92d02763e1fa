//! Bisquare weights for the smoother's next round.

use std::ops::Range;

use super::curve::Curve;
use super::sorted::{sample_rows, Point};
use crate::failure::Result;
use crate::linalg::range;
use crate::runtime::Runtime;

const SAMPLE: usize = 1 << 12;

/// The value of rank `middle` among non-negative `values`, or for `is_even` its mean
/// with the one before.
fn select(values: &mut [f64], middle: usize, is_even: bool) -> f64 {
    // Non-negative floats are in the order of their bits, which compare faster.
    let (lower, &mut upper, _) = values.select_nth_unstable_by_key(middle, |value| value.to_bits());
    match is_even {
        true => (range(lower)[1] + upper) / 2.0,
        false => upper,
    }
}

/// The exact median of non-negative `values`. A sample brackets it, so that nearly
/// always only a tenth of them need be searched.
fn median(runtime: &Runtime, values: &[f64], space: &mut [f64]) -> Result<f64> {
    let (middle, is_even) = (values.len() / 2, values.len() % 2 == 0);
    if values.len() > 8 * SAMPLE {
        let mut sample: Vec<f64> = sample_rows(values.len(), SAMPLE)
            .map(|row| values[row])
            .collect();
        let [low, high] =
            [45, 55].map(|percent| select(&mut sample, SAMPLE * percent / 100, false));
        let sift = |stripe: Range<usize>, outputs: &mut [&mut [f64]]| {
            let (mut below, mut within) = (0, 0);
            for &value in &values[stripe.clone()] {
                outputs[0][within] = value;
                below += usize::from(value < low);
                within += usize::from((value >= low) & (value <= high));
            }
            (below, stripe.start..stripe.start + within)
        };
        let mut found = Vec::new();
        runtime.sweep(values.len(), 20, &mut [space], sift, |part| {
            found.push(part)
        })?;
        let (mut below, mut within) = (0, 0);
        for (count, part) in found {
            space.copy_within(part.clone(), within);
            (below, within) = (below + count, within + part.len());
        }
        if below < middle && middle < below + within {
            return Ok(select(&mut space[..within], middle - below, is_even));
        }
    }
    space.copy_from_slice(values);
    Ok(select(space, middle, is_even))
}

/// Writes each point's prior weight times the bisquare of its weighted residual from
/// `curve`, on the scale of six times their median size. Returns `false` instead if most
/// points lie on the curve, which leaves no scale to judge the rest by.
pub(super) fn reweight(
    runtime: &Runtime,
    points: &[Point],
    curve: &Curve,
    weights: &mut [f64],
    space: &mut [f64],
) -> Result<bool> {
    let rows = points.len();
    let sizes = |stripe: Range<usize>, outputs: &mut [&mut [f64]]| {
        let (mut place, mut total) = (curve.place_of(points[stripe.start].x), 0.0);
        for (size, point) in outputs[0].iter_mut().zip(&points[stripe]) {
            while curve.x.get(place + 1).is_some_and(|&next| next <= point.x) {
                place += 1;
            }
            *size = (point.root_weight * (point.y - curve.at(place, point.x))).abs();
            // Where the curve passes through every point, the sizes are all rounding error.
            total += *size + 1e-5 * (point.root_weight * point.y).abs();
        }
        total
    };
    let mut total = 0.0;
    runtime.sweep(rows, 50, &mut [weights], sizes, |sum| total += sum)?;
    let scale = 6.0 * median(runtime, weights, space)?;
    if scale <= 1e-7 * total / rows as f64 {
        return Ok(false);
    }
    let bisquare = |stripe: Range<usize>, outputs: &mut [&mut [f64]]| {
        for (weight, point) in outputs[0].iter_mut().zip(&points[stripe]) {
            let share = (*weight * (1.0 / scale)).min(1.0);
            *weight = (point.root_weight * (1.0 - share * share)).powi(2);
        }
    };
    runtime.sweep(rows, 20, &mut [weights], bisquare, drop)?;
    Ok(true)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_median_is_exact_even_when_the_sample_misleads() {
        for count in [1, 2, 7, 40_000, 40_001] {
            let honest: Vec<f64> = (0..count).map(|i| (i * 7919 % 10_007) as f64).collect();
            let mut misleading = honest.clone();
            sample_rows(count, SAMPLE).for_each(|row| misleading[row] = 0.0);
            for values in [honest, misleading] {
                let mut sorted = values.clone();
                sorted.sort_by(f64::total_cmp);
                let expected = (sorted[(count - 1) / 2] + sorted[count / 2]) / 2.0;
                let found = median(&Runtime::with_threads(2), &values, &mut vec![0.0; count]);
                assert_eq!(found, Ok(expected));
            }
        }
    }
}
