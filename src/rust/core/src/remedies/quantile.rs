//! Quantile regression, by Portnoy and Koenker's interior-point method and preprocessing.

use faer::Mat;

use crate::basis::Basis;
use crate::failure::{ensure_sizes, Result};
use crate::linalg::{add_scaled, apply, dot};
use crate::memory::{try_collect, try_filled};
use crate::order::{lowest, median};
use crate::resistant::covering_sample;
use crate::reweight::{fill_residuals, weighted_fit};
use crate::runtime::Runtime;

const MOST_STEPS: usize = 200;
/// The share of the way to the boundary that a step goes.
const REACH: f64 = 0.9995;

/// A case's part in the dual problem: its weight `a` in [0, 1], `s` = 1 − `a`, and the
/// negative and positive parts of its residual.
#[derive(Clone, Copy, Default)]
struct Point {
    a: f64,
    s: f64,
    z: f64,
    w: f64,
}

impl Point {
    fn gap(self) -> f64 {
        self.a * self.z + self.s * self.w
    }

    fn moved(self, step: Self, [primal, dual]: [f64; 2]) -> Self {
        Self {
            a: self.a + primal * step.a,
            s: self.s + primal * step.s,
            z: self.z + dual * step.z,
            w: self.w + dual * step.w,
        }
    }
}

/// The longest steps, up to 1, that keep the weights and the residuals' parts positive.
fn step_lengths(points: &[Point], steps: &[Point]) -> [f64; 2] {
    let mut rates = [REACH; 2];
    for (point, step) in points.iter().zip(steps) {
        rates[0] = rates[0].max(-step.a / point.a).max(-step.s / point.s);
        rates[1] = rates[1].max(-step.z / point.z).max(-step.w / point.w);
    }
    rates.map(|rate| REACH / rate)
}

/// Mehrotra's predictor-corrector method, from `coordinates`, until the duality gap is
/// `tolerance` of a typical residual for each case. Each step is one weighted fit.
fn interior_point(
    runtime: &Runtime,
    (x, y): (&Mat<f64>, &[f64]),
    tau: f64,
    mut coordinates: Vec<f64>,
    (tolerance, floor): (f64, f64),
) -> Result<Vec<f64>> {
    let rows = y.len();
    let (mut residuals, mut roots) = (try_filled(0.0, rows)?, try_filled(0.0, rows)?);
    let (mut targets, mut steps) = (try_filled(0.0, rows)?, try_filled(Point::default(), rows)?);
    let typical = |residuals: &[f64], sizes: &mut [f64]| {
        (sizes.iter_mut().zip(residuals)).for_each(|(size, r)| *size = r.abs());
        median(sizes).max(floor)
    };
    fill_residuals(runtime, x, y, &coordinates, &mut residuals)?;
    let mut scale = typical(&residuals, &mut roots);
    let mut points = try_collect(residuals.iter().map(|r| Point {
        a: 1.0 - tau,
        s: tau,
        z: scale - r.min(0.0),
        w: scale + r.max(0.0),
    }))?;
    for _ in 0..MOST_STEPS {
        let gap: f64 = points.iter().map(|point| point.gap()).sum();
        if gap <= tolerance * scale * rows as f64 {
            // A gross error makes the first residuals far too large.
            scale = typical(&residuals, &mut roots).max(1e-6 * scale);
            if gap <= 10.0 * tolerance * scale * rows as f64 {
                break;
            }
        }
        for (root, p) in roots.iter_mut().zip(&points) {
            *root = (p.a * p.s / (p.w * p.a + p.z * p.s)).sqrt();
        }
        let fit = weighted_fit(runtime, x, &roots, &residuals)?;
        let fitted = apply(x.as_ref(), &fit.coordinates);
        for (i, (step, p)) in steps.iter_mut().zip(&points).enumerate() {
            let a = roots[i] * roots[i] * (residuals[i] - fitted[i]);
            let (z, w) = (-p.z * (1.0 + a / p.a), -p.w * (1.0 - a / p.s));
            *step = Point { a, s: -a, z, w };
        }
        let lengths = step_lengths(&points, &steps);
        let pairs = points.iter().zip(&steps);
        let predicted: f64 = pairs.map(|(p, &step)| p.moved(step, lengths).gap()).sum();
        let mu = (predicted / gap).powi(3) * gap / (2 * rows) as f64;
        for (i, (step, p)) in steps.iter_mut().zip(&points).enumerate() {
            (step.z, step.w) = ((mu - step.a * step.z) / p.a, (mu - step.s * step.w) / p.s);
            targets[i] = roots[i] * roots[i] * (residuals[i] + step.z - step.w);
        }
        let effects = apply(fit.whitener.transpose(), &apply(x.transpose(), &targets));
        let change = apply(fit.whitener.as_ref(), &effects);
        if !dot(&change, &change).is_finite() {
            break;
        }
        let fitted = apply(x.as_ref(), &change);
        for (i, (step, p)) in steps.iter_mut().zip(&points).enumerate() {
            let a = targets[i] - roots[i] * roots[i] * fitted[i];
            let (z, w) = (
                step.z - p.z * (1.0 + a / p.a),
                step.w - p.w * (1.0 - a / p.s),
            );
            *step = Point { a, s: -a, z, w };
        }
        let lengths = step_lengths(&points, &steps);
        (points.iter_mut().zip(&steps)).for_each(|(p, &step)| *p = p.moved(step, lengths));
        add_scaled(&mut coordinates, lengths[1], &change);
        add_scaled(&mut residuals, -lengths[1], &fitted);
        runtime.checkpoint()?;
    }
    Ok(coordinates)
}

/// The `rows` of the basis and of `response`, with room for `spare` more.
fn subproblem(
    basis: &Basis,
    response: &[f64],
    rows: &[usize],
    spare: usize,
) -> Result<(Mat<f64>, Vec<f64>)> {
    let count = rows.len() + spare;
    // `Mat` aborts if it cannot have its memory, so that is tried first.
    drop(try_filled(0.0, 3 * count * basis.rank())?);
    let mut x = Mat::zeros(count, basis.rank());
    basis.fill_rows(rows, x.subrows_mut(0, rows.len()));
    let value = |k: usize| rows.get(k).map_or(0.0, |&row| response[row]);
    Ok((x, try_collect((0..count).map(value))?))
}

/// The coordinates of the `tau` quantile; writes the `residuals`. A fit to a sample tells on
/// which side most cases lie. Those are summed into two, and checked once the rest is solved.
pub fn quantile_fit(
    runtime: &Runtime,
    basis: &Basis,
    response: &[f64],
    (tau, floor): (f64, f64),
    residuals: &mut [f64],
) -> Result<Vec<f64>> {
    let (rows, rank) = (basis.rows(), basis.rank());
    ensure_sizes(response.len() == rows)?;
    let size = ((rows * rank) as f64).powf(2.0 / 3.0).max(6000.0) as usize / 2;
    let (mut near, hat) = covering_sample(runtime, basis, size, 1)?;
    let mut coordinates = vec![0.0; rank];
    if near.len() < rows {
        let (x, y) = subproblem(basis, response, &near, 0)?;
        coordinates = interior_point(runtime, (&x, &y), tau, coordinates, (1e-4, floor))?;
    }
    fill_residuals(runtime, basis, response, &coordinates, residuals)?;
    let first = try_collect(residuals.iter().copied())?;
    let remoteness = try_collect(
        first
            .iter()
            .zip(&hat)
            .map(|(r, hat)| r * r / hat.max(1e-300)),
    )?;
    let share = 6.0 * (tau * (1.0 - tau) * rank as f64 / size as f64).sqrt();
    let mut band = near.len().max((share * rows as f64) as usize);
    near = lowest(&remoteness, band);
    loop {
        near.sort_unstable();
        let (mut x, mut y) = subproblem(basis, response, &near, 2)?;
        for (k, side) in [1.0, -1.0].into_iter().enumerate() {
            let is_beyond = |r: &f64| f64::from(u8::from((*r >= 0.0) == (side > 0.0)));
            let mut members = try_collect(first.iter().map(is_beyond))?;
            near.iter().for_each(|&row| members[row] = 0.0);
            let sums = basis.project(runtime, &[&members])?;
            x.row_mut(near.len() + k).copy_from(sums.col(0).transpose());
            y[near.len() + k] = dot(&members, response);
        }
        let found = interior_point(runtime, (&x, &y), tau, coordinates.clone(), (1e-13, floor))?;
        fill_residuals(runtime, basis, response, &found, residuals)?;
        let has_crossed = |&row: &usize| {
            let side = if first[row] >= 0.0 { 1.0 } else { -1.0 };
            side * residuals[row] < -floor && near.binary_search(&row).is_err()
        };
        let crossed: Vec<usize> = (0..rows).filter(has_crossed).collect();
        if crossed.is_empty() {
            return Ok(found);
        }
        if crossed.len() > band / 10 {
            band *= 2;
            near.extend(lowest(&remoteness, band));
        } else {
            near.extend(crossed);
        }
        near.sort_unstable();
        near.dedup();
    }
}
