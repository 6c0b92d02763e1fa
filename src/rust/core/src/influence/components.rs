//! Newton steps for variance components, which must stay covariance matrices.
//!
//! A point holds symmetric matrices A, each as its lower triangle by columns with √2 times the
//! entries off the diagonal. It is allowed if each is positive semidefinite, as then is exp(A) − I.

use std::f64::consts::SQRT_2;
use std::ops::Range;

use faer::{Mat, MatRef};

use crate::failure::{ensure_sizes, Result};
use crate::linalg::{symmetric_eigen, Cholesky};
use crate::runtime::{ranges, Runtime};

/// The least curvature of a matrix's entries, and the least share of theirs in any direction.
const FLAT: [f64; 2] = [1e-4, 1e-5];
/// No entry moves further than this in one step.
const REACH: f64 = 2.0;
const ITERATIONS: usize = 2000;
const TOLERANCE: f64 = 1e-9;

/// Quadratics about one `centre`, which is allowed: a row for each.
pub struct Quadratics<'a> {
    pub centre: &'a [f64],
    /// The order of each matrix.
    pub sizes: &'a [usize],
    pub gradients: MatRef<'a, f64>,
    pub hessians: MatRef<'a, f64>,
}

/// The matrix with `change` applied to its eigenvalues, and the least of those before.
fn on_eigenvalues(matrix: MatRef<'_, f64>, change: impl Fn(f64) -> f64) -> Result<(Mat<f64>, f64)> {
    let ((values, vectors), size) = (symmetric_eigen(matrix)?, matrix.nrows());
    let changed: Vec<f64> = values.iter().map(|&value| change(value)).collect();
    let entry = |i, j| {
        (0..size)
            .map(|k| vectors[(i, k)] * changed[k] * vectors[(j, k)])
            .sum()
    };
    Ok((Mat::from_fn(size, size, entry), values[0]))
}

impl Quadratics<'_> {
    /// Each matrix's order, and its entries in a point.
    fn matrices(&self) -> impl Iterator<Item = (usize, Range<usize>)> + '_ {
        self.sizes.iter().scan(0, |end, &size| {
            let start = std::mem::replace(end, *end + size * (size + 1) / 2);
            Some((size, start..*end))
        })
    }

    /// Applies `change` to the eigenvalues of each matrix, and returns the least of them before.
    fn apply(&self, point: &mut [f64], change: impl Fn(f64) -> f64) -> Result<f64> {
        let mut least = f64::INFINITY;
        for (size, own) in self.matrices() {
            let places = || {
                (0..size)
                    .flat_map(|j| (j..size).map(move |i| (i, j)))
                    .zip(own.clone())
            };
            let scale = |(i, j): (usize, usize)| if i == j { 1.0 } else { SQRT_2 };
            let mut matrix = Mat::zeros(size, size);
            places().for_each(|(at, k)| matrix[at] = point[k] / scale(at));
            let (changed, lowest) = on_eigenvalues(matrix.as_ref(), &change)?;
            places().for_each(|(at, k)| point[k] = changed[at] * scale(at));
            least = least.min(lowest);
        }
        Ok(least)
    }

    /// The allowed point where one quadratic is least; whether it is on the boundary; and whether
    /// it is in doubt, because the quadratic is not convex or the step was cut short.
    fn minimize(&self, row: usize) -> Result<(Vec<f64>, bool, bool)> {
        let (centre, count) = (self.centre, self.centre.len());
        let (gradient, hessian) = (self.gradients.row(row), self.hessians.row(row));
        if !gradient
            .iter()
            .chain(hessian.iter())
            .all(|value| value.is_finite())
        {
            return Ok((centre.to_vec(), false, true));
        }
        // One scale for each matrix, which leaves the allowed set as it is.
        let mut scales = vec![0.0; count];
        for (_, own) in self.matrices() {
            let sum: f64 = own.clone().map(|k| hessian[k * (count + 1)].abs()).sum();
            scales[own.clone()].fill((sum / own.len() as f64).max(FLAT[0]).sqrt());
        }
        let scaled = Mat::from_fn(count, count, |i, j| {
            hessian[i + j * count] / (scales[i] * scales[j])
        });
        let (mut curvature, mut is_doubtful) = (scaled, false);
        if Cholesky::new(curvature.as_ref()).least_pivot() < FLAT[1] {
            let convex = on_eigenvalues(curvature.as_ref(), |value| value.abs().max(FLAT[1]))?;
            (curvature, is_doubtful) = (convex.0, true);
        }
        let descent: Vec<f64> = (0..count).map(|k| -gradient[k] / scales[k]).collect();
        let at = |step: &[f64]| -> Vec<f64> {
            (0..count)
                .map(|k| centre[k] + step[k] / scales[k])
                .collect()
        };
        let mut point = at(&Cholesky::new(curvature.as_ref()).solve(&descent));
        let mut is_bound = self.apply(&mut point, |value| value.max(0.0))? < 0.0;
        if is_bound {
            // By the alternating direction method of multipliers.
            (0..count).for_each(|k| curvature[(k, k)] += 1.0);
            let (ridged, mut excess) = (Cholesky::new(curvature.as_ref()), vec![0.0; count]);
            point.copy_from_slice(centre);
            let mut change = f64::INFINITY;
            for _ in 0..ITERATIONS {
                let pull = |k: usize| descent[k] + (point[k] - centre[k] - excess[k]) * scales[k];
                let free = at(&ridged.solve(&(0..count).map(pull).collect::<Vec<_>>()));
                let mut next: Vec<f64> = free.iter().zip(&excess).map(|(a, b)| a + b).collect();
                self.apply(&mut next, |value| value.max(0.0))?;
                (0..count).for_each(|k| excess[k] += free[k] - next[k]);
                let gap = |k: usize| (free[k] - next[k]).abs().max((next[k] - point[k]).abs());
                (change, point) = ((0..count).map(gap).fold(0.0, f64::max), next);
                if change < TOLERANCE {
                    break;
                }
            }
            is_doubtful |= change > 1e3 * TOLERANCE;
        }
        let length = (0..count)
            .map(|k| (point[k] - centre[k]).abs())
            .fold(0.0, f64::max);
        if length > REACH {
            (0..count).for_each(|k| point[k] = centre[k] + (point[k] - centre[k]) * REACH / length);
            (is_bound, is_doubtful) = (false, true);
        }
        Ok((point, is_bound, is_doubtful))
    }
}

/// Writes a row of the column-major `output` for each quadratic: the allowed point where it is
/// least; exp(A) − I there, in the same form; and as 0 or 1, whether that is on the boundary and
/// whether it is in doubt.
pub fn component_steps(runtime: &Runtime, problem: &Quadratics, output: &mut [f64]) -> Result<()> {
    let ((rows, count), mut done) = (problem.gradients.shape(), 0);
    let entries = problem.matrices().last().map_or(0, |own| own.1.end);
    ensure_sizes(
        !problem.sizes.contains(&0) && count > 0 && [entries, problem.centre.len()] == [count; 2],
    )?;
    ensure_sizes(problem.hessians.shape() == (rows, count * count))?;
    ensure_sizes(output.len() == rows * (2 * count + 2))?;
    let step = |row: usize| {
        let (mut found, is_bound, is_doubtful) = problem.minimize(row)?;
        found.extend_from_within(..);
        problem.apply(&mut found[count..], |value| value.max(0.0).exp_m1())?;
        found.extend([f64::from(is_bound), f64::from(is_doubtful)]);
        Ok(found)
    };
    let mut outcome = Ok(());
    let mut write = |found: Vec<Vec<f64>>| {
        for row in found {
            (output[done..].iter_mut().step_by(rows).zip(row)).for_each(|(to, own)| *to = own);
            done += 1;
        }
    };
    let work = |task: Range<usize>| task.map(step).collect();
    runtime.run(ranges(0..rows, 256), count << 16, work, |own: Result<_>| {
        outcome = outcome.and(own.map(&mut write))
    })?;
    outcome
}
