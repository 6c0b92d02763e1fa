//! A power of a symmetric matrix times a vector, by Lanczos's method.

use faer::Mat;

use super::eigen::symmetric_eigen;
use super::vector::{add_scaled, dot};
use crate::failure::{Error, Result};
use crate::memory::{try_collect, try_filled};

/// An eigenvalue below this is 0.
const NULL: f64 = 1e-10;
const MOST_STEPS: usize = 400;

/// A^`power`·x by the pseudo-inverse, and the part of x in the null space. `times` multiplies by
/// A, whose eigenvalues lie in [0, 1]. It stops once A⁺x would have a residual below `tolerance`,
/// since any power above −1 converges as quickly.
pub fn apply_power(
    times: impl Fn(&[f64], &mut [f64]),
    x: &[f64],
    power: f64,
    tolerance: f64,
) -> Result<[Vec<f64>; 2]> {
    let (size, length) = (x.len(), dot(x, x).sqrt());
    let mut parts = [try_filled(0.0, size)?, try_filled(0.0, size)?];
    if length <= tolerance {
        return Ok(parts);
    }
    let mut vectors = vec![try_collect(x.iter().map(|value| value / length))?];
    let (mut diagonal, mut below) = (Vec::new(), Vec::<f64>::new());
    // The residual of conjugate gradients is cheap, but stays large if x has a null part.
    let (mut pivot, mut residual, mut next_look) = (1.0, length, 6);
    for steps in 1..=MOST_STEPS {
        let mut next = try_filled(0.0, size)?;
        times(&vectors[steps - 1], &mut next);
        diagonal.push(dot(&next, &vectors[steps - 1]));
        for vector in vectors.iter().rev().chain(&vectors) {
            let along = dot(&next, vector);
            add_scaled(&mut next, -along, vector);
        }
        let left = dot(&next, &next).sqrt();
        pivot = diagonal[steps - 1] - below.last().map_or(0.0, |last| last * last / pivot);
        residual *= left / pivot.abs();
        let is_spent = steps == size || left < 1e-14;
        if is_spent || residual <= tolerance || steps == next_look {
            next_look = steps + steps.div_ceil(2);
            let band = |i: usize, j: usize| match i.abs_diff(j) {
                0 => diagonal[i],
                1 => below[i.min(j)],
                _ => 0.0,
            };
            let (values, axes) = symmetric_eigen(Mat::from_fn(steps, steps, band).as_ref())?;
            let last = |k: usize| axes[(0, k)] * axes[(steps - 1, k)];
            let (null, rest) = (0..values.partition_point(|&value| value < NULL), 0..steps);
            let error = (rest
                .clone()
                .skip(null.end)
                .map(|k| last(k) / values[k])
                .sum::<f64>())
            .abs()
                + null.clone().map(|k| last(k).abs()).sum::<f64>();
            if is_spent || length * left * error <= tolerance {
                for (i, vector) in vectors.iter().enumerate() {
                    let along = |k: usize| length * axes[(0, k)] * axes[(i, k)];
                    let powered = rest
                        .clone()
                        .skip(null.end)
                        .map(|k| along(k) * values[k].powf(power));
                    add_scaled(&mut parts[0], powered.sum(), vector);
                    add_scaled(&mut parts[1], null.clone().map(along).sum(), vector);
                }
                return Ok(parts);
            }
        }
        next.iter_mut().for_each(|value| *value /= left);
        vectors.push(next);
        below.push(left);
    }
    Err(Error::Unsolved)
}
